"""What a solve gave, as views of the arrays that the driver wrote."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array
from uq.kernel.passes.positivity import NOISE_ATOLS
from uq.kernel.runtime import layout
from uq.kernel.runtime.arrays import Integers, OutputArrays, Schedule
from uq.kernel.settings import PerDraw, Settings
from uq.kernel.system import System

_FIRST_PEAK = layout.PEAKS - layout.STATUS


class Totals(NamedTuple):
    """Facts of all the draws together, which in most solves spare a look at each draw."""

    has_failures: bool
    has_warnings: bool
    """Whether any draw is `regrown`, `unsure` or `negative`."""
    attempts: int


def totals_of(out: OutputArrays) -> Totals:
    if out.results.shape[1] == 1:
        sums = out.results[:_FIRST_PEAK, 0]
    else:  # The absolute values keep STIFF, which is negative, from cancelling a failure.
        sums = np.abs(out.results[:_FIRST_PEAK]).sum(axis=1)
    status, regrown, attempts, unsure = sums.tolist()
    has_warnings = bool(regrown or unsure or np.count_nonzero(out.negative))
    return Totals(status != 0, has_warnings, int(attempts))


class Solution(NamedTuple):
    """The outputs of a chunk of draws. A draw that failed keeps only its samples."""

    method: str
    """The method that the draws began with."""
    status: NDArray[np.int8]
    """(draws,): a code from `uq.kernel.status`."""
    stiff_draws: Integers
    """The indices of the draws that the implicit method solved."""
    totals: Totals
    system: System
    settings: Settings
    schedule: Schedule
    out: OutputArrays

    @property
    def stiff(self) -> NDArray[np.bool_]:
        """(draws,): whether the implicit method solved the draw."""
        return np.isin(np.arange(len(self.status)), self.stiff_draws)

    @property
    def regrown(self) -> NDArray[np.bool_]:
        """(draws,): whether a group of states grew back from a size with no error control."""
        return np.not_equal(self._result(layout.REGROWN), 0)

    @property
    def attempts(self) -> Array:
        """(draws,): the steps that were tried, accepted or not."""
        return self._result(layout.ATTEMPTS)

    @property
    def unsure(self) -> NDArray[np.bool_]:
        """(draws,): whether a test depended on a switch along which the solution was sliding."""
        return np.not_equal(self._result(layout.UNSURE), 0)

    @property
    def negative(self) -> NDArray[np.bool_]:
        """(states, draws): whether the state went further below zero than its error explains."""
        return self.out.negative

    @property
    def noise(self) -> PerDraw:
        """How far below zero a state under a root is taken for zero."""
        atol_is_automatic = self.settings.group_floor < np.inf
        return NOISE_ATOLS * self.settings.atol if atol_is_automatic else 0.0

    @property
    def marked(self) -> Array:
        """(marks, states, draws): the states at each mark; NaN for a mark outside the run."""
        return self.out.marked[:, : len(self.system.states)]

    @property
    def mean_outcomes(self) -> Array:
        """(marks, switches, draws): each switch's mean while the draw slides, or NOT_SLIDING."""
        return self.out.marked[:, len(self.system.states) :]

    @property
    def recorded(self) -> Array:
        """(marks, states + switches, draws): `marked` and `mean_outcomes` in one array."""
        return self.out.marked

    @property
    def samples(self) -> Array:
        """(sampled, times, draws); NaN at the times that a draw did not reach."""
        return self.out.samples

    @property
    def tallies(self) -> list[Array]:
        """(intervals, draws) for each tally."""
        return [self.out.tallied[a:b] for a, b in pairwise(self.schedule.intervals.tolist())]

    @property
    def peaks(self) -> Array:
        """(peaks, draws)"""
        return self._of_peaks(layout.BEST)

    @property
    def peak_times(self) -> Array:
        """(peaks, draws)"""
        return self._of_peaks(layout.BEST_TIME)

    @property
    def at_surface(self) -> Array:
        """(peaks, draws): the highest value at which a switch was reached, or minus infinity."""
        return self._of_peaks(layout.AT_SURFACE)

    @property
    def surface_times(self) -> Array:
        """(peaks, draws): the first time at which that happened."""
        return self._of_peaks(layout.SURFACE_TIME)

    @property
    def integrals(self) -> Array:
        """(integrals, draws)"""
        first = self._first_integral
        return self.out.results[first : first + len(self.system.integrals)]

    @property
    def first_times(self) -> Array:
        """(crossings, draws); NaN if the test never holds, or is undefined before it does."""
        times = self.out.results[self._first_integral + len(self.system.integrals) :]
        return np.where(times < 0, np.nan, times)

    @property
    def _first_integral(self) -> int:
        return _FIRST_PEAK + layout.PEAK_ROWS * len(self.system.peaks)

    def _result(self, row: int) -> Array:
        return self.out.results[row - layout.STATUS, :]

    def _of_peaks(self, row: int) -> Array:
        return self.out.results[_FIRST_PEAK + row : self._first_integral : layout.PEAK_ROWS]
