"""The decorator for compiled kernels, and processor instructions that only they can call."""

from __future__ import annotations

import _signal  # `signal` adds enums, at thrice the cost.
import gc
import threading
from collections.abc import Callable
from functools import cache, partial, update_wrapper
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import event

from qiskit_fsqd._support.logs import logger
from qiskit_fsqd._support.progress import announce_once

try:
    from qiskit_fsqd._support.numba_internals import enable_cache, private_options

    _HAS_INTERNALS = True
except Exception:  # A new Numba may differ in any way. It then slows us, and does not break us.
    logger.info("Kernels are compiled plainly, since Numba's internals differ.", exc_info=True)
    _HAS_INTERNALS = False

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

    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nsz"},
        "forceinline": inline,
    }
    if _HAS_INTERNALS:
        options |= private_options(allocates=allocates, inline=inline)
    compiled = numba.njit(**options)(function)
    if inline or numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return compiled

    if _HAS_INTERNALS and can_cache():
        enable_cache(compiled)
    return update_wrapper(_Kernel(compiled), function)


@cache
def can_cache() -> bool:
    """Say whether Numba finds a writable folder: beside the package, or in the user's cache."""
    try:
        numba.njit(cache=True)(can_cache.__wrapped__)
    except RuntimeError:
        return False
    return True


class _Kernel:
    """A compiled function that holds Ctrl-C back until it returns.

    Numba runs Python code from C while it compiles, unpacks arguments and wraps results. An
    interrupt raised there is lost, becomes another error or crashes the interpreter.
    """

    def __init__(self, compiled: Any) -> None:
        self.compiled = compiled

    def __reduce__(self) -> str:
        return str(self.compiled.__qualname__)  # By name, as a function is.

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or not callable(handler := _signal.getsignal(_signal.SIGINT)):
            return self.compiled(*args, **kwargs)

        held: list[Any] = []
        _signal.signal(_signal.SIGINT, lambda *interrupt: held.append(interrupt))
        try:
            return self.compiled(*args, **kwargs)
        finally:
            _signal.signal(_signal.SIGINT, handler)
            if held:
                handler(*held[0])


@extending.typeof_impl.register(_Kernel)
def _typeof_kernel(value: _Kernel, context: Any) -> Any:
    """Let one kernel call another."""
    return extending.typeof_impl(value.compiled, context)


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """Return the place of the lowest set bit of a ``uint64``, or 64."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.Constant(ir.IntType(1), 0))

    return types.int64(types.uint64), generate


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


class _CompileListener(event.Listener):
    """Tells users why a first run pauses, and holds the garbage collector meanwhile.

    Numba makes so many objects that collections would take a tenth of its time. It compiles under
    a lock, so these events nest. Loading a cached kernel is no such event.
    """

    def __init__(self) -> None:
        self._has_paused: list[bool] = []

    def on_start(self, started: event.Event) -> None:
        """Act if the function is one of this package's."""
        is_ours = str(started.data["dispatcher"].__module__).startswith("qiskit_fsqd.")
        self._has_paused.append(is_ours and gc.isenabled())
        if is_ours:
            announce_once(f"qiskit-fsqd: compiling kernels, which takes some seconds; {_reuse()}.")
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        """Let the collector run again."""
        if self._has_paused and self._has_paused.pop():
            gc.enable()


def _reuse() -> str:
    if not _HAS_INTERNALS:
        return f"they cannot be cached under Numba {numba.__version__}"
    return "later runs reuse them" if can_cache() else "no cache folder is writable"


event.register("numba:compile", _CompileListener())
