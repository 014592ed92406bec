"""Latin hypercube sampling (McKay, Beckman and Conover 1979), with optional rank correlations."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from uq.expr.operations import Array

# SALib spends about 0.5 µs on each number of a design: a tenth of a second at this size.
_LARGE = 200_000
_BLOCK = 4000
_ROUNDS = 4
_ROUNDS_WITH_TIES = 12


def unit_problem(k: int) -> dict[str, object]:
    """A SALib problem for the unit cube in k dimensions. uq applies its distributions itself."""
    return {"num_vars": k, "names": [f"x{i}" for i in range(k)], "bounds": [[0, 1]] * k}


def salib_hypercube(n: int, k: int, seed: int) -> Array:
    from SALib.sample import latin

    return np.ascontiguousarray(latin.sample(unit_problem(k), n, seed=seed).T)


def large_hypercube(n: int, k: int, seed: int) -> Array:
    """The same bits as `salib_hypercube`, without its Python loop or a second copy."""
    rng, width, cube = np.random.default_rng(seed), 1.0 / n, np.empty((k, n))
    for start in range(0, n, _BLOCK):
        strata = np.arange(start, min(start + _BLOCK, n))
        low, high, shape = strata * width, (strata + 1) * width, (len(strata), k)
        block = cube[:, start : start + _BLOCK]
        if _is_uniform_fused():
            block[:] = rng.uniform(low[:, None], high[:, None], shape).T
        else:  # The same sum takes a quarter of the time in this way.
            np.multiply(high - low, rng.random(shape).T, out=block)
            block += low
    for row in cube:
        rng.shuffle(row)
    return cube


@cache
def _is_uniform_fused() -> bool:
    """Whether this build of NumPy rounds low + (high - low) u once, and not twice."""
    low, u = np.arange(1000) / 7, np.random.default_rng(0).random(1000)
    high = low + 100 / 3
    return not np.array_equal(np.random.default_rng(0).uniform(low, high), low + (high - low) * u)


def latin_hypercube(n: int, k: int, seed: int) -> Array:
    """Shape (k, n): for each of k inputs, one value in each of n equal strata of [0, 1]."""
    return (large_hypercube if n * k >= _LARGE else salib_hypercube)(n, k, seed)


def is_correlation_matrix(matrix: Array) -> bool:
    """Whether a symmetric matrix with a unit diagonal is safely positive definite."""
    return bool(np.linalg.eigvalsh(matrix).min() > 1e-9)


def mid_ranks(values: Array) -> Array:
    """The rank of each value, counted from 1/2. Tied values share the mean of their ranks."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((counts.cumsum() - counts / 2)[places])


def correlate(cube: Array, rows: Sequence[int], spearman: Array, tied: Mapping[int, Array]) -> None:
    """Reorder rows of a cube in place to give them rank correlations (Iman and Conover 1982).

    The rows' normal scores are decorrelated and then mixed by the Cholesky factor of a target
    matrix, and each row is put in the order of its mixed scores. It keeps its values, so the cube
    is still a Latin hypercube. Further rounds move the target by the error that is left.

    Args:
        cube: Shape (inputs, draws), with values in [0, 1].
        rows: The m rows to correlate.
        spearman: Shape (m, m), the Spearman correlations that those rows are to have.
        tied: For each row whose input takes few values, the mid-ranks in rising order, of shape
            (draws,).
    """
    from scipy.special import ndtri

    n = cube.shape[1]
    scores = ndtri((np.minimum(np.floor(cube[rows] * n), n - 1) + 0.5) / n)
    if is_correlation_matrix(by_chance := np.corrcoef(scores)):
        scores = np.linalg.solve(np.linalg.cholesky(by_chance), scores)
    # Normal variables have Spearman's ρ when their Pearson correlation is 2 sin(πρ/6).
    target = 2 * np.sin(np.pi / 6 * spearman)
    if not is_correlation_matrix(target):
        target = spearman
    ranks = np.empty(scores.shape, dtype=np.int64)
    for _ in range(_ROUNDS_WITH_TIES if tied else _ROUNDS):
        for rank, weights in zip(ranks, np.linalg.cholesky(target), strict=True):
            rank[np.argsort(weights @ scores)] = np.arange(n)
        achieved = [
            tied[row][rank] if row in tied else rank for row, rank in zip(rows, ranks, strict=True)
        ]
        target = target + spearman - np.corrcoef(achieved)
        if not is_correlation_matrix(target):
            break
    for row, rank in zip(rows, ranks, strict=True):
        cube[row] = np.sort(cube[row])[rank]
