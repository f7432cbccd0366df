"""The subspace matrix in one process, within a memory budget."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from qiskit_fsqd._support.limits import check_limit, limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.subspace._blocks import Block, BlockTooLargeError, Path

_BUILD_BYTES = 64  # For each entry of a block, at the peak of its assembly.
_MAX_ENTRIES = 2**23
_PARALLEL_ROWS = 512
_PARALLEL_BYTES = 2**22


def row_ranges(path: Path, start: int, stop: int, parts: int) -> list[tuple[int, int]]:
    """Cut rows into at least ``parts`` even ranges that are small enough for ``path``."""
    count = min(stop - start, max(parts, -(-(stop - start) // path.max_rows)))
    return list(pairwise(np.linspace(start, stop, count + 1).astype(int).tolist()))


def build_blocks(
    path: Path, strings: np.ndarray, start: int, stop: int, budget: float
) -> Iterator[Block]:
    """Yield the rows in blocks that each take at most ``budget`` bytes to build.

    The budget yields to the size of a single row, which is that of a vector.
    """
    allowance = int(min(_MAX_ENTRIES, budget / _BUILD_BYTES))
    size = stop - start
    while start < stop:
        end = min(stop, start + size)
        try:
            yield path.block(
                strings, start, end, max(allowance, 2**16, 8 * len(strings) * (size == 1))
            )
            start = end
        except BlockTooLargeError:
            if size == 1:
                allowance = 4 * max(allowance, 8 * len(strings))
            size = (size + 1) // 2


class LocalMatrix:
    """The matrix of an operator among sorted strings.

    Blocks are kept while they fit the budget. The rest are rebuilt for every product, which is
    slow but needs no memory.
    """

    def __init__(self, path: Path, strings: np.ndarray, reserved: float) -> None:
        check_limit(
            "max_memory",
            reserved + 2 * strings.nbytes,
            f"A subspace of {len(strings):,} strings",
            "Lower max_dimension",
        )
        self.dtype = path.dtype
        self.diagonal = np.empty(len(strings))
        self.dropped, self.nbytes = 0.0, 0
        self._path, self._strings = path, strings
        self._kept: list[Block] = []
        self._rebuilt: list[tuple[int, int]] = []
        budget = limits.max_memory - reserved
        self._build_budget = budget / (4 * limits.max_threads)
        lock = threading.Lock()

        def build(rows: tuple[int, int]) -> None:
            for block in build_blocks(path, strings, *rows, self._build_budget):
                stop = block.start + len(block.diagonal)
                self.diagonal[block.start : stop] = block.diagonal
                with lock:
                    self.dropped = max(self.dropped, block.dropped)
                    if self.nbytes + block.nbytes <= 0.75 * budget:
                        self.nbytes += block.nbytes
                        self._kept.append(block)
                    else:
                        self._rebuilt.append((block.start, stop))
                    bar.update(len(block.diagonal))

        parts = min(limits.max_threads, 1 + len(strings) // _PARALLEL_ROWS)
        with progress_bar("Building the matrix", "rows", len(strings)) as bar:
            thread_map(build, row_ranges(path, 0, len(strings), parts))

        # Fixed shares of about equal size keep the sum's rounding the same from run to run.
        threads = limits.max_threads if self.nbytes > _PARALLEL_BYTES or self._rebuilt else 1
        self._shares: list[list[Block]] = [[] for _ in range(threads)]
        for block in sorted(self._kept, key=lambda block: (-block.nbytes, block.start)):
            min(self._shares, key=lambda share: sum(b.nbytes for b in share)).append(block)
        self._rebuilt.sort()

    @property
    def is_matrix_free(self) -> bool:
        """Whether some rows are rebuilt for every product."""
        return bool(self._rebuilt)

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        """Return the product with each row of ``vectors``."""

        def share_product(share: int) -> np.ndarray:
            out = np.zeros_like(vectors)
            for block in self._shares[share]:
                block.add_product(vectors, out)
            for rows in self._rebuilt[share :: len(self._shares)]:
                for block in build_blocks(self._path, self._strings, *rows, self._build_budget):
                    block.add_product(vectors, out)
            return out

        total, *others = thread_map(share_product, range(len(self._shares)))
        for other in others:
            total += other
        return total
