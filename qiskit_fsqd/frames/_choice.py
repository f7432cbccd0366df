"""The one place that knows every kind of frame."""

from __future__ import annotations

from qiskit_fsqd.frames._options import CircuitOptions, FilterOptions
from qiskit_fsqd.frames._protocol import Frame, Problem, Stored
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.frames.qubit._problem import QubitProblem
from qiskit_fsqd.hamiltonians._sector import Sector

_FRAMES = {QubitFrame.kind: QubitFrame}


def pose_problem(
    hamiltonian: object,
    state: object,
    sector: Sector | None,
    filtering: FilterOptions,
    circuits: CircuitOptions,
) -> Problem:
    """Choose the frame for a user's inputs, and check them."""
    return QubitProblem.posed(hamiltonian, state, sector, filtering, circuits)


def restore_frame(kind: str, stored: Stored) -> Frame:
    """Return the frame that a file describes."""
    return _FRAMES[kind].restored(stored)
