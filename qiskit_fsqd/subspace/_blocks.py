"""Row blocks of a Hermitian matrix, of which only the upper triangle is kept."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from qiskit_fsqd._support.kernels import kernel


class BlockTooLargeError(Exception):
    """Building these rows would pass the allowance; build fewer at a time."""


class Block(NamedTuple):
    """The rows from ``start`` on: their diagonal, and what lies right of it in CSR form."""

    start: int
    diagonal: np.ndarray
    pointers: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    dropped: float = 0.0
    """The magnitude of the largest element that was left out."""

    @property
    def nbytes(self) -> int:
        """The memory held."""
        return sum(part.nbytes for part in self[1:5] if isinstance(part, np.ndarray))

    def add_product(self, vectors: np.ndarray, outs: np.ndarray) -> None:
        """Add this block's part of the product with each row, its mirror image included."""
        for vector, out in zip(vectors, outs, strict=True):
            _add_product(*self[:5], vector, out)


class Path(Protocol):
    """A way to compute matrix elements between sorted strings."""

    dtype: np.dtype
    max_rows: int
    """The most rows worth building at once."""

    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        """Return rows ``start`` to ``stop``, unless they have more than ``allowance`` entries."""


def assemble(
    start: int, diagonal: np.ndarray, parts: list[tuple[np.ndarray, ...]], dropped: float = 0.0
) -> Block:
    """Return a block from parts (rows within the block, columns, values), summing repeats."""
    rows, columns, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    parts.clear()
    shape = (len(diagonal), int(columns.max(initial=0)) + 1)
    matrix = sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()
    # Copies, since SciPy leaves summed repeats as slack at the end of its arrays.
    columns, values = matrix.indices.astype(np.uint32), matrix.data.copy()
    return Block(start, diagonal, matrix.indptr.astype(np.int64), columns, values, dropped)


@kernel
def _add_product(
    start: int,
    diagonal: np.ndarray,
    pointers: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    vector: np.ndarray,
    out: np.ndarray,
) -> None:
    """Use each stored entry twice, in one pass. ``vector`` and ``out`` are (all strings,)."""
    for row in range(len(diagonal)):
        own = vector[start + row]
        total = diagonal[row] * own
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            total += values[entry] * vector[columns[entry]]
            out[columns[entry]] += values[entry].conjugate() * own
        out[start + row] += total
