"""The vector functions, seen through samples at t = 0, which are compiled like any rate."""

from functools import cache

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from uq.expr.graph import TIME, ZERO, apply, input_symbol, state_symbol
from uq.expr.lookup import interpolated, table
from uq.kernel.solver import Solver
from uq.kernel.system import System, Tolerances

X, Y = state_symbol("x"), state_symbol("y")
NAMES = ["exp", "expm1", "tanh", "log", "log1p", "log10", "sin", "cos", "tan"]
EDGES = [0, 1, -1, 2, -2, 0.5, 3, 5e-324, 1e-310, 709.7, -745, 800, -800, np.inf, -np.inf, np.nan]


def sampler(expressions):
    solver = Solver(System((X, Y), (ZERO, ZERO), sampled=tuple(expressions)))

    def sample(x, y=1):
        start = np.broadcast_arrays(np.array(x, dtype=float), np.array(y, dtype=float))
        return solver({}, start, len(x), 1, Tolerances(), times=np.zeros(1)).samples[:, 0]

    return sample


@cache
def functions():
    return sampler([*(apply(name, X) for name in NAMES), apply("pow", X, Y)])


def ulps(found, function, *args):
    with mpmath.workdps(40):
        exact = [function(*map(mpmath.mpf, point)) for point in zip(*args, strict=True)]
        return max(
            abs(a - b) / np.spacing(abs(float(b))) for a, b in zip(found, exact, strict=True)
        )


@pytest.mark.parametrize("name", NAMES)
def test_each_function_is_within_three_ulp(name):
    rng = np.random.default_rng(0)
    low, high = {"exp": (-20, 2.85), "expm1": (-20, 2.85)}.get(name, (-20, 12))
    x = np.r_[
        rng.uniform(0, 4, 600), 10 ** rng.uniform(low, high, 600), np.pi / 2 * np.arange(1, 99)
    ]
    if name.startswith("log"):
        x = np.r_[x, 10 ** rng.uniform(-320, 308, 300), 1 + rng.normal(0, 1e-6, 100)]
    else:
        x = np.r_[x, -x[::2]]
    assert ulps(functions()(x)[NAMES.index(name)], getattr(mpmath, name), x) < 3


def test_a_power_is_within_two_ulp_unless_it_is_vast():
    rng = np.random.default_rng(0)
    x, y = 10 ** rng.uniform(-12, 12, 2000), rng.uniform(-20, 20, 2000)
    assert ulps(functions()(x, y)[-1], mpmath.power, x, y) < 2
    x = rng.uniform(0.5, 2, 1000)
    y = rng.uniform(-700, 700, 1000) / np.log(x)
    assert ulps(functions()(x, y)[-1], mpmath.power, x, y) < 30


def test_zeros_infinities_and_undefined_values_are_numpys():
    x, y = (grid.ravel() for grid in np.meshgrid(EDGES, EDGES))
    with np.errstate(all="ignore"):
        expected = np.array([*(getattr(np, name)(x) for name in NAMES), x**y])
    usual = x != -np.inf
    assert_allclose(functions()(x, y)[:-1], expected[:-1], rtol=1e-15, atol=5e-324)
    assert_allclose(functions()(x, y)[-1, usual], expected[-1, usual], rtol=1e-14, atol=5e-324)


def test_whole_results_are_exact():
    tens = np.arange(23.0)
    assert_array_equal(functions()(10**tens)[NAMES.index("log10")], tens)
    x, y = (grid.ravel() for grid in np.meshgrid(np.arange(-12.0, 13), np.arange(8.0)))
    assert_array_equal(functions()(x, y)[-1], x**y)


@settings(max_examples=6)
@given(st.lists(st.floats(-1e3, 1e3).map(lambda x: round(x, 6)), min_size=1, unique=True))
def test_a_piece_is_found_however_the_knots_lie(knots):
    knots = np.sort(knots)
    x = np.r_[knots, np.nextafter(knots, -np.inf), np.linspace(-1100, 1100, 99), np.inf, -np.inf]
    found = sampler([apply("piece", table(knots), X)])(x)[0]
    assert_array_equal(found, np.searchsorted(knots, x, side="right"))


@pytest.mark.parametrize("solver", ["rk45", "rosenbrock"])
@pytest.mark.parametrize("linear", [False, True])
def test_no_step_crosses_a_knot_of_a_long_series(linear, solver):
    rng = np.random.default_rng(0)
    knots = np.r_[0, np.sort(rng.uniform(0, 365, 20_000)), 365]
    values = rng.exponential(size=len(knots)) ** 4
    heights = (values[:-1] + values[1:]) / 2 if linear else values[:-1]
    shifted = input_symbol("speed") * TIME + input_symbol("shift")
    rate = interpolated(shifted - 365 * apply("floor", shifted / 365), knots, values, linear)
    known = {input_symbol("shift"): np.array([0, 17.3, -400.1, 5])}
    known[input_symbol("speed")] = np.array([1.0, 1, 2, -1])
    solve = Solver(System((Y,), (rate,)))
    found = solve(known, [np.float64(0)], 4, 730, Tolerances(solver=solver), [ZERO + 730])
    assert_allclose(found.marked[0, 0], 2 * heights @ np.diff(knots), rtol=1e-9)
