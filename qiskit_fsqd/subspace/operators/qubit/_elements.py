"""The four ways to a qubit operator's matrix elements, and the choice among them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.subspace._blocks import Path
from qiskit_fsqd.subspace._strings import zero_string
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit._heat_bath import Image
from qiskit_fsqd.subspace.operators.qubit._pauli import FlipGroups, PauliImage, PauliPath
from qiskit_fsqd.subspace.operators.qubit._residual import DrawnImage
from qiskit_fsqd.subspace.operators.qubit._vectors import VectorForm, VectorMatrix
from qiskit_fsqd.subspace.operators.qubit.mpo._diagonal import MPODiagonal
from qiskit_fsqd.subspace.operators.qubit.mpo._path import MPOPath
from qiskit_fsqd.subspace.operators.qubit.windows._cones import (
    MAX_WINDOW,
    WIDEST_TABLE,
    check_window,
)
from qiskit_fsqd.subspace.operators.qubit.windows._couplings import WindowImage
from qiskit_fsqd.subspace.operators.qubit.windows._diagonal import WindowDiagonal
from qiskit_fsqd.subspace.operators.qubit.windows._path import WindowPath
from qiskit_fsqd.subspace.operators.qubit.windows._sum import LocalSum
from qiskit_fsqd.tensors._chain import bond_dimension

_SMALL_BOND = 200
"""An MPO of up to this bond dimension replaces wide windows. Its cost grows as the square."""
_FEW_BRIDGES = 200
"""So many bridges are still preferred to the MPO. Each costs a pass over the strings."""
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


Engine = Callable[[np.ndarray, np.ndarray], Image]
"""From strings and a vector on them to that vector's couplings."""


