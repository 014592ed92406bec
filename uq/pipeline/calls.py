"""The calls that need no study: simulate, evaluate, r0 and prcc."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from uq.algebra.graph import Expr, input_symbol
from uq.algebra.operations import Array
from uq.errors import Place, refuse, warn
from uq.evaluation.chunks import count_jobs, evaluate_in_chunks
from uq.evaluation.evaluator import Evaluator
from uq.evaluation.outputs import RESERVED, OutputScope
from uq.evaluation.runs import Runs
from uq.evaluation.settings import read_t_end, read_tolerances
from uq.evaluation.trajectories import trace
from uq.kernel.system import Tolerances
from uq.language.document import Field, given
from uq.language.names import input_name
from uq.model.changes import changed, not_an_input, without_idle_forcing
from uq.model.library import load_model
from uq.model.model import Model
from uq.study.design import DUMMY
from uq.study.grids import read_shown
from uq.threshold.baseline import declared_r0, derive_r0, r0_warnings

ModelLike = Model | str | os.PathLike[str]
Overrides = Mapping[str, float | str] | None


def with_overrides(model: ModelLike, overrides: Overrides, label: str = "overrides") -> Model:
    model = model if isinstance(model, Model) else load_model(model)
    if overrides is None:
        return model
    field = given(overrides.to_dict() if isinstance(overrides, pd.Series) else overrides, label)
    model = changed(model, field)
    field.problems.check()
    return model


def _tolerances(rtol: float, atol: float | None) -> Tolerances:
    fields = {"rtol": given(rtol, "rtol"), "atol": given(atol, "atol")}
    tolerances = read_tolerances(fields)
    for field in fields.values():
        field.problems.check()
    return tolerances


def _table(table: Any, label: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame | pd.Series | Mapping | np.ndarray):
        raise refuse(Place(label), f"a {type(table).__name__} is not a table", "Give a DataFrame.")
    try:
        return table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
    except ValueError as error:
        raise refuse(Place(label), f"this is not a table: {error}", "Give a DataFrame.") from None


def _columns(table: pd.DataFrame, names: Iterable[str], label: str) -> dict[str, Array]:
    """The table's columns as floats, under the given names."""
    columns: dict[str, Array] = {}
    for name, (_, column) in zip(names, table.items(), strict=True):
        if name in columns:
            raise refuse(Place(label), f"there are two columns '{name}'", "Keep one of the two.")
        try:
            if column.dtype.kind in "cmM":
                raise TypeError
            columns[name] = column.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            cause = f"the column '{name}' does not hold numbers"
            raise refuse(Place(label), cause, "Convert it, or leave it out.") from None
    return columns


def simulate(
    model: ModelLike,
    times: ArrayLike,
    overrides: Overrides = None,
    *,
    show: Sequence[str] | None = None,
    rtol: float = 1e-8,
    atol: float | None = None,
) -> pd.DataFrame:
    """Solve once from t = 0, and give a row for each of `times`.

    The columns are the states, or the expressions in `show`. If the solve fails there is a
    warning, and the rows from then on are NaN.
    """
    table, runs = simulation(with_overrides(model, overrides), times, show, _tolerances(rtol, atol))
    warn(runs.failures() + runs.warnings())
    return table


def simulation(
    model: Model, times: ArrayLike, show: Sequence[str] | None, tolerances: Tolerances
) -> tuple[pd.DataFrame, Runs]:
    try:
        wanted = np.asarray(times).astype(float, casting="same_kind")  # Not dates, or text.
    except (TypeError, ValueError):
        wanted = np.empty(())
    if wanted.ndim != 1 or not ((wanted >= 0) & (wanted <= 1e100)).all():
        remedy = "Runs start at t = 0. Give a list such as numpy.linspace(0, 50, 501)."
        raise refuse(Place("times"), "these must be a list of finite times, none negative", remedy)
    field = given(show, "show")
    shown = read_shown(model, None if show is None else field)
    field.problems.check()
    ascending, positions = np.unique(wanted, return_inverse=True)
    runs = trace(model, list(shown.values()), {}, 1, ascending, tolerances)
    index = pd.Index(wanted, name="time")
    return pd.DataFrame(runs.values[:, positions, 0].T, index, list(shown)), runs


