"""Event location: find the first time within a step at which a test changes its outcome.

The tests are those of `first_time` and of events, and the conditions under which the sides of the
switching surfaces stay valid. As usual, the root is sought on the dense output (Hairer, Nørsett and
Wanner 1993, II.6). But a change of sign between the ends of a step would miss a level that crosses
zero twice, so each level is bounded over the whole step by its Bernstein coefficients.

1. ADVANCE holds back a step within which a test may change (`may_change`).
2. The driver narrows down the first change (`locate`, from `runtime.dense_search`), makes it the
   next stop, and saves the interpolated states there (`save_state`).
3. The step is taken again to end at that stop, so that integrals and peaks end there too.
4. The saved states replace that step's (`restore_state`), so the test has certainly changed.
"""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from uq.expr.calculus import magnitude, moving_nodes, rates_of_change
from uq.expr.graph import NAN, ONE, TIME, ZERO, Expr, apply, number, ordered, rewrite, substitute
from uq.expr.operations import JUMPS
from uq.kernel.ir import work
from uq.kernel.ir.ops import (
    ALWAYS,
    at_most,
    both,
    differ,
    either,
    flag,
    is_nan,
    less,
    max_of,
    maximum,
    min_of,
    minimum,
    pick,
)
from uq.kernel.ir.program import Point, Program, Stores, masked
from uq.kernel.methods.dense_output import Coefficients, bernstein_coefficients, dense_point
from uq.kernel.methods.error_norm import interpolation_errors
from uq.kernel.methods.step import Estimates, Step
from uq.kernel.passes.equations import Equations
from uq.kernel.passes.filippov import STAIRS
from uq.kernel.passes.surfaces import Surfaces
from uq.kernel.runtime import layout
from uq.kernel.system import PLATEAU

FALSE, TRUE, UNDEFINED = range(3)
"""The outcomes of a test."""
# A swing must be this many times the rounding to count, or a test could flicker where it turned.
_ROUNDING_MARGIN = 16
# Two moving values are equal while they differ by this fraction, of their size or of the time.
_EQUALITY_RTOL = 2e-11


def outcome_of(test: Expr, time: Expr) -> Expr:
    """FALSE, TRUE or UNDEFINED. At t = 0 a ratio of two counters is 0/0, which counts as FALSE."""
    return pick(is_nan(test), pick(less(0, time), UNDEFINED, FALSE), flag(differ(0, test)))


@dataclass(frozen=True)
class _WatchedTest:
    test: Expr
    jumps: list[Expr]
    """The comparisons, floors and look-ups in it whose arguments move continuously."""
    last_outcome: Expr
    applies: Expr
    """The lanes in which a change still matters."""


@dataclass(frozen=True)
class _Bound:
    """A value that must stay between two others, or else a surface's side must be chosen again."""

    value: Expr
    lower: Expr
    upper: Expr
    applies: Expr
    side: Expr | None = None
    """For a surface's level, the row that is NaN while that level is undefined."""

    def is_broken(self, low: Expr, high: Expr) -> Expr:
        return both(self.applies, either(less(low, self.lower), less(self.upper, high)))


