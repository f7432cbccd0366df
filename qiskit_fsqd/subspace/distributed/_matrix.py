"""The subspace matrix in tiles, which are built, kept and multiplied on the workers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from qiskit_fsqd._support.limits import changed_limits, check_limit, limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd.subspace._blocks import Block, Path, product
from qiskit_fsqd.subspace._cluster import deal, results, slots
from qiskit_fsqd.subspace._eigensolver import Matrix, RitzPairs
from qiskit_fsqd.subspace._matrix import build_blocks, even_shares, row_ranges
from qiskit_fsqd.subspace._vectors import Vectors
from qiskit_fsqd.subspace.distributed._tiles import Tiling
from qiskit_fsqd.subspace.distributed._vectors import ClusterVectors, VectorBlock
from qiskit_fsqd.subspace.distributed._workers import WorkerLostError, Workers, own_room

if TYPE_CHECKING:
    from dask.distributed import Client, Future

_Output = TypeVar("_Output")

_CHUNKS_PER_THREAD = 4
"""More chunks make the shares more even. Each is a task, and on qubits a pass over the strings."""

_MAX_LOSSES = 3
"""How often in a row workers may be lost without any progress. More outlasts a spell of failures,
and takes longer to report a matrix that kills its workers."""


class _Problem(NamedTuple):
    """What a worker needs while it builds."""

    path: Path
    strings: np.ndarray
    tiling: Tiling


class _Chunk(NamedTuple):
    """The rows of a chunk, split among the shares."""

    parts: dict[int, list[Block]]
    diagonal: np.ndarray
    dropped: float
    sizes: dict[int, int]
    """The bytes of each part."""


class ClusterMatrix(Matrix):
    """The matrix H of an operator among strings, or F H Fᵀ.

    If a worker is lost, its tiles are built again on another. The eigensolver then goes on from its
    best vectors at the last restart, which the client keeps.

    Args:
        path: How to compute the elements.
        strings: The strings.
        reserved: The bytes that the vectors will take, on all the workers together.
        client: The cluster.
        functions: F, which is lower triangular with small blocks along its diagonal.
    """

    def __init__(
        self,
        path: Path,
        strings: np.ndarray,
        reserved: float,
        client: Client,
        functions: sparse.csr_array | None = None,
    ) -> None:
        threads = slots(client)
        addresses = list(dict.fromkeys(threads))
        per_block = _CHUNKS_PER_THREAD * -(-len(threads) // len(addresses))
        edges = _edges(len(strings), per_block * len(addresses), functions)

        self._tiling = Tiling(edges, len(addresses))
        self._problem = _Problem(path, strings, self._tiling)
        self._reserved = reserved
        self._functions = functions
        self._workers = Workers(client, addresses[: self._tiling.count])
        self._shares: dict[int, Future] = {}
        self._sizes = np.zeros(self._tiling.count)
        self._num_losses = 0

        self._check_room()
        summaries = self._build(range(self._tiling.count))
        self.dtype = path.dtype
        self.diagonal = np.concatenate([summary.diagonal for summary in summaries])
        self.dropped = max(summary.dropped for summary in summaries)

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        """Return the product with each row of ``vectors``, by way of the client."""
        tiling, submit, functions = self._tiling, self._workers.submit, self._functions
        given = vectors if functions is None else vectors @ functions

        def attempt() -> list[np.ndarray]:
            indices = range(tiling.count)
            blocks = [submit(i, partial(np.array, given[:, tiling.rows(i)])) for i in indices]
            sums = self._product(blocks)
            return self._workers.gather([submit(i, _add, *sums[i]) for i in indices])

        products = tiling.join(self._despite_losses(attempt), np.empty_like(given))
        return products if functions is None else products @ functions.T

    def run(
        self, search: Callable[[Vectors], RitzPairs], start: np.ndarray, capacity: int
    ) -> RitzPairs:
        """Return what ``search`` finds with vectors on the workers. Overwrites ``start``."""

        def save(blocks: list[np.ndarray]) -> np.ndarray:
            self._num_losses = 0
            return self._tiling.join(blocks, start)

        def constructor(block: int) -> Callable[[], VectorBlock]:
            rows = self._tiling.rows(block)
            functions = None if self._functions is None else self._functions[rows][:, rows]
            return partial(VectorBlock, self.diagonal[rows], start[:, rows], capacity, functions)

        def attempt() -> RitzPairs:
            blocks = self._workers.settle(map(constructor, range(self._tiling.count)))
            return search(ClusterVectors(self._workers, blocks, self._product, save))

        return self._despite_losses(attempt)

    def _despite_losses(self, attempt: Callable[[], _Output]) -> _Output:
        while True:
            try:
                return attempt()
            except WorkerLostError:
                self._num_losses += 1

            if self._num_losses > _MAX_LOSSES:
                raise RuntimeError(
                    f"Dask workers were lost {self._num_losses} times in a row while they held a "
                    f"matrix among {len(self.diagonal):,} strings. If their logs say that memory "
                    "ran out, add workers or lower max_dimension."
                )
            if lost := self._workers.replace_lost():
                self._build(lost)

    def _build(self, shares: Iterable[int]) -> list[_Chunk]:
        """Build some shares on their workers. Return the chunks that it took, without entries."""
        tiling, workers, client = self._tiling, self._workers, self._workers.client
        parts: dict[int, list[Future]] = {share: [] for share in shares}
        chunks = [i for i in range(len(tiling.chunks)) if parts.keys() & tiling.shares(i)]
        offers = [(chunk, workers.addresses[chunk % tiling.count]) for chunk in chunks]

        # Any worker may run these tasks, so the scheduler repeats the lost ones by itself.
        built = deal(client, _build_chunk, self._problem, offers)
        summaries = client.map(_summary, built, pure=False)
        for chunk in reversed(chunks):
            rows = built.pop()
            for share in parts.keys() & tiling.shares(chunk):
                parts[share].append(client.submit(_part, rows, share, pure=False))
            del rows  # A worker keeps whatever the client can name.

        with progress_bar("Building the matrix on the cluster", "blocks", len(chunks)) as bar:
            summarized = results(summaries, bar)

        # Dask can spill the parts one by one, but a share must be in memory as a whole.
        for share in parts:
            self._sizes[share] = sum(summary.sizes.get(share, 0) for summary in summarized)
        self._check_room()
        for share in list(parts):
            collect = partial(_collect, workers.threads[share])
            self._shares[share] = workers.submit(share, collect, *parts.pop(share))
        return summarized

    def _check_room(self) -> None:
        """Refuse vectors and tiles, as far as those are built, that would pause a worker."""
        strings, vectors = self._problem.strings, self._reserved / self._tiling.count
        if "max_memory" in changed_limits():  # The default describes the client's machine.
            remedy = "Add workers, lower max_dimension"
            check_limit("max_memory", vectors + strings.nbytes, _describe(strings), remedy)
        self._workers.check_room(_describe(strings), (self._sizes + vectors).tolist())

    def _product(self, blocks: list[Future]) -> list[list[Future]]:
        """Return the partial sums of each block of the product, one from each share on it."""
        submit = self._workers.submit
        sums: list[list[Future]] = [[] for _ in blocks]
        for share, tiles in sorted(self._shares.items()):
            spans, threads = self._tiling.spans(share), self._workers.threads[share]
            touched = [blocks[block] for block in spans]
            products = [
                submit(share, partial(_multiply, thread), tiles, *touched)
                for thread in range(threads)
            ]
            for block, span in spans.items():
                sums[block].append(submit(share, partial(_add, span=span), *products))
        return sums


def _edges(size: int, count: int, functions: sparse.csr_array | None) -> np.ndarray:
    """Return the edges of at most ``count`` even chunks that cut no block of ``functions``."""
    edges = np.linspace(0, size, count + 1).astype(np.int64)
    if functions is not None:
        leftmost = np.minimum.reduceat(functions.indices, functions.indptr[:-1])
        leftmost = np.minimum.accumulate(leftmost[::-1])[::-1]
        allowed = np.append(np.flatnonzero(leftmost == np.arange(size)), size)
        edges = allowed[np.searchsorted(allowed, edges)]
    return np.unique(edges)


def _describe(strings: np.ndarray) -> str:
    return f"A part of a subspace of {len(strings):,} strings"


def _build_chunk(problem: _Problem, chunk: int) -> _Chunk:
    path, strings, tiling = problem
    parts: dict[int, list[Block]] = {share: [] for share in tiling.shares(chunk)}
    diagonals, dropped = [], 0.0
    for rows in row_ranges(path, *tiling.chunks[chunk], 1):
        for block in build_blocks(path, strings, *rows, limits.max_memory / 16):
            diagonals.append(block.diagonal)
            dropped = max(dropped, block.dropped)
            for share, part in tiling.split(chunk, block).items():
                parts[share].append(part)
            own_room().check(_describe(strings))

    sizes = {share: sum(part.nbytes for part in parts[share]) for share in parts}
    return _Chunk(parts, np.concatenate(diagonals), dropped, sizes)


def _summary(chunk: _Chunk) -> _Chunk:
    return chunk._replace(parts={})


def _part(chunk: _Chunk, share: int) -> list[Block]:
    return chunk.parts[share]


def _collect(threads: int, *parts: list[Block]) -> list[list[Block]]:
    return even_shares(chain(*parts), threads)


def _multiply(thread: int, tiles: list[list[Block]], *blocks: np.ndarray) -> np.ndarray:
    return product(tiles[thread], np.concatenate(blocks, axis=1))


def _add(*products: np.ndarray, span: slice = slice(None)) -> np.ndarray:
    total = products[0][:, span].copy()
    for other in products[1:]:
        total += other[:, span]
    return total
