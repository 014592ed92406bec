"""Translate a right-hand side from R, odin, MATLAB or Python into the model language."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

from uq.formats.language.infix import Infix, binary, call, conditional, prefix
from uq.formats.language.names import FUNCTION_NAMES, is_name
from uq.formats.language.parser import COMPARISONS, Parser
from uq.formats.language.pasted.lines import SIGNS_OF_MATLAB
from uq.formats.language.precedence import ATOM, IF, POWER, PRODUCT, SIGN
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
    Prefix,
)
from uq.formats.language.tokens import Token

_MODULES = ("np", "numpy", "math", "Math", "jnp", "sp", "scipy", "special", "torch")
_CONTAINERS = ("self", "p", "P", "par", "pars", "param", "params", "parms", "parameters", "args")
# R's remainder and integer division bind more tightly than a product. Python's do not.
_LEVELS = {"%": PRODUCT, "//": PRODUCT, "%%": SIGN, "%/%": SIGN}
_RENAMED = {"ln": "log", "fabs": "abs", "absolute": "abs", "ceiling": "ceil", "gammaln": "lgamma"}
_RENAMED |= {"pmin": "min", "pmax": "max", "minimum": "min", "maximum": "max", "remainder": "mod"}
_RENAMED |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan")}
_CONSTANTS = {"TRUE": "1", "True": "1", "true": "1", "FALSE": "0", "False": "0", "false": "0"}
_CONSTANTS |= {"time": "t"}
_ONE, _TWO = Infix("1"), Infix("2")
_REWRITTEN: dict[tuple[str, int], Callable[..., Infix]] = {
    **{(name, 3): conditional for name in ("ifelse", "if_else", "where")},
    **{(name, 2): lambda a, b: binary(a, "^", b) for name in ("pow", "power")},
    ("square", 1): lambda x: binary(x, "^", _TWO),
    ("log", 2): lambda x, base: binary(call("log", x), "/", call("log", base)),
    ("log2", 1): lambda x: binary(call("log", x), "/", call("log", _TWO)),
    ("log1p", 1): lambda x: call("log", binary(_ONE, "+", x)),
    ("expm1", 1): lambda x: binary(call("exp", x), "-", _ONE),
    ("clip", 3): lambda x, low, high: call("min", call("max", x, low), high),
}


class Untranslatable(Exception):
    """The line has no sure meaning in uq."""


class _ForeignParser(Parser):
    def operator_level(self) -> int:
        level = _LEVELS.get(self.next.value) if self.next.kind == "mark" else None
        return level or super().operator_level()

    def operand(self, level: int) -> Node:
        token = self.next
        if self.take("-", "+", "~"):  # These bind more tightly than R's %%.
            inner, operator = self.expression(POWER), "not" if token.value == "~" else token.value
            return Prefix(self.text, token.start, self.last.end, (inner,), operator)
        if self.ahead("if", "("):  # R writes if (test) a else b.
            self.at += 2
            opening, test = self.last, self.expression(IF)
            self.close(opening)
            then = self.expression(IF)
            if not self.take("else"):
                raise Untranslatable
            parts = (then, test, self.expression(IF))
            return Conditional(self.text, token.start, self.last.end, parts)
        return super().operand(level)


@dataclass(frozen=True)
class Translator:
    """Translates expressions.

    Attributes:
        known: The names that the model declares.
        element: The name for one element of the vector of states, as y(1), or else None.
    """

    known: Collection[str]
    element: Callable[[Node], str | None]

    def __call__(self, text: Text, tokens: list[Token]) -> Infix:
        for a, b in pairwise(tokens):
            is_percentage = a.kind == "number" and b.is_mark("%") and a.end == b.start
            if is_percentage and not text.value[b.end : b.end + 1].isalnum():
                raise Untranslatable
        return self.node(_ForeignParser(text, tokens, 0).whole())

    def name(self, node: Name) -> str:
        """A name with no module or container before it. R's beta.h becomes beta_h."""
        dotted = node.name
        # In R a point is a part of a name, and elsewhere it takes a field.
        is_field = "$" in node.written or bool(SIGNS_OF_MATLAB.search(node.text.value))
        is_r = "<-" in node.text.value
        parts = dotted.split(".")
        if len(parts) > 1 and parts[0] in _MODULES:
            return "exp(1)" if parts[-1] == "e" else parts[-1]
        joined = "_".join(parts)
        if joined in self.known:
            return joined
        if parts[-1] in self.known and (is_field or (parts[0] in _CONTAINERS and not is_r)):
            return parts[-1]
        return _CONSTANTS.get(joined, joined)

    def node(self, node: Node) -> Infix:
        if state := self.element(node):
            return Infix(state)
        match node:
            case Number() if node.written.isascii():
                return Infix(node.written.rstrip("."))
            case Number():
                return Infix(repr(node.value).removesuffix(".0"), SIGN if node.value < 0 else ATOM)
            case Name():
                return Infix(self.name(node))
            case Prefix():
                return prefix(node.operator, self.node(node.operands[0]))
            case Conditional():
                then, test, otherwise = map(self.node, node.operands)
                return conditional(test, then, otherwise)
            case ListOf(operands=[only]):
                return self.node(only)
            case Chain():
                return self.chain(node)
            case Call():
                return self.call(node)
            case Element():
                return self.indexed(node)
        raise Untranslatable

    def chain(self, node: Chain) -> Infix:
        first, *others = node.operands
        between = node.text.value[first.end : others[0].start]
        is_tower = isinstance(others[0], Chain) and others[0].operators == node.operators == ("^",)
        if is_tower and "(" not in between and SIGNS_OF_MATLAB.search(node.text.value):
            raise Untranslatable  # MATLAB groups powers to the left.
        if len(others) > 1 and node.operators[0] in COMPARISONS:
            return self.comparisons(node)
        value = self.node(first)
        for operator, operand in zip(node.operators, map(self.node, others), strict=True):
            if operator in ("%", "%%"):
                value = call("mod", value, operand)
            elif operator in ("//", "%/%"):
                value = call("floor", binary(value, "/", operand))
            else:
                value = binary(value, operator, operand)
        return value

    def comparisons(self, node: Chain) -> Infix:
        """A chain such as a < t < b, which is Python's. In MATLAB it means something else."""
        if SIGNS_OF_MATLAB.search(node.text.value):
            raise Untranslatable
        sides = list(map(self.node, node.operands))
        tests = map(binary, sides, node.operators, sides[1:])
        return reduce(lambda a, b: binary(a, "and", b), tests)

    def call(self, node: Call) -> Infix:
        name, arguments = self.name(node.function), list(map(self.node, node.operands))
        if node.function.name in self.known and name not in FUNCTION_NAMES:
            return call(name, *arguments)
        name = _RENAMED.get(name, name)
        if rewrite := _REWRITTEN.get((name, len(arguments))):
            return rewrite(*arguments)
        is_extreme = name in ("min", "max") and arguments
        if name in FUNCTION_NAMES and (is_extreme or len(arguments) == (2 if name == "mod" else 1)):
            return call(name, *arguments)
        raise Untranslatable

    def indexed(self, node: Element) -> Infix:
        """An element of one of the model's arrays, or a parameter as in parms["beta"]."""
        if node.array.name.removesuffix("(0)") in self.known:
            return Infix(node.written)
        match node.operands:
            case [Label(label=name)] | [ListOf(operands=[Label(label=name)])] if is_name(name):
                return Infix(name)
        raise Untranslatable
