"""Tasks that are bound to a worker, and noticing when that worker is gone."""

from __future__ import annotations

import asyncio
import concurrent.futures
import logging
import warnings
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import psutil

from qiskit_fsqd._support.resources import usable_memory
from qiskit_fsqd.subspace._cluster import (
    PATIENCE_SECONDS,
    PauseWatch,
    over_worker_limit,
    slots,
    wait_for,
)

if TYPE_CHECKING:
    from dask.distributed import Client, Future


class WorkerLostError(Exception):
    """Something that a worker held is gone."""


class Room(NamedTuple):
    """A worker's memory, in bytes."""

    limit: float
    """Its ``memory_limit``."""
    ceiling: float
    """Where Dask pauses it."""
    overhead: float
    """What it holds besides the results of tasks: libraries, and a running task's arrays."""

    def check(self, what: str, needed: float = 0) -> None:
        """Refuse ``what`` unless that many more bytes fit."""
        if self.overhead + needed > self.ceiling:
            raise over_worker_limit(what, self.overhead + needed, self.limit)


class Workers:
    """The worker of each block.

    Their tasks may run nowhere else, since the scheduler would move blocks after idle threads.
    """

    def __init__(self, client: Client, addresses: list[str]) -> None:
        self.client, self.addresses = client, addresses
        threads = client.nthreads()
        self.threads = [threads.get(address, 1) for address in addresses]
        self._pauses = PauseWatch(client)
        self._log_filters = [
            self.submit(block, _ShortLossReports) for block in range(len(addresses))
        ]

    def submit(
        self, block: int, function: Callable[..., object], *inputs: Future, actor: bool = False
    ) -> Future:
        """Run a function on a block's worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(
                function, *inputs, workers=[self.addresses[block]], pure=False, actor=actor
            )

    def settle(self, constructors: Iterable[Callable[[], object]]) -> list[Future]:
        """Make an object for each block, which is :func:`resident` while its future is kept.

        Tasks may change it, because Dask never copies, spills or rebuilds an actor. They stand in
        for an actor's own calls, which would need a direct connection from the client.
        """
        self._check_presence()
        futures = [self.submit(block, make, actor=True) for block, make in enumerate(constructors)]
        for future in futures:
            wait_for(future, self._check_health)

        self._raise_failure(futures)
        return futures

    def gather(self, futures: list[Future]) -> list:
        """Return the results, or raise :class:`WorkerLostError` where Dask would wait for ever."""
        # A gather that may raise leaves tasks behind when it is cancelled, and asyncio prints each.
        loop: Any = self.client.loop
        fetching = asyncio.run_coroutine_threadsafe(
            self.client.gather(futures, errors="skip", asynchronous=True), loop.asyncio_loop
        )
        try:
            while not concurrent.futures.wait([fetching], PATIENCE_SECONDS).done:
                self._check_health()
            outputs = fetching.result()
        finally:
            fetching.cancel()

        self._raise_failure(futures)
        if len(outputs) < len(futures):
            raise WorkerLostError
        return outputs

    def check_room(self, what: str, needs: Sequence[float]) -> None:
        """Refuse ``what`` unless each block's bytes fit on its worker. Losses are met later."""
        totals: defaultdict[str, float] = defaultdict(float)
        for address, needed in zip(self.addresses, needs, strict=True):
            totals[address] += needed

        with suppress(WorkerLostError):
            rooms = self.gather([self.submit(self.addresses.index(a), own_room) for a in totals])
            for room, needed in zip(rooms, totals.values(), strict=True):
                room.check(what, needed)

    def replace_lost(self) -> list[int]:
        """Give each block whose worker is gone to one that has fewest, and return those blocks."""
        present = slots(self.client)
        lost = [block for block, address in enumerate(self.addresses) if address not in present]
        for block in lost:
            self.addresses[block] = min(present, key=self.addresses.count)
            self.threads[block] = present.count(self.addresses[block])
            self._log_filters[block] = self.submit(block, _ShortLossReports)
        return lost

    def _raise_failure(self, futures: list[Future]) -> None:
        if failed := [future for future in futures if future.status in ("error", "cancelled")]:
            self._check_presence()
            failed[0].result()

    def _check_health(self) -> None:
        self._check_presence()
        self._pauses.check(self.addresses)

    def _check_presence(self) -> None:
        if not set(self.addresses) <= set(self.client.nthreads()):
            raise WorkerLostError


class _ShortLossReports:
    """While a worker keeps this, it logs a lost peer in one line, since the solve will go on."""

    def __init__(self) -> None:
        def shorten(record: logging.LogRecord) -> bool:
            if record.exc_info and isinstance(record.exc_info[1], OSError):
                record.exc_info = None
            return WorkerLostError.__name__ not in record.getMessage()

        log = logging.getLogger("distributed.worker")
        log.addFilter(shorten)
        weakref.finalize(self, log.removeFilter, shorten)


def own_room() -> Room:
    """Return, within a task, the memory of its worker."""
    from dask.distributed import get_worker

    worker = get_worker()
    limit = worker.memory_manager.memory_limit or usable_memory()
    in_memory = getattr(worker.data, "fast", None)  # There is none if the worker never spills.
    managed = getattr(in_memory, "total_weight", worker.state.nbytes)
    overhead = max(psutil.Process().memory_info().rss - managed, 0)
    return Room(limit, limit * (worker.memory_manager.memory_pause_fraction or 1), overhead)


def resident(key: str) -> Any:
    """Return, within a task, the object that :meth:`Workers.settle` made on this worker."""
    from dask.distributed import get_worker

    if (found := get_worker().state.actors.get(key)) is None:
        raise WorkerLostError
    return found
