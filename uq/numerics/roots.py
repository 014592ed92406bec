"""Find where two functions of one unknown meet, for many draws at once.

Each draw's steps depend on that draw alone, so its root is the same in any company.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array

Draws = NDArray[np.intp]
# From some draws and a value for each, the two sides of the equation: (2, draws).
Sides = Callable[[Draws, Array], Array]

_CLOSE = 4e-15
_SECANTS, _NARROWINGS = 10, 200
# Powers of ten away from the guess, the nearest first.
_DECADES = [0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 9, 12, 16, 24]


def find_roots(
    sides: Sides, guess: Array, bounds: tuple[float, float], power: float, any_sign: bool
) -> Array:
    """A root within the bounds for each draw, or NaN. `any_sign` allows one across zero.

    The first step takes left/right to be this `power` of the unknown.
    """
    with np.errstate(all="ignore"):
        guess = np.clip(guess, *bounds)
        found = _by_powers(sides, guess, bounds, power)
        for sign in (1, -1) if any_sign else (1,):
            if len(draws := np.flatnonzero(np.isnan(found) & ~np.isnan(guess))):
                centre = sign * np.where(guess[draws] == 0, 1, guess[draws])
                found[draws] = _by_brackets(sides, draws, centre, bounds)
    return found


def _meet(left: Array, right: Array, share: float = _CLOSE) -> NDArray[np.bool_]:
    return np.asarray((np.abs(left - right) <= share * np.abs(right)) & np.isfinite(right))


def _by_powers(sides: Sides, x: Array, bounds: tuple[float, float], power: float) -> Array:
    """The secant method on logarithms. It is exact at once where R0 is a power of the unknown."""
    found, draws = np.full(len(x), np.nan), np.arange(len(x))
    slope, step, before = np.full(len(x), power), np.zeros(len(x)), np.ones(len(x))
    for attempt in range(_SECANTS):
        left, right = sides(draws, x)
        done, ratio = _meet(left, right), right / left
        found[draws[done]] = x[done]
        if attempt:
            slope = np.log(before / ratio) / step
        # A power of exactly 1 or 1/2 leaves the least rounding.
        slope = np.where(
            np.abs(2 * slope - np.round(2 * slope)) < 1e-9, np.round(2 * slope) / 2, slope
        )
        new = np.clip(x * np.where(slope == 1, ratio, np.exp(np.log(ratio) / slope)), *bounds)
        step = np.log(new / x)
        going = ~done & (np.abs(step) < 100) & (step != 0)
        if not going.any():
            break
        draws, x, before, slope, step = (a[going] for a in (draws, new, ratio, slope, step))
    return found


def _by_brackets(sides: Sides, draws: Draws, centre: Array, bounds: tuple[float, float]) -> Array:
    """Walk away from the centre in both directions, and close in wherever the sign changes."""

    def excess(own: Draws, x: Array) -> Array:
        return np.asarray(np.subtract(*sides(draws[own], x)))

    found = np.full(len(draws), np.nan)
    start = np.clip(centre, *bounds)
    level = excess(np.arange(len(draws)), start)
    ends = {side: (start.copy(), level.copy()) for side in (1, -1)}
    for decades in [*_DECADES, np.inf]:
        for side, (x, y) in ends.items():
            new = np.clip(centre * 10.0 ** (side * decades), *bounds)
            own = np.flatnonzero(np.isnan(found) & np.isfinite(new) & (new != x))
            if not len(own):
                continue
            value = excess(own, new[own])
            # A root may also hide just before the place where the equation ends.
            turns = ~(np.sign(value) == np.sign(y[own])) & ~(np.isnan(value) & np.isnan(y[own]))
            at = own[turns]
            found[at] = narrow(sides, draws[at], x[at], y[at], new[at], value[turns])
            x[own], y[own] = new[own], value
    return found


def narrow(
    sides: Sides, draws: Draws, a: Array, fa: Array, b: Array, fb: Array, close: float = _CLOSE
) -> Array:
    """The root between a and b, where left - right is fa and fb. One end may be undefined.

    The steps are those of Anderson and Björck, and each fourth is a bisection.
    """
    swap = np.isnan(fa)
    a, b, fa, fb = (np.where(swap, q, p) for p, q in ((a, b), (b, a), (fa, fb), (fb, fa)))
    found = np.where(fa == 0, a, np.where(fb == 0, b, np.nan))
    scale = np.fmin(np.abs(fa), np.abs(fb))
    own = np.flatnonzero(np.isnan(found))
    a, b, fa, fb, scale = (part[own] for part in (a, b, fa, fb, scale))
    for turn in range(_NARROWINGS):
        if not len(own):
            break
        x = a + (b - a) * (fa / (fa - fb))
        x = np.where((turn % 4 < 3) & ((x - a) * (b - x) > 0), x, a + (b - a) / 2)
        left, right = sides(draws[own], x)
        f, spent = left - right, (x == a) | (x == b)
        # A jump or a pole also changes the sign, without the two sides ever meeting.
        near = (_meet(left, right, 1e-9) | (np.abs(f) <= 1e-9 * scale)) & ~np.isnan(fb)
        done = _meet(left, right, close * (1 + turn)) | (spent & near)
        found[own[done]] = x[done]
        same = np.sign(f) == np.sign(fa)
        # The end that stays weighs less each time, or it would hold the other back.
        shrink = 1 - f / np.where(same, fa, fb)
        shrink = np.where(shrink > 0, shrink, 0.5)
        pairs = ((x, a), (f, shrink * fa), (b, x), (shrink * fb, f))
        a, fa, b, fb = (np.where(same, p, q) for p, q in pairs)
        going = ~done & ~spent & ~(np.isnan(fb) & (turn > 50))
        own, a, b, fa, fb, scale = (part[going] for part in (own, a, b, fa, fb, scale))
    return found
