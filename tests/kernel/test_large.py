"""Large models, whose programs are compiled as loops."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from tests.kernel.solving import METHODS, Run, event
from uq.expr.graph import input_symbol, number
from uq.kernel.codegen import emit, objects
from uq.kernel.codegen.objects import KernelObject
from uq.kernel.ir.program import MatrixTile, SubroutineCall
from uq.kernel.methods import sparse_lu
from uq.kernel.methods.programs import build_programs
from uq.kernel.methods.tableau import TSITOURAS
from uq.kernel.runtime.layout import ADVANCE, Dimensions
from uq.kernel.solver import Solver

AGES = 12
CONTACTS = np.random.default_rng(0).uniform(0, 1, (AGES, AGES)).round(3)


def strata():
    lines = [f"total = {' + '.join(f'I{a}' for a in range(AGES))}"]
    for a, row in enumerate(CONTACTS):
        terms = (f"{c}*I{b}/(S{b} + I{b} + P{b})" for b, c in enumerate(row))
        ageing_in = f" + S{a - 1}/9" if a > 0 else ""
        ageing_out = f" - S{a}/9" if a < AGES - 1 else ""
        lines += [
            f"new{a} = beta*({' + '.join(terms)})*S{a}",
            f"S{a}' = I{a} - new{a}{ageing_in}{ageing_out}",
            f"P{a}' = new{a} - k*P{a}",
            f"I{a}' = k*P{a} - I{a}",
        ]
    start = {f"{name}{a}": x for a in range(AGES) for name, x in {"S": 99, "P": 0, "I": 1}.items()}
    wanted = {"peaks": ["total"], "sampled": ["total"], "crossings": ["total > 200"]}
    return Run("; ".join(lines), event("beta = beta/3", at=4), wanted=wanted, beta=1, k=1, **start)


def reference(beta, k):
    def rates(_, y, beta):
        s, p, i = y.reshape(3, AGES)
        new, older = beta * (CONTACTS @ (i / (s + p + i))) * s, np.r_[s[:-1] / 9, 0]
        return np.r_[i - new + np.roll(older, 1) - older, new - k * p, k * p - i]

    y, totals = np.repeat([99.0, 0, 1], AGES), []
    for factor in (1, 1 / 3):
        options = {"args": (beta * factor,), "rtol": 1e-11, "atol": 1e-11}
        path = solve_ivp(rates, (0, 4), y, "LSODA", np.linspace(0, 4, 4001), **options).y
        y, totals = path[:, -1], [*totals[:-1], *path[-AGES:].sum(axis=0)]
    return np.array(totals)


@pytest.mark.parametrize("solver", METHODS)
def test_a_model_that_is_rolled_into_loops(solver):
    draws = {"beta": [0.6, 1], "k": [3, 1e6 if solver == "rosenbrock" else 20]}
    found = strata()(8, draws, times=np.linspace(0, 8, 81), rtol=1e-9, solver=solver)
    assert found.attempts.max() < 2000
    for draw, totals in enumerate(map(reference, *draws.values())):
        assert_allclose(found.samples[0, :, draw], totals[::100], rtol=1e-7)
        assert found.peaks[0, draw] == pytest.approx(totals.max(), rel=1e-6)
        crossing = np.interp(200, totals[:3000], np.arange(3000) / 1000)
        assert found.first_times[0, draw] == pytest.approx(crossing, rel=1e-6)


def linear_system(n=20):
    """x' = k*A(Bx) - Bx, where A has no diagonal, and a state z that has no rate."""
    a, b = np.random.default_rng(1).uniform(0, 2 / n, (2, n, n))
    np.fill_diagonal(a, 0)
    lines = ["z' = 0", f"total = z + {' + '.join(f'x{i}' for i in range(n))}"]
    for i in range(n):
        lines.append(f"u{i} = " + " + ".join(f"b{i}_{j}*x{j}" for j in range(n)))
        terms = (f" - k*{-a[i, j]}*u{j}" for j in range(n) if j != i)
        lines.append(f"x{i}' = -u{i}" + "".join(terms))
    values = {f"b{i}_{j}": x for (i, j), x in np.ndenumerate(b)} | {f"x{i}": i for i in range(n)}
    return Run("; ".join(lines), wanted={"sampled": ["total"]}, k=1, z=5, **values), a, b


