import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from tests.support import case, complaint, from_text, model
from uq.kernel.system import Tolerances
from uq.model.r0.cycle import check_period
from uq.simulation.periodic import PeriodicR0

SIS = "S' = mu - b*S*I + g*I - mu*S; I' = b*S*I - (g + mu)*I"
PULSED = "S' = mu - beta*S*I - mu*S; I' = beta*S*I - (gamma + mu)*I; R' = gamma*I - mu*R"


def periodic(of, period=1.0, **draws):
    draws = {name: np.array(values, dtype=float) for name, values in draws.items()}
    count = max([np.size(period), *map(len, draws.values())])
    return PeriodicR0(of)(of.resolve(draws), count, np.float64(period), Tolerances(1e-8))


def floquet(matrices, period=1):
    """Wang and Zhao's R0 from a function of time that gives F and V."""
    m = len(matrices(0)[0])

    def growth(r0):
        def rates(t, w):
            new, moves = map(np.array, matrices(t))
            return ((new / r0 - moves) @ w.reshape(m, m)).ravel()

        end = solve_ivp(rates, (0, period), np.eye(m).ravel(), "DOP853", rtol=1e-11, atol=1e-20)
        return np.log(np.abs(np.linalg.eigvals(end.y[:, -1].reshape(m, m))).max())

    return brentq(growth, 0.3, 10, xtol=1e-11)


def test_with_one_infected_state_it_is_the_ratio_of_the_means():
    forcing = "b = beta*(1 + cos(2*pi*t/T)); g = gamma*(3 if mod(t, T) < T/100 else 1);"
    found = model(forcing + SIS, ["I"], beta=2, gamma=1, mu=0.1, T=1, S=1, I=0)
    draws = {"beta": [0, 0.3, 2, 5], "T": [1, 0.01, 365, 5000]}
    r0, warning_counts = periodic(found, draws["T"], **draws)
    assert r0 == pytest.approx(np.array(draws["beta"]) / 1.12, rel=1e-8)
    assert not warning_counts
    assert periodic(found, 3)[0] == pytest.approx([2 / 1.12], rel=1e-8)
    assert periodic(found, 365, beta=[2], T=[365])[0] == r0[2]

    r0, warning_counts = periodic(found, T=[1, 0.999], mu=[0.1, 0.1])
    assert np.isnan(r0).tolist() == [False, True]
    assert ["do not repeat" in doubt for doubt in warning_counts.elements()] == [True]


def test_seasonal_seir_agrees_with_scipy():
    def matrices(t):
        return [[0, 120 * (1 + 0.8 * np.cos(2 * np.pi * t))], [0, 0]], [[45.02, 0], [-45, 52.02]]

    r0 = periodic(case("seasonal_seir"), amplitude=[0.8, 0])[0]
    assert r0 == pytest.approx([floquet(matrices), 120 * 45 / 45.02 / 52.02], rel=1e-8)


def test_the_disease_free_state_may_itself_be_periodic():
    found = model(
        """M' = r*(1 + 0.9*sin(2*pi*t))*M - M*(M + Z) - a*M*I; Z' = a*M*I - 3*Z
        S' = -a*S*Z + I; I' = a*S*Z - I""",
        ["I", "Z"],
        **{"r": 2, "a": 2, "M": 1e-3, "Z": 0, "S": 0.9, "I": 0.1},
    )
    logistic = solve_ivp(
        lambda t, m: 2 * (1 + 0.9 * np.sin(2 * np.pi * t)) * m - m * m,
        *((0, 21), [1], "DOP853"),
        **{"rtol": 1e-12, "atol": 1e-12, "dense_output": True},
    ).sol
    expected = floquet(lambda t: ([[0, 2], [2 * logistic(20 + t)[0], 0]], [[1, 0], [0, 3]]))
    r0 = periodic(found, r=[2, 0.01])[0]
    assert r0[0] == pytest.approx(expected, rel=1e-7)
    assert r0[1] == pytest.approx(np.sqrt(4 * 0.01 / 3), rel=1e-4)


