"""Evaluate expressions with NumPy, for many draws at once."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from uq.expr.graph import Expr, ordered
from uq.expr.lookup import numbers_of
from uq.expr.operations import OPERATIONS, Array
from uq.expr.overflow import without_overflow

# A value that all draws share stays a scalar, so that it costs nothing for each draw.
Value = Array | np.float64
Values = Mapping[Expr, Value]
_LITERALS = ("number", "table")


def _literal(node: Expr) -> Value:
    return numbers_of(node) if node.op == "table" else np.float64(node.value)


def compute(roots: Iterable[Expr], known: Values) -> list[Value]:
    """The value of each root. Undefined arithmetic gives NaN or infinity, without a warning."""
    roots = without_overflow(roots, known)
    values: dict[Expr, Value] = {}
    with np.errstate(all="ignore"):
        for node in ordered(roots, known):
            if node in known:
                values[node] = known[node]
            elif node.op in _LITERALS:
                values[node] = _literal(node)
            else:
                values[node] = OPERATIONS[node.op](*(values[arg] for arg in node.args))
    return [values[root] for root in roots]


def compute_rows(roots: Iterable[Expr], known: Values, draws: int) -> Array:
    """The same as one array of (roots, draws)."""
    values = compute(roots, known)
    rows = np.empty((len(values), draws))
    for row, value in zip(rows, values, strict=True):
        row[:] = value
    return rows


class Function:
    """Expressions of a few arguments, put in order once so that many calls are cheap."""

    def __init__(self, roots: Sequence[Expr], arguments: Sequence[Expr]) -> None:
        roots = without_overflow(roots, set(arguments))
        nodes = ordered(roots, set(arguments))
        numbers = [node for node in nodes if node.op in _LITERALS]
        steps = [node for node in nodes if node.args and node not in arguments]
        index = {node: i for i, node in enumerate([*arguments, *numbers, *steps])}
        self.numbers = list(map(_literal, numbers))
        self.steps = [(OPERATIONS[node.op], [index[arg] for arg in node.args]) for node in steps]
        self.roots = [index[root] for root in roots]

    def __call__(self, arguments: Array) -> Array:
        """From (arguments, ...) to (roots, ...)."""
        values = [*arguments, *self.numbers]
        with np.errstate(all="ignore"):
            for operation, operands in self.steps:
                values.append(operation(*[values[i] for i in operands]))
        result = np.empty((len(self.roots), *arguments.shape[1:]))
        for i, root in enumerate(self.roots):
            result[i] = values[root]
        return result


def subset(known: Values, chosen: np.ndarray) -> dict[Expr, Value]:
    """The values of some draws, chosen by index or by mask."""
    return {
        node: value[..., chosen] if isinstance(value, np.ndarray) and value.ndim else value
        for node, value in known.items()
    }
