import numpy as np
import pandas as pd
import pytest
from scipy.special import lambertw

import uq
from tests.kernel.test_accuracy import BIRTHS
from tests.model.r0.test_r0 import around, opoku
from tests.support import EXPECTED, case, closed_sir, complaint, model, value


def steady(of, x, **draws):
    found = uq.evaluate(of, pd.DataFrame(draws), {"x": f"steady({x})"})
    assert set(found["status"]) == {"ok"}
    return found["x"].to_numpy()


def test_the_start_decides_which_equilibrium_is_reached():
    of = model("y' = y*(y - 1)*(3 - y)", y=1)
    assert steady(of, "y", **{"y(0)": [0.999, 1.001, 9, 0]}).tolist() == pytest.approx(
        [0, 3, 3, 0], abs=1e-13
    )


def test_slow_and_deep_approaches_are_seen_through():
    assert value(case("malaria"), "steady(Ih)") == pytest.approx(
        EXPECTED["malaria"]["endemic"]["Ih"], rel=1e-10
    )
    assert value(BIRTHS, "steady(S)") == pytest.approx(0.2 + 2 / 25550, rel=1e-10)


def test_a_trough_below_the_least_number_is_seen_through():
    of = model("S' = mu - b*S*I - mu*S; I' = b*S*I - (0.4 + mu)*I", b=1, mu=3e-5, S=0.999, I=0.001)
    b = np.linspace(0.8, 6, 20)
    np.testing.assert_allclose(steady(of, "I", b=b), 3e-5 * (1 / 0.40003 - 1 / b), rtol=1e-9)


def test_a_tight_tolerance_is_spent_only_where_the_path_matters():
    equations = "S' = mu - b*S*I - mu*S; E' = b*S*I - 45*E; I' = 45*E - 73*I"
    measles = model(equations, "EI", b=1200, mu=0.002, S=0.06, E=0.001, I=0.001)
    assert uq.elasticities(measles, "steady(S)").to_dict() == pytest.approx(
        {"b": -1, "mu": 0}, abs=1e-8
    )
    left = -1000 / 3 * lambertw(-2.97 * np.exp(-3)).real
    assert value(closed_sir(), "steady(S)", rtol=1e-12) == pytest.approx(left, rel=1e-10)


def test_a_population_may_die_out():
    equations = "S' = I - 4*S*I/(S + I); I' = 4*S*I/(S + I) - 2*I; D' = I"
    assert value(model(equations, S=9, I=1, D=0), "steady(D)") == pytest.approx(10)


def test_a_closed_epidemic_ends_at_its_final_size_unless_it_never_starts():
    found = steady(closed_sir(), "S", **{"I(0)": [10, 0]})
    np.testing.assert_allclose(found, [58.797365, 990], rtol=1e-6)


def test_infection_persists_just_where_r0_is_above_one():
    hpv = uq.load_model("hpv_vaccination")
    draws = around(hpv, 300).assign(epsilon=lambda d: d.epsilon / 1.5)
    found = steady(hpv, "I", **draws)
    assert not np.isnan(found).any()
    assert ((found > 0) == (opoku(draws) > 1)).all()
    assert steady(hpv, "I", **draws[7:8])[0] == found[7]


def test_a_run_that_cycles_grows_or_blows_up_has_no_steady_value():
    assert np.isnan(steady(case("sirws"), "I", nu=[1, 5, 40])).tolist() == [False, True, False]
    found = steady(model("y' = a*y^2 + b - c*y", a=0, b=1, c=1, y=2), "y", a=[0, 0, 1], c=[2, 0, 0])
    np.testing.assert_allclose(found, [0.5, np.nan, np.nan])


def test_a_counter_spoils_only_the_output_that_uses_it():
    of = model("y' = 1 - y; n' = y", y=0, n=0)
    assert value(of, "steady(y)") == pytest.approx(1)
    assert np.isnan(value(of, "steady(n)"))


def test_seasons_are_refused():
    assert "do not depend on t" in complaint(value, case("seasonal_seir"), "steady(I)")


