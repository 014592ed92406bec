"""The Sobol tables, with warnings of what could make them mislead."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uq.analyses.convergence.tabulate import ConvergenceLog, Subsample, smaller_sizes
from uq.analyses.indices.estimates import Estimate, Method, estimates
from uq.analyses.sobol.design import SaltelliDesign
from uq.analyses.sobol.estimator import Indices, effective_draws, resample_counts, sobol_indices
from uq.analyses.sobol.tables import PAIRS, SOBOL
from uq.errors import listing
from uq.expr.operations import Array
from uq.runs.sample import Mask, Sample, Target
from uq.study.findings import Findings, GroupedMessages

_NEGLIGIBLE = 0.01  # A negative index whose interval is this narrow is zero, for any purpose.
_FEW_EFFECTIVE_DRAWS = 20
NegativeIndices = Mapping[str, tuple[float, float]]
"""By group, each first-order index that is below zero, and the half-width of its interval."""


@dataclass(frozen=True)
class _Result:
    indices: Indices
    steps: list[Subsample]
    is_heavy_tailed: bool


def _estimate(
    sample: Sample, k: int, counts: NDArray[np.uint8], target: Target, values: Array, used: Mask
) -> _Result:
    runs, counts = values.reshape(int(used.sum()), -1), counts if used.all() else counts[:, used]
    indices, steps = sobol_indices(runs, k, counts), []
    if sample.is_scalar(target):
        without_second_order = runs[:, [*range(k + 1), -1]]
        for size in [*smaller_sizes(len(runs), 16, len(runs)), len(runs)]:
            if np.ptp(part := without_second_order[:size]):
                so_far = indices if size == len(runs) else sobol_indices(part, k, counts[:, :size])
                steps.append(
                    Subsample(size, *so_far.total[0] + np.outer([0, -1, 1], so_far.total[1]))
                )
    a_and_b = runs[:, [0, -1]].ravel()
    enough = min(_FEW_EFFECTIVE_DRAWS, len(a_and_b) / 20)
    return _Result(indices, steps, not np.ptp(a_and_b) or effective_draws(a_and_b) < enough)


def tabulate_sobol(sample: Sample, design: SaltelliDesign, findings: Findings) -> None:
    names = design.groups
    method = Method("Sobol indices", 2, block_size=design.stride, block_name="base rows")
    estimator = partial(_estimate, sample, len(names), resample_counts(design.n, sample.seed))
    log = ConvergenceLog(SOBOL.kind, names, design.n, lambda n: 1 << (n - 1).bit_length())
    rows, pair_rows = [], []
    heavy_tailed: dict[Target, None] = {}
    negative: dict[Target, NegativeIndices] = {}
    for one in estimates(sample, method, estimator, findings):
        if design.second_order:
            pair_rows += _pair_rows(one, names)
        if one.result is None:
            rows += one.rows(names, None, 4)
            continue
        (s1, s1_conf), (st, st_conf) = one.result.indices.first, one.result.indices.total
        rows += one.rows(names, np.array([s1, s1_conf, st, st_conf]), 4)
        log.add(one.target, one.n, np.array([s1_conf, st_conf]), one.result.steps)
        if one.result.is_heavy_tailed:
            heavy_tailed[one.target] = None
        below_zero = np.flatnonzero((s1 < 0) & (s1_conf > _NEGLIGIBLE))
        if sample.is_scalar(one.target) and len(below_zero):
            negative[one.target] = {names[j]: (s1[j], s1_conf[j]) for j in below_zero}
    findings.add_rows(SOBOL, rows)
    findings.add_rows(PAIRS, pair_rows)

    messages = GroupedMessages()
    for target in negative:
        messages.add(target, _negative_warning(target, negative, log, design))
    for target in heavy_tailed:
        when = "" if sample.is_scalar(target) else " at some times"
        messages.add(
            target,
            f"owes its variance to a few extreme runs{when}, so its Sobol indices and even their "
            "intervals are unreliable. Raise n or, if it is positive, analyse its logarithm.",
        )
    findings.warnings += messages.sentences()
    log.report("Sobol analysis", findings)


def _pair_rows(estimate: Estimate[_Result], names: list[str]) -> list[tuple[Any, ...]]:
    pairs, target = list(itertools.combinations(names, 2)), estimate.target
    numbers = estimate.result.indices.pairs if estimate.result else np.full((2, len(pairs)), np.nan)
    return [
        (target.scenario, target.output, estimate.time, *pair, s2, s2_conf, estimate.n)
        for pair, (s2, s2_conf) in zip(pairs, numbers.T.tolist(), strict=True)
    ]


def _negative_warning(
    target: Target,
    negative: Mapping[Target, NegativeIndices],
    log: ConvergenceLog,
    design: SaltelliDesign,
) -> str:
    """Every warning about one output advises the same n, whatever its scenario."""
    of_output = (indices for other, indices in negative.items() if other.output == target.output)
    widest = max(conf for indices in of_output for _, conf in indices.values())
    needed = log.advised_size(target.output) or log.size_for(widest, _NEGLIGIBLE)
    shown = (f"{name} ({s1:.2g} ± {conf:.2g})" for name, (s1, conf) in negative[target].items())
    return (
        f"has a negative S1 for {listing(shown, 4)}. No true index is below zero, so this is "
        f"sampling error. About n = {needed:,}, which is {(needed - design.n) * design.stride:,} "
        f"more runs, would narrow it to ±{widest * math.sqrt(design.n / needed):.2g}."
    )
