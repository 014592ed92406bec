"""Find the cycle that a periodically forced system settles on, for many draws at once.

A population may need thousands of periods to settle. So the search takes implicit steps of ever
more periods on the map from one period to the next, which keep conserved totals, and end as
Newton's method.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array
from uq.numerics import linalg as matrices

Advance = Callable[[NDArray[np.intp], Array], Array]

_STEPS, _LONGEST = 80, 1e6
_NUDGE, _SETTLED, _EMPTY = 1e-4, 1e-9, 1e-11


def periodic_orbit(advance: Advance, start: Array, linear: bool) -> Array:
    """The states at the start of a period, (states, draws), or NaN where there is no cycle.

    `advance(draws, x)` gives the states one period after x. It is `linear` if that map is affine.
    """
    found, draws = np.full_like(start, np.nan), np.arange(start.shape[1])
    x, peak, periods = start, np.abs(start), np.ones(len(draws))
    identity = np.eye(len(x))[:, :, None]
    for step in range(_STEPS):
        after = advance(draws, x)
        peak = np.maximum(peak, np.abs(after))
        scale = np.maximum(np.abs(x), np.abs(after)) + 1e-3 * peak
        if not step or not linear:
            # A nudge must stand out from the solver's error in the largest state.
            nudge = np.maximum(_NUDGE * scale, _NUDGE**2 * scale.max(axis=0)) * (scale > 0)
            nudge = np.broadcast_to(scale.max(axis=0), x.shape) if linear else nudge
            slopes = _slopes(advance, draws, x, after, nudge)
            rise = np.abs(matrices.eigenvalues(slopes)).max(axis=1) - 1
        # A step must be short enough for growth to show, or it would land on an unstable cycle.
        periods = np.where(rise > 1e-6, np.minimum(periods, 0.5 / rise), periods)
        lu = matrices.eliminate((1 + 1 / periods) * identity - slopes)
        new = x + matrices.solve(lu, after - x)
        plain = (periods < 1) | ~((new >= -_SETTLED * scale) | (after < 0)).all(axis=0)
        new = np.where(plain, after, np.where(after >= 0, np.maximum(new, 0), new))

        close = (np.abs(new - x) <= _SETTLED * scale) | (np.abs(after - x) <= 3e-11 * scale)
        done = (close.all(axis=0) & (periods >= _LONGEST)) | (after == x).all(axis=0)
        found[:, draws[done]] = np.where(np.abs(after) <= _EMPTY * peak, 0, after)[:, done]
        periods = np.clip(periods * np.where(plain, 1 / 4, 10), 1, _LONGEST)
        if not (going := ~done & np.isfinite(after).all(axis=0)).any():
            break
        draws, periods, rise = draws[going], periods[going], rise[going]
        x, peak, slopes = new[:, going], peak[:, going], slopes[..., going]
    return found


def _slopes(
    advance: Advance, draws: NDArray[np.intp], x: Array, after: Array, nudge: Array
) -> Array:
    n = len(x)
    nudged = x[:, None] + np.eye(n)[:, :, None] * nudge
    moved = advance(np.tile(draws, n), nudged.reshape(n, -1)).reshape(n, n, -1)
    # A state that is empty and stays so is left out: what is not there cannot grow.
    return np.where(nudge > 0, (moved - after[:, None]) / nudge, 0)
