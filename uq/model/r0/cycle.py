"""The equations of the periodic R0: one period of a model, linearised in its infected states.

Time is rescaled so that the period runs from 0 to 1, which lets each draw have its own period.
`uq.simulation.periodic` solves these equations.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from uq.errors import InputError, Place, refuse
from uq.expr.calculus import is_linear_in_states
from uq.expr.evaluator import Function, Values, cached_function
from uq.expr.graph import (
    TIME,
    ZERO,
    Expr,
    apply,
    input_symbol,
    labels,
    make,
    ordered,
    rewrite,
    state_symbol,
    total,
)
from uq.expr.matrices import Entries
from uq.expr.operations import JUMPS
from uq.model.model import Event, Model
from uq.model.r0.next_generation import next_generation
from uq.numerics.linalg import Mask

PERIOD, FACTOR = make("period"), make("factor_on_F")
"""The leaves for the length of the period, and for the number by which F is multiplied."""
NOT_PERIODIC = (
    "the equations or events do not repeat with this period",
    'Give their exact period, or a multiple of it. A series needs outside = "repeat", and a '
    "switch must come round again, as mod(t, 365) < 90 does.",
)
# The clock starts just before t = 0, so that a pulse at 0 falls in each period once.
_EARLY = 1e-9
# Periodicity is tested at multiples of the golden ratio, which fall on no round time.
_PHASES = (np.arange(1, 13) * 0.6180339887498949) % 1


class Cycle:
    """Events that repeat are taken to have always done so. Other events are left out.

    Attributes:
        followed: The uninfected states that matter, and the parameters that events set.
        start: Their values at t = 0, before they have settled.
        states, rates: The `followed` states and their rates, if they change within a period.
            Otherwise both are empty.
        constants: If they do not change, the leaf that stands for each `followed` state.
        is_affine: Whether the map from one period to the next is affine in the `states`.
        infected_rates: (FACTOR*F - V) times the infected states.
        inputs: The inputs that all these depend on.
    """

    def __init__(self, model: Model) -> None:
        self.method = method = next_generation(model)
        self.model = model = replace(model, events=tuple(e for e in model.events if e.every))
        self.infected = list(map(state_symbol, model.infected))
        self._given = {state_symbol(state): value for state, value in model.disease_free.items()}
        events = list(map(self._linearised, model.events))

        f, v = self._times_infected(method.f_entries), self._times_infected(method.transitions())
        infected_rates = model.in_run(FACTOR * new - out for new, out in zip(f, v, strict=True))
        healthy = model.in_run(rewrite(method.disease_free_rates.values(), self._given))
        all_rates = dict(zip(method.uninfected, healthy, strict=True))
        all_rates |= {state_symbol(name): ZERO for name in model.event_parameters}
        needed = _dependencies([*infected_rates, *self.infected, *method.free], all_rates, events)
        self.followed = [state for state in all_rates if state in needed]
        self.start = rewrite(map(self._start, self.followed), {TIME: ZERO})
        self._events = _restricted(events, needed)
        rates = [all_rates[state] for state in self.followed]
        jumps = [value for event in self._events for _, value in event.changes]
        self.is_affine = is_linear_in_states(rewrite([*rates, *jumps], {TIME: PERIOD}))

        if self._events or any(rate.has_time for rate in rates):
            self.states, self.constants = tuple(self.followed), {}
        else:
            self.states = ()
            self.constants = {state: make("resting", label=state.label) for state in self.followed}
        self._rescaled = self.constants | {TIME: PERIOD * (TIME - _EARLY)}
        self.rates = tuple(self._per_period(all_rates[state] for state in self.states))
        self.infected_rates = self._per_period(infected_rates)

        expressions = [*infected_rates, *rates, *jumps]
        self._forcing = Function(_forcing(expressions))
        times = [t for event in self._events for t in (*event.at, event.every or ZERO)]
        used = labels([*expressions, *times, *self.start, *self._given.values()], "input")
        self.inputs = list({*map(input_symbol, used), *method.needs})

    def _per_period(self, rates: Iterable[Expr]) -> list[Expr]:
        return [PERIOD * rate for rate in rewrite(rates, self._rescaled)]

    def _times_infected(self, matrix: Entries) -> list[Expr]:
        """The product of a matrix with the vector of infected states."""
        rows: list[list[Expr]] = [[] for _ in self.infected]
        for (i, j), entry in matrix.items():
            rows[i].append(entry * self.infected[j])
        return list(map(total, rows))

    def _start(self, state: Expr) -> Expr:
        is_parameter = state.label in self.model.event_parameters
        return input_symbol(state.label) if is_parameter else self.method.start_of(state)

    def _linearised(self, event: Event) -> Event:
        """The event to first order in the infected states."""

        def refusal(cause: str, remedy: str) -> InputError:
            return refuse(
                event.place, f"there is no periodic R0: a repeating event {cause}", remedy
            )

        changes = []
        for target, value in event.changes:
            if target in self._given:
                cause = f"changes '{target.label}', which [disease_free] holds still"
                raise refusal(cause, "Remove it from there.")
            (new,) = rewrite([value], dict.fromkeys(self.infected, ZERO) | self._given)
            if target in self.infected:
                if new is not ZERO:
                    cause = f"fills '{target.label}' even where there is no infection"
                    raise refusal(cause, "Leave out imported cases.")
                new = self._times_infected(self.method.linearised([value]))[0]
            changes.append((state_symbol(target.label), self.model.in_run([new])[0]))
        return replace(event, changes=tuple(changes))

    def pulses(self, with_infected: bool) -> Iterator[Event]:
        """The events in rescaled time, with or without their changes to the infected states."""
        for event in self._events if with_infected else _restricted(self._events, {*self.followed}):
            assert event.every is not None
            targets, values = zip(*event.changes, strict=True)
            changes = tuple(zip(targets, rewrite(values, self._rescaled), strict=True))
            every = event.every / PERIOD
            times = (time / PERIOD + _EARLY for time in event.at)
            at = tuple(time - every * apply("floor", time / every) for time in times)
            yield replace(event, changes=changes, at=at, every=every)

    def is_periodic(self, known: Values, count: int) -> Mask:
        """Whether each draw's forcing and events have the period that `known` gives."""
        period = np.broadcast_to(known[PERIOD], count)
        gap = size = np.zeros((len(self._forcing), count))
        with np.errstate(all="ignore"):
            for phase in _PHASES:
                first = self._forcing.rows({**known, TIME: phase * period}, count)
                second = self._forcing.rows({**known, TIME: (phase + 1) * period}, count)
                gap, size = np.fmax(gap, np.abs(second - first)), np.fmax(size, np.abs(first))
            intervals = cached_function(*(event.every or ZERO for event in self._events))
            repeats = period / intervals.rows(known, count)
            whole = (np.abs(repeats - repeats.round()) < 1e-10 * repeats).all(axis=0)
        return np.asarray(
            (gap <= 1e-6 * size).all(axis=0) & whole & (period > 0) & np.isfinite(period)
        )


