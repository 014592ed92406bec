"""Time workload W1 through `uq.evaluate` beside other solvers, on one core, at equal error.

W1 is the HPV vaccination model with an efficacy of 0.6, all 12 parameters drawn within ±50%, solved
over 50 years for the final state. A solver's error is the worst over the checked draws, each taken
relative to that draw's largest state.
"""

import argparse
import functools
import importlib.util
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from scipy.integrate import odeint, solve_ivp

import uq

MODEL = uq.load_model("hpv_vaccination")
BASELINE = MODEL.parameters | {"epsilon": 0.6}
START = uq.simulate(MODEL, [0]).to_numpy()[0].copy()
T_END = 50.0
TOLERANCES = 10 ** -np.arange(2, 13, 0.25)


@dataclass(frozen=True)
class Solver:
    name: str
    solve: Callable[[pd.DataFrame, float], np.ndarray]
    draws: int


def rates(_, state, parameters):
    S, V, I, C, R = state  # noqa: E741
    Pi, sigma, beta, gamma1, theta, gamma2, eta, rho, epsilon, mu, omega, alpha = parameters
    force = beta * (I + eta * C) / (S + V + I + C + R)
    return (
        Pi + omega * V - (force + theta + mu) * S,
        theta * S - (1 - epsilon) * force * V - (mu + omega) * V,
        force * S + (1 - epsilon) * force * V + rho * C - (sigma + gamma1 + mu) * I,
        sigma * I - (rho + gamma2 + mu + alpha) * C,
        gamma1 * I + gamma2 * C - mu * R,
    )


def with_uq(draws, tolerance):
    outputs = {state: f"final({state})" for state in MODEL.states}
    found = uq.evaluate(MODEL, draws, outputs, T_END, rtol=tolerance, atol=tolerance, jobs=1)
    return found[MODEL.states].to_numpy()


def with_solve_ivp(draws, tolerance, method="RK45"):
    options = {"method": method, "rtol": tolerance, "atol": tolerance}
    rows = draws.to_numpy().tolist()
    return np.array(
        [solve_ivp(rates, (0, T_END), START, args=(p,), **options).y[:, -1] for p in rows]
    )


compiled_rates = numba.njit(rates)


def with_odeint(draws, tolerance):
    options = {"rtol": tolerance, "atol": tolerance, "tfirst": True, "mxstep": 100_000}
    rows = np.ascontiguousarray(draws)
    return np.array([odeint(compiled_rates, START, [0, T_END], (p,), **options)[-1] for p in rows])


@functools.cache
def taylor_integrator(batch, tolerance):
    import heyoka

    state = heyoka.make_vars(*MODEL.states)
    system = zip(state, rates(0, state, [heyoka.par[i] for i in range(len(BASELINE))]), strict=True)
    start = np.zeros((len(state), batch))
    return heyoka.taylor_adaptive_batch(list(system), start, tol=tolerance, fast_math=True)


def with_heyoka(batch, draws, tolerance):
    integrator = taylor_integrator(batch, tolerance)
    state, parameters, start = integrator.state, integrator.pars, START[:, None]
    blocks = draws.to_numpy().reshape(-1, batch, len(BASELINE)).transpose(0, 2, 1)
    final = np.empty((len(blocks), len(START), batch))
    for i, block in enumerate(blocks):
        integrator.set_time(0.0)
        state[:], parameters[:] = start, block
        integrator.propagate_until(T_END)
        final[i] = state
    return final.transpose(0, 2, 1).reshape(len(draws), -1)


def solvers():
    yield Solver("uq.evaluate", with_uq, 131_072)
    if importlib.util.find_spec("heyoka"):
        for batch in (8, 16, 32):
            yield Solver(
                f"heyoka, batches of {batch}", functools.partial(with_heyoka, batch), 65_536
            )
    else:
        print("heyoka is not installed, and is left out.")
    yield Solver("SciPy odeint, Numba rates", with_odeint, 1024)
    yield Solver("SciPy solve_ivp, RK45", with_solve_ivp, 128)


def draw(n):
    shares = np.random.default_rng(0).uniform(0.5, 1.5, (n, len(BASELINE)))
    return pd.DataFrame(shares * list(BASELINE.values()), columns=list(BASELINE))


def calibrate(solver, exact, bound):
    """The loosest tolerance whose error is within the bound, and that error."""
    for tolerance in TOLERANCES:
        found = solver.solve(draw(len(exact)), tolerance)
        error = (np.abs(found - exact).max(axis=1) / np.abs(exact).max(axis=1)).max()
        if error <= bound:
            return tolerance, error
    raise RuntimeError(f"{solver.name} does not reach an error of {bound:g}")


def compare(bound, exact, rounds, shrink):
    """Solvers take turns, so that a change in the machine's speed touches them all alike."""
    entrants = list(solvers())
    table = pd.DataFrame(
        [(bound, solver.name, *calibrate(solver, exact, bound)) for solver in entrants],
        columns=["bound", "solver", "tolerance", "error"],
    )
    seconds = np.empty((rounds, len(entrants)))
    for turn, i in np.ndindex(seconds.shape):
        draws = draw(max(32, entrants[i].draws // shrink))
        start = time.perf_counter()
        entrants[i].solve(draws, table["tolerance"][i])
        seconds[turn, i] = (time.perf_counter() - start) / len(draws)
    table["microseconds"] = 1e6 * np.median(seconds, axis=0)
    table["times_uq"] = table["microseconds"] / table["microseconds"][0]
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a CSV file for the table")
    parser.add_argument("--smoke", action="store_true", help="too few draws to measure anything")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    checked, bounds, effort = (
        (32, [1e-6], (1, 64)) if options.smoke else (256, [1e-6, 1e-9], (9, 1))
    )
    exact = with_solve_ivp(draw(checked), 1e-13, "DOP853")
    table = pd.concat([compare(bound, exact, *effort) for bound in bounds])
    print(table.to_string(index=False, float_format="{:.3g}".format))
    if options.out:
        options.out.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(options.out, index=False, float_format="%.3g")


if __name__ == "__main__":
    main()
