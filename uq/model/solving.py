"""Parameters that are the root of an equation, as in beta = { solve = "ngm_R0 = R0" }."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from uq.expr.evaluator import Value, Values, compute, compute_rows, subset
from uq.expr.graph import TIME, Expr, input_symbol, labels, make, ordered, state_symbol
from uq.expr.operations import Array
from uq.model.r0.epidemic import Epidemic
from uq.model.r0.next_generation import next_generation
from uq.numerics.roots import Draws, find_roots

NGM = "ngm"
# The time of an R0 for which none was given.
UNTIMED = make("untimed")


@dataclass(frozen=True)
class Equation:
    """A node `ngm(time)` in a side stands for the computed R0."""

    sides: tuple[Expr, Expr]
    text: str

    @property
    def thresholds(self) -> list[Expr]:
        return [node for node in ordered(self.sides) if node.op == NGM]


class Unknown:
    """A solved parameter, and how its equation depends on it."""

    def __init__(
        self, name: str, equation: Equation, model: Epidemic, formulas: Mapping[str, Expr]
    ) -> None:
        """`formulas` has those of the inputs that are not solved, each after those it uses."""
        self.name, self.equation, self.model = name, equation, model
        self.thresholds = equation.thresholds
        behind = next_generation(model).needs if self.thresholds else []
        used = set(labels([*equation.sides, *behind], "input"))
        for other in reversed(list(formulas)):
            used.update(labels([formulas[other]], "input") if other in used else ())
        self.matters = name in used
        self.followers: dict[str, Expr] = {}
        """The derived inputs that move with the unknown while it is sought."""
        for other, formula in formulas.items():
            if other in used and {name, *self.followers} & set(labels([formula], "input")):
                self.followers[other] = formula
        self.needs = sorted(used - {name, *self.followers})
        self.settles_once = False
        """Whether the disease-free state is the same for every value that is tried."""
        if self.thresholds:
            method = next_generation(model)
            moving = {TIME, *map(input_symbol, [name, *self.followers])}
            self.settles_once = moving.isdisjoint(ordered([*method.flows, *method.start]))
        on_left = {input_symbol(name), *self.thresholds}.intersection(ordered(equation.sides[:1]))
        self.power = 1.0 if on_left else -1.0

    def solve(
        self, values: Values, given: Collection[str], guess: Value, bounds: tuple[float, float]
    ) -> Value:
        """The root for each draw, or NaN. Followers that are `given` keep their values."""
        names = [*self.needs, *(name for name in self.followers if name in given)]
        known = {symbol: values[symbol] for symbol in map(input_symbol, names)}
        known[UNTIMED] = np.float64(0)
        shape = np.broadcast_shapes(np.shape(guess), *map(np.shape, known.values()))

        settled = False

        def sides(draws: Draws, x: Array) -> Array:
            nonlocal settled
            point = subset(known, draws) | {input_symbol(self.name): x}
            for name, formula in self.followers.items():
                if name not in given:
                    point[input_symbol(name)] = compute([formula], point)[0]
            for node in self.thresholds:
                time = compute(node.args, point)[0]
                found = next_generation(self.model)(point | {TIME: time}, len(x), settled)
                point[node] = found.r0
            if self.settles_once and not settled and len(x) == len(start):
                known.update({state_symbol(s): value for s, value in found.equilibrium.items()})
                settled = True
            return compute_rows(self.equation.sides, point, len(x))

        # A rate that must be negative to give an R0 is no answer, unless its bounds allow that.
        any_sign = not self.thresholds or -np.inf < bounds[0] < 0
        start = np.broadcast_to(guess, shape or 1).astype(float)
        roots = find_roots(sides, start, bounds, self.power, any_sign)
        return roots if shape else np.float64(roots[0])
