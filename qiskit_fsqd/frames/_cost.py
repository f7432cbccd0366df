"""Refusing a search in a frame before any circuit is built or shot is spent."""

from __future__ import annotations

from qiskit_fsqd.frames._protocol import Frame
from qiskit_fsqd.hamiltonians._sector import occupations
from qiskit_fsqd.subspace._cost import check_cost, reachable_dimension
from qiskit_fsqd.subspace._search import SearchOptions


def check_search(frame: Frame, options: SearchOptions, shots: int) -> None:
    """Raise ``LimitError`` if the largest subspace that ``shots`` can lead to is infeasible."""
    num_strings = 2**frame.num_qubits
    if frame.visible_sector is not None:
        num_strings = occupations(frame.visible_sector, frame.num_qubits).dimension

    dimension = reachable_dimension(options, num_strings, shots)
    check_cost(frame.operator, dimension, options.num_states, options.client)
