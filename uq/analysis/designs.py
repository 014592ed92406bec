"""The analyses of each design. A new method is one more entry in `_ANALYSES`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from uq.analysis.audited_runs import audit_design, audit_unstored
from uq.analysis.failures import analyse_failures, record_chunks, section_name
from uq.analysis.findings import Findings, Remarks
from uq.analysis.prcc import analyse_prcc
from uq.analysis.salib import analyse_efast, analyse_morris
from uq.analysis.sample import Kind, StoredSample
from uq.analysis.sobol import analyse_sobol
from uq.analysis.start import with_keep_advice
from uq.analysis.summary import analyse_summary, apply_keep, unstored_parts
from uq.analysis.uncertainty import analyse_uncertainty
from uq.results.store import RunStore
from uq.sampling.designs import Fourier, Grid, Hypercube, Morris, Saltelli
from uq.simulation.plan import Plan
from uq.simulation.reductions import BASELINE, PERIODIC, SOLVED, STEADY, times_of, uses
from uq.study.study import Study

_ANALYSES: dict[type, Callable[[StoredSample, Any, Findings], None]] = {
    Saltelli: analyse_sobol,
    Morris: analyse_morris,
    Fourier: analyse_efast,
}


def _kinds(plan: Plan, store: RunStore, inputs: list[str]) -> dict[str, Kind]:
    if not plan.outputs:  # They are whatever a function gave.
        others = {"draw", "scenario", "status", *inputs}
        return {name: Kind() for name in store.headings if name not in others}
    return {
        name: Kind(
            times_of(value, plan.t_end),
            uses(value, {BASELINE}),
            plan.tolerances.rtol * uses(value, SOLVED - {STEADY, PERIODIC}),
        )
        for name, value in plan.outputs.items()
    }


def analyse_design(
    study: Study, plan: Plan, store: RunStore, seed: int, jobs: int, found: Findings
) -> list[str]:
    """Gives the names of the outputs."""
    design = study.designs[store.design]
    sample = StoredSample(
        store=store,
        inputs=list(design.inputs),
        outputs=_kinds(plan, store, list(design.inputs)),
        scenarios=plan.scenario_names,
        max_failed=study.max_failed,
        seed=seed,
        jobs=jobs,
    )
    record_chunks(store.design, store.facts.values(), found)
    analyse_failures(sample, store.design, found)
    if study.audit:
        audit_design(plan, sample, isinstance(design, Grid), found)
    if isinstance(design, Hypercube):
        _hypercube(study, sample, found)
    elif isinstance(design, Grid):
        _sweep(sample, found)
    else:
        _ANALYSES[type(design)](sample, design, found)
    return list(sample.outputs)


def _hypercube(study: Study, sample: StoredSample, found: Findings) -> None:
    for name, expressions in {"keep": [study.keep], "summary": study.summary.values()}.items():
        parts = unstored_parts(sample, study.plan, name, [x for x in expressions if x])
        if study.audit and parts:
            audit_unstored(replace(study.plan, outputs=parts), sample, found)
    if study.keep:
        sample = apply_keep(sample, study.plan, study.keep, str(study.written["keep"]), found)
    found.warnings = with_keep_advice(study, found.warnings)
    analyse_prcc(sample, found)
    analyse_uncertainty(sample, found)
    found.warnings += _peaks_cut_off(study.plan, sample)
    if study.summary:
        analyse_summary(sample, study.plan, study.summary, found)


def _peaks_cut_off(plan: Plan, sample: StoredSample) -> list[str]:
    remarks = Remarks()
    for target in sample.targets:
        if plan.outputs and plan.outputs[target.output].op == "peak_time":
            (column,) = sample.columns(target)
            if late := int(np.sum(column.values == plan.t_end)):
                said = f"is t_end in {late:,} of {sample.size:,} draws, whose peak may come later."
                remarks.add(target, f"{said} Lengthen the run.")
    return remarks.sentences()


def _sweep(sample: StoredSample, found: Findings) -> None:
    design, table = sample.store.design, sample.store.frame().drop(columns="draw")
    by_scenario = np.arange(len(table)).reshape(-1, len(sample.scenarios)).T.ravel()
    columns = dict.fromkeys(["scenario", *sample.inputs, *sample.outputs, "status"])
    found.tables[design] = table[list(columns)].take(by_scenario).reset_index(drop=True)
    found.errors += [
        f"{section_name(design)}{output} has no value anywhere on the grid."
        for output in sample.outputs
        if table[output].isna().all()
    ]
