"""Choose, at each stop, the side of every switching surface, or Filippov sliding along it.

Let g be a surface's level, and let `below` and `above` be dg/dt under the rates of its two sides.
For a solution on the surface g = 0, the rule is that of Filippov (1988):

    below > 0 > above    both sides point at the surface, so the solution slides along it
    both positive        it crosses upward
    both negative        it crosses downward

While it slides, the rates are (1 - w)*f_below + w*f_above with w = below/(below - above), which
keeps dg/dt at zero. If the side acts only on the second derivative of g, that takes the place of
dg/dt, and sliding begins once the swings about the surface are small. `passes.surfaces` finds the
surfaces, and `event_location` stops the solution when it meets one or must leave one.
"""

import math
from collections.abc import Iterator

from uq.expr.calculus import magnitude
from uq.expr.graph import ONE, ZERO, Expr, apply, number, rewrite, substitute, total
from uq.kernel.ir import work
from uq.kernel.ir.ops import at_most, both, either, less, maximum, pick, unless
from uq.kernel.ir.program import Program, Stores, masked
from uq.kernel.methods.error_norm import ROUNDING, TIME_RESOLUTION
from uq.kernel.methods.step import Step
from uq.kernel.passes.equations import Equations
from uq.kernel.passes.surfaces import Slider, Surface

# A solution that chatters about a surface slides once a swing is this fraction of the level's size,
# times sqrt(rtol). The number of swings until then grows as the inverse root of their size.
_SMALL_SWING = 1e-4
# A tighter rtol than this would take more swings than a draw is allowed steps.
_TIGHTEST_RTOL = 1e-8


def choose_sides(equations: Equations) -> Program:
    """The program that runs at a stop, before anything is recorded and again after events."""
    surfaces = equations.surfaces
    if not surfaces.all:
        return masked(equations.mean_outcomes)
    # Every surface first takes the side that its level is on. Those that allow sliding then
    # look at the rates. The parts run in order, so each sees the choices before it.
    parts = [equations.set_time_switches()[0]]
    for surface in surfaces.all:
        parts += _side_by_sign(equations, surface)
    parts.append({slider.weight: ZERO for slider in surfaces.sliders})
    for slider in surfaces.sliders:
        choice = _SlidingChoice(equations, slider)
        parts += [choice.projection(), choice.decision()]
    parts.append(equations.mean_outcomes | _flag_unsure(equations))
    *prelude, last = (_at_stop(equations, stores) for stores in parts if stores)
    return Program(last.stores, prelude=tuple(prelude))


def track_sliding(equations: Equations, step: Step) -> Stores:
    """After a step, the weights of a sliding solution, and its drift from the surface."""
    surfaces = equations.surfaces
    stores: Stores = {}
    for slider in surfaces.sliders:
        (level,) = surfaces.on_low_sides([slider.surface.level])
        level, weight = rewrite([level, surfaces.weights[slider.weight]], step.end)
        stores[slider.weight] = weight
        stores[slider.offset] = pick(less(0, slider.surface.slides), abs(level), slider.offset)
    return stores


def _at_stop(equations: Equations, stores: Stores) -> Program:
    return masked(dict(zip(stores, rewrite(stores.values(), equations.start), strict=True)))


def _sign(value: Expr) -> Expr:
    """NaN for an undefined value, which then makes NaN of whatever the switch decides."""
    return apply("lt", 0, value) - apply("lt", value, 0)


def _side_by_sign(equations: Equations, surface: Surface) -> Iterator[Stores]:
    """Take the side that the level is on. A stair first takes its nearest edge as the surface."""
    (level,) = equations.surfaces.on_low_sides([surface.level])
    if surface.stair:
        count, x = equations.surfaces.on_low_sides([surface.stair, surface.stair.args[-1]])
        lower, upper = surface.edge_position(count), surface.edge_position(count + 1)
        yield {surface.edge: pick(less(x - lower, upper - x), count, count + 1)}
    yield _surface_rows(surface, _sign(level), _sign(level), ZERO)


def _surface_rows(surface: Surface, low: Expr, high: Expr, offset: Expr) -> Stores:
    """The rows of a surface. The level may stray past zero by `offset` before it is a crossing."""
    least, most = number(-math.inf), number(math.inf)
    if surface.stair:
        here = surface.edge_position(surface.edge)
        least, most = (surface.edge_position(surface.edge + step) - here for step in (-1, 1))
    return {
        surface.low: low,
        surface.high: high,
        surface.least: pick(less(low, 0), least, -offset),
        surface.most: pick(less(0, high), most, offset),
    }


