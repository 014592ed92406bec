"""R0 in a periodic environment (Wang and Zhao 2008), with or without pulses.

It is the number by which F must be divided for a small infection neither to grow nor to fall over
one period, along the disease-free orbit. The dominant Floquet multiplier is then 1. `Cycle` gives
the equations. This module finds the orbit, and then the factor on F by a search for a root.
"""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from uq.expr.evaluator import Value, Values, cached_function, subset
from uq.expr.graph import ONE, TIME, ZERO, state_symbol, total
from uq.expr.operations import Array
from uq.kernel.system import Jump, System, Tolerances, Window
from uq.model.model import Model
from uq.model.r0.cycle import FACTOR, NOT_PERIODIC, PERIOD, Cycle
from uq.model.r0.next_generation import EXTINCT, FAULTS, NO_EQUILIBRIUM, NOT_M_MATRIX
from uq.numerics import linalg
from uq.numerics.periodic_orbit import periodic_orbit
from uq.numerics.roots import Draws, bracketed_root
from uq.simulation.dynamics import compile_system

if TYPE_CHECKING:
    from uq.kernel.solver import Solver

_NO_ORBIT = (
    "without infection the model settles on no cycle of this period",
    "If the population grows, give the state to use under [disease_free].",
)
_UNSOLVED = ("the equations could not be solved over one period", "Look for extreme values.")
# A draw's fault is its place in this list, counted from 1. It extends that of the ordinary R0.
_FAULTS = (_NO_ORBIT, *FAULTS[1:], NOT_PERIODIC, _UNSOLVED)
_APERIODIC, _SOLVER_FAILED = len(FAULTS) + 1, len(FAULTS) + 2

# The first guess is the mean of the R0 that holds with time frozen at these shares of the period.
_PHASES = (np.arange(8) + 0.382) / 8
# The search for a bracket tries the guess times, or divided by, each of these in turn.
_WIDENINGS = (1.1, 1.5, 3, 10, 100, 1e4, 1e8)
_NUMBERS_AT_ONCE = 2_000_000
_AUDIT_STEPS = 200  # In each period.


