"""Solve a system for a chunk of draws.

This is the Python side of a solve. It chooses the method, compiles the kernel when that is first
needed, hands arrays to the compiled driver, and unpacks what the driver wrote.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from uq.expr.evaluator import Value, Values, cached_function
from uq.expr.graph import TIME, ZERO, Expr, ordered
from uq.expr.operations import JUMPS, KINKS, Array
from uq.kernel.codegen.compiler import Kernel, compile_driver, compile_programs
from uq.kernel.codegen.emit import ALIGNMENT
from uq.kernel.methods.error_norm import TINY
from uq.kernel.methods.programs import build_programs, is_large
from uq.kernel.methods.stiffness import expected_implicit_steps
from uq.kernel.methods.tableau import METHODS
from uq.kernel.passes.positivity import NOISE_ATOLS
from uq.kernel.passes.quasi_positivity import positivity_conditions
from uq.kernel.runtime import driver, layout
from uq.kernel.runtime.arrays import DRAW, IDLE, PROGRESS_ROWS, Integers, OutputArrays, Schedule
from uq.kernel.runtime.timetable import Timetable, compact_rows
from uq.kernel.status import OK, STIFF
from uq.kernel.system import IMPLICIT, System, Tolerances, TooDense

# With no atol given, a state's error is relative down to this fraction of the draw's scale.
_RELATIVE_RANGE = 1e-6
# At this rtol or a tighter one, a smooth system is solved with the method of order 8.
_HIGH_ORDER_RTOL = 3e-8
# At a looser rtol than this, the error of a step can itself make a state negative.
_LOOSE_RTOL = 1e-3


@dataclass(frozen=True)
class Solution:
    """The outputs of a chunk of draws. A draw that failed keeps only its samples."""

    method: str
    """The method that the draws began with."""
    status: NDArray[np.int8]
    """(draws,): a code from `uq.kernel.status`."""
    stiff: NDArray[np.bool_]
    """(draws,): whether the implicit method solved the draw."""
    regrown: NDArray[np.bool_]
    """(draws,): whether a group of states grew back from a size with no error control."""
    attempts: Array
    """(draws,): the steps that were tried, accepted or not."""
    marked: Array
    """(marks, states, draws): the states at each mark; NaN for a mark outside the run."""
    samples: Array
    """(sampled, times, draws); NaN at the times that a draw did not reach."""
    integrals: Array
    """(integrals, draws)"""
    peaks: Array
    """(peaks, draws)"""
    peak_times: Array
    """(peaks, draws)"""
    at_surface: Array
    """(peaks, draws): the highest value at which a switch was reached; minus infinity for none."""
    surface_times: Array
    """(peaks, draws): the first time at which that happened."""
    first_times: Array
    """(crossings, draws); NaN if the test never holds, or is undefined before it does."""
    tallies: list[Array]
    """(intervals, draws) for each tally."""
    mean_outcomes: Array
    """(marks, switches, draws): each switch's mean while the solution slides, or NOT_SLIDING."""
    negative: NDArray[np.bool_]
    """(states, draws): whether the state went further below zero than its error explains."""
    unsure: NDArray[np.bool_]
    """(draws,): whether a test depended on a switch along which the solution was sliding."""
    noise: Value
    """A scalar or (draws,): how far below zero a state under a root is taken for zero."""


@dataclass(frozen=True)
class CompiledMethod:
    """One method's kernel for a system, and what the driver must know to run it."""

    kernel: Kernel
    dimensions: layout.Dimensions
    constants: dict[Expr, int]
    """The row of each hoisted constant. A negative index is that of a number common to lanes."""


@dataclass(frozen=True)
class _Task:
    """The inputs and outputs of one call, which the explicit and implicit kernels share."""

    known: Values
    initial: Sequence[Value]
    settings: dict[int, Value]
    """The values of the rows in `layout` that hold the tolerances and limits."""
    schedule: Schedule
    out: OutputArrays


