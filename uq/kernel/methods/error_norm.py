"""The error norm: how large a step's local error is, as a multiple of the tolerance.

It is the usual mixed test (Hairer, Nørsett and Wanner 1993, II.4), in the maximum norm:

    err = max over i of |e_i| / (atol_i + rtol * max(|y_i(t)|, |y_i(t + h)|))

With the maximum, and not the root mean square, the error in one small compartment does not count
for less as a model gains strata. Integrals, peaks and tests add their errors to the same maximum.

`atol_i` is the row ATOL, but for a state in a group (see `passes.siphons`) it shrinks with the
group's size. An infection that sinks to 1e-100 then keeps its digits, and returns at the right
time. `atol_i` is raised where no step could meet it: near a jump, or on a switching surface.
"""

import math
import sys
from collections.abc import Sequence

from uq.expr.calculus import is_linear_in_states, magnitude
from uq.expr.graph import ONE, ZERO, Expr, substitute, total
from uq.kernel.ir import work
from uq.kernel.ir.ops import (
    both,
    either,
    l1_norm,
    less,
    max_of,
    maximum,
    minimum,
    pairwise_sum,
    pick,
    rough_ratio,
)
from uq.kernel.ir.program import Stores
from uq.kernel.methods.step import Estimates, Step, states_in
from uq.kernel.passes.equations import Equations
from uq.kernel.passes.positivity import under_roots

TINY = 1e-290
"""The least absolute tolerance. It keeps a tolerance above zero and clear of underflow."""
ROUNDING = 64 * sys.float_info.epsilon
"""The most that rounding is taken to move a value, as a fraction of the size of its terms."""
TIME_RESOLUTION = 1e-12
"""An error always passes if a relative shift in time of this size would explain it. Otherwise a
jump from exactly zero could never meet a relative tolerance."""
# A root magnifies the noise that is left of a state below TINY.
_ROOT_OF_TINY = TINY**0.2
# The least sum of Tsit5's first error weights is 0.0018, and the true error can be 50 times that.
_JUMP_RATIO, _HIDDEN_JUMP_PENALTY, _WARY_ATTEMPTS = 1e-3, 30, 20_000


def error_norm(step: Step, errors: Sequence[Estimates]) -> Expr:
    """The step's error, from the scaled errors of all the quantities that it controls."""
    if not errors:
        return step.combine_estimates((ZERO,))
    return step.combine_estimates(tuple(map(max_of, zip(*errors, strict=True))))


def are_finite(errors: Sequence[Estimates]) -> Expr:
    """The lanes with finite errors. A NaN can be lost in a maximum, so this tests their sum."""
    return less(pairwise_sum(estimates[0] for estimates in errors), math.inf)


def state_errors(equations: Equations, step: Step) -> list[Estimates]:
    """Each state's error, as a multiple of its tolerance."""
    penalty = step.jump_penalty(equations.rates.values())
    group_atols = {
        group: minimum(work.GROUP_FLOOR * size + TINY, work.ATOL)
        for group, size in _group_sizes(equations, step).items()
    }
    # Under a root a state can reach zero in a finite time, which is much like a jump.
    rooted = under_roots(equations.rates.values())
    surfaces = equations.surfaces
    on_surfaces = states_in(slider.surface.level for slider in surfaces.sliders)
    errors = []
    for state, group in equations.groups.items():
        atol = group_atols[group] if group else work.ATOL
        if state in on_surfaces:
            # As it leaves a surface, a state's rate is what rounding leaves of large terms.
            (terms,) = surfaces.on_low_sides([magnitude(surfaces.held_rates[state])])
            atol += ROUNDING * step.size * substitute(terms, equations.start)
        if penalty is not ONE or equations.fast_terms or equations.functions or state in rooted:
            speed = abs(equations.dydt[state]) + abs(step.end_dydt[state])
            atol += TIME_RESOLUTION * work.NOW * speed
        tolerance = atol + work.RTOL * maximum(abs(step.start[state]), abs(step.end[state]))
        factor = penalty
        if equations.functions:
            factor = maximum(penalty, _hidden_jump_penalty(equations, step, state))
        errors.append(tuple(factor * rough_ratio(e, tolerance) for e in step.errors(state)))
    return errors


def _group_sizes(equations: Equations, step: Step) -> dict[tuple[Expr, ...], Expr]:
    """Each group's size at the end of the step.

    Groups are often nested, as those of all ages up to some age are. So each size is that of the
    largest group within it, plus the rest.
    """
    sizes: dict[tuple[Expr, ...], Expr] = {(): ZERO}
    for group in sorted(dict.fromkeys(equations.groups.values()), key=len):
        members = set(group)
        candidates = sorted((equations.groups[state] for state in group), key=len, reverse=True)
        smaller = (each for each in candidates if len(each) < len(group))
        inner = next(filter(members.issuperset, smaller), ())
        members.difference_update(inner)
        sizes[group] = sizes[inner] + l1_norm(filter(members.__contains__, group), step.end)
    return sizes


def _hidden_jump_penalty(equations: Equations, step: Step, state: Expr) -> Expr:
    """The factor on a state's error, which is large if its rate seems to jump within the step.

    An external function does not show its tests. But where a rate is smooth, the error estimate is
    of a far higher order than the change in the rate, and across a jump the two are proportional.
    A solution that chatters along a switch would never finish with the penalty, so it lapses.
    """
    change = step.size * abs(step.end_dydt[state] - equations.dydt[state])
    seems_to_jump = less(_JUMP_RATIO * change, abs(step.errors(state)[0]))
    return pick(both(seems_to_jump, less(work.ATTEMPTS, _WARY_ATTEMPTS)), _HIDDEN_JUMP_PENALTY, ONE)


def quadrature_error(step: Step, value: Expr, tolerance: Expr, applies: Expr) -> Estimates:
    """The scaled error of the step's integral of a value, in the lanes where it `applies`.

    An undefined value has no say in the step, so that it spoils no other output.
    """
    size = substitute(magnitude(value), step.end) + abs(substitute(value, step.start))
    floor = _ROOT_OF_TINY if under_roots([value]) else TINY
    tolerance += TIME_RESOLUTION * work.T_END * size + floor
    penalty = step.jump_penalty([value])
    errors = [penalty * rough_ratio(error, tolerance) for error in step.quadrature(value)[1]]
    counts = both(applies, less(total(errors) + tolerance, math.inf))
    return tuple(pick(counts, error, ZERO) for error in errors)


def interpolation_errors(step: Step, value: Expr, size: Expr, applies: Expr) -> list[Estimates]:
    """The error, if any, that keeps steps short enough to interpolate a value of this size.

    The dense output of a linear function of the states is as good as the step. Anything else may
    change faster than the states do, so the step must be short enough to integrate it.
    """
    if is_linear_in_states([value]):
        return []
    return [quadrature_error(step, value, work.RTOL * step.size * size, applies)]


def track_regrowth(equations: Equations, step: Step) -> Stores:
    """Set REGROWN if a group grows back from a size at which its error was not controlled."""
    if not equations.group_minima:
        return {}
    atol = pick(work.ATOL_IS_AUTOMATIC, TINY, work.ATOL)
    stores, regrown = {}, []
    for group, least_size in equations.group_minima.items():
        size = l1_norm(group, step.end)
        stores[least_size] = minimum(size, least_size)
        regrown.append(both(less(least_size, 10 * atol), less(1e3 * atol, size)))
    return stores | {work.REGROWN: pick(either(*regrown), 1, work.REGROWN)}
