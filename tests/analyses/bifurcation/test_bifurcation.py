import numpy as np
import pytest
from matplotlib.figure import Figure

import uq
from tests.analyses.threshold.test_equilibria import TWO_STRAINS
from tests.support import EXPECTED, case, closed_sir, complaint, model


def special(found):
    return [
        (kind, pytest.approx(p, rel=1e-8, abs=1e-9))
        for kind, p in found.points[["kind", "value"]].to_numpy()
    ]


@pytest.mark.parametrize("span", [(1, 10), (0, 500)])
def test_a_backward_bifurcation_with_its_fold(span):
    known, found = (
        EXPECTED["sis_vaccination"],
        uq.bifurcation(case("sis_vaccination"), "beta", span),
    )
    assert special(found) == [
        ("fold", known["fold_beta"]),
        ("transcritical", known["transcritical_beta"]),
    ]
    assert found.direction == "backward"
    rows, fold = found.branches, found.points["I"][0]
    np.testing.assert_allclose(rows[list("SIV")].sum(axis=1), 1000, rtol=1e-10)
    np.testing.assert_allclose(rows["R0"], rows["beta"] / known["transcritical_beta"], rtol=1e-9)
    clear = rows[(rows["I"] != fold) & ((rows["R0"] - 1).abs() > 1e-9)]
    assert (clear["stable"] == np.where(clear["I"] > 0, clear["I"] > fold, clear["R0"] < 1)).all()


def test_a_fold_is_found_where_r0_never_reaches_one():
    found = uq.bifurcation(case("sis_vaccination"), "beta", (4, 6))
    assert special(found) == [("fold", EXPECTED["sis_vaccination"]["fold_beta"])]
    assert found.direction is None


@pytest.mark.parametrize("span", [(0.1, 20), (0, 1000)])
def test_both_hopf_points_of_sirws(span):
    found = uq.bifurcation(case("sirws"), "nu", span)
    assert special(found) == [("hopf", nu) for nu in EXPECTED["sirws"]["hopf_nu"]]
    assert found.direction is None


def test_the_coefficients_of_sir_are_their_closed_forms():
    sir = model(
        "S' = Pi - beta*S*I - 2*S; I' = beta*S*I - 3*I; D' = I", "I", Pi=8, beta=1, S=1, I=1, D=0
    )
    assert uq.bifurcation(sir, "beta", (0, 2)).points[["value", "a", "b"]].iloc[
        0
    ].tolist() == pytest.approx([0.75, -2.25, 4])
    # Here the parameter acts only by moving the disease-free state.
    assert uq.bifurcation(sir, "Pi", (0, 9)).points[["value", "a", "b"]].iloc[
        0
    ].tolist() == pytest.approx([6, -3, 0.5])


def test_a_closed_branch_that_meets_no_other():
    isola = model("y' = y*(1 - (y - 3)^2 - (p - 2)^2)", p=2, y=1)
    found = uq.bifurcation(isola, "p", (0, 5))
    assert special(found) == [("fold", 1), ("fold", 3)]
    ring = found.branches.query("y > 0")
    np.testing.assert_allclose((ring["y"] - 3) ** 2 + (ring["p"] - 2) ** 2, 1, atol=1e-9)
    assert ring["branch"].nunique() == 1
    assert ring.iloc[0].equals(ring.iloc[-1])


def test_a_branch_narrower_than_the_search_is_entered_from_its_ends():
    narrow = model("y' = y*(0.0009 - (p - 0.5)^2 - y)", p=0.5, y=1)
    found = uq.bifurcation(narrow, "p", (0, 1))
    assert special(found) == [("transcritical", 0.47), ("transcritical", 0.53)]
    assert found.branches["y"].max() == pytest.approx(0.0009, rel=1e-3)


def test_hysteresis():
    found = uq.bifurcation(model("y' = p - (y - 3)^3 + 3*(y - 3)", p=0, y=1), "p", (-4, 4))
    assert special(found) == [("fold", -2), ("fold", 2)]
    assert found.branches["branch"].nunique() == 1


