"""Turn a parsed expression into a graph, by looking up its names."""

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce

from uq.algebra.graph import NAN, ONE, TIME, ZERO, Expr, apply, number
from uq.algebra.operations import FUNCTIONS
from uq.errors import Problems, listing, suggest
from uq.language.document import Field
from uq.language.names import initial_name
from uq.language.parser import COMPARISONS, parse_expression
from uq.language.syntax import Call, Chain, Conditional, Keyword, ListOf, Name, Node, Number, Prefix

_BUILT_IN = {"t": TIME, "pi": number(math.pi)}
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow"}
_COMPARE = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}
_ELSEWHERE = {
    "ln": "The natural logarithm is log(x).",
    "pow": "Write a power as x^y.",
    "sum": "Arrays are not supported in this version. Write the sum out.",
    "e": "For the exponential write exp(x).",
}

# Each function's least and greatest number of arguments, and what builds it.
Signature = tuple[int, float, Callable[..., Expr]]


def _fold(op: str) -> Callable[..., Expr]:
    return lambda *args: reduce(lambda a, b: apply(op, a, b), args)


def _unary(op: str) -> Callable[..., Expr]:
    return lambda x: apply(op, x)


_FUNCTIONS: dict[str, Signature] = {name: (1, 1, _unary(name)) for name in FUNCTIONS} | {
    "min": (2, math.inf, _fold("min")),
    "max": (2, math.inf, _fold("max")),
    "mod": (2, 2, lambda a, b: a - b * apply("floor", a / b)),
}


def truth(value: Expr) -> Expr:
    return value if value.op in _COMPARE.values() else apply("ne", value, ZERO)


def _both(a: Expr, b: Expr) -> Expr:
    return apply("if", truth(a), truth(b), ZERO)


def _either(a: Expr, b: Expr) -> Expr:
    return apply("if", truth(a), ONE, truth(b))


class Scope:
    """The names that an expression may use. A fault is reported, and stands as NaN meanwhile."""

    def __init__(self, symbols: Mapping[str, Expr], problems: Problems) -> None:
        self.symbols, self.problems = symbols, problems

    def read(self, field: Field) -> Expr:
        """A field that holds a number, or an expression in quotes."""
        with self.problems.gather():
            if field.is_text:
                return self.lower(parse_expression(field.text()))
            return number(field.number())
        return NAN

    def lower(self, node: Node) -> Expr:
        if isinstance(node, Number):
            return number(node.value)
        if isinstance(node, Name):
            return self.name(node)
        if isinstance(node, Call):
            return self.call(node)
        if isinstance(node, Keyword):
            remedy = "Give the value alone, or compare with '=='."
            return self.fault(node, "an argument has no name here", remedy)
        if isinstance(node, ListOf):
            remedy = "Group terms with round brackets."
            return self.fault(node, "a list stands where one value belongs", remedy)
        if not isinstance(node, Conditional | Prefix | Chain) or "in" in getattr(
            node, "operators", ()
        ):
            return self.fault(node, "the model has no axes", "Declare them under [axes].")
        args = list(map(self.lower, node.children))
        if isinstance(node, Conditional):
            return apply("if", truth(args[1]), args[0], args[2])
        if isinstance(node, Prefix):
            if node.operator == "not":
                return apply("eq", args[0], ZERO)
            return -args[0] if node.operator == "-" else args[0]
        assert isinstance(node, Chain)
        return _chain(args, node.operators)

    def fault(self, node: Node, cause: str, remedy: str) -> Expr:
        self.problems.add(node.place, cause, remedy)
        return NAN

    def name(self, node: Name) -> Expr:
        name = node.name
        if found := self.symbols.get(name) or _BUILT_IN.get(name):
            return found
        remedy = _ELSEWHERE.get(name) or suggest(name, self.symbols)
        if factors := self._run_together(name):
            remedy = f"{remedy} Multiplication is explicit: {'*'.join(factors)}".strip()
        if name in _FUNCTIONS:
            remedy = f"It is a function: write {name}(...)."
        remedy = remedy or "Give it a value under [parameters], or define it in the equations."
        return self.fault(node, f"unknown name '{name}'", remedy)

    def _run_together(self, name: str) -> list[str]:
        """Known names that spell this one when joined, as βSI does in print."""
        spelt: dict[int, list[str]] = {0: []}
        for end in range(1, min(len(name), 40) + 1):
            for start in list(spelt):
                if name[start:end] in self.symbols:
                    spelt.setdefault(end, [*spelt[start], name[start:end]])
        return spelt.get(len(name), [])

    def call(self, node: Call) -> Expr:
        name, operands = node.function.name, node.operands
        if name in _FUNCTIONS:
            return self.function(node, _FUNCTIONS[name])
        at_zero = len(operands) == 1 and operands[0].written == "0"
        if at_zero and initial_name(name) in self.symbols:
            return self.symbols[initial_name(name)]
        for operand in operands:
            self.lower(operand)
        if name not in self.symbols and name not in _BUILT_IN:
            known = self.function_names()
            remedy = _ELSEWHERE.get(name) or suggest(name, known, f"There are {listing(known)}.")
            return self.fault(node.function, f"unknown function '{name}'", remedy)
        written = node.function.written
        remedy = (
            f"Multiplication is explicit: write {written}*{node.written[len(written) :].strip()}"
        )
        if [operand.written for operand in operands] == ["t"]:
            remedy = f"Write {written} alone for its value at time t, or {written}*t for a product."
        elif operands and re.match(r"t\s*[-−]", operands[0].written):
            remedy = f"Delays are not supported. {remedy}"
        return self.fault(node, f"'{name}' is not a function", remedy[:200])

    def function_names(self) -> list[str]:
        return list(_FUNCTIONS)

    def function(self, node: Call, signature: Signature) -> Expr:
        least, most, build = signature
        args = list(map(self.lower, node.operands))
        if least <= len(args) <= most:
            return build(*args)
        wanted = f"{least} argument{'s' * (least > 1)}{' or more' * (most > least)}"
        return self.fault(
            node,
            f"{node.function.name}() takes {wanted}, not {len(args)}",
            "An extreme over time is peak(x) or trough(x)."
            if most > least
            else "Check the commas and brackets.",
        )


def _chain(args: list[Expr], operators: tuple[str, ...]) -> Expr:
    if operators[0] in ("and", "or"):
        return reduce(_both if operators[0] == "and" else _either, args)
    if operators[0] in COMPARISONS:
        tests = [
            apply(_COMPARE[mark], *((b, a) if mark[0] == ">" else (a, b)))
            for mark, a, b in zip(operators, args, args[1:], strict=False)
        ]
        return reduce(_both, tests)
    value = args[0]
    for mark, arg in zip(operators, args[1:], strict=True):
        value = apply(_ARITHMETIC[mark], value, arg)
    return value