class PeriodicR0:
    """Compiles when first called. Raises InputError if the model can have no periodic R0."""

    def __init__(self, model: Model) -> None:
        self.model, self.cycle = model, Cycle(model)
        self.infected = tuple(map(state_symbol, model.infected))

    def _jumps(self, with_infected: bool) -> tuple[Jump, ...]:
        events = self.cycle.pulses(with_infected)
        return tuple(Jump(e.changes, e.at, e.every, together=e.together) for e in events)

    @cached_property
    def _disease_free_solver(self) -> "Solver":
        jumps = self._jumps(with_infected=False)
        return compile_system(self.model, System(self.cycle.states, self.cycle.rates, jumps=jumps))

    @cached_property
    def _linearised_solver(self) -> "Solver":
        """The infected are normalised to a constant sum, so that they cannot overflow.

        Their rate of growth is integrated apart, which gives the logarithm of their true sum.
        """
        cycle = self.cycle
        growth = total(cycle.infected_rates) / (total(self.infected) + 1e-300)
        pairs = zip(cycle.infected_rates, self.infected, strict=True)
        system = System(
            (*cycle.states, *self.infected),
            (*cycle.rates, *(rate - growth * state for rate, state in pairs)),
            integrals=(Window(growth, ZERO, ONE),),
            jumps=self._jumps(with_infected=True),
            infected=self.infected,
        )
        return compile_system(self.model, system)

    def __call__(
        self, known: Values, count: int, period: Value, tolerances: Tolerances
    ) -> tuple[Array, Counter[str]]:
        """R0 for each of `count` draws, or NaN, and the number of draws for each warning."""
        known = {**{name: known[name] for name in self.cycle.inputs}, PERIOD: period}
        rtol = max(1e-13, min(1e-8, tolerances.rtol / 100))
        inner = replace(tolerances, rtol=rtol, atol=None).with_at_most(_AUDIT_STEPS)
        r0 = np.full(count, np.nan)
        fault = np.where(self.cycle.is_periodic(known, count), 0, _APERIODIC)
        size = max(1, _NUMBERS_AT_ONCE // (len(self.infected) + len(self.cycle.states)) ** 2)
        valid = np.flatnonzero(fault == 0)
        with np.errstate(all="ignore"):
            for first in range(0, len(valid), size):
                draws = valid[first : first + size]
                r0[draws], fault[draws] = self._batch(subset(known, draws), len(draws), inner)
        counts = np.bincount(fault, minlength=1)[1:]
        warnings = {
            f"there is no periodic R0: {cause}. {remedy}": int(n)
            for (cause, remedy), n in zip(_FAULTS, counts, strict=False)
            if n
        }
        return r0, Counter(warnings)

    def _batch(self, known: Values, count: int, tolerances: Tolerances) -> tuple[Array, Draws]:
        """R0 and the fault of each draw."""
        cycle = self.cycle
        start = cached_function(*cycle.start).rows(known, count)
        x = self._disease_free_orbit(known, start, tolerances)
        known = {**known, **dict(zip(cycle.followed, x, strict=True))}
        known |= {constant: known[state] for state, constant in cycle.constants.items()}
        fault = np.where(np.isnan(x).any(axis=0), NO_EQUILIBRIUM, 0)
        if not self.model.disease_free:
            fault[(x == 0).all(axis=0) & start.any(axis=0)] = EXTINCT
        guess = np.zeros(count)
        for phase in _PHASES:
            instant = {**known, TIME: phase * known[PERIOD]}
            frozen_r0, frozen_fault = cycle.method.at_state(instant, count)
            # V need not be an M-matrix at every instant. Only its effect over the period counts.
            fault = np.where((fault == 0) & (frozen_fault != NOT_M_MATRIX), frozen_fault, fault)
            guess += np.nan_to_num(frozen_r0) / len(_PHASES)
        r0, valid = np.full(count, np.nan), np.flatnonzero(fault == 0)
        growth = _FloquetExponent(
            self._linearised_solver, subset(known, valid), len(valid), tolerances
        )
        first_factor = 1 / np.where(guess > 0, guess, 1)[valid]
        r0[valid] = 1 / _critical_factor(growth, first_factor, 10 * tolerances.rtol)
        fault[valid[np.isnan(r0[valid])]] = _SOLVER_FAILED
        fault[np.isinf(r0)] = NOT_M_MATRIX
        return np.where(fault == 0, r0, np.nan), fault

    def _disease_free_orbit(self, known: Values, start: Array, tolerances: Tolerances) -> Array:
        """The uninfected states at the start of a period, once they have settled."""
        if not self.cycle.states:
            return self.cycle.method.find_equilibrium(known, start)
        solver = self._disease_free_solver
        tight = replace(tolerances, rtol=min(tolerances.rtol, 1e-11))

        def advance(draws: Draws, x: Array) -> Array:
            solution = solver(subset(known, draws), list(x), len(draws), 1, tight, [ONE])
            return np.asarray(solution.marked[0])

        return periodic_orbit(advance, start, self.cycle.is_affine)


class _FloquetExponent:
    """The logarithm of the dominant Floquet multiplier, as a function of the factor on F."""

    def __init__(self, solver: "Solver", known: Values, count: int, tolerances: Tolerances) -> None:
        self.solver, self.known, self.tolerances = solver, known, tolerances
        self.m = len(solver.system.infected)
        self.eigenvectors = np.full((self.m, count), 1 / self.m)
        """The latest estimate for each draw, from which the next call begins."""
        # With many infected states, a few periods of the power method usually find the dominant
        # multiplier, for less than the whole monodromy matrix costs.
        self.power_iterations = min(self.m // 2, 30) if self.m > 3 else 0

    def __call__(self, draws: Draws, factors: Array) -> Array:
        found, pending = np.full(len(draws), np.nan), np.arange(len(draws))
        for _ in range(self.power_iterations):
            before = self.eigenvectors[:, draws[pending]]
            after, log_scale = self._one_period(draws[pending], factors[pending], before)
            # Python's sum adds in the same order for any number of draws, and NumPy's does not.
            ratio = sum(after[1:], after[0]) / sum(before[1:], before[0])
            done = (after <= (1 + 10 * self.tolerances.rtol) * ratio * before).all(axis=0)
            found[pending[done]] = (log_scale + np.log(ratio))[done]
            estimate = np.where(ratio > 0, after / ratio, before)
            self.eigenvectors[:, draws[pending]] = estimate + 1e-14
            pending = pending[~done]
            if not len(pending):
                return found
        found[pending] = self._from_monodromy(draws[pending], factors[pending])
        return found

    def _from_monodromy(self, draws: Draws, factors: Array) -> Array:
        m, unit_vectors = self.m, np.repeat(np.eye(self.m), len(draws), axis=1)
        after, log_scales = self._one_period(np.tile(draws, m), np.tile(factors, m), unit_vectors)
        log_scales = log_scales.reshape(m, -1)
        largest = log_scales.max(axis=0)
        monodromy = after.reshape(m, m, -1) * np.exp(log_scales - largest)
        return np.asarray(largest + np.log(linalg.spectral_radius(monodromy) + 1e-300))

    def _one_period(self, draws: Draws, factors: Array, infected: Array) -> tuple[Array, Array]:
        """The normalised infected states a period later, and the logarithm of their scale."""
        known = subset(self.known, draws) | {FACTOR: factors}
        initial = [*(known[state] for state in self.solver.system.states[: -self.m]), *infected]
        solution = self.solver(known, initial, len(draws), 1, self.tolerances, [ONE])
        return np.maximum(solution.marked[0, -self.m :], 0), solution.integrals[0]


def _critical_factor(growth: _FloquetExponent, guess: Array, rtol: float) -> Array:
    """The factor on F at which growth is zero. 0 if it is always positive, and inf if never."""
    if not len(guess):
        return guess
    pending = np.arange(len(guess))
    a, fa = guess.copy(), growth(pending, guess)
    b, fb = a.copy(), fa.copy()
    for widening in _WIDENINGS:
        if len(pending := pending[fa[pending] * fb[pending] > 0]):
            a[pending], fa[pending] = b[pending], fb[pending]
            b[pending] = guess[pending] * np.where(fa[pending] > 0, 1 / widening, widening)
            fb[pending] = growth(pending, b[pending])
    found = np.select([fa == 0, (fa > 0) & (fb > 0), (fa < 0) & (fb < 0)], [a, 0, np.inf], np.nan)
    # In these units, a gap between the two sides is the relative error of the factor.
    unit = np.abs((fb - fa) / np.log(b / a))

    def sides(draws: Draws, factors: Array) -> Array:
        return np.stack([1 + growth(draws, factors) / unit[draws], np.ones(len(draws))])

    k = np.flatnonzero((fa * fb <= 0) & (fa != 0))
    found[k] = bracketed_root(sides, k, a[k], fa[k] / unit[k], b[k], fb[k] / unit[k], rtol)
    return found
