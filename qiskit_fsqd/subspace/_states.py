"""An eigenvector as a state in the original frame, and its energy variance."""

from __future__ import annotations

import math

import numpy as np

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.subspace._operator import FilteredHamiltonian
from qiskit_fsqd.subspace._strings import unpack
from qiskit_fsqd.tensors._chain import Chain, Tensors, bond_dimension
from qiskit_fsqd.tensors._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors._linalg import ROUNDING
from qiskit_fsqd.tensors._mpo import (
    DENSE_QUBITS,
    OperatorChain,
    matrix_element,
    product,
    shifted,
    squared_norm,
)
from qiskit_fsqd.tensors._projection import project_onto_sector
from qiskit_fsqd.tensors._sparse import sparse_chain

_SQUARABLE_BOND = 5


def default_cutoff(num_qubits: int) -> float:
    """Return the weight that a split may discard: none to speak of, on a few qubits."""
    return ROUNDING if num_qubits <= DENSE_QUBITS else 1e-15


def original_state(
    operator: FilteredHamiltonian,
    strings: np.ndarray,
    amplitudes: np.ndarray,
    cutoff: float,
    *,
    sector: Occupations | None = None,
    max_bond: int | None = None,
) -> tuple[Chain, float]:
    """Return U Σ amplitude |string>, projected onto any sector, and a bound on its error's norm."""
    with progress_bar("Building the state", "steps"):
        bits = unpack(strings, operator.num_qubits)
        tensors, error = sparse_chain(bits, amplitudes, 2, cutoff, max_bond)
        chain = Chain(tensors, center=len(tensors) - 1, cutoff=cutoff, max_bond=max_bond)
        error += chain.compress().apply(operator._gates).move_center(0).error
        if sector is not None:
            chain = Chain(project_onto_sector(chain.tensors, sector), center=0)
            error += 1e-10 * operator.num_qubits
        return chain, error


def energy_variance(hamiltonian: Hamiltonian, state: Tensors, error: float) -> tuple[float, float]:
    """Return the variance of a normalized state, and how far it can be from that of a neighbour.

    With A = H − E, a neighbour at a distance δ = ``error`` has a variance within
    2 δ ‖A²|state>‖ + (‖A‖ δ)² of ‖A|state>‖². Where A² is affordable, that is far tighter than a
    bound from ‖A‖ alone, since A|state> holds only a few excitations.
    """
    with progress_bar("Variance", "steps"):
        energy = matrix_element(state, hamiltonian.mpo, state).real
        centred, norm = shifted(hamiltonian.mpo, -energy), hamiltonian.norm_bound + abs(energy)
        variance = max(0.0, squared_norm(centred, state))
        twice = norm * math.sqrt(variance)
        if len(state) > DENSE_QUBITS and bond_dimension(centred) <= _SQUARABLE_BOND:
            square = OperatorChain(product(centred, centred)).compress().mpo()
            twice = min(twice, math.sqrt(abs(squared_norm(square, state)) + 1e-15 * norm**4))
        shift = 2 * error * math.sqrt(variance) + norm * error**2  # Of the neighbour's energy.
        return variance, 2 * error * twice + (norm * error) ** 2 + shift**2 + 1e-15 * norm**2
