"""Each example is a script with a number K. Its function `f` must follow K, and nothing else."""

import textwrap
import types

import numpy as np
import pandas as pd
import pytest

from tests.support import output_of, start_python
from uq.simulation.digest.snapshot import snapshot

HEAD = """
import collections, dataclasses, enum, functools, logging, threading, types, typing
import numpy as np, pandas as pd
"""
MODEL = """
class Model:
    def __init__(self, k): self.k, self.calls, self.log = k, 0, []
    def scaled(self, x): return self.k * x
    def run(self, d):
        self.calls += 1
        self.log.append(len(d))
        self.last = d
        return self.scaled(d.a)
    __call__ = run
"""
SETTINGS = {
    "method": MODEL + "f = Model(K).run",
    "callable": MODEL + "f = Model(K)",
    "unbound": MODEL + "f = functools.partial(Model.run, Model(K))",
    "object in a lambda": MODEL + "m = Model(K)\nf = lambda d: m.run(d)",
    "object called in a lambda": MODEL + "m = Model(K)\nf = lambda d: m(d)",
    "object made in a lambda": MODEL + "f = lambda d: Model(K).run(d)",
    "super": MODEL + "class B(Model):\n def run(self, d): return super().run(d)\nf = B(K).run",
    "class attribute": "class M:\n k = K\n @classmethod\n def run(c, d): return c.k*d.a\nf = M.run",
    "slots": """
        @dataclasses.dataclass(slots=True, frozen=True)
        class M:
            k: float
            @property
            def twice(self): return 2 * self.k
            def run(self, d): return self.twice * d.a
        f = M(K).run""",
    "cached property": """
        class M:
            @functools.cached_property
            def twice(self): return 2 * self.k
            def run(self, d): return getattr(self, "twice") * d.a
        m = M(); m.k = K; f = m.run""",
    "dataclass": """
        @dataclasses.dataclass
        class P:
            k: list = dataclasses.field(default_factory=list)
        def f(d, p=P([K])): return dataclasses.astuple(p)[0][0] * d.a""",
    "named tuple": "p = collections.namedtuple('P', 'k')(K)\nf = lambda d: p.k * d.a",
    "enum": "E = enum.Enum('E', {'x': 1, 'y': 10})\ne = E(K)\nf = lambda d: e.value * d.a",
    "keyword's name": "g = lambda d, x=0, y=0: x*d.a + y\n"
    "f = functools.partial(g, **{'xy'[K > 1]: 1})",
    "keywords": "f = functools.partial(lambda d, **p: p['k'] * d.a, k=K)",
    "dict in a partial": "f = functools.partial(lambda d, p: sum(p.values()) * d.a, p={'k': K})",
    "list in a closure": "f = (lambda k: lambda d: max(k) * d.a)([K])",
    "default": "f = lambda d, k=np.float32(K): k * d.a",
    "none": "k = None if K == 1 else ()\nf = lambda d: d.a * (k is None)",
    "set": "k = {'a', 'b', 'c', K}\nf = lambda d: d.a * (1 in k)",
    "global in a comprehension": "k = K\nf = lambda d: pd.Series([k * a for a in d.a])",
    "helper's global": "k = K\ng = lambda x, n: g(x, n - 1) if n else k*x\nf = lambda d: g(d.a, 2)",
    "helper's code": "g = [abs, lambda x: x, lambda x: -x][1 + (K > 1)]\nf = lambda d: g(d.a)",
    "ufunc": "g = np.sin if K == 1 else np.cos\nf = lambda d: g(d.a)",
    "cached helper": "g = functools.cache(lambda: K)\nf = lambda d: g() * d.a",
    "vectorized": "g = np.vectorize(lambda x: K * x)\nf = lambda d: g(d.a)",
    "decorated": """
        def twice(g):
            return functools.wraps(g)(lambda d: 2 * g(d))
        f = twice(lambda d: K * d.a)""",
    "table": "t = pd.DataFrame({'k': [K], 's': ['x']})\nf = lambda d: t.loc[0, 'k'] * d.a",
    "module": "m = types.ModuleType('mine'); m.k = K\nf = lambda d: m.k * d.a",
    "setting beside a count": """
        box = {"calls": 0, "k": K, "log": []}
        def f(d):
            box["calls"] += 1
            box["log"].append(box["calls"])
            return box["k"] * d.a""",
    "setting beside a scratch value": """
        p = {"k": K}
        def f(d):
            p["a"] = d.a
            return (lambda a, k: k * a)(**p)""",
    "log in a partial": """
        def g(k, log, d):
            global calls
            calls += 1
            log.append(d)
            return k * d.a
        calls = 0
        f = functools.partial(g, K, [])""",
}
STATE = {
    "library's object": "p = np.polynomial.Polynomial([0, K])\nf = lambda d: p(d.a)",
    "library's method": "f = functools.partial(np.poly1d([K, 0]).__call__)",
    "cache": """
        cache = {"k": K}
        def f(d):
            cache[len(d)] = 0
            return cache["k"] * d.a""",
    "list that a method builds": """
        class M:
            def __init__(self): self.parts = []
            def add(self, k): self.parts.append(k)
            def run(self, d): return (lambda m: sum(m.parts))(self) * d.a
        m = M(); m.add(K); f = m.run""",
}
DRAWS = pd.DataFrame({"a": [1.0, 2.0], "beta": [3.0, 4.0]})


