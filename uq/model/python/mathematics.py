"""NumPy's functions of numbers, by name, in terms of the operations that equations have."""

import math
from collections.abc import Callable

from uq.expr.graph import ONE, TIME, ZERO, Expr, apply, number
from uq.model.operators import SIGNATURES, both, compare, either, truth

TESTS = frozenset({"lt", "le", "eq", "ne"})


def is_truth(x: Expr) -> bool:
    """Whether a node is plainly 0 or 1."""
    pending, seen = [x], set()
    while pending:
        node = pending.pop()
        if node.op == "if" and node not in seen:
            seen.add(node)
            pending += node.args[1:]
        elif node.op not in (*TESTS, "if") and node not in (ZERO, ONE):
            return False
    return True


def as_test(x: Expr) -> Expr:
    return x if is_truth(x) else truth(x)


def where(test: Expr, a: Expr | float, b: Expr | float) -> Expr:
    return a if a is b and isinstance(a, Expr) else apply("if", as_test(test), a, b)


def negation(x: Expr) -> Expr:
    if x.op in ("lt", "le"):
        return apply("le" if x.op == "lt" else "lt", *reversed(x.args))
    if x.op in ("eq", "ne"):
        return apply("ne" if x.op == "eq" else "eq", *x.args)
    return apply("eq", x, ZERO)


def _call(name: str) -> Callable[..., Expr]:
    return SIGNATURES[name].build


exp, log, sqrt, floor, ceil, mod = map(_call, ("exp", "log", "sqrt", "floor", "ceil", "mod"))


def _is_never_negative(x: Expr, depth: int = 10) -> bool:
    if x.op in ("add", "mul", "div", "floor") and depth:
        return all(_is_never_negative(arg, depth - 1) for arg in x.args)
    return x is TIME or x.op in ("abs", "exp") or is_truth(x) or (x.op == "number" and x.value > 0)


def trunc(x: Expr) -> Expr:
    if is_truth(x) or x.op == "floor":
        return x
    return floor(x) if _is_never_negative(x) else where(compare(x, "<", 0), ceil(x), floor(x))


def rint(x: Expr) -> Expr:
    """The nearest whole number, and the even one of two that are equally near."""
    nearest = floor(x + 0.5)
    if x.varies:  # A tie lasts for an instant, which no integral can see.
        return nearest
    return where(compare(nearest - x, "==", 0.5), 2 * floor(nearest / 2), nearest)


def _arctan2(y: Expr, x: Expr) -> Expr:
    half_turn = where(compare(y, "<", 0), -math.pi, math.pi)
    angle = apply("atan", y / x)
    on_axis = where(compare(y, "==", 0), 0, half_turn / 2)
    return where(compare(x, ">", 0), angle, where(compare(x, "<", 0), angle + half_turn, on_axis))


def _sign(x: Expr) -> Expr:
    return where(compare(x, ">", 0), 1, where(compare(x, "<", 0), -1, 0))


def _copysign(size: Expr, sign: Expr) -> Expr:
    return where(compare(sign, "<", 0), -abs(size), abs(size))


def _heaviside(x: Expr, at_zero: Expr) -> Expr:
    if at_zero in (ZERO, ONE):
        return compare(x, ">" if at_zero is ZERO else ">=", 0)
    return where(compare(x, ">", 0), 1, where(compare(x, "<", 0), 0, at_zero))


def _extreme(op: str, ignored: float) -> Callable[[Expr, Expr], Expr]:
    neutral = number(ignored)
    return lambda a, b: b if a is neutral or a is b else a if b is neutral else apply(op, a, b)


def _gamma(x: Expr) -> Expr:
    size = exp(apply("lgamma", x))
    return where(compare(x, ">", 0), size, size * (1 - 2 * mod(floor(x), number(2))))


def _operation(op: str) -> Callable[..., Expr]:
    return lambda *args: apply(op, *args)


def _comparison(mark: str) -> Callable[[Expr, Expr], Expr]:
    return lambda a, b: compare(a, mark, b)


def _constant_or(function: Callable[[float], bool], otherwise: Expr) -> Callable[[Expr], Expr]:
    return lambda x: number(function(x.value)) if x.op == "number" else otherwise


_SAME_NAME = ("exp", "log", "log10", "sqrt", "floor", "ceil", "sin", "cos", "tan")
_OPERATIONS = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "div"}
_OPERATIONS |= {"power": "pow", "float_power": "pow", "negative": "neg", "gammaln": "lgamma"}
_OPERATIONS |= {"absolute": "abs", "fabs": "abs", "sinh": "sinh", "cosh": "cosh", "tanh": "tanh"}
_OPERATIONS |= {"arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_COMPARISONS |= {"equal": "==", "not_equal": "!="}

PREDICATES: dict[str, Callable[..., Expr]] = {
    **{name: _comparison(mark) for name, mark in _COMPARISONS.items()},
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: both(a, b)),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: either(a, b)),
    **dict.fromkeys(("logical_not", "invert"), negation),
    **dict.fromkeys(
        ("logical_xor", "bitwise_xor"), lambda a, b: compare(as_test(a), "!=", as_test(b))
    ),
    # An equation cannot test for NaN. A run in which one arises fails.
    "isnan": _constant_or(math.isnan, ZERO),
    "isinf": _constant_or(math.isinf, ZERO),
    "isfinite": _constant_or(math.isfinite, ONE),
}
"""The functions whose value is true or false."""

FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **PREDICATES,
    **{name: _call(name) for name in _SAME_NAME},
    **{name: _operation(op) for name, op in _OPERATIONS.items()},
    **dict.fromkeys(("maximum", "fmax"), _extreme("max", -math.inf)),
    **dict.fromkeys(("minimum", "fmin"), _extreme("min", math.inf)),
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    "clip": lambda x, low, high: FUNCTIONS["minimum"](FUNCTIONS["maximum"](x, low), high),
    "remainder": mod,
    "fmod": lambda a, b: a - b * trunc(a / b),
    "floor_divide": lambda a, b: floor(a / b),
    "trunc": trunc,
    "rint": rint,
    "sign": _sign,
    "copysign": _copysign,
    "heaviside": _heaviside,
    "square": lambda x: apply("pow", x, 2),
    "reciprocal": lambda x: 1 / x,
    "cbrt": lambda x: _copysign(apply("pow", abs(x), 1 / 3), x),
    "hypot": lambda a, b: sqrt(a * a + b * b),
    "exp2": lambda x: apply("pow", 2, x),
    "exp10": lambda x: apply("pow", 10, x),
    # Unlike exp(x) - 1, this keeps its digits for a small x.
    "expm1": lambda x: apply("tanh", x / 2) * (exp(x) + 1),
    "log2": lambda x: log(x) / math.log(2),
    "log1p": lambda x: log(1 + x),
    "logaddexp": lambda a, b: apply("max", a, b) + log(1 + exp(-abs(a - b))),
    "arctan2": _arctan2,
    "arcsinh": lambda x: _copysign(log(abs(x) + sqrt(x * x + 1)), x),
    "arccosh": lambda x: log(x + sqrt(x * x - 1)),
    "arctanh": lambda x: log((1 + x) / (1 - x)) / 2,
    # These are in scipy.special.
    "expit": lambda x: 1 / (1 + exp(-x)),
    "logit": lambda x: log(x / (1 - x)),
    "exprel": lambda x: where(compare(x, "==", 0), 1, FUNCTIONS["expm1"](x) / x),
    "xlogy": lambda x, y: where(compare(x, "==", 0), 0, x * log(y)),
    "gamma": _gamma,
}
