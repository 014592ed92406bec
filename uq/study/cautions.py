"""Warnings about a study that is sound, but may not do what its author means."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uq.algebra.graph import ZERO, Expr
from uq.errors import listing
from uq.evaluation.plan import Plan
from uq.evaluation.reductions import PERIODIC, uses
from uq.model.cycle import Cycle
from uq.model.factors import factor_name
from uq.model.model import Model
from uq.sampling.designs import Hypercube, Saltelli, Sampled, as_draws
from uq.sampling.hypercube import mid_ranks
from uq.study.study import Study
from uq.threshold.next_generation import next_generation

_TRIAL = 2000


def study_cautions(study: Study) -> list[str]:
    sampled = [design for design in study.designs.values() if isinstance(design, Sampled)]
    if study.varied and not sampled:
        return ["[vary] has no effect without [prcc], [sobol], [morris] or [efast]."]
    found = _idle_inputs(study) if sampled and not study.plan.function else []
    for design in sampled:
        if isinstance(design, Hypercube) and design.tied:
            found += _unreached_correlations(design)
        if isinstance(design, Saltelli) and design.n & (design.n - 1):
            found.append(
                f"A Sobol sequence is balanced only where n is a power of 2. Use "
                f"{2 ** design.n.bit_length():,} in place of {design.n:,}."
            )
    return found


def _unreached_correlations(design: Hypercube) -> list[str]:
    """Going by a trial design, since what ties allow depends on all the inputs together."""
    names = design.correlated
    trial = replace(design, varied={n: design.varied[n] for n in names}, n=_TRIAL, dummy=False)
    draws = as_draws(trial.inputs, trial.points(0)(0, _TRIAL))
    with np.errstate(all="ignore"):
        reached = np.atleast_2d(np.corrcoef([mid_ranks(values) for values in draws.values()]))
    return [
        f"The rank correlation of {names[i]} and {names[j]} will be about {reached[i, j]:.2f}, not "
        f"{design.spearman[i][j]:g}: the ties of a choice() weaken it."
        for i, j in np.argwhere(np.triu(np.abs(reached - design.spearman) > 0.02))
    ]


def _reached(plan: Plan, model: Model, roots: Sequence[Expr]) -> set[str]:
    """The inputs behind some expressions, in any scenario, or before the start."""
    reached = model.reach(roots)
    changes = [*plan.scenarios.values(), *([plan.start.changes] if plan.start else [])]
    return reached | model.reach(part[name] for part in changes for name in part if name in reached)


def _idle_inputs(study: Study) -> list[str]:
    """Drawn inputs that, by the form of the equations, cannot affect an output."""
    plan, idle = study.plan, dict[tuple[str, ...], list[str]]()
    drawn = {factor_name(n) if n in plan.model.arrays else n: n for n in study.varied}
    # An input that is drawn no longer follows its formula.
    plain = {name: replace(plan.model.inputs[name], formula=ZERO, equation=None) for name in drawn}
    model = replace(plan.model, inputs={**plan.model.inputs, **plain})
    for name, value in plan.outputs.items():
        roots = [value]
        if uses(value, {"ngm"}):
            roots += next_generation(plan.model).inputs
        if uses(value, {PERIODIC}):
            roots += Cycle(plan.model).inputs
        reached = _reached(plan, model, roots)
        idle.setdefault(tuple(drawn[own] for own in drawn if own not in reached), []).append(name)
    return [
        f"{listing(inputs)} cannot reach the output {listing(outputs, 6)}: any index is noise."
        for inputs, outputs in idle.items()
        if inputs
    ]
