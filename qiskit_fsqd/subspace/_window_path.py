"""Matrix elements of a finite-range operator.

Two strings couple through a window only if they agree outside it. Grouping strings by their
outside bits therefore finds all pairs in time proportional to their number, and the elements come
from a small table over the patterns that occur inside.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._blocks import Block, BlockTooLargeError, assemble
from qiskit_fsqd.subspace._windows import Window, window_table


class WindowPath:
    """The finite-range path."""

    def __init__(self, windows: list[Window], dtype: np.dtype) -> None:
        self._windows, self.dtype = windows, dtype
        self.max_rows = 2**18 if len(windows) > 1 else 512

    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        """Return rows ``start`` to ``stop``, unless they have more than ``allowance`` entries."""
        later, num_rows = strings[start:], stop - start
        diagonal = np.zeros(num_rows)
        parts: list[tuple[np.ndarray, ...]] = []
        for window in self._windows:
            patterns, following, count = link(later, num_rows, window.sites)
            width = len(window.sites)
            inputs, row_labels = relabel(patterns[:num_rows], width)
            outputs, labels = relabel(patterns, width)
            if count + len(inputs) * len(outputs) // 2 > allowance:
                raise BlockTooLargeError
            allowance -= count
            table = window_table(window, inputs, outputs, self.dtype)
            part = np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count, self.dtype)
            _emit(table, row_labels, labels, following, start, diagonal, *part)
            parts.append(part)
        return assemble(start, diagonal, parts)


def relabel(patterns: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct patterns, and each pattern's place among them."""
    present = np.zeros(1 << width, dtype=bool)
    present[patterns] = True
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[patterns]


@kernel
def link(
    strings: np.ndarray, num_rows: int, sites: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Link each of the sorted strings (count, words) to the next that agrees outside ``sites``.

    Later strings that differ from the last row before the first site cannot couple to any row.
    Returns the others' patterns on ``sites``, their links (−1 ends a list), and the number of
    pairs that start in the first ``num_rows``. Costs O(strings · words).
    """
    words, end = strings.shape[1], num_rows
    outside, prefix = np.full(words, ~np.uint64(0)), np.zeros(words, np.uint64)
    first = 64 * words
    for site in sites:
        outside[site >> 6] ^= np.uint64(1) << np.uint64(63 - (site & 63))
        first = min(first, site)
    for word in range(first >> 6):
        prefix[word] = ~np.uint64(0)
    prefix[first >> 6] = ~(~np.uint64(0) >> np.uint64(first & 63))
    shares = True
    while shares and end < len(strings):
        for word in range(words):
            shares &= not (strings[end, word] ^ strings[num_rows - 1, word]) & prefix[word]
        end += shares
    bits = 4
    while 1 << bits < 2 * end:
        bits += 1
    slots = np.full(1 << bits, -1, dtype=np.int32)
    patterns, following = np.empty(end, np.int32), np.empty(end, np.int32)
    lengths, count = np.zeros(end, np.int32), 0
    for index in range(end - 1, -1, -1):
        pattern = np.uint64(0)
        for k in range(len(sites)):
            word = strings[index, sites[k] >> 6] >> np.uint64(63 - (sites[k] & 63))
            pattern |= (word & np.uint64(1)) << np.uint64(k)
        key = np.uint64(0)
        for word in range(words):
            key ^= strings[index, word] & outside[word]
            key = (key ^ key >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
            key = (key ^ key >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
        slot = np.int64(key >> np.uint64(64 - bits))
        while slots[slot] >= 0:
            agrees = True
            for word in range(words):
                agrees &= not (strings[index, word] ^ strings[slots[slot], word]) & outside[word]
            if agrees:
                lengths[index] = lengths[slots[slot]] + 1
                break
            slot = (slot + 1) & (len(slots) - 1)
        patterns[index], following[index], slots[slot] = pattern, slots[slot], index
        count += lengths[index] if index < num_rows else 0
    return patterns, following, count


@kernel
def _emit(
    table: np.ndarray,
    row_labels: np.ndarray,
    labels: np.ndarray,
    following: np.ndarray,
    start: int,
    diagonal: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add to the diagonal and write one entry for each linked pair. Costs O(rows + pairs)."""
    count = 0
    for row in range(len(diagonal)):
        elements = table[row_labels[row]]
        diagonal[row] += elements[labels[row]].real
        column = following[row]
        while column >= 0:
            rows[count], columns[count], values[count] = (
                row,
                start + column,
                elements[labels[column]],
            )
            column, count = following[column], count + 1
