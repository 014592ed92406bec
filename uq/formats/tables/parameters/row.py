"""Combine the cells of one row of a parameter table into a baseline and a range."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from uq.errors import Place, listing, refuse
from uq.formats.tables.cells import unit_shown
from uq.formats.tables.notation.distributions import (
    RANGED,
    ends_from_ci95,
    family_of,
    format_distribution,
    merge_arguments,
    name_arguments,
    read_arguments,
)
from uq.formats.tables.notation.numbers import Ambiguous, NumberReader, Unreadable
from uq.formats.tables.notation.ranges import CellContent, read_cell, without_units
from uq.formats.tables.parameters.context import RowContext
from uq.formats.tables.parameters.headings import NUMERIC, Heading, advise_scale

_POSITIONS = ("first", "second", "third")
_LOCATIONS = ("mean", "low", "high", "ci_low", "ci_high")
# The days from 1900 that a spreadsheet shows for dates of 2000 to 2050.
_DATE_SERIALS = range(36526, 54790)


@dataclass(frozen=True)
class ParameterRow:
    """What one row of a parameter table gives for the input `name`."""

    name: str
    place: Place
    baseline: float | None = None
    """None if the model's baseline stays."""
    range: str | None = None
    """As a study's [vary] would give it. None if the input is fixed."""
    group: str | None = None
    about: str = ""
    reading: str = ""
    """What each cell was taken to mean, in words for the user."""
    unit: str = ""
    is_inverted: bool = False
    """Whether the row gives the inverse of the input, as 1/σ does."""
    time_units: tuple[tuple[str, int], ...] = ()
    """Each unit of time that the row shows, with its power in the row's numbers: 1 for a duration,
    -1 for a rate, and 0 where the row does not settle how its numbers would convert."""


def _shown(value: float) -> str:
    return f"{value:.12g}"


def _varying(arguments: Mapping[str, float]) -> set[str]:
    """The arguments that say how far the input varies, and not only where it lies."""
    return arguments.keys() - {"mean", "mode"}


