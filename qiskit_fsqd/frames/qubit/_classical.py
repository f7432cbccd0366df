"""Where a selected CI on qubits starts: from DMRG, or from an earlier solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_fsqd.frames._protocol import Solved, Start
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.frames.qubit._inputs import Inputs
from qiskit_fsqd.frames.qubit._precursor import Precursor
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._strings import pack, tally
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.tensors.mps._state import heaviest_strings

_DMRG_STRINGS = 100
"""How many of DMRG's likeliest strings start an unfiltered growth. More reach parts of the state
that lie many couplings apart, and take longer to find."""


def fresh_start(frame: QubitFrame, precursor: Precursor) -> Start:
    """Return the filter's frame and its all-zero string, or without one, DMRG's likeliest."""
    if frame.reference is not None:
        return Start(frame, Samples(frame.reference, np.ones(1)))

    assert precursor.ground is not None
    heavy = heaviest_strings(precursor.ground.tensors, _DMRG_STRINGS)
    return Start(frame, Samples(*tally(pack(heavy.bits), heavy.weights)))


def continued_start(inputs: Inputs, earlier: Solved, keeps_filter: bool) -> Start | None:
    """Return an earlier solution's filter and strings, or ``None`` if they do not serve.

    Args:
        inputs: The new problem.
        earlier: The solution of a similar one.
        keeps_filter: Whether the user has left the filter to ``earlier``.
    """
    old, pairs = earlier.frame, earlier.pairs
    if not isinstance(old, QubitFrame):
        raise ValueError(
            "start is a solution in orbitals, but this problem is solved on qubits. Give it a "
            "solution on qubits, or leave it out."
        )
    is_plain = inputs.filter is None and not old.is_filtered
    if inputs.sector != old.sector or not (keeps_filter or is_plain):
        return None

    moved = inputs.moved(np.argsort(inputs.order)[old.order])
    conjugation = Conjugation(moved.hamiltonian, old.conjugation.gates)
    frame = replace(old, conjugation=conjugation, conserved=None, states=())
    return Start(frame, Samples(pairs.strings, pairs.weights))
