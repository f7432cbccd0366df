"""Matrix elements of a finite-range operator.

Two strings couple through a window only if they agree outside it. Grouping strings by their
outside bits therefore finds all pairs in time proportional to their number, and the elements come
from a small table over the patterns that occur inside.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._blocks import Block, BlockTooLargeError, assemble
from qiskit_fsqd.subspace.operators.windows._cones import Window, window_table
from qiskit_fsqd.subspace.operators.windows._pairs import link, within_reach

_NARROW = 6  # Up to this width, tabulating every pattern is cheaper than listing those in use.


class WindowPath:
    """The finite-range path."""

    def __init__(self, windows: list[Window], dtype: np.dtype) -> None:
        self._windows, self.dtype = windows, dtype
        self._narrow_tables: dict[int, np.ndarray] = {}
        self.max_rows = 2**16 if len(windows) > 1 else 512

    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        """Return rows ``start`` to ``stop``, unless they have more than ``allowance`` entries."""
        later, num_rows = strings[start:], stop - start
        diagonal = np.zeros(num_rows)
        parts: list[tuple[np.ndarray, ...]] = []
        for index, window in enumerate(self._windows):
            reached = within_reach(later, num_rows, window.sites)
            patterns, following, count = link(later.take(reached, axis=0), num_rows, window.sites)
            width = len(window.sites)
            inputs, row_labels = relabel(patterns[:num_rows], width)
            outputs, labels = relabel(patterns, width)
            if count + len(inputs) * len(outputs) // 2 > allowance:
                raise BlockTooLargeError
            allowance -= count
            if (table := self._narrow_tables.get(index)) is None:
                table = window_table(window, inputs, outputs, self.dtype)
                if width <= _NARROW:
                    self._narrow_tables[index] = table
            part = np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count, self.dtype)
            _emit(table, row_labels, labels, following, reached + start, diagonal, *part)
            parts.append(part)
        return assemble(start, diagonal, parts)


def relabel(patterns: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a sorted list that holds the patterns, and each pattern's place in it."""
    if width <= _NARROW:
        return np.arange(1 << width), patterns
    present = np.zeros(1 << width, dtype=bool)
    present[patterns] = True
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[patterns]


@kernel
def _emit(
    table: np.ndarray,
    row_labels: np.ndarray,
    labels: np.ndarray,
    following: np.ndarray,
    places: np.ndarray,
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
                places[column],
                elements[labels[column]],
            )
            column, count = following[column], count + 1
