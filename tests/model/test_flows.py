from tests.support import model
from uq.expr.printing import show
from uq.expr.terms import multiply_out
from uq.model.flows import Ledger, same_size, same_states

RATES = model("E' = b - s*E; I' = p*s*E - g*I; R' = g*I", b=1, s=1, p=0.5, g=1, E=1, I=0, R=0).rates


def flows(match):
    ledger = Ledger({state: multiply_out(rate) for state, rate in RATES.items()}, match)
    return [(flow.source, flow.target, show(flow.rate.expression)) for flow in ledger.flows()]


def test_a_share_of_a_loss_is_a_flow_if_only_the_states_must_match():
    assert flows(same_states) == [(None, "E", "b"), ("E", "I", "p*s*E"), ("I", "R", "g*I")]


def test_what_has_no_exact_match_enters_or_leaves_the_model():
    inflows = [(None, "E", "b"), (None, "I", "p*s*E")]
    assert flows(same_size) == [*inflows, ("I", "R", "g*I"), ("E", None, "s*E")]
