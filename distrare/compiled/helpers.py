"""Compiling bare kernels and their helpers no further than is needed.

Numba optimises every function with all its callees and turns it into machine code, once for each constant
that it is called with. A helper is only ever inlined, so all that is wasted, at every level of a nest.
The hooks are private to Numba, so with a version that has not been checked they are not even imported,
and everything compiles as usual.
"""

import gc
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event, types

_CHECKED = ("0.68.",)
"""pyproject.toml allows no others."""


def compile_bare_kernel(function: Callable[..., Any], **options: Any) -> Any:
    if not numba.__version__.startswith(_CHECKED):
        return numba.njit(function, **options)
    from distrare.compiled.pipeline import KernelCompiler

    return numba.njit(function, pipeline_class=KernelCompiler, **options)


def compile_helper(function: Callable[..., Any], **options: Any) -> Any:
    if not numba.__version__.startswith(_CHECKED):
        return numba.njit(function, **options)
    from distrare.compiled.borrowed import borrowed
    from distrare.compiled.pipeline import HelperCompiler

    dispatcher = numba.njit(function, pipeline_class=HelperCompiler, **options)
    template = dispatcher.get_call_template

    def keep(compiled: Any) -> None:
        """Callers find it by its entry point, which is only a key."""
        compiled = compiled._replace(entry_point=object())
        dispatcher.targetctx.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
        dispatcher.overloads[tuple(compiled.signature.args)] = compiled

    def template_for(given: Any, named: Any) -> Any:
        return template(tuple(borrowed(types.unliteral(kind)) for kind in given), named)

    dispatcher.add_overload, dispatcher.get_call_template = keep, template_for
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
