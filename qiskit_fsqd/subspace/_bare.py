"""Kernels that allocate nothing, which compile and run faster."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types

from qiskit_fsqd._support.kernels import can_cache

intrinsic: Callable[..., Any] = extending.intrinsic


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
