"""Put a system and a method together into the programs that the driver runs.

`runtime.layout` lists the programs. The one that takes nearly all the time is ADVANCE, which tries
one step in every lane. It has no branches: each lane keeps or drops the step by a select.
"""

import math
from dataclasses import dataclass

from uq.expr.calculus import is_linear_in_states
from uq.expr.external import MAX_DIFFERENCED, calls_in
from uq.expr.graph import TIME, ZERO, Expr, number, ordered, rewrite, substitute
from uq.kernel import status
from uq.kernel.ir import work
from uq.kernel.ir.ops import (
    at_most,
    both,
    either,
    flag,
    l1_norm,
    less,
    min_of,
    minimum,
    pairwise_sum,
    pick,
    unless,
)
from uq.kernel.ir.program import Program, Stores, masked
from uq.kernel.methods.dense_output import dense_point
from uq.kernel.methods.error_norm import are_finite, error_norm, state_errors, track_regrowth
from uq.kernel.methods.event_location import EventLocator
from uq.kernel.methods.events import EventQueue
from uq.kernel.methods.explicit import UnrolledStep
from uq.kernel.methods.explicit_looped import LoopedStep
from uq.kernel.methods.phases import in_phases
from uq.kernel.methods.reductions import may_have_valley, update_reductions
from uq.kernel.methods.rosenbrock import RosenbrockStep
from uq.kernel.methods.sliding import choose_sides, track_sliding
from uq.kernel.methods.step import Step
from uq.kernel.methods.step_control import PIController, is_too_small
from uq.kernel.methods.step_limits import step_limits
from uq.kernel.methods.stiffness import StiffnessDetector
from uq.kernel.methods.tableau import Method, Tableau
from uq.kernel.passes.equations import Equations
from uq.kernel.runtime import layout
from uq.kernel.system import System, TooDense

# The most operations in one stage of an explicit step that is written out in full.
_MOST_UNROLLED_STAGE = 150


@dataclass(frozen=True)
class KernelPrograms:
    """A kernel before it is compiled."""

    programs: tuple[Program, ...]
    """In the order of their numbers in `runtime.layout`."""
    constants: dict[Expr, Expr]
    """The parts of the system that depend on inputs alone, and the row of each."""
    dimensions: layout.Dimensions
    rows: int
    functions: tuple[str, ...] = ()
    """The keys of the external functions that the programs call."""


def is_large(system: System) -> bool:
    """Whether an explicit step is better run as loops than written out in full."""
    operations = sum(node.varies for node in ordered(system.stepped))
    return operations + 5 * len(system.states) > _MOST_UNROLLED_STAGE


def build_programs(
    system: System, method: Method, drawn: frozenset[Expr] | None = None
) -> KernelPrograms:
    """The kernel's programs. `drawn` are the inputs that may differ by draw; by default all may.

    Raises TooDense if the method is implicit and its linear systems would cost too much.
    """
    return _Builder(system, method, drawn).build()


