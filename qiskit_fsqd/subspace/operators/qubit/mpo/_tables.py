"""An MPO in strides of several sites, and the right sides of strings under it.

The bits of a string within a stride make one digit. A row's and a column's digit together, their
kind, select one matrix, so that a step over the whole stride costs no more than one over a site.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._strings import unpack
from qiskit_fsqd.tensors._chain import MPO
from qiskit_fsqd.tensors._sparse import extend_labels

_GATHERED = 192
"""Vectors in one matrix product. More use BLAS better, until they leave the cache."""
_STEP_OVERHEAD = 400
"""The fixed cost of taking a pair over a stride, in multiplications."""
_RIGHT_COST = 4
"""How much dearer a pair of suffixes is: they neither vanish nor stay in the cache."""


class Strides:
    """An MPO with ``length`` sites merged at a time. The last stride is padded with idle sites.

    Attributes:
        base: The number of digits.
        matrices: For each stride, (base · row digit + column digit, left, right).
        bonds: The dimensions between the strides, with both ends.
    """

    def __init__(self, mpo: MPO, length: int) -> None:
        self.length = length
        self.base = 2**length
        self.dtype = np.result_type(*{tensor.dtype for tensor in mpo})

        padded = [*mpo, *[np.ones((1, 2, 2, 1))] * (-len(mpo) % length)]
        runs = [MPO(padded[first : first + length]) for first in range(0, len(padded), length)]
        self.matrices = thread_map(self._merged, runs)
        self.bonds = np.array([*(matrices.shape[1] for matrices in self.matrices), 1])

    @cached_property
    def singles(self) -> list[np.ndarray]:
        """The matrices in single precision."""
        dtype = np.complex64 if self.dtype.kind == "c" else np.float32
        return [matrices.astype(dtype) for matrices in self.matrices]

    def _merged(self, tensors: MPO) -> np.ndarray:
        merged, *others = (np.ascontiguousarray(t.transpose(1, 2, 0, 3)) for t in tensors)
        for tensor in others:
            merged = merged[:, None, :, None] @ tensor[None, :, None, :]
            merged = merged.reshape(2 * len(merged), 2 * len(merged), *merged.shape[-2:])
        return np.ascontiguousarray(merged.reshape(-1, *merged.shape[-2:]), dtype=self.dtype)


class Trie(NamedTuple):
    """The prefixes and suffixes of a tile's sorted strings, in strides."""

    digits: np.ndarray
    """(strides, strings)."""
    run_ends: np.ndarray
    """(strides, strings): the next string that differs in this stride or an earlier one."""
    ends: np.ndarray
    """The stride after each string's last one."""
    suffixes: np.ndarray
    """(strides + 1, strings): labels of the suffixes from each stride on."""
    codes: list[np.ndarray]
    """For each stride's labels: base · the next stride's label + the digit."""
    live: np.ndarray
    """The number of distinct unfinished prefixes before each stride."""

    @classmethod
    def of(cls, strings: np.ndarray, strides: Strides) -> Trie:
        """Index some sorted strings."""
        depth, count = len(strides.matrices), len(strings)
        bits = unpack(strings, depth * strides.length).reshape(count, depth, -1)
        values = 1 << np.arange(strides.length, dtype=np.int32)[::-1]
        digits = np.ascontiguousarray((bits @ values).T)
        ends = np.where(digits.any(axis=0), depth - np.argmax(digits[::-1] > 0, axis=0), 0)

        suffixes = np.zeros((depth + 1, count), dtype=np.int32)
        codes = []
        for stride in reversed(range(depth)):
            suffixes[stride], code = extend_labels(
                suffixes[stride + 1], digits[stride], strides.base
            )
            codes.append(code)

        is_last = np.ones((depth, count), dtype=bool)
        is_last[:, :-1] = np.logical_or.accumulate(digits[:, 1:] != digits[:, :-1])
        run_ends = np.where(is_last, np.arange(1, count + 1), count)
        run_ends = np.minimum.accumulate(run_ends[:, ::-1], axis=1)[:, ::-1].copy()

        live = np.append(1, (is_last & (ends > np.arange(depth)[:, None])).sum(axis=1))
        return cls(digits, run_ends, ends, suffixes, codes[::-1], live)


