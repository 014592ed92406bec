"""The ways in which people write a right-hand side."""

import bisect
import functools
import logging
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import exp

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.special
import scipy.stats
from numpy import maximum, zeros
from scipy import interpolate

from tests.model.python.support import assert_traced

M = np.array([[1.0, 2.0, 0.0], [0.5, 0.0, 3.0], [1.0, 1.0, 4.0]])
ORDER = np.array([2, 0, 1])
KNOTS, LEVELS = np.array([0.0, 1.0, 2.5, 7.0, 20.0]), np.array([1.0, 3.0, 2.0, 5.0, 4.0])
SPARSE = scipy.sparse.csr_matrix(M)
FRAME = pd.DataFrame({"day": KNOTS, "rain": LEVELS})
SIZES = pd.Series([1.0, 2.0, 3.0], ["a", "b", "c"])
BUFFER = np.zeros(3)

EXPRESSIONS = [
    lambda t, y, k: np.concatenate([y[1:], [k * t]]),
    lambda t, y, k: np.hstack((k, -y[:2])) + np.stack([y, y**2]).sum(axis=0),
    lambda t, y, k: np.r_[0.0, y[:-1]] - np.append(y[1:], k),
    lambda t, y, k: np.concatenate(np.split(y, 3)[::-1]) + np.roll(y, 1),
    lambda t, y, k: np.diff(y, prepend=k) + np.cumsum(y) + y.cumprod(),
    lambda t, y, k: np.dot(M, y) + y.dot(M) + M.T @ y + np.outer(y, y) @ [1, 2, k],
    lambda t, y, k: np.einsum("ij,j,i->i", M, y, y) + np.tensordot(M, y, 1) + np.inner(y, y),
    lambda t, y, k: y / y.sum() - np.mean(y) + y.mean() + sum(y) + np.prod([k, t]) + y.std(),
    lambda t, y, k: y * np.average(y, weights=[1, 2, k]) + np.var(y) + np.trapezoid(y),
    lambda t, y, k: y.max() - np.min(y) + max(y) - min(k, t, 1) + np.max([k, t]) * y,
    lambda t, y, k: (M * y).max(axis=1) + np.maximum.accumulate(y) + np.add.reduce([y, y]),
    lambda t, y, k: np.select([y < 1, y < 2], [k, y], default=t),
    lambda t, y, k: np.heaviside(y - 1, 0.5) + np.sign(t - y) + np.heaviside(t - 2, 1),
    lambda t, y, k: np.piecewise(y, [y < 1, y > 2], [lambda x: k * x, 5, np.sin]),
    lambda t, y, k: y * np.piecewise(t, [t < 1, t >= 1], [k, lambda t: 1 / t]),
    lambda t, y, k: np.where((y > 1) & ~(y > 2) | (t > 5), y, -k),
    lambda t, y, k: np.clip(y, k, 2) + y.clip(min=1) + np.clip(t, None, 3) + maximum(y, k),
    lambda t, y, k: y * (1 if 1 < t <= 5 and not y[0] > 1 or y[1] > 2 else k),  # noqa: RUF021
    lambda t, y, k: y * (t % 7 < 2) + t // 3 + divmod(t, 2)[1] + math.fmod(-t, 3) + (y > 1) * k,
    lambda t, y, k: [float(y[0]), int(t) + round(t), math.floor(t) + np.ceil(y[1]) + int(-t)],
    lambda t, y, k: np.round(y, 1) + y.astype(int) + np.float64(t) + np.array(y, dtype=float),
    lambda t, y, k: [exp(-t), math.log(y[0], 2) + math.hypot(k, t), math.pow(y[1], k)],
    lambda t, y, k: [math.atan2(y[0] - 1, y[1] - 1), math.gamma(y[2]), math.fsum(y)],
    lambda t, y, k: np.log1p(y) + np.expm1(-y) + np.cbrt(y - 1) + np.log2(y) + np.arcsinh(1 - y),
    lambda t, y, k: np.exp([k, -t, y[0]]) + np.exp(zeros(3)) + np.power(2, y) + np.abs(y - 1),
    lambda t, y, k: scipy.special.expit(k * (y - t)) + scipy.special.gammaln(y),
    lambda t, y, k: y * scipy.stats.norm.pdf(t, 3, k),
    lambda t, y, k: y / np.linalg.norm(y) + np.linalg.solve(M, y) + np.linalg.inv(M) @ y,
    lambda t, y, k: np.array([[-k, 0, t], [k, -1, 0], [0, 1, 0]]) @ y + np.diag(y) @ y,
    lambda t, y, k: (np.eye(3) * k - np.ones((3, 3))) @ y + np.full(3, k) + np.arange(3) * y,
    lambda t, y, k: y[ORDER] + y[[0, 0, 1]] + y[::-1] + (y[:, None] - y[None, :]).sum(1),
    lambda t, y, k: y[y > 1].sum() + np.sum(y[y < 2] ** 2) + len(y[y > 2]) + y,
    lambda t, y, k: np.sort(y) + sorted(y)[1] + y[np.argmax(y)],
    lambda t, y, k: y if np.any(y > 2.5) or (y < 1).all() or any(x < 0.2 for x in y) else -y,
    lambda t, y, k: np.cross(y, [1, k, t]) + np.convolve(y, [1, -2, 1], "same"),
    lambda t, y, k: np.polyval([k, 2, 1], y) + np.pad(y, 1)[:3] + np.tile(y, 2)[1:4],
    lambda t, y, k: np.linspace(0, k, 3) + np.repeat(k, 3) + np.insert(y[:2], 0, t),
    lambda t, y, k: np.atleast_1d(t) * np.asarray(y).reshape(3, 1).flatten() + np.vstack(y).T[0],
    lambda t, y, k: k * SPARSE @ y + SPARSE.dot(y) + SPARSE * y,
    lambda t, y, k: y * [k, 1.0][int(t > 3)] + (1, 2)[bool(y[0] > 1)],
    lambda t, y, k: y * LEVELS[np.searchsorted(KNOTS, t, side="right") - 1],
    lambda t, y, k: y * LEVELS[bisect.bisect(KNOTS, t) - 1],
    lambda t, y, k: y * np.interp(t, KNOTS, LEVELS) + np.interp(t / 7 + 1, KNOTS, LEVELS),
    lambda t, y, k: np.interp(y, KNOTS, LEVELS) + np.interp(t % 9, KNOTS, LEVELS),
    lambda t, y, k: y * np.interp(t, [k, 2 * k, 5], [1, k, 0], left=7, right=8),
    lambda t, y, k: y * np.interp(t, KNOTS, LEVELS, period=25),
    lambda t, y, k: y * np.interp(t, FRAME["day"], FRAME.rain.values),
    lambda t, y, k: (SIZES * y * k).values + SIZES["b"] + np.exp(-k * SIZES).to_numpy(),
    lambda t, y, k: y * interpolate.interp1d([0, 50], [k, 1])(t),
    lambda t, y, k: y * (k if isinstance(k, (int, float)) and np.isscalar(t) else k[0]),
    lambda t, y, k: y * (k(t) if callable(k) else k),
    lambda t, y, k: np.nan_to_num(y / y.sum()) + np.isnan(y) + np.isfinite(t),
    lambda t, y, k: np.vectorize(lambda x: x if x > 1 else k)(y),
    lambda t, y, k, extra=2.0, *, scale=3.0: y * k * extra / scale,
    lambda t, y, k: np.gradient(y, k) + np.gradient(y, [0, 1, 3]) + np.median(y),
    lambda t, y, *rest: y * rest[0],
    functools.partial(lambda t, y, k, scale: y * k * scale, scale=2),
]


