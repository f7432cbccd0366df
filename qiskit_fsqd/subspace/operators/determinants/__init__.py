"""A Hamiltonian given by integrals, among Slater determinants.

A determinant of n orbitals is a packed string of 2n sites, with spin up on the first n, and with
the Jordan-Wigner signs of that order.
"""

from qiskit_fsqd.subspace.operators.determinants._density import density_matrices
from qiskit_fsqd.subspace.operators.determinants._operator import DeterminantOperator
from qiskit_fsqd.subspace.operators.determinants._spin import spin_square

__all__ = ["DeterminantOperator", "density_matrices", "spin_square"]
