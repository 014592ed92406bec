"""The expression graph, in which every model and output is held.

Nodes are hash-consed: equal expressions are one object, so common subexpressions are shared and
equality is identity. Every pass loops over `ordered` rather than recursing, since definitions may
chain to any depth.
"""

import hashlib
import threading
import weakref
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any

import numpy as np

from uq.expr.operations import EXTREME_LOGARITHM, OPERATIONS


class Expr:
    """A node of the graph. Build one with `apply`, `make` or the arithmetic operators.

    Attributes:
        op: The operation, or for a leaf its kind, such as "number", "input", "state" or "time".
        args: The operands. A leaf has none.
        label: The name of a leaf, or the text of a number.
        closed: Whether the node stands for a result of a whole run, such as `final(I)`. It is then
            constant over the run, although its arguments are not.
        has_state, has_time, has_exponential: Whether the node depends on such a node, other than
            through a closed one.
    """

    __slots__ = (
        "__weakref__",
        "args",
        "closed",
        "has_exponential",
        "has_state",
        "has_time",
        "label",
        "op",
    )

    def __init__(self, op: str, args: tuple["Expr", ...], label: str, closed: bool) -> None:
        self.op, self.args, self.label, self.closed = op, args, label, closed
        self.has_state: bool = op == "state"
        self.has_time: bool = op == "time"
        self.has_exponential: bool = is_exponential(self)
        if closed:
            return
        for arg in args:
            self.has_exponential |= arg.has_exponential
            self.has_state |= arg.has_state
            self.has_time |= arg.has_time

    def __reduce__(self) -> tuple[Callable[..., "Expr"], tuple[Any, ...]]:
        encoded = encode([self])
        functions = [EXTERNAL[label] for op, label, _, _ in encoded[0] if op == "function"]
        return _decode_one, (encoded, *functions)

    @property
    def varies(self) -> bool:
        """Whether the value can change in the course of one run."""
        return self.has_state or self.has_time

    @property
    def value(self) -> float:
        """The value of a number."""
        return float(self.label)

    def __add__(self, other: "Operand") -> "Expr":
        return apply("add", self, other)

    def __radd__(self, other: float) -> "Expr":
        return apply("add", other, self)

    def __sub__(self, other: "Operand") -> "Expr":
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> "Expr":
        return apply("sub", other, self)

    def __mul__(self, other: "Operand") -> "Expr":
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> "Expr":
        return apply("mul", other, self)

    def __truediv__(self, other: "Operand") -> "Expr":
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> "Expr":
        return apply("div", other, self)

    def __neg__(self) -> "Expr":
        return apply("neg", self)

    def __abs__(self) -> "Expr":
        return apply("abs", self)


def is_exponential(node: Expr) -> bool:
    """Whether the node is an exponential, or a power that may be high enough to act like one."""
    if node.op != "pow":
        return node.op in ("exp", "cosh", "sinh")
    exponent = node.args[1]
    return exponent.op != "number" or abs(exponent.value) > _HIGHEST_ORDINARY_POWER


_HIGHEST_ORDINARY_POWER = 4
Operand = Expr | float
Encoded = tuple[list[tuple[str, str, bool, list[int]]], list[int]]
"""Each node's operation, label, closedness and arguments; and the roots. JSON can hold it."""

EXTERNAL: dict[str, Any] = {}
"""The `ExternalFunction` that each leaf of the kind "function" stands for, by its label."""

_INTERNED: weakref.WeakValueDictionary[tuple[object, ...], Expr] = weakref.WeakValueDictionary()
_LOCK = threading.RLock()


def make(op: str, *args: Expr, label: str = "", closed: bool = False) -> Expr:
    """The unique node of this form, with no simplification."""
    # A live node keeps its arguments alive, so their ids cannot be reused under its key.
    key = (op, label, *map(id, args))
    with _LOCK:
        node = _INTERNED.get(key)
        if node is None:
            node = _INTERNED[key] = Expr(op, args, label, closed)
        return node


def number(value: float) -> Expr:
    return make("number", label=repr(float(value) + 0.0))  # Adding zero turns -0.0 into 0.0.


def input_symbol(name: str) -> Expr:
    """A parameter or an initial value: one number for each draw."""
    return make("input", label=name)


def state_symbol(name: str) -> Expr:
    return make("state", label=name)


TIME = make("time")
ZERO, ONE, NAN = number(0), number(1), number(np.nan)