class Solver:
    """A system, compiled for each method when a draw first needs it. Threads may share one."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.large = is_large(system)
        windows = [time for w in system.peaks + system.integrals for time in (w.start, w.end)]
        self._nodes = set(ordered([*system.stepped, *system.tests, *system.pointwise, *windows]))
        self._is_smooth = _is_smooth(system)
        self._compiled: dict[tuple[str, frozenset[Expr] | None], CompiledMethod | None] = {}
        self._lock = threading.Lock()
        # Checking each step for negative states costs a small model a twentieth of its time, so
        # it is worth proving that there can be none.
        is_worth_proving = system.compartments and not self.large
        self._positivity = positivity_conditions(system) if is_worth_proving else None

    def compiled(self, method: str, known: Values | None = None) -> CompiledMethod | None:
        """The kernel of a method, or None if the system is too dense for the implicit method.

        A large model's contact matrices would crowd the processor's cache with a copy for each
        lane, so its explicit kernel is specialised to the inputs that differ by draw in `known`.
        """
        drawn = None
        if self.large and known and method != IMPLICIT:
            drawn = frozenset(
                node for node, x in known.items() if np.ndim(x) and node in self._nodes
            )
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
        return "dop853" if self._is_smooth and tolerances.rtol <= _HIGH_ORDER_RTOL else "tsit5"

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
        if self._stays_positive(known, initial, tolerances):
            return self._unchecked(known, initial, draws, t_end, tolerances, marks, times, origin)
        system, method = self.system, self.method(tolerances)
        timetable = Timetable.of(system.jumps, known)
        schedule = self._schedule(compact_rows(marks, known), times, timetable, t_end)
        scale = self._scale(known, initial if origin is None else origin, t_end)
        settings = _settings(t_end, tolerances, scale)
        task = _Task(known, initial, settings, schedule, self._output_arrays(schedule, draws))

        # A draw whose events have impossible times fails without being solved.
        status = task.out.results[0]
        status[:] = timetable.status(t_end) if system.jumps else OK
        solvable = np.arange(draws)
        if status.any():
            solvable = np.flatnonzero(status == OK)
            task.out.results[1:] = 0
            task.out.samples[..., status != OK] = np.nan
        if not (first := self.compiled(method, known)):
            raise TooDense
        _run(first, task, solvable)

        # Stiff draws start again from t = 0: implicitly if possible, and else with no way out.
        stiff = (status == STIFF) | (method == IMPLICIT)
        if method != IMPLICIT and stiff.any():
            implicit = self.compiled(IMPLICIT)
            settings[layout.STIFFNESS_THRESHOLD] = np.float64(np.inf)
            task.out.negative[:, stiff] = False
            _run(implicit or first, task, np.flatnonzero(stiff))
            stiff &= implicit is not None
        return self._solution(task, method, t_end, stiff)

    @cached_property
    def _unchecked(self) -> "Solver":
        """The solver whose steps do not look for negative states."""
        return solver_for(replace(self.system, compartments=()))

    def _stays_positive(
        self, known: Values, initial: Sequence[Value], tolerances: Tolerances
    ) -> bool:
        """Whether the steps need not look for negative states. Stops and the end always do."""
        if self._positivity is None or tolerances.rtol > _LOOSE_RTOL:
            return False
        values = [*cached_function(*self._positivity).values(known), *initial]
        return not any((value < 0).any() for value in map(np.asarray, values))

    def _schedule(
        self, marks: Array, times: Array | None, timetable: Timetable, t_end: float
    ) -> Schedule:
        tallies = self.system.tallies
        return Schedule(
            marks=marks,
            times=np.array([] if times is None else times, dtype=float),
            widths=np.array([tally.width for tally in tallies], dtype=float),
            intervals=np.cumsum([0, *(tally.count(t_end) for tally in tallies)], dtype=np.int64),
            starts=timetable.starts,
            periods=timetable.periods,
            entries=timetable.entries,
        )

    def _output_arrays(self, schedule: Schedule, draws: int) -> OutputArrays:
        system = self.system
        through_peaks = layout.PEAKS - layout.STATUS + layout.PEAK_ROWS * len(system.peaks)
        recorded = len(system.states) + len(system.switches)
        return OutputArrays(
            results=np.empty(
                (through_peaks + len(system.integrals) + len(system.crossings), draws)
            ),
            marked=np.empty((len(schedule.marks), recorded, draws)),
            samples=np.empty((len(system.sampled), len(schedule.times), draws)),
            tallied=np.empty((schedule.intervals[-1], draws)),
            negative=np.zeros((len(system.states), draws), dtype=bool),
        )

    def _solution(
        self, task: _Task, method: str, t_end: float, stiff: NDArray[np.bool_]
    ) -> Solution:
        system, out, marks = self.system, task.out, task.schedule.marks
        status = out.results[0].astype(np.int8)
        reductions = out.results[layout.PEAKS - layout.STATUS :]
        outside = ~((marks >= 0) & (marks <= t_end * (1 + layout.TIME_RTOL)))
        if outside.any():
            np.copyto(out.marked, np.nan, where=outside[:, None])
        if status.any():
            failed = status != OK
            out.marked[..., failed] = reductions[..., failed] = out.tallied[..., failed] = np.nan
        counts = [layout.PEAK_ROWS * len(system.peaks), len(system.integrals)]
        peaks, integrals, first_times = np.split(reductions, np.cumsum(counts))
        first_times[first_times < 0] = np.nan
        atol_is_automatic = np.isfinite(task.settings[layout.GROUP_FLOOR])
        atol = task.settings[layout.ATOL]
        return Solution(
            method=method,
            status=status,
            stiff=stiff,
            regrown=out.results[layout.REGROWN - layout.STATUS] != 0,
            attempts=out.results[layout.ATTEMPTS - layout.STATUS],
            marked=out.marked[:, : len(system.states)],
            samples=out.samples,
            integrals=integrals,
            peaks=peaks[layout.BEST :: layout.PEAK_ROWS],
            peak_times=peaks[layout.BEST_TIME :: layout.PEAK_ROWS],
            at_surface=peaks[layout.AT_SURFACE :: layout.PEAK_ROWS],
            surface_times=peaks[layout.SURFACE_TIME :: layout.PEAK_ROWS],
            first_times=first_times,
            tallies=np.split(out.tallied, task.schedule.intervals[1:])[:-1],
            mean_outcomes=out.marked[:, len(system.states) :],
            negative=out.negative,
            unsure=out.results[layout.UNSURE - layout.STATUS] != 0,
            noise=NOISE_ATOLS * atol if atol_is_automatic else np.zeros_like(atol),
        )

    def _scale(self, known: Values, initial: Sequence[Value], t_end: float) -> Value:
        """Each draw's smallest initial value that is not zero, among the states that move."""
        system = self.system
        scale = _least_size(
            [y for y, rate in zip(initial, system.rates, strict=True) if rate is not ZERO]
        )
        if np.isinf(scale).any():  # All states start empty: use what flows in, or else 1.
            start = {**known, **dict(zip(system.states, initial, strict=True)), TIME: np.float64(0)}
            inflow = _least_size(cached_function(*system.rates).values(start))
            scale = np.where(np.isinf(scale), np.minimum(1, inflow * t_end), scale)
        return scale


