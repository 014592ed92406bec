"""R0 in a periodic environment (Wang and Zhao 2008), with or without pulses.

It is the number by which F must be divided for a small infection neither to grow nor to fall over
one period, along the disease-free orbit.
"""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from uq.expr.evaluator import Value, Values, compute_rows, subset
from uq.expr.graph import ONE, TIME, ZERO, state_symbol, total
from uq.expr.operations import Array
from uq.kernel.system import Jump, System, Tolerances, Window
from uq.model.model import Model
from uq.model.r0.cycle import FACTOR, NOT_PERIODIC, PERIOD, Cycle
from uq.model.r0.next_generation import FAULTS
from uq.numerics import linalg as matrices
from uq.numerics.periodic_orbit import periodic_orbit
from uq.numerics.roots import Draws, narrow
from uq.simulation.dynamics import compile_system

if TYPE_CHECKING:
    from uq.kernel.solver import Solver

_NO_ORBIT = (
    "without infection the model settles on no cycle of this period",
    "If the population grows, give the state to use under [disease_free].",
)
_UNSOLVED = ("the equations could not be solved over one period", "Look for extreme values.")
_CAUSES = (_NO_ORBIT, *FAULTS[1:], NOT_PERIODIC, _UNSOLVED)
_UNSETTLED, _EXTINCT, _LASTING, _APERIODIC, _FAILED = (
    1,
    2,
    len(FAULTS),
    len(FAULTS) + 1,
    len(_CAUSES),
)

_PHASES = (np.arange(8) + 0.382) / 8
_WIDENINGS = (1.1, 1.5, 3, 10, 100, 1e4, 1e8)
_NUMBERS_AT_ONCE = 2_000_000
_AUDIT_STEPS = 200  # In each period.


