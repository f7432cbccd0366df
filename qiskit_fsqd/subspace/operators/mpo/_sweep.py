"""Carrying the left sides of pairs of prefixes along an MPO, many pairs to a matrix product."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace.operators.mpo._tables import Meeting, Strides, Trie, stepped

_BATCH = 2**14


class Side(NamedTuple):
    """The strings of a tile's rows, or of its columns."""

    trie: Trie
    tables: list[np.ndarray]
    """For each bond, (suffixes, bond): their right sides against zeros."""


class _Pairs(NamedTuple):
    """Pairs of prefixes of one length."""

    ranges: np.ndarray
    """(pairs, 4): the first row with that prefix and the one after the last, then the columns."""
    lefts: np.ndarray
    """(pairs, bond)."""


def fill_tile(
    strides: Strides, rows: Side, columns: Side, meeting: Meeting, shift: int, vanished: float
) -> np.ndarray:
    """Return the elements (rows, columns), at least where column + ``shift`` ≥ row.

    Pairs whose left side is below ``vanished`` are dropped. Costs O(bond²) for each other pair of
    unfinished prefixes, and O(bond) for each element.
    """
    tile = np.zeros((len(rows.trie.ends), len(columns.trie.ends)), dtype=strides.dtype)
    whole = np.array([[0, tile.shape[0], 0, tile.shape[1]]])
    waiting = defaultdict(list, {0: [_Pairs(whole, np.ones((1, 1), dtype=tile.dtype))]})
    children = np.empty((_BATCH + strides.base**2, 6), dtype=np.int64)

    def advance(stride: int) -> None:
        """Finish what can be finished of the waiting pairs, and take a batch over one stride."""
        queue = waiting.pop(stride)
        pairs = (
            queue[0] if len(queue) == 1 else _Pairs(*map(np.concatenate, zip(*queue, strict=True)))
        )
        suffixes = rows.trie.suffixes[stride], columns.trie.suffixes[stride]
        if stride == meeting.stride:
            _meet(*pairs, *suffixes, meeting.table, meeting.places, shift, tile)
            return

        row_view, column_view = (
            (
                side.trie.ends,
                side.trie.digits[stride],
                side.trie.run_ends[stride],
                labels,
                side.tables[stride],
            )
            for side, labels in zip((rows, columns), suffixes, strict=True)
        )
        done, count = _branch(
            *pairs, row_view, column_view, stride, strides.base, shift, vanished, tile, children
        )
        if done < len(pairs.ranges):
            waiting[stride].append(_Pairs(pairs.ranges[done:], pairs.lefts[done:]))
        if count:
            parents, kinds = children[:count, 4], children[:count, 5]
            lefts, order = stepped(pairs.lefts, parents, kinds, strides.matrices[stride])
            waiting[stride + 1].append(_Pairs(children[order, :4], lefts))

    # The deepest long queue goes first, so that the number of waiting pairs stays bounded.
    while waiting:
        sizes = {key: sum(len(pairs.ranges) for pairs in queue) for key, queue in waiting.items()}
        long = [stride for stride, size in sizes.items() if size >= _BATCH // 2]
        advance(max(long) if long else min(sizes))
    return tile


@kernel
def _dot(lefts: np.ndarray, pair: int, table: np.ndarray, label: int) -> complex:
    """Return the dot product of a row of each array."""
    one, other = np.uint64(pair), np.uint64(label)
    total = 0 * table[0, 0]
    for k in range(table.shape[1]):
        total += lefts[one, k] * table[other, k]
    return total


@kernel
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


@kernel
def _branch(
    ranges: np.ndarray,
    lefts: np.ndarray,
    rows: tuple[np.ndarray, ...],
    columns: tuple[np.ndarray, ...],
    stride: int,
    base: int,
    shift: int,
    vanished: float,
    tile: np.ndarray,
    children: np.ndarray,
) -> tuple[int, int]:
    """Finish the strings that have only zeros left, and split the rest by their next digits.

    A child is its four range ends, its parent and its kind. Returns how many pairs were done before
    ``children`` ran full, and how many children there are.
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
                children[count, 4] = pair
                children[count, 5] = base * row_digits[x] + column_digits[y]
                count += x < column_runs[y] + shift
                y = column_runs[y]
            x = row_runs[x]
    return len(ranges), count