@lru_cache(maxsize=64)
def solver_for(system: System) -> Solver:
    """The solver that equal systems share, so that each is prepared only once."""
    return Solver(system)


def _is_smooth(system: System) -> bool:
    """Whether steps are seldom cut short. If they often are, a high order gains nothing."""
    if system.tallies:
        return False
    # A comparison on time alone usually switches only once or twice.
    rough_in_time = (JUMPS | KINKS) - {"lt", "le"}
    return not any(
        node.op in (JUMPS | KINKS if node.has_state else rough_in_time) and node.varies
        for node in ordered(system.stepped)
    )


def _compile(system: System, method: str, drawn: frozenset[Expr] | None) -> CompiledMethod | None:
    try:
        programs = build_programs(system, METHODS[method], drawn)
    except TooDense:
        return None
    constants = {part: int(place.label) for part, place in programs.constants.items()}
    return CompiledMethod(compile_programs(programs), programs.dimensions, constants)


def _settings(t_end: float, tolerances: Tolerances, scale: Value) -> dict[int, Value]:
    """The rows of tolerances and limits, for draws of this scale."""
    rtol, fewest_steps = tolerances.step_rtol, tolerances.fewest_steps
    group_floor = _RELATIVE_RANGE * rtol
    atol: Value = group_floor * scale
    if tolerances.atol is not None and fewest_steps:
        # The audit tightens a given atol as much as rtol, and at least to the automatic one.
        atol = np.minimum(atol, np.float64(tolerances.atol) * rtol / tolerances.rtol)
    elif tolerances.atol is not None:
        atol, group_floor = np.float64(tolerances.atol), np.inf
    threshold = np.inf
    if tolerances.solver == "auto":
        threshold = expected_implicit_steps(rtol) + fewest_steps
    # The irrational factor keeps the steps from falling in time with a period of the model.
    max_step = t_end / (fewest_steps * 2**0.1) if fewest_steps else np.inf
    return {
        layout.T_END: np.float64(t_end),
        layout.RTOL: np.float64(rtol),
        layout.GROUP_FLOOR: np.float64(group_floor),
        layout.STIFFNESS_THRESHOLD: np.float64(threshold),
        layout.MAX_STEP: np.float64(max_step),
        layout.ATOL: atol + TINY,
        layout.NEGATIVE_LIMIT: -np.maximum(NOISE_ATOLS * atol, _RELATIVE_RANGE * scale),
    }


