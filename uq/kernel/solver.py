"""Solve a system for a chunk of draws."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from uq.expr.evaluator import Value, Values, compute
from uq.expr.graph import TIME, ZERO, Expr, ordered
from uq.expr.operations import JUMPS, KINKS, Array
from uq.kernel.codegen.compiler import Kernel, compile_driver, compile_programs
from uq.kernel.codegen.emit import ALIGNMENT
from uq.kernel.methods.programs import draw_up, is_large
from uq.kernel.methods.reductions import TINY
from uq.kernel.methods.sparse import TooDense
from uq.kernel.methods.tableau import METHODS
from uq.kernel.passes.positivity import NOISE
from uq.kernel.passes.signs import positivity_conditions
from uq.kernel.runtime import driver, layout
from uq.kernel.runtime.job import BEGUN, DRAW, IDLE, Calendar, Integers, Outputs
from uq.kernel.runtime.timetable import Timetable, compact_rows
from uq.kernel.system import IMPLICIT, System, Tolerances

# With no atol given, a state's error is relative down to this share of the model's scale.
_RELATIVE_RANGE = 1e-6
_TIGHT = 3e-8
# At a looser rtol than this, the error of a step can itself make a state negative.
_LOOSE = 1e-3


@dataclass(frozen=True)
class Solution:
    """The last axis of each array is the draw. A draw that failed keeps only its samples."""

    method: str
    """The one that the draws began with."""
    status: NDArray[np.int8]
    stiff: NDArray[np.bool_]
    """Whether the implicit method solved the draw."""
    regrown: NDArray[np.bool_]
    attempts: Array
    marked: Array  # (marks, states); NaN for a mark outside the run
    samples: Array  # (sampled, times)
    integrals: Array
    peaks: Array
    peak_times: Array
    at_surface: Array
    """For each peak, the highest value at which a switch was reached; minus infinity for none."""
    surface_times: Array
    first_times: Array
    tallies: list[Array]
    mean_outcomes: Array  # (marks, the system's switches)
    negative: NDArray[np.bool_]  # (states,): whether each went materially below zero
    unsure: NDArray[np.bool_]
    """Whether a test hung on a switch along which the solution was sliding."""
    noise: Value
    """How far below zero a state under a root is taken for zero."""


@dataclass(frozen=True)
class Compiled:
    """One method's kernel, and what it must be given."""

    kernel: Kernel
    plan: layout.Plan
    constants: dict[Expr, int]


@dataclass(frozen=True)
class _Task:
    known: Values
    initial: Sequence[Value]
    settings: dict[int, Value]
    """The values of some of the rows in `layout`."""
    calendar: Calendar
    out: Outputs


