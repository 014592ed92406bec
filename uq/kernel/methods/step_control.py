"""The step-size controller, which is a PI controller, and the choice of the initial step.

Let err(n) be the error norm of step n, scaled so that 1 is the tolerance (see `error_norm`), and
let k be the method's order, which is the power of h in its error estimate. A step is accepted if
err(n) <= 1. The next step size is

    h(n+1) = h(n) * clip(0.87 * err(n)^(-1/k) * err(n-1)^(0.35/k), 0.2, 10)

where err(n-1) is that of the last accepted step, but at least 0.01. This is the proportional-
integral controller of Gustafsson (1991), in the form err(n)^-alpha * err(n-1)^beta of Hairer and
Wanner (1996), IV.2, with alpha = 1/k and beta = 0.35/k. After a rejection, and on the first step,
the factor in err(n-1) is left out, which leaves the elementary (I) controller.

Why this variant:
- Where stability limits the step, the I controller's steps swing and are often rejected. The term
  in err(n-1) damps that, at the cost of one row.
- With alpha = 1/k, accepted and rejected steps need the same power of err(n). Lanes cannot branch,
  so another alpha would make every step work out both powers.
- The powers are approximate (`rough_power`), because exact ones would double the cost of a small
  model's step. The safety factor covers their error.
"""

import sys
from dataclasses import dataclass

from uq.expr.graph import ZERO, Expr, number
from uq.kernel.ir import work
from uq.kernel.ir.ops import (
    at_most,
    both,
    less,
    max_of,
    maximum,
    minimum,
    pick,
    rough_power,
    rough_ratio,
    unless,
)
from uq.kernel.ir.program import Stores
from uq.kernel.methods.step_limits import StepLimits

_SAFETY = 0.87
_MIN_FACTOR, _MAX_FACTOR = 0.2, 10.0
_BETA_TIMES_ORDER = 0.35
# A tiny error says little, and must not hold back the step after the next.
_MIN_PREVIOUS_ERROR = 1e-2
# A step may be this many times the proposed size, rather than leave a sliver before a stop.
_STRETCH = 1.05
# The next step is at most this fraction of the longest that `step_limits` allows.
_LIMIT_SAFETY = 0.8
# A step's length, as a share of that longest, is 0 if no fast term moves. This keeps its reciprocal
# finite, and still far above _MAX_FACTOR.
_LENGTH_OFFSET = 1e-3
# The bounds of the initial step, as fractions of the run.
_MIN_INITIAL_STEP, _MAX_INITIAL_STEP = 1e-6, 2e-2


@dataclass(frozen=True)
class StepDecision:
    """The controller's response to a trial step."""

    accepted: Expr
    """The mask of the lanes that keep the step."""
    next_size: Expr
    history: Stores
    """What to store in those lanes, for the next decision."""


class PIController:
    """Builds the expressions that choose each lane's step size."""

    def __init__(self, order: int, history: Expr) -> None:
        """`history` is the row in which to keep safety * err(n-1)^beta."""
        self.order, self.history = order, history
        self.reaches_stop = at_most(work.STOP - work.NOW, _STRETCH * work.STEP)
        self.size = pick(self.reaches_stop, work.STOP - work.NOW, work.STEP)
        """The size of the step to try: the proposed one, or else the distance to the stop."""

    def initial(self, y_norm: Expr, dydt_norm: Expr) -> Stores:
        """The rows at t = 0, with the initial step h = rtol^(1/k) * |y|/|dy/dt|.

        If the solution changes on the time scale |y|/|dy/dt|, this step has a relative error of
        about rtol. It is like the first guess of Hairer, Nørsett and Wanner (1993), II.4, without
        their trial Euler step, since the controller soon corrects a poor guess.
        """
        guess = rough_ratio(y_norm, dydt_norm) * rough_power(work.RTOL, 1 / self.order)
        size = minimum(guess, _MAX_INITIAL_STEP * work.T_END)
        size = maximum(size, _MIN_INITIAL_STEP * work.T_END)
        return {work.STEP: size, self.history: number(_SAFETY)}

    def decide(self, size: Expr, error: Expr, limits: StepLimits) -> StepDecision:
        """Accept or reject a step of this size and error norm, and propose the next size."""
        accepted = at_most(error, 1)
        factor = pick(accepted, self.history, _SAFETY) * rough_power(error, -1 / self.order)
        factor = minimum(maximum(factor, _MIN_FACTOR), _MAX_FACTOR)
        beta = _BETA_TIMES_ORDER / self.order
        history = _SAFETY * rough_power(maximum(error, _MIN_PREVIOUS_ERROR), beta)

        if limits.lengths:
            length = max_of(limits.lengths)
            accepted = unless(accepted, less(1, length))
            allowed = maximum(_LIMIT_SAFETY * rough_power(length + _LENGTH_OFFSET, -1), _MIN_FACTOR)
            factor = minimum(allowed, factor)
        for fraction in limits.kinks:
            accepted = unless(accepted, less(fraction, 1))
            factor = pick(less(fraction, 1), minimum(fraction, factor), factor)

        next_size = size * factor
        # A step that was cut short at a stop says nothing against the size that was proposed.
        was_cut_short = both(accepted, self.reaches_stop)
        next_size = pick(was_cut_short, maximum(next_size, work.STEP), next_size)
        return StepDecision(accepted, next_size, {self.history: history})


def is_too_small(size: Expr, has_steep_terms: bool) -> Expr:
    """The lanes that must give up, because a step of this size would get nowhere.

    A state may cross a steep term in less time than the rounding of t, and lose no accuracy. With
    such terms the size is therefore not compared with that rounding.
    """
    rounding = ZERO if has_steep_terms else 4 * sys.float_info.epsilon * work.NOW
    return less(size, rounding + 1e-30 * work.T_END)
