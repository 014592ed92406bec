import numpy as np
import pytest

from uq.numerics.continuation import Continuation


class Circle:
    """(x - 2)² + p² = 1, which has folds at p = -1 and p = 1."""

    def __init__(self, span):
        self.span = span

    def linearise(self, x, p):
        return (x - 2) ** 2 + p**2 - 1, np.array([[2 * (x[0] - 2), 2 * p]])

    def rows(self, positive):
        return np.arange(1)


def traced(span):
    continuation = Continuation(Circle(span), np.array([True]), np.array([3.0]))
    curve = continuation.trace(continuation.point(np.array([3.0]), 0))
    x, p = np.array([[*continuation.states(point), point[-1]] for point in curve.points]).T
    assert not curve.stalled
    assert (x - 2) ** 2 + p**2 == pytest.approx(1, abs=1e-12)
    return curve, x, p


def test_a_closed_branch_is_followed_round_both_folds():
    curve, x, p = traced((-2, 2))
    assert curve.is_loop
    assert [p.min(), p.max(), x.min()] == pytest.approx([-1, 1, 1], abs=1e-3)


def test_a_branch_that_leaves_the_range_ends_exactly_on_its_edge():
    curve, x, p = traced((-0.6, 2))
    assert not curve.is_loop
    assert p[[0, -1]] == pytest.approx(-0.6, abs=1e-12)
    assert sorted(x[[0, -1]]) == pytest.approx([1.2, 2.8])
