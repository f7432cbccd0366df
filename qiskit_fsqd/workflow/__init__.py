"""Joining the stages: options, experiment, result, storage, checkpoint and routine."""

# Storage registers itself as the way in which experiments and results are saved.
from qiskit_fsqd.workflow import _storage  # noqa: F401
