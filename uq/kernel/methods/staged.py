"""An explicit step for a large model: one copy of the rates, and loops over the states.

Written out in full, the step would be slow to compile and too long for the processor's caches.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache

from uq.expr.graph import TIME, Expr, ordered, rewrite
from uq.kernel.methods.explicit import ExplicitStep
from uq.kernel.methods.step import Estimates
from uq.kernel.methods.tableau import Tableau
from uq.kernel.passes.control import Call, Each, Part, Program, each, row
from uq.kernel.passes.equations import Equations

# A flow that enters no more rates than this is worth keeping in a register between them.
_NEIGHBOURS = 4


def in_local_order(stores: dict[Expr, Expr]) -> dict[Expr, Expr]:
    """Rates that share flows side by side, so that few flows wait in memory for their last use."""
    uses = Counter(arg for node in ordered(stores.values()) for arg in node.args if arg.args)
    shared = {node for node, count in uses.items() if count > 1}
    flows = {
        place: [node for node in ordered([rate], shared) if 1 < uses[node] <= _NEIGHBOURS]
        for place, rate in stores.items()
    }
    users = defaultdict(list)
    for place, own in flows.items():
        for flow in own:
            users[flow].append(place)
    # How many more flows would be waiting after each rate.
    cost = {place: len(own) for place, own in flows.items()}
    order = []
    while cost:
        order.append(place := min(cost, key=cost.__getitem__))
        del cost[place]
        for other in (other for flow in flows[place] for other in users.pop(flow, ())):
            if other in cost:
                cost[other] -= 2
    return {place: stores[place] for place in order}


class StagedStep(ExplicitStep):
    def __init__(
        self,
        tableau: Tableau,
        equations: Equations,
        size: Expr,
        integrands: Sequence[Expr],
        interpolated: bool,
    ) -> None:
        """Only `integrands` have a quadrature, and only if `interpolated` is there dense output."""
        self.tableau, self.equations, self.start = tableau, equations, equations.start
        self.order, self.degree = tableau.order, 3 + len(tableau.dense)
        self.size, self.time = equations.new_rows(2)
        self.dense = cache(self._dense)
        self.parts: list[Part] = [Program({self.size: size})]
        self.prelude = self.parts

        # A block is known by its first row. It has one for each state, then for each integrand.
        self.integrands = list(dict.fromkeys(integrands))
        self.point, self.blocks = self._block(), [equations.first_slope]
        point = self._rows(self.point) | {TIME: self.time}
        rates = rewrite([*equations.rates.values(), *self.integrands], point)
        places = [*self._rows(0).values(), *(self._integrand(x, 0) for x in self.integrands)]
        self.evaluate = Program(in_local_order(dict(zip(places, rates, strict=True))), moved=True)

        for stage in zip(tableau.nodes, tableau.stages, strict=True):
            self._add_stage(*stage)
        self.stages = list(self.blocks)
        # Without dense output the early slopes are done with, and the cache has no room to spare.
        spare = iter([] if interpolated else self.blocks[1:])
        errors = [next(spare, 0) or self._block() for _ in tableau.errors]
        estimates = self._errors(list(map(each, self.blocks)))
        stores = dict(zip(map(each, errors), estimates, strict=True))
        extra = self.checked = interpolated and bool(tableau.extra_stages)
        end = self._block() if extra else self.point
        stores |= {each(end): each(self.point)} if extra else {}
        self.parts.append(Each(stores, equations.plan.states))
        self.estimates = list(map(self._rows, errors))
        self.end = self._rows(end) | {TIME: self.start[TIME] + self.size}
        self.end_slopes = self._rows(self.blocks[-1])
        for stage in zip(tableau.extra_nodes, tableau.extra_stages, strict=True) if extra else ():
            self._add_stage(*stage)
        blocks = list(map(self._rows, self.blocks))
        self.slopes = self._all_slopes = {y: [rows[y] for rows in blocks] for y in equations.y}

    def _block(self) -> int:
        rows = self.equations.new_rows(self.equations.plan.states + len(self.integrands))
        return int(rows[0].label)

    def _rows(self, block: int) -> dict[Expr, Expr]:
        states = enumerate(self.equations.places, start=block)
        return {state: row(index) for index, state in states if state in self.equations.y}

    def _integrand(self, value: Expr, block: int) -> Expr:
        return row(block + self.equations.plan.states + self.integrands.index(value))

    def _add_stage(self, node: float, weights: Sequence[float]) -> None:
        plan = self.equations.plan
        point = each(plan.first_state) + self._weighted(weights, list(map(each, self.blocks)))
        self.blocks.append(self._block())
        self.parts += [
            Each({each(self.point): point}, plan.states),
            Program({self.time: self.start[TIME] + node * self.size}),
            Call(self.evaluate, self.blocks[-1]),
        ]

    def errors(self, state: Expr) -> Estimates:
        return tuple(rows[state] for rows in self.estimates) + self._roughness(state)

    def at_stages(self, value: Expr) -> list[Expr]:
        later = (self._integrand(value, block) for block in self.stages[1:])
        return [*rewrite([value], self.start), *later]
