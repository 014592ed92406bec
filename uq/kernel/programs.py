"""Turn a system into the programs that the driver runs on the work array."""

import itertools
import math
import sys
from dataclasses import dataclass

from uq.algebra.graph import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    labels,
    ordered,
    rewrite,
    substitute,
    total,
)
from uq.algebra.operations import JUMPS
from uq.kernel import layout
from uq.kernel.control import (
    Program,
    at_most,
    both,
    either,
    flag,
    greater,
    greatest,
    is_nan,
    less,
    lesser,
    pick,
    rough_inverse_root,
    row,
)
from uq.kernel.groups import least_groups, self_sustaining_groups, without_imports
from uq.kernel.precision import keep_small_values
from uq.kernel.reductions import TIME_RESOLUTION, TINY, follow_peak, integrate
from uq.kernel.step import Step, dense_point
from uq.kernel.switches import hold_switches, longest_step, untimed
from uq.kernel.system import System, Window
from uq.kernel.tableau import DORMAND_PRINCE

_NOW, _STEP, _STOP, _SPAN = map(row, (layout.NOW, layout.STEP, layout.STOP, layout.SPAN))
_RTOL, _ATOL = row(layout.RTOL), row(layout.ATOL)
_BEFORE, _TAKEN = row(layout.BEFORE), row(layout.TAKEN)

_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.9, 0.2, 10.0


@dataclass(frozen=True)
class Blueprint:
    """A kernel before it is compiled."""

    programs: tuple[Program, ...]
    constants: tuple[Expr, ...]
    """The parts of the system that depend on inputs alone, worked out once for each draw."""
    rows: int
    first_result: int
    first_sample: int
    untimed_switches: bool
    """Whether a condition on t alone is no straight line, so that its times are unknown."""


def draw_up(system: System) -> Blueprint:
    return _Builder(system).blueprint()


def _within(window: Window) -> Expr:
    return apply("le", window.start, TIME) * apply("lt", TIME, window.end)


def _constant_parts(roots: list[Expr]) -> list[Expr]:
    parts = [arg for node in ordered(roots) if node.varies for arg in node.args] + roots
    return [part for part in dict.fromkeys(parts) if not part.varies and part.op != "number"]


