"""The three qubit operators, and the choice among them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd.subspace._blocks import Path
from qiskit_fsqd.subspace._strings import pack
from qiskit_fsqd.subspace.operators._conjugation import Conjugation, default_cutoff
from qiskit_fsqd.subspace.operators._pauli import PauliPath
from qiskit_fsqd.subspace.operators.mpo._path import MPOPath
from qiskit_fsqd.subspace.operators.windows._cones import MAX_WINDOW
from qiskit_fsqd.subspace.operators.windows._path import WindowPath
from qiskit_fsqd.subspace.operators.windows._residual import is_tabulable, window_couplings
from qiskit_fsqd.tensors._chain import Chain
from qiskit_fsqd.tensors._gates import inverse
from qiskit_fsqd.tensors._mpo import DENSE_QUBITS, applied, matrix_element, shifted
from qiskit_fsqd.tensors._mps import heaviest_strings

METHODS = ("auto", "finite_range", "mpo")
_SMALL_WINDOW = 12
_SMALL_BOND = 200
_SEARCH_BOND = 128
_TERMS_PER_STRING = 100


@dataclass(frozen=True, eq=False)
class QubitOperator(ABC):
    """What Pauli sums, windows and MPOs do alike as an ``Operator``."""

    conjugation: Conjugation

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

    def candidates(
        self, strings: np.ndarray, vector: np.ndarray, energy: float, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return some ``count`` or more heavy strings of (H − E)|v>, with their weights."""
        if self.num_qubits > DENSE_QUBITS and is_tabulable(self.conjugation, len(strings)):
            wanted = max(_TERMS_PER_STRING * count, 2**17)
            affordable = int(limits.max_memory / (64 + 40 * strings.shape[1]))
            return window_couplings(self.conjugation, strings, vector, min(wanted, affordable))
        return self._heavy_residual(strings, vector, count)

    def neighbours(self, string: np.ndarray) -> np.ndarray:
        """Return the strings that differ from ``string`` in one bit."""
        return string ^ pack(np.eye(self.num_qubits, dtype=bool))

    def all_strings(self, limit: int) -> np.ndarray | None:
        """Return all 2ⁿ strings, or ``None`` if that is more than ``limit``."""
        size = self.num_qubits
        if 2**size > limit:
            return None
        return pack(np.arange(2**size)[:, None] >> np.arange(size) & 1)

    def _heavy_residual(
        self, strings: np.ndarray, vector: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Apply H in the original frame, where its MPO is small, and search the result."""
        bond = None if self.num_qubits <= DENSE_QUBITS else _SEARCH_BOND
        cutoff = default_cutoff(self.num_qubits)
        chain, _ = self.conjugation.original_state(strings, vector, cutoff, bond)
        state = chain.normalize().tensors

        mpo = self.conjugation.hamiltonian.mpo
        centred = shifted(mpo, -matrix_element(state, mpo, state).real)
        residual = applied(centred, state, cutoff, bond and 2 * bond)

        chain = Chain(residual, center=len(state) - 1, cutoff=1e-8, max_bond=bond).compress()
        filtered = chain.apply(inverse(self.conjugation.gates)).move_center(0).tensors
        bits, weights, _ = heaviest_strings(filtered, 2 * count)
        return pack(bits), weights


class PauliOperator(QubitOperator):
    """A Pauli sum with no filter."""

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        """Return the path that looks each term's partner up in a hash table."""
        return PauliPath(self.conjugation.hamiltonian.paulis)


class WindowOperator(QubitOperator):
    """A local Pauli sum under a shallow filter."""

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        """Return the path that groups strings by their bits outside each window."""
        return WindowPath(self.conjugation.windows or [], self.conjugation.window_dtype)


class MPOOperator(QubitOperator):
    """Any Hamiltonian under any filter."""

    def path(self, strings: np.ndarray, threshold: float) -> Path:
        """Return the path that contracts shared prefixes once."""
        return MPOPath(self.conjugation.mpo.tensors, self.scale, threshold)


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
    """Say whether a window spans a chain of some length on which the MPO stays small."""
    widest = max(len(window.sites) for window in conjugation.windows or ())
    if widest <= _SMALL_WINDOW or widest < conjugation.num_qubits:
        return False
    return conjugation.expected_bond() <= _SMALL_BOND
