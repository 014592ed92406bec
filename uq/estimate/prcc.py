"""Partial rank correlation coefficients (Marino, Hogue, Ray and Kirschner 2008)."""

from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from uq.algebra.operations import Array
from uq.errors import listing
from uq.estimate.diagnostics import lacks_variation, not_monotone
from uq.estimate.ranks import centred_ranks, products

COLUMNS = ["output", "parameter", "prcc", "p_value", "ci_low", "ci_high", "n"]
_SINGULAR = 1e-10
_EXACT = 1e-14


@dataclass(frozen=True)
class Estimates:
    table: pd.DataFrame
    warnings: list[str]


class _RankedInputs:
    """The part of the regression that all outputs with the same draws share."""

    def __init__(self, columns: list[Array]) -> None:
        self.ranks = np.empty((len(columns), len(columns[0])))
        for row, column in zip(self.ranks, columns, strict=True):
            row[:] = centred_ranks(column)
        gram = products(self.ranks, self.ranks)
        self.norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        sizes, axes = np.linalg.eigh(gram / np.outer(self.norms, self.norms))
        full = sizes > _SINGULAR
        self.inverse = (axes[:, full] / sizes[full]) @ axes[:, full].T
        self.rank = int(full.sum())
        # Constant inputs, and those that others determine, have no effect of their own.
        self.separable = (axes[:, ~full] ** 2).sum(axis=1) < _SINGULAR

    def regress(self, output: Array) -> tuple[Array, Array]:
        """Each input's partial correlation with the output's ranks, and its slope."""
        norm = np.sqrt(products(output[None], output[None])[0, 0])
        correlations = products(self.ranks, output[None])[:, 0] / (self.norms * norm)
        weights = self.inverse @ correlations
        unexplained = 1 - correlations @ weights
        if unexplained < _EXACT:
            # Nothing is left over, so an input that plays no part has 0/0.
            partial = np.where(np.abs(weights) > 1e-7, np.sign(weights), np.nan)
        else:
            with np.errstate(invalid="ignore"):
                partial = weights / np.sqrt(weights**2 + np.diag(self.inverse) * unexplained)
        return np.where(self.separable, partial, np.nan), weights * norm / self.norms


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


def estimate_prcc(
    inputs: Mapping[str, Array], outputs: Mapping[str, Array], withheld: Container[str] = ()
) -> Estimates:
    """A row for each output and input. A draw with a missing value is left out of that output.

    Outputs that are `withheld` get their rows, with no numbers but n.
    """
    names, columns = np.array(list(inputs), dtype=object), list(inputs.values())
    complete = np.logical_and.reduce([np.isfinite(column) for column in columns])
    rows, warnings = [], []
    ranked, ranked_on = None, None
    for output, values in outputs.items():
        used = complete & np.isfinite(values)
        n = int(used.sum())
        numbers = np.full((4, len(names)), np.nan)
        reason = f"has {n} usable draws, too few for {len(names)} inputs" * (n < len(names) + 2)
        if output in withheld:
            pass
        elif reason := reason or lacks_variation(values[used]):
            warnings.append(f"{output} {reason}, so it has no PRCC.")
        else:
            if ranked is None or ranked_on is None or not np.array_equal(used, ranked_on):
                chosen = slice(None) if used.all() else used
                ranked, ranked_on = _RankedInputs([column[chosen] for column in columns]), used
            ranks = centred_ranks(values[used])
            prcc, slopes = ranked.regress(ranks)
            numbers[:] = prcc, *significance(prcc, n, ranked.rank)
            bent = not_monotone(ranked.ranks, ranks, slopes)
            warnings += _warnings(output, names, prcc, ranked.separable, bent)
        rows += [(output, name, *own, n) for name, own in zip(names, numbers.T, strict=True)]
    return Estimates(pd.DataFrame(rows, columns=COLUMNS), list(dict.fromkeys(warnings)))


def _warnings(
    output: str, names: np.ndarray, prcc: Array, separable: np.ndarray, bent: np.ndarray
) -> list[str]:
    found = []
    if not separable.all():
        found.append(
            f"No PRCC for {listing(names[~separable])}: constant, or with ranks that follow "
            "from those of other inputs."
        )
    if (left_over := np.isnan(prcc) & separable).any():
        found.append(
            f"The ranks of {output} follow exactly from {listing(names[~np.isnan(prcc)])}, so "
            f"the PRCC of {listing(names[left_over])} is undefined."
        )
    if bent.any():
        found.append(
            f"{output} is not monotone in {listing(names[bent])}: it rises and falls, so PRCC "
            "understates that effect and may rank the inputs wrongly. Sobol indices do not "
            "assume a monotone effect."
        )
    return found
