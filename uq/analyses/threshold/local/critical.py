"""The value of each parameter that, alone, brings R0 to 1.

R0 is evaluated on a logarithmic grid of the parameter, and each crossing of 1 is then narrowed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uq.analyses.threshold.local.perturbation import PerturbedOutput
from uq.expr.graph import Expr
from uq.expr.operations import Array
from uq.model.factors import limits_of
from uq.model.model import Model
from uq.numerics.roots import Draws, bracketed_root

_DECADES = 6
_MANY_STATES = 40


@dataclass(frozen=True)
class Crossing:
    value: float
    rising: bool
    """Whether R0 rises through 1 as the parameter rises."""


def decades_searched(model: Model) -> int:
    """Fewer in a large model, where each value of R0 costs a thousand times as much."""
    return _DECADES if len(model.rates) <= _MANY_STATES else _DECADES // 2


def _grid(model: Model, name: str) -> Array:
    """Values of the baseline's sign within the bounds, from 0 to far above the baseline."""
    baseline, low, high = limits_of(model, name)
    reach = decades_searched(model)
    if len(model.rates) <= _MANY_STATES:
        # The value 1e-300 times the baseline stands in for 0, where R0 may be undefined.
        decades = np.r_[np.linspace(-reach, reach, 121), np.linspace(-1, 1, 100), -300]
    else:
        decades = np.r_[np.linspace(-reach, reach, 7), np.linspace(-1, 1, 6)]
    return np.sort(np.clip(np.append((baseline or 1) * 10**decades, 0), low, high))


def critical_values(model: Model, r0: Expr, names: Sequence[str]) -> dict[str, list[Crossing]]:
    """Each parameter's crossings, the nearest to the baseline first."""
    found: dict[str, list[Crossing]] = {name: [] for name in names}
    if not names:
        return found
    r0_at = PerturbedOutput(model, r0, moved=names)
    grid = np.array([_grid(model, name) for name in names])
    excess = r0_at(names, grid) - 1
    above = excess > 0
    defined = ~np.isnan(excess)
    rows, columns = np.nonzero((above[:, 1:] != above[:, :-1]) & defined[:, 1:] & defined[:, :-1])
    owners, rising = [names[row] for row in rows.tolist()], above[rows, columns + 1]

    def sides(chosen: Draws, x: Array) -> Array:
        return np.stack([r0_at([owners[i] for i in chosen], x[:, None])[:, 0], np.ones(len(x))])

    a, b = grid[rows, columns], grid[rows, columns + 1]
    fa, fb = excess[rows, columns], excess[rows, columns + 1]
    with np.errstate(all="ignore"):
        roots = bracketed_root(sides, np.arange(len(rows)), a, fa, b, fb)
    for i in np.flatnonzero(~np.isnan(roots)):
        found[owners[i]].append(Crossing(float(roots[i]), bool(rising[i])))
    for name, crossings in found.items():
        baseline = limits_of(model, name).baseline
        crossings.sort(key=lambda crossing: abs(crossing.value - baseline))
    return found
