"""Apply an estimator to every output, and say why an output gets no index if it does not.

A design's runs come in blocks, such as a trajectory of Morris's or a base row of Saltelli's.
A block with a missing run is left out whole.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from uq.analyses.indices.variation import CONSTANT, lacks_signal
from uq.expr.operations import Array
from uq.formats.language.names import BASELINE
from uq.output.tables import TableType
from uq.runs.sample import Column, Mask, Sample, Target
from uq.simulation.chunks import in_threads
from uq.study.findings import Findings, GroupedMessages

Result = TypeVar("Result")
Estimator = Callable[[Target, Array, Mask], Result]
"""Is given the output's values in the usable blocks, and whether each block is usable."""

_TOO_MANY_MISSING, _TOO_FEW = "too many missing", "too few"
# Threads pay only for long columns, and each thread needs several copies of its column.
_THREADED_SIZES = range(20_000, 2_000_001)
_MAX_THREADS = 4


@dataclass(frozen=True)
class Method:
    title: str
    """What it gives, as in "y has no Sobol indices"."""
    min_blocks: int
    block_size: int = 1
    block_name: str = "draws"


@dataclass(frozen=True)
class Estimate(Generic[Result]):
    """The result for one target at one time."""

    target: Target
    time: float
    n: int
    """The number of usable blocks."""
    result: Result | None
    obstacle: str = ""
    """Why there is no result."""

    def rows(self, names: Sequence[str], numbers: Array | None, width: int) -> list[list[Any]]:
        """Rows of an `index_table`, from (width, names). With no numbers they are all NaN."""
        numbers = np.full((width, len(names)), np.nan) if numbers is None else numbers
        return [
            [self.target.scenario, self.target.output, self.time, name, *statistics, self.n]
            for name, statistics in zip(names, numbers.T.tolist(), strict=True)
        ]


def estimates(
    sample: Sample, method: Method, estimator: Estimator[Result], findings: Findings
) -> Iterator[Estimate[Result]]:
    """An estimate for each scenario, output and time. The messages are added after the last."""
    blocks = sample.size // method.block_size

    def estimate(item: tuple[Target, Column]) -> Estimate[Result]:
        target, column = item
        usable = np.asarray(np.isfinite(column.values).reshape(-1, method.block_size).all(axis=1))
        n = int(usable.sum())
        values = column.values if n == blocks else column.values[usable.repeat(method.block_size)]
        if blocks - n > sample.max_failed * blocks or n == 0 < blocks:
            obstacle = _TOO_MANY_MISSING
        elif n < method.min_blocks:
            obstacle = _TOO_FEW
        else:
            obstacle = lacks_signal(column, values, sample.outputs[target.output].rtol)
        result = None if obstacle else estimator(target, values, usable)
        return Estimate(target, column.time, n, result, obstacle)

    items = ((target, column) for target in sample.targets for column in sample.columns(target))
    by_target: dict[Target, list[Estimate[None]]] = {}
    threads = min(sample.jobs, _MAX_THREADS) if sample.size in _THREADED_SIZES else 1
    for one in in_threads(estimate, items, threads):
        without_result = Estimate[None](one.target, one.time, one.n, None, one.obstacle)
        by_target.setdefault(one.target, []).append(without_result)
        yield one
    _explain(sample, method, by_target, findings)


def tabulate_indices(
    sample: Sample,
    method: Method,
    estimator: Estimator[Array],
    table: TableType,
    findings: Findings,
    names: Sequence[str] | None = None,
) -> None:
    """Fill an `index_table` from an estimator that gives an array of (statistics, inputs)."""
    width = len(table.columns) - len(("scenario", "output", "time", "parameter", "n"))
    rows = []
    for estimate in estimates(sample, method, estimator, findings):
        rows += estimate.rows(names or sample.inputs, estimate.result, width)
    findings.add_rows(table, rows)


def _explain(
    sample: Sample,
    method: Method,
    by_target: dict[Target, list[Estimate[None]]],
    findings: Findings,
) -> None:
    notes, warnings, errors = GroupedMessages(), GroupedMessages(), GroupedMessages()
    blocks, title, unit = sample.size // method.block_size, method.title, method.block_name
    for target, every_time in by_target.items():
        compares = sample.outputs[target.output].compares_scenarios
        is_over_time = len(every_time) > 1
        for obstacle in dict.fromkeys(one.obstacle for one in every_time):
            affected = [one for one in every_time if one.obstacle == obstacle]
            when, lacking = _when(affected, every_time), blocks - min(one.n for one in affected)
            # At t = 0 an output is often constant or undefined, which is no cause for alarm.
            only_at_start = is_over_time and len(affected) == 1 and affected[0].time == 0
            is_void = obstacle == CONSTANT or lacking == blocks
            if not obstacle:
                if lacking and (method.block_size > 1 or is_over_time):
                    some = f"{'up to ' if is_over_time else ''}{lacking:,} of {blocks:,} {unit}"
                    warnings.add(target, f"has a missing run in {some}, left out of its {title}.")
            elif compares and target.scenario == BASELINE and is_void:
                notes.add(target, "compares scenarios, so it has no indices in the baseline.")
            elif obstacle == _TOO_MANY_MISSING:
                (warnings if only_at_start else errors).add(
                    target,
                    f"has no {title}{when}: it lacks {lacking:,} of its {blocks:,} {unit}, "
                    f"and max_failed allows {100 * sample.max_failed:g}%. The rest would be a "
                    "biased sample. Narrow the ranges, lengthen the run, or raise max_failed.",
                )
            elif obstacle == _TOO_FEW:
                usable = f"{blocks - lacking} usable {unit}"
                errors.add(target, f"has {usable}{when}, too few for its {title}.")
            else:
                (notes if only_at_start else warnings).add(
                    target, f"{obstacle}{when}, so it has no {title}{' there' if when else ''}."
                )
    findings.notes += notes.sentences()
    findings.warnings += warnings.sentences()
    findings.errors += errors.sentences()


def _when(some: Sequence[Estimate[None]], every: Sequence[Estimate[None]]) -> str:
    if len(some) == len(every):
        return ""
    if len(some) == 1:
        return f" at t = {some[0].time:g}"
    return f" at {len(some)} of {len(every)} times, from t = {some[0].time:g} to {some[-1].time:g}"
