"""Put the cells of one row of a parameter table together."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from uq.errors import Place, refuse
from uq.tables.cells import Row
from uq.tables.distributions import by_position, kind_of, merged, read_arguments, written
from uq.tables.headings import NUMERIC, Heading
from uq.tables.numbers import Numbers, TwoWays, Unreadable, is_missing
from uq.tables.ranges import Spread, read_spread, without_units

_POSITIONS = ("first", "second", "third")
_LOCATIONS = ("mean", "low", "high", "ci_low", "ci_high")
_SCALED = re.compile(r"(?i)(?<!\d)(?<!\d )%|percent|‰|per 10|[×x] ?10|thousand|million")
_ENDING = re.compile(r"(?:[(\[,]|\bin )([^(\[,]*)$")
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


def _shown(value: float) -> str:
    return f"{value:.12g}"


class Entry:
    """Gathers what a row says of its quantity, which is the parameter or its inverse."""

    def __init__(self, row: Row, columns: Mapping[str, Heading], numbers: Numbers) -> None:
        self.row, self.columns, self.numbers = row, columns, numbers
        self.value: float | None = None
        self.share: float | None = None
        self.margin: float | None = None
        self.distribution, self.inverse = "", False
        self.given: dict[str, float] = {}
        self.unnamed: list[float] = []
        self.units: set[str] = set()
        self.said: list[str] = []

    def read(self, name: str, inverted: bool, group: str | None, about: str) -> ParameterRow:
        column = None
        try:
            for role in ("distribution", "arguments", "baseline", "range", *NUMERIC):
                if role in self.columns and not is_missing(self.row[self.columns[role].column]):
                    column = self.columns[role].column
                    self.take(self.columns[role])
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
        self.said += [f"the unit '{unit}' is not converted" for unit in self.units]
        outcome = "the model's baseline" if baseline is None else f"baseline {_shown(baseline)}"
        reading = "; ".join([*self.said, f"so {outcome}, {spread or 'fixed'}"])
        # The words of an inverted row describe the duration, and not the rate.
        about = f"1/({about})" if inverted and about else about
        unit = "" if inverted or self.inverse else self.text_of("unit")
        return ParameterRow(name, self.row.place(), baseline, spread, group, about, reading, unit)

    def text_of(self, role: str) -> str:
        cell = self.row[self.columns[role].column] if role in self.columns else ""
        return "" if is_missing(cell) else cell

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
            meaning = self.add(read_spread(text, self.numbers, as_range, heading.has_sd), heading)
        elif role in ("low", "high") and text.lower().lstrip("+-−") in ("inf", "∞", "fixed"):
            meaning = f"no {role} end"
        else:
            value = self.numbers.read(text)
            if role in _POSITIONS:
                self.unnamed.append(value)
            else:
                role = f"ci_{role}" if role in ("low", "high") and heading.is_interval else role
                self.given = merged(self.given, {role: value})
            meaning = f"{role.replace('ci_', '95% CI ')} {_shown(value)}"
        self.check_scale(heading, text)
        self.said.append(f"'{cell}' is {meaning}")

    def check_scale(self, heading: Heading, text: str) -> None:
        # A description may end in its unit: "Share hospitalised (%)", "Deaths, per 1000".
        words = (self.text_of(role) for role in ("about", "name"))
        endings = [found[1].strip(" )]") for own in words if (found := _ENDING.search(own[-200:]))]
        for scale in (self.text_of("unit"), heading.text, *endings):
            found = _SCALED.search(scale)
            percent = found and found[0].lower() in ("%", "percent")
            if found and re.search(r"\d", text) and not (percent and "%" in text):
                raise TwoWays(
                    f"'{text}' reads two ways under '{scale}': as it stands, or scaled",
                    "Put the scale in the cell (5%, 5/1000), and take it out of the words.",
                )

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
            keys = ("ci_low", "ci_high") if interval else ("low", "high")
            self.given = merged(self.given, dict(zip(keys, spread.ends, strict=True)))
            parts.append("a 95% CI of " * interval + " to ".join(map(_shown, spread.ends)))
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
        return "the inverse of " * spread.inverse + (", ".join(parts) or "no range")

    def spread(self) -> str | None:
        kind = kind_of(self.distribution) if self.distribution else ""
        if self.unnamed and kind == "fixed" and self.value is None:
            self.value = self.unnamed[0]
        elif self.unnamed and kind != "fixed":
            self.given = merged(self.given, by_position(self.distribution, self.unnamed))
        given, centre = self.given, None if self.inverse else self.value
        if "baseline" in self.columns and "median" in self.columns["baseline"].text.lower():
            centre = centre if kind == "normal" else None  # It is neither the mean nor the mode.
        if self.value is None and not self.inverse:
            self.value = given.get("mean", given.get("mode") if "mode" in self.columns else None)
        if self.margin is not None:
            if kind != "uniform" or self.value is None:
                cause = f"± {self.margin:g} reads two ways: as the ends of a range, or as an sd"
                raise TwoWays(cause, "Write the two ends, or normal(mean=, sd=).")
            given = merged(
                given, {"low": self.value - self.margin, "high": self.value + self.margin}
            )
        varying = given.keys() - {"mean", "mode"}
        if varying == {"low", "high"} and given["low"] == given["high"]:
            self.value = merged({"value": given["low"]}, self.values())["value"]
            return None
        if kind == "fixed" or not (varying or kind or self.share):
            return None
        if self.share:
            if varying or kind not in ("", "uniform"):
                raise TwoWays("the row gives both a percentage and another spread", "Keep one.")
            return f"±{self.share:.15f}".rstrip("0").rstrip(".") + "%"
        if not kind and varying - {"low", "high"}:
            raise TwoWays(
                "an sd or a 95% interval does not say which distribution is meant",
                "Write normal, lognormal, gamma or beta in this row, in a column 'distribution'. "
                "For a uniform range, call the columns min and max.",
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

    def values(self) -> dict[str, float]:
        return {} if self.value is None else {"value": self.value}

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
