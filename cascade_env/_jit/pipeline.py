"""A quicker compiler pipeline for numba, for kernels that allocate nothing.

Numba optimises each function with all its callees and builds its machine code, and then does so
again for each caller. Here an inner function stops at unoptimised LLVM IR, and the kernel at the
top does the rest once. Passes for reference counts, closures and array expressions are left out.

This reaches past numba's extension API, so it is imported only for `linking.TESTED_NUMBAS`.
"""

from collections.abc import Callable
from copy import copy
from functools import cache
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import compiler, datamodel, ir, registry, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.cpu import CPUContext
from numba.core.lowering import Lower


def translate(function: Callable[..., Any], kinds: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """An inner function as LLVM IR, for these types of argument."""
    target: Any = registry.cpu_target
    flags: Any = compiler.Flags()
    target.options.parse_as_flags(flags, options | {"nopython": True, "no_cpython_wrapper": True})
    flags.no_compile = True
    library = _Part(target.target_context.codegen(), function.__name__)
    contexts = target.typing_context, target.target_context
    return compiler.compile_extra(
        *contexts, function, kinds, None, flags, {}, library, pipeline_class=Pipeline
    )


def call_part(context: Any, builder: Any, part: Any, values: Any) -> Any:
    context.add_linking_libs([part.library])
    return context.call_internal(builder, part.fndesc, part.signature, values)


def address_of(kernel: Any, kinds: tuple[Any, ...]) -> int:
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def call_address(context: Any, builder: Any, address: Any, kinds: Any, values: Any) -> None:
    """Call a kernel that returns nothing, and pass on what it raises."""
    convention = context.call_conv
    callee = builder.inttoptr(address, convention.get_function_type(types.none, kinds).as_pointer())
    status, _ = convention.call_function(builder, callee, types.none, kinds, values)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)


class Pipeline(compiler.CompilerBase):
    """For a kernel, which comes with no library, and for its inner functions."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = _Whole(target.codegen(), "kernel")
            library.enable_object_caching()
        target = copy(target)
        target.__class__ = _Context
        super().__init__(_memoised(typing), target, library, *rest)

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.DeadBranchPrune,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            _Lowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(each)
        passes.finalize()
        return [passes]


@cache
def _memoised(typing: Any) -> Any:
    """Memoise typing, as numba tries every overload of `+` at each use and in each round."""
    known: dict[Any, Any] = {}

    def resolve(function: Any, kinds: Any, keywords: Any) -> Any:
        if keywords or not all(isinstance(kind, types.Type) for kind in kinds):
            return typing.resolve_function_type(function, kinds, keywords)
        if known.get(key := (function, *kinds)) is None:
            known[key] = typing.resolve_function_type(function, kinds, keywords)
        return known[key]

    twin = copy(typing)
    twin.resolve_function_type = resolve
    return twin


class _Context(CPUContext):
    """Passes a named tuple as one value, where numba would take it apart at every call."""

    def get_arg_packer(self, kinds: Any) -> Any:
        return datamodel.ArgPacker(self, kinds)

    def lookup(self, kind: Any) -> Any:
        if isinstance(kind, types.BaseNamedTuple):
            return datamodel.models.PrimitiveModel(None, kind, self.get_value_type(kind))
        return self.data_model_manager.lookup(kind)


class _Lower(Lower):
    def _find_singly_assigned_variable(self) -> None:
        """A variable assigned once, in the entry block, dominates its uses and needs no slot."""
        super()._find_singly_assigned_variable()
        for assignment in self.blocks[self.firstblk].find_insts(ir.Assign):
            if len(self.func_ir._definitions[assignment.target.name]) == 1:
                self._singly_assigned_vars.add(assignment.target.name)


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "cascade_lowering"
    lowering_class = _Lower


class _Part(JITCodeLibrary):
    """The code of an inner function, which is neither optimised nor built."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def finalize(self) -> None:
        self._finalized = True


class _Whole(_Part):
    """The code of a kernel, with all that it calls."""

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        for callee in reversed(_after_their_callees(self, {})[:-1]):
            module.link_in(callee._get_module_for_linking(), preserve=True)  # only what is called
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = binding.Linkage.internal
        tuning = binding.create_pipeline_tuning_options(2)
        tuning.loop_vectorization = True
        # These take long, and the kernels' loops are short or already in lanes.
        tuning.slp_vectorization = tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = binding.create_pass_builder(self.codegen._tm, tuning)
        builder.getModulePassManager().run(module, builder)
        self._finalize_final_module()


def _after_their_callees(library: Any, listed: dict[Any, None]) -> list[Any]:
    for callee in library._linking_libraries:
        if type(callee) is _Part and callee not in listed:
            _after_their_callees(callee, listed)
        listed.setdefault(callee)
    return [*listed, library]
