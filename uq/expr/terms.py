"""Multiply a rate out into signed products: the flows that enter and leave a state."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from uq.expr.graph import ONE, ZERO, Expr, apply, number

MAX_TERMS = 20_000

Form = tuple[tuple[int, ...], tuple[int, ...]]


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
        size = math.prod(self.factors, start=number(abs(self.scale)))
        size = size / math.prod(self.divisors, start=ONE)
        return size if self.scale > 0 else -size

    @cached_property
    def form(self) -> Form:
        """What like terms have in common."""
        return tuple(sorted(map(id, self.factors))), tuple(sorted(map(id, self.divisors)))

    @property
    def states_only(self) -> "Term":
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


def multiply_out(rate: Expr, opens: Callable[[Expr, Term], bool]) -> list[Term]:
    """Terms that add up to the rate. `opens(sum, others)` says whether to split a bracket."""
    done: list[Term] = []
    pending = [Term(1.0, (rate,))]
    budget = [50 * MAX_TERMS]
    while pending:
        term = _flatten(pending.pop(), budget)
        for i, factor in enumerate(term.factors):
            if factor.op in ("add", "sub", "if") and (parts := _parts(factor)):
                before, after = term.factors[:i], term.factors[i + 1 :]
                if not before + after or opens(factor, Term(1.0, before + after, term.divisors)):
                    pending += [
                        Term(sign * term.scale, (*before, part, *after), term.divisors)
                        for sign, part in reversed(parts)
                    ]
                    break
        else:
            done += [term] if term.scale else []
        if len(done) > MAX_TERMS:
            raise TooManyTerms
    return done


def difference(rate: Expr, part: Expr) -> tuple[Expr, Expr]:
    """What is left of each, once the terms that they share as written are taken from both."""
    sides = [_summands(rate), _summands(part)]
    terms = [[_flatten(Term(sign, (x,)), [50 * MAX_TERMS]) for sign, x in side] for side in sides]
    keys = [[(term.scale, term.form) for term in side] for side in terms]
    found = []
    for side, own in zip(sides, keys, strict=True):
        shared, value = Counter(keys[0]) & Counter(keys[1]), ZERO
        for (sign, summand), key in zip(side, own, strict=True):
            shared[key] -= 1
            if shared[key] < 0:
                value = value + summand if sign > 0 else value - summand
        found.append(value)
    return found[0], found[1]


def _summands(rate: Expr) -> list[tuple[int, Expr]]:
    found, pending = [], [(1, rate)]
    while pending:
        sign, node = pending.pop()
        if node.op in ("add", "sub"):
            pending += [(sign * own, part) for own, part in reversed(_parts(node))]
        else:
            found.append((sign, node))
    return found


def _parts(node: Expr) -> list[tuple[int, Expr]]:
    if node.op != "if":
        return [(1, node.args[0]), (1 if node.op == "add" else -1, node.args[1])]
    test, a, b = node.args
    if not (a.has_state or b.has_state):
        return []
    return [(1, apply("if", test, ONE, ZERO) * a), (1, apply("if", test, ZERO, ONE) * b)]


def _flatten(term: Term, budget: list[int]) -> Term:
    """The same term, with no product, quotient, sign or number left among its factors."""
    scale = term.scale
    sides: tuple[list[Expr], list[Expr]] = ([], [])
    stack = [(node, 1) for node in term.divisors[::-1]] + [(node, 0) for node in term.factors[::-1]]
    while stack:
        budget[0] -= 1
        if budget[0] < 0:
            raise TooManyTerms
        node, side = stack.pop()
        if node.op in ("mul", "div"):
            stack += [(node.args[1], side ^ (node.op == "div")), (node.args[0], side)]
        elif node.op == "neg":
            scale = -scale
            stack.append((node.args[0], side))
        elif node.op == "number" and not (side and node is ZERO):
            scale = scale / node.value if side else scale * node.value
        else:
            sides[side].append(node)
    return Term(scale, tuple(sides[0]), tuple(sides[1]))
