"""The instructions that call an external function (see `uq.expr.external`) for all lanes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from uq.expr.graph import EXTERNAL, Expr, ordered
from uq.kernel.codegen.objects import external_symbol
from uq.kernel.codegen.vectors import DOUBLE, INT64, Vectors
from uq.kernel.ir.program import Program, Stores, row

_POINTER = DOUBLE.as_pointer()
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_POINTER, _POINTER, _POINTER, INT64, INT64, INT64])


def with_calls_first(program: Program, first_free: int) -> tuple[Program, int]:
    """The program with each call moved to its prelude, and the first row that is then still free.

    The results wait in rows, so that the rest of the program can be rerolled.
    """
    results = [node for node in ordered(program.roots) if node.op == "result"]
    rows = {result: row(index) for index, result in enumerate(results, first_free)}
    by_call: dict[Expr, Stores] = {}
    for result, place in rows.items():
        by_call.setdefault(result.args[0], {})[place] = result
    return program.after(map(Program, by_call.values()), rows), first_free + len(rows)


@dataclass(frozen=True)
class BoundFunction:
    """An external function, with its parameters in consecutive rows of the work array."""

    v: Vectors
    key: str
    parameters: Any
    """A pointer to the first parameter of the first lane."""
    step: int
    """How far on the next lane's parameters are: 1, or 0 if all lanes follow one draw."""
    wanted: Any
    """The mask of the lanes whose results will be used."""

    def call(self, time: Any, *states: Any) -> Any:
        """Call it, and give a pointer to its vectors of results."""
        v, builder = self.v, self.v.builder
        # The function skips a lane whose time is NaN.
        arguments: Sequence[Any] = [v.where(self.wanted, time, math.nan), *states]
        inputs = self._shared_inputs(len(arguments))
        results = cgutils.alloca_once(builder, v.reals, EXTERNAL[self.key].size)
        for i, argument in enumerate(arguments):
            builder.store(argument, builder.gep(inputs, [INT64(i)]))
        function = cgutils.get_or_insert_function(
            builder.module, _SIGNATURE, external_symbol(self.key)
        )
        pointers = [builder.bitcast(each, _POINTER) for each in (inputs, results)]
        sizes = map(INT64, (v.lanes, self.step, v.lanes))
        builder.call(function, [*pointers, self.parameters, *sizes])
        return results

    def _shared_inputs(self, count: int) -> Any:
        """Room for the arguments, which all the calls in one program use in turn."""
        if count not in self.v.buffers:
            self.v.buffers[count] = cgutils.alloca_once(self.v.builder, self.v.reals, count)
        return self.v.buffers[count]
