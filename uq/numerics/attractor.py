"""Find the equilibrium that a path is closing in on, without following it all the way there.

Newton's method gives the root next to the end of the path. The path is bound for that root if it is
near, is coming nearer in every state, and has reached the region where the linear terms rule: the
root must stay stable if every state's decay is weakened by several times what the other terms add.

Points are arrays (states, draws), and Jacobians are (states, states, draws).
"""

from collections.abc import Sequence

import numpy as np

from uq.expr.calculus import is_sum_of_states
from uq.expr.evaluator import Function, Values, subset
from uq.expr.graph import Expr, ordered
from uq.expr.operations import Array
from uq.numerics import linalg
from uq.numerics.conservation import SAMPLES, conserved_totals
from uq.numerics.linalg import Mask
from uq.numerics.pseudo_transient import PseudoTransient
from uq.numerics.stability import is_stable

# The path must be within this share of each state at the root, or of its peak if it is zero there.
_NEAR = 3e-2
_STEEP = 1e-2  # The share by which a divisor or a function's argument may differ from the root's.
_NOISE = 1e-6  # A distance below this share of a state may be the error of the path.
_VANISHED = 1e-9  # A state below this share of its peak has all but reached zero.
_ROUNDING = 1e-12  # A sum below this share of the size of its terms counts as zero.
_SAFETY = 4.0
# So few steps reach full precision only if the rates are nearly linear between path and root.
_NEWTON_STEPS = 3
_SAMPLES_COMPARED = 4
_DRAWS_AT_ONCE = 4000  # The arrays of more would not stay in the processor's cache.


