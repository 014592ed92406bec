"""Run each analysis that a study asks for, and collect the tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from uq.algebra.operations import Array
from uq.errors import InputError
from uq.estimate.diagnostics import lacks_variation
from uq.estimate.prcc import estimate_prcc
from uq.estimate.uncertainty import summarise
from uq.evaluation.chunks import evaluate_in_chunks
from uq.evaluation.evaluator import Evaluator
from uq.evaluation.outputs import SOLVED, uses
from uq.evaluation.runs import Runs
from uq.pipeline.bifurcation import trace_bifurcation
from uq.pipeline.curves import curves_table, one_at_a_time_design
from uq.pipeline.published import compare
from uq.pipeline.threshold import analyse_threshold, reason, with_states
from uq.study.design import latin_hypercube
from uq.study.study import (
    BifurcationRange,
    Grid,
    OneAtATime,
    Prcc,
    Study,
    ThresholdCase,
    Trajectories,
)

BASELINE = "baseline"


@dataclass
class Findings:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    runs: dict[str, pd.DataFrame] = field(default_factory=dict)
    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    thresholds: dict[str, dict[str, Any]] = field(default_factory=dict)
    bifurcations: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def analyse(study: Study, seed: int, jobs: int, advance: Callable[[int], object]) -> Findings:
    """`advance` is told of each batch of runs as it ends."""
    analyses = _Analyses(study, jobs, advance)
    if study.prcc:
        analyses.prcc(study.prcc, seed)
    for name, grid in study.sweeps.items():
        analyses.sweep(name, grid)
    for name, wanted in study.trajectories.items():
        draws = wanted.grid.draws()
        analyses.curves(f"trajectories.{name}", wanted, draws, draws, wanted.grid.size)
    for name, changes in study.one_at_a_time.items():
        analyses.one_at_a_time(name, changes)
    for name, case in study.thresholds.items():
        analyses.threshold(name, case)
    for name, span in study.bifurcations.items():
        analyses.bifurcation(name, span)
    if study.published:
        analyses.published()
    return analyses.found


def _by_output(table: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that every table of statistics starts with."""
    table.insert(0, "scenario", BASELINE)
    table.insert(2, "time", np.nan)
    return table