class Solver:
    """A system, compiled for each method when a draw first needs it. Threads may share one."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._compiled: dict[tuple[str, frozenset[Expr] | None], Compiled | None] = {}
        self.large = is_large(system)
        windows = [time for w in system.peaks + system.integrals for time in (w.start, w.end)]
        self.nodes = set(ordered([*system.stepped, *system.tests, *system.pointwise, *windows]))
        self._lock = threading.Lock()
        # Looking for negative states costs a small model a twentieth of its time.
        is_worth_it = system.compartments and not self.large
        self._positivity = positivity_conditions(system) if is_worth_it else None
        # Long steps of a high order gain nothing where they are cut short all the time.
        rough = (JUMPS | KINKS) - {"lt", "le"}
        self.smooth = not system.tallies and not any(
            node.op in (JUMPS | KINKS if node.has_state else rough) and node.varies
            for node in ordered(system.stepped)
        )

    def compiled(self, method: str, known: Values | None = None) -> Compiled | None:
        """None if the system is too densely coupled for the implicit method.

        A large model's contact matrices would crowd the processor's cache with a copy for each
        lane, so its explicit kernel is made for the inputs that differ by draw in `known`.
        """
        drawn = None
        if self.large and known and method != IMPLICIT:
            drawn = frozenset(
                node for node, x in known.items() if np.ndim(x) and node in self.nodes
            )
        with self._lock:
            for (other, theirs), compiled in self._compiled.items():
                if other == method and (theirs is None or (drawn is not None and drawn <= theirs)):
                    return compiled
            compiled = self._compiled[method, drawn] = _compile(self.system, method, drawn)
            return compiled

    def method(self, tolerances: Tolerances) -> str:
        """The method that draws start with."""
        if tolerances.solver != "auto":
            return tolerances.solver
        return "dop853" if self.smooth and tolerances.rtol <= _TIGHT else "tsit5"

    def __call__(
        self,
        known: Values,
        initial: Sequence[Value],
        draws: int,
        t_end: float,
        tolerances: Tolerances,
        marks: Sequence[Expr] = (),
        times: Array | None = None,
        origin: Sequence[Value] | None = None,
    ) -> Solution:
        """Solve from the states' `initial` values at t = 0. Steps end on `marks`; `times` ascend.

        If this goes on from an earlier solve, `origin` is where that began, and sets the scale.
        Raises TooDense if the implicit method is asked for and cannot be had.
        """
        if self._stays_positive(known, initial, tolerances):
            unwatched = solver_for(replace(self.system, compartments=()))
            return unwatched(known, initial, draws, t_end, tolerances, marks, times, origin)
        system, method = self.system, self.method(tolerances)
        timetable = Timetable.of(system.jumps, known)
        calendar = self._calendar(compact_rows(marks, known), times, timetable, t_end)
        scale = self._scale(known, initial if origin is None else origin, t_end)
        settings = _settings(t_end, tolerances, scale)
        task = _Task(known, initial, settings, calendar, self._outputs(calendar, draws))

        status = task.out.results[0]
        status[:] = timetable.status(t_end) if system.jumps else layout.OK
        sound = np.arange(draws)
        if status.any():
            sound = np.flatnonzero(status == layout.OK)
            task.out.results[1:] = 0
            task.out.samples[..., status != layout.OK] = np.nan
        if not (first := self.compiled(method, known)):
            raise TooDense
        _run(first, task, sound)
        stiff = (status == layout.STIFF) | (method == IMPLICIT)
        if method != IMPLICIT and stiff.any():
            implicit = self.compiled(IMPLICIT)
            settings[layout.PATIENCE] = np.float64(np.inf)
            task.out.negative[:, stiff] = False
            _run(implicit or first, task, np.flatnonzero(stiff))
            stiff &= implicit is not None
        return self._solution(task, method, t_end, stiff)

    def _stays_positive(
        self, known: Values, initial: Sequence[Value], tolerances: Tolerances
    ) -> bool:
        """Whether the steps need not look for negative states. Stops and the end always do."""
        if self._positivity is None or tolerances.rtol > _LOOSE:
            return False
        values = [*compute(self._positivity, known), *initial]
        return not any((value < 0).any() for value in map(np.asarray, values))

    def _calendar(
        self, marks: Array, times: Array | None, timetable: Timetable, t_end: float
    ) -> Calendar:
        tallies = self.system.tallies
        return Calendar(
            marks,
            np.array([] if times is None else times, dtype=float),
            np.array([tally.width for tally in tallies], dtype=float),
            np.cumsum([0, *(tally.count(t_end) for tally in tallies)], dtype=np.int64),
            *(timetable.starts, timetable.periods, timetable.entries),
        )

    def _outputs(self, calendar: Calendar, draws: int) -> Outputs:
        system = self.system
        results = layout.PEAKS - layout.STATUS + layout.PEAK_ROWS * len(system.peaks)
        return Outputs(
            np.empty((results + len(system.integrals) + len(system.crossings), draws)),
            np.empty((len(calendar.marks), len(system.states) + len(system.switches), draws)),
            np.empty((len(system.sampled), len(calendar.times), draws)),
            np.empty((calendar.intervals[-1], draws)),
            np.zeros((len(system.states), draws), dtype=bool),
        )

    def _solution(
        self,
        task: _Task,
        method: str,
        t_end: float,
        stiff: NDArray[np.bool_],
    ) -> Solution:
        results, marked, samples, tallied, negative = task.out
        status, regrown, attempts = results[0].astype(np.int8), results[1] != 0, results[2]
        unsure, n = results[layout.UNSURE - layout.STATUS] != 0, len(self.system.states)
        marks, results = task.calendar.marks, results[layout.PEAKS - layout.STATUS :]
        outside = ~((marks >= 0) & (marks <= t_end * (1 + layout.BLUR)))
        if outside.any():
            np.copyto(marked, np.nan, where=outside[:, None])
        if status.any():
            failed = status != layout.OK
            marked[..., failed] = results[..., failed] = tallied[..., failed] = np.nan
        counts = [layout.PEAK_ROWS * len(self.system.peaks), len(self.system.integrals)]
        peaks, integrals, first_times = np.split(results, np.cumsum(counts))
        first_times[first_times < 0] = np.nan
        best, when, _, at_surface, surface_times = (
            peaks[i :: layout.PEAK_ROWS] for i in range(layout.PEAK_ROWS)
        )
        return Solution(
            *(method, status, stiff, regrown, attempts, marked[:, :n], samples, integrals),
            *(best, when, at_surface, surface_times),
            first_times,
            np.split(tallied, task.calendar.intervals[1:])[:-1],
            marked[:, n:],
            negative,
            unsure,
            NOISE * task.settings[layout.ATOL] * np.isfinite(task.settings[layout.FOLLOW]),
        )

    def _scale(self, known: Values, initial: Sequence[Value], t_end: float) -> Value:
        """Each draw's smallest initial value that is not zero."""
        system = self.system
        scale = _least_size(
            [y for y, f in zip(initial, system.rates, strict=True) if f is not ZERO]
        )
        if np.isinf(scale).any():  # All states start empty: use what flows in, or else 1.
            start = {**known, **dict(zip(system.states, initial, strict=True)), TIME: np.float64(0)}
            inflow = _least_size(compute(system.rates, start))
            scale = np.where(np.isinf(scale), np.minimum(1, inflow * t_end), scale)
        return scale


