"""An active-space solver for PySCF's CASCI and CASSCF."""

from qiskit_fsqd.pyscf._solver import FSQDSolver

__all__ = ["FSQDSolver"]
