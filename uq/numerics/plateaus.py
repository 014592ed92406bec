"""Tell the roots of left(x) = right(x) from points at which the two sides only round to one number.

1 - exp(-x) = 1 has no root, and yet its residual is zero for every x above 38. The residual of
min(x, 1) = 1 is zero on a plateau too, but there each point is a root. The two differ at the edge
of the plateau: a true one ends in a kink or a jump, while a saturating residual fades into it.
"""

import sys
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array

Draws = NDArray[np.intp]
"""Indices of draws."""
Sides = Callable[[Draws, Array], Array]
"""From some draws and a value of x for each, the two sides of the equation: (2, draws)."""
Mask = NDArray[np.bool_]

RTOL = 4e-15
"""Two sides that differ by no more than this share are equal but for rounding."""
NUDGE = 1e-5
"""The relative change in x over which a residual is seen to grow."""
# The edges of a plateau are sought at these multiples of the guess.
_MULTIPLES = [
    0.0,
    *(sign * 10.0**k for k in (-24, -12, -6, -3, -1, 0, 1, 3, 6, 12) for sign in (1, -1)),
]
_BISECTIONS = 120


def are_roots(sides: Sides, draws: Draws, x: Array, guess: Array) -> Mask:
    """Whether each x, at which the sides agree, is a root. The arrays run along `draws`."""
    scale = np.where(guess == 0, 1, np.abs(guess))
    doubtful = np.arange(len(x))
    # Most roots are isolated, which the first evaluation shows.
    for direction in (1, -1):
        if len(doubtful):
            step = NUDGE * np.where(x == 0, scale, np.abs(x))
            gap, noise = _gap(sides, draws[doubtful], (x + direction * step)[doubtful])
            doubtful = doubtful[~(np.isfinite(gap) & (gap > 1000 * noise))]
    verdict = np.ones(len(x), bool)
    if len(doubtful):
        verdict[doubtful] = _on_true_plateau(sides, draws[doubtful], x[doubtful], scale[doubtful])
    return verdict


def _gap(sides: Sides, draws: Draws, x: Array) -> tuple[Array, Array]:
    """The size of the residual, and the most that rounding or underflow can make of it."""
    left, right = sides(draws, x)
    return np.abs(left - right), np.maximum(RTOL * np.abs(right), sys.float_info.min)


def _on_true_plateau(sides: Sides, draws: Draws, x: Array, scale: Array) -> Mask:
    """True if the plateau has a sharp edge, or no edge, or two, as a root of high order has."""
    probes = np.array([*(m * scale for m in _MULTIPLES), x / 2, 2 * x])
    gaps, noises = np.swapaxes([_gap(sides, draws, probe) for probe in probes], 0, 1)
    is_off = np.isfinite(gaps) & (gaps > noises)
    # The rounding of terms that cancel makes small jumps, which are far below this size.
    least_jump = 1e-6 * np.fmax(gaps[_MULTIPLES.index(1)], 1)
    edges, has_sharp_edge = np.zeros(len(x), int), np.zeros(len(x), bool)
    for direction in (1, -1):
        beyond = is_off & (direction * (probes - x) > 0)
        nearest = direction * np.where(beyond, direction * probes, np.inf).min(axis=0)
        if not len(at := np.flatnonzero(beyond.any(axis=0))):
            continue
        edge = _edge(sides, draws[at], x[at], nearest[at])
        is_at_zero = np.abs(edge) < 1e-12 * scale[at]
        step = direction * NUDGE * np.where(is_at_zero, scale[at], np.abs(edge))
        gap, further = (_gap(sides, draws[at], point)[0] for point in (edge, edge + step))
        is_defined = np.isfinite(gap)
        edges[at] += is_defined
        has_sharp_edge[at] |= is_defined & ((further > 2 * gap) | (gap > least_jump[at]))
    return np.asarray(has_sharp_edge | (edges == 2) | ~is_off.any(axis=0))


def _edge(sides: Sides, draws: Draws, on: Array, off: Array) -> Array:
    """The first point off a plateau, by bisection between a point on it and a point off it."""
    for _ in range(_BISECTIONS):
        middle = on + (off - on) / 2
        if ((middle == on) | (middle == off)).all():
            break
        gap, noise = _gap(sides, draws, middle)
        on, off = np.where(gap <= noise, middle, on), np.where(gap <= noise, off, middle)
    return off
