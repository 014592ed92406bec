"""Keep the digits of forms such as 1 - exp(-beta*I), which rounding makes 0 for a small I."""

from collections.abc import Iterable

from uq.expr.graph import ONE, ZERO, Expr, apply, rewrite
from uq.kernel.passes.control import less, pick

_MAX_DEPTH = 8


def keep_small_values(roots: Iterable[Expr]) -> list[Expr]:
    return rewrite(roots, {}, _mend)


def _mend(_: Expr, node: Expr) -> Expr:
    if not node.has_state or node.op not in ("sub", "log"):
        return node
    a, b = node.args[0], node.args[-1]
    if node.op == "log" and (excess := _excess(a)):
        return apply("log1p", excess)
    other = b if a is ONE else a
    if ONE in node.args and other.op in ("exp", "pow", "mul", "div") and (excess := _excess(other)):
        # Far from 1 the plain form is exact enough, and holds for a negative base too.
        return pick(less(abs(excess), 0.5), -excess if a is ONE else excess, node)
    return node


def _excess(node: Expr, depth: int = 0) -> Expr | None:
    """node - 1 without cancellation, if its form is 1 and something more."""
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
    first = _excess(a, depth + 1) if node.op in ("pow", "mul", "div") else None
    if first and node.op == "pow":
        return apply("expm1", b * apply("log1p", first))
    if first and (second := _excess(b, depth + 1)):
        return first + second + first * second if node.op == "mul" else (first - second) / b
    return None