def apply(op: str, *operands: Operand) -> Expr:
    """The node for an operation, after constant folding and identities such as x*1 = x."""
    args = [arg if isinstance(arg, Expr) else number(arg) for arg in operands]
    if args[-1].op == "number" and op in OPERATIONS and all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            value = OPERATIONS[op](*(np.float64(arg.value) for arg in args))
        if not _is_out_of_range(op, args, value):
            return number(value)
    return _simplified(op, args) or make(op, *args)


def _is_out_of_range(op: str, args: list[Expr], value: float) -> bool:
    """Whether an exponential or a power is huge or tiny, as the K^n of a Hill term can be.

    Such a node is not folded, so that `without_overflow` can still scale the quotient around it.
    """
    if op not in ("exp", "pow", "cosh") or not all(0 < abs(arg.value) < np.inf for arg in args):
        return False
    return bool(abs(value) > np.exp(EXTREME_LOGARITHM) or abs(value) < np.exp(-EXTREME_LOGARITHM))


def _simplified(op: str, args: list[Expr]) -> Expr | None:
    """The result of an algebraic identity, if one applies."""
    a, b = args[0], args[-1]
    if op == "add" and ZERO in args:
        return b if a is ZERO else a
    if op == "sub" and ZERO in args:
        return a if b is ZERO else -b
    if op in ("mul", "div") and a is ZERO:
        return ZERO
    if op == "mul" and (b is ZERO or a is ONE):
        return b
    if op in ("mul", "div", "pow") and b is ONE:
        return a
    if op == "pow" and (b is ZERO or a is ONE):
        return ONE
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "if" and a is NAN:
        return NAN
    if op == "if" and a.op == "number":
        return b if a is ZERO else args[1]
    if op == "if" and args[1] is ZERO and b is ZERO:
        return ZERO
    return None


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def ordered(roots: Iterable[Expr], known: Container[Expr] = ()) -> list[Expr]:
    """The nodes under the roots in topological order, so that each comes after its arguments.

    Nodes in `known` are listed, but the search does not go below them.
    """
    seen: set[Expr] = set()
    order: list[Expr] = []
    waiting: list[Expr] = []
    # A None on the stack says that the arguments of the last waiting node are all listed.
    stack: list[Expr | None] = list(roots)
    stack.reverse()
    while stack:
        if (node := stack.pop()) is None:
            order.append(waiting.pop())
        elif node not in seen:
            seen.add(node)
            if node.args and node not in known:
                waiting.append(node)
                stack.append(None)
                stack += node.args[::-1]
            else:
                order.append(node)
    return order


def labels(roots: Iterable[Expr], op: str) -> list[str]:
    """The names of the leaves of one kind, such as the states that some expressions use."""
    return [node.label for node in ordered(roots) if node.op == op]


def rewrite(
    roots: Iterable[Expr],
    replaced: Mapping[Expr, Expr],
    rule: Callable[[Expr, Expr], Expr] = lambda _, new: new,
) -> list[Expr]:
    """Rebuild the roots from the leaves up, with the nodes in `replaced` exchanged.

    Every other node becomes `rule(node, rebuilt)`, where `rebuilt` has the new arguments.
    A closed node whose arguments change comes back open, so replace such nodes whole.
    """
    roots = list(roots)
    new: dict[Expr, Expr] = {}
    for node in ordered(roots, replaced):
        if node in replaced:
            new[node] = replaced[node]
            continue
        args = tuple(map(new.__getitem__, node.args))
        new[node] = rule(node, node if args == node.args else apply(node.op, *args))
    return [new[root] for root in roots]


def substitute(root: Expr, replaced: Mapping[Expr, Expr]) -> Expr:
    return rewrite([root], replaced)[0]


def encode(roots: Iterable[Expr]) -> Encoded:
    """The expressions as flat lists, for another process."""
    roots = list(roots)
    index = {node: i for i, node in enumerate(ordered(roots))}
    nodes = [(n.op, n.label, n.closed, [index[arg] for arg in n.args]) for n in index]
    return nodes, [index[root] for root in roots]


def decode(encoded: Encoded) -> list[Expr]:
    """The inverse of `encode`."""
    records, roots = encoded
    nodes: list[Expr] = []
    for op, label, closed, args in records:
        nodes.append(make(op, *(nodes[i] for i in args), label=label, closed=closed))
    return [nodes[i] for i in roots]


def _decode_one(encoded: Encoded, *functions: Any) -> Expr:
    for function in functions:
        EXTERNAL.setdefault(function.key, function)
    return decode(encoded)[0]


def fingerprint(roots: Iterable[Expr]) -> str:
    """A hash of the expressions that is the same in every process."""
    return hashlib.sha256(repr(encode(roots)).encode()).hexdigest()
