"""The decorator for compiled kernels."""

from __future__ import annotations

import _signal  # `signal` adds enums, at thrice the cost.
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import event
from numba.core.registry import CPUDispatcher

from qiskit_fsqd._support.kernel_cache import KernelCache, can_cache
from qiskit_fsqd._support.progress import announce_once

intrinsic: Callable[..., Any] = extending.intrinsic


def kernel(
    function: Callable[..., Any] | None = None, *, allocates: bool = True, inline: bool = False
) -> Any:
    """Compile a function on first use, and cache it on disk if any cache folder is writable.

    Args:
        function: The function, if the decorator is given no options.
        allocates: Whether it makes arrays. If not, it compiles and runs faster, since Numba then
            counts no references, which it does atomically whenever an array is taken from a tuple.
        inline: Whether it is only a part of other kernels. It then makes no arrays, and Python
            must not call it.
    """
    if function is None:
        return partial(kernel, allocates=allocates, inline=inline)

    compile_with: Any = numba.njit
    compiled = compile_with(
        nogil=True,
        error_model="numpy",
        fastmath={"contract", "reassoc", "nsz"},
        forceinline=inline,
        no_cfunc_wrapper=True,
        no_cpython_wrapper=inline,
        _nrt=allocates and not inline,
    )(function)
    if inline or numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return compiled

    compiled.__class__ = _Kernel
    if can_cache():
        compiled._cache = KernelCache(function)  # noqa: SLF001
    return compiled


class _Kernel(CPUDispatcher):
    """A compiled function that holds Ctrl-C back until it returns.

    Numba runs Python code from C while it compiles, unpacks arguments and wraps results. An
    interrupt raised there is lost, becomes another error or crashes the interpreter.
    """

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or not callable(handler := _signal.getsignal(_signal.SIGINT)):
            return super().__call__(*args, **kwargs)

        held: list[Any] = []
        _signal.signal(_signal.SIGINT, lambda *interrupt: held.append(interrupt))
        try:
            return super().__call__(*args, **kwargs)
        finally:
            _signal.signal(_signal.SIGINT, handler)
            if held:
                handler(*held[0])


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start loading the element at a flat ``offset`` of a contiguous array into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [values[1]]), pointer)
        function_type = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], function_type)
        builder.call(function, [address, flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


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
