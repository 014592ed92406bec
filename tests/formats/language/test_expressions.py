import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import uq
from tests.support import complaint, from_text, model, value
from uq.formats.language.names import FUNCTION_NAMES
from uq.formats.language.parser import MAX_NESTING
from uq.model.operators import SIGNATURES


def worked_out(expression):
    return value(model("y = 0", a=2, b=3, beta=5, gamma1=7, mu=0.5, Pi=11), expression)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("a + b*4", 14),
        ("a - b - 1", -2),
        ("2*[a + b]^2", 50),
        ("12/a/b", 2),
        ("a^b^2", 512),
        ("a**b**2", 512),
        ("-a^2", -4),
        ("a^-1*b", 1.5),
        ("a*-b", -6),
        ("- -a", 2),
        ("mod(-7, b)", 2),
        ("mod(7, -b)", -2),
        ("1 < a < b", 1),
        ("1 < b <= a", 0),
        ("b > a >= 2", 1),
        ("a == 2 and b != 2", 1),
        ("not a > b or 0", 1),
        ("not (a or 0)", 0),
        ("a and b", 1),
        ("1 if a > b else 2 if a == b else 3", 3),
        ("a + 1 if b else 0", 3),
        ("min(b, a, 4) + max(a, b)", 5),
        ("floor(-a/b) + abs(-b)", 2),
        ("log(exp(a)) + log10(1000) + sqrt(16)", 9),
        ("sin(pi/a) + cos(0) + tan(0) + tanh(0)", 2),
        ("1e-1 + .5 + 5. + 1_000", 1005.6),
        ("β × γ₁ − Π", 24),
        ("µ·μ", 0.25),
        ("𝛽 ÷ a", 2.5),
        ("b² + a⁻¹", 9.5),
        ("a\u00a0≤\u2009b", 1),
        ("2*π", 2 * math.pi),
        ("1e−2", 0.01),
    ],
)
def test_an_expression_means_what_it_does_in_print(expression, expected):
    assert worked_out(expression) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    "expression", ["sqrt(-a) > 0", "max(0, sqrt(-a))", "1 if log(-a) < 0 else 2", "1/(a - 2)"]
)
def test_an_undefined_value_never_turns_into_a_number(expression):
    assert math.isnan(worked_out(expression))


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("beta a", "write beta*a"),
        ("2a", "write 2*a"),
        ("beta(a + b)", "write beta*(a + b)"),
        ("(a)(b)", "no operator between ')' and '('"),
        ("βa", "beta*a"),
        ("a(t)", "Write a alone"),
        ("(a + b", "never closed"),
        ("a + b)", "unexpected ')'"),
        ("a +", "incomplete"),
        ("", "incomplete"),
        ("a * * b", "'*' stands where a value belongs"),
        ("a if b", "has no 'else'"),
        ("1,5", "point for decimals"),
        ("a % b", "mod(a, b)"),
        ("-30%", "0.7*x"),
        ("1/7 days", "Leave the unit out"),
        ("0.2 per day", "Leave the unit out"),
        ("ln(a)", "log(x)"),
        ("e^a", "exp(x)"),
        ("exp(a, b)", "takes 1 argument, not 2"),
        ("min(a)", "takes 2 arguments or more"),
        ("1e999", "too large"),
        ("__import__('os')", "unknown function"),
        ("exp(x=a)", "has no name here"),
        ("[a, b]*2", "a list stands where one value belongs"),
        ("a.real", "unexpected character '.'"),
    ],
)
def test_a_faulty_expression_gets_its_cause_or_its_mend(expression, message):
    assert message in complaint(worked_out, expression)


@pytest.mark.parametrize("pair", [("(", ")"), ("-", ""), ("abs(", ")"), ("1^", ""), ("not ", "")])
def test_nesting_is_taken_up_to_its_limit_and_refused_beyond(pair):
    def nested(depth):
        return pair[0] * depth + "(a - 1)" + pair[1] * depth

    assert worked_out(nested(MAX_NESTING - 4)) == 1
    assert "nested over the limit" in complaint(worked_out, nested(50_000))


def test_long_sums_and_long_chains_of_definitions_are_not_nesting():
    assert worked_out(" + ".join(["a"] * 5000)) == 10_000
    chain = ";".join(f"x{i} = x{i + 1} + 1" for i in range(3000))
    assert value(model(f"{chain}; x3000 = a", a=1), "x0") == 3001


def test_a_statement_goes_on_over_brackets_and_operators():
    text = '''equations = """
    x = 1 +   # a comment
        2
        - 4
    y = (1
         + x) * max(2,
                    3)
    z = 5 if x > 0
        else 6
    w =
        7
    """'''
    assert [value(from_text(text), name) for name in "xyzw"] == [-1, 0, 6, 7]


ARITHMETIC = st.recursive(
    st.sampled_from(["a", "b", "2.0", "0.5"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", " - ", "*", "/", "*-"]), inner).map("".join),
        inner.map("({})".format),
        inner.map("-({})**2".format),
        st.tuples(inner, inner, inner).map(lambda p: "({} if {} < {} else a)".format(*p)),
    ),
    max_leaves=12,
)


def test_the_language_lists_exactly_the_functions_that_a_model_can_call():
    assert {*SIGNATURES, "sum"} == FUNCTION_NAMES


@given(ARITHMETIC)
def test_precedence_is_that_of_python(expression):
    try:
        expected = eval(expression, {"a": 2.0, "b": 3.0})
    except ZeroDivisionError:
        return
    assert worked_out(expression) == pytest.approx(expected, rel=1e-12)


@given(st.text("ab12.eβ₁² +-*/^(),<>='#\nifelsnotd", max_size=30))
def test_any_text_gives_a_number_or_an_input_error(expression):
    try:
        assert isinstance(worked_out(expression), float)
    except uq.InputError as error:
        assert all(problem.remedy for problem in error.problems)
