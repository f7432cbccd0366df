"""The decorator for compiled kernels."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numba

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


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


def _probe() -> None:
    """Stand in for any kernel. It is never compiled."""
