"""The linear stability of an equilibrium, from its Jacobian.

`linear_stability` examines one Jacobian by its eigenvalues and, independently, by the Routh-Hurwitz
criterion. The tests at the end are for many draws at once, and spare most of them their
eigenvalues.
"""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from uq.expr.operations import Array
from uq.numerics import linalg
from uq.numerics.exact_linalg import characteristic_polynomial, determinant
from uq.numerics.linalg import Mask
from uq.numerics.routh import is_stable_by_routh

NEUTRAL_RTOL = 1e-10
"""A real part below this share of the terms that make it up cannot be told from zero."""
_LAPACK_RTOL = 1e-14  # The share of the largest eigenvalue that LAPACK can resolve.
_MAX_DEGREE = 12  # The Routh-Hurwitz criterion is too slow beyond this.
_CAYLEY_STEP, _CAYLEY_SQUARINGS = 20.0, 21


@dataclass(frozen=True)
class Stability:
    verdict: str
    """stable, unstable, neutral (the eigenvalues do not decide), or undefined."""
    eigenvalues: NDArray[np.complex128]
    coefficients: list[float]
    """a1 to an of the characteristic polynomial λⁿ + a1 λⁿ⁻¹ + ... + an. Empty if n is large."""
    hurwitz: list[float]
    """Its Hurwitz determinants, which are all positive if and only if the equilibrium is stable."""

    @property
    def routh_hurwitz(self) -> bool | None:
        """Whether the criterion holds. None if it was not worked out."""
        if not self.hurwitz:
            return None
        # At a neutral equilibrium, rounding decides the sign of the last determinant.
        return min(self.hurwitz) > 0 and self.verdict != "neutral"


def sorted_eigenvalues(matrix: Array) -> NDArray[np.complex128]:
    """The eigenvalues, largest real part first. NaN if the matrix is not finite."""
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), np.nan, dtype=complex)
    return np.sort(np.linalg.eigvals(matrix).astype(np.complex128))[::-1]


def real_parts(matrix: Array, sizes: Array) -> Array:
    """The real parts of a finite matrix's eigenvalues, with 0 for any that is lost in rounding.

    `sizes` are those of the terms of each entry. An eigenvalue is judged against the terms that
    make it up, which to first order are |left| sizes |right| for its eigenvectors. A slow mode
    thus still counts beside a very fast one.
    """
    if not len(matrix):
        return np.empty(0)
    eigenvalues, right = np.linalg.eig(matrix)
    largest = np.abs(eigenvalues).max()
    # A defective eigenvalue lacks eigenvectors, and so has no first-order bound.
    terms = np.full(len(eigenvalues), max(largest, sizes.diagonal().max()))
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        terms = np.fmin(terms, (np.abs(np.linalg.inv(right)) @ sizes @ np.abs(right)).diagonal())
    tolerance = np.maximum(NEUTRAL_RTOL * terms, _LAPACK_RTOL * largest)
    return np.where(np.abs(eigenvalues.real) > tolerance, eigenvalues.real, 0)


def linear_stability(matrix: Array, sizes: Array | None = None) -> Stability:
    """The stability of a Jacobian (n, n). `sizes` are as for `real_parts`."""
    sizes = np.abs(matrix) if sizes is None else sizes
    # A Jacobian at the boundary is taken with tiny numbers in place of zeros. Their traces would
    # show as eigenvalues, and would make the fractions long.
    largest = np.abs(matrix[np.isfinite(matrix)]).max(initial=0)
    matrix = np.where(np.abs(matrix) < 1e-60 * largest, 0, matrix)
    eigenvalues, verdict = sorted_eigenvalues(matrix), _verdict(matrix, sizes)
    if verdict == "undefined" or len(matrix) > _MAX_DEGREE:
        return Stability(verdict, eigenvalues, [], [])
    coefficients = characteristic_polynomial([list(map(Fraction, row)) for row in matrix.tolist()])
    minors = _hurwitz_determinants(coefficients)
    return Stability(verdict, eigenvalues, _as_floats(coefficients), _as_floats(minors))


