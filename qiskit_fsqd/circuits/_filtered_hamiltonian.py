"""The filtered Hamiltonian U†HU, and its size under an ansatz that is yet to be fitted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.checks import check_num_qubits, whole_number
from qiskit_fsqd._support.limits import check_limit, limits
from qiskit_fsqd.circuits._program import check_circuit, unitary_gates
from qiskit_fsqd.encoding._ansatz import Ansatz, checked_layer
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.tensors._chain import bond_dimension
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors._quimb import to_quimb
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian, OperatorLike, as_hamiltonian
from qiskit_fsqd.tensors.mpo._operator import shifted, to_matrix

if TYPE_CHECKING:
    from qiskit_fsqd.tensors._quimb import MatrixProductOperator


@dataclass(frozen=True, eq=False, repr=False)
class FilteredHamiltonian:
    """U†HU, as returned by :func:`filter_hamiltonian`.

    Its MPO is built on first use, which a local H under a shallow filter never needs.
    """

    conjugation: Conjugation
    """:meta private:"""

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return self.conjugation.hamiltonian.num_qubits

    @property
    def mpo(self) -> MatrixProductOperator:
        """The operator as a quimb ``MatrixProductOperator``; site i is qubit i."""
        return to_quimb(
            shifted(self.conjugation.mpo.tensors, self.conjugation.hamiltonian.constant)
        )

    @property
    def bond_dimension(self) -> int:
        """The largest bond dimension of the MPO, its multiple of the identity aside."""
        return bond_dimension(self.conjugation.mpo.tensors)

    @property
    def truncation_error(self) -> float:
        """A bound on the root mean square eigenvalue of the error that ``max_bond`` caused.

        It is 0 for an exact operator. Otherwise energies are no longer variational.
        """
        return self.conjugation.truncation_error

    def to_matrix(self) -> np.ndarray:
        """Return the dense matrix, in Qiskit's order."""
        matrix = to_matrix(self.conjugation.mpo.tensors)
        return matrix + self.conjugation.hamiltonian.constant * np.eye(len(matrix))

    def __repr__(self) -> str:
        num_gates = len(self.conjugation.gates)
        return f"<FilteredHamiltonian on {self.num_qubits} qubits, {num_gates} filter gates>"


def filter_hamiltonian(
    hamiltonian: OperatorLike, circuit: QuantumCircuit, *, max_bond: int | None = None
) -> FilteredHamiltonian:
    """Return U†HU, whose ground state is near the all-zero string if U prepares that of H.

    Args:
        hamiltonian: A ``SparsePauliOp``, a ``SparseObservable`` or a quimb MPO.
        circuit: The filter U: an encoding's circuit, or any unitary circuit.
        max_bond: Truncate the MPO to this bond dimension. The default is exact. Truncation makes
            energies non-variational, and its size is reported as ``truncation_error``.

    Returns:
        The operator, which :func:`diagonalize` takes.

    Raises:
        ValueError: If the circuit is not unitary, or its size is not the Hamiltonian's.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0)
        >>> filtered = filter_hamiltonian(SparsePauliOp("X"), circuit)
        >>> filtered.to_matrix().diagonal().round(6).tolist()
        [1.0, -1.0]
    """
    operator = as_hamiltonian(hamiltonian)
    check_circuit(circuit, "The filter")
    check_num_qubits(circuit.num_qubits, operator.num_qubits, "The filter")

    cap = None if max_bond is None else whole_number("max_bond", max_bond)
    gates = tuple(unitary_gates(circuit, "The filter"))
    return FilteredHamiltonian(Conjugation(operator, gates, cap))


def outline(hamiltonian: Hamiltonian, ansatz: Ansatz) -> Conjugation:
    """Return H under identities in the layout of ``ansatz``, which shows the size of U†HU."""
    bonds = checked_layer(ansatz, hamiltonian.num_qubits) * ansatz.layers
    return Conjugation(hamiltonian, tuple(Gate((bond, bond + 1), np.eye(4)) for bond in bonds))


def check_feasible(hamiltonian: Hamiltonian, ansatz: Ansatz) -> None:
    """Refuse, before DMRG, a layout that allows neither narrow windows, a small MPO nor vectors."""
    conjugation = outline(hamiltonian, ansatz)
    bond = conjugation.expected_bond()
    if bond <= limits.max_bond or conjugation.local is not None:
        return
    if conjugation.vectors is None or math.isinf(conjugation.vectors.seconds):
        check_limit("max_bond", bond, f"The Hamiltonian under {ansatz}", "Use fewer layers")
