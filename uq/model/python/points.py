"""Choose the points at which a function is compared with what it was turned into."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from types import CodeType
from typing import Any

import numpy as np

from uq.expr.evaluator import Function
from uq.expr.graph import TIME, Expr, input_symbol, ordered, state_symbol
from uq.expr.lookup import numbers_of
from uq.expr.operations import Array
from uq.model.python.binding import Binding
from uq.model.python.places import python_function
from uq.model.python.templates import is_number

COUNT = 48
"""How many points are taken at random, before any are added to reach a branch."""
_MOST_FOR_BRANCHES = 400
_ROUNDS = 6
_POOL_VALUES = 1_000_000
_TESTS = ("lt", "le", "eq", "ne")


@dataclass(frozen=True)
class Points:
    """Times (points), states (states, points) and parameters (parameters, points)."""

    t: Array
    states: Array
    parameters: Array

    def __len__(self) -> int:
        return len(self.t)

    @property
    def rows(self) -> Array:
        """All in one array, in the order of `leaves`."""
        return np.vstack([self.t, self.states, self.parameters])

    def with_rows(self, rows: Array) -> "Points":
        return Points(rows[0], rows[1 : 1 + len(self.states)], rows[1 + len(self.states) :])

    def at_baseline(self, binding: Binding) -> np.ndarray:
        """Which points have the parameters that the user gave."""
        return np.asarray((self.parameters == binding.baseline[:, None]).all(axis=0))


def leaves(binding: Binding) -> list[Expr]:
    """The symbols of time, the states and the parameters."""
    states = (state_symbol(state.name) for state in binding.states)
    return [TIME, *states, *(input_symbol(each.name) for each in binding.parameters)]


def constants_of(function: Callable[..., Any]) -> list[float]:
    """The numbers in a function's code, and in the globals that it names."""
    if (plain := python_function(function)) is None:
        return []
    pending: list[Any] = [plain.__code__]
    found = []
    while pending:
        value = pending.pop()
        if isinstance(value, CodeType):
            pending += [*value.co_consts, *map(plain.__globals__.get, value.co_names)]
        elif is_number(value) and abs(value) < 1e300:
            found.append(float(value))
    return found


def random_points(
    binding: Binding, constants: Iterable[float] = (), count: int = COUNT, seed: int = 0
) -> Points:
    """Points around the user's values, of which the first is the start of a run.

    Every other point has the baseline parameters. Each state keeps its sign, or is positive if it
    starts at zero. Times, and some states, lie on the scale of a constant or of its reciprocal.
    """
    rng = np.random.default_rng(seed)
    initial, baseline = binding.initial[:, None], binding.baseline[:, None]
    sizes = np.abs([*constants, *binding.baseline, *binding.initial])
    sizes = sizes[(sizes > 1e-15) & (sizes < 1e15)]
    # Each power of ten counts once, so that a large matrix cannot crowd out a lone switching time.
    decades = np.unique(np.round(np.log10([*sizes, *(1 / sizes), 1, 10, 100, 1000])))
    t = 10 ** (np.resize(rng.permutation(decades), count) + rng.uniform(-0.5, 0.8, count))

    largest = np.abs(initial).max() or 1.0
    shape = (len(initial), count)
    near = np.where(initial == 0, largest / 100, initial) * np.exp(rng.normal(0, 0.5, shape))
    shared = largest * 10 ** rng.uniform(-2, 0.2, shape)
    far = 10 ** (rng.choice(decades, shape) + rng.uniform(-0.5, 0.5, shape))
    kind = np.arange(count) // 2 % 4
    states = np.where(
        kind < 2, near, np.where(initial < 0, -1, 1) * np.where(kind == 2, shared, far)
    )

    shape = (len(baseline), count)
    factors = np.exp(rng.normal(0, 1, shape) * rng.choice([0.02, 0.3], count))
    parameters = np.where(baseline == 0, rng.uniform(0, 0.5, shape), baseline * factors)
    parameters[:, ::2] = baseline
    t[0], states[:, :1] = 0, initial
    return Points(t, states, parameters)