def test_nested_matrix_products_are_right_and_round_alike_whatever_is_drawn(monkeypatch):
    monkeypatch.setattr(emit, "MOST_UNROLLED", 300)
    run, a, b = linear_system()
    system, times = run.dynamics.solver.system, np.array([0.3, 1.7])
    step = build_programs(system, TSITOURAS).programs[ADVANCE]
    rates = next(part.program for part in step.prelude if isinstance(part, SubroutineCall))
    assert sum(len(x.results) for x in rates.prelude if isinstance(x, MatrixTile)) == 40

    found = []
    for draws in ({"k": [0.5, 2]}, {"k": [0.5, 2], "b3_4": [b[3, 4]] * 2}):
        run.dynamics.solver = Solver(system)
        found.append(run(2, draws, times=times, rtol=1e-10, solver="tsit5").samples[0])
    exact = [[5 + sum(expm((k * a @ b - b) * t) @ np.arange(20)) for k in (0.5, 2)] for t in times]
    assert_allclose(found[0], exact, rtol=1e-8)
    assert (found[0] == found[1]).all()
    assert (run.final["z"] == 5).all()


def test_a_large_system_is_built_once_and_again_after_any_change(monkeypatch, tmp_path):
    monkeypatch.setenv("UQ_CACHE_DIR", str(tmp_path))
    system, built = strata().dynamics.solver.system, []
    constants = {input_symbol("k") * input_symbol("beta") + 0.1: 30, input_symbol("k"): -1}

    def build(*_):
        built.append(
            KernelObject("a", False, Dimensions(*range(9)), constants, b"\n\0" * len(built))
        )
        return built[-1]

    monkeypatch.setattr(objects, "_build", build)
    (jump,), (peak,) = system.jumps, system.peaks
    others = [
        replace(system, rates=(2 * system.rates[0], *system.rates[1:])),
        replace(system, jumps=(replace(jump, together=not jump.together),)),
        replace(system, peaks=(replace(peak, end=number(3)),)),
        replace(system, peaks=(), integrals=(peak,)),
        replace(system, sampled=(), crossings=(*system.sampled, *system.crossings)),
        replace(system, infected=system.states[:1]),
    ]
    requests = [(each, "tsit5", None) for each in (system, *others)]
    requests += [(system, "rk45", None), (system, "tsit5", frozenset())]
    requests += [(system, "tsit5", frozenset({input_symbol(name)})) for name in ("k", "beta")]
    for _ in range(2):
        assert [objects.kernel_object(*request) for request in requests] == built
        assert len(built) == len(requests)


def test_every_kind_of_program_can_be_rolled(monkeypatch):
    monkeypatch.setattr(emit, "MOST_UNROLLED", 0)
    wanted = {"peaks": ["sin(x)"], "tallies": [("t > 1", 2)], "sampled": ["x + 7*y"]}
    swap = event("x = y; y = x", when="x > 3.25")
    found = Run("x' = 1; y' = 0", swap, wanted=wanted, x=0, y=-2)(4, times=np.array([1.0, 4]))
    assert_allclose(found.samples.ravel(), [-13, -1.25 + 7 * 3.25])
    assert_allclose([*found.peaks[0], *found.tallies[0][:, 0]], [1, 1, 2])


def test_a_stiff_draw_goes_on_explicitly_where_the_factors_would_be_too_dense(monkeypatch):
    monkeypatch.setattr(sparse_lu, "_MOST_UPDATES", 0)
    run = Run("x' = 1000*(y - x); y' = 1000*(x - y)", x=0, y=3)
    assert not run(50).stiff[0]
    assert run.final["x"] == pytest.approx(1.5)