def _verdict(matrix: Array, sizes: Array) -> str:
    if not np.isfinite(matrix).all():
        return "undefined"
    abscissa = real_parts(matrix, sizes).max(initial=-np.inf)
    if abscissa < 0:
        return "stable"
    return "unstable" if abscissa > 0 else "neutral"


def _hurwitz_determinants(coefficients: list[Fraction]) -> list[Fraction]:
    """The leading principal minors of the Hurwitz matrix, whose entry (i, j) is a[2j - i + 1]."""
    a, zero = dict(enumerate([Fraction(1), *coefficients])), Fraction(0)
    return [
        determinant([[a.get(2 * j - i + 1, zero) for j in range(k)] for i in range(k)])
        for k in range(1, len(coefficients) + 1)
    ]


def _as_floats(values: list[Fraction]) -> list[float]:
    limit = Fraction(10**308)
    return [float(max(min(value, limit), -limit)) for value in values]


def is_stable_metzler(jacobian: Array, lu: Array) -> Mask:
    """For each draw, whether -jacobian is a nonsingular M-matrix. `lu` holds its factors.

    This is the case for compartments that all drain, and it proves stability.
    """
    # The wide margin keeps a conserved total, with its rounding, from passing for a slow leak.
    leaks = linalg.has_positive_pivots(jacobian, lu, margin=1e-7)
    return linalg.is_z_matrix(-jacobian) & leaks


def is_stable_by_cayley(jacobian: Array) -> Mask:
    """For each draw of (n, n, draws), whether its Cayley transform proves it to be stable.

    The transform takes the left half-plane into the unit disc, so a power of it is small only if
    the matrix is stable. Small matrices are not tried, since `is_stable_metzler` costs less.
    """
    if len(jacobian) <= linalg.LAPACK_SIZE:
        return np.zeros(jacobian.shape[2], dtype=bool)
    return _has_vanishing_cayley_powers(jacobian)


def _has_vanishing_cayley_powers(jacobian: Array) -> Mask:
    proved, draws = np.zeros(jacobian.shape[2], dtype=bool), np.arange(jacobian.shape[2])
    if not jacobian.size:
        return proved
    with np.errstate(all="ignore"):
        power = _cayley_transform(jacobian)
        for squaring in range(_CAYLEY_SQUARINGS):
            power = power @ power
            if squaring % 3 == 2:
                squared_norm = np.einsum("dij,dij->d", power, power)
                proved[draws] = squared_norm <= 0.25
                is_open = (squared_norm > 0.25) & (squared_norm < 1e24)
                draws, power = draws[is_open], power[is_open]
                if not len(draws):
                    break
    return proved


def _cayley_transform(jacobian: Array) -> Array:
    """2 (I - hJ)⁻¹ - I as (draws, n, n), with h some times the fastest time. NaN if unsafe."""
    n, identity = len(jacobian), np.eye(len(jacobian))
    step = _CAYLEY_STEP / np.abs(linalg.diagonal(jacobian)).max(axis=0)
    if n <= linalg.LAPACK_SIZE:
        solve, is_safe = linalg.factor_iteration_matrix(jacobian, step)
        inverse = solve(identity[:, :, None] * np.where(is_safe, 1, np.nan)).transpose(2, 0, 1)
    else:
        inverse = np.full((len(step), n, n), np.nan)
        for k, h in enumerate(step):
            with suppress(np.linalg.LinAlgError):
                inverse[k] = np.linalg.inv(identity - h * jacobian[:, :, k])
    return np.ascontiguousarray(2 * inverse - identity)


def is_stable(jacobian: Array) -> Mask:
    """For each draw of (n, n, draws), whether every eigenvalue is clearly left of zero."""
    stable = np.zeros(jacobian.shape[2], dtype=bool)
    if len(jacobian) <= _MAX_DEGREE:
        stable = is_stable_by_routh(jacobian)
    if stable.all():
        return stable
    stable[~stable] = _has_vanishing_cayley_powers(jacobian[:, :, ~stable])
    eigenvalues = linalg.eigenvalues(jacobian[:, :, ~stable])
    largest = np.abs(eigenvalues).max(axis=1)
    stable[~stable] = eigenvalues.real.max(axis=1) < -_LAPACK_RTOL * largest
    return stable
