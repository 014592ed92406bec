"""Steep terms and their derivatives, against arithmetic with an unlimited exponent."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uq
from tests.support import model
from uq.expr.calculus import derivatives
from uq.expr.evaluator import Function, compute
from uq.expr.graph import input_symbol, state_symbol
from uq.expr.overflow import without_overflow

FORMS = [
    "1/(1 + exp(-n*(x - K)))",
    "0.8*exp(n*(x - K))/(1 + exp(n*(x - K)))",
    "exp(n*(x - K))*(1/(1 + exp(n*(x - K))))",
    "(1 + exp(n*(K - x)))^-1",
    "(3 + 2*exp(n*(x - K)))/(1 + 5*exp(n*(x - K)))",
    "exp(n*x)/(exp(n*K) + exp(n*x))",
    "exp(n*(x - K))/(1 + exp(n*(x - K)))^2",
    "(exp(n*(x - K)) - exp(n*(K - x)))/(exp(n*(x - K)) + exp(n*(K - x)))",
    "sinh(n*(x - K))/cosh(n*(x - K))",
    "1/cosh(n*(x - K))^2",
    "log(1 + exp(n*(x - K)))/n",
    "0.8*x^n/(K^n + x^n)",
    "K^n/(K^n + x^n)",
    "(x/K)^n/(1 + (x/K)^n)",
    "1/(1 + x^n/K^n)",
    "x^80/(10000^80 + x^80)",
]


def exact(form, x, K, n):
    """The value and the derivative by x."""
    names = {name: getattr(mpmath, name) for name in ("exp", "log", "sinh", "cosh")}
    with mpmath.workdps(60):
        names |= {"K": mpmath.mpf(K), "n": mpmath.mpf(n)}
        function = eval("lambda x: " + form.replace("^", "**"), names)
        return float(function(mpmath.mpf(x))), float(mpmath.diff(function, x, h=1e-25))


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=20)
@given(
    K=st.sampled_from([1e-6, 1.0, 1e4]),
    ratio=st.sampled_from([1e-3, 0.9, 0.999, 1.0, 1.001, 1.1, 1e3]),
    n=st.sampled_from([1.0, 80.0, 500.0]),
)
def test_a_steep_term_and_its_derivative_are_right_at_any_size(form, K, ratio, n):
    term, x = model(f"x' = {form}", K=1, n=1, x=1).rates["x"], state_symbol("x")
    point = {x: ratio * K, input_symbol("K"): K, input_symbol("n"): n}
    value, slope = exact(form, ratio * K, K, n)
    # NumPy rewrites after it differentiates, and the kernel before.
    roots = [term, *derivatives([term, *without_overflow([term])], x)]
    found = compute(roots, {name: np.float64(own) for name, own in point.items()})
    assert found[0] == pytest.approx(value, rel=1e-8, abs=1e-15)
    assert found[1:] == pytest.approx([slope, slope], rel=1e-7, abs=1e-13 * n * (1 + 1 / point[x]))
    assert Function(roots, list(point))(np.array(list(point.values()))).tolist() == found


@pytest.mark.parametrize(
    ("form", "n", "value"),
    [("x^n/(K^n + x^n)", 80, 0), ("x^n/(K^n + x^n)", 0, 0.5), ("1/(1 + (K/x)^n)", 80, 0)],
)
def test_a_hill_term_has_a_value_at_zero(form, n, value):
    of = model(f"x' = 0; y' = {form}", K=1e4, n=n, x=0, y=0)
    found = uq.evaluate(of, pd.DataFrame({"K": [1e-9, 1, 1e9]}), {"y": "final(y)"}, 1)
    np.testing.assert_allclose(found["y"], value)
