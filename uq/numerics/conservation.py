"""Find the linear conservation laws of a system: the weighted sums of states that never change.

Weights w are conserved if w·f(x) = 0 for every x, and then w·J(x) = 0 too. So they are the left
null space of the rates f and the Jacobians J at random states, which the SVD gives.
"""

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
    """The weights (totals, states) of the conserved totals, in reduced echelon form.

    Args:
        states, rates: The system d states/dt = rates.
        known: The value of every other leaf. It may give a leaf SAMPLES values, and a total must
            then be conserved for all of them.
        scale: A typical size for each state.
    """
    n = len(states)
    values, sizes = _sampled_columns(states, rates, known, scale)
    # A share beside a count has flows that are smaller by many decades, and must not be lost.
    largest = sizes.max(axis=1, initial=0)
    units = np.where((largest > 0) & (largest < 1e-3), largest, 1)
    columns = np.hstack([values / units[:, None], np.zeros((n, n))])
    left_vectors, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    weights = left_vectors[:, singular_values < 1e-13].T

    pivots = _reduce_to_echelon_form(weights)
    weights = np.where(np.abs(weights) < 1e-8, 0, weights) * units[pivots, None] / units
    whole = np.abs(weights - weights.round()) < 1e-8 * np.abs(weights)
    return np.asarray(np.where(whole, weights.round(), weights) + 0.0)


def _sampled_columns(
    states: Sequence[Expr], rates: Sequence[Expr], known: Values, scale: Array
) -> tuple[Array, Array]:
    """The Jacobian's columns and the rates at random states, and the sizes of their terms.

    Each result is (states, columns), and each column is scaled so that its largest term is 1.
    """
    n = len(states)
    point = {**known, **dict(zip(states, _random_states(scale), strict=True))}
    jacobian = entries_of(gradients(rates, states))
    expressions = [*rates, *jacobian.values()]
    pattern = SparsityPattern(jacobian, (n, n))
    kept = max(1, min(SAMPLES, 1000 // max(n, 1)))  # A large system gives fewer Jacobians.
    values, sizes = (
        np.hstack([pattern.dense(a[n:, :kept]).reshape(n, n * kept), a[:n]])
        for a in np.split(compute_rows([*expressions, *term_sizes(expressions)], point, SAMPLES), 2)
    )
    size = sizes.max(axis=0, initial=0)
    usable = np.isfinite(size) & (size > _UNDERFLOW) & np.isfinite(values).all(axis=0)
    return values[:, usable] / size[usable], sizes[:, usable] / size[usable]


def _reduce_to_echelon_form(rows: Array) -> list[int]:
    """Gauss-Jordan elimination in place, from the last column. Returns the pivots' columns."""
    pivots = []
    for i in range(len(rows)):
        pivot = int(np.flatnonzero(np.abs(rows[i]) > 1e-3 * np.abs(rows[i]).max())[-1])
        rows[i] /= rows[i, pivot]
        others = np.arange(len(rows)) != i
        rows[others] -= np.outer(rows[others, pivot], rows[i])
        pivots.append(pivot)
    return pivots


def _random_states(scale: Array) -> Array:
    """Points (states, SAMPLES) whose size is in turn `scale`, the largest scale, and at most 1.

    A loss above some capacity shows only at the largest, and exp(x) is finite only at the last.
    """
    shares = 10 ** np.random.default_rng(0).uniform(-2, 0.3, (len(scale), SAMPLES))
    sizes = [scale, np.full_like(scale, scale.max(initial=0)), np.minimum(scale, 1)]
    return np.asarray(np.column_stack([sizes[k % 3] for k in range(SAMPLES)]) * shares)
