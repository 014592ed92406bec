"""Put the cells of one row of a parameter table together."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from uq.errors import Place, listing, refuse
from uq.formats.tables.cells import unit_shown
from uq.formats.tables.distributions import (
    RANGED,
    by_position,
    ends_around,
    kind_of,
    merged,
    read_arguments,
    written,
)
from uq.formats.tables.headings import NUMERIC, Heading, advise_scale
from uq.formats.tables.numbers import Numbers, TwoWays, Unreadable
from uq.formats.tables.qualifiers import Qualifiers
from uq.formats.tables.ranges import Spread, read_spread, without_units

_POSITIONS = ("first", "second", "third")
_LOCATIONS = ("mean", "low", "high", "ci_low", "ci_high")
# The days from 1900 that a spreadsheet shows for dates of 2000 to 2050.
_SERIALS = range(36526, 54790)


@dataclass(frozen=True)
class ParameterRow:
    name: str
    place: Place
    baseline: float | None = None
    range: str | None = None
    """As a study's [vary] would give it."""
    group: str | None = None
    about: str = ""
    reading: str = ""
    """What each cell was taken to mean."""
    unit: str = ""
    is_inverted: bool = False
    """Whether the row gives the inverse of the input, as 1/σ does."""
    time_units: tuple[tuple[str, int], ...] = ()
    """Each unit of time that the row shows. With it is its power in the row's numbers, 1 for a
    duration and -1 for a rate, or 0 where the row does not settle how its numbers would convert."""


def _shown(value: float) -> str:
    return f"{value:.12g}"


