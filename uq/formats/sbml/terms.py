"""Expressions of the model language as text, with no more brackets than they need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

IF, OR, AND, NOT, COMPARE, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)
_LEVELS = {"or": OR, "and": AND, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}
MAX_LENGTH = 200_000


class Untranslatable(Exception):
    """A formula that cannot be written. The arguments are the cause and the remedy."""


@dataclass(frozen=True)
class Term:
    text: str
    level: int = ATOM
    """How tightly its outermost operator binds."""
    symbol: str = ""
    """The SBML id, if it is nothing but that."""

    def __post_init__(self) -> None:
        # Functions that call functions can double the text at each step.
        if len(self.text) > MAX_LENGTH:
            cause = f"a formula is over the limit of {MAX_LENGTH:,} characters when written out"
            raise Untranslatable(cause, "Give parts of it rules of their own.")

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"

    @property
    def value(self) -> float | None:
        """The value, if it is nothing but a number."""
        try:
            return float(self.text) if self.text.lstrip("-")[0].isdigit() else None
        except ValueError:
            return None

    def __add__(self, other: "Term") -> "Term":
        return chain("+", [self, other])

    def __sub__(self, other: "Term") -> "Term":
        return chain("-", [self, other])

    def __mul__(self, other: "Term") -> "Term":
        return other if self == ONE else self if other == ONE else chain("*", [self, other])

    def __truediv__(self, other: "Term") -> "Term":
        return chain("/", [self, other])

    def __pow__(self, other: "Term") -> "Term":
        return Term(f"{self.within(ATOM)}^{other.within(ATOM)}", POWER)

    def __neg__(self) -> "Term":
        text = f"({self.text})" if self.text[0] == "-" else self.within(PRODUCT)
        return Term(f"-{text}", PRODUCT if self.level == PRODUCT else SIGN)


def number(value: float) -> Term:
    if not math.isfinite(value):
        return Term("0/0" if math.isnan(value) else "1/0" if value > 0 else "-1/0", PRODUCT)
    return Term(repr(value + 0.0).removesuffix(".0"), SIGN if value < 0 else ATOM)


ZERO, ONE, TWO, UNDEFINED = number(0), number(1), number(2), number(math.nan)


def chain(mark: str, operands: Sequence[Term]) -> Term:
    """Operands joined from the left. Any mark that is not listed is a comparison."""
    level = _LEVELS.get(mark, COMPARE)
    first, *others = operands
    parts = [first.within(level + (level == COMPARE))]
    parts += [f"({o.text})" if o.text[0] == "-" else o.within(level + 1) for o in others]
    return Term((mark if level == PRODUCT else f" {mark} ").join(parts), level) if others else first


def call(function: str, *arguments: Term) -> Term:
    return Term(f"{function}({', '.join(argument.text for argument in arguments)})")


def choice(value: Term, test: Term, otherwise: Term) -> Term:
    return Term(f"{value.within(OR)} if {test.within(OR)} else {otherwise.text}", IF)


def truth(term: Term) -> Term:
    """1 or 0, whatever number the term is."""
    return term if OR <= term.level <= COMPARE else chain("!=", [term, ZERO])


def negation(term: Term) -> Term:
    return Term(f"not {term.within(SUM)}", NOT)
