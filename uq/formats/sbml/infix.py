"""Expressions of the model language as text, with no more brackets than they need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from uq.formats.language import infix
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
    SUM,
)

MAX_LENGTH = 200_000


class Untranslatable(Exception):
    """A formula that cannot be written. The arguments are the cause and the remedy."""


@dataclass(frozen=True)
class Infix(infix.Infix):
    """An expression as text. Python's arithmetic operators build larger ones."""

    symbol: str = ""
    """The SBML id, if the expression is a single id."""

    def __post_init__(self) -> None:
        # Functions that call functions can double the text at each step.
        if len(self.text) > MAX_LENGTH:
            cause = f"a formula is over the limit of {MAX_LENGTH:,} characters when written out"
            raise Untranslatable(cause, "Give parts of it rules of their own.")

    @property
    def value(self) -> float | None:
        """The value, if the expression is a single number."""
        try:
            return float(self.text) if self.text.lstrip("-")[0].isdigit() else None
        except ValueError:
            return None

    def __add__(self, other: "Infix") -> "Infix":
        return chain("+", [self, other])

    def __sub__(self, other: "Infix") -> "Infix":
        return chain("-", [self, other])

    def __mul__(self, other: "Infix") -> "Infix":
        if self == ONE:
            return other
        return self if other == ONE else chain("*", [self, other])

    def __truediv__(self, other: "Infix") -> "Infix":
        return chain("/", [self, other])

    def __pow__(self, other: "Infix") -> "Infix":
        return Infix(f"{self.at(ATOM)}^{other.at(ATOM)}", POWER)

    def __neg__(self) -> "Infix":
        text = f"({self.text})" if self.text[0] == "-" else self.at(PRODUCT)
        return Infix(f"-{text}", PRODUCT if self.level == PRODUCT else SIGN)


def number(value: float) -> Infix:
    if math.isnan(value):
        return Infix("0/0", PRODUCT)
    if math.isinf(value):
        return Infix("1/0" if value > 0 else "-1/0", PRODUCT)
    return Infix(repr(value + 0.0).removesuffix(".0"), SIGN if value < 0 else ATOM)


ZERO, ONE, TWO, UNDEFINED = number(0), number(1), number(2), number(math.nan)


def chain(mark: str, operands: Sequence[Infix]) -> Infix:
    """Operands joined from the left by one binary operator."""
    level = BINARY_LEVELS[mark]
    first, *others = operands
    if not others:
        return first
    # In (a < b) < c the brackets are needed, since a < b < c means something else.
    parts = [first.at(level + 1 if level == COMPARE else level)]
    parts += [f"({o.text})" if o.text[0] == "-" else o.at(level + 1) for o in others]
    return Infix((mark if level == PRODUCT else f" {mark} ").join(parts), level)


def call(function: str, *arguments: Infix) -> Infix:
    return Infix(f"{function}({', '.join(argument.text for argument in arguments)})")


def choice(value: Infix, test: Infix, otherwise: Infix) -> Infix:
    return Infix(f"{value.at(OR)} if {test.at(OR)} else {otherwise.text}", IF)


def truth(term: Infix) -> Infix:
    """1 or 0, whatever number the term is."""
    return term if OR <= term.level <= COMPARE else chain("!=", [term, ZERO])


def negation(term: Infix) -> Infix:
    return Infix(f"not {term.at(SUM)}", NOT)
