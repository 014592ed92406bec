import pickle

import numpy as np

from uq.expr.calculus import derivatives, gradients, magnitude
from uq.expr.evaluator import Function, compute
from uq.expr.graph import ONE, TIME, input_symbol, make, state_symbol, total
from uq.expr.lookup import interpolated
from uq.expr.printing import show


def test_a_deep_expression_comes_back_from_a_pickle_as_itself():
    deep = state_symbol("x")
    for _ in range(5000):
        deep = deep * input_symbol("a") + 1
    assert pickle.loads(pickle.dumps(deep)) is deep


def test_a_closed_node_stays_closed_when_it_is_built_anew():
    data = pickle.dumps(make("total", state_symbol("unheard of"), closed=True))
    assert not pickle.loads(data).varies


def test_gradients_hold_only_what_is_not_zero():
    states = [state_symbol(f"x{i}") for i in range(300)]
    rows = gradients([total(states), states[7] * states[9]], states)
    assert rows == [dict.fromkeys(range(300), ONE), {7: states[9], 9: states[7]}]


def test_data_can_be_evaluated_differentiated_and_printed():
    knots, values, times = [0, 1, 3], [2, 4, -2], np.array([-1, 0.5, 1, 2.5, 4])
    line = interpolated(TIME, knots, values, linear=True)
    found = Function([line, *derivatives([line], TIME)], [TIME])(times[None])
    np.testing.assert_allclose(found, [np.interp(times, knots, values), [0, 2, -3, -3, 0]])
    assert (compute([magnitude(line)], {TIME: times})[0] >= np.abs(found[0])).all()
    assert "[3 numbers]" in show(line)