class PeriodicR0:
    """Compiles when first called. Raises InputError if the model can have no periodic R0."""

    def __init__(self, model: Model) -> None:
        self.model, self.cycle = model, Cycle(model)
        self.infected = tuple(map(state_symbol, model.infected))

    @cached_property
    def _healthy(self) -> "Solver":
        cycle = self.cycle
        jumps = tuple(
            Jump(e.changes, e.at, e.every, together=e.together) for e in cycle.pulses(False)
        )
        return compile_system(self.model, System(cycle.states, cycle.rates, jumps=jumps))

    @cached_property
    def _invaded(self) -> "Solver":
        """The infected keep a constant sum, and their growth is integrated, so none overflows."""
        cycle = self.cycle
        growth = total(cycle.spread) / (total(self.infected) + 1e-300)
        shares = (
            rate - growth * state for rate, state in zip(cycle.spread, self.infected, strict=True)
        )
        system = System(
            (*cycle.states, *self.infected),
            (*cycle.rates, *shares),
            integrals=(Window(growth, ZERO, ONE),),
            jumps=tuple(
                Jump(e.changes, e.at, e.every, together=e.together) for e in cycle.pulses(True)
            ),
            infected=self.infected,
        )
        return compile_system(self.model, system)

    def __call__(
        self, known: Values, count: int, period: Value, tolerances: Tolerances
    ) -> tuple[Array, Counter[str]]:
        """The value for each draw, and in how many draws each doubt arose."""
        known = {**{name: known[name] for name in self.cycle.inputs}, PERIOD: period}
        rtol = max(1e-13, min(1e-8, tolerances.rtol / 100))
        inner = replace(tolerances, rtol=rtol, atol=None).with_at_most(_AUDIT_STEPS)
        r0 = np.full(count, np.nan)
        fault = np.where(self.cycle.repeats(known, count), 0, _APERIODIC)
        size = max(1, _NUMBERS_AT_ONCE // (len(self.infected) + len(self.cycle.states)) ** 2)
        sound = np.flatnonzero(fault == 0)
        with np.errstate(all="ignore"):
            for at in range(0, len(sound), size):
                own = sound[at : at + size]
                r0[own], fault[own] = self._batch(subset(known, own), len(own), inner)
        counts = zip(_CAUSES, np.bincount(fault, minlength=1)[1:], strict=False)
        return r0, +Counter({f"there is no periodic R0: {c}. {r}": int(n) for (c, r), n in counts})

    def _batch(self, known: Values, count: int, tolerances: Tolerances) -> tuple[Array, Draws]:
        cycle, method = self.cycle, self.cycle.method
        start = compute_rows(cycle.start, known, count)
        x = self._disease_free(known, start, tolerances)
        known = {**known, **dict(zip(cycle.followed, x, strict=True))}
        known |= {constant: known[state] for state, constant in cycle.resting.items()}
        fault = np.where(np.isnan(x).any(axis=0), _UNSETTLED, 0)
        fault[(x == 0).all(axis=0) & start.any(axis=0) & (not self.model.disease_free)] = _EXTINCT
        guess = np.zeros(count)
        for phase in _PHASES:
            frozen, own = method.at_state({**known, TIME: phase * known[PERIOD]}, count)
            # V may well fail at an instant. Only its effect over the whole period counts.
            fault = np.where((fault == 0) & (own != _LASTING), own, fault)
            guess += np.nan_to_num(frozen) / len(_PHASES)
        r0, sound = np.full(count, np.nan), np.flatnonzero(fault == 0)
        growth = _Growth(self._invaded, subset(known, sound), len(sound), tolerances)
        r0[sound] = 1 / _balance(
            growth, 1 / np.where(guess > 0, guess, 1)[sound], 10 * tolerances.rtol
        )
        fault[sound] = np.select([np.isnan(r0[sound]), np.isinf(r0[sound])], [_FAILED, _LASTING], 0)
        return np.where(fault == 0, r0, np.nan), fault

    def _disease_free(self, known: Values, start: Array, tolerances: Tolerances) -> Array:
        if not self.cycle.states:
            return self.cycle.method.settling(known, start)
        tight = replace(tolerances, rtol=min(tolerances.rtol, 1e-11))

        def advance(draws: Draws, x: Array) -> Array:
            solution = self._healthy(subset(known, draws), list(x), len(draws), 1, tight, [ONE])
            return np.asarray(solution.marked[0])

        return periodic_orbit(advance, start, self.cycle.linear)


class _Growth:
    """The logarithm of the factor by which infection grows in a period, with F scaled."""

    def __init__(self, solver: "Solver", known: Values, count: int, tolerances: Tolerances) -> None:
        self.solver, self.known, self.tolerances = solver, known, tolerances
        self.m = len(solver.system.infected)
        self.profiles = np.full((self.m, count), 1 / self.m)

    def _run(self, draws: Draws, factors: Array, infected: Array) -> tuple[Array, Array]:
        known = subset(self.known, draws) | {FACTOR: factors}
        initial = [*(known[state] for state in self.solver.system.states[: -self.m]), *infected]
        solution = self.solver(known, initial, len(draws), 1, self.tolerances, [ONE])
        return np.maximum(solution.marked[0, -self.m :], 0), solution.integrals[0]

    def __call__(self, draws: Draws, factors: Array) -> Array:
        found, own = np.full(len(draws), np.nan), np.arange(len(draws))
        # With many infected states, a few periods from the last profile usually find the dominant
        # one, for less than the whole monodromy matrix costs.
        for _ in range(min(self.m // 2, 30) * (self.m > 3)):
            before = self.profiles[:, draws[own]]
            after, scale = self._run(draws[own], factors[own], before)
            size = sum(after[1:], after[0]) / sum(before[1:], before[0])
            done = (after <= (1 + 10 * self.tolerances.rtol) * size * before).all(axis=0)
            found[own[done]] = (scale + np.log(size))[done]
            self.profiles[:, draws[own]] = np.where(size > 0, after / size, before) + 1e-14
            if not len(own := own[~done]):
                return found
        units = np.repeat(np.eye(self.m), len(own), axis=1)
        after, scales = self._run(np.tile(draws[own], self.m), np.tile(factors[own], self.m), units)
        scales = scales.reshape(self.m, -1)
        monodromy = after.reshape(self.m, self.m, -1) * np.exp(scales - scales.max(axis=0))
        found[own] = scales.max(axis=0) + np.log(matrices.spectral_radius(monodromy) + 1e-300)
        return found


def _balance(growth: _Growth, guess: Array, tolerance: float) -> Array:
    """The factor on F that ends growth. 0 if growth never ends, and infinite if there is none."""
    found, own = np.full(len(guess), np.nan), np.arange(len(guess))
    if not len(own):
        return found
    a, fa = guess.copy(), growth(own, guess)
    b, fb = a.copy(), fa.copy()
    for widening in _WIDENINGS:
        if len(own := own[fa[own] * fb[own] > 0]):
            a[own], fa[own] = b[own], fb[own]
            b[own] = guess[own] * np.where(fa[own] > 0, 1 / widening, widening)
            fb[own] = growth(own, b[own])
    found = np.select([fa == 0, (fa > 0) & (fb > 0), (fa < 0) & (fb < 0)], [a, 0, np.inf], np.nan)
    own = np.flatnonzero((fa * fb <= 0) & (fa != 0))
    # In these units, a gap between the two sides is the relative error of the factor.
    unit = np.abs((fb - fa) / np.log(b / a))

    def sides(draws: Draws, factors: Array) -> Array:
        return np.stack([1 + growth(draws, factors) / unit[draws], np.ones(len(draws))])

    found[own] = narrow(sides, own, a[own], (fa / unit)[own], b[own], (fb / unit)[own], tolerance)
    return found
