"""A model's rates as a function of its states and of one parameter, for the study of equilibria."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import NDArray

from uq.analyses.threshold.equilibria.solved import solved_curves
from uq.errors import InputError, refuse
from uq.expr.calculus import jacobian, term_sizes
from uq.expr.evaluator import Function, compute_rows
from uq.expr.external import check_has_equations
from uq.expr.graph import (
    ZERO,
    Expr,
    input_symbol,
    is_exponential,
    labels,
    make,
    ordered,
    rewrite,
    state_symbol,
    total,
)
from uq.expr.operations import Array
from uq.formats.language.names import initial_name
from uq.kernel.structure import keep_small_values, least_groups, self_sustaining_groups
from uq.model.model import Model
from uq.model.r0.next_generation import next_generation
from uq.numerics.conservation import SAMPLES, conserved_totals
from uq.numerics.deflation import Deflation
from uq.numerics.drift import DriftTest, drift_time
from uq.numerics.stability import Stability, linear_stability
from uq.numerics.time_scales import TOO_FAR_APART, are_too_far_apart, rate_constants

MAX_STATES = 60
_MAX_PARAMETERS_TRIED = 200


class VectorField:
    """The right-hand side f(x, p), with every input but one parameter p at its baseline.

    Counters, which are states that no rate uses, are left out. A point x has the states on its
    first axis, and most methods also take many points at once, as (states, points).

    Attributes:
        names, states, rates: The name, the symbol and the rate of each state.
        infected: Which of the states are infected.
        scale: A typical size for each state.
        weights: The conserved totals, (totals, states).
        equations: The rates, and then how far each conserved total is from its initial value.
        groups: The least sets of states, by index, that stay at zero once all of them are zero.
        is_steep: Which rates have an exponential, a high power or tanh of some state.
        steep_arguments: The indices of the states inside those functions.
    """

    def __init__(
        self, model: Model, parameter: str | None = None, span: tuple[float, float] = (0, 0)
    ) -> None:
        """`span` is the range of `parameter`. Raises InputError as `check_has_equilibria` does."""
        check_has_equilibria(model, parameter)
        self.model, self.parameter, self.span = model, parameter, span
        self.p = input_symbol(parameter) if parameter else make("no_parameter")
        self._solved = solved_curves(model, parameter, span) if parameter else {}
        rates = self._at_baseline(model.rates.values())
        self._all_rates = dict(zip(model.rates, rates, strict=True))
        self.names = _without_counters(self._all_rates)
        self.states = list(map(state_symbol, self.names))
        self.rates = [self._all_rates[name] for name in self.names]
        self.infected = np.array([name in model.infected for name in self.names])
        self.scale = self._scale(self.names)
        self.weights = self._totals(self.names)
        self.equations = [*self.rates, *(self._excess(row, self.names) for row in self.weights)]
        self.groups = self._groups()
        steep = [labels(_steep_functions(rate), "state") for rate in self.rates]
        self.is_steep = np.array(list(map(bool, steep)))
        self.steep_arguments = [
            i for i, name in enumerate(self.names) if any(name in used for used in steep)
        ]

        self.drift = DriftTest(self.states, self.rates)
        self.deflation = Deflation(self.weights, self.scale)
        self._rows: dict[bytes, NDArray[np.intp]] = {}
        arguments = [*self.states, self.p]
        self._linear = Function([*self.equations, *jacobian(self.equations, arguments)], arguments)
        self._sizes = Function(term_sizes(self.equations), arguments)
        entries = jacobian(self.rates, self.states)
        self._rates_and_jacobian = Function([*self.rates, *entries], arguments)
        self._jacobian_sizes = Function(term_sizes(entries), arguments)

    @property
    def initial(self) -> Array:
        """The states' initial values at the baseline."""
        return np.array([self.model.baseline[initial_name(name)] for name in self.names])

    def _groups(self) -> list[tuple[int, ...]]:
        groups = least_groups(self_sustaining_groups(self.states, keep_small_values(self.rates)))
        # The infected are a group too, though a removal such as `r if I > 0 else 0` hides that.
        infected = tuple(np.flatnonzero(self.infected).tolist())
        no_infection = {self.states[i]: ZERO for i in infected}
        stay_empty = set(rewrite((self.rates[i] for i in infected), no_infection)) == {ZERO}
        if stay_empty and not any(set(group) <= set(infected) for group in groups):
            groups.append(infected)
        return groups

    def _at_baseline(self, expressions: Iterable[Expr]) -> list[Expr]:
        return rewrite(self.model.at_baseline(expressions, self.parameter), self._solved)

    def _scale(self, names: Sequence[str]) -> Array:
        """A typical size for each state: its initial or disease-free value, or else the largest."""
        sizes = {s: abs(self.model.baseline[initial_name(s)]) for s in self.model.rates}
        for state, value in self.disease_free.items():
            sizes[state] = max(sizes[state], value)
        return np.array([sizes[name] or max(sizes.values()) or 1 for name in names])

    @cached_property
    def disease_free(self) -> dict[str, float]:
        """The disease-free value of each state that R0 needs. Empty if the model has no R0."""
        try:
            found = next_generation(self.model)(self.model.resolve({}), 1).equilibrium
        except InputError:
            return {}
        return {state: float(x[0]) for state, x in found.items() if np.isfinite(x[0])}

    def _totals(self, names: Sequence[str]) -> Array:
        known = {self.p: np.linspace(*self.span, SAMPLES + 2)[1:-1]}
        states, rates = list(map(state_symbol, names)), [self._all_rates[name] for name in names]
        return conserved_totals(states, rates, known, self._scale(names))

    def _excess(self, weights: Array, names: Sequence[str]) -> Expr:
        """How far a total is from its initial value."""
        starts = (input_symbol(initial_name(name)) for name in names)
        values = self._at_baseline(starts)
        held = total(float(w) * value for w, value in zip(weights, values, strict=True))
        return total(float(w) * state_symbol(s) for w, s in zip(weights, names, strict=True)) - held

    @staticmethod
    def _arguments(x: Array, p: Array | float) -> Array:
        return np.concatenate([x, np.full((1, *x.shape[1:]), p)])

    def linearise(self, x: Array, p: Array | float = 0) -> tuple[Array, Array]:
        """The equations, and their Jacobian by the states and, as a last column, the parameter."""
        m, rows = len(self.equations), self._linear(self._arguments(x, p))
        return rows[:m], rows[m:].reshape(m, len(x) + 1, *x.shape[1:])

    def rows(self, positive: NDArray[np.bool_]) -> NDArray[np.intp]:
        """For each state, the index of the equation to solve when only these are above zero.

        That is the state's rate. But each total makes one rate redundant, and takes its place. QR
        with column pivoting picks independent totals, and the largest state of each.
        """
        if (key := positive.tobytes()) not in self._rows:
            rows = self._rows[key] = np.arange(len(positive))
            weights = self.weights * positive
            if len(weights) and (rank := int(np.linalg.matrix_rank(weights))):
                totals = scipy.linalg.qr(weights.T, pivoting=True)[2][:rank]
                states = scipy.linalg.qr(weights[totals] * self.scale, pivoting=True)[2][:rank]
                rows[states] = len(positive) + totals
        return self._rows[key]

    def sizes(self, x: Array, p: Array | float = 0) -> Array:
        """The size of each equation's terms, against which its rounding is judged."""
        return self._sizes(self._arguments(x, p))

    def just_inside(self, x: Array) -> Array:
        """The point with tiny numbers for its zeros, so that derivatives are limits from above."""
        return np.where(x == 0, 1e-100 * self.scale, x)

    def jacobian(self, x: Array, p: float = 0) -> Array:
        """That of the rates at one point. NaN if a rate jumps as an empty state begins to fill."""
        values = self._rates_and_jacobian(self._arguments(self.just_inside(x), p))
        rates, matrix = values[: len(x)], values[len(x) :].reshape(len(x), len(x))
        jumps = (np.abs(rates) > 1e-40 * self.scale)[x == 0].any()
        return np.full_like(matrix, np.nan) if jumps else matrix

    def reduced_jacobian(self, x: Array, p: float = 0) -> Array:
        """The Jacobian without the zero eigenvalues that the conserved totals cause."""
        return self.deflation(self.jacobian(x, p))

    def reduced_jacobian_sizes(self, x: Array, p: float = 0) -> Array:
        """The size of the terms of each of its entries."""
        sizes = self._jacobian_sizes(self._arguments(self.just_inside(x), p))
        return self.deflation.sizes(sizes.reshape(len(x), len(x)))

    def stability(self, x: Array) -> Stability:
        return linear_stability(self.reduced_jacobian(x), self.reduced_jacobian_sizes(x))

    def drift_time(self, p: Array) -> Array:
        """How long an equilibrium must stay put to be verified, at each value of the parameter."""
        matrices = self.linearise(np.repeat(self.initial[:, None], len(p), axis=1), p)[1]
        return drift_time(matrices[np.diag_indices(len(self.names))])

    @cached_property
    def _counters(self) -> dict[str, Expr]:
        """A formula for each counter that is the only one in some conserved total."""
        names = [*self.names, *(name for name in self._all_rates if name not in self.names)]
        weights, n = self._totals(names), len(self.names)
        found = {}
        for row in weights:
            (counters,) = np.nonzero(row[n:])
            if len(counters) == 1:
                k = n + counters[0]
                found[names[k]] = -self._excess(row * (np.arange(len(row)) != k) / row[k], names)
                found[names[k]] += self.model.baseline[initial_name(names[k])]
        return found

    def all_states(self, x: Array, p: Array | float = 0) -> dict[str, Array]:
        """Every state at the points x. A counter that no conserved total decides is NaN."""
        values = dict(zip(self.names, x, strict=True))
        known = dict(zip(self.states, x, strict=True)) | {self.p: np.asarray(p, dtype=float)}
        rows = compute_rows(self._counters.values(), known, x.shape[1])
        values |= dict(zip(self._counters, rows + 0.0, strict=True))  # The sum turns -0 into 0.
        return {name: values.get(name, np.full(x.shape[1], np.nan)) for name in self.model.rates}


