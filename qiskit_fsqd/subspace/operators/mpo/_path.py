"""Matrix elements of any MPO, a tile at a time.

Each distinct pair of prefixes is contracted once, depth first. A pair is finished by one dot
product as soon as its right side is in a table: when either string has only zeros left, which is
early for the dilute strings of a filtered state, or at a meeting site beyond which all pairs of
suffixes are tabulated. Pairs whose left side has vanished are dropped.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.subspace._blocks import Block, BlockTooLargeError, assemble
from qiskit_fsqd.subspace._strings import unpack
from qiskit_fsqd.tensors._chain import Tensors, bond_dimension
from qiskit_fsqd.tensors._sparse import extend_labels

_VANISHED = 1e-13
_TILE = 2048
_TABLE_BYTES = 2**27


class _Trie(NamedTuple):
    """The prefixes and suffixes of a tile's sorted strings."""

    bits: np.ndarray  # (sites, strings)
    ends: np.ndarray  # The site after each string's last one.
    suffixes: np.ndarray  # (sites + 1, strings): labels of the suffixes from each site on.
    codes: list[np.ndarray]  # For each site's labels: 2 · the next site's label + the bit.
    live: np.ndarray  # The number of distinct unfinished prefixes before each site.


class MPOPath:
    """The general path.

    Args:
        mpo: The operator, centred on site 0.
        scale: Its energy scale.
        threshold: Off-diagonal elements up to this size are left out.
    """

    def __init__(self, mpo: Tensors, scale: float, threshold: float) -> None:
        self.dtype = np.result_type(*{tensor.dtype for tensor in mpo})
        self._vanished, self._threshold = _VANISHED * scale, threshold
        self._bonds = np.array([*map(len, mpo), 1])
        self._flat = np.concatenate(
            [t.transpose(1, 2, 3, 0).ravel() for t in mpo], dtype=self.dtype
        )
        self._offsets = np.cumsum([0, *(tensor.size for tensor in mpo)])
        per_string = len(mpo) * bond_dimension(mpo) * self.dtype.itemsize
        self.max_rows = int(np.clip(_TABLE_BYTES // per_string, 128, _TILE))
        needed = self._flat.nbytes + 4 * self.max_rows * per_string
        check_limit("max_memory", needed, "The filtered Hamiltonian", "Use fewer layers")

    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        """Return rows ``start`` to ``stop``, unless they have more than ``allowance`` entries."""
        rows = self._trie(strings[start:stop])
        row_tables = self._against_zeros(rows, is_row=True)
        diagonal, parts, dropped = np.zeros(stop - start), [], 0.0
        side = max(stop - start, min(self.max_rows, allowance // (stop - start)))
        if side * (stop - start) > 2 * allowance:
            raise BlockTooLargeError
        for first in range(start, len(strings), side):
            columns = self._trie(strings[first : first + side])
            meeting, joint = self._joint_table(rows, columns)
            tile = np.zeros((stop - start, len(columns.ends)), dtype=self.dtype)
            _fill_tile(
                (self._flat, self._offsets, self._bonds),
                (*rows[:3], *row_tables),
                (*columns[:3], *self._against_zeros(columns, is_row=False)),
                meeting,
                joint,
                first - start,
                self._vanished,
                tile,
            )
            if first == start:
                diagonal, tile = tile.diagonal().real.copy(), np.triu(tile, 1)
            *part, largest = _large_entries(tile, first, self._threshold)
            allowance, dropped = allowance - len(part[0]), max(dropped, largest)
            if allowance < 0:
                raise BlockTooLargeError
            parts.append(tuple(part))
        return assemble(start, diagonal, parts, dropped)

    def _matrices(self, site: int) -> np.ndarray:
        """Return the (row bit, column bit, right, left) tensor of a site."""
        shape = (2, 2, self._bonds[site + 1], self._bonds[site])
        return self._flat[self._offsets[site] : self._offsets[site + 1]].reshape(shape)

    def _trie(self, strings: np.ndarray) -> _Trie:
        length = len(self._bonds) - 1
        bits = np.ascontiguousarray(unpack(strings, length).T)
        ends = np.where(bits.any(axis=0), length - np.argmax(bits[::-1], axis=0), 0)
        suffixes, codes = np.zeros((length + 1, len(strings)), dtype=np.int32), []
        for site in reversed(range(length)):
            suffixes[site], code = extend_labels(suffixes[site + 1], bits[site], 2)
            codes.append(code)
        # A string has a prefix of its own from where it leaves the one before, until it ends.
        leaves = np.append(0, np.argmax(bits[:, 1:] != bits[:, :-1], axis=0) + 1)
        changes = np.bincount(leaves, minlength=length + 2)
        changes -= np.bincount(np.maximum(ends, leaves) + 1, minlength=length + 2)
        return _Trie(bits, ends, suffixes, codes[::-1], np.cumsum(changes)[:-1])

    def _against_zeros(self, trie: _Trie, *, is_row: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the right sides of all suffixes against zeros, flat, and each site's offset."""
        sizes = np.array([*map(len, trie.codes), 1]) * self._bonds
        offsets = np.cumsum([0, *sizes])
        flat = np.ones(offsets[-1], dtype=self.dtype)
        table = flat[-1:].reshape(1, 1)
        for site in reversed(range(len(trie.codes))):
            matrices = self._matrices(site)[:, 0] if is_row else self._matrices(site)[0]
            parents, bits = np.divmod(trie.codes[site], 2)
            previous, table = table, flat[offsets[site] : offsets[site + 1]].reshape(len(bits), -1)
            np.matmul(previous[parents], matrices[0], out=table)
            table[bits == 1] = previous[parents[bits == 1]] @ matrices[1]
        return flat, offsets

    def _joint_table(self, rows: _Trie, columns: _Trie) -> tuple[int, np.ndarray]:
        """Return the cheapest meeting site, and its (row suffix, column suffix, bond) table."""
        pairs = np.array([*map(len, rows.codes), 1]) * np.array([*map(len, columns.codes), 1])
        work = self._bonds.astype(float) ** 2 + 100
        cost = np.cumsum(rows.live * columns.live * work) + np.cumsum((pairs * work)[::-1])[::-1]
        largest = np.maximum.accumulate((pairs * self._bonds)[::-1])[::-1] * self.dtype.itemsize
        meeting = int(np.argmin(np.where(largest <= _TABLE_BYTES, cost, np.inf)))
        table = np.ones((1, 1, 1), dtype=self.dtype)
        for site in reversed(range(meeting, len(rows.codes))):
            codes = rows.codes[site], columns.codes[site]
            grown = np.empty((*map(len, codes), self._bonds[site]), dtype=self.dtype)
            for bits in np.ndindex(2, 2):
                these = [np.flatnonzero(code % 2 == b) for code, b in zip(codes, bits, strict=True)]
                parents = table[np.ix_(codes[0][these[0]] // 2, codes[1][these[1]] // 2)]
                grown[np.ix_(*these)] = np.tensordot(parents, self._matrices(site)[bits], 1)
            table = grown
        return meeting, table


@kernel
def _dot(left: np.ndarray, right: np.ndarray, start: int, length: int) -> complex:
    """Return Σ left[k] right[start + k] over ``length`` terms."""
    total, offset = 0 * left[0], np.uint64(start)
    for k in range(np.uint64(length)):
        total += left[k] * right[offset + k]
    return total


@kernel
def _first_one(bits: np.ndarray, low: int, high: int) -> int:
    """Return where the ones start in the sorted bits[low:high]."""
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if bits[middle] else (middle + 1, high)
    return low


@kernel
def _fill_tile(
    mpo: tuple[np.ndarray, ...],
    rows: tuple[np.ndarray, ...],
    columns: tuple[np.ndarray, ...],
    meeting: int,
    joint: np.ndarray,
    shift: int,
    vanished: float,
    tile: np.ndarray,
) -> None:
    """Fill tile (rows, columns), at least where column + shift ≥ row.

    A frame of the stack is (site, a range of rows, a range of columns, the two bits that led to
    it). Costs O(bond²) for each live pair of prefixes and O(bond) for each element.
    """
    flat, offsets, bonds = mpo
    row_bits, row_ends, row_suffixes, row_table, row_offsets = rows
    column_bits, column_ends, column_suffixes, column_table, column_offsets = columns
    joint_flat = joint.reshape(-1)
    lefts = np.ones((len(bonds), bonds.max()), dtype=flat.dtype)
    stack = np.zeros((3 * len(bonds) + 1, 6), dtype=np.int64)
    stack[0, 2], stack[0, 4], depth = tile.shape[0], tile.shape[1], 1
    while depth:
        depth -= 1
        site, x0, x1 = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        y0, y1 = stack[depth, 3], stack[depth, 4]
        left, bond = lefts[site], bonds[site]
        if site:
            before, size = lefts[site - 1], bonds[site - 1]
            start = offsets[site - 1] + stack[depth, 5] * size * bond
            norm = 0.0
            for k in range(bond):
                left[k] = _dot(before, flat, start + k * size, size)
                norm += (left[k] * left[k].conjugate()).real
            if norm <= vanished * vanished:
                continue
        if site == meeting:
            for x in range(x0, x1):
                base = row_suffixes[site, x] * joint.shape[1]
                for y in range(max(y0, x - shift), y1):
                    tile[x, y] = _dot(
                        left, joint_flat, (base + column_suffixes[site, y]) * bond, bond
                    )
            continue
        if row_ends[x0] <= site:  # A string with only zeros left sorts first in its range.
            for y in range(y0, y1):
                where = column_offsets[site] + column_suffixes[site, y] * bond
                tile[x0, y] = _dot(left, column_table, where, bond)
            x0 += 1
        if column_ends[y0] <= site:
            for x in range(x0, min(x1, y0 + shift + 1)):
                where = row_offsets[site] + row_suffixes[site, x] * bond
                tile[x, y0] = _dot(left, row_table, where, bond)
            y0 += 1
        x_split, y_split = _first_one(row_bits[site], x0, x1), _first_one(column_bits[site], y0, y1)
        for bits in range(4):
            a0, a1 = (x_split, x1) if bits & 2 else (x0, x_split)
            b0, b1 = (y_split, y1) if bits & 1 else (y0, y_split)
            if a0 < a1 and b0 < b1 and a0 < b1 + shift:
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = site + 1, a0, a1
                stack[depth, 3], stack[depth, 4], stack[depth, 5] = b0, b1, bits
                depth += 1


@kernel
def _large_entries(
    tile: np.ndarray, first: int, threshold: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Return the rows, columns and values above ``threshold``, and the largest of the rest."""
    count, largest = 0, 0.0
    for value in tile.flat:
        count += abs(value) > threshold
    rows, columns = np.empty(count, np.int32), np.empty(count, np.int32)
    values, count = np.empty(count, tile.dtype), 0
    for row in range(tile.shape[0]):
        for column in range(tile.shape[1]):
            if abs(tile[row, column]) > threshold:
                rows[count], columns[count], values[count] = row, first + column, tile[row, column]
                count += 1
            else:
                largest = max(largest, abs(tile[row, column]))
    return rows, columns, values, largest
