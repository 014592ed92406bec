"""Set each printed figure beside the computed one."""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from uq.analyses.threshold.equilibria.equilibria import settled_state
from uq.analyses.threshold.equilibria.field import VectorField
from uq.analyses.threshold.local.critical import critical_values
from uq.analyses.threshold.local.elasticities import find_elasticities
from uq.analyses.threshold.local.perturbation import Horizon, Nudged
from uq.errors import InputError
from uq.expr.graph import Expr, number, ordered, substitute
from uq.model.model import Model
from uq.numerics.stability import judge
from uq.results.tables import as_label
from uq.study.published import CHARACTERISTIC, CRITICAL, ELASTICITY
from uq.study.study import Claim

COLUMNS = ["quantity", "printed", "computed", "agrees", "verdict", "note"]


def verdict(printed: Decimal, computed: float) -> str:
    """To the digits printed. A figure that was cut off rather than rounded is told apart."""
    if math.isnan(computed):
        return "undefined"
    unit = 10.0 ** int(printed.as_tuple().exponent)
    error = computed - float(printed)
    if abs(error) <= 0.5 * unit * (1 + 1e-9):
        return "agrees"
    return "cut off" if abs(error) < unit and error * computed > 0 and printed else "differs"


def compare(claims: Sequence[Claim], horizon: Horizon) -> tuple[pd.DataFrame, list[str]]:
    rows, warnings = [], []
    for claim in claims:
        try:
            computed, doubts = _compute(claim, horizon)
        except InputError as error:
            computed, doubts = math.nan, [problem.cause for problem in error.problems]
        found = verdict(Decimal(claim.printed), computed)
        doubts = doubts or ["it has no value"] * math.isnan(computed)
        warnings += [f"[published] {claim.label}: {doubt}" for doubt in doubts]
        rows.append(
            (
                as_label(claim.label),
                claim.printed,
                computed,
                found == "agrees",
                found,
                as_label(claim.note),
            )
        )
    return pd.DataFrame(rows, columns=COLUMNS), warnings


def solved_parts(claim: Claim) -> list[Expr]:
    """What the solver works out for a claim: itself, or the outputs whose elasticity it gives."""
    nodes = _local_nodes(claim)
    return [node.args[0] for node in nodes if node.op == ELASTICITY] if nodes else [claim.value]


def _local_nodes(claim: Claim) -> list[Expr]:
    return [n for n in ordered([claim.value]) if n.op in (ELASTICITY, CRITICAL, CHARACTERISTIC)]


def _compute(claim: Claim, horizon: Horizon) -> tuple[float, list[str]]:
    nodes = _local_nodes(claim)
    known = {node: number(_local(claim.model, node, horizon)) for node in nodes}
    return Nudged(claim.model, substitute(claim.value, known), horizon).baseline()


def _local(model: Model, node: Expr, horizon: Horizon) -> float:
    name = node.args[-1].label
    if node.op == ELASTICITY:
        return find_elasticities(model, "the output", node.args[0], horizon, [name])[0][name]
    if node.op == CRITICAL:
        crossings = critical_values(model, node.args[0], [name])[name]
        return crossings[0].value if crossings else math.nan
    field = VectorField(model)
    x = settled_state(field)
    coefficients = [] if np.isnan(x).any() else judge(field.reduced_jacobian(x)).coefficients
    return dict(enumerate(coefficients, start=1)).get(int(node.args[0].value), math.nan)
