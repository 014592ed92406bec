"""Models that are not ours: draws for another program, and the analysis of its runs."""

import os
import secrets
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uq.analysis.failures import analyse_failures
from uq.analysis.findings import Findings
from uq.analysis.prcc import analyse_prcc
from uq.analysis.salib import analyse_given_data
from uq.analysis.sample import GivenSample, Kind, Target
from uq.analysis.uncertainty import analyse_uncertainty
from uq.errors import Place, listing, refuse, suggest, warn
from uq.execution.resources import check_room, one_thread_of_blas
from uq.expr.operations import Array
from uq.formats.tables.runs import RunsTable, read_runs, why_no_input, without_failed
from uq.model.model import Model
from uq.pipeline.identity import digest
from uq.pipeline.manifest import blank_manifest, closing_manifest, describe
from uq.pipeline.writing import check_no_study, write_analysis
from uq.results.results import Results
from uq.sampling.designs import as_draws
from uq.simulation.frames import as_columns, as_table
from uq.simulation.reductions import BASELINE
from uq.study.problem import as_problem
from uq.study.reader import StudyLike, read_study, study_document

_LIKE_AN_OUTPUT = 0.5  # The share of a column's ranks that the other inputs explain.


def sample(study: StudyLike) -> pd.DataFrame:
    """The draws of a study's [prcc], indexed by draw. The study needs no model or outputs."""
    table, warnings, _ = draws_of(study)
    warn(warnings)
    return table


def draws_of(source: StudyLike) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The draws, the warnings and the notes."""
    study = read_study(study_document(source), runs=False)
    if (design := study.designs.get("prcc")) is None:
        raise refuse(study.place, "the study has no [prcc] draws", "Add [prcc], with n = 1000.")
    check_room(study, None, 16.0 * design.numbers_held, analyses=False)
    seed = secrets.randbits(31) if study.seed is None else study.seed
    with one_thread_of_blas():
        draws = as_draws(design.inputs, design.points(seed)(0, design.size))
    warnings = list(study.warnings)
    if study.seed is None:
        warnings.insert(0, f"The study has no seed. Add seed = {seed} to get these draws again.")
    if study.keep:
        warnings.append("'keep' is not applied: these are all the draws.")
    return pd.DataFrame(draws, copy=False).rename_axis("draw"), warnings, study.notes


def salib_problem(study: StudyLike) -> dict[str, Any]:
    """A study's varied inputs as a SALib `problem`. Raises InputError if SALib has no equal."""
    found = read_study(study_document(study), runs=False)
    if not found.varied or found.written.get("correlations"):
        remedy = "A problem holds independent inputs: give [vary], and no correlations."
        raise refuse(found.place, "these inputs are no SALib problem", remedy)
    groups = found.written.get("sobol", {}).get("groups", {})
    members = {name: group for group, names in groups.items() for name in names}
    return as_problem(found.varied, members or found.groups)


def prcc(X: pd.DataFrame, Y: "pd.DataFrame | pd.Series[Any]") -> pd.DataFrame:
    """The partial rank correlation of each input in X with each output in Y.

    The columns are output, parameter, prcc, p_value, ci_low, ci_high and n. A row with a missing
    value is left out of that output. Where a PRCC is undefined it is NaN, with a warning.
    """
    inputs, outputs = as_table(X, "X"), as_table(Y, "Y")
    if len(inputs) != len(outputs) or not inputs.shape[1]:
        cause = f"X is {len(inputs)} rows by {inputs.shape[1]}, and Y has {len(outputs)} rows"
        raise refuse(None, cause, "Give both a row for each draw, and X a column for each input.")
    labelled = all(isinstance(table, pd.DataFrame | pd.Series) for table in (X, Y))
    if labelled and not inputs.index.equals(outputs.index):
        if not (inputs.index.is_unique and inputs.index.isin(outputs.index).all()):
            remedy = "Give them one index. To pair them by position, use reset_index(drop=True)."
            raise refuse(None, "X and Y have different row labels", remedy)
        outputs = outputs.loc[inputs.index]
    if "status" in outputs and outputs["status"].dtype.kind not in "biuf":
        outputs = outputs.drop(columns="status")
    x = as_columns(inputs, map(str, inputs.columns), "X")
    y = as_columns(outputs, map(str, outputs.columns), "Y")
    with one_thread_of_blas():
        analyse_prcc(_as_sample(RunsTable(x, y), "X", 1), found := Findings(), details=False)
    table = found.tables["prcc"].drop(columns=["scenario", "time", "p_adjusted"])
    left_out = table[table["n"].between(1, len(inputs) - 1)].drop_duplicates("output")
    warn(
        f"{len(inputs) - n:,} of {len(inputs):,} rows lack a value, and are left out for {name}."
        for name, n in zip(left_out["output"], left_out["n"], strict=True)
    )
    warn(found.warnings + found.errors)
    return table


