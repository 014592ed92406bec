import pytest

import uq
from tests.support import SIR, complaint, model
from uq.expr.printing import show


def with_events(*events):
    more = "".join(f"[[events]]\n{event}\n".replace("; ", "\n") for event in events)
    values = {"beta": 0.3, "gamma": 0.1, "p": 0.2, "day": 5, "late": "2*day", "cap": 50}
    return model(SIR, ["I"], more, **values, S=990, I=10, R=0)


def test_an_event_keeps_its_times_and_changes():
    pulse, alarm = with_events(
        'at = [1, "late"]; every = 30; do = """; S = S - p*S; R = R + p*S"""',
        'when = "I > cap"; do = "β = 0.1"; at_start = false; together = true',
    ).events
    assert [*map(show, pulse.at), show(pulse.every)] == ["1", "late", "30"]
    assert [(a.label, show(b)) for a, b in pulse.changes] == [("S", "S - p*S"), ("R", "R + p*S")]
    assert (show(alarm.when), alarm.at_start, alarm.together) == ("cap < I", False, True)


def test_inputs_reach_a_state_through_events():
    found = with_events('at = "late"; do = "gamma = p"')
    assert found.upstream_inputs([found.symbols["I"]]) == set(found.inputs) - {"cap"}


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ('at = 1; when = "I > 1"; do = "S = 0"', "not both"),
        ('do = "S = 0"', "does not say when"),
        ('at = 1; do = ""', "does nothing"),
        ('when = "I > 1"; every = 1; do = "S = 0"', "'every' goes with 'at'"),
        ('at = 1; at_start = false; do = "S = 0"', "'at_start' goes with 'when'"),
        ('at = 1; do = """S = 0; S = 1"""', "sets 'S' twice"),
        ('at = 1; do = "N = 0"', "not a state or a parameter"),
        ('at = 1; do = "dS/dt = 0"', "not rates"),
        ('at = 1; do = "bta = 0"', "Did you mean 'beta'?"),
        ('at = "day - 6"; do = "S = 0"', "at t = -1"),
        ('at = [1, 1]; do = "S = 0"', "listed twice"),
        ('at = []; do = "S = 0"', "from 1 to"),
        ('at = 1; every = 0; do = "S = 0"', "above 0"),
        ('at = "I"; do = "S = 0"', "depends on I"),
        ('at = "late"; do = "day = 1"', "which events change"),
        ('when = 5; do = "S = 0"', "write at = 10"),
        ('when = "t == 5"; do = "S = 0"', "an instant only"),
    ],
)
def test_an_event_that_makes_no_sense_is_refused(event, message):
    assert message in complaint(with_events, event)


def test_an_override_cannot_move_an_event_before_the_start():
    assert "at t = -2" in complaint(uq.r0, with_events('at = "late"; do = "S = 0"'), {"day": -1})
