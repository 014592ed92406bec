"""Whatever a study holds, reading it gives a study or an InputError."""

import contextlib
import copy
import tomllib

from hypothesis import given, settings
from hypothesis import strategies as st

import uq
from tests.support import checked_study
from uq.api.studies import load_study
from uq.cli.describe import describe_study
from uq.formats.language.document import parse_document
from uq.formats.language.source import Source
from uq.study.record import opening_manifest

TEXT = """model = "hpv_protection"
seed = 1
t_end = 5
correlations = []
[start]
burn_in = 2
set = { eta = 0 }
[set]
rho = "rho/2"
[vary]
beta = "1/gamma(mean=3, sd=1, min=1)"
mu = "lognormal(ci95=[0.01, 0.1])"
"S(0)" = [1, 2]
"*" = "±5%"
[outputs]
R0 = "R0"
a = "total(Ih, 1, 2)"
b = "baseline(a) - max(totals(Ih, 1))"
c = "series(S, 5)*first_time(S < 1)"
[summary]
s = "expect(b)/expect(R0 > 1)"
[scenarios.x]
eta = "2*baseline(eta)"
[prcc]
n = 50
[sobol]
groups = { g = ["beta", "mu"] }
[morris]
levels = 4
[efast]
[sweep.s]
beta = { from = 0, to = 1, points = 3 }
[trajectories.t]
show = ["S"]
[figures]
size = [3, 3]
labels = { beta = "b" }
"""
WORDS = "a b c R0 beta S t t_end 0 1 -1 1e308 2.5 ( ) ( ) , , + / > [ ] = mean sd ci95 min max 1/ %"
WORDS += (
    " baseline( expect( series( totals( first_time( steady( periodic_R0( at( normal( choice( sum("
)
EXPRESSIONS = st.lists(st.sampled_from(WORDS.split()), max_size=9).map(" ".join)
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | EXPRESSIONS | st.text(max_size=4)
KEYS = st.sampled_from(["n", "from", "set", "beta", "*", "names", "bounds", "keep", "a", "S[1]"])
VALUES = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=5,
)
STUDY = tomllib.loads(TEXT)
STUDY["model"] = uq.load_model(STUDY["model"])


def describe(read, source):
    with contextlib.suppress(uq.InputError):
        study = read(source)
        assert describe_study(study)
        assert list(opening_manifest(study, 1, "").runs) == [label.stem for label in study.designs]


def test_the_study_that_is_mangled_is_sound():
    assert len(load_study(STUDY).designs) == 5


@settings(max_examples=400)
@given(st.data())
def test_any_value_in_any_place(data):
    study = table = {
        key: own if key == "model" else copy.deepcopy(own) for key, own in STUDY.items()
    }
    key = data.draw(st.sampled_from(list(table)) | KEYS)
    while isinstance(table.get(key), dict) and table[key] and data.draw(st.integers(0, 4)):
        table = table[key]
        key = data.draw(st.sampled_from(list(table)) | KEYS)
    table[key] = data.draw(EXPRESSIONS | VALUES)
    describe(load_study, study)


@settings(max_examples=150)
@given(
    st.integers(0, len(TEXT)), st.integers(0, 9), st.sampled_from(["", *'"[]{}=\n.,#β-', "9e99"])
)
def test_any_slip_of_the_keyboard(at, length, typed):
    text = TEXT[:at] + typed + TEXT[at + length :]
    describe(lambda own: checked_study(parse_document(Source("s.toml", own))), text)
