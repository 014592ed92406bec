"""The runs of a design as the analyses see them: one column at a time, so memory stays bounded."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array
from uq.results.store import RunStore
from uq.simulation.reductions import BASELINE, column_names

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Kind:
    """What is known of an output besides its values."""

    times: Array | None = None
    compares: bool = False
    """Whether it uses baseline(), and so is expected to be constant in that scenario."""
    rtol: float = 0
    """The solver's, if it has a part in it."""


@dataclass(frozen=True)
class Target:
    scenario: str
    output: str

    def __str__(self) -> str:
        return self.output + f" in {self.scenario}" * (self.scenario != BASELINE)


@dataclass(frozen=True)
class Column:
    time: float
    """NaN for a scalar."""
    values: Array
    size: float = 0
    """Of the terms that the values are a sum of, if they are."""


@dataclass(frozen=True, kw_only=True)
class Sample(ABC):
    inputs: Sequence[str]
    outputs: Mapping[str, Kind]
    scenarios: Sequence[str] = (BASELINE,)
    max_failed: float = 1
    seed: int = 0
    jobs: int = 1

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    def drawn(self) -> int:
        """The draws that were made, before any were left out by `keep`."""
        return self.size

    @abstractmethod
    def input_columns(self) -> Iterator[Array]: ...

    @abstractmethod
    def columns(self, target: Target) -> Iterator[Column]: ...

    def failures(self, scenario: str) -> dict[str, Mask]:
        """The draws with each status but ok."""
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
    y: Mapping[Target, Array]

    @property
    def size(self) -> int:
        return len(self.x[0])

    def input_columns(self) -> Iterator[Array]:
        return (np.where(np.isfinite(column), column, 0) for column in self.x)

    def columns(self, target: Target) -> Iterator[Column]:
        whole = np.logical_and.reduce([np.isfinite(c) for c in (*self.x, self.y[target])])
        yield Column(np.nan, np.where(whole, self.y[target], np.nan))


@dataclass(frozen=True, kw_only=True)
class StoredSample(Sample):
    store: RunStore
    kept: Mask | None = None
    undecided: Mask | None = None
    """Of the draws that are kept, those for which the test had no value. They count as missing."""

    def keeping(self, passes: Array) -> "StoredSample":
        return replace(self, kept=passes != 0, undecided=np.isnan(passes[passes != 0]))

    def chosen(self, values: Array) -> Array:
        """An output's values in the draws that are kept."""
        if self.kept is None or self.undecided is None:
            return values
        return np.where(self.undecided, np.nan, values[self.kept])

    @property
    def size(self) -> int:
        return self.store.size if self.kept is None else int(self.kept.sum())

    @property
    def drawn(self) -> int:
        return self.store.size

    def input_columns(self) -> Iterator[Array]:
        columns = self.store.columns(self.inputs, 0)
        return columns if self.kept is None else (column[self.kept] for column in columns)

    def columns(self, target: Target) -> Iterator[Column]:
        times, scenario = self.outputs[target.output].times, self.scenarios.index(target.scenario)
        names = column_names(target.output, times)
        found = self.store.columns(names, scenario, series=times is not None)
        for i, (name, values) in enumerate(zip(names, found, strict=True)):
            size = max(facts.sizes[scenario].get(name, 0) for facts in self.store.facts.values())
            yield Column(np.nan if times is None else times[i], self.chosen(values), size)

    def failures(self, scenario: str) -> dict[str, Mask]:
        index = self.scenarios.index(scenario)
        found = {word for facts in self.store.facts.values() for word in facts.counts[index]}
        return {word: self.store.marked(word, index) for word in sorted(found - {"ok"})}
