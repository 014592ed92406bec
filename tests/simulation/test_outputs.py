import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uq
from tests.support import ONE_DRAW, case, closed_sir, complaint, model, value

PARABOLA = model("y' = 2*(t - 5)", y=24)  # y = (t - 5)² - 1
CLOCK = model("x' = 1", x=0)


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ("final(y)", 24),
        ("at(y, 0)", 24),
        ("at(y + t, 3)", 6),
        ("trough(y)", -1),
        ("peak(y)", 24),
        ("peak_time(-y)", 5),
        ("peak(y, 4, 7)", 3),
        ("peak_time(y, 4, 7)", 7),
        ("peak_time(y, 2, 7)", 2),
        ("trough(y, 6, 9)", 0),
        ("total(y)", 220 / 3),
        ("total(y, 4, 6)", -4 / 3),
        ("mean(y, 4, 6)", -2 / 3),
        ("mean(t)", 5),
        ("total(3)", 30),
        ("total(y < 0)", 2),
        ("total(max(0, -y))", 4 / 3),
        ("peak(min(y, 10))", 10),
        ("peak(y if 4 < t < 7 else -9)", 3),
        ("peak(y, 1, t_end/2) - y(0)/trough(y)", 39),
    ],
)
def test_the_functions_of_a_parabola(output, expected):
    assert value(PARABOLA, output, 10) == pytest.approx(expected, rel=2e-5, abs=1e-9)


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ("peak(x*sin(x))", 95.8237937978449),
        ("peak_time(exp(-(x - 30)^2/99))", 30),
        ("peak(min(x, 2*(60 - x)))", 40),
        ("total(sin(5*x))", (1 - math.cos(500)) / 5),
        ("total(x^9)", 1e19),
        ("total(exp(-x), 60, 100)*exp(60)", 1),
    ],
)
def test_an_output_that_changes_faster_than_the_states_is_resolved(output, expected):
    assert value(CLOCK, output, 100) == pytest.approx(expected, rel=5e-5)


def test_two_turning_points_within_one_step_are_both_seen():
    cubic = model("x' = 1; v' = 2*(x - 50); y' = v", x=0, v=2499, y=-125000 / 3 + 50)
    assert value(cubic, "peak(y, 0, 51.5)", 100) == pytest.approx(2 / 3, rel=1e-8)
    assert value(cubic, "trough(y, 48.5, 100)", 100) == pytest.approx(-2 / 3, rel=1e-8)


@settings(max_examples=30)
@given(st.floats(0.15, 3))
def test_the_peak_of_sir_is_its_closed_form(beta):
    found = uq.evaluate(closed_sir(), pd.DataFrame({"beta": [beta]}), {"top": "peak(I)"}, 400)
    threshold = 1000 * 0.1 / beta
    exact = 1000 - threshold * (1 + math.log(990 / threshold))
    assert found["top"][0] == pytest.approx(exact, rel=1e-5)


def test_a_value_that_rises_to_a_plateau_peaks_at_the_end():
    logistic = model("y' = r*y*(1 - y)", r=1, y=0.01)
    draws = pd.DataFrame({"r": np.linspace(1, 3, 50)})
    found = uq.evaluate(logistic, draws, {"when": "peak_time(y)"}, 200)
    assert found["when"].min() >= 196
    assert value(closed_sir(), "peak_time(R)", 1000) == 1000
    assert value(logistic, "peak_time(min(y, 0.5))", 200) == pytest.approx(math.log(99), rel=1e-5)


@pytest.mark.parametrize(
    "output",
    [
        "final(log(x - 200))",
        "total(sqrt(x - 50))",
        "total(1/x)",
        "total(1/(x - 33.3)^2)",
        "peak(1/(x - 33.3))",
        "peak(tan(x))",
        "peak_time(sqrt(50 - x))",
    ],
)
def test_an_undefined_output_is_nan_and_spoils_no_other(output):
    found = uq.evaluate(CLOCK, ONE_DRAW, {"bad": output, "good": "total(x)"}, 100).iloc[0]
    assert math.isnan(found["bad"])
    assert (found["good"], found["status"]) == (pytest.approx(5000), "ok")


def test_a_window_ignores_what_is_undefined_outside_it():
    assert value(CLOCK, "total(sqrt(x - 50), 51, 54)", 100) == pytest.approx(14 / 3, rel=1e-5)


def test_an_integrand_of_rounding_noise_does_not_stall_the_solver():
    assert abs(value(closed_sir(), "total(N - 1000)", 100)) < 1e-9


def test_times_may_differ_by_draw_and_one_outside_the_run_is_undefined():
    clock = model("x' = 1", a=1, x=0)
    outputs = {"at": "at(x, a)", "total": "total(x, a, 8)", "peak": "peak(-x, a, 8)"}
    found = uq.evaluate(clock, pd.DataFrame({"a": [2, 9, 11, -1]}), outputs, 10)
    nothing = [np.nan] * 3
    expected = [[2, 30, -2], [9, np.nan, np.nan], nothing, nothing]
    np.testing.assert_allclose(found[list(outputs)], expected)


@pytest.mark.parametrize(
    ("output", "t_end", "message"),
    [
        ("I/N", 10, "changes over time"),
        ("final(I)*t", 10, "through t"),
        ("peak(I)", None, "needs t_end"),
        ("at(I, 11)", 10, "outside the run"),
        ("total(I, 5, 2)", 10, "does not end after it starts"),
        ("peak(I, 5)", 10, "peak(x) or peak(x, start, end)"),
        ("at(I, S)", 10, "cannot depend on states"),
        ("at(S, peak_time(I))", 10, "cannot be used inside"),
        ("peek(I)", 10, "Did you mean 'peak'?"),
        ("first_time(I)", 10, "takes a test"),
        ("series(I, 1)", 10, "no grid of times"),
        ("totals(I, 11)", 10, "no grid of times"),
        ("series(I, 11) + totals(I, 1)", 10, "different grids"),
        ("baseline(I)", 10, "baseline(peak(I))"),
        ("max(I)", 10, "peak(x)"),
        ("sum(I)", 10, "total(x)"),
        ("I(5)", 10, "at(I, 5)"),
        ("final(I)", -1, "t_end must be above 0"),
    ],
)
def test_a_faulty_output_is_refused(output, t_end, message):
    assert message in complaint(value, closed_sir(), output, t_end)


def test_a_model_of_formulas_needs_no_time():
    draws = pd.DataFrame(
        np.random.default_rng(0).uniform(-3, 3, (50, 3)), columns=["x1", "x2", "x3"]
    )
    x1, x2, x3 = draws.to_numpy().T
    exact = np.sin(x1) * (1 + 0.1 * x3**4) + 7 * np.sin(x2) ** 2
    np.testing.assert_allclose(uq.evaluate(case("ishigami"), draws, {"y": "y"})["y"], exact)
    assert value(model("y = 2*t"), "total(y)", 3) == pytest.approx(9)
