"""Find the times at which the equations switch, so that no step crosses one.

A comparison, floor, kink or data series whose argument is a straight line in t switches at a time
that can be worked out. Its outcome is held in a row from one stop to the next, so that a stage
that lands exactly on a stop still sees the side that the step is on. All other switches are left
for `surfaces`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from uq.expr.calculus import as_conditional, degree_of, derivatives, may_be_undefined
from uq.expr.graph import TIME, ZERO, Expr, apply, number, ordered, rewrite, substitute
from uq.expr.lookup import numbers_of, table
from uq.expr.operations import JUMPS, KINKS
from uq.kernel.ir import work
from uq.kernel.ir.ops import at_most, both, flag, is_nan, less, pick
from uq.kernel.runtime import layout

_NEVER = number(math.inf)
# The two ends of the present instant.
_EARLY, _LATE = TIME * (1 - layout.TIME_RTOL), TIME * (1 + layout.TIME_RTOL)
_AT_INSTANT = less(0, work.AT_INSTANT)


@dataclass(frozen=True)
class TimeSwitch:
    """`outcome` holds just after t, and until `next_time`. Both may use earlier switches' rows.

    While the row AT_INSTANT is set, the outcome is that at t itself, as events need it.
    """

    row: Expr
    outcome: Expr
    next_time: Expr


def hold_time_switches(
    roots: Iterable[Expr], new_row: Callable[[], Expr]
) -> tuple[list[Expr], list[TimeSwitch]]:
    """The roots with each switch that can be timed replaced by a row, and those switches."""
    switches: dict[Expr, TimeSwitch] = {}
    degrees: dict[Expr, int] = {TIME: 1}

    def degree(root: Expr) -> int:
        """0 for a constant, 1 for a straight line in t, and more for anything else."""
        for node in ordered([root], degrees):
            if node not in degrees:
                inner = [degrees[arg] for arg in node.args]
                degrees[node] = 2 if node.op == "state" else degree_of(node, inner)
        return degrees[root]

    def hold(old: Expr, node: Expr) -> Expr:
        is_timed = node.op == "if" and old.op == "if" and old.args[0].varies
        if is_timed and not node.args[0].varies and may_be_undefined(node.args[1:]):
            return _at_its_edge(old.args[0], node)
        looked_up = node.op == "entry" and not node.varies
        if not looked_up and (node.op not in JUMPS | KINKS or max(map(degree, node.args)) != 1):
            return node
        if node.op in KINKS:
            test, a, b = as_conditional(node).args
            return apply("if", hold(test, test), a, b)
        if node not in switches:
            timed = (node, _NEVER) if looked_up else _TIMERS.get(node.op, _time_comparison)(node)
            switches[node] = TimeSwitch(new_row(), *timed)
        return switches[node].row

    return rewrite(roots, {}, hold), list(switches.values())


def _at_its_edge(test: Expr, choice: Expr) -> Expr:
    """A step begins exactly at t = 0, where the branch log(t)/t of a test t > 0 is undefined.

    There the test is taken as it stands at that instant, and not as it is held.
    """

    def unheld(_: Expr, node: Expr) -> Expr:
        compare = {"lt": less, "le": at_most}.get(node.op)
        return flag(compare(*node.args)) if compare else node

    held, a, b = choice.args
    value = pick(is_nan(choice), apply("if", rewrite([test], {}, unheld)[0], a, b), choice)
    return apply("if", held, value, value)  # An undefined test still makes it undefined.


def _line(expression: Expr) -> tuple[Expr, Expr]:
    """The value at t = 0, and the slope."""
    return substitute(expression, {TIME: ZERO}), derivatives([expression], TIME)[0]


def _time_comparison(node: Expr) -> tuple[Expr, Expr]:
    """The outcome and the next time of a comparison. The next two functions give the same."""
    offset, slope = _line(node.args[0] - node.args[1])
    crossing = -offset / slope
    sloped = both(less(0, abs(slope)), at_most(abs(offset), _NEVER))
    # The side is told from the crossing time, not from the line's value, which rounding could
    # put on the old side when t is the crossing time itself.
    ahead = less(_LATE, crossing)
    passed = pick(both(_AT_INSTANT, at_most(_EARLY, crossing)), ZERO, slope)
    side = pick(sloped, pick(ahead, -slope, passed), offset + slope)
    return apply(node.op, side, ZERO), pick(both(sloped, ahead), crossing, _NEVER)


def _time_floor(node: Expr) -> tuple[Expr, Expr]:
    offset, slope = _line(node.args[0])
    falling = less(slope, 0)
    # Between its jumps, floor(x) is -floor(-x) - 1, so a falling line is turned into a rising one.
    offset, slope = pick(falling, -offset, offset), abs(slope)
    level = apply("floor", offset + slope * _LATE)
    level = pick(at_most((level + 1 - offset) / slope, _LATE), level + 1, level)
    crossing = (level + 1 - offset) / slope
    on_edge = both(_AT_INSTANT, at_most(_EARLY, (level - offset) / slope))
    outcome = pick(falling, pick(on_edge, -level, -level - 1), level)
    return outcome, pick(less(_LATE, crossing), crossing, _NEVER)


def _time_look_up(node: Expr) -> tuple[Expr, Expr]:
    knots, argument = node.args
    offset, slope = _line(argument)
    falling = less(slope, 0)
    edges = table([-math.inf, *numbers_of(knots), math.inf])

    def end_of(piece: Expr) -> Expr:
        edge = apply("entry", edges, pick(falling, piece, piece + 1))
        return pick(falling, offset - edge, edge - offset) / abs(slope)

    piece = apply("piece", knots, offset + slope * _LATE)
    piece = pick(at_most(end_of(piece), _LATE), piece + pick(falling, -1, 1), piece)
    return piece, pick(less(_LATE, end_of(piece)), end_of(piece), _NEVER)


_TIMERS = {"floor": _time_floor, "piece": _time_look_up}


def untimed(roots: Iterable[Expr], ops: frozenset[str]) -> list[Expr]:
    """The jumps or kinks that still vary once the time switches have been replaced by rows."""
    return [node for node in ordered(roots) if node.op in ops and node.varies]
