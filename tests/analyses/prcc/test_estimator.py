import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uq
from tests.support import complaint
from uq.analyses.indices.ranks import centred_ranks, products
from uq.analyses.prcc.estimator import RankedInputs, holm
from uq.analyses.prcc.monotonicity import not_monotone


def uniform(n, names, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).random((n, len(names))), columns=list(names))


def fit(x, y):
    """From (inputs, draws)."""
    return RankedInputs(map(centred_ranks, x), *x.shape).regress(y)


def textbook(x, y):
    """Correlate the residuals of two regressions on ranks, for each input in turn."""
    x, y = stats.rankdata(x, axis=0), stats.rankdata(y)
    for j in range(x.shape[1]):
        others = np.column_stack([np.ones(len(y)), np.delete(x, j, axis=1)])
        residuals = (v - others @ np.linalg.lstsq(others, v)[0] for v in (x[:, j], y))
        yield stats.pearsonr(*residuals).statistic


@given(st.integers(0, 2**32), st.integers(30, 200), st.integers(1, 6), st.sampled_from([1, 9]))
def test_prcc_is_the_textbook_regression_on_ranks(seed, n, k, digits):
    rng = np.random.default_rng(seed)
    x = (rng.normal(size=(n, k)) + rng.normal(size=(n, 1))).round(digits)
    y = (np.tanh(x) @ rng.normal(size=k) + rng.normal(size=n)).round(digits)
    np.testing.assert_allclose(fit(x.T, y).prcc, list(textbook(x, y)), atol=1e-12)


def test_the_degrees_of_freedom_count_the_other_inputs():
    x = pd.DataFrame({"x": range(1, 9), "z": [3, 7, 1, 8, 5, 2, 6, 4]})
    table = uq.prcc(x, pd.DataFrame({"y": [2, 1, 4, 3, 7, 8, 5, 6]}))
    assert list(table) == ["output", "parameter", "prcc", "p_value", "ci_low", "ci_high", "n"]
    np.testing.assert_allclose(table["prcc"], [0.8341, -0.6164], atol=5e-5)
    assert table["p_value"][0] == pytest.approx(0.01965, abs=5e-6)


def test_with_one_input_it_is_spearmans():
    x = uniform(60, "ab")
    row = uq.prcc(x[["a"]], (x.a + 2 * x.b).rename("y")).iloc[0]
    spearman = stats.spearmanr(x.a, x.a + 2 * x.b)
    interval = stats.pearsonr(x.a.rank(), (x.a + 2 * x.b).rank()).confidence_interval()
    expected = [spearman.statistic, spearman.pvalue, *interval]
    np.testing.assert_allclose(row[["prcc", "p_value", "ci_low", "ci_high"]].tolist(), expected)


def test_ties_take_mid_ranks():
    assert uq.prcc({"x": [1, 1, 2, 2]}, {"y": [1, 2, 1, 2]})["prcc"][0] == 0


@pytest.mark.parametrize("n", [10, 1000, 200_000])
def test_an_exact_relation_gives_minus_one_and_no_noise_for_the_rest(n):
    x = uniform(n, "abc")
    with pytest.warns(uq.UqWarning, match="follow exactly from b"):
        table = uq.prcc(x, {"y": -x.b})
    np.testing.assert_array_equal(table["prcc"], [np.nan, -1, np.nan])
    assert table.loc[1, ["p_value", "ci_low", "ci_high"]].tolist() == [0, -1, -1]


def test_constant_and_duplicate_inputs_spoil_no_other():
    x = uniform(100, "abz")
    y = {"y": x.a + x.b + x.pop("z")}
    with pytest.warns(uq.UqWarning, match="No PRCC for b, twin, flat"):
        table = uq.prcc(x.assign(twin=np.exp(x.b), flat=3), y)
    assert table["prcc"].isna().tolist() == [False, True, True, True]
    pd.testing.assert_series_equal(table.iloc[0], uq.prcc(x, y).iloc[0])


@pytest.mark.parametrize(
    ("output", "reason"),
    [
        (lambda x: 0 * x.a + 7, "is constant"),
        (lambda x: 1000 * x.a / 3 / x.a * 3, "only by rounding"),
        (lambda x: 1000 * x.a / 3 / x.a * 3 - 1000, "only by rounding"),
    ],
)
def test_an_output_with_nothing_to_explain_gets_no_indices(output, reason):
    x = uniform(200, "ab")
    with pytest.warns(uq.UqWarning, match=reason):
        assert uq.prcc(x, {"y": output(x)})["prcc"].isna().all()


