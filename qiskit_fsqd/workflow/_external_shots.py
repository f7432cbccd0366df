"""Shots that were taken elsewhere, as a finished job."""

from __future__ import annotations

import numpy as np
from qiskit.primitives import BitArray

from qiskit_fsqd._support.checks import one_of
from qiskit_fsqd.frames._protocol import Frame
from qiskit_fsqd.frames._spin_order import SPIN_ORDERS, reordered_spins, spin_order_of
from qiskit_fsqd.sampling.jobs._jobs import Job
from qiskit_fsqd.subspace._parsing import count_strings, from_bit_array, to_bit_array
from qiskit_fsqd.workflow._shots import check_room_for_shots

EXTERNAL = "elsewhere"
"""The source of such shots, and the fingerprint of their experiment, which no run resumes."""


def external_job(bitstrings: object, frame: Frame, spin_order: str | None, seed: int) -> Job:
    """Return a job that holds the user's shots, in the spin order of ``frame``.

    Counts have no order in time, so they are shuffled: any first part is then a fair sample.
    """
    size = frame.num_qubits
    strings, counts = count_strings(bitstrings, size)
    if isinstance(bitstrings, BitArray):
        shots = from_bit_array(bitstrings)
    else:
        if (counts != np.round(counts)).any():
            raise ValueError(
                "process_shots needs whole numbers of shots. Multiply probabilities by the number "
                "of shots and round them, or call diagonalize."
            )
        total = int(counts.sum())
        check_room_for_shots(total, size, "Scale the counts down, call diagonalize")
        shots = np.repeat(strings, counts.astype(np.int64), axis=0)
        shots = shots[np.random.default_rng(seed).permutation(total)]

    if spin_order is not None:
        if (own := spin_order_of(frame.visible_sector, size)) is None:
            raise ValueError(
                "spin_order applies only to the shots of a molecule that were taken with no filter "
                "circuit. Leave it out."
            )
        if one_of("spin_order", spin_order, SPIN_ORDERS) != own:
            shots = reordered_spins(shots, size, to=own)
    return Job("shots", len(shots), EXTERNAL, is_remote=False, bits=to_bit_array(shots, size))