@pytest.mark.parametrize(
    "rhs", EXPRESSIONS, ids=lambda f: getattr(f, "__code__", None) and f.__code__.co_firstlineno
)
def test_expressions(rhs):
    assert_traced(rhs)


def in_place(t, y, k):
    d = zeros(3)
    d[:2] -= k * y[:2]
    d[1:] += k * y[:2]
    first, _ = np.split(d, [1])
    first *= 2
    np.add.at(d, [0, 0], t)
    np.multiply(d, y, out=d)
    return d


def masks(t, y, k):
    d = np.ones_like(y)
    high = y > 1
    d[high] -= k * y[high]
    y[y < 0.5] = 0
    return d + y


def matrix(t, y, k):
    A = M.copy()
    A[0, 1] = k * t
    np.fill_diagonal(A, -A.sum(axis=0))
    return A @ y


def imports(t, y, k):
    import math as m

    from numpy import empty

    d = empty(len(y), dtype=y.dtype)
    d[:] = m.sin(t), k, y[0]
    return d


def reuses_a_buffer(t, y, k):
    BUFFER[:] = -k * y
    return BUFFER


def complementary_tests(t, y, k):
    if t < 1:
        rate = k
    elif 1 <= t < 5:
        rate = 2
    elif t >= 5:
        rate = y[0]
    return rate * y


