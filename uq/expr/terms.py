"""Expand an expression into a sum of signed products, such as the gains and losses in a rate."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from uq.expr.graph import ONE, ZERO, Expr, apply, number

MAX_TERMS = 20_000
_NODES_PER_TERM = 50

Form = tuple[tuple[int, ...], tuple[int, ...]]
"""The sorted ids of the factors and of the divisors of a term. Like terms have the same form."""


class TooManyTerms(Exception):
    """Multiplying out would take too long."""


@dataclass(frozen=True)
class Term:
    """scale * product(factors) / product(divisors)."""

    scale: float
    factors: tuple[Expr, ...]
    divisors: tuple[Expr, ...] = ()

    @property
    def expression(self) -> Expr:
        scale, divisor = abs(self.scale), 1.0
        # A reader wants x/763 back as it was written, and not as 0.001310615989515072*x.
        if 1e-15 < scale < 1 and float(f"{scale:.6g}") != scale == 1 / round(1 / scale):
            scale, divisor = 1.0, round(1 / scale)
        size = math.prod(self.factors, start=number(scale))
        size = size / math.prod(self.divisors, start=number(divisor))
        return size if self.scale > 0 else -size

    @cached_property
    def form(self) -> Form:
        return tuple(sorted(map(id, self.factors))), tuple(sorted(map(id, self.divisors)))

    @property
    def states_only(self) -> "Term":
        """The term without those factors and divisors that depend on no state."""
        factors, divisors = (
            [x for x in side if x.has_state] for side in (self.factors, self.divisors)
        )
        return Term(self.scale, tuple(factors), tuple(divisors))

    def is_like(self, other: "Term") -> bool:
        """Whether the two differ only by a number."""
        return self.form == other.form

    def contains(self, other: "Term") -> bool:
        """Whether this is the other term times something more."""
        pairs = ((other.factors, self.factors), (other.divisors, self.divisors))
        return all(part.count(x) <= whole.count(x) for part, whole in pairs for x in part)


Opens = Callable[[Expr, Term], bool]
"""Whether to open a bracket, given the bracket and the rest of the term that it stands in."""


def multiply_out(rate: Expr, opens: Opens = lambda bracket, rest: True) -> list[Term]:
    """Terms that add up to the rate. Raises TooManyTerms if there are over MAX_TERMS.

    A conditional counts as a bracket: `a if test else b` opens to test*a + (not test)*b.
    """
    done: list[Term] = []
    pending, flatten = [Term(1.0, (rate,))], _Flattener()
    while pending:
        term = flatten(pending.pop())
        if parts := _distribute(term, opens):
            pending += reversed(parts)
        elif term.scale:
            done.append(term)
        if len(done) > MAX_TERMS:
            raise TooManyTerms
    return done


def _distribute(term: Term, opens: Opens) -> list[Term]:
    """The terms that come of opening the first bracket that may be opened, if there is one."""
    for i, factor in enumerate(term.factors):
        if factor.op in ("add", "sub", "if") and (parts := _parts(factor)):
            before, after = term.factors[:i], term.factors[i + 1 :]
            if not before + after or opens(factor, Term(1.0, before + after, term.divisors)):
                return [
                    Term(sign * term.scale, (*before, part, *after), term.divisors)
                    for sign, part in parts
                ]
    return []


def without_common_terms(first: Expr, second: Expr) -> tuple[Expr, Expr]:
    """What is left of each sum once the terms that they share, as written, are taken from both."""
    sides = [_summands(first), _summands(second)]
    terms = [[_Flattener()(Term(sign, (x,))) for sign, x in side] for side in sides]
    keys = [[(term.scale, term.form) for term in side] for side in terms]
    remainders = []
    for side, side_keys in zip(sides, keys, strict=True):
        shared, remainder = Counter(keys[0]) & Counter(keys[1]), ZERO
        for (sign, summand), key in zip(side, side_keys, strict=True):
            if shared[key]:
                shared[key] -= 1
            else:
                remainder = remainder + summand if sign > 0 else remainder - summand
        remainders.append(remainder)
    return remainders[0], remainders[1]


def _summands(rate: Expr) -> list[tuple[int, Expr]]:
    """The parts of the outermost sum, each with its sign."""
    found, pending = [], [(1, rate)]
    while pending:
        sign, node = pending.pop()
        if node.op in ("add", "sub"):
            pending += [(sign * inner, part) for inner, part in reversed(_parts(node))]
        else:
            found.append((sign, node))
    return found


def _parts(node: Expr) -> list[tuple[int, Expr]]:
    """The two signed parts of a bracket. A conditional with no state in its branches has none."""
    if node.op != "if":
        return [(1, node.args[0]), (1 if node.op == "add" else -1, node.args[1])]
    test, a, b = node.args
    if not (a.has_state or b.has_state):
        return []
    return [(1, apply("if", test, ONE, ZERO) * a), (1, apply("if", test, ZERO, ONE) * b)]


class _Flattener:
    """Rewrites terms so that no product, quotient, sign or number is left among their factors.

    Shared subexpressions can spell out to any length, so the nodes that it visits are limited.
    """

    def __init__(self) -> None:
        self.visits_left = _NODES_PER_TERM * MAX_TERMS

    def __call__(self, term: Term) -> Term:
        scale, factors, divisors = term.scale, [], []
        stack = [(node, True) for node in reversed(term.divisors)]
        stack += [(node, False) for node in reversed(term.factors)]
        while stack:
            self.visits_left -= 1
            if self.visits_left < 0:
                raise TooManyTerms
            node, divides = stack.pop()
            if node.op == "mul":
                stack += [(node.args[1], divides), (node.args[0], divides)]
            elif node.op == "div":
                stack += [(node.args[1], not divides), (node.args[0], divides)]
            elif node.op == "neg":
                scale = -scale
                stack.append((node.args[0], divides))
            elif node.op == "number" and not (divides and node is ZERO):
                scale = scale / node.value if divides else scale * node.value
            elif divides:
                divisors.append(node)
            else:
                factors.append(node)
        return Term(scale, tuple(factors), tuple(divisors))
