"""What every method of sensitivity shares: which draws it may use, and when it gives no index."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from uq.analysis.findings import Findings, Remarks
from uq.analysis.sample import Column, Mask, Sample, Target
from uq.estimate.diagnostics import lacks_variation
from uq.expr.operations import Array
from uq.simulation.chunks import in_threads
from uq.simulation.reductions import BASELINE

Found = TypeVar("Found")
LEADING = ["scenario", "output", "time"]
_NOISE = "varies no more than the solver's error (lower rtol to resolve it)"
_MISSING, _FEW = "missing", "few"
# Threads pay only for long columns, and each needs several copies of one.
_THREADED_DRAWS = range(20_000, 2_000_001)


@dataclass(frozen=True)
class Method:
    title: str
    least: int
    """The fewest units that it can work with."""
    stride: int = 1
    unit: str = "draws"
    """What a stride of runs is called. One with a missing run is left out whole."""


@dataclass(frozen=True)
class Estimate(Generic[Found]):
    target: Target
    time: float
    n: int
    found: Found | None
    obstacle: str = ""

    def rows(
        self, names: Sequence[Any], numbers: Array | None, width: int
    ) -> list[tuple[Any, ...]]:
        """From (width, names): a row for each name, that starts with the LEADING columns."""
        numbers = np.full((width, len(names)), np.nan) if numbers is None else numbers
        start = (self.target.scenario, self.target.output, self.time)
        pairs = zip(names, numbers.T.tolist(), strict=True)
        return [(*start, name, *own, self.n) for name, own in pairs]


def without_signal(column: Column, values: Array, rtol: float) -> str:
    """Why these values of the column hold nothing to explain, or an empty string."""
    if (reason := lacks_variation(values)) or not rtol:
        return reason
    return _NOISE if np.ptp(values) <= rtol * max(10 * np.abs(values).max(), column.size) else ""


def estimates(
    sample: Sample,
    method: Method,
    estimator: Callable[[Target, Array, Mask], Found],
    found: Findings,
) -> Iterator[Estimate[Found]]:
    """For each output, scenario and time. The estimator gets the runs of the units it may use."""
    units = sample.size // method.stride

    def estimate(item: tuple[Target, Column]) -> Estimate[Found]:
        target, column = item
        used = np.asarray(np.isfinite(column.values).reshape(-1, method.stride).all(axis=1))
        n = int(used.sum())
        values = column.values if n == units else column.values[used.repeat(method.stride)]
        if units - n > sample.max_failed * units or n == 0 < units:
            obstacle = _MISSING
        elif n < method.least:
            obstacle = _FEW
        else:
            obstacle = without_signal(column, values, sample.outputs[target.output].rtol)
        result = None if obstacle else estimator(target, values, used)
        return Estimate(target, column.time, n, result, obstacle)

    items = ((target, column) for target in sample.targets for column in sample.columns(target))
    by_target: dict[Target, list[Estimate[None]]] = {}
    jobs = sample.jobs if sample.size in _THREADED_DRAWS else 1
    for one in in_threads(estimate, items, min(jobs, 4)):
        summary = Estimate[None](one.target, one.time, one.n, None, one.obstacle)
        by_target.setdefault(one.target, []).append(summary)
        yield one
    _explain(sample, method, by_target, found)


def _explain(
    sample: Sample, method: Method, by_target: dict[Target, list[Estimate[None]]], found: Findings
) -> None:
    notes, warnings, errors = Remarks(), Remarks(), Remarks()
    units, title = sample.size // method.stride, method.title
    for target, own in by_target.items():
        is_expected = sample.outputs[target.output].compares and target.scenario == BASELINE
        for obstacle in dict.fromkeys(one.obstacle for one in own):
            hit = [one for one in own if one.obstacle == obstacle]
            when, lacking = _when(hit, own), units - min(one.n for one in hit)
            at_start = len(own) > len(hit) == 1 and hit[0].time == 0
            if not obstacle:
                if lacking and (method.stride > 1 or len(own) > 1):
                    some = "up to " * (len(own) > 1) + f"{lacking:,} of {units:,} {method.unit}"
                    warnings.add(target, f"has a missing run in {some}, left out of its {title}.")
            elif is_expected and (obstacle == "is constant" or lacking == units):
                notes.add(target, "compares scenarios, so it has no indices in the baseline.")
            elif obstacle == _MISSING:
                (warnings if at_start else errors).add(
                    target,
                    f"has no {title}{when}: it lacks {lacking:,} of its {units:,} {method.unit}, "
                    f"and max_failed allows {100 * sample.max_failed:g}%. The rest would be a "
                    "biased sample. Narrow the ranges, lengthen the run, or raise max_failed.",
                )
            elif obstacle == _FEW:
                usable = f"{units - lacking} usable {method.unit}"
                errors.add(target, f"has {usable}{when}, too few for its {title}.")
            else:
                (notes if at_start else warnings).add(
                    target, f"{obstacle}{when}, so it has no {title}{' there' if when else ''}."
                )
    found.notes += notes.sentences()
    found.warnings += warnings.sentences()
    found.errors += errors.sentences()


def _when(hit: Sequence[Estimate[None]], every: Sequence[Estimate[None]]) -> str:
    if len(hit) == len(every):
        return ""
    if len(hit) == 1:
        return f" at t = {hit[0].time:g}"
    return f" at {len(hit)} of {len(every)} times, from t = {hit[0].time:g} to {hit[-1].time:g}"
