"""The Sobol tables, with what could make them mislead."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from uq.analysis.convergence import Convergence, Step, smaller_sizes
from uq.analysis.findings import Findings, Remarks
from uq.analysis.indices import LEADING, Method, estimates
from uq.analysis.sample import Mask, Sample, Target
from uq.errors import listing
from uq.estimate.diagnostics import effective_draws
from uq.estimate.sobol import Indices, resample_counts, sobol_indices
from uq.expr.operations import Array
from uq.sampling.designs import Saltelli

_SETTLED = 0.01
"""A negative index with an interval this narrow is zero, for any purpose."""
_FEW_DRAWS = 20


@dataclass(frozen=True)
class _Found:
    indices: Indices
    steps: list[Step]
    is_skewed: bool


def _power_of_two(n: int) -> int:
    return 1 << (n - 1).bit_length()


def _estimate(
    sample: Sample, k: int, counts: NDArray[np.uint8], target: Target, values: Array, used: Mask
) -> _Found:
    runs, counts = values.reshape(int(used.sum()), -1), counts if used.all() else counts[:, used]
    indices, steps = sobol_indices(runs, k, counts), []
    if sample.is_scalar(target):
        first_order = runs[:, [*range(k + 1), -1]]
        for size in [*smaller_sizes(len(runs), 16, len(runs)), len(runs)]:
            if np.ptp(part := first_order[:size]):
                own = indices if size == len(runs) else sobol_indices(part, k, counts[:, :size])
                steps.append((size, own.total[0] + np.outer([0, -1, 1], own.total[1])))
    ends = runs[:, [0, -1]].ravel()
    is_skewed = not np.ptp(ends) or effective_draws(ends) < min(_FEW_DRAWS, len(ends) / 20)
    return _Found(indices, steps, is_skewed)


def analyse_sobol(sample: Sample, design: Saltelli, found: Findings) -> None:
    names = design.groups
    pairs = list(itertools.combinations(names, 2)) * design.second_order
    method = Method("Sobol indices", least=2, stride=design.stride, unit="base rows")
    estimator = partial(_estimate, sample, len(names), resample_counts(design.n, sample.seed))
    convergence, remarks = Convergence("sobol", names, design.n, _power_of_two), Remarks()
    rows, pair_rows, skewed, negative = [], [], {}, {}
    for one in estimates(sample, method, estimator, found):
        own = one.found
        numbers = np.vstack([own.indices.first, own.indices.total]) if own else None
        rows += one.rows(names, numbers, 4)
        pair_rows += [
            (*r[:3], *r[3], *r[4:]) for r in one.rows(pairs, own.indices.pairs if own else None, 2)
        ]
        if own is not None and numbers is not None:
            convergence.add(one.target, one.n, numbers[1::2], own.steps)
            if own.is_skewed:
                skewed[one.target] = " at some times" * (not sample.is_scalar(one.target))
            doubtful = np.flatnonzero((numbers[0] < 0) & (numbers[1] > _SETTLED))
            if sample.is_scalar(one.target) and len(doubtful):
                negative[one.target] = {names[j]: (numbers[0, j], numbers[1, j]) for j in doubtful}
    for target in negative:
        remarks.add(target, _negative(target, negative, convergence, design))
    for target, when in skewed.items():
        remarks.add(
            target,
            f"owes its variance to a few extreme runs{when}, so its Sobol indices and even their "
            "intervals are unreliable. Raise n or, if it is positive, analyse its logarithm.",
        )
    found.add_rows("sobol", rows, [*LEADING, "parameter", "S1", "S1_conf", "ST", "ST_conf", "n"])
    found.add_rows("sobol_pairs", pair_rows, [*LEADING, "parameter", "other", "S2", "S2_conf", "n"])
    found.warnings += remarks.sentences()
    convergence.report("Sobol analysis", found)


def _negative(
    target: Target,
    negative: Mapping[Target, Mapping[str, tuple[float, float]]],
    convergence: Convergence,
    design: Saltelli,
) -> str:
    """`negative` has each index that is below zero, and its half-width.

    Every warning about one output advises the same n.
    """
    scenarios = (own for other, own in negative.items() if other.output == target.output)
    widest = max(conf for own in scenarios for _, conf in own.values())
    needed = convergence.advised(target.output) or convergence.size_for(widest, _SETTLED)
    shown = (f"{name} ({s1:.2g} ± {conf:.2g})" for name, (s1, conf) in negative[target].items())
    return (
        f"has a negative S1 for {listing(shown, 4)}. No true index is below zero, so this is "
        f"sampling error. About n = {needed:,}, which is {(needed - design.n) * design.stride:,} "
        f"more runs, would narrow it to ±{widest * math.sqrt(design.n / needed):.2g}."
    )
