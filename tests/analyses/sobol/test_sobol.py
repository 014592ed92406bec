import numpy as np
import pandas as pd
import pytest
from SALib.analyze import sobol

from tests.support import EXPECTED, case, complaint, model, run, said
from uq.analyses.sobol.design import SaltelliDesign
from uq.analyses.sobol.estimator import resample_counts, sobol_indices
from uq.sampling.distributions import uniform

EXACT = EXPECTED["ishigami"]
ISHIGAMI = {
    "model": case("ishigami"),
    "vary": {f"x{i}": [-np.pi, np.pi] for i in (1, 2, 3)},
    "outputs": {"y": "y"},
}
WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99])


def test_ishigamis_indices_are_within_a_hundredth():
    results = run(ISHIGAMI | {"sobol": {"n": 8192, "second_order": True}})
    np.testing.assert_allclose(results.sobol[["S1", "ST"]].T, [EXACT["S1"], EXACT["ST"]], atol=0.01)
    np.testing.assert_allclose(results.sobol_pairs["S2"], [0, EXACT["ST"][2], 0], atol=0.01)
    assert list(results.sobol) == [
        "scenario",
        "output",
        "time",
        "parameter",
        "S1",
        "S1_conf",
        "ST",
        "ST_conf",
        "n",
    ]


def test_the_g_functions_indices_are_within_a_hundredth_alone_and_in_groups():
    terms = "*".join(f"(abs(4*x{i} - 2) + {a})/(1 + {a})" for i, a in enumerate(WEIGHTS))
    inputs = {f"x{i}": 0.5 for i in range(6)}
    study = {
        "model": model(f"y = {terms}", **inputs),
        "vary": {"*": "±100%"},
        "outputs": {"y": "y"},
    }
    parts = 1 / (3 * (1 + WEIGHTS) ** 2)
    variance = np.prod(1 + parts) - 1
    found = run(study | {"sobol": {"n": 8192}}).sobol
    np.testing.assert_allclose(found["S1"], parts / variance, atol=0.01)
    np.testing.assert_allclose(
        found["ST"], (1 + variance) * parts / (1 + parts) / variance, atol=0.01
    )
    grouped = run(study | {"sobol": {"n": 8192, "groups": {"top": ["x1", "x0"]}}}).sobol
    assert grouped["parameter"].tolist() == ["top", "x2", "x3", "x4", "x5"]
    assert grouped["S1"][0] == pytest.approx((np.prod(1 + parts[:2]) - 1) / variance, abs=0.01)


@pytest.mark.parametrize("scale", ["1", "1e-200", "1e200"])
def test_the_estimates_are_salibs_on_the_same_runs_at_any_scale(scale):
    outputs = {"y": "y", "z": f"{scale}*y"}
    results = run(ISHIGAMI | {"outputs": outputs, "sobol": {"n": 512, "second_order": True}})
    problem = {"num_vars": 3, "names": ["x1", "x2", "x3"]}
    theirs = sobol.analyze(
        problem, results.runs["sobol"]["y"].to_numpy(), num_resamples=999, seed=1
    )
    ours, pairs = (table.query("output == 'z'") for table in (results.sobol, results.sobol_pairs))
    for name in ("S1", "ST"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-12)
        np.testing.assert_allclose(ours[f"{name}_conf"], theirs[f"{name}_conf"], rtol=0.15)
    np.testing.assert_allclose(pairs["S2"], theirs["S2"][np.triu_indices(3, 1)], atol=1e-12)


@pytest.mark.parametrize(("n", "is_random"), [(256, False), (2048, True)])
def test_intervals_cover_the_exact_indices(n, is_random):
    design = SaltelliDesign(dict.fromkeys("abc", uniform(0, 1)), n, tuple("abc"))
    covered = []
    for seed in range(300):
        points = design.points(seed)(0, design.size)
        if is_random:  # Here the intervals have no margin to spare.
            a, b = np.random.default_rng(seed).random((2, 3, n, 1))
            points = np.where(np.eye(3, 5, 1)[:, None] + (np.arange(5) == 4), b, a)
        x1, x2, x3 = np.pi * (2 * points.reshape(3, n, 5) - 1)
        y = np.sin(x1) * (1 + 0.1 * x3**4) + 7 * np.sin(x2) ** 2
        found = sobol_indices(y, 3, resample_counts(n, seed))
        index, conf = np.hstack([found.first, found.total])
        covered.append(np.abs(index - [*EXACT["S1"], *EXACT["ST"]]) <= conf)
    assert (np.mean(covered) if is_random else np.mean(covered, axis=0).min()) >= 0.93


