"""The flow diagram. Compartments stand in a row, so that no arrow can pass through one."""

from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from uq.output.figures.labels import formula, readable, symbol
from uq.output.figures.style import journal_style, new_figure
from uq.output.manifest import FlowArrow, FlowDiagram
from uq.output.presentation import MODEL, PlannedFigure

# In inches: half a compartment's height, the length of the arrow of a birth or a death, the height
# between two levels of arches, and the gap between the feet of two arches.
_HALF_HEIGHT, _STUB, _RISE, _GAP = 0.19, 0.42, 0.3, 0.08
_ABOVE, _BELOW = 1, -1
_Point = tuple[float, float]


def _rows(names: Sequence[str], flows: Sequence[FlowArrow]) -> list[list[str]]:
    """Compartments that exchange members share a row, in the order of the equations."""
    row_of = {name: i for i, name in enumerate(names)}
    for flow in flows:
        if flow.source and flow.target:
            first, other = sorted((row_of[flow.source], row_of[flow.target]))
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
    """A row of compartments on y = 0, in inches.

    A flow to the next compartment is a straight arrow. One that skips ahead is an arch above the
    row, and one that goes back is an arch below it. Births come from above, and deaths go below.
    """

    def __init__(self, names: list[str], flows: Sequence[FlowArrow]) -> None:
        self.names, self.flows = names, [f for f in flows if (f.source or f.target) in names]
        self.ends = {
            i: (names.index(flow.source), names.index(flow.target))
            for i, flow in enumerate(self.flows)
            if flow.source and flow.target
        }
        """For each flow between two compartments, their positions in the row."""
        above = [i for i, (start, end) in self.ends.items() if end > start + 1]
        below = [i for i, (start, end) in self.ends.items() if end < start]
        self.heights: dict[int, float] = {}
        """The signed height of each flow that is an arch."""
        for side, arches in ((_ABOVE, above), (_BELOW, below)):
            spans = [(min(self.ends[i]), max(self.ends[i])) for i in arches]
            for i, level in zip(arches, _levels(spans), strict=True):
                self.heights[i] = side * (_HALF_HEIGHT + _STUB + _RISE * level)
        self.corners: dict[tuple[int, int, int], list[int]] = {}
        """The arches at each corner, by position, side and direction (1 is to the right). Higher
        arches stand nearer the middle of the compartment, so that they nest without crossing."""
        for i in sorted(self.heights, key=lambda i: -abs(self.heights[i])):
            for position, direction in zip(sorted(self.ends[i]), (1, -1), strict=True):
                self.corners.setdefault((position, self.side(i), direction), []).append(i)

        most_feet = max(map(len, self.corners.values()), default=0)
        letters = max(len(readable(name)) for name in names)
        self.half_width = max(0.24, 0.05 * letters + 0.08, _GAP * (most_feet + 1))
        longest = max((len(formula(f.rate, marked_up=False)) for f in self.flows), default=0)
        self.pitch = 2 * self.half_width + min(max(0.75, 0.068 * longest + 0.2), 1.7)
        edge = _HALF_HEIGHT + _STUB + 0.2
        self.top = max([edge, *(height + 0.2 for height in self.heights.values())])
        self.bottom = min([-edge, *(height - 0.2 for height in self.heights.values())])
        self.width = self.pitch * len(names)

    def side(self, arch: int) -> int:
        return _ABOVE if self.heights[arch] > 0 else _BELOW

    def centre(self, position: int) -> float:
        return self.pitch * (position + 0.5)

    def foot(self, arch: int, position: int, direction: int) -> float:
        """The x at which an arch meets a compartment."""
        corner = self.corners[position, self.side(arch), direction]
        offset = self.half_width - _GAP * (len(corner) - corner.index(arch) - 0.3)
        return self.centre(position) + direction * offset

    def arrow(self, i: int, y: float) -> tuple[list[_Point], _Point, str]:
        """The path of a flow, the place of its label, and the label's alignment."""
        if i in self.heights:
            (start, end), side, top = self.ends[i], self.side(i), y + self.heights[i]
            a, b, base = (
                self.foot(i, start, side),
                self.foot(i, end, -side),
                y + side * _HALF_HEIGHT,
            )
            return (
                [(a, base), (a, top), (b, top), (b, base)],
                ((a + b) / 2, top + side * 0.1),
                "center",
            )
        if i in self.ends:
            a, b = map(self.centre, self.ends[i])
            path = [(a + self.half_width, y), (b - self.half_width, y)]
            return path, ((a + b) / 2, y + 0.1), "center"
        flow = self.flows[i]
        position = self.names.index(flow.source or flow.target or "")
        side, x = _BELOW if flow.source else _ABOVE, self.centre(position)
        near, far = y + side * _HALF_HEIGHT, y + side * (_HALF_HEIGHT + _STUB - 0.12)
        path = [(x, near), (x, far)] if flow.source else [(x, far), (x, near)]
        # A long label moves away from arches that stand on only one side of it.
        arches = [direction for direction in (1, -1) if (position, side, direction) in self.corners]
        if len(arches) == 1 and len(formula(flow.rate, marked_up=False)) > 3:
            return (
                path,
                (x + 0.05 * arches[0], far + side * 0.1),
                "right" if arches[0] > 0 else "left",
            )
        return path, (x, far + side * 0.1), "center"

    def draw(self, ax: Axes, y: float, infected: Sequence[str]) -> None:
        for position, name in enumerate(self.names):
            x, size = self.centre(position), (2 * self.half_width, 2 * _HALF_HEIGHT)
            fill, border = ("#F6D9A0", 1.7) if name in infected else ("#DCEBF5", 0.7)
            corner, rounded = (
                (x - self.half_width, y - _HALF_HEIGHT),
                "round,pad=0,rounding_size=0.06",
            )
            ax.add_patch(FancyBboxPatch(corner, *size, rounded, fc=fill, ec="0.15", lw=border))
            ax.text(x, y, symbol(name), ha="center", va="center", size="large")
        for i, flow in enumerate(self.flows):
            path, place, align = self.arrow(i, y)
            ax.add_patch(
                FancyArrowPatch(
                    path=Path(path), arrowstyle="-|>", mutation_scale=9, color="0.2", lw=0.8
                )
            )
            backing = {"fc": "white", "ec": "none", "pad": 0.5}
            ax.text(*place, formula(flow.rate), ha=align, va="center", size="small", bbox=backing)


def draw_flows(diagram: FlowDiagram) -> Axes:
    flows = diagram.flows
    rows = [_Row(names, flows) for names in _rows(diagram.compartments, flows)]
    width, height = max(row.width for row in rows), sum(row.top - row.bottom for row in rows)
    with journal_style():
        ax, y = new_figure((width + 0.1, height + 0.1)).subplots(), 0.0
        for row in rows:
            row.draw(ax, y - row.top, diagram.infected)
            y -= row.top - row.bottom
        ax.set(xlim=(0, width), ylim=(-height, 0))
        ax.set_axis_off()
    return ax


def planned_flow_diagram(diagram: FlowDiagram) -> PlannedFigure:
    caption = "The flows in the equations. A flow out of a compartment is given for each member."
    if diagram.infected:
        caption += " Infected compartments have heavy borders."
    if diagram.stratified:
        caption += " Strata, and moves between them, are not shown."
    return PlannedFigure("flow_diagram", MODEL, caption, partial(draw_flows, diagram))
