"""The vector instructions for each operation of an expression.

A model's own comparisons, `min`, `max` and `if` pass a NaN on, as they do in NumPy evaluation, so
that an undefined value fails its draw. The kernel's operations (`ir.ops`) do not.
"""

import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from uq.expr.graph import Expr, ordered
from uq.expr.lookup import numbers_of
from uq.expr.operations import EXTREME_LOGARITHM
from uq.kernel.codegen import elementary
from uq.kernel.codegen.processor import processor
from uq.kernel.codegen.vectors import DOUBLE, INT64, Vectors

# Fusing a multiply with an add is allowed. The rest of fast-math would delete the NaN checks.
_FLAGS = ("contract",)
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "less": "<", "at_most": "<="}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "pow": "pow"}
LIBRARY = frozenset({*elementary.FUNCTIONS, "asin", "acos", "atan", "sinh", "cosh", "lgamma"})
_MAX_MULTIPLIED_POWER = 16


def constant_array(builder: Any, numbers: np.ndarray, element: Any) -> Any:
    """A pointer to these numbers, which become part of the compiled code."""
    data = numbers.tobytes()
    name = f"numbers.{hashlib.sha256(data).hexdigest()[:32]}"
    array = builder.module.globals.get(name)
    if array is None:
        kind = ir.ArrayType(ir.IntType(8), len(data))
        array = ir.GlobalVariable(builder.module, kind, name)
        array.initializer, array.linkage = kind(bytearray(data)), "internal"
        array.global_constant, array.align = True, 8
    return builder.bitcast(array, element.as_pointer())


def evaluate(
    v: Vectors, roots: Sequence[Expr], leaf: Callable[[Expr], Any], values: dict[Expr, Any]
) -> list[Any]:
    """Write the code that `values` lacks for the roots. `leaf` gives that for rows and slots."""
    for node in ordered(roots, values):
        if node in values:
            continue
        if node.args:
            values[node] = _operation(v, node, *(values[arg] for arg in node.args))
        elif node.op == "table":
            values[node] = numbers_of(node)
        else:
            values[node] = v.real(node.value) if node.op == "number" else leaf(node)
    return [values[root] for root in roots]


def _operation(v: Vectors, node: Expr, *args: Any) -> Any:
    builder, op = v.builder, node.op
    if op in ("add", "sub", "mul", "div"):
        return v.arithmetic(op, args[0], args[1], _FLAGS)
    if op == "pow" and node.args[1].op == "number":
        power = node.args[1].value
        if power.is_integer() and abs(power) <= _MAX_MULTIPLIED_POWER:
            return _integer_power(v, args[0], int(power))
    if op in elementary.FUNCTIONS and processor().fused:
        return elementary.FUNCTIONS[op](v, *args)
    if op in _INTRINSICS:
        return v.intrinsic(_INTRINSICS[op], *args)
    if op in LIBRARY:
        return v.lane_by_lane(op, args[0])
    match op:
        case "neg":
            return builder.fneg(args[0])
        case "less" | "at_most":
            return v.compare(args[0], _COMPARISONS[op], args[1])
        case "lt" | "le" | "eq" | "ne":
            return _unless_nan(
                v, args, v.where(v.compare(args[0], _COMPARISONS[op], args[1]), 1, 0)
            )
        case "min" | "max":
            first = v.compare(args[0], "<" if op == "min" else ">", args[1])
            return _unless_nan(v, args, v.where(first, *args))
        case "minimum" | "maximum":
            return v.where(v.compare(args[0], "<" if op == "minimum" else ">", args[1]), *args)
        case "if":
            return _unless_nan(v, args[:1], v.where(v.compare(args[0], "!=", 0), *args[1:]))
        case "piece":
            return _unless_nan(v, args[1:], _piece(v, *args))
        case "entry":
            return _unless_nan(v, args[1:], _entry(v, *args))
        case "log_scale":
            return _log_scale(v, *args)
        case "call":
            return args[0].call(*args[1:])
        case "result":
            return builder.load(builder.gep(args[0], [INT64(int(node.args[1].value))]))
        case "limited_mean":
            return _limited_mean(v, *args)
        case "confine":
            return v.clamp(*args)
        case "is_nan":
            return builder.fcmp_unordered("uno", args[0], args[0])
        case "both":
            return builder.and_(*args)
        case "either":
            return builder.or_(*args)
        case "unless":
            return builder.and_(args[0], builder.xor(args[1], v.mask([1] * v.lanes)))
        case "pick":
            return builder.select(*args)
        case "rough_power":
            return _rough_power(v, args[0], node.args[1].value)
    raise NotImplementedError(f"the kernel has no operation '{op}'")