class Elements(ABC):
    """The part of an ``Operator`` that gives its matrix. The members are described there."""

    def __init__(self, conjugation: Conjugation) -> None:
        self._conjugation = conjugation

    @abstractmethod
    def path(self, strings: np.ndarray, threshold: float) -> Path: ...

    @abstractmethod
    def diagonal(self, strings: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def build_seconds(self, dimension: int) -> float: ...

    def applied_among(self, strings: np.ndarray) -> VectorMatrix | None:
        return None

    def engine(self, dimension: int) -> Engine:
        """Return the engine that suits these elements, among so many strings."""
        conjugation = self._conjugation
        if (local := conjugation.tabulable(dimension)) is not None:
            return partial(WindowImage, local)
        if conjugation.vectors is not None:
            return conjugation.vectors.couplings
        return partial(DrawnImage, conjugation)


class PauliElements(Elements):
    """For a Pauli sum with no filter, whose terms' partners are looked up in a hash table."""

    @cached_property
    def groups(self) -> FlipGroups:
        return FlipGroups.of(self._conjugation.hamiltonian.paulis)

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        return PauliPath(self.groups)

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        return self.groups.elements(strings, np.zeros(len(strings), dtype=np.int64)).real

    def build_seconds(self, dimension: int) -> float:
        return _LOOKUP_SECONDS * dimension * len(self.groups.flips)

    def engine(self, dimension: int) -> Engine:
        return partial(PauliImage, self.groups)


class WindowElements(Elements):
    """For a local sum. Strings are grouped by their bits outside each window."""

    def __init__(self, conjugation: Conjugation, local: LocalSum) -> None:
        super().__init__(conjugation)
        self._local = local

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        windows, bridges = self._local.split
        return WindowPath(windows, self._local.dtype, bridges)

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        return self._diagonal(strings)

    def engine(self, dimension: int) -> Engine:
        if self._conjugation.is_on_graph and not self._local.is_tabulable(dimension):
            return partial(PauliImage, self._local.expansion.groups)
        return super().engine(dimension)

    def build_seconds(self, dimension: int) -> float:
        """Return the time to group the strings, and to take their patterns through the windows."""
        windows, bridges = self._local.split
        seconds = _LOOKUP_SECONDS * dimension * (len(windows) + len(bridges))
        for window in windows:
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

        # Heavy strings crowd together, by about the root of their density.
        crowding = math.sqrt(dimension / 2**self._conjugation.num_qubits)
        for window in self._local.windows:
            size = 2 ** len(window.sites)
            uses = 1 + min(size, dimension) / _TERM_PATTERNS
            seconds += _TERM_SECONDS * len(window.terms) * size * uses

            partners = min(dimension, crowding * size)
            seconds += _ENTRY_SECONDS * dimension * partners / 2
        return seconds

    @cached_property
    def _diagonal(self) -> WindowDiagonal | MPODiagonal:
        conjugation, local = self._conjugation, self._local
        if local.widest <= WIDEST_TABLE or (conjugation.is_on_graph and local.split.bridges):
            return WindowDiagonal(local.windows, conjugation.num_qubits)
        return MPODiagonal(conjugation.mpo.tensors)


class MPOElements(Elements):
    """For any Hamiltonian under any filter. Shared prefixes are contracted once."""

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        mpo, scale = self._conjugation.mpo.tensors, self._conjugation.hamiltonian.scale
        return MPOPath(mpo, scale, threshold, len(strings))

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        return self._diagonal(strings)

    def build_seconds(self, dimension: int) -> float:
        """Return the time for one step along the MPO for each pair of strings."""
        self.path(zero_string(self._conjugation.num_qubits), 0.0)  # It refuses what does not fit.
        bond = bond_dimension(self._conjugation.mpo.tensors)
        return dimension**2 / 2 * (_LOOKUP_SECONDS + _MULTIPLY_SECONDS * bond**2)

    def solve_seconds(self, dimension: int) -> float:
        """Return roughly one core's time for the MPO and a diagonalization, on a few qubits."""
        conjugation = self._conjugation
        bond = conjugation.expected_bond()
        building = _SPLIT_SECONDS * len(conjugation.gates) * bond**3
        sweeping = _MULTIPLY_SECONDS * min(dimension**2, 2**conjugation.num_qubits) * bond**2
        return building + sweeping + _ENTRY_SECONDS * dimension**2 / 2

    @cached_property
    def _diagonal(self) -> MPODiagonal:
        return MPODiagonal(self._conjugation.mpo.tensors)


class VectorElements(Elements):
    """For so few qubits that the operator acts on whole state vectors.

    Args:
        conjugation: The Hamiltonian and the filter.
        form: That action.
        explicit: The elements after all, for subspaces so small that their matrix is quicker.
    """

    def __init__(
        self, conjugation: Conjugation, form: VectorForm, explicit: WindowElements | MPOElements
    ) -> None:
        super().__init__(conjugation)
        self.form = form
        self._explicit = explicit

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        return self._explicit.path(strings, threshold)

    def diagonal(self, strings: np.ndarray) -> np.ndarray:
        return self.form.diagonal[self.form.indices(strings)]

    def build_seconds(self, dimension: int) -> float:
        """Return the time for a diagonalization, since no matrix is built."""
        return self.form.seconds

    def engine(self, dimension: int) -> Engine:
        return self.form.couplings

    def applied_among(self, strings: np.ndarray) -> VectorMatrix | None:
        if self._explicit.solve_seconds(len(strings)) <= self.form.seconds:
            # Only the vectors were held against the limits before the shots were taken.
            with suppress(LimitError):
                self._explicit.build_seconds(len(strings))
                return None
        return VectorMatrix(self.form, strings)


def chosen_elements(conjugation: Conjugation, method: str) -> Elements:
    """Return the way that is cheapest to diagonalize by, or the one that ``method`` names."""
    if method == "mpo":
        return MPOElements(conjugation)

    has_paulis = conjugation.hamiltonian.paulis is not None
    if has_paulis and not conjugation.gates and conjugation.max_bond is None:
        return PauliElements(conjugation)

    if method == "auto":
        return _cheapest(conjugation)

    if conjugation.local is None:
        raise ValueError(
            "The finite-range method needs an untruncated Pauli sum whose terms spread over at "
            f"most {MAX_WINDOW} qubits under the filter. Use method='auto'."
        )
    return WindowElements(conjugation, conjugation.local)


def _cheapest(conjugation: Conjugation) -> Elements:
    """Return windows or the MPO, unless whole state vectors are quicker than either."""
    explicit: WindowElements | MPOElements = MPOElements(conjugation)
    if conjugation.local is not None and not _is_mpo_cheaper(conjugation, conjugation.local):
        explicit = WindowElements(conjugation, conjugation.local)
    if conjugation.max_bond is not None or (form := conjugation.vectors) is None:
        return explicit

    dimension = min(_USUAL_DIMENSION, 2**conjugation.num_qubits)
    if explicit.solve_seconds(dimension) <= form.seconds:
        return explicit
    return VectorElements(conjugation, form, explicit)


def _is_mpo_cheaper(conjugation: Conjugation, local: LocalSum) -> bool:
    """Say whether the MPO stays small where the windows are wide, or the bridges many."""
    if local.widest <= WIDEST_TABLE:
        return False
    if bridges := local.split.bridges:
        is_costly = len(bridges) > _FEW_BRIDGES
    else:
        is_costly = local.widest == conjugation.num_qubits
    return is_costly and conjugation.expected_bond() <= _SMALL_BOND
