"""The rankings are read off the other analyses' tables, so they have no section or table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from uq.analyses.indices.analysis import IndexAnalysis
from uq.formats.language.names import BASELINE
from uq.output.contents import Contents, OutputRows
from uq.output.figures.labels import of_output, readable
from uq.output.presentation import SENSITIVITY, Item, Lines, OutputFinding, PlannedFigure
from uq.output.text import aligned, joined, shortened, titled
from uq.runs.sample import Target
from uq.sampling.designs import DUMMY
from uq.study.analysis import Analysis

_IN_SENTENCE, _IN_LINE, _MAX_LINES = 3, 4, 12


@dataclass
class Rankings(Analysis[None]):
    methods: Sequence[IndexAnalysis[Any]]

    chapter = SENSITIVITY

    def figures(self, contents: Contents) -> Iterator[PlannedFigure]:
        from uq.analyses.rankings.figures import draw_rankings

        parts: dict[str, OutputRows] = {}
        sizes: dict[str, dict[str, pd.Series[float]]] = {}
        for method in self.methods:
            for part in contents.by_output(method.table, method.index):
                if not part.is_over_time:
                    indices = part.rows.set_index("parameter")[method.index].abs()
                    parts.setdefault(part.stem, part)
                    sizes.setdefault(part.stem, {})[method.title] = indices.drop(
                        DUMMY, errors="ignore"
                    )
        for stem, part in parts.items():
            # The indices of groups cannot be ranked beside those of single inputs.
            inputs = max((set(indices.index) for indices in sizes[stem].values()), key=len)
            ranks = {
                title: indices.rank(ascending=False, method="min")
                for title, indices in sizes[stem].items()
                if set(indices.index) == inputs
            }
            if len(ranks) > 1 and len(inputs) > 1:
                caption = f"How the methods rank the inputs of {part}; 1 is the strongest."
                draw = partial(draw_rankings, pd.DataFrame(ranks), of_output(part.rows))
                yield PlannedFigure(f"rankings_{stem}", self.chapter, caption, draw)

    def report(self, contents: Contents) -> Iterator[Item]:
        for method in (method for method in self.methods if method.driver_rule):
            in_baseline = set()
            for part in contents.by_output(method.table, method.index):
                # The baseline speaks for all scenarios, unless the output has no indices there.
                if part.output not in in_baseline:
                    yield OutputFinding(part.output, _sentence(method, part))
                if part.scenario == BASELINE:
                    in_baseline.add(part.output)

    def terminal(self, contents: Contents) -> Iterator[Lines]:
        for method in (method for method in self.methods if method.driver_rule):
            # The baseline comes first, since a long list is cut short.
            parts = list(contents.by_output(method.table, method.index))
            table = contents.table(method.table)
            scenarios = [] if table is None else list(table["scenario"].unique())
            parts.sort(key=lambda part: scenarios.index(part.scenario))
            rows = [(str(Target(p.scenario, p.output)), _line(method, p)) for p in parts]
            lines = shortened(aligned(rows), _MAX_LINES)
            yield Lines(titled(f"Top drivers ({method.driver_rule})", lines))


def _drivers(method: IndexAnalysis[Any], part: OutputRows) -> dict[str, float]:
    """The inputs that stand out, the strongest first. Over time, each is taken at its strongest."""
    rows = part.rows[method.stands_out(part.rows) & (part.rows["parameter"] != DUMMY)]
    rows = rows.sort_values(method.index, key=abs, ascending=False).drop_duplicates("parameter")
    return dict(zip(rows["parameter"], rows[method.index], strict=True))


def _line(method: IndexAnalysis[Any], part: OutputRows) -> str:
    strongest = list(_drivers(method, part).items())[:_IN_LINE]
    if not strongest:
        return "none stands out"
    listed = ", ".join(f"{name} {index:{method.number_format}}" for name, index in strongest)
    return f"{listed} (each at its strongest)" if part.is_over_time else listed


def _sentence(method: IndexAnalysis[Any], part: OutputRows) -> str:
    start = "By" if part.scenario == BASELINE else f"In the scenario {part.scenario}, by"
    start += f" {method.index_title}"
    if part.is_over_time:
        start += ", at some time"

    def named(drivers: Mapping[str, float]) -> str:
        texts = [
            f"{readable(name)} ({index:{method.number_format}})".replace("(-", "(−")
            for name, index in drivers.items()
        ]
        return joined(texts[:_IN_SENTENCE])

    if not (drivers := _drivers(method, part)):
        return f"{start}, no input stands out."
    if not method.is_signed:
        return f"{start}, it depends most on {named(drivers)}."
    by_trend = {
        "rises": {name: index for name, index in drivers.items() if index > 0},
        "falls": {name: index for name, index in drivers.items() if index < 0},
    }
    trends = [f"{verb} most with {named(inputs)}" for verb, inputs in by_trend.items() if inputs]
    return f"{start}, it {'; it '.join(trends)}."
