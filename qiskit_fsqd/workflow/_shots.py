"""The shots of an experiment's jobs, as one list."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.primitives import BitArray

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.sampling.jobs._jobs import Job
from qiskit_fsqd.sampling.jobs._repeats import fresh_shots
from qiskit_fsqd.subspace._parsing import from_bit_array
from qiskit_fsqd.subspace._strings import distinct, zero_string

_BYTES_PER_SHOT = 40
"""What a shot takes on its way to the diagonalization, besides a byte for each bit."""


class Shots(NamedTuple):
    """Shots in the order taken and in the user's qubit order, less those that were replayed."""

    strings: np.ndarray
    is_accepted: np.ndarray
    """False where the flag of ``"block_encoded"`` rejects the shot."""
    circuits: np.ndarray
    """The circuit that gave each shot."""
    num_repeated: int


def check_room_for_shots(shots: int, num_bits: int = 0, remedy: str = "Take fewer shots") -> None:
    """Refuse more shots than fit in memory. Their width may be left out until it is known."""
    needed = shots * (_BYTES_PER_SHOT + num_bits)
    check_limit("max_memory", needed, f"Keeping {shots:,} shots", remedy)


def gather_shots(jobs: Sequence[Job], num_qubits: int) -> Shots:
    """Join the shots that have arrived.

    The circuits of one job take turns, so that any first part of the list is a fair sample of all.
    """
    batches = [zero_string(num_qubits)[:0]]
    flags = [np.zeros(0, dtype=bool)]
    sources = [np.zeros(0, dtype=np.int32)]
    for job in jobs:
        if job.bits is None:
            continue
        octets = job.bits.array
        if len(job.circuits) > 1:
            by_circuit = octets.reshape(len(job.circuits), -1, octets.shape[-1])
            octets = by_circuit.swapaxes(0, 1).reshape(octets.shape)

        batches.append(from_bit_array(BitArray(octets[:, -num_qubits // 8 :], num_qubits)))
        flags.append(_flags(octets, job.bits.num_bits, num_qubits))
        sources.append(np.resize(np.array(job.circuits, dtype=np.int32), len(octets)))

    strings, is_accepted, circuits = map(np.concatenate, (batches, flags, sources))
    if len(batches) <= 2:
        return Shots(strings, is_accepted, circuits, 0)

    _, labels = distinct(strings)
    bounds = np.cumsum([len(batch) for batch in batches[1:-1]])
    fresh = np.concatenate(fresh_shots(np.split(labels, bounds)))
    return Shots(strings[fresh], is_accepted[fresh], circuits[fresh], int((~fresh).sum()))


def _flags(octets: np.ndarray, num_bits: int, num_qubits: int) -> np.ndarray:
    """Return the bit above the qubits' bits, or all true if there is none."""
    if num_bits == num_qubits:
        return np.ones(len(octets), dtype=bool)
    byte, bit = divmod(num_qubits, 8)
    return (octets[:, -1 - byte] >> bit & 1).astype(bool)
