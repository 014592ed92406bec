"""F and V at the disease-free equilibrium, and R0 as the spectral radius of F V⁻¹."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from uq.errors import refuse
from uq.expr.calculus import gradients
from uq.expr.evaluator import Function, Values, compute_rows, subset
from uq.expr.graph import (
    TIME,
    ZERO,
    Expr,
    input_symbol,
    labels,
    number,
    ordered,
    rewrite,
    state_symbol,
    substitute,
    total,
)
from uq.expr.matrices import Entries, SparsityPattern, entries_of
from uq.expr.operations import JUMPS, Array
from uq.expr.terms import without_common_terms
from uq.formats.language.names import initial_name
from uq.model.r0.epidemic import Epidemic
from uq.model.r0.infections import find_infections
from uq.numerics import linalg as matrices
from uq.numerics.pseudo_transient import Settling

_NUMBERS_AT_ONCE = 1_000_000

# Why a draw has no R0, and the remedy. A draw's fault is its place in this list, counted from 1.
FAULTS = (
    (
        "without infection the model settles at no equilibrium",
        "If the population grows or cycles, give the state to use under [disease_free].",
    ),
    (
        "without infection the whole population dies out",
        "Add births, or give the state to use under [disease_free].",
    ),
    (
        "the model has no disease-free equilibrium: infected states fill even while they are empty",
        "Look for imported cases or relapse. A model may declare its own R0.",
    ),
    (
        "a state that is not listed as infected flows into an infected one without contact",
        "Add the state that relapses to infected = [...].",
    ),
    (
        "F or V is not finite at the disease-free equilibrium",
        "Look for a division by zero, or a power of an infected state below 1. If a group empties "
        "without infection, add births, or give the state to use under [disease_free].",
    ),
    (
        "F has a negative entry, or V a positive one off its diagonal",
        "Look for a negative rate or share, and check [new_infections].",
    ),
    (
        "the infected would not die out even with no new infections (V is not an M-matrix)",
        "List only states that the infected leave, and name any missed term under "
        "[new_infections].",
    ),
)


@dataclass(frozen=True)
class Threshold:
    """R0 and its parts. The last axis of each array runs over the draws."""

    r0: Array
    fault: NDArray[np.intp]
    equilibrium: dict[str, Array]


class NextGeneration:
    """The algebra of a model's R0, done once, to be evaluated for any draws."""

    def __init__(self, model: Epidemic) -> None:
        if not model.infected:
            raise refuse(
                model.place,
                "R0 needs to know which states are infected",
                'Add a line such as infected = ["E", "I"] at the top of the model file.',
            )
        self.model, self.infections = model, find_infections(model)
        infected = [state_symbol(state) for state in model.infected]
        self.others = [state_symbol(s) for s in model.rates if s not in model.infected]
        self._given = {state_symbol(s): value for s, value in model.disease_free.items()}
        rates = [model.rates[state] for state in model.infected]
        new = list(self.infections.rates.values())

        # V comes from the other terms alone, so that a large F leaves no rounding in it.
        remains, unmatched = zip(*map(without_common_terms, rates, new), strict=True)
        self.gains, self.slopes, self.unmatched = (
            self.slopes_of(part) for part in (new, remains, unmatched)
        )
        self.inflows = rewrite(rates, dict.fromkeys(infected, ZERO) | self._given)
        leaks = gradients(self._without_infection(rates, {}), self.others)
        couplings = rewrite(entries_of(leaks).values(), self._given)
        self.couplings = [slope for slope in couplings if slope is not ZERO]
        entries = [*self.gains.values(), *self.slopes.values(), *self.unmatched.values()]

        healthy = rewrite(
            (model.rates[state.label] for state in self.others), dict.fromkeys(infected, ZERO)
        )
        self.healthy_rates = dict(zip(self.others, healthy, strict=True))
        self.free = self._states_behind([*entries, *self.inflows, *self.couplings])
        self.flows = flows = rewrite(
            (self.healthy_rates[state] for state in self.free), self._given
        )
        self.settling = Settling(self.free, flows)
        self.start = [self.start_of(state) for state in self.free]
        parts = [*entries, *flows, *self.start]
        self.depends_on_time = any(part.has_time for part in parts)
        self.inputs = list(map(input_symbol, labels(parts, "input")))
        checked = labels([*self.inflows, *self.couplings, *self._given.values()], "input")
        self.needs = list(dict.fromkeys([*self.inputs, *map(input_symbol, checked)]))
        """The inputs that R0 depends on, and those that decide whether there is one."""
        self.parts = parts

        m, moves = len(infected), sorted({*self.slopes, *self.unmatched})
        # Only states that new infections enter give F V⁻¹ a row, so the rest are left out.
        self.entered = sorted({i for i, _ in self.gains})
        self.infectious = sorted({j for _, j in self.gains})
        rows, columns = ({k: i for i, k in enumerate(ks)} for ks in (self.entered, self.infectious))
        self._births = SparsityPattern(
            ((rows[i], columns[j]) for i, j in self.gains), (len(rows), len(columns))
        )
        self._moves = SparsityPattern(moves, (m, m))
        groups = [
            list(self.gains.values()),
            [self.slopes.get(at, ZERO) for at in moves],
            [self.unmatched.get(at, ZERO) for at in moves if self.unmatched],
            [inflow for inflow in self.inflows if inflow is not ZERO],
            self.couplings,
        ]
        self._plan = Function(part for group in groups for part in group)
        self._ends = np.cumsum(list(map(len, groups)))[:-1]
        self._start_plan = Function(self.start)
        # Small batches stay in the processor's cache, and large ones spread the cost of each call.
        self._batch = min(8192, max(16, _NUMBERS_AT_ONCE // max(m, len(self.free)) ** 2))

    def slopes_of(self, rates: Sequence[Expr]) -> Entries:
        """Their derivatives in the infected states, where there is no infection."""
        found = entries_of(gradients(rates, list(map(state_symbol, self.model.infected))))
        values = self._without_infection(list(found.values()), self._given)
        return {at: value for at, value in zip(found, values, strict=True) if value is not ZERO}

    def _without_infection(self, expressions: list[Expr], given: dict[Expr, Expr]) -> list[Expr]:
        """The limit as the infected fall to zero from above, which decides tests like I > 0."""
        infected = [state_symbol(state) for state in self.model.infected]
        tests = [node for node in ordered(expressions) if node.op in JUMPS]
        few = dict.fromkeys(infected, number(1e-100)) | self._given
        decided = dict(zip(tests, rewrite(tests, few), strict=True))
        return rewrite(expressions, dict.fromkeys(infected, ZERO) | given | decided)

    def _states_behind(self, expressions: list[Expr]) -> list[Expr]:
        """The states that R0 depends on. Counters, which never settle, are not among them."""
        needed = list(map(state_symbol, labels(expressions, "state")))
        seen = set(needed)
        for state in needed:
            rate = substitute(self.healthy_rates[state], self._given)
            fresh = [s for s in map(state_symbol, labels([rate], "state")) if s not in seen]
            needed += fresh
            seen.update(fresh)
        return [state for state in self.others if state in seen]

    def start_of(self, state: Expr) -> Expr:
        """A state's initial value, with the infected that came from it counted back in."""
        name, origins = state.label, self.infections.origins
        fills_by_infection = self.healthy_rates[state] is ZERO and self.model.rates[name] != ZERO
        if self._given and fills_by_infection and name not in origins.values():
            return ZERO  # [disease_free] gave the population; the recovered are no part of it.
        members = [name, *(other for other, origin in origins.items() if origin == name)]
        return total(input_symbol(initial_name(member)) for member in members)

    def __call__(self, inputs: Values, draws: int, settled: bool = False) -> Threshold:
        """R0 for each draw. `inputs` holds the time too, if F and V depend on it.

        If `settled`, it also holds the equilibrium, from an earlier call.
        """
        known = {TIME: np.float64(0), **inputs}
        if draws <= self._batch:
            return self._evaluate(known, draws, settled)
        parts = [
            self._evaluate(subset(known, chosen), len(chosen), settled)
            for chosen in np.array_split(np.arange(draws), -(-draws // self._batch))
        ]
        return Threshold(
            np.concatenate([part.r0 for part in parts]),
            np.concatenate([part.fault for part in parts]),
            {s: np.concatenate([p.equilibrium[s] for p in parts]) for s in parts[0].equilibrium},
        )

    def _entries(self, known: Values, draws: int) -> list[Array]:
        """Those of F and of V, the inflows and the couplings."""
        gains, slopes, unmatched, *rest = np.split(self._plan.rows(known, draws), self._ends)
        if not len(unmatched):
            return [gains, -slopes, *rest]
        # Where new infections are all of an entry, the two differ by rounding alone.
        moves = unmatched - slopes
        return [gains, np.where(np.abs(moves) < 1e-14 * unmatched, 0, moves), *rest]

    def _evaluate(self, known: Values, draws: int, settled: bool) -> Threshold:
        start = self._start_plan.rows(known, draws)
        x = compute_rows(self.free, known, draws) if settled else self.settling(known, start)
        if not (settled or self.settling.linear):
            x = self.settling.verified(known, x, start)
        r0, fault = self.at_state({**known, **dict(zip(self.free, x, strict=True))}, draws)
        fault[(x == 0).all(axis=0) & start.any(axis=0) & (not self._given)] = 2
        fault[np.isnan(x).any(axis=0)] = 1
        given = compute_rows(self._given.values(), known, draws)
        values = dict(zip([*self.free, *self._given], [*x, *given], strict=True))
        equilibrium = {state.label: values[state] for state in self.others if state in values}
        return Threshold(np.where(fault == 0, r0, np.nan), fault, equilibrium)

    def at_state(self, known: Values, draws: int) -> tuple[Array, NDArray[np.intp]]:
        """R0 and the fault, at the time and the states that `known` gives."""
        with np.errstate(all="ignore"):
            gains, moves, inflows, couplings = self._entries(known, draws)
            transitions = self._moves.dense(moves)
            lu = matrices.eliminate(transitions)
            off = moves[self._moves.rows != self._moves.columns]
            faults = [
                (np.abs(inflows) > 0).any(axis=0),
                (np.abs(couplings) > 0).any(axis=0),
                ~(np.isfinite(gains).all(axis=0) & np.isfinite(moves).all(axis=0)),
                (gains < -1e-12 * matrices.largest(gains[None])).any(axis=0)
                | (off > 1e-12 * matrices.largest(moves[None])).any(axis=0),
                ~matrices.has_positive_pivots(transitions, lu),
            ]
            fault = np.select(faults, list(range(3, len(FAULTS) + 1)), 0)
            return np.where(fault == 0, self._radius(gains, lu), np.nan), fault

    def _radius(self, gains: Array, lu: Array) -> Array:
        if not self.entered:
            return np.zeros(gains.shape[1])
        units = np.zeros((len(lu), len(self.entered), gains.shape[1]))
        units[self.entered, range(len(self.entered))] = 1
        stays = matrices.solve(lu, units)[self.infectious]
        return matrices.spectral_radius(matrices.multiply(self._births.dense(gains), stays))

    def matrices(self, inputs: Values, found: Threshold) -> tuple[Array, Array]:
        """F and V, each (infected, infected, draws)."""
        states = {state_symbol(name): values for name, values in found.equilibrium.items()}
        gains, moves, *_ = self._entries({TIME: np.float64(0), **inputs, **states}, len(found.r0))
        return SparsityPattern(self.gains, self._moves.shape).dense(gains), self._moves.dense(moves)

    def transitions(self) -> Entries:
        """The entries of V."""
        places = sorted({*self.slopes, *self.unmatched})
        return {at: self.unmatched.get(at, ZERO) - self.slopes.get(at, ZERO) for at in places}


@lru_cache(maxsize=32)
def _analysed(model: Epidemic) -> NextGeneration:
    return NextGeneration(model)


def next_generation(model: Epidemic) -> NextGeneration:
    return _analysed(model.unsolved)
