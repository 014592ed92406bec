"""Read numbers as people write them in cells: 0,25, 1/4, 25% and 2.5 × 10⁻¹ are all 0.25.

The arithmetic is done in exact fractions and rounded once. A cell with two readings, such as 1,200,
is refused unless the file's other cells show which decimal mark it uses.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from uq.errors import refuse
from uq.formats.tables.cells import Row, StoredNumber

MAX_LENGTH = 200

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "nd", "."}
    | {"-", "--", "–", "—", "−", "#n/a", "#nv"}
)
_MONTH = "jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]|ene|abr|ago|dic|fév|avr"
_DATE = re.compile(
    rf"\d{{1,4}}[-./ ]{{0,2}}(?:{_MONTH})[a-z]*\.?(?:[-./ ,]+\d{{2,4}})?"
    rf"|(?:{_MONTH})[a-z]*[-./ ]+\d{{1,4}}(?:,? \d{{4}})?|0\d/\d\d(?:\d\d)?|\d{{4}}-W\d\d"
    r"|(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d|\d{4}))(?:[ T]\d\d?:.*)?"
    r"|\d\d?:\d\d(?::\d\d)?",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_NUMERIC = re.compile(
    r"[-+−–=(' $€£]*(?:[.,]?\d|[¼-¾⅐-⅞])(?:[^A-Za-z]|(?<=[\d. ])[eEdDx][-+−\d ])*"
)
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# For each decimal mark, the digits that are valid with it, with any marks between thousands.
_DIGITS_BY_MARK = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{other} '])(?:\d{{3}}\1)*\d{{3}}|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}](?:\d*|(?:\d{{3}} )+\d{{1,3}}))?"
    )
    for mark, other in (".,", ",.")
}
_DIGITS = r"[.,]?\d(?:[\d.,']| (?=\d))*"
_LITERAL = re.compile(rf"({_DIGITS})(?:[eEdD]([-+]?\d+))?", re.ASCII)
# A number with raised digits that may be a power or a reference. Those after 10 are a power.
RAISED = re.compile(r"(?<![\d.,])(?!10[^\d.,])([\d.,)%]+) ?([⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("×⋅∙∗·xX", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | {"’": "'", "{": "(", "}": ")"}
    | {"½": "(1/2)", "⅓": "(1/3)", "⅔": "(2/3)", "¼": "(1/4)", "¾": "(3/4)", "⅕": "(1/5)"}
)


class Unreadable(Exception):
    """A cell that cannot be read. The arguments are the cause and the remedy."""


class Ambiguous(Unreadable):
    """A cell that has more than one reading."""


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell[:MAX_LENGTH]))


def has_digits(cell: str) -> bool:
    return any(character.isnumeric() for character in cell)


def looks_numeric(cell: str) -> bool:
    """Whether a cell was meant as a number, readable or not."""
    return bool(_NUMERIC.fullmatch(cell[:MAX_LENGTH]))


def is_text(cell: str) -> bool:
    """Whether a cell can only be a label, as child and 0-4 can."""
    ranged = any(mark in cell[1:] for mark in "-–+") and "e" not in cell.lower()
    return not is_missing(cell) and cell[0] != "=" and (ranged or not looks_numeric(cell))


@dataclass(frozen=True)
class NumberReader:
    """Reads the numbers of one file, with the decimal mark that the file uses."""

    marks: frozenset[str]
    """The decimal marks that the file shows unambiguously."""
    semicolons: bool = False
    """Whether semicolons separate the cells, which hints at decimal commas."""

    @classmethod
    def for_cells(cls, cells: Iterable[str], delimiter: str) -> "NumberReader":
        """A reader that has learnt the decimal marks from these cells."""
        marks = set()
        for cell in cells:
            if isinstance(cell, StoredNumber) or len(cell) > MAX_LENGTH:
                continue
            # In (0,1) and (5,8,14) a comma may separate two numbers.
            text = re.sub(r"[(\[][\d, ]*[)\]]", "", cell) if "," in cell else cell
            for digits in re.findall(r"\d+(?:[.,]\d+)+", text):
                fitting = [mark for mark in ".," if _DIGITS_BY_MARK[mark].fullmatch(digits)]
                if len(fitting) == 1 and not is_date(cell):
                    marks.add(fitting[0])
        return cls(frozenset(marks), delimiter == ";")

    @property
    def has_points(self) -> bool:
        """Whether 1.200 is 1.2, as it is unless the file hints at decimal commas."""
        return self.marks == {"."} or not (self.marks or self.semicolons)

    def at(self, row: Row, column: int) -> float:
        """The number in a cell, or an InputError that points at it."""
        try:
            return self.read(row[column])
        except Unreadable as error:
            raise refuse(row.place(column), *error.args) from None

    def read(self, text: str) -> float:
        """A finite number, correctly rounded: 5% and 5 × 10^-2 are exactly what 0.05 is."""
        try:
            plain = isinstance(text, StoredNumber) or (self.has_points and _PLAIN.fullmatch(text))
            value = float(text) if plain else float(self._exact_value(text))
        except OverflowError:
            value = math.inf
        except ZeroDivisionError:
            raise Unreadable(f"'{text}' divides by zero", "Correct the cell.") from None
        if not math.isfinite(value):
            raise Unreadable(f"'{text[:40]}' is too large", "The largest is about 1e308.")
        return value

    def _exact_value(self, text: str) -> Fraction:
        """A number, or two forms of one, as in 1/14 = 0.071. The exact form counts."""
        if is_date(text):
            raise Unreadable(
                f"'{text}' is a date, not a number",
                "A spreadsheet turns 1/14 or 5-9 into a date. Type it again, as a decimal or in "
                "a cell formatted as text.",
            )
        if is_missing(text):
            cause = f"the number is missing ('{text}')" if text else "the cell is empty"
            raise Unreadable(cause, "Write the number, even if it is 0.")
        sides = re.split("[=≈]", text.lstrip("=≈~' "))
        try:
            if len(sides) > 2 or len(text) > MAX_LENGTH:
                raise ValueError
            is_formula = text.startswith("=") and len(sides) == 1
            parser = _SpreadsheetFormula if is_formula else _Arithmetic
            values = [parser(side, self).whole() for side in sides]
        except ValueError:
            raise _not_a_number(text) from None
        if len(values) == 1:
            return values[0]
        exact, rounded = (1, 0) if "/" in sides[1] and "/" not in sides[0] else (0, 1)
        digits = re.sub(r"\D", "", re.split("[eE×x*]", sides[rounded])[0]).lstrip("0")
        slack = abs(values[rounded]) / max(int(digits or 0), 1)  # One unit in the last place.
        if abs(values[0] - values[1]) > slack:
            raise Ambiguous(f"the two sides of '{text}' differ", "Keep the one that is right.")
        return values[exact]

    def decimal(self, digits: str) -> Fraction:
        """Digits with a decimal mark, and perhaps marks between the thousands."""
        fitting = [mark for mark in ".," if _DIGITS_BY_MARK[mark].fullmatch(digits)]
        if _MAYBE_THOUSANDS.fullmatch(digits):
            fitting = ["."] if "." in digits and self.has_points else list(self.marks)
            if len(fitting) != 1:
                whole, small = re.sub("[.,]", "", digits), digits.replace(",", ".")
                raise Ambiguous(
                    f"'{digits}' reads two ways, as {whole} or as {float(small):g}, and the "
                    "file's other numbers do not show which",
                    f"Write {whole}, or {digits}0 for the decimal.",
                )
        if not fitting:
            raise ValueError
        whole, _, decimals = digits.partition(fitting[0])
        return Fraction(re.sub(r"\D", "", whole) + "." + decimals.replace(" ", "") + "0")


def _not_a_number(text: str) -> Unreadable:
    if text.startswith("="):
        return Unreadable(
            f"the formula '{text[:40]}' has no stored value",
            "Open the file in a spreadsheet program and save it, or write the number.",
        )
    remedy = "Write one number, such as 0.25, 1/4, 25% or 2.5e-1."
    return Unreadable(f"'{text[:40]}' is not a number", remedy)


class _Arithmetic:
    """A recursive-descent parser of products, quotients and powers. 5-9 is not a sum.

    It raises ValueError for text that is not of this form.
    """

    def __init__(self, text: str, numbers: NumberReader) -> None:
        self.written, self.numbers = text.strip(), numbers
        for raised in RAISED.finditer(text):
            if not raised[1].isdecimal():
                raise Ambiguous(
                    f"'{raised[0]}' reads two ways: as a power, or as a number with a footnote",
                    'Say which with superscripts = "powers" or "footnotes", beside the file.',
                )
        text = re.sub("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: "^" + m[0].translate(SUPERSCRIPTS), text)
        # A copy from a PDF turns 10⁻³ into 10−3. The Lancet prints 0·8.
        text = re.sub(r"^( ?10)(?=−\d ?$)", r"\1^", text)
        text = re.sub(r"(?<=\d)·(?=\d)(?!10[-−–^])", ".", text)
        text = text.replace("\\times", "*").translate(_SIGNS).replace("**", "^")
        self.rest = re.sub(r"(\* ?10) ?(?=[-+] ?\d)", r"\1^", text).strip(" $€£")
        if lost := re.fullmatch(r"[-\d.,]+ ?\* ?10([1-9]\d?)", self.rest):
            raise Ambiguous(
                f"'{self.written}' reads two ways: its last digits may be an exponent",
                f"Write 10^{lost[1]} for a power of ten, or else the product itself.",
            )
        if self.rest.endswith(("* 10", "*10")) or re.fullmatch(r"\([\d., ]*\)", self.rest):
            raise ValueError  # Half of 2 × 10-3, or an accountant's negative number.

    def take(self, marks: str) -> str:
        """Consume and return the next character if it is one of `marks`."""
        self.rest = self.rest.lstrip()
        mark = self.rest[:1] if self.rest[:1] in marks else ""
        self.rest = self.rest[len(mark) :]
        return mark

    def whole(self) -> Fraction:
        value = self.product()
        if self.rest.strip():
            raise ValueError
        return value

    def product(self) -> Fraction:
        value, divided = self.factor(), False
        while mark := self.take("*/"):
            if divided and mark == "*":
                raise Ambiguous(
                    f"'{self.written}' reads two ways: the last factor may multiply or divide",
                    "Add brackets, as in 1/(70*365) or (1/70)*365.",
                )
            divided = mark == "/"
            value = value / self.factor() if divided else value * self.factor()
        return value

    def factor(self) -> Fraction:
        sign, value = self.sign(), self.operand()
        if self.take("^"):
            value = _power(value, self.factor())
        return sign * value / self.divisor()

    def sign(self) -> int:
        return -1 if self.take("+-") == "-" else 1

    def divisor(self) -> int:
        """The divisor that a following % or ‰ stands for."""
        return {"%": 100, "‰": 1000, "": 1}[self.take("%‰")]

    def operand(self) -> Fraction:
        if self.take("("):
            value = self.product()
            if not self.take(")"):
                raise ValueError
            return value
        if not (literal := _LITERAL.match(self.rest)):
            raise ValueError
        self.rest = self.rest[literal.end() :]
        return self.numbers.decimal(literal[1]) * _power(Fraction(10), int(literal[2] or 0))


class _SpreadsheetFormula(_Arithmetic):
    """With a spreadsheet's precedence: a sign and % bind tighter than ^, and ^ groups leftwards."""

    def __init__(self, text: str, numbers: NumberReader) -> None:
        self.rest, self.numbers = text.translate(_SIGNS), numbers

    def product(self) -> Fraction:
        value = self.factor()
        while mark := self.take("*/"):
            value = value / self.factor() if mark == "/" else value * self.factor()
        return value

    def factor(self) -> Fraction:
        value = self.sign() * self.operand() / self.divisor()
        while self.take("^"):
            value = _power(value, self.sign() * self.operand() / self.divisor())
        return value


def _power(base: Fraction, exponent: Fraction | int) -> Fraction:
    """Exact for a whole exponent. Raises OverflowError before the digits grow without bound."""
    bits = max(base.numerator.bit_length(), base.denominator.bit_length())
    if not -4000 <= exponent * bits <= 4000:
        raise OverflowError
    if exponent.denominator == 1:
        return base ** int(exponent)
    return Fraction(math.pow(base, exponent))
