"""Operations on all arrays of a named tuple, so that kernels need not list its fields."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _row_of(typing: Any, arrays: Any, at: Any) -> Any:
    kind = types.BaseTuple.from_types([each.copy(ndim=1) for each in arrays], arrays.instance_class)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = []
        for whole, row_kind in zip(
            _unpacked(context, builder, arrays, values[0]), kind, strict=True
        ):
            row = context.make_array(row_kind)(context, builder)
            length = builder.extract_value(whole.shape, 1)
            start = builder.gep(whole.data, [builder.mul(values[1], length)])
            row.data, row.nitems, row.itemsize = start, length, whole.itemsize
            row.shape = cgutils.pack_array(builder, [length])
            row.strides = cgutils.pack_array(builder, [whole.itemsize])
            rows.append(row._getvalue())
        return context.make_tuple(builder, kind, rows)

    return (kind(arrays, types.intp), emit) if all(a.layout == "C" for a in arrays) else None


def _copy_arrays(typing: Any, sources: Any, targets: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        both = (_unpacked(context, builder, sources, value) for value in values)
        for source, target in zip(*both, strict=True):
            with builder.if_then(cgutils.is_not_null(builder, source.nitems)):
                cgutils.raw_memmove(
                    builder, target.data, source.data, source.nitems, source.itemsize
                )

    return (types.none(sources, targets), emit) if sources == targets else None


def _unpacked(context: Any, builder: Any, kinds: Any, value: Any) -> list[Any]:
    parts = zip(kinds, cgutils.unpack_tuple(builder, value), strict=True)
    return [context.make_array(kind)(context, builder, part) for kind, part in parts]


row_of: Any = intrinsic(_row_of)  # a view of row `at` of each two-dimensional array
copy_arrays: Any = intrinsic(_copy_arrays)  # each target must be at least as long as its source
