"""The programs that queue the events which are due at a stop, and that apply them.

An event is due when one of its times arrives, or when its test turns true. The driver applies the
first event in the queue and then looks at the tests again, so one event can set off another.
"""

from uq.expr.graph import ZERO, rewrite, substitute, total
from uq.kernel.ir import work
from uq.kernel.ir.ops import at_most, both, either, flag, l1_norm, less, pick
from uq.kernel.ir.program import Program, masked
from uq.kernel.methods.event_location import FALSE, TRUE, EventLocator, outcome_of
from uq.kernel.passes.equations import Equations
from uq.kernel.runtime import layout
from uq.kernel.status import ENDLESS_EVENTS, MAX_FIRINGS, NOT_FINITE, OK

# Two firings within this fraction of the time show Zeno behaviour: firing without end.
_ZENO_INTERVAL = 1e-8


class EventQueue:
    def __init__(self, equations: Equations, locator: EventLocator) -> None:
        self.equations, self.locator = equations, locator
        self.new_values = [
            {state: equations.new_row() for state in changes} if jump.together else {}
            for jump, changes in zip(equations.system.jumps, equations.changes, strict=True)
        ]
        """The rows of each event whose new values are worked out when it is queued."""

    def enqueue(self) -> Program:
        """Queue the events that have come due. Returns the lanes that have one to apply."""
        equations, locator = self.equations, self.locator
        if not equations.tests and not equations.event_rows:
            return Program()
        stores, _ = equations.set_time_switches()
        tests = rewrite(locator.event_tests, equations.start | stores)
        history = zip(tests, locator.last_outcomes, locator.last_firings, strict=True)
        count, status, pending = locator.firing_count, work.STATUS, []
        for i, jump in enumerate(equations.system.jumps):
            rows = equations.event_rows[i]
            due = rows[layout.ARRIVED]
            if jump.when:
                test, last_outcome, last_time = next(history)
                stores[last_outcome] = outcome = outcome_of(test, work.NOW)
                turned = both(less(last_outcome, TRUE), less(FALSE, outcome))
                due, count = due + flag(turned), count + flag(turned)
                stores[last_time] = pick(turned, work.NOW, last_time)
                is_close = less(work.NOW - last_time, _ZENO_INTERVAL * work.NOW)
                endless = either(
                    both(less(last_time, work.NOW), is_close), less(MAX_FIRINGS, count)
                )
                status = pick(both(turned, endless), ENDLESS_EVENTS, status)
                status = pick(less(TRUE, outcome), NOT_FINITE, status)
            for state, place in self.new_values[i].items():
                value = substitute(equations.changes[i][state], equations.start)
                stores[place] = pick(less(0, due), value, place)
            pending.append(rows[layout.PENDING] + due)
            stores |= {rows[layout.ARRIVED]: ZERO, rows[layout.PENDING]: pending[-1]}
        waiting = both(less(0, total(pending)), at_most(status, OK))
        return masked(stores | {locator.firing_count: count, work.STATUS: status}, waiting)

    def fire(self, event: int) -> Program:
        """Give the states the new values of the event with this index."""
        equations = self.equations
        changes = equations.changes[event]
        values = rewrite(changes.values(), equations.start)
        new = self.new_values[event] or dict(zip(changes, values, strict=True))
        stores = {equations.state_rows[state]: value for state, value in new.items()}
        for group, least_size in equations.group_minima.items():
            # A group that an event seeds has not grown back from its least size.
            if any(state in new for state in group):
                before, after = l1_norm(group, equations.y), l1_norm(group, equations.y | new)
                stores[least_size] = pick(less(1e3 * before, after), after, least_size)
        return masked(stores)
