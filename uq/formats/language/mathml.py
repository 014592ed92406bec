"""Typeset equations as MathML, which browsers and notebooks draw with no script or download."""

import itertools
from html import escape

from uq.errors import Problems
from uq.formats.language.equations import parse_equations
from uq.formats.language.names import FUNCTION_NAMES, GREEK, typeset_parts
from uq.formats.language.parser import MEMBERSHIP
from uq.formats.language.precedence import (
    ATOM,
    BINARY_LEVELS,
    IF,
    NOT,
    OR,
    POWER,
    PRODUCT,
    SUM,
)
from uq.formats.language.source import Text
from uq.formats.language.syntax import (
    Call,
    Chain,
    Conditional,
    Element,
    Label,
    ListOf,
    Name,
    Node,
    Number,
    Over,
    Prefix,
    Statement,
)

_MARKS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "in": "∈"}
_THIN = '<mspace width="0.15em"></mspace>'


def equations_as_mathml(text: str) -> list[tuple[str, str]]:
    """The left and the right side of each equation in a block that has been checked."""
    statements = parse_equations(Text.given(text, "equations"), Problems())
    return [(_math(_left(s)), _math(_right(s.value))) for s in statements if s.value]


def _math(content: str) -> str:
    return f'<math displaystyle="true">{content}</math>'


def _tag(tag: str, *parts: str) -> str:
    return f"<{tag}>{''.join(parts)}</{tag}>"


def _mark(mark: str) -> str:
    if mark.isalpha() and mark not in _MARKS:
        return _tag("mtext", f"&#160;{mark}&#160;")
    return _tag("mo", escape(_MARKS.get(mark, mark)))


def _bracketed(content: str, ends: str = "()") -> str:
    stretchy = str("<mfrac>" in content or "<munder>" in content).lower()
    left, right = (f'<mo stretchy="{stretchy}">{end}</mo>' for end in ends)
    return _tag("mrow", left, content, right)


def _name(name: str, subscripts: str = "") -> str:
    stem = name.removesuffix("(0)")
    letter, below, _ = typeset_parts(stem) or (stem, "", "")
    symbol, lower = _tag("mi", escape(GREEK.get(letter, letter))), []
    if below:
        lower.append(_tag("mn" if below.isdigit() else "mi", escape(below)))
    if subscripts:
        lower.append(subscripts)
    if lower:
        symbol = _tag("msub", symbol, _tag("mrow", "<mo>,</mo>".join(lower)))
    return symbol if stem == name else symbol + _bracketed("<mn>0</mn>")


def _listed(nodes: tuple[Node, ...]) -> str:
    return "<mo>,</mo>".join(map(_node, nodes))


def _left(statement: Statement) -> str:
    name = _name(statement.target.name, _listed(statement.subscripts))
    if statement.arguments:
        return name + _bracketed(_listed(statement.arguments))
    if not statement.is_rate:
        return name
    return _tag("mfrac", _tag("mrow", "<mi>d</mi>", name), "<mrow><mi>d</mi><mi>t</mi></mrow>")


def _right(node: Node) -> str:
    """Each term of a sum is a formula of its own, so that a long line can break between them."""
    if not isinstance(node, Chain) or _level(node) != SUM:
        return "<mo>=</mo>" + _node(node)
    terms = zip(("=", *node.operators), node.operands, strict=True)
    parts = [
        f"<mi></mi>{_mark(mark)}{_node(term, SUM if mark == '=' else PRODUCT)}"
        for mark, term in terms
    ]
    return '</math><wbr><math displaystyle="true">'.join(parts)


def _level(node: Node) -> int:
    if isinstance(node, Chain):
        return BINARY_LEVELS[node.operators[0]]
    if isinstance(node, Prefix):
        return NOT if node.operator == "not" else SUM
    return IF if isinstance(node, Conditional | Over) else ATOM


def _node(node: Node, least: int = IF) -> str:
    """A node, in brackets if it binds less tightly than `least`."""
    content = _tag("mrow", _content(node))
    return _bracketed(content) if _level(node) < least else content


def _content(node: Node) -> str:
    match node:
        case Number():
            return _tag("mn", escape(node.written))
        case Name():
            return _name(node.name)
        case Label():
            return _tag("mtext", escape(node.label))
        case Element():
            return _name(node.array.name, _listed(node.operands))
        case ListOf():
            return _bracketed(_listed(node.operands), "[]")
        case Prefix():
            return _mark(node.operator) + _node(node.operands[0], _level(node) + 1)
        case Conditional():
            a, test, b = node.operands
            return _node(a, OR) + _mark("if") + _node(test, OR) + _mark("else") + _node(b)
        case Call():
            return _call(node)
        case Chain():
            return _chain(node)
    return _tag("mtext", escape(node.written))


def _call(node: Call) -> str:
    name, first = node.function.name, node.operands[0]
    if name == "sqrt":
        return _tag("msqrt", _node(first))
    operator = "<mo>∑</mo>" if name == "sum" else _tag("mi", escape(name))
    if name not in FUNCTION_NAMES:
        operator = _name(name)
    if not isinstance(first, Over):
        return operator + _bracketed(_listed(node.operands))
    body, *tests = first.operands
    ranges = [f"{_name(index.name)}<mo>∈</mo>{_name(axis.name)}" for index, axis in first.loops]
    under = "<mo>,</mo>".join([*ranges, *map(_node, tests)])
    return _tag("munder", operator, _tag("mrow", under)) + _node(body, PRODUCT)


def _chain(node: Chain) -> str:
    level, first = _level(node), node.operands[0]
    if level == POWER:
        return _tag("msup", _node(first, ATOM), _node(node.operands[1]))
    pairs = list(zip(("*", *node.operators), node.operands, strict=True))
    if level != PRODUCT:
        rest = (_mark(mark) + _operand(mark, operand, level + 1) for mark, operand in pairs[1:])
        return _node(first, level) + "".join(rest)
    sign = ""
    if isinstance(first, Prefix) and first.operator != "not":
        sign, pairs[0] = _mark(first.operator), ("*", first.operands[0])
    above = [operand for mark, operand in pairs if mark == "*"]
    below = [operand for mark, operand in pairs if mark == "/"]
    if not below:
        return sign + _product(above, PRODUCT)
    sides = (_product(side, PRODUCT if len(side) > 1 else IF) for side in (above, below))
    return sign + _tag("mfrac", *sides)


def _operand(mark: str, node: Node, least: int) -> str:
    """Square brackets after `in` hold a set. Elsewhere they group terms."""
    if mark in MEMBERSHIP and isinstance(node, ListOf):
        return _tag("mrow", _bracketed(_listed(node.operands), "{}"))
    return _node(node, least)


def _product(factors: list[Node], least: int) -> str:
    parts = [_node(factors[0], least)]
    for before, factor in itertools.pairwise(factors):
        # Side by side, two words or two numbers would read as one.
        is_word = any(isinstance(n, Name) and not typeset_parts(n.name) for n in (before, factor))
        parts += ["<mo>·</mo>" if is_word or isinstance(factor, Number) else _THIN]
        parts += [_node(factor, least)]
    return _tag("mrow", *parts)
