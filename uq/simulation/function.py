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
from uq.expr.graph import Expr, input_symbol, labels, make
from uq.formats.language.names import is_name
from uq.model.model import Model
from uq.simulation.cases import Case
from uq.simulation.frames import as_columns, as_table
from uq.simulation.outputs import RESERVED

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
    warning_counts: Mapping[str, int] = field(default_factory=dict)


class FunctionCaller:
    """Calls the function once for each scenario, and checks what it returns."""

    def __init__(self, function: ModelFunction, model: Model, outputs: Mapping[str, Expr]) -> None:
        self.function, self.model, self.outputs = function, model, outputs
        self._wanted = labels(outputs.values(), RETURNED)
        self._inputs = Function(map(input_symbol, model.inputs))

    def __call__(self, cases: Sequence[Case]) -> tuple[Mapping[str, Expr], list[Returned]]:
        """The outputs, which default to the function's columns, and what it gave for each case."""
        model, outputs, wanted = self.model, self.outputs, self._wanted
        if outputs and not wanted:
            return outputs, [Returned({}, False) for _ in cases]
        returns = []
        for case in cases:
            rows = self._inputs.rows(case.known, case.count)
            result = self.function(pd.DataFrame(rows.T, columns=list(model.inputs)))
            table = _checked_table(result, model, case.count)
            statuses = table.pop("status").tolist() if "status" in table else ["ok"] * case.count
            if not outputs:
                wanted = [name for name in table.columns if name not in model.inputs]
                _check_output_names(wanted, model)
                outputs = {name: make(RETURNED, label=name) for name in wanted}
            returns.append(_returned(table, statuses, wanted, model))
        return outputs, returns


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
