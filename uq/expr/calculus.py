"""Symbolic differentiation, and other facts that follow from the form of an expression.

Derivatives are built in forward mode: one pass from the leaves up applies the chain rule at each
node. They are expressions in the same graph, and share their parts with the originals.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from uq.expr.external import finite_difference
from uq.expr.graph import NAN, ONE, TIME, ZERO, Expr, apply, ordered, total
from uq.expr.operations import JUMPS, OPERATIONS
from uq.expr.overflow import without_overflow

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)  # B_2 to B_14.
_DIGAMMA_SHIFT = 10


def _digamma(x: Expr) -> Expr:
    """The derivative of lgamma, built from elementary operations so that it has derivatives too.

    A negative argument is reflected, by psi(x) = psi(1 - x) - pi/tan(pi*x). The recurrence
    psi(z) = psi(z + 1) - 1/z then moves it to where the asymptotic series is exact to rounding.
    """
    is_negative = apply("lt", x, ZERO)
    z = apply("if", is_negative, 1 - x, x)
    far = z + _DIGAMMA_SHIFT
    inverse_square, series = (1 / far) * (1 / far), ZERO
    for k, bernoulli in reversed(list(enumerate(_BERNOULLI, start=1))):
        series = (series + bernoulli / (2 * k)) * inverse_square
    psi = apply("log", far) - 0.5 / far - series - total(1 / (z + k) for k in range(_DIGAMMA_SHIFT))
    return apply("if", is_negative, psi - math.pi / apply("tan", math.pi * x), psi)


# The derivative of each function y = f(x), from its argument x and its value y.
_DERIVATIVES: dict[str, Callable[[Expr, Expr], Expr]] = {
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
    "lgamma": lambda x, y: _digamma(x),
    "expm1": lambda x, y: apply("exp", x),
    "log1p": lambda x, y: 1 / (1 + x),
}
# The kernel adds these tests, and the conditional `pick`, to the operations of the language.
_KERNEL_TESTS = {"less", "at_most", "is_nan", "both", "either", "unless"}
_PIECEWISE_CONSTANT = JUMPS | _KERNEL_TESTS | {"entry", "log_scale"}
_DIFFERENTIABLE = {*OPERATIONS, *_DERIVATIVES, *_PIECEWISE_CONSTANT, "pick"} - {"bind"}
# These functions are undefined for some real arguments.
_PARTIAL_FUNCTIONS = frozenset({"sqrt", "pow", "log", "log10", "log1p", "asin", "acos"})


class NotDifferentiable(Exception):
    """An expression holds a node, such as `final(I)`, to which the chain rule does not apply."""


def as_conditional(node: Expr) -> Expr:
    """abs, min or max, written with the comparison that chooses its branch."""
    a = node.args[0]
    b = -a if node.op == "abs" else node.args[1]
    return apply("if", apply("le", a, b) if node.op == "min" else apply("le", b, a), a, b)


def gradients(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[dict[int, Expr]]:
    """The partial derivatives of each root. At a jump or a kink they are of the branch in force.

    Args:
        roots: The expressions to differentiate.
        variables: What to differentiate by. These may be inner nodes as well as leaves.

    Returns:
        For each root, its partial derivatives that are not zero, by the index of the variable.

    Raises:
        NotDifferentiable: If a root holds a node such as `final(I)` or the computed R0, and that
            node is not itself a variable. It depends on parameters and initial values
            in a way that the graph does not show. Its derivative by time alone is truly zero.
    """
    seeds: dict[Expr, dict[int, Expr]] = {}
    for index, variable in enumerate(variables):
        seeds.setdefault(variable, {})[index] = ONE
    if all(variable is TIME for variable in variables):
        seeds |= {node: {} for node in ordered(roots) if not node.varies}
    partials: dict[Expr, dict[int, Expr]] = {}
    for node in ordered(roots, seeds):
        if node in seeds:
            partials[node] = seeds[node]
        elif (
            not node.args
            or node.op in _PIECEWISE_CONSTANT
            or node.op == "call"
            or (node.op == "bind" and not any(partials[arg] for arg in node.args))
        ):
            partials[node] = {}
        elif node.op == "result":
            partials[node] = _partials_of_result(node, partials)
        elif node.op in _DIFFERENTIABLE:
            partials[node] = _partials(node, [partials[arg] for arg in node.args])
        else:
            raise NotDifferentiable(f"{node.op}(...) has no derivative")
    return [partials[root] for root in roots]


def _partials(node: Expr, inner: list[dict[int, Expr]]) -> dict[int, Expr]:
    """The partial derivatives of a node that are not zero, from those of its arguments."""
    if node.op in ("add", "sub"):
        # A long sum keeps most of the derivatives of its first argument as they are.
        found, changing = dict(inner[0]), list(inner[1])
    else:
        found, changing = {}, sorted(set().union(*inner))
    for index in changing:
        found[index] = _chain_rule(node, [of_arg.get(index, ZERO) for of_arg in inner])
        if found[index] is ZERO:
            del found[index]
    return found


def _partials_of_result(node: Expr, partials: Mapping[Expr, dict[int, Expr]]) -> dict[int, Expr]:
    """Those of one value of an external function, by the chain rule through its call."""
    found: dict[int, Expr] = {}
    for position, arg in enumerate(node.args[0].args):
        for index, inner in partials[arg].items():
            found[index] = found.get(index, ZERO) + finite_difference(node, position) * inner
    return found


def derivatives(roots: Sequence[Expr], variable: Expr) -> list[Expr]:
    """The derivative of each root by one variable. See `gradients`."""
    return jacobian(roots, [variable])


def jacobian(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """The matrix of d root / d variable, row after row. See `gradients`."""
    rows = gradients(roots, variables)
    return [row.get(column, ZERO) for row in rows for column in range(len(variables))]


def rates_of_change(roots: Sequence[Expr], rates: Mapping[Expr, Expr]) -> list[Expr]:
    """The total derivative of each root along a solution, given those of the states and of time."""
    found = dict(rates)
    for node in ordered(roots, rates):
        if node in found:
            continue
        inner = [found[arg] for arg in node.args]
        if node.op == "result":
            moving = [(i, x) for i, x in enumerate(node.args[0].args) if found[x] is not ZERO]
            found[node] = total(finite_difference(node, i) * found[x] for i, x in moving)
        elif (
            node.op == "call"
            or node.closed
            or node.op in _PIECEWISE_CONSTANT
            or all(rate is ZERO for rate in inner)
        ):
            found[node] = ZERO
        else:
            found[node] = _chain_rule(node, inner)
    return [found[root] for root in roots]


def _chain_rule(node: Expr, inner: list[Expr]) -> Expr:
    """The derivative of a node, from the derivatives of its arguments."""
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
        case "confine":
            return da  # The bounds only keep rounding from crossing a stop.
        case "if" | "pick":
            return apply(node.op, a, inner[1], db)
        case "abs" | "min" | "max":
            branches = as_conditional(node)
            if branches.op != "if":
                return ZERO
            return apply("if", branches.args[0], da, -da if node.op == "abs" else db)
    return _DERIVATIVES[node.op](a, node) * da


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
        leaf = {"state": 1, "time": 2}.get(node.op)  # Any use of time counts as nonlinear.
        degrees[node] = leaf or degree_of(node, [degrees[arg] for arg in node.args])
    return all(degrees[root] < 2 for root in roots)


def is_sum_of_states(root: Expr) -> bool:
    """Whether it is a plain sum of two or more states, as N = S + I + R is."""
    return root.op == "add" and {node.op for node in ordered([root])} == {"add", "state"}


def may_be_undefined(roots: Iterable[Expr]) -> bool:
    """Whether they take a root, a logarithm or the like of something that varies in a run."""
    for node in ordered(roots):
        exponent = node.args[1] if node.op == "pow" else NAN
        is_whole_power = exponent.op == "number" and exponent.value.is_integer()
        if node.op in _PARTIAL_FUNCTIONS and node.varies and not is_whole_power:
            return True
    return False


def moving_nodes(roots: Sequence[Expr]) -> set[Expr]:
    """The nodes that change continuously with time or the states, and not only by jumps."""
    moving: set[Expr] = set()
    for node in ordered(roots):
        if node.op in JUMPS:
            continue
        args = node.args[1:] if node.op == "if" else node.args
        if node.op in ("state", "time") or any(arg in moving for arg in args):
            moving.add(node)
    return moving


def magnitude(root: Expr) -> Expr:
    """The size that the root would have if its terms did not cancel: the scale of its rounding."""
    return _magnitudes([root])[0]


def term_sizes(roots: Sequence[Expr]) -> list[Expr]:
    """The magnitude of each root, in a form in which that of a Hill term does not overflow."""
    return _magnitudes(without_overflow(roots), opens_calls=True)


def _magnitudes(roots: Sequence[Expr], opens_calls: bool = False) -> list[Expr]:
    """The terms of an external function are hidden. `opens_calls` takes them for x*df/dx."""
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
        elif opens_calls and node.op == "result":
            states = [(i, x) for i, x in enumerate(node.args[0].args) if x.has_state]
            sizes[node] = abs(node) + total(abs(x * finite_difference(node, i)) for i, x in states)
        else:
            sizes[node] = node if node.op == "table" else abs(node)
    return [sizes[root] for root in roots]
