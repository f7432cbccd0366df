"""Where a selected CI on qubits starts."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd.frames._protocol import Start
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.frames.qubit._precursor import Precursor
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._strings import pack, tally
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
