"""A step of an explicit Runge-Kutta pair."""

from collections.abc import Sequence
from functools import cache, cached_property

from uq.expr.graph import TIME, ZERO, Expr, rewrite
from uq.kernel.methods.step import Estimates, Point, Step, combine
from uq.kernel.methods.tableau import Tableau
from uq.kernel.passes.control import greatest, rough_power

Slopes = dict[Expr, list[Expr]]
_LAST_TERM = 0.002  # Measured: the dense output is then about as good as the tolerance.


class ExplicitStep(Step):
    def __init__(
        self,
        tableau: Tableau,
        rates: Point,
        start: Point,
        slopes: Point,
        size: Expr,
        interpolated: bool,
    ) -> None:
        """`slopes` are the rates at `start`. `interpolated` says that the dense output is used."""
        self.checked = interpolated and bool(tableau.extra_stages)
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
        # The newest slope comes in last, so that the next stage waits for one operation only.
        last = self.size * weights[-1]
        point = {
            state: self.start[state] + self._weighted(weights[:-1], k) + last * k[-1]
            for state, k in slopes.items()
        }
        point[TIME] = self.start[TIME] + node * self.size
        for k, slope in zip(slopes.values(), rewrite(self.rates.values(), point), strict=True):
            k.append(slope)
        return point

    def _weighted(self, weights: Sequence[float], slopes: Sequence[Expr]) -> Expr:
        """The step times a weighted sum. All states share the product with the first weight."""
        if not weights:
            return ZERO
        return self.size * weights[0] * combine([w / weights[0] for w in weights], slopes)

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
        higher = [self._weighted(row, self._all_slopes[state]) for row in self.tableau.dense]
        return [self.start[state], rise, bow, skew, *higher]

    def errors(self, state: Expr) -> Estimates:
        return self._errors(self.slopes[state]) + self._roughness(state)

    def _roughness(self, state: Expr) -> Estimates:
        """The last term of a dense output of high degree, which must be small too.

        Where stability limits the step, that output can be a thousand times worse than the ends.
        """
        return (_LAST_TERM * self.dense(state)[-1],) if self.checked else ()

    def _errors(self, slopes: Sequence[Expr]) -> Estimates:
        return tuple(self._weighted(row, slopes) for row in self.tableau.errors)

    def at_stages(self, value: Expr) -> list[Expr]:
        return [rewrite([value], point)[0] for point in self.points]

    def quadrature(self, value: Expr) -> tuple[Expr, Estimates]:
        values = self.at_stages(value)
        errors = self._errors(values) + (ZERO,) * self.checked
        return self._weighted(self.tableau.stages[-1], values), errors

    def norm(self, worst: Estimates) -> Expr:
        if len(worst) == 1:
            return worst[0]
        # Estimates of the fifth and third order stand in for one of the eighth.
        fifth, third, *rest = worst
        eighth = fifth * fifth * rough_power(fifth * fifth + 0.01 * third * third, -0.5)
        return greatest([*rest, eighth])
