"""The value of each parameter that, alone, brings R0 to 1."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uq.algebra.graph import Expr
from uq.algebra.operations import Array
from uq.model.model import Model
from uq.sensitivity.nudging import Nudged

DECADES = 6
_SECTIONS, _ROUNDS = 32, 10


@dataclass(frozen=True)
class Crossing:
    value: float
    rising: bool
    """Whether R0 rises through 1 as the parameter rises."""


def _scan(model: Model, name: str) -> Array:
    """Values of the baseline's sign within the bounds, from 0 to a million times the baseline."""
    baseline, (low, high) = model.baseline[name], model.inputs[name].bounds
    decades = np.concatenate([np.linspace(-DECADES, DECADES, 121), np.linspace(-1, 1, 100), [-300]])
    return np.sort(np.clip(np.append((baseline or 1) * 10**decades, 0), low, high))


def critical_values(model: Model, r0: Expr, names: Sequence[str]) -> dict[str, list[Crossing]]:
    """Each parameter's crossings, the nearest to the baseline first."""
    found: dict[str, list[Crossing]] = {name: [] for name in names}
    if not names:
        return found
    nudged = Nudged(model, r0)
    grid = np.array([_scan(model, name) for name in names])
    excess = nudged(names, grid) - 1
    above = excess > 0
    defined = ~np.isnan(excess)
    rows, columns = np.nonzero((above[:, 1:] != above[:, :-1]) & defined[:, 1:] & defined[:, :-1])
    owners, rising = [names[row] for row in rows.tolist()], above[rows, columns + 1]
    low, high, each = grid[rows, columns], grid[rows, columns + 1], np.arange(len(rows))
    if not owners:
        return found
    for _ in range(_ROUNDS):
        points = np.linspace(low, high, _SECTIONS + 1, axis=1)
        values = nudged(owners, points) - 1
        past = np.maximum(((values > 0) == rising[:, None]).argmax(axis=1), 1)
        low, high = points[each, past - 1], points[each, past]
    # A jump or a pole also changes the sign, without R0 ever being 1.
    reached = np.abs(values[each, past]) < 1e-8
    for i in np.flatnonzero(reached):
        found[owners[i]].append(Crossing(float(high[i]), bool(rising[i])))
    return {
        name: sorted(crossings, key=lambda crossing: abs(crossing.value - model.baseline[name]))
        for name, crossings in found.items()
    }
