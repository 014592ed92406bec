"""Turn a system into the programs that the driver runs on the work array."""

import math
import sys
from dataclasses import dataclass

from uq.expr.calculus import is_linear_in_states, magnitude
from uq.expr.graph import ONE, TIME, ZERO, Expr, ordered, rewrite, substitute
from uq.kernel.methods.explicit import ExplicitStep
from uq.kernel.methods.reductions import ROUNDING, TIME_RESOLUTION, TINY, follow_peak, integrate
from uq.kernel.methods.resolution import limits_of_step
from uq.kernel.methods.rosenbrock import RosenbrockStep
from uq.kernel.methods.sides import choose_sides
from uq.kernel.methods.staged import StagedStep
from uq.kernel.methods.step import Estimates, Point, Step, dense_point, states_in
from uq.kernel.methods.stiffness import Watch
from uq.kernel.methods.tableau import Method, Tableau
from uq.kernel.methods.triggers import Triggers
from uq.kernel.passes.control import (
    Program,
    at_most,
    both,
    either,
    flag,
    greater,
    greatest,
    least,
    less,
    lesser,
    masked,
    pick,
    rough_power,
    rough_ratio,
    row,
    summed,
    unless,
)
from uq.kernel.passes.equations import Equations, size_of
from uq.kernel.passes.positivity import under_roots
from uq.kernel.runtime import layout
from uq.kernel.system import System

_NOW, _STEP, _STOP, _SPAN = map(row, (layout.NOW, layout.STEP, layout.STOP, layout.SPAN))
_RTOL, _ATOL, _WAKE, _CLEAR = map(row, (layout.RTOL, layout.ATOL, layout.WAKE, layout.CLEAR))
_BEFORE, _TAKEN, _LONGEST = map(row, (layout.BEFORE, layout.TAKEN, layout.LONGEST))
_STATUS, _REGROWN, _ATTEMPTS = map(row, (layout.STATUS, layout.REGROWN, layout.ATTEMPTS))

_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.87, 0.2, 10.0
# The last step's error has a say too, which keeps steps from swinging (Gustafsson 1991).
_DAMPING = 0.35
# A step may be this much longer than was asked for, rather than leave a sliver before a stop.
_STRETCH = 1.05
# The next step is this share of the longest that the seasons, pulses and steep terms allow.
_LENGTH_SAFETY = 0.8
_MOST_WRITTEN_OUT = 150


@dataclass(frozen=True)
class Blueprint:
    """A kernel before it is compiled."""

    programs: tuple[Program, ...]
    constants: dict[Expr, Expr]
    """The parts of the system that depend on inputs alone, and the row of each."""
    plan: layout.Plan
    rows: int


def is_large(system: System) -> bool:
    """Whether an explicit step is better run in stages than written out in full."""
    operations = sum(node.varies for node in ordered(system.stepped))
    return operations + 5 * len(system.states) > _MOST_WRITTEN_OUT


def draw_up(system: System, method: Method, drawn: frozenset[Expr] | None = None) -> Blueprint:
    """`drawn` are the only inputs that may differ by draw; by default all may."""
    return _Builder(system, method, drawn).blueprint()


