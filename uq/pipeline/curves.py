"""Trajectories as tables: over a grid of values, and one parameter at a time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from uq.analysis.audit import Audited, audit, extreme_draws, select
from uq.analysis.failures import section_name
from uq.analysis.findings import Findings
from uq.expr.graph import Expr
from uq.expr.operations import Array
from uq.kernel.system import Tolerances
from uq.model.model import Model
from uq.simulation.plan import Plan, Scenarios
from uq.simulation.runs import Runs
from uq.simulation.trajectories import trace
from uq.study.study import OneAtATime, Study, Trajectories


def add_curves(
    study: Study,
    stem: str,
    wanted: Trajectories,
    draws: Mapping[str, Array],
    labels: Mapping[str, Any],
    found: Findings,
) -> None:
    """A row for each scenario, run and time. `labels` are the columns that tell the runs apart."""
    plan, count = study.plan, max(map(len, draws.values()), default=1)
    times, shown = np.arange(wanted.points) * wanted.t_end / (wanted.points - 1), wanted.show
    solved, parts, counts = _solve(plan, shown, times, draws, count), [], []
    for scenario, runs in zip(plan.scenario_names, solved, strict=True):
        columns = {name: np.repeat(values, len(times)) for name, values in labels.items()}
        columns["time"] = np.tile(times, count)
        columns |= {text: block.T.ravel() for text, block in zip(shown, runs.values, strict=True)}
        status = runs.status_words().repeat(len(times))
        parts.append(pd.DataFrame({"scenario": scenario, **columns, "status": status}))
        counts.append(runs.counts())
        section = section_name(stem, scenario)
        found.warnings += [section + text for text in runs.failures() + runs.warnings()]
        found.errors += [f"{section}No run reached t_end."] * bool(runs.status.all())
        found.stiff += runs.stiff
        found.solvers += [runs.method] * bool(runs.method)
    found.add_counts(stem, counts)
    found.tables[stem] = pd.concat(parts, ignore_index=True)
    if study.audit and solved[0].method:
        found.merge(audit(_audited(plan, stem, shown, times, draws, solved)))


def _solve(
    plan: Plan, shown: Mapping[str, Expr], times: Array, draws: Mapping[str, Array], count: int
) -> list[Runs]:
    """The runs of each scenario, with values of (shown, times, draws)."""
    values = list(shown.values())
    cases = Scenarios(plan, values)(draws, count)
    return [trace(plan.model, values, case, times, plan.tolerances) for case in cases]


def _audited(
    plan: Plan,
    stem: str,
    shown: Mapping[str, Expr],
    times: Array,
    draws: Mapping[str, Array],
    solved: list[Runs],
) -> Audited:
    count, scenarios = len(solved[0].status), plan.scenario_names
    blocks = (block for runs in solved for block in runs.values)
    extremes = [draw for block in blocks for draw in extreme_draws(np.fmax.reduce(block))]
    steps = sum(runs.steps for runs in solved) / (count * len(scenarios))
    selection = select(plan.model, count, len(scenarios), steps, extremes, count)
    chosen = selection.draws

    def solve(tolerances: Tolerances) -> list[Runs]:
        own = {name: values[chosen] for name, values in draws.items()}
        again = _solve(replace(plan, tolerances=tolerances), shown, times, own, len(chosen))
        return [Runs(runs.values.reshape(-1, len(chosen)), runs.status) for runs in again]

    first = [
        Runs(r.values.reshape(-1, count)[:, chosen], r.status[chosen], r.doubts) for r in solved
    ]
    rows = {text: slice(i * len(times), (i + 1) * len(times)) for i, text in enumerate(shown)}
    return Audited(stem, scenarios, rows, selection, first, plan.tolerances, solve)


def one_at_a_time_design(
    model: Model, wanted: OneAtATime
) -> tuple[dict[str, Array], dict[str, Any], list[str]]:
    """The draws, their labels, and warnings: the baseline, each down and up, and then all."""
    names = wanted.parameters
    signs = np.vstack(
        [np.zeros(len(names)), np.kron([*np.eye(len(names)), np.ones(len(names))], [[-1], [1]])]
    )
    draws, warnings = {}, []
    for name, own in zip(names, signs.T, strict=True):
        values, limits = model.baseline[name] * (1 + wanted.share * own), model.inputs[name]
        draws[name] = np.clip(values, *limits.bounds)
        if (draws[name] != values).any():
            warnings.append(f"The change in {name} is cut to its bounds {limits.bounds_text}.")
    labels = {
        "parameter": ["(none)", *np.repeat([*names, "(all)"], 2).tolist()],
        "change": [0, *[-wanted.share, wanted.share] * (len(names) + 1)],
    }
    return draws, labels, warnings
