"""Divisions by a total that the equations conserve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.kernel.solving import Run, event
from uq.kernel.passes.equations import Equations


@pytest.mark.parametrize(
    ("rates", "is_held"),
    [
        ("S' = -b*S*I/N; I' = b*I*S/N", True),
        ("S' = m*N - (b*I/N + m)*S; I' = b*S*I/N - m*I", True),
        ("S' = -b*S*I/N/(1 + I); I' = b*S*I/N/(1 + I)", True),
        ("K = m*N; S' = -b*S*I/K - S/K; I' = b/m*S*I/N + S/K", False),
        ("S' = -b*S*I/N; I' = b*S*I/N - m*I", False),
        ("S' = -b*S*I/N; I' = 0.999*b*S*I/N", False),
        ("S' = -b*S*(1 - S/N); I' = b*S*(1 - S/N)", False),
        ("S' = -b*min(S, 5)*I/N; I' = b*min(S, 5)*I/N", False),
    ],
)
def test_only_a_conserved_total_is_held(rates, is_held):
    system = Run(f"N = S + I; {rates}", S=9, I=1, b=1, m=1).dynamics.solver.system
    assert bool(Equations(system).reciprocals) == is_held


def test_the_total_follows_an_event_and_each_draw():
    equations = "new = b*S*I/(S + I); S' = -new; I' = new"
    run = Run(
        equations, event("S = S + k", at=1), wanted={"integrals": ["new"]}, S=9, I=1, b=1, k=1
    )
    added = np.linspace(0, 50, 37)
    found = run(2, {"k": added})
    middle, total = 10 / (1 + 9 / np.e), 10 + added
    exact = total / (1 + (total / middle - 1) / np.e)
    assert_allclose(run.final["I"], exact, rtol=1e-7)
    assert_allclose(found.integrals[0], exact - 1, rtol=1e-7)


def test_a_total_stays_when_a_flow_divides_by_it_in_two_ways():
    rates = "S' = I - b*S*I/K - S/K; I' = b*S*I/N/(1 + a*I) + S/K - I"
    run = Run(f"N = S + I; K = N*(1 + a*I); {rates}", S=9, I=1, b=3, a=0.01)
    run(400, {"b": np.linspace(2, 4, 9)}, rtol=1e-6)
    assert_allclose(run.final["S"] + run.final["I"], 10, rtol=1e-11)
