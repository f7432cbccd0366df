"""Work that comes in parts, on the workers of a Dask cluster.

Data enters as tasks rather than by scattering, so the scheduler can rebuild whatever a lost worker
held.
"""

from __future__ import annotations

import ctypes
import math
import os
import threading
import time
import uuid
import warnings
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import TYPE_CHECKING, Generic, TypeVar, cast

from tqdm import tqdm

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import LimitError, changed_limits, limits
from qiskit_fsqd._support.threads import single_blas_thread

if TYPE_CHECKING:
    from dask.distributed import Client, Future

_Common = TypeVar("_Common")
_Item = TypeVar("_Item")
_Output = TypeVar("_Output")

_QUIET_SECONDS = 120
"""A longer wait for the first worker gives a warning. Less reports a cluster without workers
sooner, and also one whose workers are only queueing."""

PATIENCE_SECONDS = 0.5
"""How often a wait asks after the workers. Less notices a loss or a pause sooner, for more messages
to the scheduler."""

_STALLED_SECONDS = 15
"""A worker is given up when it has been paused this long, with no task running and no memory freed.
Less reports it sooner, and also one whose disk is slow to take what it spills."""

_WORKER_SHARE = 0.5
"""Of a worker's ``memory_limit``, its default ``max_memory``, as in a process of its own."""

_TASK_MMAP_BYTES, _TASK_TRIM_BYTES = 2**25, 2**28
"""The largest array that glibc reuses during a task, and the freed memory that it keeps. More saves
page faults, and Dask counts what is kept against the worker. glibc allows no more of the first."""

# The options of glibc's mallopt, and its default for the second.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_DEFAULT_MMAP_BYTES = 2**17

_heap_lock = threading.Lock()
_heap_users: list[None] = []

_limits_lock = threading.Lock()
_limits_users: list[None] = []
_own_limits: dict[str, float] = {}


class ClientHandle:
    """A solution's way back to the cluster that made it. It keeps no client alive or in a copy."""

    def __init__(self, client: Client | None = None) -> None:
        self._reference = None if client is None else weakref.ref(client)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()

    def get(self) -> Client | None:
        """Return the client, if there was one and it still runs."""
        client = None if self._reference is None else self._reference()
        return client if getattr(client, "status", None) == "running" else None


class PauseWatch:
    """Ends a wait for workers that Dask has paused for their memory, and would never resume."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._paused: dict[str, tuple[float, float]] = {}  # Since when, and with how many bytes.

    def check(self, needed: Collection[str] = ()) -> None:
        """Raise if a stalled worker is ``needed`` or has a task of ours, or if all are stalled."""
        now, workers = time.monotonic(), self._client.scheduler_info(n_workers=-1)["workers"]
        earlier, self._paused = self._paused, {}
        for address, worker in workers.items():
            metrics = worker["metrics"]
            if worker["status"] == "paused" and not metrics["task_counts"].get("executing"):
                since, memory = earlier.get(address, (now, math.inf))
                is_freeing = metrics["memory"] < 0.99 * memory
                self._paused[address] = (now, metrics["memory"]) if is_freeing else (since, memory)

        stalled = [a for a, (since, _) in self._paused.items() if now - since > _STALLED_SECONDS]
        for address in stalled:
            tasks = self._client.processing([address]).get(address, ())
            has_ours = any(key in self._client.futures for key in tasks)
            if address in needed or has_ours or len(stalled) == len(workers):
                held = f"The work, which Dask has paused for {_STALLED_SECONDS} s,"
                raise over_worker_limit(
                    held, self._paused[address][1], workers[address]["memory_limit"]
                )


def over_worker_limit(what: str, needed: float, memory_limit: float) -> LimitError:
    """Return the refusal of work that would take a worker to where Dask pauses it."""
    return LimitError(
        f"{what} needs about {needed / 1e9:.3g} GB on a worker, which is too near its memory_limit "
        f"of {memory_limit / 1e9:.3g} GB. Add workers, raise their memory_limit, or lower "
        "max_dimension or num_states."
    )


def check_client(client: object) -> Client | None:
    """Return ``client`` if it is ``None`` or a Dask client."""
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise TypeError(
            f"client must be a dask.distributed.Client, got {client!r}. For a scheduler's "
            "address, pass Client(address)."
        )
    return cast("Client | None", client)


def count_slots(client: Client) -> int:
    """Return how many tasks the cluster can run at once, after waiting for a first worker."""
    return len(slots(client))


def cluster_map(
    client: Client,
    function: Callable[[_Common, _Item], _Output],
    common: _Common,
    items: Iterable[_Item],
    bar: tqdm,
) -> list[_Output]:
    """Return ``function(common, item)`` for each item, computed on the workers."""
    return results(deal(client, function, common, zip(items, cycle(slots(client)))), bar)


def slots(client: Client) -> list[str]:
    """Return each worker's address, once for each of its threads, as soon as there is a worker."""
    while not (workers := client.nthreads()):
        _wait_for_worker(client)
    return [worker for worker, threads in workers.items() for _ in range(threads)]


