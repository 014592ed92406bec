"""Translate libSBML's trees of MathML into the model language, with function calls expanded."""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, Protocol

from uq.formats.sbml.infix import ONE, ZERO, Infix, Untranslatable, call, number
from uq.formats.sbml.operators import OPERATORS

MAX_DEPTH = 80
MAX_NODES = 300_000
# The value that SBML Level 3 fixes, which is not that of the present SI.
AVOGADRO = 6.02214179e23

_NUMBERS = ("integer", "real", "real_e", "rational")


class IdScope(Protocol):
    """What time and ids stand for, which differs between a run, its start and an event."""

    def time(self) -> Infix: ...
    def value(self, symbol: str) -> Infix: ...
    def rate(self, symbol: str) -> Infix: ...


@cache
def _kinds() -> dict[int, str]:
    import libsbml

    names = (name for name in vars(libsbml) if name.startswith("AST_"))
    return {
        getattr(libsbml, name): name.lower()
        .removeprefix("ast_")
        .removeprefix("function_")
        .removeprefix("logical_")
        .removeprefix("relational_")
        for name in names
        if not name.startswith("AST_TYPECODE")
    }


def kind(node: Any) -> str:
    """MathML's name for a node's operator, or libSBML's for a leaf."""
    return _kinds().get(node.getType(), "unknown")


def children(node: Any) -> list[Any]:
    """A node's operands. libSBML nests a long sum or product in pairs, and this flattens it."""
    found: list[Any] = []
    nests = kind(node) in ("plus", "times", "and", "or")
    while nests and node.getNumChildren() == 2 and node.getChild(0).getType() == node.getType():
        found.append(node.getChild(1))
        node = node.getChild(0)
    return [*map(node.getChild, range(node.getNumChildren())), *reversed(found)]


def walk(node: Any) -> Iterator[Any]:
    pending = [] if node is None else [node]
    while pending:
        yield (node := pending.pop())
        pending += children(node)


def ids_in(node: Any) -> set[str]:
    return {each.getName() for each in walk(node) if kind(each) == "name"}


def literal(node: Any) -> float | None:
    """The value of a node that is a number."""
    if kind(node) not in _NUMBERS:
        return None
    if kind(node) == "real_e" and math.isfinite(node.getMantissa()):
        # libSBML's own product of the two parts can be off in the last digit.
        mantissa, _, exponent = repr(node.getMantissa()).partition("e")
        return float(f"{mantissa}e{int(exponent or 0) + node.getExponent()}")
    return float(node.getValue())


class MathTranslator:
    """Translates the formulas of one model, within limits on their depth and total size."""

    def __init__(self, model: Any, pi_is_taken: bool) -> None:
        self.functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self.constants = {
            "constant_pi": number(math.pi) if pi_is_taken else Infix("pi"),
            "constant_e": call("exp", ONE),
            "constant_true": ONE,
            "constant_false": ZERO,
            "name_avogadro": number(AVOGADRO),
        }
        self.depth = self.count = 0
        self.calls: dict[tuple[object, ...], Infix] = {}

    def write(self, node: Any, scope: IdScope, bound: Mapping[str, Infix]) -> Infix:
        """`bound` holds a function's arguments or a reaction's local parameters, which hide ids."""
        self.count += 1
        if self.depth >= MAX_DEPTH or self.count > MAX_NODES:
            raise Untranslatable(
                f"a formula refers to itself, or is over the limit of {MAX_DEPTH} levels, or the "
                f"model over that of {MAX_NODES:,} operations",
                "Look for a cycle among the rules and functions.",
            )
        self.depth += 1
        try:
            return self._term(node, scope, bound)
        finally:
            self.depth -= 1

    def _term(self, node: Any, scope: IdScope, bound: Mapping[str, Infix]) -> Infix:
        operator = kind(node)
        if operator == "name":
            return bound.get(name := node.getName()) or scope.value(name)
        if operator in _NUMBERS and (value := literal(node)) is not None:
            return number(value)
        if operator == "name_time":
            return scope.time()
        if operator in self.constants:
            return self.constants[operator]
        operands = [self.write(child, scope, bound) for child in children(node)]
        if operator == "function":
            if (key := (scope, node.getName(), *operands)) not in self.calls:
                self.calls[key] = self._call(node.getName(), operands, scope)
            return self.calls[key]
        if operator == "rate_of":
            return _rate_of(operands, scope)
        if operator == "delay":
            if operands[1:] == [ZERO]:
                return operands[0]
            remedy = "uq solves ODEs. A chain of compartments can stand in for a delay."
            raise Untranslatable("the delay function is not supported", remedy)
        if operator not in OPERATORS:
            cause = f"the MathML operator '{node.getName() or operator}' is not supported"
            raise Untranslatable(cause, "Use the operators of core SBML.")
        least, most, build = OPERATORS[operator]
        if not least <= len(operands) <= most:
            raise Untranslatable(
                f"<{operator}> cannot take {len(operands)} operands", "Correct it."
            )
        return build(*operands)

    def _call(self, name: str, operands: list[Infix], scope: IdScope) -> Infix:
        function = self.functions.get(name)
        if function is None or function.getBody() is None:
            cause = f"the function '{name}' is not defined"
            raise Untranslatable(cause, "Add a functionDefinition with its formula.")
        # COPASI and others give such functions a dummy body, and their meaning in an annotation.
        annotation = function.getAnnotationString()
        if "sbml.org/annotations/distribution" in annotation:
            cause = f"random draws are not supported, and the function '{name}' makes one"
            raise Untranslatable(cause, "Use a parameter, and vary it in a study.")
        if "sbml.org/annotations/symbols" in annotation and "Derivative" in annotation:
            return _rate_of(operands, scope)
        names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(names) != len(operands):
            cause = f"the function '{name}' takes {len(names)} arguments, not {len(operands)}"
            raise Untranslatable(cause, "Correct the call.")
        return self.write(function.getBody(), scope, dict(zip(names, operands, strict=True)))


def _rate_of(operands: list[Infix], scope: IdScope) -> Infix:
    if len(operands) != 1 or not operands[0].symbol:
        raise Untranslatable("rateOf takes one id", "Write out the derivative of the formula.")
    return scope.rate(operands[0].symbol)
