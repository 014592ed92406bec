"""The draws of a Latin hypercube."""

from collections.abc import Mapping

import numpy as np

from uq.algebra.operations import Array
from uq.study.distributions import Distribution, Uniform

DUMMY = "dummy"
# SALib spends about 0.5 µs on each number of a design: a tenth of a second at this size.
_LARGE = 200_000


def salib_hypercube(n: int, k: int, seed: int) -> Array:
    """(n, k) points in the unit cube."""
    from SALib.sample import latin

    problem = {"num_vars": k, "names": [f"x{i}" for i in range(k)], "bounds": [[0, 1]] * k}
    return np.asarray(latin.sample(problem, n, seed=seed))


def large_hypercube(n: int, k: int, seed: int) -> Array:
    """The same bits as `salib_hypercube`, without its Python loop over the draws."""
    rng, width = np.random.default_rng(seed), 1.0 / n
    strata = np.arange(n)[:, None]
    columns = np.ascontiguousarray(rng.uniform(strata * width, (strata + 1) * width, (n, k)).T)
    for column in columns:
        rng.shuffle(column)
    return columns.T


def latin_hypercube(
    varied: Mapping[str, Distribution], n: int, dummy: bool, seed: int
) -> dict[str, Array]:
    inputs = {**varied, **({DUMMY: Uniform(0, 1)} if dummy else {})}
    sample = large_hypercube if n * len(inputs) >= _LARGE else salib_hypercube
    cube = sample(n, len(inputs), seed)
    return {
        name: inputs[name].quantiles(shares) for name, shares in zip(inputs, cube.T, strict=True)
    }
