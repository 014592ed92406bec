"""What a step adds to an integral or a peak, so that no trajectory need be stored."""

import math
from dataclasses import dataclass

from uq.algebra.calculus import is_linear_in_states, magnitude
from uq.algebra.graph import NAN, TIME, ZERO, Expr, apply, ordered, substitute, total
from uq.kernel.control import both, either, greater, is_nan, less, pick
from uq.kernel.step import Step
from uq.kernel.tableau import combine

TINY = 1e-290
# An error that is no more than a shift in time of this share of the run always passes. Without
# that, a jump from exactly zero could never meet a relative tolerance.
TIME_RESOLUTION = 1e-12

# The inner Bernstein coefficients of the quartic through five evenly spaced values. The quartic
# nowhere exceeds the largest of these and its two ends.
_BERNSTEIN = (
    (-13 / 12, 4, -3, 4 / 3, -1 / 4),
    (13 / 18, -32 / 9, 20 / 3, -32 / 9, 13 / 18),
    (-1 / 4, 4 / 3, -3, 4, -13 / 12),
)


@dataclass(frozen=True)
class Peak:
    """The best value and its time after a step, and whether the inside may hold a better one."""

    best: Expr
    when: Expr
    due: Expr
    error: Expr


def integrate(
    step: Step, value: Expr, within: Expr, so_far: Expr, rtol: Expr, span: Expr
) -> tuple[Expr, Expr]:
    """The integral after the step, and the step's error in it as a multiple of the tolerance."""
    values = step.at_stages(value)
    gain = _unless_pole(step, value, step.integral(values))
    inside = less(0, within)
    new = pick(inside, so_far + gain, so_far)
    return new, _error(step, value, rtol * (abs(new) + abs(gain)) / 2, span, inside)


def follow_peak(
    step: Step, value: Expr, within: Expr, best: Expr, when: Expr, rtol: Expr, span: Expr
) -> Peak:
    inside = less(0, within)
    first, last = (substitute(value, point) for point in (step.start, step.end))
    values = [first, *(step.at_share(value, share) for share in (0.25, 0.5, 0.75)), last]
    for candidate, point in ((first, step.start), (last, step.end)):
        better = both(inside, less(best, candidate))
        best, when = pick(better, candidate, best), pick(better, point[TIME], when)

    level = best + 1e-14 * abs(best)
    due = both(inside, either(*(less(level, combine(weights, values)) for weights in _BERNSTEIN)))
    checked = _unless_pole(step, value, total(map(abs, values)))
    best = pick(both(inside, is_nan(checked)), NAN, best)
    # The dense output of a sum of states is as good as the step. Anything else may change faster
    # than the states do, so the step must be short enough to integrate it.
    error = ZERO
    if not is_linear_in_states([value]):
        error = _error(step, value, rtol * step.size * checked / len(values), span, inside)
    return Peak(best, when, due, error)


def _error(step: Step, value: Expr, allowed: Expr, span: Expr, inside: Expr) -> Expr:
    """An undefined value has no say in the step, so it spoils no other output."""
    values = step.at_stages(value)
    size = substitute(magnitude(value), step.end) + abs(values[0])
    floor = TIME_RESOLUTION * span * size + TINY
    error = step.caution([value]) * step.error(values) / (allowed + floor)
    return pick(both(inside, less(error, math.inf)), error, ZERO)


def _unless_pole(step: Step, value: Expr, result: Expr) -> Expr:
    """NaN if a divisor of the value passes through zero within the step."""
    for divisor in _divisors(value):
        before, after = (substitute(divisor, point) for point in (step.start, step.end))
        crosses = both(less(0, greater(before, after)), less(0, greater(-before, -after)))
        result = pick(crosses, NAN, result)
    return result


def _divisors(value: Expr) -> list[Expr]:
    """The factors that change sign at a pole of the value."""
    pending = []
    for node in ordered([value]):
        if node.op == "div":
            pending.append(node.args[1])
        elif node.op == "tan":
            pending.append(apply("cos", node.args[0]))
        elif node.op == "pow" and node.args[1].op == "number" and node.args[1].value < 0:
            pending.append(node.args[0])
    found: dict[Expr, bool] = {}
    while pending:
        node = pending.pop()
        if node.varies and node not in found:
            inner = {"mul": 2, "div": 1, "neg": 1, "pow": 1, "abs": 1, "sqrt": 1}.get(node.op, 0)
            found[node] = not inner
            pending += node.args[:inner]
    return [node for node, is_factor in found.items() if is_factor]
