"""Noticing shots that a seeded sampler has given before.

Aer and ``StatevectorSampler`` replay their shots on every run with the same seed, and Aer's nearby
seeds give the same shots shifted by a few places.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qiskit_fsqd.subspace._strings import mixed

_MIN_SURPRISAL = 25.0
"""A run counts as repeated if chance explains any such run with a probability below exp(−this).
More discards honest shots still less often, and lets longer replays through."""


def fresh_shots(batches: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Say which shots of each batch are not part of a long run seen in an earlier batch.

    If two shots agree with probability c, chance repeats one of the N² pairs of runs of length L
    with a probability of at most N² · c^L, which sets L. Costs O(N log N) for N shots.

    Args:
        batches: For each job, an integer label of each shot's string.

    Returns:
        For each job, a mask that is true for its new shots.
    """
    fresh = [np.ones(len(batch), dtype=bool) for batch in batches]
    total = sum(map(len, batches))
    if len(batches) < 2 or not total:
        return fresh

    frequencies = np.bincount(np.concatenate(batches)) / total
    collision = float(np.sum(frequencies**2))
    if collision > 1 - 1e-9:
        return fresh
    run = math.ceil((_MIN_SURPRISAL + 2 * math.log(total)) / -math.log(collision))

    hashes = [_run_hashes(batch, run) for batch in batches]
    _, first, labels = np.unique(np.concatenate(hashes), return_index=True, return_inverse=True)
    first_seen = first[labels]

    offset = 0
    for mask, own in zip(fresh, hashes, strict=True):
        if len(own):
            starts = np.flatnonzero(first_seen[offset : offset + len(own)] < offset)
            opened = np.bincount(starts, minlength=len(mask) + 1)
            closed = np.bincount(starts + run, minlength=len(mask) + 1)
            mask[:] = np.cumsum(opened - closed)[:-1] == 0
        offset += len(own)
    return fresh


def _run_hashes(labels: np.ndarray, run: int) -> np.ndarray:
    """Hash every stretch of ``run`` labels, by doubling the stretch."""
    hashes = labels.astype(np.uint64)
    covered = 1
    while covered < run:
        step = min(covered, run - covered)
        hashes = mixed(hashes[:-step]) + hashes[step:]
        covered += step
    return hashes
