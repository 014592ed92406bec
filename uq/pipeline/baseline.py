"""The analyses that need no design: curves, thresholds, bifurcations and printed figures.

They are kept together in one archive, so that running a study again does not repeat them.
"""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from uq.analyses.threshold.local.perturbation import TIGHT, Horizon
from uq.analysis.archive import kept_findings
from uq.analysis.audited_runs import audit_baseline
from uq.analysis.findings import Findings
from uq.errors import InputError
from uq.expr.graph import Expr
from uq.model.model import Model
from uq.pipeline.bifurcation import trace_bifurcation
from uq.pipeline.curves import add_curves, one_at_a_time_design
from uq.pipeline.identity import digest
from uq.pipeline.published import compare, solved_parts
from uq.pipeline.threshold import analyse_threshold, reason, with_states
from uq.results.folder import BASELINE_ARCHIVE
from uq.results.tables import as_label
from uq.simulation.plan import Plan
from uq.simulation.reductions import BASELINE
from uq.study.methods import METHODS
from uq.study.reader import NEED_EQUATIONS
from uq.study.study import BifurcationRange, Study, ThresholdCase

# The keys of a study that these analyses do not depend on.
_BESIDE = {*METHODS, "sweep", "keep", "summary", "figures", "seed", "max_failed", "chunk_size"}


def baseline_findings(study: Study, folder: Path | None) -> Findings:
    if not any(key in study.written for key in NEED_EQUATIONS):
        return Findings()
    key = digest({k: v for k, v in study.written.items() if k not in _BESIDE})
    return kept_findings(folder and folder / BASELINE_ARCHIVE, key, lambda: _analyse(study))


def _analyse(study: Study) -> Findings:
    found = Findings()
    for name, wanted in study.trajectories.items():
        draws = wanted.grid.draws()
        add_curves(study, f"trajectories_{name}", wanted, draws, draws, found)
    for name, changes in study.one_at_a_time.items():
        draws, labels, warnings = one_at_a_time_design(study.model, changes)
        found.warnings += [f"[one_at_a_time.{name}] {text}" for text in warnings]
        add_curves(study, f"one_at_a_time_{name}", changes.curves, draws, labels, found)
    for name, case in study.thresholds.items():
        _threshold(study, name, case, found)
    for name, span in study.bifurcations.items():
        _bifurcation(name, span, found)
    if study.published:
        table, warnings = compare(study.published, Horizon(study.plan.t_end, study.plan.start))
        found.warnings += warnings
        _keep("published", table, found)
    for claim in study.published:
        for value in solved_parts(claim):
            _audit(study, "published", claim.model, {as_label(claim.label): value}, found)
    return found


def _audit(
    study: Study, section: str, model: Model, outputs: Mapping[str, Expr], found: Findings
) -> None:
    """Each output is solved alone, as its analysis solved it, so nothing is compiled anew."""
    for name, value in outputs.items() if study.audit else ():
        plan = Plan(model, {name: value}, study.plan.t_end, TIGHT, start=study.plan.start)
        audit_baseline(section, plan, found)


def _threshold(study: Study, name: str, case: ThresholdCase, found: Findings) -> None:
    report = analyse_threshold(
        case.model, case.outputs, Horizon(study.plan.t_end, study.plan.start)
    )
    section = f"[threshold.{name}] " if name else ""
    found.warnings += [section + text for text in report.warnings]
    found.errors += [section + text for text in report.errors]
    found.thresholds[name] = report.facts
    _audit(study, f"threshold_{name}" if name else "threshold", case.model, case.outputs, found)
    for stem, table in report.tables.items():
        _keep(f"{stem}_{name}" if name else stem, table, found)


def _bifurcation(name: str, wanted: BifurcationRange, found: Findings) -> None:
    try:
        result, warnings = trace_bifurcation(wanted)
    except InputError as error:
        found.errors.append(f"[bifurcation.{name}] {reason(error)}")
        return
    found.warnings += [f"[bifurcation.{name}] {text}" for text in warnings]
    details = {"parameter": wanted.parameter, "show": list(wanted.show)}
    found.bifurcations[name] = details | {"direction": result.direction}
    _keep(f"bifurcation_{name}", result.branches, found)
    _keep(f"special_points_{name}", result.points, found)


def _keep(stem: str, table: pd.DataFrame, found: Findings) -> None:
    found.tables[stem] = with_states({"scenario": BASELINE}, table, 1)
