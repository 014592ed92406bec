"""Rewrite logistic, Hill and similar terms, so that neither they nor their derivatives overflow.

exp(z)/(1 + exp(z)) and x^n/(K^n + x^n) lie between 0 and 1, but their parts can be too large or too
small for a float. As in the log-sum-exp method, both sides of such a quotient are multiplied by
exp(-M), where M is the logarithm of the divisor's largest term. The factor is carried inward as far
as the exponentials and powers, so that the large value is never formed.

M is the operation `log_scale`. It is 0 unless a term is near the limits of a float, so ordinary
values keep every digit. Any M gives the same quotient, so its derivative is taken as 0.
"""

from collections.abc import Container, Iterable
from dataclasses import dataclass

from uq.expr.graph import ONE, ZERO, Expr, apply, is_exponential, ordered

# The factor is carried inward by recursion. A longer chain of operations is scaled from outside.
_MAX_DEPTH = 100


@dataclass(frozen=True)
class _Growth:
    """What is known of an expression that holds an exponential or a high power."""

    log_size: Expr
    """The logarithm of its size, leaving out factors of ordinary size."""
    depth: int = 1
    """The length of the chain of operations that leads down to the exponential."""
    is_sum: bool = False
    """Whether it is a sum, or has one as a factor."""
    has_inverse_sum: bool = False
    """Whether it has a factor that divides by a sum, or raises one to a power."""


_ORDINARY = _Growth(ZERO, depth=0)
"""Stands for an expression that holds neither."""


def without_overflow(roots: Iterable[Expr], known: Container[Expr] = ()) -> list[Expr]:
    """The same values, in forms that overflow only if the result does. `known` nodes are kept."""
    roots = list(roots)
    if not any(root.has_exponential for root in roots):
        return roots
    scaler = _Scaler()
    for node in ordered((root for root in roots if root.has_exponential), known):
        if node.has_exponential and node not in known:
            scaler.visit(node)
    return list(map(scaler.safe, roots))


def _log_scale(log_size: Expr) -> Expr:
    return log_size if log_size.op == "log_scale" else apply("log_scale", log_size, log_size)


class _Scaler:
    """Builds the safe form of each node, from the leaves up."""

    def __init__(self) -> None:
        self._safe: dict[Expr, Expr] = {}
        self._growth: dict[Expr, _Growth] = {}
        self._scaled: dict[tuple[Expr, Expr], Expr] = {}

    def safe(self, node: Expr) -> Expr:
        return self._safe.get(node, node)

    def growth(self, node: Expr) -> _Growth:
        return self._growth.get(node, _ORDINARY)

    def visit(self, node: Expr) -> None:
        """Find the node's safe form. Its arguments must have been visited."""
        growth = self._growth_of(node)
        if growth and growth.depth <= _MAX_DEPTH:
            self._growth[node] = growth
            if self._can_overflow(node):
                self._safe[node] = self._carried_inward(node, ZERO)
                return
        args = tuple(map(self.safe, node.args))
        self._safe[node] = node if args == node.args else apply(node.op, *args)
        if node.op in ("log", "log1p") and node.args[0] in self._growth:
            self._safe[node] = self._logarithm(node)

    def _growth_of(self, node: Expr) -> _Growth | None:
        """None if the node is of ordinary size, or if a factor cannot be carried through it."""
        a, b = self.growth(node.args[0]), self.growth(node.args[-1])
        depth = 1 + max(a.depth, b.depth)
        if node.op == "exp":
            return _Growth(self.safe(node.args[0]))
        if node.op in ("cosh", "sinh"):
            x = self.safe(node.args[0])
            return _Growth(apply("log_scale", x, -x), is_sum=node.op == "cosh")
        if node.op == "pow" and (a is not _ORDINARY or is_exponential(node)):
            base_scale = _log_scale(a.log_size)
            base = self.scaled(node.args[0], base_scale)
            log_size = self.safe(node.args[1]) * (base_scale + 0.5 * apply("log", base * base))
            return _Growth(log_size, depth, a.is_sum, a.is_sum or a.has_inverse_sum)
        if a is _ORDINARY and b is _ORDINARY:
            return None
        has_inverse = a.has_inverse_sum or b.has_inverse_sum
        match node.op:
            case "neg":
                return _Growth(a.log_size, depth, a.is_sum, has_inverse)
            case "add" | "sub":
                return _Growth(apply("log_scale", a.log_size, b.log_size), depth, is_sum=True)
            case "mul":
                return _Growth(a.log_size + b.log_size, depth, a.is_sum or b.is_sum, has_inverse)
            case "div":
                return _Growth(a.log_size - b.log_size, depth, a.is_sum, has_inverse or b.is_sum)
        return None

    def _can_overflow(self, node: Expr) -> bool:
        """Whether the node, or its derivative, could come to inf/inf, 0/0 or 0*inf."""
        a, b = self.growth(node.args[0]), self.growth(node.args[-1])
        both_grow = a is not _ORDINARY and b is not _ORDINARY
        match node.op:
            case "div":
                return b.is_sum or both_grow
            case "mul":
                return both_grow and (a.has_inverse_sum or b.has_inverse_sum)
        return node.op == "pow" and a.is_sum

    def scaled(self, node: Expr, scale: Expr) -> Expr:
        """The node times exp(-scale)."""
        if scale is ZERO:
            return self.safe(node)
        if node not in self._growth:
            return self.safe(node) * apply("exp", -scale)
        if (node, scale) not in self._scaled:
            self._scaled[node, scale] = self._carried_inward(node, scale)
        return self._scaled[node, scale]

    def _carried_inward(self, node: Expr, scale: Expr) -> Expr:
        """The node times exp(-scale), with that factor moved into its arguments."""
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "exp":
                return apply("exp", self.safe(a) - scale)
            case "cosh" | "sinh":
                up, down = (apply("exp", x - scale) for x in (self.safe(a), -self.safe(a)))
                scaled = 0.5 * (up + down if node.op == "cosh" else up - down)
                return apply("if", scale, scaled, apply(node.op, self.safe(a)))
            case "neg" | "add" | "sub":
                return apply(node.op, *(self.scaled(arg, scale) for arg in node.args))
            case "mul":
                a, b = (a, b) if b in self._growth else (b, a)
                inner_scale = _log_scale(self.growth(a).log_size)
                return self.scaled(a, inner_scale) * self.scaled(b, scale - inner_scale)
            case "div":
                inner_scale = _log_scale(self.growth(b).log_size)
                return self.scaled(a, scale + inner_scale) / self.scaled(b, inner_scale)
        return self._power(a, self.safe(b), scale)

    def _power(self, base: Expr, exponent: Expr, scale: Expr) -> Expr:
        """base^exponent times exp(-scale)."""
        if self.growth(base).is_sum:
            inner_scale = _log_scale(self.growth(base).log_size)
            rest = apply("exp", exponent * inner_scale - scale)
            return apply("pow", self.scaled(base, inner_scale), exponent) * rest
        power = apply("pow", self.scaled(base, scale / exponent), exponent)
        return apply("if", exponent, power, apply("exp", -scale))

    def _logarithm(self, node: Expr) -> Expr:
        """log(x) as M + log(x*exp(-M)), which the softplus function log(1 + exp(z)) needs."""
        (inner,) = node.args
        size = self.growth(inner).log_size
        if node.op == "log1p":
            offset, scale = ONE, apply("log_scale", size, ZERO)
        else:
            offset, scale = ZERO, _log_scale(size)
        rescaled = scale + apply("log", self.scaled(inner, scale) + self.scaled(offset, scale))
        return apply("if", scale, rescaled, self.safe(node))
