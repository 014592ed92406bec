"""A model with functions must be the very model that has their calls written out by hand."""

import pickle

import pytest

import uq
from tests.support import complaint, from_text, model, model_text, run, value
from uq.cli.describe import describe_model
from uq.formats.language.mathml import equations_as_mathml

HILL = "hill(x, K, n) = x^n/(K^n + x^n)"


@pytest.mark.parametrize(
    ("functions", "call", "by_hand"),
    [
        (HILL, "hill(y + 1, a, 2)", "(y + 1)^2/(a^2 + (y + 1)^2)"),
        ("f(a, b) = a - b", "f(b, a)", "b - a"),
        ("f(x) = a*x; g(a) = f(a + 1)*a", "g(b)", "a*(b + 1)*b"),
        ("f(x) = -x^2", "f(f(-y))", "-(-(-y)^2)^2"),
        ("f(x) = x*N; N(t) = y + a", "f(N(t))", "(y + a)*(y + a)"),
        ("f(t, k) = k*sin(t)", "f(t - 1, a) + t", "a*sin(t - 1) + t"),
        ("f(x) = x(t)/x(0) + y(0)", "f(y)", "y/y(0) + y(0)"),
        ("φ(β) = β if β > a else b", "φ(y)", "y if y > a else b"),
        ("f(x) = [x + 1]*[a - [b - x]]^2", "f([y])", "(y + 1)*(a - (b - y))^2"),
    ],
)
def test_a_call_is_its_body(functions, call, by_hand):
    expected = model(f"y' = {by_hand}", y=1, a=2, b=3).rates["y"]
    for equations in (f"{functions}; y' = {call}", f"y' = {call}; {functions}"):
        assert model(equations, y=1, a=2, b=3).rates["y"] is expected


def stratified(equations):
    return from_text(
        f'equations = """\n{equations}\n"""\n[axes]\nage = ["young", "old"]\n[parameters]\n'
        'w = { axes = ["age"], value = [2, 3] }\n'
        'C = { axes = ["age", "age"], value = [[1, 2], [3, 4]] }\n[initial]\nI = [5, 7]'
    )


@pytest.mark.parametrize(
    ("functions", "call", "by_hand"),
    [
        (HILL, "hill(I[age], w[age], 2)", "I[age]^2/(w[age]^2 + I[age]^2)"),
        (HILL, "sum(hill(I, w, 2))", "sum(I^2/(w^2 + I^2))"),
        ("share(x) = x/sum(x)", "sum(share(I)^2)", "sum((I/sum(I))^2)"),
        ("f(x) = w[age]*x", "sum(f(I[b]) for b in age)", "sum(w[age]*I[b] for b in age)"),
        ("f(x, a) = x[a] + x[old]", 'f(I, "young")', "I[young] + I[old]"),
        ("f(a) = I[a - 1]", "f(age)", "I[age - 1]"),
        (
            "foi(a) = sum(C[a, b]*I[b] for b in age)",
            "sum(w[b]*foi(b) for b in age)",
            "sum(w[c]*sum(C[c, b]*I[b] for b in age) for c in age)",
        ),
        ('f(a) = a in ["old"]', "f(age)*[I[age] + 1]", '(age == "old")*(I[age] + 1)'),
    ],
)
def test_arguments_may_be_arrays_indices_and_labels(functions, call, by_hand):
    found = stratified(f"dI[age]/dt = {call}\n{functions}")
    assert found.rates == stratified(f"dI[age]/dt = {by_hand}").rates


def test_functions_serve_in_parameters_events_outputs_and_scenarios():
    event = '[[events]]\nwhen = "twice(t) > 2"\ndo = "y = twice(y)"'
    root = '{ solve = "twice(c) = 3" }'
    m = model("twice(x) = 2*x; y' = b", more=event, y="twice(1)", a=1, b="twice(a)", c=root)
    assert m.parameters == pytest.approx({"a": 1, "b": 2, "c": 1.5})
    m = pickle.loads(pickle.dumps(m))
    assert value(m, "twice(final(twice(y)))", 2) == pytest.approx(4 * (2 * (2 + 2) + 2))
    study = {
        "model": m,
        "outputs": {"x": "twice(b)"},
        "scenarios": {"more": {"a": "twice(a)"}},
        "sweep": {"s": {"a": [1, 2]}},
    }
    table = run(study).tables["sweep_s"]
    assert sorted(table["x"]) == [4, 8, 8, 16]