def script(text):
    return HEAD + textwrap.dedent(text)


def made(text, k=1):
    module = types.ModuleType("script")
    module.K = k
    exec(script(text), vars(module))
    return module.f


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_shows_and_a_call_leaves_no_trace(name):
    one, ten = made(SETTINGS[name], 1), made(SETTINGS[name], 10)
    before = snapshot(one).settings
    assert before != snapshot(ten).settings
    assert not np.array_equal(one(DRAWS), ten(DRAWS))
    assert before == snapshot(one).settings == snapshot(made(SETTINGS[name])).settings


@pytest.mark.parametrize("name", STATE)
def test_a_change_of_state_shows(name):
    one, again, ten = (snapshot(made(STATE[name], k)) for k in (1, 1, 10))
    assert one == again
    assert one.state != ten.state


@pytest.mark.parametrize(
    "text",
    [
        "beta = K\nf = lambda d: d.beta",
        "beta = K\ng = lambda d: d.beta\nf = lambda d: g(d)",
        "options = {'k': 2, 'shard': K}\nf = lambda d: options['k'] * d.a",
        "options = types.SimpleNamespace(k=2, shard=K)\nf = lambda d: options.k * d.a",
        MODEL + "m = Model(2); m.started = K; f = m.run",
        "lock, log = threading.Lock(), logging.getLogger()\ndef f(d):\n with lock: log.info('')",
    ],
)
def test_what_the_function_does_not_read_is_no_part_of_it(text):
    assert snapshot(made(text, 1)) == snapshot(made(text, 10))


def test_a_value_that_is_cyclic_or_very_deep_is_digested():
    text = "x = [K]; x.append(x)\nfor _ in range(100): x = [x]\nf = lambda d: x"
    assert snapshot(made(text, 1)) == snapshot(made(text, 1)) != snapshot(made(text, 10))


def test_the_digest_is_the_same_in_another_process():
    program = f"""
from uq.simulation.digest.snapshot import snapshot
for text in {list(map(script, SETTINGS.values()))!r}:
    exec(text, names := {{"K": 1, "__name__": "script"}})
    print(snapshot(names["f"]).settings)
"""
    theirs = output_of(start_python("-c", program, PYTHONHASHSEED=7))
    assert theirs.splitlines() == [str(snapshot(made(t)).settings) for t in SETTINGS.values()]
