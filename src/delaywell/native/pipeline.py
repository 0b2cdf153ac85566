"""Numba as a translator from Python to LLVM's language, and nothing more.

Left to itself, Numba optimises every function together with all that it calls, and makes machine
code of each. A kernel has dozens, and only the outermost is ever run, so that one alone is
optimised, in `compiler.lower`. This rests on Numba's internals, hence the cap on its version.
"""

from functools import cache
from typing import Any

from numba.core import typed_passes as typed
from numba.core import untyped_passes as untyped
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager

# Kernels have no closures, generators, `with` blocks, arrays or exceptions.
PASSES = (
    untyped.TranslateByteCode,
    untyped.FixupArgs,
    untyped.IRProcessing,
    untyped.ReconstructSSA,
    typed.NopythonTypeInference,
    typed.PreLowerStripPhis,
    typed.IRLegalization,
    typed.AnnotateTypes,
    typed.NativeLowering,
    typed.NoPythonBackend,
)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def linked(self) -> Any:
        """One module with this function and all that it calls."""
        module, libraries = self._final_module.clone(), [self]
        for library in libraries:
            if isinstance(library, _Library):  # Numba's own hold their callees already
                for callee in library._linking_libraries:
                    if callee not in libraries:
                        libraries.append(callee)
                        module.link_in(callee._get_module_for_linking(), preserve=True)
        return module


class _Codegen(JITCPUCodegen):  # type: ignore[misc]
    _library_class = _Library

    def set_env(self, *_: Any) -> None:
        """There is no machine code in which to set it."""


@cache
def _codegen() -> _Codegen:
    return _Codegen("delaywell")


class Translator(CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[PassManager]:
        self.state.library = _codegen().create_library(self.state.func_id.func_qualname)
        manager = PassManager("translate")
        for step in PASSES:
            manager.add_pass(step)
        manager.finalize()
        return [manager]
