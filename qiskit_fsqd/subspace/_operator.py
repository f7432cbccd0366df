"""The filtered Hamiltonian U†HU."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.circuits._program import check_circuit, unitary_gates
from qiskit_fsqd.subspace._blocks import Path
from qiskit_fsqd.subspace._mpo_path import MPOPath
from qiskit_fsqd.subspace._pauli_path import PauliPath
from qiskit_fsqd.subspace._window_path import WindowPath
from qiskit_fsqd.subspace._windows import MAX_WINDOW, Window, light_cones
from qiskit_fsqd.tensors._chain import Tensors, bond_dimension
from qiskit_fsqd.tensors._gates import Gate, inverse
from qiskit_fsqd.tensors._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors._mpo import conjugated, shifted, to_matrix, xz_coefficients
from qiskit_fsqd.tensors._quimb import to_quimb

METHODS = ("auto", "finite_range", "mpo")
_SMALL_WINDOW = 12
_SMALL_BOND = 200


class FilteredHamiltonian:
    """U†HU, as returned by :func:`filter_hamiltonian`.

    Its MPO is built on first use, which a local H under a shallow filter never needs.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, gates: Sequence[Gate] = (), max_bond: int | None = None
    ) -> None:
        self._hamiltonian, self._gates, self._max_bond = hamiltonian, tuple(gates), max_bond

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return self._hamiltonian.num_qubits

    @property
    def mpo(self) -> Any:
        """The operator as a quimb ``MatrixProductOperator``; site i is qubit i."""
        return to_quimb(shifted(self._conjugated[0], self._hamiltonian.constant))

    @property
    def bond_dimension(self) -> int:
        """The largest bond dimension of the MPO, its multiple of the identity aside."""
        return bond_dimension(self._conjugated[0])

    @property
    def truncation_error(self) -> float:
        """A bound on the root mean square eigenvalue of the error that ``max_bond`` caused.

        It is 0 for an exact operator. Otherwise energies are no longer variational.
        """
        if self._max_bond is None:
            return 0.0
        error = self._conjugated[1]
        return error if error > 1e-10 * self._hamiltonian.scale * self.num_qubits**0.5 else 0.0

    def to_matrix(self) -> np.ndarray:
        """Return the dense matrix, in Qiskit's order."""
        matrix = to_matrix(self._conjugated[0])
        return matrix + self._hamiltonian.constant * np.eye(len(matrix))

    def __repr__(self) -> str:
        return f"<FilteredHamiltonian on {self.num_qubits} qubits, {len(self._gates)} filter gates>"

    @cached_property
    def _conjugated(self) -> tuple[Tensors, float]:
        with progress_bar("Filtering the Hamiltonian", "steps"):
            return conjugated(self._hamiltonian.mpo, inverse(self._gates), self._max_bond)

    @cached_property
    def _windows(self) -> list[Window] | None:
        paulis = self._hamiltonian.paulis
        if paulis is None or self._max_bond is not None or self.num_qubits == 1:
            return None
        return light_cones(paulis, self._gates)

    def _path(self, method: str, threshold: float) -> Path:
        """Return the way to compute elements. The MPO path leaves out those up to ``threshold``."""
        paulis = self._hamiltonian.paulis
        if method != "mpo" and paulis is not None and not self._gates and self._max_bond is None:
            return PauliPath(paulis)
        if method != "mpo" and self._windows and (method != "auto" or not self._mpo_is_cheaper()):
            return WindowPath(self._windows, self._window_dtype())
        if method == "finite_range":
            raise ValueError(
                "The finite-range method needs an untruncated Pauli sum whose terms spread over at "
                f"most {MAX_WINDOW} qubits under the filter. Use method='auto'."
            )
        return MPOPath(self._conjugated[0], self._hamiltonian.scale, threshold)

    def _window_dtype(self) -> np.dtype:
        matrices = {gate.matrix.dtype for gate in self._gates}
        return np.result_type(xz_coefficients(self._hamiltonian.paulis), *matrices)

    def _mpo_is_cheaper(self) -> bool:
        """Say whether a window spans a chain of some length on which the MPO stays small."""
        widest = max(len(window.sites) for window in self._windows or ())
        if widest <= _SMALL_WINDOW or widest < self.num_qubits:
            return False
        return self._expected_bond() <= _SMALL_BOND

    def _expected_bond(self) -> float:
        """Return roughly the MPO's bond dimension for generic gates, without building it."""
        crossing = np.zeros(self.num_qubits)
        for gate in self._gates:
            crossing[min(gate.sites) + 1 : max(gate.sites) + 1] += 1
        bonds = np.array([len(tensor) for tensor in self._hamiltonian.mpo])
        ends = np.minimum(np.arange(self.num_qubits), self.num_qubits - np.arange(self.num_qubits))
        return float(np.minimum(bonds * 4 ** crossing.clip(0, 20), 4.0 ** ends.clip(0, 20)).max())


def filter_hamiltonian(
    hamiltonian: Any, circuit: QuantumCircuit, *, max_bond: int | None = None
) -> FilteredHamiltonian:
    """Return U†HU, whose ground state is near the all-zero string if U prepares that of H.

    Args:
        hamiltonian: A ``SparsePauliOp``, a ``SparseObservable`` or a quimb MPO.
        circuit: The filter U: an encoding's circuit, or any unitary circuit.
        max_bond: Truncate the MPO to this bond dimension. The default is exact. Truncation makes
            energies non-variational, and its size is reported as ``truncation_error``.
    """
    operator = as_hamiltonian(hamiltonian)
    check_size(check_circuit(circuit, "The filter").num_qubits, operator.num_qubits, "The filter")
    cap = None if max_bond is None else whole_number("max_bond", max_bond)
    return FilteredHamiltonian(operator, unitary_gates(circuit, "The filter"), cap)


def check_size(found: int, num_qubits: int, name: str) -> None:
    """Refuse a circuit, state or observable whose size is not the Hamiltonian's."""
    if found != num_qubits:
        raise ValueError(
            f"{name} has {found} qubits, but the Hamiltonian has {num_qubits}. They must match; "
            "pass a circuit as it was before transpilation."
        )
