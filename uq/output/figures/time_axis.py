"""The axis of time: in the model's unit, or in dates where t = 0 has one."""

import datetime
import itertools
import math
from collections.abc import Callable
from typing import Any

import matplotlib.dates
from matplotlib.axes import Axes

from uq.formats.tables.times import MEAN_SECONDS, Calendar
from uq.output.figures.labels import time_label
from uq.output.manifest import ModelRecord

_INCHES_PER_CHARACTER = 0.085


def with_time_axis(model: ModelRecord, draw: Callable[[], Axes]) -> Callable[[], Axes]:
    """A function that draws the same axes, with the model's unit or dates along the x axis."""

    def draw_with_time() -> Axes:
        ax = draw()
        ax.set_xlabel(mark_time(ax, model))
        return ax

    return draw_with_time


def mark_time(ax: Axes, model: ModelRecord) -> str:
    """Put dates on the x axis if the model has them, and give the axis's label.

    Only the ticks change, so whatever is drawn on the axes stays in the model's time.
    """
    start = datetime.date.fromisoformat(model.start_date) if model.start_date else None
    calendar = Calendar(model.time_unit, start)
    if not (calendar.start and calendar.unit):
        return time_label(model.time_unit)
    limits = ax.get_xlim()
    seconds = MEAN_SECONDS[calendar.unit]
    origin = datetime.datetime.combine(calendar.start, datetime.time())
    if max(map(abs, limits)) * seconds > min(origin.year - 100, 9000 - origin.year) * 365 * 86400:
        return time_label(model.time_unit)  # The calendar does not reach so far.
    # A month has no fixed length, so the ticks are sought a little beyond each end.
    margin = 0.02 * (limits[1] - limits[0])
    ends = (limits[0] - margin, limits[1] + margin)
    first, last = (origin + datetime.timedelta(seconds=end * seconds) for end in ends)
    dates: Any = matplotlib.dates  # It has no types.
    locator = dates.AutoDateLocator(datetime.UTC, minticks=3, maxticks=14)
    ticks = {}
    for tick in locator.tick_values(*(end.replace(tzinfo=datetime.UTC) for end in (first, last))):
        moment = dates.num2date(tick, datetime.UTC).replace(tzinfo=None)
        if limits[0] <= (time := calendar.time_of(moment)) <= limits[1]:
            ticks[time] = moment
    times, moments = list(ticks), list(ticks.values())
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    longest = max((len(line) for text in _labels(moments) for line in text.split("\n")), default=0)
    room = (longest + 1) * _INCHES_PER_CHARACTER / inches * (limits[1] - limits[0])
    step = math.ceil(room / min((b - a for a, b in itertools.pairwise(times)), default=room))
    ax.set_xticks(times[::step], _labels(moments[::step]))
    ax.set_xlim(limits)
    return "Date"


def _labels(moments: list[datetime.datetime]) -> list[str]:
    """Each tick gives what changes between ticks. Under it is the rest, wherever that is new."""
    if any(moment.time() != datetime.time() for moment in moments):
        form = "%H:%M:%S" if any(moment.second for moment in moments) else "%H:%M"
        parts = [(f"{m:{form}}", f"{m.day} {m:%b %Y}") for m in moments]
    elif any(moment.day > 1 for moment in moments):
        parts = [(f"{m.day} {m:%b}", str(m.year)) for m in moments]
    elif any(moment.month > 1 for moment in moments):
        parts = [(f"{m:%b}", str(m.year)) for m in moments]
    else:
        return [str(moment.year) for moment in moments]
    is_new = [i == 0 or below != parts[i - 1][1] for i, (_, below) in enumerate(parts)]
    return ["\n".join(part) if new else part[0] for part, new in zip(parts, is_new, strict=True)]