class Attractor:
    """For d states/dt = rates. In each method, `known` holds the other leaves."""

    def __init__(self, system: PseudoTransient, rates: Sequence[Expr]) -> None:
        self.system = system
        shares = _steep_operands(rates)
        self._operands, self._shares = Function(shares), np.array([*shares.values()])[:, None]
        self._totals = _totals(system.states, rates)[:, :, None]

    def __call__(self, known: Values, path: Array, peak: Array, initial: Array) -> Array:
        """The stable equilibrium that each path surely reaches, or NaN if that is not yet clear.

        `path` is the end of each run, (times, states, draws), and `peak` each state's largest size.
        `initial` is where each run began.
        """
        found, end = np.full_like(peak, np.nan), path[-1]
        is_slow = np.abs(end - path[-_SAMPLES_COMPARED]) <= _NEAR * peak
        slow = np.flatnonzero(is_slow.all(axis=0))
        for first in range(0, len(slow), _DRAWS_AT_ONCE):
            draws = slow[first : first + _DRAWS_AT_ONCE]
            last = end.take(draws, axis=1)
            root = self._newton_step(subset(known, draws), last, last)[0]
            # Newton's steps would never make a state zero. They refill one that has an inflow.
            root[np.abs(root) < 0.1 * np.abs(last)] = 0
            near = np.flatnonzero(_is_near(last, root, peak.take(draws, axis=1)).all(axis=0))
            if len(draws := draws[near]):
                parts = (a.take(draws, axis=-1) for a in (path, peak, initial))
                found[:, draws] = self._finish(subset(known, draws), root.take(near, 1), *parts)
        return found

    def _finish(
        self, known: Values, root: Array, path: Array, peak: Array, initial: Array
    ) -> Array:
        """The root to full precision, from the first step towards it. NaN if it may not attract."""
        for _ in range(_NEWTON_STEPS - 1):
            root, jacobian = self._newton_step(known, root, path[-1])
        # The last step is far shorter than the path's distance, so its Jacobian serves at the root.
        root = np.where(self._attracts(known, root, jacobian, path, peak), root, np.nan)
        return self.system.verified(known, root, initial)

    def _newton_step(self, known: Values, x: Array, end: Array) -> tuple[Array, Array]:
        """A step towards the root with the conserved totals of `end`, and the Jacobian at x."""
        rates, jacobian = self.system.linearise(known, x)
        matrix = jacobian
        if len(self._totals):
            restoring = self._restoring(x, jacobian)
            rates, matrix = rates + linalg.matvec(restoring, x - end), jacobian + restoring
        return x - linalg.lu_solve(linalg.lu_factor(matrix), rates), jacobian

    def _restoring(self, x: Array, jacobian: Array) -> Array:
        """The Jacobian of a flow that restores each total, by changing its states in proportion.

        Adding it moves the zero eigenvalue of each total into the left half-plane, and leaves the
        others where they are (Brauer's theorem).
        """
        fastest = np.abs(linalg.diagonal(jacobian)).max(axis=0)
        sizes = linalg.matvec(self._totals**2, np.abs(x))
        restoring = np.zeros_like(jacobian)
        for weights, size in zip(self._totals, sizes, strict=True):
            restoring -= (weights * np.abs(x) * (fastest / size))[:, None] * weights
        return restoring

    def _keeps_totals(self, known: Values, end: Array, jacobian: Array) -> Mask:
        """For each draw, whether no total leaks at the end of the path, or beside the root.

        The totals were found at other values, where a loss such as max(0, T - 30)*I may be zero.
        """
        rates, sizes = self.system.rates_and_sizes(known, end)
        columns = [(rates, sizes), *((x, np.abs(x)) for x in jacobian.swapaxes(0, 1))]
        keeps = np.ones(end.shape[1], dtype=bool)
        for terms, size in columns:
            rounding = _ROUNDING * linalg.matvec(np.abs(self._totals), size)
            keeps &= (np.abs(linalg.matvec(self._totals, terms)) <= rounding).all(axis=0)
        return keeps

    def _attracts(
        self, known: Values, root: Array, jacobian: Array, path: Array, peak: Array
    ) -> Mask:
        """For each draw, whether `root` is an equilibrium, and the path is bound for it."""
        system, end = self.system, path[-1]
        before = np.abs(path[:_SAMPLES_COMPARED] - root).max(axis=0)
        lately = np.abs(path[-_SAMPLES_COMPARED:] - root).max(axis=0)
        noise = np.where(root == 0, _VANISHED * peak, _NOISE * np.abs(root))
        closes_in = (lately <= before / 2 + noise) & _is_near(end, root, peak)

        # Between the path and the root, a divisor or a function's argument that changes much could
        # hide another equilibrium, which neither end would show.
        there, here = (system.at(self._operands, known, x) for x in (root, end))
        is_plain = (np.abs(here - there) <= self._shares * np.abs(there)).all(axis=0)
        is_plain |= (lately <= noise).all(axis=0)

        is_root = system.is_balanced(known, root, jacobian).all(axis=0)
        nonlinear = system.rates_at(known, end) - linalg.matvec(jacobian, end - root)
        margin = _SAFETY * (np.abs(nonlinear) / (np.abs(end - root) + noise + 1e-300)).max(axis=0)
        if len(self._totals):
            is_root &= self._keeps_totals(known, end, jacobian)
            jacobian += self._restoring(root, jacobian)
        jacobian[range(len(root)), range(len(root))] += margin
        attracts: Mask = closes_in.all(axis=0) & is_plain & is_root
        attracts[attracts] = is_stable(jacobian.compress(attracts, axis=2))
        return attracts


def _is_near(x: Array, root: Array, peak: Array) -> Mask:
    return np.asarray(np.abs(x - root) <= _NEAR * np.where(root == 0, peak, np.abs(root)))


def _steep_operands(rates: Sequence[Expr]) -> dict[Expr, float]:
    """The divisors and the arguments of functions, and the share by which each may change.

    Through these the rates are no polynomial. A division by a population's size is not steep.
    """
    shares: dict[Expr, float] = {}
    for node in ordered(rates):
        if node.op == "div":
            divisor = node.args[1]
            shares.setdefault(divisor, _NEAR if is_sum_of_states(divisor) else _STEEP)
        elif node.op not in ("add", "sub", "mul", "neg"):
            shares |= dict.fromkeys(node.args, _STEEP)
    return {operand: share for operand, share in shares.items() if operand.has_state}


def _totals(states: Sequence[Expr], rates: Sequence[Expr]) -> Array:
    """The weights (totals, states) of the totals that are conserved at random inputs."""
    random = np.random.default_rng(0)
    leaves = [leaf for leaf in Function(rates).inputs if leaf not in states]
    known = {leaf: random.uniform(0.1, 0.9, SAMPLES) for leaf in leaves}
    return conserved_totals(states, rates, known, np.ones(len(states)))
