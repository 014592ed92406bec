"""Solve a scalar equation left(x) = right(x), for many draws at once.

The secant method is tried first, and then a bracket is sought and narrowed. Each draw's steps
depend on that draw alone, so its root does not depend on the other draws in the batch.
"""

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array
from uq.numerics.plateaus import NUDGE, RTOL, Draws, Sides, are_roots

__all__ = ["Draws", "bracketed_root", "find_roots"]

_SECANT_STEPS, _BRACKET_STEPS = 10, 200
# The search for a bracket goes this many powers of ten away from the guess, the nearest first.
_DECADES = [0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 9, 12, 16, 24, np.inf]


def find_roots(
    sides: Sides, guess: Array, bounds: tuple[float, float], power: float, any_sign: bool
) -> Array:
    """A root for each draw, or NaN where none is found.

    A value at which the sides agree only by rounding or underflow is no root (see `plateaus`).

    Args:
        sides: The equation.
        guess: Where to begin, (draws,).
        bounds: The least and the greatest value that a root may have.
        power: The first step assumes that left/right is proportional to this power of x.
        any_sign: Whether the root may have the other sign than the guess.
    """
    with np.errstate(all="ignore"):
        guess = np.clip(guess, *bounds)
        found = _log_secant(sides, guess, bounds, power)
        for sign in (1, -1) if any_sign else (1,):
            if len(draws := np.flatnonzero(np.isnan(found) & ~np.isnan(guess))):
                centre = sign * np.where(guess[draws] == 0, 1, guess[draws])
                found[draws] = _search_brackets(sides, draws, centre, bounds)
        # The search steps over a root at zero if the residual underflows on the way, as x^20 does.
        draws = np.flatnonzero(np.isnan(found) & ~np.isnan(guess))
        if len(draws) and bounds[0] <= 0 <= bounds[1]:
            left, right = sides(draws, np.zeros(len(draws)))
            zeros = np.where(left - right == 0, 0, np.nan)
            found[draws] = _confirmed(sides, draws, zeros, guess[draws])
    return found


def _confirmed(sides: Sides, draws: Draws, x: Array, guess: Array) -> Array:
    """The candidates x, with NaN in place of those that are no roots."""
    at, roots = np.flatnonzero(~np.isnan(x)), x.copy()
    if len(at):
        roots[at] = np.where(are_roots(sides, draws[at], x[at], guess[at]), x[at], np.nan)
    return roots


def _agree(left: Array, right: Array, rtol: float = RTOL) -> NDArray[np.bool_]:
    return np.asarray((np.abs(left - right) <= rtol * np.abs(right)) & np.isfinite(right))


def _log_secant(sides: Sides, guess: Array, bounds: tuple[float, float], power: float) -> Array:
    """The secant method on log(left/right) against log(x). It is exact for a power law."""
    x, draws = guess, np.arange(len(guess))
    found, candidates = np.full(len(x), np.nan), np.full(len(x), np.nan)
    slope, step, last_ratio = np.full(len(x), power), np.zeros(len(x)), np.ones(len(x))
    for iteration in range(_SECANT_STEPS):
        left, right = sides(draws, x)
        done, ratio = _agree(left, right), right / left
        if done.any():
            # A short step along a measured slope that is not flat cannot have ended on a plateau.
            is_sure = done & (iteration > 1) & (np.abs(step) < NUDGE) & (np.abs(slope) > 1e-3)
            found[draws[is_sure]] = x[is_sure]
            candidates[draws[done & ~is_sure]] = x[done & ~is_sure]
        if iteration > 0:
            slope = np.log(last_ratio / ratio) / step
        # A slope that is all but a multiple of 1/2 is made exact, which leaves the least rounding.
        halves = np.round(2 * slope)
        slope = np.where(np.abs(2 * slope - halves) < 1e-9, halves / 2, slope)
        new = np.clip(x * np.where(slope == 1, ratio, np.exp(np.log(ratio) / slope)), *bounds)
        step = np.log(new / x)
        active = ~done & (np.abs(step) < 100) & (step != 0)
        if iteration == 0 and active.any():
            # If the power law still holds just beside the new x, that is a root and on no plateau.
            # So the usual case, an R0 in proportion to beta, takes two evaluations in all.
            left, right = sides(draws, new * (1 + NUDGE))
            is_root = active & _agree(left, right * (1 + NUDGE) ** power) & (right != 0)
            found[is_root], active = new[is_root], active & ~is_root
        if not active.any():
            break
        draws, x, last_ratio, slope, step = (a[active] for a in (draws, new, ratio, slope, step))
    confirmed = _confirmed(sides, np.arange(len(guess)), candidates, guess)
    return np.where(np.isnan(found), confirmed, found)


