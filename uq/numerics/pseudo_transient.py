"""Find the equilibrium that a system reaches from a given start, for many draws at once.

Newton's method alone can land on an equilibrium that the system never reaches, and fails where a
conserved total makes the Jacobian singular. So the search takes linearly implicit steps of growing
length, which follow the flow at first, keep every linear total, and end as Newton's method
(pseudo-transient continuation). A linear system of compartments is solved directly.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from uq.expr.calculus import gradients, is_linear_in_states, term_sizes
from uq.expr.evaluator import Function, Values, subset
from uq.expr.graph import ZERO, Expr
from uq.expr.matrices import SparsityPattern, entries_of
from uq.expr.operations import Array
from uq.numerics import linalg as matrices
from uq.numerics.dense_linalg import implicit_step, surely_decays
from uq.numerics.drift import DriftTest, horizon
from uq.numerics.linalg import Mask
from uq.numerics.linear_equilibrium import drains, linear_rest

_MAX_STEPS, _STEPS_PER_STATE = 1000, 4
# The order and tolerance of the steps: enough to stay in the basin of an isolated equilibrium,
# and enough to find the right one of a continuum.
# The last number is the imbalance, beside the size of the flows, that counts as rest.
_LOOSE, _TIGHT = (2, 1e-2, 2e-15), (6, 1e-11, 1e-11)
_EMPTY = 1e-13  # A state that has fallen to this share of its peak is on its way to zero.
_TRACE = 1e-9  # Below this share of the least initial value, a state's error is absolute.


class Settling:
    """Where d states/dt = rates comes to rest."""

    def __init__(self, states: Sequence[Expr], rates: Sequence[Expr]) -> None:
        self.states, self.rates = states, rates
        slopes = entries_of(gradients(rates, states))
        self.pattern = SparsityPattern(slopes, (len(states), len(states)))
        self._rates, self._linear = Function(rates), Function([*rates, *slopes.values()])
        self._sizes = Function([*rates, *term_sizes(rates)])
        self._diagonal = Function(slopes.get((i, i), ZERO) for i in range(len(states)))
        self.moving = np.flatnonzero([rate is not ZERO for rate in rates])
        self.linear = is_linear_in_states(rates)
        self.drift = DriftTest(states, rates)

    def __call__(self, known: Values, start: Array) -> Array:
        """The equilibria, (states, draws) like `start`. NaN for a draw that reaches none."""
        found, grows = np.full_like(start, np.nan), np.zeros(start.shape[1], dtype=bool)
        if not len(self.moving):
            return np.where(np.isfinite(start).all(axis=0), start, np.nan)
        with np.errstate(all="ignore"):
            if self.linear:
                found, grows = linear_rest(*self.linearise(known, np.zeros_like(start)), start)
            rest = np.flatnonzero(np.isnan(found).any(axis=0) & ~grows)
            if len(rest):
                found[:, rest] = self._search(subset(known, rest), start[:, rest])
        return found

    def verified(self, known: Values, found: Array, initial: Array) -> Array:
        """The equilibria, with NaN for any that is at rest only to the eye of rounding."""
        rates, sizes = np.split(self._at(self._sizes, known, found), 2)
        time = horizon(self._at(self._diagonal, known, initial))
        return np.where(self.drift.stays(known, found, rates, sizes, time), found, np.nan)

    def _at(self, plan: Function, known: Values, x: Array) -> Array:
        return plan.rows({**known, **dict(zip(self.states, x, strict=True))}, x.shape[1])

    def linearise(self, known: Values, x: Array) -> tuple[Array, Array]:
        """The rates, and their Jacobian (states, states, draws)."""
        rows = self._at(self._linear, known, x)
        return rows[: len(x)], self.pattern.dense(rows[len(x) :])

    def _at_rest(self, known: Values, x: Array, slopes: Array, blur: float) -> Mask:
        """For each state, whether its rate is zero but for rounding, in its terms or in x."""
        rates, sizes = np.split(self._at(self._sizes, known, x), 2)
        noise = blur * (sizes + matrices.product(np.abs(slopes), np.abs(x)))
        return (np.abs(rates) <= noise) & np.isfinite(noise)

    def _emptied(self, known: Values, x: Array, small: Mask) -> Mask:
        """Those of the small states that nothing would refill, as a trickle of imports does."""
        while small.any():
            fed = small & (self._at(self._rates, known, np.where(small, 0, x)) > 0)
            if not fed.any():
                break
            small = small & ~fed
        return small

    def _search(self, known: Values, start: Array) -> Array:
        found = self._follow(known, start, *_LOOSE)
        slopes = self.linearise(known, found)[1][np.ix_(self.moving, self.moving)]
        moved = (found != start).any(axis=0) & ~np.isnan(found[0])
        doubtful = np.flatnonzero(moved & ~surely_decays(slopes))
        slopes = slopes[:, :, doubtful]
        unproved = ~drains(slopes, matrices.eliminate(-slopes))
        doubtful = doubtful[unproved]
        roots = matrices.eigenvalues(slopes[:, :, unproved])
        small = 1e-9 * np.abs(roots).max(axis=1, keepdims=True, initial=0)
        if not self.linear:
            neutral = np.zeros(start.shape[1], dtype=int)
            neutral[doubtful] = (np.abs(roots) <= small).sum(axis=1)
            again = np.flatnonzero(neutral)
            # The error is a share of the way that was gone, so a short way needs less care.
            way = np.abs(start - found) / np.where(
                found != 0, np.abs(found), np.abs(found).max(axis=0)
            )
            way = np.nan_to_num(way, nan=1).max(axis=0)
            order, tolerance, blur = _TIGHT
            again = again[way[again] * _LOOSE[1] > tolerance]
            # Any step keeps a linear total, so a continuum that is due to those alone needs none.
            totals = self._totals(subset(known, again), start[:, again], found[:, again])
            again = again[totals < neutral[again]]
            needed = tolerance / np.minimum(1, way[again])
            close = self._follow(subset(known, again), start[:, again], order, needed, blur)
            found[:, again] = self._follow(subset(known, again), close, *_LOOSE)
        # Implicit steps damp a slowly growing oscillation that the system itself would follow.
        circling = ((roots.real > -small) & (np.abs(roots.imag) > 1e3 * small)).any(axis=1)
        found[:, doubtful[circling]] = np.nan
        return found

    def _totals(self, known: Values, start: Array, end: Array) -> NDArray[np.intp]:
        """How many weighted sums of states never change: no Jacobian has a part along them."""
        counts = np.zeros(start.shape[1], dtype=np.intp)
        if not len(counts):
            return counts
        shares = 0.1 + 0.8 * (0.618 * np.arange(1, len(start) + 1)[:, None] % 1)
        moving = np.ix_(self.moving, self.moving)
        points = (start + share * (end - start) for share in (0, shares, 1 - shares**2, 1))
        slopes = np.concatenate([self.linearise(known, x)[1][moving] for x in points], axis=1)
        for axis in (0, 1):
            slopes /= np.abs(slopes).max(axis=axis, keepdims=True) + 1e-300
        sound = np.isfinite(slopes).all(axis=(0, 1))
        sizes = np.linalg.svd(slopes[:, :, sound].transpose(2, 0, 1), compute_uv=False)
        counts[sound] = (sizes <= 1e-14 * sizes[:, :1]).sum(axis=1)
        return counts

    def _follow(
        self, known: Values, start: Array, order: int, tolerance: float | Array, blur: float
    ) -> Array:
        found = np.full_like(start, np.nan)
        draws = np.arange(start.shape[1])
        x, peak, step = np.ascontiguousarray(start), np.abs(start), np.zeros(len(draws))
        elapsed, allowed = np.zeros(len(draws)), np.full(len(draws), tolerance)
        least = np.where(peak > 0, peak, np.inf).min(axis=0)
        for _ in range(_MAX_STEPS + _STEPS_PER_STATE * len(x)):
            if not len(draws):
                break
            rates, slopes = self.linearise(known, x)
            # The slope of a root at zero is infinite, but moves nothing while the state is there.
            slopes[:, x == 0] = np.nan_to_num(slopes[:, x == 0], posinf=0, neginf=0)
            empty = self._emptied(known, x, (np.abs(x) <= _EMPTY * peak) & (peak > 0))
            limit = np.where(empty, 0, x)
            done = (self._at_rest(known, limit, slopes, blur) | empty).all(axis=0)
            found[:, draws[done]] = limit[:, done]

            fastest = matrices.largest(slopes)
            step = np.where(step > 0, step, np.where(fastest > 0, 0.1 / fastest, 1e-3))
            # After this long, steady growth would pass for balance.
            going = ~done & np.isfinite(rates).all(axis=0) & (elapsed * fastest < 1e13)
            if not going.all():
                known, draws, step = subset(known, going), draws[going], step[going]
                x, peak, rates, slopes = (a[..., going] for a in (x, peak, rates, slopes))
                elapsed, allowed = elapsed[going], allowed[going]

            new, change, sound = self._step(known, x, rates, slopes, step, order)
            scale = np.maximum(np.abs(x), np.abs(new)) + 1e-3 * peak
            # Far down a chain of ages that starts empty, the first traces are not worth following.
            scale += _TRACE * np.minimum(least[draws], peak.max(axis=0))
            scale = np.where(peak > 0, scale, np.inf)
            error = (np.abs(change) / scale).max(axis=0) / allowed
            error = np.where(sound & np.isfinite(new).all(axis=0), error, np.inf)
            elapsed += step * (error <= 1)
            step *= np.clip(0.8 * error ** (-1 / order), 0.2, 4)
            x = np.where(error <= 1, new, x)
            peak = np.maximum(peak, np.abs(x))
        return found

    def _step(
        self, known: Values, x: Array, rates: Array, slopes: Array, step: Array, order: int
    ) -> tuple[Array, Array, Mask]:
        """Extrapolate linearly implicit Euler steps (Hairer and Wanner 1996, section IV.9).

        Gives the new point, its error, and whether the step was short enough for growth to show.
        """
        sound = np.ones(len(step), dtype=bool)
        row: list[Array] = []
        for parts in range(1, order + 1):
            h = step / parts
            solve, short = implicit_step(slopes, h)
            sound &= short
            move = solve(h * rates)
            for _ in range(parts - 1):
                move = move + solve(h * self._at(self._rates, known, x + move))
            row, previous = [move], row
            for k, earlier in enumerate(previous, start=1):
                row.append(row[-1] + (row[-1] - earlier) * (parts - k) / k)
        return x + row[-1], row[-1] - row[-2], sound
