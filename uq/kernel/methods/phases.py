"""Cut a small model's step into phases, which the blocks of lanes go through in turn.

Each stage of a step waits for the stage before it, and often for a division. Wider vectors would
fill that wait, but would need more registers than there are. A phase is short, so the processor
begins it for the next block while this block still waits. Values pass between phases in rows, so a
phase has all the registers to itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from uq.expr.graph import Expr, ordered, rewrite
from uq.kernel.ir.ops import MASK_OPS
from uq.kernel.ir.program import Program

_FEWEST_BLOCKS, _MOST_BLOCKS = 2, 4
# The work arrays of all the blocks should fit the processor's first cache.
_CACHE_BYTES = 32 * 1024


def count_blocks(rows: int, lanes: int) -> int:
    """How many blocks to step at once. More than four gain nothing."""
    return max(_FEWEST_BLOCKS, min(_CACHE_BYTES // (8 * rows * lanes), _MOST_BLOCKS))


def in_phases(
    program: Program, goals: Sequence[Sequence[Expr]], new_row: Callable[[], Expr]
) -> Program:
    """The same program, with a phase in its prelude that works out each list of `goals`."""
    needed = set(ordered(program.roots))
    goals = [[node for node in goal if node in needed] for goal in goals]
    phase_of: dict[Expr, int] = {}
    passed_on: list[dict[Expr, None]] = [{} for _ in goals]
    for phase, goal in enumerate([*goals, program.roots]):
        for node in ordered(goal, phase_of):
            if node in phase_of:
                passed_on[phase_of[node]][node] = None
            elif node.args and node.op not in MASK_OPS:  # A mask is cheaper to work out again.
                phase_of[node] = phase

    rows: dict[Expr, Expr] = {}
    phases = []
    for nodes in filter(None, passed_on):
        values = rewrite(nodes, rows)
        rows |= {node: new_row() for node in nodes}
        phases.append(Program({rows[node]: x for node, x in zip(nodes, values, strict=True)}))
    return replace(program.after(phases, rows), in_blocks=True)
