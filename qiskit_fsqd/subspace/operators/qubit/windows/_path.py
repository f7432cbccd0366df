"""Matrix elements of a finite-range operator.

Two strings couple through a window only if they agree outside it. Grouping strings by their
outside bits therefore finds all pairs in time proportional to their number, and the elements come
from a small table over the patterns that occur inside.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._blocks import Block, BlockTooLargeError, Entries, Path, Summand, assemble
from qiskit_fsqd.subspace.operators.qubit.windows._bridges import Bridge, emit_bridge
from qiskit_fsqd.subspace.operators.qubit.windows._cones import WIDEST_TABLE, Window, window_table
from qiskit_fsqd.subspace.operators.qubit.windows._groups import Groups
from qiskit_fsqd.subspace.operators.qubit.windows._pairs import link, within_reach

_NARROW = 6
"""Up to this width, tabulating every pattern is cheaper than listing those in use."""


class WindowPath(Path):
    """The finite-range path."""

    def __init__(
        self, windows: Sequence[Window], dtype: np.dtype, bridges: Sequence[Bridge] = ()
    ) -> None:
        self.dtype = dtype
        self.max_rows = 2**16 if len(windows) > 1 or bridges else 512
        self._windows = windows
        self._bridges = bridges
        self._narrow_tables: dict[int, np.ndarray] = {}

    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        later = strings[start:]
        num_rows = stop - start
        diagonal = np.zeros(num_rows)
        parts: list[Entries] = []

        summands: list[Window | Bridge] = [*self._windows, *self._bridges]
        for index, summand in enumerate(summands):
            reached = within_reach(later, num_rows, summand.sites)
            patterns, following, count = link(later.take(reached, axis=0), num_rows, summand.sites)
            allowance -= count
            if allowance < 0:
                raise BlockTooLargeError

            rows, columns = np.empty((2, count), dtype=np.int32)
            parts.append(Entries(rows, columns, np.empty(count, self.dtype)))
            links = following, reached + start, diagonal, *parts[-1]
            if isinstance(summand, Bridge):
                emit_bridge(*summand.factors(), patterns, *links)
                continue

            inputs, row_labels = relabel(patterns[:num_rows], len(summand.sites))
            outputs, labels = relabel(patterns, len(summand.sites))
            if len(inputs) * len(outputs) // 2 > allowance:
                raise BlockTooLargeError
            _emit(self._table(index, inputs, outputs), row_labels, labels, *links)

        return assemble(start, diagonal, parts)

    def summands(self, strings: np.ndarray, budget: float) -> list[Summand]:
        """Return the windows, unless one's table could take more than ``budget``."""
        if self._bridges:
            return []
        widest = max(len(window.sites) for window in self._windows)
        table_bytes = min(2**widest, len(strings)) ** 2 * self.dtype.itemsize
        if widest > WIDEST_TABLE or table_bytes > budget:
            return []
        return [partial(self._summand, strings, index) for index in range(len(self._windows))]

    def _summand(self, strings: np.ndarray, index: int) -> tuple[Groups, np.ndarray]:
        sites = self._windows[index].sites
        patterns, following, _ = link(strings, len(strings), sites)
        present, labels = relabel(patterns, len(sites))
        table = self._table(index, present, present)
        return Groups.of(labels, following, table), table.diagonal().real.take(labels)

    def _table(self, index: int, inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        if (table := self._narrow_tables.get(index)) is None:
            table = window_table(self._windows[index], inputs, outputs, self.dtype)
            if len(self._windows[index].sites) <= _NARROW:
                self._narrow_tables[index] = table
        return table


def relabel(patterns: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a sorted list that holds the patterns, and each pattern's place in it."""
    if width <= _NARROW:
        return np.arange(1 << width), patterns
    present = np.zeros(1 << width, dtype=bool)
    present[patterns] = True
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[patterns]


@kernel(allocates=False)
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
        own = np.uint64(row_labels[row])
        diagonal[row] += table[own, labels[row]].real
        column = following[row]
        while column >= 0:
            rows[count] = row
            columns[count] = places[column]
            values[count] = table[own, labels[column]]
            count += 1
            column = following[column]
