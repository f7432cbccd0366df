"""Processor instructions that only kernels can call."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from qiskit_fsqd._support.kernels import intrinsic

ONE = np.uint64(1)
RUN = 8
"""How many elements :func:`copy_run` copies."""


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    """Return the number of set bits of a ``uint64``."""
    return types.int64(types.uint64), lambda _, builder, __, values: builder.ctpop(values[0])


@intrinsic
def float_bits(_: Any, number: Any) -> Any:
    """Return the bits of a ``float64`` as an integer."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.IntType(64))

    return types.int64(types.float64), generate


@intrinsic
def with_sign(_: Any, number: Any, swaps: Any) -> Any:
    """Return (−1)^swaps times a ``float64``."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        word = ir.IntType(64)
        flipped = builder.xor(builder.bitcast(values[0], word), builder.shl(values[1], word(63)))
        return builder.bitcast(flipped, ir.DoubleType())

    return types.float64(types.float64, types.int64), generate


@intrinsic
def copy_run(_: Any, source: Any, start: Any, target: Any, place: Any, flips: Any) -> Any:
    """Set ``target[place:][:RUN] = source[start:][:RUN] ^ flips``, as one vector of integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(source.dtype), RUN)

        def address(argument: int) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            element = builder.gep(array.data, [values[argument + 1]])
            return builder.bitcast(element, vector.as_pointer())

        mask = ir.Constant(vector, None)
        for lane in range(RUN):
            mask = builder.insert_element(mask, values[4], ir.IntType(32)(lane))
        builder.store(builder.xor(builder.load(address(0), align=1), mask), address(2), align=1)
        return context.get_dummy_value()

    return types.void(source, types.uint64, target, types.uint64, source.dtype), generate
