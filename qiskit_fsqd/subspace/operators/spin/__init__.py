"""A Hamiltonian given by integrals, among determinants projected onto one total spin.

A string x stands for P|x> / ‖P|x>‖, with Löwdin's projector P (Phys. Rev. 97, 1509 (1955)). P only
permutes the spins of the singly occupied orbitals, so two strings overlap only if they share their
spatial configuration. No projected function is ever expanded into its determinants.
"""

from qiskit_fsqd.subspace.operators.spin._operator import ProjectedOperator
from qiskit_fsqd.subspace.operators.spin._overlaps import SpinOverlaps

__all__ = ["ProjectedOperator", "SpinOverlaps"]
