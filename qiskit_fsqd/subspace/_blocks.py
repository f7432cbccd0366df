"""Row blocks of a Hermitian matrix, of which only the upper triangle is kept."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._triangle import accumulate_complex, accumulate_real


class BlockTooLargeError(Exception):
    """Building these rows would pass the allowance; build fewer at a time."""


class Piece(Protocol):
    """A Hermitian part of a matrix."""

    @property
    def nbytes(self) -> int:
        """The memory held."""

    def accumulate(self, pairs: np.ndarray) -> None:
        """Add the product with ``pairs[:, 0]`` to ``pairs[:, 1]``."""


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
    def stop(self) -> int:
        return self.start + len(self.diagonal)

    @property
    def nbytes(self) -> int:
        arrays = self.diagonal, self.pointers, self.columns, self.values
        return sum(array.nbytes for array in arrays)

    def rows(self, first: int, last: int) -> Block:
        """Return a view of some rows, counted from the block's first."""
        return self._replace(
            start=self.start + first,
            diagonal=self.diagonal[first:last],
            pointers=self.pointers[first : last + 1],
        )

    def accumulate(self, pairs: np.ndarray) -> None:
        """Add the product with ``pairs[:, 0]`` to ``pairs[:, 1]``, the mirror image included."""
        accumulate = accumulate_complex if pairs.dtype.kind == "c" else accumulate_real
        accumulate(
            self.start, self.diagonal, self.pointers, self.columns, self.values, pairs.reshape(-1)
        )


class Entries(NamedTuple):
    """Matrix entries in any order. Rows are counted from a block's first."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


Summand = Callable[[], tuple[Piece, np.ndarray]]
"""Builds one term of a matrix without its diagonal, and that diagonal."""


class Path(ABC):
    """A way to compute matrix elements between sorted strings."""

    dtype: np.dtype = np.dtype(float)
    max_rows: int = 2**16
    """The most rows worth building at once."""

    @abstractmethod
    def block(self, strings: np.ndarray, start: int, stop: int, allowance: int) -> Block:
        """Return rows ``start`` to ``stop``.

        Raises:
            BlockTooLargeError: If they have more than ``allowance`` entries.
        """

    def summands(self, strings: np.ndarray, budget: float) -> list[Summand]:
        """Return terms that add up to the matrix and take far less memory than its entries.

        There are none if it has no such form, or if building one takes more than ``budget`` bytes.
        """
        return []


def product(pieces: Iterable[Piece], vectors: np.ndarray) -> np.ndarray:
    """Return the product of a sum of pieces with each row of ``vectors``.

    Each amplitude lies beside its sum, so that an entry touches one line of the cache, not two.
    """
    work = np.zeros((*vectors.shape, 2), dtype=vectors.dtype)
    work[..., 0] = vectors
    for piece in pieces:
        for pairs in work:
            piece.accumulate(pairs)
    return work[..., 1]


def threaded_product(shares: Sequence[Iterable[Piece]], vectors: np.ndarray) -> np.ndarray:
    """Return the :func:`product` with the pieces of all shares, each share on one thread."""
    if len(shares) == 1:
        return product(shares[0], vectors).copy()

    first, *others = thread_map(partial(product, vectors=vectors), shares)
    total = first + others.pop()
    for other in others:
        total += other
    return total


def assemble(start: int, diagonal: np.ndarray, parts: list[Entries], dropped: float = 0.0) -> Block:
    """Return a block, summing repeated entries in linear time. Empties ``parts``."""
    counts = np.zeros(len(diagonal) + 1, dtype=np.int64)
    for part in parts:
        counts[1:] += np.bincount(part.rows, minlength=len(diagonal))
    pointers = np.cumsum(counts)

    columns = np.empty(pointers[-1], dtype=np.uint32)
    values = np.empty(pointers[-1], dtype=parts[0].values.dtype)
    cursors = pointers.copy()
    while parts:
        _deal(*parts.pop(), cursors, columns, values)

    places = np.zeros(int(columns.max(initial=0)) + 1, dtype=np.uint32)
    _sum_repeats(pointers, columns, values, places)
    if (count := pointers[-1]) < len(columns):
        columns, values = columns[:count].copy(), values[:count].copy()
    return Block(start, diagonal, pointers, columns, values, dropped)


@kernel(allocates=False)
def _deal(
    rows: np.ndarray,
    given_columns: np.ndarray,
    given_values: np.ndarray,
    cursors: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Write each entry at its row's cursor."""
    for entry in range(len(rows)):
        row = np.uint64(rows[entry])
        place = np.uint64(cursors[row])
        columns[place] = given_columns[entry]
        values[place] = given_values[entry]
        cursors[row] += 1


@kernel(allocates=False)
def _sum_repeats(
    pointers: np.ndarray, columns: np.ndarray, values: np.ndarray, places: np.ndarray
) -> None:
    """Sum the entries of a row that share a column, in place. ``places`` starts as zeros."""
    count = entry = 0
    for row in range(1, len(pointers)):
        first = count
        while entry < pointers[row]:
            column = columns[entry]
            if places[column] > first:
                values[places[column] - 1] += values[entry]
            else:
                columns[count] = column
                values[count] = values[entry]
                count += 1
                places[column] = count
            entry += 1
        pointers[row] = count
