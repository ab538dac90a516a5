"""How kernels call one another.

The quick ways go through `pipeline`, which serves only the versions of numba that it was tested
with. Others take numba's own way, to the same results.
"""

import ctypes
import inspect
import zlib
from functools import cache
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, lower_builtin, register_jitable, type_callable

TESTED_NUMBAS = [(0, 68)]
IS_TESTED = numba.version_info.short in TESTED_NUMBAS
# Kernels never allocate, so they need no reference counts (_nrt), which cost two atomic
# operations per array and call.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
KERNEL_OPTIONS: dict[str, Any] = OPTIONS | {"nogil": True}
if IS_TESTED:
    from cascade_env._kernels import pipeline

    KERNEL_OPTIONS["pipeline_class"] = pipeline.Pipeline


def register(function: Any, merged: bool) -> None:
    """Let kernels call `function`. If it is `merged`, its body takes the place of each call."""
    if not IS_TESTED:
        register_jitable(forceinline=merged, **OPTIONS)(function)
        return

    @cache
    def translated(kinds: tuple[Any, ...]) -> Any:
        return pipeline.translate(function, kinds, OPTIONS | {"forceinline": merged})

    def typer(*kinds: Any) -> Any:
        return translated(tuple(map(types.unliteral, kinds))).signature

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return pipeline.call_part(context, builder, translated(signature.args), values)

    typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(emit)


class ShortCut:
    """A kernel that others can do without, and call by its address.

    So it is compiled once, and only if it is wanted. In a kernel, `take(*arguments)` runs it
    and is true if it has been loaded for their types.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled, self._symbol = compiled, f"cascade_env.{compiled.__name__}"
        self._slot = (ctypes.c_uint64 * 2)()  # its address, and the mark of its types
        binding.add_symbol(self._symbol, ctypes.addressof(self._slot))

        def take(*arguments: Any) -> bool:
            compiled(*arguments)
            return True

        def define(typing: Any, *kinds: Any) -> Any:
            return types.boolean(types.StarArgTuple.from_types(kinds)), self._emit

        self.take: Any = intrinsic(define) if IS_TESTED else register_jitable(**OPTIONS)(take)

    def load(self, *arguments: Any) -> None:
        if IS_TESTED and not self._slot[1]:
            kinds = tuple(map(numba.typeof, arguments))
            self._slot[:] = [pipeline.address_of(self._compiled, kinds), _mark(kinds)]

    def _emit(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, word = tuple(signature.args[0]), ir.IntType(64)
        slot = builder.module.globals.get(self._symbol)
        slot = slot or ir.GlobalVariable(builder.module, ir.ArrayType(word, 2), self._symbol)
        address, mark = (builder.extract_value(builder.load(slot), at) for at in range(2))
        fits = builder.icmp_unsigned("==", mark, word(_mark(kinds)))
        is_loaded = builder.and_(fits, builder.icmp_unsigned("!=", address, word(0)))
        with builder.if_then(is_loaded):
            arguments = [builder.extract_value(values[0], at) for at in range(len(kinds))]
            pipeline.call_address(context, builder, address, kinds, arguments)
        return is_loaded


def _mark(kinds: tuple[Any, ...]) -> int:
    return 1 + zlib.crc32(str(kinds).encode())
