"""Peaks, integrals, tallies and first times, which are worked out as the solver steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.kernel.solving import METHODS, Run, event

DIP = "y' = 2*(t - 5)"


@pytest.mark.parametrize("solver", METHODS)
def test_everything_is_followed_in_one_solve(solver):
    wanted = {
        "sampled": ["x*x + t", "w"],
        "crossings": ["x < 0", "x > 2", "x > 0.5", "x > 0.9999 and t > 1"],
        "tallies": [("x", 0.7), ("t", 5)],
        "peaks": ["-v"],
        "integrals": ["x*x"],
    }
    w, times = np.linspace(1, 3, 37), np.linspace(0, 10, 301)
    found = Run("x' = w*v; v' = -w*x", wanted=wanted, w=1, x=1, v=0)(
        10, {"w": w}, times=times, rtol=1e-10, solver=solver
    )
    assert_allclose(found.samples[0], np.cos(times[:, None] * w) ** 2 + times[:, None], atol=2e-8)
    assert_array_equal(found.samples[1], np.tile(w, (301, 1)))
    firsts = [np.pi / 2 / w, w * np.nan, 0 * w, (2 * np.pi - np.arccos(0.9999)) / w]
    assert_allclose(found.first_times, firsts, rtol=1e-7)
    edges = 0.7 * np.arange(15)[:, None]
    assert_allclose(found.tallies[0], np.diff(np.sin(edges * w), axis=0) / w, atol=1e-8)
    assert_allclose(found.tallies[1][:, 0], [12.5, 37.5])
    assert_allclose(found.peaks[0], 1, rtol=1e-8)
    assert_allclose(found.integrals[0], 5 + np.sin(20 * w) / (4 * w), rtol=1e-8)


def test_a_crossing_is_found_where_one_step_spans_both():
    tests = {
        "y < 0": 4,
        "y < -0.999999": 4.999,
        "y < -1.000001": np.nan,
        "not y >= 0 and t > 5.5": 5.5,
        "3 < y < 3.000001": 5 - np.sqrt(4.000001),
        "y == 8": 2,
        "floor(y) == 2": 3,
        "t >= 10": 10,
        "t > 10": np.nan,
        "t == 7": 7,
        "mod(t, 3) < 1 and t > 2": 3,
        "sin(t) < -0.5": 7 * np.pi / 6,
        "sqrt(y) > 5": np.nan,
    }
    found = Run(DIP, wanted={"crossings": list(tests)}, y=24)(10, rtol=1e-6)
    assert_allclose(found.first_times[:, 0], list(tests.values()), rtol=1e-9)


@pytest.mark.parametrize(
    ("value", "height"), [("y - c*c", 0), ("x/c*exp(1 - x/c)", 1), ("exp(-(x - c)^2)", 1)]
)
def test_a_peak_is_found_wherever_it_lies_in_a_step(value, height):
    # The steps are exact, and the last ones are long. Some peaks are just before the end.
    c = np.concatenate([np.linspace(0.5, 9.9, 400), 10 - np.geomspace(1e-5, 0.1, 50)])
    run = Run("x' = 1; y' = 2*(c - x)", wanted={"peaks": [value]}, c=1, x=0, y=0)
    found = run(10, {"c": c}, rtol=1e-6)
    assert_allclose(found.peaks[0], height, atol=1e-12)
    assert_allclose(found.peak_times[0], c, rtol=1e-6)


def test_a_peak_with_a_corner_is_found_without_a_parabola():
    c = np.linspace(0.5, 9.5, 200)
    run = Run("x' = 1", wanted={"peaks": ["2 - sqrt((x - c)^2 + 1e-20) - (x - c)/2"]}, c=1, x=0)
    found = run(10, {"c": c}, rtol=1e-6)
    assert_allclose(found.peaks[0], 2, rtol=1e-7)
    assert_allclose(found.peak_times[0], c, atol=1e-7)


def test_the_higher_of_two_humps_within_one_step_is_the_peak():
    # y is a quartic with humps at u = -1 and u = a, so the steps are exact and some span both.
    rng = np.random.default_rng(0)
    a, c = rng.choice([0.8, 0.95, 1.05, 1.3], 200), rng.uniform(1.5, 8, 200)
    run = Run(
        "x' = 1; u = x - c; y' = u*(u + 1)*(a - u)", wanted={"peaks": ["y"]}, a=1, c=1, x=0, y=0
    )
    found = run(10, {"a": a, "c": c}, rtol=1e-6)
    top = np.where(a > 1, a, -1)
    height, start = (a * u**2 / 2 + (a - 1) * u**3 / 3 - u**4 / 4 for u in (top, -c))
    assert_allclose(found.peaks[0], height - start, rtol=1e-10)
    assert_allclose(found.peak_times[0], c + top, rtol=1e-5)


def test_a_capped_value_peaks_where_it_reaches_the_cap():
    # The steps are exact, so that some end within rounding of the cap, and the next ones are long.
    c = np.linspace(0.5, 9.5, 500)
    run = Run("x' = 0.37", wanted={"peaks": ["min(x, c)"]}, c=1, x=0.1)
    found = run(30, {"c": c}, rtol=1e-6)
    assert_array_equal(found.peaks[0], c)
    assert_allclose(found.peak_times[0], (c - 0.1) / 0.37, rtol=1e-7)


def test_a_late_tally_keeps_its_own_digits():
    found = Run("y' = -y", wanted={"tallies": [("y", 7)]}, y=1)(100, rtol=1e-6)
    assert_allclose(found.tallies[0][:, 0], -np.diff(np.exp(-7.0 * np.arange(15))), rtol=1e-4)


def test_the_last_interval_counts_although_rounding_puts_it_past_the_end():
    found = Run("y' = 0", wanted={"tallies": [("y", 0.1)]}, y=1)(0.3)
    assert_allclose(found.tallies[0][:, 0], [0.1] * 3)


def test_no_result_depends_on_the_other_draws():
    wanted = {"sampled": ["I"], "crossings": ["I > 50"], "tallies": [("I", 7)], "peaks": ["I"]}
    run = Run(
        "S' = -b*S*I/1000; I' = b*S*I/1000 - I/10; x' = k*(I - x)",
        event("b = b/2", when="I > 100"),
        event("S = 0.9*S", at="1/b0", every=20),
        wanted=wanted,
        **{"b": 0.3, "b0": 0.3, "k": 1, "S": 990, "I": 10, "x": 0},
    )
    rng = np.random.default_rng(0)
    draws = {"b": rng.uniform(0.1, 2, 70), "b0": rng.uniform(-0.1, 1, 70)}
    draws["k"] = 10 ** rng.uniform(-1, 5, 70)

    def results(chosen):
        part = {name: x[chosen] for name, x in draws.items()}
        found = run(100, part, times=np.arange(101.0), rtol=1e-6)
        rows = [found.samples[0], found.first_times, *found.tallies, found.peaks, found.marked[0]]
        return np.vstack([*rows, found.status, found.stiff])

    together = results(slice(None))
    assert {*together[-1]} == {0, 1}
    assert {*run.words} == {"ok", "bad_event_time"}
    assert_array_equal(results(slice(None, None, -1))[:, ::-1], together)
    assert_array_equal(np.hstack([results([i]) for i in range(70)]), together)
