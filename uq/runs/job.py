"""The work on one chunk, which is the same wherever it is done."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from uq.expr.operations import Array
from uq.runs.chunks import Chunk, ChunkFacts, encode, words
from uq.sampling.designs import Inputs, as_draws
from uq.simulation.plan import SimulationPlan
from uq.simulation.prepared import PreparedModel
from uq.simulation.runs import STATUSES


@dataclass(frozen=True, eq=False)
class Job:
    plan: SimulationPlan
    inputs: Inputs
    key: str


@dataclass(frozen=True)
class Task:
    start: int
    points: Array


Workers = Callable[[Job, Iterable[Task]], Iterator[Chunk]]
"""Does the tasks, and gives each chunk as it is finished."""


@lru_cache(maxsize=8)
def prepared_model(plan: SimulationPlan) -> PreparedModel:
    return PreparedModel(plan)


def work(job: Job, task: Task) -> Chunk:
    draws, count = as_draws(job.inputs, task.points), task.points.shape[1]
    outcome, scenarios = prepared_model(job.plan)(draws, count), job.plan.scenario_names
    facts = ChunkFacts(
        job.key,
        task.start,
        task.start + count,
        counts=[runs.counts() for runs in outcome.runs],
        warning_counts=[dict(sorted((+runs.warning_counts).items())) for runs in outcome.runs],
        stiff=sum(runs.stiff for runs in outcome.runs),
        solvers=sorted({runs.method for runs in outcome.runs if runs.method}),
        sizes=outcome.sizes,
        steps=sum(runs.steps for runs in outcome.runs),
    )
    rows: dict[str, Any] = {
        "draw": np.arange(facts.start, facts.stop).repeat(len(scenarios)),
        "scenario": words(np.tile(np.arange(len(scenarios)), count), scenarios),
    }
    scalars = rows | {name: column.repeat(len(scenarios)) for name, column in draws.items()}
    series: dict[str, Any] = {}
    for i, name in enumerate(outcome.columns):
        values = _interleaved([runs.values[i] for runs in outcome.runs])
        (series if "@" in name.rpartition("]")[2] else scalars).setdefault(name, values)
    scalars["status"] = words(_interleaved([runs.status for runs in outcome.runs]), STATUSES)
    return Chunk(facts, encode(scalars, facts), encode(rows | series, facts) if series else None)


def _interleaved(columns: list[Any]) -> Any:
    return np.stack(columns, axis=1).ravel() if columns[1:] else columns[0]
