"""A system made ready for the kernel: its constants and switches in rows of the work array."""

import itertools
from collections.abc import Iterable

from uq.expr.graph import ONE, TIME, ZERO, Expr, apply, ordered, rewrite
from uq.expr.operations import KINKS
from uq.expr.overflow import without_overflow
from uq.kernel.methods.step import Point
from uq.kernel.passes.cancellation import keep_small_values
from uq.kernel.passes.control import common, row, summed
from uq.kernel.passes.features import Feature, find_features
from uq.kernel.passes.filippov import mean_outcome
from uq.kernel.passes.groups import least_groups, self_sustaining_groups, without_imports
from uq.kernel.passes.positivity import forgive_noise
from uq.kernel.passes.reassociation import economise
from uq.kernel.passes.surfaces import Surfaces
from uq.kernel.passes.switches import hold_switches, untimed
from uq.kernel.runtime import layout
from uq.kernel.system import System, Window

# With more numbers than this, equations that differ only in them would not share their code.
_MOST_LITERALS = 100


def _within(window: Window) -> Expr:
    return apply("le", window.start, TIME) * apply("lt", TIME, window.end)


def _level_of_kink(kink: Expr) -> Expr:
    return kink.args[0] if kink.op == "abs" else kink.args[0] - kink.args[1]


def _constant_parts(roots: list[Expr]) -> list[Expr]:
    varying = [node for node in ordered(roots) if node.varies]
    parts = dict.fromkeys([*(arg for node in varying for arg in node.args), *roots])
    factors = [arg for node in varying if node.op == "mul" for arg in node.args]
    literals = list(dict.fromkeys(arg for arg in factors if arg.op == "number"))
    found = [part for part in parts if not part.varies and part.op not in ("number", "table")]
    return found + literals * (len(literals) > _MOST_LITERALS)


