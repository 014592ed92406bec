"""Epidemic models with a season or a pulse, and with a switch or a steep term on a state.

Each part is written twice: as text for uq, and as a Python function for SciPy. Time is in days.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from tests.support import model_text

YEAR = 365.0


@dataclass(frozen=True)
class Forcing:
    """A function of time from 0 to 1."""

    text: str
    function: Callable[[float], float]
    fast_periods: list[tuple[float, float]]
    """Outside these intervals it is smooth and slow. Its jumps and kinks are all at their ends."""


def draw_forcing(rng, t_end):
    """The forcing, and the values of its centre c and its width w."""
    c, w = rng.uniform(0.05, 0.95) * YEAR, 10 ** rng.uniform(-1, 1.5)
    phase, half = "2*pi*(t - c)/365", 2 * math.pi * w / YEAR
    cut, power = math.cos(half), 4 / half**2

    def cosine(t):
        return math.cos(2 * math.pi * (t - c) / YEAR)

    def yearly(reach):
        reach = min(reach * w, YEAR / 2)
        return [
            (c + k * YEAR - reach, c + k * YEAR + reach) for k in range(-1, 2 + int(t_end / YEAR))
        ]

    seasons = [
        (
            f"max(0, cos({phase}) - cos(2*pi*w/365))/(1 - cos(2*pi*w/365))",
            lambda t: max(0, cosine(t) - cut) / (1 - cut),
            yearly(1),
        ),
        (f"cos({phase}) > cos(2*pi*w/365)", lambda t: float(cosine(t) > cut), yearly(1)),
        (
            f"exp((cos({phase}) - 1)*(365/(pi*w))^2)",
            lambda t: math.exp(power * (cosine(t) - 1)),
            yearly(6),
        ),
        (
            f"((1 + cos({phase}))/2)^((365/(pi*w))^2)",
            lambda t: ((1 + cosine(t)) / 2) ** power,
            yearly(7),
        ),
        (
            "exp(-((mod(t - c + 182.5, 365) - 182.5)/w)^2)",
            lambda t: math.exp(-((((t - c + 182.5) % YEAR - 182.5) / w) ** 2)),
            yearly(7),
        ),
    ]
    if rng.random() < 0.55:
        return Forcing(*seasons[rng.integers(len(seasons))]), {"c": c, "w": w}
    when = rng.uniform(0.05, 0.95) * t_end
    pulses = [
        ("exp(-((t - c)/w)^2)", lambda x: math.exp(-x * x)),
        ("1/cosh((t - c)/w)^2", lambda x: 4 * expit(2 * x) * expit(-2 * x)),
        ("1/(1 + ((t - c)/w)^4)", lambda x: 1 / (1 + x**4)),
        (
            "1/(1 + exp(-20*(t - c)/w)) - 1/(1 + exp(-20*(t - c - w)/w))",
            lambda x: expit(20 * x) - expit(20 * (x - 1)),
        ),
    ]
    text, shape = pulses[rng.integers(len(pulses))]
    fast_periods = [(when + a * w, when + b * w) for a, b in [(-30, -3), (-3, 3), (3, 30)]]
    return Forcing(text, lambda t: shape((t - when) / w), fast_periods), {"c": when, "w": w}


@dataclass(frozen=True)
class Control:
    """What the state (S, E, I, R) does to the rates, through a number `on` from 0 to 1."""

    text: str = "0"
    acts_on: str = "contacts"
    """Either contacts, vaccination or treatment."""
    function: Callable[[np.ndarray], float] | None = lambda _: 0.0
    """None for a sharp switch, which is on where y[index] > threshold."""
    index: int = 2
    threshold: float = 0
    values: dict[str, float] = field(default_factory=dict)


def draw_control(rng, N):
    K, n = N * 10 ** rng.uniform(-3, -1.3), 10 ** rng.uniform(0.5, 2.5)
    values, sharp = {"K": K, "n": n}, {"K": K, "n": 10 ** rng.uniform(6.5, 8)}
    # The reference for a term as steep as these is the sharp switch, which differs by about 1/n.
    steep = ["1/(1 + exp(-n*(I - K)/K))", "0.5 + 0.5*tanh(n*(I/K - 1))", "I^n/(K^n + I^n)"]
    smooth = [
        lambda y: expit(n * (y[2] / K - 1)),
        lambda y: expit(2 * n * (y[2] / K - 1)),
        lambda y: expit(n * math.log(max(y[2], 1e-300) / K)),
    ]
    form = rng.integers(3)
    return [
        Control(),
        Control(
            ["I > K", "1 if I/N >= K/N else 0", "not I < K"][form], "contacts", None, 2, K, values
        ),
        Control(steep[form], "contacts", smooth[form], values=values),
        Control(steep[form], "contacts", None, 2, K, sharp),
        Control("S > 0", "vaccination", None, 0),
        Control("I > 0", "treatment", None, 2),
        Control("min(1, I/K)", "treatment", lambda y: min(1, y[2] / K), values=values),
        Control("S/(S + K/n)", "vaccination", None, 0, 0, {"K": K, "n": 10 ** rng.uniform(9, 12)}),
    ][rng.integers(8)]


@dataclass(frozen=True)
class Case:
    seed: int
    t_end: float
    solver: str
    forcing: Forcing
    forced: str
    """Either contacts, imports or campaigns."""
    control: Control
    is_latent: bool
    values: dict[str, float]

    @property
    def start(self):
        N, first = self.values["N"], self.values["first"]
        return [N - first, 0.0, first, 0.0]

    @property
    def text(self):
        def term(part, target, text):
            return text if part == target else "0"

        acts, ill = self.control.acts_on, "sigma*E" if self.is_latent else "new"
        lines = [
            f"f = {self.forcing.text}",
            f"on = {self.control.text}",
            f"b = beta*(1 + {term(self.forced, 'contacts', '3*f')})"
            f"*(1 - {term(acts, 'contacts', '0.8*on')})",
            f"new = (b*I/N + {term(self.forced, 'imports', 'rho*f')})*S",
            f"v = {term(acts, 'vaccination', 'doses*on')}"
            f" + {term(self.forced, 'campaigns', 'f*S/5')}",
            f"T = {term(acts, 'treatment', 'beds*on')}",
            "S' = omega*R - new - v",
            f"E' = new - {ill}" if self.is_latent else "E' = 0",
            f"I' = {ill} - gamma*I - T",
            "R' = gamma*I + T + v - omega*R",
        ]
        start = dict(zip("SEIR", self.start, strict=True))
        used = {k: x for k, x in self.values.items() if re.search(rf"\b{k}\b", " ".join(lines))}
        infected = ["E", "I"] if self.is_latent else ["I"]
        return model_text("; ".join(lines), infected, **used, **start)

    def rates(self, t, y, on):
        """Those of S, E, I, R and the number of infections so far."""
        (S, E, infectious, R, _), p = y, self.values
        f = dict.fromkeys(["contacts", "imports", "campaigns"], 0.0)
        u = dict.fromkeys(["contacts", "vaccination", "treatment"], 0.0)
        f[self.forced], u[self.control.acts_on] = self.forcing.function(t), on
        b = p["beta"] * (1 + 3 * f["contacts"]) * (1 - 0.8 * u["contacts"])
        new = (b * infectious / p["N"] + p["rho"] * f["imports"]) * S
        v = p["doses"] * u["vaccination"] + f["campaigns"] * S / 5
        ill = p["sigma"] * max(E, 0) if self.is_latent else new
        cured, waned = p["gamma"] * infectious + p["beds"] * u["treatment"], p["omega"] * R
        return np.array([waned - new - v, new - ill, ill - cured, cured + v - waned, new])


def draw_case(seed):
    rng = np.random.default_rng(seed)
    N, t_end = 10 ** rng.uniform(0, 9), YEAR * 10 ** rng.uniform(0, 2)
    forcing, timing = draw_forcing(rng, t_end)
    control, gamma = draw_control(rng, N), rng.uniform(0.05, 0.3)
    values = {
        "N": N,
        "first": N * 10 ** rng.uniform(-8, -2),
        "gamma": gamma,
        "beta": gamma * rng.uniform(0.8, 4),
        "sigma": rng.uniform(0.1, 0.5),
        "omega": 10 ** rng.uniform(-3.3, -1.7),
        "rho": 10 ** rng.uniform(-5, -2),
        "doses": N * 10 ** rng.uniform(-3, -1.5),
        "beds": N * 10 ** rng.uniform(-7, -3),
    }
    # With a latent state, a sharp lockdown is thrown more often than SciPy can follow.
    is_latent = rng.random() < 0.4 and (
        control.function is not None or control.acts_on != "contacts"
    )
    forced = str(rng.choice(["contacts", "imports", "campaigns"]))
    solver = str(rng.choice(["auto", "auto", "auto", "rosenbrock"]))
    values = {name: float(x) for name, x in (values | timing | control.values).items()}
    return Case(seed, t_end, solver, forcing, forced, control, bool(is_latent), values)