class Entry:
    """Gathers what a row says of its quantity, which is the parameter or its inverse."""

    def __init__(self, name: str, around: Qualifiers, numbers: Numbers) -> None:
        self.name, self.around, self.numbers = name, around, numbers
        self.row, self.columns, self.file = around.row, around.columns, around.file
        self.value: float | None = None
        self.share: float | None = None
        self.margin: float | None = None
        self.distribution, self.inverse = "", False
        self.given: dict[str, float] = {}
        self.ends: dict[str, Heading] = {}
        """The column of each end, unless a distribution's brackets hold it."""
        self.unnamed: list[float] = []
        self.units: set[str] = set()
        self.said: list[str] = []

    def read(self, inverted: bool) -> ParameterRow:
        name, column = self.name, None
        group = self.around.text_of("group") or None
        about = self.around.text_of("about") or self.around.text_of("name")
        roles = ("distribution", "arguments", "baseline", "range", *NUMERIC)
        filled = [self.columns[role] for role in roles if self.around.text_of(role)]
        try:
            for heading in filled:
                column = heading.column
                self.take(heading)
            column = None
            spread = self.spread()
            baseline = self.baseline(inverted)
        except Unreadable as error:
            cause, remedy = error.args
            raise refuse(self.row.place(column), f"{name}: {cause}", remedy) from None
        if spread and inverted != self.inverse:
            spread = f"1/{spread}"
        if inverted:
            self.said.append(f"the row gives 1/{name}")
        self.said += [f"'{unit}' is converted only if a note says so" for unit in self.units]
        outcome = "the model's baseline" if baseline is None else f"baseline {_shown(baseline)}"
        reading = "; ".join([*self.said, f"so {outcome}, {spread or 'fixed'}"])
        # The words of an inverted row describe the duration, and not the rate.
        about = f"1/({about})" if inverted and about else about
        unit = "" if inverted or self.inverse else self.around.text_of("unit")
        units = self.around.time_units(name, self.units, filled)
        # Beside an inverse, a unit may be that of the duration or of the rate.
        if self.inverse or (inverted and any(power < 0 for _, power in units)):
            units = {(unit, 0) for unit, _ in units}
        timed = tuple(sorted(units))
        place = self.row.place()
        return ParameterRow(
            name, place, baseline, spread, group, about, reading, unit, inverted, timed
        )

    def note(self, sentence: str) -> None:
        self.file.note(f"{self.name}: {sentence}")

    def take(self, heading: Heading) -> None:
        cell, role = self.row[heading.column], heading.role
        text, units = without_units(cell)
        self.units |= units
        if len(self.units) > 1:
            cause = f"the row mixes the units {' and '.join(sorted(self.units))}"
            raise TwoWays(cause, "Give all its numbers in the model's unit.")
        if role == "distribution" and not re.search(r"\d", re.sub("^1 ?/", "", text)):
            self.inverse = text.startswith("1")
            self.distribution = text.lstrip("1/ ")
            meaning = kind_of(self.distribution)
        elif role == "arguments":
            meaning = self.add(Spread(call=(self.distribution, text.strip("()[]"))), heading)
        elif role in ("baseline", "mean", "range", "distribution"):
            as_range = role in ("range", "distribution")
            spread = read_spread(text, self.numbers, as_range, heading.has_sd)
            meaning = self.add(self.around.unscaled_spread(spread, heading), heading)
        elif role in ("low", "high") and text.lower().lstrip("+-−") in ("inf", "∞", "fixed"):
            meaning = f"no {role} end"
        else:
            value = self.around.unscaled(self.numbers.read(text), heading)
            if role in _POSITIONS:
                self.unnamed.append(value)
            elif role in ("low", "high"):
                self.add_ends({role: value}, heading, heading.is_interval)
            else:
                self.given = merged(self.given, {role: value})
            is_end = role in ("low", "high") and heading.is_interval
            meaning = f"{'95% CI ' if is_end else ''}{role} {_shown(value)}"
        self.around.check_scale(heading, text + unit_shown(cell))
        self.said.append(f"'{cell}' is {meaning}")

    def add_ends(self, ends: Mapping[str, float], heading: Heading, is_interval: bool) -> None:
        prefix = "ci_" if is_interval or self.file.is_ci95 else ""
        self.given = merged(self.given, {prefix + end: value for end, value in ends.items()})
        self.ends |= dict.fromkeys(ends, heading)

    def add(self, spread: Spread, heading: Heading) -> str:
        parts = []
        if spread.value is not None:
            if heading.role == "mean":
                self.given = merged(self.given, {"mean": spread.value})
            elif self.value not in (None, spread.value):
                cause = f"a second value, {spread.value:g}, stands where a range belongs"
                raise Unreadable(cause, "Write both ends, as in 0.4–1.2, or ±20%.")
            elif heading.role == "range" and "baseline" in self.columns and self.value is None:
                raise Unreadable("one number is no range", "Write both ends, as in 0.4–1.2.")
            else:
                self.value = spread.value
            parts.append(_shown(spread.value))
        if spread.ends:
            interval = spread.is_interval or heading.is_interval
            self.add_ends({"low": spread.ends[0], "high": spread.ends[1]}, heading, interval)
            ends = " to ".join(map(_shown, spread.ends))
            parts.append(f"a 95% CI of {ends}" if interval else ends)
        if spread.call:
            name, text = spread.call
            if self.distribution and kind_of(self.distribution) != kind_of(name):
                raise TwoWays("the row names two distributions", "Keep the one that is right.")
            arguments = read_arguments(name, text, self.numbers)
            self.distribution, self.given = name, merged(self.given, arguments)
            listed = ", ".join(f"{key} {_shown(value)}" for key, value in arguments.items())
            parts.append(f"{kind_of(name)} with {listed}")
        if spread.share is not None:
            self.share = spread.share
            parts.append(f"{_shown(spread.share)}% either side")
        if spread.margin is not None and heading.has_sd:
            self.given = merged(self.given, {"sd": spread.margin})
            parts.append(f"sd {_shown(spread.margin)}")
        elif spread.margin is not None:
            self.margin = spread.margin
            parts.append(f"± {_shown(spread.margin)}")
        self.inverse |= spread.inverse
        meaning = ", ".join(parts) or "no range"
        return f"the inverse of {meaning}" if spread.inverse else meaning

    def logarithmic(self, kind: str) -> str:
        """The distribution of a row that is to be drawn on a logarithmic scale."""
        scales = {heading.is_logarithmic for heading in self.ends.values()}
        if len(scales) > 1:
            raise TwoWays("only one end is on a logarithmic scale", "Give both on the same scale.")
        if True not in scales and not self.around.switch("log"):
            return kind
        has_interval = self.given.keys() == {"ci_low", "ci_high"}
        if kind in ("lognormal", "loguniform") or (has_interval and not kind):
            return kind
        if kind in ("", "uniform") and not self.share:
            return "loguniform"
        if kind == "normal" and has_interval:
            return "lognormal"
        cause = f"cannot tell what {kind or 'a percentage'} means on a logarithmic scale"
        raise TwoWays(cause, "Give the ends of a loguniform, or a lognormal's 95% interval.")

    def with_limits(self, kind: str, centre: float | None) -> dict[str, float]:
        """The arguments, once it is known what a lower and an upper value are to this kind."""
        given = dict(self.given)
        interval = [given[key] for key in ("ci_low", "ci_high") if key in given]
        is_named = bool(self.ends) and all(heading.key for heading in self.ends.values())
        if len(interval) == 2 and kind in RANGED and self.file.is_ci95:
            low, high = given.pop("ci_low"), given.pop("ci_high")
            if low < high and "low" not in given:
                given |= ends_around(kind, low, high, given.get("mode", centre))
                ends = f"{given['low']:g} to {given['high']:g}"
                self.note(f"a {kind} with 95% from {low:g} to {high:g} runs from {ends}.")
                return given
            return merged(given, {"low": low, "high": high})
        if len(interval) == 2 and kind in ("", *RANGED) and is_named and not self.file.is_ci95:
            return {key.removeprefix("ci_"): value for key, value in given.items()}
        if kind and kind not in RANGED and self.ends:
            is_settled = bool(given.keys() - {*_LOCATIONS, "mode"})
            advice = self.file.advice("limits", "ci95")
            advice = f"If they are its 2.5% and 97.5% points, {advice}"
            if len(interval) == 2 and is_settled and self.file.is_ci95:
                idle = listing(sorted(given.keys() - set(_LOCATIONS)))
                self.note(f"its lower and upper values settle it, passing over its {idle}.")
                return {key: value for key, value in given.items() if key in _LOCATIONS}
            if interval and is_settled:
                self.note("its 95% interval is passed over, since its other numbers settle it.")
            elif is_settled:
                self.note(f"its lower and upper values truncate the {kind}. {advice}")
            elif not interval and len(self.ends) == 2:
                cause = f"the row does not settle which {kind} distribution is meant"
                raise TwoWays(cause, f"A lower and an upper value only truncate it. {advice}")
        return given

    def spread(self) -> str | None:
        kind = kind_of(self.distribution) if self.distribution else ""
        if self.unnamed and kind == "fixed" and self.value is None:
            self.value = self.unnamed[0]
        elif self.unnamed and kind != "fixed":
            self.given = merged(self.given, by_position(self.distribution, self.unnamed))
        given, centre = self.given, None if self.inverse else self.value
        middle = self.columns["baseline"].text if "baseline" in self.columns else ""
        if re.search("(?i)median|geom|log|ln", middle) and kind != "normal":
            centre = None  # It is neither the mean nor the mode.
        if self.value is None and not self.inverse:
            self.value = given.get("mean", given.get("mode") if "mode" in self.columns else None)
        if self.margin is not None:
            if kind != "uniform" or self.value is None:
                cause = f"± {self.margin:g} reads two ways: as the ends of a range, or as an sd"
                raise TwoWays(cause, "Write the two ends, or normal(mean=, sd=).")
            ends = {"low": self.value - self.margin, "high": self.value + self.margin}
            given = self.given = merged(given, ends)
        varying = given.keys() - {"mean", "mode"}
        is_point = len({given[key] for key in varying}) == 1
        if is_point and varying in ({"low", "high"}, {"ci_low", "ci_high"}):
            stated = {} if self.value is None else {"value": self.value}
            self.value = merged({"value": given[min(varying)]}, stated)["value"]
            return None
        if kind == "fixed" or self.around.switch("fixed") or self.around.switch("varied") is False:
            if varying or self.share:
                self.note("it is marked as fixed, so its range is passed over.")
            return None
        if not (varying or kind or self.share):
            return None
        kind = self.logarithmic(kind)
        given = self.with_limits(kind, centre)
        varying = given.keys() - {"mean", "mode"}
        if self.share:
            if varying or kind not in ("", "uniform"):
                raise TwoWays("the row gives both a percentage and another spread", "Keep one.")
            return f"±{self.share:.15f}".rstrip("0").rstrip(".") + "%"
        if not kind and varying - {"low", "high"}:
            remedy = "Write normal, lognormal, gamma or beta in a column 'distribution'."
            if varying == {"ci_low", "ci_high"} and self.ends and not self.file.is_ci95:
                advice = advise_scale(self.file, list(dict.fromkeys(self.ends.values())))
                remedy += f"\nFor a uniform range, {advice}"
            raise TwoWays(
                "an sd or a 95% interval does not say which distribution is meant", remedy
            )
        if not kind and len(varying) == 1:
            raise Unreadable("the range has only one end", "Give both, or neither.")
        text = written(kind or "uniform", given, centre)
        if not kind and "mode" in given:
            cause = "a min, a mode and a max do not say which distribution is meant"
            raise TwoWays(cause, "Write triangular or pert in a column 'distribution'.")
        self.check_inside()
        self.check_inverse()
        return text

    def check_inside(self) -> None:
        """Refuse a value outside its range where a slip of the spreadsheet explains it."""
        low, high = self.given.get("low", -math.inf), self.given.get("high", math.inf)
        if self.value is None or self.inverse or low <= self.value <= high:
            return
        cause = f"the value {self.value:g} lies outside its range, {low:g} to {high:g}"
        if self.value.is_integer() and int(self.value) in _SERIALS and self.value > 10 * high:
            raise Unreadable(f"{cause}, and looks like a date", "Type it again, as a decimal.")
        if any("%" in said for said in self.said):
            remedy = (
                "Write % after each number that is a percentage, or ±20% for a share of the value."
            )
            raise TwoWays(cause, remedy)

    def check_inverse(self) -> None:
        """Beside 1/normal(mean=5.1, ...), a value of 5 may be the duration and not the rate."""
        centres = [abs(self.given[key]) for key in _LOCATIONS if self.given.get(key)]
        if self.inverse and self.value and centres:
            centre, value = math.log(sum(centres) / len(centres)), math.log(abs(self.value))
            if abs(value - centre) + math.log(2) < abs(value + centre):
                raise TwoWays(
                    f"the value {self.value:g} reads two ways: as it stands, or as a duration",
                    f"Write 1/{self.value:g}, or put the 1/ before the name instead.",
                )

    def baseline(self, inverted: bool) -> float | None:
        if self.value is None or not inverted:
            return self.value
        if self.value == 0 or math.isinf(1 / self.value):
            raise Unreadable("a duration of 0 has no inverse", "Give a value above 0.")
        return 1 / self.value
