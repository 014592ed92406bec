"""Local stability, by eigenvalues and, independently, by the Routh-Hurwitz conditions."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array

# The share of its own terms below which a real part cannot be told from zero.
NEUTRAL = 1e-10
_RESOLVED = 1e-14  # The share of the largest eigenvalue that LAPACK can resolve.
_MAX_DEGREE = 12


@dataclass(frozen=True)
class Stability:
    verdict: str
    """stable, unstable, neutral (the eigenvalues do not decide), or undefined."""
    eigenvalues: NDArray[np.complex128]
    coefficients: list[float]
    """a1 to an of the characteristic polynomial λⁿ + a1 λⁿ⁻¹ + ... + an. Empty if n is large."""
    hurwitz: list[float]
    """Its Hurwitz determinants, which are all positive just if the equilibrium is stable."""

    @property
    def routh_hurwitz(self) -> bool | None:
        """Whether the conditions hold. At a neutral point the last sign is that of rounding."""
        return min(self.hurwitz) > 0 and self.verdict != "neutral" if self.hurwitz else None


def sorted_roots(matrix: Array) -> NDArray[np.complex128]:
    """The eigenvalues, largest real part first. NaN if the matrix is not finite."""
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), np.nan, dtype=complex)
    return np.sort(np.linalg.eigvals(matrix).astype(np.complex128))[::-1]


def real_parts(matrix: Array, sizes: Array) -> Array:
    """Of the eigenvalues of a finite matrix, with 0 for any that cannot be told from zero.

    `sizes` are those of the terms of each entry. An eigenvalue is judged against the terms that
    make it up, which to first order are |left| sizes |right| for its eigenvectors. A slow mode
    thus still counts beside a very fast one.
    """
    if not len(matrix):
        return np.empty(0)
    roots, right = np.linalg.eig(matrix)
    largest = np.abs(roots).max()
    # A repeated eigenvalue may have no eigenvectors of its own, and then no first-order bound.
    own = np.full(len(roots), max(largest, sizes.diagonal().max()))
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        own = np.fmin(own, (np.abs(np.linalg.inv(right)) @ sizes @ np.abs(right)).diagonal())
    blur = np.maximum(NEUTRAL * own, _RESOLVED * largest)
    return np.where(np.abs(roots.real) > blur, roots.real, 0)


def verdict_of(matrix: Array, sizes: Array) -> str:
    if not np.isfinite(matrix).all():
        return "undefined"
    lead = real_parts(matrix, sizes).max(initial=-np.inf)
    return "stable" if lead < 0 else "unstable" if lead > 0 else "neutral"


def judge(matrix: Array, sizes: Array | None = None) -> Stability:
    # What stands in for an empty state would show as an eigenvalue, and make the fractions long.
    sizes = np.abs(matrix) if sizes is None else sizes
    largest = np.abs(matrix[np.isfinite(matrix)]).max(initial=0)
    matrix = np.where(np.abs(matrix) < 1e-60 * largest, 0, matrix)
    roots = sorted_roots(matrix)
    verdict = verdict_of(matrix, sizes)
    if verdict == "undefined" or len(matrix) > _MAX_DEGREE:
        return Stability(verdict, roots, [], [])
    exact = np.array([[Fraction(entry) for entry in row] for row in matrix.tolist()], dtype=object)
    coefficients = _characteristic(exact)
    n, padded = len(matrix), dict(enumerate([Fraction(1), *coefficients]))
    table = np.array([[padded.get(2 * j - i + 1, 0) for j in range(n)] for i in range(n)])
    minors = [_determinant(table[:k, :k]) for k in range(1, n + 1)]
    return Stability(verdict, roots, list(map(_rounded, coefficients)), list(map(_rounded, minors)))


def _rounded(value: Fraction) -> float:
    limit = Fraction(10**308)
    return float(max(min(value, limit), -limit))


def _characteristic(matrix: np.ndarray) -> list[Fraction]:
    """By the recursion of Faddeev and LeVerrier, which is safe only in exact arithmetic."""
    identity = np.eye(len(matrix), dtype=int).astype(object)
    coefficients, partial = [], identity
    for k in range(1, len(matrix) + 1):
        partial = matrix @ partial
        coefficients.append(-Fraction(partial.trace()) / k)
        partial = partial + coefficients[-1] * identity
    return coefficients


def _determinant(matrix: np.ndarray) -> Fraction:
    rows, result = matrix.astype(object) * Fraction(1), Fraction(1)
    while len(rows):
        pivot = next((i for i, row in enumerate(rows) if row[0]), None)
        if pivot is None:
            return Fraction(0)
        top, rest = rows[pivot], np.delete(rows, pivot, axis=0)
        result *= top[0] * (-1) ** pivot
        rows = rest[:, 1:] - np.outer(rest[:, 0] / top[0], top[1:])
    return result