def test_an_output_may_be_an_array_of_calls():
    m = stratified("dI[age]/dt = 0\nf(x) = w*x")
    found = uq.evaluate(m, {"w[old]": [3.0]}, {"a": "f(2)", "b": "sum(a)"})
    assert (found["a[young]"][0], found["a[old]"][0], found["b"][0]) == (4, 6, 10)


def test_an_output_hides_neither_a_name_in_a_body_nor_a_function_of_the_run():
    m = model("total(x) = x; f(x) = x*y; y' = total(a)", y=1, a=1)
    assert "could be the model's function" in complaint(value, m, "total(y)", 1)
    outputs = {"y": "final(y)", "z": "f(y)"}
    assert "an output has that name" in complaint(uq.evaluate, m, {"a": [1.0]}, outputs, 1)


def test_r0_finds_new_infections_through_a_function():
    equations = "inc(s, i) = b*s*i/(1 + i); S' = 1 - inc(S, I) - S; I' = inc(S, I) - g*I"
    assert uq.r0(model(equations, ["I"], b=3, g=2, S=1, I=0.1)) == pytest.approx(1.5)


def test_functions_are_shown():
    m = model(f"{HILL}; y' = -[hill(y, 1, 2) + 1]", y=1)
    assert f"  {HILL}" in describe_model(m)
    (left, _), (_, right) = equations_as_mathml(m.written["equations"])
    assert all(f"<mi>{name}</mi>" in left for name in ("hill", "x", "K", "n"))
    assert "<mi>hill</mi>" in right
    assert ">[</mo>" in right


def chain(body, count):
    steps = (f"f{k}(x) = {body.replace('f', f'f{k - 1}')}" for k in range(1, count + 1))
    return f"f0(x) = x*x; {'; '.join(steps)}; y' = f{count}(y)"


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("f(x) = f(x - 1); y' = 1", "cycle: f -> f"),
        ("f(x) = g(x); g(x) = f(x); y' = f(y)", "cannot call itself"),
        ("f(x) = x*z; z = f(1); y' = z", "cycle: z -> z"),
        (f"{HILL}; y' = hill(y, 1)", "hill() takes 3 arguments, not 2"),
        ("f(x) = x; g(x) = f(x, x); y' = 1", "f() takes 1 argument, not 2"),
        (f"{HILL}; y' = hill*y", "It is a function: write hill(x, K, n)"),
        (f"{HILL}; y' = hil(y, 1, 2)", "Did you mean 'hill'?"),
        ("f(x) = x*q; y' = 1", "unknown name 'q'"),
        ("f(x) = peak(x); y' = 1", "unknown function 'peak'"),
        ("f(g) = g(1); y' = 1", "'g' is an argument here"),
        ("f(x, x) = x; y' = 1", "two arguments have the name 'x'"),
        ("f(x) = x; f(z) = z; y' = 1", "duplicate name 'f'"),
        ("y(x) = x; y' = 1", "duplicate name 'y'"),
        ("exp(x) = x; y' = 1", "exp() is a function of uq"),
        ("f(x) = x +; y' = f(1)", "incomplete"),
        ("f(x) = x(0); y' = f(y + 1)", "needs a name for its argument 'x'"),
        ("y(0) = 1; y' = 1", "Initial values go under [initial]"),
        ("y' = [1, 2]", "a list stands where one value belongs"),
        (chain("f(f(x))", 40), "over the limit of 100,000 terms"),
        (chain("f(x) + f(x + 1)", 40), "over the limit of 100,000 terms"),
        (chain("f(x)", 2000), "200 levels of nesting"),
        (chain("exp(f(x))", 150), "200 levels of nesting"),
    ],
    ids=lambda text: text[:30],
)
def test_faults_are_refused(equations, message):
    assert message in complaint(from_text, model_text(equations, y=1))


def test_the_deepest_call_that_is_allowed_reads():
    deep = f"f(x) = {'sin(' * 95}x{')' * 95}; y' = f(f(y))"
    assert model(deep, y=1).rates["y"].op == "sin"