class _Builder:
    def __init__(self, system: System, method: Method, drawn: frozenset[Expr] | None) -> None:
        self.method = method
        self.equations = equations = Equations(system, drawn)
        self.triggers = Triggers(equations)
        self.memory = equations.new_row()
        self.watch = Watch(equations, method) if isinstance(method, Tableau) else None

        self.arrives = at_most(_STOP - _NOW, _STRETCH * _STEP)
        self.step = self._step(pick(self.arrives, _STOP - _NOW, _STEP))
        self.peaked = equations.values[: len(system.peaks)]
        kept = self.triggers.landing or states_in(self.peaked + equations.sampled)
        self.dense = {state: equations.new_rows(self.step.degree + 1) for state in kept}

    def _step(self, size: Expr) -> Step:
        equations = self.equations
        start = (equations.rates, equations.start, equations.slopes, size)
        levels, peaks = self.triggers.levels + equations.kinks, len(equations.peaks)
        if not isinstance(self.method, Tableau):
            interpolated = bool(equations.values or equations.sampled or levels)
            return RosenbrockStep(self.method, *start, equations.new_row, interpolated)
        interpolated = bool(peaks or equations.sampled or levels)
        if not is_large(equations.system):
            return ExplicitStep(self.method, *start, interpolated)
        curved = [x for x in equations.values[:peaks] + levels if not is_linear_in_states([x])]
        integrands = curved + equations.values[peaks:] + [f.argument for f in equations.features]
        return StagedStep(self.method, equations, size, integrands, interpolated)

    def blueprint(self) -> Blueprint:
        equations, triggers = self.equations, self.triggers
        point = dense_point(self.dense, _BEFORE, _TAKEN, row(layout.POINTS))
        searches = [
            Program({row(layout.VALUES): substitute(value, point)}, one_lane=True)
            for value in self.peaked
        ]
        programs = (
            *(self.begin(), self.advance(), self.watch.probe() if self.watch else Program()),
            *(self.sample(), triggers.reset(), triggers.locate(self.dense, self.step.degree)),
            *(triggers.aim(self.dense), triggers.land(), triggers.check(), triggers.note()),
            choose_sides(equations),
            *searches,
            *map(triggers.fire, range(len(equations.events))),
        )
        return Blueprint(programs, equations.constants, equations.plan, equations.used)

    def begin(self) -> Program:
        """At the start and at each stop: set the switches, the next stop and the slopes."""
        equations = self.equations
        stores, times = equations.set_switches()
        slopes = rewrite(equations.rates.values(), equations.start | stores)
        stores |= dict(zip(equations.slopes.values(), slopes, strict=True))
        stores[_STOP] = least([*times, row(layout.MARK), _NOW + _LONGEST])

        time_scale = rough_ratio(size_of(equations.y, equations.y), summed(map(abs, slopes)))
        guess = time_scale * rough_power(_RTOL, 1 / self.method.order)
        fresh = {
            _STEP: greater(lesser(guess, 2e-2 * _SPAN), 1e-6 * _SPAN),
            self.memory: ZERO + _SAFETY,
        }
        fresh |= dict.fromkeys([_ATTEMPTS, _REGROWN, *equations.integrals], ZERO)
        fresh |= {depth: size_of(group, equations.y) for group, depth in equations.depths.items()}
        fresh |= {
            rows[i]: ZERO - math.inf
            for rows in equations.peaks
            for i in (layout.BEST, layout.AT_SURFACE)
        }
        fresh |= self.watch.fresh() if self.watch else {}
        first = at_most(_NOW, 0)
        return masked(stores | {place: pick(first, value, place) for place, value in fresh.items()})

    def advance(self) -> Program:
        """Try one step in every lane. Each lane keeps or drops its own by a select.

        Gives the lanes that need the driver, and those that are to be probed for stiffness.
        """
        equations, step = self.equations, self.step
        now = pick(self.arrives, _STOP, lesser(_NOW + step.size, _STOP))
        kept = {place: step.end[state] for state, place in equations.y.items()}
        kept |= {place: step.end_slopes[state] for state, place in equations.slopes.items()}
        kept |= {_NOW: now} | self.watch_groups() | self.follow_sliders()
        errors = self.state_errors()
        # A NaN would be lost in the comparisons that find the largest error, but not in a sum.
        defined = less(summed(own[0] for own in errors), math.inf)
        dues = self.reduce(kept, errors)
        limits = limits_of_step(equations, step)
        errors += self.triggers.errors(step) + limits.errors
        worst = tuple(map(greatest, zip(*errors, strict=True))) or (ZERO,)
        error = pick(defined, step.norm(worst), math.inf)
        accepted = at_most(error, 1)

        factor = pick(accepted, self.memory, _SAFETY) * rough_power(error, -1 / step.order)
        kept[self.memory] = _SAFETY * rough_power(greater(error, 1e-2), _DAMPING / step.order)
        growth = lesser(greater(factor, _MOST_SHRINK), _MOST_GROWTH)
        if limits.lengths:
            length = greatest(limits.lengths)
            accepted = unless(accepted, less(1, length))
            allowed = greater(_LENGTH_SAFETY * rough_power(length + 1e-3, -1), _MOST_SHRINK)
            growth = lesser(allowed, growth)
        for share in limits.crossings:
            accepted = unless(accepted, less(share, 1))
            growth = pick(less(share, 1), lesser(share, growth), growth)
        next_size = step.size * growth
        # A step that was cut short at a stop says nothing against the one that was wanted.
        next_size = pick(both(accepted, self.arrives), greater(next_size, _STEP), next_size)
        stores: Point = {}
        calls = []
        if self.triggers.levels:
            suspect = both(accepted, less(_CLEAR, now), self.triggers.suspect(step))
            accepted, next_size = unless(accepted, suspect), pick(suspect, _STEP, next_size)
            stores |= {row(layout.SUSPECT): flag(suspect), _CLEAR: pick(suspect, now, _CLEAR)}
            calls.append(suspect)
        # A state may cross a steep term in less time than the clock can show, and lose nothing.
        is_steep = any(feature.argument.has_state for feature in equations.features)
        tick = ZERO if is_steep else 4 * sys.float_info.epsilon * _NOW
        stalled = less(next_size, tick + 1e-30 * _SPAN)
        worn_out = at_most(layout.MAX_ATTEMPTS, _ATTEMPTS)
        status = pick(
            stalled,
            pick(defined, layout.STEP_TOO_SMALL, layout.NOT_FINITE),
            pick(worn_out, layout.TOO_MANY_STEPS, layout.OK),
        )

        stores |= {place: pick(accepted, value, place) for place, value in kept.items()}
        stores |= {_STEP: next_size, _ATTEMPTS: _ATTEMPTS + 1, _STATUS: status}
        stores |= {place: flag(due) for place, due in dues.items()}
        if self.dense or dues or self.triggers.levels:
            stores |= {_BEFORE: _NOW, _TAKEN: step.size}
        for state, places in self.dense.items():
            stores |= dict(zip(places, step.dense(state), strict=True))
        wakes = [less(_WAKE, now)] if equations.sampled else []
        if compartments := [step.end[y] for y in equations.system.compartments if y in equations.y]:
            wakes.append(less(least(compartments), row(layout.NEGATIVE)))
        calls += [both(accepted, either(at_most(_STOP, now), *wakes, *dues.values()))]
        masks = [either(*calls, stalled, worn_out)]
        masks += [both(accepted, self.watch.due())] if self.watch else []
        return Program(stores, tuple(masks), prelude=tuple(step.prelude))

    def sample(self) -> Program:
        """The sampled values at each lane's WAKE, which lies within its last step or is now."""
        equations = self.equations
        terms = {state: self.dense[state] for state in states_in(equations.sampled)}
        inside = dense_point(terms, _BEFORE, _TAKEN, (_WAKE - _BEFORE) / _TAKEN)
        past = less(_WAKE, _NOW * (1 - layout.BLUR))
        point = {state: pick(past, inside[state], equations.y[state]) for state in terms}
        values = rewrite(equations.sampled, point | {TIME: _WAKE})
        return Program(dict(zip(equations.samples, values, strict=True)))

    def state_errors(self) -> list[Estimates]:
        """Each state's error as a multiple of what it is allowed."""
        equations, step = self.equations, self.step
        caution = step.caution(equations.rates.values())
        floors = {
            group: lesser(row(layout.FOLLOW) * size_of(group, step.end) + TINY, _ATOL)
            for group in dict.fromkeys(equations.groups.values())
        }
        # Under a root a state can reach zero in a finite time, which is much like a jump.
        rooted, errors = under_roots(equations.rates.values()), []
        surfaces = equations.surfaces
        on_surfaces = states_in(slider.surface.level for slider in surfaces.sliders)
        for state, group in equations.groups.items():
            floor = floors[group] if group else _ATOL
            if state in on_surfaces:
                # As it leaves a surface, a state's rate is what rounding leaves of large terms.
                (terms,) = surfaces.unmixed([magnitude(surfaces.held_rates[state])])
                floor += ROUNDING * step.size * substitute(terms, equations.start)
            if caution is not ONE or equations.features or state in rooted:
                slopes = abs(equations.slopes[state]) + abs(step.end_slopes[state])
                floor += TIME_RESOLUTION * _NOW * slopes
            allowed = floor + _RTOL * greater(abs(step.start[state]), abs(step.end[state]))
            errors.append(tuple(caution * rough_ratio(e, allowed) for e in step.errors(state)))
        return errors

    def follow_sliders(self) -> Point:
        """Keep the weights of a sliding solution, and how far it has drifted from the surface."""
        surfaces = self.equations.surfaces
        kept: Point = {}
        for slider in surfaces.sliders:
            (level,) = surfaces.unmixed([slider.surface.level])
            level, weight = rewrite([level, surfaces.weights[slider.weight]], self.step.end)
            slides = less(0, slider.surface.slides)
            kept |= {slider.weight: weight, slider.offset: pick(slides, abs(level), slider.offset)}
        return kept

    def watch_groups(self) -> Point:
        """Notice a group that grows back from a depth at which its error was not controlled."""
        floor = pick(less(row(layout.FOLLOW), math.inf), TINY, _ATOL)
        kept, regrown = {}, []
        for group, depth in self.equations.depths.items():
            size = size_of(group, self.step.end)
            kept[depth] = lesser(size, depth)
            regrown.append(both(less(depth, 10 * floor), less(1e3 * floor, size)))
        return kept | {_REGROWN: pick(either(*regrown), 1, _REGROWN)} if kept else {}

    def reduce(self, kept: Point, errors: list[Estimates]) -> Point:
        """Add the peaks and integrals to `kept` and `errors`. Gives the peaks' DUE tests."""
        equations, step = self.equations, self.step
        windows = zip(equations.values, equations.gates, strict=True)
        dues = {}
        for (best, when, due, *_), (value, within) in zip(equations.peaks, windows, strict=False):
            peak = follow_peak(step, value, within, best, when, _RTOL, _SPAN)
            kept |= {best: peak.best, when: peak.when}
            dues[due] = peak.due
            errors += peak.errors
        sums = equations.integrals + equations.tallies
        for so_far, (value, within) in zip(sums, windows, strict=True):
            kept[so_far], error = integrate(step, value, within, so_far, _RTOL, _SPAN)
            errors.append(error)
        return dues
