"""Each operator of MathML that SBML allows, in terms of what the model language has."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from uq.formats.sbml.infix import (
    ONE,
    TWO,
    UNDEFINED,
    ZERO,
    Infix,
    call,
    chain,
    choice,
    negation,
    number,
    truth,
)

_MAX_NESTED_PIECES = 30


class Operator(NamedTuple):
    """The least and the greatest number of operands, and what builds the expression."""

    least: int
    most: float
    build: Callable[..., Infix]


def _joined(mark: str, empty: Infix) -> Operator:
    return Operator(0, math.inf, lambda *terms: chain(mark, terms) if terms else empty)


def _logical(mark: str, empty: Infix) -> Operator:
    return Operator(0, math.inf, lambda *terms: truth(chain(mark, terms)) if terms else empty)


def _comparison(mark: str, most: float = math.inf) -> Operator:
    return Operator(1, most, lambda *terms: chain(mark, terms) if len(terms) > 1 else ONE)


def _extreme(name: str) -> Operator:
    return Operator(1, math.inf, lambda *terms: call(name, *terms) if len(terms) > 1 else terms[0])


def _xor(*terms: Infix) -> Infix:
    return reduce(lambda a, b: chain("!=", [a, b]), map(truth, terms)) if terms else ZERO


def _ceiling(x: Infix) -> Infix:
    return -call("floor", -x)


def _quotient(a: Infix, b: Infix) -> Infix:
    """Rounded towards zero, so that the remainder has the sign of a."""
    return choice(call("floor", a / b), chain(">=", [a / b, ZERO]), _ceiling(a / b))


def _asinh(x: Infix) -> Infix:
    # log(x + sqrt(x² + 1)) cancels for a large negative x, so use the function's odd symmetry.
    size = call("log", call("abs", x) + call("sqrt", x**TWO + ONE))
    return choice(size, chain(">=", [x, ZERO]), -size)


def _acosh(x: Infix) -> Infix:
    return call("log", x + call("sqrt", x**TWO - ONE))


def _atanh(x: Infix) -> Infix:
    return call("log", (ONE + x) / (ONE - x)) / TWO


def _factorial(n: Infix) -> Infix:
    """Stirling's series, rounded: exact up to 15!, and good to 13 digits beyond."""
    if n.value is not None and n.value in range(171):
        return number(float(math.factorial(int(n.value))))
    z = n + ONE
    logarithm = (z - number(0.5)) * call("log", z) - z
    for power, divisor in ((1, 12), (3, -360), (5, 1260), (7, -1680), (9, 1188)):
        logarithm += ONE / (number(divisor) * z ** number(power))
    value = call("floor", number(math.sqrt(2 * math.pi)) * call("exp", logarithm) + number(0.5))
    return choice(value, chain("==", [n, call("floor", n)]), UNDEFINED)


def _piecewise(*terms: Infix) -> Infix:
    """The operands are pairs of a value and a test, and perhaps a last value for "otherwise"."""
    if len(terms) > 2 * _MAX_NESTED_PIECES + 1:
        # Halves keep a long table within the language's limit on nesting.
        half = len(terms) // 4 * 2
        early = chain("or", terms[1:half:2])
        return choice(_piecewise(*terms[: half - 1]), early, _piecewise(*terms[half:]))
    value = terms[-1] if len(terms) % 2 else UNDEFINED
    for piece, test in reversed(list(zip(terms[::2], terms[1::2], strict=False))):
        value = choice(piece, test, value)
    return value


def _root(*terms: Infix) -> Infix:
    *degree, x = terms
    return call("sqrt", x) if degree in ([], [TWO]) else x ** (ONE / degree[0])


def _log(*terms: Infix) -> Infix:
    *base, x = terms
    return call("log10", x) if base in ([], [number(10)]) else call("log", x) / call("log", base[0])


def _reciprocal(function: Callable[[Infix], Infix]) -> Callable[[Infix], Infix]:
    return lambda x: ONE / function(x)


def _of_reciprocal(function: Callable[[Infix], Infix]) -> Callable[[Infix], Infix]:
    return lambda x: function(ONE / x)


_UNARY: dict[str, Callable[[Infix], Infix]] = {
    **{name: partial(call, name) for name in ("abs", "exp", "floor")},
    **{name + h: partial(call, name + h) for name in ("sin", "cos", "tan") for h in ("", "h")},
    **{f"arc{name}": partial(call, f"a{name}") for name in ("sin", "cos", "tan")},
    "arcsinh": _asinh,
    "arccosh": _acosh,
    "arctanh": _atanh,
    "ln": partial(call, "log"),
    "ceiling": _ceiling,
    "factorial": _factorial,
    "not": negation,
}
_RECIPROCALS = {
    "sec": "cos",
    "csc": "sin",
    "cot": "tan",
    "sech": "cosh",
    "csch": "sinh",
    "coth": "tanh",
}
_UNARY |= {name: _reciprocal(_UNARY[other]) for name, other in _RECIPROCALS.items()}
_UNARY |= {f"arc{name}": _of_reciprocal(_UNARY[f"arc{o}"]) for name, o in _RECIPROCALS.items()}

OPERATORS: dict[str, Operator] = {name: Operator(1, 1, build) for name, build in _UNARY.items()} | {
    "plus": _joined("+", ZERO),
    "times": _joined("*", ONE),
    "minus": Operator(1, 2, lambda *terms: chain("-", terms) if len(terms) > 1 else -terms[0]),
    "divide": Operator(2, 2, Infix.__truediv__),
    "power": Operator(2, 2, Infix.__pow__),
    "root": Operator(1, 2, _root),
    "log": Operator(1, 2, _log),
    "quotient": Operator(2, 2, _quotient),
    "rem": Operator(2, 2, lambda a, b: a - b * _quotient(a, b)),
    "min": _extreme("min"),
    "max": _extreme("max"),
    "piecewise": Operator(0, math.inf, _piecewise),
    "and": _logical("and", ONE),
    "or": _logical("or", ZERO),
    "xor": Operator(0, math.inf, _xor),
    "implies": Operator(2, 2, lambda a, b: chain("or", [negation(a), b])),
    "eq": _comparison("=="),
    "neq": _comparison("!=", 2),
    "lt": _comparison("<"),
    "leq": _comparison("<="),
    "gt": _comparison(">"),
    "geq": _comparison(">="),
}
