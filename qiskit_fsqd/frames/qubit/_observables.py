"""Expectation values and the energy variance of an eigenvector on qubits."""

from __future__ import annotations

import math

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.subspace._matrix import LocalMatrix
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace.growth._correction import PartialSum, Perturbed
from qiskit_fsqd.subspace.growth._semistochastic import estimated_correction
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator, qubit_operator
from qiskit_fsqd.subspace.operators.qubit.windows._residual import is_tabulable
from qiskit_fsqd.tensors._chain import MPS, bond_dimension
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors.mpo._operator import (
    OperatorChain,
    is_canonical,
    mpo_product,
    shifted,
    squared_norm,
)
from qiskit_fsqd.tensors.mps._state import to_vector

_SQUARABLE_BOND = 5
"""The largest bond dimension of an MPO that is squared, for a tighter bound on the variance's
error. The square has this bond squared, and more would cost far more than the variance."""


def subspace_expectation(
    observable: SparsePauliOp,
    conjugation: Conjugation,
    strings: np.ndarray,
    vector: np.ndarray,
) -> complex | None:
    """Return <v|U†OU|v> exactly from O's own matrix, or ``None`` if its terms spread too far."""
    total = 0j
    for unit, values in ((1, observable.coeffs.real), (1j, observable.coeffs.imag)):
        if values.any():
            part = as_hamiltonian(SparsePauliOp(observable.paulis, values))
            filtered = Conjugation(part, conjugation.gates)
            is_split = conjugation.is_on_graph and filtered.bridged is not None
            if conjugation.gates and not is_split and not is_tabulable(filtered, len(strings)):
                return None

            path = qubit_operator(filtered, "finite_range").path(strings, 0.0)
            matrix = LocalMatrix(path, strings, 8 * vector.nbytes)
            image = matrix.multiply(vector[None].astype(np.result_type(vector, matrix.dtype)))
            total += unit * (np.vdot(vector, image).real + part.constant)
    return total


class _Residual(Perturbed):
    """An eigenstate whose sums over outside strings have no denominators."""

    def sum_over(self, strings: np.ndarray, couplings: np.ndarray) -> PartialSum:
        return PartialSum(float(np.vdot(couplings, couplings).real), 0.0, False)


def sampled_variance(operator: QubitOperator, pairs: Eigenpairs) -> tuple[float, float]:
    """Return Σ |<x|H|v>|² outside the subspace, summed as the correction is, and its uncertainty.

    That is three standard errors, and the effect of the Pauli terms that wide windows leave out.
    """
    value, error = estimated_correction(_Residual.of(operator, pairs, 0))
    dropped = operator.conjugation.expansion.dropped
    return value, 3 * error + 2 * math.sqrt(value * dropped) + dropped


def energy_variance(hamiltonian: Hamiltonian, state: MPS, error: float) -> tuple[float, float]:
    """Return the variance of a normalized state, and how far it can be from that of a neighbour.

    With A = H − E, a neighbour at a distance δ = ``error`` has a variance within
    2 δ ‖A²|state>‖ + (‖A‖ δ)² of ‖A|state>‖². Where A² is affordable, that is far tighter than a
    bound from ‖A‖ alone, since A|state> holds only a few excitations.
    """
    with progress_bar("Variance", "steps"):
        energy = hamiltonian.elements([state]).item().real
        centred = shifted(hamiltonian.mpo, -energy)
        norm = hamiltonian.norm_bound + abs(energy)
        if hamiltonian.acts_on_vectors:
            variance = float(np.linalg.norm(hamiltonian.residual(to_vector(state))) ** 2)
        else:
            variance = max(0.0, squared_norm(centred, state))

        twice = norm * math.sqrt(variance)
        is_squarable = bond_dimension(centred) <= _SQUARABLE_BOND and is_canonical(centred)
        if is_squarable and not hamiltonian.acts_on_vectors:
            square = OperatorChain(mpo_product(centred, centred)).compress().mpo()
            twice = min(twice, math.sqrt(abs(squared_norm(square, state)) + 1e-15 * norm**4))

        shift = 2 * error * math.sqrt(variance) + norm * error**2  # Of the neighbour's energy.
        return variance, 2 * error * twice + (norm * error) ** 2 + shift**2 + 1e-15 * norm**2
