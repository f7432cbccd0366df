"""The three qubit operators, and the choice among them."""

from __future__ import annotations

import threading
import weakref
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._blocks import Path
from qiskit_fsqd.subspace._overlaps import ORTHONORMAL
from qiskit_fsqd.subspace._strings import Terms, pack, zero_string
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit._heat_bath import summed_outside
from qiskit_fsqd.subspace.operators.qubit._pauli import FlipGroups, PauliPath, PauliTerms
from qiskit_fsqd.subspace.operators.qubit._residual import (
    ResidualTerms,
    heavy_residual,
    residual_of,
)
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


class _Product(Protocol):
    """The larger terms of H|v>, in parts that share no string."""

    def part(self, part: int) -> list[Terms]:
        """Return one part's terms."""


# The parts of one product share their tables, for as long as its vector lives.
_products: dict[tuple[object, ...], _Product] = {}
_products_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class QubitOperator(ABC):
    """What Pauli sums, windows and MPOs do alike as an ``Operator``."""

    conjugation: Conjugation

    overlaps = ORTHONORMAL

    @property
    def num_qubits(self) -> int:
        """The length of a string."""
        return self.conjugation.num_qubits

    @property
    def constant(self) -> float:
        """The multiple of the identity."""
        return self.conjugation.hamiltonian.constant

    @property
    def scale(self) -> float:
        """The energy of one qubit's interactions, roughly."""
        return self.conjugation.hamiltonian.scale

    @abstractmethod
    def path(self, strings: np.ndarray, threshold: float) -> Path:
        """Return the way to build the matrix."""

    @abstractmethod
    def build_seconds(self, dimension: int) -> float:
        """Return roughly one core's time for a matrix, or refuse an operator that does not fit."""

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each string."""
        return self._mpo_diagonal(strings)

    def couplings(
        self, strings: np.ndarray, vector: np.ndarray, budget: float, part: int, num_parts: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one part of the outside strings x, and their amplitudes <x|H|v>."""
        key = (self, id(strings), id(vector), budget, num_parts)
        with _products_lock:
            if key not in _products:
                _products[key] = self._product(strings, vector, budget, num_parts)
                weakref.finalize(vector, _products.pop, key)
        return summed_outside(_products[key].part(part), strings)

    def candidates(
        self, strings: np.ndarray, vector: np.ndarray, energy: float, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return some ``count`` or more heavy strings of (H − E)|v>, with their weights."""
        if not self._lists_terms(len(strings)):
            return heavy_residual(residual_of(self.conjugation, strings, vector), 2 * count)

        affordable = limits.max_memory / (64 + 40 * strings.shape[1])
        budget = min(max(_TERMS_PER_STRING * count, _MIN_TERMS), affordable)
        num_parts = limits.max_threads if budget > _MIN_TERMS else 1
        product = self._product(strings, vector, budget, num_parts)

        found = thread_map(lambda k: summed_outside(product.part(k), strings), range(num_parts))
        outside = Terms(*map(np.concatenate, zip(*found, strict=True)))
        return outside.strings, np.abs(outside.values) ** 2

    def neighbours(self, string: np.ndarray) -> np.ndarray:
        """Return the strings that differ from ``string`` in one bit."""
        return string ^ pack(np.eye(self.num_qubits, dtype=bool))

    def all_strings(self, limit: int) -> np.ndarray | None:
        """Return all 2ⁿ strings, or ``None`` if that is more than ``limit``."""
        size = self.num_qubits
        if 2**size > limit:
            return None
        return pack(np.arange(2**size)[:, None] >> np.arange(size) & 1)

    @cached_property
    def _mpo_diagonal(self) -> MPODiagonal:
        return MPODiagonal(self.conjugation.mpo.tensors)

    def _lists_terms(self, dimension: int) -> bool:
        """Say whether a product's terms are listed one by one, rather than held as an MPS."""
        return is_tabulable(self.conjugation, dimension)

    def _product(
        self, strings: np.ndarray, vector: np.ndarray, budget: float, num_parts: int
    ) -> _Product:
        if self._lists_terms(len(strings)):
            return WindowTerms(self.conjugation, strings, vector, budget, num_parts)
        residual = residual_of(self.conjugation, strings, vector)
        return ResidualTerms(residual, strings, budget, num_parts)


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

    def _product(
        self, strings: np.ndarray, vector: np.ndarray, budget: float, num_parts: int
    ) -> _Product:
        return PauliTerms(self._groups, strings, vector, budget, num_parts)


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

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each string."""
        return self._diagonal(strings)

    @cached_property
    def _diagonal(self) -> WindowDiagonal | MPODiagonal:
        windows = self.conjugation.windows or []
        if max(len(window.sites) for window in windows) > _SMALL_WINDOW:
            return self._mpo_diagonal
        return WindowDiagonal(windows, self.num_qubits)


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


def qubit_operator(conjugation: Conjugation, method: str = "auto") -> QubitOperator:
    """Return the operator whose matrix is cheapest to build, or the one that ``method`` names."""
    if method == "mpo":
        return MPOOperator(conjugation)

    has_paulis = conjugation.hamiltonian.paulis is not None
    if has_paulis and not conjugation.gates and conjugation.max_bond is None:
        return PauliOperator(conjugation)

    if conjugation.windows and (method == "finite_range" or not _is_mpo_cheaper(conjugation)):
        return WindowOperator(conjugation)

    if method == "finite_range":
        raise ValueError(
            "The finite-range method needs an untruncated Pauli sum whose terms spread over at "
            f"most {MAX_WINDOW} qubits under the filter. Use method='auto'."
        )
    return MPOOperator(conjugation)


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
