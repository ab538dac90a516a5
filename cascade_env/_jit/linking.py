"""How compiled functions call one another.

With a version of numba that it was tested with, `pipeline` does this and compiles twice as fast.
Any other version takes numba's own way, and gives the same results. So does setting the variable
CASCADE_PLAIN_NUMBA, which lets that way be tested.
"""

import ctypes
import inspect
import os
import zlib
from collections.abc import Hashable
from functools import cache
from threading import Lock
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, lower_builtin, register_jitable, type_callable

TESTED_NUMBAS = [(0, 68)]
USES_PIPELINE = numba.version_info.short in TESTED_NUMBAS and not os.getenv("CASCADE_PLAIN_NUMBA")
SLOTS = 2  # for how many sets of argument types an OptionalKernel can be loaded
# Kernels never allocate, so they need no reference counts (_nrt), which cost two atomic
# operations per array and call.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
KERNEL_OPTIONS: dict[str, Any] = OPTIONS | {"nogil": True}
if USES_PIPELINE:
    from cascade_env._jit import pipeline

    KERNEL_OPTIONS["pipeline_class"] = pipeline.Pipeline


def register(function: Any, inlined: bool) -> None:
    """Let kernels call `function`."""
    if not USES_PIPELINE:
        register_jitable(forceinline=inlined, **OPTIONS)(function)
        return

    @cache
    def translated(kinds: tuple[Any, ...]) -> Any:
        return pipeline.translate(function, kinds, OPTIONS | {"forceinline": inlined})

    def typer(*kinds: Any) -> Any:
        return translated(tuple(map(types.unliteral, kinds))).signature

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return pipeline.call_part(context, builder, translated(signature.args), values)

    typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(emit)


class OptionalKernel:
    """A kernel that others call through a function pointer, and can do without.

    It is compiled only when Python calls `load`, and only once for all its callers. In a kernel,
    `try_call(*arguments)` runs it if it is loaded for their types, and returns whether it ran.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled, self._symbol = compiled, f"cascade_env.{compiled.__name__}"
        self._slots = (ctypes.c_uint64 * (2 * SLOTS))()  # pairs: an address, a checksum of types
        self._loaded: set[Hashable] = set()
        self._lock = Lock()
        binding.add_symbol(self._symbol, ctypes.addressof(self._slots))

        def try_call(*arguments: Any) -> bool:
            compiled(*arguments)
            return True

        def define(typing: Any, *kinds: Any) -> Any:
            return types.boolean(types.StarArgTuple.from_types(kinds)), self._emit

        self.try_call: Any = (
            intrinsic(define) if USES_PIPELINE else register_jitable(**OPTIONS)(try_call)
        )

    def load(self, variant: Hashable, *arguments: Any) -> None:
        """`variant` tells the sets of argument types apart, as typing them each time is slow."""
        if USES_PIPELINE and variant not in self._loaded:
            kinds = tuple(map(numba.typeof, arguments))
            slot: Any = [pipeline.address_of(self._compiled, kinds), _type_checksum(kinds)]
            with self._lock:
                if variant not in self._loaded:
                    self._slots[2 * len(self._loaded) : 2 * len(self._loaded) + 2] = slot
                    self._loaded.add(variant)

    def _emit(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, word = tuple(signature.args[0]), ir.IntType(64)
        table = builder.module.globals.get(self._symbol) or ir.GlobalVariable(
            builder.module, ir.ArrayType(word, 2 * SLOTS), self._symbol
        )
        slots, address = builder.load(table), word(0)
        for first in range(0, 2 * SLOTS, 2):
            checksum = builder.extract_value(slots, first + 1)
            fits = builder.icmp_unsigned("==", checksum, word(_type_checksum(kinds)))
            address = builder.select(fits, builder.extract_value(slots, first), address)
        is_loaded = builder.icmp_unsigned("!=", address, word(0))
        with builder.if_then(is_loaded):
            arguments = [builder.extract_value(values[0], at) for at in range(len(kinds))]
            pipeline.call_address(context, builder, address, kinds, arguments)
        return is_loaded


def _type_checksum(kinds: tuple[Any, ...]) -> int:
    return 1 + zlib.crc32(str(kinds).encode())
