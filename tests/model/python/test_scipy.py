"""SciPy's functions in a right-hand side, and the exceptions that libraries raise."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.signal
import scipy.special
from scipy import interpolate, stats

import uq
from tests.model.python.support import Y0, assert_traced

KNOTS, LEVELS = np.array([0.0, 1.0, 2.5, 7.0, 20.0]), np.array([1.0, 3.0, 2.0, 5.0, 4.0])
ROWS = np.array([LEVELS, LEVELS**2, LEVELS[::-1]])
BOUNDED, CURVE = interpolate.interp1d(KNOTS, LEVELS), interpolate.PchipInterpolator(KNOTS, LEVELS)
TCK, PULSE = interpolate.splrep(KNOTS, LEVELS), stats.lognorm(0.5, scale=3)
DOSES, DAILY = {0: 1.0, 2: 3.0, 10: 0.5}, pd.Series(np.arange(50.0))


@pytest.mark.parametrize(
    "f",
    [
        interpolate.interp1d(KNOTS, ROWS, fill_value="extrapolate"),
        interpolate.interp1d(KNOTS, ROWS.T, "cubic", 0, bounds_error=False, fill_value=[1, 2, 3]),
        interpolate.CubicSpline(KNOTS, ROWS, axis=1),
        interpolate.make_interp_spline(KNOTS, ROWS.T),
    ],
)
def test_an_interpolator_may_give_an_array(f):
    assert_traced(lambda t, y, k: k * f(t) + f(y) @ y)


def beyond_the_table(t, y, k):
    try:
        level = BOUNDED(t)
    except ValueError:
        level = BOUNDED.y[-1]
    return k * level * y


def below_the_root(t, y, k):
    try:
        return math.sqrt(y[0] - 1) * y
    except ValueError:
        return k * y


@pytest.mark.parametrize(
    "rhs",
    [
        beyond_the_table,
        below_the_root,
        lambda t, y, k: y * DOSES[max(day for day in DOSES if day <= t)],
        lambda t, y, k: [CURVE(t, 1), CURVE.derivative()(y[0]), interpolate.splev(t, TCK)],
        lambda t, y, k: [stats.gamma.pdf(t, 1 + k, scale=2), PULSE.pdf(t), stats.expon.pdf(t, k)],
        lambda t, y, k: stats.weibull_min.pdf(y, 2) + stats.norm(k, 2).pdf(t) * stats.norm.cdf(1),
        lambda t, y, k: y * scipy.signal.square(t, 0.3) + scipy.special.logsumexp(k * y),
        lambda t, y, k: np.linalg.solve(np.outer(y, [1, k, 2]) + np.eye(3), y) + np.sinc(t),
        lambda t, y, k: scipy.linalg.inv(np.diag(y) + k) @ y + np.linalg.det([[k, t], [1, 2]]),
    ],
)
def test_it_is_traced(rhs):
    assert_traced(rhs)


@pytest.mark.parametrize(
    ("rhs", "remedy"),
    [
        (lambda t, y, k: DAILY.iloc[int(t)] * y, "to_numpy"),
        (lambda t, y, k: stats.norm.cdf(t) * y, "math.erf"),
    ],
)
def test_a_refusal_has_a_remedy_that_fits(rhs, remedy):
    with pytest.raises(uq.InputError, match=remedy):
        uq.from_function(rhs, Y0, (0.7,))
