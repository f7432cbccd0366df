"""Carrying the left sides of pairs of prefixes along an MPO, many pairs to a matrix product."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace.operators.qubit.mpo._tables import Meeting, Strides, Trie, stepped

_BATCH = 2**15
"""Pairs taken over a stride at once. More make larger matrix products, and take more memory."""
_PARENT, _KIND, _FAINT = 4, 5, 6
"""The columns of a child, after its four range ends."""


class Side(NamedTuple):
    """The strings of a tile's rows, or of its columns."""

    trie: Trie
    tables: list[np.ndarray]
    """For each bond, (suffixes, bond): their right sides against zeros."""

    def at(self, stride: int) -> tuple[np.ndarray, ...]:
        """Return what the kernel needs for one stride."""
        trie = self.trie
        by_string = trie.digits[stride], trie.run_ends[stride], trie.suffixes[stride]
        return trie.ends, *by_string, self.tables[stride]


class _Queue(NamedTuple):
    """Where pairs wait."""

    stride: int
    is_single: bool


class _Pairs(NamedTuple):
    """Pairs of prefixes of one length."""

    ranges: np.ndarray
    """(pairs, 4): the first row with that prefix and the one after the last, then the columns."""
    lefts: np.ndarray
    """(pairs, bond)."""


class Cuts(NamedTuple):
    """Norms of a left side, below which it needs less care."""

    vanished: float
    """Below this it is dropped."""
    faint: float
    """Below this it goes on in single precision, which takes half the time."""


class TileSweep:
    """The elements between two sides, at least where column + ``shift`` ≥ row.

    Costs O(bond²) for each live pair of unfinished prefixes, and O(bond) for each element.
    """

    def __init__(
        self, strides: Strides, rows: Side, columns: Side, meeting: Meeting, shift: int, cuts: Cuts
    ) -> None:
        self._strides = strides
        self._rows = rows
        self._columns = columns
        self._meeting = meeting
        self._shift = shift
        self._cuts = cuts

        self._tile = np.zeros((len(rows.trie.ends), len(columns.trie.ends)), dtype=strides.dtype)
        self._children = np.empty((_BATCH + strides.base**2, 7), dtype=np.int64)
        self._waiting: dict[_Queue, list[_Pairs]] = defaultdict(list)

    def run(self) -> np.ndarray:
        """Return the tile (rows, columns)."""
        height, width = self._tile.shape
        whole = _Pairs(np.array([[0, height, 0, width]]), np.ones((1, 1), dtype=self._tile.dtype))
        self._waiting[_Queue(0, False)].append(whole)

        # The deepest long queue goes first, so that the number of waiting pairs stays bounded.
        while self._waiting:
            long = [
                queue
                for queue, batches in self._waiting.items()
                if sum(len(pairs.ranges) for pairs in batches) >= _BATCH // 2
            ]
            self._advance(max(long) if long else min(self._waiting))
        return self._tile

    def _advance(self, queue: _Queue) -> None:
        """Finish what can be finished of some waiting pairs, and take a batch over one stride."""
        stride = queue.stride
        batches = self._waiting.pop(queue)
        if stride == self._meeting.stride:
            suffixes = self._rows.trie.suffixes[stride], self._columns.trie.suffixes[stride]
            table, places = self._meeting.table, self._meeting.places
            for pairs in batches:
                _meet(*pairs, *suffixes, table, places, self._shift, self._tile)
            return

        pairs = max(batches, key=lambda pairs: len(pairs.ranges))
        if len(pairs.ranges) < _BATCH // 4:
            pairs = _Pairs(*map(np.concatenate, zip(*batches, strict=True)))
        elif len(batches) > 1:
            self._waiting[queue] = [other for other in batches if other is not pairs]

        done, count = _branch(
            *pairs,
            self._rows.at(stride),
            self._columns.at(stride),
            stride,
            self._strides.base,
            self._shift,
            *self._cuts,
            self._tile,
            self._children,
        )
        if done < len(pairs.ranges):
            self._waiting[queue].append(_Pairs(pairs.ranges[done:], pairs.lefts[done:]))

        children = self._children[:count]
        is_faint = (children[:, _FAINT] == 1) | queue.is_single
        for is_single in (False, True):
            if len(chosen := children.compress(is_faint == is_single, axis=0)):
                matrices = (self._strides.singles if is_single else self._strides.matrices)[stride]
                lefts, order = stepped(pairs.lefts, chosen[:, _PARENT], chosen[:, _KIND], matrices)
                ranges = chosen[:, :_PARENT].take(order, axis=0)
                self._waiting[_Queue(stride + 1, is_single)].append(_Pairs(ranges, lefts))