class EventLocator:
    """Builds the programs that watch the tests, and holds the rows with their history."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        tests = _widen_equalities(equations.surfaces.snapped(equations.tests), equations.rates)
        crossings = len(equations.first_times)
        self.crossing_tests, self.event_tests = tests[:crossings], tests[crossings:]
        self.last_outcomes = equations.new_rows(len(self.event_tests))
        self.last_firings = equations.new_rows(len(self.event_tests))
        """The time at which each event's test last turned true."""
        self.firing_count = equations.new_row()

        # A crossing has been false so far, and matters only until its first time is known.
        history = [(ZERO, is_nan(first)) for first in equations.first_times]
        history += [(outcome, ALWAYS) for outcome in self.last_outcomes]
        moving = moving_nodes(tests)
        self.watched = [
            _WatchedTest(test, _moving_jumps(test, moving), last_outcome, applies)
            for test, (last_outcome, applies) in zip(tests, history, strict=True)
        ]
        self.bounds = list(_bounds(equations.surfaces))
        self.levels = [_level(jump) for watched in self.watched for jump in watched.jumps]
        self.levels += [bound.value for bound in self.bounds]
        self.saved_state = {state: equations.new_row() for state in equations.y if self.levels}

    def _changes(self, along: Callable[[Expr], list[Expr]], end: Point) -> tuple[Expr, Expr]:
        """The lanes in which a test has changed by the end of an interval, and may have within it.

        `along` gives an expression's values at evenly spaced points of the interval.
        """
        changed, possible = [], []
        for watched in self.watched:
            if watched.jumps:
                outcome = outcome_of(substitute(watched.test, end), end[TIME])
                changed.append(both(watched.applies, differ(outcome, watched.last_outcome)))
            for jump in watched.jumps:
                level = _level(jump)
                low, high = _enclosure(along(level), substitute(magnitude(level), end))
                differs = differ(_jump_at(jump, low), _jump_at(jump, high))
                possible.append(both(watched.applies, differs))
        for bound in self.bounds:
            values, size = along(bound.value), substitute(magnitude(bound.value), end)
            noise = _ROUNDING_MARGIN * sys.float_info.epsilon * size
            changed.append(bound.is_broken(values[-1] + noise, values[-1] - noise))
            possible.append(bound.is_broken(*_enclosure(values, size, noise)))
            if bound.side:
                changed.append(differ(flag(is_nan(values[-1])), flag(is_nan(bound.side))))
        return either(*changed), either(*possible)

    def may_change(self, step: Step) -> Expr:
        """The lanes in which a test may change within the step."""
        return either(*self._changes(step.evenly_spaced, step.end))

    def errors(self, step: Step) -> list[Estimates]:
        """The errors that keep a step short enough for each level to be nearly a polynomial."""
        levels = [(_level(jump), each.applies) for each in self.watched for jump in each.jumps]
        levels += [(bound.value, bound.applies) for bound in self.bounds]
        errors = []
        for level, applies in levels:
            size = substitute(magnitude(level), step.end)
            errors += interpolation_errors(step, level, size, applies)
        return errors

    def locate(self, dense: Coefficients, degree: int) -> Program:
        """Say CHANGES, MAY_CHANGE or 0 of the gap that follows each of the SEARCH_POINTS."""
        if not self.levels:
            return Program()
        fractions = [work.SEARCH_POINTS + i / degree * work.FRACTION for i in range(degree + 1)]
        points = [dense_point(dense, work.LAST_START, work.LAST_STEP, s) for s in fractions]
        changed, possible = self._changes(lambda x: [substitute(x, p) for p in points], points[-1])
        verdict = pick(changed, layout.CHANGES, pick(possible, layout.MAY_CHANGE, 0))
        return Program({work.SEARCH_VALUES: verdict}, one_lane=True)

    def save_state(self, dense: Coefficients) -> Program:
        """Save the states at the FRACTION of the last step at which a test was found to change."""
        point = dense_point(dense, work.LAST_START, work.LAST_STEP, work.FRACTION)
        return masked({place: point[state] for state, place in self.saved_state.items()})

    def restore_state(self) -> Program:
        """At EVENT_TIME, take the saved states. The step's own might fall short of the change."""
        arrived, y = at_most(work.EVENT_TIME, work.NOW), self.equations.y
        stores = {y[s]: pick(arrived, saved, y[s]) for s, saved in self.saved_state.items()}
        if self.bounds:
            # Just off a surface, the error of a long step's dense output can look like a crossing.
            is_early = both(arrived, less(work.LAST_STEP, 1e-3 * work.STEP))
            stores[work.STEP] = pick(is_early, 0.1 * work.STEP, work.STEP)
            stores |= self._peaks_at_surface(arrived)
        return masked(stores | {work.EVENT_TIME: pick(arrived, math.inf, work.EVENT_TIME)})

    def _peaks_at_surface(self, arrived: Expr) -> Stores:
        """A switch can hold a value at its peak, whose time is then that of meeting the surface."""
        stores: Stores = {}
        for peak in self.equations.peaks:
            best, time = peak.rows[layout.AT_SURFACE], peak.rows[layout.SURFACE_TIME]
            value = substitute(peak.value, self.saved_state | {TIME: work.NOW})
            margin = PLATEAU * work.RTOL * abs(value)
            is_higher = both(arrived, less(0, peak.in_window), less(best, value - margin))
            stores |= {best: pick(is_higher, value, best), time: pick(is_higher, work.NOW, time)}
        return stores

    def reset(self) -> Program:
        """Clear the history of the tests and surfaces, for a new draw."""
        if not self.watched and not self.bounds:
            return Program()
        equations = self.equations
        stores = dict.fromkeys(equations.first_times + self.last_firings, NAN)
        events = [jump for jump in equations.system.jumps if jump.when]
        for outcome, event in zip(self.last_outcomes, events, strict=True):
            stores[outcome] = number(FALSE if event.at_start else TRUE)
        stores |= dict.fromkeys([self.firing_count, work.CLEAR_UNTIL], ZERO)
        for slider in equations.surfaces.sliders:
            stores |= dict.fromkeys([slider.offset, slider.surface.low, slider.surface.high], ZERO)
        return masked(stores | {work.EVENT_TIME: number(math.inf)})

    def record_first_times(self) -> Program:
        """Note the crossings that hold now. One that is undefined first gets minus infinity."""
        stores = {}
        tests = rewrite(self.crossing_tests, self.equations.start)
        for first, test in zip(self.equations.first_times, tests, strict=True):
            outcome = outcome_of(test, work.NOW)
            time = pick(less(TRUE, outcome), -math.inf, work.NOW)
            stores[first] = pick(both(is_nan(first), less(FALSE, outcome)), time, first)
        return masked(stores)


