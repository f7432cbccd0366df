"""Decorators for kernels that allocate nothing, which compile and run faster."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

from qiskit_fsqd._support.kernels import can_cache


def bare_kernel(function: Callable[..., Any], *, inline: bool = False) -> Any:
    """Compile a kernel that allocates nothing, without Numba's reference counting.

    That would otherwise update a counter, atomically, whenever an array is taken from a tuple.
    """
    compile_with: Any = numba.njit
    return compile_with(
        cache=can_cache() and not inline,
        nogil=True,
        error_model="numpy",
        fastmath={"contract", "reassoc", "nsz"},
        forceinline=inline,
        no_cfunc_wrapper=True,
        no_cpython_wrapper=inline,
        _nrt=False,
    )(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a part of a bare kernel. Python must not call it."""
    return bare_kernel(function, inline=True)
