"""The decorator for the driver's parts, and the primitives that Numba lacks."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

from llvmlite import ir
from numba import float64, int64, types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, type_callable

from uq.expr.operations import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """A part as LLVM's text. It is optimised and compiled only once, within the whole driver."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def compile_part(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Numba's translation of a function for these types of arguments, for other code to link to.

    `numba.njit` would optimise each part and make machine code of it, which doubles the time.
    """
    flags = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.error_model = "numpy"
    flags.nrt = False  # The driver allocates nothing, so it needs no reference counts.
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Unoptimised(target.codegen(), function.__name__)
    return compile_extra(typing, target, function, arguments, None, flags, {}, library)


def inlined(function: _Function) -> _Function:
    """Let compiled code call a part of the driver."""

    @wraps(function)
    def signature(*arguments: Any) -> Any:
        return compile_part(function, tuple(map(types.unliteral, arguments))).signature

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        part = compile_part(function, signature.args)
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, args)

    type_callable(function)(lambda _context: signature)
    lower_builtin(function, types.VarArg(types.Any))(generate)
    return function


def _type_run(_: Any, kernel: Any, work: Any, program: Any, argument: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        data = builder.extract_value(args[1], 0)
        word = ir.IntType(64)
        pointer = ir.FunctionType(word, [data.type, word, word]).as_pointer()
        return builder.call(builder.inttoptr(args[0], pointer), [data, args[2], args[3]])

    return int64(int64, work, int64, int64), generate


def _type_first_lane(_: Any, mask: Any) -> Any:
    return int64(int64), lambda _c, builder, _s, args: builder.cttz(args[0], ir.IntType(1)(0))


def _type_read(_: Any, address: Any) -> Any:
    pointer = ir.DoubleType().as_pointer()
    return float64(int64), lambda _c, build, _s, args: build.load(build.inttoptr(args[0], pointer))


def _type_next_after(_: Any, x: Any, toward: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 2)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "nextafter"), args)

    return float64(float64, float64), generate


run: Callable[[int, Array, int, int], int] = intrinsic(_type_run)
"""`run(kernel, work, program, argument)` calls the kernel at that address, and gives its masks."""
first_lane: Callable[[int], int] = intrinsic(_type_first_lane)
"""The lowest lane in a set: the number of trailing zero bits."""
read: Callable[[int], float] = intrinsic(_type_read)
"""The number at an address."""
next_after: Callable[[float, float], float] = intrinsic(_type_next_after)
"""The C library's `nextafter`. NumPy's would be linked to Numba, which would have to be loaded."""