@kernel(inline=True)
def _dot(lefts: np.ndarray, pair: int, table: np.ndarray, label: int) -> complex:
    """Return the dot product of a row of each array."""
    one, other = np.uint64(pair), np.uint64(label)
    total = 0 * table[0, 0]
    for k in range(table.shape[1]):
        total += lefts[one, k] * table[other, k]
    return total


@kernel(allocates=False)
def _meet(
    ranges: np.ndarray,
    lefts: np.ndarray,
    row_suffixes: np.ndarray,
    column_suffixes: np.ndarray,
    table: np.ndarray,
    places: np.ndarray,
    shift: int,
    tile: np.ndarray,
) -> None:
    """Finish all the elements of some pairs, from the table of pairs of suffixes."""
    for pair in range(len(ranges)):
        for row in range(ranges[pair, 0], ranges[pair, 1]):
            for column in range(max(ranges[pair, 2], row - shift), ranges[pair, 3]):
                label = places[row_suffixes[row], column_suffixes[column]]
                tile[row, column] = _dot(lefts, pair, table, label)


@kernel(allocates=False)
def _branch(
    ranges: np.ndarray,
    lefts: np.ndarray,
    rows: tuple[np.ndarray, ...],
    columns: tuple[np.ndarray, ...],
    stride: int,
    base: int,
    shift: int,
    vanished: float,
    faint: float,
    tile: np.ndarray,
    children: np.ndarray,
) -> tuple[int, int]:
    """Finish the strings that have only zeros left, and split the rest by their next digits.

    Returns how many pairs were done before ``children`` ran full, and how many children there are.
    """
    row_ends, row_digits, row_runs, row_suffixes, row_table = rows
    column_ends, column_digits, column_runs, column_suffixes, column_table = columns
    count = 0
    for pair in range(len(ranges)):
        if count + base * base > len(children):
            return pair, count
        norm = 0.0
        for k in range(lefts.shape[1]):
            norm += (lefts[pair, k] * lefts[pair, k].conjugate()).real
        if norm <= vanished * vanished:
            continue

        # A string with only zeros left sorts first in its range.
        x0, x1, y0, y1 = ranges[pair, 0], ranges[pair, 1], ranges[pair, 2], ranges[pair, 3]
        if row_ends[x0] <= stride:
            for y in range(y0, y1):
                tile[x0, y] = _dot(lefts, pair, column_table, np.int64(column_suffixes[y]))
            x0 += 1
        if column_ends[y0] <= stride:
            for x in range(x0, min(x1, y0 + shift + 1)):
                tile[x, y0] = _dot(lefts, pair, row_table, np.int64(row_suffixes[x]))
            y0 += 1

        x = x0
        while x < x1:
            y = y0
            while y < y1:
                children[count, 0], children[count, 1] = x, row_runs[x]
                children[count, 2], children[count, 3] = y, column_runs[y]
                children[count, _PARENT] = pair
                children[count, _KIND] = base * row_digits[x] + column_digits[y]
                children[count, _FAINT] = norm < faint * faint
                count += x < column_runs[y] + shift
                y = column_runs[y]
            x = row_runs[x]
    return len(ranges), count
