"""The whole threshold analysis of a model at its baseline."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from uq.analyses.threshold.equilibria.basins import basin_shares, start_count
from uq.analyses.threshold.equilibria.equilibria import Equilibria, seeking_equilibria
from uq.analyses.threshold.equilibria.field import VectorField, equilibrium_warnings
from uq.analyses.threshold.equilibria.invariance import check_invariance
from uq.analyses.threshold.local.critical import critical_values, decades_searched
from uq.analyses.threshold.local.elasticities import find_elasticities
from uq.analyses.threshold.local.perturbation import Horizon, Nudged
from uq.errors import InputError, listing
from uq.expr.graph import Expr, make, number
from uq.expr.symbolic.timed import NoAnswer
from uq.formats.language.names import split_element
from uq.model.changes import without_idle_forcing
from uq.model.factors import limits_of
from uq.model.model import Model
from uq.model.r0.baseline import TIME_REMEDY, declared_r0, derive_r0, r0_warnings
from uq.pipeline.formula import Formula, seeking_formula

_MANY_PARAMETERS = 40
_COLUMNS = {
    "elasticities": ["output", "parameter", "elasticity"],
    "critical_values": ["parameter", "baseline", "value", "R0_below_1"],
    "checks": ["check", "subject", "verdict", "value", "detail"],
}


@dataclass
class ThresholdReport:
    """`facts` is what `uq threshold --json` prints."""

    facts: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def reason(error: InputError) -> str:
    return " ".join(f"{p.cause[:1].upper()}{p.cause[1:]}. {p.remedy}" for p in error.problems)


def with_states(
    columns: Mapping[str, Any], states: Mapping[str, Any] | pd.DataFrame, at: int
) -> pd.DataFrame:
    """A table with the states put in after `at` columns. One whose name is taken gets a `_`."""
    named = {str(name) + "_" * (name in columns): values for name, values in states.items()}
    items = list(columns.items())
    return pd.DataFrame(dict([*items[:at], *named.items(), *items[at:]]))


def equilibria_table(found: Equilibria) -> pd.DataFrame:
    columns = {
        "stable": np.array([s.verdict == "stable" for s in found.stability], dtype=bool),
        "verdict": [s.verdict for s in found.stability],
        "kind": found.kinds,
        "growth_rate": [s.eigenvalues.real.max(initial=-np.inf) for s in found.stability],
    }
    return with_states(columns, found.field.all_states(found.points), 0)


def analyse_threshold(
    model: Model, outputs: Mapping[str, Expr], horizon: Horizon | None = None
) -> ThresholdReport:
    """`outputs` are those, besides R0, whose elasticities are wanted."""
    model = without_idle_forcing(model)
    blank = dict.fromkeys(["R0", "ngm_R0", "no_R0", "next_generation", "formula", "no_formula"])
    report = ThresholdReport({"model": model.name, **blank, "equilibria": None})
    facts = report.facts
    # Both pieces of algebra run in the background while the numerical work goes on.
    with ExitStack() as algebra:
        r0 = _r0(model, report)
        formula = (
            algebra.enter_context(seeking_formula(model)) if facts["next_generation"] else None
        )
        equilibria = None
        try:
            equilibria = algebra.enter_context(seeking_equilibria(VectorField(model)))
        except InputError as error:
            (report.warnings if model.infected or r0 else report.errors).append(reason(error))

        names = _parameters(model, report)
        facts["critical_values"] = _critical_values(model, r0, names) if r0 else []
        facts["searched_decades"] = decades_searched(model)
        facts["elasticities"] = []
        for name, output in {**({"R0": r0} if r0 else {}), **outputs}.items():
            _add_elasticities(model, name, output, horizon, names, report)
        facts["checks"] = list(map(asdict, check_invariance(model))) if model.rates else []
        if formula:
            _add_formula(formula, report)
        if equilibria:
            _add_equilibria(equilibria(), report)

    report.warnings += equilibrium_warnings(model)
    for name, columns in _COLUMNS.items():
        if facts[name]:
            report.tables[name] = pd.DataFrame(facts[name], columns=columns)
    failed = (check for check in facts["checks"] if check["verdict"] == "fails")
    report.warnings += [f"{c['subject']} can be negative: {c['detail']}." for c in failed]
    report.facts = _as_json(facts | {"warnings": report.warnings, "errors": report.errors})
    return report


def _r0(model: Model, report: ThresholdReport) -> Expr | None:
    """Record the declared and the computed R0. Gives the one that `R0` means, if it has a value."""
    facts, r0 = report.facts, None
    try:
        derivation = derive_r0(model)
        if derivation.depends_on_time:
            facts["no_R0"] = f"F or V depends on time, so R0 is not one number. {TIME_REMEDY}"
        else:
            facts["R0"] = facts["ngm_R0"] = derivation.r0
            facts["next_generation"], r0 = asdict(derivation), make("ngm", number(0))
    except InputError as error:
        facts["no_R0"] = reason(error)
    declared = declared_r0(model)
    facts["declared"] = declared is not None and not declared.varies
    if declared is not None and facts["declared"]:
        facts["R0"], r0 = Nudged(model, declared).baseline()[0], declared
    if facts["no_R0"] and model.infected:
        (report.warnings if r0 else report.errors).append(facts["no_R0"])
    report.warnings += r0_warnings(model, computed=bool(model.infected), declared=True)
    return r0


def _parameters(model: Model, report: ThresholdReport) -> list[str]:
    """Those to move one at a time. Where they are many, each array is moved as a whole."""
    names = model.independent
    if held := [name for name, unknown in model.unknowns.items() if unknown.thresholds]:
        report.warnings.append(
            f"{held[0]} is solved from R0, so it makes up for a change in any other parameter. "
            f"To see their effects, set it to its value, {model.baseline[held[0]]:.12g}."
        )
    whole = list(dict.fromkeys(split_element(name)[0] for name in names))
    if len(names) <= _MANY_PARAMETERS or whole == names:
        return names
    report.warnings.append(
        f"The model has {len(names):,} parameters, so each of "
        f"{listing(name for name in whole if name in model.arrays)} is moved as a whole, by one "
        "factor whose baseline is 1. uq.elasticities gives the elasticity in each element."
    )
    return whole


def _critical_values(model: Model, r0: Expr, names: list[str]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for name, crossings in critical_values(model, r0, names).items():
        found = [(c.value, "below" if c.rising else "above") for c in crossings] or [(math.nan, "")]
        rows += [
            {
                "parameter": name,
                "baseline": limits_of(model, name).baseline,
                "value": at,
                "R0_below_1": side,
            }
            for at, side in found
        ]
    return rows


def _add_elasticities(
    model: Model,
    name: str,
    output: Expr,
    horizon: Horizon | None,
    names: list[str],
    report: ThresholdReport,
) -> None:
    try:
        values, warnings = find_elasticities(model, name, output, horizon, names)
    except InputError as error:
        report.errors.append(reason(error))
        return
    report.warnings += warnings
    report.facts["elasticities"] += [
        {"output": name, "parameter": parameter, "elasticity": value}
        for parameter, value in values.items()
    ]


def _add_formula(formula: Callable[[], Formula], report: ThresholdReport) -> None:
    try:
        report.facts["formula"] = asdict(formula())
    except NoAnswer as error:
        report.facts["no_formula"] = f"R0 has no formula here, because {error}. It is numerical."
        report.warnings.append(report.facts["no_formula"])


def _add_equilibria(found: Equilibria, report: ThresholdReport) -> None:
    shares, elsewhere, unsettled = basin_shares(found)
    states = found.field.all_states(found.points)
    entries = [
        {
            "states": {name: float(values[i]) for name, values in states.items()},
            "kind": kind,
            "stable": own.verdict == "stable",
            "verdict": own.verdict,
            "eigenvalues": [[root.real, root.imag] for root in own.eigenvalues.tolist()],
            "characteristic": own.coefficients,
            "hurwitz": own.hurwitz,
            "routh_hurwitz": own.routh_hurwitz,
            "share_of_starts": shares[i],
        }
        for i, (kind, own) in enumerate(zip(found.kinds, found.stability, strict=True))
    ]
    report.facts |= {
        "equilibria": entries,
        "all_equilibria_found": not found.doubt,
        "conserved_totals": len(found.field.weights),
        "random_starts": {"n": start_count(found), "elsewhere": elsewhere, "unsettled": unsettled},
    }
    if found.doubt:
        report.warnings.append(found.doubt)
    table = equilibria_table(found)
    details = {
        "routh_hurwitz": [own.routh_hurwitz for own in found.stability],
        "share_of_starts": shares,
        "eigenvalues": [_listed(own.eigenvalues.tolist()) for own in found.stability],
        "characteristic": [_listed(own.coefficients) for own in found.stability],
        "hurwitz": [_listed(own.hurwitz) for own in found.stability],
    }
    report.tables["equilibria"] = with_states(details, table, 0)


def _listed(numbers: list[Any]) -> str:
    return "[" + ", ".join(f"{x if x.imag else x.real:.9g}" for x in numbers) + "]"


def _as_json(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _as_json(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_as_json, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