def test_one_strain_replaces_the_other():
    found = uq.bifurcation(TWO_STRAINS, "b1", (0, 6))
    assert special(found) == [("transcritical", 1), ("transcritical", 4), ("transcritical", 4)]
    assert found.direction is None  # The second strain keeps R0 above 1 throughout.
    assert uq.bifurcation(TWO_STRAINS, "b1", (0, 6), {"b2": 0.5}).direction == "forward"


@pytest.mark.parametrize("span", [(0.1, 5), (0.5, 3), (0.9, 1.1)])
def test_strains_that_tie_each_leave_forward(span):
    strain = "E#' = b*S*I# - 2*E#; I#' = 2*E# - I# - I#^2"
    equations = (
        f"S' = 1 - S - b*S*(I1 + I2); {strain.replace('#', '1')}; {strain.replace('#', '2')}"
    )
    tied = model(equations, ["E1", "I1", "E2", "I2"], b=2, S=1, E1=1, I1=1, E2=1, I2=1)
    found = uq.bifurcation(tied, "b", span)
    assert (special(found), found.direction) == ([("transcritical", 1)] * 2, "forward")


@pytest.mark.parametrize("span", [(0, 10), (0.1, 2), (0.2, 6)])
def test_the_point_where_mosquitoes_persist_is_found_over_any_range(span):
    equations = "A' = f*(1 - A)*(M + Y) - 0.33*A; M' = 0.08*A - M*X - 0.1*M; Y' = M*X - 0.1*Y"
    vectors = model(f"{equations}; X' = Y*(1 - X) - 99*X", f=1, A=1, M=1, Y=0, X=0.1)
    assert special(uq.bifurcation(vectors, "f", span)) == [("transcritical", 0.4125)]


def test_reinfection_through_a_class_of_its_own_can_turn_it_backward():
    equations = "L = b*(I + Y); S' = 1 - S - L*S; I' = L*S - 10*I; R' = 9*(I + Y) - R - k*L*R"
    twice = model(f"{equations}; Y' = k*L*R - 10*Y", "IY", b=1, k=1, S=1, I=1, R=0, Y=0)
    # By hand, the direction changes at k = 10/9.
    found = [uq.bifurcation(twice, "b", (5, 20), {"k": k}) for k in (1.1, 1.12)]
    assert [diagram.direction for diagram in found] == ["forward", "backward"]
    assert [diagram.branches["branch"].nunique() for diagram in found] == [2, 2]


def test_malaria_crosses_one_where_r0_does():
    found = uq.bifurcation(case("malaria"), "sigmav", (0.01, 1))
    assert found.points["R0"].tolist() == [pytest.approx(1, rel=1e-9)]
    assert found.branches["branch"].nunique() == 3


def test_the_total_of_a_closed_population_may_be_the_parameter():
    sis = model("S' = I - S*I; I' = S*I - I", "I", N=2, S="N - I", I=0.01)
    found = uq.bifurcation(sis, "N", (0.1, 3))
    assert (special(found), found.direction) == ([("transcritical", 1)], "forward")


@pytest.mark.parametrize(
    ("of", "name", "span", "message"),
    [
        (closed_sir(), "beta", (0.1, 1), "continuum"),
        ("hpv_vaccination", "bta", (0, 1), "Did you mean 'beta'?"),
        ("hpv_vaccination", "beta", (2, 1), "reversed"),
        ("hpv_vaccination", "beta", (1, 1), "empty"),
        ("hpv_vaccination", "epsilon", (0, 2), "bounds"),
        (case("seasonal_seir"), "beta", (1, 2), "depend on t"),
    ],
)
def test_what_cannot_be_followed_is_refused(of, name, span, message):
    assert message in complaint(uq.bifurcation, of, name, span)


def test_stable_branches_are_solid_and_unstable_ones_dashed():
    found = uq.bifurcation(case("sis_vaccination"), "beta", (1, 10))
    ax = uq.plot_bifurcation(found, "I", "R0", Figure().subplots())
    drawn = {
        (
            line.get_linestyle(),
            *np.round([min(line.get_xdata()), max(line.get_xdata())], 2).tolist(),
        )
        for line in ax.lines
        if line.get_color() != "0.75" and line.get_linestyle() != "None"
    }
    assert drawn == {("-", 0.13, 1), ("--", 1, 1.33), ("--", 0.61, 1), ("-", 0.61, 1.33)}
