"""A Python function as the model: from a DataFrame of draws to a DataFrame of outputs."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from uq.errors import clipped, listing, printable, refuse, suggest
from uq.expr.evaluator import Function, Values
from uq.expr.graph import Expr, input_symbol, labels, make, substitute
from uq.formats.language.names import is_name
from uq.formats.time_columns import group_by_output
from uq.model.model import Model
from uq.simulation.cases import Case
from uq.simulation.frames import as_columns, as_table
from uq.simulation.outputs import RESERVED
from uq.simulation.reductions import column_names

ModelFunction = Callable[[pd.DataFrame], Any]
RETURNED = "returned"
"""The kind of leaf that stands for one of the function's columns in an output."""
_LIKE_SUCCESS = ("ok", "", "0", "true", "success", "done")


@dataclass(frozen=True)
class Returned:
    """What the function gave for one scenario."""

    values: Values
    """The value of each of its columns that the outputs use. It is NaN where a run failed."""
    failed: NDArray[np.bool_] | bool
    warning_counts: Counter[str] = field(default_factory=Counter)


class FunctionCaller:
    """Calls the function once for each scenario, and checks what it returns."""

    def __init__(self, function: ModelFunction, model: Model, outputs: Mapping[str, Expr]) -> None:
        self.function, self.model, self.outputs = function, model, outputs
        self._wanted = labels(outputs.values(), RETURNED)
        self._inputs = Function(map(input_symbol, model.inputs))
        self._by_columns: dict[tuple[str, ...], tuple[dict[str, Expr], list[str]]] = {}
        """For the columns that the function gives: the outputs, and the columns that they use."""

    def __call__(self, cases: Sequence[Case]) -> tuple[Mapping[str, Expr], list[Returned]]:
        """The outputs, which default to the function's columns, and what it gave for each case."""
        if self.outputs and not self._wanted:
            return self.outputs, [Returned({}, False) for _ in cases]
        model, columns = self.model, None
        returns: list[Returned] = []
        for case in cases:
            draws = pd.DataFrame(
                self._inputs.rows(case.known, case.count).T, columns=list(model.inputs)
            )
            table = _checked_table(self.function(draws.copy()), model, case.count)
            statuses = table.pop("status").tolist() if "status" in table else ["ok"] * case.count
            columns = columns or tuple(table.columns)  # The first case decides the outputs.
            if columns not in self._by_columns:
                outputs = self._outputs_of(table)
                self._by_columns[columns] = outputs, labels(outputs.values(), RETURNED)
            outputs, wanted = self._by_columns[columns]
            returned = _returned(table, statuses, wanted, model)
            if not self.outputs:
                returned.warning_counts.update(_hidden_outputs(table, draws))
            returns.append(returned)
        return outputs, returns

    def _outputs_of(self, table: pd.DataFrame) -> dict[str, Expr]:
        """The outputs, with one that uses a result over time written out for each time."""
        place = self.model.place
        columns = [name for name in table.columns if name not in self.model.inputs]
        given = group_by_output((c for c in columns if c not in self._wanted), place)
        if not self.outputs:
            _check_output_names(list(given), self.model)
        outputs = {}
        for name, value in (self.outputs or {n: make(RETURNED, label=n) for n in given}).items():
            over_time = [n for n in labels([value], RETURNED) if None not in given.get(n, [None])]
            if not over_time:
                outputs[name] = value
                continue
            times = list(given[over_time[0]])
            if any(list(given[other]) != times for other in over_time):
                cause = f"'{name}' uses {listing(over_time)}, which are given at different times"
                raise refuse(place, cause, "Return them at the same times.")
            for time, column in zip(times, column_names(name, np.array(times)), strict=True):
                at_time = {
                    make(RETURNED, label=n): make(RETURNED, label=given[n][time]) for n in over_time
                }
                outputs[column] = substitute(value, at_time)
        return outputs


def _hidden_outputs(table: pd.DataFrame, draws: pd.DataFrame) -> dict[str, int]:
    """Warnings of columns that have an input's name, and so are no outputs, but other values."""
    warnings = {}
    for name in table.columns.intersection(draws.columns):
        given = pd.to_numeric(np.ravel(table[[name]].iloc[:, 0]), errors="coerce")
        differs = ~np.isclose(given, draws[name], rtol=1e-6, atol=0) & ~np.isnan(given)
        if count := int(differs.sum()):
            warnings[
                f"the function gave another value under the name of the input '{name}'. It is left "
                "out: to analyse it, give that column another name."
            ] = count
    return warnings


def _returned(
    table: pd.DataFrame, statuses: list[Any], wanted: list[str], model: Model
) -> Returned:
    for name in wanted:
        if name not in table:
            remedy = suggest(name, table.columns, f"It gave {listing(table.columns)}.")
            raise refuse(model.place, f"the function gave no column '{name}'", remedy)
    failed = np.array([not (isinstance(status, str) and status == "ok") for status in statuses])
    columns = as_columns(table[wanted], wanted, str(model.place))
    values = {
        make(RETURNED, label=name): np.where(failed, np.nan, column)
        for name, column in columns.items()
    }
    return Returned(values, failed, _count_statuses(statuses, failed))


def _count_statuses(statuses: list[Any], failed: NDArray[np.bool_]) -> Counter[str]:
    """A warning for each status that is not "ok", since the store records only "failed"."""
    found: Counter[str] = Counter()
    for status in (statuses[i] for i in np.flatnonzero(failed)):
        shown = printable(repr(status.item() if isinstance(status, np.generic) else status))
        if not re.fullmatch(r"'?-?\d{1,3}(\.0)?'?", shown):
            # Messages that differ only in their numbers are counted together.
            shown = clipped(re.sub(r"\d+(\.\d+)?(e[-+]?\d+)?", "#", shown), 80)
        warning = f"the function gave the status {shown}."
        if not isinstance(status, str) or status.strip().lower() in _LIKE_SUCCESS:
            warning += ' Only "ok" marks a sound run: give that text for each run that succeeds.'
        found[warning] += 1
    return found


def _checked_table(result: Any, model: Model, count: int) -> pd.DataFrame:
    remedy = "Return a DataFrame with a row for each draw, and a column for each output."
    if isinstance(result, np.ndarray | pd.Series) and result.ndim == 1:
        result = {getattr(result, "name", None) or "y": result}
    table = as_table(result, f"what {model.place} gave")
    if len(table) != count:
        cause = f"the function gave {len(table):,} rows for {count:,} draws"
        raise refuse(model.place, cause, remedy + " Give NaN for a run that fails.")
    if table.index.is_unique and table.index.isin(range(count)).all():
        table = table.sort_index()  # The function may have reordered the rows of the draws.
    table = table.rename(columns=str)
    if list(table.columns).count("status") > 1:
        raise refuse(model.place, "the function gave two columns 'status'", "Keep one of the two.")
    return table


def _check_output_names(columns: list[str], model: Model) -> None:
    bad = [name for name in columns if name in RESERVED or not is_name(name)]
    if bad or not columns:
        cause = f"'{bad[0]}' cannot name an output" if bad else "the function gave no outputs"
        remedy = "Name its columns with letters, digits and underscores, and not as its inputs."
        raise refuse(model.place, cause, remedy)