def _unless_nan(v: Vectors, operands: Sequence[Any], value: Any) -> Any:
    return v.where(v.builder.fcmp_unordered("uno", operands[0], operands[-1]), math.nan, value)


def _log_scale(v: Vectors, a: Any, b: Any) -> Any:
    """The larger of two logarithms if it is extreme, and else 0. See `uq.expr.overflow`."""
    larger = v.intrinsic("maxnum", a, b)
    size = v.intrinsic("fabs", larger)
    extreme = v.builder.and_(
        v.compare(size, ">", EXTREME_LOGARITHM), v.compare(size, "<", math.inf)
    )
    return v.where(extreme, larger, 0)


def _limited_mean(v: Vectors, a: Any, b: Any) -> Any:
    """See the same in `uq.expr.operations`."""
    is_first = v.compare(v.intrinsic("fabs", a), "<", v.intrinsic("fabs", b))
    smaller = v.where(v.builder.or_(is_first, v.builder.fcmp_unordered("uno", b, b)), a, b)
    agree = v.compare(v.intrinsic("fabs", v.sub(a, b)), "<=", v.intrinsic("fabs", smaller))
    return v.where(agree, v.mul(0.5, v.add(a, b)), smaller)


def _integer_power(v: Vectors, base: Any, power: int) -> Any:
    """Exponentiation by squaring."""
    if power < 0:
        return v.div(1, _integer_power(v, base, -power))
    if power < 2:
        return base if power else v.real(1)
    half = _integer_power(v, base, power // 2)
    return v.mul(v.mul(half, half), base) if power % 2 else v.mul(half, half)


def _clamp_index(v: Vectors, index: Any, last: int) -> Any:
    """An idle lane may hold anything, even NaN, and must still read within the table."""
    index = v.where(v.compare(index, ">", 0), index, 0)
    return v.where(v.compare(index, "<", last), index, last)


def _entry(v: Vectors, table: np.ndarray, index: Any) -> Any:
    return v.gather(
        constant_array(v.builder, table, DOUBLE), _clamp_index(v, index, len(table) - 1)
    )


def _piece(v: Vectors, knots: np.ndarray, x: Any) -> Any:
    """The number of knots at or below x, like `np.searchsorted(knots, x, "right")`.

    It guesses as if the knots were evenly spaced, and bisects as far as that guess can be off.
    """
    last = len(knots) - 1
    scale = last / (knots[-1] - knots[0]) if last else 0.0
    # Knots and x go through the same arithmetic, so rounding cannot put them out of order.
    guesses = np.clip(np.floor((knots - knots[0]) * scale + 0.5), 0, last)
    cells = np.arange(last + 1)
    fewest, most = (np.searchsorted(guesses, cells, side) - cells for side in ("left", "right"))
    guess = v.intrinsic("floor", v.add(v.mul(v.sub(x, knots[0]), scale), 0.5))
    count = _clamp_index(v, v.add(_clamp_index(v, guess, last), float(fewest.min())), last)
    padded = np.append(knots, np.nan)
    for bit in reversed(range(int(most.max() - fewest.min()).bit_length())):
        passed = v.compare(_entry(v, padded, v.add(count, 2**bit - 1)), "<=", x)
        count = v.where(passed, v.add(count, 2**bit), count)
    return count


def _rough_power(v: Vectors, x: Any, power: float) -> Any:
    """A float's bits, read as an integer, are nearly a straight line in its logarithm.

    So bits(x^p) is about bits(1) + p*(bits(x) - bits(1)), as in the fast inverse square root.
    """
    one = (1023 << 52) - int(0.045 * 2**52)  # The shift centres the error.
    scale = int(abs(power) * 2**32)
    if power in (-1, -0.5):
        scaled = v.integer("lshr", v.bits(x), int(power == -0.5))
    else:
        scaled = v.integer("mul", v.integer("lshr", v.bits(x), 32), scale)
    shift = one * scale >> 32
    op, offset = ("sub", one + shift) if power < 0 else ("add", one - shift)
    return v.from_bits(v.integer(op, offset, scaled))
