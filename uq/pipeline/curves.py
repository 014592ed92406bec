"""Trajectories as tables: over a grid of values, and one parameter at a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from uq.algebra.operations import Array
from uq.analysis.failures import section_name
from uq.analysis.findings import Findings
from uq.evaluation.plan import Plan, Scenarios
from uq.evaluation.trajectories import trace
from uq.model.model import Model
from uq.study.study import OneAtATime, Trajectories


def add_curves(
    plan: Plan,
    stem: str,
    wanted: Trajectories,
    draws: Mapping[str, Array],
    labels: Mapping[str, Any],
    found: Findings,
) -> None:
    """A row for each scenario, run and time. `labels` are the columns that tell the runs apart."""
    count = max(map(len, draws.values()), default=1)
    times, shown = np.arange(wanted.points) * wanted.t_end / (wanted.points - 1), wanted.show
    cases, parts, counts = Scenarios(plan, list(shown.values()))(draws, count), [], []
    for scenario, case in zip(plan.scenario_names, cases, strict=True):
        runs = trace(plan.model, list(shown.values()), case, times, plan.tolerances)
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
