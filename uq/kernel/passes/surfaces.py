"""Switches whose times cannot be worked out in advance: tests on states, or on curves in t.

Each is a surface on which some level is zero. The side that the solution is on is held in a row, so
that every step sees smooth equations. The level is watched as an event's test is (`triggers`), and
at each stop the side is chosen again (`sides`).

A surface whose side drives its own level can hold the solution, which then slides along it
(`filippov`). The rates are the mean that keeps the level's first derivative at zero. If the side
acts only on the second derivative, as a lockdown does on I in an SEIR model, the switch is thrown
ever faster, and the solution slides once the swings have died down.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from uq.expr.calculus import may_be_undefined, rates_of_change
from uq.expr.graph import ONE, TIME, ZERO, Expr, apply, make, ordered, rewrite, substitute, total
from uq.expr.lookup import numbers_of, table
from uq.kernel.passes.control import is_nan, pick, row
from uq.kernel.passes.filippov import LOCATED, NOT_SLIDING, STAIRS, Levels, Means, Mixture
from uq.kernel.runtime import layout

# Gauss-Seidel sweeps for the weights of surfaces that act on each other. Each step starts from the
# weights of the last, and is kept only if the sweeps have converged.
_SWEEPS = 3
# A pull away from a surface is ignored while it is this share of rtol times the jump.
_PULL_MARGIN = 1e-3


@dataclass(eq=False)
class Surface:
    level: Expr
    side: Expr
    """The leaf that stands for the side: -1, 1, or 0 at rest on the surface itself."""
    low: Expr
    high: Expr
    """These two rows both hold the side. While the solution slides, they hold -1 and 1."""
    least: Expr
    most: Expr
    """The rows between which the level must stay, for the side to remain valid."""
    stair: Expr | None = None
    """The floor or look-up, if the surface is the nearest of its many steps."""
    edge: Expr = ZERO
    """The row that numbers that step."""

    def edge_position(self, edge: Expr) -> Expr:
        """The argument at which the stair rises to the value `edge`."""
        if self.stair is None or self.stair.op == "floor":
            return edge
        return apply("entry", table([-math.inf, *numbers_of(self.stair.args[0]), math.inf]), edge)

    @property
    def slides(self) -> Expr:
        """Not zero while the solution slides."""
        return self.high - self.low


@dataclass(eq=False)
class Slider:
    """A surface along which the solution may slide."""

    surface: Surface
    order: int
    """The first derivative of the level that depends on the side: 1 or 2."""
    below: Expr
    above: Expr
    """That derivative on each side, in terms of the other sliders' weights."""
    weight: Expr
    """The row with the share of the time that is spent above, as of the last step or stop."""
    offset: Expr
    """The row with how far from zero the level may be, and still count as on the surface."""
    needs: list["Slider"] = field(default_factory=list)

    @property
    def jump(self) -> Expr:
        return self.below - self.above

    @property
    def balance(self) -> Expr:
        """The weight that makes the mean of `below` and `above` zero."""
        return apply("if", self.jump, self.below / self.jump, ZERO)

    @property
    def pulls(self) -> list[Expr]:
        """How strongly each side's rates point at the surface. Sliding needs both to be positive.

        A side that does not move counts as pointing at it. Otherwise noise in the inflow of an
        empty state would push it below zero, where nothing stops it.
        """
        margin = _PULL_MARGIN * row(layout.RTOL) * self.jump
        return [margin + self.below, margin - self.above]


