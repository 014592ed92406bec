"""Warnings about a study that is sound, but may not do what its author means."""

from dataclasses import replace

import numpy as np

from uq.errors import listing
from uq.expr.graph import Expr
from uq.model.factors import as_model_inputs
from uq.sampling.designs import Hypercube, Saltelli, Sampled, as_draws
from uq.sampling.hypercube import mid_ranks
from uq.study.overrides import detached, override_cautions, reached_anywhere, with_thresholds
from uq.study.study import Study

_TRIAL = 2000


def study_cautions(study: Study) -> tuple[list[str], list[str]]:
    """Notes, and warnings."""
    sampled = [design for design in study.designs.values() if isinstance(design, Sampled)]
    notes, found = override_cautions(study)
    if study.varied and not sampled:
        without = "without [prcc], [sobol], [morris] or [efast]"
        if medians := _held_at_medians(study):
            notes.append(f"[vary] draws nothing {without}, and holds {medians}, at the median.")
        else:
            found.append(f"[vary] has no effect {without}.")
    if sampled and not study.plan.function:
        found += _idle_inputs(study)
    for design in sampled:
        if isinstance(design, Hypercube) and design.tied:
            found += _unreached_correlations(design)
        if isinstance(design, Saltelli) and design.n & (design.n - 1):
            found.append(
                f"A Sobol sequence is balanced only where n is a power of 2. Use "
                f"{2 ** design.n.bit_length():,} in place of {design.n:,}."
            )
    return notes, found


def _held_at_medians(study: Study) -> str:
    """The inputs of a function that take their one value from [vary], with that value."""
    baseline = study.model.baseline
    held = [
        f"{name} = {baseline[name]:g}"
        for name, own in study.varied.items()
        if study.plan.function
        and baseline[name] == own.quantile(0.5)
        and any(name not in design.inputs for design in study.designs.values())
    ]
    return listing(held, 6)


def used_by(study: Study) -> list[Expr]:
    """Every expression of the study's own, which may use a parameter that the model does not."""
    plan = study.plan
    changes = [*plan.scenarios.values(), *([plan.start.changes] if plan.start else [])]
    curves = [*study.trajectories.values(), *(own.curves for own in study.one_at_a_time.values())]
    parts = [plan.outputs, study.summary, *changes, *(own.show for own in curves)]
    found = [value for part in parts for value in part.values()]
    return [*found, *(claim.value for claim in study.published), *filter(None, [study.keep])]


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


def _idle_inputs(study: Study) -> list[str]:
    """Drawn inputs that, by the form of the equations, cannot affect an output."""
    plan, idle = study.plan, dict[tuple[str, ...], list[str]]()
    columns = as_model_inputs(plan.model, {name: name for name in study.varied})
    model = detached(plan.model, columns)
    for name, value in plan.outputs.items():
        reached = reached_anywhere(plan, model, with_thresholds(plan.model, [value]))
        active = {columns[own] for own in columns if own in reached}
        idle.setdefault(tuple(own for own in study.varied if own not in active), []).append(name)
    return [
        f"{listing(inputs)} cannot reach the output {listing(outputs, 6)}: any index is noise."
        for inputs, outputs in idle.items()
        if inputs
    ]
