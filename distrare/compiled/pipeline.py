"""Numba's compiler, without the work that code which allocates nothing has no need of."""

import contextlib
from collections.abc import Iterator
from typing import Any

from numba.core import compiler, errors, targetconfig, typed_passes, types
from numba.core.compiler_machinery import register_pass

from distrare.compiled.borrowed import Borrowed, borrowed
from distrare.compiled.elements import Lower
from distrare.compiled.libraries import HelperLibrary, KernelLibrary

_NEEDLESS = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
    "ir_legalization",
    "dump_parfor_diagnostics",
}
"""Passes for `with`, closures, `literally`, `isinstance`, array expressions, freeing and parallel loops."""


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "distrare_lowering"
    lowering_class = Lower

    def run_pass(self, state: Any) -> Any:
        if _has_borrowed(state.return_type):
            raise errors.TypingError(
                "A named tuple of arrays is on its caller's stack, and cannot be returned."
            )
        return super().run_pass(state)


def _has_borrowed(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return any(map(_has_borrowed, kind))
    return isinstance(kind.type if isinstance(kind, types.Optional) else kind, Borrowed)


_resolved: dict[Any, Any] = {}


def _recall(function: Any, context: Any, given: Any, named: Any) -> Any:
    """Numba tries dozens of templates for an operator, each time that it meets one."""
    resolve, flags = super(types.Function, function).get_call_type, targetconfig.ConfigStack.top_or_none()
    if named or flags is None or flags.nrt:
        return resolve(context, given, named)
    key = function, context, tuple(given)
    if key not in _resolved:
        signature = resolve(context, given, named)
        _resolved[key] = signature, function._impl_keys[signature.args]
    signature, code = _resolved[key]
    function._impl_keys[signature.args] = code
    return signature


@contextlib.contextmanager
def _remembering_calls() -> Iterator[None]:
    """Numba's lock is held meanwhile, so nobody else's code is compiled this way."""
    with contextlib.ExitStack() as stack:
        if "get_call_type" not in vars(types.Function):
            types.Function.get_call_type = _recall
            stack.callback(delattr, types.Function, "get_call_type")
        yield


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, words)
            for step, words in manager.passes
            if step.name() not in _NEEDLESS
        ]
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        with _remembering_calls():
            return super().compile_extra(function)


class HelperCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        self.state.library = HelperLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class KernelCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = KernelLibrary(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        # So each tuple is laid out once, and not for every call.
        arguments = zip(function.__code__.co_varnames, map(borrowed, state.args), strict=False)
        state.locals = {name: kind for name, kind in arguments if isinstance(kind, Borrowed)}
        return super().compile_extra(function)
