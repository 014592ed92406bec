"""Values and ranges that several keys give to one input, and the manifest's copy of them."""

import json
from itertools import permutations

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import uq
from tests.formats.tables.support import study_of, write
from tests.support import QUICK_FIGURES, checked_study, run, said
from uq.formats.language import document
from uq.study.identity import study_fingerprint

MODEL = {
    "equations": "dy[g]/dt = -(a*b*d*r*c[g] + C[g,g])*y[g]",
    "axes": {"g": ["u", "v"]},
    "parameters": {
        "a": 1,
        "b": 2,
        "d": "2*a",
        "r": {"solve": "r*a = 4"},
        "c": {"axes": ["g"], "value": [1, 2]},
        "C": {"axes": ["g", "g"], "value": [[1, 2], [3, 4]]},
    },
    "initial": {"y": 1},
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def highs(study):
    return [(name, distribution.high) for name, distribution in study.varied.items()]


def about_overlaps(lines):
    return [line for line in lines if "overrides" in line]


@pytest.mark.parametrize("keys", list(permutations(["C[*,*]", "C[u,*]", "C[u,v]"])))
def test_the_narrower_key_wins_in_any_order(keys):
    vary = {key: [0, {"C[*,*]": 100, "C[u,*]": 5, "C[u,v]": 3}[key]] for key in keys}
    study = study_of(None, MODEL, vary=vary)
    assert dict(highs(study)) == {"C[u,u]": 5, "C[u,v]": 3, "C[v,u]": 100, "C[v,v]": 100}
    assert not about_overlaps(study.warnings + study.notes)


def test_an_element_is_drawn_where_it_is_named_or_else_with_its_first_pattern():
    vary = {"C[*,*]": [0, 9], "b": [0, 3], "C[v,*]": [0, 5], "C[u,u]": [0, 2]}
    expected = [("C[u,v]", 9), ("C[v,u]", 5), ("C[v,v]", 5), ("b", 3), ("C[u,u]", 2)]
    assert highs(study_of(None, MODEL, vary=vary)) == expected


def test_a_partial_overlap_is_warned_of_until_it_is_settled():
    vary = {"C[u,*]": [0, 5], "C[*,v]": [0, 7]}
    study = study_of(None, MODEL, vary=vary)
    assert highs(study) == [("C[u,u]", 5), ("C[u,v]", 7), ("C[v,v]", 7)]
    assert said(study.warnings, '"C[*,v]" in [vary] overrides "C[u,*]"', "for C[u,v].")
    assert not about_overlaps(study_of(None, MODEL, vary=vary | {"C[u,v]": [0, 6]}).warnings)


@pytest.mark.parametrize(
    ("row", "vary", "expected", "kind"),
    [
        ("c[u]", {"c[*]": [0, 9]}, [("c[u]", 9), ("c[v]", 9)], "warnings"),
        ("c[u]", {"c[*]": "±50%"}, [("c[u]", 1.5), ("c[v]", 3)], "warnings"),
        ("c[u]", {"c[:]": [0, 9]}, [("c[:]", 9)], "warnings"),
        ("c[:]", {"c[*]": [0, 9]}, [("c[u]", 9), ("c[v]", 9)], "warnings"),
        ("c[*]", {"c[u]": [0, 9]}, [("c[v]", 5), ("c[u]", 9)], "notes"),
        ("c[:]", {"c[u]": [0, 9]}, [("c[:]", 5), ("c[u]", 9)], "notes"),
    ],
)
def test_vary_overrides_the_table_and_says_so(row, vary, expected, kind):
    study = study_of(write(f"name,min,max // {row},0,5"), MODEL, vary=vary)
    assert highs(study) == expected
    assert said(getattr(study, kind), f'overrides "{row}" in the parameter table')


def test_a_factor_leaves_the_tables_element_its_range_and_says_so():
    study = study_of(write("name,min,max // c[u],0,5"), MODEL, vary={"c": [0.5, 2]})
    assert highs(study) == [("c[u]", 5), ("c", 2)]
    assert said(study.notes, "does not move c[u]")


def test_the_narrower_row_gives_the_range_and_the_group():
    table = write('name,min,max,group // "C[*,*]",0,9,wide // "C[u,*]",0,5,narrow')
    groups = study_of(table, MODEL).groups
    assert (groups["C[u,v]"], groups["C[v,v]"]) == ("narrow", "wide")


ROWS = ["a", "b", "d", "r", "c", "c[u]", "c[v]", "C[*,*]", "C[u,*]", "C[v,v]", "y[u](0)"]
CHANGES = {
    "a": [3, "1.5*a", "a*b"],
    "d": [4, "d + b"],
    "r": ["2*r"],
    "c": [5, [6, 7], "2*c", "c*b"],
    "c[u]": [8, "2*c[v]", "c[u]*a"],
    "C[:,v]": [9, "3*a"],
    "C": ["C/2"],
    "y(0)": [2, "b*y"],
}


@settings(
    max_examples=60,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.dictionaries(st.sampled_from(ROWS), st.integers(10, 20), min_size=1, max_size=4),
    st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in CHANGES.items()}),
    st.sampled_from([{"b": [1, 3]}, {"*": "±10%"}, {"C[*,*]": [0, 9], "C[u,*]": [0, 5]}]),
)
def test_the_manifests_copy_is_the_same_study(rows, changes, vary):
    table = write(" // ".join(["name,value", *(f'"{k}",{v}' for k, v in rows.items())]))
    study = study_of(table, MODEL, set=changes, vary=vary)
    copy = json.loads(json.dumps(study.written))
    again = checked_study(document.given(copy, "manifest"), to_run=False)
    assert study_fingerprint(again, 1) == study_fingerprint(study, 1)


@pytest.mark.filterwarnings("ignore::uq.UqWarning")
def test_a_formula_on_the_tables_value_gives_the_same_runs_from_the_manifest():
    study = {"model": MODEL, "parameter_table": write("name,value // a,10"), "set": {"a": "a*b"}}
    study |= {"vary": {"b": [1, 3]}, "outputs": {"x": "a"}, "prcc": {"n": 12}}
    run(study | QUICK_FIGURES, "out")
    runs = uq.run("out/manifest.json", quiet=True).runs["prcc"]
    assert list(runs["x"]) == pytest.approx(list(10 * runs["b"]))