class Equations:
    """Only time and the states that have a rate are left as symbols. All else is a row."""

    def __init__(self, system: System, drawn: frozenset[Expr] | None = None) -> None:
        """If the inputs that differ by draw are given, the other constants take no whole row."""
        self.system, self.drawn = system, drawn
        self.used = layout.PEAKS
        # Rows are handed out in the order that `layout` describes.
        self.peaks = [self.new_rows(layout.PEAK_ROWS) for _ in system.peaks]
        self.integrals = self.new_rows(len(system.integrals))
        self.first_times = self.new_rows(len(system.crossings))
        first_tally = self.used
        self.tallies = [self.new_rows(layout.TALLY_ROWS)[layout.SUM] for _ in system.tallies]
        first_event = self.used
        self.events = [self.new_rows(layout.EVENT_ROWS) for _ in system.jumps]
        first_sample = self.used
        self.samples = self.new_rows(len(system.sampled))
        first_state = self.used
        self.places = {state: self.new_row() for state in system.states}
        # These follow the states, and are recorded with them.
        self.outcome_rows = self.new_rows(len(system.switches))

        rates = zip(system.states, system.rates, strict=True)
        self.y = {state: self.places[state] for state, rate in rates if rate is not ZERO}
        self.start = self.y | {TIME: row(layout.NOW)}
        self.first_slope = self.used
        slopes = {state: self.new_row() for state in system.states}
        self.slopes = {state: slopes[state] for state in self.y}
        self._prepare()
        self.plan = layout.Plan(
            *(len(system.states), len(system.peaks), len(system.jumps), len(system.tests)),
            len(self.surfaces.all) + len(system.switches),
            *(first_tally, first_event, first_sample, first_state),
        )

    def _prepare(self) -> None:
        system, n = self.system, len(self.system.states)
        features = find_features([*system.stepped, *system.tests])
        of_features = [part for own in features for part in (own.argument, own.exponent)]
        followed = keep_small_values([*system.stepped, *system.switches, *of_features])
        self._find_groups([f for y, f in zip(system.states, followed, strict=False) if y in self.y])
        followed = economise(without_overflow(followed))
        gates = [*map(_within, system.peaks + system.integrals), *[ONE] * len(system.tallies)]
        roots = [*followed, *gates, *without_overflow([*system.tests, *system.pointwise])]
        self.constants = self._place(_constant_parts(roots))
        still = {state: place for state, place in self.places.items() if state not in self.y}
        roots = forgive_noise(rewrite(roots, self.constants | still))
        split = len(roots) - len(system.pointwise)
        held, self.switches = hold_switches(roots[:split], self.new_row)

        rest = iter(held + roots[split:])
        counts = (n, len(gates), len(system.switches), len(of_features), len(gates))
        all_rates, values, switches, of_features, self.gates, self.tests, sampled = (
            list(itertools.islice(rest, count))
            for count in (*counts, len(system.tests), len(system.sampled))
        )
        self.changes = [{state: next(rest) for state, _ in jump.changes} for jump in system.jumps]
        rates = {s: rate for s, rate in zip(system.states, all_rates, strict=True) if s in self.y}

        surfaces = self.surfaces = Surfaces(rates, [*values, *switches], self.new_row)
        held_values = list(map(surfaces.held, values))
        self.rates, self.values = surfaces.rates(), surfaces.in_step(held_values)
        outcomes = list(map(surfaces.mean_outcome, switches))
        self.mean_outcomes = dict(zip(self.outcome_rows, outcomes, strict=True))
        self.sampled = rewrite(sampled, {mean_outcome(i): x for i, x in enumerate(outcomes)})
        self.held_increments = {self.y[state]: rate for state, rate in surfaces.held_rates.items()}
        """The rate of the row of each state and integral, in terms of the surfaces' sides."""
        integrands = list(zip(held_values, self.gates, strict=True))[len(self.peaks) :]
        for place, (value, gate) in zip(self.integrals + self.tallies, integrands, strict=True):
            self.held_increments[place] = gate * value

        of_features = surfaces.unmixed(list(map(surfaces.held, of_features)))
        parts = zip(features, of_features[::2], of_features[1::2], strict=True)
        self.features = [Feature(own.shape, u, exponent) for own, u, exponent in parts if u.varies]
        stepped = surfaces.unmixed([*surfaces.held_rates.values(), *held_values])
        kinks = untimed([*stepped, *surfaces.unmixed([s.level for s in surfaces.all])], KINKS)
        self.kinks = list(dict.fromkeys(_level_of_kink(kink) for kink in kinks))
        """For each abs, min or max whose times are unknown, what changes sign there."""

    def _place(self, constants: list[Expr]) -> Point:
        differing = set(constants if self.drawn is None else self.drawn)
        for node in ordered(constants):
            if any(arg in differing for arg in node.args):
                differing.add(node)
        counter = itertools.count()
        return {c: self.new_row() if c in differing else common(next(counter)) for c in constants}

    def _find_groups(self, rates: list[Expr]) -> None:
        states = list(self.y)
        closed = self_sustaining_groups(states, rates)
        fed = self_sustaining_groups(states, without_imports(rates))
        infected = tuple(states.index(state) for state in self.system.infected if state in self.y)
        groups = [a or b for a, b in zip(closed, fed, strict=True)]
        for i in infected:
            if not groups[i] or not set(groups[i]) <= set(infected):
                groups[i] = infected
        self.groups = {s: tuple(states[i] for i in g) for s, g in zip(states, groups, strict=True)}
        self.depths = {tuple(states[i] for i in g): self.new_row() for g in least_groups(closed)}
        """The least size that each group has had."""

    def new_row(self) -> Expr:
        self.used += 1
        return row(self.used - 1)

    def new_rows(self, count: int) -> list[Expr]:
        return [self.new_row() for _ in range(count)]

    def set_switches(self) -> tuple[Point, list[Expr]]:
        """The new value of each switch's row, and the times at which they next change."""
        known, times = dict(self.start), []
        for switch in self.switches:
            known[switch.held], time = rewrite([switch.outcome, switch.next_time], known)
            times.append(time)
        return {switch.held: known[switch.held] for switch in self.switches}, times


def size_of(group: Iterable[Expr], point: Point) -> Expr:
    return summed(abs(point[state]) for state in group)
