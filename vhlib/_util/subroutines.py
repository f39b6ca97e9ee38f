"""Calls from one compiled loop to another, at the least cost in compilation.

numba optimises each function, makes its machine code, and then does both again inside every caller,
at every depth. Here a callee is only translated. It is optimised once, in the outermost loop.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import extending, types
from numba.core import codegen, compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate


class _Translation(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Instructions to link into a caller. If numba renames these steps, they only cost time."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def subroutine(loop: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The numba type of a call of `loop` from compiled code, which `options` translate."""

    @cache
    def translated(kinds: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, options | {"no_cpython_wrapper": True})
        flags.no_compile = True
        typing = cpu_target.typing_context
        target = cpu_target.target_context
        library = _Translation(target.codegen(), loop.__name__)
        return compiler.compile_extra(typing, target, loop, kinds, None, flags, {}, library)

    class Call(AbstractTemplate):  # type: ignore[misc]
        key = loop

        def generic(self, kinds: tuple[Any, ...], _: Any) -> Any:
            return translated(tuple(map(types.unliteral, kinds))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = translated(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    extending.lower_builtin(loop, types.VarArg(types.Any))(call)
    return types.Function(Call)
