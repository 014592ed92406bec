import json
import pickle

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st

import uq
from tests.support import case, complaint, from_text, value
from uq.errors import Problems
from uq.expr.evaluator import compute
from uq.expr.graph import TIME, fingerprint
from uq.expr.printing import show
from uq.formats.language.document import given
from uq.formats.language.names import input_name
from uq.model.changes import changed
from uq.model.reader import read_model
from uq.model.scope import Scope

TABLES = """
[axes]
age = ["0-4", "adult", "65+"]
sex = ["f", "m"]
grown = ["adult", "65+"]
stage = 3
dose = [0, 1, 2]
[parameters]
h = 0.25
c = { axes = ["age"], value = [1, 2, 4] }
w = { axes = ["sex"], value = ["1 - h", "h"], bounds = [0, inf] }
C = { axes = ["age", "age"], value = [[1, 2, 3], [4, 5, 6], [7, 8, 9]] }
P = { axes = ["sex", "age"], value = [[10, 20, 30], [1, 2, 3]] }
k = { axes = ["stage"], value = "stage^2" }
v = { axes = ["dose"], value = "10 + dose" }
"""


def strata(equations="y = 0", more="", top=""):
    lines = equations.replace("; ", "\n")
    return from_text(f"{top}\nequations = '''\n{lines}\n'''{TABLES}{more}")


def numbers(of, expression):
    problems = Problems()
    found = Scope(of.symbols, problems).read_array(given(expression, "x"))
    problems.check()
    known = of.resolve({}) | {TIME: np.float64(0)}
    return dict(zip(found, map(float, compute(found.values(), known)), strict=True))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("c[\"adult\"] + c['65+'] + c[“0-4”]", [7]),
        ("C[0-4,65+] + C[adult, adult] + c[3]", [12]),
        ("sum(P) + sum(P['m', :])", [72]),
        ("sum(P[s, a]*w[s] for s in sex for a in age)", [46.5]),
        ("sum(P*w)", [46.5]),
        ("sum(c[a] for a in age if a != 'adult')", [5]),
        ("sum(c[a] for a in age if a >= 'adult')", [6]),
        ("sum(c[a] for a in age if a in ['0-4', '65+'])", [5]),
        ("sum(c[a] for a in grown)", [6]),
        ("sum(c[a] for a in age if c[a] > 1)", [6]),
        ("sum(sum(C[a, b] for b in age if b < a) for a in age)", [19]),
        ("sum([c[a] for a in age if a not in grown])", [1]),
        ("max(c) + min(P[s, 'adult'] for s in sex)", [6]),
        ("c[age - 1]", [0, 1, 2]),
        ("c[1 + age]", [2, 4, 0]),
        ("c[age]/sum(c)*7", [1, 2, 4]),
        ("C[age - 1, 1]/c[age - 1]", [0, 1, 2]),
        ("sum(C[age, b]*c[b] for b in age)", [17, 38, 59]),
        ("C['adult', :]", [4, 5, 6]),
        ("C[age, age]", [1, 5, 9]),
        ("2*P + c", [21, 42, 64, 3, 6, 10]),
        ("w[3 - sex]", [0.25, 0.75]),
        ("w['m' if sex == 'f' else 'f']", [0.25, 0.75]),
        ("age in grown", [0, 1, 1]),
        ("k[stage + 1] + k[2*stage]", [8, 9, 0]),
        ("v[dose - 1] + (v[0] if dose == 0 else 0)", [10, 10, 11]),
    ],
)
def test_an_index_picks_what_it_would_on_paper(expression, expected):
    assert list(numbers(strata(), expression).values()) == pytest.approx(expected, rel=1e-15)


def test_elements_are_named_by_their_labels_with_the_last_axis_fastest():
    found = strata("dS[sex, age]/dt = -S[sex, age]", '[initial]\nS = "P"')
    assert found.states[:4] == ["S[f,0-4]", "S[f,adult]", "S[f,65+]", "S[m,0-4]"]
    assert found.arrays["S"] == tuple(found.states)
    assert found.baseline[found.arrays["S(0)"][1]] == found.baseline["S[f,adult](0)"] == 20
    assert numbers(found, "S(0)[sex, 2] + S[sex, 3](0)") == {"[f]": 50, "[m]": 5}
    assert numbers(found, "sum(S(0))") == {"": 66}


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("x[age] = c[age]; x['adult'] = 0", [1, 0, 4]),
        ("x['0-4'] = 9; x[grown] = c[grown]", [9, 2, 4]),
        ("x[65+] = 3; x[adult] = 2; x[0-4] = c[age]", [1, 2, 3]),
        ("x[a] = z[a]; z[b] = 2*c[b]", [2, 4, 8]),
        ("x[age] = sum(P[sex, age])", [11, 22, 33]),
        ("x[age] = sum(C[age, :]*c)", [17, 38, 59]),
        ("x[age] = 1 if age == 1 else x[age - 1]*c[age]", [1, 2, 8]),
        ("x[age] = z[age + 1] + 1; z[age] = 2*x[age]", [7, 3, 1]),
        ("x[sex, age] = sum(P[:, age - 1])/sum(C[age - 1, :])", [0, 11 / 6, 22 / 15] * 2),
        ("x[sex, b in sex] = sex != b", [0, 1, 1, 0]),
        ("x['f', :] = c; x['m', age] = 0; x[m, adult] = 7; z[sex, age] = 0", [1, 2, 4, 0, 7, 0]),
    ],
)
def test_equations_may_cover_parts_of_an_array(equations, expected):
    assert list(numbers(strata(equations), "x").values()) == expected


