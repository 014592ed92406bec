"""Whatever is done to a model file, it gives a model or an error that points at a line."""

import json
import re

from hypothesis import given, settings
from hypothesis import strategies as st

import uq
from tests.support import from_text
from uq.formats.language.document import given as document
from uq.model.reader import read_model

VALID = """infected = ["I"]
show = ["I", "lambda[b]"]
equations = '''
N[g] = S[g] + I[g]
lambda[g] = beta*s*sum(C[g, h]*I[h]/N[h] for h in g if h != "a")
dS[g]/dt = mu - lambda[g]*S[g] + S[g - 1] - 2*S[g]
dI[g]/dt = lambda[g]*S[g] - I[g]
I["a"]' = -I[1]
'''
[axes]
g = ["a", "b"]
[parameters]
mu = { value = 1, bounds = [0, inf] }
beta = { solve = "at(ngm_R0, 0) = 2*mu", value = 3 }
C = { axes = ["g", "h in g"], value = [[1, "mu"], ["g + h", 4]], fixed = true }
[initial]
S = [1, 2]
I = "S/10"
"I[a]" = 0
[series]
s = { time = [0, 1], value = [1, 1], outside = "repeat", interpolation = "step" }
[new_infections]
"I[b]" = "lambda*S"
[disease_free]
S = { a = 1, b = "mu" }
[[events]]
at = [1, "2*mu"]
every = 3
do = "S[g] = S[g - 1]"
[[events]]
when = "sum(I) > 1"
do = "beta = 0"
at_start = false
"""
WORDS = re.findall(r"""\w+|'''|\s+|.""", VALID)
ODD = ["", "0", "-1", "1e308", "nan", "[]", "{}", "true", '""', "2020-01-01", "t", ":", "(0)", "β"]
VALUES = st.recursive(
    st.sampled_from([0, -1, 2.5, 1e308, True, None, "", "g", "a", "I", "t", "1/0", "C", "x = 1"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["value", "axes", "file", "a", "do"]), inner, max_size=2)
    ),
    max_leaves=4,
)


def check(read):
    try:
        found = read()
    except uq.InputError as error:
        assert error.problems
        assert all(problem.place and problem.remedy for problem in error.problems)
    else:
        again = read_model(document(json.loads(json.dumps(found.written, allow_nan=False)), "m"))
        assert again.baseline == found.baseline


def paths(data, path=()):
    entries = data.items() if isinstance(data, dict) else enumerate(data)
    for key, value in entries:
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from paths(value, (*path, key))


DATA = from_text(VALID).written
EDITS = st.tuples(st.integers(0, len(WORDS) - 1), st.sampled_from(sorted({*WORDS, *ODD})))


@settings(max_examples=200)
@given(st.lists(EDITS, min_size=1, max_size=2))
def test_changed_words(edits):
    words = list(WORDS)
    for at, word in edits:
        words[at] = word
    check(lambda: from_text("".join(words)))


@settings(max_examples=200)
@given(st.sampled_from(list(paths(DATA))), VALUES)
def test_changed_values(path, value):
    data = inner = json.loads(json.dumps(DATA))
    for key in path[:-1]:
        inner = inner[key]
    inner[path[-1]] = value
    check(lambda: read_model(document(data, "m")))