def _wait_for_worker(client: Client) -> None:
    """Run an empty task, because an adaptive cluster starts workers only when it has tasks."""
    task = client.submit(int, pure=False)
    try:
        task.result(timeout=_QUIET_SECONDS)
    except TimeoutError:
        warn(
            f"The Dask cluster has had no worker for {_QUIET_SECONDS} s, and the run waits for "
            "one. If none is queueing, start one, or interrupt the run and leave out the client."
        )
        task.result()


def deal(
    client: Client,
    function: Callable[[_Common, _Item], object],
    common: _Common,
    items: Iterable[tuple[_Item, str]],
) -> list[Future]:
    """Offer each item to a worker. Left alone, the scheduler runs all where ``common`` lies."""
    shared = _share(client, common)
    settings = changed_limits()
    options = {"allow_other_workers": True, "pure": False}
    return [
        client.submit(_run, function, shared, item, settings, workers=[worker], **options)
        for item, worker in items
    ]


def results(futures: list[Future], bar: tqdm) -> list:
    """Return the results in order, and count them on ``bar``."""
    outputs = []
    for future in futures:
        wait_for(future, PauseWatch(future.client).check)
        outputs.append(future.result())
        bar.update()
    return outputs


def wait_for(future: Future, check: Callable[[], None]) -> None:
    """Wait until a task has ended, and meanwhile call ``check``, which may raise."""
    while not future.done():
        try:
            future.exception(PATIENCE_SECONDS)
        except TimeoutError:
            check()


def _share(client: Client, value: object) -> Future:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_Constant(value), key=f"fsqd-shared-{uuid.uuid4().hex}")


class _Constant(Generic[_Common]):
    """A task that returns a value, which Dask would otherwise search for tasks of its own."""

    def __init__(self, value: _Common) -> None:
        self._value = value

    def __call__(self) -> _Common:
        return self._value


def _run(
    function: Callable[[_Common, _Item], _Output],
    common: _Common,
    item: _Item,
    settings: dict[str, float],
) -> _Output:
    from dask.distributed import get_worker

    share = _WORKER_SHARE * (get_worker().memory_manager.memory_limit or math.inf)
    settings = {"max_memory": min(share, limits.max_memory)} | settings
    with single_blas_thread(), _reusing_memory(), _clients_limits(settings):
        return function(common, item)


@contextmanager
def _clients_limits(settings: dict[str, float]) -> Iterator[None]:
    """Put the limits that the client has set in place of the worker's own, while tasks run.

    The threads can only go down, because Dask already runs a task on each of the worker's cores.
    """
    with _limits_lock:
        _limits_users.append(None)
        for name, given in settings.items():
            current = getattr(limits, name)
            wanted = min(given, current) if name == "max_threads" else given
            if wanted != current:
                _own_limits.setdefault(name, current)
                setattr(limits, name, wanted)
    try:
        yield
    finally:
        with _limits_lock:
            _limits_users.pop()
            while _own_limits and not _limits_users:
                setattr(limits, *_own_limits.popitem())


@contextmanager
def _reusing_memory() -> Iterator[None]:
    """Let glibc reuse freed arrays for the length of a task, as it does outside Dask.

    Dask starts workers with ``MALLOC_TRIM_THRESHOLD_``. Every temporary array is then mapped and
    zeroed afresh, which doubles the time of a build.
    """
    given = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    library = ctypes.CDLL(None) if given.isdigit() and os.name == "posix" else None
    if library is None or not hasattr(library, "gnu_get_libc_version"):
        yield
        return

    with _heap_lock:
        _heap_users.append(None)
        library.mallopt(_MMAP_THRESHOLD, _TASK_MMAP_BYTES)
        library.mallopt(_TRIM_THRESHOLD, _TASK_TRIM_BYTES)
    try:
        yield
    finally:
        with _heap_lock:
            _heap_users.pop()
            if not _heap_users:
                mapped = os.environ.get("MALLOC_MMAP_THRESHOLD_", "")
                library.mallopt(
                    _MMAP_THRESHOLD, int(mapped) if mapped.isdigit() else _DEFAULT_MMAP_BYTES
                )
                library.mallopt(_TRIM_THRESHOLD, int(given))
