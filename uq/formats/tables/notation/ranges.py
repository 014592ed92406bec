"""Read a cell that holds a value, a range, a distribution, or a value followed by a range."""

import re
from dataclasses import dataclass, replace

from uq.formats.tables.cells import StoredNumber
from uq.formats.tables.notation.numbers import (
    MAX_LENGTH,
    Ambiguous,
    NumberReader,
    Unreadable,
    is_date,
    is_missing,
)

_TIME = r"(?:hour|hr|h|day|d|week|wk|month|mo|year|yr|y|annum)s?"
_COUNT = r"(?:people|persons?|individuals?|humans?|cells?|contacts?|capita)"
_UNIT = re.compile(
    rf"(?:(?:(?<=[\d)\]a-z¹]) ?/ ?| per | |(?<=\d))(?:{_TIME}|{_COUNT})"
    r"(?:⁻¹|\^?\(?[-−–]1\b\)?)?(?![\w+-]))+",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(r"(?:(?<=[\d)\]%])(?:[*†‡§¶ᵃᵇᶜᵈᵉ]+| ?\[\d+\])| [*†‡§¶]+|(?<=\))[a-c])$")
_NO_RANGE = re.compile(r"fixed|constant|not varied|no|point", re.IGNORECASE)
_PLUS_MINUS = re.compile(r"(?:±|\+ ?/? ?[-−–]) ?(.+)")
_CALL = re.compile(r"(1 ?/ ?)?([A-Za-zΓ][A-Za-z _-]*?) ?[(\[](.*)[)\]]")
_INTERVAL = re.compile(r"95 ?% ?(?:CI|CrI|UI)\b[:,=]? ?", re.IGNORECASE)
_SEPARATORS = (r" to |\.{2,3}|…|;|~| and ", r"[-–—−‐‑‒]", r", ", r",")
_SCALE = re.compile(r" ?(?:%|[×x*·] ?10.+)$")
_FORMS = "Write 0.8, 0.4–1.2, 0.8 (0.4–1.2), ±20% or a distribution such as triangular(5, 8, 14)."


@dataclass(frozen=True)
class CellContent:
    """What one cell holds. The fields that it does not give are None."""

    value: float | None = None
    ends: tuple[float, float] | None = None
    is_interval: bool = False
    """Whether the ends are those of a 95% interval."""
    share: float | None = None
    """The 20 of ±20%."""
    margin: float | None = None
    """The 0.1 of 0.8 ± 0.1, which only a distribution gives a meaning."""
    call: tuple[str, str] | None = None
    """A distribution's name, and the text of its arguments."""
    inverse: bool = False
    """Whether 1/ stands before the range or the distribution."""


def without_units(cell: str) -> tuple[str, set[str]]:
    """A cell without its footnote marks and units, and the units."""
    if isinstance(cell, StoredNumber) or len(cell) > MAX_LENGTH or is_date(cell):
        return cell, set()
    text = _FOOTNOTE.sub("", cell)
    units = {unit.strip().lower().removesuffix("s") for unit in _UNIT.findall(text)}
    return _UNIT.sub("", text).strip(), units


def read_cell(
    text: str, numbers: NumberReader, as_range: bool, has_sd: bool = False
) -> CellContent:
    """Read a cell from which `without_units` has taken the units.

    `as_range` says that the column holds ranges, so that 0.4,1.2 is two numbers. `has_sd` says that
    the heading mentions a standard deviation, so that 0.8 (0.1) is a value and its sd.
    """
    if is_missing(text) or (as_range and _NO_RANGE.fullmatch(text)):
        return CellContent()
    if isinstance(text, StoredNumber) or len(text) > MAX_LENGTH or is_date(text):
        return CellContent(numbers.read(text))
    if call := _CALL.fullmatch(text):
        return CellContent(call=(call[2], call[3]), inverse=bool(call[1]))
    try:
        return CellContent(numbers.read(text))
    except Unreadable as error:
        # A bare comma does not separate two ends in a cell such as 1,200, which is ambiguous.
        is_ambiguous = isinstance(error, Ambiguous)
        content = _range(text, numbers, listed=as_range and not is_ambiguous)
        if content := content or _value_and_range(text, numbers, has_sd):
            return content
        if is_ambiguous or "is not a number" not in error.args[0]:
            raise
    raise Unreadable(f"cannot read '{text[:60]}' as a number or a range", _FORMS)


def _number_or_none(text: str, numbers: NumberReader) -> float | None:
    try:
        return numbers.read(text.strip())
    except Ambiguous:
        raise
    except Unreadable:
        return None


def _range(text: str, numbers: NumberReader, listed: bool) -> CellContent | None:
    """A range, or None. `listed` allows a bare comma between the ends, as brackets do."""
    if interval := _INTERVAL.match(text):
        content = _range(text[interval.end() :], numbers, listed)
        return content and replace(content, is_interval=True)
    if share := _PLUS_MINUS.fullmatch(text):
        amount = _number_or_none(share[1].removesuffix("%"), numbers)
        if amount is None or amount < 0:
            return None
        return CellContent(share=amount) if text.endswith("%") else CellContent(margin=amount)
    if ends := read_ends(text, numbers, listed):
        return CellContent(ends=ends)
    inner = re.fullmatch(r"(1 ?/ ?)?[(\[](.*)[)\]]( ?(?:%|[×x*·] ?10.+))?", text)
    if not inner:
        return None
    if inner[3]:
        ends = read_ends(inner[2], numbers, True, inner[3])
        return CellContent(ends=ends, inverse=bool(inner[1])) if ends else None
    content = _range(re.sub(r"(?i)^range[:,]? ?", "", inner[2].strip()), numbers, True)
    return content and replace(content, inverse=bool(inner[1]))


def read_ends(
    text: str, numbers: NumberReader, listed: bool, scale: str = ""
) -> tuple[float, float] | None:
    """The two numbers of a range, if the text can be cut into two in just one way."""
    for separator in _SEPARATORS if listed else _SEPARATORS[:-1]:
        readings, ambiguity = set(), None
        for cut in re.finditer(separator, text):
            left, right = text[: cut.start()].strip(), text[cut.end() :].strip()
            try:
                readings |= _readings(left + scale, right + scale, numbers)
            except Ambiguous as error:
                ambiguity = error
        if len(readings) > 1:
            shown = " or as ".join(f"{low:g} to {high:g}" for low, high in sorted(readings))
            remedy = "Write each end in full, with 'to' between them."
            raise Ambiguous(f"'{text}' reads two ways, as {shown}", remedy)
        if readings:
            return readings.pop()
        if ambiguity:
            raise ambiguity
    return None


def _readings(left: str, right: str, numbers: NumberReader) -> set[tuple[float, float]]:
    """Each pair of ends that the two parts of a text could stand for."""
    if not (left and right) or left[-1] in "-–—−":
        return set()
    if left.count("(") != left.count(")") or (high := _number_or_none(right, numbers)) is None:
        return set()
    if (low := _number_or_none(left, numbers)) is None:
        return set()
    # In 5–25% and 1–5 × 10^-3 the scale may belong to both ends.
    scale = _SCALE.search(right)
    if scale and not _SCALE.search(left) and not re.search("[eE^/⁻]", left):
        lows = {low, _number_or_none(left + scale[0], numbers)}
        if ascending := {(end, high) for end in lows if end is not None and end < high}:
            return ascending
    return {(low, high)}


def _value_and_range(text: str, numbers: NumberReader, has_sd: bool) -> CellContent | None:
    """A value followed by its range, as in 0.8 (0.4–1.2), or None."""
    for cut in re.finditer(r"[(\[±]|\+ ?/? ?[-−]|[,;] ", text):
        left, right = text[: cut.start()].strip(), text[cut.start() :].lstrip(",; ")
        if not left or (value := _number_or_none(left, numbers)) is None:
            continue
        if has_sd and (sd := _number_or_none(right.strip("()"), numbers)) is not None:
            return CellContent(value, margin=sd)
        if (content := _range(right, numbers, listed=False)) is None:
            continue
        if content.share is not None and left.endswith("%"):
            cause = f"'{text}' reads two ways: as percentage points, or as a share of the value"
            raise Ambiguous(cause, "Write the two ends.")
        cited = re.fullmatch(r"\[[\d,–\- ]+\]", right)
        if cited and content.ends and not content.ends[0] <= value <= content.ends[1]:
            cause = f"'{right}' reads two ways: as a range without the value, or as references"
            raise Ambiguous(cause, "Put references in a column of their own.")
        return replace(content, value=value)
    return None
