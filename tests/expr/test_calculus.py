import numpy as np
import pytest
import sympy

from tests.support import model
from uq.expr.calculus import (
    NotDifferentiable,
    derivatives,
    is_linear_in_states,
    jacobian,
    magnitude,
)
from uq.expr.evaluator import compute
from uq.expr.graph import TIME, ZERO, input_symbol, make, state_symbol, substitute
from uq.expr.printing import show

X = state_symbol("x")
SMOOTH = [
    "x^3/(1 + x) - (x - 2)",
    "-(x*exp(-x))",
    "log(x)*sqrt(x)",
    "sin(x)*cos(2*x)/tan(x)",
    "tanh(x)^x",
    "2^x/(x/(3*x + 1))",
    "(-x)^2 - (x^2)^1.5",
]


def rate(text):
    return model(f"x' = {text}", x=1).rates["x"]


def at(expression, x):
    return float(compute([expression], {X: np.float64(x)})[0])


@pytest.mark.parametrize("text", SMOOTH)
def test_derivatives_agree_with_sympy(text):
    exact = sympy.diff(sympy.sympify(text), "x").subs("x", 0.7)
    assert at(derivatives([rate(text)], X)[0], 0.7) == pytest.approx(float(exact), rel=1e-13)


@pytest.mark.parametrize(
    ("text", "x", "slope"),
    [
        ("abs(x)", -2, -1),
        ("min(x^2, 1)", 0.5, 1),
        ("min(x^2, 1)", 2, 0),
        ("max(3*x, 1)", 2, 3),
        ("x^2 if x > 1 else -x", 3, 6),
        ("mod(2*x, 1)", 0.7, 2),
        ("log10(x)", 2, 1 / (2 * np.log(10))),
        ("x^2", -3, -6),
    ],
)
def test_the_derivative_is_that_of_the_branch_in_force(text, x, slope):
    assert at(derivatives([rate(text)], X)[0], x) == pytest.approx(slope)


@pytest.mark.parametrize("text", [*SMOOTH, "(1 if x < 2 else x) + (x >= 1)", "x*(-2)^x"])
def test_what_is_printed_reads_back_as_the_same_expression(text):
    assert rate(show(rate(text))) is rate(text)


def test_linearity_and_magnitude():
    assert is_linear_in_states([rate("(2*x + 1)/3 - x")])
    assert not any(is_linear_in_states([rate(text)]) for text in ["x*x", "1/x", "t*x", "abs(x)"])
    assert at(magnitude(rate("2*(x - 5)")), 5) == 20


K = input_symbol("k")
PEAK = make("peak", X * TIME, closed=True)


@pytest.mark.parametrize("result", [PEAK, make("ngm", ZERO), substitute(PEAK, {TIME: K})])
@pytest.mark.parametrize("variable", [K, X])
def test_a_result_of_a_run_is_not_taken_for_a_constant_but_may_be_a_variable(result, variable):
    with pytest.raises(NotDifferentiable, match=result.op):
        derivatives([variable * result], variable)
    assert jacobian([variable * result], [variable, result]) == [result, variable]


def test_a_result_of_a_run_can_be_the_variable_and_does_not_change_with_time():
    assert derivatives([K * PEAK], PEAK) == [K]
    assert derivatives([TIME * PEAK], TIME) == [PEAK]
