"""Build text in the model language from its parts, with only the brackets that it needs."""

from dataclasses import dataclass

from uq.formats.language.precedence import (
    ATOM,
    BINARY_LEVELS,
    COMPARE,
    IF,
    NOT,
    OR,
    POWER,
    PRODUCT,
    SIGN,
)


@dataclass(frozen=True)
class Infix:
    """An expression, and how tightly its outermost operator binds."""

    text: str
    level: int = ATOM

    def at(self, least: int) -> str:
        """The text, in brackets if it binds less tightly than `least`."""
        return self.text if self.level >= least else f"({self.text})"


def binary(left: Infix, operator: str, right: Infix) -> Infix:
    level = BINARY_LEVELS[operator]
    if level == POWER:
        return Infix(f"{left.at(ATOM)}^{right.at(ATOM)}", level)
    if level == PRODUCT:
        return Infix(f"{left.at(level)}{operator}{right.at(POWER)}", level)
    # Comparisons are not associative: (a < b) < c is not a < b < c.
    first = left.at(level + 1 if level == COMPARE else level)
    return Infix(f"{first} {operator} {right.at(level + 1)}", level)


def prefix(operator: str, operand: Infix) -> Infix:
    if operator == "not":
        return Infix(f"not {operand.at(NOT)}", NOT)
    return Infix(f"-{operand.at(POWER)}", SIGN) if operator == "-" else operand


def call(function: str, *arguments: Infix) -> Infix:
    return Infix(f"{function}({', '.join(argument.text for argument in arguments)})")


def conditional(test: Infix, then: Infix, otherwise: Infix) -> Infix:
    return Infix(f"{then.at(OR)} if {test.at(OR)} else {otherwise.text}", IF)


def comment(text: str) -> str:
    """A comment of one line that can also stand inside a TOML string."""
    shown = "".join(c if c.isprintable() and c not in '\\"' else " " for c in text[:300])
    return " ".join(["#", *shown.split()])
