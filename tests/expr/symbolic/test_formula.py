import pytest
import sympy

import uq
from tests.analyses.threshold.test_equilibria import TWO_STRAINS
from tests.model.r0.test_r0 import KNOWN
from tests.support import case, closed_sir, model
from uq.analyses.threshold.formula import seeking_formula
from uq.expr.symbolic.timed import NoAnswer


def formula(of):
    with seeking_formula(of) as finish:
        return finish()


def test_opokus_formula_is_the_papers_and_as_short():
    found = formula(uq.load_model("hpv_vaccination"))
    c = "(rho + gamma2 + mu + alpha)"
    printed = f"b*(omega + mu + theta*(1 - epsilon))*({c} + eta*sigma)"
    printed += f"/((theta + omega + mu)*((sigma + gamma1 + mu)*{c} - sigma*rho))"
    ours, theirs = sympy.sympify(found.text.replace("beta", "b")), sympy.sympify(printed)
    assert sympy.cancel(ours / theirs) == 1
    assert sympy.count_ops(ours) <= sympy.count_ops(theirs)
    assert r"\theta \left(1 - \epsilon\right)" in found.latex
    assert found.V[0] == ["gamma1 + mu + sigma", "-rho"]


@pytest.mark.parametrize(
    ("of", "text"),
    [
        (closed_sir(), "beta/gamma"),
        (TWO_STRAINS, "max(b1, b2)"),
        (case("hiv"), "N*T_dfe*k1*k2/((k2 + muT)*(T_dfe*k1 + muV))"),
        (case("sis_vaccination"), "beta*(mu + phi*sigma + theta)/((c + mu)*(mu + phi + theta))"),
        (KNOWN["no closed form"][0], "S_dfe"),
        (
            model(
                "S' = 1 - S - a*S*Y; X' = a*S*Y - g*X; M' = 1 - M - b*M*X; Y' = b*M*X - Y",
                "XY",
                a=1,
                b=2,
                g=3,
                S=1,
                X=0,
                M=1,
                Y=0,
            ),
            "sqrt(a*b/g)",
        ),
    ],
)
def test_a_known_formula(of, text):
    assert formula(of).text == text


def test_three_mixing_groups_have_no_closed_form():
    group = "L# = S#*(b*I# + I0 + I1 + I2); S#' = 1 - S# - L#; I#' = L# - (1 + #)*I#"
    equations = ";".join(group.replace("#", i) for i in "012")
    of = model(equations, ["I0", "I1", "I2"], b=2, **{f"{x}{i}": 1 for x in "SI" for i in range(3)})
    with pytest.raises(NoAnswer, match="polynomial of degree 3"):
        formula(of)
