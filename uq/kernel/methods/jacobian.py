"""The Jacobian of the rates, kept sparse by auxiliary unknowns.

A force of infection makes df/dy dense, since it ties every stratum to every other. Each such widely
shared subexpression z = g(y) therefore becomes an unknown of its own. In place of the dense matrix
f_y + f_z*g_y, a linear solver then sees the larger but far sparser blocks f_y, f_z and g_y.
"""

from collections import Counter
from collections.abc import Sequence

from uq.expr.calculus import gradients
from uq.expr.graph import Expr, make, ordered
from uq.kernel.ir.ops import MASK_OPS

# A system with no more states than this gets no auxiliary unknowns.
_SMALL_SYSTEM = 12
# A subexpression becomes one if that saves this many entries, or if it depends on more unknowns.
_LEAST_SAVING, _MOST_SUPPORT = 10, 256


def sparse_jacobian(states: Sequence[Expr], rates: Sequence[Expr]) -> list[dict[int, Expr]]:
    """The partial derivatives that are not zero, as a row of {column: entry} for each equation.

    The rows are the rates and then the auxiliary unknowns. The columns are the states and then the
    auxiliary unknowns.
    """
    auxiliary = _shared_subexpressions(states, rates) if len(states) > _SMALL_SYSTEM else []
    # A copy under another label is differentiated as g(y), and not as the unknown z itself.
    definitions = [make(node.op, *node.args, label="opened") for node in auxiliary]
    return gradients([*rates, *definitions], [*states, *auxiliary])


def _shared_subexpressions(states: Sequence[Expr], rates: Sequence[Expr]) -> list[Expr]:
    nodes = [node for node in ordered(rates) if node.has_state]
    uses = Counter([*(arg for node in nodes for arg in node.args), *rates])
    supports = {state: frozenset([state]) for state in states}  # The unknowns in each node.
    shared = []
    for node in nodes:
        if node.args:
            support = frozenset().union(*(supports[arg] for arg in node.args if arg.has_state))
            saving = (uses[node] - 1) * (len(support) - 1)
            is_worth_it = saving >= _LEAST_SAVING or len(support) > _MOST_SUPPORT
            if is_worth_it and node.op not in {*MASK_OPS, "call", "result"}:
                shared.append(node)
                support = frozenset([node])
            supports[node] = support
    return shared
