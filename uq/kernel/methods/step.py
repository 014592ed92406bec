"""One step of any method as expressions: its ends, its dense output and its error."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from uq.expr.calculus import as_conditional
from uq.expr.graph import ONE, TIME, Expr, Operand, ordered, rewrite, total
from uq.expr.operations import JUMPS, KINKS
from uq.kernel.passes.control import Part, differ, either, pick
from uq.kernel.passes.switches import untimed

Point = dict[Expr, Expr]
"""What stands for each state, and for time."""
Estimates = tuple[Expr, ...]
"""The error of one quantity, by each of a method's estimates."""

# The error estimate assumes a smooth function. Across a jump it can be this many times too small.
_JUMP_MARGIN = 100


def combine(weights: Sequence[float], values: Sequence[Expr]) -> Expr:
    """The weighted sum of as many values as there are weights."""
    return total(weight * value for weight, value in zip(weights, values, strict=False) if weight)


def states_in(expressions: Iterable[Expr]) -> list[Expr]:
    return [node for node in ordered(expressions) if node.op == "state"]


def interpolate(terms: Sequence[Expr], share: Operand) -> Expr:
    """a + s(b + (1 - s)(c + s(d + ...))): a state at a share s of the way through a step."""
    value = terms[-1]
    for i in reversed(range(len(terms) - 1)):
        value = terms[i] + (1 - share if i % 2 else share) * value
    return value


def dense_point(
    terms: Mapping[Expr, Sequence[Expr]], start: Expr, size: Expr, share: Operand
) -> Point:
    point = {state: interpolate(own, share) for state, own in terms.items()}
    return point | {TIME: start + share * size}


@cache
def _bernstein(degree: int) -> list[list[float]]:
    shares, k = np.linspace(0, 1, degree + 1)[:, None], np.arange(degree + 1)
    basis = [math.comb(degree, i) for i in k] * shares**k * (1 - shares) ** (degree - k)
    return list(np.linalg.inv(basis)[1:-1].tolist())


def hull(values: Sequence[Expr]) -> tuple[list[Expr], float]:
    """The inner Bernstein coefficients of the polynomial through evenly spaced values.

    The polynomial stays between the least and the greatest of these and its two ends. Also gives
    their rounding error, as a share of the values' size.
    """
    weights = _bernstein(len(values) - 1)
    noise = 3 * sys.float_info.epsilon * np.abs(weights).sum(axis=1).max()
    return [combine(row, values) for row in weights], float(noise)


class Step(ABC):
    """A step of length `size` from `start`."""

    order: int
    degree: int
    """That of the dense output."""
    size: Expr
    start: Point
    end: Point
    end_slopes: Point
    prelude: Sequence[Part] = ()
    """What must run before the step's expressions mean anything."""
    dense: Callable[[Expr], Sequence[Expr]]
    """What `interpolate` needs to know of a state."""

    @abstractmethod
    def errors(self, state: Expr) -> Estimates: ...

    @abstractmethod
    def quadrature(self, value: Expr) -> tuple[Expr, Estimates]:
        """The integral of a value over the step, and its error."""

    @abstractmethod
    def at_stages(self, value: Expr) -> list[Expr]:
        """The value wherever the step evaluates the rates, from its start to its end."""

    def norm(self, worst: Estimates) -> Expr:
        """One error, from the worst by each estimate."""
        return worst[0]

    def evenly(self, value: Expr) -> list[Expr]:
        """The value at enough evenly spaced points to fix a polynomial like the dense output."""
        degree = self.degree
        terms = {state: self.dense(state) for state in states_in([value])}
        time = self.start[TIME]
        inner = [dense_point(terms, time, self.size, i / degree) for i in range(1, degree)]
        return [rewrite([value], point)[0] for point in (self.start, *inner, self.end)]

    def caution(self, expressions: Iterable[Expr]) -> Expr:
        """What to multiply the error by, should these expressions switch within the step."""
        tests = [
            node if node.op in JUMPS else as_conditional(node).args[0]
            for node in untimed(expressions, JUMPS | KINKS)
        ]
        changes = list(map(differ, rewrite(tests, self.start), rewrite(tests, self.end)))
        return pick(either(*changes), _JUMP_MARGIN, ONE) if changes else ONE
