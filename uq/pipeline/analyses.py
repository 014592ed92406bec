"""Run each analysis that a study asks for, and collect the tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from uq.algebra.operations import Array
from uq.estimate.diagnostics import lacks_variation
from uq.estimate.prcc import estimate_prcc
from uq.estimate.uncertainty import summarise
from uq.evaluation.chunks import evaluate_in_chunks
from uq.evaluation.evaluator import Evaluator
from uq.evaluation.outputs import SOLVED, uses
from uq.evaluation.runs import Runs
from uq.evaluation.trajectories import trace
from uq.study.design import latin_hypercube
from uq.study.study import Grid, Prcc, Study, Trajectories

BASELINE = "baseline"


@dataclass
class Findings:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    runs: dict[str, pd.DataFrame] = field(default_factory=dict)
    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def analyse(study: Study, seed: int, jobs: int, advance: Callable[[int], object]) -> Findings:
    """`advance` is told of each batch of runs as it ends."""
    analyses = _Analyses(study, jobs, advance)
    if study.prcc:
        analyses.prcc(study.prcc, seed)
    for name, grid in study.sweeps.items():
        analyses.sweep(name, grid)
    for name, trajectories in study.trajectories.items():
        analyses.trajectories(name, trajectories)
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

    def trajectories(self, name: str, wanted: Trajectories) -> None:
        study, draws, count = self.study, wanted.grid.draws(), wanted.grid.size
        times = np.arange(wanted.points) * wanted.t_end / (wanted.points - 1)
        runs = trace(study.model, list(wanted.show.values()), draws, count, times, study.tolerances)
        self.advance(count)
        self.record(f"trajectories.{name}", runs)
        if runs.status.all():
            self.found.errors.append(f"[trajectories.{name}] No run reached t_end.")
        self.found.tables[f"trajectories_{name}"] = pd.DataFrame(
            {
                "scenario": BASELINE,
                **{axis: np.repeat(values, len(times)) for axis, values in draws.items()},
                "time": np.tile(times, count),
                **{
                    text: block.T.ravel()
                    for text, block in zip(wanted.show, runs.values, strict=True)
                },
                "status": runs.status_words().repeat(len(times)),
            }
        )
