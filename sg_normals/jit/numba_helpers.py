"""Compiling the functions that loops call with less work. It uses numba's internals.

By default numba compiles such a function again for each constant that it is given, and makes machine code for it that
nothing ever runs, since every caller holds a copy of its own.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# These rewrite code that makes arrays, which a helper may not do.
_ARRAY_PASSES = ("nopython_rewrites", "inline_closure_likes")


class _LibraryForLinking(JITCodeLibrary):
    """Its code is only ever linked into a caller's, and optimised there."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class HelperCompiler(Compiler):
    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _ARRAY_PASSES]
        return pipelines

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        context = self.state.targetctx
        self.state.library = _LibraryForLinking(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        # numba finds a function's code by its entry point, which must be a built-in function of its own.
        entry_point = [None].copy
        context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)


def compile_once_for_all_constants(dispatcher: Any) -> None:
    """LLVM still specialises a function for its constants, wherever it inlines it."""
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(
        tuple(map(types.unliteral, arguments)), keywords
    )
