import contextlib
import re
import sys

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import uq
from tests.formats.sbml.building import sbml
from tests.support import complaint
from uq.errors import UqWarning

BASE = "compartment c; species A c 1; parameter k 1 varies; reaction J: A -> | k*A"
PLAIN = sbml(BASE, 3, 1)
PACKAGE = 'xmlns:{0}="http://www.sbml.org/sbml/level3/version1/{0}/version1" {0}:required="{1}" '


def with_package(name, required):
    return PLAIN.replace('level="3"', PACKAGE.format(name, required) + 'level="3"')


@pytest.mark.parametrize(
    ("more", "cause", "line"),
    [
        ("algebraic k - 1", "algebraic rules are not supported", "<algebraicRule"),
        ("event A < 0.5 | k = 2 | delay 1", "event delays are not supported", "<delay"),
        ("event A < 0.5 | k = 2 | priority 1", "priorities are not supported", "<priority"),
        ("event time == 1 && A > 0 | k = 2", "time for equality", "<trigger"),
        ("rule k = delay(A, 1)", "delay function is not supported", "<assignmentRule"),
        ("rule k = kk", "unknown id 'kk'", "<assignmentRule"),
        ("rule k = f(1)", "'f' is not defined", "<assignmentRule"),
        ("function f = lambda(x, f(x)); rule k = f(1)", "refers to itself", "<assignmentRule"),
        ("function f = lambda(x, x); rule k = f(1, 2)", "1 arguments", "<assignmentRule"),
        ("rule k = 1; rate k = 1", "two rules", "<rateRule"),
        ("rule z = 1", "'z' is set here", "<assignmentRule"),
        ("rate A = 1", "a reaction changes 'A'", "<speciesReference"),
        ("rule k = 1; event A < 1 | k = 2", "both an event and", "<eventAssignment"),
        ("parameter p; rule k = p", "'p' has no value", "<parameter"),
        ("species B c ?", "'B' has no value", "<species"),
        ("species B d 1", "unknown compartment", "<species"),
        ("parameter A 1", "duplicate id 'A'", "<parameter"),
    ],
)
def test_refused_by_name_and_line(more, cause, line, saved):
    text = sbml(f"{BASE}; {more}")
    said = complaint(uq.load_model, saved(text))
    assert cause in said
    assert line in text.splitlines()[int(re.search(r"m\.xml:(\d+)", said)[1]) - 1]


DOUBLING = ";".join(f"function f{i + 1} = lambda(x, f{i}(x)*f{i}(x))" for i in range(30))
FILES = {
    "fast reactions": PLAIN.replace('fast="false"', 'fast="true"'),
    "package 'comp'": with_package("comp", "true"),
    "package 'fbc'": with_package("fbc", "false"),
    "package 'novel'": with_package("novel", "true"),
    "no kinetic law": re.sub("(?s)<kineticLaw.*</kineticLaw>", "", PLAIN),
    "invalid SBML": PLAIN.replace("<times/>", "<gcd/>"),
    "invalid SBML: ": PLAIN.replace('value="1"', 'value="1,5"'),
    "'1,5' is not a number": PLAIN.replace("<ci> k </ci>", "<cn>1,5</cn>"),
    "both an initial amount": PLAIN.replace("initialConc", 'initialAmount="2" initialConc'),
    "DOCTYPE": PLAIN.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "aaaa">]><sbml'),
    "not well-formed": PLAIN[:400],
    "not SBML": "<html></html>",
    "500 deep": PLAIN.replace("<ci> k </ci>", "<apply><abs/>" * 600 + "</apply>" * 600),
    "80 levels": PLAIN.replace("<ci> k </ci>", "<apply><abs/>" * 400 + "<pi/>" + "</apply>" * 400),
    "5,000 operands": PLAIN.replace("<ci> k </ci>", "<pi/>" * 6000),
    "characters": sbml(f"{BASE}; function f0 = lambda(x, x); {DOUBLING}; rule k = f30(A)"),
    "cycle": sbml(f"{BASE}; rule k = J"),
}


@pytest.mark.parametrize("cause", FILES)
def test_files_refused(cause, saved):
    assert cause in complaint(uq.load_model, saved(FILES[cause]))


def test_what_cannot_change_a_result_is_let_through(saved):
    rates = uq.load_model(saved(PLAIN)).rates
    named = PLAIN.replace('id="k"', 'id="k" name="é"')
    for text, encoding in [
        (with_package("layout", "false"), "utf-8"),
        (PLAIN.replace("<model>", "<model><notes>bare text</notes>"), "utf-8-sig"),
        (PLAIN.replace(' fast="false"', "").replace("\n", "\r\n"), "utf-8"),
        (named.replace("UTF-8", "ISO-8859-1"), "latin-1"),
        ("\n" + named, "utf-16"),
    ]:
        assert uq.load_model(saved(text, encoding)).rates == rates


def test_a_constraint_is_not_passed_over_in_silence(saved):
    with pytest.warns(UqWarning, match="constraint"):
        uq.load_model(saved(sbml(f"{BASE}; constraint A > 0")))


def test_names_stay_text(saved):
    name = "&quot;&quot;&quot;&#10;dZ/dt = 1 \\ &#x2028;&#x7f;[initial] \\"
    text = re.sub(r'(id="[AkJ]"|<model)', lambda m: f'{m[0]} name="{name}"', PLAIN)
    model = uq.load_model(saved(text))
    assert model.rates == uq.load_model(saved(PLAIN)).rates
    assert model.inputs["k"].about == model.name == '""" dZ/dt = 1 \\ [initial] \\'


def test_the_missing_library_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert "pip install python-libsbml" in complaint(uq.load_model, saved(PLAIN))


RICH = sbml(
    f"{BASE} | n=2; function f = lambda(x, 2*x); parameter p; initial p = f(A); species B c 1"
    "; rate B = piecewise(rateOf(A), time > 1, root(3, p)); event A < 0.5 | k = 2 | delay 0"
).splitlines()


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(2, len(RICH) - 1), st.integers(0, 8)), max_size=3))
def test_mangled_files_give_a_model_or_an_input_error(saved, cuts):
    lines = list(RICH)
    for line, attribute in cuts:
        found = re.findall(r' \w+="[^"]*"', lines[line])
        whole = "/>" in lines[line] or lines[line].count("<") == 2
        if attribute < len(found):
            lines[line] = lines[line].replace(found[attribute], "")
        elif whole:
            lines[line] = lines[line] * (attribute % 2 * 2)
    with contextlib.suppress(uq.InputError):
        assert "B" in uq.load_model(saved("\n".join(lines))).symbols
