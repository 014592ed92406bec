import numpy as np
import pandas as pd
import pytest

import uq
from tests.support import QUICK_FIGURES, complaint, contents_of, from_text, model, run, said, value
from uq.analyses.registry import ANALYSES
from uq.model.factors import limits_of
from uq.output.figures.appearance import Appearance, appearing
from uq.output.figures.gallery import plan_figures
from uq.output.report.tables import parameter_table

STRATA = from_text("""
equations = "y[g]' = -k[g]*m*y[g]"
axes = { g = ["a", "b/$c"] }
[parameters]
k = { axes = ["g"], value = [1, 4], bounds = [0, 5] }
m = 1
[initial]
y = [1, 2]
""")
STUDY = {"model": STRATA, "t_end": 1, "outputs": {"end": "final(y)"}, "prcc": {"n": 30}}


def test_an_array_is_varied_by_one_factor_that_keeps_it_within_bounds():
    results = run(STUDY | {"vary": {"*": "±50%"}})
    runs = results.runs["prcc"]
    assert (runs["k"].min() > 0.5, 1.2 < runs["k"].max() < 1.25) == (True, True)
    exact = [1, 2] * np.exp(-np.outer(runs["k"] * runs["m"], [1, 4]))
    np.testing.assert_allclose(runs[["end[a]", "end[b/$c]"]], exact, rtol=2e-5)
    again = uq.evaluate(STRATA, runs[["k", "m"]], STUDY["outputs"], 1)
    pd.testing.assert_frame_equal(again, runs[list(again)])


def test_elements_are_varied_alone_and_array_outputs_are_used_by_others(tmp_path):
    outputs = {"lost": "baseline(y) - y", "y": "final(y)", "all": "sum(lost)", "one": 'y["a"]'}
    study = {"vary": {"k[*]": "±20%", "y[a](0)": [1, 3]}, "scenarios": {"off": {"k": "0*k"}}}
    results = run(STUDY | QUICK_FIGURES | study | {"outputs": outputs, "prcc": {"n": 12}}, tmp_path)
    base, off = (results.runs["prcc"][i::2].reset_index(drop=True) for i in (0, 1))
    np.testing.assert_allclose(base["one"], base["y[a](0)"] * np.exp(-base["k[a]"]), rtol=1e-5)
    np.testing.assert_allclose(off["all"], base["y[a]"] + base["y[b/$c]"] - base["y[a](0)"] - 2)
    assert (tmp_path / "figures" / "tornado_y_b__c.png").exists()


def test_a_star_skips_what_events_set_and_outputs_follow_it():
    events = '[[events]]\nat = "day"\ndo = "lock = 3"'
    locked = model("y' = rate", more=events, lock=1, rate="2*lock", day=1, y=0)
    assert value(locked, "final(y) + 100*final(rate)", 2) == pytest.approx(608)
    study = STUDY | {"model": locked, "t_end": 2, "vary": {"*": "±10%"}}
    assert said(run(study).manifest["notes"], "rate (derived); lock (set by an event)")
    assert "follows a parameter that an event sets" in complaint(
        run, study | {"vary": {"rate": [1, 2]}}
    )


def test_a_parameter_table_gives_what_set_and_vary_would_and_yields_to_them(tmp_path):
    table = tmp_path / "table.csv"
    table.write_text(
        "name;value;min;max\nβ;0,7;0,4;1,2\nsigma;0,3;0,1;0,4\nPi;9000;;\nmu;0,1;0;1\n"
    )
    study = {"model": "hpv_vaccination", "outputs": {"R0": "R0"}, "prcc": {"n": 30}}
    own = {"set": {"sigma": "sigma/2"}, "vary": {"mu": [0.05, 0.2], "*": "±5%"}}
    results = run(study | own | {"parameter_table": table})
    written = results.manifest["study"]
    assert written["set"] == {"beta": 0.7, "sigma": 0.15, "Pi": 9000, "mu": 0.1}
    assert list(written["vary"].values())[:3:2] == ["uniform(0.4, 1.2)", "uniform(0.05, 0.2)"]
    assert "Pi" not in written["vary"]
    table.write_text("name,value,min,max\nbeta,1,0,2\ngama1,1,0,2\nepsilon,2,,\n")
    assert run(written).manifest["fingerprint"] == results.manifest["fingerprint"]
    message = complaint(run, study | {"parameter_table": str(table)})
    assert "table.csv:3: the model has no parameter 'gama1'" in message
    assert "table.csv:4: the values of 'epsilon'" in message


def test_an_element_that_follows_another_gets_the_factor_once():
    text = """equations = "y = sum(c)"
axes = { g = ["a", "b"] }
parameters = { c = { axes = ["g"], value = [1, "2*c['a']"] } }"""
    found = uq.evaluate(from_text(text), pd.DataFrame({"c": [10]}), {"y": "y"})
    assert found["y"].tolist() == [30]


