"""Find the weighted sums of states that the equations conserve."""

from collections.abc import Sequence

import numpy as np

from uq.algebra.calculus import gradients, magnitudes
from uq.algebra.graph import Expr
from uq.algebra.numeric import Values, compute_rows
from uq.algebra.operations import Array
from uq.threshold.plans import Pattern, entries_of

SAMPLES = 12


def conserved_totals(
    states: Sequence[Expr], rates: Sequence[Expr], known: Values, scale: Array
) -> Array:
    """Weights (totals, states) in echelon form.

    Weights are conserved if they cancel the rates and their slopes at random states of this
    `scale`. `known` may give an input SAMPLES values, and a total must then hold for all.
    """
    n = len(states)
    x = scale[:, None] * 10 ** np.random.default_rng(0).uniform(-2, 0.3, (n, SAMPLES))
    point = {**known, **dict(zip(states, x, strict=True))}
    slopes = entries_of(gradients(rates, states))
    expressions = [*rates, *slopes.values()]
    # Each column is one flow, or one slope of the flows, as it falls on every state.
    pattern, kept = Pattern(slopes, (n, n)), max(1, min(SAMPLES, 1000 // max(n, 1)))
    values, sizes = (
        np.hstack([pattern.filled(a[n:, :kept]).reshape(n, n * kept), a[:n]])
        for a in np.split(compute_rows([*expressions, *magnitudes(expressions)], point, SAMPLES), 2)
    )
    size = sizes.max(axis=0, initial=0)
    usable = np.isfinite(size) & (size > 0)
    columns = np.hstack([values[:, usable] / size[usable], np.zeros((n, n))])
    axes, spreads, _ = np.linalg.svd(columns, full_matrices=False)
    weights = axes[:, spreads < 1e-13].T

    for row in range(len(weights)):
        pivot = int(np.flatnonzero(np.abs(weights[row]) > 1e-3 * np.abs(weights[row]).max())[-1])
        weights[row] /= weights[row, pivot]
        others = np.arange(len(weights)) != row
        weights[others] -= np.outer(weights[others, pivot], weights[row])
    whole = np.abs(weights - weights.round()) < 1e-8
    return np.where(whole, weights.round(), weights) + 0.0
