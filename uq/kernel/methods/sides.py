"""At each stop, choose the side of every surface, or have the solution slide along it."""

import math
from collections.abc import Iterator

from uq.expr.calculus import magnitude
from uq.expr.graph import ONE, ZERO, Expr, apply, rewrite, substitute, total
from uq.kernel.methods.reductions import ROUNDING, TIME_RESOLUTION
from uq.kernel.methods.step import Point
from uq.kernel.passes.control import (
    Program,
    at_most,
    both,
    either,
    greater,
    less,
    masked,
    pick,
    row,
    unless,
)
from uq.kernel.passes.equations import Equations
from uq.kernel.passes.surfaces import Slider, Surface
from uq.kernel.runtime import layout

_NOW, _SPAN, _RTOL = map(row, (layout.NOW, layout.SPAN, layout.RTOL))
# A solution that swings about a surface slides once a swing is this share of the level's size,
# times the root of rtol. The number of swings until then grows as the inverse root of their size.
_SMALL_SWING = 1e-4
# A tighter rtol than this would take more swings than a draw is allowed steps.
_TIGHTEST = 1e-8


def choose_sides(equations: Equations) -> Program:
    """The program that runs at a stop, before anything is recorded and again after events."""
    surfaces = equations.surfaces
    if not surfaces.all:
        return masked(equations.mean_outcomes)
    # Every surface first takes the side that its level is on. The sliders then look again.
    parts = [equations.set_switches()[0]]
    for surface in surfaces.all:
        parts += _by_sign(equations, surface)
    parts.append({slider.weight: ZERO for slider in surfaces.sliders})
    for slider in surfaces.sliders:
        choice = _Choice(equations, slider)
        parts += [choice.projection(), choice.decision()]
    parts.append(equations.mean_outcomes | _coincidence(equations))
    *prelude, last = (_at_stop(equations, stores) for stores in parts if stores)
    return Program(last.stores, prelude=tuple(prelude))


def _at_stop(equations: Equations, stores: Point) -> Program:
    return masked(dict(zip(stores, rewrite(stores.values(), equations.start), strict=True)))


def _sign(value: Expr) -> Expr:
    """NaN for an undefined value, which then makes NaN of whatever the switch decides."""
    return apply("lt", 0, value) - apply("lt", value, 0)


def _by_sign(equations: Equations, surface: Surface) -> Iterator[Point]:
    (level,) = equations.surfaces.unmixed([surface.level])
    if surface.stair:
        count, x = equations.surfaces.unmixed([surface.stair, surface.stair.args[-1]])
        lower, upper = surface.edge_position(count), surface.edge_position(count + 1)
        yield {surface.edge: pick(less(x - lower, upper - x), count, count + 1)}
    yield _on_sides(surface, _sign(level), _sign(level), ZERO)


def _on_sides(surface: Surface, low: Expr, high: Expr, offset: Expr) -> Point:
    """The rows of a surface. The level may stray past zero by `offset` before it is a crossing."""
    least, most = ZERO - math.inf, ZERO + math.inf
    if surface.stair:
        here = surface.edge_position(surface.edge)
        least, most = (surface.edge_position(surface.edge + step) - here for step in (-1, 1))
    return {
        surface.low: low,
        surface.high: high,
        surface.least: pick(less(low, 0), least, -offset),
        surface.most: pick(less(0, high), most, offset),
    }


class _Choice:
    """For a solution on a slider's surface, the rates on the two sides decide where it goes."""

    def __init__(self, equations: Equations, slider: Slider) -> None:
        self.equations, self.slider, self.surface = equations, slider, slider.surface
        surfaces, below, above = equations.surfaces, slider.below, slider.above
        (self.level,) = surfaces.unmixed([self.surface.level])
        self.speed = surfaces.at_stop(surfaces.speeds[surfaces.all.index(self.surface)])
        size = magnitude(self.level)
        pace = abs(below) + abs(above) if slider.order == 1 else abs(self.speed)
        self.blur = ROUNDING * size + TIME_RESOLUTION * (_NOW + 1e-16 * _SPAN) * pace
        self.is_on = at_most(abs(self.level), 2 * slider.offset + self.blur)
        self.slides = both(self.is_on, *(less(0, pull) for pull in slider.pulls))
        if slider.order == 2:
            # Under a constant pull, a swing goes as far as its speed squared over twice the pull.
            swing = self.speed * self.speed * slider.jump
            small = _SMALL_SWING * apply("sqrt", greater(_RTOL, _TIGHTEST)) * size * below * -above
            self.slides = both(self.slides, at_most(swing, small))

    def projection(self) -> Point:
        """Move the solution exactly onto the surface, along the difference of the two sides' rates.

        A state that has run out is then exactly zero. At -1e-14 it could grow again, downward.
        """
        equations, slider = self.equations, self.slider
        jump = -slider.jump
        if slider.order == 1:
            is_decisive = less(greater(abs(slider.below), abs(slider.above)), 2 * abs(jump))
            wanted, duration = both(self.is_on, is_decisive), self.level / jump
        else:
            wanted, duration = self.slides, self.speed / jump
        stores = {}
        for place, rate in equations.held_increments.items():
            if slider in equations.surfaces.sides_in(rate):
                low, high = (equations.surfaces.on_side(rate, self.surface, x) for x in (-ONE, ONE))
                new = place - duration * (high - low)
                new = pick(less(abs(new), 1e-6 * abs(place)), ZERO, new)
                stores[place] = pick(wanted, new, place)
        return stores

    def decision(self) -> Point:
        slider, level = self.slider, self.level
        side = pick(less(0, slider.below), ONE, pick(less(slider.above, 0), -ONE, _sign(level)))
        if slider.order == 2:
            side = pick(less(0, abs(self.speed)), _sign(self.speed), side)
        side = pick(self.is_on, side, _sign(level))
        low, high = pick(self.slides, -ONE, side), pick(self.slides, ONE, side)
        wrong_side = greater(-low * level, greater(-high * level, 0))
        offset = pick(self.is_on, wrong_side + self.blur, ZERO)
        weight = pick(self.slides, slider.balance, ZERO)
        rows = {slider.offset: offset, slider.weight: weight}
        return _on_sides(self.surface, low, high, offset) | rows


def _coincidence(equations: Equations) -> Point:
    """Notice a test whose outcome is unknown, since it hangs on a surface that the solution is on.

    That is so if its level is held at zero too, or if it jumps with that surface's side.
    """
    surfaces, tests = equations.surfaces, []
    if not surfaces.sliders or len(surfaces.all) < 2:
        return {}
    any_slides = less(0, total(slider.surface.slides for slider in surfaces.sliders))
    for surface, speed in zip(surfaces.all, surfaces.speeds, strict=True):
        (level,) = surfaces.unmixed([surface.level])
        for inner in surfaces.sides_in(surface.level):
            (other,) = surfaces.unmixed([substitute(surface.level, {inner.surface.side: ONE})])
            tests.append(both(less(0, inner.surface.slides), less(level * other, 0)))
        speed, size = surfaces.in_step([speed, magnitude(speed)])
        is_zero = at_most(abs(level), _RTOL * magnitude(level))
        is_held = both(is_zero, less(abs(speed), _RTOL * size))
        tests.append(unless(both(any_slides, is_held), less(0, surface.slides)))
    return {row(layout.UNSURE): pick(either(*tests), ONE, row(layout.UNSURE))}
