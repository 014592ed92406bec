import tracemalloc

import numpy as np

from uq.expr.evaluator import Function, compute
from uq.expr.graph import ONE, input_symbol, make, state_symbol

A, B = input_symbol("a"), input_symbol("b")


def test_roots_may_repeat_be_leaves_and_be_parts_of_each_other():
    square = (A + B) * (A + B)
    function = Function([square - A, A + B, A, square, A + B, ONE], [B, A])
    assert function(np.array([2.0, 3.0])).tolist() == [22, 5, 3, 25, 5, 1]
    assert function(np.array([1.0, 1.0])).tolist() == [3, 2, 1, 4, 2, 1]


def test_nothing_under_a_supplied_node_is_needed():
    final = make("final", state_symbol("x"), closed=True)
    assert set(Function([final * A], [final, B]).inputs) == {final, A}
    assert compute([final * A], {final: np.float64(2), A: np.float64(3)}) == [6]


def test_a_value_that_all_draws_share_stays_a_scalar_until_rows_are_asked_for():
    function, known = Function([2 * A, A * B]), {A: np.float64(3), B: np.arange(2.0)}
    assert np.ndim(function.values(known)[0]) == 0
    assert function.rows(known, 2).tolist() == [[6, 6], [0, 3]]


def test_a_long_chain_holds_few_arrays_at_a_time():
    chain, draws = A, np.ones(10_000)
    for _ in range(500):
        chain = chain * A + 1
    function = Function([chain])
    tracemalloc.start()
    (found,) = function.values({A: draws})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found == 501).all()
    assert peak < 5 * draws.nbytes
