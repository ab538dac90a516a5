"""SIMD vectors, so that one piece of code can work on one number or on LANES of them at once.

`as_lanes(array)` views a float array as a *wide array*, whose items are vectors of LANES numbers.
They support arithmetic, comparisons (which give 1.0 or 0.0), `abs`, `where` and `any_lane`. Each
lane gets exactly the bits that the same code gives on plain floats. LLVM maps the vectors to the
instructions that the processor has.

`as_numbers(array)` is the same view of plain floats, and `lane_of(view, lane)` one of a single
lane. `shifted(view, items)` starts further on. No view checks an index or knows its length.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from cascade_env._jit.intrinsics import emit_prefetch

LANES = 8
AHEAD = 24  # how many items `prefetch_ahead` looks ahead
CACHED = 1000  # it skips a loop's last so many items, so that small grids pay nothing

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZERO, _ONE = (ir.Constant(_VECTOR, [value] * LANES) for value in (0.0, 1.0))


class _Lanes(types.Type):
    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


class _WideArray(types.Type):
    pass


class _NarrowArray(_WideArray):
    pass


_lanes, _wide_array = _Lanes("lanes"), _WideArray("wide array")
_wide_shorts = _WideArray("wide array of int16")  # can only be read
_numbers, _one_lane = _NarrowArray("numbers"), _NarrowArray("one lane")
WIDE_ARRAYS = {types.float64: _wide_array, types.int16: _wide_shorts}
register_model(_Lanes)(lambda owner, kind: models.PrimitiveModel(owner, kind, _VECTOR))
register_model(_WideArray)(
    lambda owner, kind: models.PrimitiveModel(owner, kind, _VECTOR.as_pointer())
)
register_model(_NarrowArray)(
    lambda owner, kind: models.PrimitiveModel(owner, kind, ir.DoubleType().as_pointer())
)


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """A select with no branch, also on plain numbers, as our conditions cannot be predicted."""
    return chosen if condition else otherwise


def any_lane(condition: Any) -> Any:
    """Whether the condition holds in any lane."""
    return condition


def zero_like(number: Any) -> Any:
    return 0.0


def as_bits(condition: Any) -> Any:
    """A bit for each lane in which the condition holds."""
    return int(condition)


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, in one instruction and with one rounding where the processor has that."""
    return a * b + c


def shifted(view: Any, items: Any) -> Any:
    return view[items:]


def lane_of(view: Any, lane: int) -> Any:
    return view


