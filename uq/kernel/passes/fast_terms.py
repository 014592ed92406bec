"""Find the terms that can change far faster than the states: seasons, pulses and steep switches.

An error estimate sees only the points that a step samples, so a narrow pulse between them would
pass unseen. But every such term is an elementary function of an argument that moves far in that
step. This module finds those arguments, and `methods.step_limits` limits how far they may move.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from uq.expr.calculus import is_linear_in_states
from uq.expr.graph import ONE, ZERO, Expr, apply, is_exponential, number, ordered, total
from uq.expr.terms import Term, TooManyTerms, multiply_out


class Shape(Enum):
    """How a term depends on its argument u."""

    PERIODIC = auto()
    """sin(u), cos(u) or tan(u)."""
    EXPONENTIAL = auto()
    """exp(u), which is negligible far below u = 0."""
    SIGMOID = auto()
    """tanh(u), 1/(1 + exp(u)) and the like, which are flat far from u = 0."""
    HILL = auto()
    """A function of 1 + u^n, which turns at |u| = 1, over a width of 1/n."""
    SATURATION = auto()
    """A function of 1 + u, such as u/(1 + u), which is flat but for a dip or a pole near u = 0."""
    CANCELLATION = auto()
    """A function of u, such as 1/u, where u is 1 plus terms that may nearly cancel it."""
    DIVISOR = auto()
    """A function of u, such as 1/u, where u is a sum of terms in t that may all be small."""
    POWER = auto()
    """u^n, which for a large n makes a narrow pulse of each peak of u."""


@dataclass(frozen=True)
class FastTerm:
    """A term's shape, its argument u and, for a power or a Hill term, its exponent n."""

    shape: Shape
    argument: Expr
    exponent: Expr = ONE


_SHAPES = dict.fromkeys(["sin", "cos", "tan"], Shape.PERIODIC)
_SHAPES |= dict.fromkeys(["tanh", "atan", "sinh", "cosh"], Shape.SIGMOID)
# The arguments through which a factor passes its zeros and poles on.
_FACTORS = {"mul": 2, "div": 2, "neg": 1, "pow": 1, "abs": 1, "sqrt": 1}


def find_fast_terms(roots: Iterable[Expr]) -> list[FastTerm]:
    nodes = [node for node in ordered(roots) if node.varies]
    found = [term for divisor in _singular_sums(nodes) for term in _of_sum(divisor)]
    sigmoids = {term.argument for term in found if term.shape is Shape.SIGMOID}
    for node in nodes:
        if node.op in _SHAPES:
            found.append(FastTerm(_SHAPES[node.op], node.args[0]))
        elif node.op == "exp" or (node.op == "pow" and node.args[1].varies):
            if _log_size(node) not in sigmoids:
                found.append(FastTerm(Shape.EXPONENTIAL, _log_size(node)))
        elif is_exponential(node) and not is_linear_in_states(node.args[:1]):
            found.append(FastTerm(Shape.POWER, *node.args))
    return list(dict.fromkeys(found))


def _singular_sums(nodes: list[Expr]) -> list[Expr]:
    """The sums that are divided by, or that stand under a root or a logarithm."""
    pending = []
    for node in nodes:
        if node.op == "div":
            pending.append(node.args[1])
        elif node.op in ("sqrt", "log", "log10") or (node.op == "pow" and not _is_polynomial(node)):
            pending.append(node.args[0])
    seen: dict[Expr, None] = {}
    while pending:
        if (node := pending.pop()).varies and node not in seen:
            seen[node] = None
            pending += node.args[: _FACTORS.get(node.op, 0)]
    return [node for node in seen if node.op in ("add", "sub")]


def _is_polynomial(power: Expr) -> bool:
    exponent = power.args[1]
    return exponent.op == "number" and exponent.value > 0 and exponent.value.is_integer()


def _of_sum(whole: Expr) -> Iterator[FastTerm]:
    """A function of a sum turns where one term overtakes the rest."""
    try:
        terms = multiply_out(whole, lambda *_: False)
    except TooManyTerms:
        return
    steep = [term for term in terms if _steep_factor(term)]
    constant = total(term.expression for term in terms if not term.expression.varies)
    if constant is not ZERO and not steep:
        yield FastTerm(Shape.SATURATION, whole / constant - 1)
    if constant is not ZERO and not all(map(_is_positive, terms)):
        yield FastTerm(Shape.CANCELLATION, whole / constant)
    if constant is ZERO and not steep and not whole.has_state:
        yield FastTerm(Shape.DIVISOR, whole)
    # Of two terms, each overtakes the other at the same place.
    for term in steep[:1] if len(terms) == 2 else steep:
        others = [other for other in terms if other is not term]
        rest = others[0] if len(others) == 1 else Term(1, (total(t.expression for t in others),))
        if others:
            yield _overtaking(term, rest)


def _is_positive(term: Term) -> bool:
    """Whether a term is positive in the usual case, where states and parameters are."""
    moving = (factor for factor in term.factors + term.divisors if factor.varies)
    return term.scale > 0 and all(x.op in ("state", "time", "exp", "pow") for x in moving)


def _steep_factor(term: Term) -> Expr | None:
    """The first exponential or high power in a term that varies."""
    factors = (x for x in term.factors + term.divisors if x.op in ("exp", "pow") and x.varies)
    return next(filter(is_exponential, factors), None)


def _overtaking(term: Term, rest: Term) -> FastTerm:
    """The switch at which a steep term becomes as large as the rest of its sum."""
    factor = _steep_factor(term)
    assert factor is not None
    others = Term(
        term.scale,
        tuple(x for x in term.factors if x is not factor),
        tuple(x for x in term.divisors if x is not factor),
    )
    offset = _log_size_of_term(others) - _log_size_of_term(rest)
    offset = offset if factor in term.factors else -offset
    if factor.op == "exp" or factor.args[1].varies:
        return FastTerm(Shape.SIGMOID, _log_size(factor) + offset)
    base, exponent = factor.args
    return FastTerm(Shape.HILL, base * apply("exp", offset / exponent), exponent)


def _log_size(factor: Expr) -> Expr:
    """log|factor|, without forming a factor that could overflow."""
    if factor.op == "exp":
        return factor.args[0]
    if factor.op == "pow":
        return factor.args[1] * _log_size(factor.args[0])
    return 0.5 * apply("log", factor * factor)


def _log_size_of_term(term: Term) -> Expr:
    above, below = (total(map(_log_size, side)) for side in (term.factors, term.divisors))
    return number(math.log(abs(term.scale))) + above - below