def test_a_large_model_settles_without_a_full_jacobian():
    # A ring of like patches has the equilibrium of one, here with a fast and a very slow stage.
    patch = (
        "S{0}' = w*R{0} - b*S{0}*(I{0} + I{1})/2; E{0}' = b*S{0}*(I{0} + I{1})/2 - k*E{0};"
        "I{0}' = k*E{0} - I{0}; R{0}' = I{0} - w*R{0}"
    )
    start = {f"{name}{i}": 0 for i in range(11) for name in "EIR"} | {"I0": 0.5}
    start |= {f"S{i}": 1 if i else 0.5 for i in range(11)}
    ring = model(";".join(patch.format(i, (i + 1) % 11) for i in range(11)), b=2, k=1, w=1, **start)
    b, k, w = np.array([[3, 0.5, 1.05, 2, 4], [1, 1, 1, 1e6, 1], [0.5, 1, 1, 1, 1e-3]])
    expected = np.maximum(0, 1 - 1 / b) / (1 + 1 / k + 1 / w)
    np.testing.assert_allclose(steady(ring, "I5", b=b, k=k, w=w), expected, rtol=1e-6)


def test_a_state_under_a_root_may_die_away():
    of = model("C' = -C; B' = B*(1 - B) - C^p*B", p=1, C=1, B=0.5)
    np.testing.assert_allclose(steady(of, "B", p=[0.5, 1, 1.5]), 1, rtol=1e-12)


def test_a_flow_that_is_lost_in_the_rounding_of_a_fast_one_gets_a_warning():
    leaking = model("A' = k*(B - A) - A/100; B' = k*(A - B)", k=1e14, A=1, B=0)
    with pytest.warns(uq.UqWarning, match="In 1 of 2 runs the fastest rate is over 1e.12 times"):
        found = uq.evaluate(leaking, pd.DataFrame({"k": [1e3, 1e14]}), {"A": "steady(A)"})
    assert found["A"][0] == 0
    with pytest.warns(uq.UqWarning, match="the fastest rate is over"):
        uq.equilibria(leaking)


def test_time_scales_that_are_ten_decades_apart_settle():
    apart = model("x' = k*(y - x); y' = s*(4 - x*y)", k=1e5, s=1, x=0, y=9)
    np.testing.assert_allclose(steady(apart, "x", s=[1, 1e-6]), 2, rtol=1e-12)


def test_an_equilibrium_far_down_a_steady_decline_is_not_passed_over():
    # From above y = 10 K, both the rate and its slope are those of a plain decay to zero.
    of = model("y' = 4*K^3*y^2/(K^4 + y^4) - y", K=1, y=1)
    scales, root = np.geomspace(1e-7, 0.1, 30), np.roots([1, 0, 0, -4, 1]).real.max()
    np.testing.assert_allclose(steady(of, "y", K=scales), root * scales, rtol=1e-12)


def test_a_conserved_total_is_kept_whether_or_not_the_infection_dies_out():
    equations = "S' = R/10 - b*S*I; I' = b*S*I - I; R' = I - R/10"
    of, b = model(equations, b=1, S=6, I=1, R=0), np.geomspace(0.02, 2, 40)
    np.testing.assert_allclose(steady(of, "I", b=b), np.maximum(0, 7 - 1 / b) / 11, rtol=1e-11)


def test_a_total_that_leaks_only_at_some_values_is_not_held():
    # A passes to B at the rate k, and is lost at the rate d. The fast z keeps the stages short.
    of = model("A' = -k*A - max(0, T - 30)*A; B' = k*A; z' = B - 20*z", k=1, T=0, A=1, B=0, z=0)
    k, d = np.linspace(0.2, 3, 30), np.tile([0, 0.5], 15)
    np.testing.assert_allclose(steady(of, "z", k=k, T=30 + d), k / (k + d) / 20, rtol=1e-6)


def test_a_root_is_not_mistaken_for_its_close_neighbour():
    of = model("y' = (1 - y)*(y - 1 - a)*(y - 1 - 2*a)/a", a=0.01, y=1)
    a, share = (x.ravel() for x in np.meshgrid([0.003, 0.01, 0.03], [-2, 0.5, 0.99, 1.01, 1.5, 4]))
    found = steady(of, "y", a=a, **{"y(0)": 1 + share * a})
    np.testing.assert_allclose(found, np.where(share < 1, 1, 1 + 2 * a), rtol=1e-12)
