"""The decorator for compiled kernels."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import event

from qiskit_fsqd._support.progress import announce_once

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}


@cache
def can_cache() -> bool:
    """Say whether Numba finds a writable folder: beside the package, or in the user's cache."""
    try:
        numba.njit(cache=True)(_probe)
    except RuntimeError:
        return False
    return True


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function`` on first use and cache it on disk, if any cache folder is writable."""
    compile_with: Any = numba.njit
    return compile_with(cache=can_cache(), **_OPTIONS)(function)


class _Announcer(event.Listener):
    """Tells users why a first run pauses. Loading a cached kernel is no such event."""

    def on_start(self, started: event.Event) -> None:
        """Announce the first compilation of one of this package's kernels."""
        if started.data["dispatcher"].py_func.__module__.startswith("qiskit_fsqd."):
            cached = "later runs reuse them" if can_cache() else "no cache folder is writable"
            announce_once(f"qiskit-fsqd: compiling kernels, which takes some seconds; {cached}.")

    def on_end(self, ended: event.Event) -> None:
        """Do nothing."""


event.register("numba:compile", _Announcer())


def _probe() -> None:
    """Stand in for any kernel. It is never compiled."""
