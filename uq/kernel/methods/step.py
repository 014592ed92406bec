"""The interface of one step of any method: its ends, its dense output and its error estimates.

A step is symbolic. Its attributes are expressions of the rows of the work array, and only those
that a program goes on to use are compiled.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

from uq.expr.calculus import as_conditional
from uq.expr.graph import ONE, TIME, Expr, ordered, rewrite, substitute
from uq.expr.operations import JUMPS, KINKS
from uq.kernel.ir.ops import differ, either, pick
from uq.kernel.ir.program import Part, Point, Stores
from uq.kernel.methods.dense_output import dense_point
from uq.kernel.passes.equations import Equations
from uq.kernel.passes.time_switches import untimed

Estimates = tuple[Expr, ...]
"""The error of one quantity, by each of a method's estimates. Most methods have only one."""

# The error estimate assumes a smooth function. Across a jump it can be this many times too small.
_JUMP_PENALTY = 100


def states_in(expressions: Iterable[Expr]) -> list[Expr]:
    return [node for node in ordered(expressions) if node.op == "state"]


class Step(ABC):
    """A step of length `size` from `start` to `end`."""

    size: Expr
    start: Point
    end: Point
    end_dydt: Point
    """The rates at `end`, which the next step begins with."""
    degree: int
    """The degree of the dense output."""
    dense: Callable[[Expr], Sequence[Expr]]
    """Gives a state's coefficients, in the form that `dense_output` describes."""
    prelude: Sequence[Part] = ()
    """What must run first, to fill rows that the step's expressions read."""
    stage_results: Sequence[Sequence[Expr]] = ()
    """What each stage works out, if the step is to be cut into phases there (see `phases`)."""

    @abstractmethod
    def errors(self, state: Expr) -> Estimates:
        """The local error of a state, with its sign and not yet scaled by the tolerance."""

    @abstractmethod
    def combine_estimates(self, worst: Estimates) -> Expr:
        """One error, from the worst scaled error by each estimate."""

    @abstractmethod
    def quadrature(self, value: Expr) -> tuple[Expr, Estimates]:
        """The integral of a value over the step, and its error."""

    @abstractmethod
    def at_stages(self, value: Expr) -> list[Expr]:
        """The value wherever the step evaluates the rates, from its start to its end."""

    def keep(self, equations: Equations, accepted: Expr) -> tuple[Stores, list[Part]]:
        """The stores, and the parts after them, that move these lanes' states to the step's end."""
        ends = {place: self.end[state] for state, place in equations.y.items()}
        ends |= {place: self.end_dydt[state] for state, place in equations.dydt.items()}
        return {place: pick(accepted, value, place) for place, value in ends.items()}, []

    def interpolated_in(self, values: Iterable[Expr]) -> list[Expr]:
        """The nodes whose dense output gives these values. By default they are the states."""
        return states_in(values)

    def evenly_spaced(self, value: Expr) -> list[Expr]:
        """The value on the dense output at `degree + 1` evenly spaced points, ends included."""
        degree, time = self.degree, self.start[TIME]
        coefficients = {state: self.dense(state) for state in self.interpolated_in([value])}
        inner = [dense_point(coefficients, time, self.size, i / degree) for i in range(1, degree)]
        return [substitute(value, point) for point in (self.start, *inner, self.end)]

    def jump_penalty(self, expressions: Iterable[Expr]) -> Expr:
        """The factor on the error: large if these expressions switch within the step, else 1."""
        tests = [
            node if node.op in JUMPS else as_conditional(node).args[0]
            for node in untimed(expressions, JUMPS | KINKS)
        ]
        changes = list(map(differ, rewrite(tests, self.start), rewrite(tests, self.end)))
        return pick(either(*changes), _JUMP_PENALTY, ONE) if changes else ONE
