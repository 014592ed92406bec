import numpy as np
import pytest
from scipy import stats

from tests.support import SIR, complaint, model, run, said

DECAY = {
    "model": model("y' = -k*y", k=1, cost=3, y=10),
    "t_end": 2,
    "vary": {"k": [0.5, 1.5], "y(0)": [5, 15]},
    "scenarios": {"faster": {"k": "2*k"}},
    "outputs": {"spared": "baseline(area) - area", "area": "total(y)"},
    "prcc": {"n": 2000},
}


def area(k, start):
    return start * -np.expm1(-2 * k) / k


def of(results, scenario):
    return results.runs["prcc"].query("scenario == @scenario").reset_index(drop=True)


def test_scenarios_share_their_draws_and_differ_draw_by_draw():
    results = run(DECAY)
    base, faster = of(results, "baseline"), of(results, "faster")
    assert faster[["draw", "k", "y(0)"]].equals(base[["draw", "k", "y(0)"]])
    spared = area(base["k"], base["y(0)"]) - area(2 * base["k"], base["y(0)"])
    np.testing.assert_allclose(faster["spared"], spared, rtol=1e-5)
    assert not base["spared"].any()
    row = results.differences.set_index(["scenario", "output"]).loc["faster", "area"]
    expected = [-spared.mean(), spared.std(), *(-spared).quantile([0.025, 0.5, 0.975])]
    np.testing.assert_allclose(
        row[["mean", "sd", "q025", "median", "q975"]].tolist(), expected, 1e-5
    )
    assert set(results.differences["scenario"]) == {"faster"}
    assert results.prcc.groupby(["scenario", "output"])["prcc"].count().tolist() == [3, 0, 3, 3]
    assert not [line for line in results.warnings if "spared is constant" in line]


def test_a_summary_is_a_ratio_of_means_with_the_interval_of_the_delta_method():
    summary = {
        "gain": "expect(spared)",
        "price": "cost*expect(k)/gain",
        "likely": "expect(k > 1.4)",
    }
    results = run(DECAY | {"summary": summary})
    runs, found = of(results, "faster"), results.summary.set_index(["scenario", "name"])
    ratio = 3 * 2 * runs["k"].mean() / runs["spared"].mean()
    margin = 1.96 * stats.sem(3 * 2 * runs["k"] - ratio * runs["spared"]) / runs["spared"].mean()
    value, low, high, _ = found.loc["faster", "price"]
    assert value == pytest.approx(ratio, rel=1e-12)
    assert (high - low) / 2 == pytest.approx(margin, rel=0.12)
    assert found["value"]["baseline", "likely"] == pytest.approx(0.1)
    assert np.isnan(found["value"]["baseline", "price"])
    assert results.errors == []


def test_a_ratio_over_a_mean_near_zero_gets_no_interval():
    results = run(DECAY | {"summary": {"wild": "1/expect(k - 1.001)"}})
    assert results.summary["ci_low"].isna().tolist() == [True, False]
    assert said(results.warnings, "wild has no interval")


@pytest.mark.parametrize("test", ["area > 8", "total(y) > 8", "total(2*y) > 16"])
def test_keep_filters_every_scenario_by_the_baseline_and_stores_all(test):
    results = run(DECAY | {"keep": test, "summary": {"least": "expect(baseline(area) > 8)"}})
    kept = of(results, "baseline").query("area > 8")
    assert set(results.prcc["n"]) == set(results.uncertainty["n"]) == {len(kept)} != {2000}
    assert results.uncertainty["mean"][1] == pytest.approx(kept["area"].mean())
    assert results.summary["value"].tolist() == [1, 1]
    assert "dependent" in said(results.warnings, f"{len(kept):,} of 2,000 draws pass")


def test_keeping_nothing_is_an_error():
    assert "0 usable draws" in run(DECAY | {"keep": "k > 9"}).errors[0]


def test_a_solved_parameter_stays_and_a_derived_one_follows_unless_it_is_held():
    beta = '{ solve = "ngm_R0 = target" }'
    sir = model(SIR, ["I"], beta=beta, target=3, gamma="1/days", days=5, S=990, I=10, R=0)
    scenarios = {"short": {"days": "days/2"}, "held": {"days": 1, "gamma": "baseline(gamma)"}}
    study = {"model": sir, "vary": {"target": [2, 4], "days": [4, 8]}, "outputs": {"R0": "R0"}}
    results = run(study | {"scenarios": scenarios, "prcc": {"n": 20}})
    for scenario, share in {"baseline": 1, "short": 0.5, "held": 1}.items():
        runs = of(results, scenario)
        np.testing.assert_allclose(runs["R0"], share * runs["target"], rtol=1e-12)
    assert "scenario short" in said(results.warnings, "also moves gamma")


