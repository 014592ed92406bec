"""The PRCC table, with what could make it mislead."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from uq.analysis.convergence import Convergence, Step, smaller_sizes
from uq.analysis.findings import Findings, Remarks
from uq.analysis.indices import LEADING, Estimate, Method, estimates
from uq.analysis.sample import Mask, Sample, Target
from uq.errors import listing
from uq.estimate.prcc import RankedInputs, holm
from uq.estimate.ranks import centred_ranks
from uq.expr.operations import Array
from uq.sampling.designs import DUMMY
from uq.simulation.chunks import in_threads

STATISTICS = ["prcc", "p_value", "ci_low", "ci_high"]
LEVEL = 0.05
_POINTS, _PANELS = 400, 6
_MOST_FOR_STEPS = 20_000
_DEPENDENT = 0.3
_POOR_FIT = 0.3
_USE_SOBOL = "Use [sobol], in a study with no keep or correlations."
_THREADED_DRAWS = range(50_000, 2_000_001)


@dataclass(frozen=True)
class _Found:
    statistics: Array
    separable: Mask
    bent: Mask
    explained: float
    steps: list[Step] = field(default_factory=list)
    scatter: dict[int, tuple[Array, Array]] = field(default_factory=dict)


def _estimate(
    sample: Sample, inputs: RankedInputs, details: bool, target: Target, values: Array, used: Mask
) -> _Found:
    inputs = inputs.among(used)
    fit = inputs.regress(values)
    found = _Found(fit.statistics, inputs.separable, fit.bent, fit.explained)
    if details and sample.is_scalar(target):
        for size in smaller_sizes(len(values), 2 * len(sample.inputs) + 10, _MOST_FOR_STEPS):
            found.steps.append(
                (size, inputs.first(size).regress(values[:size]).statistics[[0, 2, 3]])
            )
        found.steps.append((len(values), found.statistics[[0, 2, 3]]))
        x, y = fit.partial_residuals(_POINTS)
        found.scatter.update({int(j): (x[j], y[j]) for j in np.flatnonzero(found.bent)[:_PANELS]})
    return found


def analyse_prcc(sample: Sample, found: Findings, details: bool = True) -> dict[str, float]:
    """Gives the inputs that depend on the others, with the share of their ranks that those explain.

    `details` adds the rank residuals, convergence, and the warnings about significance.
    """
    names, k, n = list(sample.inputs), len(sample.inputs), sample.size
    jobs = sample.jobs if n in _THREADED_DRAWS else 1
    rows = in_threads(centred_ranks, sample.input_columns(), min(jobs, 4))
    estimator = partial(_estimate, sample, inputs := RankedInputs(rows, k, n), details)
    results = list(estimates(sample, Method("PRCC", least=k + 2), estimator, found))
    table = pd.DataFrame(
        [
            row
            for one in results
            for row in one.rows(names, one.found.statistics if one.found else None, 4)
        ],
        columns=[*LEADING, "parameter", *STATISTICS, "n"],
    )
    # The inputs of one output are tested together, at all of its times.
    families = table.groupby(["scenario", "output"], sort=False)["p_value"]
    found.tables["prcc"] = table.assign(p_adjusted=families.transform(lambda p: holm(p.to_numpy())))
    shares = zip(names, inputs.explained.tolist(), strict=True) if n >= 2 * k + 20 else ()
    dependent = {name: share for name, share in shares if share > _DEPENDENT}
    found.warnings += _cautions(results, np.array(names, dtype=object), bool(dependent))
    if details:
        _add_details(sample, results, found)
        found.warnings += _poor_fits(sample, results) + _doubtful(found.tables["prcc"])
    return dependent


def _cautions(results: Sequence[Estimate[_Found]], names: np.ndarray, dependent: bool) -> list[str]:
    remarks, inseparable = Remarks(), np.zeros(len(names), dtype=bool)
    bent: dict[Target, list[Mask]] = {}
    exact: dict[Target, Mask] = {}
    for one, own in ((one, one.found) for one in results if one.found):
        inseparable |= ~own.separable
        bent.setdefault(one.target, []).append(own.bent)
        # At t = 0 that is usual: a state is then its initial value.
        if (np.isnan(own.statistics[0]) & own.separable).any() and one.time != 0:
            exact.setdefault(one.target, ~np.isnan(own.statistics[0]))
    for target, causes in exact.items():
        when = " at some times" * (len(bent[target]) > 1)
        said = f"follow exactly from {listing(names[causes])}{when}, so the PRCC of "
        remarks.add(target, f"{said}{listing(names[~causes])} is undefined.", "The ranks of ")
    advice = f"Sobol indices do not assume a monotone effect. {_USE_SOBOL}"
    if dependent:
        advice = (
            "Inputs that depend on each other, as here, can also give a monotone model this look."
        )
    for target, flags in bent.items():
        if (culprits := np.any(flags, axis=0)).any():
            times = f" at {np.any(flags, axis=1).sum()} of its times" * (len(flags) > 1)
            remarks.add(
                target,
                f"is not monotone in {listing(names[culprits])}{times}: it rises and falls, so "
                f"PRCC understates that effect and may rank the inputs wrongly. {advice}",
            )
    tied = (
        f"No PRCC for {listing(names[inseparable])}: constant, or with ranks that follow from "
        "those of other inputs."
    )
    return [tied, *remarks.sentences()] if inseparable.any() else remarks.sentences()


def _add_details(sample: Sample, results: Sequence[Estimate[_Found]], found: Findings) -> None:
    names, points = list(sample.inputs), []
    convergence = Convergence("prcc", names, sample.drawn, lambda n: 100 * math.ceil(n / 100))
    for one, own in ((one, one.found) for one in results if one.found):
        convergence.add(one.target, one.n, (own.statistics[3] - own.statistics[2]) / 2, own.steps)
        for j, (x, y) in own.scatter.items():
            start = (one.target.scenario, one.target.output, names[j])
            points += [(*start, *point) for point in zip(x + 0.5, y, strict=True)]
    found.add_rows("residuals", points, ["scenario", "output", "parameter", "rank", "residual"])
    convergence.report("PRCC", found)


def _poor_fits(sample: Sample, results: Sequence[Estimate[_Found]]) -> list[str]:
    """An effect that turns only through interactions shows along no one input."""
    return [
        f"The inputs' ranks explain only {one.found.explained:.0%} of those of {one.target}, so "
        f"PRCC may miss its drivers. It is not monotone, or is mostly noise or ties. {_USE_SOBOL}"
        for one in results
        if one.found
        and sample.is_scalar(one.target)
        and one.found.explained < _POOR_FIT
        and not one.found.bent.any()
    ]


def _doubtful(table: pd.DataFrame) -> list[str]:
    weak: list[str] = []
    lucky: list[str] = []
    scalars = table[table["time"].isna()].dropna(subset="prcc")
    for (scenario, output), rows in scalars.groupby(["scenario", "output"], sort=False):
        target, is_dummy = Target(str(scenario), str(output)), rows["parameter"] == DUMMY
        is_weak = ~is_dummy & (rows["prcc"].abs() <= rows["prcc"][is_dummy].abs().max())
        is_lucky = ~is_dummy & ~is_weak & (rows["p_value"] < LEVEL) & (rows["p_adjusted"] >= LEVEL)
        for found, chosen in ((weak, is_weak), (lucky, is_lucky)):
            if chosen.any():
                found.append(f"{target} ({listing(rows['parameter'][chosen], 8)})")
    said = {
        "Some PRCCs cannot be told from noise, since they are not above the dummy's": weak,
        f"Some PRCCs have p < {LEVEL:g}, but not once that is adjusted for many tests": lucky,
    }
    return [f"{start}: {listing(found, 8)}." for start, found in said.items() if found]
