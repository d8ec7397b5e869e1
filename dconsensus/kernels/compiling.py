"""Less waiting for the compiler in a first run. The kernels are the same without any of this."""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

RARE_COLLECTIONS = 30_000  # new objects between two collections; at Python's default they take a tenth of the time


class _ForInlining(JITCodeLibrary):
    """Numba would optimise a helper and make machine code for it, and then do both again wherever it is inlined."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # Numba keeps this copy for the callers
        for function in self.get_defined_functions():
            function.linkage = "available_externally"  # LLVM makes no machine code for these
        super()._finalize_specific()


class KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        if self.state.flags.no_cpython_wrapper:
            self.state.library = _ForInlining(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        usual = gc.get_threshold()
        gc.set_threshold(usual[0] and RARE_COLLECTIONS)
        try:
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*usual)