def evaluate(
    model: ModelLike,
    draws: pd.DataFrame,
    outputs: Mapping[str, str],
    t_end: float | None = None,
    *,
    rtol: float = 1e-6,
    atol: float | None = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Work out each output for each row of `draws`, whose columns name inputs of the model.

    The result has the index of `draws`, a column for each output, and `status`: "ok", or why the
    solve failed. An output that is undefined, or that needed a failed solve, is NaN.
    """
    model, table = with_overrides(model, None), _table(draws, "draws")
    columns = _draws(model, table)
    t_end = None if t_end is None else read_t_end(given(t_end, "t_end"))
    field = given(outputs, "outputs")
    scope = OutputScope(model, t_end, field.problems)
    values = {name: _output(name, entry, scope, columns) for name, entry in field.entries().items()}
    field.problems.check()
    tolerances, threads = _tolerances(rtol, atol), count_jobs(jobs)

    evaluator = Evaluator(model, list(values.values()), t_end, tolerances)
    runs = evaluate_in_chunks(evaluator, columns, len(table), threads)
    warn(r0_warnings(model, bool(evaluator.thresholds), "R0" in scope.names_used) + runs.warnings())
    result = pd.DataFrame(runs.values.T, table.index, list(outputs), copy=False)
    result["status"] = runs.status_words()
    return result


def _draws(model: Model, table: pd.DataFrame) -> dict[str, Array]:
    names = [input_name(str(column)) for column in table.columns]
    for name in names:
        if name not in model.inputs and name != DUMMY:
            raise not_an_input(model, name, Place("draws"))
    columns = _columns(table, names, "draws")
    for name in set(columns) & set(model.inputs):
        column, limits = columns[name], model.inputs[name]
        if np.isfinite(limits.bounds).any():
            outside = np.flatnonzero((column < limits.bounds[0]) | (column > limits.bounds[1]))
            if len(outside):
                raise refuse(
                    Place("draws"),
                    f"'{name}' is {column[outside[0]]:g} in row {table.index[outside[0]]}, outside "
                    f"its bounds {limits.bounds_text}",
                    "Draw within the bounds, or change them in the model file.",
                )
    return columns


def _output(name: str, field: Field, scope: OutputScope, drawn: Mapping[str, Array]) -> Expr:
    value = scope.output(field)
    if name in RESERVED or (name in drawn and value is not input_symbol(name)):
        cause = f"'{name}' cannot name this output: another column has that name"
        field.problems.add(field.key_place, cause, "Rename the output.")
    return value


def r0(model: ModelLike, overrides: Overrides = None) -> float:
    """The model's own R0 if it declares one, and else that of its next-generation matrix.

    Raises InputError, with the reason, where there is none.
    """
    model = without_idle_forcing(with_overrides(model, overrides))
    declared = declared_r0(model) is not None
    field = given("R0" if declared else "ngm_R0", "uq.r0")
    value = OutputScope(model, None, field.problems).output(field)
    field.problems.check()
    if declared:
        result = float(Evaluator(model, [value], None, Tolerances())({}, 1).values[0, 0])
    else:
        result = derive_r0(model).r0
    if np.isnan(result):
        raise refuse(model.place, "the declared R0 is undefined", "Look for a division by zero.")
    warn(r0_warnings(model, not declared, declared))
    return result


def prcc(X: pd.DataFrame, Y: "pd.DataFrame | pd.Series[Any]") -> pd.DataFrame:
    """The partial rank correlation of each input in X with each output in Y.

    The columns are output, parameter, prcc, p_value, ci_low, ci_high and n. A row with a missing
    value is left out of that output. Where a PRCC is undefined it is NaN, with a warning.
    """
    from uq.estimate.prcc import estimate_prcc

    inputs, outputs = _table(X, "X"), _table(Y, "Y")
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
    estimates = estimate_prcc(
        _columns(inputs, map(str, inputs.columns), "X"),
        _columns(outputs, map(str, outputs.columns), "Y"),
    )
    left_out = estimates.table[estimates.table["n"] < len(inputs)].drop_duplicates("output")
    warn(
        f"{len(inputs) - n:,} of {len(inputs):,} rows lack a value, and are left out for {name}."
        for name, n in zip(left_out["output"], left_out["n"], strict=True)
    )
    warn(estimates.warnings)
    return estimates.table
