import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from uq.study.design import large_hypercube, latin_hypercube, salib_hypercube
from uq.study.distributions import LogUniform, Uniform


@settings(max_examples=30)
@given(st.integers(1, 300), st.integers(1, 5), st.integers(0, 2**63 - 1))
def test_the_fast_hypercube_has_the_bits_of_salibs(n, k, seed):
    np.testing.assert_array_equal(large_hypercube(n, k, seed), salib_hypercube(n, k, seed))


def test_each_stratum_of_each_distribution_holds_one_draw():
    draws = latin_hypercube({"a": Uniform(-1, 3), "b": LogUniform(0.01, 10)}, 500, True, 0)
    references = {
        "a": stats.uniform(-1, 4),
        "b": stats.loguniform(0.01, 10),
        "dummy": stats.uniform,
    }
    assert list(draws) == list(references)
    for name, reference in references.items():
        assert sorted((reference.cdf(draws[name]) * 500).astype(int)) == list(range(500))
