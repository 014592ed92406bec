"""Join the values of two paths with `if`, as near as can be to where they differ.

The rate -k*S*I, with one k before some time and another after it, becomes
-(k1 if t < start else k2)*S*I. Its terms are then those that the user wrote.
"""

from uq.expr.graph import ONE, ZERO, Expr, apply
from uq.model.python.mathematics import where

_MAX_DEPTH = 200
_OPAQUE = ("series", "lt", "le", "eq", "ne", "floor")
"""An `if` is not moved inside these, so that a switch at a known time stays one."""


class Joiner:
    def __init__(self) -> None:
        self._joined: dict[tuple[Expr, Expr, Expr], Expr] = {}

    def join(self, test: Expr, a: Expr, b: Expr, depth: int = 0) -> Expr:
        """A node that equals a where the test holds, and b elsewhere."""
        if a is b:
            return a
        if (test, a, b) not in self._joined:
            inside = self._inside(test, a, b, depth + 1) if depth < _MAX_DEPTH else None
            self._joined[test, a, b] = inside or _choice(test, a, b)
        return self._joined[test, a, b]

    def _inside(self, test: Expr, a: Expr, b: Expr, depth: int) -> Expr | None:
        for longer, shorter in ((a, b), (b, a)):
            if longer.op in ("add", "sub", "mul") and longer.args[0] is shorter and shorter.args:
                sides = (longer.args[1], ONE if longer.op == "mul" else ZERO)
                return apply(longer.op, shorter, where(test, *sides[:: 1 if longer is a else -1]))
        if a.op != b.op or not a.args or a.op in _OPAQUE:
            return None
        if a.op == "if" and a.args[0] is not b.args[0]:
            return None
        differences = sum(x is not y for x, y in zip(a.args, b.args, strict=True))
        if differences > 1 and a.op not in ("add", "sub", "if"):
            return None
        return apply(
            a.op, *(self.join(test, x, y, depth) for x, y in zip(a.args, b.args, strict=True))
        )


def _choice(test: Expr, a: Expr, b: Expr) -> Expr:
    """`a if test else b`, or the min or max that this spells out."""
    if test.op in ("lt", "le") and {a, b} == set(test.args):
        return apply("min" if a is test.args[0] else "max", b, a)
    return where(test, a, b)
