"""A prepared model does its work on text and graphs once, however often it is called."""

import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support import checked_study, model, model_text, value
from uq.expr import graph
from uq.formats.language import parser
from uq.simulation.prepared import PreparedModel
from uq.study.reader import study_document

SIS = "S' = mu - beta*S*I + gamma*I - mu*S; I' = beta*S*I - (gamma + mu)*I"
SEASONAL = SIS.replace("beta", "beta*(1 + 0.1*cos(2*pi*t/T))")
VALUES = {"mu": 0.1, "beta": 2, "gamma": "1/days", "days": 2, "S": "1 - I", "I": 0.01}
EVENTS = """
[[events]]
at = "days"
do = "beta = beta/2"
[[events]]
at = 4
do = "I = I/2"
"""
SERIES = "[series]\nrain = { time = [0, 5], value = [1, 2] }"
OF_A_RUN = [
    *("final(sqrt(I))", "at(I, days)", "total(I, 0, days)", "peak(I) - trough(I)", "peak_time(I)"),
    *("first_time(I > 0.02)", "series(I, 3)", "max(totals(I, 1))"),
]


def sis(equations=SIS, more="", **changes):
    return tomllib.loads(model_text(equations, ["I"], more, **VALUES | changes))


def study(of, *outputs, **sections):
    named = {f"y{i}": text for i, text in enumerate(outputs)}
    return {"model": of, "t_end": 5, "vary": {"days": [1, 3]}, "outputs": named, **sections}


STUDIES = {
    "events": study(sis(more=EVENTS), *OF_A_RUN),
    "series": study(sis(SIS.replace("beta", "rain*beta"), SERIES), "total(rain*I)"),
    "R0": study(sis(), "R0"),
    "periodic R0": study(sis(SEASONAL, T=1), "periodic_R0(T)", "at(ngm_R0, days)"),
    "solved": study(sis(beta='{ solve = "ngm_R0 = 3" }'), "beta", "final(I)"),
    "steady": study(sis(), "steady(I)"),
    "equilibrium": study(sis(), "final(I)", start={"from": "equilibrium", "set": {"beta": 3}}),
    "burn-in": study(sis(), "final(I)", start={"burn_in": 10}),
    "scenarios": study(
        sis(), "baseline(peak(I)) - peak(I)", "baseline(R0)", scenarios={"slow": {"days": "2*days"}}
    ),
    "array": study(
        sis(SIS + "; y = sum(c)", "[axes]\ng = 2", c='{ axes = ["g"], value = [1, 2] }'),
        "y*final(I)",
        vary={"c": [0.5, 2]},
    ),
    "function": study(lambda draws: {"x": 2 * draws["days"]}, "x + days", t_end=None),
}


def prepare(name):
    found = checked_study(study_document(STUDIES[name] | {"prcc": {}}))
    return PreparedModel(found.plan, found.varied), list(found.varied)


def values_of(outcome):
    return np.array([runs.values for runs in outcome.runs])


def modules_that_walk_or_parse(call):
    """The modules outside uq.expr on whose behalf a graph is put in order, or text is parsed."""
    found = set()

    def watch(frame, event, _):
        is_parsing = frame.f_globals["__name__"] == parser.__name__
        if event == "call" and (is_parsing or frame.f_code is graph.ordered.__code__):
            while frame.f_globals["__name__"].startswith("uq.expr."):
                frame = frame.f_back
            found.add(frame.f_globals["__name__"])

    before = sys.getprofile()
    sys.setprofile(watch)
    try:
        call()
    finally:
        sys.setprofile(before)
    return found


def test_the_watch_sees_the_work_of_preparing():
    found = modules_that_walk_or_parse(lambda: prepare("R0"))
    assert {parser.__name__, "uq.simulation.evaluator"} <= found


@pytest.mark.parametrize("name", STUDIES)
def test_a_second_call_parses_nothing_and_walks_no_graph(name):
    prepared, varied = prepare(name)
    draws = dict.fromkeys(varied, np.array([1.5, 2.0, 1.2]))
    first, again = values_of(prepared(draws, 3)), []
    reverse = {name: column[::-1] for name, column in draws.items()}
    found = modules_that_walk_or_parse(lambda: again.append(prepared(reverse, 3)))
    assert not found
    assert np.isfinite(first).all()
    np.testing.assert_array_equal(values_of(again[0])[..., ::-1], first)


def test_other_columns_than_those_prepared_for_give_the_same_values():
    prepared, _ = prepare("scenarios")
    days = {"days": np.array([1.5, 2.5])}
    expected = values_of(prepared(days, 2))
    np.testing.assert_array_equal(values_of(prepared(days | {"mu": np.full(2, 0.1)}, 2)), expected)
    assert (values_of(prepared(days | {"mu": np.full(2, 0.2)}, 2))[1] != expected[1]).all()


def test_batches_and_threads_change_no_value():
    prepared, _ = prepare("scenarios")
    draws = {"days": np.linspace(1, 3, 600)}
    whole, batched = prepared(draws, 600), prepared(draws, 600, jobs=2)
    np.testing.assert_array_equal(values_of(batched), values_of(whole))
    assert [runs.steps for runs in batched.runs] == [runs.steps for runs in whole.runs]
    assert batched.sizes == whole.sizes
    with ThreadPoolExecutor(2) as pool:
        for outcome in pool.map(lambda _: prepared(draws, 600), range(4)):
            np.testing.assert_array_equal(values_of(outcome), values_of(whole))


@pytest.mark.parametrize("output", ["periodic_R0({})", "at(ngm_R0, {})"])
def test_the_time_or_period_of_an_r0_may_be_that_of_the_baseline_scenario(output):
    seasonal = model(SEASONAL, ["I"], T=1, **VALUES)
    assert value(seasonal, output.format("baseline(T)")) == value(seasonal, output.format("T"))
