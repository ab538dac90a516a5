"""Moving the rows of a batch into vector lanes and back, a square of numbers at a time."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cascade_env._kernels.lanes import LANES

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


def _square_mover(move: Callable[..., None]) -> Any:
    """A function of `(batch, chosen, lanes)`. The batch's rows must hold at least LANES items."""

    def define(typing: Any, batch: Any, chosen: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            table = context.make_array(batch)(context, builder, values[0])
            rows, wide = context.make_array(chosen)(context, builder, values[1]), values[2]
            width = builder.extract_value(table.shape, 1)
            number, items = width.type, ir.VectorType(context.get_data_type(batch.dtype), LANES)
            starts = []
            for lane in range(LANES):
                row = builder.load(builder.gep(rows.data, [number(lane)]))
                row = context.cast(builder, row, chosen.dtype, types.intp)
                starts.append(builder.gep(table.data, [builder.mul(row, width)]))
            last = builder.sub(width, number(LANES))  # its square overlaps the one before
            with cgutils.for_range_slice(builder, number(0), width, number(LANES)) as (item, _):
                item = builder.select(builder.icmp_signed("<", item, last), item, last)
                in_rows = [builder.gep(start, [item]) for start in starts]
                in_rows = [builder.bitcast(place, items.as_pointer()) for place in in_rows]
                in_lanes = [builder.gep(wide, [builder.add(item, number(k))]) for k in range(LANES)]
                move(builder, in_rows, in_lanes, items)

        return types.none(batch, chosen, lanes), emit

    return intrinsic(define)


def _move_in(builder: Any, in_rows: list[Any], in_lanes: list[Any], items: Any) -> None:
    rows = [builder.load(place, align=1) for place in in_rows]
    for vector, place in zip(_transposed(builder, rows), in_lanes, strict=True):
        builder.store(vector if items == _FLOATS else builder.sitofp(vector, _FLOATS), place, 8)


def _move_out(builder: Any, in_rows: list[Any], in_lanes: list[Any], items: Any) -> None:
    lanes = [builder.load(place, align=8) for place in in_lanes]
    lanes = [vector if items == _FLOATS else builder.fptosi(vector, items) for vector in lanes]
    for vector, place in zip(_transposed(builder, lanes), in_rows, strict=True):
        builder.store(vector, place, 1)


interleave = _square_mover(_move_in)  # each lane of lanes[item] is batch[chosen[lane], item]
separate = _square_mover(_move_out)  # and the other way
