"""The uncertainty analysis has no section. It runs whenever the study has draws."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from uq.analyses.uncertainty.tabulate import (
    DIFFERENCES,
    HISTOGRAMS,
    UNCERTAINTY,
    tabulate_uncertainty,
)
from uq.formats.language.names import BASELINE
from uq.output import presentation
from uq.output.contents import Contents
from uq.output.figures.labels import digits, readable
from uq.output.presentation import Item, OutputFinding, PlannedFigure, table_passages
from uq.output.tables import TableType
from uq.study.analysis import Analysis
from uq.study.context import Context
from uq.study.study import Section

_MAX_SCENARIOS = 5


class Uncertainty(Analysis[None]):
    tables = (UNCERTAINTY, DIFFERENCES, HISTOGRAMS)
    chapter = presentation.UNCERTAINTY

    def run(self, section: Section[None], context: Context) -> None:
        if context.draws:
            tabulate_uncertainty(context.draws, context.findings)

    def figures(self, contents: Contents) -> Iterator[PlannedFigure]:
        from uq.analyses.uncertainty import figures
        from uq.output.figures.time_axis import with_time_axis

        model, bins = contents.manifest.model, contents.table(HISTOGRAMS)
        for output, rows in _by_output(contents, UNCERTAINTY).items():
            planned = partial(
                PlannedFigure, chapter=self.chapter, source=UNCERTAINTY.kind, rows=rows
            )
            if rows["time"].notna().any():
                caption = f"The spread of {readable(output)} over time."
                draw = with_time_axis(model, partial(figures.plot_fan, rows))
                yield planned(f"fan_{output}", caption=caption, draw=draw)
            elif bins is not None and len(own_bins := bins[bins["output"] == output]):
                caption = f"The spread of {readable(output)} over the draws."
                draw = partial(
                    figures.draw_histogram, own_bins, rows, contents.threshold_of(output)
                )
                yield planned(f"histogram_{output}", caption=caption, draw=draw)
        for output, rows in _by_output(contents, DIFFERENCES).items():
            if contents.compares_scenarios(output) or not _has_change(rows):
                continue
            draw = partial(figures.draw_differences, rows)
            if rows["time"].notna().any():
                draw = with_time_axis(model, partial(figures.draw_fan_of_changes, rows))
            caption = (
                f"{readable(output)} in each scenario, less its value in the baseline on the same "
                "draw."
            )
            yield PlannedFigure(
                f"differences_{output}", self.chapter, caption, draw, DIFFERENCES.kind, rows
            )

    def report(self, contents: Contents) -> Iterator[Item]:
        has_scenarios = contents.table(DIFFERENCES) is not None
        for output, table in _by_output(contents, UNCERTAINTY).items():
            for scenario, rows in _by_scenario(table):
                # An output that compares scenarios is described in each of them. Any other is
                # described in the baseline, and then by its differences.
                if contents.compares_scenarios(output):
                    is_described = scenario != BASELINE
                else:
                    is_described = scenario == BASELINE or not has_scenarios
                if is_described:
                    yield OutputFinding(output, _spread_sentence(scenario, rows), leads=True)
        for output, table in _by_output(contents, DIFFERENCES).items():
            for scenario, rows in _by_scenario(table):
                is_scalar = rows["time"].isna().all()
                if is_scalar and _has_change(rows) and not contents.compares_scenarios(output):
                    change = f"it changes by a median of {_interval(rows.iloc[0])}"
                    yield OutputFinding(output, f"In the scenario {scenario} {change}.", leads=True)
        title = "The spread of each output"
        yield from table_passages(
            contents, UNCERTAINTY, self.chapter, title, lambda table: table[table["time"].isna()]
        )


def _by_output(contents: Contents, table_type: TableType) -> dict[str, pd.DataFrame]:
    """The rows that have a value."""
    if (table := contents.table(table_type)) is None:
        return {}
    groups = table.dropna(subset="median").groupby("output", sort=False)
    return {str(output): rows for output, rows in groups}


def _by_scenario(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    groups = table.groupby("scenario", sort=False)
    return [(str(scenario), rows) for scenario, rows in groups][:_MAX_SCENARIOS]


def _has_change(differences: pd.DataFrame) -> bool:
    return bool(differences[["q025", "q975"]].any(axis=None))


def _interval(row: Any) -> str:
    median, low, high = (digits(row[column]) for column in ("median", "q025", "q975"))
    return f"{median}, and 95% of draws lie from {low} to {high}"


def _spread_sentence(scenario: str, rows: pd.DataFrame) -> str:
    row = rows.iloc[int(rows["median"].abs().argmax())]
    its = "Its" if scenario == BASELINE else f"In the scenario {scenario} its"
    if rows["time"].notna().any():
        return f"{its} median is largest at t = {digits(row['time'], 6)}: {_interval(row)}."
    if row["sd"] == 0:
        return f"{its} value is {digits(row['median'], 6)} in every draw."
    return f"{its} median is {_interval(row)}."
