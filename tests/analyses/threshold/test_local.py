import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import uq
from tests.support import EXPECTED, case, complaint, model
from uq.analyses.threshold.local.critical import critical_values


def test_the_elasticities_of_malaria():
    assert (
        uq.elasticities(case("malaria"), "R0").round(6).to_dict()
        == EXPECTED["malaria"]["elasticities"]
    )


@given(st.floats(-4, 4), st.floats(-8, 8))
def test_the_elasticity_of_a_power_is_its_exponent(power, decades):
    found = uq.elasticities(model(f"y = -a^({power})/b", a=10**decades, b=-2, idle=0), "y")
    assert found.to_dict() == pytest.approx({"a": power, "b": -1, "idle": 0}, abs=2e-9)


def test_outputs_of_a_run_have_elasticities_too():
    decay = model("y' = inflow - k*y", k=0.5, inflow="3*k", start=5, y="start")
    found = uq.elasticities(decay, "final(y) - 3", t_end=4)
    assert found.to_dict() == pytest.approx({"k": -2, "start": 2.5}, abs=1e-7)
    assert uq.elasticities(decay, "steady(y)", {"inflow": 2}).to_dict() == pytest.approx(
        {"k": -1, "inflow": 1, "start": 0}, abs=1e-8
    )


def test_at_a_bound_the_slope_is_taken_from_inside():
    of = model("y = 1 + abs(1 - p)", p="{ value = 1, bounds = [0, 1] }")
    assert uq.elasticities(of, "y")["p"] == pytest.approx(-1)


def test_a_kink_or_a_zero_has_no_elasticity():
    of = model("y = c*max(a, b)", a=1, b=1, c=2)
    with pytest.warns(uq.UqWarning, match="no elasticity in a, b"):
        assert uq.elasticities(of, "y").dropna().to_dict() == {"c": pytest.approx(1)}
    assert "is 0 at the baseline" in complaint(uq.elasticities, of, "a - b")


@pytest.mark.parametrize(
    ("r0", "a", "expected"),
    [
        ("a/3", 1, [(3, True)]),
        ("2*exp(-a)", 0, [(math.log(2), False)]),
        ("a*(5 - a)/4", 3, [(4, False), (1, True)]),
        ("a/3", "{ value = 1, bounds = [0, 2] }", []),
        ("2 - a", "{ value = 0.5, bounds = [0, 1] }", [(1, False)]),
        ("2 + a", 1, []),
        ("2 if a > 5 else 0.5", 1, []),
        ("a^2", -3, [(-1, False)]),
    ],
)
def test_the_values_that_bring_r0_to_one(r0, a, expected):
    of = model(f"R0 = {r0}", a=a)
    found = critical_values(of, of.symbols["R0"], ["a"])["a"]
    assert [(pytest.approx(c.value, rel=1e-12), c.rising) for c in found] == expected
