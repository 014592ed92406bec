"""States that run out: saturating outflows, and roots of a state near zero."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import uq
from tests.kernel.solving import Run, event
from tests.support import model


@pytest.mark.parametrize("rate", ["x/(K + x)", "x^2/(K^2 + x^2)", "(x + y)/(x + y + K)"])
def test_a_saturating_outflow_stops_at_zero(rate):
    run = Run(f"x' = -{rate}; y' = -y", K=1, x=1, y=0)
    run(10, {"K": [1e-5, 1e-6, 1e-7, 1e-9]}, rtol=1e-6)
    assert_allclose(run.final["x"], 0, atol=1e-9)


def test_a_state_may_still_pass_through_zero():
    run = Run("x' = -1; y' = 1/(K + x^2)", K=1e-6, x=1, y=0)
    run(2, rtol=1e-7)
    assert_allclose(run.final["y"], 2e3 * np.arctan(1e3), rtol=1e-6)


def test_a_tank_drains_in_a_finite_time_but_is_not_overdrawn():
    tank = model("x' = -sqrt(x) - leak", leak=0, x=1)
    outputs = {"area": "total(x)", "flow": "final(sqrt(x))"}
    found = uq.evaluate(tank, pd.DataFrame({"leak": [0, 0.1]}), outputs, t_end=10)
    assert_allclose(found[["area", "flow"]], [[2 / 3, 0], [np.nan] * 2], rtol=1e-6, atol=1e-9)


def test_a_hill_function_outlasts_its_drug():
    more = event("A = A + 1", at=1)
    drug = model("A' = -k*A; C' = k*A - C; B' = C^h", more=more, k=1, h=1.5, A=0, C=0, B=0)
    outputs = {"effect": "final(B)", "top": "peak(sqrt(C))"}
    found = uq.evaluate(drug, pd.DataFrame({"k": [1.0]}), outputs, t_end=2000)
    expected = [0.75 * np.sqrt(np.pi) / 1.5**2.5, np.exp(-0.5)]
    assert_allclose(found.loc[0, list(outputs)].astype(float), expected, rtol=1e-5)
