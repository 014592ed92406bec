"""Evaluate further expressions in the study's draws, such as the test of `keep`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uq.analyses.audit.runs import audit_unstored
from uq.errors import refuse
from uq.expr.graph import Expr, labels, make, rewrite
from uq.expr.operations import Array
from uq.model.solving import NGM
from uq.runs.sample import StoredSample
from uq.simulation.chunks import in_threads
from uq.simulation.function import RETURNED
from uq.simulation.reductions import SOLVED, outermost, uses
from uq.study.context import Context

_STORED = "stored"
"""The operation of a leaf that stands for a column of the stored runs."""


def values_in_draws(
    sample: StoredSample, expressions: Sequence[Expr], name: str, context: Context
) -> Array:
    """An array of (scenarios, expressions, draws), over all the stored draws.

    Only what is not among the stored outputs is solved, and the audit reports that under `name`.
    """
    roots, store, findings = (
        _using_stored_outputs(sample, expressions),
        sample.store,
        context.findings,
    )
    unstored = dict.fromkeys(part for root in roots for part in outermost(root, SOLVED))
    if context.study.audit and unstored:
        parts = {f"{name} (part {i})" if i > 1 else name: x for i, x in enumerate(unstored, 1)}
        findings.merge(audit_unstored(replace(sample.plan, outputs=parts), sample))

    evaluator = context.prepare({f"x{i}": root for i, root in enumerate(roots)})
    leaves = labels(roots, _STORED)
    values = np.empty((len(sample.scenarios), len(roots), store.size))

    def fill_chunk(start: int) -> Counter[str]:
        columns, stop = store.chunk(start, [*sample.inputs, *leaves]), store.facts[start].stop
        draws = {name: columns[name][0] for name in sample.inputs}
        stored = [
            {make(_STORED, label=name): columns[name][scenario] for name in leaves}
            for scenario in range(len(values))
        ]
        outcome = evaluator(draws, stop - start, stored)
        if outcome.columns != evaluator.columns:
            cause = f"'{name}' uses a result that the function gives over time"
            raise refuse(
                context.study.place, cause, "Have it return the one number that is needed."
            )
        solved = outcome.runs
        for of_scenario, runs in zip(values, solved, strict=True):
            of_scenario[:, start:stop] = runs.values
        return sum((runs.warning_counts for runs in solved), Counter())

    threads = 1 if sample.plan.function else sample.jobs
    warned = sum(in_threads(fill_chunk, store.facts, threads), Counter[str]())
    prefix, total = sample.label.prefix(), store.size * len(values)
    for text, count in sorted(warned.items()):
        if not any(line.startswith(prefix) and text in line for line in findings.warnings):
            findings.warnings.append(f"{prefix}In {count:,} of {total:,} runs {text}")
    return values


def _using_stored_outputs(sample: StoredSample, expressions: Sequence[Expr]) -> list[Expr]:
    """The expressions with a leaf in place of each costly part that is a stored output."""
    outputs = sample.plan.outputs or {name: make(RETURNED, label=name) for name in sample.outputs}
    stored = {
        value: make(_STORED, label=name)
        for name, value in outputs.items()
        if name in sample.outputs
        and sample.outputs[name].times is None
        and uses(value, SOLVED | {NGM, RETURNED})
    }
    return rewrite(expressions, stored)
