"""The base of the analyses that give a sensitivity index for each input."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from uq.output.contents import Contents, OutputRows
from uq.output.figures.labels import readable
from uq.output.numbers import MONTE_CARLO_INTERVAL
from uq.output.presentation import SENSITIVITY, PlannedFigure
from uq.output.tables import TableType
from uq.sampling.designs import DUMMY
from uq.study.analysis import Analysis, Spec

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def monte_carlo_columns(columns: Iterable[str]) -> dict[str, str]:
    """The `intervals` of a table whose only intervals are Monte Carlo error."""
    half_width = f"A column that ends in _conf is the {MONTE_CARLO_INTERVAL}, as a half-width."
    ends = f"From ci_low to ci_high is the {MONTE_CARLO_INTERVAL}."
    return {"ci_low": ends} | {name: half_width for name in columns if name.endswith("_conf")}


def index_table(kind: str, *statistics: str) -> TableType:
    """A row for each scenario, output, time and input. The time of a scalar output is NaN."""
    keys = {"scenario": str, "output": str, "time": float, "parameter": str}
    columns = {**keys, **dict.fromkeys(statistics, float), "n": int}
    return TableType(kind, columns, monte_carlo_columns(statistics))


class IndexAnalysis(Analysis[Spec]):
    chapter = SENSITIVITY

    table: TableType
    index: str
    """The column of the table that ranks the inputs."""
    title: str
    """The method's short name."""
    index_title: str
    """The index's name, as in "It depends most on β (Sobol total index 0.61)"."""
    driver_rule: str | None = None
    """The heading of the inputs that `stands_out` picks, or None to list none."""
    is_signed: bool = False
    """Whether the index tells an input that raises the output from one that lowers it."""
    allows_dependence: bool = False
    """Whether the index shares out an output's uncertainty among inputs that are dependent."""
    number_format: str = ".2f"
    second_index: tuple[str, str] | None = None
    """A column to mark on the bars where scenarios are panels, and its name."""

    def stands_out(self, rows: pd.DataFrame) -> "pd.Series[bool]":
        """Whether each input's index is clearly more than noise, in the rows of one output."""
        raise NotImplementedError

    def understated(self, contents: Contents, part: OutputRows) -> list[str]:
        """The inputs whose effect on this output the method is known to understate."""
        return []

    def index_figures(
        self,
        contents: Contents,
        draw: Callable[[pd.DataFrame], "Axes"],
        caption: str,
        name: str | None = None,
        with_heat_map: bool = False,
    ) -> Iterator[PlannedFigure]:
        """A figure by `draw` for each scalar output, and lines for each output over time.

        `caption` has {} in place of the output. `name` begins the file names of the first kind.
        Each scenario has its own files, and the report has one figure with a panel for each.
        """
        by_output: dict[str, list[OutputRows]] = {}
        for part in contents.by_output(self.table, self.index):
            by_output.setdefault(part.output, []).append(part)
        for parts in by_output.values():
            singles = [
                figure
                for part in parts
                for figure in self._figures_of(part, contents, draw, caption, name, with_heat_map)
            ]
            if len(parts) > 1:
                start = f"{self.table.kind}_time" if parts[0].is_over_time else name
                panels = self._by_scenario(parts, contents, start or self.table.kind)
                yield replace(panels, replaces=[figure.name for figure in singles])
            yield from singles

    def _figures_of(
        self,
        part: OutputRows,
        contents: Contents,
        draw: Callable[[pd.DataFrame], "Axes"],
        caption: str,
        name: str | None,
        with_heat_map: bool,
    ) -> Iterator[PlannedFigure]:
        from uq.analyses.indices.over_time import draw_heat_map, plot_over_time
        from uq.output.figures.time_axis import with_time_axis

        kind, model = self.table.kind, contents.manifest.model
        planned = partial(PlannedFigure, chapter=self.chapter, source=kind)
        if not part.is_over_time:
            yield planned(
                f"{name or kind}_{part.stem}",
                caption=caption.format(part),
                draw=partial(draw, part.rows),
                rows=part.rows.sort_values(self.index, key=abs, ascending=False),
            )
            return
        subject = f"The {self.index_title} of each input for {part}, over time"
        yield planned(
            f"{kind}_time_{part.stem}",
            caption=f"{subject}.",
            draw=with_time_axis(model, partial(plot_over_time, part.rows, index=self.index)),
            rows=part.rows,
        )
        if with_heat_map:
            yield planned(
                f"{kind}_heat_{part.stem}",
                caption=f"{subject}, as a heat map.",
                draw=with_time_axis(model, partial(draw_heat_map, part.rows, self.index)),
                folded=True,
            )

    def _by_scenario(self, parts: list[OutputRows], contents: Contents, name: str) -> PlannedFigure:
        from uq.analyses.indices.by_scenario import draw_bar_panels, draw_line_panels
        from uq.analyses.indices.over_time import index_label

        output, is_over_time = parts[0].output, parts[0].is_over_time
        rows = pd.concat(part.rows for part in parts)

        def draw() -> "Figure":
            label = index_label(self.index, rows, self.index_title)
            if is_over_time:
                return draw_line_panels(contents.manifest.model, rows, self.index, label)
            is_clear = (
                pd.concat(self.stands_out(p.rows) for p in parts) if self.driver_rule else True
            )
            marked = rows.assign(stands_out=is_clear & (rows["parameter"] != DUMMY))
            return draw_bar_panels(marked, self.index, label, self.second_index)

        subject = f"The {self.index_title} of each input for {readable(output)}"
        caption = f"{subject}, {'over time ' if is_over_time else ''}in each scenario."
        stem = f"{name}_{output}_by_scenario"
        return PlannedFigure(stem, self.chapter, caption, draw, self.table.kind, rows)
