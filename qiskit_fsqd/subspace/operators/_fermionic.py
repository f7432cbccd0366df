"""The operator of some integrals, among the states with given quantum numbers."""

from __future__ import annotations

from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator
from qiskit_fsqd.subspace.operators.spin import ProjectedOperator


def fermionic_operator(integrals: Integrals, numbers: QuantumNumbers) -> DeterminantOperator:
    """Return the operator on determinants, which are projected if a total spin is wanted."""
    if numbers.total_spin is None:
        return DeterminantOperator(integrals, numbers.particles, numbers.irreps)
    return ProjectedOperator(integrals, numbers.particles, numbers.total_spin, numbers.irreps)