def analyze(
    table: str | os.PathLike[str] | pd.DataFrame,
    outputs: str | Sequence[str],
    out: str | os.PathLike[str] | None = None,
    *,
    max_failed: float = 0.05,
    fresh: bool = False,
) -> Results:
    """PRCC, PAWN, delta and uncertainty from a table of runs, in a file or a DataFrame.

    Every other column of numbers is an input. With `out`, the results go into that folder.
    """
    results = analyse_table(table, outputs, None if out is None else Path(out), max_failed, fresh)
    warn(results.warnings + results.errors)
    return results


def analyse_table(
    table: Any, outputs: str | Sequence[str], folder: Path | None, max_failed: float, fresh: bool
) -> Results:
    names = list(
        dict.fromkeys([str(outputs)] if isinstance(outputs, str | int) else map(str, outputs))
    )
    if not names or not 0 <= max_failed <= 1:
        remedy = "Name at least one output, and give max_failed as a share from 0 to 1."
        raise refuse(None, "these settings ask for no analysis", remedy)
    is_file = isinstance(table, str | os.PathLike)
    label = Path(table).name if is_file else "table"
    runs = read_runs(table, names) if is_file else _from_frame(as_table(table, label), names)
    given = _as_sample(runs, label, max_failed)
    if folder:
        check_no_study(folder, fresh)

    found = Findings(notes=list(runs.notes), warnings=list(runs.warnings))
    lost = int(np.isnan(list(runs.outputs.values())).all(axis=0).sum())
    found.add_counts("table", [{"ok": given.size * len(given.scenarios) - lost, "failed": lost}])
    with one_thread_of_blas():
        analyse_failures(given, "table", found)
        found.warnings[:0] = _outputs_among(analyse_prcc(given, found))
        analyse_uncertainty(given, found)
        analyse_given_data(given, found)
    identity = digest([zlib.crc32(c.tobytes()) for c in (*given.x, *given.y.values())])
    model = describe(Model(label, Place(label), "", {}, {}, {}))
    manifest = closing_manifest(blank_manifest(identity, given.seed, model), given.outputs, found)
    results = Results(manifest, found.tables, {})
    return write_analysis(results, folder, fresh) if folder else results


def _outputs_among(dependent: Mapping[str, float]) -> list[str]:
    """An output that is not named as one is taken for an input."""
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


def _as_sample(runs: RunsTable, label: str, max_failed: float) -> GivenSample:
    if not runs.inputs:
        raise refuse(Place(label), "the table has no inputs", "Give it a column for each.")
    rows: Mapping[str, Any] = {BASELINE: slice(None)}
    if runs.scenarios is not None and len(names := pd.unique(runs.scenarios).tolist()) > 1:
        rows = {name: runs.scenarios == name for name in sorted(names, key=BASELINE.__ne__)}
    first = next(iter(rows.values()))
    x: list[Array] = [column[first] for column in runs.inputs.values()]
    for own in list(rows.values())[1:]:
        pairs = zip(x, runs.inputs.values(), strict=True)
        if BASELINE not in rows or not all(np.array_equal(a, b[own], True) for a, b in pairs):
            cause = "the scenarios are not a baseline and others, all on the same draws"
            raise refuse(Place(label), cause, "Analyse each in a table of its own.")
    return GivenSample(
        inputs=list(runs.inputs),
        outputs=dict.fromkeys(runs.outputs, Kind()),
        scenarios=list(rows),
        max_failed=max_failed,
        x=x,
        y={Target(s, name): y[rows[s]] for s in rows for name, y in runs.outputs.items()},
    )
