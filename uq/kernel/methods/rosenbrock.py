"""A step of a Rosenbrock method, for stiff draws (Hairer and Wanner 1996, IV.7).

With J = df/dy and df/dt taken at the start of the step, stage i solves one linear system for u_i:

    (I/(gamma*h) - J) u_i = f(t + c_i*h, y + sum of a_ij*u_j) + sum of C_ij*u_j/h + d_i*h*df/dt

All stages share one LU factorisation, and J is exact, since the equations are symbolic. There is no
Newton iteration, so every lane does the same work. That is why the stiff method is a Rosenbrock
method, and not BDF or an implicit Runge-Kutta method.
"""

from collections.abc import Sequence
from functools import cache

from uq.expr.calculus import derivatives
from uq.expr.graph import ONE, TIME, ZERO, Expr, rewrite, substitute
from uq.kernel.ir.ops import is_finite, max_of, pick, weighted_sum
from uq.kernel.ir.program import Point
from uq.kernel.methods.dense_output import dense_point
from uq.kernel.methods.jacobian import sparse_jacobian
from uq.kernel.methods.sparse_lu import SparseLU
from uq.kernel.methods.step import Estimates, Step
from uq.kernel.methods.tableau import RosenbrockTableau
from uq.kernel.passes.equations import Equations

# Boole's rule, and its difference from Simpson's on the two halves.
_BOOLE = (7 / 90, 32 / 90, 12 / 90, 32 / 90, 7 / 90)
_BOOLE_ERROR = (-1 / 180, 4 / 180, -6 / 180, 4 / 180, -1 / 180)
# The fraction of the step at which the defect of the dense output is checked.
_DEFECT_FRACTION = 0.4


def _finite_or_zero(partial: Expr) -> Expr:
    """Drop an infinite derivative, as of sqrt(y) at 0. The error estimate then limits the step."""
    if partial.op in ("row", "common", "number"):
        return partial
    return pick(is_finite(partial), partial, 0)


class RosenbrockStep(Step):
    def __init__(
        self, tableau: RosenbrockTableau, equations: Equations, size: Expr, interpolated: bool
    ) -> None:
        """`interpolated` says whether anything will use the dense output."""
        self.tableau, self.size, self.inverse_size = tableau, size, 1 / size
        self.rates, self.start = rates, start = equations.rates, equations.start
        self.degree = 4
        self.dense = cache(self._dense)
        self.lu = SparseLU(self._iteration_matrix(), equations.new_row)
        self.prelude = self.lu.prelude
        dfdt = rewrite(derivatives(list(rates.values()), TIME), start)
        h_dfdt = [size * _finite_or_zero(partial) for partial in dfdt]

        self.u: dict[Expr, list[Expr]] = {state: [] for state in rates}
        point, self.points = start, []
        for i, (couplings, d) in enumerate(
            zip(tableau.couplings, tableau.time_weights, strict=True)
        ):
            point = self._stage_point(point, i)
            self.points.append(point)
            dydt = rewrite(rates.values(), point) if i else [equations.dydt[y] for y in rates]
            right_side = [
                f + d * time_term + self.inverse_size * weighted_sum(couplings, u)
                for f, time_term, u in zip(dydt, h_dfdt, self.u.values(), strict=True)
            ]
            for u, solved in zip(self.u.values(), self.lu.solve(right_side), strict=True):
                u.append(solved)
        self.end = point | {state: point[state] + u[-1] for state, u in self.u.items()}
        self.end_dydt = dict(zip(rates, rewrite(rates.values(), self.end), strict=True))
        self.dense_errors = self._dense_errors() if interpolated else {}

    def _iteration_matrix(self) -> list[dict[int, Expr]]:
        """I/(gamma*h) - J by rows. The row of an auxiliary unknown has 1 for 1/(gamma*h)."""
        jacobian = sparse_jacobian(list(self.rates), list(self.rates.values()))
        entries = iter(rewrite([entry for row in jacobian for entry in row.values()], self.start))
        matrix = [{j: -_finite_or_zero(next(entries)) for j in row} for row in jacobian]
        shift = self.inverse_size * (1 / self.tableau.gamma)
        for i, row in enumerate(matrix):
            row[i] = row.get(i, ZERO) + (shift if i < len(self.rates) else ONE)
        return matrix

    def _stage_point(self, previous: Point, stage: int) -> Point:
        weights = self.tableau.stages[stage]
        if stage and weights == (*self.tableau.stages[stage - 1], 1):
            point = {state: previous[state] + u[-1] for state, u in self.u.items()}
        else:
            point = {y: self.start[y] + weighted_sum(weights, u) for y, u in self.u.items()}
        return point | {TIME: self.start[TIME] + self.tableau.nodes[stage] * self.size}

    def _dense(self, state: Expr) -> Sequence[Expr]:
        d0, d1, d2 = (weighted_sum(row, self.u[state]) for row in self.tableau.dense)
        return self.start[state], self.end[state] - self.start[state], d0, d1 + d2, -d2

    def _dense_errors(self) -> Point:
        """The error of the dense output p, estimated from its defect f(p) - dp/dt within the step.

        A fast state lands on its slow manifold however long the step is, so the error at the end
        says nothing of the way there. Solving with the iteration matrix turns the defect into an
        error in the states.
        """
        s = _DEFECT_FRACTION
        basis_derivatives = (0, 1, 1 - 2 * s, s * (2 - 3 * s), 2 * s * (1 - s) * (1 - 2 * s))
        coefficients = {state: self.dense(state) for state in self.rates}
        point = dense_point(coefficients, self.start[TIME], self.size, s)
        rates = rewrite(self.rates.values(), point)
        defects = [
            rate - self.inverse_size * weighted_sum(basis_derivatives, terms)
            for rate, terms in zip(rates, coefficients.values(), strict=True)
        ]
        return dict(zip(self.rates, self.lu.solve(defects), strict=True))

    def errors(self, state: Expr) -> Estimates:
        error = self.u[state][-1]
        return (error, self.dense_errors[state]) if self.dense_errors else (error,)

    def combine_estimates(self, worst: Estimates) -> Expr:
        return max_of(worst)

    def at_stages(self, value: Expr) -> list[Expr]:
        return [substitute(value, point) for point in (*self.points, self.end)]

    def quadrature(self, value: Expr) -> tuple[Expr, Estimates]:
        """Boole's rule on the dense output."""
        values = self.evenly_spaced(value)
        error = self.size * weighted_sum(_BOOLE_ERROR, values)
        errors = (error, ZERO) if self.dense_errors else (error,)
        return self.size * weighted_sum(_BOOLE, values), errors
