"""Solve a system for a chunk of draws.

This is the Python side of a solve. It chooses the method, compiles the kernel when that is first
needed, and hands arrays to the compiled driver.

An optimiser solves one draw at a time, and each NumPy call then costs a tenth as much as the solve.
So whatever all draws share is a Python float here, as is every value of a single draw.
"""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import compress
from math import inf
from typing import Any

import numpy as np

from uq.expr.evaluator import Value, Values, as_floats, cached_function
from uq.expr.external import calls_in
from uq.expr.graph import TIME, ZERO, Expr, ordered
from uq.expr.operations import JUMPS, KINKS, Array
from uq.kernel.codegen.loader import load_kernel
from uq.kernel.codegen.objects import kernel_object
from uq.kernel.launch import CompiledMethod
from uq.kernel.methods.programs import is_large
from uq.kernel.passes.quasi_positivity import positivity_conditions
from uq.kernel.runtime import layout
from uq.kernel.runtime.arrays import OutputArrays, Schedule
from uq.kernel.scheduling import Scheduler
from uq.kernel.settings import PerDraw, least_size, settings_for
from uq.kernel.solution import Solution, totals_of
from uq.kernel.status import OK, STIFF
from uq.kernel.system import IMPLICIT, System, Tolerances, TooDense

__all__ = ["Solution", "Solver", "solver_for"]

# At this rtol or a tighter one, a smooth system is solved with a method of order 7 or 8.
_HIGH_ORDER_RTOL = 3e-8
# At a looser rtol than this, the error of a step can itself make a state negative.
_LOOSE_RTOL = 1e-3
_NO_DRAWS, _ONE_DRAW = np.arange(0), np.arange(1)


