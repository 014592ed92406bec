"""The study in million.toml as it is usually scripted: SALib, joblib and solve_ivp.

Only sampling and solving are timed, so this script's PRCC and figures are counted as free.
"""

import time

import numpy as np
from joblib import Parallel, delayed
from SALib.sample import latin
from scipy.integrate import solve_ivp

START, TIMES = [380_000, 100_000, 10_000, 10_000, 0, 0], np.linspace(0, 50, 501)


def rates(_, y, pi, sigma, beta, gamma1, theta, gamma2, eta, rho, epsilon, mu, omega, alpha):
    s, v, i, c, r, _ = y
    force = beta * (i + eta * c) / (s + v + i + c + r)
    return [
        pi + omega * v - (force + theta + mu) * s,
        theta * s - (1 - epsilon) * force * v - (mu + omega) * v,
        force * (s + (1 - epsilon) * v) + rho * c - (sigma + gamma1 + mu) * i,
        sigma * i - (rho + gamma2 + mu + alpha) * c,
        gamma1 * i + gamma2 * c - mu * r,
        sigma * i,
    ]


NAMES = ["Pi", *rates.__code__.co_varnames[3:14]]


def outputs(p):
    _, sigma, beta, gamma1, theta, gamma2, eta, rho, epsilon, mu, omega, alpha = p
    leave_i, leave_c = sigma + gamma1 + mu, rho + gamma2 + mu + alpha
    exposed = 1 - epsilon * theta / (mu + omega + theta)
    r0 = beta * exposed * (leave_c + eta * sigma) / (leave_i * leave_c - rho * sigma)
    path = solve_ivp(rates, (0, 50), START, t_eval=TIMES, args=tuple(p), rtol=1e-6, atol=1e-6).y
    return r0, path[2].max(), path[5, -1]


def seconds_a_draw(baseline, n):
    bounds = [[0.5 * baseline[name], 1.5 * baseline[name]] for name in NAMES]
    with Parallel(n_jobs=-1) as pool:
        pool(delayed(outputs)(np.mean(bounds, axis=1)) for _ in range(8))  # Start the workers.
        start = time.perf_counter()
        draws = latin.sample({"num_vars": len(NAMES), "names": NAMES, "bounds": bounds}, n, seed=1)
        pool(delayed(outputs)(p) for p in draws)
        return (time.perf_counter() - start) / n
