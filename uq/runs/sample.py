"""The runs of a design as analyses read them: one column at a time, so memory stays bounded."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array
from uq.formats.language.names import BASELINE
from uq.formats.time_columns import group_by_output
from uq.runs.label import SectionLabel
from uq.runs.schedule import Batch
from uq.runs.store import RunStore
from uq.sampling.designs import Design
from uq.simulation.plan import SimulationPlan
from uq.simulation.reductions import PERIODIC, SOLVED, STEADY, column_names, times_of, uses

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class OutputInfo:
    """What is known of an output besides its values."""

    times: Array | None = None
    """None for a scalar output."""
    compares_scenarios: bool = False
    """Whether it uses baseline(), and so is expected to be constant in that scenario."""
    rtol: float = 0
    """The solver's tolerance, or 0 if the solver's error does not reach the output."""


@dataclass(frozen=True)
class Target:
    """One output in one scenario."""

    scenario: str
    output: str

    def __str__(self) -> str:
        return self.output if self.scenario == BASELINE else f"{self.output} in {self.scenario}"


@dataclass(frozen=True)
class Column:
    """The values of a target at one time, in every draw."""

    time: float
    """NaN for a scalar output."""
    values: Array
    term_size: float = 0
    """If the output is a sum of terms that may cancel, the size of those terms."""


@dataclass(frozen=True, kw_only=True)
class Sample(ABC):
    label: SectionLabel
    inputs: Sequence[str]
    outputs: Mapping[str, OutputInfo]
    scenarios: Sequence[str] = (BASELINE,)
    max_failed: float = 1
    """The largest share of the draws that an output may lack, and still be analysed."""
    seed: int = 0
    jobs: int = 1

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of draws to analyse."""

    @property
    def size_drawn(self) -> int:
        """The number of draws that were made, before `keep` left any out."""
        return self.size

    @abstractmethod
    def input_columns(self) -> Iterator[Array]:
        """The values of each input in turn."""

    @abstractmethod
    def columns(self, target: Target) -> Iterator[Column]:
        """One column for a scalar output, or one for each time. A missing value is NaN."""

    def failures(self, scenario: str) -> dict[str, Mask]:
        """For each status other than ok, the draws that have it."""
        return {}

    @property
    def targets(self) -> list[Target]:
        return [Target(scenario, output) for scenario in self.scenarios for output in self.outputs]

    def is_scalar(self, target: Target) -> bool:
        return self.outputs[target.output].times is None


@dataclass(frozen=True, kw_only=True)
class GivenSample(Sample):
    """Runs that are in memory already. A draw that lacks an input lacks every output."""

    x: Sequence[Array]
    y: Mapping[Target, Sequence[Array]]
    """The values of each target, at each of its times."""

    @property
    def size(self) -> int:
        return len(self.x[0])

    def input_columns(self) -> Iterator[Array]:
        return (np.where(np.isfinite(column), column, 0) for column in self.x)

    def columns(self, target: Target) -> Iterator[Column]:
        times = self.outputs[target.output].times
        has_inputs = np.logical_and.reduce([np.isfinite(column) for column in self.x])
        for time, values in zip([np.nan] if times is None else times, self.y[target], strict=True):
            yield Column(time, np.where(has_inputs & np.isfinite(values), values, np.nan))


@dataclass(frozen=True, kw_only=True)
class StoredSample(Sample):
    """The runs of a design in a store, or those of them that pass a test."""

    design: Design
    plan: SimulationPlan
    store: RunStore
    kept: Mask | None = None
    undecided: Mask | None = None
    """Of the draws that are kept, those for which the test had no value. They count as missing."""

    def keeping(self, passes: Array) -> "StoredSample":
        """The draws in which `passes` is not zero."""
        return replace(self, kept=passes != 0, undecided=np.isnan(passes[passes != 0]))

    def in_kept_draws(self, values: Array) -> Array:
        if self.kept is None or self.undecided is None:
            return values
        return np.where(self.undecided, np.nan, values[self.kept])

    @property
    def size(self) -> int:
        return self.store.size if self.kept is None else int(self.kept.sum())

    @property
    def size_drawn(self) -> int:
        return self.store.size

    def input_columns(self) -> Iterator[Array]:
        columns = self.store.columns(self.inputs, 0)
        return columns if self.kept is None else (column[self.kept] for column in columns)

    def columns(self, target: Target) -> Iterator[Column]:
        times, scenario = self.outputs[target.output].times, self.scenarios.index(target.scenario)
        names = column_names(target.output, times)
        columns = self.store.columns(names, scenario, series=times is not None)
        for i, (name, values) in enumerate(zip(names, columns, strict=True)):
            size = max(facts.sizes[scenario].get(name, 0) for facts in self.store.facts.values())
            yield Column(np.nan if times is None else times[i], self.in_kept_draws(values), size)

    def failures(self, scenario: str) -> dict[str, Mask]:
        index = self.scenarios.index(scenario)
        statuses = {word for facts in self.store.facts.values() for word in facts.counts[index]}
        return {word: self.store.has_status(word, index) for word in sorted(statuses - {"ok"})}


def times_among(times: Collection[float | None]) -> Array | None:
    """The times of an output, from the keys that `group_by_output` gives it."""
    return None if None in times else np.array(list(times), float)


def stored_sample(batch: Batch, max_failed: float, seed: int, jobs: int) -> StoredSample:
    """The runs of a batch whose store is full."""
    plan, inputs = batch.job.plan, list(batch.design.inputs)
    outputs = {
        name: OutputInfo(
            times_of(value, plan.t_end),
            compares_scenarios=uses(value, {BASELINE}),
            rtol=plan.tolerances.rtol if uses(value, SOLVED - {STEADY, PERIODIC}) else 0,
        )
        for name, value in plan.outputs.items()
    }
    if plan.function:  # Which outputs it has, and at which times, only its runs can tell.
        others = {"draw", "scenario", "status", *inputs} - set(plan.outputs)
        columns = [name for name in batch.store.headings if name not in others]
        given = group_by_output(columns, plan.model.place)
        outputs = {
            name: replace(outputs.get(name, OutputInfo()), times=times_among(given[name]))
            for name in plan.outputs or given
            if name in given
        }
    return StoredSample(
        label=batch.label,
        design=batch.design,
        plan=plan,
        store=batch.store,
        inputs=inputs,
        outputs=outputs,
        scenarios=plan.scenario_names,
        max_failed=max_failed,
        seed=seed,
        jobs=jobs,
    )
