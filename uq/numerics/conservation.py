"""Find the weighted sums of states that the equations conserve."""

from collections.abc import Sequence

import numpy as np

from uq.expr.calculus import gradients, term_sizes
from uq.expr.evaluator import Values, compute_rows
from uq.expr.graph import Expr
from uq.expr.matrices import SparsityPattern, entries_of
from uq.expr.operations import Array

SAMPLES = 12
_UNDERFLOW = 1e-290  # Below this a float loses digits.


def conserved_totals(
    states: Sequence[Expr], rates: Sequence[Expr], known: Values, scale: Array
) -> Array:
    """Weights (totals, states) in echelon form.

    Weights are conserved if they cancel the rates and their slopes at random states. `known` may
    give an input SAMPLES values, and a total must then hold for all.
    """
    n = len(states)
    point = {**known, **dict(zip(states, _random_states(scale), strict=True))}
    slopes = entries_of(gradients(rates, states))
    expressions = [*rates, *slopes.values()]
    # Each column is one flow, or one slope of the flows, as it falls on every state.
    pattern, kept = SparsityPattern(slopes, (n, n)), max(1, min(SAMPLES, 1000 // max(n, 1)))
    values, sizes = (
        np.hstack([pattern.dense(a[n:, :kept]).reshape(n, n * kept), a[:n]])
        for a in np.split(compute_rows([*expressions, *term_sizes(expressions)], point, SAMPLES), 2)
    )
    size = sizes.max(axis=0, initial=0)
    usable = np.isfinite(size) & (size > _UNDERFLOW) & np.isfinite(values).all(axis=0)
    values, sizes = values[:, usable] / size[usable], sizes[:, usable] / size[usable]
    # A share beside a count has flows that are smaller by many decades, and must not be lost.
    largest = sizes.max(axis=1, initial=0)
    units = np.where((largest > 0) & (largest < 1e-3), largest, 1)
    columns = np.hstack([values / units[:, None], np.zeros((n, n))])
    axes, spreads, _ = np.linalg.svd(columns, full_matrices=False)
    weights, pivots = axes[:, spreads < 1e-13].T, []

    for row in range(len(weights)):
        pivot = int(np.flatnonzero(np.abs(weights[row]) > 1e-3 * np.abs(weights[row]).max())[-1])
        weights[row] /= weights[row, pivot]
        others = np.arange(len(weights)) != row
        weights[others] -= np.outer(weights[others, pivot], weights[row])
        pivots.append(pivot)
    weights = np.where(np.abs(weights) < 1e-8, 0, weights) * units[pivots, None] / units
    whole = np.abs(weights - weights.round()) < 1e-8 * np.abs(weights)
    return np.asarray(np.where(whole, weights.round(), weights) + 0.0)


def _random_states(scale: Array) -> Array:
    """(states, SAMPLES): of their own `scale`, of the largest, and of the order of 1, in turn.

    A loss above some capacity shows only at the largest, and exp(x) is finite only at the last.
    """
    shares = 10 ** np.random.default_rng(0).uniform(-2, 0.3, (len(scale), SAMPLES))
    sizes = [scale, np.full_like(scale, scale.max(initial=0)), np.minimum(scale, 1)]
    return np.asarray(np.column_stack([sizes[k % 3] for k in range(SAMPLES)]) * shares)
