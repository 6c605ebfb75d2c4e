"""What LLVM does with the code of a helper, and with that of a bare kernel."""

from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba import config
from numba.core.codegen import JITCodeLibrary

_LEVEL = 2
"""Of optimisation. Level 3 copies loops for each value of a flag, which makes our kernels no faster."""


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _builder(self) -> Any:
        return self._codegen._pass_builder(opt=min(config.OPT, _LEVEL))

    def _optimize_functions(self, module: Any) -> None:
        """Only enough to make a function small before it is copied."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = binding.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.run(function, self._builder())


class HelperLibrary(_Library):
    """A helper is only ever inlined. It gets no machine code, and only a kernel links it to its callees."""

    def finalize(self) -> None:
        self._finalized = True

    def _nest(self, seen: set[Any]) -> Iterator[Any]:
        """Its own library, and those of all that it calls at any depth."""
        yield self
        for callee in self._linking_libraries:
            if callee not in seen:
                seen.add(callee)
                yield from callee._nest(seen) if isinstance(callee, HelperLibrary) else [callee]

    def _get_module_for_linking(self) -> Any:
        nest = list(self._nest(set()))
        module = self._final_module.clone()
        for library in nest[1:]:
            if isinstance(library, HelperLibrary):
                module.link_in(library._final_module, preserve=True)
        # Numba's own functions are linked only if they are wanted by then, so they come last.
        for library in nest:
            if not isinstance(library, HelperLibrary):
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        return module


class KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Once. Numba's first round serves to prune reference counts, and there are none."""
        builder = self._builder()
        builder.getModulePassManager().run(self._final_module, builder)
