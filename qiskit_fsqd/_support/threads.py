"""Threads for the kernels, kept apart from BLAS's own.

Kernels are serial and release the GIL; a pool spreads them over the cores. That compiles faster
than Numba's parallel mode, and it is safe inside Dask workers and after a fork.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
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
    """Apply ``function`` to each item on up to ``limits.max_threads`` threads, keeping order."""
    work = list(items)
    threads = min(limits.max_threads, len(work))
    with single_blas_thread():
        if threads <= 1:
            return [function(item) for item in work]
        pool = ThreadPoolExecutor(threads)
        try:
            return list(pool.map(function, work))
        finally:
            pool.shutdown(cancel_futures=True)
