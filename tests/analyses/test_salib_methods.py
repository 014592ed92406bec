import warnings

import numpy as np
import pandas as pd
import pytest
from SALib.analyze import fast, morris, pawn
from scipy import stats

import uq
from tests.analyses.sobol.test_sobol import EXACT, ISHIGAMI
from tests.support import SMALL_SAMPLES, complaint, model, run, said
from uq.analyses.given_data.estimators import delta_indices, pawn_indices

NAMES = ["x1", "x2", "x3"]
PROBLEM = {"num_vars": 3, "names": NAMES}


def test_morris_and_efast_are_salibs_on_the_same_runs():
    results = run(ISHIGAMI | {"morris": {"n": 60}, "efast": {"n": 2049}})
    runs = results.runs["morris"]
    theirs = morris.analyze(dict(PROBLEM), runs[NAMES].to_numpy(), runs["y"].to_numpy(), seed=1)
    for name in ("mu", "mu_star", "sigma", "mu_star_conf"):
        np.testing.assert_allclose(results.morris[name], theirs[name], atol=1e-12)
    with warnings.catch_warnings(action="ignore"):
        theirs = fast.analyze(PROBLEM, results.runs["efast"]["y"].to_numpy(), num_resamples=2)
    np.testing.assert_allclose(
        results.efast[["S1", "ST"]].T, [theirs["S1"], theirs["ST"]], atol=1e-12
    )
    np.testing.assert_allclose(results.efast[["S1", "ST"]].T, [EXACT["S1"], EXACT["ST"]], atol=0.05)


def test_morris_effects_are_per_unit_of_quantile_and_never_reach_the_tip_of_a_tail():
    vary = {"a": [0, 3], "b": "normal(mean=0, sd=1)", "c": "1/uniform(1, 2)"}
    study = {
        "model": model("y = 2*a - b - 1/c", a=1, b=0, c=1),
        "vary": vary,
        "outputs": {"y": "y"},
    }
    results = run(study | {"morris": {"n": 20}})
    levels = stats.norm.ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8])
    np.testing.assert_allclose(np.unique(results.runs["morris"]["b"]), levels)
    np.testing.assert_allclose(results.morris["mu"], [6, -2 * (levels[2] - levels[0]), 1])


def test_a_missing_run_costs_morris_a_trajectory_and_efast_a_curve():
    def function(draws):
        return {"y": (draws["a"] + draws["b"]).mask(draws.index == 1)}

    study = {"model": function, "vary": {"a": [0, 1], "b": [0, 1]}, "chunk_size": 1000}
    results = run(study | {"morris": {"n": 50}, "efast": {"n": 257}})
    np.testing.assert_allclose(results.morris[["mu", "n"]], [[1, 49]] * 2)
    np.testing.assert_allclose(results.efast["S1"], [np.nan, 0.5], atol=0.02)
    assert "use [sobol]" in said(results.errors, "y has no eFAST indices")


@pytest.fixture(scope="module")
def table():
    draws = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 3)), columns=NAMES)
    return draws.assign(y=3 * draws["x1"] + draws["x2"] + 1e-3 * np.sin(1e3 * draws.index))


@SMALL_SAMPLES
def test_a_table_of_runs_gives_prcc_pawn_and_delta_and_leaves_numpy_alone(table):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    found = uq.analyze(table.assign(tail=np.exp(table["y"])), ["y", "tail"]).tables
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    np.testing.assert_array_equal(
        found["prcc"]["prcc"][:3], uq.prcc(table[NAMES], table["y"])["prcc"]
    )
    with warnings.catch_warnings(action="ignore"):
        theirs = pawn.analyze(PROBLEM, table[NAMES].to_numpy(), table["y"].to_numpy())
    np.testing.assert_allclose(found["pawn"]["pawn"][:3], theirs["median"])
    # Delta is half the expected distance between the density with x fixed and that without.
    y, x = np.linspace(-25, 25, 2001), stats.norm.ppf((np.arange(200) + 0.5) / 200)[:, None]
    exact = [
        np.abs(stats.norm.pdf(y, a * x, b) - stats.norm.pdf(y, 0, 10**0.5)).mean() * 25
        for a, b in ((3, 1), (1, 3))
    ]
    np.testing.assert_allclose(found["delta"]["delta"], [*exact, 0, 0] * 2, atol=0.1)


