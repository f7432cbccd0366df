"""Threads for the kernels, kept apart from BLAS's own.

Kernels are serial and release the GIL; a pool spreads them over the cores. That compiles faster
than Numba's parallel mode, and it is safe inside Dask workers and after a fork.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from qiskit_fsqd._support.limits import limits

_Item = TypeVar("_Item")
_Output = TypeVar("_Output")

_lock = threading.Lock()
_holders: list[Any] = []
_controller = cache(ThreadpoolController)


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, which is faster on small matrices. Nests across threads."""
    with _lock:
        _holders.append(None if _holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (first := _holders.pop()) is not None:
                first.restore_original_limits()


def thread_map(function: Callable[[_Item], _Output], items: Iterable[_Item]) -> list[_Output]:
    """Apply ``function`` to each item on up to ``limits.max_threads`` threads, keeping order.

    The calling thread takes items too, so short work never waits for another thread to wake, and
    calls may nest.
    """
    waiting = deque(enumerate(items))
    outputs: dict[int, _Output] = {}

    def work() -> None:
        try:
            while (entry := _take(waiting)) is not None:
                outputs[entry[0]] = function(entry[1])
        finally:
            waiting.clear()  # After an error, the other threads stop too.

    with single_blas_thread():
        extra = min(limits.max_threads, len(waiting)) - 1
        futures = [_pool(os.getpid(), limits.max_threads - 1).submit(work) for _ in range(extra)]
        try:
            work()
        finally:
            started = [future for future in futures if not future.cancel()]
            wait(started)
        for future in started:
            future.result()
    return [outputs[index] for index in range(len(outputs))]


def _take(waiting: deque[_Item]) -> _Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


@lru_cache(maxsize=1)
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """Return threads that outlive a call. A forked process gets its own."""
    return ThreadPoolExecutor(size, thread_name_prefix="fsqd")
