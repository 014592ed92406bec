"""A step of an explicit Runge-Kutta pair."""

from collections.abc import Sequence
from functools import cache, cached_property

from uq.algebra.graph import TIME, Expr, rewrite
from uq.kernel.control import rough_inverse_root
from uq.kernel.step import Estimates, Point, Step, combine
from uq.kernel.tableau import Tableau

Slopes = dict[Expr, list[Expr]]


class ExplicitStep(Step):
    def __init__(
        self, tableau: Tableau, rates: Point, start: Point, slopes: Point, size: Expr
    ) -> None:
        """`slopes` are the rates at `start`."""
        self.tableau, self.rates, self.start, self.size = tableau, rates, start, size
        self.order, self.degree = tableau.order, 3 + len(tableau.dense)
        self.slopes = {state: [slopes[state]] for state in rates}
        stages = zip(tableau.nodes, tableau.stages, strict=True)
        self.points = [start, *(self._stage(self.slopes, *stage) for stage in stages)]
        self.end = self.points[-1]
        self.end_slopes = {state: k[-1] for state, k in self.slopes.items()}
        self.dense = cache(self._dense)

    def _stage(self, slopes: Slopes, node: float, weights: Sequence[float]) -> Point:
        """The next stage's point. Its slopes are added to those so far."""
        point = {s: self.start[s] + self.size * combine(weights, k) for s, k in slopes.items()}
        point[TIME] = self.start[TIME] + node * self.size
        for k, slope in zip(slopes.values(), rewrite(self.rates.values(), point), strict=True):
            k.append(slope)
        return point

    @cached_property
    def _all_slopes(self) -> Slopes:
        slopes = {state: list(k) for state, k in self.slopes.items()}
        for stage in zip(self.tableau.extra_nodes, self.tableau.extra_stages, strict=True):
            self._stage(slopes, *stage)
        return slopes

    def _dense(self, state: Expr) -> list[Expr]:
        rise = self.end[state] - self.start[state]
        bow = self.size * self.slopes[state][0] - rise
        skew = rise - self.size * self.end_slopes[state] - bow
        higher = [self.size * combine(row, self._all_slopes[state]) for row in self.tableau.dense]
        return [self.start[state], rise, bow, skew, *higher]

    def errors(self, state: Expr) -> Estimates:
        return self._errors(self.slopes[state])

    def _errors(self, slopes: Sequence[Expr]) -> Estimates:
        return tuple(self.size * combine(row, slopes) for row in self.tableau.errors)

    def quadrature(self, value: Expr) -> tuple[Expr, Estimates]:
        values = [rewrite([value], point)[0] for point in self.points]
        return self.size * combine(self.tableau.stages[-1], values), self._errors(values)

    def norm(self, worst: Estimates) -> Expr:
        if len(worst) == 1:
            return worst[0]
        # Estimates of the fifth and third order stand in for one of the eighth.
        fifth, third = worst
        return fifth * fifth * rough_inverse_root(fifth * fifth + 0.01 * third * third, 2)