def test_a_scenario_that_takes_a_draw_out_of_bounds_fails_it_and_says_where():
    of_share = model("y = p", p="{ value = 0.5, bounds = [0, 1] }", q=1)
    study = {"model": of_share, "vary": {"p": [0.2, 0.7], "q": [0, 2]}, "outputs": {"y": "y"}}
    results = run(study | {"scenarios": {"up": {"p": "1.5*p"}}, "prcc": {"n": 300}})
    assert results.manifest["counts"] == {"ok": 580, "out_of_bounds": 20}
    assert "where p is from 0.66" in said(results.warnings, "Scenario up: 20 of 300 runs failed")
    (row,) = results.tables["failures"].itertuples()
    assert (row.parameter, row.runs, 2 / 3 < row.low < row.high < 0.7) == ("p", 20, True)
    assert said(results.errors, "y in up has no PRCC")


def test_a_difference_within_the_solvers_error_gets_no_indices():
    twins = model("y' = -k*y; z' = -m*z*y", k=1, m=1, y=10, z=1)
    results = run(DECAY | {"model": twins, "scenarios": {"other": {"m": 3}}, "prcc": {"n": 100}})
    assert of(results, "other")["spared"].any()
    assert results.prcc.query("output == 'spared'")["prcc"].isna().all()
    assert said(results.warnings, "spared in other varies no more than the solver's error")


def test_series_and_totals_have_their_times_their_spread_and_their_differences():
    outputs = {"y": "series(y, 5)", "weekly": "totals(k*y, 0.6)", "top": "max(weekly)"}
    results = run(DECAY | {"outputs": outputs, "prcc": {"n": 200}})
    base, spread = of(results, "baseline"), results.uncertainty.query("scenario == 'baseline'")
    assert list(base) == ["draw", "scenario", "k", "y(0)", "dummy", "top", "status"]
    np.testing.assert_array_equal(spread["time"], [0, 0.5, 1, 1.5, 2, 0.6, 1.2, 1.8, np.nan])

    def y(t, speed=1):
        return base["y(0)"] * np.exp(-speed * base["k"] * t)

    exact = [*map(y, spread["time"][:5]), *(y(t - 0.6) - y(t) for t in (0.6, 1.2, 1.8, 0.6))]
    np.testing.assert_allclose(spread["q975"], np.quantile(exact, 0.975, axis=1), rtol=1e-5)
    assert results.differences["mean"][2] == pytest.approx((y(1, 2) - y(1)).mean(), rel=1e-5)
    np.testing.assert_allclose(results.runs["series_prcc"]["y@1.5"][::2], y(1.5), rtol=1e-5)
    late = results.prcc.query("scenario == 'baseline' and output == 'y' and time == 2")
    assert np.sign(late["prcc"][:2]).tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outputs": {"a": "b + 1", "b": "a"}}, "cycle: a -> b -> a"),
        ({"outputs": {"cost": "2*cost", "b": "cost"}}, "could be the output or the model's"),
        ({"outputs": {"k": "k"}}, "name of a varied input"),
        ({"outputs": {"a": "peak(y)", "b": "total(y/a)"}}, "cannot be used inside"),
        ({"scenarios": {"baseline": {"k": 1}}}, "always there"),
        ({"scenarios": {"s": {"K": 1}}}, "Did you mean 'k'"),
        ({"summary": {"s": "area"}}, "Take means with expect()"),
        ({"summary": {"s": "k*expect(area)"}}, "differs by draw, through k"),
        ({"summary": {"s": "baseline(expect(area))"}}, "Put it outside"),
        ({"summary": {"s": "expect(series(y, 3))"}}, "one number is needed"),
        ({"keep": "y > 1"}, "changes over time"),
        ({"correlations": [["k", "y(0)", 1]]}, "between -1 and 1"),
        ({"correlations": ["k", "y(0)", 0.5]}, "two names and a number"),
        ({"start": {"burn_in": 1}, "scenarios": {"s": {"y(0)": 1}}}, "share the [start]"),
        ({"start": {}}, "must say where runs begin"),
    ],
)
def test_a_faulty_study_is_refused(changes, message):
    assert message in complaint(run, DECAY | changes)


def test_impossible_correlations_are_refused():
    pairs = [["k", "y(0)", 0.9], ["k", "cost", 0.9]]
    study = DECAY | {"vary": DECAY["vary"] | {"cost": [1, 5]}, "correlations": pairs}
    assert "count as 0" in complaint(run, study)


def test_a_summary_says_when_it_leaves_draws_out():
    study = {"model": model("y = a", a=1), "vary": {"a": [0, 1]}, "outputs": {"y": "y"}}
    study |= {"summary": {"m": "expect(sqrt(a - 0.03))"}, "prcc": {"n": 100}}
    assert said(run(study).warnings, "The summary m leaves out 3 of 100 draws")
    assert said(run(study | {"keep": "a > 2"}).errors, "no draw passes keep")


def test_a_scenario_with_no_effect_and_a_peak_that_is_cut_off_are_named():
    study = {"model": model("x' = a - t", a=1, b=1, x=0), "t_end": 1, "vary": {"a": [0.5, 1.5]}}
    study |= {"scenarios": {"idle": {"b": 2}, "early": {"a": "a/2"}}, "prcc": {"n": 20}}
    warnings = run(study | {"outputs": {"when": "peak_time(x)"}}).warnings
    assert "scenario idle " in said(warnings, "gives the baseline's outputs")
    assert "early" not in said(warnings, "when is t_end in 10 of 20 draws")