def check_has_equilibria(model: Model, parameter: str | None) -> None:
    """Refuse a model whose equilibria cannot be studied."""
    check_has_equations(model.rates.values(), model.place, "equilibria and bifurcations")
    if not 0 < len(model.rates) <= MAX_STATES:
        cause = f"equilibria need from 1 to {MAX_STATES} states, not {len(model.rates)}"
        remedy = "Use the output steady(x) for a large model."
        raise refuse(model.place, cause, remedy if model.rates else "Add a line dX/dt = ...")
    if _has_time(model, parameter):
        cause = "the equations depend on t, so they have no equilibria"
        raise refuse(model.place, cause, _without_forcing(model, parameter))


def _has_time(model: Model, parameter: str | None) -> bool:
    return any(rate.has_time for rate in model.at_baseline(model.rates.values(), parameter))


def _without_forcing(model: Model, parameter: str | None) -> str:
    """A remedy that names the parameter whose zero takes t out and leaves most of the model."""
    timed = labels((rate for rate in model.rates.values() if rate.has_time), "input")
    left = {}
    for name in (name for name in timed[:_MAX_PARAMETERS_TRIED] if name != parameter):
        rates = rewrite(model.rates.values(), {input_symbol(name): ZERO})
        low, high = model.inputs[name].bounds
        if low <= 0 <= high and not any(r.has_time for r in model.at_baseline(rates, parameter)):
            left[name] = len(ordered(rates))
    if not left:
        return "Multiply the forcing by a parameter, and set that to 0 to study the steady model."
    name = max(left, key=left.__getitem__)
    return f"Set the forcing to zero, as in --set {name}=0, to study the steady model."


def equilibrium_warnings(model: Model) -> list[str]:
    """What any analysis of this model's equilibria leaves out, or may get wrong."""
    found = []
    if model.events:
        found.append(
            "This is an analysis of the equations, with the values before any event. The model's "
            "events are ignored."
        )
    if are_too_far_apart(rate_constants(model.rates), model.resolve({}), 1).any():
        found.append(f"In this model {TOO_FAR_APART}")
    return found


def _steep_functions(rate: Expr) -> list[Expr]:
    """The functions in a rate that can be very steep, and whose tails floats round to a limit."""
    return [node for node in ordered([rate]) if is_exponential(node) or node.op == "tanh"]


def _without_counters(rates: dict[str, Expr]) -> list[str]:
    """Drop the states that no rate uses, again and again, unless that would leave none."""
    names = list(rates)
    while True:
        used = labels((rates[name] for name in names), "state")
        kept = [name for name in names if name in used]
        if kept == names or not kept:
            return names
        names = kept
