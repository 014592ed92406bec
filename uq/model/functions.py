"""The operators and functions of the model language, as graphs."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

from uq.expr.graph import ONE, ZERO, Expr, apply
from uq.expr.operations import FUNCTIONS

_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow"}
_COMPARE = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}

# Each function's least and greatest number of arguments, and what builds it.
Signature = tuple[int, float, Callable[..., Expr]]


def _fold(op: str) -> Callable[..., Expr]:
    return lambda *args: reduce(lambda a, b: apply(op, a, b), args)


def _unary(op: str) -> Callable[..., Expr]:
    return lambda x: apply(op, x)


SIGNATURES: dict[str, Signature] = {name: (1, 1, _unary(name)) for name in FUNCTIONS} | {
    "min": (2, math.inf, _fold("min")),
    "max": (2, math.inf, _fold("max")),
    "mod": (2, 2, lambda a, b: a - b * apply("floor", a / b)),
}


def truth(value: Expr) -> Expr:
    return value if value.op in _COMPARE.values() else apply("ne", value, ZERO)


def both(a: Expr, b: Expr) -> Expr:
    return apply("if", truth(a), truth(b), ZERO)


def either(a: Expr, b: Expr) -> Expr:
    return apply("if", truth(a), ONE, truth(b))


def compare(a: Expr | float, mark: str, b: Expr | float) -> Expr:
    return apply(_COMPARE[mark], *((b, a) if mark[0] == ">" else (a, b)))


def chain(args: Sequence[Expr], operators: Sequence[str]) -> Expr:
    """Arithmetic or logic from left to right."""
    if operators[0] in ("and", "or"):
        return reduce(both if operators[0] == "and" else either, args)
    value = args[0]
    for mark, arg in zip(operators, args[1:], strict=True):
        value = apply(_ARITHMETIC[mark], value, arg)
    return value