class _Builder:
    def __init__(self, system: System) -> None:
        self.system = system
        self.counter = itertools.count(layout.STATES)
        windows = system.peaks + system.integrals
        roots = [
            *keep_small_values(system.rates),
            *(w.value for w in windows),
            *map(_within, windows),
        ]

        # Rows are handed out in the order that `layout` describes.
        self.y = {state: self.new_row() for state in system.states}
        self.constants = {part: self.new_row() for part in _constant_parts(roots)}
        self.status, self.regrown, self.attempts = self.new_rows(layout.PEAKS)
        self.peaks = [self.new_rows(3) for _ in system.peaks]
        self.integrals = self.new_rows(len(system.integrals))
        self.samples = self.new_rows(len(system.states) * system.sampled)
        self.slopes = {state: self.new_row() for state in system.states}

        roots, self.switches = hold_switches(rewrite(roots, self.constants), self.new_row)
        n, m = len(system.states), len(windows)
        self.rates = dict(zip(system.states, roots[:n], strict=True))
        self.values, self.gates = roots[n : n + m], roots[n + m :]
        self.roots = roots
        self.start = self.y | {TIME: _NOW}

        searched = labels(self.values[: len(system.peaks)], "state")
        kept = [state for state in system.states if system.sampled or state.label in searched]
        self.dense = {state: self.new_rows(5) for state in kept}
        closed = self_sustaining_groups(system.states, roots[:n])
        fed = self_sustaining_groups(system.states, list(map(without_imports, roots[:n])))
        infected = tuple(map(system.states.index, system.infected))
        self.groups = [closed[i] or fed[i] for i in range(n)]
        for i in infected:
            if not self.groups[i] or not set(self.groups[i]) <= set(infected):
                self.groups[i] = infected
        self.depths = {group: self.new_row() for group in least_groups(closed)}

    def new_row(self) -> Expr:
        return row(next(self.counter))

    def new_rows(self, count: int) -> list[Expr]:
        return [self.new_row() for _ in range(count)]

    def blueprint(self) -> Blueprint:
        point = dense_point(dict(self.dense), _BEFORE, _TAKEN, row(layout.POINTS))
        sample = dict(zip(self.samples, point.values(), strict=False))
        searches = [
            Program({row(layout.VALUES): substitute(value, point)}, one_lane=True)
            for value in self.values[: len(self.peaks)]
        ]
        return Blueprint(
            programs=(self.begin(), self.advance(), Program(sample, one_lane=True), *searches),
            constants=tuple(self.constants),
            rows=next(self.counter),
            first_result=int(self.status.label),
            first_sample=int(self.samples[0].label) if self.samples else 0,
            untimed_switches=any(not node.has_state for node in untimed(self.roots, JUMPS)),
        )

    def size_of(self, group: tuple[int, ...], point: dict[Expr, Expr]) -> Expr:
        return total(abs(point[self.system.states[i]]) for i in group)

    def begin(self) -> Program:
        """At the start and at each stop: set the switches, the next stop and the slopes."""
        stores: dict[Expr, Expr] = {}
        stop = row(layout.MARK)
        for switch in self.switches:
            known = self.start | stores
            stores[switch.held], next_time = rewrite([switch.outcome, switch.next_time], known)
            stop = lesser(next_time, stop)
        slopes = rewrite(self.rates.values(), self.start | stores)
        stores |= dict(zip(self.slopes.values(), slopes, strict=True)) | {_STOP: stop}

        time_scale = total(map(abs, self.y.values())) / total(map(abs, slopes))
        guess = 0.5 * time_scale / rough_inverse_root(_RTOL, DORMAND_PRINCE.order)
        fresh = {_STEP: greater(lesser(guess, 1e-2 * _SPAN), 1e-6 * _SPAN)}
        fresh |= dict.fromkeys([self.attempts, self.regrown, *self.integrals], ZERO)
        fresh |= {depth: self.size_of(group, self.y) for group, depth in self.depths.items()}
        first = at_most(_NOW, 0)
        stores |= {place: pick(first, value, place) for place, value in fresh.items()}
        stores |= {best: pick(first, -math.inf, best) for best, _, _ in self.peaks}
        return Program(stores, masked=True)

    def advance(self) -> Program:
        """Try one step in every lane. Each lane keeps or drops its own by a select."""
        share = longest_step(self.roots)
        wanted = lesser(_STEP, share * _SPAN) if share < math.inf else _STEP
        arrives = at_most(_STOP - _NOW, wanted)
        size = pick(arrives, _STOP - _NOW, wanted)
        step = Step(DORMAND_PRINCE, self.rates, self.start, self.slopes, size)
        now = pick(arrives, _STOP, lesser(_NOW + size, _STOP))

        kept = {self.y[state]: step.end[state] for state in self.y}
        kept |= {self.slopes[state]: k[-1] for state, k in step.slopes.items()}
        kept |= {_NOW: now} | self.watch_groups(step)
        errors = self.state_errors(step)
        # A NaN would be lost in the comparisons that find the largest error, but not in a sum.
        undefined = is_nan(total(errors))
        dues = self.reduce(step, kept, errors)
        error = pick(undefined, math.inf, greatest(errors))
        accepted = at_most(error, 1)

        factor = _SAFETY * rough_inverse_root(error, DORMAND_PRINCE.order)
        next_size = size * lesser(greater(factor, _MOST_SHRINK), _MOST_GROWTH)
        # A step that was cut short at a stop says nothing against the one that was wanted.
        next_size = pick(both(accepted, arrives), greater(next_size, _STEP), next_size)
        stalled = less(next_size, 4 * sys.float_info.epsilon * _NOW + 1e-30 * _SPAN)
        worn_out = at_most(layout.MAX_ATTEMPTS, self.attempts)
        status = pick(
            stalled,
            pick(less(error, math.inf), layout.STEP_TOO_SMALL, layout.NOT_FINITE),
            pick(worn_out, layout.TOO_MANY_STEPS, layout.OK),
        )

        stores = {place: pick(accepted, value, place) for place, value in kept.items()}
        stores |= {_STEP: next_size, self.attempts: self.attempts + 1, self.status: status}
        stores |= {place: flag(due) for place, due in dues.items()}
        if self.dense or self.peaks:
            stores |= {_BEFORE: _NOW, _TAKEN: size}
        for state, places in self.dense.items():
            stores |= dict(zip(places, step.dense[state], strict=True))
        wakes = [at_most(row(layout.WAKE), now)] * self.system.sampled
        calls = both(accepted, either(at_most(_STOP, now), *wakes, *dues.values()))
        return Program(stores, attention=either(calls, stalled, worn_out))

    def state_errors(self, step: Step) -> list[Expr]:
        """Each state's error as a multiple of what it is allowed."""
        caution = step.caution(self.rates.values())
        errors = []
        for (state, slopes), group in zip(step.slopes.items(), self.groups, strict=True):
            floor = _ATOL
            if group:
                floor = lesser(row(layout.FOLLOW) * self.size_of(group, step.end) + TINY, _ATOL)
            if caution is not ONE:
                floor += TIME_RESOLUTION * _NOW * (abs(slopes[0]) + abs(slopes[-1]))
            size = greater(abs(step.start[state]), abs(step.end[state]))
            errors.append(caution * step.error(slopes) / (floor + _RTOL * size))
        return errors

    def watch_groups(self, step: Step) -> dict[Expr, Expr]:
        """Notice a group that grows back from a depth at which its error was not controlled."""
        floor = pick(less(row(layout.FOLLOW), math.inf), TINY, _ATOL)
        kept = {self.regrown: self.regrown}
        for group, depth in self.depths.items():
            size = self.size_of(group, step.end)
            kept[depth] = lesser(size, depth)
            regrown = both(less(depth, 10 * floor), less(1e3 * floor, size))
            kept[self.regrown] = pick(regrown, 1, kept[self.regrown])
        return kept

    def reduce(self, step: Step, kept: dict[Expr, Expr], errors: list[Expr]) -> dict[Expr, Expr]:
        """Add the peaks and integrals to `kept` and `errors`. Gives the peaks' DUE tests."""
        windows = zip(self.values, self.gates, strict=True)
        dues = {}
        for (best, when, due), (value, within) in zip(self.peaks, windows, strict=False):
            peak = follow_peak(step, value, within, best, when, _RTOL, _SPAN)
            kept |= {best: peak.best, when: peak.when}
            dues[due] = peak.due
            errors.append(peak.error)
        for so_far, (value, within) in zip(self.integrals, windows, strict=True):
            kept[so_far], error = integrate(step, value, within, so_far, _RTOL, _SPAN)
            errors.append(error)
        return dues
