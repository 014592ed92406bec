"""[exceedance]: the probability that each scalar output exceeds a level."""

from functools import partial

from uq.output.presentation import UNCERTAINTY, OutputFinding, PlannedFigure
from uq.output.tables import TableType
from uq.study.analysis import Analysis, Need
from uq.study.study import Request

EXCEEDANCE = TableType(
    "exceedance", {"scenario": str, "output": str, "level": float, "probability": float}
)


class Exceedance(Analysis[float]):
    key = "exceedance"
    needs = frozenset({Need.DRAWS})
    tables = (EXCEEDANCE,)
    chapter = UNCERTAINTY

    def read(self, field, shared):
        keys = field.table(["level"])
        level = keys["level"].number() if "level" in keys else 1.0
        return Request(level, f"above {level:g}", defaults={"level": level})

    def run(self, section, context):
        draws, level, rows = context.draws, section.spec, []
        for target in filter(draws.is_scalar, draws.targets):
            (column,) = draws.columns(target)
            rows.append((target.scenario, target.output, level, (column.values > level).mean()))
        context.findings.add_rows(EXCEEDANCE, rows)

    def figures(self, contents):
        if (table := contents.table(EXCEEDANCE)) is not None:
            caption = "The share of the draws in which each output exceeds the level."
            draw = partial(draw_bars, table)
            yield PlannedFigure("exceedance", self.chapter, caption, draw, EXCEEDANCE.kind, table)

    def report(self, contents):
        for part in contents.by_output(EXCEEDANCE, "probability"):
            row = part.rows.iloc[0]
            text = f"{part} exceeds {row['level']:g} in {row['probability']:.0%} of the draws."
            yield OutputFinding(part.output, text)


def draw_bars(table):
    from uq.output.figures.style import BLUE, new_figure

    ax = new_figure((4, 2)).subplots()
    ax.barh(table["output"] + " in " + table["scenario"], table["probability"], color=BLUE)
    ax.set(xlabel="Probability", xlim=(0, 1))
    return ax
