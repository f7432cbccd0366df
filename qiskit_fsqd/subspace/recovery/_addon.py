"""The SQD addon's configuration recovery, compiled.

The method is that of Robledo-Moreno et al., Sci. Adv. 11, eadu9991 (2025). It takes the same random
numbers in the same order as ``recover_configurations``, so a seed gives the addon's own strings.
That is why it has its own weights and kernel beside those of ``_occupancy.py``.
Rows of bits are in the addon's order: spin down first, and each spin from its highest orbital.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._strings import distinct, pack, tally, unpack

_KINK = 0.01
"""The weight of a flip at an orbital whose occupancy is the average one."""
_LEAST_WEIGHT = 1e-30
"""Lets a string be repaired even if occupancies of exactly 0 and 1 forbid every flip."""


class RowDistribution(NamedTuple):
    """Distinct rows of bits and their probabilities."""

    bitstrings: np.ndarray
    probabilities: np.ndarray


def tally_rows(bitstrings: np.ndarray) -> RowDistribution:
    """Return the distinct rows of a Boolean matrix, in increasing order, with their frequencies."""
    strings, counts = tally(pack(bitstrings))
    return RowDistribution(unpack(strings, bitstrings.shape[1]).view(bool), counts / counts.sum())


def recovered(
    shots: RowDistribution,
    occupancies: np.ndarray,
    particles: tuple[int, int],
    rng: np.random.Generator,
) -> RowDistribution:
    """Flip bits until every string has the right particle numbers, and merge equal strings.

    Args:
        shots: The strings as measured.
        occupancies: Those of the spin-up and the spin-down orbitals, of shape (2, n).
        particles: The numbers of spin-up and spin-down electrons.
        rng: The source of the flips.
    """
    counts = np.array(particles[::-1], dtype=np.int64)
    weights = np.empty((2, *occupancies.shape))
    for half, occupancy in enumerate(np.flip(occupancies)):
        filling = counts[half] / len(occupancy)
        weights[half, 0] = _flip_weights(occupancy, filling)
        weights[half, 1] = _flip_weights(1 - occupancy, 1 - filling)

    bitstrings = shots.bitstrings.copy()
    _repair(bitstrings.reshape(len(bitstrings), 2, -1), weights, counts, rng)

    # The addon lists the strings in the order of their first appearance.
    strings, groups = distinct(pack(bitstrings))
    firsts = np.full(len(strings), len(groups))
    np.minimum.at(firsts, groups, np.arange(len(groups)))
    order = np.argsort(firsts)
    probabilities = np.bincount(groups, shots.probabilities)[order]
    return RowDistribution(bitstrings[firsts[order]], probabilities / probabilities.sum())


def _flip_weights(occupancy: np.ndarray, filling: float) -> np.ndarray:
    """Return the weight of filling each empty orbital, piecewise linear in its occupancy."""
    if filling == 1:
        weights = _KINK * occupancy
    else:
        weights = np.interp(occupancy, [0, filling, 1], [0, _KINK, 1])
    return np.maximum(weights, _LEAST_WEIGHT)


@kernel
def _repair(
    bits: np.ndarray, weights: np.ndarray, counts: np.ndarray, rng: np.random.Generator
) -> None:
    """Repair ``bits``, of shape (strings, 2, n), in place, at O(n) for each flip.

    ``weights[half, value, orbital]`` is the weight of flipping a bit that has that value. Like
    NumPy's ``Generator.choice`` without replacement, a round draws all the flips still missing
    from one distribution, and drops the repeats.
    """
    size = bits.shape[2]
    cumulative = np.zeros(size)
    for string in range(len(bits)):
        for half in range(2):
            row = bits[string, half]
            excess = -counts[half]
            for orbital in range(size):
                excess += row[orbital]
            value = excess > 0
            missing = abs(excess)

            while missing > 0:
                total = 0.0
                for orbital in range(size):
                    total += weights[half, int(value), orbital] * (row[orbital] == value)
                    cumulative[orbital] = total

                for _ in range(missing):
                    threshold = rng.random() * total
                    chosen = 0
                    for orbital in range(size - 1):
                        chosen += cumulative[orbital] <= threshold
                    if row[chosen] == value:
                        row[chosen] = not value
                        missing -= 1
