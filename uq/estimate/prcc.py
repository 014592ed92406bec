"""Partial rank correlation coefficients (Marino, Hogue, Ray and Kirschner 2008)."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from uq.estimate.diagnostics import not_monotone
from uq.estimate.ranks import Ranks, centred_ranks, products
from uq.expr.operations import Array

Mask = NDArray[np.bool_]
_SINGULAR = 1e-10
_EXACT = 1e-14
_CHECKED_DRAWS = 50_000  # More would not change the verdict on whether an effect is monotone.


@dataclass(frozen=True)
class Regression:
    """An output's ranks regressed on those of the inputs. Each array has an entry an input."""

    inputs: "RankedInputs"
    ranks: Ranks
    prcc: Array
    slopes: Array
    explained: float
    """R², the share of the variance of the ranks that the regression explains."""

    @property
    def statistics(self) -> Array:
        """Rows of the PRCC, its p-value, and the ends of its interval."""
        return np.array([self.prcc, *significance(self.prcc, len(self.ranks), self.inputs.rank)])

    def partial_residuals(self, most: int) -> tuple[Array, Array]:
        """For up to `most` draws, each input's rank, and the output's net of the other inputs.

        Both are (inputs, draws), as shares of the number of draws and centred on zero.
        """
        n, every = len(self.ranks), -(-len(self.ranks) // most)
        x, y = self.inputs.ranks[:, ::every] / (2 * n), self.ranks[::every] / (2 * n)
        return x, y - self.slopes @ x + self.slopes[:, None] * x

    @property
    def bent(self) -> Mask:
        """Whether the output clearly both rises and falls along each input."""
        spread = float(self.ranks[:_CHECKED_DRAWS].std()) / (2 * len(self.ranks))
        pairs = zip(*self.partial_residuals(_CHECKED_DRAWS), strict=True)
        return np.array([not_monotone(x, y, spread) for x, y in pairs])


class RankedInputs:
    """The part of the regression that all outputs with the same draws share."""

    def __init__(self, rows: Iterable[Ranks], k: int, n: int) -> None:
        """`rows` gives the centred ranks of each of k inputs in turn."""
        self.ranks: Ranks = np.empty((k, n), dtype=np.int32)
        for row, own in zip(self.ranks, rows, strict=True):
            row[:] = own
        self._last: tuple[Mask, RankedInputs] | None = None

    def among(self, used: Mask) -> "RankedInputs":
        """Ranked again over some of the draws."""
        if used.all():
            return self
        if (last := self._last) is None or not np.array_equal(last[0], used):
            self._last = last = None  # Or both would be in memory at once.
            rows = (centred_ranks(row[used]) for row in self.ranks)
            self._last = last = used, RankedInputs(rows, len(self.ranks), int(used.sum()))
        return last[1]

    def first(self, n: int) -> "RankedInputs":
        return RankedInputs(map(centred_ranks, self.ranks[:, :n]), len(self.ranks), n)

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        gram = products(self.ranks, self.ranks)
        norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        return norms, *np.linalg.eigh(gram / np.outer(norms, norms))

    @property
    def rank(self) -> int:
        return int((self._factors[1] > _SINGULAR).sum())

    @property
    def separable(self) -> Mask:
        """Constant inputs, and those that others determine, have no effect of their own."""
        _, sizes, axes = self._factors
        return np.asarray((axes[:, sizes <= _SINGULAR] ** 2).sum(axis=1) < _SINGULAR)

    @property
    def explained(self) -> Array:
        """The share of each input's ranks that the others explain, less what chance would."""
        _, sizes, axes = self._factors
        full, n = sizes > _SINGULAR, self.ranks.shape[1]
        inflation = np.where(self.separable, (axes[:, full] ** 2 / sizes[full]).sum(axis=1), np.nan)
        return np.asarray(1 - (n - 1) / max(n - self.rank, 1) / inflation)

    def regress(self, output: Array) -> Regression:
        norms, sizes, axes = self._factors
        full, ranks = sizes > _SINGULAR, centred_ranks(output)[None]
        inverse = (axes[:, full] / sizes[full]) @ axes[:, full].T
        norm = np.sqrt(products(ranks, ranks)[0, 0])
        with np.errstate(invalid="ignore"):
            correlations = products(self.ranks, ranks)[:, 0] / (norms * norm)
            weights = inverse @ correlations
            if (unexplained := 1 - correlations @ weights) < _EXACT:
                # Nothing is left over, so an input that plays no part has 0/0.
                partial = np.where(np.abs(weights) > 1e-7, np.sign(weights), np.nan)
            else:
                partial = weights / np.sqrt(weights**2 + np.diag(inverse) * unexplained)
        prcc = np.where(self.separable, partial, np.nan)
        return Regression(self, ranks[0], prcc, weights * norm / norms, float(1 - unexplained))


def significance(prcc: Array, n: int, k: int) -> tuple[Array, Array, Array]:
    """Two-sided p-values on n - k - 1 degrees of freedom, and 95% intervals by Fisher's z."""
    freedom = n - k - 1
    with np.errstate(divide="ignore"):
        t = np.abs(prcc) * np.sqrt(freedom / ((1 - prcc) * (1 + prcc)))
        z = np.arctanh(prcc)
    low = high = np.full_like(prcc, np.nan)
    if freedom > 1:
        margin = special.ndtri(0.975) / np.sqrt(freedom - 1)
        low, high = np.tanh(z - margin), np.tanh(z + margin)
    return 2 * special.stdtr(freedom, -t), low, high


def holm(p_values: Array) -> Array:
    """Adjusted for being tested together (Holm 1979). It holds however the tests are related."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full_like(p_values, np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
