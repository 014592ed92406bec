"""Stiffness detection: decide when an explicit solve should give way to the implicit method.

A draw is stiff if stability, and not accuracy, holds its steps short. That shows as h*|lambda| near
the end of the method's stability interval, where lambda is the Jacobian's dominant eigenvalue
(Hairer and Wanner 1996, IV.2). They estimate lambda from two stages of every step. Here it is the
largest of the -J_ii, which in a compartment model is the fastest rate of outflow. That needs
nothing from the step, so it can be a program of its own, which runs at growing intervals.

A stiff draw is solved again from t = 0, so it is handed over only if that would cost less than
going on.
"""

from uq.expr.graph import ZERO, Expr, number, rewrite
from uq.kernel.ir import work
from uq.kernel.ir.ops import at_most, both, either, less, max_of, pick
from uq.kernel.ir.program import Program, Stores, masked
from uq.kernel.methods.jacobian import sparse_jacobian
from uq.kernel.methods.tableau import Tableau
from uq.kernel.passes.equations import Equations
from uq.kernel.status import MAX_ATTEMPTS, STIFF

# The first probe comes after this many steps, and the count grows by this factor to each next one.
_FIRST_PROBE, _PROBE_GROWTH = 24, 1.5
# A step is limited by stability if h*max(-J_ii) is this fraction of the stability interval. It is
# just under a half, as the fastest mode of two states that drain into each other is twice J_ii.
_STABILITY_LIMITED = 0.45
# After this many steps, a draw that cannot finish within MAX_ATTEMPTS is handed over in any case.
_LAST_RESORT_ATTEMPTS = 100_000


def expected_implicit_steps(rtol: float) -> float:
    """About how many steps the implicit method, which is of order 5, takes for a whole run."""
    return float(8 * rtol**-0.2)


class StiffnessDetector:
    def __init__(self, equations: Equations, tableau: Tableau) -> None:
        self.equations, self.stability_interval = equations, tableau.stability_interval
        self.next_probe = equations.new_row()
        # The costs of one implicit step and of a whole implicit solve, in explicit steps. A draw
        # that has needed many steps so far is expected to need more of the implicit method too.
        self.step_cost = min(max(18, 3 * len(equations.y)), 120) / len(tableau.stages)
        self.solve_cost = self.step_cost * (work.STIFFNESS_THRESHOLD + work.ATTEMPTS)

    def initial(self) -> Stores:
        return {self.next_probe: number(_FIRST_PROBE)}

    def due(self) -> Expr:
        """The lanes to probe: it is their turn, and an implicit solve could still cost less."""
        end_is_far = less(self.solve_cost * work.STEP, work.T_END - work.NOW)
        stop_is_far = less(self.step_cost * work.STEP, work.STOP - work.NOW)
        return both(at_most(self.next_probe, work.ATTEMPTS), end_is_far, stop_is_far)

    def probe(self) -> Program:
        """Give the stiff lanes the status STIFF, and return them."""
        rates = self.equations.rates
        jacobian = sparse_jacobian(list(rates), list(rates.values()))
        decay_rates = [-jacobian[i].get(i, ZERO) for i in range(len(rates))]
        fastest = max_of(rewrite(decay_rates, self.equations.start))
        used = work.STEP * fastest * (1 / self.stability_interval)
        time_left = work.T_END - work.NOW
        # Weaker evidence will do where far more is to be gained.
        gains_much = less(100 * self.solve_cost * work.STEP, time_left)
        cannot_finish = less(MAX_ATTEMPTS * work.STEP, time_left)
        stiff = either(
            less(_STABILITY_LIMITED, used),
            both(less(_STABILITY_LIMITED / 2, used), gains_much),
            both(less(_LAST_RESORT_ATTEMPTS, work.ATTEMPTS), cannot_finish),
        )
        stores = {
            work.STATUS: pick(stiff, STIFF, work.STATUS),
            self.next_probe: _PROBE_GROWTH * work.ATTEMPTS,
        }
        return masked(stores, stiff)
