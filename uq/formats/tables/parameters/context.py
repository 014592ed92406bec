"""Read the scale and the unit of a parameter's numbers from the words in its row and header."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from uq.formats.tables.cells import Row, unit_shown
from uq.formats.tables.notation.numbers import Ambiguous, Unreadable, is_missing
from uq.formats.tables.notation.ranges import CellContent
from uq.formats.tables.notation.words import (
    FACTOR,
    INVERSE,
    SCALES,
    is_multiple_of_unit,
    is_per_time,
    log_in,
    time_units,
    words,
)
from uq.formats.tables.parameters.headings import FLAGS, READ, Heading, advise_scale
from uq.formats.tables.source import TableFile

_ENDING = re.compile(r"(?:[(\[,]|\bin )([^(\[,]*)$")
_BEGINNING = re.compile(
    r"(?i)(?:log\w*|ln|sqrt)(?= of\b| ?\()|(?:daily|weekly|monthly|yearly|annual)(?= .*rate)"
)
_LINEAR = ("lin", "linear", "none", "identity", "natural", "uniform", "fixed")
# A probability is not proportional to the time over which it is taken, so it is not converted.
_CHANCE = re.compile(r"(?i)prob|risk|(?<![±\d.])[\d.]+ ?%(?! ?C)")
# In a description, only these forms give a unit of time. "At 5 years" does not.
_TIMED = re.compile(r"(?i)^(?:in |1? ?/ ?)?[^\W\d]+(?:\W*[1¹]\)?)?$|\bper \w+$")
_PERCENT = ("%", "percent", "pct")


@dataclass(frozen=True)
class RowContext:
    """One row with its columns by role, for questions about the words around its numbers."""

    row: Row
    columns: Mapping[str, Heading]
    file: TableFile
    is_logarithm: bool
    """Whether the model's input is itself a logarithm, so that a row may say so."""

    def text_of(self, role: str) -> str:
        """The cell with this role. It is empty if there is no such column, or it says NA."""
        cell = self.row[self.columns[role].column] if role in self.columns else ""
        return "" if is_missing(cell) else cell

    def phrases(self) -> list[str]:
        """The ends of the row's name and description: "Share in hospital (%)", "log10 of β"."""
        texts = [self.text_of(role)[:300] for role in ("about", "name", "symbol")]
        endings = [found[1].strip(" )]") for found in map(_ENDING.search, texts) if found]
        return endings + [found[0] for found in map(_BEGINNING.match, texts) if found]

    def flag(self, role: str) -> bool | None:
        """What a yes-or-no column such as log or fixed says of this row, or None if nothing."""
        if not (cell := self.text_of(role)):
            return None
        phrase = words(cell).removesuffix(" scale")
        if role == "log" and phrase and (phrase in _LINEAR or log_in(phrase) == phrase != "logit"):
            return phrase not in _LINEAR
        if cell.lower() not in FLAGS:
            heading = self.columns[role]
            advice = self.file.advice("columns", {"note": heading.reference})
            cause = f"cannot read '{cell[:40]}' under '{heading.text}' as yes or no"
            raise Unreadable(cause, f"Write TRUE or FALSE. To pass over the column, {advice}")
        return FLAGS[cell.lower()]

    def unscaled(self, value: float, heading: Heading) -> float:
        """The parameter's own value, from a number under a heading such as log10_min."""
        if heading.is_logarithmic and heading.role not in ("baseline", "range", "low", "high"):
            cause = f"cannot tell what a number under '{heading.text}' is the logarithm of"
            raise Ambiguous(cause, "Give a lognormal by meanlog and sdlog, in natural logarithms.")
        cell = self.row[heading.column]
        if heading.scale == "percent" and "%" in cell + unit_shown(cell):
            return value
        try:
            return SCALES.get(heading.scale, float)(value)
        except OverflowError:
            raise Unreadable(f"the power {value:g} is too large", "Check the heading.") from None

    def unscaled_content(self, content: CellContent, heading: Heading) -> CellContent:
        if heading.scale not in SCALES:
            return content
        if content != CellContent(content.value, content.ends, content.is_interval):
            cause = f"under '{heading.text}' only a value and two ends can be read"
            raise Ambiguous(cause, "Write the two ends, or a distribution in a column of its own.")
        value = None if content.value is None else self.unscaled(content.value, heading)
        ends = [self.unscaled(end, heading) for end in content.ends or ()]
        return CellContent(value, (ends[0], ends[1]) if ends else None, content.is_interval)

    def check_scale(self, heading: Heading, text: str) -> None:
        """Refuse a number if other words say that it is a percentage, a logarithm or the like."""
        if not re.search(r"\d", text) or (heading.key and heading.scale):
            return
        # The words may tell of the log-uniform or lognormal that the row is known to have.
        hints = f"{self.text_of('distribution')} {self.text_of('log')} {text} {heading.scale}"
        expects_log = self.is_logarithm or re.search("(?i)log|ln|true", hints)
        for phrase in (self.text_of("unit"), *self.phrases(), heading.text):
            is_heading, factor = phrase is heading.text, FACTOR.search(phrase)
            is_percent = bool(factor and factor[0].lower() in _PERCENT)
            is_bare = words(phrase).removesuffix(" scale") in (log_in(phrase) or "sqrt", "sqrt")
            is_log = is_bare and not is_heading and not expects_log
            if is_log or (factor and not (is_percent and "%" in text)):
                cause = f"'{text}' reads two ways under '{phrase}': as it stands, or scaled"
                raise Ambiguous(cause, self._scale_remedy(is_heading, is_percent))
        # A quantity such as a viral load in log10 copies/mL is usually modelled as it is given.
        for phrase in map(self.text_of, ("unit", "about", "name", "symbol")):
            if log_in(phrase) and not expects_log:
                self.file.warn(
                    f"the numbers of line {self.row.line} are read as they stand, though it says "
                    f"'{phrase[:80]}'. If that is right, say log in the input's unit in the model."
                )

    def _scale_remedy(self, is_heading: bool, is_percent: bool) -> str:
        affected = [h for h in reversed(list(self.columns.values())) if h.role in READ]
        if is_heading:
            affected = [h for h in affected if FACTOR.search(h.text)]
        remedy = (
            "Put the scale in the cell (5%, 5/1000, 10^-2), and take it out of the words.\n"
            f"To read it as it stands, {advise_scale(self.file, affected, 'plain')}"
        )
        if is_heading and is_percent:
            advice = advise_scale(self.file, affected, "percent")
            remedy += f"\nTo divide the whole column by 100, {advice}"
        return remedy

    def time_units(
        self, name: str, in_cells: Iterable[str], filled: list[Heading]
    ) -> set[tuple[str, int]]:
        """Each unit of time with its power, which is 0 where the row does not settle it."""
        # In "Waning rate (w)" and "Efficacy (second)" the brackets hold no unit.
        phrases = [phrase for phrase in self.phrases() if phrase not in (name, "second")]
        texts = [self.text_of("unit"), *in_cells, *filter(_TIMED.search, phrases)]
        texts += [unit_shown(self.row[heading.column]) for heading in filled]
        texts += re.findall(r"\bper \w+$", self.text_of("about") or self.text_of("name"))
        found = {pair for text in texts for pair in _powers(text)}
        is_beta = self.text_of("distribution").lower().startswith("beta")
        if is_beta or _CHANCE.search(" | ".join(cell[:300] for cell in self.row.cells)):
            found = {(unit, 0) for unit, _ in found}
        # A heading also covers rows without a unit, so it cannot give the power for any one row.
        return found or {(unit, 0) for heading in filled for unit in time_units(heading.text)}


def _powers(text: str) -> list[tuple[str, int]]:
    """The units of time in a unit: 1 for a duration, -1 for a rate, 0 for "per 2 weeks"."""
    units, power = time_units(f"({text})"), -1 if is_per_time(text) else 1
    if len(units) > 1 and power > 0:
        return []  # Hours per day are a share, which is the same in any unit of time.
    has_number = any(map(str.isdigit, INVERSE.sub("", text).removeprefix("1")))
    return [(unit, 0 if has_number or is_multiple_of_unit(text) else power) for unit in units]
