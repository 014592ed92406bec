import pytest

from uq.expr.graph import input_symbol, state_symbol
from uq.expr.printing import show
from uq.expr.terms import multiply_out

B, S = input_symbol("b"), state_symbol("S")


@pytest.mark.parametrize(
    ("rate", "text"),
    [
        (B * S / 763, "b*S/763"),
        (S / 3 / B, "S/(3*b)"),
        (S / 4, "0.25*S"),
        (0.123456789 * S, "0.123456789*S"),
        (1e-320 * S, "1e-320*S"),
    ],
)
def test_a_term_keeps_a_whole_divisor_whose_reciprocal_is_long(rate, text):
    (term,) = multiply_out(rate)
    assert show(term.expression) == text
