"""Events at given times and on tests: their order, their effects and their failures."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.kernel.solving import METHODS, Run, event

BALL = ("y' = v; v' = -2", event("v = -e*v; n = n + 1", when="y < 0"))


def test_an_output_at_the_time_of_an_event_sees_its_result():
    run = Run("x' = 0", event("x = x + 1", at=0, every=0.1), wanted={"sampled": ["x"]}, x=0)
    found = run(2.3, marks=[0, 0.3, 0.7, 0.75], times=np.arange(24) / 10)
    assert run.at["x"][:, 0].tolist() == [1, 4, 8, 8]
    assert run.final["x"] == 24
    assert_array_equal(found.samples[0, :, 0], np.arange(1, 25))


DOSES = Run("x' = -x", event("x = x + 1", at=["a", "b"], every="p"), a=1, b=2, p=3, x=0)


@settings(max_examples=25)
@given(st.integers(0, 80), st.integers(0, 80), st.integers(1, 50))
def test_doses_add_up_whatever_their_times(a, b, period):
    DOSES(6, {"a": [a / 10], "b": [b / 10], "p": [period / 10]})
    times = np.array([*range(a, 61, period), *range(b, 61, period)]) / 10
    assert DOSES.final["x"][0] == pytest.approx(np.exp(times - 6).sum(), rel=1e-6)


@pytest.mark.parametrize(("together", "expected"), [(False, [20, 2]), (True, [10, 2])])
def test_events_at_one_time_run_in_order(together, expected):
    swap = event("x = y; y = x", at=1)
    run = Run("x' = 0; y' = 0", swap, event("x = 10*y", at=1, together=together), x=2, y=1)
    run(2)
    assert [run.final["x"][0], run.final["y"][0]] == expected


def test_integrals_leave_out_jumps_and_peaks_see_both_sides():
    wanted = {"integrals": ["x"], "peaks": ["x", "-x"], "crossings": ["x < -1", "x > 3"]}
    found = Run("x' = 1", event("x = -2", when="x > 3"), wanted=wanted, x=0)(4)
    assert_allclose(found.integrals[:, 0], 4.5 - 1.5)
    assert_allclose(found.peaks[:, 0], [3, 2])
    assert_allclose(found.first_times[:, 0], [3, 3])


@pytest.mark.parametrize("solver", METHODS)
def test_a_ball_bounces_until_its_bounces_have_no_end(solver):
    run = Run(*BALL, e=0.5, n=0, y=1, v=0)
    run(2.9, {"e": [0.5, 1, 0.9, 0.4, 0.01]}, solver=solver)
    # With e = 0.5 it lands at 1, 2, 2.5, 2.75 and 2.875, and comes to rest at 3.
    assert run.words == ["ok"] * 3 + ["endless_events"] * 2
    assert run.final["n"][:3].tolist() == [5, 1, 2]
    assert run.final["y"][0] == pytest.approx(0.025 * (0.0625 - 0.025), rel=1e-8)


@pytest.mark.parametrize(
    ("when", "at_start", "count"),
    [
        ("x > 0.99999", True, 4),
        ("x > 0.99999", False, 3),
        ("x > 0 and v > 0 or x < -0.5", True, 6),
        ("x == 0", True, 6),
        ("mod(t, 5) < 1", True, 5),
        ("mod(t, 5) == 0", False, 4),
        ("t > 0", False, 1),
        ("t >= 0", False, 0),
    ],
)
def test_a_test_fires_each_time_that_it_turns_true(when, at_start, count):
    counter = event("n = n + 1", when=when, at_start=at_start)
    run = Run("x' = v; v' = -x", counter, n=0, x=1, v=0)
    run(20, rtol=1e-7)
    assert run.final["n"] == count


def test_one_event_sets_off_another_and_makes_a_third_ready_again():
    events = [
        event("x = 0; n = n + 1", when="flag > 0"),
        event("flag = 1", when="x > 1"),
        event("flag = 0", when="x < 0.5 and flag > 0"),
    ]
    run = Run("x' = 1", *events, flag=0, n=0, x=0)
    run(5.25)
    assert (run.final["n"], run.final["flag"]) == (5, 0)
    assert run.final["x"] == pytest.approx(0.25)


def test_a_parameter_that_an_event_sets_moves_switches_and_derived_parameters():
    start = event("since = t; k = 3", when="x > a")
    equations = "x' = 1; y' = twice if since <= t < since + 1e-4 else 0"
    run = Run(equations, start, a=1, since=1e9, k=1, twice="2*k", x=0, y=0)
    run(100, {"a": [7, 50.5, 200]})
    assert_allclose(run.final["y"], [6e-4, 6e-4, 0], rtol=1e-8)
    assert not run.warning_counts


@pytest.mark.parametrize(
    "events",
    [
        [event("k = -1", when="x > a"), event("k = 1", when="x < a")],
        [event("x = a", when="x > a")],
        [event("k = 2", when="x > a and k < 2"), event("k = 1", when="k > 1")],
        [event("k = 1", at=0, every="a^20")],
    ],
)
def test_endless_firing_fails_only_its_own_draw(events):
    run = Run("x' = k", *events, a=1, k=1, x=0)
    run(2, {"a": [3, 0.1, 3]})
    assert run.words == ["ok", "endless_events", "ok"]
    assert_allclose(run.final["x"], [2, np.nan, 2])


def test_a_time_before_the_run_or_an_undefined_one_fails_the_draw():
    DOSES(1, {"a": [0, -1e-9, np.nan, 1, 1, 1, np.inf], "p": [1, 1, 1, 0, -1, np.nan, 1]})
    assert DOSES.words == ["ok", *["bad_event_time"] * 5, "ok"]


def test_an_undefined_test_fails_the_draw_except_at_the_start():
    run = Run("x' = 1; y' = 1", event("n = 1", when="sqrt(a - x)*x/y > 9"), a=1, n=0, x=0, y=0)
    run(2, {"a": [3, 1]})
    assert run.words == ["ok", "not_finite"]


def test_draws_whose_events_change_order_are_counted():
    run = Run("x' = 0", event("x = 1", at="a"), event("x = 2", at=5, every=10), a=7, x=0)
    run(20, {"a": [6, 14, 4, 5, 16, 15]})
    assert [(n, "another order" in doubt) for doubt, n in run.warning_counts.items()] == [(3, True)]


def test_a_seeded_infection_has_not_grown_back():
    run = Run("I' = I", event("I = I + 1e-3", at=5), I=0)
    run(10, atol=1e-12)
    assert run.final["I"] == pytest.approx(1e-3 * np.exp(5))
    assert not run.warning_counts