def _view_as_numbers(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return _numbers(array), emit


def lane_sum(number: Any) -> Any:
    """The sum over the lanes."""
    return number


def lane_max(number: Any) -> Any:
    return number


def _view_as_lanes(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, _VECTOR.as_pointer())

    return _wide_array(array), emit


def _prefetch_ahead(typing: Any, array: Any, places: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if array != _wide_array:
            return
        listed = context.make_array(places)(context, builder, values[1])
        number = listed.nitems.type
        end = builder.sub(listed.nitems, number(CACHED))
        with builder.if_then(builder.icmp_signed("<", values[2], end)):
            place = builder.load(builder.gep(listed.data, [builder.add(values[2], number(AHEAD))]))
            emit_prefetch(builder, builder.gep(values[0], [builder.zext(place, number)]))

    return types.none(array, places, types.intp), emit


as_lanes: Any = intrinsic(_view_as_lanes)
as_numbers: Any = intrinsic(_view_as_numbers)
# Prefetch array[places[at + AHEAD]] of a wide array. For a plain array, it does nothing.
prefetch_ahead: Any = intrinsic(_prefetch_ahead)


@lower_cast(types.Number, _Lanes)
def _broadcast(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_ZERO, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(function: Any, signature: Any, build: Callable[..., Any]) -> None:
    """Compile `function` to `build(builder, *arguments)`, for arguments like the signature's."""

    def is_wide(kinds: Any) -> bool:
        return any(isinstance(kind, _Lanes | _WideArray) for kind in kinds)

    def match(*kinds: Any) -> Any:
        if isinstance(signature.args[0], _WideArray):
            return signature if kinds[0] == signature.args[0] else None
        return signature if is_wide(kinds) == is_wide(signature.args) else None

    # Numba reads the number of arguments off the typer.
    typers = (lambda a: match(a), lambda a, b: match(a, b), lambda a, b, c: match(a, b, c))
    type_callable(function)(lambda context: typers[len(signature.args) - 1])
    lower_builtin(function, *signature.args)(lambda _, builder, __, values: build(builder, *values))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), _ONE, _ZERO)


def _holds(builder: Any, condition: Any) -> Any:
    return builder.fcmp_ordered("!=", condition, _ZERO)


def _select(builder: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(_holds(builder, condition), chosen, otherwise)


def _select_number(builder: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    picked = builder.select(condition, chosen, otherwise)
    picked.set_metadata("unpredictable", builder.module.add_metadata([]))
    return picked


def _as_bits(builder: Any, condition: Any) -> Any:
    bits = builder.bitcast(_holds(builder, condition), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


def _any_holds(builder: Any, condition: Any) -> Any:
    bits = _as_bits(builder, condition)
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _magnitude(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    fabs = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64")
    return builder.call(fabs, [value])


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Combine the two halves of a vector until one number is left."""

    def build(builder: Any, vector: Any) -> Any:
        half = LANES
        while half := half // 2:
            order = ir.VectorType(ir.IntType(32), LANES)([lane ^ half for lane in range(LANES)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, order))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return build


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _load(builder: Any, array: Any, at: Any) -> Any:
    return builder.load(builder.gep(array, [at]), align=8)


def _load_shorts(builder: Any, array: Any, at: Any) -> Any:
    shorts = builder.bitcast(array, ir.VectorType(ir.IntType(16), LANES).as_pointer())
    return builder.sitofp(_load(builder, shorts, at), _VECTOR)


def _store(builder: Any, array: Any, at: Any, value: Any) -> Any:
    builder.store(value, builder.gep(array, [at]), align=8)


def _multiply_add(builder: Any, *values: Any) -> Any:
    kind = values[0].type
    name = f"llvm.fmuladd.{f'v{LANES}' * (kind == _VECTOR)}f64"
    fused = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name)
    return builder.call(fused, values)


def _pick_lane(builder: Any, array: Any, lane: Any) -> Any:
    return builder.gep(builder.bitcast(array, ir.DoubleType().as_pointer()), [lane])


def _define_view(view: Any, stride: int) -> None:
    def strided(build: Callable[..., Any]) -> Callable[..., Any]:
        return lambda builder, array, at, *rest: build(
            builder, array, builder.mul(at, at.type(stride)), *rest
        )

    _define(shifted, view(view, types.intp), strided(lambda b, array, at: b.gep(array, [at])))
    item = _lanes if view == _wide_array else types.float64
    _define(operator.getitem, item(view, types.intp), strided(_load))
    _define(operator.setitem, types.none(view, types.intp, item), strided(_store))


_BINARY: dict[Any, Callable[..., Any]] = {
    operator.add: ir.IRBuilder.fadd,
    operator.iadd: ir.IRBuilder.fadd,
    operator.sub: ir.IRBuilder.fsub,
    operator.mul: ir.IRBuilder.fmul,
    operator.imul: ir.IRBuilder.fmul,
    operator.truediv: ir.IRBuilder.fdiv,
    operator.eq: _comparison("=="),
    operator.ne: _comparison("!="),
    operator.ge: _comparison(">="),
    operator.gt: _comparison(">"),
}
for _function, _build in _BINARY.items():
    _define(_function, _lanes(_lanes, _lanes), _build)
_define(abs, _lanes(_lanes), _magnitude)
_define(where, _lanes(_lanes, _lanes, _lanes), _select)
_define(zero_like, _lanes(_lanes), lambda builder, number: _ZERO)
_define(zero_like, types.float64(types.float64), lambda builder, number: number.type(0.0))
_define(as_bits, types.uint64(_lanes), _as_bits)
_define(lane_sum, types.float64(_lanes), _reduction(ir.IRBuilder.fadd))
_define(lane_max, types.float64(_lanes), _reduction(_larger))
_define(any_lane, types.boolean(_lanes), _any_holds)
for _view, _stride in ((_wide_array, 1), (_numbers, 1), (_one_lane, LANES)):
    _define_view(_view, _stride)
for _number in (_lanes, types.float64):
    _define(multiply_add, _number(_number, _number, _number), _multiply_add)
_define(operator.neg, _lanes(_lanes), lambda builder, number: builder.fneg(number))
_define(lane_of, _one_lane(_wide_array, types.intp), _pick_lane)
_define(lane_of, _numbers(_numbers, types.intp), lambda builder, array, lane: array)
_define(operator.getitem, _lanes(_wide_shorts, types.intp), _load_shorts)
_define(where, types.float64(types.boolean, types.float64, types.float64), _select_number)
_define(any_lane, types.boolean(types.boolean), lambda builder, condition: condition)
