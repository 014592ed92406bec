"""Solve a system for a chunk of draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from uq.algebra.graph import TIME, Expr
from uq.algebra.numeric import Values, compute_rows
from uq.algebra.operations import Array
from uq.kernel import layout
from uq.kernel.compiler import compile_driver, compile_programs
from uq.kernel.driver import BEGUN, DRAW, IDLE
from uq.kernel.emit import ALIGNMENT
from uq.kernel.programs import draw_up
from uq.kernel.reductions import TINY
from uq.kernel.system import System, Tolerances

# With no atol given, a state's error is relative down to this share of the model's scale.
_RELATIVE_RANGE = 1e-6


@dataclass(frozen=True)
class Solution:
    """The last axis of each array is the draw. A draw that failed keeps only its samples."""

    status: NDArray[np.int8]
    regrown: NDArray[np.bool_]
    attempts: Array
    marked: Array  # (marks, states); NaN for a mark outside the run
    samples: Array  # (states, times)
    integrals: Array
    peaks: Array
    peak_times: Array


class Solver:
    """A compiled system. Threads may share one."""

    def __init__(self, system: System) -> None:
        self.system, self.blueprint = system, draw_up(system)
        self.kernel = compile_programs(self.blueprint.programs)
        self.drive = compile_driver()

    def __call__(
        self,
        known: Values,
        initial: Array,
        t_end: float,
        tolerances: Tolerances,
        marks: Sequence[Expr] = (),
        times: Array | None = None,
        origin: Array | None = None,
    ) -> Solution:
        """Solve from `initial` (states, draws) at t = 0. Steps end on `marks`; `times` ascend.

        If this goes on from an earlier solve, `origin` is where that began, and sets the scale.
        """
        system, blueprint = self.system, self.blueprint
        (n, draws), peaks = initial.shape, len(system.peaks)
        times = np.empty(0) if times is None else times
        loads = np.empty((1 + n + len(blueprint.constants), draws))
        loads[0] = (
            self._atol(known, initial if origin is None else origin, t_end, tolerances) + TINY
        )
        loads[1 : 1 + n] = initial
        loads[1 + n :] = compute_rows(blueprint.constants, known, draws)
        # The end is always a mark, so that the final states can be checked.
        stops = np.vstack([compute_rows(marks, known, draws), np.full(draws, t_end)])

        work = _aligned_rows(blueprint.rows)
        work[layout.SPAN], work[layout.RTOL] = t_end, tolerances.rtol
        automatic = tolerances.atol is None
        work[layout.FOLLOW] = _RELATIVE_RANGE * tolerances.rtol if automatic else np.inf
        ledger = np.zeros((BEGUN + 1, layout.LANES), dtype=np.int64)
        ledger[DRAW] = IDLE
        marked = np.full((len(stops), n, draws), np.nan)
        samples = np.full((n, len(times), draws), np.nan)
        results = np.empty((layout.PEAKS + 3 * peaks + len(system.integrals), draws))
        shape = (blueprint.first_result, blueprint.first_sample, peaks)
        arrays = (loads, stops, times, marked, samples, results)
        while not self.drive(self.kernel.address, work, ledger, *shape, *arrays):
            pass

        status = results[layout.STATUS].astype(np.int8)
        status[(status == layout.OK) & ~np.isfinite(marked[-1]).all(axis=0)] = layout.NOT_FINITE
        failed = status != layout.OK
        regrown = results[layout.REGROWN] != 0
        attempts = results[layout.ATTEMPTS].copy()
        if failed.any():
            marked[..., failed] = results[..., failed] = np.nan
        best = results[layout.PEAKS : layout.PEAKS + 3 * peaks]
        integrals = results[layout.PEAKS + 3 * peaks :]
        heights, when = best[layout.BEST :: 3], best[layout.WHEN :: 3]
        return Solution(status, regrown, attempts, marked[:-1], samples, integrals, heights, when)

    def _atol(
        self, known: Values, initial: Array, t_end: float, tolerances: Tolerances
    ) -> Array | float:
        if tolerances.atol is not None:
            return tolerances.atol
        scale = _least_size(initial)
        if np.isinf(scale).any():  # All states start empty: use what flows in, or else 1.
            start = {**known, **dict(zip(self.system.states, initial, strict=True))}
            rates = compute_rows(self.system.rates, start | {TIME: np.float64(0)}, len(scale))
            scale = np.where(np.isinf(scale), np.minimum(1, _least_size(rates) * t_end), scale)
        return _RELATIVE_RANGE * tolerances.rtol * scale


def _least_size(rows: Array) -> Array:
    """Each draw's smallest size that is not zero, or infinity."""
    sizes = np.abs(rows)
    return np.asarray(np.where(sizes > 0, sizes, np.inf).min(axis=0, initial=np.inf))


def _aligned_rows(rows: int) -> Array:
    size = rows * layout.LANES
    buffer = np.zeros(size + ALIGNMENT // 8)
    skip = -buffer.ctypes.data % ALIGNMENT // 8
    return buffer[skip : skip + size].reshape(rows, layout.LANES)


@lru_cache(maxsize=64)
def solver_for(system: System) -> Solver:
    return Solver(system)
