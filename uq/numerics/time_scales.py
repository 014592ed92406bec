"""Notice rates so far apart that the slow ones are lost in the rounding of the fast ones."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np

from uq.expr.calculus import is_linear_in_states
from uq.expr.evaluator import Values, cached_function
from uq.expr.graph import ONE, Expr, state_symbol, substitute
from uq.expr.terms import Term, TooManyTerms, multiply_out
from uq.numerics.linalg import Mask

MAX_RATIO = 1e12
TOO_FAR_APART = (
    f"the fastest rate is over {MAX_RATIO:g} times the slowest, whose flow is then lost in "
    "rounding. An equilibrium may be wrong. Make the fast rate smaller, which changes little."
)


def _is_linear(bracket: Expr, others: Term) -> bool:
    """Whether to open a bracket: only where it is linear with its factor, as in k*(B - A)."""
    return not others.expression.varies and bracket.varies and is_linear_in_states([bracket])


def rate_constants(rates: Mapping[str, Expr]) -> list[Expr]:
    """The constant k of each term that is k times the rate's own state, and so is per unit time."""
    found: dict[Expr, None] = {}
    for name, rate in rates.items():
        state = state_symbol(name)
        with contextlib.suppress(TooManyTerms):
            for term in multiply_out(rate, _is_linear):
                if term.states_only.factors == (state,) and not term.states_only.divisors:
                    found[substitute(term.expression, {state: ONE})] = None
    return [constant for constant in found if not constant.varies]


def are_too_far_apart(constants: Sequence[Expr], known: Values, count: int) -> Mask:
    """For each draw, whether the largest rate constant is over MAX_RATIO times the least."""
    sizes = np.abs(cached_function(*constants).rows(known, count))
    slowest = np.where(sizes > 0, sizes, np.inf).min(axis=0, initial=np.inf)
    return np.asarray(sizes.max(axis=0, initial=0) / MAX_RATIO > slowest)
