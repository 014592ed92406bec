"""The equilibrium that a run settles on, however long that takes: the output steady(x).

Only the true path tells which of several equilibria is reached, so the kernel runs each draw in
stages of growing length. In a small model, `Attractor` finds the root that a draw is plainly bound
for. Any other draw goes on until it has almost stopped moving. The equilibrium beside it is then
found by pseudo-transient continuation, or in a large model by very long steps of the kernel's
sparse implicit method.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq.errors import refuse
from uq.expr.evaluator import Function, Values, subset
from uq.expr.external import MAX_DIFFERENCED, calls_in
from uq.expr.graph import ZERO, input_symbol, make, number, state_symbol
from uq.expr.operations import Array
from uq.formats.language.names import initial_name
from uq.kernel.structure import NOT_SLIDING, sparse_jacobian, under_roots
from uq.kernel.system import IMPLICIT, System, Tolerances
from uq.model.model import Model
from uq.numerics import linalg
from uq.numerics.attractor import Attractor
from uq.numerics.linalg import Mask
from uq.numerics.pseudo_transient import PseudoTransient
from uq.numerics.stability import is_stable_by_cayley
from uq.numerics.time_scales import TOO_FAR_APART, are_too_far_apart, rate_constants
from uq.simulation.dynamics import compile_system
from uq.simulation.positivity import compartments, negative_warnings

# A stage runs from 0 to 1, with the rates multiplied by its length, which differs by draw.
_LENGTH, _INFLOW = make("stage_length"), make("inflow")
# The second half of a stage is sampled, at uneven times so that no oscillation can hide.
_SAMPLE_TIMES = [number(1 - 0.5 * (i / 7) ** 1.3) for i in reversed(range(8))]
# Lengths are in units of the model's fastest time at its initial values.
_STAGES, _FIRST_STAGE, _GROWTH, _LAST_STAGE = 26, 100.0, 4.0, 1e6
_PATH_RTOL, _LAST_STAGE_RTOL = 1e-7, 1e-4
_TRICKLE = 1e-200
# These are shares of a state's size.
_QUIET = 1e-4  # A state that moves by less in a stage has almost stopped.
_SETTLED = 1e-6  # One that moves by less has stopped.
_NEAR = 1e-3  # The equilibrium must lie within this of where the path ended.
_VANISHING = 1e-9  # A state below this share of its peak is on its way to zero.
# A draw that still oscillates or grows after a stage of this many steps, some thousand cycles, goes
# on only if pseudo-transient continuation finds an equilibrium for it.
_LONG_STAGE = 40_000
# Beyond this many states a full Jacobian for each draw costs far more than the run.
_MAX_DENSE_STATES = 40
# Up to this many, the Jacobians of the longest batch take little room. A long batch pays, since its
# late stages have few draws, and cost the same however few those are.
_FEW_STATES = 7


class _Stage:
    """How the draws moved in one stage. Arrays and masks are (states, draws) by default.

    Args:
        path: The states at the sample times, (times, states, draws).
        peak: The largest size of each state before this stage.
        last_swing: The range of each state in the stage before.
    """

    def __init__(self, path: Array, peak: Array, last_swing: Array) -> None:
        self.path, self.last_swing = path, last_swing
        lowest, highest = path.min(axis=0), path.max(axis=0)
        self.end, self.size, self.swing = path[-1], np.abs(path[-1]), highest - lowest
        self.peak = np.maximum(peak, np.maximum(highest, -lowest))

    def _is_vanishing(self) -> Mask:
        return np.asarray(self.size <= _VANISHING * self.peak)

    def _is_not_rising(self) -> Mask:
        return np.asarray(self.size <= (1 + _QUIET) * np.abs(self.path[0]))

    def is_quiet(self) -> Mask:
        return np.asarray(self.swing <= _QUIET * self.size + _VANISHING * self.peak)

    def is_decaying(self, is_first: bool) -> Mask:
        """Whether a state shows no sign of instability, however small it is."""
        calm = self.swing <= 10 * _SETTLED * self.size
        if not is_first:
            calm |= self.swing <= self.last_swing / 2
        return np.where(self._is_vanishing(), self._is_not_rising(), calm)

    def has_stopped(self) -> Mask:
        """For each draw, whether every state fades, or moves no more than in the stage before."""
        still = self.swing <= _SETTLED * self.size
        still &= self.swing <= self.last_swing + _VANISHING * self.size
        return np.asarray(((self._is_vanishing() & self._is_not_rising()) | still).all(axis=0))

    def is_restless(self, quiet: Mask) -> Mask:
        """For each draw, whether some state oscillates with little damping, or grows steadily."""
        variation = np.abs(np.diff(self.path, axis=0)).sum(axis=0)
        oscillates = ~quiet & (variation > 1.5 * self.swing)
        undamped = oscillates & (self.swing > 0.8 * self.last_swing)
        grows = ~oscillates & (self.size > 1.5 * np.abs(self.path[0]))
        return np.asarray((undamped | grows).any(axis=0))


@dataclass(frozen=True)
class SettledStates:
    """Where runs settle. The last axis of each array is the draw."""

    states: Array
    """NaN for a draw that does not settle."""
    mean_outcomes: Array
    """For each switch on a state, its mean outcome if the draw rests on it."""
    negative: Mask
    """For each state, whether it went below zero on the way."""

    @property
    def is_on_switch(self) -> Mask:
        """The draws that the rates on both sides of a switch hold there, though neither is zero."""
        return np.asarray((self.mean_outcomes < NOT_SLIDING).any(axis=0))


class SteadyState:
    """Events play no part, and the parameters that they set keep their first values."""

    def __init__(self, model: Model, states: Sequence[str]) -> None:
        """`states` must hold every state that their rates use."""
        self.model, self.states = model, tuple(map(state_symbol, states))
        self.rates = [model.rates[state] for state in states]
        if len(states) > MAX_DIFFERENCED and calls_in(self.rates):
            cause = f"a compiled function's equilibrium is found for up to {MAX_DIFFERENCED} states"
            raise refuse(model.place, cause, "Use final(x) of a long run, or a burn-in.")
        initial = [input_symbol(initial_name(state)) for state in states]
        self._initial = Function(initial)
        self._rate_constants = rate_constants(dict(zip(states, self.rates, strict=True)))
        self._has_roots = bool(under_roots(self.rates))
        jacobian = sparse_jacobian(self.states, self.rates)
        self._diagonal = Function(jacobian[i].get(i, ZERO) for i in range(len(states)))
        # Between epidemics the infected can underflow to zero, and would then never return. A
        # trickle into each state that was there at the start keeps them just above it.
        pairs = zip(self.rates, initial, strict=True)
        staged = [_LENGTH * rate + _INFLOW * start for rate, start in pairs]
        self.infected = tuple(state for state in states if state in model.infected)
        infected = tuple(map(state_symbol, self.infected))
        watched = tuple(state for state in self.states if state.label in compartments(model))
        system = System(self.states, tuple(staged), infected=infected, compartments=watched)
        self.solver, self.switches = compile_system(model, system), system.switches

    def warning_counts(self, known: Values, rest: SettledStates) -> Counter[str]:
        """The number of draws for each warning."""
        warnings = negative_warnings(self.model, self.states, rest.negative)
        too_stiff = are_too_far_apart(self._rate_constants, known, rest.states.shape[1])
        return warnings + Counter({TOO_FAR_APART: int(too_stiff.sum())})

    @cached_property
    def _pseudo_transient(self) -> PseudoTransient:
        return PseudoTransient(self.states, self.rates)

    @cached_property
    def _attractor(self) -> Attractor | None:
        """None if the rates may jump, or hold a compiled function, whose form cannot be seen."""
        if self.switches or calls_in(self.rates):
            return None
        return Attractor(self._pseudo_transient, self.rates)

    def _is_dense(self, tolerances: Tolerances) -> bool:
        """Whether the search ends with the full Jacobian, which gives the last digits too."""
        return (
            len(self.states) <= _MAX_DENSE_STATES
            or tolerances.rtol < _PATH_RTOL / 100
            or self.solver.compiled(IMPLICIT) is None
        )

    def footprint(self, tolerances: Tolerances) -> int:
        """About how many numbers a draw needs at once."""
        n = len(self.states)
        for_jacobians = 8 * n * n if n > _FEW_STATES and self._is_dense(tolerances) else 0
        return 4 * n * len(_SAMPLE_TIMES) + for_jacobians

    def __call__(
        self, known: Values, count: int, tolerances: Tolerances, start: Array | None = None
    ) -> SettledStates:
        """Where `count` draws settle. `known` has a scalar or an array (count,) for each input.

        The search begins at `start`, an array (states, count), or else at the initial values.
        """
        tolerances = tolerances.with_at_most(1)
        x = self._initial.rows(known, count) if start is None else start
        if not self._is_dense(tolerances):
            for_path = replace(tolerances, rtol=min(tolerances.rtol, _SETTLED))
            return self._run(known, x, for_path, dense=False)
        rest = self._run(known, x, replace(tolerances, rtol=_PATH_RTOL), dense=True)
        if tolerances.rtol < _PATH_RTOL:
            # An isolated equilibrium is exact already. On a continuum the path decides the point.
            found = rest.states
            jacobian = self._pseudo_transient.linearise(known, found)[1]
            again = np.flatnonzero(~is_stable_by_cayley(jacobian) & ~np.isnan(found[0]))
            moduli = np.abs(linalg.eigenvalues(jacobian[:, :, again]))
            again = again[~(moduli.min(axis=1) > 1e-9 * moduli.max(axis=1))]
            better = self._run(subset(known, again), x[:, again], tolerances, dense=True).states
            found[:, again] = np.where(np.isnan(better), found[:, again], better)
        return rest

    @np.errstate(all="ignore")
    def _run(
        self, known: Values, start: Array, tolerances: Tolerances, dense: bool
    ) -> SettledStates:
        """Run stage after stage. A draw drops out once it has settled, or surely never will."""
        x, count = start, start.shape[1]
        found, draws = np.full_like(start, np.nan), np.arange(count)
        outcomes = np.full((len(self.switches), count), NOT_SLIDING)
        negative = np.zeros(start.shape, dtype=bool)
        length = self._first_length(known, start)
        peak, swing = np.abs(x), np.full_like(x, np.inf)
        for index in range(_STAGES):
            if not len(draws):
                break
            staged = {**known, _LENGTH: length, _INFLOW: _TRICKLE * length}
            solution = self.solver(
                staged, [*x], len(draws), 1, tolerances, _SAMPLE_TIMES, origin=[*start]
            )
            stage = _Stage(solution.marked, peak, swing)
            x, peak, swing = stage.end, stage.peak, stage.swing
            negative[:, draws] |= solution.negative

            # On a switch the rates have no root, so the path alone must show that a draw settles.
            slides = (solution.mean_outcomes < NOT_SLIDING).any(axis=1).all(axis=0)
            if index > 0 and slides.any():
                stopped = slides & stage.has_stopped()
                found[:, draws[stopped]] = x[:, stopped]
                outcomes[:, draws[stopped]] = solution.mean_outcomes[-1][:, stopped]

            if dense and self._attractor:
                found[:, draws] = self._attractor(known, stage.path, peak, start)

            quiet = stage.is_quiet()
            if not dense:
                # There will be no eigenvalues to prove stability, so the path must show it.
                quiet &= stage.is_decaying(is_first=index == 0)
                staged[_LENGTH] = length * max(10, _LAST_STAGE / _FIRST_STAGE / _GROWTH**index)
            if len(k := np.flatnonzero(quiet.all(axis=0) & ~slides & np.isnan(found[0, draws]))):
                finish = self._finish_dense if dense else self._finish_sparse
                found[:, draws[k]] = finish(subset(staged, k), x[:, k], start[:, k], peak[:, k])

            active: Mask = np.isnan(found[0, draws]) & (solution.status == 0)
            if (is_long := active & (solution.attempts > _LONG_STAGE)).any():
                k = np.flatnonzero(is_long & stage.is_restless(quiet))
                # The full Jacobians of a large model are formed for one draw at a time.
                for some in [k] if dense else k[:, None]:
                    active[some] = self._has_equilibrium(subset(known, some), stage.path[..., some])
            known, draws, length = subset(known, active), draws[active], _GROWTH * length[active]
            x, start, peak, swing = (a[:, active] for a in (x, start, peak, swing))
        return SettledStates(found, outcomes, negative)

    def _first_length(self, known: Values, start: Array) -> Array:
        point = {**known, **dict(zip(self.states, start, strict=True))}
        fastest = np.abs(self._diagonal.rows(point, start.shape[1])).max(axis=0)
        return _FIRST_STAGE / np.where(np.isfinite(fastest) & (fastest > 0), fastest, 1)

    def _has_equilibrium(self, known: Values, path: Array) -> Mask:
        """Whether pseudo-transient continuation from the mean of each path reaches one."""
        centre = sum(path[1:], path[0]) / len(path)
        return np.asarray(~np.isnan(self._pseudo_transient(known, centre)[0]))

    def _finish_dense(self, known: Values, x: Array, start: Array, peak: Array) -> Array:
        """The equilibrium next to x if it is stable, and otherwise NaN."""
        solver = self._pseudo_transient
        # A slow drift looks quiet too, and following it to its end would take many steps in vain.
        reach = np.where(peak > 0, 2 * (_NEAR * np.abs(x) + 10 * _VANISHING * peak), np.inf)
        root = solver(known, x, reach)
        if self._has_roots and len(failed := np.flatnonzero(np.isnan(root[0]))):
            # On its way to zero the search steps below it, where I^1.5 has no value.
            emptied = np.where(np.abs(x) <= _VANISHING * peak, 0, x)
            root[:, failed] = solver(subset(known, failed), emptied[:, failed], reach[:, failed])
        near = (np.abs(root - x) <= _NEAR * np.abs(root) + 10 * _VANISHING * peak).all(axis=0)
        # Where all die out the rates are 0/0, and have a derivative only along the path taken.
        beside = np.where(root != 0, root, np.where(x != 0, x, _TRICKLE * peak))
        jacobian = solver.linearise(known, beside)[1]
        stable = is_stable_by_cayley(jacobian)
        # An infection that was never there cannot invade, however unstable its absence.
        present = (start != 0) | (x != 0)
        jacobian = np.where(present & present[:, None], jacobian, 0)
        eigenvalues = linalg.eigenvalues(jacobian[..., ~stable])
        largest = np.abs(eigenvalues).max(axis=1, initial=0)
        stable[~stable] = eigenvalues.real.max(axis=1, initial=0) <= 1e-9 * largest
        return solver.verified(known, np.where(near & stable, root, np.nan), start)

    def _finish_sparse(self, known: Values, x: Array, start: Array, peak: Array) -> Array:
        """The equilibrium next to x, or NaN, by implicit steps so long that they are Newton's."""
        # To follow what has died away down to the trickle would take hundreds of steps.
        vanished = np.abs(x) <= _VANISHING * peak
        known, initial = {**known, _INFLOW: np.float64(0)}, [*np.where(vanished, 0, x)]
        tolerances, times = Tolerances(_LAST_STAGE_RTOL, solver=IMPLICIT), [number(0.5), number(1)]
        solution = self.solver(known, initial, x.shape[1], 1, tolerances, times, origin=[*start])
        half_way, end = solution.marked
        # Whether an infection dies out can hang on the last digits of the other states.
        rtol = np.where((vanished & (peak > 0)).any(axis=0), _SETTLED, _NEAR)
        near = np.abs(end - x) <= rtol * np.abs(end) + 10 * _VANISHING * peak
        settled = np.abs(end - half_way) <= _SETTLED * np.abs(end) + _VANISHING * peak
        return np.where((near & settled).all(axis=0), end, np.nan)
