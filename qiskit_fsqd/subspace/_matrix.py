"""The subspace matrix in one process, within a memory budget."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, pairwise

import numpy as np

from qiskit_fsqd._support.limits import check_limit, limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._blocks import (
    Block,
    BlockTooLargeError,
    Path,
    Piece,
    Summand,
    threaded_product,
)
from qiskit_fsqd.subspace._eigensolver import Matrix

_BUILD_BYTES = 64  # For each entry of a block, at the peak of its assembly.
_MIN_ENTRIES, _MAX_ENTRIES = 2**16, 2**25
_ROW_COST = 4  # In entries.
_PARALLEL_ROWS, _PARALLEL_BYTES = 512, 2**21
"""A matrix of fewer rows is built, and one of fewer bytes multiplied, faster by one thread."""
_STORED = 0.75
"""The share of the budget that blocks may keep. The rest is for building them."""


class OverBudgetError(Exception):
    """The entries do not all fit."""


def row_ranges(path: Path, start: int, stop: int, parts: int) -> list[tuple[int, int]]:
    """Cut rows into at least ``parts`` even ranges that are small enough for ``path``."""
    count = min(stop - start, max(parts, -(-(stop - start) // path.max_rows)))
    return list(pairwise(np.linspace(start, stop, count + 1).astype(int).tolist()))


def allowance_for(budget: float) -> int:
    """Return how many entries a block may have, to be built in ``budget`` bytes."""
    return int(np.clip(budget / _BUILD_BYTES, _MIN_ENTRIES, _MAX_ENTRIES))


def build_blocks(
    path: Path, strings: np.ndarray, start: int, stop: int, budget: float
) -> Iterator[Block]:
    """Yield the rows in blocks that each take at most ``budget`` bytes to build.

    The budget yields to the size of a single row, which is that of a vector.
    """
    allowance = allowance_for(budget)
    size = stop - start
    while start < stop:
        end = min(stop, start + size)
        try:
            yield path.block(strings, start, end, max(allowance, 8 * len(strings) * (size == 1)))
            start = end
        except BlockTooLargeError:
            if size == 1:
                allowance = 4 * max(allowance, 8 * len(strings))
            size = (size + 1) // 2


def even_shares(blocks: Iterable[Block], count: int) -> list[list[Block]]:
    """Cut blocks into ``count`` runs of rows whose products cost about the same."""
    ordered = sorted(blocks, key=lambda block: block.start)
    total = sum(len(block.values) + _ROW_COST * len(block.diagonal) for block in ordered)
    shares: list[list[Block]] = [[] for _ in range(count)]

    done, bounds = 0, np.linspace(0, total, count + 1)
    for block in ordered:
        costs = done + block.pointers + _ROW_COST * np.arange(len(block.pointers))
        edges = np.searchsorted(costs[:-1], bounds).tolist()
        for share, (first, last) in zip(shares, pairwise(edges), strict=True):
            if first < last:
                share.append(block.rows(first, last))
        done = int(costs[-1])
    return shares


@dataclass(eq=False)
class PieceMatrix(Matrix):
    """A sum of pieces, some of which are kept, while the others are rebuilt for every product."""

    dtype: np.dtype
    diagonal: np.ndarray
    dropped: float = 0.0
    shares: list[list[Piece]] = field(default_factory=list)
    """The pieces kept, for each thread. Fixed shares keep the rounding the same in every run."""
    builders: list[Callable[[], Iterable[Piece]]] = field(default_factory=list)
    adds_diagonal: bool = False
    """Whether the pieces leave the diagonal out."""

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        count = len(self.shares)
        shares = [
            chain(kept, chain.from_iterable(build() for build in self.builders[share::count]))
            for share, kept in enumerate(self.shares)
        ]
        total = threaded_product(shares, vectors)
        if self.adds_diagonal:
            total += self.diagonal * vectors
        return total

    def build(
        self,
        blocks: Callable[[int, int], Iterable[Block]],
        ranges: list[tuple[int, int]],
        take: Callable[[Block], None],
        description: str,
    ) -> None:
        """Build ranges of rows on threads, note their diagonal, and hand each block to ``take``."""
        lock = threading.Lock()

        def build(rows: tuple[int, int]) -> None:
            for block in blocks(*rows):
                self.diagonal[block.start : block.stop] = block.diagonal
                take(block)
                with lock:
                    self.dropped = max(self.dropped, block.dropped)
                    bar.update(len(block.diagonal))

        with progress_bar(description, "rows", len(self.diagonal)) as bar:
            thread_map(build, ranges)


class LocalMatrix(PieceMatrix):
    """The matrix of an operator among sorted strings.

    Its entries are kept if they fit. If not, a sum of windows keeps only which strings each window
    couples. Whatever still does not fit is rebuilt for every product.

    Args:
        path: How to compute the elements.
        strings: The strings.
        reserved: The bytes of ``limits.max_memory`` that the caller needs.
        max_rebuilt: The largest share of the entries that may be rebuilt.

    Raises:
        OverBudgetError: As soon as it is clear that more would be.
    """

    def __init__(
        self, path: Path, strings: np.ndarray, reserved: float, max_rebuilt: float = 1.0
    ) -> None:
        check_limit(
            "max_memory",
            reserved + 2 * strings.nbytes,
            f"A subspace of {len(strings):,} strings",
            "Lower max_dimension",
        )
        super().__init__(path.dtype, np.zeros(len(strings)))
        self.nbytes = self.num_entries = 0
        self._budget = limits.max_memory - reserved

        if not (summands := path.summands(strings, self._budget / 2)):
            self._keep_blocks(path, strings, max_rebuilt)
            return

        with suppress(OverBudgetError):
            self._keep_blocks(path, strings, 0.0)
            return
        self._keep_summands(summands)

    @property
    def capacity(self) -> float:
        """About the most such strings whose entries would fit. Rows lengthen as their root."""
        if self.builders or self.adds_diagonal:
            return 0
        used = self.nbytes / _STORED + limits.max_memory - self._budget
        return len(self.diagonal) * (limits.max_memory / max(used, 1)) ** (2 / 3)

    def _keep_blocks(self, path: Path, strings: np.ndarray, max_rebuilt: float) -> None:
        kept: list[Block] = []
        left_out: list[tuple[int, int]] = []
        num_left_out, lock = 0, threading.Lock()
        built = partial(build_blocks, path, strings, budget=self._budget / (4 * limits.max_threads))

        def take(block: Block) -> None:
            nonlocal num_left_out
            with lock:
                if self.nbytes + block.nbytes <= _STORED * self._budget:
                    self.nbytes += block.nbytes
                    self.num_entries += len(block.values)
                    kept.append(block)
                else:
                    left_out.append((block.start, block.stop))
                    num_left_out += len(block.values)
            if num_left_out > max_rebuilt * (num_left_out + self.num_entries):
                raise OverBudgetError

        # Early rows have the most entries, so each thread takes two ranges to even that out.
        parts = min(2 * limits.max_threads, 1 + len(strings) // _PARALLEL_ROWS)
        ranges = row_ranges(path, 0, len(strings), parts if limits.max_threads > 1 else 1)
        self.build(built, ranges, take, "Building the matrix")

        threads = limits.max_threads if self.nbytes > _PARALLEL_BYTES or left_out else 1
        self.shares = [list(share) for share in even_shares(kept, threads)]
        self.builders = [partial(built, *rows) for rows in sorted(left_out)]

    def _keep_summands(self, summands: list[Summand]) -> None:
        threads, count = limits.max_threads, len(summands)
        self.shares = [[] for _ in range(threads)]
        self.diagonal = np.zeros_like(self.diagonal)
        self.nbytes = self.num_entries = 0
        self.adds_diagonal = True

        def rebuild(index: int) -> list[Piece]:
            return [summands[index]()[0]]

        with progress_bar("Grouping the strings", "windows", count) as bar:
            for first in range(0, count, threads):
                indices = range(first, min(first + threads, count))
                built = thread_map(lambda index: summands[index](), indices)
                for index, (piece, diagonal) in zip(indices, built, strict=True):
                    self.diagonal += diagonal
                    if self.nbytes + piece.nbytes <= 0.85 * self._budget:
                        self.nbytes += piece.nbytes
                        self.shares[index % threads].append(piece)
                    else:
                        self.builders.append(partial(rebuild, index))
                    bar.update()
