"""Functions that must not become a model in silence, and what must not happen to any function."""

import inspect
import itertools
import random
import time

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats

import uq
from tests.model.python.support import Y0, assert_traced

CALLS, LOG, RNG, TICKS = 0, [], np.random.default_rng(0), itertools.count()
SCALE = pd.Series([1.0])
OUT, DOSES = np.zeros(3), {0.0: 2.0}


def refusal(rhs, args=(0.7,), **options):
    with pytest.raises(uq.InputError) as caught:
        uq.from_function(rhs, options.pop("initial", Y0), args, **options)
    return caught.value.problems[0]


def tires(t, y, k):
    global CALLS
    CALLS += 1  # here
    return y if CALLS < 5000 else -y


class Latch:
    is_on = False

    def __call__(self, t, y, k):
        if y[0] > 1e4 and t > 800:
            self.is_on = True  # here
        return -y if self.is_on else k * y


def remembers():
    last = 0.0

    def rhs(t, y, k):
        nonlocal last
        step, last = t - last, t  # here
        return step * y

    return rhs


def writes_back(t, y, p):
    p["k"] *= 0.5  # here
    return p["k"] * y


def rarely_random(t, y, k):
    if 1000 < t < 1000.01:
        return y * RNG.normal()  # here
    return y


@numba.njit
def jitted_noise(t, y, k):
    return y * np.random.normal()  # noqa: NPY002  # here


def swallows(t, y, k):
    try:
        return scipy.special.kv(k, y) + pd.Series([1.0]).sum()  # here
    except:  # noqa: E722
        return y


def asks_the_type(t, y, k):  # here
    return y * pd.Series([2.0 if 500 < t < 500.1 and type(k) is float else 1.0]).sum()


def looks_up(t, y, k):
    return y * DOSES.get(t, 1.0)  # here


def truncates(t, y, k):
    d = pd.Series([0, 0, 0]).to_numpy(copy=True)
    d[0] = k * y[0]  # here
    return d


def iterates(t, y, k):
    x = SCALE.iloc[0]
    for _ in range(50):
        step = (x * x - y[0] - 1) / (2 * x)
        x -= step
        if abs(step) < 1e-12:  # here
            break
    return x * y


def fails(t, y, k):
    S, R = y  # here
    return S, R


@pytest.mark.parametrize(
    ("rhs", "cause"),
    [
        *((rhs, "keeps state") for rhs in (tires, Latch(), remembers(), writes_back)),
        *((rhs, "random numbers") for rhs in (rarely_random, jitted_noise)),
        (swallows, "no function kv"),
        (asks_the_type, "differs from the equations"),
        (looks_up, "a key of a dict"),
        (truncates, "array of integers"),
        (iterates, "too many paths"),
        (fails, "too many values"),
    ],
)
def test_a_refusal_gives_the_line_the_cause_and_a_way_round(rhs, cause):
    problem = refusal(rhs, ({"k": 1.0},) if rhs is writes_back else (0.7,))
    assert cause in problem.cause
    assert problem.place.source == __file__
    assert problem.place.text.endswith("# here")
    assert problem.remedy
    assert CALLS == 0


@pytest.mark.parametrize(
    "noise",
    [
        lambda: random.gauss(0, 1),
        lambda: np.random.default_rng().random(),
        lambda: np.random.rand() < 1e-9,  # noqa: NPY002
        lambda: scipy.stats.bernoulli.rvs(1e-9),
        lambda: next(TICKS),
        time.perf_counter,
    ],
)
def test_chance_and_clocks_are_refused(noise):
    assert "random" in refusal(lambda t, y, k: y + noise()).cause


def test_a_jitted_function_whose_global_has_changed_is_refused():
    exec("def rhs(t, y, k): return -LOSS * y[0]", namespace := {"LOSS": 1.0})
    rhs = numba.njit(namespace["rhs"])
    rhs(0.0, np.ones(1), 0.7)
    assert "dy0/dt = -1*y0" in uq.from_function(rhs, [1], (0.7,)).text
    namespace["LOSS"] = 2.0
    assert "froze" in refusal(rhs, initial=[1]).cause


def test_nothing_of_the_users_is_changed():
    def rhs(t, y, p):
        global CALLS
        CALLS += 1
        LOG.append(float(t))
        p["rate"] = 1 / p["days"][0]
        y *= 2
        OUT[:] = -p["rate"] * y
        return OUT

    p, y0, before = {"days": np.array([2.0])}, np.array(Y0), dict(globals())
    assert "dy0/dt" in uq.from_function(rhs, y0, (p,)).text
    assert (CALLS, LOG, OUT.tolist(), list(p), y0.tolist()) == (0, [], [0, 0, 0], ["days"], Y0)
    assert all(globals()[name] is value for name, value in before.items())


def test_a_constant_that_is_worked_out_once_is_no_state():
    cache = {}

    def rhs(t, y, k):
        if "weights" not in cache:
            cache["weights"] = np.arange(3.0)
        return k * cache["weights"] * y

    assert_traced(rhs)


def decay(t, y, q):
    return -q[0] * y


@pytest.mark.parametrize(
    ("rhs", "options", "cause"),
    [
        ("sir", {}, "must be a function"),
        (lambda a, b, q: b, {}, "which of the function's first two arguments is time"),
        (lambda t, y: y, {}, "cannot be called with"),
        (lambda t, y, q: y[:2], {}, "2 rates for 3 states"),
        (lambda t, y, q: None, {}, "returns nothing"),
        (lambda t, y, q: 1j * y, {}, "complex"),
        (decay, {"initial": {"S": "many"}}, "must be a real number"),
        (decay, {"initial": [np.nan]}, "not finite"),
        (decay, {"initial": []}, "from 1 to"),
        (decay, {"names": {"p": ["a"]}}, "'p' in names"),
        (decay, {"names": {"q": ["a", "b"]}}, "2 names for 'q'"),
        (decay, {"names": {"q": ["y0"]}}, "used twice"),
        (decay, {"infected": ["I"]}, "not a state"),
        (decay, {"definitions": {"q": decay}}, "has the name of"),
        (decay, {"definitions": {"x": "2*y0"}}, "not a named function"),
        (decay, {"time_unit": 1}, "must be text"),
    ],
)
def test_bad_arguments_are_refused(rhs, options, cause):
    assert cause in refusal(rhs, ([1.0],), **options).cause


@pytest.mark.parametrize(
    "call",
    [
        uq.load_model,
        uq.r0,
        uq.equilibria,
        lambda f: uq.simulate(f, [1]),
        lambda f: uq.evaluate(f, pd.DataFrame({"q": [1]}), {"x": "q"}),
        lambda f: uq.prepare(f, ["q"], {"x": "q"}),
        lambda f: uq.run({"model": f, "vary": {"q": [0, 1]}, "prcc": {"n": 10}}),
    ],
)
def test_a_right_hand_side_in_place_of_a_model_is_pointed_to_from_function(call):
    for rhs in (decay, numba.njit(decay)):
        with pytest.raises(uq.InputError, match=r"uq\.from_function\(decay,") as caught:
            call(rhs)
        assert caught.value.problems[0].place.line == inspect.getsourcelines(decay)[1]
