"""A step of an explicit embedded Runge-Kutta pair (Hairer, Nørsett and Wanner 1993, II.4).

    k_i = f(t + c_i*h, y + h * sum of a_ij*k_j)        error = h * sum of e_j*k_j

Every pair here is first-same-as-last (FSAL): its last stage is the new point, so that stage's
derivative is also the first of the next step.
"""

from collections.abc import Sequence
from functools import cache, cached_property

from uq.expr.graph import TIME, ZERO, Expr, rewrite, substitute
from uq.kernel.ir.ops import max_of, rough_power, weighted_sum
from uq.kernel.ir.program import Point
from uq.kernel.methods.step import Estimates, Step, states_in
from uq.kernel.methods.tableau import Tableau
from uq.kernel.passes.equations import Equations

StageDerivatives = dict[Expr, list[Expr]]
"""For each state, its k_1, k_2, ..."""
# With this weight, which was found by trial, the dense output is about as good as the tolerance.
_LAST_TERM_WEIGHT = 0.002


class RungeKuttaStep(Step):
    """The formulas in terms of the k_i. A subclass says how those are worked out."""

    k: StageDerivatives
    dense_k: StageDerivatives
    """The same, followed by the stages that only the dense output needs."""

    def __init__(self, tableau: Tableau, start: Point, size: Expr, interpolated: bool) -> None:
        """`interpolated` says whether anything will use the dense output."""
        assert tableau.dense or not interpolated
        self.tableau, self.start, self.size = tableau, start, size
        self.degree = 3 + len(tableau.dense)
        self.uses_extra_stages = interpolated and bool(tableau.extra_stages)
        self.dense = cache(self._dense)

    def _increment(self, weights: Sequence[float], k: Sequence[Expr]) -> Expr:
        """h * sum of w_j*k_j. The factor h*w_1 is taken out, since all states can share it."""
        if not weights:
            return ZERO
        return self.size * weights[0] * weighted_sum([w / weights[0] for w in weights], k)

    def _dense(self, state: Expr) -> list[Expr]:
        """The first four coefficients are those of cubic Hermite interpolation.

        They are linear in the state and its rates, so a sum of states will do in place of one.
        """
        states = states_in([state])
        stages = zip(*(self.dense_k[y] for y in states), strict=True)
        k = [substitute(state, dict(zip(states, stage, strict=True))) for stage in stages]
        start, end, end_dydt = (substitute(state, x) for x in (self.start, self.end, self.end_dydt))
        c1 = end - start
        c2 = self.size * k[0] - c1
        c3 = c1 - self.size * end_dydt - c2
        return [start, c1, c2, c3, *(self._increment(row, k) for row in self.tableau.dense)]

    def _embedded_errors(self, k: Sequence[Expr]) -> Estimates:
        return tuple(self._increment(row, k) for row in self.tableau.errors)

    def _dense_errors(self, state: Expr) -> Estimates:
        """The last term of DOP853's dense output, which must be small too.

        Where stability limits the step, that output can be a thousand times worse than the ends.
        """
        return (_LAST_TERM_WEIGHT * self.dense(state)[-1],) if self.uses_extra_stages else ()

    def quadrature(self, value: Expr) -> tuple[Expr, Estimates]:
        """The integral is treated as one more state, whose rate is the value."""
        values = self.at_stages(value)
        errors = self._embedded_errors(values)
        if self.uses_extra_stages:
            errors += (ZERO,)  # An integral has no dense output to check.
        return self._increment(self.tableau.stages[-1], values), errors

    def combine_estimates(self, worst: Estimates) -> Expr:
        if len(worst) == 1:
            return worst[0]
        # DOP853's estimate of order 8, from those of orders 5 and 3: e5^2/sqrt(e5^2 + 0.01*e3^2).
        fifth, third, *dense = worst
        eighth = fifth * fifth * rough_power(fifth * fifth + 0.01 * third * third, -0.5)
        return max_of([*dense, eighth])


class UnrolledStep(RungeKuttaStep):
    """The step of a small model: one expression graph, with a copy of the rates for each stage."""

    def __init__(
        self, tableau: Tableau, equations: Equations, size: Expr, interpolated: bool
    ) -> None:
        super().__init__(tableau, equations.start, size, interpolated)
        self.rates = equations.rates
        self.k = {state: [equations.dydt[state]] for state in self.rates}
        self.points = [self.start]
        for node, weights in zip(tableau.nodes, tableau.stages, strict=True):
            self.points.append(self._add_stage(self.k, node, weights))
        self.end = self.points[-1]
        self.end_dydt = {state: k[-1] for state, k in self.k.items()}
        every_k = self.dense_k if self.uses_extra_stages else self.k
        self.stage_results = list(zip(*every_k.values(), strict=True))[1:]

    def _add_stage(self, so_far: StageDerivatives, node: float, weights: Sequence[float]) -> Point:
        """Append the next stage's derivatives to those so far, and give its point."""
        # The newest k comes in last, so that the next stage waits for one operation only.
        last = self.size * weights[-1]
        point = {
            state: self.start[state] + self._increment(weights[:-1], k) + last * k[-1]
            for state, k in so_far.items()
        }
        point[TIME] = self.start[TIME] + node * self.size
        for k, dydt in zip(so_far.values(), rewrite(self.rates.values(), point), strict=True):
            k.append(dydt)
        return point

    @cached_property
    def dense_k(self) -> StageDerivatives:  # type: ignore[override]
        so_far = {state: list(k) for state, k in self.k.items()}
        for node, weights in zip(self.tableau.extra_nodes, self.tableau.extra_stages, strict=True):
            self._add_stage(so_far, node, weights)
        return so_far

    def errors(self, state: Expr) -> Estimates:
        return self._embedded_errors(self.k[state]) + self._dense_errors(state)

    def at_stages(self, value: Expr) -> list[Expr]:
        return [substitute(value, point) for point in self.points]
