"""Compile a kernel's programs, and the driver, to object files with Numba."""

from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from uq.kernel.codegen.emit import MOST_UNROLLED, emit, instruction_count
from uq.kernel.codegen.processor import processor
from uq.kernel.codegen.vectors import DOUBLE, INT32, INT64
from uq.kernel.ir.program import SubroutineCall
from uq.kernel.methods.programs import KernelPrograms
from uq.kernel.runtime import layout

_MOST_INSTRUCTIONS_OF_SMALL_RATES = 150
# Rows of 16 lanes beyond this many, with their temporary ones, overflow a cache of 1 MiB.
_MOST_WIDE_ROWS = 6000


def count_lanes(source: KernelPrograms) -> int:
    """How many draws a block holds: as many as one register does, and at least four.

    With AVX-512, a step that is not in phases may gain from two registers' worth, so that one need
    not wait for the other's result. A model of medium size has enough independent work without
    that, and with one register's worth its rows stay in the fastest cache. Rates that run as loops
    gain from two again, which share each index, while the rows fit the second cache.
    """
    width, step = processor().width, source.programs[layout.ADVANCE]
    if width < 8 or step.in_blocks:
        return max(4, width)
    for part in step.prelude:
        if isinstance(part, SubroutineCall):
            size = instruction_count(part.program)
            is_small = size <= _MOST_INSTRUCTIONS_OF_SMALL_RATES and not part.program.prelude
            shares_indices = size > MOST_UNROLLED and source.rows <= _MOST_WIDE_ROWS
            return 2 * width if is_small or shares_indices else width
    return 2 * width


def compile_kernel(source: KernelPrograms, name: str) -> Any:
    """Numba's library with the function `name`, and its number of lanes as `name`_lanes."""
    module, lanes = cpu_target.target_context.create_module(name), count_lanes(source)
    function = ir.Function(
        module, ir.FunctionType(INT64, [DOUBLE.as_pointer(), INT64, INT64]), name
    )
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(emit(builder, source.programs, source.rows, lanes, function.args))
    ir.GlobalVariable(module, INT64, f"{name}_lanes").initializer = INT64(lanes)
    return _compile(module)


def compile_driver(name: str, with_events: bool) -> Any:
    """Numba's library with a function `name`, which calls the driver with a tuple's items.

    Numba's own wrapper for Python would need Numba to be loaded at each call.
    """
    from uq.kernel.runtime import driver
    from uq.kernel.runtime.intrinsics import compile_part

    flag = numba.boolean if with_events else numba.types.none
    compiled = compile_part(driver.drive, (*driver.ARGUMENT_TYPES, flag))
    context = cpu_target.target_context
    module = context.create_module(name)
    kind = ir.FunctionType(INT64, [context.get_value_type(numba.types.pyobject)])
    function = ir.Function(module, kind, name)
    builder = ir.IRBuilder(function.append_basic_block())
    python = context.get_python_api(builder)
    arguments = [
        _unboxed(python, python.tuple_getitem(function.args[0], i), kind)
        for i, kind in enumerate(driver.ARGUMENT_TYPES)
    ]
    arguments.append(cgutils.true_bit if with_events else context.get_dummy_value())
    thread = python.save_thread()  # This releases the GIL.
    status, is_done = context.call_internal_no_propagate(
        builder, compiled.fndesc, compiled.signature, arguments
    )
    python.restore_thread(thread)
    with builder.if_then(status.is_error):
        python.err_set_string("PyExc_RuntimeError", "the compiled driver failed")
    builder.ret(builder.zext(is_done, INT64))
    return _compile(module, compiled.library)


def _unboxed(python: Any, boxed: Any, kind: Any) -> Any:
    """Numba's form of a Python object, which is an integer, an array or a tuple of such things."""
    context, builder = python.context, python.builder
    if isinstance(kind, numba.types.BaseTuple):
        items = [_unboxed(python, python.tuple_getitem(boxed, i), k) for i, k in enumerate(kind)]
        return context.make_tuple(builder, kind, items)
    if kind == numba.int64:
        return python.long_as_longlong(boxed)
    # The first fields of NumPy's PyArrayObject, after the header that all objects have.
    header = ir.ArrayType(ir.IntType(8), object.__basicsize__)
    address, lengths = context.get_data_type(kind.dtype), ir.ArrayType(INT64, kind.ndim)
    fields = ir.LiteralStructType([header, address.as_pointer(), INT32, lengths.as_pointer()])
    array = builder.load(builder.bitcast(boxed, fields.as_pointer()))
    shape = cgutils.unpack_tuple(builder, builder.load(builder.extract_value(array, 3)))
    return cgutils.make_anonymous_struct(builder, [builder.extract_value(array, 1), *shape])


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """Numba would optimise three times over, and unroll and vectorise loops of a few turns."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        options = binding.PipelineTuningOptions(speed_level=2)
        options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
        passes = binding.create_pass_builder(self._codegen._tm, options)
        passes.getModulePassManager().run(self._final_module, passes)


def _compile(module: Any, *linked: Any) -> Any:
    with global_compiler_lock:
        library = _Library(cpu_target.target_context.codegen(), module.name)
        library.enable_object_caching()
        library.add_ir_module(module)
        for other in linked:
            library.add_linking_library(other)
        library.finalize()
    return library


def object_code(library: Any) -> bytes:
    _name, _form, (code, _bitcode) = library.serialize_using_object_code()
    return bytes(code)


def link_helpers() -> None:
    """Tell the linker where Numba's C functions are, which it does on making its context."""
    cpu_target.target_context.codegen()
