"""What a step adds to an integral or a peak, so that no trajectory need be stored."""

import math
import sys
from dataclasses import dataclass

from uq.expr.calculus import is_linear_in_states, magnitude
from uq.expr.graph import NAN, TIME, ZERO, Expr, apply, ordered, substitute, total
from uq.kernel.methods.step import Estimates, Step, hull
from uq.kernel.passes.control import both, greater, greatest, is_nan, less, pick, rough_ratio
from uq.kernel.passes.positivity import under_roots

TINY = 1e-290
# Values of a peak are equal if they differ by no more than this many times rtol.
PLATEAU = 10
# The most that rounding is taken to move a value, as a share of the size of its terms.
ROUNDING = 64 * sys.float_info.epsilon
# A root magnifies the noise that is left of a state below TINY.
_ROOT_OF_TINY = TINY**0.2
# An error that is no more than a shift in time of this share of the run always passes. Without
# that, a jump from exactly zero could never meet a relative tolerance.
TIME_RESOLUTION = 1e-12


@dataclass(frozen=True)
class Peak:
    """The best value and its time after a step, and whether the inside may hold a better one."""

    best: Expr
    when: Expr
    due: Expr
    errors: list[Estimates]


def integrate(
    step: Step, value: Expr, within: Expr, so_far: Expr, rtol: Expr, span: Expr
) -> tuple[Expr, Estimates]:
    """The integral after the step, and the step's error in it as a multiple of the tolerance."""
    gain = _unless_pole(step, value, step.quadrature(value)[0])
    inside = less(0, within)
    new = pick(inside, so_far + gain, so_far)
    return new, _error(step, value, 0.5 * rtol * (abs(new) + abs(gain)), span, inside)


def follow_peak(
    step: Step, value: Expr, within: Expr, best: Expr, when: Expr, rtol: Expr, span: Expr
) -> Peak:
    inside = less(0, within)
    values = step.evenly(value)
    for candidate, point in ((values[0], step.start), (values[-1], step.end)):
        better = both(inside, less(best, candidate))
        best, when = pick(better, candidate, best), pick(better, point[TIME], when)

    inner, noise = hull(values)
    due = both(inside, less(best + noise * abs(best), greatest(inner)))
    checked = _unless_pole(step, value, total(map(abs, values)))
    best = pick(both(inside, is_nan(checked)), NAN, best)
    return Peak(
        best, when, due, resolve(step, value, checked * (1 / len(values)), rtol, span, inside)
    )


def resolve(
    step: Step, value: Expr, size: Expr, rtol: Expr, span: Expr, wanted: Expr
) -> list[Estimates]:
    """The error, if any, that keeps steps short enough to follow a value of this size.

    The dense output of a sum of states is as good as the step. Anything else may change faster
    than the states do, so the step must be short enough to integrate it.
    """
    if is_linear_in_states([value]):
        return []
    return [_error(step, value, rtol * step.size * size, span, wanted)]


def _error(step: Step, value: Expr, allowed: Expr, span: Expr, inside: Expr) -> Estimates:
    """An undefined value has no say in the step, so it spoils no other output."""
    size = substitute(magnitude(value), step.end) + abs(substitute(value, step.start))
    allowed += TIME_RESOLUTION * span * size + (_ROOT_OF_TINY if under_roots([value]) else TINY)
    caution = step.caution([value])
    errors = [caution * rough_ratio(error, allowed) for error in step.quadrature(value)[1]]
    counts = both(inside, less(total(errors) + allowed, math.inf))
    return tuple(pick(counts, error, ZERO) for error in errors)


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