class _SlidingChoice:
    """For a solution on a slider's surface, the rates on the two sides decide where it goes."""

    def __init__(self, equations: Equations, slider: Slider) -> None:
        self.equations, self.slider, self.surface = equations, slider, slider.surface
        surfaces, below, above = equations.surfaces, slider.below, slider.above
        (self.level,) = surfaces.on_low_sides([self.surface.level])
        self.speed = surfaces.at_stop(surfaces.speeds[surfaces.all.index(self.surface)])
        size = magnitude(self.level)
        approach = abs(below) + abs(above) if slider.order == 1 else abs(self.speed)
        self.margin = ROUNDING * size + TIME_RESOLUTION * (work.NOW + 1e-16 * work.T_END) * approach
        """How far from zero rounding, in the level or in the time, can leave the level."""
        self.is_on = at_most(abs(self.level), 2 * slider.offset + self.margin)
        self.slides = both(self.is_on, *(less(0, pull) for pull in slider.pulls))
        if slider.order == 2:
            # Under a constant pull, a swing goes as far as its speed squared over twice the pull.
            swing = self.speed * self.speed * slider.jump
            small = (
                _SMALL_SWING
                * apply("sqrt", maximum(work.RTOL, _TIGHTEST_RTOL))
                * size
                * below
                * -above
            )
            self.slides = both(self.slides, at_most(swing, small))

    def projection(self) -> Stores:
        """Move the solution exactly onto the surface, along the difference of the two sides' rates.

        A state that has run out is then exactly zero. At -1e-14 it could grow again, downward.
        """
        equations, slider = self.equations, self.slider
        jump = -slider.jump
        # The correction acts like running on one side rather than the other for a short time.
        if slider.order == 1:
            is_decisive = less(maximum(abs(slider.below), abs(slider.above)), 2 * abs(jump))
            wanted, duration = both(self.is_on, is_decisive), self.level / jump
        else:
            wanted, duration = self.slides, self.speed / jump
        stores = {}
        for place, rate in equations.held_rates_by_row.items():
            if slider in equations.surfaces.sides_in(rate):
                low, high = (equations.surfaces.on_side(rate, self.surface, x) for x in (-ONE, ONE))
                new = place - duration * (high - low)
                new = pick(less(abs(new), 1e-6 * abs(place)), ZERO, new)
                stores[place] = pick(wanted, new, place)
        return stores

    def decision(self) -> Stores:
        """The surface's rows, for sliding or for the side that the solution goes on to."""
        slider, level = self.slider, self.level
        side = pick(less(0, slider.below), ONE, pick(less(slider.above, 0), -ONE, _sign(level)))
        if slider.order == 2:
            side = pick(less(0, abs(self.speed)), _sign(self.speed), side)
        side = pick(self.is_on, side, _sign(level))
        low, high = pick(self.slides, -ONE, side), pick(self.slides, ONE, side)
        wrong_side = maximum(-low * level, maximum(-high * level, 0))
        offset = pick(self.is_on, wrong_side + self.margin, ZERO)
        weight = pick(self.slides, slider.balance, ZERO)
        rows = {slider.offset: offset, slider.weight: weight}
        return _surface_rows(self.surface, low, high, offset) | rows


def _flag_unsure(equations: Equations) -> Stores:
    """Set UNSURE if a test has no definite outcome while the solution slides on another surface.

    That is so if its level is held at zero too, or if it jumps with that surface's side.
    """
    surfaces, tests = equations.surfaces, []
    if not surfaces.sliders or len(surfaces.all) < 2:
        return {}
    any_slides = less(0, total(slider.surface.slides for slider in surfaces.sliders))
    for surface, speed in zip(surfaces.all, surfaces.speeds, strict=True):
        (level,) = surfaces.on_low_sides([surface.level])
        for inner in surfaces.sides_in(surface.level):
            (other,) = surfaces.on_low_sides([substitute(surface.level, {inner.surface.side: ONE})])
            tests.append(both(less(0, inner.surface.slides), less(level * other, 0)))
        speed, size = surfaces.in_step([speed, magnitude(speed)])
        is_zero = at_most(abs(level), work.RTOL * magnitude(level))
        is_held = both(is_zero, less(abs(speed), work.RTOL * size))
        tests.append(unless(both(any_slides, is_held), less(0, surface.slides)))
    return {work.UNSURE: pick(either(*tests), ONE, work.UNSURE)}
