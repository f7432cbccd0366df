"""The routine, under the path that version 0.1.0 released."""

from qiskit_fsqd.workflow._routine import FilteredSQD

__all__ = ["FilteredSQD"]