def talks(t, y, k):
    print(f"t = {t:.2f}", "%g %d" % (t, k), y)  # noqa: UP031
    logging.getLogger("model").debug("%f", t)
    return -k * y


@numba.vectorize
def relu(x):
    return x if x > 1 else 0.0


@numba.njit
def jitted(t, y, k):
    d = np.empty(3, numba.float64)
    for i in numba.prange(3):
        d[i] = math.exp(-k * t) * relu(y[i])
    return d


@functools.cache
def weights(n):
    return np.linspace(1, 2, n)


def passes_on(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs)

    return wrapper


@passes_on
def decorated(t, y, k):
    return k * weights(3) * y


class Base(ABC):
    loss = 0.1

    @abstractmethod
    def gain(self, t): ...

    def __call__(self, t, y, k):
        d = np.zeros(3)
        d += self.gain(t) - self.loss * k * y
        return d


@dataclass(frozen=True, slots=True)
class Season:
    period: float

    @property
    def frequency(self):
        return 2 * math.pi / self.period

    @staticmethod
    def wave(x):
        return math.cos(x)


class Forced(Base):
    def __init__(self):
        self.season = Season(3.0)

    def gain(self, t):
        return self.season.wave(self.season.frequency * t)

    def __call__(self, t, y, k):
        self.last = super().__call__(t, y, k)
        return 2 * self.last


@pytest.mark.parametrize(
    "rhs",
    [
        *(in_place, masks, matrix, imports, reuses_a_buffer, complementary_tests, talks, jitted),
        *(decorated, Forced(), Forced().__call__),
    ],
)
def test_statements(rhs):
    assert_traced(rhs)


@pytest.mark.parametrize(
    "table",
    [
        *(
            interpolate.interp1d(KNOTS, LEVELS, kind, bounds_error=False, fill_value=(1, 6))
            for kind in ("linear", "previous", "next", "nearest", "zero", "slinear", "cubic")
        ),
        interpolate.interp1d(KNOTS, LEVELS, fill_value="extrapolate"),
        interpolate.CubicSpline(KNOTS, LEVELS),
        interpolate.CubicSpline(KNOTS, [1, 2, 3, 2, 1], bc_type="periodic"),
        interpolate.PchipInterpolator(KNOTS, LEVELS),
        interpolate.make_interp_spline(KNOTS, LEVELS),
        interpolate.UnivariateSpline(KNOTS, LEVELS, s=0, ext=3),
    ],
)
def test_interpolators_in_a_closure_and_as_an_argument(table):
    assert_traced(lambda t, y, k: k * table(t) - table(y))
    assert_traced(lambda t, y, f: f(t) * y, args=(table,))


GROUPS = 16
STARTS = np.linspace(0.5, 30, GROUPS)


def clamps(t, y, k):
    for i in range(GROUPS):
        if y[i] < 1:
            y[i] = 0
    return k * y * y[::-1] * y.sum()


def accumulates(t, y, k):
    total, count, d = 0.0, 0, []
    for start, x in zip(STARTS, y, strict=True):
        if t < start:
            rate = k
        elif x > 1 and t < 2 * start:
            rate = 0.5
            total += x
        else:
            rate = 0
            count += 1
        d.append(-rate * x)
    return np.array(d) + total / (1 + count)


def comprehensions(t, y, k):
    def rate(i):
        if t > STARTS[i]:
            return k
        return 1.0

    kept = [x if x > 1 else k for x in y]
    return [rate(i) * kept[i] * sum(1 if x > 2 else x for x in y) for i in range(GROUPS)]


class Regions:
    def __init__(self):
        self.d = {"rates": np.zeros(GROUPS)}

    def __call__(self, t, y, k):
        for i, x in enumerate(y):
            self.d["rates"][i] = x
            if not x > 1:
                continue
            self.d["rates"][i] -= k
        for start in STARTS[:3]:
            if t < start:
                break
        return self.d["rates"] * start


@pytest.mark.parametrize("rhs", [clamps, accumulates, comprehensions, Regions()])
def test_a_test_for_each_group_does_not_double_the_paths(rhs):
    assert len(assert_traced(rhs, np.ones(GROUPS)).text) < 8000
