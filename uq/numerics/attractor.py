"""Find the equilibrium that a path is closing in on, without following it all the way there.

Newton's method gives the root next to the end of the path. The path is bound for that root if it is
near, is coming nearer in every state, and has reached the region where the linear terms rule: the
root must stay stable if every state's decay is weakened by several times what the other terms add.

Points are arrays (states, draws), and Jacobians are (states, states, draws).
"""

from collections.abc import Sequence

import numpy as np

from uq.expr.evaluator import Function, Values, subset
from uq.expr.graph import Expr, ordered
from uq.expr.operations import Array
from uq.numerics import linalg
from uq.numerics.conservation import SAMPLES, conserved_totals
from uq.numerics.linalg import Mask
from uq.numerics.pseudo_transient import PseudoTransient
from uq.numerics.stability import is_stable

# The path must be within this share of each state at the root, or of its peak if it is zero there.
_NEAR = 1e-2
_NOISE = 1e-6  # A distance below this share of a state may be the error of the path.
_VANISHED = 1e-9  # A state below this share of its peak has all but reached zero.
_ROUNDING = 1e-12  # A sum below this share of the size of its terms counts as zero.
_SAFETY = 4.0
_NEWTON_STEPS = 3  # Each doubles the correct digits, from the two of `_NEAR`.
_SAMPLES_COMPARED = 4


class Attractor:
    """For d states/dt = rates. In each method, `known` holds the other leaves."""

    def __init__(self, system: PseudoTransient, rates: Sequence[Expr]) -> None:
        self.system = system
        self._operands = Function(_steep_operands(rates))
        self._totals = _totals(system.states, rates)[:, :, None]

    def __call__(self, known: Values, path: Array, peak: Array, initial: Array) -> Array:
        """The stable equilibrium that each path surely reaches, or NaN if that is not yet clear.

        `path` is the end of each run, (times, states, draws), and `peak` each state's largest size.
        `initial` is where each run began.
        """
        found, end = np.full_like(peak, np.nan), path[-1]
        size = np.abs(end)
        is_slow = np.abs(end - path[-_SAMPLES_COMPARED]) <= _NEAR * np.maximum(size, peak)
        draws = np.flatnonzero(is_slow.all(axis=0))
        known, end = subset(known, draws), end.take(draws, axis=1)

        root = self._newton_step(known, end, end)
        # Newton's steps would never make a state exactly zero. They refill one that has an inflow.
        root[np.abs(root) < 0.1 * np.abs(end)] = 0
        near = np.flatnonzero(_is_near(end, root, peak.take(draws, axis=1)).all(axis=0))
        if not len(near):
            return found
        known, draws, root = subset(known, near), draws[near], root.take(near, axis=1)
        path, peak = path.take(draws, axis=2), peak.take(draws, axis=1)
        for _ in range(_NEWTON_STEPS - 1):
            root = self._newton_step(known, root, path[-1])
        root = np.where(self._attracts(known, root, path, peak), root, np.nan)
        found[:, draws] = self.system.verified(known, root, initial.take(draws, axis=1))
        return found

    def _newton_step(self, known: Values, x: Array, end: Array) -> Array:
        """One step from x towards the root that has the same conserved totals as `end`."""
        rates, jacobian = self.system.linearise(known, x)
        if len(self._totals):
            restoring = self._restoring(x, jacobian)
            rates, jacobian = rates + linalg.matvec(restoring, x - end), jacobian + restoring
        return x - linalg.lu_solve(linalg.lu_factor(jacobian), rates)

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

    def _attracts(self, known: Values, root: Array, path: Array, peak: Array) -> Mask:
        """For each draw, whether `root` is an equilibrium, and the path is bound for it."""
        system, end = self.system, path[-1]
        before = np.abs(path[:_SAMPLES_COMPARED] - root).max(axis=0)
        lately = np.abs(path[-_SAMPLES_COMPARED:] - root).max(axis=0)
        noise = np.where(root == 0, _VANISHED * peak, _NOISE * np.abs(root))
        closes_in = (lately <= before / 2 + noise) & _is_near(end, root, peak)

        # Between the path and the root, a divisor or a function's argument that changes much could
        # hide another equilibrium, which neither end would show.
        there, here = (system.at(self._operands, known, x) for x in (root, end))
        is_plain = (np.abs(here - there) <= _NEAR * np.abs(there)).all(axis=0)
        is_plain |= (lately <= noise).all(axis=0)

        jacobian = system.linearise(known, root)[1]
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


def _steep_operands(rates: Sequence[Expr]) -> list[Expr]:
    """The divisors and the arguments of functions, through which the rates are no polynomial."""
    operands: list[Expr] = []
    for node in ordered(rates):
        if node.op not in ("add", "sub", "mul", "neg"):
            operands += node.args[1:] if node.op == "div" else node.args
    return [operand for operand in dict.fromkeys(operands) if operand.has_state]


def _totals(states: Sequence[Expr], rates: Sequence[Expr]) -> Array:
    """The weights (totals, states) of the totals that are conserved at random inputs."""
    random = np.random.default_rng(0)
    leaves = [leaf for leaf in Function(rates).inputs if leaf not in states]
    known = {leaf: random.uniform(0.1, 0.9, SAMPLES) for leaf in leaves}
    return conserved_totals(states, rates, known, np.ones(len(states)))
