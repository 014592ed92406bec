"""The language of outputs: a model's names, R0, and functions of a run.

A new function that the nodes of `reductions` can express needs only an entry in `_FUNCTIONS`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uq.errors import Place, Problems, listing
from uq.expr.evaluator import Value, compute
from uq.expr.graph import NAN, TIME, ZERO, Expr, labels, make, ordered, substitute
from uq.formats.language.document import Field
from uq.formats.language.syntax import Call, Name
from uq.model.model import Model
from uq.model.r0.baseline import TIME_REMEDY
from uq.model.r0.cycle import check_period
from uq.model.r0.next_generation import next_generation
from uq.model.scope import Scope
from uq.model.series import check_span
from uq.simulation.reductions import (
    BASELINE,
    GRIDS,
    HIGHEST,
    PERIODIC,
    REDUCTIONS,
    SOLVED,
    STEADY,
    T_END,
    grids_of,
    outermost,
    reduction,
    uses,
)

RESERVED = ("draw", "scenario", "status", "dummy")
MAX_TIMES = 10_001
_TIMED = GRIDS | {HIGHEST}
_COMPUTED = ("R0", "ngm_R0")


def _at(x: Expr, time: Expr) -> Expr:
    x = substitute(x, {TIME: time})
    return reduction("at", x, time) if x.has_state else x


def _steady(x: Expr) -> Expr:
    return reduction(STEADY, x) if x.has_state else x


@dataclass(frozen=True)
class _Function:
    build: Callable[..., Expr]
    usage: str = "{0}(x) or {0}(x, start, end)"
    forms: tuple[tuple[int, tuple[Expr, ...]], ...] = ((0, (ZERO, T_END)), (2, ()))
    """Each number of arguments that may follow x, and those that are then added."""
    follows: bool = True
    """Whether it follows x over a stretch of time."""


_FUNCTIONS = {
    "final": _Function(_at, "final(x)", ((0, (T_END,)),), follows=False),
    "at": _Function(_at, "at(x, time)", ((1, ()),), follows=False),
    "steady": _Function(_steady, "steady(x)", ((0, ()),), follows=False),
    "peak": _Function(lambda x, a, b: reduction("peak", x, a, b)),
    "trough": _Function(lambda x, a, b: -reduction("peak", -x, a, b)),
    "peak_time": _Function(lambda x, a, b: reduction("peak_time", x, a, b)),
    "total": _Function(lambda x, a, b: reduction("total", x, a, b)),
    "mean": _Function(lambda x, a, b: reduction("total", x, a, b) / (b - a)),
    "first_time": _Function(lambda x: reduction("first_time", x), "first_time(test)", ((0, ()),)),
    "series": _Function(lambda x, n: reduction("series", x, n), "series(x, points)", ((1, ()),)),
    "totals": _Function(lambda x, w: reduction("totals", x, w), "totals(x, width)", ((1, ()),)),
}


OF_A_RUN = frozenset(_FUNCTIONS)


class OutputScope(Scope):
    def __init__(self, model: Model, t_end: float | None, problems: Problems) -> None:
        super().__init__({"t_end": T_END} | dict.fromkeys(_COMPUTED, NAN) | model.symbols, problems)
        self.model, self.t_end = model, t_end
        self.names_used: set[str] = set()

    @cached_property
    def _baseline(self) -> dict[Expr, Value]:
        return self.model.resolve({})

    def output(self, field: Field) -> Expr:
        """An expression that has one value for each draw."""
        return self.checked(self.read(field), field.place)

    def checked(self, value: Expr, place: Place, scalar: bool = True) -> Expr:
        """Unless `scalar`, the value may have an axis of time."""
        grids = grids_of(value, self.t_end)
        if value.has_time and _has_moving_r0(value):
            cause, remedy = "R0 is not one number here: F or V depends on time", TIME_REMEDY
        elif value.varies:
            moving = outermost(value, SOLVED | {"state", "time"})
            names = [node.label or "t" for node in moving if node.varies]
            cause = f"this output changes over time, through {listing(names, 5)}"
            remedy = "Say which value is wanted: final(...), at(..., time), peak(...), total(...), "
            remedy += "mean(...) or series(..., points)."
            remedy += " The computed R0 is ngm_R0." * ("R0" in self.names_used)
        elif self.t_end is None and uses(value, {*REDUCTIONS, T_END.op}):
            cause = "this output needs t_end, the time at which a run ends"
            remedy = "Give it, as t_end = 50. In a study file it goes above the first [section]."
        elif grids and scalar:
            cause = "this has a value at each time, and one number is needed here"
            remedy = "Take max(...) of it, or use at(...), peak(...) or total(...)."
        elif not all(np.array_equal(grid, grids[0]) for grid in grids):
            cause, remedy = "this output mixes different grids of time", "Give them the same times."
        else:
            return value
        self.problems.add(place, cause, remedy)
        return NAN

    def name(self, node: Name) -> Expr:
        self.names_used.add(node.name)
        if node.name not in _COMPUTED or self.symbols[node.name] is not NAN:
            return super().name(node)
        return make("ngm", TIME if next_generation(self.model).depends_on_time else ZERO)

    def function_names(self) -> list[str]:
        return [*_FUNCTIONS, BASELINE, "periodic_R0", *super().function_names()]

    def call(self, node: Call) -> Expr:
        name, operands = node.function.name, node.operands
        if name in _FUNCTIONS:
            return self._of_run(node, _FUNCTIONS[name], list(map(self.lower, operands)))
        if name in ("max", "min") and len(operands) == 1:
            if gathered := self.gathered(node):
                return gathered
            x = self.lower(operands[0])
            if any(part.op in GRIDS for part in outermost(x, _TIMED)):
                return reduction(HIGHEST, x) if name == "max" else -reduction(HIGHEST, -x)
        if name not in (BASELINE, "periodic_R0"):
            return super().call(node)
        if len(operands) != 1:
            return self.fault(node, f"{name}() takes one argument", "Check the commas.")
        if (x := self.lower(operands[0])) is NAN:
            return NAN
        if name == BASELINE and x.varies:
            cause = "baseline() cannot take what changes over time"
            return self.fault(node, cause, "Put it outside, as baseline(peak(I)).")
        if name == BASELINE:
            return reduction(BASELINE, x)
        if x.varies or uses(x, SOLVED) or (x.op == "number" and x.value <= 0):
            return self.fault(node, "the period must be a constant above 0", "Write it as 365.")
        if not uses(x, {BASELINE, "ngm", T_END.op}):
            check_period(self.model, float(compute([x], self._baseline)[0]), node.place)
        return reduction(PERIODIC, x)

    def _of_run(self, node: Call, function: _Function, args: list[Expr]) -> Expr:
        name, forms = node.function.name, dict(function.forms)
        if len(args) - 1 not in forms:
            cause = f"{name}() has the wrong number of arguments"
            return self.fault(node, cause, f"Write {function.usage.format(name)}.")
        for operand, arg in zip(node.operands, args, strict=True):
            if uses(arg, SOLVED):
                cause = f"a result of the run cannot be used inside {name}()"
                return self.fault(operand, cause, "Combine the two outside, as total(I)/peak(I).")
        if NAN in args[1:]:
            return NAN
        held = {part: part for part in outermost(args[0], {BASELINE})}
        x, times = substitute(args[0], self.model.moving | held), args[1:]
        if name == STEADY:
            states = self.model.feeding(labels(args, "state"))
            changed = {target.label for event in self.model.events for target, _ in event.changes}
            parts = [x, *(self.model.rates[state] for state in states)]
            if changed & {*states, *self.model.reach(args)} or any(p.has_time for p in parts):
                cause = "steady() needs equations that do not depend on t, and no events"
                return self.fault(node, cause, "Use final(x), or mean(x, start, end).")
        if function.follows and _has_moving_r0(x):
            return self.fault(node, f"{name}() cannot follow an R0 that moves in time", TIME_REMEDY)
        if name == "first_time" and x.op not in ("lt", "le", "if", "eq", "ne", "number"):
            return self.fault(node, "first_time() takes a test", "Write first_time(I > 100).")
        if any(time.varies for time in times):
            return self.fault(node, "a time cannot depend on states or t", "Use parameters.")
        if self.t_end and name != STEADY and (x.has_state or function.follows):
            check_span(self.model, 0, self.t_end, node.place)
        if name in GRIDS:
            sound = self._check_grid(node, times[0])
        else:
            sound = not (x.has_state or function.follows) or self._check_times(node, times)
        return function.build(x, *times, *forms[len(times)]) if sound else NAN

    def _check_grid(self, node: Call, size: Expr) -> bool:
        value, t_end = size.value if size.op == "number" else np.nan, self.t_end or np.nan
        if node.function.name == "series":
            sound = 2 <= value <= MAX_TIMES and value.is_integer()
            remedy = f"Give a whole number of points from 2 to {MAX_TIMES:,}."
        else:
            sound = value > 0 and not (value > t_end or t_end / value > MAX_TIMES)
            remedy = f"Give a plain number as the width, so that 1 to {MAX_TIMES:,} fit in t_end."
        if not sound:
            self.fault(node.operands[1], "this gives no grid of times", remedy)
        return sound

    def _check_times(self, node: Call, times: list[Expr]) -> bool:
        """Refuse times that lie outside the run at the baseline."""
        if not times or self.t_end is None or any(uses(t, {"ngm", BASELINE}) for t in times):
            return True
        values = compute(times, self._baseline | {T_END: np.float64(self.t_end)})
        for operand, value in zip(node.operands[1:], values, strict=True):
            if not 0 <= value <= self.t_end:
                cause = f"time {value:g} lies outside the run, from 0 to t_end = {self.t_end:g}"
                self.fault(operand, cause, "Change this time, or t_end.")
                return False
        if len(values) == 2 and values[0] >= values[1]:
            self.fault(node, "the window does not end after it starts", "Give the start first.")
            return False
        return True


def _has_moving_r0(value: Expr) -> bool:
    return any(node.op == "ngm" and node.has_time for node in ordered([value]))
