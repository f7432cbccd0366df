"""The subspace matrix spread over the workers of a Dask cluster."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Callable, Iterable
from itertools import chain, cycle
from typing import Any

import numpy as np
from tqdm import tqdm

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.subspace._blocks import Block, Path, product
from qiskit_fsqd.subspace._matrix import build_blocks, row_ranges

_WAIT_SECONDS = 120


def check_client(client: Any) -> Any:
    """Return ``client`` if it is ``None`` or a Dask client."""
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise TypeError(
            f"client must be a dask.distributed.Client, got {client!r}. For a scheduler's "
            "address, pass Client(address)."
        )
    return client


def count_slots(client: Any) -> int:
    """Return how many tasks the cluster can run at once, after waiting for a first worker."""
    client.wait_for_workers(1, timeout=_WAIT_SECONDS)
    return max(1, sum(client.nthreads().values()))


def cluster_map(
    client: Any, function: Callable[[Any, Any], Any], common: Any, items: Iterable[Any], bar: tqdm
) -> list[Any]:
    """Return ``function(common, item)`` for each item, computed on the workers."""
    shared = _share(client, common)
    slots = [worker for worker, threads in client.nthreads().items() for _ in range(threads)]
    futures = [
        client.submit(function, shared, item, workers=worker, allow_other_workers=True, pure=False)
        for item, worker in zip(items, cycle(slots))
    ]

    results = []
    for future in futures:
        results.append(future.result())
        bar.update()
    return results


class ClusterMatrix:
    """Row blocks that are built, kept and multiplied on the workers.

    The strings and the operator enter as tasks rather than as scattered data, so the scheduler can
    rebuild whatever a lost worker held.
    """

    def __init__(self, path: Path, strings: np.ndarray, client: Any) -> None:
        client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        self.dtype, self._client = path.dtype, client
        problem = _share(client, (path, strings))
        slots = [worker for worker, threads in client.nthreads().items() for _ in range(threads)]
        ranges = row_ranges(path, 0, len(strings), 2 * len(slots))
        # Dealt out in turn. Left alone, the scheduler builds everything where the problem lies.
        self._parts = [
            client.submit(_build, problem, *rows, workers=[w], allow_other_workers=True, pure=False)
            for rows, w in zip(ranges, cycle(slots))
        ]
        with progress_bar("Building the matrix on the cluster", "blocks", len(ranges)) as bar:
            summaries = []
            for future in [client.submit(_summary, part, pure=False) for part in self._parts]:
                summaries.append(future.result())
                bar.update()
        self.diagonal = np.concatenate([diagonal for diagonal, _ in summaries])
        self.dropped = max(dropped for _, dropped in summaries)

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        """Return the product with each row of ``vectors``. Each worker returns one partial sum."""
        shared, places = _share(self._client, vectors), self._client.who_has(self._parts)
        shares: dict[Any, list[Any]] = {}
        for part in self._parts:
            shares.setdefault(min(places.get(part.key) or [None]), []).append(part)
        threads = self._client.nthreads()
        futures = [
            self._client.submit(
                _product,
                shared,
                *parts[first :: threads.get(worker, 1)],
                workers=[worker] if worker else None,
                allow_other_workers=bool(worker),
                pure=False,
            )
            for worker, parts in shares.items()
            for first in range(min(len(parts), threads.get(worker, 1)))
        ]
        total = np.zeros_like(vectors)
        while futures:
            total += futures.pop().result()
        return total


def _share(client: Any, value: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_Constant(value), key=f"fsqd-shared-{uuid.uuid4().hex}")


class _Constant:
    """A task that returns a value, which Dask would otherwise search for tasks of its own."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value


def _build(problem: tuple[Path, np.ndarray], start: int, stop: int) -> list[Block]:
    path, strings = problem
    with single_blas_thread():
        return list(build_blocks(path, strings, start, stop, limits.max_memory / 16))


def _summary(blocks: list[Block]) -> tuple[np.ndarray, float]:
    return np.concatenate([b.diagonal for b in blocks]), max(b.dropped for b in blocks)


def _product(vectors: np.ndarray, *parts: list[Block]) -> np.ndarray:
    return product(chain(*parts), vectors).copy()
