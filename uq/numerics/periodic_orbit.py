"""Find the periodic orbit that a forced system settles on, for many draws at once.

The orbit is a fixed point of the period map P, which a system may need thousands of periods to
reach. So this is pseudo-transient continuation on that map: a step over k periods solves
((1 + 1/k) I - P') step = P(x) - x. Such steps keep conserved totals, and as k grows they become
those of Newton's method, which is single shooting.
"""

from collections.abc import Callable

import numpy as np

from uq.expr.operations import Array
from uq.numerics import linalg
from uq.numerics.roots import Draws

PeriodMap = Callable[[Draws, Array], Array]
"""From some draws and their states (states, draws), the states one period later."""

_MAX_STEPS, _MAX_PERIODS = 80, 1e6
_DIFFERENCE_STEP, _RTOL = 1e-4, 1e-9
_VANISHING = 1e-11  # A state that ends below this share of its peak is zero.


def periodic_orbit(advance: PeriodMap, start: Array, is_affine: bool) -> Array:
    """The states at the start of a period, (states, draws), or NaN where there is no orbit.

    If the map `is_affine`, its Jacobian is worked out only once.
    """
    found, draws = np.full_like(start, np.nan), np.arange(start.shape[1])
    x, peak, periods = start, np.abs(start), np.ones(len(draws))
    identity = np.eye(len(x))[:, :, None]
    for step in range(_MAX_STEPS):
        after = advance(draws, x)
        peak = np.maximum(peak, np.abs(after))
        scale = np.maximum(np.abs(x), np.abs(after)) + 1e-3 * peak
        if step == 0 or not is_affine:
            monodromy = _monodromy(advance, draws, x, after, _perturbations(scale, is_affine))
            growth = np.abs(linalg.eigenvalues(monodromy)).max(axis=1) - 1
        # A step must be short enough for growth to show, or it would land on an unstable orbit.
        periods = np.where(growth > 1e-6, np.minimum(periods, 0.5 / growth), periods)
        lu = linalg.lu_factor((1 + 1 / periods) * identity - monodromy)
        new = x + linalg.lu_solve(lu, after - x)
        # A step that is under one period, or that makes a state negative, gives way to P(x) itself.
        rejected = (periods < 1) | ~((new >= -_RTOL * scale) | (after < 0)).all(axis=0)
        new = np.where(rejected, after, np.where(after >= 0, np.maximum(new, 0), new))

        close = (np.abs(new - x) <= _RTOL * scale) | (np.abs(after - x) <= 3e-11 * scale)
        done = (close.all(axis=0) & (periods >= _MAX_PERIODS)) | (after == x).all(axis=0)
        found[:, draws[done]] = np.where(np.abs(after) <= _VANISHING * peak, 0, after)[:, done]
        periods = np.clip(periods * np.where(rejected, 1 / 4, 10), 1, _MAX_PERIODS)
        active = ~done & np.isfinite(after).all(axis=0)
        if not active.any():
            break
        draws, periods, growth = draws[active], periods[active], growth[active]
        x, peak, monodromy = new[:, active], peak[:, active], monodromy[..., active]
    return found


def _perturbations(scale: Array, is_affine: bool) -> Array:
    """The step of the finite difference in each state, or 0 for a state that has always been 0."""
    if is_affine:
        return np.broadcast_to(scale.max(axis=0), scale.shape)
    # A perturbation must stand out from the solver's error in the largest state.
    steps = np.maximum(_DIFFERENCE_STEP * scale, _DIFFERENCE_STEP**2 * scale.max(axis=0))
    return np.asarray(steps * (scale > 0))


def _monodromy(advance: PeriodMap, draws: Draws, x: Array, after: Array, steps: Array) -> Array:
    """The Jacobian of the period map at x, where its value is `after`, by forward differences."""
    n = len(x)
    perturbed = x[:, None] + np.eye(n)[:, :, None] * steps
    moved = advance(np.tile(draws, n), perturbed.reshape(n, -1)).reshape(n, n, -1)
    # A state that is zero and stays so is left out, since what is not there cannot grow.
    return np.where(steps > 0, (moved - after[:, None]) / steps, 0)
