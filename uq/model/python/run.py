"""One call of a function with tracers, and the answers that it gets to its tests."""

import dis
import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import pairwise
from types import FrameType
from typing import Any

from uq.errors import Place, Problem
from uq.expr.graph import ONE, ZERO, Expr, labels, ordered
from uq.model.operators import both
from uq.model.python.binding import Binding
from uq.model.python.failures import Interruption, OutOfDomain, Refusal, Untraceable
from uq.model.python.mathematics import TESTS, as_test
from uq.model.python.sandbox import Globals, Sandbox

MAX_TESTS = 1000
"""The most tests with an open answer in one call."""
_MOST_ITERATIONS = 10
_ORDERS = {"lt": frozenset("<"), "le": frozenset("<="), "eq": frozenset("="), "ne": frozenset("<>")}
_ANY_ORDER = frozenset("<=>")
_MIRROR = {"<": ">", "=": "=", ">": "<"}
_CURRENT: ContextVar["Run"] = ContextVar("run")


class MustFix(Interruption):
    """These parameters serve as counts or indices, so the trace must start again without them."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names


class TooManyPaths(Refusal):
    def __init__(self, place: Place | None) -> None:
        problem = Problem(
            place,
            "the tests here, on time, states or parameters, give too many paths to write out as "
            "equations, as a `while` loop does",
            "Give a loop a fixed number of turns, or write the choice with np.where, min, max, % "
            "or np.interp.",
        )
        super().__init__(Untraceable(problem))


@dataclass
class Facts:
    """What the answers so far imply, so that `elif t >= 10` is not asked after `if t < 10`."""

    answers: dict[Expr, bool] = field(default_factory=dict)
    orders: dict[tuple[Expr, Expr], frozenset[str]] = field(default_factory=dict)
    """Which of <, = and > can still hold between two nodes."""
    ranges: dict[Expr, tuple[float, float]] = field(default_factory=dict)

    def copy(self) -> "Facts":
        return Facts(dict(self.answers), dict(self.orders), dict(self.ranges))

    def answer(self, test: Expr) -> bool | None:
        """Whether a test holds, or None if that is open."""
        if test.op == "number":
            return test is not ZERO
        if test in self.answers or test.op not in TESTS:
            return self.answers.get(test)
        possible = self._possible(*test.args)
        if possible <= _ORDERS[test.op]:
            return True
        return None if possible & _ORDERS[test.op] else False

    def _possible(self, a: Expr, b: Expr) -> frozenset[str]:
        (a_low, a_high), (b_low, b_high) = self._range(a), self._range(b)
        can = {"<": a_low < b_high, "=": a_low <= b_high and b_low <= a_high, ">": a_high > b_low}
        return frozenset(o for o in self.orders.get((a, b), _ANY_ORDER) if can[o])

    def _range(self, x: Expr) -> tuple[float, float]:
        return (x.value,) * 2 if x.op == "number" else self.ranges.get(x, (-math.inf, math.inf))

    def add(self, test: Expr, holds: bool) -> None:
        self.answers[test] = holds
        if test.op not in TESTS:
            return
        a, b = test.args
        orders = self._possible(a, b) & (
            _ORDERS[test.op] if holds else _ANY_ORDER - _ORDERS[test.op]
        )
        self.orders[a, b], self.orders[b, a] = orders, frozenset(_MIRROR[o] for o in orders)
        for x, other in ((a, b), (b, a)):
            if other.op == "number":
                (low, high), left, at = self._range(x), self.orders[x, other], other.value
                if "<" not in left:
                    low = max(low, at if "=" in left else math.nextafter(at, math.inf))
                if ">" not in left:
                    high = min(high, at if "=" in left else math.nextafter(at, -math.inf))
                self.ranges[x] = low, high


class Run:
    """One path through a function.

    Args:
        script: The answers to the first tests. Any later test is answered with True.

    Attributes:
        path: Each test whose answer was open, and the answer that it got.
        defined: The condition under which no look-up has gone outside its table.
        frames: The frames that did arithmetic, whose variables give names to its results.
        scopes: The variables of the calls that were interpreted, and so had no frame.
    """

    def __init__(self, sandbox: Sandbox, binding: Binding, script: Sequence[bool]) -> None:
        self.sandbox, self.binding, self.script = sandbox, binding, script
        self.path: list[tuple[Expr, bool]] = []
        self.facts = Facts()
        self.defined = ONE
        self.frames: dict[FrameType, None] = {}
        self.scopes: list[dict[str, Any]] = []
        self._last_test: Place | None = None
        self._tests: dict[Place | None, list[Expr]] = {}

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)

    def decide(self, value: Expr) -> bool:
        test = as_test(value)
        if (known := self.facts.answer(test)) is not None:
            return known
        self.meet(test)
        if len(self.path) >= MAX_TESTS:
            raise self.too_many_tests(test)
        holds = self.script[len(self.path)] if len(self.path) < len(self.script) else True
        self.path.append((test, holds))
        self.facts.add(test, holds)
        return holds

    def meet(self, test: Expr) -> None:
        """Note a test whose answer is open, and refuse one that ends an iteration.

        Such a test recurs on one line, about the same variables, and grows at each turn. As
        equations, each turn would be a switch for the solver to locate.
        """
        self._last_test = self.sandbox.place()
        tests = self._tests.setdefault(self._last_test, [])
        tests.append(test)
        if len(tests) == _MOST_ITERATIONS and test.varies:
            graphs = [ordered([each]) for each in tests[2:]]
            uses = {frozenset(n for n in nodes if n.op in ("state", "input")) for nodes in graphs}
            if len(uses) == 1 and all(len(a) < len(b) for a, b in pairwise(graphs)):
                raise self.sandbox.noted(TooManyPaths(self._last_test))

    def too_many_tests(self, test: Expr) -> Interruption:
        if all(self.is_whole_parameter(name) for name in labels([test], "input")):
            self.fix(test)  # As the n of `while i < n`.
        return self.sandbox.noted(TooManyPaths(self._last_test))

    def require(self, test: Expr) -> None:
        self.defined = both(self.defined, test)

    def raise_if_caught(self, is_in_domain: Expr) -> None:
        """Within a `try`, raise ValueError outside the domain, so that the `except` is followed."""
        frame: FrameType | None = sys._getframe()
        while frame:
            if isinstance(frame.f_globals, Globals) and _is_in_try(frame):
                if not self.decide(is_in_domain):
                    raise OutOfDomain
                return
            frame = frame.f_back

    def is_whole_parameter(self, name: str) -> bool:
        return any(p.name == name and p.value.is_integer() for p in self.binding.parameters)

    def fix(self, *values: Expr) -> None:
        """Start again with the parameters in these values fixed, unless a value varies in a run."""
        if (names := labels(values, "input")) and not any(value.varies for value in values):
            raise self.sandbox.noted(MustFix(names))

    def refusal(self, cause: str, remedy: str) -> Interruption:
        return self.sandbox.noted(
            Refusal(Untraceable(Problem(self.sandbox.place(), cause, remedy)))
        )


def _is_in_try(frame: FrameType) -> bool:
    """Whether an exception here would go to a handler. A generator's own clean-up is not one."""
    code = dis.Bytecode(frame.f_code)
    handlers = {step.offset for step in code if step.opname == "PUSH_EXC_INFO"}
    entries = getattr(code, "exception_entries", ())
    return any(e.start <= frame.f_lasti < e.end and e.target in handlers for e in entries)


def current_run() -> Run:
    return _CURRENT.get()
