"""Models from Python: a traced function, one that cannot be traced, and one point at a time."""

import time
from functools import partial

import numba
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from tables import keep_to_one_core, read_options, save
from workloads import workloads

import uq

RTOL = 1e-6
DAILY = 1 + 0.3 * np.sin(np.arange(201.0))


@numba.njit
def with_a_table(t, y, beta, gamma):
    s, i, _ = y
    new = beta * DAILY[int(t)] * s * i / 1000
    return np.array([-new, new - gamma * i, gamma * i])


@numba.njit
def with_a_loop(t, y, beta, gamma):
    """Contacts fall as the infected rise, by a factor that Newton's method finds."""
    s, i, _ = y
    factor, change = 1.0, 1.0
    while abs(change) > 1e-7:
        change = (factor**3 + factor * i / 1000 - 1) / (3 * factor**2 + i / 1000)
        factor -= change
    new = beta * factor * s * i / 1000
    return np.array([-new, new - gamma * i, gamma * i])


def least_seconds(calls, repeats):
    """The least processor time of each call. They take turns, so that noise treats them alike."""
    seconds = np.empty((1 + repeats, len(calls)))
    for turn, i in np.ndindex(seconds.shape):
        start = time.process_time()
        calls[i]()
        seconds[turn, i] = time.process_time() - start
    return seconds[1:].min(axis=0)


def row(case, against, seconds, error):
    ours, theirs = 1e6 * seconds
    return {
        **{"case": case, "against": against, "microseconds": ours, "its_microseconds": theirs},
        **{"ratio": ours / theirs, "speed_up": theirs / ours, "difference": error},
    }


def difference(found, exact):
    """The worst over the draws, relative to each draw's largest state."""
    return (np.abs(found - exact) / np.abs(exact).max(axis=-1, keepdims=True)).max()


def traced(work, count, repeats):
    """W1 as a user would write it under @njit, against W1 as a file."""
    rhs = numba.njit(work.function("t, y, p", np))
    initial = dict(zip(work.model.states, work.start, strict=True))
    baseline = np.array([work.model.parameters[name] for name in work.ranges])
    model = uq.from_function(rhs, initial, (baseline,), names={"p": list(work.ranges)})
    assert model.text is not None
    draws = work.draws(count)
    calls = [
        partial(uq.evaluate, each, draws, work.outputs, work.t_end, rtol=RTOL, atol=RTOL, jobs=1)
        for each in (model, work.model)
    ]
    error = difference(*(call()[list(work.outputs)].to_numpy() for call in calls))
    return row("W1 under @njit", "W1 as a file", least_seconds(calls, repeats) / count, error)


def untraceable(rhs, count, repeats):
    """The same jitted function in uq and in solve_ivp, at the same tolerances."""
    initial, outputs = {"S": 990.0, "I": 10.0, "R": 0.0}, {x.lower(): f"final({x})" for x in "SIR"}
    model = uq.from_function(rhs, initial, (0.3, 0.1))
    assert model.text is None
    points = np.random.default_rng(0).uniform([0.2, 0.08], [0.5, 0.12], (count, 2))
    draws, few = pd.DataFrame(points, columns=["beta", "gamma"]), points[: 1 + count // 4000]

    def ours():
        return uq.evaluate(model, draws, outputs, 200, rtol=RTOL, atol=RTOL, jobs=1)

    def theirs(rtol=RTOL):
        solve = partial(solve_ivp, rhs, (0, 200), list(initial.values()), rtol=rtol, atol=rtol)
        return np.array([solve(args=tuple(point)).y[:, -1] for point in few])

    error = difference(ours()[list(outputs)].to_numpy()[: len(few)], theirs(1e-10))
    seconds = least_seconds([ours, theirs], repeats) / [count, len(few)]
    return row(f"SIR {rhs.__name__.replace('_', ' ')}", "solve_ivp", seconds, error)


def one_point(work, count, repeats):
    """One point of W1 through uq.prepare, against a batched draw and against uq.evaluate."""
    draws, settings = work.draws(count), {"t_end": work.t_end, "rtol": RTOL, "atol": RTOL}
    prepared = uq.prepare(work.model, list(work.ranges), work.outputs, **settings)
    evaluate = partial(uq.evaluate, work.model, outputs=work.outputs, jobs=1, **settings)
    points = draws.to_numpy()[: count // 40]
    frames = [draws[i : i + 1] for i in range(1 + count // 2000)]
    calls = [
        lambda: [prepared(point) for point in points],
        lambda: evaluate(draws),
        lambda: [evaluate(frame) for frame in frames],
    ]
    seconds = least_seconds(calls, repeats) / [len(points), count, len(frames)]
    batched = evaluate(draws)[list(work.outputs)].to_numpy()[: len(points)]
    error, case = difference(np.array(calls[0]()), batched), "one point through uq.prepare"
    yield row(case, "one batched draw of W1", seconds[[0, 1]], error)
    yield row(case, "one point through uq.evaluate", seconds[[0, 2]], error)


def main():
    options = read_options(__doc__)
    keep_to_one_core()
    count, repeats = (200, 1) if options.smoke else (40_000, 7)
    work = next(workloads())
    functions = [with_a_loop] if options.smoke else [with_a_loop, with_a_table]
    rows = [
        traced(work, 5 * count, repeats),
        *(untraceable(rhs, count, repeats) for rhs in functions),
        *one_point(work, count, repeats),
    ]
    save(pd.DataFrame(rows), options.out / "functions.csv")


if __name__ == "__main__":
    main()
