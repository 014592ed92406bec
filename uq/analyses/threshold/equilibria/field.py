"""A model's rates as a function of its states and of one parameter, for the study of equilibria."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from uq.analyses.threshold.equilibria.solved import solved_curves
from uq.errors import InputError, refuse
from uq.expr.calculus import jacobian, term_sizes
from uq.expr.evaluator import Function, compute_rows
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
from uq.kernel.passes.cancellation import keep_small_values
from uq.kernel.passes.groups import least_groups, self_sustaining_groups
from uq.model.model import Model
from uq.model.r0.next_generation import next_generation
from uq.numerics.conservation import SAMPLES, conserved_totals
from uq.numerics.deflation import Reduction
from uq.numerics.drift import DriftTest, horizon
from uq.numerics.stability import Stability, judge
from uq.numerics.time_scales import TOO_FAR_APART, are_too_far_apart, rate_constants

MAX_STATES = 60
_MOST_TRIED = 200


class VectorField:
    """Counters, which no rate uses, are left out. Arrays have the states on their first axis.

    `equations` are the rates, and then how far each conserved total is from its initial value.
    """

    def __init__(
        self, model: Model, parameter: str | None = None, span: tuple[float, float] = (0, 0)
    ) -> None:
        """Every input but `parameter`, which moves over `span`, is at its baseline."""
        check_steady(model, parameter)
        self.model, self.parameter = model, parameter
        self.p = input_symbol(parameter) if parameter else make("no_parameter")
        self.curves = solved_curves(model, parameter, span) if parameter else {}
        rates = dict(zip(model.rates, self._at_baseline(model.rates.values()), strict=True))
        self.names = _without_counters(rates)
        self.states = list(map(state_symbol, self.names))
        self.rates = [rates[name] for name in self.names]
        self.all_rates, self.span = rates, span
        self.scale = self._scale(self.names)
        self.weights = self._totals(self.names)
        self.reduction = Reduction(self.weights, self.scale)
        self.groups = least_groups(
            self_sustaining_groups(self.states, keep_small_values(self.rates))
        )

        # A removal such as `r if I > 0 else 0` hides from the form that the infected are a group.
        infected = tuple(i for i, name in enumerate(self.names) if name in model.infected)
        healthy = rewrite(
            (self.rates[i] for i in infected), {self.states[i]: ZERO for i in infected}
        )
        if set(healthy) == {ZERO} and not any(set(group) <= set(infected) for group in self.groups):
            self.groups.append(infected)

        self.equations = [*self.rates, *(self._drift(row, self.names) for row in self.weights)]
        self._rows: dict[bytes, NDArray[np.intp]] = {}
        arguments = [*self.states, self.p]
        self._linear = Function([*self.equations, *jacobian(self.equations, arguments)], arguments)
        self._sizes = Function(term_sizes(self.equations), arguments)
        slopes = jacobian(self.rates, self.states)
        self._slopes = Function([*self.rates, *slopes], arguments)
        self._slope_sizes = Function(term_sizes(slopes), arguments)
        self.drift = DriftTest(self.states, self.rates)
        steep = [labels(_saturating(rate), "state") for rate in self.rates]
        self.saturating = np.array(list(map(bool, steep)))
        """Which rates have an exponential, a high power or tanh of some state."""
        self.switching = [i for i, name in enumerate(self.names) if any(name in s for s in steep)]
        """The states inside those functions."""

    def _at_baseline(self, expressions: Iterable[Expr]) -> list[Expr]:
        return rewrite(self.model.at_baseline(expressions, self.parameter), self.curves)

    def _scale(self, names: Sequence[str]) -> Array:
        """A typical size for each state: its initial or disease-free value, or else the largest."""
        sizes = {s: abs(self.model.baseline[initial_name(s)]) for s in self.model.rates}
        for state, value in self.disease_free.items():
            sizes[state] = max(sizes[state], value)
        return np.array([sizes[name] or max(sizes.values()) or 1 for name in names])

    @cached_property
    def disease_free(self) -> dict[str, float]:
        """The states that R0 needs, without infection, at the baseline. Empty if there are none."""
        try:
            found = next_generation(self.model)(self.model.resolve({}), 1).equilibrium
        except InputError:
            return {}
        return {state: float(x[0]) for state, x in found.items() if np.isfinite(x[0])}

    def _totals(self, names: Sequence[str]) -> Array:
        known = {self.p: np.linspace(*self.span, SAMPLES + 2)[1:-1]}
        states, rates = list(map(state_symbol, names)), [self.all_rates[name] for name in names]
        return conserved_totals(states, rates, known, self._scale(names))

    def _drift(self, weights: Array, names: Sequence[str]) -> Expr:
        """How far a total is from its initial value."""
        starts = (input_symbol(initial_name(name)) for name in names)
        values = self._at_baseline(starts)
        held = total(float(w) * value for w, value in zip(weights, values, strict=True))
        return total(float(w) * state_symbol(s) for w, s in zip(weights, names, strict=True)) - held

    @staticmethod
    def _arguments(x: Array, p: Array | float) -> Array:
        return np.concatenate([x, np.full((1, *x.shape[1:]), p)])

    def linearise(self, x: Array, p: Array | float = 0) -> tuple[Array, Array]:
        """The equations, and their slopes in the states and, as a last column, the parameter."""
        m, rows = len(self.equations), self._linear(self._arguments(x, p))
        return rows[:m], rows[m:].reshape(m, len(x) + 1, *x.shape[1:])

    def rows(self, filled: NDArray[np.bool_]) -> NDArray[np.intp]:
        """An equation for each state. A total makes one rate redundant, and takes its place."""
        if (key := filled.tobytes()) not in self._rows:
            rows = self._rows[key] = np.arange(len(filled))
            if rank := len(self.weights) and int(np.linalg.matrix_rank(self.weights * filled)):
                totals = qr((self.weights * filled).T, pivoting=True)[2][:rank]
                states = qr(self.weights[totals] * filled * self.scale, pivoting=True)[2][:rank]
                rows[states] = len(filled) + totals
        return self._rows[key]

    def sizes(self, x: Array, p: Array | float = 0) -> Array:
        """The size of each equation's terms, against which its rounding is judged."""
        return self._sizes(self._arguments(x, p))

    def jacobian(self, x: Array, p: float = 0) -> Array:
        """Of the rates at one point. NaN if one jumps as an empty state begins to fill."""
        inside = np.where(x == 0, 1e-100 * self.scale, x)
        rates, *slopes = self._slopes(self._arguments(inside, p)).reshape(len(x) + 1, len(x))
        jumps = (np.abs(rates) > 1e-40 * self.scale)[x == 0].any()
        return np.where(jumps, np.nan, slopes)

    def jacobian_sizes(self, x: Array, p: float = 0) -> Array:
        """The size of the terms of each entry of the Jacobian."""
        inside = np.where(x == 0, 1e-100 * self.scale, x)
        return self._slope_sizes(self._arguments(inside, p)).reshape(len(x), len(x))

    def horizon(self, p: Array) -> Array:
        """How long an equilibrium must stay put to be verified, at each value of the parameter."""
        initial = np.array([[self.model.baseline[initial_name(name)]] for name in self.names])
        slopes = self.linearise(np.repeat(initial, len(p), axis=1), p)[1]
        return horizon(slopes[np.diag_indices(len(initial))])

    def stability(self, x: Array, p: float = 0) -> Stability:
        return judge(self.reduced_jacobian(x, p), self.reduction.sizes(self.jacobian_sizes(x, p)))

    def reduced_jacobian(self, x: Array, p: float = 0) -> Array:
        """In the directions that keep the conserved totals, so that these add no zero root."""
        return self.reduction(self.jacobian(x, p))

    @cached_property
    def _counters(self) -> dict[str, Expr]:
        """Each counter that a conserved total decides, as the rest of that total."""
        names = [*self.names, *(name for name in self.all_rates if name not in self.names)]
        weights, n = self._totals(names), len(self.names)
        found = {}
        for row in weights:
            (counters,) = np.nonzero(row[n:])
            if len(counters) == 1:
                k = n + counters[0]
                found[names[k]] = -self._drift(row * (np.arange(len(row)) != k) / row[k], names)
                found[names[k]] += self.model.baseline[initial_name(names[k])]
        return found

    def all_states(self, x: Array, p: Array | float = 0) -> dict[str, Array]:
        """Every state at the points x. A counter has no one value, and is NaN."""
        values = dict(zip(self.names, x, strict=True))
        known = dict(zip(self.states, x, strict=True)) | {self.p: np.asarray(p, dtype=float)}
        rows = compute_rows(self._counters.values(), known, x.shape[1])
        values |= dict(zip(self._counters, rows + 0.0, strict=True))  # The sum turns -0 into 0.
        return {name: values.get(name, np.full(x.shape[1], np.nan)) for name in self.model.rates}


def check_steady(model: Model, parameter: str | None) -> None:
    """Refuse a model whose equilibria cannot be studied."""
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
    """The remedy. Of the parameters whose zero takes t out, it names the one that takes least."""
    timed = labels((rate for rate in model.rates.values() if rate.has_time), "input")
    left = {}
    for name in (name for name in timed[:_MOST_TRIED] if name != parameter):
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


def _saturating(rate: Expr) -> list[Expr]:
    """The functions in a rate that can be very steep, and whose tails floats round to a limit."""
    return [node for node in ordered([rate]) if is_exponential(node) or node.op == "tanh"]


def _without_counters(rates: dict[str, Expr]) -> list[str]:
    names = list(rates)
    while True:
        used = labels((rates[name] for name in names), "state")
        kept = [name for name in names if name in used]
        if kept == names or not kept:
            return names
        names = kept
