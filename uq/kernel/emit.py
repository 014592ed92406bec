"""Write programs as LLVM vector instructions, for Numba to compile.

Explicit vectors cannot fall back to a scalar loop, give every lane the same arithmetic, and skip
Numba's type inference, which is slow on long straight-line code. LLVM maps them to whatever SIMD
the processor has. No source text is generated, so no name from a file can reach the compiler.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from uq.algebra.graph import Expr, ordered
from uq.kernel.control import Program
from uq.kernel.layout import LANES, POINTS

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR, _BITS = ir.VectorType(_DOUBLE, LANES), ir.VectorType(_INT64, LANES)
_MASK, _PACKED_MASK = ir.VectorType(ir.IntType(1), LANES), ir.IntType(LANES)
ALIGNMENT = 64

# Fusing a multiply with an add is allowed. The rest of fast-math would delete the NaN checks.
_FLAGS = ("contract",)
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "less": "<", "at_most": "<="}
_INTRINSICS = {"abs": "fabs"} | {
    name: name for name in ("sqrt", "floor", "exp", "log", "log10", "sin", "cos", "pow")
}
_MAX_MULTIPLIED_POWER = 16


def emit(builder: Any, programs: Sequence[Program], work: Any, which: Any, argument: Any) -> Any:
    """Run program number `which` on the work array, and give its mask of lanes."""
    attention = cgutils.alloca_once_value(builder, _INT64(0))
    for index, program in enumerate(programs):
        function = _define(builder.module, f"{builder.function.name}.{index}", program)
        with builder.if_then(builder.icmp_signed("==", which, _INT64(index))):
            builder.store(builder.call(function, [work, argument]), attention)
    return builder.load(attention)


def _define(module: Any, name: str, program: Program) -> Any:
    function = ir.Function(module, ir.FunctionType(_INT64, [_DOUBLE.as_pointer(), _INT64]), name)
    function.linkage = "internal"
    # Inlined, it would be compiled twice: in Numba's function and in its C wrapper.
    function.attributes.add("noinline")
    # Or vectors that are spilled to the stack straddle cache lines.
    function.attributes.alignstack = ALIGNMENT
    builder = ir.IRBuilder(function.append_basic_block())
    mask = _Emitter(builder, program, *function.args).run()
    builder.ret(builder.zext(builder.bitcast(mask, _PACKED_MASK), _INT64) if mask else _INT64(0))
    return function


def _constant(value: float) -> Any:
    return ir.Constant(_VECTOR, [value] * LANES)


class _Emitter:
    def __init__(self, builder: Any, program: Program, work: Any, argument: Any) -> None:
        self.builder, self.program, self.work, self.argument = builder, program, work, argument

    def run(self) -> Any:
        builder, program = self.builder, self.program
        values: dict[Expr, Any] = {}
        attention = [program.attention] if program.attention else []
        for node in ordered([*program.stores.values(), *attention]):
            values[node] = self.value(node, *(values[arg] for arg in node.args))
        for place, node in program.stores.items():
            value = values[node]
            if program.masked:
                lanes = builder.bitcast(builder.trunc(self.argument, _PACKED_MASK), _MASK)
                value = builder.select(lanes, value, self.load(int(place.label)))
            builder.store(value, self.address(int(place.label)), align=ALIGNMENT)
        return values[attention[0]] if attention else None

    def address(self, row: int) -> Any:
        first = self.builder.gep(self.work, [_INT64(row * LANES)])
        return self.builder.bitcast(first, _VECTOR.as_pointer())

    def load(self, row: int) -> Any:
        builder = self.builder
        if not self.program.one_lane or row == POINTS:
            return builder.load(self.address(row), align=ALIGNMENT)
        one = builder.load(
            builder.gep(self.work, [builder.add(_INT64(row * LANES), self.argument)])
        )
        first = builder.insert_element(_constant(0), one, _INT32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)([0] * LANES))

    def value(self, node: Expr, *args: Any) -> Any:
        builder, op = self.builder, node.op
        if op in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[op])(*args, flags=_FLAGS)
        if op == "pow" and node.args[1].op == "number":
            power = node.args[1].value
            if power.is_integer() and abs(power) <= _MAX_MULTIPLIED_POWER:
                return self.whole_power(args[0], int(power))
        if op in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[op]}.v{LANES}f64"
            return builder.call(self.declare(name, _VECTOR, len(args)), args)
        match op:
            case "number":
                return _constant(node.value)
            case "row":
                return self.load(int(node.label))
            case "neg":
                return builder.fneg(args[0])
            case "tan" | "tanh" | "expm1" | "log1p" | "asin" | "acos" | "atan" | "sinh" | "cosh":
                return self.lane_by_lane(op, args[0])
            case "less" | "at_most":
                return builder.fcmp_ordered(_COMPARISONS[op], *args)
            case "lt" | "le" | "eq" | "ne":
                holds = builder.fcmp_ordered(_COMPARISONS[op], *args)
                return self.unless_nan(args, builder.select(holds, _constant(1), _constant(0)))
            case "min" | "max":
                first = builder.fcmp_ordered("<" if op == "min" else ">", *args)
                return self.unless_nan(args, builder.select(first, *args))
            case "if":
                holds = builder.fcmp_ordered("!=", args[0], _constant(0))
                return self.unless_nan(args[:1], builder.select(holds, *args[1:]))
            case "is_nan":
                return builder.fcmp_unordered("uno", args[0], args[0])
            case "both":
                return builder.and_(*args)
            case "either":
                return builder.or_(*args)
            case "pick":
                return builder.select(*args)
            case "rough_inverse_root":
                return self.rough_inverse_root(args[0], int(node.label))
        raise NotImplementedError(f"the kernel has no operation '{op}'")

    def declare(self, name: str, kind: Any, arguments: int) -> Any:
        signature = ir.FunctionType(kind, [kind] * arguments)
        return cgutils.get_or_insert_function(self.builder.module, signature, name)

    def unless_nan(self, operands: Sequence[Any], value: Any) -> Any:
        undefined = self.builder.fcmp_unordered("uno", operands[0], operands[-1])
        return self.builder.select(undefined, _constant(math.nan), value)

    def whole_power(self, base: Any, power: int) -> Any:
        if power < 0:
            return self.builder.fdiv(_constant(1), self.whole_power(base, -power))
        if power < 2:
            return base if power else _constant(1)
        half = self.whole_power(base, power // 2)
        square = self.builder.fmul(half, half)
        return self.builder.fmul(square, base) if power % 2 else square

    def lane_by_lane(self, function: str, vector: Any) -> Any:
        builder, result = self.builder, vector
        for lane in map(_INT32, range(LANES)):
            one = builder.extract_element(vector, lane)
            one = builder.call(self.declare(function, _DOUBLE, 1), [one])
            result = builder.insert_element(result, one, lane)
        return result

    def rough_inverse_root(self, vector: Any, degree: int) -> Any:
        """A float's bits, read as an integer, are nearly a straight line in its logarithm."""
        builder, one = self.builder, 1023 << 52
        scale = (1 << 32) // degree
        high = builder.lshr(builder.bitcast(vector, _BITS), _BITS([32] * LANES))
        scaled = builder.mul(high, _BITS([scale] * LANES))
        offset = one + (one >> 32) * scale
        return builder.bitcast(builder.sub(_BITS([offset] * LANES), scaled), _VECTOR)
