"""Columns such as y@2.5 are one output over time, wherever runs come from outside a model."""

import functools

import numpy as np
import pandas as pd
import pytest

import uq
from tests.support import SMALL_SAMPLES, complaint, model, run

pytestmark = SMALL_SAMPLES
TIMES = [0.5, 2, 10]
X = pd.DataFrame(np.random.default_rng(1).uniform(0.1, 1, (200, 2)), columns=["k", "c"])
STUDY = {"vary": {"k": [0.1, 1], "c": [1, 2]}, "prcc": {"n": 100}}


def decay(draws, times=TIMES):
    """The columns are out of order on purpose."""
    return pd.DataFrame({f"y@{t}": draws["c"] * np.exp(-draws["k"] * t) for t in times[::-1]})


def test_prcc_gives_each_time_what_its_column_alone_would():
    table = uq.prcc(X, decay(X).assign(z=X["k"] - X["c"]))
    assert table[table["output"] == "z"]["time"].isna().all()
    assert table[table["output"] == "y"]["time"].unique().tolist() == TIMES
    for time in TIMES:
        alone = uq.prcc(X, decay(X)[f"y@{time}"])
        assert "time" not in alone
        assert set(alone["output"]) == {f"y@{time}"}
        np.testing.assert_allclose(table[table["time"] == time]["prcc"], alone["prcc"])


@pytest.mark.parametrize("from_file", [False, True])
def test_analyze_finds_every_time_of_an_output(from_file, tmp_path):
    table = X.join(decay(X))
    if from_file:
        table.to_csv(table := tmp_path / "runs.csv", index=False)
    results = uq.analyze(table, "y")
    assert set(results.prcc["parameter"]) == {"k", "c"}
    assert results.uncertainty["time"].tolist() == TIMES
    np.testing.assert_allclose(results.uncertainty["mean"], decay(X).mean()[::-1])


def test_the_other_times_of_a_chosen_column_are_not_taken_for_inputs():
    results = uq.analyze(X.join(decay(X)), "y@2")
    assert set(results.prcc["parameter"]) == {"k", "c"}
    assert set(results.prcc["output"]) == {"y@2"}


def test_two_spellings_of_one_time_are_refused():
    assert "both give" in complaint(uq.prcc, X, decay(X).assign(**{"y@2.0": X["k"]}))


def test_a_function_gives_what_the_same_equation_gives():
    study = STUDY | {"scenarios": {"slow": {"k": 0.1}}, "sobol": {"n": 64}}
    function = functools.partial(decay, times=[0, 5, 10])
    ours = run(study | {"model": function, "outputs": {"y": "y", "twice": "2*y"}})
    outputs = {"y": "series(c*x, 3)", "twice": "series(2*c*x, 3)"}
    equation = model("x' = -k*x", k=1, c=1, x=1)
    theirs = run(study | {"model": equation, "outputs": outputs, "t_end": 10, "rtol": 1e-10})
    for name in ("prcc", "uncertainty", "sobol"):
        pd.testing.assert_frame_equal(ours.tables[name], theirs.tables[name], atol=1e-6)


def test_a_function_needs_no_outputs_to_be_read_over_time(tmp_path):
    results = run(STUDY | {"model": decay, "figures": {"format": "png", "dpi": 50}}, tmp_path)
    assert results.uncertainty[["output", "time"]].to_numpy().tolist() == [["y", t] for t in TIMES]
    assert any("fan" in path.name for path in (tmp_path / "figures").iterdir())
    pd.testing.assert_frame_equal(run(STUDY | {"model": decay}, tmp_path).prcc, results.prcc)


def test_an_output_over_time_cannot_choose_the_draws():
    assert "over time" in complaint(run, STUDY | {"model": decay, "keep": "y > 0"})


def test_a_dict_of_series_is_paired_by_label():
    X = pd.DataFrame(np.random.default_rng(0).random((30, 3)), columns=["a", "b", "c"])
    y = X.pop("c") + X["a"]
    pd.testing.assert_frame_equal(uq.prcc(X, {"y": y[::-1]}), uq.prcc(X, y.rename("y")))
