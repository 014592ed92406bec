"""R0 as the spectral radius of the next-generation matrix F V⁻¹.

F is the Jacobian of the new infections by the infected states, and V is minus that of their other
terms. Both are taken at the disease-free equilibrium, which is where the uninfected states settle
when the infected are held at zero. The conditions of van den Driessche and Watmough (2002) are
checked in every draw, and a draw that breaks one has a fault in place of an R0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uq.errors import refuse
from uq.expr.calculus import gradients
from uq.expr.evaluator import Function, Values, cached_function, subset
from uq.expr.external import check_has_equations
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
from uq.numerics import linalg
from uq.numerics.pseudo_transient import PseudoTransient

_NUMBERS_AT_ONCE = 1_000_000

# Why a draw has no R0, as a cause and a remedy. A draw's fault is its place in this list, counted
# from 1, or 0 if it has none.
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
NO_EQUILIBRIUM, EXTINCT, IMPORTED, RELAPSE, NOT_FINITE, WRONG_SIGN, NOT_M_MATRIX = range(1, 8)


@dataclass(frozen=True)
class Threshold:
    """R0 for some draws. Each array is (draws,)."""

    r0: Array
    fault: NDArray[np.intp]
    equilibrium: dict[str, Array]
    """The disease-free value of each state that R0 depends on, or that the model gives."""


class _Numbers(NamedTuple):
    """Each is an array (entries, draws)."""

    f: Array
    v: Array
    imports: Array
    relapses: Array


class NextGeneration:
    """The algebra of a model's R0, done once, to be evaluated for any draws.

    Attributes:
        f_entries: The entries of F, by the indices of the infected states.
        entered: The indices of the infected states that new infections enter.
        uninfected: The symbols of the other states.
        disease_free_rates: Their rates while the infected are zero.
        free: Those of them that R0 depends on, and that [disease_free] does not give.
        free_rates, start: The rates and the initial values of the `free` states.
        find_equilibrium: The solver for where these settle.
        expressions: All that R0 is computed from.
        inputs: The inputs that R0 depends on.
        needs: Those inputs, and the ones that decide whether there is an R0.
    """

    def __init__(self, model: Epidemic) -> None:
        check_has_equations(model.rates.values(), model.place, "R0")
        if not model.infected:
            raise refuse(
                model.place,
                "R0 needs to know which states are infected",
                'Add a line such as infected = ["E", "I"] at the top of the model file.',
            )
        self.model, self.infections = model, find_infections(model)
        self._infected = [state_symbol(state) for state in model.infected]
        self.uninfected = [state_symbol(s) for s in model.rates if s not in model.infected]
        self._given = {state_symbol(s): value for s, value in model.disease_free.items()}
        no_infection = dict.fromkeys(self._infected, ZERO)
        rates = [model.rates[state] for state in model.infected]
        new = list(self.infections.rates.values())

        # V = Jacobian(new) - Jacobian(rates). The terms that the two share are cancelled first, so
        # that a large F leaves no rounding in V. New infections are left over only if the model
        # names them in another form than its equations have.
        other_terms, unmatched = zip(*map(without_common_terms, rates, new), strict=True)
        self.f_entries = self.linearised(new)
        self._other_terms = self.linearised(other_terms)
        self._unmatched = self.linearised(unmatched)
        entries = [*self.f_entries.values(), *self._other_terms.values(), *self._unmatched.values()]

        # Without infection, the rates of the infected must be zero, whatever the other states are.
        imports = rewrite(rates, no_infection | self._given)
        partials = entries_of(gradients(self._without_infection(rates, {}), self.uninfected))
        relapses = rewrite(partials.values(), self._given)

        healthy = rewrite((model.rates[state.label] for state in self.uninfected), no_infection)
        self.disease_free_rates = dict(zip(self.uninfected, healthy, strict=True))
        self.free = self._states_behind([*entries, *imports, *relapses])
        self.free_rates = rewrite(
            (self.disease_free_rates[state] for state in self.free), self._given
        )
        self.start = [self.start_of(state) for state in self.free]
        self.find_equilibrium = PseudoTransient(self.free, self.free_rates)

        self.expressions = [*entries, *self.free_rates, *self.start]
        self.depends_on_time = any(part.has_time for part in self.expressions)
        self.inputs = list(map(input_symbol, labels(self.expressions, "input")))
        checked = labels([*imports, *relapses, *self._given.values()], "input")
        self.needs = list(dict.fromkeys([*self.inputs, *map(input_symbol, checked)]))
        self._prepare_evaluation(imports, relapses)

    def _prepare_evaluation(self, imports: list[Expr], relapses: list[Expr]) -> None:
        # Only the rows and columns of F that are not zero add to the spectrum of F V⁻¹.
        self.entered = sorted({i for i, _ in self.f_entries})
        self._infectious = sorted({j for _, j in self.f_entries})
        rows = {i: k for k, i in enumerate(self.entered)}
        columns = {j: k for k, j in enumerate(self._infectious)}
        self._f_pattern = SparsityPattern(
            ((rows[i], columns[j]) for i, j in self.f_entries), (len(rows), len(columns))
        )
        m, in_v = len(self._infected), sorted({*self._other_terms, *self._unmatched})
        self._v_pattern = SparsityPattern(in_v, (m, m))
        groups = [
            list(self.f_entries.values()),
            [self._other_terms.get(at, ZERO) for at in in_v],
            [self._unmatched.get(at, ZERO) for at in in_v] if self._unmatched else [],
            [rate for rate in imports if rate is not ZERO],
            [rate for rate in relapses if rate is not ZERO],
        ]
        self._groups = Function(part for group in groups for part in group)
        self._group_ends = np.cumsum(list(map(len, groups)))[:-1]
        self._start = Function(self.start)
        self._given_values = Function(self._given.values())
        # Small batches stay in the processor's cache, and large ones spread the cost of each call.
        self._batch = min(8192, max(16, _NUMBERS_AT_ONCE // max(m, len(self.free)) ** 2))

    def linearised(self, rates: Sequence[Expr]) -> Entries:
        """The Jacobian of some rates by the infected states, where there is no infection."""
        found = entries_of(gradients(rates, self._infected))
        values = self._without_infection(list(found.values()), self._given)
        return {at: value for at, value in zip(found, values, strict=True) if value is not ZERO}

    def transitions(self) -> Entries:
        """The entries of V."""
        return {
            at: self._unmatched.get(at, ZERO) - self._other_terms.get(at, ZERO)
            for at in sorted({*self._other_terms, *self._unmatched})
        }

    def _without_infection(self, expressions: list[Expr], given: dict[Expr, Expr]) -> list[Expr]:
        """The limit as the infected fall to zero from above, which decides tests like I > 0."""
        tests = [node for node in ordered(expressions) if node.op in JUMPS]
        nearly_none = dict.fromkeys(self._infected, number(1e-100)) | self._given
        decided = dict(zip(tests, rewrite(tests, nearly_none), strict=True))
        return rewrite(expressions, dict.fromkeys(self._infected, ZERO) | given | decided)

    def _states_behind(self, expressions: list[Expr]) -> list[Expr]:
        """The states that R0 depends on. Counters, which never settle, are not among them."""
        needed = list(map(state_symbol, labels(expressions, "state")))
        seen = set(needed)
        for state in needed:
            rate = substitute(self.disease_free_rates[state], self._given)
            fresh = [s for s in map(state_symbol, labels([rate], "state")) if s not in seen]
            needed += fresh
            seen.update(fresh)
        return [state for state in self.uninfected if state in seen]

    def start_of(self, state: Expr) -> Expr:
        """A state's initial value, with the infected that came from it counted back in."""
        name, origins = state.label, self.infections.origins
        needs_infection = self.disease_free_rates[state] is ZERO and self.model.rates[name] != ZERO
        if self._given and needs_infection and name not in origins.values():
            return ZERO  # [disease_free] gave the population, and the recovered are no part of it.
        members = [name, *(other for other, origin in origins.items() if origin == name)]
        return total(input_symbol(initial_name(member)) for member in members)

    def __call__(self, inputs: Values, draws: int, settled: bool = False) -> Threshold:
        """R0 for each draw.

        Args:
            inputs: A scalar or an array (draws,) for each of `needs`, and the time if it is not 0.
            draws: The number of draws.
            settled: Whether `inputs` also holds the disease-free equilibrium, from an earlier call.
        """
        known = {TIME: np.float64(0), **inputs}
        if draws <= self._batch:
            return self._evaluate(known, draws, settled)
        parts = [
            self._evaluate(subset(known, chosen), len(chosen), settled)
            for chosen in np.array_split(np.arange(draws), math.ceil(draws / self._batch))
        ]
        return Threshold(
            np.concatenate([part.r0 for part in parts]),
            np.concatenate([part.fault for part in parts]),
            {s: np.concatenate([p.equilibrium[s] for p in parts]) for s in parts[0].equilibrium},
        )

    def _evaluate(self, known: Values, draws: int, settled: bool) -> Threshold:
        start = self._start.rows(known, draws)
        if settled:
            x = cached_function(*self.free).rows(known, draws)
        else:
            x = self.find_equilibrium(known, start)
            if not self.find_equilibrium.is_linear:
                x = self.find_equilibrium.verified(known, x, start)
        r0, fault = self.at_state({**known, **dict(zip(self.free, x, strict=True))}, draws)
        if not self._given:
            fault[(x == 0).all(axis=0) & start.any(axis=0)] = EXTINCT
        fault[np.isnan(x).any(axis=0)] = NO_EQUILIBRIUM
        given = self._given_values.rows(known, draws)
        values = dict(zip([*self.free, *self._given], [*x, *given], strict=True))
        equilibrium = {state.label: values[state] for state in self.uninfected if state in values}
        return Threshold(np.where(fault == 0, r0, np.nan), fault, equilibrium)

    def at_state(self, known: Values, draws: int) -> tuple[Array, NDArray[np.intp]]:
        """R0 and the fault of each draw, at the time and the states that `known` gives."""
        with np.errstate(all="ignore"):
            f, v, imports, relapses = self._numbers(known, draws)
            transitions = self._v_pattern.dense(v)
            lu = linalg.lu_factor(transitions)
            off_diagonal = v[self._v_pattern.rows != self._v_pattern.columns]
            negative_f = (f < -1e-12 * linalg.max_norm(f[None])).any(axis=0)
            positive_v = (off_diagonal > 1e-12 * linalg.max_norm(v[None])).any(axis=0)
            faults = {
                IMPORTED: (np.abs(imports) > 0).any(axis=0),
                RELAPSE: (np.abs(relapses) > 0).any(axis=0),
                NOT_FINITE: ~(np.isfinite(f).all(axis=0) & np.isfinite(v).all(axis=0)),
                WRONG_SIGN: negative_f | positive_v,
                NOT_M_MATRIX: ~linalg.has_positive_pivots(transitions, lu),
            }
            fault = np.zeros(draws, np.intp)
            for code, applies in reversed(faults.items()):  # The first that applies is kept.
                fault[applies] = code
            return np.where(fault == 0, self._spectral_radius(f, lu), np.nan), fault

    def _numbers(self, known: Values, draws: int) -> _Numbers:
        rows = self._groups.rows(known, draws)
        f, other_terms, unmatched, imports, relapses = (
            rows[a:b] for a, b in pairwise([0, *self._group_ends, None])
        )
        if not len(unmatched):
            return _Numbers(f, -other_terms, imports, relapses)
        # Where new infections are all of an entry, the two differ by rounding alone.
        v = unmatched - other_terms
        return _Numbers(f, np.where(np.abs(v) < 1e-14 * unmatched, 0, v), imports, relapses)

    def _spectral_radius(self, f: Array, lu: Array) -> Array:
        """That of F V⁻¹, from the entries of F and the factors of V."""
        if not self.entered:
            return np.zeros(f.shape[1])
        unit_vectors = np.zeros((len(lu), len(self.entered), f.shape[1]))
        for column, state in enumerate(self.entered):
            unit_vectors[state, column] = 1
        # The mean time in each infectious state, for a host who begins in each entered state.
        sojourns = linalg.lu_solve(lu, unit_vectors)[self._infectious]
        return linalg.spectral_radius(linalg.matmul(self._f_pattern.dense(f), sojourns))

    def matrices(self, inputs: Values, found: Threshold) -> tuple[Array, Array]:
        """F and V, each (infected, infected, draws)."""
        states = {state_symbol(name): values for name, values in found.equilibrium.items()}
        numbers = self._numbers({TIME: np.float64(0), **inputs, **states}, len(found.r0))
        whole_f = SparsityPattern(self.f_entries, self._v_pattern.shape)
        return whole_f.dense(numbers.f), self._v_pattern.dense(numbers.v)


@lru_cache(maxsize=32)
def _analysed(model: Epidemic) -> NextGeneration:
    return NextGeneration(model)


def next_generation(model: Epidemic) -> NextGeneration:
    """The model's algebra, which is cached. Raises InputError if it has no computed R0."""
    return _analysed(model.unsolved)
