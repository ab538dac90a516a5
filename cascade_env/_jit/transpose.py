"""Moving rows of a batch into SIMD lanes and back, by transposing blocks of LANES by LANES."""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cascade_env._jit.simd import LANES, WIDE_ARRAYS

_FLOATS = ir.VectorType(ir.DoubleType(), LANES)


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Swaps the corners of blocks of 2, then of 4, and so on."""
    vectors, half, places = list(vectors), 1, ir.VectorType(ir.IntType(32), LANES)
    while half < LANES:
        for at in (at for at in range(LANES) if not at & half):
            pair = vectors[at], vectors[at + half]
            for shift in (0, half):
                picks = [(k & ~half) + shift + LANES * bool(k & half) for k in range(LANES)]
                vectors[at + shift] = builder.shuffle_vector(*pair, places(picks))
        half *= 2
    return vectors


def _squares(context: Any, builder: Any, kinds: Any, values: Any) -> Iterator[tuple[Any, Any]]:
    """Inside a loop over the squares: a square's place in each chosen row, and its items."""
    table = context.make_array(kinds[0])(context, builder, values[0])
    chosen = context.make_array(kinds[1])(context, builder, values[1])
    width = builder.extract_value(table.shape, 1)
    number, vector = width.type, ir.VectorType(context.get_data_type(kinds[0].dtype), LANES)
    starts = []
    for lane in range(LANES):
        row = builder.load(builder.gep(chosen.data, [number(lane)]))
        row = context.cast(builder, row, kinds[1].dtype, types.intp)
        starts.append(builder.gep(table.data, [builder.mul(row, width)]))
    last = builder.sub(width, number(LANES))  # its square overlaps the one before
    with cgutils.for_range_slice(builder, number(0), width, number(LANES)) as (item, _):
        item = builder.select(builder.icmp_signed("<", item, last), item, last)
        yield (
            [builder.bitcast(builder.gep(start, [item]), vector.as_pointer()) for start in starts],
            [builder.add(item, number(k)) for k in range(LANES)],
        )


def _interleave(typing: Any, batch: Any, chosen: Any, room: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(room)(context, builder, values[2]).data
        for places, items in _squares(context, builder, signature.args, values):
            wide = builder.bitcast(data, places[0].type)
            rows = [builder.load(place, align=1) for place in places]
            for vector, item in zip(_transposed(builder, rows), items, strict=True):
                builder.store(vector, builder.gep(wide, [item]), 8)
        return builder.bitcast(data, _FLOATS.as_pointer())

    return WIDE_ARRAYS[batch.dtype](batch, chosen, room), emit


def _deinterleave(typing: Any, batch: Any, chosen: Any, wide: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for places, items in _squares(context, builder, signature.args, values):
            lanes = [builder.load(builder.gep(values[2], [item]), align=8) for item in items]
            if batch.dtype != types.float64:
                lanes = [builder.fptosi(vector, places[0].type.pointee) for vector in lanes]
            for vector, place in zip(_transposed(builder, lanes), places, strict=True):
                builder.store(vector, place, 1)

    return types.none(batch, chosen, wide), emit


# The batch's rows must hold at least LANES items.
interleave: Any = intrinsic(_interleave)  # a wide array in `room`, a lane for each chosen row
deinterleave: Any = intrinsic(_deinterleave)  # and the other way
