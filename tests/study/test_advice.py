"""Advice that names a line, a key or a number must work when it is followed."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import uq
from tests.support import SIR, complaint, from_text, model, run, said, value
from uq.api.studies import load_study

SIS = "S' = I - b*(1 - u)*S*I; I' = b*(1 - u)*S*I - I"
MODEL = model(SIS, "I", b=2, u="{ value = 0.1, bounds = [0, 1] }", S=0.99, I=0.01)
STUDY = {"model": MODEL, "t_end": 1, "outputs": {"R0": "R0"}}
DRAWN = STUDY | {"vary": {"b": [1, 3], "u": [0, 0.5]}}
STRATA = from_text("""
infected = ["I[65+]"]
equations = "I[g]' = b*I[g]*(1 - I[g]) - I[g]"
axes.g = ["young", "65+"]
parameters.b = 2
initial.I = 0.01
""")


def advised_n(line):
    return int(re.search(r"About n = ([\d,]*\d)", line)[1].replace(",", ""))


def line_in(text, key):
    """The TOML line that a message gives for a key."""
    return tomllib.loads(re.search(rf'{key} = (".*?"|\[.*?\]+|\{{.*?\}}|[\d.]*\d)', text)[0])


def test_the_advised_n_allows_for_the_draws_that_keep_leaves_out():
    study = DRAWN | {"keep": "abs(R0/1.5 - 1) < 0.02"}
    first = run(study | {"prcc": {"n": 1000}})
    n = advised_n(said(first.warnings, "has not converged", "with n = 1,000, of which"))
    assert first.tables["sample_size"]["n_needed"].tolist() == [n]
    (width,) = run(study | {"prcc": {"n": n}}).tables["sample_size"]["half_width"]
    assert 0.04 < width < 0.06


def test_the_advised_n_allows_for_runs_with_no_value():
    study = DRAWN | {"outputs": {"y": "sqrt(b - 2.5) + u"}, "max_failed": 1}
    n = advised_n(said(run(study | {"prcc": {"n": 200}}).warnings, "has not converged"))
    (width,) = run(study | {"prcc": {"n": n}}).tables["sample_size"]["half_width"]
    assert 0.04 < width < 0.06


def test_all_the_warnings_on_one_output_advise_one_n():
    ishigami = model("y = sin(a) + k*sin(b)^2 + 0.1*c^4*sin(a)", a=0, b=0, c=0, k=7)
    study = {"model": ishigami, "seed": 0, "outputs": {"y": "y"}, "scenarios": {"A": {"k": 1}}}
    study["vary"] = {name: [-np.pi, np.pi] for name in "abc"}
    lines = [line for line in run(study | {"sobol": {"n": 32}}).warnings if "About n" in line]
    (n,) = set(map(advised_n, lines))
    assert len(lines) > 2
    assert run(study | {"sobol": {"n": n}}).tables["sample_size"]["half_width"].max() < 0.06


@pytest.mark.parametrize(
    ("of", "start", "output"),
    [
        (
            model(SIS.replace("(1 - u)", "(1 + u*max(t, 0))"), "I", b=2, u=0, S=0.99, I=0.01),
            {"burn_in": 500},
            "I",
        ),
        (MODEL, {"from": "equilibrium", "set": {"u": 0.5}}, "I"),
        (STRATA, {"from": "equilibrium"}, "sum(I)"),
    ],
)
def test_the_advised_keep_leaves_out_just_the_draws_that_start_free_of_disease(of, start, output):
    study = {"model": of, "t_end": 1, "start": start, "vary": {"b": [0.2, 3]}, "prcc": {"n": 28}}
    study["outputs"] = {"first": f"at({output}, 0)"}
    warning = said(run(study).warnings, "free of disease")
    free = int(re.search(r"In (\d+) of", warning)[1])
    again = run(study | line_in(warning, "keep"))
    assert again.prcc["n"].unique().tolist() == [28 - free]
    assert again.tables["histograms"]["low"].min() > 1e-4
    assert "keep" not in said(again.warnings, "free of disease")
    beside = run(study | {"morris": {"n": 4}}).warnings
    assert not any("keep =" in line for line in beside)


@pytest.mark.parametrize("method", ["prcc", "sobol", "morris", "efast"])
def test_the_least_n_is_enough(method):
    least = re.search(r"at least (\d+)", complaint(run, DRAWN | {method: {"n": 1}}))
    assert run(DRAWN | {method: {"n": int(least[1])}}).errors == []


def test_the_advised_power_of_two_is_balanced():
    line = said(load_study(DRAWN | {"sobol": {"n": 100}}).warnings, "power of 2")
    n = int(re.search(r"Use (\d+)", line)[1])
    assert load_study(DRAWN | {"sobol": {"n": n}}).warnings == []


@pytest.mark.parametrize("written", [[1e-3, 1234.5678], "uniform(0.002, 2)"])
def test_the_advised_loguniform_has_the_same_ends(written):
    first = load_study(STUDY | {"vary": {"b": written}, "prcc": {}})
    advised = re.search('write "(.*)"', said(first.warnings, "three decades"))[1]
    second = load_study(STUDY | {"vary": {"b": advised}, "prcc": {}})
    ends = [(own.varied["b"].low, own.varied["b"].high) for own in (first, second)]
    assert (ends[0], second.warnings) == (ends[1], [])


@pytest.mark.parametrize("family", ["normal", "cauchy"])
def test_min_keeps_draws_above_zero(family):
    study = STUDY | {"seed": 1, "prcc": {}}
    assert said(load_study(study | {"vary": {"b": f"{family}(2, 1)"}}).warnings, "add min=0")
    assert uq.sample(study | {"vary": {"b": f"{family}(2, 1, min=0)"}})["b"].min() > 0


def test_reversed_ends_are_given_back_with_every_digit():
    message = complaint(run, DRAWN | {"vary": {"b": [2.0000001, 2]}, "prcc": {}})
    ends = tomllib.loads("b = " + re.search(r"Write (.*)\.", message)[1])
    assert load_study(DRAWN | {"vary": ends, "prcc": {}}).varied["b"].high == 2.0000001


@pytest.mark.parametrize(
    "parameters",
    [
        'k = "2*c"',
        'k = { axes = ["g"], value = "2*c" }',
        'k = "3*c"\nm = "k + c"\nn = "5*c"',
    ],
)
def test_holding_a_derived_parameter_holds_all_that_were_named(parameters):
    is_array, many = "axes" in parameters, "m =" in parameters
    rate = "sum(k)" if is_array else "k + m + n" if many else "k"
    of = from_text(f'equations = "y = {rate}"\naxes.g = 2\n[parameters]\nc = 1\n{parameters}')
    study = {"model": of, "outputs": {"y": "y"}, "sweep": {"s": {"c": [1, 2]}}}
    line = said(load_study(study | {"scenarios": {"A": {"c": "2*c"}}}).warnings, "also moves")
    held = dict(re.findall(r'(\w+) = "(baseline.*?)"', line))
    results = run(study | {"scenarios": {"A": {"c": "2*c", **held}}})
    assert results.sweeps["s"]["y"][:2].tolist() == results.sweeps["s"]["y"][2:].tolist()


@pytest.mark.parametrize(
    ("faulty", "key", "mended"),
    [
        ({"trajectories": {"a": {}}, "t_end": None}, "t_end", lambda line: line),
        ({"one_at_a_time": {"a": {}}}, "by", lambda line: {"one_at_a_time": {"a": line}}),
        ({"start": {}, "prcc": {}}, "from", lambda line: {"start": line}),
        ({"start": {}, "prcc": {}}, "burn_in", lambda line: {"start": line}),
        ({"vary": {"*": [0, 1]}, "prcc": {}}, '"\\*"', lambda line: {"vary": line}),
        ({"outputs": None, "prcc": {}}, "peak", lambda line: {"outputs": line}),
    ],
)
def test_the_line_that_a_remedy_gives_mends_the_study(faulty, key, mended):
    line = line_in(complaint(run, DRAWN | faulty).split("\n")[-1], key)
    assert load_study(DRAWN | faulty | mended(line)).size > 0


def test_the_name_that_a_remedy_quotes_is_accepted():
    def quoted(study):
        return re.search('"(.*?)"', complaint(run, study).split("\n")[-1])[1]

    strata = {"model": STRATA, "t_end": 1, "outputs": {"y": "final(I)"}}
    for state in ("I", "I[65+]", "I[:]"):
        name = quoted(strata | {"sweep": {"s": {state: [1, 2]}}})
        assert load_study(strata | {"sweep": {"s": {name: [1, 2]}}}).size == 2
    shown = quoted(STUDY | {"trajectories": {"t": {"b": [1, 2], "show": "b"}}})
    table = run(STUDY | {"trajectories": {"t": {"b": [1, 2], "show": shown}}}).trajectories["t"]
    assert table[shown].equals(table["b"])


def test_a_solved_parameter_that_is_set_as_advised_shows_the_effects_of_the_others():
    of = model(SIS, "I", b='{ solve = "ngm_R0 = 3" }', u=0.25, S=0.99, I=0.01)
    line = said(run({"model": of, "threshold": {}}).warnings, "set it to its value")
    b = float(re.search(r"value, (.*)\.$", line)[1])
    assert uq.elasticities(of, "R0", {"b": b}).to_dict() == pytest.approx({"b": 1, "u": -1 / 3})


def test_the_functions_that_are_advised_for_a_seasonal_r0_give_it():
    of = model(SIS.replace("(1 - u)", "(1 + 0.5*cos(2*pi*t))"), "I", b=2, S=0.99, I=0.01)
    message = complaint(uq.r0, of)
    assert "periodic_R0(period)" in message
    outputs = {"frozen": re.search(r"at\(.*?\)", message)[0], "mean": "periodic_R0(1)"}
    found = uq.evaluate(of, pd.DataFrame({"b": [2]}), outputs)
    assert found.loc[0, ["frozen", "mean"]].tolist() == pytest.approx([3, 2], rel=1e-5)


def test_the_parameter_that_is_named_switches_the_forcing_off_and_leaves_the_infection():
    of = model(SIS.replace("(1 - u)", "(1 + eps*cos(t))"), "I", b=2, eps=0.3, S=0.99, I=0.01)
    name = re.search(r"--set (\w+)=0", complaint(uq.equilibria, of))[1]
    assert uq.equilibria(of, {name: 0})["I"].tolist() == pytest.approx([0, 0.5])


def test_a_disease_free_state_that_is_given_as_advised_gives_r0():
    growing = "S' = 0.1*S - 2*S*I; I' = 2*S*I - I"
    assert "[disease_free]" in complaint(uq.r0, model(growing, "I", S=1, I=0.1))
    with pytest.warns(uq.UqWarning, match="not an equilibrium"):
        assert uq.r0(model(growing, "I", "[disease_free]\nS = 1", S=1, I=0.1)) == pytest.approx(2)


def test_the_axis_test_that_is_advised_for_a_range_of_labels_is_understood():
    text = 'equations = "y = {}"\naxes.age = 6\nparameters.I = {{ axes = ["age"], value = 1 }}'
    advised = re.search(r"write (sum.*)\.", complaint(from_text, text.format("sum(I[2:5])")))[1]
    assert value(from_text(text.format(advised)), "y") == 4


def test_raising_max_failed_gives_the_indices():
    study = DRAWN | {"outputs": {"y": "sqrt(b - 1.5) + u"}, "prcc": {"n": 40}}
    assert said(run(study).errors, "lacks 10 of its 40", "raise max_failed")
    assert run(study | {"max_failed": 0.25}).prcc["prcc"].notna().all()


def test_a_continuum_can_be_swept_as_advised():
    of = model(SIR, "I", beta=0.3, gamma=0.1, S=990, I=10, R=0)
    assert "Sweep the output steady(x)" in complaint(uq.bifurcation, of, "beta", (0.1, 1))
    study = {"model": of, "outputs": {"S": "steady(S)"}, "sweep": {"s": {"beta": [0.3, 0.4]}}}
    assert run(study).sweeps["s"]["S"][0] == pytest.approx(58.797365)


def test_a_missing_operator_is_mended_by_the_product_that_is_shown():
    for faulty in ("2b", "2(b)", "(b)(b)", "b b"):
        message = complaint(uq.evaluate, MODEL, pd.DataFrame({"b": [2]}), {"x": faulty})
        left, right = re.search(r"write (.*)\*(.*)", message).groups()
        mended = re.sub(f"{re.escape(left)} ?{re.escape(right)}", f"{left}*{right}", faulty)
        assert value(MODEL, mended) == 4
