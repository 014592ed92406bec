"""Switching surfaces: tests on states, or on curves in t, whose times cannot be known in advance.

Each is a surface on which some level is zero. The side that the solution is on is held in a row, so
that every step sees smooth equations (discontinuity locking). An expression in which the tests have
been replaced by those sides is called held. `methods.event_location` watches the level as it does
an event's test, and `methods.sliding` chooses the side again at each stop.

A surface whose side drives its own level can trap the solution, which then slides along it. The
rates are then the mean of the two sides that keeps the level's first derivative at zero (see
`filippov`). If the side acts only on the second derivative, as a lockdown does on I in an SEIR
model, the switch chatters ever faster, and the solution slides once the swings have died down.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from uq.expr.calculus import may_be_undefined, rates_of_change
from uq.expr.graph import ONE, TIME, ZERO, Expr, apply, make, ordered, rewrite, substitute, total
from uq.expr.lookup import numbers_of, table
from uq.kernel.ir import work
from uq.kernel.ir.ops import is_nan, pick
from uq.kernel.passes.filippov import LOCATED, NOT_SLIDING, STAIRS, Levels, Means, Mixture

# Gauss-Seidel sweeps for the weights of surfaces that act on each other. Each step starts from the
# weights of the last, and is kept only if the sweeps have converged.
_GAUSS_SEIDEL_SWEEPS = 3
# A pull away from a surface is ignored while it is this fraction of rtol times the jump.
_PULL_MARGIN = 1e-3


@dataclass(eq=False)
class Surface:
    """The set on which `level` is zero, and the rows that say which side the solution is on."""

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
    """For a floor or a look-up, that node. The surface is then the nearest of its many edges."""
    edge: Expr = ZERO
    """The row with the number of that edge."""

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
    """The row with the fraction of the time that is spent above, as of the last step or stop."""
    offset: Expr
    """The row with how far from zero the level may be, and still count as on the surface."""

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
        margin = _PULL_MARGIN * work.RTOL * self.jump
        return [margin + self.below, margin - self.above]


class Surfaces:
    """All the switching surfaces of a system, and its expressions in terms of their sides."""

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
        """The rewriting rule that replaces each test by its surface's side."""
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
        """A jump's value in terms of its surface's side. The surface is made if it is new."""
        key, is_direct = self._levels.key(jump)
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
        """Find the surfaces whose side enters the first or second derivative of their level."""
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
        self._never_sliding = {s.side: s.low for s in self.all if s not in weights}
        self._zeroed_derivatives = {surface: derivative for surface, _, derivative in found}
        self.sliders = []
        for surface, order, derivative in found:
            below, above = (self.on_side(derivative, surface, side) for side in (-ONE, ONE))
            offset = self._new_row()
            self.sliders.append(Slider(surface, order, below, above, weights[surface], offset))

    def _solve_for_weights(self) -> None:
        """By substitution if the sliders act on each other in no cycle, and else by iteration."""
        needs = {}
        for slider in self.sliders:
            used = set(ordered([slider.below, slider.above]))
            needs[slider] = [other for other in self.sliders if other.weight in used]
        try:
            self.sliders, sweeps = list(TopologicalSorter(needs).static_order()), 1
        except CycleError:
            sweeps = _GAUSS_SEIDEL_SWEEPS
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
        return self._means(substitute(held, self._never_sliding))

    def on_side(self, held: Expr, surface: Surface, side: Expr) -> Expr:
        """The same mean, with one surface fixed on the side -1 or 1."""
        return self.at_stop(substitute(held, {surface.side: side}))

    def in_step(self, held: Sequence[Expr]) -> list[Expr]:
        """The means of held expressions, with weights that follow the states."""
        if not self.all:
            return list(held)
        return rewrite(map(self._means, rewrite(held, self._never_sliding)), self.weights)

    def on_low_sides(self, held: Sequence[Expr]) -> list[Expr]:
        """Held expressions on the present sides, and below any surface that is being slid along."""
        return rewrite(held, self._lows) if self.all else list(held)

    def rates(self) -> dict[Expr, Expr]:
        """The rates that a step integrates, which are Filippov's while the solution slides."""
        rates = dict(zip(self.held_rates, self.in_step([*self.held_rates.values()]), strict=True))
        # A state that is held at a constant, as at zero once it has run out, gathers no rounding.
        for surface in (slider.surface for slider in self.sliders if slider.order == 1):
            leaves = [node for node in ordered([surface.level]) if node.varies and not node.args]
            if len(leaves) == 1 and leaves[0] in rates:
                rates[leaves[0]] = apply("if", surface.slides, ZERO, rates[leaves[0]])
        return rates

    def residual(self, slider: Slider) -> Expr:
        """The derivative that sliding keeps at zero, relative to its jump across the surface."""
        (residual,) = self.in_step([self._zeroed_derivatives[slider.surface]])
        jump = substitute(slider.jump, self.weights)
        return apply("if", slider.surface.slides, apply("if", jump, residual / jump, ZERO), ZERO)

    def snapped(self, tests: Sequence[Expr]) -> list[Expr]:
        """Tests of events, in which a level that is held at zero is exactly zero.

        Otherwise its rounding would turn such a test on and off.
        """
        sliders = {slider.surface.level: slider for slider in self.sliders}

        def snap(old: Expr, new: Expr) -> Expr:
            if old.op not in ("lt", "le") or not (slider := sliders.get(self._levels(old)[0])):
                return new
            shift = slider.offset if old.op == "lt" else -slider.offset
            gap = apply("if", slider.surface.slides, ZERO, new.args[0] - new.args[1] + shift)
            return apply(old.op, gap, ZERO)

        return rewrite(tests, {}, snap)

    def sides_in(self, held: Expr) -> list[Slider]:
        """The sliders whose sides a held expression depends on."""
        leaves = self._means.leaves(held)
        return [slider for slider in self.sliders if slider.surface.side in leaves]

    def mean_outcome(self, switch: Expr) -> Expr:
        """The mean value of a switch while the solution slides along it, or else NOT_SLIDING."""
        held = self.held(switch)
        slides = total(slider.surface.slides for slider in self.sides_in(held))
        return apply("if", slides, self.in_step([held])[0], NOT_SLIDING)