@pytest.mark.parametrize(
    ("equations", "more", "message"),
    [
        ("x[age] = gama*c[age]", "", "unknown name 'gama'"),
        ("x[age] = c", "", "'c' is an array"),
        ("x = c[age]", "", "has no one value"),
        ("x[age] = C[age]", "", "takes 2 indices, not 1"),
        ("x[age] = h[age]", "", "'h' is not an array"),
        ("x[age] = c(age)", "", "square brackets"),
        ("x[sex, age] = P[age, sex]", "", "order of the indices"),
        ("x[stage] = v[stage]", "", "order of the indices"),
        ("x = c['adlt']", "", "Did you mean 'adult'?"),
        ("x = k[0]", "", "no label '0'"),
        ("x[age] = age == 'old'", "", "no label 'old'"),
        ("x[stage] = stage == 0", "", "no label '0'"),
        ("x[age] = c[b]", "", "neither an index"),
        ("x = c[h]", "", "cannot depend on parameters"),
        ("x = c[1:2]", "", "part of an axis"),
        ("x[age] = sum(c[age])", "", "no axis to run over"),
        ("x = sum(c[a] for a in ages)", "", "Did you mean 'age'?"),
        ("x = sum(h*c[h] for h in age)", "", "both an index and a name"),
        ("x[age] = c[age]/c[age - 1]", "", "divides by an element past the end"),
        ("x[age + 1] = 1", "", "Move the step to the right"),
        ("x[age, age] = 1", "", "b in age"),
        ("x[nowhere] = 1", "", "cannot tell which axis"),
        ("x['0-4'] = 1", "", "no equation for x[adult] and 1 more"),
        ("x[age] = 1; x[age] = 2", "", "duplicate"),
        ("x[sex, age] = 1; x['f', age] = 2; x[sex, 'adult'] = 3", "", "duplicate"),
        ("x[age] = x[age] + 1", "", "cycle"),
        ("y = 0", "z = [1, 2, 3]", "axes = "),
        ("y = 0", 'z = { axes = ["age"], value = [1, 2] }', "2 entries, but 'age' has 3"),
        ("y = 0", 'z = { axes = ["age"], value = 2, bounds = [0, 1] }', "outside its bounds"),
        ("y = 0", 'z = { axes = ["age"], value = "t" }', "depends on t"),
        ("y = 0", 'z = { axes = ["age"], file = "none.csv" }', "there is no file"),
        ("y = 0", 'z = { axes = ["age", "age"], value = "age" }', "b in age"),
        ("dS[age]/dt = 0", "[initial]\nS[adult] = 1", "missing initial value for 'S[0-4]'"),
        ("dS[sex]/dt = 0", "[initial]\nS = { f = 1 }", "no value for m"),
        ("dS/dt = 0", "[initial]\nS = [1, 2, 3]", "give its equation an index"),
    ],
)
def test_a_fault_is_reported_once_with_its_line_and_remedy(equations, more, message):
    with pytest.raises(uq.InputError) as caught:
        strata(equations, more)
    (problem,) = caught.value.problems
    assert message in str(problem)
    assert problem.place.line
    assert problem.remedy


@pytest.mark.parametrize(
    ("axis", "equations", "message"),
    [
        ("1001", "y = 0", "from 1 to 1,000"),
        ('["a", "a"]', "y = 0", "duplicate label"),
        ('["[0,5)"]', "y = 0", "cannot be a label"),
        ("40", "dS[g, b in g]/dt = 0", "limit of 1,000 states"),
        ("1000", "x[g, b in g, d in g] = 0", "limit of 50,000 elements"),
        ("1000", "y = sum(a*b*d for a in g for b in g for d in g)", "limit of 2,000,000 terms"),
        ("1000", "y = sum(sum(sum(a*b*d for a in g) for b in g) for d in g)", "2,000,000 terms"),
    ],
)
def test_sizes_past_the_limits_are_refused(axis, equations, message):
    assert message in complaint(from_text, f'equations = "{equations}"\n[axes]\ng = {axis}')


