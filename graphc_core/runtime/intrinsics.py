"""Give kernels what numba lacks: prefetching, atomic operations, and random numbers that need no state."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from graphc_core.runtime.jit import inline


def _instruction(typer: Callable[..., Any]) -> Callable[..., Any]:
    """Declare a numba intrinsic, with a type that mypy lets kernels call."""
    return cast(Callable[..., Any], intrinsic(typer))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Generate the code for the address of `array[index]`, which are an intrinsic's first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


@_instruction
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading element `index` of a contiguous array. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, pointer, name = ir.IntType(32), ir.IntType(8).as_pointer(), "llvm.prefetch.p0"
        form = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        call = builder.module.globals.get(name) or ir.Function(builder.module, form, name)
        address = builder.bitcast(_address(context, builder, signature, arguments), pointer)
        builder.call(call, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(array, index), generate


@_instruction
def compare_and_swap(_: Any, array: Any, index: Any, expected: Any, value: Any) -> Any:
    """Atomically store `value` if the element still is `expected`, and say whether it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old, new = (context.cast(builder, arguments[i], signature.args[i], array.dtype) for i in (2, 3))
        address = _address(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(address, old, new, "seq_cst", "seq_cst"), 1)

    return types.boolean(array, index, expected, value), generate


@_instruction
def atomic_add(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Atomically add `value` to element `index` of a contiguous integer array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        amount = context.cast(builder, arguments[2], signature.args[2], array.dtype)
        builder.atomic_rmw("add", _address(context, builder, signature, arguments), amount, "monotonic")
        return context.get_dummy_value()

    return types.void(array, index, value), generate


@_instruction
def item_bits(_: Any, array: Any) -> Any:
    """Return the width of an integer array's elements as a constant, so that a branch on it is compiled away."""
    return types.int64(array), lambda context, *_: context.get_constant(types.int64, array.dtype.bitwidth)


@_instruction
def count_ones(_: Any, word: Any) -> Any:
    """Return the number of bits that are set in a 64-bit word."""
    return types.int64(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@inline
def splitmix64(seed: Any, key: Any) -> Any:
    """Return 63 random-looking bits that depend on the two integers alone, by the SplitMix64 finaliser."""
    x = np.uint64(seed) + np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(1))


@inline
def next_draw(bits: Any) -> Any:
    """Return further random bits from those of `splitmix64`, more cheaply. Only the top ones are good."""
    return np.int64(np.uint64(bits) * np.uint64(0xD1342543DE82EF95) >> np.uint64(1))


@inline
def draw_below(bits: Any, limit: Any) -> Any:
    """Turn the random bits of `splitmix64` into a number from 0 to `limit` - 1."""
    return ((bits & 0x7FFFFFFF) * limit) >> 31
