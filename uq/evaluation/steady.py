"""The equilibrium that a run settles on, however long that takes.

The kernel runs each draw in stages of growing length, since only the true path tells which of
several equilibria is reached. Once a draw is quiet, the equilibrium beside it is found exactly.
"""

from collections.abc import Sequence

import numpy as np

from uq.algebra.graph import input_symbol, make, number, state_symbol
from uq.algebra.numeric import Values, compute_rows, subset
from uq.algebra.operations import Array
from uq.evaluation.dynamics import compile_system
from uq.kernel.system import System, Tolerances
from uq.language.names import initial_name
from uq.model.model import Model
from uq.threshold import matrices
from uq.threshold.matrices import Mask
from uq.threshold.settling import Settling

# A stage runs from 0 to 1, with the rates multiplied by its length, which differs by draw.
_LENGTH = make("stage_length")
_MARKS = [number(1 - 0.5 * (i / 11) ** 1.3) for i in reversed(range(12))]
_STAGES, _FIRST_STAGE, _GROWTH = 14, 100.0, 4.0
_TRICKLE, _PATH_RTOL = 1e-200, 1e-7
_QUIET, _NEAR, _EMPTY = 1e-4, 1e-3, 1e-9
# A draw that still swings or grows after a stage of this many steps, some thousand cycles, goes on
# only if implicit steps, which skip the wait, find an equilibrium for it.
_LONG_STAGE = 40_000


class SteadyState:
    def __init__(self, model: Model, states: Sequence[str]) -> None:
        """`states` must hold every state that their rates use."""
        self.states = tuple(map(state_symbol, states))
        self.initial = [input_symbol(initial_name(state)) for state in states]
        rates = [model.rates[state] for state in states]
        self.settling = Settling(self.states, rates)
        # Between epidemics the infected can sink below the least number there is, and never return.
        # A trickle into each state that was there at the start keeps them just above it.
        pairs = zip(rates, self.initial, strict=True)
        staged = [_LENGTH * rate + _TRICKLE * _LENGTH * start for rate, start in pairs]
        infected = tuple(state for state in self.states if state.label in model.infected)
        self.solver = compile_system(model, System(self.states, tuple(staged), infected=infected))

    def __call__(self, known: Values, count: int, tolerances: Tolerances) -> Array:
        """(states, draws), with NaN for a draw that does not settle."""
        found = self._run(known, count, Tolerances(_PATH_RTOL, tolerances.atol))
        if tolerances.rtol < _PATH_RTOL:
            # An isolated equilibrium is exact already. On a continuum the path decides the point.
            sizes = np.abs(matrices.eigenvalues(self.settling.linearise(known, found)[1]))
            again = np.flatnonzero(
                ~(sizes.min(axis=1) > 1e-9 * sizes.max(axis=1)) & ~np.isnan(found[0])
            )
            better = self._run(subset(known, again), len(again), tolerances)
            found[:, again] = np.where(np.isnan(better), found[:, again], better)
        return found

    def _run(self, known: Values, count: int, tolerances: Tolerances) -> Array:
        x = start = compute_rows(self.initial, known, count)
        found, draws = np.full_like(start, np.nan), np.arange(count)
        with np.errstate(all="ignore"):
            fastest = np.abs(matrices.diagonal(self.settling.linearise(known, x)[1])).max(axis=0)
            length = _FIRST_STAGE / np.where(np.isfinite(fastest) & (fastest > 0), fastest, 1)
            peak, swing = np.abs(x), np.full_like(x, np.inf)
            for _ in range(_STAGES):
                if not len(draws):
                    break
                solution = self.solver(
                    {**known, _LENGTH: length},
                    [*x],
                    len(draws),
                    1,
                    tolerances,
                    _MARKS,
                    origin=[*start],
                )
                path, earlier = solution.marked, swing
                x, swing = path[-1], np.ptp(path, axis=0)
                peak = np.maximum(peak, np.abs(path).max(axis=0))
                still = swing <= _QUIET * np.abs(x) + _EMPTY * peak
                quiet = np.flatnonzero(still.all(axis=0))
                found[:, draws[quiet]] = self._beside(
                    subset(known, quiet), *(a[:, quiet] for a in (x, start, peak))
                )
                wavy = ~still & (np.abs(np.diff(path, axis=0)).sum(axis=0) > 1.5 * swing)
                cycling = wavy & (swing > 0.8 * earlier)
                growing = ~wavy & (np.abs(x) > 1.5 * np.abs(path[0]))
                going: Mask = np.isnan(found[0, draws]) & (solution.status == 0)
                restless = (cycling | growing).any(axis=0) & (solution.attempts > _LONG_STAGE)
                asked = np.flatnonzero(going & restless)
                centre = sum(path[1:, :, asked], path[0][:, asked]) / len(path)
                going[asked] = ~np.isnan(self.settling(subset(known, asked), centre)[0])
                known, draws, length = subset(known, going), draws[going], _GROWTH * length[going]
                x, start, peak, swing = (a[:, going] for a in (x, start, peak, swing))
        return found

    def _beside(self, known: Values, x: Array, start: Array, peak: Array) -> Array:
        """The equilibrium next to x if it attracts, and else NaN."""
        rest = self.settling(known, x)
        near = (np.abs(rest - x) <= _NEAR * np.abs(rest) + 10 * _EMPTY * peak).all(axis=0)
        # An infection that was never there cannot invade, however unstable its absence.
        present = (start != 0) | (x != 0)
        # Where all die out the rates are 0/0, and have a slope only along the way that was taken.
        beside = np.where(rest != 0, rest, np.where(x != 0, x, _TRICKLE * peak))
        slopes = self.settling.linearise(known, beside)[1]
        roots = matrices.eigenvalues(np.where(present & present[:, None], slopes, 0))
        attracts = roots.real.max(axis=1, initial=0) <= 1e-9 * np.abs(roots).max(axis=1, initial=0)
        return np.where(near & attracts, rest, np.nan)
