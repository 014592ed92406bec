"""The nodes that outputs are made of, besides arithmetic. Each is constant over a run.

| node | arguments |
| at | x, time |
| total, peak, peak_time | x, start, end |
| first_time, steady | x |
| series, totals | x, and the number of points or the width. Their values have an axis of time |
| highest | something with an axis of time |
| baseline | anything, as it is in the baseline scenario |
| ngm, periodic | the time, or the period, of an R0 |
"""

import numpy as np

from uq.expr.calculus import magnitude
from uq.expr.graph import Expr, make, ordered, state_symbol, substitute
from uq.expr.operations import Array
from uq.kernel.system import Tally

T_END = make("t_end")
BASELINE, HIGHEST, PERIODIC, STEADY = "baseline", "highest", "periodic", "steady"
MARKED = frozenset({"at", "total", "peak", "peak_time"})
GRIDS = frozenset({"series", "totals"})
REDUCTIONS = MARKED | GRIDS | {"first_time"}
SOLVED = REDUCTIONS | {STEADY, PERIODIC}


def reduction(op: str, *args: Expr) -> Expr:
    return make(op, *args, closed=True)


def uses(expression: Expr, ops: frozenset[str] | set[str]) -> bool:
    return any(node.op in ops for node in ordered([expression]))


def outermost(expression: Expr, ops: frozenset[str] | set[str]) -> list[Expr]:
    """The nodes of these kinds that are not inside another of them."""
    found = {node for node in ordered([expression]) if node.op in ops}
    return [node for node in ordered([expression], found) if node in found]


def grid_of(node: Expr, t_end: float) -> Array:
    """The times of a series, or the ends of the intervals of totals."""
    size = node.args[1].value
    if node.op == "series":
        times = np.arange(size) * t_end / (size - 1)
    else:
        times = size * np.arange(1, Tally(node.args[0], size).count(t_end) + 1, dtype=np.float64)
    # Rounded so that a table says 0.3, and can be searched for it, not 0.30000000000000004.
    return np.minimum([float(f"{time:.15g}") for time in times], t_end)


def grids_of(expression: Expr, t_end: float | None) -> list[Array]:
    nodes = outermost(expression, GRIDS | {HIGHEST})
    return [grid_of(node, t_end) for node in nodes if node.op in GRIDS and t_end]


def times_of(expression: Expr, t_end: float | None) -> Array | None:
    """The times at which an output has values. None if it is a scalar."""
    return next(iter(grids_of(expression, t_end)), None)


def column_names(name: str, times: Array | None) -> list[str]:
    return [name] if times is None else [f"{name}@{time:.15g}" for time in times]


def uncancelled(expression: Expr) -> Expr | None:
    """The size that the solver's error is relative to, where that is not the output's own."""
    parts = [p for p in outermost(expression, SOLVED | {BASELINE, HIGHEST}) if uses(p, SOLVED)]
    leaves = {part: state_symbol(f"part {i}") for i, part in enumerate(parts)}
    outline = substitute(expression, leaves)
    if not any(node.op in ("add", "sub") and node.varies for node in ordered([outline])):
        return None
    return substitute(magnitude(outline), {leaf: part for part, leaf in leaves.items()})
