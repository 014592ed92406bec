"""Give a system stops wherever its external functions jump in time, and near enough for any pulse.

Each function is called on a fine grid of times with its states held. Bisection then finds each jump
to the last digit. A jump that moves with the parameters, as the ends of `start < t < start + days`
do, gets a stop that is linear in them. What is left, such as a smooth pulse, sets how far apart the
stops may be.

The stops enter the system as look-ups and comparisons on t, which the kernel times by itself.
Between two stops the function's time is confined to the inside of that stretch, so a stage that
lands on a stop sees the side that the step is on. For the same reason `table[int(t)]` is never read
at t_end itself.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from uq.expr.evaluator import Function, compute
from uq.expr.external import calls_in
from uq.expr.graph import TIME, Expr, apply, number, ordered, rewrite, substitute, total
from uq.expr.lookup import table
from uq.expr.operations import Array
from uq.kernel.system import System
from uq.model.model import Model
from uq.simulation.probing.points import Probe, early_probes, probes

_CELLS_PER_UNIT, _FEWEST_CELLS, _MOST_CELLS = 16, 2**15, 2**19
_NUMBERS_AT_ONCE = 2**19
# A smaller change than this fraction of a value's largest size is neither a jump nor a pulse.
_NEGLIGIBLE = 1e-7
# A run has at least the first number of stretches, and pulses alone give it at most the second.
_FEWEST_STRETCHES, _MOST_STRETCHES = 24, 50_000
_MOST_MOVING_JUMPS = 200
# A stretch is narrowed by this fraction of t, which covers the rounding in the time of a jump.
_MARGIN = 1e-13
# Two times of a jump are the same if their relative difference is no more than this.
_SAME = 1e-10


def with_stops(model: Model, system: System, t_end: float) -> System:
    """The system, for runs that end at `t_end`. One with no external function of t is unchanged."""
    calls = [node for node in calls_in([*system.stepped, *system.tests]) if node.has_time]
    if not calls:
        return system
    confined = {node: substitute(node, {TIME: _confined(model, node, t_end)}) for node in calls}

    def held(value: Expr) -> Expr:
        return substitute(value, confined)

    return replace(
        system,
        rates=tuple(rewrite(system.rates, confined)),
        integrals=tuple(replace(each, value=held(each.value)) for each in system.integrals),
        peaks=tuple(replace(each, value=held(each.value)) for each in system.peaks),
        tallies=tuple(replace(each, value=held(each.value)) for each in system.tallies),
        crossings=tuple(map(held, system.crossings)),
    )


class _Signal:
    """A call as one function of time: a weighted sum of its values, at one probe."""

    def __init__(self, call: Expr, probe: Probe, t_end: float) -> None:
        self.bound, self.probe = call.args[0], probe
        self._function = Function([call], [self.bound])
        cells = int(np.clip(_CELLS_PER_UNIT * t_end, _FEWEST_CELLS, _MOST_CELLS))
        self.cell = t_end / cells
        self.grid = np.linspace(0, t_end * (1 - _MARGIN), cells + 1)
        blocks = np.array_split(self.grid, 1 + cells * len(call.args) // _NUMBERS_AT_ONCE)
        sizes = np.max([np.abs(self._values(block)).max(axis=1) for block in blocks], axis=0)
        # Uneven weights keep what one state loses from cancelling what another gains.
        uneven = np.random.default_rng(0).uniform(1, 2, len(sizes))
        self._weights = uneven / np.maximum(sizes, 1e-300)
        self.changes = np.diff(np.concatenate(list(map(self, blocks))))
        padded = np.pad(self.changes, 2, mode="reflect")
        self.trend = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)
        """The change over each cell without its jump, if it has one."""
        cells_with_jumps = np.flatnonzero(np.abs(self.changes - self.trend) > _NEGLIGIBLE)
        times = self.bisect(cells_with_jumps)
        self.jump_cells, self.jumps = cells_with_jumps[times > 0], times[times > 0]

    def _values(self, times: Array, parameters: Array | None = None) -> Array:
        probe = self.probe if parameters is None else replace(self.probe, parameters=parameters)
        (values,) = self._function.values(probe.known(self.bound) | {TIME: times})
        return np.where(np.isfinite(values), values, 0.0)

    def __call__(self, times: Array, parameters: Array | None = None) -> Array:
        return np.asarray((self._weights[:, None] * self._values(times, parameters)).sum(axis=0))

    def bisect(self, cells: np.ndarray, parameters: Array | None = None, reach: int = 0) -> Array:
        """The first time after the jump in each cell, or within `reach` cells. NaN for none."""
        last = len(self.grid) - 1
        low, high = (self.grid[np.clip(cells + i, 0, last)] for i in (-reach, 1 + reach))
        before, after = self(low, parameters), self(high, parameters)
        slope = self.trend[cells] / self.cell
        for _ in range(60):
            middle = 0.5 * (low + high)
            value = self(middle, parameters)
            left = np.abs(value - before - slope * (middle - low))
            is_left = left > np.abs(after - value - slope * (high - middle))
            low, before = np.where(is_left, low, middle), np.where(is_left, before, value)
            high, after = np.where(is_left, middle, high), np.where(is_left, value, after)
        return np.where(np.abs(after - before) > _NEGLIGIBLE, high, np.nan)

    def sizes(self, times: Array, parameters: Array) -> Array:
        """The size of the jump at each of these times."""
        before, after = (self(times * (1 + x), parameters) for x in (-_SAME, _SAME))
        return np.abs(after - before)

    def narrowest_pulse(self, stops: Array) -> float:
        """The least width at half height of any peak or trough that these stops do not explain."""
        changes, explained = self.changes.copy(), self.jump_cells[_are_among(self.jumps, stops)]
        changes[explained] = self.trend[explained]
        if min(changes[changes > 0].sum(), -changes[changes < 0].sum()) <= _NEGLIGIBLE:
            return np.inf
        from scipy.signal import find_peaks

        values = np.cumsum(np.append(0, changes))
        peaks = (find_peaks(x, prominence=_NEGLIGIBLE, width=0)[1] for x in (values, -values))
        return float(min(each["widths"].min(initial=np.inf) for each in peaks)) * self.cell


def _are_among(times: Array, stops: Array) -> np.ndarray:
    """Whether each time is one of the stops, but for rounding."""
    stops = np.sort(stops)
    first, last = (np.searchsorted(stops, times * (1 + x)) for x in (-_SAME, _SAME))
    return np.asarray(last > first)


def _moving_jumps(signal: _Signal, chosen: np.ndarray) -> list[Expr]:
    """The time of each chosen jump that proves to be linear in the parameters."""
    cells, times = signal.jump_cells[chosen], signal.jumps[chosen]
    parameters, symbols = signal.probe.parameters, signal.bound.args[1:]
    slopes, sizes = np.zeros((len(parameters), len(times))), signal.sizes(times, parameters)
    for k, value in enumerate(parameters):
        moved = parameters.copy()
        moved[k] = value * (1 + 1e-6)
        if (is_gone := signal.sizes(times, moved) < sizes / 2).any():
            shifts = signal.bisect(cells[is_gone], moved, reach=1) - times[is_gone]
            # The slopes are mostly whole numbers, which rounding makes exact.
            slopes[k, is_gone] = [float(f"{x:.5g}") for x in shifts / (moved[k] - value)]
    offsets = times - (parameters[:, None] * slopes).sum(axis=0)
    trial = parameters * np.random.default_rng(0).uniform(0.99, 0.999, len(parameters))
    predicted = offsets + (trial[:, None] * slopes).sum(axis=0)
    is_linear = signal.sizes(predicted, trial) > sizes / 10
    return [
        offset + total(column[k] * symbols[k] for k in np.flatnonzero(column))
        for offset, column in zip(offsets[is_linear], slopes.T[is_linear], strict=True)
    ]


def _stops(model: Model, call: Expr, t_end: float) -> tuple[Array, list[Expr]]:
    """The times of the stops that all draws share, and of those that depend on parameters."""
    usual = probes(model, call.args[0])
    signals = [_Signal(call, probe, t_end) for probe in (*usual, *early_probes(usual[2:], t_end))]
    # Only the first two probes share their parameters, so a jump that two others have is fixed.
    times, counts = np.unique(np.concatenate([s.jumps for s in signals[1:]]), return_counts=True)
    fixed, moving = times[counts > 1], list[Expr]()

    def stops_of(signal: _Signal) -> Array:
        known = dict(zip(signal.bound.args[1:], signal.probe.parameters, strict=True))
        return np.append(fixed, compute(moving, known))

    def explain(signal: _Signal) -> None:
        is_new = ~_are_among(signal.jumps, stops_of(signal))
        if 0 < is_new.sum() <= _MOST_MOVING_JUMPS - len(moving):
            moving.extend(_moving_jumps(signal, is_new))

    for signal in signals[1:]:
        explain(signal)
    # Jumps at the multiples of a parameter go on beyond those that any probe can show.
    factors = (node.args[0] for node in ordered(moving) if node.op == "mul")
    is_periodic = any(factor.value > 2 for factor in factors)
    if is_periodic:
        explain(_Signal(call, replace(usual[1], parameters=usual[1].parameters / 4), t_end))
    width = min(s.narrowest_pulse(fixed if is_periodic else stops_of(s)) for s in signals)
    longest = np.clip(width / 2, t_end / _MOST_STRETCHES, t_end / _FEWEST_STRETCHES)
    # The other jumps at the baseline are still exact for a study that varies none of their causes.
    others = [s.jumps[~_are_among(s.jumps, stops_of(s))] for s in signals[:2]]
    edges = np.unique(np.concatenate([fixed, *others]))
    edges = np.array([0, *edges[edges > _MARGIN * t_end], t_end])
    parts = np.ceil(np.diff(edges) / longest).astype(int)
    stretches = map(np.linspace, edges[:-1], edges[1:], parts + 1)
    return np.concatenate([stretch[1:] for stretch in stretches])[:-1], moving


def _confined(model: Model, call: Expr, t_end: float) -> Expr:
    """The time, kept inside the stretch between two stops that the step is in."""
    fixed, moving = _stops(model, call, t_end)
    piece = apply("piece", table(fixed), TIME)
    lows = [apply("entry", table([0, *fixed]), piece)]
    highs = [apply("entry", table([*fixed, t_end]), piece)]
    for time in moving:
        has_passed = apply("le", time, TIME)
        lows.append(apply("if", has_passed, time, 0))
        highs.append(apply("if", has_passed, number(t_end), time))
    low = reduce(lambda a, b: apply("max", a, b), lows)
    high = reduce(lambda a, b: apply("min", a, b), highs)
    return apply("confine", TIME, low * (1 + _MARGIN) + 1e-100, high * (1 - _MARGIN))
