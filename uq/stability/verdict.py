"""Local stability, by eigenvalues and, independently, by the Routh-Hurwitz conditions."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from uq.algebra.operations import Array

# The share of the largest eigenvalue below which a real part cannot be told from zero.
NEUTRAL = 1e-10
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


def verdict_of(roots: NDArray[np.complex128]) -> str:
    if np.isnan(roots).any():
        return "undefined"
    lead, blur = roots.real.max(initial=-np.inf), NEUTRAL * np.abs(roots).max(initial=0)
    return "stable" if lead < -blur else "unstable" if lead > blur else "neutral"


def judge(matrix: Array) -> Stability:
    # What stands in for an empty state would show as an eigenvalue, and make the fractions long.
    largest = np.abs(matrix[np.isfinite(matrix)]).max(initial=0)
    matrix = np.where(np.abs(matrix) < 1e-60 * largest, 0, matrix)
    roots = sorted_roots(matrix)
    verdict = verdict_of(roots)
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
