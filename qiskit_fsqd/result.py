"""The result of a run, under the path that version 0.1.0 released."""

from qiskit_fsqd.workflow._result import FSQDResult

__all__ = ["FSQDResult"]