def points_for(roots: Sequence[Expr], binding: Binding, constants: Iterable[float]) -> Points:
    """Random points, and enough others to try each branch of the roots that a search can reach."""
    nodes = ordered(roots)
    constants = [*constants, *(node.value for node in nodes if node.op == "number")]
    constants += [x for node in nodes if node.op == "table" for x in numbers_of(node)]
    points = random_points(binding, constants)
    search = _BranchSearch(nodes, roots, leaves(binding))
    if not search.forks:
        return points
    rng = np.random.default_rng(1)
    count = int(np.clip(_POOL_VALUES // len(search.leaves), 100, 2000))
    pool = random_points(binding, constants, count, seed=2).rows
    # A solver may overshoot to a negative state, which is what tests such as y < 0 are for.
    states = pool[1 : 1 + len(binding.states), count // 2 :]
    states *= rng.choice([1, 1, -1], states.shape)
    chosen = [points.rows]
    for _ in range(_ROUNDS):
        found, pool = search.round(pool, rng)
        chosen.append(found)
        if not pool.size:
            break
    return points.with_rows(np.hstack(chosen)[:, : COUNT + _MOST_FOR_BRANCHES])


class _BranchSearch:
    """Finds points at which each side of each choice decides the value of a root."""

    def __init__(self, nodes: list[Expr], roots: Sequence[Expr], leaves: list[Expr]) -> None:
        self.nodes, self.roots, self.leaves = nodes, roots, leaves
        self.rows = {leaf: row for row, leaf in enumerate(leaves)}
        self.forks = [node for node in nodes if node.op in ("if", "min", "max", *_TESTS)]
        self.wanted = {(fork, side) for fork in self.forks for side in (True, False)}
        self.operands = list(dict.fromkeys(x for f in self.forks for x in (f, *f.args[:2])))
        self.function = Function(self.operands, leaves)

    def round(self, pool: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The points of the pool that try new sides, and a pool aimed at the sides still wanted."""
        values = dict(zip(self.operands, self.function(pool), strict=True))
        reached = self._reached(values, pool.shape[1])
        chosen, aimed = np.zeros(pool.shape[1], bool), [pool[:, :0]]
        for fork in self.forks:
            for side in (True, False):
                if (fork, side) not in self.wanted:
                    continue
                takes = reached[fork] & (_takes_first(fork, values) == side)
                if takes.any():
                    self.wanted.remove((fork, side))
                    if (takes & chosen).sum() < 2:
                        chosen[np.flatnonzero(takes)[:2]] = True
                elif fork.op != "if" and reached[fork].any() and len(aimed) < 100:
                    starts = rng.choice(np.flatnonzero(reached[fork]), 24)
                    aimed.append(self._aimed(fork, pool[:, starts], rng))
        return pool[:, chosen], np.hstack(aimed)

    def _reached(self, values: dict[Expr, Array], count: int) -> dict[Expr, np.ndarray]:
        """For each node, the points at which no `if` above it passes it over."""
        reached = {root: np.ones(count, bool) for root in self.roots}
        for node in reversed(self.nodes):
            masks = [reached[node]] * len(node.args)
            if node.op == "if":
                holds = _takes_first(node, values)
                masks[1:] = reached[node] & holds, reached[node] & ~holds
            for arg, mask in zip(node.args, masks, strict=True):
                reached[arg] = reached[arg] | mask if arg in reached else mask
        return reached

    def _aimed(self, fork: Expr, starts: Array, rng: np.random.Generator) -> Array:
        """Move one variable of each point to where the fork's two operands meet, or just past."""
        rows = [self.rows[node] for node in ordered([fork]) if node in self.rows]
        if not rows:
            return starts[:, :0]
        at = (rng.choice(rows, starts.shape[1]), np.arange(starts.shape[1]))
        gap = Function([fork.args[0] - fork.args[1]], self.leaves)
        with np.errstate(all="ignore"):
            for _ in range(6):  # Newton's method, with a difference for the derivative.
                moved, step = starts.copy(), 1e-6 * np.abs(starts[at]) + 1e-12
                moved[at] += step
                here = gap(starts)[0]
                change = here * step / (gap(moved)[0] - here)
                starts[at] -= np.where(np.isfinite(change), change, 0)
        if fork.op not in ("eq", "ne"):
            margins = rng.choice([-1, 1], len(at[1])) * 10 ** rng.uniform(-6, -1, len(at[1]))
            starts[at] += margins * np.where(starts[at] == 0, 1, starts[at])
        return starts[:, starts[0] >= 0]


def _takes_first(fork: Expr, values: dict[Expr, Array]) -> np.ndarray:
    if fork.op in ("min", "max"):
        return np.asarray(values[fork] == values[fork.args[0]])
    return np.asarray(values[fork.args[0] if fork.op == "if" else fork] != 0)
