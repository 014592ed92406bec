"""The programs that watch tests, for `first_time`, events and surfaces, and that make the events.

A step within which a test may change is held back. The driver finds the change on the step's dense
output, and the step is taken again to end just there, so that integrals and peaks end there too.
"""

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from uq.expr.calculus import magnitude, moving_nodes, rates_of_change
from uq.expr.graph import NAN, ONE, TIME, ZERO, Expr, apply, ordered, rewrite, substitute, total
from uq.expr.operations import JUMPS
from uq.kernel.methods.reductions import PLATEAU, resolve
from uq.kernel.methods.step import Estimates, Point, Step, dense_point, hull
from uq.kernel.passes.control import (
    Program,
    at_most,
    both,
    differ,
    either,
    flag,
    greater,
    greatest,
    is_nan,
    least,
    less,
    lesser,
    masked,
    pick,
    row,
)
from uq.kernel.passes.equations import Equations, size_of
from uq.kernel.passes.surfaces import Surfaces
from uq.kernel.runtime import layout

_NOW, _SPAN, _STATUS, _SHARE = map(row, (layout.NOW, layout.SPAN, layout.STATUS, layout.SHARE))
_BEFORE, _TAKEN, _LANDING = map(row, (layout.BEFORE, layout.TAKEN, layout.LANDING))
_STEP = row(layout.STEP)
_FALSE, _TRUE, _UNDEFINED = range(3)
# A swing must exceed the rounding by this much to count, or a test could flicker where it turned.
_MARGIN = 16
# Two moving values are equal while they differ by this share, of their size or of the time.
_EQUAL = 2e-11
# An event that fires twice within this share of the time is on its way to firing without end.
_TOO_SOON = 1e-8


def _level(atom: Expr) -> tuple[Expr, Callable[[Expr], Expr]]:
    """The moving value that decides a jump, and the jump's outcome at any such value."""
    if atom.op in ("floor", "piece"):
        return atom.args[-1], lambda x: apply(atom.op, *atom.args[:-1], x)
    return atom.args[0] - atom.args[1], lambda x: apply(atom.op, x, ZERO)


def _outcome(test: Expr, time: Expr) -> Expr:
    """At t = 0 a ratio of two counters is 0/0, which is taken as false."""
    return pick(is_nan(test), pick(less(0, time), _UNDEFINED, _FALSE), flag(differ(0, test)))


def _range(values: list[Expr], size: Expr, noise: Expr = ZERO) -> tuple[Expr, Expr]:
    """The bounds of a level through evenly spaced values, less what rounding could explain."""
    inner, rounding = hull(values)
    blur = _MARGIN * rounding * size
    low = lesser(least([*inner, values[-1]]) + blur, values[0] + noise)
    return low, greater(greatest([*inner, values[-1]]) - blur, values[0] - noise)


@dataclass(frozen=True)
class _Bound:
    """A value that must stay between two others, or else a surface's side must be chosen again."""

    value: Expr
    least: Expr
    most: Expr
    applies: Expr
    side: Expr | None = None
    """For a surface's level, the row that is NaN while that level is undefined."""

    def is_broken(self, low: Expr, high: Expr) -> Expr:
        return both(self.applies, either(less(low, self.least), less(self.most, high)))


def _bounds(surfaces: Surfaces) -> Iterator[_Bound]:
    levels = surfaces.unmixed([surface.level for surface in surfaces.all])
    for surface, level in zip(surfaces.all, levels, strict=True):
        yield _Bound(level, surface.least, surface.most, less(0, ONE), surface.low)
    # Sliding ends when the rates on either side cease to point at the surface.
    for slider in surfaces.sliders:
        for inward in rewrite(slider.pulls, surfaces.weights):
            yield _Bound(inward, ZERO, ZERO + math.inf, less(0, slider.surface.slides))


