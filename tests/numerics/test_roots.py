import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import uq
from tests.support import complaint, model
from uq.numerics.roots import find_roots

INF = np.inf
GUESSES = [1e-3, 0.1, 1, 5, 30, 50, 1e4]


def roots(left, right, guesses=(1,), bounds=(-INF, INF), any_sign=True):
    targets = np.broadcast_to(right, len(guesses))

    def sides(draws, x):
        return np.stack([left(x), targets[draws]])

    return find_roots(sides, np.array(guesses, float), bounds, 1.0, any_sign)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (lambda x: 1 - np.exp(-x), 1),
        (lambda x: 1 - np.exp(-x) - 1, 0),
        (lambda x: 1e8 * (1 - np.exp(-x)) - 1e8, 0),
        (lambda x: 1 - np.exp(-(x**4)), 1),
        (lambda x: np.exp(-x), 0),
        (lambda x: np.exp(x), 0),
        (lambda x: np.exp(-x * x), 0),
        (lambda x: x**-20, 0),
        (lambda x: x / (1 + x), 1),
        (lambda x: 0.3 * x / (0.1 * (1 + x)), 3),
        (np.tanh, 1),
        (lambda x: 1 + np.tanh(100 * (x - 1)), 2),
        (lambda x: 1 / (1 + np.exp(2000 - x)), 1),
        (lambda x: 1 / x, 0),
        (lambda x: 1 + x * x, 0),
    ],
)
def test_a_limit_that_is_never_reached_has_no_root(left, right):
    assert np.isnan(roots(left, right, GUESSES)).all()


@pytest.mark.parametrize("bounds", [(0, 100), (50, 100), (0, INF)])
def test_a_bound_on_a_saturated_plateau_is_no_root(bounds):
    assert np.isnan(roots(lambda x: 1 - np.exp(-x), 1, GUESSES, bounds)).all()


@pytest.mark.parametrize(
    ("left", "right", "bounds", "expected"),
    [
        (lambda x: x - 10, 0, (-INF, INF), 10),
        (lambda x: (x - 10) ** 2, 0, (-INF, INF), 10),
        (lambda x: 1 + (x - 1) ** 8, 1, (-INF, INF), 1),
        (lambda x: x - 7, 0, (0, 7), 7),
        (np.sqrt, 0, (0, 5), 0),
        (lambda x: x**20.5, 0, (-INF, INF), 0),
        (lambda x: x * np.exp(-x), 0, (-INF, INF), 0),
        (lambda x: 1 - np.exp(-x), 0, (0, INF), 0),
        (lambda x: np.exp(-x), 1e-300, (-INF, INF), 300 * np.log(10)),
        (lambda x: np.minimum(x, 1), 1, (0, 1), 1),
        (lambda x: x**3, -8, (-INF, INF), -2),
    ],
)
def test_a_root_at_a_probe_or_a_bound_is_found(left, right, bounds, expected):
    assert roots(left, right, bounds=bounds) == pytest.approx([expected], 1e-12, 1e-15)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (lambda x: np.minimum(x, 1), 1),
        (lambda x: np.minimum(x, 1) - 1, 0),
        (lambda x: np.maximum(2 - x, 0), 0),
        (lambda x: np.maximum(x, 0), 0),
        (lambda x: 1 + np.maximum(x, 0), 1),
        (lambda x: 1 - np.maximum(2 - x, 0) ** 2, 1),
        (lambda x: 1.0 * (x > 2), 1),
        (lambda x: 0 * x, 0),
    ],
)
def test_a_flat_piece_is_made_of_roots(left, right):
    assert left(roots(left, right, [-3, *GUESSES])) == pytest.approx(right, abs=1e-14)


def test_a_root_just_short_of_saturation_is_found():
    risks = 1 - 10.0 ** -np.arange(1, 14)
    found = roots(lambda x: 1 - np.exp(-x), risks, np.ones(13))
    assert found == pytest.approx(-np.log1p(-risks), rel=0.02)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.01, 0.99) | st.just(1.0), min_size=1, max_size=4), st.floats(0.5, 4))
def test_each_draw_has_the_root_of_brents_method_whatever_the_others(targets, n):
    def hill(x):
        return x**n / (3 + x**n)

    together = roots(hill, targets, np.ones(len(targets)), any_sign=False)
    for target, found in zip(targets, together, strict=True):
        expected = brentq(lambda x, y=target: hill(x) - y, 0, 1e6) if target < 1 else np.nan
        assert found == pytest.approx(expected, rel=1e-6, nan_ok=True)
        np.testing.assert_array_equal(roots(hill, target, any_sign=False), [found])


def test_a_certain_event_has_no_rate():
    rate = '{ solve = "1 - exp(-r) = p" }'
    assert "'r'" in complaint(model, "y' = -r*y", y=1, p=1, r=rate)
    draws = pd.DataFrame({"p": [0.5, 1]})
    with pytest.warns(uq.UqWarning):
        found = uq.evaluate(model("y' = -r*y", y=1, p=0.5, r=rate), draws, {"x": "r"})
    assert list(found["x"]) == pytest.approx([np.log(2), np.nan], nan_ok=True)


def test_a_proportion_is_solved_in_two_evaluations():
    points = []

    def left(x):
        points.append(x)
        return 3 * x

    assert roots(left, 12) == [4]
    assert len(points) == 2