class Meeting(NamedTuple):
    """The stride before which every pair is finished."""

    stride: int
    table: np.ndarray
    """(pairs of suffixes, bond): the right sides."""
    places: np.ndarray
    """(row suffixes, column suffixes): their rows in the table."""


def stepped(
    vectors: np.ndarray,
    parents: np.ndarray,
    kinds: np.ndarray,
    matrices: np.ndarray,
    *,
    leftward: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``vectors[parents[i]] @ matrices[kinds[i]]`` sorted by kind, and the i of each.

    Leftward, the matrices are transposed.
    """
    order = np.argsort(kinds.astype(np.uint16), kind="stable")
    counts = np.bincount(kinds)
    out = np.empty((len(order), matrices.shape[2 - leftward]), dtype=matrices.dtype)
    scratch = np.empty((_GATHERED, vectors.shape[1]), dtype=matrices.dtype)
    _multiply_by_kind(
        vectors, parents[order].astype(np.int64), counts, matrices, leftward, scratch, out
    )
    return out, order


@kernel
def _multiply_by_kind(
    vectors: np.ndarray,
    parents: np.ndarray,
    counts: np.ndarray,
    matrices: np.ndarray,
    leftward: bool,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Gather the parents of one kind, as many as stay in the cache, and multiply them at once."""
    first = 0
    for kind in range(len(counts)):
        last = first + counts[kind]
        while first < last:
            count = min(len(scratch), last - first)
            for row in range(count):
                parent = np.uint64(parents[first + row])
                for k in range(scratch.shape[1]):
                    scratch[row, k] = vectors[parent, k]

            if leftward:
                np.dot(scratch[:count], matrices[kind].T, out[first : first + count])
            else:
                np.dot(scratch[:count], matrices[kind], out[first : first + count])
            first += count


def against_zeros(trie: Trie, strides: Strides, *, is_row: bool) -> list[np.ndarray]:
    """Return for each bond the right sides (suffixes, bond) of the strings against zeros."""
    tables = [np.ones((1, 1), dtype=strides.dtype)]
    for matrices, codes in zip(strides.matrices[::-1], trie.codes[::-1], strict=True):
        parents, digits = np.divmod(codes, strides.base)
        kinds = digits * strides.base if is_row else digits
        table, places = _leftward(tables[-1], parents, kinds, matrices)
        tables.append(table.take(places, axis=0))
    return tables[::-1]


def meeting_of(rows: Trie, columns: Trie, strides: Strides, max_bytes: int) -> Meeting:
    """Choose the cheapest meeting stride, and tabulate the pairs of suffixes from there on."""
    pairs = np.array([*map(len, rows.codes), 1]) * np.array([*map(len, columns.codes), 1])
    work = strides.bonds.astype(float) ** 2 + _STEP_OVERHEAD
    left_cost = np.cumsum(rows.live * columns.live * work)
    right_cost = _RIGHT_COST * np.cumsum((pairs * work)[::-1])[::-1]
    largest = np.maximum.accumulate((pairs * strides.bonds)[::-1])[::-1] * strides.dtype.itemsize
    meeting = int(np.argmin(np.where(largest <= max_bytes, left_cost + right_cost, np.inf)))

    table = np.ones((1, 1), dtype=strides.dtype)
    places = np.zeros((1, 1), dtype=np.int64)
    for stride in reversed(range(meeting, len(rows.codes))):
        row_parents, row_digits = np.divmod(rows.codes[stride], strides.base)
        column_parents, column_digits = np.divmod(columns.codes[stride], strides.base)
        parents = places[np.ix_(row_parents, column_parents)]
        kinds = np.add.outer(row_digits * strides.base, column_digits)
        table, places = _leftward(table, parents.ravel(), kinds.ravel(), strides.matrices[stride])
        places = places.reshape(kinds.shape)
    return Meeting(meeting, table, places)


def _leftward(
    table: np.ndarray, parents: np.ndarray, kinds: np.ndarray, matrices: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return right sides taken back over one stride, and the row of each."""
    grown, order = stepped(table, parents, kinds, matrices, leftward=True)
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return grown, places