def _moving_jumps(test: Expr, moving: set[Expr]) -> list[Expr]:
    jumps = (node for node in ordered([test]) if node.op in JUMPS)
    return [jump for jump in jumps if any(arg in moving for arg in jump.args)]


def _level(jump: Expr) -> Expr:
    """The continuous value that decides a comparison, a floor or a look-up."""
    return jump.args[-1] if jump.op in STAIRS else jump.args[0] - jump.args[1]


def _jump_at(jump: Expr, level: Expr) -> Expr:
    """The jump's value when its level has this value."""
    if jump.op in STAIRS:
        return apply(jump.op, *jump.args[:-1], level)
    return apply(jump.op, level, ZERO)


def _enclosure(values: list[Expr], size: Expr, noise: Expr = ZERO) -> tuple[Expr, Expr]:
    """The bounds of a level through evenly spaced values, less what rounding could explain."""
    inner, rounding = bernstein_coefficients(values)
    margin = _ROUNDING_MARGIN * rounding * size
    low = minimum(min_of([*inner, values[-1]]) + margin, values[0] + noise)
    high = maximum(max_of([*inner, values[-1]]) - margin, values[0] - noise)
    return low, high


def _bounds(surfaces: Surfaces) -> Iterator[_Bound]:
    levels = surfaces.on_low_sides([surface.level for surface in surfaces.all])
    for surface, level in zip(surfaces.all, levels, strict=True):
        yield _Bound(level, surface.least, surface.most, ALWAYS, surface.low)
    # Sliding ends when the rates on either side cease to point at the surface.
    for slider in surfaces.sliders:
        for inward in rewrite(slider.pulls, surfaces.weights):
            yield _Bound(inward, ZERO, number(math.inf), less(0, slider.surface.slides))


def _widen_equalities(tests: list[Expr], rates: Point) -> list[Expr]:
    """Turn x == 5 into a narrow band, as otherwise it would hold only if x hit 5 exactly."""
    moving = moving_nodes(tests)

    def widen(old: Expr, new: Expr) -> Expr:
        if old.op not in ("eq", "ne") or not any(arg in moving for arg in old.args):
            return new
        gap = new.args[0] - new.args[1]
        (speed,) = rates_of_change([gap], rates | {TIME: ONE})
        band = _EQUALITY_RTOL * (magnitude(gap) + TIME * abs(speed))
        equal = apply("le", gap, band) * apply("le", -band, gap)
        return equal if old.op == "eq" else 1 - equal

    return rewrite(tests, {}, widen)
