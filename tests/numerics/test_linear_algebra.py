from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from uq.numerics import exact_linalg, linalg
from uq.numerics.linear_equilibrium import linear_limit
from uq.numerics.stability import is_stable_by_cayley


@given(st.integers(0, 10**6), st.integers(3, 12), st.sampled_from([0.15, 0.4, 1]))
def test_the_spectral_radius_is_that_of_lapack(seed, n, density):
    rng = np.random.default_rng(seed)
    stack = 10 ** rng.uniform(-2, 2, (n, n, 5)) * (rng.random((n, n, 5)) < density)
    expected = np.abs(np.linalg.eigvals(stack.T)).max(axis=1)
    with np.errstate(all="ignore"):
        assert linalg.spectral_radius(stack) == pytest.approx(expected, rel=1e-10, abs=1e-12)


@given(st.integers(0, 10**6), st.integers(2, 9))
def test_a_linear_system_rests_where_its_exponential_does(seed, n):
    rng = np.random.default_rng(seed)
    flows = rng.integers(1, 9, (n, n, 4)) * (rng.random((n, n, 4)) < 0.25) / 7
    leaks = rng.random((n, 4)) < 0.15
    jacobian = flows.copy()
    jacobian[range(n), range(n)] = -(flows * (1 - np.eye(n))[:, :, None]).sum(axis=0) - leaks
    start = rng.random((n, 4))
    with np.errstate(all="ignore"):
        found, grows = linear_limit(np.zeros((n, 4)), jacobian, start)
    expected = [expm(1e5 * jacobian[..., k]) @ start[:, k] for k in range(4)]
    assert pytest.approx(np.array(expected), abs=1e-8) == found.T
    assert not grows.any()


def test_large_matrices_are_solved_and_proved_stable_only_if_they_are():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(30, 30))
    edge = np.linalg.eigvals(matrix).real.max()
    jacobian = matrix[:, :, None] - np.eye(30)[:, :, None] * (edge + np.array([3, 0.01, 0, -0.01]))
    assert is_stable_by_cayley(jacobian).tolist() == [True, True, False, False]
    right = rng.random((30, 4))
    solve, sound = linalg.factor_iteration_matrix(jacobian, np.full(4, 0.1))
    x = solve(right)
    assert x - 0.1 * linalg.matvec(jacobian, x) == pytest.approx(right)
    assert sound.all()
    growing = np.diag([1.0, *[-1.0] * 29])[:, :, None]
    assert not linalg.factor_iteration_matrix(growing, np.array([2.0]))[1][0]


@pytest.mark.parametrize(
    ("rows", "determinant"),
    [([[0, 1], [1, 0]], -1), ([[1, 2], [2, 4]], 0), ([[0, 2, 1], [1, 0, 3], [4, 5, 0]], 29)],
)
def test_an_exact_determinant_survives_zero_pivots(rows, determinant):
    assert exact_linalg.determinant([list(map(Fraction, row)) for row in rows]) == determinant


def test_a_system_of_decimals_is_solved_with_an_exchange_of_rows():
    augmented = [list(map(Decimal, row)) for row in [[0, 2, 6], [4, 1, 11]]]
    assert exact_linalg.solve(augmented) == [2, 3]
