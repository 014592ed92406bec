"""Notice that a draw is stiff: stability holds its steps short, and it has far to go."""

from uq.expr.graph import ZERO, Expr, rewrite
from uq.kernel.methods.sparse import linearise
from uq.kernel.methods.step import Point
from uq.kernel.methods.tableau import Tableau
from uq.kernel.passes.control import (
    Program,
    at_most,
    both,
    either,
    greatest,
    less,
    masked,
    pick,
    row,
)
from uq.kernel.passes.equations import Equations
from uq.kernel.runtime import layout

_NOW, _STEP, _STOP, _SPAN = map(row, (layout.NOW, layout.STEP, layout.STOP, layout.SPAN))
_ATTEMPTS, _STATUS, _PATIENCE = map(row, (layout.ATTEMPTS, layout.STATUS, layout.PATIENCE))

_FIRST_PROBE, _PROBE_GROWTH = 24, 1.5
# The fastest mode of two states that drain into each other is twice as fast as either.
_LIMITED = 0.45
_HOPELESS = 100_000


class Watch:
    """Probes at growing intervals, so that a draw which is not stiff pays next to nothing."""

    def __init__(self, equations: Equations, tableau: Tableau) -> None:
        self.equations, self.reach = equations, tableau.reach
        self.next_probe = equations.new_row()
        # An implicit step costs about as much as this many explicit ones.
        self.cost = min(max(18, 3 * len(equations.y)), 120) / len(tableau.stages)
        self.rival = self.cost * (_PATIENCE + _ATTEMPTS)

    def fresh(self) -> Point:
        return {self.next_probe: ZERO + _FIRST_PROBE}

    def due(self) -> Expr:
        """The lanes in which an implicit method, starting afresh, could still win."""
        far = less(self.rival * _STEP, _SPAN - _NOW)
        return both(at_most(self.next_probe, _ATTEMPTS), far, less(self.cost * _STEP, _STOP - _NOW))

    def probe(self) -> Program:
        """Give the stiff lanes the status STIFF, going by the Jacobian's diagonal."""
        rates = self.equations.rates
        rows = linearise(list(rates), list(rates.values()))
        diagonal = rewrite([-rows[i].get(i, ZERO) for i in range(len(rates))], self.equations.start)
        load = _STEP * greatest(diagonal) * (1 / self.reach)
        left = _SPAN - _NOW
        stiff = either(
            less(_LIMITED, load),
            both(less(_LIMITED / 2, load), less(100 * self.rival * _STEP, left)),
            # Whatever the diagonal says, a draw that cannot finish has nothing to lose.
            both(less(_HOPELESS, _ATTEMPTS), less(layout.MAX_ATTEMPTS * _STEP, left)),
        )
        stores = {_STATUS: pick(stiff, layout.STIFF, _STATUS)}
        return masked(stores | {self.next_probe: _PROBE_GROWTH * _ATTEMPTS}, stiff)
