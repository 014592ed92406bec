"""Trajectories as tables: over a grid of values, and one parameter at a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from uq.algebra.operations import Array
from uq.evaluation.runs import Runs
from uq.evaluation.trajectories import trace
from uq.model.model import Model
from uq.study.study import OneAtATime, Study, Trajectories


def curves_table(
    study: Study,
    wanted: Trajectories,
    draws: Mapping[str, Array],
    labels: Mapping[str, Any],
    count: int,
) -> tuple[pd.DataFrame, Runs]:
    """A row for each run and time. `labels` are the columns that tell the runs apart."""
    times = np.arange(wanted.points) * wanted.t_end / (wanted.points - 1)
    runs = trace(study.model, list(wanted.show.values()), draws, count, times, study.tolerances)
    columns = {name: np.repeat(values, len(times)) for name, values in labels.items()}
    columns["time"] = np.tile(times, count)
    columns |= {text: block.T.ravel() for text, block in zip(wanted.show, runs.values, strict=True)}
    return pd.DataFrame({**columns, "status": runs.status_words().repeat(len(times))}), runs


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
