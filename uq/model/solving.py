"""Parameters that are the root of an equation, as in beta = { solve = "ngm_R0 = R0" }."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from uq.expr.evaluator import Function, Value, Values, subset
from uq.expr.graph import TIME, Expr, input_symbol, labels, make, ordered, state_symbol
from uq.expr.operations import Array
from uq.model.r0.epidemic import Epidemic
from uq.model.r0.next_generation import next_generation
from uq.numerics.roots import Draws, find_roots

NGM = "ngm"
"""The kind of node that stands for R0 from the next-generation matrix. Its argument is a time."""
UNTIMED = make("untimed")
"""The time of an R0 for which the equation gives none."""


@dataclass(frozen=True)
class Equation:
    """The two sides of an equation, and its text for messages."""

    sides: tuple[Expr, Expr]
    text: str

    @property
    def r0_nodes(self) -> list[Expr]:
        return [node for node in ordered(self.sides) if node.op == NGM]


class Unknown:
    """A solved parameter, and how its equation depends on it.

    Args:
        name: The parameter.
        equation: What it is the root of.
        model: The model whose R0 the equation may use.
        formulas: Those of the inputs that are not solved, each after the inputs that it uses.

    Attributes:
        matters: Whether the equation depends on the parameter at all.
        followers: The derived inputs that the equation uses, and that move with the parameter.
        needs: The other inputs that the equation uses. They must be known first.
    """

    def __init__(
        self, name: str, equation: Equation, model: Epidemic, formulas: Mapping[str, Expr]
    ) -> None:
        self.name, self.equation, self.model = name, equation, model
        self.r0_nodes = equation.r0_nodes
        method = next_generation(model) if self.r0_nodes else None
        used = set(labels([*equation.sides, *(method.needs if method else [])], "input"))
        for other in reversed(list(formulas)):
            if other in used:
                used.update(labels([formulas[other]], "input"))
        self.matters = name in used
        self.followers: dict[str, Function] = {}
        for other, formula in formulas.items():
            if other in used and {name, *self.followers} & set(labels([formula], "input")):
                self.followers[other] = Function([formula])
        self.needs = sorted(used - {name, *self.followers})

        self._next_generation = method
        self._sides = Function(equation.sides, self.r0_nodes)
        self._r0_times = {node: Function(node.args, self.r0_nodes) for node in self.r0_nodes}
        # If no trial value can move the disease-free state, it is found once and then reused.
        self._has_fixed_equilibrium = False
        if method:
            moving = {TIME, *map(input_symbol, [name, *self.followers])}
            self._has_fixed_equilibrium = moving.isdisjoint(
                ordered([*method.free_rates, *method.start])
            )
        # The search first supposes that left/right goes as this power of the parameter.
        on_left = {input_symbol(name), *self.r0_nodes}.intersection(ordered(equation.sides[:1]))
        self._power = 1.0 if on_left else -1.0

    def solve(
        self, values: Values, given: Collection[str], guess: Value, bounds: tuple[float, float]
    ) -> Value:
        """The root for each draw, or NaN. Followers that are `given` keep their `values`."""
        names = [*self.needs, *(name for name in self.followers if name in given)]
        known = {symbol: values[symbol] for symbol in map(input_symbol, names)}
        known[UNTIMED] = np.float64(0)
        shape = np.broadcast_shapes(np.shape(guess), *map(np.shape, known.values()))
        start = np.broadcast_to(guess, shape or 1).astype(float)
        has_equilibrium = False

        def sides(draws: Draws, x: Array) -> Array:
            nonlocal has_equilibrium
            point = subset(known, draws) | {input_symbol(self.name): x}
            for name, formula in self.followers.items():
                if name not in given:
                    point[input_symbol(name)] = formula.values(point)[0]
            for node, time in self._r0_times.items():
                assert self._next_generation is not None
                frozen = point | {TIME: time.values(point)[0]}
                found = self._next_generation(frozen, len(x), has_equilibrium)
                point[node] = found.r0
            if self._has_fixed_equilibrium and not has_equilibrium and len(x) == len(start):
                known.update({state_symbol(s): value for s, value in found.equilibrium.items()})
                has_equilibrium = True
            return self._sides.rows(point, len(x))

        # A rate that must be negative to give an R0 is no answer, unless its bounds allow that.
        any_sign = not self.r0_nodes or -np.inf < bounds[0] < 0
        roots = find_roots(sides, start, bounds, self._power, any_sign)
        return roots if shape else np.float64(roots[0])
