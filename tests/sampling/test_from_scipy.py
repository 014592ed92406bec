import pickle

import numpy as np
import pytest
from scipy import stats

import uq
from tests.support import complaint, run
from uq.api.studies import load_study
from uq.sampling.from_scipy import as_univariate

MODEL = {"equations": "y = x", "parameters": {"x": 1}}
LEVELS = np.array([0.001, 0.2, 0.5, 0.9, 0.999])
HISTOGRAM = stats.rv_histogram(([1, 3, 2], [0, 1, 2, 3]))


def study(distribution, model=MODEL):
    return {"model": model, "vary": {"x": distribution}, "outputs": {"y": "y"}, "prcc": {"n": 40}}


@pytest.mark.parametrize(
    "frozen",
    [
        stats.uniform(2, 3),  # From 2 to 5, since SciPy takes a width.
        stats.triang(0.25, loc=1, scale=4),
        stats.norm(scale=2, loc=1),
        stats.truncnorm(-1, np.inf, 1, 0.5),
        stats.truncnorm(8, 9),
        stats.cauchy(1, 2),
        stats.loguniform(0.01, 10),
        stats.lognorm(0.5, scale=3),
        stats.lognorm(0.5, 1, 3),
        stats.gamma(2, scale=3),
        stats.gamma(2, 3),  # The second number is loc.
        stats.expon(scale=4),
        stats.beta(2, 5),
        stats.beta(2, 5, 1, 3),
        stats.weibull_min(1.5, scale=2),
        stats.t(df=3),
        stats.poisson(4),
        stats.randint(1, 4),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_it_has_scipys_quantiles_and_the_manifest_gives_it_back(frozen):
    checked = load_study(study(frozen))
    np.testing.assert_allclose(checked.varied["x"].quantiles(LEVELS), frozen.ppf(LEVELS), 1e-9)
    assert load_study(checked.written).varied == checked.varied


@pytest.mark.parametrize(
    "distribution", [HISTOGRAM, HISTOGRAM(), stats.rv_discrete(values=([1, 5], [0.3, 0.7]))]
)
def test_one_with_no_parameters_is_drawn_from_and_sent_to_workers(distribution):
    read = pickle.loads(pickle.dumps(load_study(study(distribution)).varied["x"]))
    np.testing.assert_array_equal(read.quantiles(LEVELS), distribution.ppf(LEVELS))


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="this SciPy has no random variables")
def test_scipys_newer_random_variables():
    read = load_study(study(stats.Normal(mu=1, sigma=2))).varied["x"]
    np.testing.assert_allclose(read.quantiles(LEVELS), stats.norm(1, 2).ppf(LEVELS))
    assert not read.is_discrete


def test_another_histogram_is_another_study(tmp_path):
    quick = {"figures": {"draw": False}}
    run(study(HISTOGRAM) | quick, tmp_path, jobs=1)
    other = stats.rv_histogram(([1, 3, 2.1], [0, 1, 2, 3]))
    assert "differs in vary" in complaint(run, study(other) | quick, tmp_path)
    assert "Run the study from Python" in complaint(uq.run, tmp_path / "manifest.json")


def test_bounds_truncate_a_continuous_one_and_refuse_a_discrete_one():
    bounded = MODEL | {"parameters": {"x": {"value": 1, "bounds": [0, 2]}}}
    frozen = stats.weibull_min(1.5, scale=2)
    checked = load_study(study(frozen, bounded))
    expected = frozen.ppf(LEVELS * frozen.cdf(2))
    np.testing.assert_allclose(checked.varied["x"].quantiles(LEVELS), expected)
    assert load_study(checked.written).varied == checked.varied
    assert "leave its bounds" in complaint(run, study(stats.poisson(1), bounded))


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (stats.norm, "a whole family"),
        (stats.norm([0, 1]), "several distributions"),
        (stats.norm(0, -1), "no distribution with these parameters"),
        (stats.weibull_min(-1), "give no distribution"),
        (stats.multivariate_normal([0, 0]), "no distribution of one number"),
    ],
)
def test_what_is_not_one_distribution_is_refused(value, words):
    assert words in complaint(run, study(value))


def test_a_truncated_random_variable():
    found = as_univariate(stats.truncate(stats.Normal(), 0, 1))
    assert not found.is_discrete
    assert found.ppf(np.array([0.3])) == pytest.approx(stats.truncnorm(0, 1).ppf([0.3]))
