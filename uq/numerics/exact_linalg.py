"""Linear algebra on one small matrix of Fractions or long Decimals, where floats will not do."""

import math
from decimal import Decimal
from fractions import Fraction
from typing import TypeVar

import numpy as np

_Number = TypeVar("_Number", Fraction, Decimal)


def _eliminate(rows: list[list[_Number]]) -> int:
    """Gaussian elimination with partial pivoting, in place. Returns the permutation's sign."""
    n, sign = len(rows), 1
    for k in range(n):
        pivot = max(range(k, n), key=lambda i: abs(rows[i][k]))
        if pivot != k:
            rows[k], rows[pivot], sign = rows[pivot], rows[k], -sign
        for i in range(k + 1, n):
            if rows[i][k]:
                factor = rows[i][k] / rows[k][k]
                rows[i][k:] = [
                    a - factor * b for a, b in zip(rows[i][k:], rows[k][k:], strict=True)
                ]
    return sign


def determinant(matrix: list[list[Fraction]]) -> Fraction:
    rows = list(map(list, matrix))
    sign = _eliminate(rows)
    return math.prod((row[k] for k, row in enumerate(rows)), start=Fraction(sign))


def solve(augmented: list[list[Decimal]]) -> list[Decimal]:
    """The solution of a linear system whose last column is the right-hand side."""
    rows, n = list(map(list, augmented)), len(augmented)
    _eliminate(rows)
    solution = [Decimal(0)] * n
    for k in reversed(range(n)):
        known_part = sum(rows[k][j] * solution[j] for j in range(k + 1, n))
        solution[k] = (rows[k][n] - known_part) / rows[k][k]
    return solution


def characteristic_polynomial(matrix: list[list[Fraction]]) -> list[Fraction]:
    """a1 to an of λⁿ + a1 λⁿ⁻¹ + ... + an, by the recursion of Faddeev and LeVerrier."""
    entries = np.array(matrix, dtype=object)
    identity = np.eye(len(matrix), dtype=int).astype(object)
    coefficients, partial = [], identity
    for k in range(1, len(matrix) + 1):
        partial = entries @ partial
        coefficients.append(-Fraction(partial.trace()) / k)
        partial = partial + coefficients[-1] * identity
    return coefficients
