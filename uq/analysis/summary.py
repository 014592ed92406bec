"""Expressions of the stored runs: the test of `keep`, and the means of [summary]."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uq.analysis.failures import section_name
from uq.analysis.findings import Findings, Remarks
from uq.analysis.sample import StoredSample
from uq.estimate.uncertainty import resampled_means
from uq.expr.evaluator import compute
from uq.expr.graph import Expr, labels, make, ordered, rewrite
from uq.expr.operations import Array
from uq.simulation.chunks import in_threads
from uq.simulation.function import RETURNED
from uq.simulation.plan import Plan, Runner
from uq.simulation.reductions import BASELINE, SOLVED, outermost, uses
from uq.study.summary import EXPECT

_STORED = "stored"


def _with_stored(sample: StoredSample, plan: Plan, expressions: Sequence[Expr]) -> list[Expr]:
    """The expressions with a leaf in place of each part that is among the stored outputs."""
    outputs = plan.outputs or {name: make(RETURNED, label=name) for name in sample.outputs}
    stored = {
        value: make(_STORED, label=name)
        for name, value in outputs.items()
        if sample.outputs[name].times is None and uses(value, SOLVED | {"ngm", RETURNED})
    }
    return rewrite(expressions, stored)


def unstored_parts(
    sample: StoredSample, plan: Plan, name: str, expressions: Sequence[Expr]
) -> dict[str, Expr]:
    """What must be solved for these expressions, since no output holds it. Each gets a name."""
    roots = _with_stored(sample, plan, expressions)
    parts = dict.fromkeys(part for root in roots for part in outermost(root, SOLVED))
    return {f"{name} (part {i})" if i > 1 else name: part for i, part in enumerate(parts, 1)}


def _from_runs(
    sample: StoredSample, plan: Plan, expressions: Sequence[Expr], found: Findings
) -> Array:
    """(scenarios, expressions, draws). Only what is not among the outputs is worked out again."""
    roots = _with_stored(sample, plan, expressions)
    runner = Runner(replace(plan, outputs={f"x{i}": root for i, root in enumerate(roots)}))
    leaves, store = labels(roots, _STORED), sample.store
    values = np.empty((len(sample.scenarios), len(roots), store.size))

    def fill(start: int) -> Counter[str]:
        columns = store.chunk(start, [*sample.inputs, *leaves])
        draws = {name: columns[name][0] for name in sample.inputs}
        extra = [
            {make(_STORED, label=name): columns[name][i] for name in leaves}
            for i in range(len(values))
        ]
        stop = store.facts[start].stop
        solved = runner(draws, stop - start, extra).runs
        for own, runs in zip(values, solved, strict=True):
            own[:, start:stop] = runs.values
        return sum((runs.doubts for runs in solved), Counter())

    jobs = 1 if plan.function else sample.jobs
    doubts = sum(in_threads(fill, store.facts, jobs), Counter[str]())
    for doubt, count in sorted(doubts.items()):
        if not any(doubt in warning for warning in found.warnings):
            runs = f"{count:,} of {store.size * len(values):,} runs"
            found.warnings.append(f"{section_name(store.design)}In {runs} {doubt}")
    return values


def apply_keep(
    sample: StoredSample, plan: Plan, test: Expr, written: str, found: Findings
) -> StoredSample:
    """The test is made in the baseline scenario, so that all keep the same draws."""
    kept = sample.keeping(_from_runs(sample, plan, [test], found)[0, 0])
    assert kept.undecided is not None
    undecided = int(kept.undecided.sum())
    warning = (
        f'{kept.size - undecided:,} of {sample.size:,} draws pass keep = "{written}", and only '
        "those are analysed. This can make the inputs dependent, and shift or even turn a PRCC."
    )
    if undecided:
        warning += f" The test has no value in {undecided:,} draws, which count as missing."
    found.warnings.append(warning)
    return kept


def analyse_summary(
    sample: StoredSample, plan: Plan, summary: Mapping[str, Expr], found: Findings
) -> None:
    means = [node for node in ordered(summary.values()) if node.op == EXPECT]
    values = _from_runs(sample, plan, [node.args[0] for node in means] or [make("t_end")], found)
    rows, warnings, errors = [], Remarks(), Remarks()
    for scenario, own in zip(sample.scenarios, values, strict=True):
        for name, expression in summary.items():
            label = name + f" in {scenario}" * (scenario != BASELINE)
            nodes = outermost(expression, {EXPECT})
            columns = [sample.chosen(own[means.index(node)]) for node in nodes]
            used = np.logical_and.reduce([np.ones(sample.size, bool), *map(np.isfinite, columns)])
            numbers, n = [np.nan] * 3, int(used.sum())
            is_expected = scenario == BASELINE and uses(expression, {BASELINE})
            if n and sample.size - n <= sample.max_failed * sample.size:
                resampled: Any = (
                    resampled_means([c[used] for c in columns], sample.seed) if nodes else []
                )
                numbers, doubt = _summarise(expression, dict(zip(nodes, resampled, strict=True)))
                if doubt and not is_expected:
                    warnings.add(label, doubt, "The summary ")
                if n < sample.size and not is_expected:
                    left = f"leaves out {sample.size - n:,} of {sample.size:,} draws"
                    warnings.add(label, f"{left}, in which it has no value.", "The summary ")
            elif not is_expected:
                lack = f"it lacks {sample.size - n:,} of its {sample.size:,} draws, over max_failed"
                lack = lack if sample.size else "no draw passes keep"
                errors.add(label, f"has no value: {lack}.", "The summary ")
            rows.append((scenario, name, *numbers, n))
    found.add_rows("summary", rows, ["scenario", "name", "value", "ci_low", "ci_high", "n"])
    found.warnings += warnings.sentences()
    found.errors += errors.sentences()


def _summarise(expression: Expr, means: Mapping[Expr, Array]) -> tuple[list[float], str]:
    """The value and its interval, and any doubt. Each mean comes first, and then its resamples."""
    values = np.resize(compute([expression], means)[0], max(2, *map(len, means.values()), 2))
    if not np.isfinite(values[0]):
        return [np.nan] * 3, "is undefined: look for a division by zero."
    divisors = [node.args[1] for node in ordered([expression], means) if node.op == "div"]
    for divisor in compute((d for d in divisors if uses(d, {EXPECT})), means):
        if np.mean(np.sign(divisor) != np.sign(np.ravel(divisor)[0])) > 0.025:
            doubt = "has no interval: it divides by a mean that cannot be told from zero."
            return [values[0], np.nan, np.nan], doubt
    return [values[0], *np.nanquantile(values[1:], [0.025, 0.975])], ""
