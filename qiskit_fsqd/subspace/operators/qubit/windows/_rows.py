"""Products of two windows in a sparse vector, and from them its exact variance.

As an MPS, such a vector needs a bond dimension in the hundreds. The windows' tables avoid it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace.operators.qubit.windows._pairs import link


class Rows(NamedTuple):
    """A window's matrix, in the rows of the patterns that the strings have."""

    sites: np.ndarray
    patterns: np.ndarray
    labels: np.ndarray
    """Each string's row."""
    table: np.ndarray
    """(patterns, 2^width)."""


def summed_covariances(windows: list[Rows], strings: np.ndarray, vector: np.ndarray) -> float:
    """Return the energy variance as the sum of the covariances of all pairs of windows.

    Two windows together couple only strings that agree outside both. The cost is
    O(windows² · strings), and nothing is truncated.
    """
    vector = vector.astype(windows[0].table.dtype)

    def centre(rows: Rows) -> None:
        identity = np.zeros_like(rows.table)
        identity[np.arange(len(identity)), rows.patterns] = 1
        mean = correlation(rows, rows._replace(table=identity), strings, vector)
        rows.table[:] -= mean * identity

    def covariances(index: int) -> float:
        first = windows[index]
        own, *later = (correlation(first, rows, strings, vector) for rows in windows[index:])
        bar.update(1 + len(later))
        return own + 2 * sum(later)

    with progress_bar("Variance", "pairs", len(windows) * (len(windows) + 1) // 2) as bar:
        thread_map(centre, windows)
        return max(0.0, sum(thread_map(covariances, range(len(windows)))))


def correlation(first: Rows, second: Rows, strings: np.ndarray, vector: np.ndarray) -> float:
    """Return Re <v|h₁ h₂|v> for two windows."""
    one, other = first.sites.tolist(), second.sites.tolist()
    shared = [site for site in one if site in other]
    only_first = [site for site in one if site not in shared]
    only_second = [site for site in other if site not in shared]

    links = link(strings, len(strings), np.array(only_first + only_second + shared))
    return _pair_sum(
        split_table(first, only_first, shared),
        split_table(second, only_second, shared),
        first.labels,
        second.labels,
        links.patterns & (2 ** len(only_first) - 1),
        links.patterns >> len(only_first) & (2 ** len(only_second) - 1),
        links.following,
        vector,
    )


def split_table(rows: Rows, private: list[int], shared: list[int]) -> np.ndarray:
    """Return a window's table as (rows, private bits, shared bits)."""
    table = rows.table
    if shared:  # The last axis is bit 0 of a pattern.
        sites = rows.sites.tolist()
        axes = [len(sites) - sites.index(site) for site in (*shared, *private)[::-1]]
        table = table.reshape(-1, *[2] * len(sites)).transpose(0, *axes)
    return np.ascontiguousarray(table).reshape(len(table), -1, 2 ** len(shared))


@kernel(allocates=False)
def _pair_sum(
    first: np.ndarray,
    second: np.ndarray,
    first_labels: np.ndarray,
    second_labels: np.ndarray,
    first_bits: np.ndarray,
    second_bits: np.ndarray,
    following: np.ndarray,
    vector: np.ndarray,
) -> float:
    """Return Re <v|h₁ h₂|v> for tables (rows, private bits, shared bits).

    Each string has a row (its label) and private bits in each table. Costs O(pairs · 2^shared).
    """
    total = 0.0
    for x in range(len(vector)):
        y = x
        while y >= 0:
            for turn in range(2):
                bra, ket = np.uint64(y if turn else x), np.uint64(x if turn else y)
                left_row, left_bits = np.uint64(first_labels[bra]), np.uint64(first_bits[ket])
                right_row, right_bits = np.uint64(second_labels[ket]), np.uint64(second_bits[bra])

                # Most windows share no site, and a loop of one step would cost more than the step.
                element = first[left_row, left_bits, 0] * np.conj(second[right_row, right_bits, 0])
                for shared in range(np.uint64(1), np.uint64(first.shape[2])):
                    right = second[right_row, right_bits, shared]
                    element += first[left_row, left_bits, shared] * np.conj(right)

                term = (np.conj(vector[bra]) * element * vector[ket]).real
                total += term / 2 if x == y else term
            y = following[np.uint64(y)]
    return total