def _run(compiled: CompiledMethod, task: _Task, draws: Integers) -> None:
    """Solve the draws with these indices, and write their columns of `task.out`."""
    kernel = compiled.kernel
    commons, work = _allocate(kernel, -min([0, *compiled.constants.values()]))
    constants = cached_function(*compiled.constants).values(task.known)
    # What all draws share is written once. The driver reads the rest from the caller's arrays.
    by_draw = dict(enumerate(task.initial, start=compiled.dimensions.first_state))
    for row, value in [
        *task.settings.items(),
        *zip(compiled.constants.values(), constants, strict=True),
    ]:
        if np.ndim(value):
            by_draw[row] = value
        elif row >= 0:
            work[row] = value
        else:
            commons[row] = value
    # `sources` holds bare addresses, so `arrays` must live until the driver is done.
    arrays = {row: np.asarray(value, dtype=float) for row, value in by_draw.items()}
    count = task.out.results.shape[1]
    sources = np.array(
        [(row, *_address_and_stride(array, count)) for row, array in arrays.items()], np.int64
    )
    progress = np.zeros((PROGRESS_ROWS, kernel.lanes), dtype=np.int64)
    progress[DRAW] = IDLE
    # Called by its signature, the driver skips Numba's slow look at the types of tuples.
    drive = compile_driver().get_overload(driver.SIGNATURE)
    arguments = (compiled.dimensions, draws, sources.reshape(-1, 3), task.schedule, task.out)
    while not drive(kernel.function.address, work, progress, *arguments):
        pass  # The driver returns at intervals, so that Python can notice Ctrl-C.


def _address_and_stride(values: Array, draws: int) -> tuple[int, int]:
    """The address of the first draw's value, and the bytes from one to the next."""
    if values.size != 1 and values.shape != (draws,):
        raise ValueError(f"{values.shape} values do not fit {draws} draws")
    return values.ctypes.data, values.strides[0] if values.size > 1 else 0


def _least_size(values: Sequence[Value]) -> Value:
    """Each draw's smallest absolute value that is not zero, or infinity."""
    sizes = (np.where(np.abs(value) > 0, np.abs(value), np.inf) for value in values)
    return reduce(np.minimum, sorted(sizes, key=np.ndim), np.array(np.inf))


def _allocate(kernel: Kernel, commons: int) -> tuple[Array, Array]:
    """Room for the numbers that all lanes share, and just after it the aligned work array."""
    size = kernel.rows * kernel.lanes
    buffer = np.zeros(commons + size + ALIGNMENT // 8)
    skip = commons + -(buffer.ctypes.data + 8 * commons) % ALIGNMENT // 8
    return buffer[:skip], buffer[skip : skip + size].reshape(kernel.rows, kernel.lanes)
