"""The values of the four papers, as worked out independently from their equations."""

import numpy as np
import pandas as pd
import pytest

import uq
from tests.model.r0.test_r0 import around, opoku
from tests.support import ROOT, complaint

ELASTICITIES = {
    "hpv_vaccination": "beta 1 epsilon -2.25 theta -0.692308 omega 0.519231 gamma1 -0.278846 "
    "sigma -0.270879 mu -0.204670 eta 0.171429 gamma2 -0.098901 rho 0.056044 alpha -0.029670",
    "hpv_screening": "beta 1 treatment -0.534759 recovery -0.244898 mu -0.219069 alpha 0.131253 "
    "failure -0.071301 progression -0.061224",
    "hpv_protection": "beta 1 kappa 1 alpha -0.794525 gamma -0.144263 mu -0.039563 "
    "eta -0.021650 rho -0.022653",
    "hpv_ghana": "beta 1 g -0.679862 mu -0.320138",
}
BACKWARD = {"Pi": 260800, "sigma": 27.98, "gamma1": 0.03636, "theta": 0.02628, "gamma2": 0.0004571}
BACKWARD |= {"eta": 0.1374, "rho": 0.0004279, "epsilon": 0.588, "mu": 0.02666, "omega": 0.0009807}
BACKWARD |= {"alpha": 6.272}


@pytest.mark.parametrize(
    ("name", "overrides", "r0", "digits"),
    [
        ("hpv_screening", {}, 0.567717996289, 12),
        ("hpv_protection", {"rho": 0}, 0.281488712076, 12),
        ("hpv_protection", {}, 0.275253360488, 12),
        ("hpv_protection", {"rho": 1}, 0.269018008900, 12),
        ("hpv_ghana", {}, 1.666093, 6),
    ],
)
def test_r0(name, overrides, r0, digits):
    assert round(uq.r0(name, overrides), digits) == r0


@pytest.mark.parametrize("name", ELASTICITIES)
def test_elasticities(name):
    words, found = ELASTICITIES[name].split(), uq.elasticities(name)
    expected = dict(zip(words[::2], map(float, words[1::2]), strict=True))
    assert found[found != 0].round(6).to_dict() == expected


def test_the_ghana_model_has_one_equilibrium_and_it_is_not_free_of_disease():
    assert "no disease-free equilibrium" in complaint(uq.elasticities, "hpv_ghana", "ngm_R0")
    (found,) = uq.equilibria("hpv_ghana").round(8).to_numpy().tolist()
    assert found[:5] == [0.33034738, 0.00337797, 0.44016319, 0.22611147, True]


@pytest.mark.parametrize(("name", "value"), [("beta", 0.965714), ("theta", 0.676923)])
def test_opokus_bifurcation_is_forward_at_table_1(name, value):
    found = uq.bifurcation("hpv_vaccination", name, (0.1, 2))
    assert found.direction == "forward"
    assert found.points[["kind", "value", "R0"]].round(6).to_numpy().tolist() == [
        ["transcritical", value, 1]
    ]


def opokus_a(p):
    """The coefficient a by hand, where beta is critical and I + C grows by 1."""
    c = p.rho + p.gamma2 + p.mu + p.alpha
    i, cancer = c / (c + p.sigma), p.sigma / (c + p.sigma)
    force = p.beta / opoku(p) * (i + p.eta * cancer)  # The force of infection, times N.
    s, v = (share / (p.theta + p.omega + p.mu) for share in (p.omega + p.mu, p.theta))
    lost_s, lost_v = force * s, force * (1 - p.epsilon) * v
    balance = p.mu * (p.theta + p.omega + p.mu)
    ds = -((p.mu + p.omega) * lost_s + p.omega * lost_v) / balance
    dv = -(p.theta * lost_s + (p.theta + p.mu) * lost_v) / balance
    exposed, dn = s + (1 - p.epsilon) * v, -p.alpha * cancer / p.mu
    later = (p.beta / opoku(p) * exposed * p.eta + p.rho) / c
    return (
        2 * force * (ds + (1 - p.epsilon) * dv - exposed * dn) * p.mu / p.Pi / (i + later * cancer)
    )


def test_it_is_backward_in_the_example_and_in_none_of_a_million_draws():
    hpv = uq.load_model("hpv_vaccination")
    found = uq.bifurcation(hpv, "beta", (10, 40), BACKWARD)
    assert (found.direction, found.points["kind"].tolist()) == (
        "backward",
        ["fold", "transcritical"],
    )
    assert found.points["a"][1] == pytest.approx(
        opokus_a(pd.Series(hpv.parameters | BACKWARD)), rel=1e-8
    )
    draws = around(hpv, 1_000_000).assign(epsilon=lambda d: 0.5 + (d.epsilon - 0.5) / 2)
    by_hand = opokus_a(draws)
    assert by_hand.max() < 0
    nearest = draws.iloc[by_hand.argmax()]
    assert uq.bifurcation(hpv, "beta", (0.01, 9), nearest).points["a"][0] == pytest.approx(
        by_hand.max(), rel=1e-8
    )


@pytest.mark.filterwarnings("ignore::uq.UqWarning")
@pytest.mark.parametrize("name", ["hpv_screening", "hpv_protection", "hpv_ghana"])
def test_the_committed_results_are_those_of_the_studies(name):
    results = uq.run(ROOT / "experiments" / f"{name}.toml")
    committed = uq.load_results(ROOT / "results" / name)
    assert (results.errors, set(results.tables)) == ([], set(committed.tables))
    for stem in ["prcc", "elasticities", "published", "critical_values"]:
        pd.testing.assert_frame_equal(committed.tables[stem], results.tables[stem], rtol=1e-4)


def test_the_page_on_the_papers_gives_each_computed_value():
    page = (ROOT / "docs/reference/papers.md").read_text(encoding="utf-8").replace("−", "-")
    for name in ELASTICITIES:
        table = uq.load_results(ROOT / "results" / name).published
        for printed, computed in zip(table["printed"], table["computed"], strict=True):
            assert f"| {printed} | {np.round(computed, 6):.6f} |" in page
