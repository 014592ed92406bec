"""Set each printed figure beside the computed one."""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from uq.analyses.published.reading import CHARACTERISTIC, CRITICAL, ELASTICITY, Claim
from uq.analyses.threshold.equilibria.equilibria import settled_state
from uq.analyses.threshold.equilibria.field import VectorField
from uq.analyses.threshold.local.critical import critical_values
from uq.analyses.threshold.local.elasticities import find_elasticities
from uq.analyses.threshold.local.perturbation import Horizon, PerturbedOutput
from uq.errors import InputError
from uq.expr.graph import Expr, number, ordered, substitute
from uq.formats.language.names import BASELINE
from uq.model.model import Model
from uq.numerics.stability import linear_stability
from uq.output.tables import TableType, as_label
from uq.study.findings import Findings

PUBLISHED = TableType(
    "published",
    {"scenario": str, "quantity": str, "printed": str, "computed": float}
    | {"agrees": bool, "verdict": str, "note": str},
)


def verdict(printed: Decimal, computed: float) -> str:
    """Compare to the digits printed. A figure that was truncated, not rounded, is "cut off"."""
    if math.isnan(computed):
        return "undefined"
    unit = 10.0 ** int(printed.as_tuple().exponent)
    error = computed - float(printed)
    if abs(error) <= 0.5 * unit * (1 + 1e-9):
        return "agrees"
    return "cut off" if abs(error) < unit and error * computed > 0 and printed else "differs"


def tabulate_claims(claims: Sequence[Claim], horizon: Horizon, findings: Findings) -> None:
    rows = []
    for claim in claims:
        try:
            computed, warnings = _compute(claim, horizon)
        except InputError as error:
            computed, warnings = math.nan, [problem.cause for problem in error.problems]
        if math.isnan(computed) and not warnings:
            warnings = ["it has no value"]
        findings.warnings += [f"[published] {claim.label}: {text}" for text in warnings]
        outcome = verdict(Decimal(claim.printed), computed)
        label, note = as_label(claim.label), as_label(claim.note)
        rows.append((BASELINE, label, claim.printed, computed, outcome == "agrees", outcome, note))
    findings.add_rows(PUBLISHED, rows)


def solved_parts(claim: Claim) -> list[Expr]:
    """What the solver works out for a claim: itself, or the outputs whose elasticity it gives."""
    nodes = _local_nodes(claim)
    return [node.args[0] for node in nodes if node.op == ELASTICITY] if nodes else [claim.value]


def _local_nodes(claim: Claim) -> list[Expr]:
    return [n for n in ordered([claim.value]) if n.op in (ELASTICITY, CRITICAL, CHARACTERISTIC)]


def _compute(claim: Claim, horizon: Horizon) -> tuple[float, list[str]]:
    nodes = _local_nodes(claim)
    known = {node: number(_local(claim.model, node, horizon)) for node in nodes}
    return PerturbedOutput(claim.model, substitute(claim.value, known), horizon).baseline()


def _local(model: Model, node: Expr, horizon: Horizon) -> float:
    name = node.args[-1].label
    if node.op == ELASTICITY:
        return find_elasticities(model, "the output", node.args[0], horizon, [name])[0][name]
    if node.op == CRITICAL:
        crossings = critical_values(model, node.args[0], [name])[name]
        return crossings[0].value if crossings else math.nan
    field = VectorField(model)
    x = settled_state(field)
    coefficients = (
        [] if np.isnan(x).any() else linear_stability(field.reduced_jacobian(x)).coefficients
    )
    return dict(enumerate(coefficients, start=1)).get(int(node.args[0].value), math.nan)
