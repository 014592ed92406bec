"""What `uq.from_function` makes of its arguments, and the models that it gives."""

import collections
import pickle
import runpy
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import uq
from tests.model.python.support import assert_traced, rates
from tests.support import ROOT, output_of, start_python
from uq.expr.graph import fingerprint

START = {"S": 990, "I": 10, "R": 0}


def sir(t, y, beta, gamma):
    S, I, R = y  # noqa: E741
    return [-beta * S * I / 1000, beta * S * I / 1000 - gamma * I, gamma * I + 0 * R]


def solved(rhs, y0, end):
    return solve_ivp(rhs, (0, end), y0, rtol=1e-10, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("path", sorted((ROOT.parent / "shared" / "functions").glob("*.py")))
def test_the_collected_functions_agree_with_scipy(path):
    module = runpy.run_path(str(path))
    rhs, y0, args = module["rhs"], module["Y0"], module["ARGS"]
    model = uq.from_function(rhs, y0, args)
    order = 1 if module["T_FIRST"] else -1
    expected = solved(lambda t, y: rhs(*(t, y)[::order], *args), y0, 2)
    assert solved(lambda t, y: rates(model, t, y), y0, 2) == pytest.approx(expected, rel=1e-7)


def test_the_text_is_a_file_of_the_same_model(tmp_path):
    def rhs(t, y, p, mix):
        force = np.interp(t, [0, 5], [1, 2]) * p["β"] * (mix @ y[2:])
        return np.concatenate([-force * y[:2], force * y[:2] - y[2:]])

    args = ({"β": 0.1}, np.array([[1, 2.5], [3, 4]]))
    model = assert_traced(rhs, {"S": [9, 8], "I": [1, 0]}, args, name='a "b"\n', time_unit="day")
    (tmp_path / "m.toml").write_text(model.text, encoding="utf-8")
    for again in (uq.load_model(tmp_path / "m.toml"), pickle.loads(pickle.dumps(model))):
        assert again.states == ["S[0]", "S[1]", "I[0]", "I[1]"]
        assert list(again.parameters) == ["beta", "mix[0,0]", "mix[0,1]", "mix[1,0]", "mix[1,1]"]
        assert (again.name, again.time_unit) == ('a "b"\n', "day")
        assert fingerprint(again.rates.values()) == fingerprint(model.rates.values())


def test_a_model_runs_with_its_definitions_and_an_exact_switch():
    def decay(y, t, k, start):
        return -k * y if t > start else 0 * y

    lost = {"lost": lambda y, t, k, start: -decay(y, t, k, start)[0], "both": decay}
    model = uq.from_function(decay, [1, 2], (0.5, 1), definitions=lost)
    outputs = {"a": "total(lost)", "b": "total(both[1])"}
    found = uq.evaluate(model, pd.DataFrame({"start": [1, 2.5]}), outputs, 3, rtol=1e-9)
    expected = 1 - np.exp(-0.5 * np.array([2, 0.5]))
    assert found[["a", "b"]].to_numpy() == pytest.approx(np.outer(expected, [1, -2]), rel=1e-7)


def test_r0_is_found_from_the_terms_as_written():
    assert uq.r0(uq.from_function(sir, START, (0.3, 0.1), infected="I")) == pytest.approx(3)

    def groups(t, y, mix, gamma):
        S, infectious, R = np.maximum(y, 0).reshape(3, 2)
        if y.sum() <= 0:
            raise ValueError("nobody is left")
        new = S * (mix @ (infectious / (S + infectious + R)))
        return np.concatenate([-new, new - gamma * infectious, gamma * infectious])

    mix, initial = np.array([[2.0, 1.0], [0.5, 3.0]]), {"S": [5, 7], "I": [0, 0], "R": [0, 0]}
    model = uq.from_function(groups, initial, (mix, 0.5), infected=["I"])
    assert uq.r0(model) == pytest.approx(max(np.linalg.eigvals(mix)) / 0.5)


Pair = collections.namedtuple("Pair", "a b")


@dataclass(frozen=True)
class Frozen:
    a: float
    b: float
    label: str = "text"


class Plain:
    b = 2

    def __init__(self):
        self.a = 0.5


@pytest.mark.parametrize(
    "p",
    [
        Pair(0.5, 2),
        Frozen(0.5, 2),
        SimpleNamespace(a=0.5, b=2),
        Plain(),
        pd.Series({"a": 0.5, "b": 2}),
    ],
)
def test_a_field_is_a_parameter(p):
    model = assert_traced(lambda t, y, p: p.a * y + p.b, args=(p,))
    assert dict(model.parameters) == {"a": 0.5, "b": 2}
    assert rates(model, 0, [1, 2, 3], b=0.25) == pytest.approx([0.75, 1.25, 1.75])


def test_awkward_names_are_made_legal_and_distinct():
    def rhs(time, y, lambda_, t, pi, gamma, p, N):
        exp = p["host"]["μ"] * p["vector"]["μ"] + p["half life"] + p["if"] + p["größe"] + p["S"]
        return [lambda_ * t * pi * np.pi * y[0], gamma * exp * N * time]

    p = {"host": {"μ": 1}, "vector": {"μ": 2}, "half life": 3, "if": 4, "größe": 5, "S": 6}
    model = assert_traced(rhs, {"S": 1, "θ": 2}, (1, 2, 3, 4, p | {"on": True, "no": None}, 5))
    assert model.states == ["S", "theta"]
    assert list(model.parameters) == [
        *("lambda_", "t_", "pi", "gamma", "p_host_mu", "p_vector_mu", "half_life", "if_"),
        *("grosse", "p_S", "N"),
    ]


def test_names_name_the_elements_of_a_list():
    model = assert_traced(lambda t, y, q: q[0] - q[1] * y, args=([1, 2],), names={"q": ["u", "d"]})
    assert dict(model.parameters) == {"u": 1, "d": 2}
    assert model.states == ["y0", "y1", "y2"]


def test_a_count_or_an_index_stays_fixed_and_other_whole_numbers_vary():
    def rhs(t, y, n, power, q, order, kind, turns):
        d, i = np.zeros(n), 0
        while i < turns:
            d, i = d + y[order] ** power * q[0], i + 1
        return d * y[int(q[1])] * {1: 2.0, 2: 3.0}[kind]

    model = assert_traced(rhs, args=(3, 2, [0.5, 1.0, 4.0], np.array([2, 0, 1]), 2, 2))
    assert list(model.parameters) == ["power", "q[0]", "q[2]"]
    assert rates(model, 0, [4, 1, 9], power=0.5) == pytest.approx([9, 6, 3])
    with pytest.raises(uq.InputError):
        uq.simulate(model, [1], {"n": 4})


def test_shared_parts_are_named_so_that_the_text_stays_short():
    def rhs(t, y, k):
        x = y[0]
        for _ in range(300):
            x = np.cos(x) + k * np.sin(x) / 10
        return [x]

    assert len(assert_traced(rhs, [1.0]).text) < 30_000


def test_a_rate_is_undefined_where_the_function_raises():
    def rhs(t, y, k):
        if k < 0:
            raise ValueError("k is negative")
        assert y[0] < 50
        return -k * y

    model = uq.from_function(rhs, [1], (2,))
    assert rates(model, 0, [3]) == [-6]
    assert np.isnan([rates(model, 0, [3], k=-1), rates(model, 0, [60])]).all()


def _terms(inner):
    forms = ("({} + {})", "({} - {})", "{} * {}", "{} / (1 + abs({}))", "max({}, {})")
    forms += ("np.minimum({}, {})", "math.sin({} + {})", "np.tanh([{}, {}]).sum()")
    forms += ("({} if {} < {} else {})", "np.where({} >= {}, {}, {})[()]")
    forms += ("({} if t > 2 and not {} > 1 or y[1] < k else {})",)
    return st.builds(str.format, st.sampled_from(forms), inner, inner, inner, inner)


TERMS = st.recursive(
    st.sampled_from(["t", "k", "x", "y[0]", "y[i]", "d[i - 1]", "0.5", "2", "0", "t % 3"]),
    _terms,
    max_leaves=6,
)
STATEMENTS = st.builds(
    str.format,
    st.sampled_from(
        [
            *("x = {}", "d[i] += {}", "y[i] = {}", "d[:] = d + {}", "if {} < {}: d[i] -= {}"),
            *("if {} > {}: continue", "if y[i] > {}: break", "if t <= {}: x = {}"),
        ]
    ),
    *[TERMS] * 3,
)


@given(st.lists(STATEMENTS, min_size=1, max_size=3))
@settings(max_examples=40, deadline=None, derandomize=True)
def test_the_trace_of_a_generated_function_equals_its_call(statements):
    body = "".join(f"        {statement}\n" for statement in statements)
    source = "import math, numpy as np\ndef rhs(t, y, k):\n    d, x = np.zeros(2), 1.5\n"
    exec(f"{source}    for i in range(2):\n{body}    return d + x * y", namespace := {})
    assert_traced(namespace["rhs"], [1.0, 0.5])


def test_numpy_may_come_from_a_folder_on_the_path_as_it_does_on_a_cluster(tmp_path):
    (tmp_path / "numpy").symlink_to(Path(np.__file__).parent)
    script = """
import os, sys
sys.path.insert(0, os.getcwd())
import numpy as np, uq
assert np.__file__.startswith(os.getcwd())
def rates(t, y): return np.concatenate([-y[1:], y[:1]])
print(uq.from_function(rates, {"x": 1, "v": 0}).text)
"""
    printed = output_of(start_python("-c", script, cwd=tmp_path))
    assert "dx/dt = -v" in printed
