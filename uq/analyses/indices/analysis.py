"""The base of the analyses that give a sensitivity index for each input."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from uq.output.contents import Contents
from uq.output.presentation import SENSITIVITY, PlannedFigure
from uq.output.tables import TableType
from uq.study.analysis import Analysis, Spec

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def index_table(kind: str, *statistics: str) -> TableType:
    """A row for each scenario, output, time and input. The time of a scalar output is NaN."""
    keys = {"scenario": str, "output": str, "time": float, "parameter": str}
    return TableType(kind, {**keys, **dict.fromkeys(statistics, float), "n": int})


class IndexAnalysis(Analysis[Spec]):
    chapter = SENSITIVITY

    table: TableType
    index: str
    """The column of the table that ranks the inputs."""
    title: str
    """The method's short name."""
    index_title: str
    """The index's name, as in "By Sobol total index, it depends most on ..."."""
    driver_rule: str | None = None
    """The heading of the inputs that `stands_out` picks, or None to list none."""
    is_signed: bool = False
    """Whether the index tells an input that raises the output from one that lowers it."""
    number_format: str = ".2f"

    def stands_out(self, rows: pd.DataFrame) -> "pd.Series[bool]":
        """Whether each input's index is clearly more than noise, in the rows of one output."""
        raise NotImplementedError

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
        """
        from uq.analyses.indices.over_time import draw_heat_map, plot_over_time
        from uq.output.figures.time_axis import with_time_axis

        kind, model = self.table.kind, contents.manifest.model
        planned = partial(PlannedFigure, chapter=self.chapter, source=kind)
        for part in contents.by_output(self.table, self.index):
            if not part.is_over_time:
                yield planned(
                    f"{name or kind}_{part.stem}",
                    caption=caption.format(part),
                    draw=partial(draw, part.rows),
                    rows=part.rows.sort_values(self.index, key=abs, ascending=False),
                )
                continue
            subject = f"{self.title} indices of {part} over time"
            yield planned(
                f"{kind}_time_{part.stem}",
                caption=f"{subject}.",
                draw=with_time_axis(model, partial(plot_over_time, part.rows)),
                rows=part.rows,
            )
            if with_heat_map:
                yield planned(
                    f"{kind}_heat_{part.stem}",
                    caption=f"{subject}, by input.",
                    draw=with_time_axis(model, partial(draw_heat_map, part.rows, self.index)),
                )
