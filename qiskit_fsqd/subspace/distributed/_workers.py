"""Tasks that are bound to a worker, and noticing when that worker is gone."""

from __future__ import annotations

import asyncio
import concurrent.futures
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from qiskit_fsqd.subspace._cluster import slots

if TYPE_CHECKING:
    from dask.distributed import Client, Future

_PATIENCE_SECONDS = 0.5
"""How often a wait asks whether the workers are still there. Less notices a loss sooner, for more
messages to the scheduler."""


class WorkerLostError(Exception):
    """Something that a worker held is gone."""


class Workers:
    """The worker of each block.

    Their tasks may run nowhere else, since the scheduler would move blocks after idle threads.
    """

    def __init__(self, client: Client, addresses: list[str]) -> None:
        self.client, self.addresses = client, addresses
        threads = client.nthreads()
        self.threads = [threads.get(address, 1) for address in addresses]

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
            while not future.done():
                try:
                    future.exception(_PATIENCE_SECONDS)
                except TimeoutError:
                    self._check_presence()

        if failed := [future for future in futures if future.status == "error"]:
            self._check_presence()
            failed[0].result()
        return futures

    def gather(self, futures: list[Future]) -> list:
        """Return the results, or raise :class:`WorkerLostError` where Dask would wait for ever."""
        loop: Any = self.client.loop
        fetching = asyncio.run_coroutine_threadsafe(
            self.client.gather(futures, asynchronous=True), loop.asyncio_loop
        )
        try:
            while not concurrent.futures.wait([fetching], _PATIENCE_SECONDS).done:
                self._check_presence()
            return fetching.result()
        finally:
            fetching.cancel()

    def replace_lost(self) -> list[int]:
        """Give each block whose worker is gone to one that has fewest, and return those blocks."""
        present = slots(self.client)
        lost = [block for block, address in enumerate(self.addresses) if address not in present]
        for block in lost:
            self.addresses[block] = min(present, key=self.addresses.count)
            self.threads[block] = present.count(self.addresses[block])
        return lost

    def _check_presence(self) -> None:
        if not set(self.addresses) <= set(self.client.nthreads()):
            raise WorkerLostError


def resident(key: str) -> Any:
    """Return, within a task, the object that :meth:`Workers.settle` made on this worker."""
    from dask.distributed import get_worker

    if (found := get_worker().state.actors.get(key)) is None:
        raise WorkerLostError
    return found
