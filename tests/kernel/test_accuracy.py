"""Solutions against closed forms and SciPy, and the tolerances of very small states."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import RK45, solve_ivp
from scipy.special import lambertw

import uq
from tests.support import EXPECTED, ONE_DRAW, case, closed_sir, model, value
from uq.kernel.methods.tableau import DORMAND_PRINCE
from uq.kernel.structure import self_sustaining_groups

OSCILLATOR = model("x' = w*v; v' = -w*x", w=1, x=1, v=0)


@pytest.mark.parametrize(("rtol", "within"), [(1e-6, 2e-5), (1e-11, 2e-8)])
@pytest.mark.parametrize("name", ["hpv_vaccination", "seasonal_seir", "hiv"])
def test_the_reference_cases(name, rtol, within):
    known = EXPECTED[name]
    expected = {f"final({state})": x for state, x in known["final"].items()}
    expected |= {key: x for key, x in known.items() if "(" in key}
    of = name if name == "hpv_vaccination" else case(name)
    draws = pd.DataFrame(known.get("set"), index=[0])
    found = uq.evaluate(of, draws, {key: key for key in expected}, known["t_end"], rtol=rtol)
    assert found.iloc[0].drop("status").to_dict() == pytest.approx(expected, rel=within)


def test_malaria_settles_at_its_endemic_state():
    found = uq.simulate(case("malaria"), [300_000]).iloc[0].to_dict()
    assert found == pytest.approx(EXPECTED["malaria"]["endemic"], rel=1e-6)


def test_the_tableau_is_scipys():
    for i, weights in enumerate(DORMAND_PRINCE.stages[:5], start=1):
        np.testing.assert_allclose(weights, RK45.A[i, :i], rtol=1e-15)
    np.testing.assert_allclose(DORMAND_PRINCE.stages[5], RK45.B, rtol=1e-15)
    np.testing.assert_allclose(DORMAND_PRINCE.errors[0], -RK45.E, rtol=1e-15)
    np.testing.assert_allclose(DORMAND_PRINCE.dense[0], RK45.P[:, 3], rtol=1e-13)


def test_the_error_falls_with_the_fifth_power_of_the_step():
    # Every at() is a stop, so with a tolerance that rejects nothing the steps are all equal.
    forced = model("x' = v; v' = -x + y - exp(sin(t)); y' = y*cos(t)", x=1, v=0, y=1)

    def error(steps):
        outputs = {f"x{i}": f"at(x, {i}*20/{steps})" for i in range(1, steps + 1)}
        found = uq.evaluate(forced, ONE_DRAW, outputs, 20, rtol=0.5, atol=1)
        return np.abs(found.iloc[0, :-1] - np.cos(np.arange(1, steps + 1) * 20 / steps)).max()

    orders = -np.diff(np.log2([error(steps) for steps in (200, 400, 800)]))
    np.testing.assert_allclose(orders, 5, atol=0.15)


@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-10])
def test_dense_output_is_as_good_as_the_tolerance(rtol):
    times = np.linspace(0, 10, 5001)
    error = np.abs(uq.simulate(OSCILLATOR, times, rtol=rtol)["x"] - np.cos(times)).max()
    assert rtol / 100 < error < 5 * rtol


@settings(max_examples=30)
@given(st.floats(0.12, 2), st.floats(1e-3, 500))
def test_the_final_size_relation_and_the_conserved_total(beta, seed):
    draws = pd.DataFrame({"beta": [beta], "I(0)": [seed], "S(0)": [1000 - seed]})
    found = uq.evaluate(closed_sir(), draws, {"S": "final(S)", "N": "final(N)"}, 5000).iloc[0]
    r0 = beta / 0.1
    left = -1000 / r0 * lambertw(-r0 * (1 - seed / 1000) * math.exp(-r0)).real
    assert found["S"] == pytest.approx(left, rel=1e-4, abs=1e-7)
    assert found["N"] == pytest.approx(1000, rel=1e-13)


@pytest.mark.parametrize(
    "rate",
    [
        "exp(-y) + log(y) + log10(y) + sqrt(y)",
        "sin(y) - cos(y) + tan(y/9) + tanh(y)",
        "y^3/9 - y^-2 + y^0.3 - 2^y + y^y/9",
        "abs(y - 2) + min(y, 2, 3) - max(y, 2)/2",
        "floor(y) + mod(y, 0.9)",
        "(y < 2) + (y >= 2.2) + (y == y) + (y != y) + (2 if y > 1.7 and not y > 2 else 1)",
    ],
)
def test_each_function_is_the_same_compiled_as_in_numpy(rate):
    # y stands still, so x rises by the compiled value, and at() gives NumPy's.
    of = model(f"f = {rate}; x' = f; y' = 0", x=0, y=1)
    draws = pd.DataFrame({"y(0)": np.linspace(1.05, 3, 40)})
    found = uq.evaluate(of, draws, {"compiled": "final(x)", "numpy": "final(f)"}, 1)
    np.testing.assert_allclose(found["compiled"], found["numpy"], rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("scale", [1e-18, 1, 1e15])
def test_the_default_tolerance_follows_the_units(scale):
    chain = model("a' = k - a; b' = a - b", k=scale, a=0, b=0)
    assert value(chain, "final(b)/k", 3) == pytest.approx(1 - 4 * math.exp(-3), rel=1e-5)


def test_a_decayed_state_keeps_its_digits():
    assert value(model("y' = -y", y=1), "final(y)*exp(200)", 200) == pytest.approx(1, rel=1e-3)


BIRTHS = model(
    "S' = mu - 0.5*S*I - mu*S; I' = 0.5*S*I - (0.1 + mu)*I", mu="1/25550", S=0.99, I=0.01
)


def test_an_epidemic_returns_from_far_below_any_usual_atol():
    assert value(BIRTHS, "peak_time(I, 1000, 15000)", 15000) == pytest.approx(11529, abs=1)
    assert value(BIRTHS, "peak(I, 1000, 15000)", 15000) == pytest.approx(0.0452, abs=5e-5)


@pytest.mark.parametrize(
    ("force", "imports", "infected"),
    [
        ("I/2", "none", ""),
        ("I/2", "none*S", "I"),
        ("I/2", "(1 if t < none else 0)", ""),
        ("1 - exp(-I/2)", "0", ""),
        ("2*log(1 + I/4)", "0", ""),
        ("1 - (1 - I/20)^10", "0", ""),
        ("1 - 1/(1 + I/2)", "0", ""),
    ],
)
def test_an_epidemic_returns_however_the_infection_is_written(force, imports, infected):
    equations = f"L = {force}; S' = mu - L*S - mu*S; I' = L*S - (0.1 + mu)*I + {imports}"
    of = model(equations, infected, mu="1/25550", none=0, S=0.99, I=0.01)
    # Once I is tiny every force is I/2, and the rest of the run has a closed form.
    s, i = uq.simulate(of, [300]).iloc[0]
    mu, days = 1 / 25550, 9000
    exact = math.log(i) + (0.4 - mu) * days - (1 - s) / 2 * -math.expm1(-mu * days) / mu
    assert exact < -100
    assert value(of, "log(final(I))", 300 + days) == pytest.approx(exact, abs=0.01)


def test_an_epidemic_with_a_latent_period_returns():
    mu = 1 / 25550
    seir = model(
        "S' = mu - S*I/2 - mu*S; E' = S*I/2 - E/5; I' = E/5 - I/10", mu=mu, S=0.99, E=0.01, I=0.01
    )

    def in_logarithms(_, y):
        s, e, i = y
        return mu - s * np.exp(i) / 2 - mu * s, s * np.exp(i - e) / 2 - 0.2, np.exp(e - i) / 5 - 0.1

    start = [0.99, np.log(0.01), np.log(0.01)]
    exact = solve_ivp(in_logarithms, (0, 12000), start, "DOP853", rtol=1e-11, atol=1e-11).y[2, -1]
    assert value(seir, "log(final(I))", 12000) == pytest.approx(exact, abs=0.01)


def test_regrowth_from_below_a_given_atol_is_not_trusted():
    with pytest.warns(uq.UqWarning, match="Do not trust the regrowth"):
        value(BIRTHS, "final(I)", 15000, atol=1e-9)
    assert value(BIRTHS, "final(I)", 3000, atol=1e-9) < 1e-8


def test_groups_are_the_states_that_need_each_other():
    two_strains = model(
        "S' = 1 - S*(I + J); E' = S*I - E; I' = E - I; J' = S*J - J; R' = I + J",
        **dict.fromkeys("SEIJR", 1),
    )
    states = [two_strains.symbols[name] for name in two_strains.states]
    groups = self_sustaining_groups(states, list(two_strains.rates.values()))
    assert groups == [(), (1, 2), (1, 2), (3,), (1, 2, 3, 4)]


def test_a_long_chain_starts_from_zero():
    names = [f"y{i}" for i in range(12)]
    equations = ";".join(f"{b}' = {a} - {b}" for a, b in zip(["0", *names], names, strict=False))
    chain = model(equations, **dict.fromkeys(names, 0) | {"y0": 1})
    exact = 10**11 * math.exp(-10) / math.factorial(11)
    assert value(chain, "final(y11)", 10) == pytest.approx(exact, rel=1e-5)
