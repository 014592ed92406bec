import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib import ProblemSpec

import uq
from tests.kernel.solving import event
from tests.support import closed_sir, model

DECAY = model("y' = -k*y", k="{ value = 1, bounds = [0, 10] }", y=2)


@pytest.fixture
def decay():
    return uq.prepare(DECAY, ["k", "y(0)"], {"end": "final(y)", "seen": "series(y, [1, 2])"}, 3)


def exact(k, y0):
    return y0 * np.exp(-k * np.array([3, 1, 2]))


def test_points_give_rows_of_the_closed_form(decay):
    assert decay.columns == ["end", "seen@1", "seen@2"]
    expected = np.array([exact(0.5, 4), exact(1, 7)])
    np.testing.assert_allclose(decay([[0.5, 4], [1, 7]]), expected, rtol=1e-5, strict=True)
    np.testing.assert_allclose(decay((1, 7)), expected[1], rtol=1e-5, strict=True)
    assert decay([[1, 7]]).shape == (1, 3)
    assert decay(np.empty((0, 2))).shape == (0, 3)


def test_a_later_call_leaves_earlier_values_and_the_points_alone(decay):
    point = np.array([1.0, 7.0])
    first = decay(point)
    kept = first.copy()
    decay([2, 3])
    assert first.tolist() == kept.tolist()
    assert point.tolist() == [1, 7]


def test_labels_are_matched_in_any_order(decay):
    rows = decay([[0.5, 4], [1, 4]])
    assert np.array_equal(decay(pd.DataFrame({"y(0)": [4, 4], "k": [0.5, 1]})), rows)
    assert np.array_equal(decay({"y(0)": 4, "k": [0.5, 1]}), rows)
    assert np.array_equal(decay([pd.Series({"y(0)": 4, "k": k}) for k in (0.5, 1)]), rows)
    assert np.array_equal(decay({"y(0)": 4, "k": 1, "dummy": 9}), rows[1])
    assert np.array_equal(decay({"y(0)": 4, "k": 1}), rows[1])
    assert np.array_equal(decay(pd.Series({"y(0)": 4, "k": 1})), rows[1])


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([1, 2, 3], r"shape \(3,\) does not fit the inputs k, y\(0\)"),
        (np.ones((2, 5)), "transpose"),
        (np.ones((2, 2, 2)), "does not fit"),
        (1.0, "does not fit"),
        ([[1, 2], [3]], "rows of one length"),
        (["1", "2"], "not an array of numbers"),
        (np.array([1j, 2]), "not an array of numbers"),
        ({"k": 1}, r"no value for y\(0\)"),
        ({"k": 1, "y(0)": 2, "c": 3}, "does not take c"),
        ({"k": [1, 2], "y(0)": [1, 2, 3]}, "different lengths"),
        ({"k": pd.Series([1, 2]), "y(0)": pd.Series([1, 2], [1, 0])}, "different indexes"),
        (np.array(["1", 2], dtype=object), "not an array of numbers"),
        (pd.DataFrame(np.ones((3, 2))), "no value for k"),
    ],
)
def test_points_of_a_wrong_form_are_refused(decay, points, message):
    with pytest.raises(uq.InputError, match=message):
        decay(points)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [("k", "list of names"), ({"k"}, "list of names"), (["k", "k"], "twice"), (["kk"], "kk")],
)
def test_bad_inputs_are_refused(inputs, message):
    with pytest.raises(uq.InputError, match=message):
        uq.prepare(DECAY, inputs, {"twice": "2*k"})


def test_a_bad_point_is_nan_and_is_reported_once():
    f = uq.prepare(DECAY, ["k", "y(0)"], {"twice": "2*k"})
    with pytest.warns(uq.UqWarning) as caught:
        values = f([[11, 1], [1, np.nan], [10, 1]])
    np.testing.assert_array_equal(values, [[np.nan], [np.nan], [20]])
    assert "'k' is 11 at a point, outside its bounds [0, 10]" in str(caught[0].message)
    assert "'y(0)' is NaN" in str(caught[1].message)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert np.isnan(f([-1, 1])).all()
        assert np.isnan(f([1, np.nan])).all()
        assert np.isnan(f(np.ma.array([1, 1], mask=[False, True]))).all()


def test_failures_and_the_solvers_warnings_are_given_once():
    drained = model("y' = a*y^2 - c", a=0, c=0, y="{ value = 1, bounds = [0, 9] }")
    f = uq.prepare(drained, ["a", "c"], {"end": "final(y)"}, 2)
    with pytest.warns(uq.UqWarning, match="1 of 1 runs failed"):
        assert np.isnan(f([1, 0])).all()  # y = 1/(1 - t)
    with pytest.warns(uq.UqWarning, match="y goes below zero"):
        assert f([0, 1]) == pytest.approx([-1])
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(f([[2, 0], [0, 2], [0, 0]]), [[np.nan], [-3], [1]])


def test_elements_factors_and_slices_are_inputs():
    strata = {
        "equations": "dy[g]/dt = -a[g]*b[g]*c[g]*y[g]",
        "axes": {"g": ["u", "v"]},
        "parameters": {name: {"axes": ["g"], "value": [1, 2]} for name in "abc"},
        "initial": {"y": 1},
    }
    f = uq.prepare(strata, ["a", "b[:]", "c[v]"], {"rate": "a*b*c"})
    assert f.columns == ["rate[u]", "rate[v]"]
    assert f([3, 5, 7]).tolist() == [3 * 5 * 1, 6 * 5 * 7]


def test_threads_and_pickled_copies_give_the_same_bits(decay):
    points = np.random.default_rng(0).uniform(0.1, 5, (2000, 2))
    together = decay(points)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(decay, points)), together)
    assert np.array_equal(pickle.loads(pickle.dumps(decay))(points), together)


def test_salib_finds_the_indices_of_a_sum():
    f = uq.prepare(DECAY, ["k", "y(0)"], {"sum": "k + 2*y(0)", "twice": "2*k"})
    problem = ProblemSpec(names=f.inputs, bounds=[[0, 1], [0, 1]], outputs=f.columns)
    problem.sample_sobol(512, seed=1).evaluate(f).analyze_sobol(seed=1)
    assert problem.analysis["sum"]["S1"] == pytest.approx([0.2, 0.8], abs=0.02)


PULSED = model("y' = -y*k^n/(1 + k)", more=event("y = y + 1", at="T"), k=1, n=2, T=1, y=1)
CASES = [
    (closed_sir(), ["beta", "gamma", "I(0)"], {"top": "peak(I)", "share": "final(S)/R0"}),
    (PULSED, ["k", "n", "T"], {"seen": "series(y, [0.5, 2])", "then": "at(y, T)^n"}),
]


@pytest.mark.filterwarnings("ignore::uq.UqWarning")
@pytest.mark.parametrize(("subject", "inputs", "outputs"), CASES)
def test_a_point_alone_has_the_bits_that_evaluate_gives_it(subject, inputs, outputs):
    f = uq.prepare(subject, inputs, outputs, 3)
    numbers = st.sampled_from([-1.0, 0.0, 0.5, 1.0, 2.0]) | st.floats(0.01, 4)

    @settings(max_examples=25, deadline=None, derandomize=True)
    @given(st.lists(st.tuples(numbers, numbers, numbers), min_size=2, max_size=6))
    def check(points):
        table = uq.evaluate(subject, pd.DataFrame(points, columns=inputs), outputs, 3)
        np.testing.assert_array_equal(f(points), table[f.columns])
        np.testing.assert_array_equal(list(map(f, points)), table[f.columns])

    check()
