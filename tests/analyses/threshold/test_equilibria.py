import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import uq
from tests.support import EXPECTED, case, closed_sir, complaint, model
from uq.analyses.threshold.equilibria.basins import basin_shares, random_starts
from uq.analyses.threshold.equilibria.equilibria import seeking_equilibria
from uq.analyses.threshold.equilibria.field import VectorField
from uq.analyses.threshold.equilibria.invariance import check_invariance
from uq.analyses.threshold.equilibria.search import search
from uq.formats.language.document import given as document
from uq.model.changes import changed
from uq.numerics.stability import linear_stability

TWO_STRAINS = model(
    "S' = 1 - S*(b1*A + b2*B) - S; A' = b1*S*A - A; B' = b2*S*B - B",
    "AB",
    b1=2,
    b2=4,
    S=1,
    A=1,
    B=1,
)


def found_in(of):
    with seeking_equilibria(VectorField(of)) as finish:
        return finish()


def test_a_closed_population_with_two_endemic_states():
    known, table = EXPECTED["sis_vaccination"], uq.equilibria(case("sis_vaccination"))
    assert table["stable"].tolist() == [True, False, True]
    assert table["kind"].tolist() == ["disease-free", "endemic", "endemic"]
    for row, name in [(1, "unstable_endemic"), (2, "stable_endemic")]:
        assert table.loc[row, list("SIV")].to_dict() == pytest.approx(known[name], rel=1e-10)


@pytest.mark.filterwarnings("ignore:The search for equilibria cannot promise")
def test_malaria_has_a_state_without_mosquitoes_one_without_malaria_and_an_endemic_one(monkeypatch):
    monkeypatch.setattr("uq.expr.symbolic.timed.SECONDS", 0.1)  # Too large for exact algebra.
    table = uq.equilibria(case("malaria"))
    assert (table["stable"].tolist(), sorted(table["Sv"][:2].round())) == ([0, 0, 1], [0, 4850])
    assert table.iloc[2, :7].to_dict() == pytest.approx(EXPECTED["malaria"]["endemic"], rel=1e-10)