@pytest.mark.parametrize("change", [lambda y: 1e-200 * y, lambda y: 1e6 + y / 1e3, np.exp])
def test_any_rising_function_of_the_output_gives_the_same(change):
    x = uniform(200, "ab")
    y = x.a - 2 * x.b
    pd.testing.assert_frame_equal(uq.prcc(x, {"y": change(y)}), uq.prcc(x, {"y": y}))


@pytest.mark.parametrize("n", [100, 1000, 120_000])
def test_an_output_that_is_not_monotone_is_warned_of(n):
    x = uniform(n, "ab")
    with pytest.warns(uq.UqWarning, match="y is not monotone in a:.*Sobol"):
        uq.prcc(x, {"y": (x.a - 0.5) ** 2 + 0.02 * x.b})


def test_monotone_outputs_raise_no_alarm():
    alarms = []
    for seed in range(150):
        x = uniform([40, 300, 2000][seed % 3], "abcde", seed)
        outputs = {"y": x.a**4 * x.b / (x.c + 0.01), "z": np.maximum(x.a - x.b, 0) + (x.c > 0.9)}
        alarms += [fit(x.to_numpy().T, y.to_numpy()).non_monotone.any() for y in outputs.values()]
    assert not any(alarms)


def test_p_values_and_intervals_hold_their_level():
    def sample(n, seed):
        x = np.random.default_rng(seed).random((5, n))
        y = x[0] + 0.5 * x[1] + 0.2 * x[2] + 0.6 * x[4]
        return fit(x[:4], y).statistics

    truth = sample(400_000, 0)[0]
    _, p_values, low, high = np.stack([sample(200, seed) for seed in range(1, 601)], axis=1)
    assert ((low < truth) & (truth < high)).mean(axis=0).min() > 0.925
    assert 0.03 < (p_values[:, 3] < 0.05).mean() < 0.07


def test_holms_adjustment_is_the_worked_example():
    found = holm(np.array([0.01, 0.04, np.nan, 0.03, 0.005]))
    np.testing.assert_allclose(found, [0.03, 0.06, np.nan, 0.06, 0.02])


@pytest.mark.parametrize("power", [1, 40, 400])
def test_long_columns_are_ranked_rightly_however_skewed(power):
    values = np.random.default_rng(0).random(30_000).round(6) ** power
    np.testing.assert_array_equal(centred_ranks(values), 2 * stats.rankdata(values) - 30_001)


def test_a_missing_value_lowers_only_its_own_n():
    x = uniform(50, "ab")
    y = pd.DataFrame({"whole": x.a + x.b, "holed": (x.a - x.b).mask(x.index < 5), "status": "ok"})
    with pytest.warns(uq.UqWarning, match="5 of 50 rows lack a value"):
        table = uq.prcc(x, y)
    assert table["n"].tolist() == [50, 50, 45, 45]
    np.testing.assert_allclose(table["prcc"][2:], list(textbook(x[5:], y["holed"][5:])))


def test_rows_are_paired_by_their_labels():
    x = uniform(30, "ab")
    y = (x.a + x.b).rename("y")
    pd.testing.assert_frame_equal(uq.prcc(x, y.sort_values()), uq.prcc(x, y))
    assert "different row labels" in complaint(uq.prcc, x, y.set_axis(range(1, 31)))
    assert "Y has 29 rows" in complaint(uq.prcc, x, y[1:])


def test_too_few_draws_give_no_number():
    with pytest.warns(uq.UqWarning, match="too few"):
        assert uq.prcc(uniform(4, "abc"), uniform(4, "y", 1))["prcc"].isna().all()


@given(st.lists(st.integers(-3, 3), min_size=1, max_size=30))
def test_centred_ranks_are_scipys(values):
    ranks = centred_ranks(np.array(values, dtype=float))
    np.testing.assert_array_equal(ranks, 2 * stats.rankdata(values) - len(values) - 1)
    assert products(ranks[None], ranks[None])[0, 0] == sum(int(r) ** 2 for r in ranks)


def test_a_broad_hump_shows_though_no_one_bin_stands_out():
    x, scatter = (np.arange(2000) + 0.5) / 2000 - 0.5, np.resize([-0.29, 0.29], 2000)
    assert not_monotone(x, scatter + 0.09 * (np.abs(x) < 0.375), 0.29)
    assert not not_monotone(x, scatter + 0.09 * (x > -0.375), 0.29)
