"""What a step adds to an integral or a peak, so that no trajectory need be stored.

An integral is advanced by the step's own quadrature. A peak is compared with the two ends of each
step, and the driver searches inside the step only if a bound on the dense output allows a higher
value there. Both are NaN once the value has crossed a pole.
"""

from dataclasses import dataclass

from uq.expr.graph import NAN, TIME, Expr, apply, ordered, substitute, total
from uq.expr.operations import KINKS
from uq.kernel.ir import work
from uq.kernel.ir.ops import at_most, both, either, is_nan, less, max_of, maximum, minimum, pick
from uq.kernel.ir.program import Stores
from uq.kernel.methods.dense_output import bernstein_coefficients
from uq.kernel.methods.error_norm import interpolation_errors, quadrature_error
from uq.kernel.methods.step import Estimates, Step
from uq.kernel.passes.equations import Equations, RunningOutput
from uq.kernel.passes.time_switches import untimed
from uq.kernel.runtime import layout
from uq.kernel.system import PLATEAU

# For each operation, how many of its first arguments make it zero when they are zero.
_VANISHING_FACTORS = {"mul": 2, "div": 1, "neg": 1, "pow": 1, "abs": 1, "sqrt": 1}


@dataclass
class ReductionUpdates:
    """What one step does to all the peaks and integrals."""

    stores: Stores
    """Their new values, if the step is accepted."""
    errors: list[Estimates]
    searches: dict[Expr, Expr]
    """For each peak's row SEARCH_DUE, the lanes in which the driver must search the step."""


def update_reductions(equations: Equations, step: Step) -> ReductionUpdates:
    updates = ReductionUpdates({}, [], {})
    for peak in equations.peaks:
        _update_peak(step, peak, updates)
    for integral in equations.integrals + equations.tallies:
        _update_integral(step, integral, updates)
    return updates


def _update_integral(step: Step, integral: RunningOutput, updates: ReductionUpdates) -> None:
    value, so_far, inside = integral.value, integral.rows[layout.SUM], less(0, integral.in_window)
    gain = _nan_across_pole(step, value, step.quadrature(value)[0])
    new = updates.stores[so_far] = pick(inside, so_far + gain, so_far)
    tolerance = 0.5 * work.RTOL * (abs(new) + abs(gain))
    updates.errors.append(quadrature_error(step, value, tolerance, inside))


def _update_peak(step: Step, peak: RunningOutput, updates: ReductionUpdates) -> None:
    rows, inside = peak.rows, less(0, peak.in_window)
    best, time = rows[layout.BEST], rows[layout.BEST_TIME]
    values = step.evenly_spaced(peak.value)
    for candidate, point in ((values[0], step.start), (values[-1], step.end)):
        better = both(inside, less(best, candidate))
        best, time = pick(better, candidate, best), pick(better, point[TIME], time)

    bounds, rounding = bernstein_coefficients(values)
    needs_search = less(best + rounding * abs(best), max_of(bounds))
    if untimed([peak.value], KINKS):
        # A step may begin within rounding of a cap, so that the bounds show no rise. If it ends
        # level at a new highest value, the search must find where that was first reached.
        ends_level = both(less(rows[layout.BEST], values[-1]), at_most(values[-1], values[-2]))
        needs_search = either(needs_search, ends_level)
    updates.searches[rows[layout.SEARCH_DUE]] = both(inside, needs_search)
    size = _nan_across_pole(step, peak.value, total(map(abs, values)))
    updates.stores[rows[layout.BEST]] = pick(both(inside, is_nan(size)), NAN, best)
    updates.stores[rows[layout.BEST_TIME]] = time
    updates.errors += interpolation_errors(step, peak.value, size * (1 / len(values)), inside)


def may_have_valley(values: list[Expr]) -> Expr:
    """The lanes in which the polynomial through these evenly spaced values may fall and rise again.

    By the variation diminishing property, it can do so only if its Bernstein coefficients do.
    """
    inner, rounding = bernstein_coefficients(values)
    polygon = [values[0], *inner, values[-1]]
    depth = max_of(
        minimum(max_of(polygon[:i]), max_of(polygon[i + 1 :])) - polygon[i]
        for i in range(1, len(polygon) - 1)
    )
    ripple = PLATEAU * work.RTOL * abs(max_of(values)) + rounding * max_of(map(abs, values))
    return less(ripple, depth)


def _nan_across_pole(step: Step, value: Expr, result: Expr) -> Expr:
    """`result`, or NaN if a divisor of the value changes sign within the step."""
    for divisor in _divisors(value):
        before, after = (substitute(divisor, point) for point in (step.start, step.end))
        crosses = both(less(0, maximum(before, after)), less(0, maximum(-before, -after)))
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
    seen: dict[Expr, None] = {}
    while pending:
        node = pending.pop()
        if node.varies and node not in seen:
            seen[node] = None
            pending += node.args[: _VANISHING_FACTORS.get(node.op, 0)]
    return [node for node in seen if node.op not in _VANISHING_FACTORS]
