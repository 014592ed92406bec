"""Evidence of global stability: where runs from many random starts end."""

import numpy as np

from uq.analyses.threshold.equilibria.equilibria import Equilibria, settle
from uq.analyses.threshold.equilibria.invariance import running_total
from uq.analyses.threshold.equilibria.search import FEW_STATES, near
from uq.expr.operations import Array
from uq.formats.language.names import initial_name
from uq.kernel.system import Tolerances


def start_count(found: Equilibria) -> int:
    return 500 if len(found.field.names) <= FEW_STATES else 32


def random_starts(found: Equilibria, count: int) -> Array:
    """Positive states, spread over four decades, that have the model's conserved totals."""
    field, rng = found.field, np.random.default_rng(0)
    initial = np.array([field.model.baseline[initial_name(name)] for name in field.names])
    landmarks = np.column_stack([np.abs(initial), found.points])
    scale = np.where(landmarks.any(axis=1), landmarks.max(axis=1), field.scale)
    x = scale[:, None] * 10 ** rng.uniform(-3.5, 0.5, (len(scale), count))
    # A model in shares of a population means nothing beyond a total of 1.
    x *= np.minimum(1, (landmarks.sum(axis=0).max() or np.inf) / x.sum(axis=0))
    name, members = running_total(field.model) or ("", [])
    if {name, *members} <= set(field.names):
        x[field.names.index(name)] = x[list(map(field.names.index, members))].sum(axis=0)
    weights, totals = field.weights, field.weights @ initial
    for _ in range(200 if len(weights) else 0):
        # Newton's method on factors exp(weights.T @ tilt), which keep every state positive.
        curvature = np.einsum("is,sn,js->nij", weights, x, weights)
        tilt = np.linalg.pinv(curvature) @ (totals[:, None] - weights @ x).T[:, :, None]
        change = weights.T @ tilt[:, :, 0].T
        x *= np.exp(change / np.maximum(1, np.abs(change).max(axis=0)))
        if np.abs(change).max() < 1e-13:
            break
    return x


def _gap(a: Array, b: Array) -> Array:
    """The sum of the states' relative differences."""
    return np.asarray((np.abs(a - b) / (np.abs(a) + np.abs(b) + 1e-300)).sum(axis=0))


def basin_shares(found: Equilibria) -> tuple[list[float], float, float]:
    """The share of starts that reach each equilibrium, some other one, and none."""
    field, model, count = found.field, found.field.model, start_count(found)
    starts = dict(zip(map(initial_name, field.names), random_starts(found, count), strict=True))
    # Parameters such as N0 = S(0) + I(0) belong to the model, and must not move with the start.
    known = model.resolve({}) | {model.symbols[name]: x for name, x in starts.items()}
    ends = settle(field, known, count, Tolerances())
    # Equilibria that differ only in traces are all near an end, which counts for the nearest.
    gaps = [
        np.where(near(field, point, ends, within=1e-4), _gap(point[:, None], ends), np.inf)
        for point in found.points.T
    ]
    reached = [np.isfinite(gap) & (np.argmin(gaps, axis=0) == k) for k, gap in enumerate(gaps)]
    unsettled = np.isnan(ends).any(axis=0)
    elsewhere = ~np.logical_or.reduce([unsettled, *reached])
    return (
        [float(mask.mean()) for mask in reached],
        float(elsewhere.mean()),
        float(unsettled.mean()),
    )
