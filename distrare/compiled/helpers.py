"""Compiling a kernel's helpers no further than their callers need.

Numba optimises every function with all its callees and turns it into machine code, once for each constant
that it is called with. A helper is only ever inlined, so all that is wasted, at every level of a nest.
The hooks are private to Numba, so with a version that has not been checked helpers compile as usual.
"""

import gc
from collections.abc import Callable
from typing import Any

import numba
from numba.core import compiler, event, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NopythonTypeInference

_CHECKED = ("0.68.",)


@register_pass(mutates_CFG=False, analysis_only=True)
class _LeaveAsCode(FunctionPass):  # type: ignore[misc]
    _name = "distrare_leave_as_code"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        state.flags.no_compile = True
        state.library = library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        return False


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_LeaveAsCode, NopythonTypeInference)
        passes.finalize()
        return [passes]


def compile_helper(function: Callable[..., Any], **options: Any) -> Any:
    if not numba.__version__.startswith(_CHECKED):
        return numba.njit(function, **options)
    dispatcher = numba.njit(function, pipeline_class=_Compiler, **options)
    template = dispatcher.get_call_template

    def keep(compiled: Any) -> None:
        """Callers find it by its entry point, which is only a key."""
        compiled = compiled._replace(entry_point=object())
        dispatcher.targetctx.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
        dispatcher.overloads[tuple(compiled.signature.args)] = compiled

    dispatcher.add_overload = keep
    dispatcher.get_call_template = lambda given, named: template(tuple(map(types.unliteral, given)), named)
    return dispatcher


class _NoCollecting(event.Listener):  # type: ignore[misc]
    """Compiling makes millions of objects that stay alive, which the collector would scan time and again."""

    def __init__(self) -> None:
        self._was_enabled: list[bool] = []

    def on_start(self, _: Any) -> None:
        self._was_enabled.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: Any) -> None:
        if self._was_enabled.pop():
            gc.enable()


event.register("numba:compile", _NoCollecting())