KNOWN = {
    "two strains": (TWO_STRAINS, [[1, 0, 0], [0.5, 0.5, 0], [0.25, 0, 0.75]], [0, 0, 1]),
    "staged progression": (
        model(
            "S' = 1 - S*(4*A + 8*B) - S; A' = S*(4*A + 8*B) - 2*A; B' = A - 2*B",
            "AB",
            S=1,
            A=0,
            B=1,
        ),
        [[1, 0, 0], [0.25, 0.375, 0.1875]],
        [0, 1],
    ),
    "closed host and vector": (
        model("H' = X - H*Y; X' = H*Y - X; M' = Y - M*X; Y' = M*X - Y", "XY", H=1, X=1, M=3, Y=0),
        [[2, 0, 3, 0], [0.75, 1.25, 4 / 3, 5 / 3]],
        [0, 1],
    ),
    "closed SIRS": (
        model("S' = R - 2*S*I; I' = 2*S*I - I; R' = I - R", "I", S=0.9, I=0.1, R=0),
        [[1, 0, 0], [0.5, 0.25, 0.25]],
        [0, 1],
    ),
    "counters": (
        model(
            "S' = 1 - 4*S*I - S; I' = 4*S*I - 2*I; D' = I; years' = D", "I", S=1, I=1, D=0, years=0
        ),
        [[1, 0, np.nan, np.nan], [0.5, 0.25, np.nan, np.nan]],
        [0, 1],
    ),
    "an Allee effect": (model("y' = y*(y - 1)*(1e6 - y)", y=2), [[1e6], [1], [0]], [1, 0, 1]),
    "only a negative root": (model("y' = -1 - y", y=2), np.empty((0, 1)), []),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_model_with_known_equilibria(name):
    of, points, stable = KNOWN[name]
    table = uq.equilibria(of)
    np.testing.assert_allclose(table[of.states], points, rtol=1e-10)
    assert table["stable"].tolist() == stable


@pytest.mark.parametrize("name", KNOWN)
def test_the_numerical_search_needs_no_help_from_algebra(name):
    of, points, _ = KNOWN[name]
    assert search(VectorField(of))[0].shape[1] == len(points)


@settings(max_examples=25)
@given(st.floats(2, 12), st.floats(0.01, 0.5), st.floats(-2, 8))
def test_the_search_finds_every_root_of_the_quadratic_of_sis(beta, sigma, decades):
    n = 10**decades
    values = {"beta": beta, "sigma": sigma, "S(0)": 0.9 * n, "I(0)": 0.1 * n}
    field = VectorField(changed(case("sis_vaccination"), document(values, "values")))
    i = np.polynomial.Polynomial([0, 1])
    leaving = sigma * beta * i + 0.52  # V = 0.5 (1 - i)/leaving, with S = 1 - i - V.
    roots = (beta * (1 - i) * (leaving - 0.5 * (1 - sigma)) - 1.01 * leaving).roots()
    expected = sorted([0, *(root.real for root in roots if not root.imag and 0 < root.real < 1)])
    np.testing.assert_allclose(np.sort(search(field)[0][1]) / n, expected, atol=1e-7)


def test_without_a_proof_it_says_so():
    with pytest.warns(uq.UqWarning, match="cannot promise.*not ratios of polynomials"):
        table = uq.equilibria(model("y' = exp(-y) - y", y=2))
    assert table["y"].tolist() == [pytest.approx(0.5671432904097838)]


def test_a_continuum_is_named_and_not_listed():
    with pytest.warns(uq.UqWarning, match="continuum"):
        table = uq.equilibria(closed_sir())
    np.testing.assert_allclose(table[["S", "R"]], [[1000, 0], [58.797365, 941.202635]], rtol=1e-7)
    assert table["verdict"].tolist() == ["unstable", "neutral"]


def test_a_constant_removal_leaves_a_disease_free_state_that_has_no_slope():
    of = model("S' = 4 - S*I - S; I' = S*I - I - (0.5 if I > 0 else 0)", "I", S=1, I=1)
    with pytest.warns(uq.UqWarning, match="cannot promise"):
        table = uq.equilibria(of)
    np.testing.assert_allclose(table["I"], [0, *sorted(np.roots([1, -2.5, 0.5]))])
    assert table["verdict"].tolist() == ["undefined", "unstable", "stable"]


def test_a_total_with_an_equation_of_its_own_is_not_counted_twice():
    equations = "S' = 9 - 5*S*I/N - S; I' = 5*S*I/N - 2*I; N' = 9 - N - I"
    of = model(equations, "I", S=7, I=1, N=8)
    checks = [(check.subject, check.verdict, check.value) for check in check_invariance(of)]
    assert checks == [
        ("S", "proved", None),
        ("I", "proved", None),
        ("N", "proved", pytest.approx(9)),
    ]
    assert basin_shares(found_in(of)) == ([0, 1], 0, 0)


def test_a_centre_is_neither_stable_nor_unstable():
    table = uq.equilibria(model("x' = x - x*y; y' = x*y - y", x=2, y=1))
    assert table["verdict"].tolist() == ["neutral", "unstable"]


def test_a_seasonal_model_has_equilibria_only_without_its_seasons():
    assert "depend on t" in complaint(uq.equilibria, case("seasonal_seir"))
    r0 = uq.r0(case("seasonal_seir"), {"amplitude": 0})
    assert uq.equilibria(case("seasonal_seir"), {"amplitude": 0})["S"].tolist() == pytest.approx(
        [1, 1 / r0]
    )


@given(st.integers(1, 5).flatmap(lambda n: arrays(float, (n, n), elements=st.integers(-9, 9))))
def test_routh_hurwitz_agrees_with_the_eigenvalues(matrix):
    matrix = matrix - 4.1 * np.eye(len(matrix))
    found = linear_stability(matrix)
    np.testing.assert_allclose(found.coefficients, np.poly(matrix)[1:].real, rtol=1e-7, atol=1e-7)
    assert (min(found.hurwitz) > 0) == (found.verdict == "stable")


def test_random_starts_keep_the_total_and_find_both_basins():
    found = found_in(case("sis_vaccination"))
    np.testing.assert_allclose(random_starts(found, 50).sum(axis=0), 1000, rtol=1e-12)
    (free, saddle, endemic), elsewhere, unsettled = basin_shares(found)
    assert min(free, endemic) > 0.1
    assert (free + endemic, saddle, elsewhere, unsettled) == pytest.approx((1, 0, 0, 0))


def test_starts_on_a_limit_cycle_do_not_settle():
    cycling = changed(case("sirws"), document({"nu": 5}, "values"))
    assert basin_shares(found_in(cycling)) == ([0, 0], 0, 1)


@pytest.mark.parametrize(
    ("rates", "positivity", "bound", "limit"),
    [
        ("x' = 6 - x*y - 2*x; y' = x*y - 3*y", ["proved", "proved"], "proved", 3),
        ("x' = y - x*y; y' = x*y - y", ["proved", "proved"], "proved", 2),
        ("x' = -x*y; y' = x*y - y", ["proved", "proved"], "proved", 2),
        ("x' = 1 - x - y; y' = y - y*y", ["fails", "proved"], "evidence", None),
        ("x' = (2 + cos(t))*y - x; y' = x", ["evidence", "proved"], "unknown", None),
        ("x' = 9 - x + 2*max(x + y - 4, 0); y' = -y", ["proved", "proved"], "unknown", None),
        ("x' = x*(5 - x - y); y' = y*(5 - x - y)", ["proved", "proved"], "evidence", 5),
    ],
)
def test_positivity_and_the_bound_on_the_total(rates, positivity, bound, limit):
    checks = pd.DataFrame(check_invariance(model(rates, x=1, y=1)))
    assert checks["verdict"].tolist() == [*positivity, bound]
    if limit:
        assert (
            limit * (1 - 1e-12)
            <= checks["value"].iloc[-1]
            < (1.3 if bound == "evidence" else 1.0001) * limit
        )
