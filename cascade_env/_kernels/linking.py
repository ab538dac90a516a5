"""Compiling inner functions only as parts of the kernels that call them.

Left to itself, numba optimises each function with all its callees and builds its machine code,
and then does so again for each caller. That is most of the time of a first run. Here an inner
function stops at LLVM's text, and the kernel at the top does the rest once.

This reaches past numba's extension API, so it serves only the versions that it was tested with.
Others take numba's own way, to the same results.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numba
from numba import types
from numba.extending import lower_builtin, register_jitable, type_callable

TESTED_NUMBAS = [(0, 68)]
# Kernels never allocate, so they need no reference counts (_nrt), which cost two atomic
# operations per array and call.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def register(function: Any, merged: bool) -> None:
    """Let kernels call `function`. If it is `merged`, its body takes the place of each call."""
    if numba.version_info.short not in TESTED_NUMBAS:
        register_jitable(forceinline=merged, **OPTIONS)(function)
        return

    @cache
    def translated(kinds: tuple[Any, ...]) -> Any:
        return _translate(function, kinds, merged)

    def typer(*kinds: Any) -> Any:
        return translated(tuple(map(types.unliteral, kinds))).signature

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = translated(signature.args)
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, values)

    typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(emit)


def _translate(function: Callable[..., Any], kinds: tuple[Any, ...], merged: bool) -> Any:
    from numba.core import compiler, registry

    target, flags = registry.cpu_target, cast(Any, compiler.Flags())
    options = OPTIONS | {"forceinline": merged, "no_cpython_wrapper": True}
    target.options.parse_as_flags(flags, options | {"nopython": True})
    flags.no_compile = True
    library = _part_class()(target.target_context.codegen(), function.__name__)
    contexts = target.typing_context, target.target_context
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library)


@cache
def _part_class() -> Any:
    from numba.core.codegen import JITCodeLibrary

    class Part(JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = str(self.codegen.target_data)

        def finalize(self) -> None:
            self._finalized = True

        def _get_module_for_linking(self) -> Any:
            """For a kernel: with all that it calls."""
            module = self._alone(self).clone()
            for callee in reversed(self._after_their_callees({})[:-1]):
                module.link_in(self._alone(callee), preserve=True)  # takes only what is called
            return module

        def _after_their_callees(self, listed: dict[Any, None]) -> list[Any]:
            for callee in self._linking_libraries:
                if isinstance(callee, Part) and callee not in listed:
                    callee._after_their_callees(listed)
                listed.setdefault(callee)
            return [*listed, self]

        _alone = staticmethod(JITCodeLibrary._get_module_for_linking)

    return Part
