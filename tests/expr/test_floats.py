"""A single draw is evaluated on Python's floats, and must get the bits that a batch gives it."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from uq.expr.evaluator import Function
from uq.expr.graph import apply, input_symbol, number

SYMBOLS = [input_symbol(name) for name in "abc"]
GRAPHS = st.recursive(
    st.sampled_from([*SYMBOLS, number(0.1), number(3)]),
    lambda parts: (
        st.builds(apply, st.sampled_from(["add", "sub", "mul", "div", "pow"]), parts, parts)
        | st.builds(apply, st.sampled_from(["neg", "abs"]), parts)
    ),
    max_leaves=12,
)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(GRAPHS, max_size=3), st.lists(st.floats(), min_size=3, max_size=3))
def test_one_draw_has_the_bits_of_a_batch(roots, values):
    function = Function(roots)
    batch = {symbol: np.array([x, 1.0]) for symbol, x in zip(SYMBOLS, values, strict=True)}
    alone = function.rows({symbol: x[:1] for symbol, x in batch.items()}, 1)
    assert repr(alone.tolist()) == repr(function.rows(batch, 2)[:, :1].tolist())
