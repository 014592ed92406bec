"""The Latin hypercube, with any rank correlation between its inputs. Cubes are (inputs, draws)."""

from collections.abc import Mapping, Sequence

import numpy as np

from uq.expr.operations import Array

# SALib spends about 0.5 µs on each number of a design: a tenth of a second at this size.
_LARGE = 200_000
_BLOCK = 4000
_ROUNDS = 4


def unit_problem(k: int) -> dict[str, object]:
    """SALib is only ever asked for the unit cube, since its own distributions differ from ours."""
    return {"num_vars": k, "names": [f"x{i}" for i in range(k)], "bounds": [[0, 1]] * k}


def salib_hypercube(n: int, k: int, seed: int) -> Array:
    from SALib.sample import latin

    return np.ascontiguousarray(latin.sample(unit_problem(k), n, seed=seed).T)


def large_hypercube(n: int, k: int, seed: int) -> Array:
    """The same bits as `salib_hypercube`, without its Python loop or a second copy."""
    rng, width, cube = np.random.default_rng(seed), 1.0 / n, np.empty((k, n))
    for start in range(0, n, _BLOCK):
        strata = np.arange(start, min(start + _BLOCK, n))[:, None]
        block = rng.uniform(strata * width, (strata + 1) * width, (len(strata), k))
        cube[:, start : start + _BLOCK] = block.T
    for row in cube:
        rng.shuffle(row)
    return cube


def latin_hypercube(n: int, k: int, seed: int) -> Array:
    return (large_hypercube if n * k >= _LARGE else salib_hypercube)(n, k, seed)


def is_correlation_matrix(matrix: Array) -> bool:
    return bool(np.linalg.eigvalsh(matrix).min() > 1e-9)


def mid_ranks(values: Array) -> Array:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((counts.cumsum() - counts / 2)[places])


def correlate(cube: Array, rows: Sequence[int], spearman: Array, tied: Mapping[int, Array]) -> None:
    """Reorder these rows in place to have the rank correlations (Iman and Conover 1982).

    `tied` has the mid-ranks, in rising order, of each row whose input takes few values.
    """
    from scipy.special import ndtri

    n = cube.shape[1]
    scores = ndtri((np.minimum(np.floor(cube[rows] * n), n - 1) + 0.5) / n)
    if is_correlation_matrix(chance := np.corrcoef(scores)):
        scores = np.linalg.solve(np.linalg.cholesky(chance), scores)
    # Normal scores need a slightly stronger correlation than their ranks are to have. The rounds
    # then take out what is left by chance.
    aim, ranks = 2 * np.sin(np.pi / 6 * spearman), np.empty(scores.shape, dtype=np.int64)
    aim = aim if is_correlation_matrix(aim) else spearman
    for _ in range(_ROUNDS * (3 if tied else 1)):
        for own, weights in zip(ranks, np.linalg.cholesky(aim), strict=True):
            own[np.argsort(weights @ scores)] = np.arange(n)
        seen = [
            tied[row][own] if row in tied else own for row, own in zip(rows, ranks, strict=True)
        ]
        if not is_correlation_matrix(aim := aim + spearman - np.corrcoef(seen)):
            break
    for row, own in zip(rows, ranks, strict=True):
        cube[row] = np.sort(cube[row])[own]
