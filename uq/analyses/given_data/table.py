"""`uq analyze`: the analyses that suit any table of runs, whatever design it came from."""

import os
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uq.analyses.failures.tabulate import tabulate_failures
from uq.analyses.given_data.analysis import tabulate_given_data
from uq.analyses.prcc.tabulate import tabulate_prcc
from uq.analyses.uncertainty.tabulate import tabulate_uncertainty
from uq.errors import Place, listing, log_notes, refuse, suggest
from uq.expr.operations import Array
from uq.formats.language.names import BASELINE
from uq.formats.tables.runs import (
    RunsTable,
    read_runs,
    why_no_input,
    with_all_times,
    without_failed,
)
from uq.formats.time_columns import group_by_output, split_time
from uq.output.contents import Contents
from uq.output.folder import read_head
from uq.output.manifest import ModelRecord
from uq.output.presentation import Presenter
from uq.output.writing import write_results
from uq.runs.label import SectionLabel
from uq.runs.lock import locked
from uq.runs.resources import one_thread_of_blas
from uq.runs.sample import GivenSample, OutputInfo, Target, times_among
from uq.simulation.frames import as_columns, as_table
from uq.study.findings import Findings
from uq.study.identity import digest
from uq.study.record import blank_manifest, closing_manifest

_LABEL = SectionLabel("table")
_LIKE_AN_OUTPUT = 0.5  # The share of a column's ranks that the other inputs explain.


def analyse_table(
    table: Any,
    outputs: str | Sequence[str],
    presenters: Sequence[Presenter],
    folder: Path | None,
    max_failed: float,
    fresh: bool,
) -> Contents:
    """Analyse a file or a DataFrame. The results replace all that uq had in the folder."""
    listed = [outputs] if isinstance(outputs, str | int) else outputs
    names = list(dict.fromkeys(map(str, listed)))
    if not names or not 0 <= max_failed <= 1:
        remedy = "Name at least one output, and give max_failed as a share from 0 to 1."
        raise refuse(None, "these settings ask for no analysis", remedy)
    is_file = isinstance(table, str | os.PathLike)
    label = Path(table).name if is_file else "table"
    runs = read_runs(table, names) if is_file else _from_frame(as_table(table, label), names)
    sample = as_sample(runs, label, max_failed)
    if folder:
        _check_no_study(folder, fresh)

    findings = Findings(notes=list(runs.notes), warnings=list(runs.warnings))
    failed = int(np.isnan(list(runs.outputs.values())).all(axis=0).sum())
    total = sample.size * len(sample.scenarios)
    findings.add_counts(_LABEL.stem, [{"ok": total - failed, "failed": failed}])
    with one_thread_of_blas():
        tabulate_failures(sample, findings)
        findings.warnings[:0] = _outputs_among(tabulate_prcc(sample, findings))
        tabulate_uncertainty(sample, findings)
        tabulate_given_data(sample, findings)

    columns = [*sample.x, *(column for by_time in sample.y.values() for column in by_time)]
    fingerprint = digest([zlib.crc32(column.tobytes()) for column in columns])
    model = ModelRecord(name=label, states=[], inputs={})
    opening = blank_manifest(fingerprint, sample.seed, model, presenters)
    manifest = closing_manifest(opening, {name: name for name in sample.outputs}, findings)
    log_notes(manifest.notes)
    if folder:
        with locked(folder):
            _check_no_study(folder, fresh)
            contents = Contents(manifest, findings.tables)
            manifest = write_results(contents, presenters, folder, fresh=True)
    return Contents(manifest, findings.tables)


def _check_no_study(folder: Path, fresh: bool) -> None:
    """The analysis of a table replaces another such analysis, but a study only with `fresh`."""
    if (earlier := read_head(folder)) and "seed" in earlier.study and not fresh:
        remedy = "Choose another with --out, or replace them with --fresh (in Python, fresh=True)."
        raise refuse(Place(str(folder)), "this folder holds the results of a study", remedy)


