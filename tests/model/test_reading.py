import math

import pytest

import uq
from tests.support import closed_sir, complaint, from_text, model, model_text, value

FAULTY = '''infectd = ["I"]
equations = """
a = b + 1
b = 2*a
dS/dt = -beta S
dI/dt = (beta*S*I
dR/dt = gama1*I
dR/dt = 0
"""
[parameters]
beta = 1
gamma1 = { value = 0.1, bonds = [0, 1] }
beta = 2
[initial]
S = 1
I = 1
Q = 3
'''


def test_all_the_errors_of_a_file_come_at_once_in_line_order():
    with pytest.raises(uq.InputError) as caught:
        from_text(FAULTY)
    assert [(p.place.line, p.cause.split(":")[0]) for p in caught.value.problems] == [
        (1, "unknown key 'infectd'"),
        (3, "cycle"),
        (5, "no operator between 'beta' and 'S'"),
        (6, "this bracket is never closed"),
        (7, "unknown name 'gama1'"),
        (7, "missing initial value for 'R'"),
        (8, "duplicate name 'R'"),
        (12, "unknown key 'bonds'"),
        (13, "duplicate key 'beta'"),
        (17, "'Q' is not a state"),
    ]
    assert all(problem.remedy for problem in caught.value.problems)
    expected = "m.toml:7: unknown name 'gama1'\n    dR/dt = gama1*I\n            ^^^^^\n"
    assert expected + "    Did you mean 'gamma1'?" in str(caught.value)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (model_text("y = a", a="b", b="a"), "cycle: a -> b -> a"),
        (model_text("y = y + 1"), "cycle: y -> y"),
        (model_text("N = S + I; S' = 0; I' = 0", S="N - I", I=1), "cycle: S(0) -> S(0)"),
        (model_text("y' = a", a="2*y", y=1), "'a' depends on y"),
        (model_text("y = a", a="t"), "'a' depends on t"),
        (model_text("a = 1", a=2), "duplicate name 'a'"),
        (model_text("y = beta", beta=1, β=2), "are both 'beta'"),
        (model_text("t = 1"), "'t' stands for time"),
        (model_text("y = 1", **{'"a b"': 1}), "cannot be a name"),
        (model_text("y = a", a="1/0"), "works out to inf"),
        (model_text("y = a", a="{ value = nan }"), "finite number"),
        (model_text("y = a", a=True), "must be a number"),
        (model_text("y = a", a="{ value = 2, bounds = [0, 1] }"), "outside its bounds [0, 1]"),
        (model_text("y = a", a="{ value = 0, bounds = [1, 0] }"), "reversed"),
        (model_text("y = a", a='{ unit = "day" }'), "has no value"),
        (model_text("y' = 0", ["z"], y=1), "'z' is not a state"),
        (model_text("y' = 0", ["y", "y"], y=1), "duplicate state"),
        (model_text("y' = 0", more='[new_infections]\ny = "1"', y=1), "not an infected state"),
        (model_text("y' = 0", ["y"], "[disease_free]\ny = 1", y=1), "is 0 when"),
        (model_text("y' = 0", more="[[events]]\nat = 1", y=1), "does nothing"),
        (model_text("y(0) = 1"), "go under [initial]"),
        (model_text("y + 1"), "not an equation"),
        (model_text(";".join(f"y{i}' = 0" for i in range(1001))), "limit of 1,000 states"),
        (model_text(";".join(f"y{i} = z{i}" for i in range(99))), "stopped after 50 errors"),
    ],
    ids=lambda text: text[:30] if "\n" not in text else "",
)
def test_a_faulty_model_is_refused(text, message):
    assert message in complaint(from_text, text)


def test_words_that_other_languages_reserve_are_ordinary_names():
    names = ["lambda", "gamma", "I", "E", "S", "N", "e", "pi", "import", "max", "np", "row"]
    equations = f"y' = max({' + '.join(names)}, 0)"
    assert value(model(equations, y=0, **dict.fromkeys(names, 2)), "final(y)", 1) == pytest.approx(
        24
    )


def test_derived_parameters_and_initial_values_follow_an_override():
    m = model(
        "N = 2*size; S' = 0; I' = 0", size=50, half="1/2", seed="half*size", S="N - I", I="seed"
    )
    assert m.parameters == {"size": 50, "half": 0.5, "seed": 25}
    assert m.states == ["S", "I"]
    for overrides, expected in [
        ({"size": 10}, [15, 5]),
        ({"I(0)": 1}, [99, 1]),
        ({"seed": "2*seed", "half": 0.1}, [90, 10]),
    ]:
        assert uq.simulate(m, [0], overrides).iloc[0].tolist() == expected
    assert m.parameters["size"] == 50


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"bta": 1}, "Did you mean 'beta'?"),
        ({"I": 1}, '"I(0)"'),
        ({"N": 1}, "defined in the equations"),
        ({"beta": "gamma", "gamma": "beta"}, "cycle"),
        ({"beta": None}, "must be a number"),
        ([1], "must be a table"),
    ],
)
def test_a_faulty_override_is_refused(overrides, message):
    assert message in complaint(uq.r0, closed_sir(), overrides)


def test_a_model_is_found_by_name_or_by_path(tmp_path):
    assert uq.load_model("hpv_vaccination").parameters["Pi"] == 14000
    (tmp_path / "decay.toml").write_text(model_text("y' = -y", y=1))
    assert uq.load_model(tmp_path / "decay.toml").name == "decay"
    assert "Did you mean 'hpv_vaccination'?" in complaint(uq.load_model, "hpv_vacination")
    assert "cannot read the file" in complaint(uq.load_model, tmp_path)
    assert "there is no model" in complaint(uq.load_model, "x" * 5000)


def test_states_and_definitions_may_be_written_as_functions_of_time():
    text = "dx(t)/dt = -rate(t)*x(t)\nrate(t) = k*sin(t) + 0*x(t)"
    found = from_text(f'equations = """{text}"""\nparameters = {{k = 2}}\ninitial = {{x = 1}}')
    assert uq.simulate(found, [1])["x"][1] == pytest.approx(math.exp(2 * (math.cos(1) - 1)))


def test_a_study_is_not_taken_for_a_model():
    assert "this is a study" in complaint(from_text, 'model = "sir.toml"\n[prcc]')
