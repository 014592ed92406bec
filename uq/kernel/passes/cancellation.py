"""Avoid catastrophic cancellation in forms such as 1 - exp(-beta*I), by using expm1 and log1p.

For a small I the plain form rounds to exactly 0, and an infection could then never grow back.
"""

from collections.abc import Iterable

from uq.expr.graph import ONE, ZERO, Expr, apply, rewrite
from uq.kernel.ir.ops import less, pick

_MAX_DEPTH = 8


def keep_small_values(roots: Iterable[Expr]) -> list[Expr]:
    """The roots, with 1 - x, x - 1 and log(x) rewritten wherever x is 1 plus a small term."""
    return rewrite(roots, {}, _rewrite_node)


def _rewrite_node(_: Expr, node: Expr) -> Expr:
    if not node.has_state or node.op not in ("sub", "log"):
        return node
    a, b = node.args[0], node.args[-1]
    if node.op == "log" and (excess := _minus_one(a)):
        logarithm = apply("log1p", excess)
        return logarithm if a.op in ("add", "sub") else _if_small(excess, logarithm, node)
    other = b if a is ONE else a
    if (
        ONE in node.args
        and other.op in ("exp", "pow", "mul", "div")
        and (excess := _minus_one(other))
    ):
        return _if_small(excess, -excess if a is ONE else excess, node)
    return node


def _if_small(excess: Expr, rewritten: Expr, plain: Expr) -> Expr:
    """Far from 1 the plain form keeps more digits, and holds for a negative base too."""
    # The methods would take an `abs` here for a kink in the equations.
    return pick(less(excess * excess, 0.25), rewritten, plain)


def _minus_one(node: Expr, depth: int = 0) -> Expr | None:
    """node - 1 without cancellation, if the node has the form 1 + something. Otherwise None."""
    if node is ONE:
        return ZERO
    if not node.args or depth > _MAX_DEPTH:
        return None
    a, b = node.args[0], node.args[-1]
    if node.op == "exp":
        return apply("expm1", a)
    if node.op == "add" and ONE in node.args:
        return b if a is ONE else a
    if node.op == "sub" and a is ONE:
        return -b
    first = _minus_one(a, depth + 1) if node.op in ("pow", "mul", "div") else None
    if first and node.op == "pow":
        return apply("expm1", b * apply("log1p", first))
    if first and (second := _minus_one(b, depth + 1)):
        return first + second + first * second if node.op == "mul" else (first - second) / b
    return None
