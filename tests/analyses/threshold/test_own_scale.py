"""Equilibria and branches hold on their own scale, however large, small or steep the terms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit

import uq
from tests.analyses.bifurcation.test_bifurcation import special
from tests.support import model, run, value
from uq.analyses.threshold.equilibria.field import VectorField
from uq.analyses.threshold.equilibria.invariance import check_invariance
from uq.analyses.threshold.equilibria.search import search

pytestmark = pytest.mark.filterwarnings("ignore:The search for equilibria cannot promise")
BURNS = ["k*(1 - c)*exp(w)", "k*exp(w) - k*c*exp(w)"]
BIRTHS = "S' = mu*N - be*S*I/N - mu*S; I' = be*S*I/N - (g + mu)*I"


def roots(function, low, high):
    grid = np.geomspace(low, high, 2001)
    changes = np.flatnonzero(np.diff(np.sign(function(grid))))
    return [brentq(function, *grid[i : i + 2], xtol=1e-300, rtol=1e-15) for i in changes]


def reactor(burn, k=0.05, q=6, w=0.1):
    return model(f"burn = {burn}; c' = burn - c; w' = q*burn - 2*w", k=k, q=q, c=0.1, w=w)


def found(of, state):
    field = VectorField(of)
    return np.sort(search(field)[0][field.names.index(state)])


@pytest.mark.parametrize("burn", BURNS)
@pytest.mark.parametrize(("k", "q"), [(0.05, 6), (0.001, 40), (0.05, 100)])
def test_a_huge_term_does_not_hide_the_imbalance_of_small_ones(burn, k, q):
    expected = roots(lambda w: q * k / (np.exp(-w) + k) - 2 * w, 1e-4, 99)
    np.testing.assert_allclose(found(reactor(burn, k, q), "w"), expected, rtol=1e-9)


def test_the_reactor_has_one_equilibrium_which_every_start_that_settles_reaches():
    facts = run({"model": reactor(BURNS[0]), "threshold": {}}).manifest["thresholds"][""]
    (only,) = facts["equilibria"]
    assert only["states"] == pytest.approx({"c": 0.0558145, "w": 0.167444}, rel=1e-5)
    assert (only["verdict"], facts["random_starts"]["elsewhere"]) == ("stable", 0)
    assert facts["checks"][-1]["verdict"] == "unknown"  # c + w grows wherever w is large and c < 1.


@pytest.mark.parametrize("burn", BURNS)
def test_the_reactor_has_one_branch(burn):
    diagram = uq.bifurcation(reactor(burn), "k", (0.01, 0.3))
    w = diagram.branches["w"]
    np.testing.assert_allclose(diagram.branches["k"], w * np.exp(-w) / (3 - w), rtol=1e-8)
    assert (diagram.branches["branch"].nunique(), len(diagram.points)) == (1, 0)


@pytest.mark.parametrize("rate", ["y*exp(-y^2)", "y*(1 - tanh(y))", "y/(1 + exp(y))"])
def test_a_rate_that_only_underflows_has_no_root_there(rate):
    assert found(model(f"y' = {rate}", y=1), "y").tolist() == [0]


def test_a_logistic_switch_has_both_equilibria_and_a_run_can_start_at_the_endemic_one():
    equations = f"be = b*(1 - 0.5/(1 + exp(-k*(I - K)))); {BIRTHS}"
    of = model(equations, "I", b=0.3, g=0.1, mu=1e-4, K=1e4, N=1e6, k=0.1, S=999990, I=10)
    table = uq.equilibria(of)
    assert table["verdict"].tolist() == ["unstable", "stable"]
    assert table["I"].tolist() == pytest.approx([0, 665.6677])
    study = {"model": of, "t_end": 1, "start": {"from": "equilibrium"}}
    study["outputs"] = {"first": "I(0)", "last": "steady(I)"}
    swept = run(study | {"sweep": {"s": {"b": [0.3, 0.2]}}}).sweeps["s"]
    endemic = 100 * (1 / 0.1001 - 1 / swept["b"])
    np.testing.assert_allclose(swept[["first", "last"]].T, [endemic] * 2, rtol=1e-9)


@pytest.mark.parametrize("n", [1, 1e9])
def test_an_equilibrium_on_the_slope_of_a_steep_hill_term(n):
    equations = f"be = 0.3*(1 - 0.9*I^60/(K^60 + I^60)); {BIRTHS}"
    of = model(equations, "I", g=0.1, mu=1e-4, K=3e-4 * n, N=n, S=n, I=1e-6 * n)
    (i,) = roots(
        lambda i: 0.3 * (1 - 0.9 * expit(60 * np.log(i / 3e-4))) * (1 - 1001 * i) - 0.1001, 1e-6, 1
    )
    np.testing.assert_allclose(found(of, "I"), [0, i * n], rtol=1e-9)
    assert value(of, "steady(I)") == pytest.approx(i * n, rel=1e-9)


@settings(max_examples=8)
@given(st.floats(0, 9), st.floats(1, 6), st.floats(-5, -2))
def test_the_saddle_inside_a_steep_switch_is_found(size, steepness, level):
    n, k, share = 10**size, 10**steepness, 10**level
    equations = "be = 0.5 + 2/(1 + exp(-k*(I/K - 1))); S' = I - be*S*I/N; I' = be*S*I/N - I"
    of = model(equations, "I", N=n, k=k, K=share * n, S=n * (1 - 1e-6), I=n * 1e-6)
    expected = roots(lambda i: (0.5 + 2 * expit(k * (i / share - 1))) * (1 - i) - 1, 1e-9, 1)
    np.testing.assert_allclose(found(of, "I") / n, [0, *expected], rtol=1e-9)


@pytest.mark.parametrize(
    ("of", "expected"),
    [
        (model("y' = y*(2*y - 1)*(1 - y/1e9)/(1 + y)", y=5e8), [0, 0.5, 1e9]),
        (model("H' = 1e9 - H; y' = H*(y - 1)*(y - 2)*(3 - y)*exp(y)/1e9", H=1e9, y=0), [1, 2, 3]),
    ],
)
def test_small_equilibria_are_told_apart_beside_large_numbers(of, expected):
    np.testing.assert_allclose(found(of, "y"), expected, rtol=1e-9)


def test_small_branches_are_told_apart_beside_large_ones():
    of = model("y' = (y - p)*(y - 2*p)*(1e6 - y)", p=1, y=5e5)
    branches = uq.bifurcation(of, "p", (1, 5)).branches
    assert sorted(branches.groupby("branch")["y"].max()) == pytest.approx([5, 10, 1e6])


def test_a_trickle_of_imports_is_not_rounded_to_zero():
    of = model("S' = I - 0.5*S*I/N - m; I' = m + 0.5*S*I/N - I", m=1e-7, N=1e9, S=9e8, I=1e8)
    assert value(of, "steady(I)") == pytest.approx(2e-7, rel=1e-9)


def test_a_slow_mode_decides_stability_beside_a_fast_one():
    table = uq.equilibria(model("A' = 1e9*(B - A); B' = 0.01*B*(1 - A/100)", A=1, B=1))
    assert table["verdict"].tolist() == ["stable", "unstable"]


def test_an_eigenvalue_that_is_only_rounding_is_neutral():
    table = uq.equilibria(model("y' = b*y*(1 - y) - 0.3*y", b="0.1*3", y=1))
    assert table["verdict"].tolist() == ["neutral"]


def test_a_total_is_conserved_only_if_it_is_above_a_capacity_too():
    equations = "S' = I - 2*S*I/1e6; I' = 2*S*I/1e6 - I - d*max(I - 1000, 0)"
    totals = [len(VectorField(model(equations, d=d, S=1e6, I=1)).weights) for d in (0, 0.1)]
    assert totals == [1, 0]


def test_a_total_may_join_a_count_and_a_share():
    of = model("S' = 1e9*i - 2*S*i; i' = 2*S*i/1e9 - i", S=9e8, i=0.1)
    np.testing.assert_allclose(uq.equilibria(of)[["S", "i"]], [[1e9, 0], [5e8, 0.5]], rtol=1e-9)


def test_the_direction_is_found_where_one_state_is_far_the_largest():
    equations = "L = b*B/(1e11 + B); S' = 0.2*I - L*S; I' = L*S - 0.2*I; B' = 1e14*I - B"
    diagram = uq.bifurcation(model(equations, "IB", b=1, S=0.999, I=0.001, B=0), "b", (0, 0.01))
    assert (special(diagram), diagram.direction) == ([("transcritical", 2e-4)], "forward")


def test_a_branch_is_followed_round_the_kink_of_a_capacity():
    equations = "T = min(I, 1e4); S' = I + T - b*S*I/1e6; I' = b*S*I/1e6 - I - T"
    diagram = uq.bifurcation(model(equations, "I", b=1, S=999999, I=1), "b", (0.5, 3))
    smooth = (0.1 + np.sqrt(1.01)) ** 2
    assert special(diagram) == [("fold", smooth), ("transcritical", 2), ("fold", 2 / 0.99)]
    i = diagram.branches.query("I > 0")
    expected = (1 + np.minimum(1, 1e4 / i["I"])) / (1 - i["I"] / 1e6)
    np.testing.assert_allclose(i["b"], expected, rtol=1e-8)
    assert diagram.branches["branch"].nunique() == 2


@pytest.mark.parametrize("rate", ["(y - 1)*(1 if p > 1 else -1)", "(y - 1)/(p - 1)"])
def test_a_jump_in_stability_is_no_special_point(rate):
    with pytest.warns(uq.UqWarning, match="Stability changes at p = 1, but no eigenvalue"):
        assert uq.bifurcation(model(f"y' = {rate}", p=0.5, y=1), "p", (0, 2)).points.empty


@pytest.mark.parametrize("people", ["", "H = S + V + I + R; "])
def test_people_and_mosquitoes_each_have_their_own_bound(people):
    equations = (
        f"{people}new = b*S*Y/M; S' = mu*N - new - (mu + phi)*S; V' = phi*S - mu*V;"
        "I' = new - (g + mu)*I; R' = g*I - mu*R; X' = c*(M - X) - b*X*I/N; Y' = b*X*I/N - c*Y"
    )
    rates = {"b": 1, "mu": 1 / 4160, "phi": 0, "g": 1.4, "c": 0.4, "N": 35e6, "M": 9e7}
    of = model(equations, "IY", **rates, S=3e7, V=0, I=10, R=0, X=8e7, Y=0)
    bounds = pd.DataFrame(check_invariance(of)).query("check == 'bound'")
    assert bounds["subject"].tolist() == ["H" if people else "S + V + I + R", "X + Y"]
    assert bounds["value"].tolist() == pytest.approx([35e6, 9e7])
    assert set(bounds["verdict"]) == {"proved"}
