"""The four qubit operators, and the choice among them."""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np

from qiskit_fsqd._support.limits import LimitError, limits
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._blocks import Path
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._strings import Terms, zero_string
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit._heat_bath import Parts, summed_outside
from qiskit_fsqd.subspace.operators.qubit._pauli import FlipGroups, PauliPath, PauliTerms
from qiskit_fsqd.subspace.operators.qubit._residual import (
    ResidualTerms,
    heavy_residual,
    residual_of,
)
from qiskit_fsqd.subspace.operators.qubit._vectors import VectorForm, VectorMatrix
from qiskit_fsqd.subspace.operators.qubit.mpo._diagonal import MPODiagonal
from qiskit_fsqd.subspace.operators.qubit.mpo._path import MPOPath
from qiskit_fsqd.subspace.operators.qubit.windows._bridges import Bridged
from qiskit_fsqd.subspace.operators.qubit.windows._cones import MAX_WINDOW, check_window
from qiskit_fsqd.subspace.operators.qubit.windows._couplings import WindowTerms
from qiskit_fsqd.subspace.operators.qubit.windows._diagonal import WindowDiagonal
from qiskit_fsqd.subspace.operators.qubit.windows._path import WindowPath
from qiskit_fsqd.subspace.operators.qubit.windows._residual import is_tabulable
from qiskit_fsqd.tensors._chain import bond_dimension

METHODS = ("auto", "finite_range", "mpo")
_SMALL_WINDOW = 12
"""Up to this width windows are always used. Their cost doubles or more with each site."""
_SMALL_BOND = 200
"""An MPO of up to this bond dimension replaces wider windows. Its cost grows as the square."""
_FEW_BRIDGES = 200
"""So many bridges are still preferred to the MPO. Each costs a pass over the strings."""
_TERMS_PER_STRING = 100
"""Terms of H|v> summed for each candidate wanted. More rank them better, but take longer."""
_MIN_TERMS = 2**17
"""A smaller budget would save little, and one this small is not shared among threads."""
_LOOKUP_SECONDS = 3e-9
"""A rough time to look up one string, for forecasts of the time to build a matrix."""
_MULTIPLY_SECONDS = 5e-11
"""The same for one multiplication inside a matrix product."""
_ENTRY_SECONDS = 8e-8
"""The same to store one entry of a matrix, and to use it in all products of a diagonalization."""
_TERM_SECONDS, _TERM_PATTERNS = 1e-8, 200
"""The same to put one Pauli term in one row of a window, and to use that for so many patterns."""
_SPLIT_SECONDS = 2e-10
"""The same to take an MPO through one gate, to be multiplied by the cube of its expected bond."""
_USUAL_DIMENSION = 8000
"""The strings at which state vectors must beat a matrix to be used. It is the routine's default."""


_Shared = TypeVar("_Shared")

_shared: dict[tuple[object, ...], Any] = {}
_shared_lock = threading.RLock()


def _while_alive(
    vector: np.ndarray, key: tuple[object, ...], make: Callable[[], _Shared]
) -> _Shared:
    """Return tables that the parts of one product share, for as long as its vector lives."""
    key += (id(vector),)
    with _shared_lock:
        if key not in _shared:
            _shared[key] = make()
            weakref.finalize(vector, _shared.pop, key)
        return cast(_Shared, _shared[key])


