"""One Runge-Kutta step as expressions: its stages, its dense output and its error."""

from collections.abc import Iterable, Sequence

from uq.algebra.calculus import as_conditional
from uq.algebra.graph import ONE, TIME, Expr, Operand, rewrite
from uq.algebra.operations import JUMPS, KINKS
from uq.kernel.control import either, less, pick
from uq.kernel.switches import untimed
from uq.kernel.tableau import Tableau, combine, dense_terms, interpolate

Point = dict[Expr, Expr]
"""What stands for each state, and for time."""


# The error estimate assumes a smooth function. Across a jump it can be this many times too small.
_JUMP_MARGIN = 100


def dense_point(
    terms: dict[Expr, Sequence[Expr]], start: Expr, size: Expr, share: Operand
) -> Point:
    return {state: interpolate(own, share) for state, own in terms.items()} | {
        TIME: start + share * size
    }


class Step:
    """A step of length `size` from `start`, where the rates are already known to be `slopes`."""

    def __init__(
        self, tableau: Tableau, rates: Point, start: Point, slopes: Point, size: Expr
    ) -> None:
        self.tableau, self.size = tableau, size
        self.points = [start]
        self.slopes = {state: [slopes[state]] for state in rates}
        for node, weights in zip(tableau.nodes, tableau.stages, strict=True):
            point = {s: start[s] + size * combine(weights, k) for s, k in self.slopes.items()}
            point[TIME] = start[TIME] + node * size
            self.points.append(point)
            for state, slope in zip(rates, rewrite(rates.values(), point), strict=True):
                self.slopes[state].append(slope)
        self.start, self.end = start, self.points[-1]
        self.dense: dict[Expr, Sequence[Expr]] = {
            state: dense_terms(tableau, start[state], self.end[state], k, size)
            for state, k in self.slopes.items()
        }

    def at_stages(self, expression: Expr) -> list[Expr]:
        return [rewrite([expression], point)[0] for point in self.points]

    def at_share(self, expression: Expr, share: float) -> Expr:
        return rewrite([expression], dense_point(self.dense, self.start[TIME], self.size, share))[0]

    def caution(self, expressions: Iterable[Expr]) -> Expr:
        """What to multiply the error by, should these expressions switch within the step."""
        tests = [
            node if node.op in JUMPS else as_conditional(node).args[0]
            for node in untimed(expressions, JUMPS | KINKS)
        ]
        ends = zip(rewrite(tests, self.start), rewrite(tests, self.end), strict=True)
        changes = [less(0, abs(after - before)) for before, after in ends]
        return pick(either(*changes), _JUMP_MARGIN, ONE) if changes else ONE

    def integral(self, values: Sequence[Expr]) -> Expr:
        """The integral over the step of something with these values at the stages."""
        return self.size * combine(self.tableau.stages[-1], values)

    def error(self, values: Sequence[Expr]) -> Expr:
        """The size of the estimated error in that integral."""
        return abs(self.size * combine(self.tableau.error, values))