def _compile(system: System, method: str, drawn: frozenset[Expr] | None) -> Compiled | None:
    try:
        blueprint = draw_up(system, METHODS[method], drawn)
    except TooDense:
        return None
    constants = {part: int(place.label) for part, place in blueprint.constants.items()}
    kernel = compile_programs(blueprint)
    return Compiled(kernel, blueprint.plan, constants)


def _settings(t_end: float, tolerances: Tolerances, scale: Value) -> dict[int, Value]:
    rtol, fewest = tolerances.step_rtol, tolerances.fewest_steps
    atol: Value = _RELATIVE_RANGE * rtol * scale
    if tolerances.atol is not None:
        given = np.float64(tolerances.atol)
        atol = np.minimum(atol, given * rtol / tolerances.rtol) if fewest else given
    settings = {
        layout.SPAN: t_end,
        layout.RTOL: rtol,
        layout.FOLLOW: _RELATIVE_RANGE * rtol if tolerances.atol is None or fewest else np.inf,
        layout.PATIENCE: 8 * rtol**-0.2 + fewest if tolerances.solver == "auto" else np.inf,
        # The irrational factor keeps the steps from falling in time with a period of the model.
        layout.LONGEST: t_end / (fewest * 2**0.1) if fewest else np.inf,
    }
    negative = -np.maximum(NOISE * atol, _RELATIVE_RANGE * scale)
    by_draw = {layout.ATOL: atol + TINY, layout.NEGATIVE: negative}
    return {row: np.float64(value) for row, value in settings.items()} | by_draw


def _run(compiled: Compiled, task: _Task, draws: Integers) -> None:
    kernel = compiled.kernel
    commons, work = _memory(kernel, -min([0, *compiled.constants.values()]))
    values = compute(compiled.constants, task.known)
    loaded = dict(enumerate(task.initial, start=compiled.plan.first_state))
    # What all draws share is written once. The rest is read where it lies.
    for row, value in [
        *task.settings.items(),
        *zip(compiled.constants.values(), values, strict=True),
    ]:
        if np.ndim(value):
            loaded[row] = value
        else:
            (work if row >= 0 else commons)[row] = value
    arrays = {row: np.asarray(value, dtype=float) for row, value in loaded.items()}
    count = task.out.results.shape[1]
    sources = np.array([(row, *_whereabouts(a, count)) for row, a in arrays.items()], np.int64)
    ledger = np.zeros((BEGUN + 1, kernel.lanes), dtype=np.int64)
    ledger[DRAW] = IDLE
    # Called by its signature, the driver skips Numba's slow look at the types of tuples.
    drive = compile_driver().get_overload(driver.SIGNATURE)
    job = (compiled.plan, draws, sources.reshape(-1, 3), task.calendar, task.out)
    while not drive(kernel.function.address, work, ledger, *job):
        pass


def _whereabouts(values: Array, draws: int) -> tuple[int, int]:
    """The address of the first draw's value, and the bytes from one to the next."""
    if values.size != 1 and values.shape != (draws,):
        raise ValueError(f"{values.shape} values do not fit {draws} draws")
    return values.ctypes.data, values.strides[0] if values.size > 1 else 0


def _least_size(values: Sequence[Value]) -> Value:
    """Each draw's smallest size that is not zero, or infinity."""
    sizes = (np.where(np.abs(value) > 0, np.abs(value), np.inf) for value in values)
    return reduce(np.minimum, sorted(sizes, key=np.ndim), np.array(np.inf))


def _memory(kernel: Kernel, commons: int) -> tuple[Array, Array]:
    """Room for the numbers that all lanes share, and just after it the aligned work array."""
    size = kernel.rows * kernel.lanes
    buffer = np.zeros(commons + size + ALIGNMENT // 8)
    skip = commons + -(buffer.ctypes.data + 8 * commons) % ALIGNMENT // 8
    return buffer[:skip], buffer[skip : skip + size].reshape(kernel.rows, kernel.lanes)


@lru_cache(maxsize=64)
def solver_for(system: System) -> Solver:
    return Solver(system)
