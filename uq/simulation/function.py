"""A Python function as the model: from a DataFrame of draws to a DataFrame of outputs."""

import dis
import hashlib
import inspect
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from uq.errors import clipped, listing, printable, refuse, suggest
from uq.expr.evaluator import Values, compute_rows
from uq.expr.graph import Expr, input_symbol, labels, make
from uq.formats.language.names import is_name
from uq.model.model import Model
from uq.simulation.cases import Case
from uq.simulation.frames import as_columns, as_table
from uq.simulation.outputs import RESERVED

Function = Callable[[pd.DataFrame], Any]
RETURNED = "returned"
_LIKE_SUCCESS = ("ok", "", "0", "true", "success", "done")
_ASSIGNMENTS = ("STORE_GLOBAL", "STORE_DEREF")


@dataclass(frozen=True)
class Return:
    values: Values
    failed: NDArray[np.bool_] | bool
    doubts: Mapping[str, int] = field(default_factory=dict)


def call_function(
    function: Function, model: Model, outputs: Mapping[str, Expr], cases: Sequence[Case]
) -> tuple[Mapping[str, Expr], list[Return]]:
    """The outputs, which default to the function's columns, and what it gave for each case."""
    wanted, returns = labels(outputs.values(), RETURNED), []
    if outputs and not wanted:
        return outputs, [Return({}, False) for _ in cases]
    for case in cases:
        rows = compute_rows(map(input_symbol, model.inputs), case.known, case.count)
        table = _checked(function(pd.DataFrame(rows.T, columns=list(model.inputs))), model, case)
        statuses = table.pop("status").tolist() if "status" in table else ["ok"] * case.count
        failed = np.array([not (isinstance(own, str) and own == "ok") for own in statuses])
        if not outputs:
            wanted = [name for name in table.columns if name not in model.inputs]
            outputs = {name: make(RETURNED, label=name) for name in _named(wanted, model)}
        for name in (name for name in wanted if name not in table):
            remedy = suggest(name, table.columns, f"It gave {listing(table.columns)}.")
            raise refuse(model.place, f"the function gave no column '{name}'", remedy)
        columns = as_columns(table[wanted], wanted, str(model.place))
        values = {make(RETURNED, label=n): np.where(failed, np.nan, columns[n]) for n in wanted}
        returns.append(Return(values, failed, _count_statuses(statuses, failed)))
    return outputs, returns


def _count_statuses(statuses: list[Any], failed: NDArray[np.bool_]) -> Counter[str]:
    """What to say of each status that is not "ok". The store keeps only that the run failed."""
    found: Counter[str] = Counter()
    for status in (statuses[i] for i in np.flatnonzero(failed)):
        shown = printable(repr(status.item() if isinstance(status, np.generic) else status))
        if not re.fullmatch(r"'?-?\d{1,3}(\.0)?'?", shown):
            # Messages that differ only in their numbers are counted together.
            shown = clipped(re.sub(r"\d+(\.\d+)?(e[-+]?\d+)?", "#", shown), 80)
        remark = f"the function gave the status {shown}."
        if not isinstance(status, str) or status.strip().lower() in _LIKE_SUCCESS:
            remark += ' Only "ok" marks a sound run: give that text for each run that succeeds.'
        found[remark] += 1
    return found


def _checked(result: Any, model: Model, case: Case) -> pd.DataFrame:
    remedy = "Return a DataFrame with a row for each draw, and a column for each output."
    if isinstance(result, np.ndarray | pd.Series) and result.ndim == 1:
        result = {getattr(result, "name", None) or "y": result}
    table = as_table(result, f"what {model.place} gave")
    if len(table) != case.count:
        cause = f"the function gave {len(table):,} rows for {case.count:,} draws"
        raise refuse(model.place, cause, remedy + " Give NaN for a run that fails.")
    if table.index.is_unique and table.index.isin(range(case.count)).all():
        table = table.sort_index()
    table = table.rename(columns=str)
    if list(table.columns).count("status") > 1:
        raise refuse(model.place, "the function gave two columns 'status'", "Keep one of the two.")
    return table


def _named(columns: list[str], model: Model) -> list[str]:
    bad = [name for name in columns if name in RESERVED or not is_name(name)]
    if bad or not columns:
        cause = f"'{bad[0]}' cannot name an output" if bad else "the function gave no outputs"
        remedy = "Name its columns with letters, digits and underscores, and not as its inputs."
        raise refuse(model.place, cause, remedy)
    return columns


def function_digest(function: Any) -> str:
    """The digest that uq 0.1.0 stored, by which its folders are recognised. It must not change.

    It follows the function's own code and the numbers that it names, and misses much else.
    """
    parts: list[object] = []
    while isinstance(function, partial):
        parts += [*function.args, *function.keywords.values()]
        function = function.func
    if not inspect.isroutine(function):
        parts += getattr(function, "__dict__", {}).values()
        function = type(function).__call__
    if inspect.isfunction(function := getattr(function, "__func__", function)):
        codes, bound = [function.__code__], inspect.getclosurevars(function)
        for code in codes:
            codes += filter(inspect.iscode, code.co_consts)
            parts += [code.co_code, *code.co_names, *code.co_consts]
        # What it assigns to, such as a count of its calls, is no part of the model.
        steps = (step for code in codes for step in dis.get_instructions(code))
        assigned = {step.argval for step in steps if step.opname in _ASSIGNMENTS}
        parts += [
            x for name, x in {**bound.globals, **bound.nonlocals}.items() if name not in assigned
        ]
        parts += [function.__defaults__, *(function.__kwdefaults__ or {}).values()]
    return hashlib.sha256(repr(list(map(_plain, parts))).encode()).hexdigest()


def _plain(value: object) -> object:
    """What a value says, the same in every process. Lists and dicts may be logs, so say nothing."""
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if isinstance(value, frozenset):
        return sorted(repr(_plain(member)) for member in value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    return value if isinstance(value, int | float | str | bytes) else None
