"""The language of outputs: a model's names, R0, and the functions that reduce a trajectory.

Each function becomes one of five closed nodes: at(x, time), steady(x), and total, peak and
peak_time, each of (x, start, end). A new function that these can express needs only an entry in
`_FUNCTIONS`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uq.algebra.graph import NAN, TIME, ZERO, Expr, labels, make, ordered, substitute
from uq.algebra.numeric import Value, compute
from uq.errors import Problems, listing
from uq.language.document import Field
from uq.language.syntax import Call, Name
from uq.model.model import Model
from uq.model.scope import Scope
from uq.threshold.baseline import TIME_REMEDY
from uq.threshold.next_generation import next_generation

T_END = make("t_end")
REDUCTIONS = frozenset({"at", "total", "peak", "peak_time"})
STEADY = "steady"
SOLVED = REDUCTIONS | {STEADY}
RESERVED = ("draw", "scenario", "status", "dummy")
_PLANNED = ("first_time", "series", "totals", "baseline", "periodic_R0")


def reduction(op: str, x: Expr, *times: Expr) -> Expr:
    return make(op, x, *times, closed=True)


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
    """Each number of times that a call may give, and the times that are then added."""
    windowed: bool = True


_FUNCTIONS = {
    "final": _Function(_at, "final(x)", ((0, (T_END,)),), windowed=False),
    "at": _Function(_at, "at(x, time)", ((1, ()),), windowed=False),
    "steady": _Function(_steady, "steady(x)", ((0, ()),), windowed=False),
    "peak": _Function(lambda x, a, b: reduction("peak", x, a, b)),
    "trough": _Function(lambda x, a, b: -reduction("peak", -x, a, b)),
    "peak_time": _Function(lambda x, a, b: reduction("peak_time", x, a, b)),
    "total": _Function(lambda x, a, b: reduction("total", x, a, b)),
    "mean": _Function(lambda x, a, b: reduction("total", x, a, b) / (b - a)),
}


def uses(expression: Expr, ops: frozenset[str] | set[str]) -> bool:
    return any(node.op in ops for node in ordered([expression]))


class OutputScope(Scope):
    def __init__(self, model: Model, t_end: float | None, problems: Problems) -> None:
        super().__init__({"t_end": T_END, "R0": NAN, "ngm_R0": NAN} | model.symbols, problems)
        self.model, self.t_end = model, t_end
        self.names_used: set[str] = set()
        self.other_outputs: set[str] = set()

    def output(self, field: Field) -> Expr:
        """An expression that has one value for each draw."""
        value = self.read(field)
        if value.has_time and _has_moving_r0(value):
            cause = "R0 is not one number here: F or V depends on time"
            self.problems.add(field.place, cause, TIME_REMEDY)
        elif value.varies:
            moving = [node for node in ordered([value], _closed(value)) if node.varies]
            names = [node.label or "t" for node in moving if not node.args]
            self.problems.add(
                field.place,
                f"this output changes over time, through {listing(names, 5)}",
                "Say which value is wanted: final(...), at(..., time), peak(...), total(...) or "
                "mean(...)." + " The computed R0 is ngm_R0." * ("R0" in self.names_used),
            )
        elif self.t_end is None and uses(value, {*REDUCTIONS, T_END.op}):
            cause = "this output needs t_end, the time at which a run ends"
            remedy = "Give it, as t_end = 50. In a study file it goes above the first [section]."
            self.problems.add(field.place, cause, remedy)
        return value

    def name(self, node: Name) -> Expr:
        self.names_used.add(node.name)
        if node.name in self.other_outputs and node.name not in self.symbols:
            cause = "an output that uses another is not supported in this version of uq"
            return self.fault(node, cause, f"Write out what {node.name} stands for.")
        if node.name not in ("R0", "ngm_R0") or node.name in self.model.symbols:
            return super().name(node)
        with self.problems.gather():
            moving = next_generation(self.model).depends_on_time
            return make("ngm", TIME if moving else ZERO)
        return NAN

    def function_names(self) -> list[str]:
        return [*_FUNCTIONS, *super().function_names()]

    def call(self, node: Call) -> Expr:
        name = node.function.name
        if name in _PLANNED:
            cause = f"{name}() is not supported in this version of uq"
            return self.fault(node.function, cause, f"There are {listing(_FUNCTIONS)}.")
        if name not in _FUNCTIONS:
            return super().call(node)
        function = _FUNCTIONS[name]
        forms, usage = dict(function.forms), function.usage.format(name)
        args = list(map(self.lower, node.operands))
        if len(args) - 1 not in forms:
            return self.fault(
                node, f"{name}() has the wrong number of arguments", f"Write {usage}."
            )
        for operand, arg in zip(node.operands, args, strict=True):
            if uses(arg, SOLVED):
                cause = f"a result of the run cannot be used inside {name}()"
                return self.fault(operand, cause, "Combine the two outside, as total(I)/peak(I).")
        x, *times = args
        if name == STEADY:
            rates = (self.model.rates[s] for s in self.model.feeding(labels([x], "state")))
            if any(part.has_time for part in [x, *rates]):
                cause = "steady() needs equations that do not depend on t"
                return self.fault(node, cause, "Use final(x), or mean(x, start, end).")
        if function.windowed and _has_moving_r0(x):
            return self.fault(node, f"{name}() cannot follow an R0 that moves in time", TIME_REMEDY)
        if (x.has_state or function.windowed) and not self.check_times(node, times):
            return NAN
        if any(time.varies for time in times):
            return self.fault(node, "a time cannot depend on states or t", "Use parameters.")
        return function.build(x, *times, *forms[len(times)])

    def check_times(self, node: Call, times: list[Expr]) -> bool:
        """Refuse times that lie outside the run at the baseline."""
        if self.t_end is None or any(t.varies or uses(t, {"ngm"}) for t in times):
            return True
        known: dict[Expr, Value] = self.model.resolve({}) | {T_END: np.float64(self.t_end)}
        values = compute(times, known)
        for operand, value in zip(node.operands[1:], values, strict=True):
            if not 0 <= value <= self.t_end:
                cause = f"time {value:g} lies outside the run, from 0 to t_end = {self.t_end:g}"
                self.fault(operand, cause, "Change this time, or t_end.")
                return False
        if len(values) == 2 and values[0] >= values[1]:
            self.fault(node, "the window does not end after it starts", "Give the start first.")
            return False
        return True


def _closed(value: Expr) -> set[Expr]:
    return {node for node in ordered([value]) if node.op in SOLVED}


def _has_moving_r0(value: Expr) -> bool:
    return any(node.op == "ngm" and node.has_time for node in ordered([value]))