class _Analyses:
    def __init__(self, study: Study, jobs: int, advance: Callable[[int], object]) -> None:
        self.study, self.jobs, self.advance = study, jobs, advance
        self.found = Findings(warnings=list(study.warnings))

    @cached_property
    def evaluator(self) -> Evaluator:
        study = self.study
        outputs = [output.value for output in study.outputs.values()]
        return Evaluator(study.model, outputs, study.t_end, study.tolerances)

    def record(self, section: str, runs: Runs) -> None:
        self.found.counts[section.replace(".", "_", 1)] = runs.counts()
        self.found.warnings += [f"[{section}] {text}" for text in runs.failures() + runs.warnings()]

    def evaluate(
        self, section: str, draws: Mapping[str, Array], count: int
    ) -> tuple[dict[str, Array], pd.DataFrame]:
        """The outputs, and a table of the draws with their outputs and status."""
        runs = evaluate_in_chunks(self.evaluator, draws, count, self.jobs, self.advance)
        self.record(section, runs)
        outputs = dict(zip(self.study.outputs, runs.values, strict=True))
        for name, values in outputs.items():
            if undefined := int((np.isnan(values) & (runs.status == 0)).sum()):
                self.found.warnings.append(
                    f"[{section}] {name} is undefined in {undefined:,} of {count:,} runs."
                )
        recorded = {name: values for name, values in outputs.items() if name not in draws}
        columns = {"scenario": BASELINE, **draws, **recorded, "status": runs.status_words()}
        return outputs, pd.DataFrame(columns, copy=False)

    def prcc(self, settings: Prcc, seed: int) -> None:
        study, found, n = self.study, self.found, settings.n
        draws = latin_hypercube(study.varied, n, settings.dummy, seed)
        outputs, table = self.evaluate("prcc", draws, n)
        table.insert(0, "draw", np.arange(n))
        withheld = set()
        for name, values in outputs.items():
            missing = int(np.isnan(values).sum())
            if missing / n > study.max_failed or missing == n:
                withheld.add(name)
                found.errors.append(
                    f"{name} has no PRCC: it lacks {missing:,} of its {n:,} draws, and max_failed "
                    f"allows {100 * study.max_failed:g}%. The rest would be a biased sample. "
                    "Narrow the ranges, or raise max_failed."
                )
            else:
                found.warnings += self.solver_noise(name, values[~np.isnan(values)])
        estimates = estimate_prcc(draws, outputs, withheld)
        found.warnings += estimates.warnings
        found.runs["prcc"] = table
        found.tables["prcc"] = _by_output(estimates.table)
        found.tables["uncertainty"] = _by_output(summarise(outputs))

    def solver_noise(self, name: str, values: Array) -> list[str]:
        solved = uses(self.study.outputs[name].value, SOLVED)
        tolerance = 10 * self.study.tolerances.rtol * np.abs(values).max()
        if not solved or lacks_variation(values) or np.ptp(values) > tolerance:
            return []
        return [
            f"{name} varies no more than the solver's error, so its PRCC may be noise. "
            "Lower rtol, and see whether it holds."
        ]

    def sweep(self, name: str, grid: Grid) -> None:
        outputs, table = self.evaluate(f"sweep.{name}", grid.draws(), grid.size)
        self.found.tables[f"sweep_{name}"] = table
        self.found.errors += [
            f"[sweep.{name}] {output} has no value anywhere on the grid."
            for output, values in outputs.items()
            if np.isnan(values).all()
        ]

    def curves(
        self,
        section: str,
        wanted: Trajectories,
        draws: Mapping[str, Array],
        labels: Mapping[str, Any],
        count: int,
    ) -> None:
        table, runs = curves_table(self.study, wanted, draws, labels, count)
        self.advance(count)
        self.record(section, runs)
        if runs.status.all():
            self.found.errors.append(f"[{section}] No run reached t_end.")
        self.keep(section.replace(".", "_", 1), table)

    def one_at_a_time(self, name: str, wanted: OneAtATime) -> None:
        draws, labels, warnings = one_at_a_time_design(self.study.model, wanted)
        self.found.warnings += [f"[one_at_a_time.{name}] {text}" for text in warnings]
        self.curves(f"one_at_a_time.{name}", wanted.curves, draws, labels, wanted.size)

    def threshold(self, name: str, case: ThresholdCase) -> None:
        report = analyse_threshold(case.model, case.outputs, self.study.t_end)
        section = f"[threshold.{name}] " if name else ""
        self.found.warnings += [section + text for text in report.warnings]
        self.found.errors += [section + text for text in report.errors]
        self.found.thresholds[name] = report.facts
        for stem, table in report.tables.items():
            self.keep(f"{stem}_{name}" if name else stem, table)

    def bifurcation(self, name: str, wanted: BifurcationRange) -> None:
        try:
            result, warnings = trace_bifurcation(wanted)
        except InputError as error:
            self.found.errors.append(f"[bifurcation.{name}] {reason(error)}")
            return
        self.found.warnings += [f"[bifurcation.{name}] {text}" for text in warnings]
        details = {"parameter": wanted.parameter, "show": list(wanted.show)}
        self.found.bifurcations[name] = details | {"direction": result.direction}
        self.keep(f"bifurcation_{name}", result.branches)
        self.keep(f"special_points_{name}", result.points)

    def published(self) -> None:
        table, warnings = compare(self.study.published, self.study.t_end)
        self.found.warnings += warnings
        self.keep("published", table)

    def keep(self, stem: str, table: pd.DataFrame) -> None:
        self.found.tables[stem] = with_states({"scenario": BASELINE}, table, 1)
