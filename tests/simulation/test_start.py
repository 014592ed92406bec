import numpy as np
import pytest

from tests.support import model, run, said

SIS = "S' = I - b*(1 - v)*S*I; I' = b*(1 - v)*S*I - I; cases' = b*(1 - v)*S*I"
STUDY = {
    "model": model(SIS, ["I"], b=2, v=0.2, S=0.99, I=0.01, cases=0),
    "t_end": 1,
    "vary": {"b": [0.5, 4]},
    "start": {"from": "equilibrium", "set": {"v": 0}},
    "scenarios": {"full": {"v": 1}},
    "outputs": {"first": "at(I, 0)", "last": "final(I)", "given": "I(0)", "count": "at(cases, 0)"},
    "prcc": {"n": 70},
}


def test_each_draw_starts_at_its_own_equilibrium_whatever_the_scenario():
    results = run(STUDY | {"trajectories": {"t": {"show": ["I"]}}})
    runs = results.runs["prcc"]
    endemic = np.maximum(0, 1 - 1 / runs["b"])
    np.testing.assert_allclose(runs[["first", "given"]].T, [endemic] * 2, atol=1e-10)
    np.testing.assert_allclose(runs["last"][1::2], endemic[1::2] / np.e, atol=1e-6)
    assert not runs["count"].any()
    assert said(results.warnings, "In 20 of 140 runs the start is free of disease")
    assert results.trajectories["t"].query("time == 0")["I"].tolist() == pytest.approx([0.5] * 2)


def test_a_burn_in_runs_up_to_zero_on_the_same_clock():
    clock = {"model": model("y' = a*t", a=1, y=0), "vary": {"a": [1, 2]}, "prcc": {"n": 8}}
    start = {"start": {"burn_in": 4, "set": {"a": "3*a"}}, "t_end": 2, "outputs": {"y": "final(y)"}}
    runs = run(clock | start).runs["prcc"]
    np.testing.assert_allclose(runs["y"], (2 - 24) * runs["a"])


def test_a_draw_with_no_equilibrium_fails_with_a_status_of_its_own():
    growing = {"model": model("y' = 1 + a*y", a=-1, y=0), "vary": {"a": [-0.8, 0.2]}, "t_end": 1}
    study = {"start": {"from": "equilibrium"}, "outputs": {"y": "final(y)"}, "prcc": {"n": 10}}
    runs = run(growing | study).runs["prcc"]
    assert runs["status"].tolist() == np.where(runs["a"] > 0, "no_start", "ok").tolist()
    np.testing.assert_allclose(runs["y"], (-1 / runs["a"]).where(runs["a"] < 0))


@pytest.mark.parametrize(("forcing", "warns"), [("cos(t)", True), ("(t > 5)", False)])
def test_an_equilibrium_of_seasonal_equations_is_warned_of(forcing, warns):
    study = {"model": model(f"y' = {forcing} - y", y=1), "t_end": 1, "trajectories": {"y": {}}}
    results = run(study | {"start": {"from": "equilibrium"}})
    assert results.trajectories["y"]["y"][0] == pytest.approx(int(warns))
    assert any("time frozen" in line for line in results.warnings) == warns


def test_elasticities_and_printed_figures_begin_at_the_start_too():
    study = STUDY | {"prcc": None, "vary": None, "threshold": {"elasticities": ["first"]}}
    results = run(study | {"published": {"first": "0.500"}})
    found = results.elasticities.query("output == 'first'").set_index("parameter")["elasticity"]
    assert found.to_dict() == pytest.approx({"b": 1, "v": 0}, abs=1e-7)
    assert results.published["agrees"].tolist() == [True]
