"""Find the equilibrium that a system reaches from a given start, for many draws at once.

Newton's method alone can land on an equilibrium that the system never reaches, and fails where a
conserved total makes the Jacobian singular. Pseudo-transient continuation (Kelley and Keyes 1998)
takes linearly implicit time steps of growing length instead. They follow the flow at first, keep
every linear total, and become Newton steps in the end. A linear system is solved directly.

Points are arrays (states, draws), and Jacobians are (states, states, draws).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uq.expr.calculus import gradients, is_linear_in_states, term_sizes
from uq.expr.evaluator import Function, Values, subset
from uq.expr.graph import ZERO, Expr
from uq.expr.matrices import SparsityPattern, entries_of
from uq.expr.operations import Array
from uq.numerics import linalg
from uq.numerics.drift import DriftTest, drift_time
from uq.numerics.linalg import Mask
from uq.numerics.linear_equilibrium import linear_limit
from uq.numerics.stability import is_stable_by_cayley, is_stable_metzler


class _Accuracy(NamedTuple):
    order: int
    step_rtol: float | Array
    residual_rtol: float
    """A rate below this share of the size of its terms counts as zero."""


# This is enough to stay in the basin of an isolated equilibrium.
_LOOSE = _Accuracy(order=2, step_rtol=1e-2, residual_rtol=2e-15)
# On a continuum of equilibria the path decides which one is reached, so it must be accurate.
_TIGHT = _Accuracy(order=6, step_rtol=1e-11, residual_rtol=1e-11)
_MAX_STEPS, _STEPS_PER_STATE = 1000, 4
_VANISHING = 1e-13  # A state that has fallen to this share of its peak is on its way to zero.
_ERROR_FLOOR = 1e-9  # Below this share of the least initial value, a state's error is absolute.


class PseudoTransient:
    """The equilibria of d states/dt = rates. In each method, `known` holds the other leaves."""

    def __init__(self, states: Sequence[Expr], rates: Sequence[Expr]) -> None:
        self.states, self.is_linear = states, is_linear_in_states(rates)
        jacobian = entries_of(gradients(rates, states))
        self._pattern = SparsityPattern(jacobian, (len(states), len(states)))
        self._rates = Function(rates)
        self._rates_and_jacobian = Function([*rates, *jacobian.values()])
        self._rates_and_sizes = Function([*rates, *term_sizes(rates)])
        self._diagonal = Function(jacobian.get((i, i), ZERO) for i in range(len(states)))
        self._moving = np.flatnonzero([rate is not ZERO for rate in rates])
        self._drift = DriftTest(states, rates)

    def __call__(self, known: Values, start: Array, reach: Array | None = None) -> Array:
        """The equilibrium that each draw reaches from `start`, or NaN if it reaches none.

        The search may give up on a draw once a state has moved further than its `reach`.
        """
        if not len(self._moving):
            return np.where(np.isfinite(start).all(axis=0), start, np.nan)
        found, diverges = np.full_like(start, np.nan), np.zeros(start.shape[1], dtype=bool)
        with np.errstate(all="ignore"):
            if self.is_linear:
                found, diverges = linear_limit(*self.linearise(known, np.zeros_like(start)), start)
            pending = np.flatnonzero(np.isnan(found).any(axis=0) & ~diverges)
            if len(pending):
                reach = None if reach is None else reach[:, pending]
                found[:, pending] = self._search(subset(known, pending), start[:, pending], reach)
        return found

    def verified(self, known: Values, found: Array, initial: Array) -> Array:
        """The equilibria, with NaN for any at which the rates vanish only through rounding."""
        rates, sizes = self.rates_and_sizes(known, found)
        time = drift_time(self.at(self._diagonal, known, initial))
        return np.where(self._drift.stays(known, found, rates, sizes, time), found, np.nan)

    def linearise(self, known: Values, x: Array) -> tuple[Array, Array]:
        """The rates and their Jacobian."""
        rows = self.at(self._rates_and_jacobian, known, x)
        return rows[: len(x)], self._pattern.dense(rows[len(x) :])

    def rates_at(self, known: Values, x: Array) -> Array:
        return self.at(self._rates, known, x)

    def rates_and_sizes(self, known: Values, x: Array) -> tuple[Array, Array]:
        """The rates, and the size of the terms of each."""
        rows = self.at(self._rates_and_sizes, known, x)
        return rows[: len(x)], rows[len(x) :]

    def at(self, function: Function, known: Values, x: Array) -> Array:
        """The values of a function of the states."""
        return function.rows({**known, **dict(zip(self.states, x, strict=True))}, x.shape[1])

    def _moving_jacobian(self, known: Values, x: Array) -> Array:
        """The Jacobian without the states whose rate is always zero."""
        return self.linearise(known, x)[1][np.ix_(self._moving, self._moving)]

    def _search(self, known: Values, start: Array, reach: Array | None) -> Array:
        """March loosely, and then look again at each result that is not proved to be stable."""
        found = self._march(known, start, _LOOSE, reach)
        jacobian = self._moving_jacobian(known, found)
        moved = (found != start).any(axis=0) & ~np.isnan(found[0])
        unproved = np.flatnonzero(moved & ~is_stable_by_cayley(jacobian))
        jacobian = jacobian[:, :, unproved]
        still_unproved = ~is_stable_metzler(jacobian, linalg.lu_factor(-jacobian))
        unproved = unproved[still_unproved]
        eigenvalues = linalg.eigenvalues(jacobian[:, :, still_unproved])
        small = 1e-9 * np.abs(eigenvalues).max(axis=1, keepdims=True, initial=0)
        if not self.is_linear:
            nullity = np.zeros(start.shape[1], dtype=int)
            nullity[unproved] = (np.abs(eigenvalues) <= small).sum(axis=1)
            self._refine_on_continuum(known, start, found, nullity)
        # Implicit steps damp a slowly growing oscillation that the system itself would follow.
        oscillates = (eigenvalues.real > -small) & (np.abs(eigenvalues.imag) > 1e3 * small)
        found[:, unproved[oscillates.any(axis=1)]] = np.nan
        return found

    def _refine_on_continuum(
        self, known: Values, start: Array, found: Array, nullity: NDArray[np.intp]
    ) -> None:
        """Where `found` lies on a continuum, march again accurately, and overwrite it.

        `nullity` is the number of zero eigenvalues of the Jacobian there, for each draw.
        """
        # The error is a share of the distance that was covered, so a short one needs less care.
        size = np.where(found != 0, np.abs(found), np.abs(found).max(axis=0))
        distance = np.nan_to_num(np.abs(start - found) / size, nan=1).max(axis=0)
        draws = np.flatnonzero(nullity)
        draws = draws[distance[draws] * _LOOSE.step_rtol > _TIGHT.step_rtol]
        # Any step keeps a linear total, so a continuum that is due to those alone needs no care.
        totals = self._count_totals(subset(known, draws), start[:, draws], found[:, draws])
        draws = draws[totals < nullity[draws]]
        accuracy = _TIGHT._replace(step_rtol=_TIGHT.step_rtol / np.minimum(1, distance[draws]))
        close = self._march(subset(known, draws), start[:, draws], accuracy)
        found[:, draws] = self._march(subset(known, draws), close, _LOOSE)

    def _count_totals(self, known: Values, start: Array, end: Array) -> NDArray[np.intp]:
        """The number of conserved linear totals: left null vectors that four Jacobians share."""
        counts = np.zeros(start.shape[1], dtype=np.intp)
        if not len(counts):
            return counts
        # The golden ratio gives each state a different share of the way, so the points are generic.
        shares = 0.1 + 0.8 * (0.618 * np.arange(1, len(start) + 1)[:, None] % 1)
        points = (start + share * (end - start) for share in (0, shares, 1 - shares**2, 1))
        joined = np.concatenate([self._moving_jacobian(known, x) for x in points], axis=1)
        for axis in (0, 1):
            joined /= np.abs(joined).max(axis=axis, keepdims=True) + 1e-300
        finite = np.isfinite(joined).all(axis=(0, 1))
        singular_values = np.linalg.svd(joined[:, :, finite].transpose(2, 0, 1), compute_uv=False)
        counts[finite] = (singular_values <= 1e-14 * singular_values[:, :1]).sum(axis=1)
        return counts

    def _march(
        self, known: Values, start: Array, accuracy: _Accuracy, reach: Array | None = None
    ) -> Array:
        """Take adaptive steps until the rates vanish. NaN for a draw in which they never do."""
        found = np.full_like(start, np.nan)
        draws = np.arange(start.shape[1])
        x, peak, step = np.ascontiguousarray(start), np.abs(start), np.zeros(len(draws))
        elapsed, rtol = np.zeros(len(draws)), np.full(len(draws), accuracy.step_rtol)
        least = np.where(peak > 0, peak, np.inf).min(axis=0)
        for _ in range(_MAX_STEPS + _STEPS_PER_STATE * len(x)):
            if not len(draws):
                break
            rates, jacobian = self.linearise(known, x)
            # The derivative of sqrt(x) is infinite at zero, but moves nothing while x stays there.
            jacobian[:, x == 0] = np.nan_to_num(jacobian[:, x == 0], posinf=0, neginf=0)
            vanished = self._vanished(known, x, peak)
            limit = np.where(vanished, 0, x)
            balanced = self.is_balanced(known, limit, jacobian, accuracy.residual_rtol)
            done = (balanced | vanished).all(axis=0)
            found[:, draws[done]] = limit[:, done]

            fastest = linalg.max_norm(jacobian)
            step = np.where(step > 0, step, np.where(fastest > 0, 0.1 / fastest, 1e-3))
            # After this long, steady growth would pass for balance.
            active = ~done & np.isfinite(rates).all(axis=0) & (elapsed * fastest < 1e13)
            if reach is not None:
                active &= (np.abs(x - start[:, draws]) <= reach[:, draws]).all(axis=0)
            if not active.all():
                known, draws, step = subset(known, active), draws[active], step[active]
                x, peak, rates, jacobian = (a[..., active] for a in (x, peak, rates, jacobian))
                elapsed, rtol = elapsed[active], rtol[active]

            new, estimate, valid = self._step(known, x, rates, jacobian, step, accuracy.order)
            scale = np.maximum(np.abs(x), np.abs(new)) + 1e-3 * peak
            # Far down a chain of states that starts empty, the first traces are not followed.
            scale += _ERROR_FLOOR * np.minimum(least[draws], peak.max(axis=0))
            scale = np.where(peak > 0, scale, np.inf)
            error = (np.abs(estimate) / scale).max(axis=0) / rtol
            error = np.where(valid & np.isfinite(new).all(axis=0), error, np.inf)
            accepted = error <= 1
            elapsed += step * accepted
            step *= np.clip(0.8 * error ** (-1 / accuracy.order), 0.2, 4)
            x = np.where(accepted, new, x)
            peak = np.maximum(peak, np.abs(x))
        return found

    def _vanished(self, known: Values, x: Array, peak: Array) -> Mask:
        """The states that have all but reached zero, and that no small inflow would refill."""
        small: Mask = (np.abs(x) <= _VANISHING * peak) & (peak > 0)
        while small.any():
            refilled = small & (self.rates_at(known, np.where(small, 0, x)) > 0)
            if not refilled.any():
                break
            small = small & ~refilled
        return small

    def is_balanced(
        self, known: Values, x: Array, jacobian: Array, rtol: float = _LOOSE.residual_rtol
    ) -> Mask:
        """For each state, whether its rate is zero but for rounding, in its terms or in x."""
        rates, sizes = self.rates_and_sizes(known, x)
        noise = rtol * (sizes + linalg.matvec(np.abs(jacobian), np.abs(x)))
        return (np.abs(rates) <= noise) & np.isfinite(noise)

    def _step(
        self, known: Values, x: Array, rates: Array, jacobian: Array, step: Array, order: int
    ) -> tuple[Array, Array, Mask]:
        """Extrapolate linearly implicit Euler steps (Hairer and Wanner 1996, section IV.9).

        Returns the new point, an estimate of its error, and whether the step was short enough for
        a growing mode to grow.
        """
        valid = np.ones(len(step), dtype=bool)
        row: list[Array] = []  # The last row of the Aitken-Neville tableau.
        for substeps in range(1, order + 1):
            h = step / substeps
            solve, is_positive = linalg.factor_iteration_matrix(jacobian, h)
            valid &= is_positive
            change = solve(h * rates)
            for _ in range(substeps - 1):
                change = change + solve(h * self.rates_at(known, x + change))
            row, previous = [change], row
            for k, earlier in enumerate(previous, start=1):
                row.append(row[-1] + (row[-1] - earlier) * (substeps - k) / k)
        return x + row[-1], row[-1] - row[-2], valid
