"""The equilibrium that a run settles on, however long that takes.

The kernel runs each draw in stages of growing length, since only the true path tells which of
several equilibria is reached. Once a draw is quiet, the equilibrium beside it is found exactly.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq.expr.evaluator import Values, compute_rows, subset
from uq.expr.graph import ZERO, input_symbol, make, number, state_symbol
from uq.expr.operations import Array
from uq.formats.language.names import initial_name
from uq.kernel.methods.sparse import linearise
from uq.kernel.passes.filippov import NOT_SLIDING
from uq.kernel.passes.positivity import under_roots
from uq.kernel.system import IMPLICIT, System, Tolerances
from uq.model.model import Model
from uq.numerics import linalg as matrices
from uq.numerics.dense_linalg import surely_decays
from uq.numerics.linalg import Mask
from uq.numerics.pseudo_transient import Settling
from uq.numerics.time_scales import TOO_FAR_APART, are_too_far_apart, rate_constants
from uq.simulation.dynamics import compile_system
from uq.simulation.positivity import compartments, negative_warnings

# A stage runs from 0 to 1, with the rates multiplied by its length, which differs by draw.
_LENGTH, _INFLOW = make("stage_length"), make("inflow")
_MARKS = [number(1 - 0.5 * (i / 11) ** 1.3) for i in reversed(range(12))]
_STAGES, _FIRST_STAGE, _GROWTH = 14, 100.0, 4.0
_TRICKLE, _PATH_RTOL = 1e-200, 1e-7
_QUIET, _NEAR, _EMPTY = 1e-4, 1e-3, 1e-9
# A draw that still swings or grows after a stage of this many steps, some thousand cycles, goes on
# only if implicit steps, which skip the wait, find an equilibrium for it.
_LONG_STAGE = 40_000
# Beyond this many states a full Jacobian for each draw costs far more than the run.
_MOST_DENSE = 40
# The kernel then ends the search with a stage that is this much longer than the fastest time.
_LAST_STAGE, _LAST_RTOL, _SETTLED = 1e6, 1e-4, 1e-6


def _has_stopped(path: Array, earlier: Array, peak: Array) -> Mask:
    """Whether each state is fading away, or moves no more than in the last and shorter stage."""
    size, swing = np.abs(path[-1]), np.ptp(path, axis=0)
    is_fading = (size <= _EMPTY * peak) & (size <= (1 + _QUIET) * np.abs(path[0]))
    is_still = (swing <= _SETTLED * size) & (swing <= earlier + _EMPTY * size)
    return np.asarray((is_fading | is_still).all(axis=0))


@dataclass(frozen=True)
class Rest:
    """Where runs settle. The last axis of each array is the draw."""

    states: Array
    """NaN for a draw that does not settle."""
    mean_outcomes: Array
    """For each switch on a state, its mean outcome if the draw rests on it."""
    negative: Mask
    """For each state, whether it went below zero on the way."""

    @property
    def is_on_switch(self) -> Mask:
        """Such a draw is held by the rates on both sides, of which neither is zero."""
        return np.asarray((self.mean_outcomes < NOT_SLIDING).any(axis=0))


class SteadyState:
    """Events play no part, and the parameters that they set keep their first values."""

    def __init__(self, model: Model, states: Sequence[str]) -> None:
        """`states` must hold every state that their rates use."""
        self.states = tuple(map(state_symbol, states))
        self.initial = [input_symbol(initial_name(state)) for state in states]
        self.rates = [model.rates[state] for state in states]
        self.model = model
        self.rate_constants = rate_constants(dict(zip(states, self.rates, strict=True)))
        self.rooted = bool(under_roots(self.rates))
        slopes = linearise(self.states, self.rates)
        self.diagonal = [slopes[i].get(i, ZERO) for i in range(len(states))]
        # Between epidemics the infected can sink below the least number there is, and never return.
        # A trickle into each state that was there at the start keeps them just above it.
        pairs = zip(self.rates, self.initial, strict=True)
        staged = [_LENGTH * rate + _INFLOW * start for rate, start in pairs]
        infected = tuple(state for state in self.states if state.label in model.infected)
        watched = tuple(state for state in self.states if state.label in compartments(model))
        system = System(self.states, tuple(staged), infected=infected, compartments=watched)
        self.solver, self.switches = compile_system(model, system), system.switches

    def doubts(self, known: Values, rest: Rest) -> Counter[str]:
        """The number of draws for each warning."""
        found = negative_warnings(self.model, self.states, rest.negative)
        is_unsure = are_too_far_apart(self.rate_constants, known, rest.states.shape[1])
        return found + Counter({TOO_FAR_APART: int(is_unsure.sum())})

    @cached_property
    def settling(self) -> Settling:
        return Settling(self.states, self.rates)

    def _dense(self, tolerances: Tolerances) -> bool:
        """Whether the search ends with the full Jacobian, which gives the last digits too."""
        return (
            len(self.states) <= _MOST_DENSE
            or tolerances.rtol < _PATH_RTOL / 100
            or self.solver.compiled(IMPLICIT) is None
        )

    def footprint(self, tolerances: Tolerances) -> int:
        """About how many numbers a draw needs at once."""
        n = len(self.states)
        return n * (4 * len(_MARKS) + 8 * n * self._dense(tolerances))

    def __call__(self, known: Values, count: int, tolerances: Tolerances) -> Rest:
        tolerances = tolerances.with_at_most(1)
        if not self._dense(tolerances):
            path = replace(tolerances, rtol=min(tolerances.rtol, _SETTLED))
            return self._run(known, count, path, dense=False)
        rest = self._run(known, count, replace(tolerances, rtol=_PATH_RTOL))
        found = rest.states
        if tolerances.rtol < _PATH_RTOL:
            # An isolated equilibrium is exact already. On a continuum the path decides the point.
            slopes = self.settling.linearise(known, found)[1]
            again = np.flatnonzero(~surely_decays(slopes) & ~np.isnan(found[0]))
            sizes = np.abs(matrices.eigenvalues(slopes[:, :, again]))
            again = again[~(sizes.min(axis=1) > 1e-9 * sizes.max(axis=1))]
            better = self._run(subset(known, again), len(again), tolerances).states
            found[:, again] = np.where(np.isnan(better), found[:, again], better)
        return rest

    def _run(self, known: Values, count: int, tolerances: Tolerances, dense: bool = True) -> Rest:
        x = start = compute_rows(self.initial, known, count)
        found, draws = np.full_like(start, np.nan), np.arange(count)
        outcomes = np.full((len(self.switches), count), NOT_SLIDING)
        negative = np.zeros(start.shape, dtype=bool)
        with np.errstate(all="ignore"):
            point = {**known, **dict(zip(self.states, x, strict=True))}
            fastest = np.abs(compute_rows(self.diagonal, point, count)).max(axis=0)
            length = _FIRST_STAGE / np.where(np.isfinite(fastest) & (fastest > 0), fastest, 1)
            peak, swing = np.abs(x), np.full_like(x, np.inf)
            for stage in range(_STAGES):
                if not len(draws):
                    break
                staged = {**known, _LENGTH: length, _INFLOW: _TRICKLE * length}
                solution = self.solver(
                    staged, [*x], len(draws), 1, tolerances, _MARKS, origin=[*start]
                )
                path, earlier = solution.marked, swing
                x, swing = path[-1], np.ptp(path, axis=0)
                peak = np.maximum(peak, np.abs(path).max(axis=0))
                still = swing <= _QUIET * np.abs(x) + _EMPTY * peak
                negative[:, draws] |= solution.negative
                # On a switch the rates have no root, so the path alone must show the rest.
                slides = (solution.mean_outcomes < NOT_SLIDING).any(axis=1).all(axis=0)
                if stage and slides.any():
                    rests = slides & _has_stopped(path, earlier, peak)
                    found[:, draws[rests]] = x[:, rests]
                    outcomes[:, draws[rests]] = solution.mean_outcomes[-1][:, rests]
                if not dense:
                    # With no eigenvalues to go by, nothing may be on the rise, however small.
                    fading = np.abs(x) <= (1 + _QUIET) * np.abs(path[0])
                    calmer = (swing <= 10 * _SETTLED * np.abs(x)) | (swing <= earlier / 2) & (
                        stage > 0
                    )
                    still &= np.where(np.abs(x) <= _EMPTY * peak, fading, calmer)
                    staged[_LENGTH] = length * max(10, _LAST_STAGE / _FIRST_STAGE / _GROWTH**stage)
                if len(quiet := np.flatnonzero(still.all(axis=0) & ~slides)):
                    found[:, draws[quiet]] = (self._beside if dense else self._long_after)(
                        subset(staged, quiet), *(a[:, quiet] for a in (x, start, peak))
                    )
                wavy = ~still & (np.abs(np.diff(path, axis=0)).sum(axis=0) > 1.5 * swing)
                cycling = wavy & (swing > 0.8 * earlier)
                growing = ~wavy & (np.abs(x) > 1.5 * np.abs(path[0]))
                going: Mask = np.isnan(found[0, draws]) & (solution.status == 0)
                restless = (cycling | growing).any(axis=0) & (solution.attempts > _LONG_STAGE)
                asked = np.flatnonzero(going & restless)
                for i in [asked] if dense else asked[:, None]:
                    centre = sum(path[1:, :, i], path[0][:, i]) / len(path)
                    going[i] = ~np.isnan(self.settling(subset(known, i), centre)[0])
                known, draws, length = subset(known, going), draws[going], _GROWTH * length[going]
                x, start, peak, swing = (a[:, going] for a in (x, start, peak, swing))
        return Rest(found, outcomes, negative)

    def _beside(self, known: Values, x: Array, start: Array, peak: Array) -> Array:
        """The equilibrium next to x if it attracts, and else NaN."""
        rest = self.settling(known, x)
        if self.rooted and len(lost := np.flatnonzero(np.isnan(rest[0]))):
            # On its way to zero the search steps below it, where I^1.5 has no value.
            emptied = np.where(np.abs(x) <= _EMPTY * peak, 0, x)
            rest[:, lost] = self.settling(subset(known, lost), emptied[:, lost])
        near = (np.abs(rest - x) <= _NEAR * np.abs(rest) + 10 * _EMPTY * peak).all(axis=0)
        # An infection that was never there cannot invade, however unstable its absence.
        present = (start != 0) | (x != 0)
        # Where all die out the rates are 0/0, and have a slope only along the way that was taken.
        beside = np.where(rest != 0, rest, np.where(x != 0, x, _TRICKLE * peak))
        slopes = self.settling.linearise(known, beside)[1]
        attracts = surely_decays(slopes)
        roots = matrices.eigenvalues(
            np.where(present & present[:, None], slopes, 0)[..., ~attracts]
        )
        largest = np.abs(roots).max(axis=1, initial=0)
        attracts[~attracts] = roots.real.max(axis=1, initial=0) <= 1e-9 * largest
        return self.settling.verified(known, np.where(near & attracts, rest, np.nan), start)

    def _long_after(self, known: Values, x: Array, start: Array, peak: Array) -> Array:
        """The equilibrium next to x, by implicit steps so long that they are Newton's; else NaN."""
        # To follow what has died away down to the trickle would take hundreds of steps.
        gone = np.abs(x) <= _EMPTY * peak
        half, rest = self.solver(
            *({**known, _INFLOW: np.float64(0)}, [*np.where(gone, 0, x)], x.shape[1], 1),
            *(Tolerances(_LAST_RTOL, solver=IMPLICIT), [number(0.5), number(1)]),
            origin=[*start],
        ).marked
        # Whether an infection dies out can hang on the last digits of the other states.
        allowed = np.where((gone & (peak > 0)).any(axis=0), _SETTLED, _NEAR)
        near = np.abs(rest - x) <= allowed * np.abs(rest) + 10 * _EMPTY * peak
        settled = np.abs(rest - half) <= _SETTLED * np.abs(rest) + _EMPTY * peak
        return np.where((near & settled).all(axis=0), rest, np.nan)
