"""Limits on the step size beyond the error estimate, for fast terms, kinks and sliding.

The argument of each fast term (see `passes.fast_terms`) may move only a few units in a step, or
further in proportion to its distance from where the term acts. So a step cannot jump from one flat
side of a pulse to the other, and yet the approach from any distance takes only a logarithmic number
of steps. A step that crosses a kink of abs, min or max is taken again, to end at the kink.
"""

from dataclasses import dataclass, field

from uq.expr.calculus import magnitude
from uq.expr.graph import ONE, ZERO, Expr, number, substitute
from uq.kernel.ir import work
from uq.kernel.ir.ops import (
    ALWAYS,
    both,
    either,
    is_finite,
    less,
    max_of,
    maximum,
    min_of,
    minimum,
    pairwise_sum,
    pick,
    rough_ratio,
    unless,
)
from uq.kernel.methods.dense_output import bernstein_coefficients
from uq.kernel.methods.error_norm import ROUNDING, TIME_RESOLUTION, TINY, interpolation_errors
from uq.kernel.methods.step import Estimates, Step, states_in
from uq.kernel.passes.equations import Equations
from uq.kernel.passes.fast_terms import FastTerm, Shape
from uq.kernel.passes.positivity import vanishes_with_states

# How far an argument may move in one step where its term acts: that of a periodic function, of an
# exponential, and of a switch.
_RADIANS, _E_FOLDS, _WIDTHS = 2, 4, 2
# Elsewhere it may also move this many times its distance from there.
_DISTANCE_FACTOR = 2
# exp(x) overflows, and exp(-x) underflows, at about this x.
_LOG_OF_LARGEST = 700
# The logarithm of a power is infinite where its base is zero, so a smaller base counts as this one.
_SMALL_BASE = 0.05
# The error that is allowed in an argument, as a multiple of rtol.
_ARGUMENT_RTOLS = 10
# A level that only touches zero looks like a crossing however short the step is. So steps that are
# shorter than this fraction of the run are not checked for kinks.
_SHORT_STEP = 1e-9
# A kink within this fraction of an end of the step touches only that end's stages. It must exceed
# the fraction by which the controller stretches a step to reach a stop, or the shortened step would
# be the same again.
_NEAR_END = 0.06
# In each step, the weights of a sliding solution may be out by rtol for this fraction of the run.
_SLIDING_ERROR_TIME = 1e-3


@dataclass
class StepLimits:
    """What limits a step, besides the errors of the states and of the outputs."""

    lengths: list[Expr] = field(default_factory=list)
    """The step's length, as a multiple of the longest that each term allows."""
    kinks: list[Expr] = field(default_factory=list)
    """For each kink, the fraction of the step at which it should end instead, or else 1."""
    errors: list[Estimates] = field(default_factory=list)
    """Further scaled errors, for the error norm."""


def step_limits(equations: Equations, step: Step) -> StepLimits:
    limits = StepLimits()
    for term in equations.fast_terms:
        _limit_for_fast_term(term, step, limits)
    for level in equations.kinks:
        _limit_for_kink(level, step, limits)
    for slider in equations.surfaces.sliders:
        residual = substitute(equations.surfaces.residual(slider), step.end)
        allowed = _SLIDING_ERROR_TIME * work.RTOL * work.T_END
        limits.lengths.append(rough_ratio(step.size * residual, allowed))
    return limits


@dataclass(frozen=True)
class _Movement:
    """The movement of a fast term's argument in a step, in the units of the term's own width."""

    moved: Expr
    allowed: Expr
    distance: Expr = ZERO
    """How far the step ends from where the term acts."""


def _limit_for_fast_term(term: FastTerm, step: Step, limits: StepLimits) -> None:
    u = term.argument
    values = step.at_stages(u)
    noise = ROUNDING * substitute(magnitude(u), step.end)
    movement = _movement(term, values, noise)
    length = rough_ratio(movement.moved, movement.allowed)
    if_undefined = ZERO
    if not u.has_state:
        # From t = 0, where log(t) is infinite, the steps must grow from almost nothing.
        is_start = unless(is_finite(values[-1]), is_finite(values[0]))
        if_undefined = pick(is_start, rough_ratio(step.size, TIME_RESOLUTION * work.T_END), ZERO)
    limits.lengths.append(pick(is_finite(pairwise_sum([*values, length])), length, if_undefined))

    is_switch = term.shape in (Shape.SIGMOID, Shape.HILL, Shape.SATURATION)
    is_function = term.shape in (Shape.PERIODIC, Shape.EXPONENTIAL)
    if is_switch or (is_function and not vanishes_with_states(u)):
        tolerance = _ARGUMENT_RTOLS * work.RTOL * (1 + movement.distance * movement.distance)
        tolerance *= rough_ratio(ONE, abs(term.exponent))
        limits.errors += _argument_errors(u, step, tolerance + noise)