@SMALL_SAMPLES
def test_the_runs_of_a_study_can_be_analysed_again_with_their_scenarios():
    study = {"model": model("y = a*b + c", a=1, b=1, c=0), "outputs": {"y": "y"}, "prcc": {"n": 40}}
    results = run(study | {"vary": {"*": "±50%"}, "scenarios": {"more": {"c": 1}}})
    runs = results.runs["prcc"]
    pd.testing.assert_frame_equal(uq.analyze(runs, "y").differences, results.differences)
    assert "same draws" in complaint(uq.analyze, runs[1:], "y")
    assert "Did you mean 'y'" in complaint(uq.analyze, runs, "Y")


def test_efast_warns_where_its_frequencies_interfere():
    def function(draws):
        return {"sum": draws.sum(axis=1), "product": draws.prod(axis=1)}

    results = run({"model": function, "vary": {x: [0.5, 1.5] for x in "abcdefgh"}, "efast": {}})
    exact = (1 / 12) / ((13 / 12) ** 8 - 1)
    assert (results.efast.query("output == 'product'")["S1"] - exact).abs().max() > 0.05
    (warning,) = results.warnings
    assert warning.startswith("product has unreliable eFAST")
    assert "sum" not in warning


def test_pawn_sees_the_greatest_value_of_a_discrete_input():
    level = np.arange(1000) % 4
    found = pawn_indices(np.c_[level == 3, level], 100.0 * (level == 3))
    np.testing.assert_allclose(found, [[0.25, 0.25], [0.75, 0.75]])


def test_delta_of_an_output_with_two_values(table):
    x = table[["x1", "x2"]].assign(tied=table["x3"] > 0).to_numpy(dtype=float)
    found = delta_indices(x, (x[:, 0] > stats.norm.ppf(0.7)).astype(float), 0)
    np.testing.assert_allclose(found[0], [2 * 0.3 * 0.7, 0, 0], atol=0.07)


@pytest.mark.filterwarnings("ignore::uq.UqWarning")
def test_an_output_or_a_row_number_among_the_inputs_is_noticed(table):
    runs = table[:49].assign(z=table["x1"] + table["x3"] ** 3, run=range(7, 56), status="OK")
    results = uq.analyze(runs, "y")
    assert "z (" in said(results.warnings, "If one of these is an output")
    assert (results.prcc["parameter"].tolist(), results.errors) == ([*NAMES, "z"], [])
    assert "an output" not in str(uq.analyze(runs, ["y", "z"]).warnings)


def test_a_bend_is_not_blamed_on_the_model_alone_if_inputs_are_correlated():
    study = {"model": lambda d: d.prod(axis=1), "vary": {x: [0, 2] for x in "abc"}}
    results = run(study | {"correlations": [["a", "b", -0.8]], "prcc": {"n": 5000}})
    assert "[sobol]" not in said(results.warnings, "not monotone", "depend on each other")


def test_a_pure_interaction_is_not_passed_off_as_no_effect():
    study = {"model": model("y = a*b", a=0.5, b=0.5), "vary": {"a": [-1, 1], "b": [-1, 1]}}
    results = run(study | {"outputs": {"y": "y", "z": "a + b^3"}, "prcc": {"n": 1000}})
    assert "of y" in said(results.warnings, "ranks explain only")


def test_rows_with_no_output_count_as_failed():
    table = pd.DataFrame(
        {"a": np.linspace(0, 1, 40) ** 2, "y": np.r_[np.nan, np.ones(39).cumsum()]}
    )
    with pytest.warns(uq.UqWarning):
        assert uq.analyze(table, "y").manifest["counts"] == {"ok": 39, "failed": 1}
