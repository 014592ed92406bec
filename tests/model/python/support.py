import copy

import numpy as np

import uq
from uq.expr.evaluator import compute
from uq.expr.graph import TIME, state_symbol

Y0 = [1.0, 0.5, 2.0]


def rates(model, t, y, **changes):
    known = model.resolve({name: np.float64(value) for name, value in changes.items()})
    known |= {state_symbol(name): np.float64(x) for name, x in zip(model.states, y, strict=True)}
    return np.hstack(compute(model.rates.values(), known | {TIME: np.float64(t)}))


def assert_traced(rhs, initial=Y0, args=(0.7,), **options):
    """The equations give the function's values, at points that uq's own check did not choose."""
    model = uq.from_function(rhs, initial, args, **options)
    assert model.text
    rng = np.random.default_rng(99)
    for t in np.geomspace(0.03, 40, 25):
        y = rng.uniform(0.05, 3, len(model.states))
        expected = np.ravel(rhs(float(t), y.copy(), *copy.deepcopy(args)))
        np.testing.assert_allclose(rates(model, t, y), expected, rtol=1e-9, atol=1e-12)
    return model