def _movement(term: FastTerm, values: list[Expr], noise: Expr) -> _Movement:
    """`values` are those of the argument u at the stages, and `noise` is their rounding error."""
    low, high, n = min_of(values), max_of(values), abs(term.exponent)
    moved = maximum(high - low - noise, 0)
    smallest, largest = max_of([low, -high, ZERO]), maximum(high, -low)  # Of |u|.
    at_end = abs(values[-1])
    match term.shape:
        case Shape.PERIODIC:
            return _Movement(moved, number(_RADIANS))
        case Shape.EXPONENTIAL:
            allowed = _allowed_e_folds(max_of([-high, low - _LOG_OF_LARGEST, ZERO]))
            return _Movement(moved, allowed, at_end)
        case Shape.POWER:
            # The logarithm of the power is n*log|u|, which is no more than n*(|u| - 1).
            moved = n * rough_ratio(minimum(moved, largest), maximum(largest, _SMALL_BASE))
            ends = (term.exponent * (1 - size) for size in (smallest, largest))
            return _Movement(moved, _allowed_e_folds(maximum(min_of(ends), 0)))
        case Shape.SIGMOID:
            return _Movement(moved, _WIDTHS + _DISTANCE_FACTOR * smallest, at_end)
        case Shape.HILL:
            allowed = _WIDTHS + _DISTANCE_FACTOR * n * max_of([smallest - 1, 1 - largest, ZERO])
            return _Movement(n * moved, allowed, n * abs(at_end - 1))
        case Shape.SATURATION:
            # A step that begins in the dip cannot miss it, so it may rise as far as it likes.
            moved = pick(less(abs(values[0]), 1), maximum(-low - 1, 0), moved)
            return _Movement(moved, _WIDTHS + _DISTANCE_FACTOR * smallest, at_end)
        case Shape.CANCELLATION | Shape.DIVISOR:
            # A sum that passes through zero makes a pole, which no length of step resolves.
            top = minimum(high, 1) if term.shape is Shape.CANCELLATION else largest
            moved = pick(less(0, smallest), maximum(top - smallest - noise, 0), ZERO)
            return _Movement(moved, _DISTANCE_FACTOR * smallest + TINY)


def _allowed_e_folds(distance: Expr) -> Expr:
    """How far the exponent may move, where the exponential is exp(-distance).

    This grows slowly until the exponential underflows, since a large factor may still multiply it.
    """
    growth = rough_ratio(distance, distance + _LOG_OF_LARGEST)
    return _E_FOLDS + _DISTANCE_FACTOR * distance * growth


def _argument_errors(u: Expr, step: Step, tolerance: Expr) -> list[Estimates]:
    """The error of an argument such as k*(I - K), which can be many times that of the states.

    Without this an implicit step can rest on a steep switch long after the solution has left it.
    """
    if not (states := states_in([u])):
        return []
    errors = []
    for estimate in zip(*map(step.errors, states), strict=True):
        shifted = {state: step.end[state] + e for state, e in zip(states, estimate, strict=True)}
        error = rough_ratio(substitute(u, step.end | shifted) - substitute(u, step.end), tolerance)
        errors.append(pick(is_finite(error + tolerance), error, ZERO))
    return [tuple(errors)]


def _limit_for_kink(level: Expr, step: Step, limits: StepLimits) -> None:
    """Make steps end at a kink, since one in mid-step can leave no trace in the error estimate.

    A step is shortened if its level goes to the other sign and back. Once the ends of a step have
    opposite signs, the secant rule finds the kink.
    """
    values, size = step.evenly_spaced(level), substitute(magnitude(level), step.end)
    inner, rounding = bernstein_coefficients(values)
    first, last = values[0], values[-1]
    low, high = min_of([*inner, first, last]), max_of([*inner, first, last])
    margin = 16 * rounding * size + work.RTOL * (high - low)
    is_hidden = either(
        less(2 * max_of([first, last, ZERO]), high - margin),
        less(low + margin, 2 * min_of([first, last, ZERO])),
    )
    is_long = less(_SHORT_STEP * work.T_END, step.size)
    crosses = both(less(low, 0), less(0, high), is_long)
    limits.lengths.append(pick(both(crosses, is_hidden), 2, ZERO))
    limits.errors += interpolation_errors(step, level, size, ALWAYS)
    # A state that has died away crosses zero at random, and that is not worth following.
    if not vanishes_with_states(level):
        fraction = first / (first - last)
        is_inside = both(less(_NEAR_END, fraction), less(fraction, 1 - _NEAR_END), is_long)
        limits.kinks.append(pick(both(is_inside, less(margin, abs(last))), fraction, ONE))
        tolerance = _ARGUMENT_RTOLS * work.RTOL * (abs(first) + abs(last)) + ROUNDING * size + TINY
        limits.errors += _argument_errors(level, step, tolerance)
