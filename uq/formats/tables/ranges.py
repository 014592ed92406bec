"""Cells that hold a value, a range, a distribution, or a value and one of those."""

import re
from dataclasses import dataclass, replace

from uq.formats.tables.cells import Stored
from uq.formats.tables.numbers import MAX_LENGTH, Numbers, TwoWays, Unreadable, is_date, is_missing

_TIME = r"(?:hour|hr|h|day|d|week|wk|month|mo|year|yr|y|annum)s?"
_COUNT = r"(?:people|persons?|individuals?|humans?|cells?|contacts?|capita)"
_UNIT = re.compile(
    rf"(?:(?:(?<=[\d)\]a-z¹]) ?/ ?| per | |(?<=\d))(?:{_TIME}|{_COUNT})"
    r"(?:⁻¹|\^?\(?[-−–]1\b\)?)?(?![\w+-]))+",
    re.IGNORECASE,
)
_NOTE = re.compile(r"(?:(?<=[\d)\]%])(?:[*†‡§¶ᵃᵇᶜᵈᵉ]+| ?\[\d+\])| [*†‡§¶]+|(?<=\))[a-c])$")
_NO_RANGE = re.compile(r"fixed|constant|not varied|no|point", re.IGNORECASE)
_SHARE = re.compile(r"(?:±|\+ ?/? ?[-−–]) ?(.+)")
_CALL = re.compile(r"(1 ?/ ?)?([A-Za-zΓ][A-Za-z _-]*?) ?[(\[](.*)[)\]]")
_INTERVAL = re.compile(r"95 ?% ?(?:CI|CrI|UI)\b[:,=]? ?", re.IGNORECASE)
_SEPARATORS = (r" to |\.{2,3}|…|;|~| and ", r"[-–—−‐‑‒]", r", ", r",")
_SCALE = re.compile(r" ?(?:%|[×x*·] ?10.+)$")
_FORMS = "Write 0.8, 0.4–1.2, 0.8 (0.4–1.2), ±20% or a distribution such as triangular(5, 8, 14)."


@dataclass(frozen=True)
class Spread:
    """What one cell says."""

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


def without_units(cell: str) -> tuple[str, set[str]]:
    """A cell without its footnote marks and units, and the units."""
    if isinstance(cell, Stored) or len(cell) > MAX_LENGTH or is_date(cell):
        return cell, set()
    text = _NOTE.sub("", cell)
    units = {unit.strip().lower().removesuffix("s") for unit in _UNIT.findall(text)}
    return _UNIT.sub("", text).strip(), units


def read_spread(text: str, numbers: Numbers, as_range: bool, has_sd: bool = False) -> Spread:
    """`as_range` says that the column holds ranges, so that 0.4,1.2 is two numbers."""
    if is_missing(text) or (as_range and _NO_RANGE.fullmatch(text)):
        return Spread()
    if isinstance(text, Stored) or len(text) > MAX_LENGTH or is_date(text):
        return Spread(numbers.read(text))
    if call := _CALL.fullmatch(text):
        return Spread(call=(call[2], call[3]), inverse=bool(call[1]))
    try:
        return Spread(numbers.read(text))
    except TwoWays:
        if spread := _range(text, numbers, listed=False) or _both(text, numbers, has_sd):
            return spread
        raise
    except Unreadable as error:
        if spread := _range(text, numbers, listed=as_range) or _both(text, numbers, has_sd):
            return spread
        if "is not a number" not in error.args[0]:
            raise
    raise Unreadable(f"cannot read '{text[:60]}' as a number or a range", _FORMS)


def _number(text: str, numbers: Numbers) -> float | None:
    try:
        return numbers.read(text.strip())
    except TwoWays:
        raise
    except Unreadable:
        return None


def _range(text: str, numbers: Numbers, listed: bool) -> Spread | None:
    """`listed` allows a bare comma between the ends, as brackets do."""
    if interval := _INTERVAL.match(text):
        spread = _range(text[interval.end() :], numbers, listed)
        return spread and replace(spread, is_interval=True)
    if share := _SHARE.fullmatch(text):
        amount = _number(share[1].removesuffix("%"), numbers)
        if amount is None or amount < 0:
            return None
        return Spread(share=amount) if text.endswith("%") else Spread(margin=amount)
    if ends := read_ends(text, numbers, listed):
        return Spread(ends=ends)
    inner = re.fullmatch(r"(1 ?/ ?)?[(\[](.*)[)\]]( ?(?:%|[×x*·] ?10.+))?", text)
    if not inner:
        return None
    if inner[3]:
        ends = read_ends(inner[2], numbers, True, inner[3])
        return Spread(ends=ends, inverse=bool(inner[1])) if ends else None
    spread = _range(re.sub(r"(?i)^range[:,]? ?", "", inner[2].strip()), numbers, True)
    return spread and replace(spread, inverse=bool(inner[1]))


def read_ends(
    text: str, numbers: Numbers, listed: bool, scale: str = ""
) -> tuple[float, float] | None:
    """The two numbers of a range, if the text can be cut into two in just one way."""
    for separator in _SEPARATORS if listed else _SEPARATORS[:-1]:
        readings, doubt = set(), None
        for cut in re.finditer(separator, text):
            left, right = text[: cut.start()].strip(), text[cut.end() :].strip()
            try:
                readings |= _readings(left + scale, right + scale, numbers)
            except TwoWays as error:
                doubt = error
        if len(readings) > 1:
            shown = " or as ".join(f"{low:g} to {high:g}" for low, high in sorted(readings))
            remedy = "Write each end in full, with 'to' between them."
            raise TwoWays(f"'{text}' reads two ways, as {shown}", remedy)
        if readings:
            return readings.pop()
        if doubt:
            raise doubt
    return None


def _readings(left: str, right: str, numbers: Numbers) -> set[tuple[float, float]]:
    if not (left and right) or left[-1] in "-–—−":
        return set()
    if left.count("(") != left.count(")") or (high := _number(right, numbers)) is None:
        return set()
    if (low := _number(left, numbers)) is None:
        return set()
    # In 5–25% and 1–5 × 10^-3 the scale may belong to both ends.
    scale = _SCALE.search(right)
    if scale and not _SCALE.search(left) and not re.search("[eE^/⁻]", left):
        lows = {low, _number(left + scale[0], numbers)}
        if ascending := {(end, high) for end in lows if end is not None and end < high}:
            return ascending
    return {(low, high)}


def _both(text: str, numbers: Numbers, has_sd: bool) -> Spread | None:
    """A value, and then its range."""
    for cut in re.finditer(r"[(\[±]|\+ ?/? ?[-−]|[,;] ", text):
        left, right = text[: cut.start()].strip(), text[cut.start() :].lstrip(",; ")
        if not left or (value := _number(left, numbers)) is None:
            continue
        if has_sd and (sd := _number(right.strip("()"), numbers)) is not None:
            return Spread(value, margin=sd)
        if (spread := _range(right, numbers, listed=False)) is None:
            continue
        if spread.share is not None and left.endswith("%"):
            cause = f"'{text}' reads two ways: as percentage points, or as a share of the value"
            raise TwoWays(cause, "Write the two ends.")
        cited = re.fullmatch(r"\[[\d,–\- ]+\]", right)
        if cited and spread.ends and not spread.ends[0] <= value <= spread.ends[1]:
            cause = f"'{right}' reads two ways: as a range without the value, or as references"
            raise TwoWays(cause, "Put references in a column of their own.")
        return replace(spread, value=value)
    return None
