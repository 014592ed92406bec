import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import uq
from tests.formats.sbml.building import sbml


def value(saved, formula, more=""):
    text = sbml(f"parameter x 0.6; parameter n 7; parameter y; initial y = {formula}; {more}")
    return uq.load_model(saved(text)).parameters["y"]


X = 0.6
CASES = {
    **{
        f"{f}(x)": getattr(math, f)(X) for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp")
    },
    **{f"arc{f}(x)": getattr(np, f"arc{f}")(X) for f in ("sin", "cos", "tan", "sinh", "tanh")},
    **{f"{f}(arc{f}(n))": 7 for f in ("sec", "csc", "cot", "csch", "coth", "cosh")},
    "sech(arcsech(x))": X,
    "sec(x) + 2*csc(x) + 4*cot(x)": 1 / math.cos(X) + 2 / math.sin(X) + 4 / math.tan(X),
    "sech(x) + 2*csch(x) + 4*coth(x)": 1 / math.cosh(X) + 2 / math.sinh(X) + 4 / math.tanh(X),
    "arcsinh(-1e9*x)": math.asinh(-1e9 * X),
    "ln(n) + log10(n) + log(2, n)": math.log(7) + math.log10(7) + math.log2(7),
    "root(3, n) + sqrt(n)": 7 ** (1 / 3) + 7**0.5,
    "ceil(x) + 2*ceil(-x) + 4*floor(-x) + abs(-n)": 4,
    "2^ceil(x) - n/ceil(1 + x)": -1.5,
    "factorial(n) + factorial(n - 7) + factorial(3)": 5047,
    "factorial(10*n)": math.factorial(70),
    "10*quotient(-n, 2) + rem(-n, 2)": -31,
    "10*quotient(n, -2) + rem(n, -2)": -29,
    "min(x) + max(x, n, 2)": 7.6,
    "plus() + times() + and() + or() + xor()": 2,
    "xor(n, x, true) + 2*xor(n, x) + 4*implies(false, false) + 8*implies(n, false)": 5,
    "lt(0, x, n) + 2*lt(0, n, x) + 4*eq(gt(n, 1), gt(x, 0)) + 8*and(n) + 16*not(x)": 13,
    "piecewise(1, x > 1, piecewise(2, n < 0, 3), x > 0, 4)": 3,
    "(-n)^2 - n^2 + (2^3)^2 - 2^(3^2) + 2^-1": -447.5,
    "pi + exponentiale + avogadro/1e23 + time": math.pi + math.e + 6.02214179,
    "delay(x, 0)": X,
}


@pytest.mark.parametrize("formula", CASES)
def test_operators(formula, saved):
    assert value(saved, formula) == pytest.approx(CASES[formula], rel=1e-12)


def test_numbers_keep_every_digit(saved):
    assert [value(saved, text) for text in ("1.1e-5", "3e23", "(1/3)")] == [1.1e-5, 3e23, 1 / 3]


def test_an_integer_may_pass_32_bits(saved):
    text = sbml("parameter y; initial y = 123").replace(" 123 ", "8000000000")
    assert uq.load_model(saved(text)).parameters["y"] == 8e9


def test_arguments_hide_ids_and_functions_nest(saved):
    functions = "function f = lambda(n, x, n - x); function g = lambda(x, 2*f(x, f(1, x)))"
    assert value(saved, "g(n + 1)", functions) == 30


def test_long_sums_and_long_tables(saved):
    assert value(saved, " + ".join(["n"] * 1500)) == 10500
    pieces = ", ".join(f"{i}, 50*n < {i}" for i in range(500))
    assert value(saved, f"piecewise({pieces}, -1)") == 351


def _joined(parts):
    (a, x), mark, (b, y) = parts
    values = {"+": x + y, "-": x - y, "*": x * y, "/": x / (y or 1), "<": float(x < y)}
    values |= {"&&": float(bool(x and y)), "||": float(bool(x or y))}
    b = b if y or mark != "/" else "1"
    return (f"lt({a}, {b})" if mark == "<" else f"({a}) {mark} ({b})"), values[mark]


formulas = st.recursive(
    st.sampled_from([("x", 0.6), ("n", 7.0), ("-2", -2.0), ("0", 0.0), ("1", 1.0)]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([*"+-*/<", "&&", "||"]), inner).map(_joined),
        inner.map(lambda a: (f"-({a[0]})", -a[1])),
        inner.map(lambda a: (f"({a[0]})^2", a[1] ** 2)),
        inner.map(lambda a: (f"not({a[0]})", float(not a[1]))),
        st.tuples(inner, inner, inner).map(
            lambda p: (f"piecewise({p[0][0]}, {p[1][0]}, {p[2][0]})", p[0 if p[1][1] else 2][1])
        ),
    ),
    max_leaves=8,
)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(formulas)
def test_brackets_keep_the_meaning_of_any_formula(saved, case):
    assert value(saved, case[0]) == pytest.approx(case[1], rel=1e-12, abs=1e-12)
