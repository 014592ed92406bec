"""The methods' coefficients and orders, and the change to the implicit method for stiff draws."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import uq
from tests.kernel.solving import Run, event
from tests.support import EXPECTED, case
from uq.kernel.methods.dense_output import interpolate
from uq.kernel.methods.tableau import DOP853, DORMAND_PRINCE, RODAS5P, TSITOURAS, VERNER
from uq.kernel.system import Tolerances


def square(rows, size):
    return np.array([[*row, *[0] * (size - len(row))] for row in rows])


def test_the_eighth_order_tableau_is_scipys():
    theirs = integrate.DOP853
    assert_allclose(square(DOP853.stages, 12), [*theirs.A[1:], theirs.B], rtol=1e-15)
    assert_allclose(square(DOP853.errors, 13), [theirs.E5, theirs.E3], rtol=1e-15)
    assert_allclose(square(DOP853.extra_stages, 16), theirs.A_EXTRA, rtol=1e-15)
    assert_allclose(square(DOP853.dense, 16), theirs.D, rtol=1e-15)
    assert_allclose(DOP853.nodes + DOP853.extra_nodes, [*theirs.C[1:], 1, *theirs.C_EXTRA])


def trees(order):
    """Rooted trees, each as the tuple of its branches. Some come more than once."""
    if order == 1:
        return [()]
    return [(a, *b) for k in range(1, order) for a in trees(k) for b in trees(order - k)]


def check_order(alphas, gammas, weights, embedded, dense, top=5):
    """Order `top`, and one less for the embedded and dense ones (Hairer and Wanner 1996, IV.7)."""

    def facts(tree):
        matrix, branches = alphas + gammas * (len(tree) == 1), list(map(facts, tree))
        order = 1 + sum(branch[1] for branch in branches)
        stages = np.prod([weights**0, *(matrix @ branch[0] for branch in branches)], axis=0)
        return stages, order, order * np.prod([branch[2] for branch in branches])

    for stages, order, density in (facts(tree) for k in range(1, top + 1) for tree in trees(k)):
        assert weights @ stages == pytest.approx(1 / density, abs=1e-12)
        if order < top:
            assert embedded @ stages == pytest.approx(1 / density, abs=1e-12)
        for s in (0.2, 0.5, 0.9) if dense and order < top else ():
            assert dense(s) @ stages == pytest.approx(s**order / density, abs=1e-12)


def test_the_rosenbrock_method_meets_its_order_conditions():
    gammas = np.linalg.inv(np.eye(8) / RODAS5P.gamma - square(RODAS5P.couplings, 8))
    alphas = square(RODAS5P.stages, 8) @ gammas
    assert_allclose(alphas.sum(axis=1), RODAS5P.nodes, atol=1e-13)
    assert_allclose(gammas.sum(axis=1), RODAS5P.time_weights, atol=1e-13)
    weights, (a, b, c) = alphas[-1] + gammas[-1], square(RODAS5P.dense, 8) @ gammas
    check_order(
        alphas,
        gammas,
        weights,
        alphas[-1],
        lambda s: s * (weights + (1 - s) * (a + s * b + s * s * c)),
    )


@pytest.mark.parametrize("tableau", [DORMAND_PRINCE, TSITOURAS])
def test_the_explicit_pairs_meet_their_order_conditions(tableau):
    alphas, (first, *_, last) = square([(), *tableau.stages], 7), np.eye(7)
    assert_allclose(alphas[1:].sum(axis=1), tableau.nodes, rtol=1e-13)
    rise = alphas[-1]
    terms = [0, rise, first - rise, 2 * rise - first - last, np.array(tableau.dense[0])]
    check_order(alphas, 0, rise, rise - tableau.errors[0], lambda s: interpolate(terms, s))


def test_verners_pair_meets_its_order_conditions():
    alphas = square([(), *VERNER.stages], 11)
    assert_allclose(alphas[1:].sum(axis=1), VERNER.nodes, rtol=1e-12)
    check_order(alphas, 0, alphas[-1], alphas[-1] - VERNER.errors[0], None, top=7)


@pytest.mark.parametrize("tableau", [DORMAND_PRINCE, TSITOURAS, VERNER])
def test_the_stability_interval_is_right(tableau):
    size = len(tableau.stages) + 1
    alphas, end = square([(), *tableau.stages], size), tableau.stability_interval
    inside, outside = (
        abs(np.linalg.solve(np.eye(size) + z * alphas, np.ones(size))[-1]) for z in (end, end + 0.1)
    )
    assert inside < 1 < outside


@pytest.mark.parametrize(("solver", "order", "steps"), [("rosenbrock", 5, 100), ("dop853", 8, 24)])
def test_the_error_falls_with_the_methods_order(solver, order, steps):
    # Every mark is a stop, so with a tolerance that rejects nothing the steps are all equal.
    time = "t" if solver == "rosenbrock" else "c"
    run = Run(
        f"x' = v; v' = -x + y - exp(sin({time})); y' = y*cos({time}); c' = 1", x=1, v=0, y=1, c=0
    )

    def error(steps):
        marks = np.linspace(0, 8, steps + 1)
        run(8, marks=marks, rtol=0.5, atol=1, solver=solver)
        return np.abs(run.at["y"][:, 0] - np.exp(np.sin(marks))).max()

    assert np.log2(error(steps) / error(2 * steps)) == pytest.approx(order, abs=0.1 * order)


def test_robertsons_problem():
    equations = "a' = 1e4*b*c - 0.04*a; b' = 0.04*a - 1e4*b*c - 3e7*b^2; c' = 3e7*b^2"
    times = 0.4 * 10.0 ** np.arange(-3, 12)
    found = Run(equations, wanted={"sampled": ["a", "b", "c"]}, a=1, b=0, c=0)(
        times[-1], times=times
    )

    def rates(_, y):
        a, b, c = y
        return 1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b

    exact = integrate.odeint(
        rates, [1, 0, 0], [0, *times], tfirst=True, rtol=1e-12, atol=1e-24, mxstep=10**5
    )
    assert found.stiff[0]
    assert found.attempts[0] < 2000
    assert_allclose(found.samples[..., 0], exact[1:].T, rtol=1e-6)


def test_the_hiv_model_runs_over_all_its_published_ranges():
    hiv, known = case("hiv"), EXPECTED["hiv"]
    rng = np.random.default_rng(0)
    draws = pd.DataFrame(
        {name: rng.uniform(*ends, 10_000) for name, ends in known["ranges"].items()}
    )
    draws.loc[0] = known["stiff"]["set"]
    found = uq.evaluate(hiv, draws, {state: f"final({state})" for state in hiv.states}, 4000)
    assert set(found.pop("status")) == {"ok"}
    assert found.iloc[0].to_dict() == pytest.approx(known["stiff"]["final"], rel=1e-6)


def test_the_implicit_kernel_is_compiled_only_for_a_draw_that_needs_it():
    run = Run("y' = -k*(y - cos(t)) - sin(t)", k=1, y=1)
    assert not run(10, {"k": [0.1, 3]}, rtol=1e-6).stiff.any()
    assert [method for method, _ in run.dynamics.solver._compiled] == ["tsit5"]
    assert run(10, {"k": [3, 1e5, 1e12]}, rtol=1e-6).stiff.tolist() == [False, True, True]
    assert_allclose(run.final["y"], np.cos(10), rtol=1e-5)
    assert not run(10, {"k": [1e12]}, solver="rk45").stiff.any()
    assert run.words == ["too_many_steps"]


def test_a_fast_state_is_right_between_the_steps_too():
    times = np.linspace(0, 10, 1001)
    wanted = {"sampled": ["y"], "integrals": ["y"], "peaks": ["-y"], "crossings": ["y < 0"]}
    found = Run("c' = 1; y' = -1e9*(y - cos(c))", wanted=wanted, c=0, y=1)(
        10, times=times, rtol=1e-6
    )
    assert found.stiff[0]
    assert_allclose(found.samples[0, :, 0], np.cos(times), atol=1e-5)
    reduced = [found.integrals, found.peaks, found.first_times]
    assert_allclose(np.ravel(reduced), [np.sin(10), 1, np.pi / 2], rtol=1e-5)


def test_switches_and_events_work_in_a_stiff_draw():
    equations = "x' = (50 <= t < 50.01) + sqrt(z); y' = 1e8*(x - y); z' = -z"
    run = Run(
        equations, event("x = 2*x", when="y > 0.005"), event("x = x + 1", at=70), x=0, y=0, z=0
    )
    assert run(100, rtol=1e-7).stiff[0]
    assert run.final["y"] == pytest.approx(1.015, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "wanted", "rtol", "method"),
    [
        ("-y", {}, 1e-4, "tsit5"),
        ("-y", {"integrals": ["y"]}, 1e-10, "vern7"),
        ("-y", {"peaks": ["y"]}, 1e-10, "dop853"),
        ("-y", {"sampled": ["y"]}, 1e-10, "dop853"),
        ("-y", {"crossings": ["y < 0.5"]}, 1e-10, "dop853"),
        ("-y*(sin(t) > t/9)", {}, 1e-10, "dop853"),
        ("-min(y, 0.5)", {}, 1e-10, "tsit5"),
    ],
)
def test_a_tight_tolerance_gets_a_higher_order(rate, wanted, rtol, method):
    solver = Run(f"y' = {rate}", wanted=wanted, y=1).dynamics.solver
    assert solver.method(Tolerances(rtol)) == method


@pytest.mark.parametrize("rtol", [1e-8, 1e-10, 1e-12])
def test_verners_pair_keeps_the_error_near_the_tolerance(rtol):
    r = np.geomspace(0.05, 20, 50)
    run = Run("y' = r*y*(1 - y); z' = cos(r*t)", wanted={"integrals": ["y"]}, r=1, y=0.01, z=2)
    found = run(10, {"r": r}, rtol=rtol)
    assert found.method == "vern7"
    assert_allclose(run.final["y"], 1 / (1 + 99 * np.exp(-10 * r)), rtol=10 * rtol)
    assert_allclose(run.final["z"], 2 + np.sin(10 * r) / r, rtol=10 * rtol)
    assert_allclose(found.integrals[0], np.log1p(0.01 * np.expm1(10 * r)) / r, rtol=10 * rtol)


def test_forms_that_are_rewritten_to_keep_their_digits_are_still_smooth_and_right():
    # The first is the Reed-Frost force of infection, in which log1p(-p) is a constant.
    equations = "x' = 1; a' = 1 - (1 - p)^x; b' = 1 - exp(-p)*exp(-p*x); c' = log((1 - p)^x)"
    run, p = Run(equations, p=0.1, x=0, a=0, b=0, c=0), np.array([1e-14, 0.01, 0.3, 0.9])
    assert run(100, {"p": p}, rtol=1e-9).method == "vern7"
    rate, tiny = np.log1p(-p), p < 1e-10
    a = np.where(tiny, 5000 * p, 100 - np.expm1(100 * rate) / rate)
    b = np.where(tiny, 5100 * p, 100 + np.exp(-p) * np.expm1(-100 * p) / p)
    assert_allclose([run.final[name] for name in "abc"], [a, b, 5000 * rate], rtol=1e-8)
