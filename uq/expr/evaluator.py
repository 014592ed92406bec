"""Evaluate expression graphs with NumPy, for many draws at once.

A `Function` turns a graph into a flat list of NumPy calls once, and runs that list at each call.
`compute` and `compute_rows` are for expressions that are evaluated only once. Undefined arithmetic
gives NaN or infinity, without a warning.
"""

import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from uq.expr.graph import EXTERNAL, Expr, ordered
from uq.expr.lookup import numbers_of
from uq.expr.operations import OPERATIONS, Array
from uq.expr.overflow import without_overflow

# A value that all draws share stays a scalar, so that it costs nothing for each draw.
Value = Array | np.float64
Values = Mapping[Expr, Value]
_Reader = Callable[[list[Any]], Sequence[Any]]
_ARRAY = np.ndarray  # Looking it up in NumPy would take longer than the test that it serves.
_Step = tuple[Callable[..., Any], _Reader, int]
# IEEE 754 fixes every bit of these results, so Python's floats give the same as NumPy's arrays.
_ON_FLOATS: dict[Callable[..., Any], Callable[[float, float], float]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: lambda x, _: -x,
    np.abs: lambda x, _: abs(x),
}


def _reader(positions: list[int]) -> _Reader:
    """What takes these items from a list. A slice keeps a single item in a sequence too."""
    if len(positions) == 1:
        return itemgetter(slice(positions[0], positions[0] + 1))
    return itemgetter(*positions)


def _picker(keys: list[Any]) -> Callable[[Any], Sequence[Any]]:
    """What takes these items from a list or a mapping."""
    return itemgetter(*keys) if len(keys) > 1 else lambda items: [items[key] for key in keys]


class _OnFloats(NamedTuple):
    """A `Function` on one list of floats: its inputs, its numbers, and the result of each step."""

    inputs: Callable[[Values], Sequence[Value]]
    numbers: list[float]
    steps: list[tuple[Callable[[float, float], float], int, int]]
    results: Callable[[list[float]], Sequence[float]]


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
        self._steps: list[_Step] = []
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
            elif node.op == "function":
                self._initial[register] = EXTERNAL[node.label]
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
        if self._steps:
            with np.errstate(all="ignore"):
                for operation, operands, result in self._steps:
                    registers[result] = operation(*operands(registers))
        return [registers[i] for i in self._results]

    def floats(self, known: Values) -> Sequence[float]:
        """The value of each root for a single draw, with the very bits that `values` gives.

        A NumPy call costs as much as a thousand additions, so plain arithmetic does without it.
        """
        if self._on_floats is not None:
            inputs, numbers, steps, results = self._on_floats
            values = [x.item() if type(x) is _ARRAY else float(x) for x in inputs(known)]
            values += numbers
            try:
                for operation, a, b in steps:
                    values.append(operation(values[a], values[b]))
                return results(values)
            except ZeroDivisionError:
                pass  # NumPy gives an infinity or NaN.
        return as_floats(self.values(known))

    @cached_property
    def _on_floats(self) -> _OnFloats | None:
        """None if some operation needs NumPy."""
        position = {register: i for i, register in enumerate(self.inputs.values())}
        numbers = {r: float(x) for r, x in enumerate(self._initial) if isinstance(x, float)}
        position |= {register: i for i, register in enumerate(numbers, len(position))}
        steps, registers = [], list(range(len(self._initial)))
        for i, (operation, operands, result) in enumerate(self._steps, len(position)):
            if operation not in _ON_FLOATS:
                return None
            arguments = [position[register] for register in operands(registers)]
            steps.append((_ON_FLOATS[operation], arguments[0], arguments[-1]))
            position[result] = i
        results = _picker([position[register] for register in self._results])
        return _OnFloats(_picker(list(self.inputs)), list(numbers.values()), steps, results)

    def rows(self, known: Values, *shape: int) -> Array:
        """The values as one array (roots, *shape). The shape is usually the number of draws."""
        if shape == (1,):
            return np.array(self.floats(known))[:, None]
        if not shape:
            return np.array(self.floats(known))
        rows = np.empty((len(self._results), *shape))
        for i, value in enumerate(self.values(known)):
            rows[i] = value
        return rows

    def __call__(self, arguments: Array) -> Array:
        """From an array (arguments, ...) to an array (roots, ...)."""
        return self.rows(dict(zip(self.arguments, arguments, strict=True)), *arguments.shape[1:])


def as_floats(values: Iterable[Value | float]) -> list[float]:
    """The values of a single draw, each a scalar or an array (1,), as Python's floats."""
    return [x.item() if type(x) is _ARRAY else float(x) for x in values]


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
