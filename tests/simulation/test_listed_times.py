"""series(x, [1, 2, 5]): an output at given times."""

import numpy as np
import pytest

import uq
from tests.kernel.solving import event
from tests.support import ONE_DRAW, SMALL_SAMPLES, model, run
from uq.analyses.indices.over_time import draw_heat_map

DECAY = model("y' = -k*y", k=0.1, y=2)


def row(outputs, t_end=None, subject=DECAY):
    return uq.evaluate(subject, ONE_DRAW, outputs, t_end).drop(columns="status").iloc[0].to_dict()


def exact(time):
    return pytest.approx(2 * np.exp(-0.1 * time), rel=1e-5)


def test_times_may_be_arithmetic_and_each_series_keeps_its_own():
    found = row({"a": "series(y, [0, 0.1*3, 7*2, t_end])", "b": "series(y, [5])"}, 20)
    times = {"a@0": 0, "a@0.3": 0.3, "a@14": 14, "a@20": 20, "b@5": 5}
    assert found == {column: exact(time) for column, time in times.items()}


def test_a_time_that_rounds_up_past_the_end_is_the_end():
    assert list(row({"a": "series(y, [2/3])"}, 2 / 3).values()) == [exact(2 / 3)]


def test_with_no_end_the_run_lasts_to_the_last_time():
    found = row({"a": "series(y, [1, 2])", "least": "min(series(y, [3, 30]))"})
    assert found == {"a@1": exact(1), "a@2": exact(2), "least": exact(30)}
    with pytest.raises(uq.InputError, match="needs t_end"):
        row({"a": "series(y, [1, 2])", "b": "final(y)"})


def test_thousands_of_times():
    times = np.sort(np.random.default_rng(0).uniform(0, 30, 5000))
    assert list(row({"a": f"series(y, {times.tolist()})"}).values()) == exact(times)


def test_the_value_at_an_event_is_that_after_it():
    pulsed = model("y' = -k*y", more=event("y = y + 1", at=1, every=1), k=0, y=0)
    found = row({"a": "series(y, [0.5, 1, 2.5, 3])"}, subject=pulsed)
    assert list(found.values()) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("[-1, 2]", "time -1 lies outside the run"),
        ("[1, 11]", "time 11 lies outside the run, from 0 to t_end = 10"),
        ("[1/0]", "outside the run"),
        ("[1, 1]", "given twice"),
        ("[0.3, 0.1*3]", "given twice"),
        ("[2, 1]", "must ascend, but 1 follows 2"),
        ("[k]", "must be a number"),
        ("[t]", "must be a number"),
        ("[0/0]", "must be a number"),
        ("[]", "from 1 to 10,001 times"),
        ("2*[5]", "takes no arithmetic"),
        ("[1, 2]) - series(y, [1, 3]", "different grids"),
    ],
)
def test_bad_times_are_refused(times, message):
    with pytest.raises(uq.InputError, match=message):
        row({"a": f"series(y, {times})"}, 10)


@SMALL_SAMPLES
def test_a_study_gives_indices_at_uneven_times():
    study = {
        "model": DECAY,
        "vary": {"k": [0.05, 0.2], "y(0)": [1, 3]},
        "outputs": {"seen": "series(y, [1, 2, 5, 30])"},
        "prcc": {"n": 200},
    }
    results = run(study)
    draws, times = results.runs["prcc"], [1, 2, 5, 30]
    medians = [np.median(draws["y(0)"] * np.exp(-time * draws["k"])) for time in times]
    assert results.uncertainty["time"].tolist() == times
    assert results.uncertainty["median"].tolist() == pytest.approx(medians, rel=1e-5)
    assert results.errors == []
    cells = draw_heat_map(results.prcc, "prcc").collections[0].get_coordinates()
    assert cells[0, :, 0].tolist() == [0.5, 1.5, 3.5, 17.5, 30.5]