class Surfaces:
    def __init__(
        self, rates: Mapping[Expr, Expr], others: Sequence[Expr], new_row: Callable[[], Expr]
    ) -> None:
        """`others` are the further expressions that steps must follow, such as integrands."""
        self._new_row, self._levels = new_row, Levels()
        self._found: dict[Expr, Surface] = {}
        self._held: dict[Expr, Expr] = {}
        rewrite([*rates.values(), *others], {}, self._hold)
        self.all = list(self._found.values())
        """Each comes after any that its level depends on."""
        self.held_rates = {state: self._held.get(rate, rate) for state, rate in rates.items()}
        self._lows = {surface.side: surface.low for surface in self.all}
        self.speeds = self._derivatives([surface.level for surface in self.all])
        """The rate of change of each level."""
        self._find_sliders()
        self._solve_for_weights()

    def _hold(self, old: Expr, new: Expr) -> Expr:
        if new.op in LOCATED and new.varies:
            new = self._outcome(new)
        elif new is old:
            return new
        is_choice = new.op == "if" and old.op == "if" and old.args[0] in self._held
        if is_choice and may_be_undefined(new.args[1:]):
            # A step looks past the surface, where the branch sqrt(x) of a test x > 0 is undefined.
            new = pick(is_nan(new), old, new)
        self._held[old] = new
        return new

    def _outcome(self, jump: Expr) -> Expr:
        key, is_direct = (jump, True) if jump.op in STAIRS else self._levels(jump)
        if key not in self._found:
            side = make("side", label=str(len(self._found)))
            surface = self._found[key] = Surface(key, side, *(self._new_row() for _ in range(4)))
            if jump.op in STAIRS:
                surface.stair, surface.edge = jump, self._new_row()
                surface.level = jump.args[-1] - surface.edge_position(surface.edge)
        surface = self._found[key]
        if surface.stair:
            return surface.edge - apply("lt", surface.side, ZERO)
        return apply(jump.op, *((surface.side, ZERO) if is_direct else (ZERO, surface.side)))

    def _derivatives(self, values: Sequence[Expr]) -> list[Expr]:
        return rates_of_change(values, self.held_rates | {TIME: ONE})

    def _find_sliders(self) -> None:
        driving = set(ordered(self.held_rates.values())) if self.all else set()
        found = []
        for surface, speed in zip(self.all, self.speeds, strict=True):
            if surface.side not in driving:
                continue
            if surface.side in ordered([speed]):
                found.append((surface, 1, speed))
            elif surface.side in ordered(acceleration := self._derivatives([speed])):
                found.append((surface, 2, acceleration[0]))
        weights = {surface: self._new_row() for surface, _, _ in found}
        self._means = Means({s.side: Mixture(s.low, s.high, w) for s, w in weights.items()})
        self._plain = {s.side: s.low for s in self.all if s not in weights}
        self._driven = {surface: derivative for surface, _, derivative in found}
        self.sliders = []
        for surface, order, derivative in found:
            below, above = (self.on_side(derivative, surface, side) for side in (-ONE, ONE))
            offset = self._new_row()
            self.sliders.append(Slider(surface, order, below, above, weights[surface], offset))

    def _solve_for_weights(self) -> None:
        for slider in self.sliders:
            used = set(ordered([slider.below, slider.above]))
            slider.needs = [other for other in self.sliders if other.weight in used]
        try:
            graph = {slider: slider.needs for slider in self.sliders}
            self.sliders, sweeps = list(TopologicalSorter(graph).static_order()), 1
        except CycleError:
            sweeps = _SWEEPS
        self.weights: dict[Expr, Expr] = {}
        """For each slider's row, its weight as a function of the states."""
        for slider in self.sliders * sweeps:
            weight = substitute(slider.balance, self.weights)
            self.weights[slider.weight] = apply("if", slider.surface.slides, weight, ZERO)

    def held(self, root: Expr) -> Expr:
        """An expression in terms of the sides of the surfaces that have been found."""
        return substitute(root, self._held) if self.all else root

    def at_stop(self, held: Expr) -> Expr:
        """The mean of a held expression, with the weights that are in their rows."""
        return self._means(substitute(held, self._plain))

    def on_side(self, held: Expr, surface: Surface, side: Expr) -> Expr:
        return self.at_stop(substitute(held, {surface.side: side}))

    def in_step(self, held: Sequence[Expr]) -> list[Expr]:
        """The means of held expressions, with weights that follow the states."""
        if not self.all:
            return list(held)
        return rewrite(map(self._means, rewrite(held, self._plain)), self.weights)

    def unmixed(self, held: Sequence[Expr]) -> list[Expr]:
        """Held expressions on one side of any surface along which the solution slides."""
        return rewrite(held, self._lows) if self.all else list(held)

    def rates(self) -> dict[Expr, Expr]:
        rates = dict(zip(self.held_rates, self.in_step([*self.held_rates.values()]), strict=True))
        # A state that is held at a constant, as at zero once it has run out, gathers no rounding.
        for surface in (slider.surface for slider in self.sliders if slider.order == 1):
            leaves = [node for node in ordered([surface.level]) if node.varies and not node.args]
            if len(leaves) == 1 and leaves[0] in rates:
                rates[leaves[0]] = apply("if", surface.slides, ZERO, rates[leaves[0]])
        return rates

    def residual(self, slider: Slider) -> Expr:
        """The derivative that sliding keeps at zero, as a share of its jump across the surface."""
        (residual,) = self.in_step([self._driven[slider.surface]])
        jump = substitute(slider.jump, self.weights)
        return apply("if", slider.surface.slides, apply("if", jump, residual / jump, ZERO), ZERO)

    def steadied(self, tests: Sequence[Expr]) -> list[Expr]:
        """Tests of events, in which a level that is held at zero is exactly zero.

        Otherwise its rounding would turn such a test on and off.
        """
        sliders = {slider.surface.level: slider for slider in self.sliders}

        def steady(old: Expr, new: Expr) -> Expr:
            if old.op not in ("lt", "le") or not (slider := sliders.get(self._levels(old)[0])):
                return new
            shift = slider.offset if old.op == "lt" else -slider.offset
            gap = apply("if", slider.surface.slides, ZERO, new.args[0] - new.args[1] + shift)
            return apply(old.op, gap, ZERO)

        return rewrite(tests, {}, steady)

    def sides_in(self, held: Expr) -> list[Slider]:
        leaves = self._means.leaves(held)
        return [slider for slider in self.sliders if slider.surface.side in leaves]

    def mean_outcome(self, switch: Expr) -> Expr:
        """What the solver reports of one of the switches that were given."""
        held = self.held(switch)
        slides = total(slider.surface.slides for slider in self.sides_in(held))
        return apply("if", slides, self.in_step([held])[0], NOT_SLIDING)
