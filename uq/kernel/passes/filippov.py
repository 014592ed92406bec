"""The value of an expression while the solution slides along a switch (Filippov 1988).

Where the rates point at a switch from both sides, the solution stays on it, as if the switch were
thrown on and off without end. Each quantity then has its mean over the two sides, weighted by the
fraction of the time that is spent on each. Switches that slide at once are taken as independent.
`surfaces` works out those weights, and `methods.sliding` decides when sliding begins.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from uq.expr.graph import ONE, ZERO, Expr, apply, ordered, rewrite, state_symbol, substitute

STAIRS = frozenset({"floor", "piece"})
"""The jumps that have many edges: floor, and the look-up of the piece of a data series."""
LOCATED = STAIRS | {"lt", "le"}
"""The jumps that are located. An equality of moving values holds only for an instant."""
NOT_SLIDING = math.inf
"""Stands for the mean outcome of a switch along which the solution does not slide."""

# The mean of a function of k switches takes 2^k values. Beyond this, its arguments are averaged.
_MOST_EXPANDED = 4
_NONE: frozenset[Expr] = frozenset()


@dataclass(frozen=True)
class Mixture:
    """A quantity that is `high` for the fraction `weight` of the time, and `low` for the rest."""

    low: Expr
    high: Expr
    weight: Expr


def _between(low: Expr, high: Expr, weight: Expr) -> Expr:
    return low if low is high else low + weight * (high - low)


class Means:
    """The means of expressions, some of whose leaves are mixtures.

    These are expectations over independent two-valued variables. An operation that is linear in
    them is applied to its arguments' means. Any other is expanded in one variable at a time:
    E[f] = (1 - weight)*E[f(low)] + weight*E[f(high)].
    """

    def __init__(self, mixtures: Mapping[Expr, Mixture]) -> None:
        self._mixtures = mixtures
        self._rank = {leaf: i for i, leaf in enumerate(mixtures)}
        self._means = {leaf: _between(m.low, m.high, m.weight) for leaf, m in mixtures.items()}
        self._leaves = {leaf: frozenset([leaf]) for leaf in mixtures}
        self._tests = {ZERO, ONE}
        """The nodes that are always 0 or 1, so that their means are probabilities."""

    def __call__(self, root: Expr) -> Expr:
        for node in ordered([root], self._means):
            if node not in self._means:
                self._leaves[node] = _NONE.union(*(self._leaves[arg] for arg in node.args))
                is_logic = node.op == "if" and self._tests.issuperset(node.args[1:])
                if is_logic or node.op in ("lt", "le", "eq", "ne"):
                    self._tests.add(node)
                self._means[node] = self._mean(node) if self._leaves[node] else node
        return self._means[root]

    def leaves(self, root: Expr) -> frozenset[Expr]:
        """The mixtures that an expression depends on."""
        self(root)
        return self._leaves[root]

    def _mean(self, node: Expr) -> Expr:
        first, last = node.args[0], node.args[-1]
        means = [self._means[arg] for arg in node.args]
        if node.op in ("eq", "ne") and first in self._tests and last is ZERO:
            return means[0] if node.op == "ne" else 1 - means[0]
        if node.op == "if" and first in self._tests and self._leaves[first]:
            probability, a, b = means
            if not self._leaves[first] & (self._leaves[node.args[1]] | self._leaves[last]):
                # A branch that is never taken may be undefined, so it must not enter the sum.
                return apply(
                    "if",
                    probability,
                    apply("if", 1 - probability, _between(b, a, probability), a),
                    b,
                )
        nonlinear = self._nonlinear_in(node)
        if not nonlinear or len(nonlinear) > _MOST_EXPANDED:
            return apply(node.op, *means)
        leaf = min(nonlinear, key=self._rank.__getitem__)
        mixture = self._mixtures[leaf]
        low, high = (self(substitute(node, {leaf: x})) for x in (mixture.low, mixture.high))
        return _between(low, high, mixture.weight)

    def _nonlinear_in(self, node: Expr) -> frozenset[Expr]:
        """The mixtures that keep the node's mean from being its operation on the means."""
        first, last = self._leaves[node.args[0]], self._leaves[node.args[-1]]
        match node.op:
            case "add" | "sub" | "neg":
                return _NONE
            case "mul":
                return first & last
            case "div":
                return last
            case "if" | "pick":
                return first
        return self._leaves[node]


class Levels:
    """Gives each test the level whose sign decides it. I > K and I <= K share one."""

    def __init__(self) -> None:
        self._seen: set[Expr] = set()

    def __call__(self, test: Expr) -> tuple[Expr, bool]:
        """The level, and whether it is the left side less the right, or else the reverse."""
        level, is_direct = test.args[0] - test.args[1], True
        if level.op == "neg":
            level, is_direct = level.args[0], False
        if level.op == "sub" and (reverse := level.args[1] - level.args[0]) in self._seen:
            return reverse, not is_direct
        self._seen.add(level)
        return level, is_direct

    def key(self, jump: Expr) -> tuple[Expr, bool]:
        """What identifies a jump's surface: a test's level as above, or else the stair itself."""
        return (jump, True) if jump.op in STAIRS else self(jump)


def switches_on_states(rates: Iterable[Expr]) -> list[Expr]:
    """One test, floor or look-up for each switch along which a solution might slide."""
    levels, found = Levels(), dict[Expr, Expr]()
    for node in ordered(rates):
        if node.op in LOCATED and node.has_state:
            found.setdefault(levels.key(node)[0], node)
    return list(found.values())


def mean_outcome(index: int) -> Expr:
    """The symbol for the mean outcome of one of `switches_on_states`, which the solver gives."""
    return state_symbol(f"mean outcome {index}")


def averaged(roots: Sequence[Expr], switches: Sequence[Expr]) -> list[Expr]:
    """The roots at an instant, in terms of the states and the mean outcomes of these switches."""
    if not switches:
        return list(roots)
    levels, mixtures = Levels(), {}
    # For each level or stair: its outcome's symbol, whether it slides, and its test's direction.
    known: dict[Expr, tuple[Expr, Expr, bool]] = {}
    for i, switch in enumerate(switches):
        mean, outcome = mean_outcome(i), state_symbol(f"outcome {i}")
        slides = apply("lt", mean, NOT_SLIDING)
        mean = apply("if", slides, mean, ZERO)
        low = apply("floor", mean) if switch.op in STAIRS else ZERO
        mixtures[outcome] = Mixture(low, low + 1, mean - low)
        key, is_direct = levels.key(switch)
        known[key] = outcome, slides, is_direct

    def mix(old: Expr, new: Expr) -> Expr:
        if old.op not in LOCATED:
            return new
        key, is_direct = levels.key(old)
        if key not in known:
            return new
        outcome, slides, first_is_direct = known[key]
        if old.op not in STAIRS:
            sides = (0.5, outcome) if is_direct == first_is_direct else (outcome, 0.5)
            outcome = apply("lt", *sides)
        return apply("if", slides, outcome, new)

    return list(map(Means(mixtures), rewrite(roots, {}, mix)))
