"""Compiling in less time, above all the kernels that only other kernels call.

Numba optimises each function with all that it calls, and makes machine code of it. It then does
both again in every caller, so the innermost loops are compiled once for each level above them.
These are only linked, and so are compiled once, in the kernel that Python calls.
"""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEngine:
    """The code generator, for a library that its engine never sees."""

    def __init__(self, codegen: object) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, env: object) -> None:
        """Only a Python wrapper reads the environment, and these have none."""


class _Library(JITCodeLibrary):
    @property
    def codegen(self) -> _NoEngine:
        return _NoEngine(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class Quick(Compiler):
    """The compiler makes millions of objects, and looking for garbage among them is wasted."""

    def compile_extra(self, function: Any) -> Any:
        collects = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collects:
                gc.enable()


class LinkOnly(Quick):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