class Solver:
    """A system, compiled for each method when a draw first needs it. Threads may share one."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.large = is_large(system)
        windows = [time for w in system.peaks + system.integrals for time in (w.start, w.end)]
        self._nodes = set(ordered([*system.stepped, *system.tests, *system.pointwise, *windows]))
        self._high_order_method = _high_order_method(system)
        self._compiled: dict[tuple[str, frozenset[Expr] | None], CompiledMethod | None] = {}
        self._lock = threading.Lock()
        # Checking each step for negative states costs a small model a twentieth of its time, so
        # it is worth proving that there can be none.
        is_worth_proving = system.compartments and not self.large
        conditions = positivity_conditions(system) if is_worth_proving else None
        self._positivity = None if conditions is None else cached_function(*conditions)
        self._moves = [rate is not ZERO for rate in system.rates]
        through_peaks = layout.PEAKS - layout.STATUS + layout.PEAK_ROWS * len(system.peaks)
        self._result_rows = through_peaks + len(system.integrals) + len(system.crossings)
        self._scheduler = Scheduler(system)

    def compiled(self, method: str, known: Values | None = None) -> CompiledMethod | None:
        """The kernel of a method, or None if the system is too dense for the implicit method.

        A large model's contact matrices would crowd the processor's cache with a copy for each
        lane, so its explicit kernel is specialised to the inputs that differ by draw in `known`.
        """
        if (compiled := self._compiled.get((method, None))) and not self.large:
            return compiled
        drawn = None
        if self.large and known and method != IMPLICIT:
            arrays = (node for node, x in known.items() if isinstance(x, np.ndarray) and x.ndim)
            drawn = frozenset(self._nodes.intersection(arrays))
        with self._lock:
            for (its_method, its_drawn), compiled in self._compiled.items():
                covers = its_drawn is None or (drawn is not None and drawn <= its_drawn)
                if its_method == method and covers:
                    return compiled
            compiled = self._compiled[method, drawn] = _compile(self.system, method, drawn)
            return compiled

    def method(self, tolerances: Tolerances) -> str:
        """The method that draws start with."""
        if tolerances.solver != "auto":
            return tolerances.solver
        return self._high_order_method if tolerances.rtol <= _HIGH_ORDER_RTOL else "tsit5"

    def __call__(
        self,
        known: Values,
        initial: Sequence[Value],
        draws: int,
        t_end: float,
        tolerances: Tolerances,
        marks: Sequence[Expr] = (),
        times: Array | None = None,
        origin: Sequence[PerDraw] | None = None,
    ) -> Solution:
        """Solve each draw from t = 0 to `t_end`. A draw that fails does not affect the others.

        Args:
            known: The value of each input symbol: a scalar that all draws share, or (draws,).
            initial: The value of each state at t = 0, likewise a scalar or (draws,).
            draws: The number of draws.
            t_end: The end of the run, which all draws share.
            tolerances: The accuracy and the method.
            marks: The times at which to record the states, as expressions of the inputs. A step
                ends on each, and the states are recorded after any events at that time.
            times: (times,), ascending: the grid on which to interpolate `system.sampled`.
            origin: If this solve continues an earlier one, the states at which that one began.
                They set the scale of the automatic atol, in place of `initial`.

        Raises:
            TooDense: The implicit method was asked for by name, and the system is too dense.
        """
        start: Sequence[PerDraw] = as_floats(initial) if draws == 1 else initial
        solver = self._unchecked if self._stays_positive(known, start, draws, tolerances) else self
        method = self.method(tolerances)
        if not (first := solver.compiled(method, known)):
            raise TooDense
        timing = self._scheduler(known, t_end, marks, times)
        if origin is not None and draws == 1:
            origin = as_floats(origin)
        scale = self._scale(known, start if origin is None else origin, draws, t_end)
        settings, schedule = settings_for(t_end, tolerances, scale), timing.schedule
        out = self._output_arrays(schedule, draws)

        # A draw whose events have impossible times fails without being solved.
        solvable = _ONE_DRAW if draws == 1 else np.arange(draws)
        if timing.status is not None:
            out.results[0], out.results[1:] = timing.status, 0
            solvable = np.flatnonzero(out.results[0] == OK)
            out.samples[..., out.results[0] != OK] = np.nan
        first.run(known, start, settings, schedule, out, solvable)

        # Stiff draws start again from t = 0: implicitly if possible, and else with no way out.
        totals, stiff = totals_of(out), np.arange(draws) if method == IMPLICIT else _NO_DRAWS
        if totals.has_failures and len(again := np.flatnonzero(out.results[0] == STIFF)):
            implicit = solver.compiled(IMPLICIT)
            settings = settings._replace(stiffness_threshold=np.inf)
            out.negative[:, again] = False
            (implicit or first).run(known, start, settings, schedule, out, again)
            totals, stiff = totals_of(out), again if implicit else _NO_DRAWS

        status = np.zeros(draws, np.int8)
        if timing.outside is not None:
            np.copyto(out.marked, np.nan, where=timing.outside[:, None])
        if totals.has_failures:
            status[:] = out.results[0]
            failed, reductions = status != OK, out.results[layout.PEAKS - layout.STATUS :]
            out.marked[..., failed] = reductions[..., failed] = out.tallied[..., failed] = np.nan
        return Solution(method, status, stiff, totals, self.system, settings, schedule, out)

    @cached_property
    def _unchecked(self) -> "Solver":
        """The solver whose steps do not look for negative states."""
        return solver_for(replace(self.system, compartments=()))

    def _stays_positive(
        self, known: Values, initial: Sequence[PerDraw], draws: int, tolerances: Tolerances
    ) -> bool:
        """Whether the steps need not look for negative states. Stops and the end always do."""
        if self._positivity is None or tolerances.rtol > _LOOSE_RTOL:
            return False
        if draws == 1:
            # `min` passes over a NaN, as long as it does not come first.
            return bool(min(0.0, 0.0, *self._positivity.floats(known), *initial) >= 0)
        values = (*self._positivity.values(known), *initial)
        return not any((value < 0).any() for value in map(np.asarray, values))

    def _output_arrays(self, schedule: Schedule, draws: int) -> OutputArrays:
        system = self.system
        recorded = len(system.states) + len(system.switches)
        empty = np.empty
        return OutputArrays(
            empty((self._result_rows, draws)),
            empty((len(schedule.marks), recorded, draws)),
            empty((len(system.sampled), len(schedule.times), draws)),
            empty((schedule.intervals.item(-1), draws)),
            np.zeros((len(system.states), draws), bool),
        )

    def _scale(
        self, known: Values, initial: Sequence[PerDraw], draws: int, t_end: float
    ) -> PerDraw:
        """Each draw's smallest initial value that is not zero, among the states that move."""
        moving: Any = compress(initial, self._moves)
        if draws == 1 and (least := min(inf, inf, *map(abs, filter(None, moving)))) < inf:
            return float(least)
        scale = least_size(compress(initial, self._moves))
        if np.isinf(scale).any():
            # All states start empty: use what flows in, or else 1.
            states = dict(zip(self.system.states, map(np.asarray, initial), strict=True))
            start = {**known, **states, TIME: np.float64(0)}
            inflow = least_size(cached_function(*self.system.rates).values(start))
            scale = np.where(np.isinf(scale), np.minimum(1, inflow * t_end), scale)
        return scale


@lru_cache(maxsize=64)
def solver_for(system: System) -> Solver:
    """The solver that equal systems share, so that each is prepared only once."""
    return Solver(system)


def _high_order_method(system: System) -> str:
    """The method for a tight tolerance. A high order gains nothing if steps are often cut short."""
    switches = [
        node for node in ordered(system.stepped) if node.op in JUMPS | KINKS and node.varies
    ]
    # A comparison on time alone usually switches only once or twice.
    if system.tallies or any(node.has_state or node.op not in ("lt", "le") for node in switches):
        return "tsit5"
    # Verner's pair takes less time for the same error, but has no dense output to search.
    looks_within_steps = system.peaks or system.sampled or system.tests or switches
    return "dop853" if looks_within_steps or calls_in(system.stepped) else "vern7"


def _compile(system: System, method: str, drawn: frozenset[Expr] | None) -> CompiledMethod | None:
    try:
        source = kernel_object(system, method, drawn)
    except TooDense:
        return None
    return CompiledMethod(load_kernel(source), source.dimensions, source.constants)
