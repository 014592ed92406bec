"""Keep each step short enough to resolve the model's seasons, pulses, steep terms and kinks.

The argument of each feature may move only a few units in a step, or further in proportion to its
distance from where the term acts. So a step cannot jump from one flat side to the other, and yet
the approach from any distance takes only a logarithmic number of steps.
"""

import math
from dataclasses import dataclass, field

from uq.expr.calculus import magnitude
from uq.expr.graph import ONE, ZERO, Expr, substitute
from uq.kernel.methods.reductions import ROUNDING, TIME_RESOLUTION, TINY, resolve
from uq.kernel.methods.step import Estimates, Step, hull, states_in
from uq.kernel.passes.control import (
    both,
    either,
    greater,
    greatest,
    least,
    less,
    lesser,
    pick,
    rough_ratio,
    row,
    summed,
    unless,
)
from uq.kernel.passes.equations import Equations
from uq.kernel.passes.features import Feature, Shape
from uq.kernel.passes.positivity import vanishes_with_states
from uq.kernel.runtime import layout

_RTOL, _SPAN = row(layout.RTOL), row(layout.SPAN)
# How far an argument may move in one step, where its term acts.
_RADIANS, _E_FOLDS, _WIDTHS = 2, 4, 2
# Elsewhere it may move this many times its distance from there.
_REACH = 2
_LOG_OF_LARGEST = 700
# The logarithm of a power is infinite where its base is zero, so a smaller base counts as this one.
_SMALL_BASE = 0.05
# The error that is allowed in an argument, as a multiple of rtol.
_ARGUMENT_ERROR = 10
# A level that only touches zero looks like a crossing however short the step is. So steps that are
# shorter than this share of the run are not checked for kinks.
_SHORT_STEP = 1e-9
# A kink within this share of an end of the step touches only that end's stages. It must exceed the
# share by which a step is stretched to reach a stop, or the shortened step would be the same again.
_NEAR_END = 0.06
# The weights of a sliding solution may be out by rtol for this share of the run, in each step.
_SHARE_OF_RUN = 1e-3


@dataclass
class Limits:
    """What limits a step, besides the errors of the states and of the outputs."""

    lengths: list[Expr] = field(default_factory=list)
    """The step's length, as a multiple of the longest that each term allows."""
    crossings: list[Expr] = field(default_factory=list)
    """For each kink, the share of the step at which it should end instead, or else 1."""
    errors: list[Estimates] = field(default_factory=list)


def limits_of_step(equations: Equations, step: Step) -> Limits:
    limits = Limits()
    for feature in equations.features:
        _feature(feature, step, limits)
    for level in equations.kinks:
        _kink(level, step, limits)
    for slider in equations.surfaces.sliders:
        residual = substitute(equations.surfaces.residual(slider), step.end)
        limits.lengths.append(rough_ratio(step.size * residual, _SHARE_OF_RUN * _RTOL * _SPAN))
    return limits


def _is_finite(value: Expr) -> Expr:
    return less(abs(value), math.inf)


