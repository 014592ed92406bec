import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uq
from tests.support import CASES, SIR, complaint, from_text, model
from uq.expr.graph import input_symbol
from uq.simulation.cases import drawn_case

SIS = "S' = mu - beta*S*I + gamma*I - mu*S; I' = beta*S*I - (gamma + mu)*I"
BETA = input_symbol("beta")


def solve(equation, more=""):
    return f'{{ solve = "{equation}"{more} }}'


def sis(equations=SIS, more="", **values):
    values = {"beta": solve("ngm_R0 = R0"), "R0": 2.5, "gamma": 0.4, "mu": 0.1} | values
    return model(equations, ["I"], more, **values, S=0.9, I=0.1)


def test_a_solved_parameter_gives_the_declared_r0_in_every_draw():
    found = sis()
    assert (found.parameters["beta"], found.solved) == (1.25, ["beta"])
    assert "beta" not in found.independent
    draws = pd.DataFrame({"R0": [0, 0.5, 18], "gamma": [1e-9, 3, 1e9]})
    result = uq.evaluate(found, draws, {"b": "beta", "r": "ngm_R0"})
    assert result["b"].tolist() == pytest.approx(draws.R0 * (draws.gamma + 0.1), rel=1e-14)
    assert result["r"].tolist() == pytest.approx(draws.R0, rel=1e-14)
    assert found.upstream_inputs([BETA]) >= {"R0", "gamma", "mu"}


def test_a_given_value_wins_over_solving():
    found = sis()
    assert found.resolve({"beta": np.array([7.0]), "gamma": np.array([1.0])})[BETA] == [7]
    assert uq.elasticities(found, "ngm_R0", {"beta": "2*beta"})["beta"] == pytest.approx(1)
    assert uq.elasticities(found, "beta").to_dict() == pytest.approx(
        {"R0": 1, "gamma": 0.8, "mu": 0.2}
    )


def test_derived_parameters_move_with_the_unknown():
    found = sis(beta="c*p", c=solve("2*R0 = 2*ngm_R0"), p="1 - exp(-c)")
    assert found.parameters["beta"] == pytest.approx(1.25, rel=1e-14)


def test_solving_works_on_strata():
    text = (CASES / "age_sir.toml").read_text()
    found = from_text(text.replace("beta = 0.03", f"beta = {solve('R0 = 3')}"))
    assert found.parameters["beta"] == pytest.approx(0.03 * 3 / 1.719094154115811, rel=1e-13)


@given(st.floats(0.01, 4.99), st.sampled_from(["", ", bounds = [0, 1]", ", value = 30"]))
def test_a_root_is_found_where_r0_is_far_from_proportional(target, more):
    equations = SIS.replace("beta*", "beta*(1 - p)*")
    found = sis(equations, beta=2.5, R0=target, p=solve("ngm_R0 = R0", more))
    assert found.parameters["p"] == pytest.approx(1 - target / 5, abs=1e-13)


def test_roots_do_not_depend_on_the_other_draws_and_are_missing_where_there_is_none():
    found = sis(beta=1, gamma=solve("ngm_R0 = R0"))
    targets = np.geomspace(0.01, 30, 23)
    values = found.resolve({"R0": targets})
    roots = values[input_symbol("gamma")]
    assert roots == pytest.approx(np.where(targets < 10, 1 / targets - 0.1, np.nan), nan_ok=True)
    alone = [found.resolve({"R0": [r]})[input_symbol("gamma")][0] for r in targets]
    assert np.array_equal(roots, alone, equal_nan=True)
    ((warning, count),) = drawn_case(found, {"R0": targets}, 23).warning_counts.items()
    assert "no value of gamma" in warning
    assert count == (targets > 10).sum()


def test_plain_equations_are_solved_in_turn_and_for_each_element():
    found = model(
        "y = 0",
        more="[axes]\ng = 2",
        x=solve("x + 5 = 0"),
        z=solve("z^3 + x = 3"),
        r='{ axes = ["g"], solve = "1 - exp(-z*r) = g/4" }',
    )
    expected = [-5, 2, -np.log(0.75) / 2, -np.log(0.5) / 2]
    assert list(found.parameters.values()) == pytest.approx(expected, rel=1e-14)


def test_a_seasonal_model_is_solved_with_time_frozen():
    equations = SIS.replace("beta*", "beta*(2 + cos(t))*")
    assert "at(ngm_R0, 0)" in complaint(sis, equations)
    found = sis(equations, beta=solve("at(ngm_R0, pi) = R0"))
    assert found.parameters["beta"] == pytest.approx(1.25, rel=1e-14)


def test_a_solved_parameter_does_not_rise_to_cancel_an_event():
    assert BETA not in sis(more='[[events]]\nat = 1\ndo = "gamma = 1"').substitutions_in_run


def test_equilibria_and_bifurcations_follow_a_solved_parameter():
    assert uq.equilibria(sis())["I"].tolist() == pytest.approx([0, 0.6])
    found = uq.bifurcation(sis(), "R0", (0.2, 3))
    assert (found.points["value"].tolist(), found.direction) == ([pytest.approx(1)], "forward")
    curve = uq.bifurcation(sis(beta=solve("ngm_R0 = 1 + sqrt(gamma)")), "gamma", (0.5, 2)).branches
    endemic = curve[curve["stable"]]
    assert endemic["S"].tolist() == pytest.approx(1 / (1 + np.sqrt(endemic["gamma"])), rel=1e-9)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"beta": solve("ngm_R0")}, "not one equation"),
        ({"beta": solve("ngm_R0 = I")}, "depends on I"),
        ({"beta": solve("R0 = 2")}, "does not depend on 'beta'"),
        ({"beta": solve("ngm_R0 = R0", ", bounds = [0, 1]")}, "no value of 'beta'"),
        ({"beta": solve("floor(beta) = 2.5")}, "no value of 'beta'"),
        ({"beta": solve("1/(beta - 2.1) = 0")}, "no value of 'beta'"),
        ({"gamma": solve("gamma = beta")}, "found alone"),
        ({"mu": 0, "gamma": 0}, "would not die out"),
    ],
)
def test_an_equation_that_cannot_be_solved_is_refused(values, message):
    assert message in complaint(sis, **values)


def test_solving_for_r0_needs_the_infected():
    values = {"beta": solve("ngm_R0 = 2"), "gamma": 1, "S": 1, "I": 1, "R": 0}
    assert "which states are infected" in complaint(model, SIR, **values)
