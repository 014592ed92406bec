"""A bifurcation diagram as tables."""

from dataclasses import dataclass

import numpy as np

from uq.analyses.bifurcation.diagram import Diagram
from uq.analyses.bifurcation.tables import Bifurcation, parameter_column
from uq.analyses.threshold.equilibria.field import VectorField, equilibrium_warnings
from uq.analyses.threshold.local.perturbation import PerturbedOutput
from uq.errors import InputError
from uq.expr.graph import ZERO, make
from uq.expr.operations import Array
from uq.model.model import Model
from uq.model.r0.baseline import declared_r0
from uq.model.solving import NGM
from uq.output.tables import insert_columns


@dataclass(frozen=True)
class BifurcationRange:
    model: Model
    parameter: str
    span: tuple[float, float]
    show: list[str]
    """The states whose sum is drawn."""


def _r0_along(model: Model, parameter: str, values: Array) -> Array:
    """The computed R0, since that is the one with a threshold at 1; or else the declared one."""
    for r0 in (make(NGM, ZERO), declared_r0(model)):
        try:
            if r0 and not r0.varies and len(values):
                along = PerturbedOutput(model, r0)([parameter], values[None])[0]
                if not np.isnan(along).all():
                    return np.asarray(along)
        except InputError:
            continue  # The model names no infected states, or no new infections.
    return np.full(len(values), np.nan)


def trace_bifurcation(wanted: BifurcationRange) -> tuple[Bifurcation, list[str]]:
    """The diagram, and warnings about it."""
    model, name = wanted.model, wanted.parameter
    field = VectorField(model, name, wanted.span)
    diagram, no_states = Diagram(field), np.empty((len(field.names), 0))
    branches, points = diagram.branches, diagram.points

    p = np.concatenate([[], *(branch.p for branch in branches)])
    columns = {
        "branch": np.repeat(np.arange(len(branches)) + 1, [len(b.p) for b in branches]),
        parameter_column(name): p,
        "R0": _r0_along(model, name, p),
        "stable": np.array([stable for b in branches for stable in b.stable], dtype=bool),
    }
    states = field.all_states(np.hstack([no_states, *(branch.x for branch in branches)]), p)
    branch_table = insert_columns(columns, states, 3)

    p = np.array([point.p for point in points])
    columns = {
        "kind": np.array([point.kind for point in points], dtype=str),
        "value": p,
        "R0": _r0_along(model, name, p),
        "a": np.array([point.invasion.a if point.invasion else np.nan for point in points]),
        "b": np.array([point.invasion.b if point.invasion else np.nan for point in points]),
        "direction": np.array([point.direction or "" for point in points], dtype=str),
    }
    states = field.all_states(np.column_stack([no_states, *(point.x for point in points)]), p)
    point_table = insert_columns(columns, states, 3)

    directions = [point.direction for point in points if point.at_threshold]
    warnings = list(dict.fromkeys(diagram.warnings))
    if not branches:
        warnings.append("No non-negative equilibrium was found.")
    warnings += equilibrium_warnings(model)
    if None in directions:
        warnings.append("Where R0 = 1 the coefficient a is 0, so it does not decide the direction.")
    elif len(set(directions)) > 1:
        warnings.append("R0 crosses 1 both forward and backward. The direction is of the first.")
    return Bifurcation(name, point_table, branch_table, next(iter(directions), None)), warnings
