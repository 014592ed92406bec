"""Show the tables of convergence, which the methods with intervals fill as they run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from uq.analyses.convergence.tabulate import CONVERGENCE, SAMPLE_SIZE, TARGET_HALF_WIDTH
from uq.analyses.indices.analysis import IndexAnalysis
from uq.output.contents import Contents
from uq.output.presentation import DIAGNOSTICS, Passage, PlannedFigure, table_passages
from uq.study.analysis import Analysis


@dataclass
class Convergence(Analysis[None]):
    methods: Sequence[IndexAnalysis[Any]]

    tables = (CONVERGENCE, SAMPLE_SIZE)
    chapter = DIAGNOSTICS

    def figures(self, contents: Contents) -> Iterator[PlannedFigure]:
        from uq.analyses.convergence.figures import draw_convergence

        methods = {method.table.kind: method for method in self.methods}
        for part in contents.by_output(CONVERGENCE, "index"):
            for kind, rows in part.rows.groupby("method", sort=False):
                if rows["n"].nunique() > 1:
                    method = methods[str(kind)]
                    yield PlannedFigure(
                        f"convergence_{kind}_{part.stem}",
                        self.chapter,
                        f"The strongest {method.title} indices of {part}, as n grows.",
                        partial(draw_convergence, rows, method.index),
                        CONVERGENCE.kind,
                        rows,
                    )

    def report(self, contents: Contents) -> list[Passage]:
        title = f"The widest interval, and the n for ±{TARGET_HALF_WIDTH:g}"
        return table_passages(contents, SAMPLE_SIZE, self.chapter, title)
