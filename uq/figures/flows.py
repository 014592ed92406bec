"""The flow diagram. Compartments stand in a row, so that no arrow can pass through one."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from uq.figures.labels import formula, readable, symbol
from uq.figures.style import journal_style, new_figure

Flow = Mapping[str, Any]
_HALF_HEIGHT, _STUB, _RISE, _GAP = 0.19, 0.42, 0.3, 0.08
_FILLS = {True: "#F6D9A0", False: "#DCEBF5"}


def _rows(names: Sequence[str], flows: Sequence[Flow]) -> list[list[str]]:
    """Compartments that exchange members share a row, in the order of the equations."""
    row_of = {name: i for i, name in enumerate(names)}
    for flow in (f for f in flows if f["from"] and f["to"]):
        first, other = sorted((row_of[flow["from"]], row_of[flow["to"]]))
        row_of = {name: first if row == other else row for name, row in row_of.items()}
    return [[name for name in names if row_of[name] == row] for row in sorted(set(row_of.values()))]


def _levels(spans: Sequence[tuple[int, int]]) -> list[int]:
    """For each arch, the lowest level at which it clears the shorter ones under it."""
    levels: dict[int, int] = {}
    for i in sorted(range(len(spans)), key=lambda i: spans[i][1] - spans[i][0]):
        under = (j for j in levels if spans[j][0] < spans[i][1] and spans[i][0] < spans[j][1])
        levels[i] = 1 + max((levels[j] for j in under), default=0)
    return [levels[i] for i in range(len(spans))]


class _Row:
    """All in inches, with the compartments on y = 0."""

    def __init__(self, names: list[str], flows: Sequence[Flow]) -> None:
        self.names, self.flows = names, [f for f in flows if (f["from"] or f["to"]) in names]
        self.arches: dict[int, float] = {}
        for side in (1, -1):
            own = [i for i, flow in enumerate(self.flows) if self.reach(flow) * side > (side > 0)]
            spans = [self.span(self.flows[i]) for i in own]
            for i, level in zip(own, _levels(spans), strict=True):
                self.arches[i] = side * (_HALF_HEIGHT + _STUB + _RISE * level)
        # The arches at each corner of a compartment. Higher ones stand nearer the middle, so that
        # they nest without crossing.
        self.corners: dict[tuple[int, bool, int], list[int]] = {}
        for i in sorted(self.arches, key=lambda i: -abs(self.arches[i])):
            for end, toward in zip(self.span(self.flows[i]), (1, -1), strict=True):
                self.corners.setdefault((end, self.arches[i] > 0, toward), []).append(i)
        crowd = max(map(len, self.corners.values()), default=0)
        letters = max(len(readable(name)) for name in names)
        self.half = max(0.24, 0.05 * letters + 0.08, _GAP * (crowd + 1))
        longest = max((len(formula(f["rate"], marked_up=False)) for f in self.flows), default=0)
        self.pitch = 2 * self.half + min(max(0.75, 0.068 * longest + 0.2), 1.7)
        edge = _HALF_HEIGHT + _STUB + 0.2
        self.top = max([edge, *(height + 0.2 for height in self.arches.values())])
        self.bottom = min([-edge, *(height - 0.2 for height in self.arches.values())])
        self.width = self.pitch * len(names)

    def reach(self, flow: Flow) -> int:
        ends = flow["from"] and flow["to"]
        return self.names.index(flow["to"]) - self.names.index(flow["from"]) if ends else 0

    def span(self, flow: Flow) -> tuple[int, int]:
        low, high = sorted(map(self.names.index, (flow["from"], flow["to"])))
        return low, high

    def foot(self, arch: int, name: str, toward: int) -> float:
        """How far from a compartment's middle an arch meets it."""
        corner = self.corners[self.names.index(name), self.arches[arch] > 0, toward]
        return toward * (self.half - _GAP * (len(corner) - corner.index(arch) - 0.3))

    def crowded(self, name: str, side: int) -> list[int]:
        """The directions from a compartment in which arches stand, above or below it."""
        return [way for way in (1, -1) if (self.names.index(name), side > 0, way) in self.corners]

    def draw(self, ax: Axes, y: float, infected: Sequence[str]) -> None:
        x = {name: self.pitch * (i + 0.5) for i, name in enumerate(self.names)}
        for name, centre in x.items():
            corner, size = (centre - self.half, y - _HALF_HEIGHT), (2 * self.half, 2 * _HALF_HEIGHT)
            look = {"fc": _FILLS[name in infected], "ec": "0.15", "lw": 0.7 + (name in infected)}
            ax.add_patch(FancyBboxPatch(corner, *size, "round,pad=0,rounding_size=0.06", **look))  # type: ignore[arg-type]
            ax.text(centre, y, symbol(name), ha="center", va="center", size="large")
        for i, flow in enumerate(self.flows):
            start, end, height = x.get(flow["from"]), x.get(flow["to"]), self.arches.get(i)
            align = "center"
            if start is not None and end is not None and height is None:
                path = [(start + self.half, y), (end - self.half, y)]
                label = (start + end) / 2, y + 0.1
            elif start is not None and end is not None and height is not None:
                side = 1 if height > 0 else -1
                a, b = (
                    start + self.foot(i, flow["from"], side),
                    end + self.foot(i, flow["to"], -side),
                )
                base = y + side * _HALF_HEIGHT
                path = [(a, base), (a, y + height), (b, y + height), (b, base)]
                label = (a + b) / 2, y + height + side * 0.1
            else:
                side, centre = (1, end or 0) if start is None else (-1, start)
                near, far = y + side * _HALF_HEIGHT, y + side * (_HALF_HEIGHT + _STUB - 0.12)
                path, label = [(centre, far), (centre, near)][::side], (centre, far + side * 0.1)
                ways = self.crowded(flow["from"] or flow["to"], side)
                if len(ways) == 1 and len(formula(flow["rate"], marked_up=False)) > 3:
                    align = "right" if ways[0] > 0 else "left"
                    label = centre + 0.05 * ways[0], label[1]
            look = {"mutation_scale": 9, "color": "0.2", "lw": 0.8}
            ax.add_patch(FancyArrowPatch(path=Path(path), arrowstyle="-|>", **look))  # type: ignore[arg-type]
            plate = {"fc": "white", "ec": "none", "pad": 0.5}
            ax.text(*label, formula(flow["rate"]), ha=align, va="center", size="small", bbox=plate)


def draw_flows(diagram: Mapping[str, Any]) -> Axes:
    flows = diagram["flows"]
    rows = [_Row(names, flows) for names in _rows(diagram["compartments"], flows)]
    width, height = max(row.width for row in rows), sum(row.top - row.bottom for row in rows)
    with journal_style():
        ax, y = new_figure((width + 0.1, height + 0.1)).subplots(), 0.0
        for row in rows:
            row.draw(ax, y - row.top, diagram["infected"])
            y -= row.top - row.bottom
        ax.set(xlim=(0, width), ylim=(-height, 0))
        ax.set_axis_off()
    return ax