def test_the_groups_of_a_table_cover_elements_and_can_be_run_again(tmp_path):
    table = tmp_path / "ranges.csv"
    table.write_text("name,min,max,group\nk[*],1,4,rates-1\nm,0.5,2,\n")
    study = STUDY | {"parameter_table": table, "prcc": None, "sobol": {"n": 8}}
    results = run(study)
    assert results.sobol["parameter"].unique().tolist() == ["rates-1", "m"]
    pd.testing.assert_frame_equal(run(results.manifest["study"]).sobol, results.sobol)
    table.write_text("name,min,max,group\nk[a],1,4,m\nk[b/$c],1,4,\nm,0.5,2,\n")
    assert "has an input's name" in complaint(run, study)


GROUPS = from_text("""
infected = ["I"]
equations = '''
dS[g]/dt = -b*(1 - cov[g])*S[g]*sum(I)
dI[g]/dt = b*(1 - cov[g])*S[g]*sum(I) - 0.1*I[g]
'''
axes.g = ["L", "H"]
parameters = { b = 0.3, cov = { axes = ["g"], value = 0, bounds = [0, 1] } }
initial = { S = 0.5, I = 0 }
""")
COVERED = {"model": GROUPS, "outputs": {"R0": "R0"}}


def test_a_swept_array_is_a_factor_and_is_labelled_as_one():
    swept = {"set": {"cov": 0.5}, "sweep": {"c": {"cov": [0, 0.5, 0.9]}}}
    results = run(COVERED | swept | {"t_end": 1, "trajectories": {"t": {"cov": [0.5, 1.5]}}})
    np.testing.assert_allclose(results.sweeps["c"]["R0"], 3 * (1 - np.array([0, 0.25, 0.45])))
    assert said(results.warnings, "[sweep.c] cov", "factor", 'write "cov[:]"')
    assert said(results.manifest["notes"], "[trajectories.t] cov", "factor")
    with appearing(Appearance()):
        figures = {
            figure.name: figure
            for figure in plan_figures(contents_of(results), ANALYSES, Appearance())
        }
        assert figures["sweep_c_R0"].draw().get_xlabel() == "Factor on cov"
        legend = figures["trajectories_t"].draw().legends[0]
    assert legend.get_texts()[0].get_text() == "factor on cov = 0.5"


@pytest.mark.parametrize("key", ["cov", "cov[:]"])
def test_a_factor_on_zero_is_refused_and_the_slice_gives_the_value_itself(key):
    values = [0, 0.5, 0.9]
    calls = [
        lambda: run(COVERED | {"sweep": {"c": {key: values}}}).sweeps["c"],
        lambda: run(COVERED | {"vary": {key: [0, 0.9]}, "prcc": {"n": 9}}).runs["prcc"],
        lambda: (draws := pd.DataFrame({key: values})).join(
            uq.evaluate(GROUPS, draws, {"R0": "R0"})
        ),
    ]
    for call in calls:
        if key == "cov":
            assert 'Write "cov[:]"' in complaint(call)
        else:
            table = call()
            np.testing.assert_allclose(table["R0"], 3 * (1 - table[key]))


def test_a_slice_yields_to_an_element_and_moves_only_its_own_section():
    study = COVERED | {"set": {"cov": [0.2, 0.4]}, "prcc": {"n": 9}}
    study["vary"] = {"cov[H]": [0.3, 0.5], "cov[:]": [0, 1], "*": "±1%"}
    results = run(study | {"sweep": {"b": {"b": [0.1, 0.2]}}})
    runs = results.runs["prcc"]
    np.testing.assert_allclose(runs["R0"], 5 * runs["b"] * (2 - runs["cov[:]"] - runs["cov[H]"]))
    np.testing.assert_allclose(results.sweeps["b"]["R0"], [0.7, 1.4])
    pd.testing.assert_frame_equal(run(results.manifest["study"]).runs["prcc"], runs)
    assert "cov[:]" in parameter_table(contents_of(results))["parameter"].tolist()


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"cov[:]": [0, 2]}, "leave its bounds [0, 1]"),
        ({"cov": [0, 3]}, 'write "cov[:]"'),
        ({"cov": [0.5, 1], "cov[:]": [0, 1]}, "does nothing"),
        ({"S[:]": [0, 1]}, '"S[:](0)"'),
    ],
)
def test_a_sweep_of_an_array_that_cannot_be_made_is_refused(grid, message):
    assert message in complaint(run, COVERED | {"set": {"cov": 0.5}, "sweep": {"c": grid}})


def test_a_factor_at_its_limit_keeps_every_element_within_its_bounds():
    for x in np.linspace(0.1, 0.9, 81):
        entry = f'{{ axes = ["a"], value = {x}, bounds = [0.07, 0.93] }}'
        found = from_text(f'equations = "y = sum(c)"\naxes.a = 2\nparameters.c = {entry}')
        _, least, most = limits_of(found, "c")
        assert 0.07 <= least * x < 0.07 + 1e-15
        assert 0.93 - 1e-15 < most * x <= 0.93
