"""Read which curves a section wants, and solve for them. [one_at_a_time] uses this too."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from uq.analyses.audit.comparison import AuditedRuns, audit
from uq.analyses.audit.selection import extreme_draws, select_draws
from uq.errors import refuse
from uq.expr.graph import Expr
from uq.expr.operations import Array
from uq.formats.language.document import Field
from uq.kernel.system import Tolerances
from uq.model.series import check_span
from uq.runs.label import SectionLabel
from uq.simulation.plan import SimulationPlan
from uq.simulation.runs import Runs
from uq.simulation.scenarios import Scenarios
from uq.simulation.settings import read_t_end
from uq.simulation.trajectories import trace
from uq.study.context import Context
from uq.study.grids import read_shown
from uq.study.study import SharedSettings

CHAPTER = "Trajectories"
MAX_TIMES, MAX_PANELS = 100_000, 36


@dataclass(frozen=True)
class Curves:
    """Expressions to follow from t = 0, by the name of their column."""

    show: dict[str, Expr]
    t_end: float
    points: int

    @property
    def times(self) -> Array:
        return np.arange(self.points) * self.t_end / (self.points - 1)


def read_curves(
    section: Field, keys: Mapping[str, Field], shared: SharedSettings, taken: tuple[str, ...]
) -> Curves:
    """From the keys show, t_end and points. `taken` are the columns that tell the runs apart."""
    show, end, points = map(keys.get, ("show", "t_end", "points"))
    shown = read_shown(shared.model, show)
    if clashes := [name for name in shown if name in {*taken, "time", "scenario", "status"}]:
        cause = f"'{clashes[0]}' cannot be shown: another column of the table has that name"
        raise (show or section).error(cause, f'Show "1*{clashes[0]}" instead.')
    if len(shown) > MAX_PANELS and (taken or show):
        cause = f"{len(shown)} panels are over the limit of {MAX_PANELS}"
        raise (show or section).error(cause, 'Choose fewer, as show = ["I"].')
    t_end = read_t_end(end) if end else shared.t_end
    if t_end is None:
        remedy = "Give it, as t_end = 50, here or above the first [section]."
        raise refuse(section.key_place, "trajectories need t_end", remedy)
    check_span(shared.model, 0, t_end, end.place if end else section.key_place)
    return Curves(shown, t_end, points.integer(2, MAX_TIMES) if points else 501)


def solve_curves(
    label: SectionLabel,
    curves: Curves,
    draws: Mapping[str, Array],
    run_columns: Mapping[str, Any],
    context: Context,
) -> pd.DataFrame:
    """A table with a row for each scenario, run and time. `run_columns` tell the runs apart."""
    plan, findings = context.study.plan, context.findings
    count, times = max(map(len, draws.values()), default=1), curves.times
    solved, tables = _solve(plan, curves, draws, count), []
    for scenario, runs in zip(plan.scenario_names, solved, strict=True):
        columns = {name: np.repeat(values, len(times)) for name, values in run_columns.items()}
        columns["time"] = np.tile(times, count)
        for name, values in zip(curves.show, runs.values, strict=True):
            columns[name] = values.T.ravel()
        status = runs.status_words().repeat(len(times))
        tables.append(pd.DataFrame({"scenario": scenario, **columns, "status": status}))

        prefix = label.prefix(scenario)
        findings.warnings += [prefix + text for text in runs.failures() + runs.warnings()]
        if runs.status.all():
            findings.errors.append(f"{prefix}No run reached t_end.")
        findings.stiff += runs.stiff
        if runs.method:
            findings.solvers.append(runs.method)
    findings.add_counts(label.stem, [runs.counts() for runs in solved])
    if context.study.audit and solved[0].method:
        findings.merge(audit(_runs_to_audit(plan, label, curves, draws, solved)))
    return pd.concat(tables, ignore_index=True)


def _solve(
    plan: SimulationPlan, curves: Curves, draws: Mapping[str, Array], count: int
) -> list[Runs]:
    """The runs of each scenario, with values of (expressions, times, draws)."""
    values = list(curves.show.values())
    cases = Scenarios(plan, values)(draws, count)
    return [trace(plan.model, values, case, curves.times, plan.tolerances) for case in cases]


def _runs_to_audit(
    plan: SimulationPlan,
    label: SectionLabel,
    curves: Curves,
    draws: Mapping[str, Array],
    solved: list[Runs],
) -> AuditedRuns:
    count, scenarios = len(solved[0].status), plan.scenario_names
    peaks = (np.fmax.reduce(values) for runs in solved for values in runs.values)
    extremes = [draw for peak in peaks for draw in extreme_draws(peak)]
    mean_steps = sum(runs.steps for runs in solved) / (count * len(scenarios))
    selection = select_draws(plan.model, count, len(scenarios), mean_steps, extremes, count)
    chosen = selection.draws

    def solve(tolerances: Tolerances) -> list[Runs]:
        inputs = {name: values[chosen] for name, values in draws.items()}
        again = _solve(replace(plan, tolerances=tolerances), curves, inputs, len(chosen))
        return [Runs(runs.values.reshape(-1, len(chosen)), runs.status) for runs in again]

    first = [
        Runs(runs.values.reshape(-1, count)[:, chosen], runs.status[chosen], runs.warning_counts)
        for runs in solved
    ]
    n = curves.points
    rows = {name: slice(i * n, (i + 1) * n) for i, name in enumerate(curves.show)}
    return AuditedRuns(label, scenarios, rows, selection, first, plan.tolerances, solve)
