"""Roll a long program into loops, so that compiling takes no longer for more strata.

The program is cut into small trees. Strata give many trees of one shape, which differ only in
their rows. Each shape is compiled once, and a table says which rows it is applied to.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from uq.expr.graph import Expr, make, ordered
from uq.kernel.passes.control import SLOTS, TESTS, Program, Sweep, flag, less, row, slot
from uq.kernel.runtime import layout

_MOST_NODES_IN_A_TREE = 72
# A shape is an operation, its label and its arguments' shapes; or a kind of slot.
_Shape = tuple[str, str, tuple[int, ...]]
_SLOT, _LANE_SLOT, _COMMON_SLOT, _TEST_SLOT = range(4)
_PLACES = ("row", "common")


@dataclass
class _Tree:
    shape: int
    leaves: list[Expr]
    """Rows, and the results of other trees, from left to right."""
    size: int = 1
    level: int = 0


def roll(program: Program, first_free: int) -> tuple[Sweep, tuple[Expr, ...], int]:
    """The program as a sweep; its masks, to be read afterwards; and the rows that are then used."""
    flags = {row(first_free + i): flag(mask) for i, mask in enumerate(program.masks)}
    roller = _Roller(program.one_lane, program.moved)
    sweep, rows = roller.sweep(roller.schedule(program.stores | flags), first_free + len(flags))
    return sweep, tuple(less(0, place) for place in flags), rows


class _Roller:
    def __init__(self, one_lane: bool, moved: bool) -> None:
        self.one_lane, self.moved = one_lane, moved
        self.shapes: dict[_Shape, int] = {("slot", str(kind), ()): kind for kind in range(4)}
        self.cut: dict[Expr, _Tree] = {}

    def shape(self, op: str, label: str, *args: int) -> int:
        return self.shapes.setdefault((op, label, args), len(self.shapes))

    def keep(self, node: Expr, tree: _Tree) -> _Tree:
        """Give a tree a row for its result. What is left in its place reads that row."""
        test = node.op in TESTS
        shape = self.shape("flag", "", tree.shape) if test else tree.shape
        self.cut[node] = _Tree(shape, tree.leaves, level=tree.level)
        return _Tree(_TEST_SLOT if test else _SLOT, [node], level=tree.level + 1)

    def trees(self, roots: list[Expr]) -> dict[Expr, _Tree]:
        nodes = ordered(roots)
        uses = Counter([*(arg for node in nodes for arg in node.args), *roots])
        trees: dict[Expr, _Tree] = {}
        for node in nodes:
            if node.op == "common":
                trees[node] = _Tree(_COMMON_SLOT, [node])
                continue
            if node.op == "row":
                spread = self.one_lane and int(node.label) != layout.POINTS
                trees[node] = _Tree(_LANE_SLOT if spread else _SLOT, [node])
                continue
            while sum(trees[arg].size for arg in node.args) >= _MOST_NODES_IN_A_TREE:
                largest = max(node.args, key=lambda arg: trees[arg].size)
                trees[largest] = self.keep(largest, trees[largest])
            parts = [trees[arg] for arg in node.args]
            tree = _Tree(self.shape(node.op, node.label, *(part.shape for part in parts)), [])
            for part in parts:
                tree.leaves += part.leaves
                tree.size, tree.level = tree.size + part.size, max(tree.level, part.level)
            # To read a row again, with or without its sign, costs no more than to read a copy.
            cheap = tree.size == 1 or (tree.size == 2 and node.op in ("abs", "neg"))
            trees[node] = self.keep(node, tree) if uses[node] > 1 and not cheap else tree
        return trees

    def schedule(self, stores: dict[Expr, Expr]) -> list[tuple[Expr, _Tree]]:
        """Each tree and where its result goes, in an order that keeps like shapes together."""
        trees = self.trees(list(stores.values()))
        last = 1 + max((tree.level for tree in self.cut.values()), default=0)
        read = {
            leaf
            for place, value in stores.items()
            for leaf in trees[value].leaves
            if leaf is not place
        }
        tasks = list(self.cut.items())
        for place, value in stores.items():
            tree = trees[value]
            # A row that another store reads is written only after all the others.
            target = make("draft", place) if place in read and not self.moved else place
            shape = self.shape("moved", "", tree.shape) if self.moved else tree.shape
            tasks.append((target, _Tree(shape, tree.leaves, level=last)))
            if target is not place:
                tasks.append((place, _Tree(_SLOT, [target], level=last + 1)))
        return sorted(tasks, key=lambda task: (task[1].level, task[1].shape))

    def sweep(self, tasks: list[tuple[Expr, _Tree]], rows: int) -> tuple[Sweep, int]:
        """Hand out rows for the results, using each again once nothing more will read it."""
        readers = Counter(leaf for _, tree in tasks for leaf in tree.leaves)
        places: dict[Expr, int] = {}
        free: list[int] = []
        used: dict[int, int] = defaultdict(lambda: len(used))
        stream: list[int] = []
        count, shape = 0, -1
        for target, tree in tasks:
            if tree.shape != shape:
                shape, count = tree.shape, len(stream) + 1
                stream += [used[shape], 0]
            operands = [
                int(leaf.label) if leaf.op in _PLACES else places[leaf] for leaf in tree.leaves
            ]
            for leaf in tree.leaves:
                readers[leaf] -= 1
                if not readers[leaf] and leaf.op not in _PLACES:
                    free.append(places[leaf])
            if target.op != "row" and not free:
                free, rows = [rows], rows + 1
            places[target] = int(target.label) if target.op == "row" else free.pop()
            stream += [places[target], *operands]
            stream[count] += 1
        table = list(self.shapes)
        shapes = tuple(_expression(table, shape, []) for shape in used)
        return Sweep(shapes, np.array(stream, dtype=np.int32)), rows


def _expression(table: list[_Shape], shape: int, slots: list[Expr]) -> Expr:
    op, label, args = table[shape]
    if op == "slot":
        slots.append(slot(len(slots), SLOTS[_SLOT if shape == _TEST_SLOT else shape]))
        return less(0, slots[-1]) if shape == _TEST_SLOT else slots[-1]
    parts = [_expression(table, arg, slots) for arg in args]
    return flag(parts[0]) if op == "flag" else make(op, *parts, label=label)