def _feature(feature: Feature, step: Step, limits: Limits) -> None:
    u, n = feature.argument, abs(feature.exponent)
    values = step.at_stages(u)
    low, high = least(values), greatest(values)
    noise = ROUNDING * substitute(magnitude(u), step.end)
    moved = greater(high - low - noise, 0)
    smallest, largest = greatest([low, -high, ZERO]), greater(high, -low)
    at_end = abs(values[-1])
    beyond = ZERO  # How far the step ends from where the term acts.
    match feature.shape:
        case Shape.PERIODIC:
            allowed = ZERO + _RADIANS
        case Shape.EXPONENTIAL:
            allowed = _allowed_e_folds(greatest([-high, low - _LOG_OF_LARGEST, ZERO]))
            beyond = at_end
        case Shape.POWER:
            # The logarithm of the power is n*log|u|, which is no more than n*(|u| - 1).
            moved = n * rough_ratio(lesser(moved, largest), greater(largest, _SMALL_BASE))
            ends = (feature.exponent * (1 - size) for size in (smallest, largest))
            allowed = _allowed_e_folds(greater(least(ends), 0))
        case Shape.SIGMOID:
            allowed, beyond = _WIDTHS + _REACH * smallest, at_end
        case Shape.HILL:
            moved, beyond = n * moved, n * abs(at_end - 1)
            allowed = _WIDTHS + _REACH * n * greatest([smallest - 1, 1 - largest, ZERO])
        case Shape.SATURATION:
            # A step that begins in the dip cannot miss it, so it may rise as far as it likes.
            moved = pick(less(abs(values[0]), 1), greater(-low - 1, 0), moved)
            allowed, beyond = _WIDTHS + _REACH * smallest, at_end
        case Shape.CANCELLATION | Shape.DIVISOR:
            # A sum that passes through zero makes a pole, which no length of step resolves.
            top = lesser(high, 1) if feature.shape is Shape.CANCELLATION else largest
            moved = pick(less(0, smallest), greater(top - smallest - noise, 0), ZERO)
            allowed = _REACH * smallest + TINY
    length = rough_ratio(moved, allowed)
    undefined = ZERO
    if not u.has_state:
        # From t = 0, where log(t) is infinite, the steps must grow from almost nothing.
        is_start = unless(_is_finite(values[-1]), _is_finite(values[0]))
        undefined = pick(is_start, rough_ratio(step.size, TIME_RESOLUTION * _SPAN), ZERO)
    limits.lengths.append(pick(_is_finite(summed([*values, length])), length, undefined))

    is_switch = feature.shape in (Shape.SIGMOID, Shape.HILL, Shape.SATURATION)
    is_function = feature.shape in (Shape.PERIODIC, Shape.EXPONENTIAL)
    if is_switch or (is_function and not vanishes_with_states(u)):
        allowed = _ARGUMENT_ERROR * _RTOL * (1 + beyond * beyond) * rough_ratio(ONE, n)
        limits.errors += _argument_errors(u, step, allowed + noise)


def _allowed_e_folds(distance: Expr) -> Expr:
    """How far the exponent may move, where the exponential is exp(-distance).

    This grows slowly until the exponential underflows, since a large factor may still multiply it.
    """
    return _E_FOLDS + _REACH * distance * rough_ratio(distance, distance + _LOG_OF_LARGEST)


def _argument_errors(u: Expr, step: Step, allowed: Expr) -> list[Estimates]:
    """The error of an argument such as k*(I - K), which can be many times that of the states.

    Without this an implicit step can rest on a steep switch long after the solution has left it.
    """
    if not (states := states_in([u])):
        return []
    errors = []
    for own in zip(*map(step.errors, states), strict=True):
        shifted = {state: step.end[state] + e for state, e in zip(states, own, strict=True)}
        error = rough_ratio(substitute(u, step.end | shifted) - substitute(u, step.end), allowed)
        errors.append(pick(_is_finite(error + allowed), error, ZERO))
    return [tuple(errors)]


def _kink(level: Expr, step: Step, limits: Limits) -> None:
    """Halve a step that hides a spell on the other side of abs, min or max.

    Once an end of the step shows the spell, the secant rule finds the kink, and the step is taken
    again to end there. In the middle of a step a kink can happen to leave no trace in the estimate.
    """
    values, size = step.evenly(level), substitute(magnitude(level), step.end)
    inner, noise = hull(values)
    first, last = values[0], values[-1]
    low, high = least([*inner, first, last]), greatest([*inner, first, last])
    blur = 16 * noise * size + _RTOL * (high - low)
    hidden = either(
        less(2 * greatest([first, last, ZERO]), high - blur),
        less(low + blur, 2 * least([first, last, ZERO])),
    )
    is_long = less(_SHORT_STEP * _SPAN, step.size)
    crosses = both(less(low, 0), less(0, high), is_long)
    limits.lengths.append(pick(both(crosses, hidden), 2, ZERO))
    limits.errors += resolve(step, level, size, _RTOL, _SPAN, less(0, ONE))
    # A state that has died away crosses zero at random, and that is not worth following.
    if not vanishes_with_states(level):
        share = first / (first - last)
        is_inside = both(less(_NEAR_END, share), less(share, 1 - _NEAR_END), is_long)
        limits.crossings.append(pick(both(is_inside, less(blur, abs(last))), share, ONE))
        allowed = _ARGUMENT_ERROR * _RTOL * (abs(first) + abs(last)) + ROUNDING * size + TINY
        limits.errors += _argument_errors(level, step, allowed)
