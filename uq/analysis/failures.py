"""Count the runs that failed or have no value, by cause, and say where in the ranges they fall."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from uq.analysis.findings import Findings
from uq.analysis.sample import Mask, Sample, Target
from uq.errors import listing
from uq.estimate.diagnostics import Cluster, locate
from uq.results.chunks import Facts
from uq.sampling.designs import DUMMY
from uq.simulation.reductions import BASELINE
from uq.simulation.runs import CAUSES

_UNDEFINED = "undefined"
_MOST_LOCATED = 24
_COLUMNS = ["design", "scenario", "cause", "output", "runs", "parameter", "low", "median", "high"]


@dataclass
class _Loss:
    scenario: str
    cause: str
    draws: Mask
    outputs: list[str] = field(default_factory=list)
    clusters: dict[str, Cluster] = field(default_factory=dict)


def _losses(sample: Sample, scenario: str) -> list[_Loss]:
    losses = [_Loss(scenario, word, draws) for word, draws in sample.failures(scenario).items()]
    failed = np.logical_or.reduce([np.zeros(sample.size, bool), *(loss.draws for loss in losses)])
    for output, kind in sample.outputs.items():
        if kind.times is None:
            (column,) = sample.columns(Target(scenario, output))
            draws = np.isnan(column.values) & ~failed
            if not draws.any() or (
                kind.compares and scenario == BASELINE and (draws | failed).all()
            ):
                continue
            same = (own for own in losses if own.outputs and np.array_equal(own.draws, draws))
            if (loss := next(same, None)) is None:
                losses.append(loss := _Loss(scenario, _UNDEFINED, draws))
            loss.outputs.append(output)
    return losses


def analyse_failures(sample: Sample, design: str, found: Findings) -> None:
    losses = [loss for scenario in sample.scenarios for loss in _losses(sample, scenario)]
    if losses:
        for name, values in zip(sample.inputs, sample.input_columns(), strict=True):
            for loss in losses[: _MOST_LOCATED * (name != DUMMY)]:
                loss.clusters[name] = locate(values, loss.draws)
    rows = []
    for loss in losses:
        count, section = int(loss.draws.sum()), section_name(design, loss.scenario)
        runs = f"{count:,} of {sample.size:,} runs"
        if loss.outputs:
            verb = "are" if loss.outputs[1:] else "is"
            what = f"{listing(loss.outputs, 6)} {verb} undefined in {runs}."
        else:
            what = f"{runs} failed with status {loss.cause} ({CAUSES[loss.cause]})."
        clear = [
            (name, own)
            for name, own in sorted(loss.clusters.items(), key=lambda p: (p[1].chance, p[1].share))
            if own.chance < 1e-3 / len(loss.clusters)
        ][:3]
        if not clear and len(loss.clusters) <= 2 and count > 1:
            clear = [(name, own) for name, own in loss.clusters.items() if own.share < 0.9]
        found.warnings.append(f"{section}{what} {_where(loss, clear)}".strip())
        start = (design, loss.scenario, loss.cause, ", ".join(loss.outputs), count)
        rows += [(*start, name, own.low, own.median, own.high) for name, own in clear]
        rows += [(*start, "", np.nan, np.nan, np.nan)] * (not clear)
    found.add_rows("failures", rows, _COLUMNS)


def _where(loss: _Loss, clear: list[tuple[str, Cluster]]) -> str:
    if not loss.clusters or loss.draws.all():
        return ""
    if not clear and loss.draws.sum() <= 5:
        return f"Counted from 0, the draws are: {listing(map(str, np.flatnonzero(loss.draws)))}."
    parts = [f"{name} is {_part_of_range(own)}" for name, own in clear]
    return f"They fall where {', and '.join(parts)}." if parts else "No input's range stands out."


def _part_of_range(own: Cluster) -> str:
    if own.share < 0.9:
        return f"from {own.low:.4g} to {own.high:.4g} ({own.share:.1%} of all draws)"
    side = "low" if own.lean < 0.45 else "high" if own.lean > 0.55 else "uneven"
    return f"mostly {side} (median {own.median:.4g})" if side != "uneven" else "at some values only"


def section_name(design: str, scenario: str = BASELINE) -> str:
    """What a warning starts with."""
    heading = re.sub("^(sweep|trajectories|one_at_a_time|threshold)_", r"\1.", design)
    return f"[{heading}] " + f"Scenario {scenario}: " * (scenario != BASELINE)


def record_chunks(design: str, chunks: Iterable[Facts], found: Findings) -> None:
    """Add up what the chunks counted."""
    chunks = list(chunks)
    found.add_counts(design, (counts for facts in chunks for counts in facts.counts))
    found.stiff += sum(facts.stiff for facts in chunks)
    found.solvers += {method for facts in chunks for method in facts.solvers}
    doubts = sum((Counter(own) for facts in chunks for own in facts.doubts), Counter[str]())
    total = sum(found.counts[design].values())
    found.warnings += [
        f"{section_name(design)}In {n:,} of {total:,} runs {doubt}"
        for doubt, n in sorted(doubts.items())
    ]