def _outputs_among(dependent: Mapping[str, float]) -> list[str]:
    """Warn of inputs that look like outputs. An output that is not named is taken for an input."""
    names = [name for name in dependent if dependent[name] > _LIKE_AN_OUTPUT]
    if not names:
        return []
    shown = (f"{n} ({dependent[n]:.0%})" for n in sorted(names, key=lambda n: -dependent[n]))
    return [
        f"The other inputs explain much of {listing(shown, 6)}. If one of these is an output, name "
        "it among the outputs or remove it: taken for an input, it makes every PRCC wrong."
    ]


def _from_frame(table: pd.DataFrame, outputs: list[str]) -> RunsTable:
    table = table.rename(columns=str)
    outputs, other_times = with_all_times(outputs, list(table.columns))
    table = table.drop(columns=other_times)
    for name in (name for name in outputs if name not in table):
        remedy = suggest(name, table.columns, f"It has {listing(table.columns)}.")
        raise refuse(Place("table"), f"there is no column '{name}'", remedy)
    names = [name for name in table.columns if name not in (*outputs, "draw", "scenario", "status")]
    x, y = as_columns(table[names], names, "table"), as_columns(table[outputs], outputs, "table")
    reasons = {name: why_no_input(name, values) for name, values in x.items()}
    notes = [f"The column '{name}' is left out: {why}." for name, why in reasons.items() if why]
    if "status" in table:
        y = without_failed(y, table["status"].to_numpy(dtype=object).astype(str), notes)
    return RunsTable(
        {name: values for name, values in x.items() if not reasons[name]},
        y,
        tuple(notes),
        scenarios=table["scenario"].to_numpy(dtype=str) if "scenario" in table else None,
    )


def as_sample(runs: RunsTable, label: str, max_failed: float) -> GivenSample:
    """`label` names the table in errors."""
    if not runs.inputs:
        raise refuse(Place(label), "the table has no inputs", "Give it a column for each.")
    rows: Mapping[str, Any] = {BASELINE: slice(None)}
    if runs.scenarios is not None and len(names := pd.unique(runs.scenarios).tolist()) > 1:
        rows = {
            name: runs.scenarios == name
            for name in sorted(names, key=lambda name: name != BASELINE)
        }
    first = next(iter(rows.values()))
    x: list[Array] = [column[first] for column in runs.inputs.values()]
    for of_scenario in list(rows.values())[1:]:
        pairs = zip(x, runs.inputs.values(), strict=True)
        if BASELINE not in rows or not all(
            np.array_equal(a, b[of_scenario], True) for a, b in pairs
        ):
            cause = "the scenarios are not a baseline and others, all on the same draws"
            raise refuse(Place(label), cause, "Analyse each in a table of its own.")
    outputs = _outputs(list(runs.outputs), label)
    return GivenSample(
        label=_LABEL,
        inputs=list(runs.inputs),
        outputs={name: OutputInfo(times_among(columns)) for name, columns in outputs.items()},
        scenarios=list(rows),
        max_failed=max_failed,
        x=x,
        y={
            Target(scenario, name): [runs.outputs[c][rows[scenario]] for c in columns.values()]
            for scenario in rows
            for name, columns in outputs.items()
        },
    )


def _outputs(columns: list[str], label: str) -> dict[str, dict[float | None, str]]:
    """Each output's column at each time. A lone column such as y@2.5 is a scalar of that name."""
    timed = [column for column in columns if split_time(column)[1] is not None]
    over_time = {
        n: by_time
        for n, by_time in group_by_output(timed, Place(label)).items()
        if len(by_time) > 1
    }
    outputs: dict[str, dict[float | None, str]] = {}
    for column in columns:
        name = split_time(column)[0]
        if column in timed and name in over_time and name not in columns:
            outputs[name] = over_time[name]
        else:
            outputs[column] = {None: column}
    return outputs
