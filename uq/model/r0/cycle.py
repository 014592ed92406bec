"""One period of a model close to its disease-free state, on a clock that runs from 0 to 1."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from uq.errors import Place, refuse
from uq.expr.calculus import is_linear_in_states
from uq.expr.evaluator import Function, Values, compute_rows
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
NOT_PERIODIC = (
    "the equations or events do not repeat with this period",
    'Give their exact period, or a multiple of it. A series needs outside = "repeat", and a '
    "switch must come round again, as mod(t, 365) < 90 does.",
)
# The clock starts just before t = 0, so that a pulse at 0 falls in each period once.
_EARLY = 1e-9
_PHASES = (np.arange(1, 13) * 0.6180339887498949) % 1


class Cycle:
    """Events that repeat are taken to have always done so. Other events are left out.

    `followed` are the uninfected states that matter, and the parameters that events set. If they
    move in the course of a period they are the `states`, with `rates`, and else `states` is empty.
    `spread` holds the rates of the infected to first order, with F multiplied by FACTOR.
    """

    def __init__(self, model: Model) -> None:
        self.method = method = next_generation(model)
        self.model = model = replace(model, events=tuple(e for e in model.events if e.every))
        self.infected = list(map(state_symbol, model.infected))
        self.given = {state_symbol(state): value for state, value in model.disease_free.items()}
        self.empty = dict.fromkeys(self.infected, ZERO) | self.given
        self.events = list(map(self._linearised, model.events))

        gains, moves = (self._product(entries) for entries in (method.gains, method.transitions()))
        spread = model.in_run(FACTOR * f - v for f, v in zip(gains, moves, strict=True))
        healthy = model.in_run(rewrite(method.healthy_rates.values(), self.given))
        rates = dict(zip(method.others, healthy, strict=True))
        rates |= {state_symbol(name): ZERO for name in model.held}
        behind = self._behind([*spread, *self.infected, *method.free], rates)
        self.followed = [state for state in rates if state in behind]
        self.events = [e for e in self.events if any(target in behind for target, _ in e.changes)]
        self.events = [
            replace(e, changes=tuple(c for c in e.changes if c[0] in behind)) for e in self.events
        ]
        flows = [rates[state] for state in self.followed]
        jumps = [value for event in self.events for _, value in event.changes]
        moving = self.events or any(flow.has_time for flow in flows)

        self.states = tuple(self.followed if moving else ())
        self.linear = is_linear_in_states(rewrite([*flows, *jumps], {TIME: PERIOD}))
        self.start = rewrite(map(self._start, self.followed), {TIME: ZERO})
        # States that stay where they are come to the kernel as constants.
        self.clock = {
            state: make("resting", label=state.label) for state in self.followed if not moving
        }
        self.resting = dict(self.clock)
        self.clock[TIME] = PERIOD * (TIME - _EARLY)
        self.rates = tuple(PERIOD * flow for flow in rewrite(flows if moving else [], self.clock))
        self.spread = [PERIOD * rate for rate in rewrite(spread, self.clock)]

        self._forcing = Function(_forcing([*spread, *flows, *jumps]))
        times = [t for event in self.events for t in (*event.at, event.every or ZERO)]
        used = labels([*spread, *flows, *jumps, *times, *self.start, *self.given.values()], "input")
        self.inputs = list({*map(input_symbol, used), *method.needs})

    def _product(self, entries: Entries) -> list[Expr]:
        rows: list[list[Expr]] = [[] for _ in self.infected]
        for (i, j), entry in entries.items():
            rows[i].append(entry * self.infected[j])
        return list(map(total, rows))

    def _start(self, state: Expr) -> Expr:
        held = state.label in self.model.held
        return input_symbol(state.label) if held else self.method.start_of(state)

    def _linearised(self, event: Event) -> Event:
        changes = []
        for target, value in event.changes:
            (level,) = rewrite([value], self.empty)
            if target in self.given:
                cause = (
                    f"a repeating event changes '{target.label}', which [disease_free] holds still"
                )
                raise refuse(
                    event.place, f"there is no periodic R0: {cause}", "Remove it from there."
                )
            if target in self.infected and level is not ZERO:
                cause = f"a repeating event fills '{target.label}' even where there is no infection"
                raise refuse(
                    event.place, f"there is no periodic R0: {cause}", "Leave out imported cases."
                )
            if target in self.infected:
                level = self._product(self.method.slopes_of([value]))[0]
            changes.append((state_symbol(target.label), self.model.in_run([level])[0]))
        return replace(event, changes=tuple(changes))

    def _behind(self, roots: list[Expr], rates: dict[Expr, Expr]) -> set[Expr]:
        causes = {state: [rate] for state, rate in rates.items()}
        for target, value in (change for event in self.events for change in event.changes):
            causes.setdefault(target, []).append(value)
        reached: set[Expr] = set()
        while roots:
            nodes = [node for node in ordered(roots, reached) if node not in reached]
            reached.update(nodes)
            roots = [cause for node in nodes for cause in causes.get(node, ())]
        return reached

    def pulses(self, with_infected: bool) -> Iterator[Event]:
        for event in self.events:
            assert event.every is not None
            kept = [c for c in event.changes if with_infected or c[0] not in self.infected]
            values = rewrite((value for _, value in kept), self.clock)
            every = event.every / PERIOD
            times = (time / PERIOD + _EARLY for time in event.at)
            at = tuple(time - every * apply("floor", time / every) for time in times)
            if kept:
                changes = tuple(zip((target for target, _ in kept), values, strict=True))
                yield replace(event, changes=changes, at=at, every=every)

    def repeats(self, known: Values, count: int) -> Mask:
        """Whether each draw's forcing and events have the period that `known` gives."""
        period = np.broadcast_to(known[PERIOD], count)
        gap = size = np.zeros((len(self._forcing), count))
        with np.errstate(all="ignore"):
            for phase in _PHASES if len(gap) else ():
                now, later = (
                    self._forcing.rows({**known, TIME: (phase + k) * period}, count) for k in (0, 1)
                )
                gap, size = np.fmax(gap, np.abs(later - now)), np.fmax(size, np.abs(now))
            turns = period / compute_rows((e.every or ZERO for e in self.events), known, count)
            whole = (np.abs(turns - turns.round()) < 1e-10 * turns).all(axis=0)
        return np.asarray(
            (gap <= 1e-6 * size).all(axis=0) & whole & (period > 0) & np.isfinite(period)
        )


def _forcing(roots: Iterable[Expr]) -> set[Expr]:
    """The parts that depend on time alone, and the clocks of switches, however brief these are."""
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
    if not Cycle(model).repeats(known, 1)[0]:
        raise refuse(place, f"there is no periodic R0: {NOT_PERIODIC[0]}", NOT_PERIODIC[1])
