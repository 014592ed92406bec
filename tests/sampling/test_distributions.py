import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from SALib.util import scale_samples
from scipy import stats

import uq
from tests.support import complaint, model
from uq.api.studies import load_study

SHARES = (np.arange(999) + 0.5) / 999
MODEL = model("y = a + p", a=2, p="{ value = 0.5, bounds = [0, 1] }")


def study(**vary):
    return load_study({"model": MODEL, "vary": vary, "outputs": {"y": "y"}, "prcc": {}})


def read(text):
    return study(a=text).varied["a"]


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("uniform(-pi, pi)", stats.uniform(-np.pi, 2 * np.pi)),
        ("loguniform(low=1e-2, high=10)", stats.loguniform(0.01, 10)),
        ("triangular(5, 8, 14)", stats.triang(1 / 3, 5, 9)),
        ("triangular(0, 0, 1)", stats.triang(0)),
        ("pert(1, 2, 5)", stats.beta(2, 4, 1, 4)),
        ("normal(mean=5, sd=2)", stats.norm(5, 2)),
        ("normal(mean=5, sd=2, min=4, max=11)", stats.truncnorm(-0.5, 3, 5, 2)),
        ("gamma(mean=6, sd=3)", stats.gamma(4, scale=1.5)),
        ("beta(mean=0.25, sd=0.25)", stats.beta(0.5, 1.5)),
        ("1/gamma(mean=6, sd=3)", stats.invgamma(4, scale=1 / 1.5)),
        ("1/loguniform(2, 10)", stats.loguniform(0.1, 0.5)),
        ("lognormal(meanlog=-1, sdlog=0.5)", stats.lognorm(0.5, scale=np.exp(-1))),
        ("Log-normal(μ=-1; σ=0.5)", stats.lognorm(0.5, scale=np.exp(-1))),
        ("gamma(shape=3, rate=4)", stats.gamma(3, scale=0.25)),
        ("Gamma(shape: 3, scale: 4)", stats.gamma(3, scale=4)),
        ("gamma(mean=6, var=9)", stats.gamma(4, scale=1.5)),
        ("beta(alpha=0.5, beta=0.25)", stats.beta(0.5, 0.25)),
        ("Beta(2, 30)", stats.beta(2, 30)),
        ("N(mu=5, variance=4)", stats.norm(5, 2)),
        ("normal(se=3)", stats.norm(2, 3)),
        ("normal(95% CI (1, 3))", stats.norm(2, 1 / stats.norm.ppf(0.975))),
        ("truncnorm(5, 2, lower=4, upper=11)", stats.truncnorm(-0.5, 3, 5, 2)),
        ("U(min=1/14, max=1/7)", stats.uniform(1 / 14, 1 / 14)),
        ("uniform(0, 4, min=1)", stats.uniform(1, 3)),
        ("tri(1, 5)", stats.triang(0.25, 1, 4)),
        ("triangular(1, 2, high=5)", stats.triang(0.25, 1, 4)),
        ("PERT(min=1, peak=2, max=5)", stats.beta(2, 4, 1, 4)),
        ("exponential(mean=4)", stats.expon(scale=4)),
        ("exponential(rate=4, max=1)", stats.truncexpon(4, scale=0.25)),
        ("cauchy(median=1, scale=3)", stats.cauchy(1, 3)),
        ("cauchy(median=0, scale=3, min=0)", stats.halfcauchy(0, 3)),
        (["1/14", "1/7"], stats.uniform(1 / 14, 1 / 14)),
        ([0, "log(2)/5"], stats.uniform(0, np.log(2) / 5)),
        ("choice([3, 1, 2])", stats.randint(1, 4)),
    ],
)
def test_each_distribution_is_scipys_and_reads_back_as_written(text, reference):
    found = read(text)
    np.testing.assert_allclose(
        found.quantiles(SHARES), reference.ppf(SHARES), rtol=1e-9, atol=1e-14
    )
    assert read(found.written()) == found


def test_a_lognormal_has_its_mean_and_sd_on_the_natural_scale():
    found = read("lognormal(mean=3, sd=2)")
    median, upper = found.quantile(0.5), found.quantile(stats.norm.cdf(1))
    assert stats.lognorm(np.log(upper / median), scale=median).stats() == pytest.approx((3, 4))