class _Builder:
    def __init__(self, system: System, method: Method, drawn: frozenset[Expr] | None) -> None:
        self.equations = equations = Equations(system, drawn)
        self.locator = EventLocator(equations)
        self.events = EventQueue(equations, self.locator)
        self.controller = PIController(method.order, equations.new_row())
        self.stiffness = None
        has_jacobian = len(equations.y) <= MAX_DIFFERENCED or not calls_in(system.rates)
        if not has_jacobian and not isinstance(method, Tableau):
            raise TooDense
        if has_jacobian and isinstance(method, Tableau):
            self.stiffness = StiffnessDetector(equations, method)
        self.step = self._step(method)
        # The dense output is stored only for what will be interpolated.
        outputs = [peak.value for peak in equations.peaks] + equations.sampled
        outputs += equations.y if self.locator.levels else []
        interpolated = self.step.interpolated_in(outputs)
        self.dense = {state: equations.new_rows(self.step.degree + 1) for state in interpolated}

    def _step(self, method: Method) -> Step:
        equations, size = self.equations, self.controller.size
        searched = [peak.value for peak in equations.peaks] + self.locator.levels + equations.kinks
        integrands = [integral.value for integral in equations.integrals + equations.tallies]
        interpolated = bool(searched or equations.sampled)
        if not isinstance(method, Tableau):
            # A Rosenbrock step takes its integrals from the dense output too.
            return RosenbrockStep(method, equations, size, interpolated or bool(integrands))
        if not is_large(equations.system):
            return UnrolledStep(method, equations, size, interpolated)
        nonlinear = [value for value in searched if not is_linear_in_states([value])]
        arguments = [term.argument for term in equations.fast_terms]
        return LoopedStep(method, equations, size, nonlinear + integrands + arguments, interpolated)

    def build(self) -> KernelPrograms:
        equations, locator, events = self.equations, self.locator, self.events
        # A change is found on the very polynomials that then give the states there.
        of_states = {node: rows for node, rows in self.dense.items() if node in equations.y}
        numbered = {
            layout.RESTART: self.restart(),
            layout.ADVANCE: self.advance(),
            layout.PROBE_STIFFNESS: self.stiffness.probe() if self.stiffness else Program(),
            layout.SAMPLE: self.sample(),
            layout.RESET: locator.reset(),
            layout.LOCATE: locator.locate(of_states, self.step.degree),
            layout.SAVE_EVENT_STATE: locator.save_state(of_states),
            layout.RESTORE_EVENT_STATE: locator.restore_state(),
            layout.QUEUE_EVENTS: events.enqueue(),
            layout.RECORD_FIRST_TIMES: locator.record_first_times(),
            layout.CHOOSE_SIDES: choose_sides(equations),
            layout.FIND_VALLEYS: self.find_valleys(),
        }
        programs = (
            *(numbered[index] for index in range(layout.FIRST_PEAK_SEARCH)),
            *(self.peak_search(peak.value) for peak in equations.peaks),
            *map(events.fire, range(len(equations.event_rows))),
        )
        return KernelPrograms(
            programs, equations.constants, equations.dimensions, equations.rows, equations.functions
        )

    def restart(self) -> Program:
        """At t = 0 and at each stop: set the time switches, dy/dt and the next stop."""
        equations = self.equations
        stores, switch_times = equations.set_time_switches()
        stores |= {place: substitute(x, equations.y) for place, x in equations.reciprocals.items()}
        dydt = rewrite(equations.rates.values(), equations.start | stores)
        stores |= dict(zip(equations.dydt.values(), dydt, strict=True))
        stores[work.STOP] = min_of([*switch_times, work.NEXT_MARK, work.NOW + work.MAX_STEP])
        is_new = at_most(work.NOW, 0)
        for place, value in self._initial_rows(dydt).items():
            stores[place] = pick(is_new, value, place)
        return masked(stores)

    def _initial_rows(self, dydt: list[Expr]) -> Stores:
        equations, y = self.equations, self.equations.y
        stores = self.controller.initial(l1_norm(y, y), pairwise_sum(map(abs, dydt)))
        sums = [integral.rows[layout.SUM] for integral in equations.integrals]
        stores |= dict.fromkeys([work.ATTEMPTS, work.REGROWN, *sums], ZERO)
        stores |= {place: l1_norm(group, y) for group, place in equations.group_minima.items()}
        for peak in equations.peaks:
            stores[peak.rows[layout.BEST]] = stores[peak.rows[layout.AT_SURFACE]] = number(
                -math.inf
            )
        if self.stiffness:
            stores |= self.stiffness.initial()
        return stores

    def advance(self) -> Program:
        """Try one step in every lane.

        Returns two masks: the lanes that need the driver, and those to be probed for stiffness.
        """
        equations, step = self.equations, self.step
        end_time = minimum(work.NOW + step.size, work.STOP)
        end_time = pick(self.controller.reaches_stop, work.STOP, end_time)
        reductions = update_reductions(equations, step)
        limits = step_limits(equations, step)

        errors = state_errors(equations, step)
        finite = are_finite(errors)
        errors += reductions.errors + self.locator.errors(step) + limits.errors
        error = pick(finite, error_norm(step, errors), math.inf)
        decision = self.controller.decide(step.size, error, limits)
        accepted, next_size = decision.accepted, decision.next_size

        stores: Stores = {}
        needs_driver = []
        if self.locator.levels:
            # A good step within which a test may change is held back, for the driver to search.
            held = both(accepted, less(work.CLEAR_UNTIL, end_time), self.locator.may_change(step))
            accepted, next_size = unless(accepted, held), pick(held, work.STEP, next_size)
            stores[work.HELD_BACK] = flag(held)
            stores[work.CLEAR_UNTIL] = pick(held, end_time, work.CLEAR_UNTIL)
            needs_driver.append(held)
        code, failures = self._status(next_size, finite)

        kept, postlude = step.keep(equations, accepted)
        stores |= kept
        if_accepted = self._end_of_step(end_time) | reductions.stores | decision.history
        stores |= {place: pick(accepted, value, place) for place, value in if_accepted.items()}
        stores |= {work.STEP: next_size, work.ATTEMPTS: work.ATTEMPTS + 1, work.STATUS: code}
        stores |= {place: flag(due) for place, due in reductions.searches.items()}
        stores |= self._dense_output()

        reasons = [*self._reasons_to_report(end_time), *reductions.searches.values()]
        masks = [either(*needs_driver, both(accepted, either(*reasons)), *failures)]
        if self.stiffness:
            masks.append(both(accepted, self.stiffness.due()))
        program = Program(stores, tuple(masks), prelude=(*step.prelude,), postlude=(*postlude,))
        if not step.stage_results or equations.functions:
            return program
        estimates = zip(*map(step.errors, equations.y), strict=True)
        goals = [[step.size], *step.stage_results, *estimates, [error]]
        return in_phases(program, goals, equations.new_row)

    def _end_of_step(self, end_time: Expr) -> Stores:
        """The time, and what is tracked along the solution, once the step is accepted."""
        equations, step = self.equations, self.step
        stores = {work.NOW: end_time}
        return stores | track_regrowth(equations, step) | track_sliding(equations, step)

    def _status(self, next_size: Expr, finite: Expr) -> tuple[Expr, list[Expr]]:
        """The status code after the step, and the lanes that have failed in each way."""
        has_steep_terms = any(term.argument.has_state for term in self.equations.fast_terms)
        stalled = is_too_small(next_size, has_steep_terms)
        exhausted = at_most(status.MAX_ATTEMPTS, work.ATTEMPTS)
        code = pick(
            stalled,
            pick(finite, status.STEP_TOO_SMALL, status.NOT_FINITE),
            pick(exhausted, status.TOO_MANY_STEPS, status.OK),
        )
        return code, [stalled, exhausted]

    def _dense_output(self) -> Stores:
        """What the searches and samples need of the step, whether or not it is accepted."""
        stores: Stores = {}
        if self.dense or self.equations.peaks or self.locator.levels:
            stores |= {work.LAST_START: work.NOW, work.LAST_STEP: self.step.size}
        for state, places in self.dense.items():
            stores |= dict(zip(places, self.step.dense(state), strict=True))
        return stores

    def _reasons_to_report(self, end_time: Expr) -> list[Expr]:
        """The lanes whose step reaches a stop, passes a sample, or makes a compartment negative."""
        equations = self.equations
        reasons = [at_most(work.STOP, end_time)]
        if equations.sampled:
            reasons.append(less(work.NEXT_SAMPLE, end_time))
        compartments = [self.step.end[y] for y in equations.system.compartments if y in equations.y]
        if compartments:
            reasons.append(less(min_of(compartments), work.NEGATIVE_LIMIT))
        return reasons

    def sample(self) -> Program:
        """The sampled values at each lane's NEXT_SAMPLE, which is within its last step or now."""
        equations = self.equations
        dense = {node: self.dense[node] for node in self.step.interpolated_in(equations.sampled)}
        fraction = (work.NEXT_SAMPLE - work.LAST_START) / work.LAST_STEP
        inside = dense_point(dense, work.LAST_START, work.LAST_STEP, fraction)
        is_past = less(work.NEXT_SAMPLE, work.NOW * (1 - layout.TIME_RTOL))
        point = {node: pick(is_past, inside[node], substitute(node, equations.y)) for node in dense}
        values = rewrite(equations.sampled, point | {TIME: work.NEXT_SAMPLE})
        return Program(dict(zip(equations.sample_rows, values, strict=True)))

    def find_valleys(self) -> Program:
        """The lanes whose last step is to be searched for a value that may have two humps in it."""
        degree, valleys = self.step.degree, []
        points = [
            dense_point(self.dense, work.LAST_START, work.LAST_STEP, i / degree)
            for i in range(degree + 1)
        ]
        for peak in self.equations.peaks:
            values = [substitute(peak.value, point) for point in points]
            valleys.append(both(less(0, peak.rows[layout.SEARCH_DUE]), may_have_valley(values)))
        return masked({}, either(*valleys)) if valleys else Program()

    def peak_search(self, value: Expr) -> Program:
        """The value at each of the SEARCH_POINTS of one lane's last step."""
        point = dense_point(self.dense, work.LAST_START, work.LAST_STEP, work.SEARCH_POINTS)
        return Program({work.SEARCH_VALUES: substitute(value, point)}, one_lane=True)
