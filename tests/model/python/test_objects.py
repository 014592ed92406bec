"""Parameters that are held in objects, and numbers that only look like parameters."""

import argparse
import functools
import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

import uq
from tests.model.python.support import Y0, rates

SHARED, SCALE = {"beta": 0.3, "gamma": 0.1}, 2.0


def sir(t, y, p):
    return [-p.beta * y[0] * y[1], p.beta * y[0] * y[1] - p.gamma * y[1], p.gamma * y[1]]


@dataclass(frozen=True, slots=True)
class Frozen:
    R0: float
    gamma: float
    beta: float = field(init=False)

    def __post_init__(self):
        if self.gamma <= 0:
            raise ValueError
        rate = math.expm1(self.gamma)
        object.__setattr__(self, "beta", self.R0 * rate if self.R0 < 3 else 3 * rate)


@dataclass
class Optional:
    R0: float
    gamma: float
    beta: float | None = None

    def __post_init__(self):
        if self.beta is None:
            self.beta = self.R0 * self.gamma


class Plain:
    def __init__(self, R0, gamma):
        self.R0, self._gamma = R0, gamma
        self.matrix = R0 * gamma * np.eye(2)

    beta = property(lambda self: self.matrix.sum())
    gamma = property(lambda self: self._gamma)


class Keywords:
    def __init__(self, **values):
        vars(self).update(values)
        self.beta = self.R0 * self.gamma


@dataclass
class Cached:
    R0: float
    gamma: float

    def __post_init__(self):
        print(self.beta)

    @functools.cached_property
    def beta(self):
        return self.R0 * self.gamma


@pytest.mark.parametrize("kind", [Frozen, Optional, Plain, Keywords, Cached])
def test_what_a_constructor_derives_follows_the_parameters(kind):
    with warnings.catch_warnings(action="error"):
        model = uq.from_function(sir, Y0, (kind(R0=2, gamma=0.1),))
    for values in ({"R0": 2.5, "gamma": 0.3}, {"R0": 4.0, "gamma": 0.2}):
        np.testing.assert_allclose(rates(model, 0, Y0, **values), sir(0, Y0, kind(**values)))


def test_a_constructor_may_hold_the_numbers_itself():
    class Parameters:
        def __init__(self, days=10):
            self.R0, self.gamma = 2, 1 / days
            self.beta = self.R0 * self.gamma

    model = uq.from_function(sir, Y0, (Parameters(4),))
    assert 'gamma = 0.25\nbeta = "R0*gamma"' in model.text


def test_a_value_that_was_changed_since_is_kept_with_a_warning():
    p = Keywords(R0=2, gamma=0.1)
    p.beta = 0.7
    with pytest.warns(uq.UqWarning) as caught:
        model = uq.from_function(sir, Y0, (p,))
    assert "works out beta from R0, gamma" in str(caught[0].message)
    assert "does not use the parameter R0" in str(caught[1].message)
    assert model.parameters["beta"] == 0.7


class Closes:
    def __init__(self, k):
        self.k, self.rate = k, lambda: k


class ClosesOnItself:
    def __init__(self, k):
        self.k, self.rate = k, lambda: self.k


class Table(dict):
    def __init__(self, k):
        super().__init__(k=k, double=2 * k)


@pytest.mark.parametrize(
    ("rhs", "p", "warning"),
    [
        (lambda t, y, p: p.rate() * y, Closes(0.3), "the attribute rate from k"),
        (lambda t, y, p: p.rate() * y, ClosesOnItself(0.3), "holds k is also read through"),
        (lambda t, y, p: p["double"] * y, Table(0.3), "cannot follow the constructor of Table"),
        (lambda t, y, p: SHARED["beta"] * y, SHARED, "holds beta, gamma is also read through"),
    ],
)
def test_a_value_that_varying_would_miss_is_named(rhs, p, warning):
    with pytest.warns(uq.UqWarning, match=warning):
        uq.from_function(rhs, Y0, (p,))


class Slots:
    __slots__ = ("beta", "gamma")

    def __init__(self, beta, gamma):
        self.beta, self.gamma = beta, gamma


class Bunch(dict):
    __getattr__ = dict.__getitem__


class Namespace:
    beta, gamma = 0.3, 0.1


@pytest.mark.parametrize(
    "p",
    [Slots(**SHARED), Bunch(SHARED), argparse.Namespace(**SHARED), Namespace],
    ids=["slots", "bunch", "argparse", "class"],
)
def test_each_kind_of_namespace_gives_parameters(p):
    model = uq.from_function(sir, Y0, (p,))
    assert model.parameters == SHARED
    np.testing.assert_allclose(rates(model, 0, Y0, beta=2), sir(0, Y0, Slots(2, 0.1)))


@pytest.mark.parametrize("module", [__name__, "lmfit.parameter"])
def test_a_value_in_an_object_has_the_name_of_its_key(module):
    parameter = type("Parameter", (), {"__module__": module, "expr": None})()
    parameter.value = 0.3
    model = uq.from_function(lambda t, y, p: p["k"].value * y, Y0, ({"k": parameter},))
    np.testing.assert_allclose(rates(model, 0, Y0, k=2), 2 * np.array(Y0))


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("n", "its value, 3, as a count"),
        ("q[0]", "its value, 1, as a count, an index"),
        ("mu", "an argument that is not in args"),
        ("SCALE", "a global"),
    ],
)
def test_a_constant_that_is_varied_is_said_to_be_fixed(name, reason):
    def rhs(t, y, n, q, mu=0.1):
        return [SCALE * mu * q[1] * y[q[0]] for _ in range(n)]

    model = uq.from_function(rhs, Y0, (3, [1, 0.5]))
    with pytest.raises(uq.InputError, match=f"is fixed, because .*{reason}"):
        uq.prepare(model, [name], {"last": "final(y0)"}, t_end=1)


def test_a_derived_count_fixes_its_source():
    class Stages:
        def __init__(self, n):
            self.n, self.size = n, n + 1

    model = uq.from_function(lambda t, y, p: p.n * y[: p.size], Y0, (Stages(2),))
    assert model.parameters == {}


@pytest.mark.parametrize(
    "write",
    [
        lambda path: open(path, "w").close(),  # noqa: PTH123
        lambda path: Path(path).write_text(""),
        lambda path: np.savetxt(path, [1]),
    ],
)
@pytest.mark.parametrize("kind", [str, Path])
def test_a_constructor_does_not_write_its_files_again(write, kind, tmp_path):
    class Logged:
        def __init__(self, k, path):
            self.k, self.path, self.double = k, path, 2 * k
            write(path)

    p = Logged(0.3, kind(log := tmp_path / "log.txt"))
    log.write_text("results")
    with pytest.warns(uq.UqWarning, match="cannot follow the constructor of Logged"):
        uq.from_function(lambda t, y, p: p.double * y, Y0, (p,))
    assert log.read_text() == "results"
