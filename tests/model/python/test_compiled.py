"""Functions that cannot be traced, but that Numba compiles."""

import math
import pickle
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy.integrate import solve_ivp

import uq
from tests.support import QUICK_FIGURES, SMALL_SAMPLES, output_of, run, said, start_python
from tests.support import model as from_equations
from uq.expr.calculus import jacobian
from uq.expr.evaluator import compute
from uq.expr.graph import TIME, fingerprint, state_symbol

TABLE = 1 + np.arange(400.0) % 7 / 10
START = {"S": 990, "I": 10, "R": 0, "C": 0}


@njit
def one(x):
    """1, by a loop that no trace can follow."""
    while x > 2:
        x /= 2
    return 1 + 0 * x


def incidence(t, y, beta, gamma, omega):
    return beta * y[0] * y[1] / (y[0] + y[1] + y[2]) * one(y[1])


def sirs(t, y, beta, gamma, omega):
    s, i, r, _ = y
    new = beta * s * i / (s + i + r) * one(i)
    return [omega * r - new, new - gamma * i, gamma * i - omega * r, new]


def compiled(*args, **options):
    model = uq.from_function(*args, **options)
    assert model.text is None
    return model


def rates(model, t, y, **parameters):
    known = model.resolve({name: np.float64(x) for name, x in parameters.items()})
    known |= dict(zip(map(state_symbol, model.states), np.array(y, float), strict=True))
    return np.array(compute(model.rates.values(), known | {TIME: np.float64(t)}))


@pytest.fixture(scope="module")
def epidemic():
    return compiled(sirs, START, (0.3, 0.1, 0.01), infected=["I"], definitions={"new": incidence})


def test_every_output_is_that_of_the_same_equations(epidemic):
    same = from_equations(
        "new = beta*S*I/(S + I + R); S' = omega*R - new; I' = new - gamma*I;"
        "R' = gamma*I - omega*R; C' = new",
        **epidemic.parameters,
        **START,
    )
    outputs = ["final(I)", "at(new, 5)", "peak(new)", "peak_time(I)", "trough(S)", "total(new)"]
    outputs += ["series(new, 3)", "totals(new, 50)", "first_time(new > 9)", "steady(I)"]
    named = {f"x{i}": output for i, output in enumerate(outputs)}
    found, exact = (
        uq.prepare(model, ["beta"], named, t_end=100)([[0.3], [0.7]]) for model in (epidemic, same)
    )
    np.testing.assert_allclose(found, exact, rtol=2e-5)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.floats(1e-2, 1e3), min_size=3, max_size=3))
def test_the_jacobian_by_differences_is_that_of_the_formula(epidemic, y):
    states = list(map(state_symbol, "SIR"))
    known = epidemic.resolve({}) | dict(zip(states, np.array(y), strict=True))
    found = compute(jacobian([epidemic.rates["C"]], states), known)
    (s, i, _), n = y, sum(y)
    exact = 0.3 * (np.array([i, s, 0]) / n - s * i / n**2)
    np.testing.assert_allclose(found, exact, rtol=1e-5, atol=1e-5 * np.abs(exact).max())


@SMALL_SAMPLES
def test_a_study_has_a_report_and_says_what_needs_equations(epidemic, tmp_path):
    study = {"model": epidemic, "t_end": 100, "vary": {"beta": [0.2, 0.5], "gamma": "±20%"}}
    study |= {"outputs": {"last": "final(I)"}, "prcc": {"n": 60}} | QUICK_FIGURES
    results = run(study, tmp_path, jobs=2)
    assert said(results.manifest["notes"], "could not be turned into equations at line")
    assert results.errors == []
    assert not [line for line in results.warnings if "cannot reach" in line]
    assert "compiled Python function" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(uq.InputError, match="cannot run alone"):
        uq.run(tmp_path / "manifest.json")
    for analysis in (
        lambda: uq.r0(epidemic),
        lambda: uq.equilibria(epidemic),
        lambda: uq.bifurcation(epidemic, "beta", (0, 1)),
        lambda: run({"model": epidemic, "threshold": {}}),
    ):
        with pytest.raises(uq.InputError, match="cannot be had without equations"):
            analysis()


def test_another_process_can_evaluate_the_model(epidemic, tmp_path):
    (tmp_path / "model").write_bytes(pickle.dumps(epidemic))
    script = (
        "import pickle, sys, uq; model = pickle.load(open(sys.argv[1], 'rb'));"
        "print(uq.simulate(model, [0, 1], {'I(0)': 0, 'R(0)': 1})['R'].iloc[-1])"
    )
    found = float(output_of(start_python("-c", script, tmp_path / "model")))
    assert found == pytest.approx(math.exp(-0.01))


def test_no_pulse_is_stepped_over():
    table = np.zeros(1000)
    table[777] = 5

    def dosed(t, y, start, days):
        bump = math.exp(-(((t - 2 * start) / 0.5) ** 2)) if start < 1e6 else 0.0
        return [table[int(t)], one(y[1]) / days if start < t < start + days else 0.0, bump]

    model = compiled(dosed, [0, 0, 0], (1e9, 2.0))
    outputs = {name: f"final({name})" for name in model.states}
    found = uq.prepare(model, ["start", "days"], outputs, t_end=1000)([[100, 3], [412.3, 0.001]])
    np.testing.assert_allclose(found, [[5, 1, math.sqrt(math.pi) / 2]] * 2, rtol=1e-6)


