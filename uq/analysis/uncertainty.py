"""The spread of each output, its histogram, and its paired differences between scenarios."""

from typing import Any

import numpy as np

from uq.analysis.findings import Findings
from uq.analysis.indices import LEADING
from uq.analysis.sample import Sample, Target
from uq.estimate.diagnostics import lacks_variation
from uq.estimate.uncertainty import SPREAD, histogram_edges, spread
from uq.expr.operations import Array
from uq.simulation.reductions import BASELINE


def analyse_uncertainty(sample: Sample, found: Findings) -> None:
    rows, differences, bins = [], [], []
    idle = dict.fromkeys(name for name in sample.scenarios if name != BASELINE)
    for target in sample.targets:
        start = (target.scenario, target.output)
        for column in sample.columns(target):
            rows.append((*start, column.time, *(numbers := spread(column.values))))
            if sample.is_scalar(target):
                bins += [(*start, *own) for own in _bins(column.values, numbers)]
        if target.scenario != BASELINE:
            pairs = zip(
                sample.columns(target), sample.columns(Target(BASELINE, target.output)), strict=True
            )
            for a, b in pairs:
                differences.append((*start, a.time, *spread(a.values - b.values)))
                if not np.array_equal(a.values, b.values, equal_nan=True):
                    idle.pop(target.scenario, None)
    found.warnings += [
        f"The scenario {name} gives the baseline's outputs in every draw. What it changes may "
        "reach no output, or only a solved parameter or the [start], which scenarios do not move."
        for name in idle
        if sample.size
    ]
    found.add_rows("uncertainty", rows, LEADING + SPREAD)
    found.add_rows("differences", differences, LEADING + SPREAD)
    found.add_rows("histograms", bins, ["scenario", "output", "low", "high", "count"])


def _bins(values: Array, numbers: list[float]) -> list[tuple[Any, ...]]:
    values = values[np.isfinite(values)]
    if not len(values) or lacks_variation(values) or not np.isfinite(numbers[2]):
        return []
    low, high = float(values.min()), float(values.max())
    edges = histogram_edges(low, high, numbers[SPREAD.index("median")], len(values))
    edges[[0, -1]] = low, high
    return list(zip(edges, edges[1:], np.histogram(values, edges)[0], strict=False))
