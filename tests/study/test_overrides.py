"""A value that a section shows, but that its runs do not use, must be pointed out."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

import uq
from tests.support import from_text, model, run, said
from uq.api.studies import load_study
from uq.model.checks import model_warnings

SIS = model(
    "S' = g*I - b*(1 - u)*S*I; I' = b*(1 - u)*S*I - g*I",
    "I",
    b="2*c",
    c=0.25,
    u=0.1,
    g=0.25,
    S=0.99,
    I=0.01,
)
STUDY = {"model": SIS, "t_end": 5, "outputs": {"R0": "R0", "last": "final(I)"}}
SECTIONS = {
    "[sweep.s]": lambda name: {"sweep": {"s": {name: [0.1, 0.2]}}},
    "[trajectories.s]": lambda name: {"trajectories": {"s": {name: [0.1, 0.2]}}},
    "[one_at_a_time.s]": lambda name: {"one_at_a_time": {"s": {"by": "±9%", "parameters": [name]}}},
}


def replaced(study):
    return [line for line in load_study(STUDY | study).warnings if "replaces" in line]


@pytest.mark.parametrize("heading", SECTIONS)
def test_a_scenario_that_replaces_what_a_section_moves_is_warned_of(heading):
    def under(name, changes):
        return replaced(SECTIONS[heading](name) | {"scenarios": {"A": changes}})

    assert said(under("u", {"u": 0.2}), heading, "scenario A replaces u", 'u = "0.5*u"')
    assert said(under("c", {"b": 0.4}), heading, "scenario A replaces c")
    assert under("u", {"u": "0.5*u"}) == under("c", {"b": "0.5*b"}) == under("u", {"g": 1}) == []


@pytest.mark.parametrize("heading", SECTIONS)
def test_a_start_that_replaces_what_a_section_moves_is_pointed_out(heading):
    start = {"start": {"from": "equilibrium", "set": {"u": 0}}}
    assert said(replaced(SECTIONS[heading]("I(0)") | start), heading, "[start]", "I(0)")
    assert said(load_study(STUDY | SECTIONS[heading]("u") | start).notes, "replaces u before t = 0")


def test_a_scenario_that_fixes_a_drawn_input_is_only_noted():
    study = {"vary": {"u": [0, 0.5]}, "prcc": {}, "scenarios": {"A": {"u": 0}}}
    assert replaced(study) == []
    assert said(load_study(STUDY | study).notes, "scenario A replaces u")


def test_a_swept_input_that_reaches_nothing_is_noted():
    study = load_study(STUDY | {"sweep": {"s": {"b": 0.5, "c": [0.1, 0.2]}}})
    assert said(study.notes, "[sweep.s] c cannot reach")


def test_a_flat_sweep_shows_its_value_and_no_colour_bar():
    grid = {"sweep": {"s": {"u": [0, 0.9], "b": [0.1, 1]}}}
    table = run(STUDY | grid | {"scenarios": {"A": {"u": 0.2, "b": 0.4}}}).sweeps["s"]
    ax = uq.plot_sweep(table, "R0", "u", "b", Figure().subplots(), scenario="A")
    assert ax.figure.axes == [ax]
    assert ax.texts[0].get_text().startswith("R₀ = 1.28\n")


def test_a_function_takes_from_vary_the_inputs_that_a_sweep_does_not_move():
    study = {"vary": {"a": [0, 1], "b": [2, 4]}, "sweep": {"s": {"a": [1, 2]}}}
    results = run(study | {"model": lambda x: pd.DataFrame({"y": x["a"] * x["b"]})})
    assert results.sweeps["s"]["y"].tolist() == [3, 6]
    assert said(results.manifest["notes"], "median of its range: b = 3")
    assert results.warnings == []


def test_a_parameter_that_nothing_uses_is_named():
    of = model("y' = -k*y", k="2*half", half=1, nu=1, cost=5, y="first", first=1)
    assert said(model_warnings(of), "nu, cost are never used")
    study = {"model": of, "outputs": {"c": "cost*k"}, "sweep": {"s": {"half": [1, 2]}}}
    assert said(load_study(study).notes, "parameter nu is never used")


def test_a_parameter_of_an_event_or_of_an_equation_to_solve_is_used():
    of = from_text("""
equations = "y' = -k*y"
parameters = { k = { solve = "k^2 = target" }, target = 4, day = 1, dose = 2 }
initial.y = 1
events = [{ at = "day", do = "y = y + dose" }]
""")
    assert model_warnings(of) == []
