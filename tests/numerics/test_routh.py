import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from uq.numerics.routh import is_stable_by_routh


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 8), st.integers(0, 2**32))
def test_the_verdict_is_that_of_the_eigenvalues_in_any_units(n, seed):
    random = np.random.default_rng(seed)
    matrices = random.normal(size=(50, n, n))
    abscissa = random.choice([-0.1, -1e-3, -1e-15, 1e-15, 1e-9, 0.1], 50)
    shift = abscissa - np.linalg.eigvals(matrices).real.max(axis=1)
    matrices += shift[:, None, None] * np.eye(n)
    units = 10 ** random.uniform(-8, 8, n)
    proved = is_stable_by_routh((1e-5 * matrices * units / units[:, None]).transpose(1, 2, 0))
    assert proved[abscissa == -0.1].all()
    assert not proved[abscissa > 0].any()


def test_a_conserved_total_or_an_undefined_entry_is_not_stable():
    flows = np.random.default_rng(0).uniform(0, 1, (4, 4, 200))
    flows[range(4), range(4)] -= flows.sum(axis=0)
    flows[0, 1, :2] = np.nan, np.inf
    assert not is_stable_by_routh(flows).any()
