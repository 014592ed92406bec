"""Evidence of global stability: where runs from many random starts end."""

from typing import NamedTuple

import numpy as np

from uq.analyses.threshold.equilibria.equilibria import Equilibria, settle
from uq.analyses.threshold.equilibria.invariance import running_total
from uq.analyses.threshold.equilibria.search import FEW_STATES, near
from uq.expr.operations import Array
from uq.formats.language.names import initial_name
from uq.kernel.system import Tolerances


class BasinShares(NamedTuple):
    """Shares of the random starts, by where their runs end."""

    reached: list[float]
    """At each of the equilibria that were found."""
    elsewhere: float
    unsettled: float


def start_count(found: Equilibria) -> int:
    return 500 if len(found.field.names) <= FEW_STATES else 32


def random_starts(found: Equilibria, count: int) -> Array:
    """Points (states, count), spread over four decades, that have the model's conserved totals."""
    field, rng = found.field, np.random.default_rng(0)
    landmarks = np.column_stack([np.abs(field.initial), found.points])
    scale = np.where(landmarks.any(axis=1), landmarks.max(axis=1), field.scale)
    x = scale[:, None] * 10 ** rng.uniform(-3.5, 0.5, (len(scale), count))
    # A model in shares of a population means nothing beyond a total of 1.
    x *= np.minimum(1, (landmarks.sum(axis=0).max() or np.inf) / x.sum(axis=0))
    name, members = running_total(field.model) or ("", [])
    if {name, *members} <= set(field.names):
        x[field.names.index(name)] = x[list(map(field.names.index, members))].sum(axis=0)
    if len(field.weights):
        _scale_to_totals(x, field.weights, field.weights @ field.initial)
    return x


def _scale_to_totals(x: Array, weights: Array, totals: Array) -> None:
    """Give the points these totals, in place, by exponential tilting, which keeps them positive.

    Newton's method solves for the tilt in x*exp(weights.T @ tilt).
    """
    for _ in range(200):
        curvature = np.einsum("is,sn,js->nij", weights, x, weights)
        tilt = np.linalg.pinv(curvature) @ (totals[:, None] - weights @ x).T[:, :, None]
        change = weights.T @ tilt[:, :, 0].T
        x *= np.exp(change / np.maximum(1, np.abs(change).max(axis=0)))
        if np.abs(change).max() < 1e-13:
            break


def _gap(a: Array, b: Array) -> Array:
    """The sum of the states' relative differences."""
    return np.asarray((np.abs(a - b) / (np.abs(a) + np.abs(b) + 1e-300)).sum(axis=0))


def basin_shares(found: Equilibria) -> BasinShares:
    field, model, count = found.field, found.field.model, start_count(found)
    starts = dict(zip(map(initial_name, field.names), random_starts(found, count), strict=True))
    # Parameters such as N0 = S(0) + I(0) belong to the model, and must not move with the start.
    known = model.resolve({}) | {model.symbols[name]: x for name, x in starts.items()}
    ends = settle(field, known, count, Tolerances())
    # Equilibria that differ only in tiny states may all be near an end. The nearest one counts.
    gaps = [
        np.where(near(field, point, ends, within=1e-4), _gap(point[:, None], ends), np.inf)
        for point in found.points.T
    ]
    reached = [np.isfinite(gap) & (np.argmin(gaps, axis=0) == k) for k, gap in enumerate(gaps)]
    unsettled = np.isnan(ends).any(axis=0)
    elsewhere = ~np.logical_or.reduce([unsettled, *reached])
    return BasinShares(
        [float(mask.mean()) for mask in reached],
        float(elsewhere.mean()),
        float(unsettled.mean()),
    )
