"""Evaluate expression graphs with NumPy, for many draws at once.

A `Function` turns a graph into a flat list of NumPy calls once, and runs that list at each call.
`compute` and `compute_rows` are for expressions that are evaluated only once. Undefined arithmetic
gives NaN or infinity, without a warning.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np

from uq.expr.graph import Expr, ordered
from uq.expr.lookup import numbers_of
from uq.expr.operations import OPERATIONS, Array
from uq.expr.overflow import without_overflow

# A value that all draws share stays a scalar, so that it costs nothing for each draw.
Value = Array | np.float64
Values = Mapping[Expr, Value]
_Reader = Callable[[list[Any]], Sequence[Any]]


def _reader(positions: list[int]) -> _Reader:
    """What takes these items from a list. A slice keeps a single item in a sequence too."""
    if len(positions) == 1:
        return itemgetter(slice(positions[0], positions[0] + 1))
    return itemgetter(*positions)


class Function:
    """Expressions that are put in order once, so that a call does not walk the graph.

    Values live in numbered registers. A register is reused after the last use of its value, so
    that a long expression holds few arrays at a time.

    Args:
        roots: The expressions to evaluate.
        arguments: Nodes whose values the caller supplies. They may be inner nodes, such as
            `final(I)`, and what lies under them is then not evaluated. Leaves need to be listed
            only for `__call__`, which takes the values in this order.
        operations: The meaning of each operation, if the arithmetic is not to be NumPy's.

    Attributes:
        inputs: The nodes whose values a call reads, each with its register.
    """

    def __init__(
        self,
        roots: Iterable[Expr],
        arguments: Collection[Expr] = (),
        operations: Mapping[str, Callable[..., Any]] = OPERATIONS,
    ) -> None:
        self.arguments = arguments
        supplied = arguments if isinstance(arguments, Mapping) else set(arguments)
        roots = without_overflow(roots, supplied)
        registers = {root: i for i, root in enumerate(dict.fromkeys(roots))}
        self._results = [registers[root] for root in roots]
        self._initial: list[Any] = [None] * len(registers)
        self._steps: list[tuple[Callable[..., Any], _Reader, int]] = []
        self.inputs: dict[Expr, int] = {}

        # Going backward, a value takes a register at its last use and frees it where it is made.
        free: list[int] = []
        for node in reversed(ordered(roots, supplied)):
            register = registers[node]
            if node in supplied:
                self.inputs[node] = register
            elif node.args:
                free.append(register)
                operands = []
                for arg in node.args:
                    if arg not in registers:
                        registers[arg] = free.pop() if free else self._new_register()
                    operands.append(registers[arg])
                self._steps.append((operations[node.op], _reader(operands), register))
            elif node.op == "number":
                self._initial[register] = np.float64(node.value)
            elif node.op == "table":
                self._initial[register] = numbers_of(node)
            else:
                self.inputs[node] = register
        self._steps.reverse()

    def _new_register(self) -> int:
        self._initial.append(None)
        return len(self._initial) - 1

    def __len__(self) -> int:
        """The number of roots."""
        return len(self._results)

    def values(self, known: Values) -> list[Value]:
        """The value of each root. It is a scalar if all that the root depends on is scalar."""
        registers = self._initial.copy()
        for node, register in self.inputs.items():
            registers[register] = known[node]
        with np.errstate(all="ignore"):
            for operation, operands, result in self._steps:
                registers[result] = operation(*operands(registers))
        return [registers[i] for i in self._results]

    def rows(self, known: Values, *shape: int) -> Array:
        """The values as one array (roots, *shape). The shape is usually the number of draws."""
        rows = np.empty((len(self._results), *shape))
        for i, value in enumerate(self.values(known)):
            rows[i] = value
        return rows

    def __call__(self, arguments: Array) -> Array:
        """From an array (arguments, ...) to an array (roots, ...)."""
        return self.rows(dict(zip(self.arguments, arguments, strict=True)), *arguments.shape[1:])


@lru_cache(maxsize=256)
def cached_function(*roots: Expr) -> Function:
    """The `Function` of these roots, for code that is handed the same ones at each call.

    The caller supplies every node that is not an operation, such as an R0.
    """
    return Function(
        roots, [node for node in ordered(roots) if node.args and node.op not in OPERATIONS]
    )


def compute(roots: Iterable[Expr], known: Values) -> list[Value]:
    """The value of each root. `known` may hold inner nodes as well as leaves."""
    return Function(roots, known).values(known)


def compute_rows(roots: Iterable[Expr], known: Values, draws: int) -> Array:
    """The same as one array (roots, draws)."""
    return Function(roots, known).rows(known, draws)


def subset(known: Values, chosen: np.ndarray) -> dict[Expr, Value]:
    """The values of some draws, chosen by index or by mask."""
    return {
        node: value[..., chosen] if isinstance(value, np.ndarray) and value.ndim else value
        for node, value in known.items()
    }