def test_pulse_vaccination_has_the_threshold_of_the_mean_susceptibles():
    events = """[[events]]\nat = "first"\nevery = "T"\ndo = '''S = (1 - p)*S\nR = R + p*S'''"""
    values = {"beta": 900, "gamma": 100, "mu": 0.02, "p": 0.5, "T": 2, "first": 0}
    found = model(PULSED, ["I"], events, **values, S=0.9, I=0.1, R=0)
    p, period = np.array([0.5, 0.01, 1, 0]), np.array([2, 0.1, 7, 1])
    kept = np.exp(-0.02 * period)
    mean = 1 - p * (1 - kept) / (0.02 * period * (1 - (1 - p) * kept))
    r0 = periodic(found, period, p=p, T=period, first=[0, 10, 3.3, 1])[0]
    assert r0 == pytest.approx(900 / 100.02 * mean, rel=1e-7)
    assert "do not repeat" in complaint(check_period, found, 3, found.place)


def test_events_may_switch_a_parameter_and_remove_the_infected():
    events = """[[events]]\nat = 0.25\nevery = 1\ndo = '''beta = 6\nI = I/2'''
    [[events]]\nat = 0.5\nevery = 1\ndo = "beta = 2"\n[[events]]\nat = 9\ndo = "g = 0" """
    found = model(SIS, ["I"], events, b="2*beta", beta=0, g=1, mu=0.1, S=1, I=0)
    assert periodic(found)[0] == pytest.approx([6 / (1.1 + np.log(2))], rel=1e-8)
    seeded = model(
        SIS, ["I"], '[[events]]\nat = 1\nevery = 1\ndo = "I = I + 1"', b=1, g=1, mu=1, S=1, I=0
    )
    assert "even where there is no infection" in complaint(PeriodicR0, seeded)


def test_strata_and_a_repeating_series_agree_with_scipy():
    text = """infected = ["I"]
    equations = '''
    lambda[g] = sum((s if g == b else 0.5)*I[b] for b in g)
    dS[g]/dt = -lambda[g]*S[g]
    dI[g]/dt = lambda[g]*S[g] - g*I[g]'''
    [axes]\ng = 8\n[initial]\nS = "g/4"\nI = 0
    [series]\ns = { time = [0, 1, 3], value = [0, 4, 0], outside = "repeat" }"""
    sizes = np.arange(1.0, 9)

    def matrices(t):
        contacts = np.where(np.eye(8), np.interp(t, [0, 1, 3], [0, 4, 0]), 0.5)
        return sizes[:, None] / 4 * contacts, np.diag(sizes)

    assert periodic(from_text(text), 3)[0] == pytest.approx([floquet(matrices, 3)], rel=1e-7)
    held = from_text(text.replace("repeat", "hold"))
    assert 'outside = "repeat"' in complaint(check_period, held, 3, held.place)


def test_draws_with_no_periodic_r0_get_the_reason():
    found = model(
        "S' = r*S*(1 + sin(2*pi*t)) - S - b*S*I; I' = b*S*I - g*I", ["I"], r=1, b=2, g=1, S=1, I=0
    )
    r0, warning_counts = periodic(
        found, r=[1, 1.1, 0.5, 1, 1], g=[1, 1, 1, -1, 1], b=[2, 2, 2, 2, -1]
    )
    # S = exp((1 - cos(2 pi t))/(2 pi)), whose mean has a Bessel function.
    assert r0[0] == pytest.approx(2 * np.exp(0.5 / np.pi) * np.i0(0.5 / np.pi), rel=1e-7)
    assert np.isnan(r0[1:]).all()
    for reason in ["no cycle", "dies out", "would not die out", "negative entry"]:
        assert sum(count for doubt, count in warning_counts.items() if reason in doubt) == 1


def test_a_closed_ageing_population_keeps_its_total_under_pulses():
    found = from_text(
        """infected = ["I"]
        equations = '''
        dS[a]/dt = (mu*sum(S + V) if a == 1 else 0) + S[a - 1]/5 - ((a < 9)/5 + mu + I)*S[a]
        dV[a]/dt = V[a - 1]/5 - ((a < 9)/5 + mu)*V[a]
        dI/dt = sum(S)*I - 3*I'''
        [axes]\na = 9\n[parameters]\nmu = 0.02\n[initial]\nS = 1\nV = 0\nI = 1e-9
        [[events]]\nat = 0\nevery = 1\ndo = '''S = 0.9*S\nV = V + 0.1*S'''"""
    )
    kept = np.exp(-0.02)
    mean = 1 - 0.1 * (1 - kept) / (0.02 * (1 - 0.9 * kept))
    assert periodic(found)[0] == pytest.approx([3 * mean], rel=1e-7)
