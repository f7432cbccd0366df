"""Filter-assisted sample-based quantum diagonalization."""

from qiskit_fsqd._support.checks import FSQDWarning as FSQDWarning
