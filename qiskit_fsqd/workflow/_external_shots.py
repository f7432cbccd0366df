"""Shots that were taken elsewhere, as a finished job."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from qiskit.primitives import BitArray

from qiskit_fsqd._support.checks import one_of, warn
from qiskit_fsqd.frames._protocol import Frame
from qiskit_fsqd.frames._symmetry import SPIN_ORDERS, reordered_spins, spin_order_of
from qiskit_fsqd.sampling.jobs._jobs import Job
from qiskit_fsqd.subspace._parsing import count_strings, from_bit_array, to_bit_array
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import pack, union, unpack
from qiskit_fsqd.workflow._experiment import Experiment
from qiskit_fsqd.workflow._shots import check_room_for_shots

EXTERNAL = "elsewhere"
"""The source of such shots, and the fingerprint of an experiment that has no circuit for them."""

_COMPARED = 300
"""How many of the most frequent strings are compared with the lowest states. More take longer."""
_FEWEST_SHOTS = 100
"""Fewer valid shots than this say too little of their distribution to be doubted."""
_LEAST_FIDELITY = 0.1
"""Shots of the state score 1, of its Krylov states 0.3 or more, and of another frame about 0."""


def external_job(bitstrings: object, frame: Frame, spin_order: str | None, seed: int) -> Job:
    """Return a job that holds the user's shots, in the spin order of ``frame``."""
    size = frame.num_qubits
    shots = _each_shot(bitstrings, size, seed)
    if spin_order is not None:
        if (own := spin_order_of(frame.visible_sector, size)) is None:
            raise ValueError(
                "spin_order applies only to the shots of a molecule that were taken with no filter "
                "circuit. Leave it out."
            )
        if one_of("spin_order", spin_order, SPIN_ORDERS) != own:
            shots = reordered_spins(shots, size, to=own)
    return _job(shots, size)


def with_external_shots(experiment: Experiment, counts: object) -> Experiment:
    """Return the experiment with the user's shots of its circuits, in place of its own."""
    circuits, seed = experiment.preparation.circuits, experiment.seed
    num_circuits, size = max(1, len(circuits)), experiment.num_qubits
    num_bits = circuits[0].num_clbits if circuits else size

    if isinstance(counts, Iterator):
        counts = list(counts)
    listed = counts if isinstance(counts, list | tuple) else []
    if not listed or not all(isinstance(each, BitArray | Mapping) for each in listed):
        shots = _measured(counts, size, num_bits, seed)
        source = 0 if num_circuits == 1 else -1  # Pooled shots are credited to no circuit.
        return replace(experiment, jobs=(_job(shots, num_bits, (source,)),))

    if len(listed) != num_circuits:
        raise ValueError(
            f"The list holds the shots of {len(listed)} circuits, but the experiment has "
            f"{num_circuits}. Give one entry for each of experiment.circuits, or pool the shots."
        )
    parts = [_measured(each, size, num_bits, seed + k) for k, each in enumerate(listed)]
    if len({len(part) for part in parts}) == 1:
        jobs = [_job(np.concatenate(parts), num_bits, tuple(range(num_circuits)))]
    else:
        jobs = [_job(part, num_bits, (k,)) for k, part in enumerate(parts)]
    return replace(experiment, jobs=tuple(jobs))


def warn_of_another_frame(experiment: Experiment, num_states: int) -> None:
    """Warn if the shots favour some strings, and the lowest states among them favour others.

    The score is the linear cross-entropy (D Σ p w − 1) / (D Σ p² − 1) of the frequencies p and the
    states' weights w on D strings. Noise makes p flat, and is no cause for a warning.
    """
    frame = experiment.preparation.frame
    if frame.sector is not None and frame.visible_sector is None:
        return  # The operator's lowest states may lie in another sector.

    strings, counts = experiment.tallied()
    valid = np.flatnonzero(frame.is_valid(strings))
    frequent = np.sort(valid[np.argsort(-counts[valid], kind="stable")[:_COMPARED]])
    strings, counts = strings[frequent], counts[frequent].astype(float)
    if (total := counts.sum()) < _FEWEST_SHOTS:
        return
    contrast = len(strings) * (counts @ (counts - 1)) / (total * (total - 1)) - 1
    if contrast < 1:
        return

    subspace = strings if frame.reference is None else union(strings, frame.reference)
    pairs = Solver(frame.operator, num_states).solve(subspace, rough=True)
    weights = (np.abs(pairs.components(strings)) ** 2).sum(axis=0)
    agreement = len(strings) * (counts @ weights) / (total * (weights.sum() or 1.0)) - 1
    if agreement < _LEAST_FIDELITY * contrast:
        warn(
            "The most frequent shots have little weight in the lowest state among them. They seem "
            "to come from other orbitals, another filter or another state than process_shots "
            "assumes, so the energy may be far too high. For shots of an experiment's circuits, "
            "call FilteredSQD.process(experiment, counts)."
        )


def _job(shots: np.ndarray, num_bits: int, circuits: tuple[int, ...] = (0,)) -> Job:
    bits = to_bit_array(shots, num_bits)
    return Job("shots", len(shots), EXTERNAL, is_remote=False, bits=bits, circuits=circuits)


def _measured(bitstrings: object, num_qubits: int, num_bits: int, seed: int) -> np.ndarray:
    """Return shots of ``num_bits``. If they lack the flag of ``"block_encoded"``, it is set."""
    try:
        bits = unpack(_each_shot(bitstrings, num_qubits, seed), num_qubits)
    except ValueError:
        if num_bits == num_qubits:
            raise
        return _each_shot(bitstrings, num_bits, seed)
    return pack(np.pad(bits, ((0, 0), (0, num_bits - num_qubits)), constant_values=1))


def _each_shot(bitstrings: object, num_bits: int, seed: int) -> np.ndarray:
    """Return a packed string for each shot.

    Counts have no order in time, so they are shuffled: any first part is then a fair sample.
    """
    strings, counts = count_strings(bitstrings, num_bits)
    if isinstance(bitstrings, BitArray):
        return from_bit_array(bitstrings)

    if (counts != np.round(counts)).any():
        raise ValueError(
            "Counts must be whole numbers of shots. Multiply probabilities by the number of shots "
            "and round them, or call diagonalize."
        )
    total = int(counts.sum())
    check_room_for_shots(total, num_bits, "Scale the counts down, call diagonalize")
    shots = np.repeat(strings, counts.astype(np.int64), axis=0)
    return shots[np.random.default_rng(seed).permutation(total)]
