"""Write an expression in the model language, for people to read."""

from collections.abc import Mapping

from uq.errors import clipped
from uq.expr.graph import Expr, ordered

# The levels of precedence, from the loosest to the tightest.
_IF, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(7)
# Each operator's mark, its level, and the least levels at which its two sides need no brackets.
_INFIX = {
    "add": (" + ", _SUM, _SUM, _PRODUCT),
    "sub": (" - ", _SUM, _SUM, _PRODUCT),
    "mul": ("*", _PRODUCT, _PRODUCT, _POWER),
    "div": ("/", _PRODUCT, _PRODUCT, _POWER),
    "pow": ("^", _POWER, _ATOM, _POWER),
} | {
    op: (f" {mark} ", _COMPARE, _SUM, _SUM)
    for op, mark in {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}.items()
}
# Definitions that build on one another can spell out to any length.
_MAX_LENGTH = 10_000


def format_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def show(
    root: Expr,
    names: Mapping[Expr, str] | None = None,
    is_defined: bool = False,
    most: int | None = _MAX_LENGTH,
) -> str:
    """The root as text, cut to about `most` characters.

    Parts that are in `names` go by their name. If the root `is_defined` here, it is spelled out.
    """
    names = names or {}
    texts: dict[Expr, tuple[str, int]] = {}

    def part(node: Expr, level: int) -> str:
        text, precedence = texts[node]
        return text if precedence >= level else f"({text})"

    for node in [*ordered(root.args, names), root] if is_defined else ordered([root], names):
        if node in names and not (is_defined and node is root):
            text, level = names[node], _ATOM
        elif node.op == "number":
            text, level = format_number(node.value), _SIGN if node.value < 0 else _ATOM
        elif node.op == "table":
            text, level = f"[{node.label.count(' ') + 1} numbers]", _ATOM
        elif not node.args:
            text, level = "t" if node.op == "time" else node.label, _ATOM
        elif node.op in _INFIX:
            mark, level, left, right = _INFIX[node.op]
            text = part(node.args[0], left) + mark + part(node.args[1], right)
        elif node.op == "neg":
            text, level = "-" + part(node.args[0], _POWER), _SIGN
        elif node.op == "if":
            test, a, b = (part(arg, _COMPARE) for arg in node.args)
            text, level = f"{a} if {test} else {b}", _IF
        else:
            text, level = f"{node.op}({', '.join(part(arg, _IF) for arg in node.args)})", _ATOM
        texts[node] = (text if most is None else clipped(text, most), level)
    return texts[root][0]
