"""Processor instructions that numba does not offer: prefetch, atomics and bit casts."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _count_trailing_zeros(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.uint64(types.uint64), emit


def _fetch_add(typing: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", place, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), emit


def emit_prefetch(builder: Any, place: Any) -> None:
    word, address = ir.IntType(32), ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [address, word, word, word])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(fetch, [builder.bitcast(place, address), word(0), word(3), word(1)])


def _prefetch(typing: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit_prefetch(builder, _address(context, builder, array, values))

    return types.none(array, types.intp), emit


def _store_release(typing: Any, words: Any, at: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store_atomic(values[2], _address(context, builder, words, values), "release", 8)

    return types.none(words, types.intp, types.uint64), emit


def _load_acquire(typing: Any, words: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, words, values), "acquire", 8)

    return types.uint64(words, types.intp), emit


def _cpu_pause(typing: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if builder.module.triple.startswith("x86_64"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(
                cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), []
            )

    return types.none(), emit


def _bit_cast(given: Any, wanted: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(wanted))

    return intrinsic(lambda typing, value: (wanted(given), emit))


def _address(context: Any, builder: Any, array: Any, values: Any) -> Any:
    return builder.gep(context.make_array(array)(context, builder, values[0]).data, values[1:2])


prefetch: Any = intrinsic(_prefetch)  # start to bring array[at] into the processor's cache
count_trailing_zeros: Any = intrinsic(_count_trailing_zeros)  # the bits must not all be 0
cpu_pause: Any = intrinsic(_cpu_pause)  # in a spin loop, leaves the core to its other hyperthread
to_bits = _bit_cast(types.float64, types.uint64)
from_bits = _bit_cast(types.uint64, types.float64)
fetch_add: Any = intrinsic(_fetch_add)  # add 1 to counter[0] atomically, and return its old value
# Write and read words[at]. A thread that reads the word also sees all that was written before it.
store_release: Any = intrinsic(_store_release)
load_acquire: Any = intrinsic(_load_acquire)
