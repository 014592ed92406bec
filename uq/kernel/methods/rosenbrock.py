"""A step of a Rosenbrock method, for stiff draws. It solves linear systems, and never iterates."""

import math
from collections.abc import Callable, Sequence
from functools import cache

from uq.expr.calculus import derivatives
from uq.expr.graph import ONE, TIME, ZERO, Expr, rewrite
from uq.kernel.methods.factors import Factors
from uq.kernel.methods.sparse import linearise
from uq.kernel.methods.step import Estimates, Point, Step, combine, dense_point
from uq.kernel.methods.tableau import RosenbrockTableau
from uq.kernel.passes.control import greatest, less, pick

# Boole's rule, and its difference from Simpson's on the two halves.
_BOOLE = (7 / 90, 32 / 90, 12 / 90, 32 / 90, 7 / 90)
_BOOLE_ERROR = (-1 / 180, 4 / 180, -6 / 180, 4 / 180, -1 / 180)
_CHECKED_SHARE = 0.4


def _finite(slope: Expr) -> Expr:
    """An infinite slope, as of sqrt(y) at 0, is left out. The error estimate then has its say."""
    return (
        slope
        if slope.op in ("row", "common", "number")
        else pick(less(abs(slope), math.inf), slope, 0)
    )


class RosenbrockStep(Step):
    def __init__(
        self,
        tableau: RosenbrockTableau,
        rates: Point,
        start: Point,
        slopes: Point,
        size: Expr,
        new_row: Callable[[], Expr],
        interpolated: bool,
    ) -> None:
        """`slopes` are the rates at `start`. `interpolated` says that the dense output is used."""
        self.tableau, self.rates, self.start, self.size = tableau, rates, start, size
        self.order, self.degree = tableau.order, 4
        self.dense = cache(self._dense)
        self.per_size = 1 / size
        self.factors = Factors(self._matrix(), new_row)
        self.prelude = self.factors.prelude
        drifts = rewrite(derivatives(list(rates.values()), TIME), start)
        drifts = [size * _finite(drift) for drift in drifts]

        self.moves: dict[Expr, list[Expr]] = {state: [] for state in rates}
        point, self.points = start, []
        for i, carried in enumerate(tableau.carried):
            point = self._point(point, i)
            self.points.append(point)
            found = rewrite(rates.values(), point) if i else [slopes[state] for state in rates]
            right = [
                slope + tableau.drifts[i] * drift + self.per_size * combine(carried, moves)
                for slope, drift, moves in zip(found, drifts, self.moves.values(), strict=True)
            ]
            for moves, move in zip(self.moves.values(), self.factors.solve(right), strict=True):
                moves.append(move)
        self.end = point | {state: point[state] + u[-1] for state, u in self.moves.items()}
        self.end_slopes = dict(zip(rates, rewrite(rates.values(), self.end), strict=True))
        self.misfits = self._misfits() if interpolated else {}

    def _matrix(self) -> list[dict[int, Expr]]:
        rows = linearise(list(self.rates), list(self.rates.values()))
        entries = iter(rewrite([slope for own in rows for slope in own.values()], self.start))
        matrix = [{j: -_finite(next(entries)) for j in own} for own in rows]
        shift = self.per_size * (1 / self.tableau.gamma)
        for i, own in enumerate(matrix):
            own[i] = own.get(i, ZERO) + (shift if i < len(self.rates) else ONE)
        return matrix

    def _point(self, last: Point, stage: int) -> Point:
        weights = self.tableau.stages[stage]
        if stage and weights == (*self.tableau.stages[stage - 1], 1):
            point = {state: last[state] + u[-1] for state, u in self.moves.items()}
        else:
            point = {
                state: self.start[state] + combine(weights, u) for state, u in self.moves.items()
            }
        return point | {TIME: self.start[TIME] + self.tableau.nodes[stage] * self.size}

    def _dense(self, state: Expr) -> Sequence[Expr]:
        first, second, third = (combine(row, self.moves[state]) for row in self.tableau.dense)
        return self.start[state], self.end[state] - self.start[state], first, second + third, -third

    def _misfits(self) -> Point:
        """How far the dense output is from meeting the equations, within the step.

        A fast state lands on its slow curve however long the step, so the step's own error says
        nothing of the way there.
        """
        s = _CHECKED_SHARE
        slopes = (0, 1, 1 - 2 * s, s * (2 - 3 * s), 2 * s * (1 - s) * (1 - 2 * s))
        terms = {state: self.dense(state) for state in self.rates}
        rates = rewrite(self.rates.values(), dense_point(terms, self.start[TIME], self.size, s))
        residuals = [
            rate - self.per_size * combine(slopes, own)
            for rate, own in zip(rates, terms.values(), strict=True)
        ]
        return dict(zip(self.rates, self.factors.solve(residuals), strict=True))

    def errors(self, state: Expr) -> Estimates:
        error = self.moves[state][-1]
        return (error, self.misfits[state]) if self.misfits else (error,)

    def norm(self, worst: Estimates) -> Expr:
        return greatest(worst)

    def at_stages(self, value: Expr) -> list[Expr]:
        return [rewrite([value], point)[0] for point in (*self.points, self.end)]

    def quadrature(self, value: Expr) -> tuple[Expr, Estimates]:
        values = self.evenly(value)
        error = self.size * combine(_BOOLE_ERROR, values)
        return self.size * combine(_BOOLE, values), (error, ZERO) if self.misfits else (error,)