def _search_brackets(
    sides: Sides, draws: Draws, centre: Array, bounds: tuple[float, float]
) -> Array:
    """Walk away from the centre in both directions, and close in wherever the sign changes."""

    def residual(chosen: Draws, x: Array) -> Array:
        return np.asarray(np.subtract(*sides(draws[chosen], x)))

    found = np.full(len(draws), np.nan)
    start = np.clip(centre, *bounds)
    at_start = residual(np.arange(len(draws)), start)
    ends = {direction: (start.copy(), at_start.copy()) for direction in (1, -1)}
    for decades in _DECADES:
        for direction, (x, f) in ends.items():
            new = np.clip(centre * 10.0 ** (direction * decades), *bounds)
            active = np.flatnonzero(np.isnan(found) & np.isfinite(new) & (new != x))
            if not len(active):
                continue
            f_new, f_old = residual(active, new[active]), f[active]
            # A root may also lie just before the place where the equation becomes undefined.
            changes = (np.sign(f_new) != np.sign(f_old)) & ~(np.isnan(f_new) & np.isnan(f_old))
            at = active[changes]
            roots = bracketed_root(sides, draws[at], x[at], f[at], new[at], f_new[changes])
            found[at] = _confirmed(sides, draws[at], roots, centre[at])
            x[active], f[active] = new[active], f_new
    return found


def bracketed_root(
    sides: Sides, draws: Draws, a: Array, fa: Array, b: Array, fb: Array, rtol: float = RTOL
) -> Array:
    """The root between a and b, at which left - right is fa and fb. NaN at a jump or a pole.

    The method is regula falsi as modified by Anderson and Björck (1973), and every fourth step is
    a bisection. One of fa and fb may be NaN. All the arrays have an entry for each of the `draws`.
    """
    swap = np.isnan(fa)  # From here on, only b can be the undefined end.
    a, b = np.where(swap, b, a), np.where(swap, a, b)
    fa, fb = np.where(swap, fb, fa), np.where(swap, fa, fb)
    found = np.where(fa == 0, a, np.where(fb == 0, b, np.nan))
    scale = np.fmin(np.abs(fa), np.abs(fb))
    pending = np.flatnonzero(np.isnan(found))
    a, b, fa, fb, scale = (part[pending] for part in (a, b, fa, fb, scale))
    for iteration in range(_BRACKET_STEPS):
        if not len(pending):
            break
        x = a + (b - a) * (fa / (fa - fb))
        is_bisection_step, is_inside = iteration % 4 == 3, (x - a) * (b - x) > 0
        x = np.where(is_bisection_step | ~is_inside, a + (b - a) / 2, x)
        left, right = sides(draws[pending], x)
        f, collapsed = left - right, (x == a) | (x == b)
        # A jump or a pole also changes the sign, without the two sides ever meeting.
        near = (_agree(left, right, 1e-9) | (np.abs(f) <= 1e-9 * scale)) & ~np.isnan(fb)
        done = _agree(left, right, rtol * (1 + iteration)) | (collapsed & near)
        found[pending[done]] = x[done]
        replaces_a = np.sign(f) == np.sign(fa)
        # The end that stays weighs less each time, or it would hold the other back.
        weight = 1 - f / np.where(replaces_a, fa, fb)
        weight = np.where(weight > 0, weight, 0.5)
        a, fa = np.where(replaces_a, x, a), np.where(replaces_a, f, weight * fa)
        b, fb = np.where(replaces_a, b, x), np.where(replaces_a, weight * fb, f)
        active = ~done & ~collapsed & ~(np.isnan(fb) & (iteration > 50))
        pending, a, b, fa, fb, scale = (part[active] for part in (pending, a, b, fa, fb, scale))
    return found
