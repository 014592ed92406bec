import math

import pytest
from scipy.integrate import quad
from scipy.special import polygamma

from tests.support import model, value
from uq.expr.calculus import derivatives
from uq.expr.graph import apply, input_symbol, number, state_symbol, substitute
from uq.expr.symbolic.translation import as_text, to_sympy

X = input_symbol("x")


@pytest.mark.parametrize("x", [-7.3, -2.0, -0.5, 0.0, 1e-9, 0.5, 1.0, 3.25, 170.5, 1e12])
def test_values(x):
    m = model("y' = 0", y=0, x=x, up="ceil(x)", g="lgamma(abs(x) + 0.25) + lgamma(-0.3)")
    assert m.parameters["up"] == math.ceil(x)
    assert m.parameters["g"] == pytest.approx(math.lgamma(abs(x) + 0.25) + math.lgamma(-0.3))


@pytest.mark.parametrize("x", [-7.3, -0.4, 1e-6, 0.5, 1.0, 3.25, 170.5, 1e12])
def test_the_derivatives_of_lgamma_are_the_polygamma_functions(x):
    root = apply("lgamma", X)
    for order in range(3):
        (root,) = derivatives([root], X)
        found = substitute(root, {X: number(x)}).value
        assert found == pytest.approx(polygamma(order, x), rel=1e-12)


def test_both_run_in_the_kernel():
    m = model("a' = ceil(t); y' = 1; b' = lgamma(y)", a=0, y=0.5, b=0)
    exact = 1 + 2 + 3 + 0.5 * 4 + quad(math.lgamma, 0.5, 4)[0]
    assert value(m, "final(a + b)", 3.5, rtol=1e-10) == pytest.approx(exact, rel=1e-8)


def test_algebra_prints_lgamma_in_the_model_language():
    assert as_text(to_sympy([apply("lgamma", X + 1)])[0]) == "lgamma(x + 1)"


@pytest.mark.parametrize("name", ["ceil", "lgamma"])
def test_a_model_may_use_either_as_a_name(name):
    as_state = model(f"{name}' = {name}(0) - {name}(t)", **{name: 2})
    assert as_state.rates[name] is input_symbol(f"{name}(0)") - state_symbol(name)
    as_parameter = model(f"y' = {name}*y", y=1, twice=f"2*{name}", **{name: 2.5})
    assert as_parameter.parameters["twice"] == 5