class RowReader:
    """Reads one row in two passes.

    `read_column` gathers the numbers of each cell. `range_text` then decides which distribution
    they describe together, and refuses a row that could mean two.
    """

    def __init__(self, name: str, context: RowContext, numbers: NumberReader) -> None:
        self.name, self.context, self.numbers = name, context, numbers
        self.row, self.columns, self.file = context.row, context.columns, context.file
        self.value: float | None = None
        self.share: float | None = None  # The 20 of ±20%.
        self.margin: float | None = None  # The 0.1 of 0.8 ± 0.1.
        self.distribution = ""  # As the row spells it.
        self.inverse = False  # Whether 1/ stands before the range.
        self.given: dict[str, float] = {}  # The distribution's arguments.
        self.ends: dict[str, Heading] = {}  # The column of each end that is not in a call.
        self.unnamed: list[float] = []
        self.units: set[str] = set()
        self.readings: list[str] = []  # The parts of `ParameterRow.reading`.

    def read(self, inverted: bool) -> ParameterRow:
        """Read the row. `inverted` says that its name is an inverse, such as 1/σ."""
        name, column = self.name, None
        group = self.context.text_of("group") or None
        about = self.context.text_of("about") or self.context.text_of("name")
        roles = ("distribution", "arguments", "baseline", "range", *NUMERIC)
        filled = [self.columns[role] for role in roles if self.context.text_of(role)]
        try:
            for heading in filled:
                column = heading.column
                self.read_column(heading)
            column = None
            range_text = self.range_text()
            baseline = self.baseline(inverted)
        except Unreadable as error:
            cause, remedy = error.args
            raise refuse(self.row.place(column), f"{name}: {cause}", remedy) from None
        if range_text and inverted != self.inverse:
            range_text = f"1/{range_text}"
        if inverted:
            self.readings.append(f"the row gives 1/{name}")
        self.readings += [f"'{unit}' is converted only if a note says so" for unit in self.units]
        outcome = "the model's baseline" if baseline is None else f"baseline {_shown(baseline)}"
        reading = "; ".join([*self.readings, f"so {outcome}, {range_text or 'fixed'}"])
        # The words of an inverted row describe the duration, and not the rate.
        about = f"1/({about})" if inverted and about else about
        unit = "" if inverted or self.inverse else self.context.text_of("unit")
        units = self.context.time_units(name, self.units, filled)
        # Beside an inverse, a unit may be that of the duration or of the rate.
        if self.inverse or (inverted and any(power < 0 for _, power in units)):
            units = {(unit, 0) for unit, _ in units}
        timed = tuple(sorted(units))
        place = self.row.place()
        return ParameterRow(
            name, place, baseline, range_text, group, about, reading, unit, inverted, timed
        )

    def note(self, sentence: str) -> None:
        self.file.note(f"{self.name}: {sentence}")

    def read_column(self, heading: Heading) -> None:
        cell, role = self.row[heading.column], heading.role
        text, units = without_units(cell)
        self.units |= units
        if len(self.units) > 1:
            cause = f"the row mixes the units {' and '.join(sorted(self.units))}"
            raise Ambiguous(cause, "Give all its numbers in the model's unit.")
        if role == "distribution" and not re.search(r"\d", re.sub("^1 ?/", "", text)):
            self.inverse = text.startswith("1")
            self.distribution = text.lstrip("1/ ")
            meaning = family_of(self.distribution)
        elif role == "arguments":
            call = self.distribution, text.strip("()[]")
            meaning = self.add_content(CellContent(call=call), heading)
        elif role in ("baseline", "mean", "range", "distribution"):
            as_range = role in ("range", "distribution")
            content = read_cell(text, self.numbers, as_range, heading.has_sd)
            meaning = self.add_content(self.context.unscaled_content(content, heading), heading)
        elif role in ("low", "high") and text.lower().lstrip("+-−") in ("inf", "∞", "fixed"):
            meaning = f"no {role} end"
        else:
            value = self.context.unscaled(self.numbers.read(text), heading)
            if role in _POSITIONS:
                self.unnamed.append(value)
            elif role in ("low", "high"):
                self.add_ends({role: value}, heading, heading.is_interval)
            else:
                self.add_arguments({role: value})
            is_end = role in ("low", "high") and heading.is_interval
            meaning = f"{'95% CI ' if is_end else ''}{role} {_shown(value)}"
        self.context.check_scale(heading, text + unit_shown(cell))
        self.readings.append(f"'{cell}' is {meaning}")

    def add_arguments(self, arguments: Mapping[str, float]) -> None:
        self.given = merge_arguments(self.given, arguments)

    def add_ends(self, ends: Mapping[str, float], heading: Heading, is_interval: bool) -> None:
        prefix = "ci_" if is_interval or self.file.is_ci95 else ""
        self.add_arguments({prefix + end: value for end, value in ends.items()})
        self.ends |= dict.fromkeys(ends, heading)

    def add_content(self, content: CellContent, heading: Heading) -> str:
        """Gather what a cell holds, and return that in words."""
        parts = []
        if content.value is not None:
            if heading.role == "mean":
                self.add_arguments({"mean": content.value})
            elif self.value not in (None, content.value):
                cause = f"a second value, {content.value:g}, stands where a range belongs"
                raise Unreadable(cause, "Write both ends, as in 0.4–1.2, or ±20%.")
            elif heading.role == "range" and "baseline" in self.columns and self.value is None:
                raise Unreadable("one number is not a range", "Write both ends, as in 0.4–1.2.")
            else:
                self.value = content.value
            parts.append(_shown(content.value))
        if content.ends:
            interval = content.is_interval or heading.is_interval
            self.add_ends({"low": content.ends[0], "high": content.ends[1]}, heading, interval)
            ends = " to ".join(map(_shown, content.ends))
            parts.append(f"a 95% CI of {ends}" if interval else ends)
        if content.call:
            name, text = content.call
            if self.distribution and family_of(self.distribution) != family_of(name):
                raise Ambiguous("the row names two distributions", "Keep the one that is right.")
            arguments = read_arguments(name, text, self.numbers)
            self.distribution = name
            self.add_arguments(arguments)
            listed = ", ".join(f"{key} {_shown(value)}" for key, value in arguments.items())
            parts.append(f"{family_of(name)} with {listed}")
        if content.share is not None:
            self.share = content.share
            parts.append(f"{_shown(content.share)}% either side")
        if content.margin is not None and heading.has_sd:
            self.add_arguments({"sd": content.margin})
            parts.append(f"sd {_shown(content.margin)}")
        elif content.margin is not None:
            self.margin = content.margin
            parts.append(f"± {_shown(content.margin)}")
        self.inverse |= content.inverse
        meaning = ", ".join(parts) or "no range"
        return f"the inverse of {meaning}" if content.inverse else meaning

    def family_on_scale(self, family: str) -> str:
        """The family, changed to its logarithmic form if a heading or a flag asks for that."""
        scales = {heading.is_logarithmic for heading in self.ends.values()}
        if len(scales) > 1:
            cause = "only one end is on a logarithmic scale"
            raise Ambiguous(cause, "Give both on the same scale.")
        if True not in scales and not self.context.flag("log"):
            return family
        has_interval = self.given.keys() == {"ci_low", "ci_high"}
        if family in ("lognormal", "loguniform") or (has_interval and not family):
            return family
        if family in ("", "uniform") and not self.share:
            return "loguniform"
        if family == "normal" and has_interval:
            return "lognormal"
        cause = f"cannot tell what {family or 'a percentage'} means on a logarithmic scale"
        raise Ambiguous(cause, "Give the ends of a loguniform, or a lognormal's 95% interval.")

    def interpret_ends(self, family: str, centre: float | None) -> dict[str, float]:
        """The arguments, with a lower and an upper value read as ends, limits or a 95% interval."""
        given = dict(self.given)
        interval = [given[key] for key in ("ci_low", "ci_high") if key in given]
        is_named = bool(self.ends) and all(heading.key for heading in self.ends.values())
        if len(interval) == 2 and family in RANGED and self.file.is_ci95:
            low, high = given.pop("ci_low"), given.pop("ci_high")
            if low < high and "low" not in given:
                given |= ends_from_ci95(family, low, high, given.get("mode", centre))
                ends = f"{given['low']:g} to {given['high']:g}"
                self.note(f"a {family} with 95% from {low:g} to {high:g} runs from {ends}.")
                return given
            return merge_arguments(given, {"low": low, "high": high})
        if len(interval) == 2 and family in ("", *RANGED) and is_named and not self.file.is_ci95:
            return {key.removeprefix("ci_"): value for key, value in given.items()}
        if family and family not in RANGED and self.ends:
            is_settled = bool(given.keys() - {*_LOCATIONS, "mode"})
            advice = self.file.advice("limits", "ci95")
            advice = f"If they are its 2.5% and 97.5% points, {advice}"
            if len(interval) == 2 and is_settled and self.file.is_ci95:
                unused = listing(sorted(given.keys() - set(_LOCATIONS)))
                self.note(f"its lower and upper values settle it, passing over its {unused}.")
                return {key: value for key, value in given.items() if key in _LOCATIONS}
            if interval and is_settled:
                self.note("its 95% interval is passed over, since its other numbers settle it.")
            elif is_settled:
                self.note(f"its lower and upper values truncate the {family}. {advice}")
            elif not interval and len(self.ends) == 2:
                cause = f"the row does not settle which {family} distribution is meant"
                raise Ambiguous(cause, f"A lower and an upper value only truncate it. {advice}")
        return given

    def range_text(self) -> str | None:
        """The row's range as [vary] would give it, or None if the input is fixed."""
        family = family_of(self.distribution) if self.distribution else ""
        self.place_unnamed(family)
        centre = self.centre(family)
        if self.value is None and not self.inverse:
            mode = self.given.get("mode") if "mode" in self.columns else None
            self.value = self.given.get("mean", mode)
        self.place_margin(family)
        if self.is_fixed(family):
            return None
        family = self.family_on_scale(family)
        given = self.interpret_ends(family, centre)
        varying = _varying(given)
        if self.share:
            if varying or family not in ("", "uniform"):
                raise Ambiguous("the row gives both a percentage and another spread", "Keep one.")
            return f"±{self.share:.15f}".rstrip("0").rstrip(".") + "%"
        if not family:
            self.check_plain_range(varying)
        text = format_distribution(family or "uniform", given, centre)
        if not family and "mode" in given:
            cause = "a min, a mode and a max do not say which distribution is meant"
            raise Ambiguous(cause, "Write triangular or pert in a column 'distribution'.")
        self.check_inside()
        self.check_inverse()
        return text

    def place_unnamed(self, family: str) -> None:
        """Give the numbers under headings such as param1 their meaning in this family."""
        if self.unnamed and family != "fixed":
            self.add_arguments(name_arguments(self.distribution, self.unnamed))
        elif self.unnamed and self.value is None:
            self.value = self.unnamed[0]

    def centre(self, family: str) -> float | None:
        """The row's value, if it can stand for the distribution's mean or mode."""
        heading = self.columns["baseline"].text if "baseline" in self.columns else ""
        is_median = re.search("(?i)median|geom|log|ln", heading) and family != "normal"
        return None if self.inverse or is_median else self.value

    def place_margin(self, family: str) -> None:
        """Turn 0.8 ± 0.1 into two ends, which is its meaning only in a uniform distribution."""
        if self.margin is None:
            return
        if family != "uniform" or self.value is None:
            cause = f"± {self.margin:g} reads two ways: as the ends of a range, or as an sd"
            raise Ambiguous(cause, "Write the two ends, or normal(mean=, sd=).")
        self.add_arguments({"low": self.value - self.margin, "high": self.value + self.margin})

    def is_fixed(self, family: str) -> bool:
        """Whether the row has no range, or is marked as fixed. Two equal ends give its value."""
        varying = _varying(self.given)
        is_point = len({self.given[key] for key in varying}) == 1
        if is_point and varying in ({"low", "high"}, {"ci_low", "ci_high"}):
            stated = {} if self.value is None else {"value": self.value}
            self.value = merge_arguments({"value": self.given[min(varying)]}, stated)["value"]
            return True
        if family == "fixed" or self.context.flag("fixed") or self.context.flag("varied") is False:
            if varying or self.share:
                self.note("it is marked as fixed, so its range is passed over.")
            return True
        return not (varying or family or self.share)

    def check_plain_range(self, varying: set[str]) -> None:
        """A row that names no distribution must give a low end, a high end and nothing more."""
        if varying - {"low", "high"}:
            remedy = "Write normal, lognormal, gamma or beta in a column 'distribution'."
            if varying == {"ci_low", "ci_high"} and self.ends and not self.file.is_ci95:
                advice = advise_scale(self.file, list(dict.fromkeys(self.ends.values())))
                remedy += f"\nFor a uniform range, {advice}"
            cause = "an sd or a 95% interval does not say which distribution is meant"
            raise Ambiguous(cause, remedy)
        if len(varying) == 1:
            raise Unreadable("the range has only one end", "Give both, or neither.")

    def check_inside(self) -> None:
        """Refuse a value outside its range, if it looks like a date or a mistaken percentage."""
        low, high = self.given.get("low", -math.inf), self.given.get("high", math.inf)
        if self.value is None or self.inverse or low <= self.value <= high:
            return
        cause = f"the value {self.value:g} lies outside its range, {low:g} to {high:g}"
        if self.value.is_integer() and int(self.value) in _DATE_SERIALS and self.value > 10 * high:
            raise Unreadable(f"{cause}, and looks like a date", "Type it again, as a decimal.")
        if any("%" in reading for reading in self.readings):
            remedy = (
                "Write % after each number that is a percentage, or ±20% for a share of the value."
            )
            raise Ambiguous(cause, remedy)

    def check_inverse(self) -> None:
        """Beside 1/normal(mean=5.1, ...), a value of 5 may be the duration and not the rate."""
        centres = [abs(self.given[key]) for key in _LOCATIONS if self.given.get(key)]
        if self.inverse and self.value and centres:
            centre, value = math.log(sum(centres) / len(centres)), math.log(abs(self.value))
            if abs(value - centre) + math.log(2) < abs(value + centre):
                raise Ambiguous(
                    f"the value {self.value:g} reads two ways: as it stands, or as a duration",
                    f"Write 1/{self.value:g}, or put the 1/ before the name instead.",
                )

    def baseline(self, inverted: bool) -> float | None:
        if self.value is None or not inverted:
            return self.value
        if self.value == 0 or math.isinf(1 / self.value):
            raise Unreadable("a duration of 0 has no inverse", "Give a value above 0.")
        return 1 / self.value