class Triggers:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.tests = self._widen_equalities(equations.surfaces.steadied(equations.tests))
        moving = moving_nodes(self.tests)
        self.atoms = [
            [n for n in ordered([test]) if n.op in JUMPS and any(arg in moving for arg in n.args)]
            for test in self.tests
        ]
        self.bounds = list(_bounds(equations.surfaces))
        self.levels = [_level(atom)[0] for atoms in self.atoms for atom in atoms]
        self.levels += [bound.value for bound in self.bounds]
        crossings = len(equations.first_times)
        self.outcomes = equations.new_rows(len(self.tests) - crossings)
        """How each event's test last came out."""
        self.fired = equations.new_rows(len(self.outcomes))
        self.firings = equations.new_row()
        self.landing = {state: equations.new_row() for state in equations.y if self.levels}
        self.saved = [
            {state: equations.new_row() for state in changes} if jump.together else {}
            for jump, changes in zip(equations.system.jumps, equations.changes, strict=True)
        ]
        # Each test's last outcome, and whether it still matters.
        self.watched = [(ZERO, is_nan(first)) for first in equations.first_times]
        self.watched += [(outcome, less(0, ONE)) for outcome in self.outcomes]

    def _widen_equalities(self, tests: list[Expr]) -> list[Expr]:
        """x == 5 would otherwise hold only if some time happened to give exactly 5."""
        moving, rates = moving_nodes(tests), self.equations.rates

        def widen(old: Expr, new: Expr) -> Expr:
            if old.op not in ("eq", "ne") or not any(arg in moving for arg in old.args):
                return new
            gap = new.args[0] - new.args[1]
            (speed,) = rates_of_change([gap], rates | {TIME: ONE})
            band = _EQUAL * (magnitude(gap) + TIME * abs(speed))
            equal = apply("le", gap, band) * apply("le", -band, gap)
            return equal if old.op == "eq" else 1 - equal

        return rewrite(tests, {}, widen)

    def _verdict(self, along: Callable[[Expr], list[Expr]], end: Point) -> tuple[Expr, Expr]:
        """Whether a test has changed by the end of a stretch, and whether one may have within."""
        changed, stirred = [], []
        for test, atoms, (last, open_) in zip(self.tests, self.atoms, self.watched, strict=True):
            if atoms:
                changed.append(
                    both(open_, differ(_outcome(substitute(test, end), end[TIME]), last))
                )
            for level, outcome in map(_level, atoms):
                low, high = _range(along(level), substitute(magnitude(level), end))
                stirred.append(both(open_, differ(outcome(low), outcome(high))))
        for bound in self.bounds:
            values, size = along(bound.value), substitute(magnitude(bound.value), end)
            noise = _MARGIN * sys.float_info.epsilon * size
            changed.append(bound.is_broken(values[-1] + noise, values[-1] - noise))
            stirred.append(bound.is_broken(*_range(values, size, noise)))
            if bound.side:
                changed.append(differ(flag(is_nan(values[-1])), flag(is_nan(bound.side))))
        return either(*changed), either(*stirred)

    def suspect(self, step: Step) -> Expr:
        return either(*self._verdict(step.evenly, step.end))

    def errors(self, step: Step) -> list[Estimates]:
        rtol, errors = row(layout.RTOL), []
        for atoms, (_, open_) in zip(self.atoms, self.watched, strict=True):
            for level, _ in map(_level, atoms):
                size = substitute(magnitude(level), step.end)
                errors += resolve(step, level, size, rtol, _SPAN, open_)
        for bound in self.bounds:
            size = substitute(magnitude(bound.value), step.end)
            errors += resolve(step, bound.value, size, rtol, _SPAN, bound.applies)
        return errors

    def locate(self, dense: Mapping[Expr, Sequence[Expr]], degree: int) -> Program:
        """Judge the gap that follows each of the POINTS."""
        if not self.levels:
            return Program()
        shares = [row(layout.POINTS) + i / degree * _SHARE for i in range(degree + 1)]
        points = [dense_point(dense, _BEFORE, _TAKEN, share) for share in shares]
        changed, stirred = self._verdict(lambda x: [substitute(x, p) for p in points], points[-1])
        verdict = pick(changed, layout.CHANGES, pick(stirred, layout.MAY_CHANGE, 0))
        return Program({row(layout.VALUES): verdict}, one_lane=True)

    def aim(self, dense: Mapping[Expr, Sequence[Expr]]) -> Program:
        """Keep the states at which a test was found to change."""
        point = dense_point(dense, _BEFORE, _TAKEN, _SHARE)
        return masked({place: point[state] for state, place in self.landing.items()})

    def land(self) -> Program:
        """Take those states. The step's own differ within the tolerance, and might fall short."""
        there, y = at_most(_LANDING, _NOW), self.equations.y
        stores = {y[state]: pick(there, place, y[state]) for state, place in self.landing.items()}
        if self.bounds:
            # Just off a surface, the error of a long step's dense output can look like a crossing.
            is_early = both(there, less(_TAKEN, 1e-3 * _STEP))
            stores[_STEP] = pick(is_early, 0.1 * _STEP, _STEP)
            stores |= self._peaks_at_surface(there)
        return masked(stores | {_LANDING: pick(there, math.inf, _LANDING)})

    def _peaks_at_surface(self, there: Expr) -> Point:
        """A switch can hold a value at its peak. That was then first reached at the landing."""
        equations = self.equations
        stores: Point = {}
        for rows, value, gate in zip(
            equations.peaks, equations.values, equations.gates, strict=False
        ):
            best, when = rows[layout.AT_SURFACE], rows[layout.SURFACE_TIME]
            value = substitute(value, self.landing | {TIME: _NOW})
            ripple = PLATEAU * row(layout.RTOL) * abs(value)
            is_higher = both(there, less(0, gate), less(best, value - ripple))
            stores |= {best: pick(is_higher, value, best), when: pick(is_higher, _NOW, when)}
        return stores

    def reset(self) -> Program:
        """Make ready for a new draw."""
        equations = self.equations
        jumps = [jump for jump in equations.system.jumps if jump.when]
        stores = dict.fromkeys(equations.first_times + self.fired, NAN)
        stores |= {
            o: ZERO if j.at_start else ONE for o, j in zip(self.outcomes, jumps, strict=True)
        }
        stores |= dict.fromkeys([self.firings, row(layout.CLEAR)], ZERO)
        for slider in equations.surfaces.sliders:
            stores |= dict.fromkeys([slider.offset, slider.surface.low, slider.surface.high], ZERO)
        is_needed = self.tests or self.bounds
        return masked(stores | {_LANDING: ZERO + math.inf}) if is_needed else Program()

    def note(self) -> Program:
        """Record the first times. A test that is undefined before it holds gets minus infinity."""
        stores = {}
        tests = rewrite(self.tests, self.equations.start)
        for first, test in zip(self.equations.first_times, tests, strict=False):
            outcome = _outcome(test, _NOW)
            time = pick(less(_TRUE, outcome), -math.inf, _NOW)
            stores[first] = pick(both(is_nan(first), less(_FALSE, outcome)), time, first)
        return masked(stores)

    def check(self) -> Program:
        """Queue the events that have come due. Gives the lanes that have one to make."""
        equations = self.equations
        if not self.tests and not equations.events:
            return Program()
        stores = equations.set_switches()[0]
        tests = rewrite(self.tests[len(equations.first_times) :], equations.start | stores)
        watched = zip(tests, self.outcomes, self.fired, strict=True)
        firings, status, queues = self.firings, _STATUS, []
        for i, (jump, rows) in enumerate(
            zip(equations.system.jumps, equations.events, strict=True)
        ):
            due = rows[layout.ARRIVED]
            if jump.when:
                test, last, fired = next(watched)
                stores[last] = outcome = _outcome(test, _NOW)
                turned = both(less(last, _TRUE), less(_FALSE, outcome))
                due, firings = due + flag(turned), firings + flag(turned)
                stores[fired] = pick(turned, _NOW, fired)
                soon = both(less(fired, _NOW), less(_NOW - fired, _TOO_SOON * _NOW))
                endless = either(soon, less(layout.MAX_FIRINGS, firings))
                status = pick(both(turned, endless), layout.ENDLESS_EVENTS, status)
                status = pick(less(_TRUE, outcome), layout.NOT_FINITE, status)
            for state, place in self.saved[i].items():
                value = substitute(equations.changes[i][state], equations.start)
                stores[place] = pick(less(0, due), value, place)
            queues.append(rows[layout.PENDING] + due)
            stores |= {rows[layout.ARRIVED]: ZERO, rows[layout.PENDING]: queues[-1]}
        waiting = both(less(0, total(queues)), at_most(status, layout.OK))
        return masked(stores | {self.firings: firings, _STATUS: status}, waiting)

    def fire(self, event: int) -> Program:
        equations = self.equations
        changes = equations.changes[event]
        values = rewrite(changes.values(), equations.start)
        new = self.saved[event] or dict(zip(changes, values, strict=True))
        stores = {equations.places[state]: value for state, value in new.items()}
        for group, depth in equations.depths.items():
            # A group that an event seeds has not grown back from anywhere.
            if any(state in new for state in group):
                before, after = size_of(group, equations.y), size_of(group, equations.y | new)
                stores[depth] = pick(less(1e3 * before, after), after, depth)
        return masked(stores)