def test_a_jump_in_a_state_costs_little_accuracy():
    model = compiled(lambda t, y, k: [1.0 if y[0] * one(y[0]) < k else 0.1], [0.0], (3.0,))
    k = np.linspace(1, 9, 200)
    found = uq.prepare(model, ["k"], {"y": "final(y0)"}, t_end=10)(k[:, None])
    np.testing.assert_allclose(found[:, 0], k + 0.1 * (10 - k), rtol=1e-5)


def test_a_stiff_function_is_solved():
    def robertson(t, y, a, b, c):
        net, fast = a * y[0] * one(1e9 * y[0]) - c * y[1] * y[2], b * y[1] ** 2
        return [-net, net - fast, fast]

    args = (0.04, 3e7, 1e4)
    exact = solve_ivp(robertson, (0, 1e5), [1, 0, 0], "LSODA", args=args, rtol=1e-10, atol=1e-18)
    found = uq.simulate(compiled(robertson, [1, 0, 0], args), [1e5])
    np.testing.assert_allclose(found.iloc[0], exact.y[:, -1], rtol=1e-5)


def test_an_infection_that_sinks_far_returns_on_time():
    def sir(t, y, b, mu):
        return [mu * (1 - y[0]) - b * y[0] * y[1] * one(1e9 * y[0]), b * y[0] * y[1] - y[1]]

    def in_logarithms(t, y):
        return [1e-3 * (1 - y[0]) - 8 * y[0] * math.exp(y[1]), 8 * y[0] - 1]

    exact = solve_ivp(in_logarithms, (0, 200), [0.999, math.log(1e-3)], rtol=1e-11, atol=1e-13)
    found = uq.simulate(compiled(sir, [0.999, 1e-3], (8.0, 1e-3)), [200])["y1"].iloc[0]
    assert found < 1e-20
    assert found == pytest.approx(math.exp(exact.y[1, -1]), rel=1e-3, abs=0)


def nested(depth):
    return 0.0 if depth == 0 else math.sin(nested(depth - 1))


def test_a_draw_in_which_the_function_fails_fails_alone():
    def fragile(t, y, index, divisor, spin):
        y[0] = 1e9  # This must not reach the solver.
        while spin > 1e6:
            spin += 1
        if divisor > 1e6:
            raise ValueError("too large")
        return [TABLE.flat[int(index + 0 * t)] / divisor + nested(int(spin))]

    model = compiled(fragile, [0.0], (1.5, 1.5, 0.5))
    draws = [[1, 1, 0], [1e11, 1, 0], [1, 0, 0], [1, 1e7, 0], [1, 1, 1e7], [1, 1, -1], [3, 2, 0]]
    with pytest.warns(uq.UqWarning, match="5 of 7 runs failed"):
        found = uq.prepare(model, list(model.parameters), {"y": "final(y0)"}, t_end=1)(draws)
    np.testing.assert_allclose(found[:, 0], [1.1, *[np.nan] * 5, 0.65])


class Counts(NamedTuple):
    n: int
    size: int


@dataclass
class Forcing:
    level: float
    table: np.ndarray

    def at(self, t):
        return self.level * self.table[int(t)]


def test_arguments_of_every_kind_carry_the_parameters():
    def mixed(y, t, p, counts, forcing, pair):
        dydt = [0] * 2
        for _ in range(counts.n):
            dydt[0] += p["a"] * forcing.at(t) * counts.size
        low, high = pair
        dydt[1] = (high - low) * y[1]
        return dydt

    model = compiled(mixed, [1, 2], ({"a": 0.5}, Counts(3, 2), Forcing(2.0, TABLE), [1.0, 4.0]))
    assert "n" not in model.parameters
    changes = {"a": 0.25, "size": 1.5, "level": 3, "table[8]": 7, "pair[1]": 2}
    assert rates(model, 8.5, [1, 2], **changes) == pytest.approx([3 * 0.25 * 21 * 1.5, 2])


def test_rates_may_be_joined_from_arrays():
    def strata(t, y):
        s, i = y.reshape(2, 2)
        new = TABLE[int(t)] * s * np.concatenate([i[1:], i[:1]])
        return np.array([-new, new]).ravel()

    model = compiled(strata, {"S": [1, 2], "I": [3, 4]})
    assert rates(model, 0, [1, 2, 3, 4]) == pytest.approx([-4, -6, 4, 6])


def test_the_fingerprint_follows_what_a_helper_reads():
    table = TABLE.copy()

    def helper(t):
        return table[int(t)]

    def made():
        return compiled(lambda t, y: [helper(t)], [0.0])

    first, again = made(), made()
    table[5] = 9
    keys = [fingerprint(model.rates.values()) for model in (first, again, made())]
    assert keys[0] == keys[1] != keys[2]
    assert rates(first, 5, [0]) == [1.5]


def test_what_numba_cannot_compile_is_refused_with_its_line():
    def awkward(t, y):
        rate = TABLE[int(t)]
        return [float(f"{rate:.3f}")]

    with pytest.raises(uq.InputError, match=r"(?s)Numba cannot compile.*float"):
        uq.from_function(awkward, [0.0])


def test_a_loop_that_ends_only_where_runs_go_does_not_hang_the_checks():
    def countdown(t, y):
        left = 3.0 if y[0] < 20 else -1.0
        while left != 0:
            left -= 1
        return [TABLE[int(t)] + left]

    assert rates(compiled(countdown, [10.0]), 1, [10]) == [1.1]