@pytest.mark.parametrize(
    "written", ['I["old"](0)', "I(0)[old]", " I [ 'old' ] ( 0 ) ", "I (0) [old]", "I[old](0)"]
)
def test_a_key_has_one_spelling(written):
    assert input_name(written) == "I[old](0)"
    assert input_name("β[ * ]") == "beta[*]"
    assert input_name("Γ₁[α, 65+]") == "Gamma1[α,65+]"


@pytest.mark.parametrize(
    ("changes", "shown", "expected"),
    [
        ({"c": 3}, "c", [3, 3, 3]),
        ({"c[adult]": 0, "c": "1.5*c"}, "c", [1.5, 0, 6]),
        ({"c": np.array([7, 8, 9])}, "c", [7, 8, 9]),
        ({"c": "7*c/sum(c) + c[age - 1]"}, "c", [1, 3, 6]),
        ({'C["adult", :]': "c*C[adult, :]"}, "C[2, :]", [4, 10, 24]),
        ({"C": "C/2 if sum(c) else 0", "C[65+, *]": [0, 1, 0]}, "C[:, 2]", [1, 2.5, 1]),
        ({"c": {"65+": 1, "0-4": 3, "adult": "c"}}, "c", [3, 2, 1]),
        ({"h": 0.5}, "w", [0.5, 0.5]),
        ({"S(0)": "2*S(0)", "S(0)[65+]": 1}, "S(0)", [10, 14, 1]),
    ],
)
def test_an_override_changes_an_element_a_slice_or_a_whole_array(changes, shown, expected):
    found = strata("dS[age]/dt = 0", '[initial]\nS = 5\nS["adult"] = 7')
    field = given(changes, "changes")
    found = changed(found, field)
    field.problems.check()
    assert list(numbers(found, shown).values()) == expected


def test_the_sections_that_name_states_take_arrays():
    found = strata(
        "dS[age]/dt = -c[age]*S[age]*sum(I); dI[age]/dt = c[age]*S[age]*sum(I) - I[age]",
        """[initial]\nS = 1\nI = 0\n[new_infections]\nI = "c*S*sum(I)"
        [disease_free]\nS = [1, 2, "c"]
        [[events]]\nat = 1\ndo = '''S = S/2\nS[1] = 0\nc[grown] = 0'''""",
        'infected = ["I"]',
    )
    assert uq.r0(found) == pytest.approx(1 + 2 * 2 + 4 * 4, rel=1e-14)
    changes = [f"{a.label} = {show(b)}" for a, b in found.events[0].changes]
    assert "S[0-4] = 0" in changes
    assert changes[1:2] + changes[3:] == ["S[65+] = S[65+]/2", "c[adult] = 0", "c[65+] = 0"]


def test_outputs_take_sums_and_elements():
    found = strata("dS[age]/dt = c[age]", "[initial]\nS = 0")
    for output in ["final(sum(S))", "sum(final(S[a]) for a in age)", "sum(final(S))"]:
        assert value(found, output, 2) == pytest.approx(14)


def essence(of):
    formulas = [entry.formula for entry in of.inputs.values()]
    details = [(name, entry.bounds) for name, entry in of.inputs.items()]
    return of.name, details, fingerprint([*of.rates.values(), *of.definitions.values(), *formulas])


def test_a_model_reads_back_from_its_data_without_its_files(tmp_path):
    (tmp_path / "m.csv").write_text(",0-4,adult,65+\nf,1,2,3\nm,4,5,6\n")
    (tmp_path / "s.csv").write_text("day,rain\n0,1\n10,3\n")
    (tmp_path / "own.toml").write_text(
        f'equations = "dS[sex, age]/dt = s*M[sex, age]"{TABLES}'
        'M = { axes = ["sex", "age"], file = "m.csv" }\n[initial]\nS = { file = "m.csv" }\n'
        '[series]\ns = { file = "s.csv", column = "rain" }'
    )
    found = uq.load_model(tmp_path / "own.toml")
    assert found.baseline["M[m,0-4]"] == found.baseline["S[m,0-4](0)"] == 4
    data = json.dumps(found.written, allow_nan=False)
    assert ".csv" not in data
    assert essence(read_model(given(json.loads(data), "model"))) == essence(found)
    assert essence(pickle.loads(pickle.dumps(found))) == essence(found)


PIECES = "x c C P h age sex a b 1 0 'f' adult : , [ ] ( ) (0) sum( max( for in if else == - * / ="


@for_all(st.lists(st.sampled_from(PIECES.split()), max_size=14), st.integers(0, 3))
def test_any_equation_gives_a_model_or_an_input_error(pieces, form):
    try:
        found = strata(["x[age] = ", "x = sum(", "x[", "x[sex] = c["][form] + " ".join(pieces))
    except uq.InputError as error:
        assert all(problem.remedy and problem.place.line for problem in error.problems)
    else:
        assert all(isinstance(number, float) for number in numbers(found, "x").values())


def test_the_age_case_has_its_r0():
    assert uq.r0(case("age_sir")) == pytest.approx(1.719094154115811, rel=1e-13)