def _dependencies(roots: list[Expr], rates: dict[Expr, Expr], events: list[Event]) -> set[Expr]:
    """The nodes that the roots depend on, directly or through the rates and events of states."""
    causes = {state: [rate] for state, rate in rates.items()}
    for target, value in (change for event in events for change in event.changes):
        causes.setdefault(target, []).append(value)
    reached: set[Expr] = set()
    while roots:
        nodes = [node for node in ordered(roots, reached) if node not in reached]
        reached.update(nodes)
        roots = [cause for node in nodes for cause in causes.get(node, ())]
    return reached


def _restricted(events: list[Event], targets: set[Expr]) -> list[Event]:
    """The events that change some of these targets, without their other changes."""
    kept = (replace(e, changes=tuple(c for c in e.changes if c[0] in targets)) for e in events)
    return [event for event in kept if event.changes]


def _forcing(roots: Iterable[Expr]) -> set[Expr]:
    """The largest parts that depend on time but on no state, and the arguments of their switches.

    A switch may be on too briefly to show at the sampled times, but its argument shows its period.
    """
    roots = list(roots)
    found = {root for root in roots if not root.has_state}
    for node in ordered(roots):
        if node.has_state:
            found.update(arg for arg in node.args if not arg.has_state)
        elif node.op in JUMPS - {"floor"}:
            found.update(node.args)
    return {node for node in found if node.has_time}


def check_period(model: Model, period: float, place: Place) -> None:
    """Refuse a period that the model does not have at its baseline."""
    known = model.resolve({}) | {PERIOD: np.float64(period)}
    if not Cycle(model).is_periodic(known, 1)[0]:
        raise refuse(place, f"there is no periodic R0: {NOT_PERIODIC[0]}", NOT_PERIODIC[1])