@given(
    st.sampled_from(["normal", "lognormal", "gamma", "beta"]),
    st.floats(1e-6, 0.9),
    st.floats(1e-3, 0.99),
)
def test_ci95_gives_the_two_tails(family, low, share):
    high = low + share * (1 - low)
    found = read(f"{family}(ci95=[{low!r}, {high!r}])").quantiles(np.array([0.025, 0.975]))
    np.testing.assert_allclose(found, [low, high], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("normal(mean=0.9, sd=0.2)", stats.truncnorm(-4.5, 0.5, 0.9, 0.2).ppf(SHARES)),
        ("1/±60%", 1 / (3.2 - 2.2 * SHARES)),
    ],
)
def test_bounds_truncate_and_never_clip(text, reference):
    found = study(p=text)
    np.testing.assert_allclose(found.varied["p"].quantiles(SHARES), reference)
    assert "to its bounds" in found.notes[0]


def test_the_tips_of_tails_are_finite():
    assert np.isfinite(read("1/lognormal(mean=1, sd=1)").quantiles(np.array([0.0, 1.0]))).all()


def test_a_normal_that_crosses_zero_is_warned_of():
    assert "below zero" in study(a="normal(mean=2, sd=1)").warnings[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gamma(2, 3)", "gamma(mean=..., sd=...) or gamma(ci95=[low, high])"),
        ("normal(mean=1)", "wrong arguments"),
        ("normal(mean=1, sd=1, ci95=[0, 1])", "wrong arguments"),
        ("normal(mean=1, sd=0)", "sd must be above zero"),
        ("normal(mean=1, sd=1, min=3, max=2)", "next to nothing"),
        ("normal(mean=1, sd=1, min=30)", "next to nothing"),
        ("normal(ci95=[2, 1])", "reversed"),
        ("normal(ci95=3)", "list of numbers"),
        ("lognormal(ci95=[0, 1])", "above zero"),
        ("gamma(mean=1e300, sd=1e-300)", "too large"),
        ("beta(mean=0.5, sd=0.5)", "sd must be below 0.5"),
        ("triangular(1, 5, 3)", "mode lies outside"),
        ("1/uniform(-1, 1)", "above zero"),
        ("2/uniform(1, 2)", "cannot read"),
        ("N(1, 2)", "normal(mean=..., sd=...)"),
        ("beta(0.2, 0.1)", "beta(alpha=..., beta=...)"),
        ("exponential(2)", "exponential(mean=...) or exponential(rate=...)"),
        ("lognormal(meanlog=0, sd=1)", "wrong arguments"),
        ("lognormal(meanlog=0, sdlog=-1)", "sdlog must be above zero"),
        ("gamma(shape=2, rate=1, scale=1)", "wrong arguments"),
        ("gamma(shape=2, scale=0)", "scale must be above zero"),
        ("normal(mean=1, sd=1, se=2)", "cannot tell"),
        ("normal(1, 2) + 1", "cannot read"),
        (["1/7", "1/14"], 'Write ["1/14", "1/7"].'),
        (["1/0", 2], "finite numbers"),
        ("choice([1])", "two different values"),
        ("uniform(0, a)", "unknown name"),
    ],
)
def test_a_faulty_distribution_is_refused(text, message):
    assert message in complaint(read, text)


def test_a_mean_beside_an_interval_is_said_to_be_unused():
    found = study(a="lognormal(mean=2.5, ci95=[1, 4])")
    assert found.varied["a"].quantile(0.5) == pytest.approx(2)
    assert "mean=2.5 is not used" in found.notes[0]


def test_salibs_triangle_of_two_numbers_begins_at_zero():
    problem = {"names": ["a"], "bounds": [[8, 0.25]], "dists": ["triang"]}
    found = load_study({"model": MODEL, "problem": problem, "outputs": {"y": "y"}, "prcc": {}})
    np.testing.assert_allclose(
        found.varied["a"].quantiles(SHARES), stats.triang(0.25, 0, 8).ppf(SHARES)
    )


def test_a_salib_problem_means_the_same_both_ways():
    problem = {
        "num_vars": 6,
        "names": list("abcdef"),
        "bounds": [[1, 2], [0.1, 10], [2, 6, 0.25], [1, 3], [0, 4, 1, 2], [-1, 0.5]],
        "dists": ["unif", "logunif", "triang", "norm", "truncnorm", "lognorm"],
        "groups": list("gghhhf"),
    }
    draws = uq.sample({"seed": 1, "vary": problem, "prcc": {"dummy": False}})
    unit = uq.sample({"seed": 1, "vary": {k: [0, 1] for k in "abcdef"}, "prcc": {"dummy": False}})
    back = uq.salib_problem({"problem": problem})
    assert (back["dists"], back["groups"]) == (problem["dists"], problem["groups"])
    for own in (problem, back):
        np.testing.assert_allclose(draws, scale_samples(unit.to_numpy(), dict(own)), rtol=1e-9)
    assert "no distribution like a" in complaint(uq.salib_problem, {"vary": {"a": "pert(0, 1, 3)"}})