def holed(rows):
    def function(draws):
        y = draws["a"] + 2 * draws["b"]
        return pd.DataFrame({"holed": y.mask(draws.index.isin(rows)), "whole": y})

    vary = {"a": [0, 1], "b": [0, 1]}
    return run({"model": function, "vary": vary, "sobol": {"n": 1024}, "chunk_size": 4096})


def test_one_missing_run_takes_its_base_row_out_and_is_counted():
    results = holed([401])
    assert results.sobol["n"].tolist() == [1023, 1023, 1024, 1024]
    np.testing.assert_allclose(results.sobol["ST"], [0.2, 0.8] * 2, atol=0.01)
    assert "1 of 1,024 base rows" in said(results.warnings, "holed has a missing run")
    assert "401" in said(results.warnings, "holed is undefined in 1 of 4,096 runs")
    assert results.errors == []


def test_too_many_missing_rows_cost_only_that_output_its_indices():
    results = holed(range(0, 4096, 40))
    assert results.sobol["S1"].isna().tolist() == [True, True, False, False]
    assert "lacks 103 of its 1,024 base rows" in said(results.errors, "holed has no Sobol")


def test_a_negative_index_is_shown_with_the_runs_that_would_settle_it():
    results = run(ISHIGAMI | {"sobol": {"n": 32}, "seed": 0})
    row = results.sobol.iloc[2]
    assert row["S1"] < 0 < row["S1_conf"]
    needed = int(results.tables["sample_size"]["n_needed"][0])
    advice = f"About n = {needed:,}, which is {5 * (needed - 32):,} more runs"
    assert advice in said(results.warnings, "negative S1 for x3")
    assert f"About n = {needed:,}" in said(results.warnings, "has not converged")
    enough = run(ISHIGAMI | {"sobol": {"n": needed}}).tables["sample_size"]
    assert 0.015 < enough["half_width"][0] < 0.06


@pytest.mark.parametrize(("output", "reason"), [("7", "is constant"), ("x1/3/x1*3", "rounding")])
def test_an_output_with_nothing_to_explain_gets_no_indices_by_any_method(output, reason):
    methods = {"sobol": {"n": 64}, "morris": {"n": 20}, "efast": {"n": 129}}
    results = run(
        ISHIGAMI | methods | {"outputs": {"c": output}, "vary": {"x1": [0.3, 3.1], "x2": [0, 1]}}
    )
    for table in (results.sobol, results.morris, results.efast):
        assert table.iloc[:, 4:-1].isna().all(axis=None)
    assert sum(reason in line or "is constant" in line for line in results.warnings) == 3


def test_a_variance_that_rests_on_a_few_runs_is_warned_of():
    results = run(ISHIGAMI | {"outputs": {"far": "exp(9*x1*x2)"}, "sobol": {"n": 1024}})
    assert "logarithm" in said(results.warnings, "far owes its variance to a few extreme runs")


def test_indices_over_time_follow_the_closed_form():
    line = model("y' = b", b=1, y=1)
    study = {"model": line, "t_end": 2, "vary": {"y(0)": [0, 2], "b": [0, 2]}, "sobol": {"n": 2048}}
    found = run(study | {"outputs": {"y": "series(y, 5)"}}).sobol.query("parameter == 'b'")
    t = np.linspace(0, 2, 5)
    np.testing.assert_allclose(found[["time", "ST"]].T, [t, t**2 / (1 + t**2)], atol=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"correlations": [["x1", "x2", 0.5]], "prcc": {}}, "need independent inputs"),
        ({"keep": "y > 0", "prcc": {}}, "break if draws are left out"),
        ({"sobol": {"groups": {"g": ["x1", "x4"]}}}, "not a varied input"),
        ({"sobol": {"groups": {"g": ["x1"], "h": ["x1"]}}}, "already in the group"),
        ({"sobol": {"groups": {"g": ["x1", "x2", "x3"]}}}, "holds every input"),
        ({"sobol": {"groups": {"x3": ["x1", "x2"]}}}, "cannot name this group"),
        ({"efast": {"n": 128}}, "at least 129"),
        ({"morris": {"levels": 5}}, "must be even"),
    ],
)
def test_what_would_break_a_design_is_refused(changes, message):
    assert message in complaint(run, ISHIGAMI | {"sobol": {}} | changes)