class QubitOperator(Operator):
    """What Pauli sums, windows, MPOs and state vectors do alike."""

    selects_in_parts = False
    cost_remedies = ("use a shallower brick wall",)

    def __init__(self, conjugation: Conjugation) -> None:
        self.conjugation = conjugation
        self.num_qubits = conjugation.num_qubits
        self.constant = conjugation.hamiltonian.constant
        self.scale = conjugation.hamiltonian.scale

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each string."""
        return self._mpo_diagonal(strings)

    def couplings(
        self, strings: np.ndarray, vector: np.ndarray, budget: float, part: int, num_parts: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one part of the outside strings x, and their amplitudes <x|H|v>."""
        make = partial(self._parts, strings, vector, budget, num_parts)
        parts = _while_alive(vector, (self, id(strings), budget, num_parts), make)
        return summed_outside(parts(part), strings)

    def count_terms(self, strings: np.ndarray, vector: np.ndarray) -> float:
        """Return about the budget that leaves no term out. A whole state vector needs none."""
        if self._lists_terms(len(strings)):
            return self._shared_terms(strings, vector).count
        return math.inf if self.draws_terms(len(strings)) else 0.0

    def draws_terms(self, dimension: int) -> bool:
        """Say whether the couplings are a sample, drawn from the residual as an MPS."""
        return not self._lists_terms(dimension) and self.conjugation.vectors is None

    def candidates(
        self, strings: np.ndarray, vector: np.ndarray, energy: float, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return some ``count`` or more heavy strings of (H − E)|v>, with their weights."""
        if not self._lists_terms(len(strings)):
            if (form := self.conjugation.vectors) is not None:
                return form.couplings(strings, vector).heaviest(count)
            return heavy_residual(residual_of(self.conjugation, strings, vector), 2 * count)

        affordable = limits.max_memory / (64 + 40 * strings.shape[1])
        budget = min(max(_TERMS_PER_STRING * count, _MIN_TERMS), affordable)
        num_parts = limits.max_threads if budget > _MIN_TERMS else 1
        parts = self._terms(strings, vector).largest(budget, num_parts)

        found = thread_map(lambda k: summed_outside(parts(k), strings), range(num_parts))
        outside = Terms(*map(np.concatenate, zip(*found, strict=True)))
        return outside.strings, np.abs(outside.values) ** 2

    @cached_property
    def _mpo_diagonal(self) -> MPODiagonal:
        return MPODiagonal(self.conjugation.mpo.tensors)

    def _lists_terms(self, dimension: int) -> bool:
        """Say whether a product's terms are listed one by one, rather than held as a state."""
        return is_tabulable(self.conjugation, dimension)

    def _terms(self, strings: np.ndarray, vector: np.ndarray) -> WindowTerms | PauliTerms:
        return WindowTerms(self.conjugation, strings, vector)

    def _shared_terms(self, strings: np.ndarray, vector: np.ndarray) -> WindowTerms | PauliTerms:
        return _while_alive(vector, (self, id(strings)), partial(self._terms, strings, vector))

    def _parts(
        self, strings: np.ndarray, vector: np.ndarray, budget: float, num_parts: int
    ) -> Parts:
        if self._lists_terms(len(strings)):
            return self._shared_terms(strings, vector).largest(budget, num_parts)
        if (form := self.conjugation.vectors) is not None:
            return form.couplings(strings, vector, num_parts).part
        residual = residual_of(self.conjugation, strings, vector)
        return ResidualTerms(residual, strings, budget, num_parts).part


class PauliOperator(QubitOperator):
    """A Pauli sum with no filter."""

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        """Return the path that looks each term's partner up in a hash table."""
        return PauliPath(self._groups)

    def build_seconds(self, dimension: int) -> float:
        """Return the time to look up every string's partners."""
        return _LOOKUP_SECONDS * dimension * len(self._groups.flips)

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each string."""
        return self._groups.elements(strings, np.zeros(len(strings), dtype=np.int64)).real

    @cached_property
    def _groups(self) -> FlipGroups:
        return FlipGroups.of(self.conjugation.hamiltonian.paulis)

    def _lists_terms(self, dimension: int) -> bool:
        return True

    def _terms(self, strings: np.ndarray, vector: np.ndarray) -> PauliTerms:
        return PauliTerms(self._groups, strings, vector)


class WindowOperator(QubitOperator):
    """A local Pauli sum under a shallow filter."""

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        """Return the path that groups strings by their bits outside each window."""
        conjugation = self.conjugation
        if (split := conjugation.bridged) is not None:
            return WindowPath(split.windows, conjugation.window_dtype, split.bridges)
        return WindowPath(conjugation.windows or [], conjugation.window_dtype)

    def build_seconds(self, dimension: int) -> float:
        """Return the time to group the strings, and to take their patterns through the windows."""
        split = self.conjugation.bridged or Bridged(self.conjugation.windows or [], [])
        seconds = _LOOKUP_SECONDS * dimension * (len(split.windows) + len(split.bridges))
        for window in split.windows:
            size = 2 ** len(window.sites)
            steps = check_window(window) + 8 * len(window.matrices)
            seconds += _MULTIPLY_SECONDS * min(size, dimension) * size * steps
        return seconds

    def solve_seconds(self, dimension: int) -> float:
        """Return roughly one core's time for a diagonalization on a few qubits."""
        try:
            seconds = self.build_seconds(dimension)
        except LimitError:
            return math.inf

        # Heavy strings crowd together. The root fits chains, rings and tori of 12 to 20 qubits.
        crowding = math.sqrt(dimension / 2**self.num_qubits)
        for window in self.conjugation.windows or ():
            size = 2 ** len(window.sites)
            uses = 1 + min(size, dimension) / _TERM_PATTERNS
            seconds += _TERM_SECONDS * len(window.terms) * size * uses

            partners = min(dimension, crowding * size)
            seconds += _ENTRY_SECONDS * dimension * partners / 2
        return seconds

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each string."""
        return self._diagonal(strings)

    @cached_property
    def _diagonal(self) -> WindowDiagonal | MPODiagonal:
        windows = self.conjugation.windows or []
        is_narrow = max(len(window.sites) for window in windows) <= _SMALL_WINDOW
        if is_narrow or self._is_split_on_graph:
            return WindowDiagonal(windows, self.num_qubits)
        return self._mpo_diagonal

    @property
    def _is_split_on_graph(self) -> bool:
        return self.conjugation.is_on_graph and self.conjugation.bridged is not None

    def _lists_terms(self, dimension: int) -> bool:
        return self.conjugation.is_on_graph or super()._lists_terms(dimension)

    def _terms(self, strings: np.ndarray, vector: np.ndarray) -> WindowTerms | PauliTerms:
        if is_tabulable(self.conjugation, len(strings)):
            return super()._terms(strings, vector)
        return PauliTerms(self.conjugation.expansion.groups, strings, vector)


class MPOOperator(QubitOperator):
    """Any Hamiltonian under any filter."""

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        """Return the path that contracts shared prefixes once."""
        return MPOPath(self.conjugation.mpo.tensors, self.scale, threshold, len(strings))

    def build_seconds(self, dimension: int) -> float:
        """Return the time for one step along the MPO for each pair of strings."""
        mpo = self.conjugation.mpo.tensors
        self.path(zero_string(self.num_qubits), 0.0)
        return dimension**2 / 2 * (_LOOKUP_SECONDS + _MULTIPLY_SECONDS * bond_dimension(mpo) ** 2)

    def solve_seconds(self, dimension: int) -> float:
        """Return roughly one core's time for the MPO and a diagonalization, on a few qubits."""
        bond = self.conjugation.expected_bond()
        building = _SPLIT_SECONDS * len(self.conjugation.gates) * bond**3
        sweeping = _MULTIPLY_SECONDS * min(dimension**2, 2**self.num_qubits) * bond**2
        return building + sweeping + _ENTRY_SECONDS * dimension**2 / 2


class VectorOperator(QubitOperator):
    """Any Hamiltonian under a filter, on so few qubits that it acts on whole state vectors."""

    def __init__(self, form: VectorForm, explicit: WindowOperator | MPOOperator) -> None:
        super().__init__(explicit.conjugation)
        self.form = form
        self.explicit = explicit
        """The same operator, for subspaces so small that their matrix is quicker."""

    def applied_among(self, strings: np.ndarray) -> VectorMatrix | None:
        """Return the action among ``strings``, or ``None`` if their elements would be quicker."""
        if self.explicit.solve_seconds(len(strings)) <= self.form.seconds:
            # Only the vectors were held against the limits before the shots were taken.
            with suppress(LimitError):
                self.explicit.build_seconds(len(strings))
                return None
        return VectorMatrix(self.form, strings)

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        """Return the way to build a matrix after all."""
        return self.explicit.path(strings, threshold)

    def build_seconds(self, dimension: int) -> float:
        """Return the time for a diagonalization, since no matrix is built."""
        return self.form.seconds

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each string."""
        return self.form.diagonal[self.form.indices(strings)]

    def _lists_terms(self, dimension: int) -> bool:
        return False


def qubit_operator(conjugation: Conjugation, method: str = "auto") -> QubitOperator:
    """Return the operator that is cheapest to diagonalize, or the one that ``method`` names."""
    if method == "mpo":
        return MPOOperator(conjugation)

    has_paulis = conjugation.hamiltonian.paulis is not None
    if has_paulis and not conjugation.gates and conjugation.max_bond is None:
        return PauliOperator(conjugation)

    if method == "auto":
        return _cheapest(conjugation)

    if not conjugation.windows:
        raise ValueError(
            "The finite-range method needs an untruncated Pauli sum whose terms spread over at "
            f"most {MAX_WINDOW} qubits under the filter. Use method='auto'."
        )
    return WindowOperator(conjugation)


def _cheapest(conjugation: Conjugation) -> QubitOperator:
    """Return windows or the MPO, unless whole state vectors are quicker than either."""
    has_windows = conjugation.windows and not _is_mpo_cheaper(conjugation)
    explicit = WindowOperator(conjugation) if has_windows else MPOOperator(conjugation)
    if conjugation.max_bond is not None or (form := conjugation.vectors) is None:
        return explicit

    dimension = min(_USUAL_DIMENSION, 2**conjugation.num_qubits)
    if explicit.solve_seconds(dimension) <= form.seconds:
        return explicit
    return VectorOperator(form, explicit)


def _is_mpo_cheaper(conjugation: Conjugation) -> bool:
    """Say whether the MPO stays small where the windows are wide, or the bridges many."""
    widest = max(len(window.sites) for window in conjugation.windows or ())
    if widest <= _SMALL_WINDOW:
        return False
    if conjugation.bridged is not None and len(conjugation.bridged.bridges) <= _FEW_BRIDGES:
        return False
    if conjugation.bridged is None and widest < conjugation.num_qubits:
        return False
    return conjugation.expected_bond() <= _SMALL_BOND
