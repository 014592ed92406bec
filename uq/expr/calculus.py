"""Derivatives, and other facts that follow from the form of an expression."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from uq.expr.graph import NAN, ONE, ZERO, Expr, apply, ordered
from uq.expr.operations import JUMPS
from uq.expr.overflow import without_overflow

# The slope of each function, from its argument x and its value y.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "log10": lambda x, y: 1 / (math.log(10) * x),
    "sqrt": lambda x, y: 0.5 / y,
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, y: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "expm1": lambda x, y: apply("exp", x),
    "log1p": lambda x, y: 1 / (1 + x),
}
# The kernel's own conditional is `pick`, and its tests are `less`, `at_most` and `is_nan`.
_STEPWISE = JUMPS | {"entry", "less", "at_most", "is_nan", "log_scale"}
_PARTIAL_FUNCTIONS = frozenset({"sqrt", "pow", "log", "log10", "log1p", "asin", "acos"})


def as_conditional(node: Expr) -> Expr:
    """abs, min or max, written with the comparison that chooses its branch."""
    a = node.args[0]
    b = -a if node.op == "abs" else node.args[1]
    return apply("if", apply("le", a, b) if node.op == "min" else apply("le", b, a), a, b)


def gradients(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[dict[int, Expr]]:
    """For each root, its derivatives that are not zero, by the index of the variable.

    At a jump or a kink a derivative is that of the branch in force.
    """
    seeds: dict[Expr, dict[int, Expr]] = {}
    for index, variable in enumerate(variables):
        seeds.setdefault(variable, {})[index] = ONE
    slopes: dict[Expr, dict[int, Expr]] = {}
    for node in ordered(roots, seeds):
        if node in seeds or node.op in _STEPWISE:
            slopes[node] = seeds.get(node, {})
            continue
        inner = [slopes[arg] for arg in node.args]
        # A long sum passes on most of its slopes as they are.
        summed = node.op in ("add", "sub")
        found = slopes[node] = dict(inner[0]) if summed else {}
        for index in inner[1] if summed else sorted(set().union(*inner)):
            found[index] = _chain_rule(node, [own.get(index, ZERO) for own in inner])
            if found[index] is ZERO:
                del found[index]
    return [slopes[root] for root in roots]


def derivatives(roots: Sequence[Expr], variable: Expr) -> list[Expr]:
    """The derivative of each root."""
    return jacobian(roots, [variable])


def rates_of_change(roots: Sequence[Expr], rates: Mapping[Expr, Expr]) -> list[Expr]:
    """The derivative of each root along a solution, given those of the states and of time."""
    found = dict(rates)
    for node in ordered(roots, rates):
        if node not in found:
            inner = [found[arg] for arg in node.args]
            is_still = node.op in _STEPWISE or all(rate is ZERO for rate in inner)
            found[node] = ZERO if is_still else _chain_rule(node, inner)
    return [found[root] for root in roots]


def jacobian(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """The matrix of d root / d variable, row after row."""
    columns = range(len(variables))
    return [row.get(column, ZERO) for row in gradients(roots, variables) for column in columns]


def _chain_rule(node: Expr, inner: list[Expr]) -> Expr:
    a, b, da, db = node.args[0], node.args[-1], inner[0], inner[-1]
    match node.op:
        case "add" | "sub" | "neg":
            return apply(node.op, *inner)
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "pow":
            return b * apply("pow", a, b - 1) * da + node * apply("log", a) * db
        case "if" | "pick":
            return apply(node.op, a, inner[1], db)
        case "abs" | "min" | "max":
            branches = as_conditional(node)
            if branches.op != "if":
                return ZERO
            return apply("if", branches.args[0], da, -da if node.op == "abs" else db)
    return _SLOPES[node.op](a, node) * da


def degree_of(node: Expr, inner: Sequence[int]) -> int:
    """0 for a constant, 1 for a straight line and 2 for the rest, from the arguments' degrees."""
    if not any(inner):
        return 0
    if node.op in ("add", "sub", "neg"):
        return max(inner)
    if node.op == "mul":
        return min(2, sum(inner))
    if (node.op == "div" and inner[1] == 0) or (node.op == "if" and inner[0] == 0):
        return max(inner)
    return 2


def is_linear_in_states(roots: Iterable[Expr]) -> bool:
    """Whether each root is a constant plus constant multiples of states."""
    roots = list(roots)
    degrees: dict[Expr, int] = {}
    for node in ordered(roots):
        leaf = {"state": 1, "time": 2}.get(node.op)
        degrees[node] = leaf or degree_of(node, [degrees[arg] for arg in node.args])
    return all(degrees[root] < 2 for root in roots)


def may_be_undefined(roots: Iterable[Expr]) -> bool:
    """Whether they hold a function that is defined only for some arguments, of a varying one."""
    for node in ordered(roots):
        exponent = node.args[1] if node.op == "pow" else NAN
        is_whole_power = exponent.op == "number" and exponent.value.is_integer()
        if node.op in _PARTIAL_FUNCTIONS and node.varies and not is_whole_power:
            return True
    return False


def moving_nodes(roots: Sequence[Expr]) -> set[Expr]:
    """The nodes that change with time or the states, other than by jumps."""
    moving: set[Expr] = set()
    for node in ordered(roots):
        args = node.args[1:] if node.op == "if" else () if node.op in JUMPS else node.args
        if node.op in ("state", "time") or any(arg in moving for arg in args):
            moving.add(node)
    return moving


def magnitude(root: Expr) -> Expr:
    """The size that the root would have if its terms did not cancel: the scale of its rounding."""
    return magnitudes([root])[0]


def term_sizes(roots: Sequence[Expr]) -> list[Expr]:
    """The magnitude of each root, in a form in which that of a Hill term does not overflow."""
    return magnitudes(without_overflow(roots))


def magnitudes(roots: Sequence[Expr]) -> list[Expr]:
    sizes: dict[Expr, Expr] = {}
    for node in ordered(roots):
        inner = [sizes[arg] for arg in node.args]
        if node.varies and node.op in ("add", "sub", "neg"):
            sizes[node] = sum(inner[1:], inner[0])
        elif node.varies and node.op == "mul":
            sizes[node] = inner[0] * inner[1]
        elif node.varies and node.op == "div":
            sizes[node] = inner[0] / abs(node.args[1])
        elif node.varies and node.op == "if":
            sizes[node] = apply("if", node.args[0], inner[1], inner[2])
        elif node.varies and node.op == "abs":
            sizes[node] = inner[0]
        else:
            sizes[node] = node if node.op == "table" else abs(node)
    return [sizes[root] for root in roots]
