"""Joining the stages: options, experiment, result, storage, checkpoint and routine."""

# Storage registers itself as the way in which experiments and results are saved.
from qiskit_fsqd.workflow.storage import _archive  # noqa: F401
