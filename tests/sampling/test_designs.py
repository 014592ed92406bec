import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.sample import sobol
from scipy import stats

import uq
from uq.analyses.sobol.design import SaltelliDesign
from uq.sampling.distributions import uniform
from uq.sampling.hypercube import large_hypercube, salib_hypercube, unit_problem


@settings(max_examples=30)
@given(st.integers(1, 300) | st.just(8011), st.integers(1, 5), st.integers(0, 2**63 - 1))
def test_the_fast_hypercube_has_the_bits_of_salibs(n, k, seed):
    np.testing.assert_array_equal(large_hypercube(n, k, seed), salib_hypercube(n, k, seed))


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("groups", ["abcd", "gbgh"])
@pytest.mark.parametrize("seed", [0, 7])
def test_the_sobol_design_has_the_bits_of_salibs_in_any_stretch(second_order, groups, seed):
    design = SaltelliDesign(dict.fromkeys("abcd", uniform(0, 1)), 16, tuple(groups), second_order)
    problem = unit_problem(4) | {"groups": list(groups)}
    expected = sobol.sample(problem, 16, calc_second_order=second_order, seed=seed)
    points, cut = design.points(seed), 5 * design.stride
    np.testing.assert_array_equal(np.hstack([points(0, cut), points(cut, design.size)]).T, expected)


@pytest.mark.parametrize("n", [200, 5000])
def test_correlated_inputs_keep_their_values_and_get_their_rank_correlations(n):
    vary = {"a": [0, 1], "b": "lognormal(mean=1, sd=2)", "c": [5, 6], "d": [0, 1]}
    study = {"seed": 3, "vary": vary, "prcc": {"n": n}}
    plain = uq.sample(study)
    tied = uq.sample(study | {"correlations": [["a", "b", 0.6], ["d", "b", -0.7]]})
    np.testing.assert_array_equal(np.sort(tied, axis=0), np.sort(plain, axis=0))
    found = stats.spearmanr(tied[["a", "b", "d"]]).statistic
    np.testing.assert_allclose(found[[0, 1, 0], [1, 2, 2]], [0.6, -0.7, 0], atol=0.005)
    assert tied["c"].equals(plain["c"])


def test_a_choice_gets_its_rank_correlation_or_a_warning_that_it_cannot():
    study = {"seed": 1, "vary": {"a": "choice([0, 0, 0, 1])", "b": [0, 1]}, "prcc": {"n": 2000}}
    draws = uq.sample(study | {"correlations": [["a", "b", 0.6]]})
    assert stats.spearmanr(draws["a"], draws["b"]).statistic == pytest.approx(0.6, abs=0.005)
    with pytest.warns(uq.UqWarning, match="a and b will be about 0.[67]., not 0.9"):
        uq.sample(study | {"correlations": [["a", "b", 0.9]]})
