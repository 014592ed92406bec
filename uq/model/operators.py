"""The operators and functions of the model language, as graphs."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from uq.expr.graph import ONE, ZERO, Expr, apply
from uq.expr.operations import FUNCTIONS

_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow"}
_COMPARE = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}


class Signature(NamedTuple):
    """A function's least and greatest number of arguments, and what builds its graph."""

    least: int
    most: float
    build: Callable[..., Expr]


def _fold(op: str) -> Callable[..., Expr]:
    return lambda *args: reduce(lambda a, b: apply(op, a, b), args)


def _unary(op: str) -> Callable[..., Expr]:
    return lambda x: apply(op, x)


SIGNATURES = {name: Signature(1, 1, _unary(name)) for name in FUNCTIONS} | {
    "min": Signature(2, math.inf, _fold("min")),
    "max": Signature(2, math.inf, _fold("max")),
    "ceil": Signature(1, 1, lambda x: -apply("floor", -x)),
    "lgamma": Signature(1, 1, _unary("lgamma")),
    "mod": Signature(2, 2, lambda a, b: a - b * apply("floor", a / b)),
}


def truth(value: Expr) -> Expr:
    """1 where the value is not zero, and else 0."""
    return value if value.op in _COMPARE.values() else apply("ne", value, ZERO)


def both(a: Expr, b: Expr) -> Expr:
    return apply("if", truth(a), truth(b), ZERO)


def either(a: Expr, b: Expr) -> Expr:
    return apply("if", truth(a), ONE, truth(b))


def compare(a: Expr | float, operator: str, b: Expr | float) -> Expr:
    """The graph has no "greater than", so a > b becomes b < a."""
    if operator in (">", ">="):
        a, b = b, a
    return apply(_COMPARE[operator], a, b)


def chain(args: Sequence[Expr], operators: Sequence[str]) -> Expr:
    """Arithmetic or logic from left to right."""
    if operators[0] in ("and", "or"):
        return reduce(both if operators[0] == "and" else either, args)
    value = args[0]
    for operator, arg in zip(operators, args[1:], strict=True):
        value = apply(_ARITHMETIC[operator], value, arg)
    return value
