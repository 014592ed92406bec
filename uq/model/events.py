"""Read a model's [[events]]: when each happens, and what it changes."""

from collections.abc import Mapping
from dataclasses import replace

from uq.errors import Place, Problems, listing, refuse, suggest
from uq.expr.graph import NAN, Expr, labels, ordered
from uq.expr.operations import JUMPS
from uq.formats.language.document import Field
from uq.formats.language.equations import parse_equations
from uq.formats.language.names import split_element
from uq.formats.language.syntax import Statement
from uq.model.axes import elements
from uq.model.flattening import flatten
from uq.model.model import Event
from uq.model.operators import truth
from uq.model.scope import Scope

MAX_EVENTS = 1000
MAX_TIMES = 10_000

_KEYS = ("at", "every", "when", "do", "at_start", "together")


def read_events(section: Field, scope: Scope, targets: Mapping[str, Expr]) -> tuple[Event, ...]:
    """`targets` holds the symbol of each state and parameter."""
    if not section.is_list:
        raise section.error("'events' must be a list of tables", "Head each with [[events]].")
    if len(entries := section.elements()) > MAX_EVENTS:
        remedy = "One event may have many times: at = [10, 20, 30]."
        raise section.error(f"the model is over the limit of {MAX_EVENTS:,} events", remedy)
    events = []
    for entry in entries:
        with entry.problems.gather():
            events.append(_event(entry, scope, targets))
    return tuple(events)


def _event(entry: Field, scope: Scope, targets: Mapping[str, Expr]) -> Event:
    keys, problems = entry.table(_KEYS), entry.problems
    changes = _changes(keys["do"], scope, targets) if "do" in keys else ()
    place = (keys.get("at") or keys.get("when") or keys.get("do") or entry).place
    if "do" not in keys:
        problems.add(place, "this event does nothing", 'Add a line such as do = "S = 0.9*S".')
    _check_timing(keys, place, problems)
    return Event(
        changes=changes,
        place=place,
        at=_times(keys["at"], scope) if "at" in keys else (),
        every=_time(keys["every"], scope) if "every" in keys else None,
        when=_test(keys["when"], scope) if "when" in keys else None,
        at_start=keys["at_start"].boolean() if "at_start" in keys else True,
        together=keys["together"].boolean() if "together" in keys else False,
    )


def _check_timing(keys: Mapping[str, Field], place: Place, problems: Problems) -> None:
    if "at" in keys and "when" in keys:
        remedy = 'Keep one. For a change that has a condition, write do = "x = 1 if test else x".'
        problems.add(keys["when"].key_place, "an event has 'at' or 'when', not both", remedy)
    elif "at" not in keys and "when" not in keys:
        remedy = 'Add at = 10 for a time, or when = "I > 1000" for a condition.'
        problems.add(place, "this event does not say when it happens", remedy)
    elif "every" in keys and "when" in keys:
        remedy = "Remove it. An event with 'when' happens each time that its test turns true."
        problems.add(keys["every"].key_place, "'every' goes with 'at'", remedy)
    elif "at_start" in keys and "at" in keys:
        problems.add(keys["at_start"].key_place, "'at_start' goes with 'when'", "Remove it.")


def _times(field: Field, scope: Scope) -> tuple[Expr, ...]:
    fields = field.elements() if field.is_list else [field]
    if not 0 < len(fields) <= MAX_TIMES:
        remedy = "For a regular series, give the first time and every = ..."
        raise field.error(f"'at' takes from 1 to {MAX_TIMES:,} times", remedy)
    times: dict[Expr, None] = {}
    for each in fields:
        if (time := _time(each, scope)) in times and time is not NAN:
            field.problems.add(each.place, "this time is listed twice", "List it once.")
        times[time] = None
    return tuple(times)


def _time(field: Field, scope: Scope) -> Expr:
    time = scope.read(field)
    if not time.varies:
        return time
    field.problems.add(
        field.place,
        f"{field.label} depends on {listing(labels([time], 'state') or ['t'], 5)}",
        'The times of an event use parameters alone. For a condition, write when = "...".',
    )
    return NAN


def _test(field: Field, scope: Scope) -> Expr:
    if not field.is_text:
        raise field.error("'when' must be a test, in quotes", "For a time, write at = 10.")
    test = scope.read(field)
    is_smooth_equality = test.op == "eq" and not any(
        node.op in JUMPS for node in ordered(test.args)
    )
    if is_smooth_equality and test.has_time:
        cause = "this test holds for an instant only, which a run would miss"
        raise field.error(cause, "For a time, write at = 10. Otherwise compare with >= or <=.")
    return truth(test)


def _changes(
    field: Field, scope: Scope, targets: Mapping[str, Expr]
) -> tuple[tuple[Expr, Expr], ...]:
    """Each symbol that the key `do` sets, with its new value."""
    problems = field.problems
    changes: dict[Expr, Expr] = {}
    if not field.is_text:
        raise field.error("'do' must be text", 'Write do = "S = 0.9*S", a line for each change.')
    statements = parse_equations(field.text(), problems)
    if not statements and not problems:
        problems.add(field.place, "this event does nothing", 'Write do = "S = 0.9*S".')
    groups: dict[str, list[Statement]] = {}
    for statement in statements:
        with problems.gather():
            _check_target(statement, scope, targets)
            group = groups.setdefault(statement.target.name, [])
            if group and not scope.shape(statement.target.name):
                cause = f"this event sets '{statement.target.name}' twice"
                remedy = "Combine the two. Each right-hand side uses the values before the event."
                raise refuse(statement.target.place, cause, remedy)
            value = statement.value and scope.inline(statement.value)
            group.append(replace(statement, value=value))
    for group in groups.values():
        with problems.gather():
            changes |= {targets[name]: value for name, value in flatten(group, scope).items()}
    return tuple(changes.items())


def _check_target(statement: Statement, scope: Scope, targets: Mapping[str, Expr]) -> None:
    name, place = statement.target.name, statement.target.place
    if statement.arguments:
        raise refuse(place, "an event cannot define a function", "Define it in the equations.")
    if statement.is_rate:
        remedy = "Set a parameter here, and use it in the equation."
        raise refuse(place, "an event sets values, not rates", remedy)
    if name not in scope.symbols:
        known = {split_element(target)[0] for target in targets}
        remedy = suggest(name, sorted(known), "Give it a first value under [parameters].")
        raise refuse(place, f"unknown name '{name}'", remedy)
    if elements(name, scope.shape(name))[0] not in targets:
        remedy = "Set a state or a parameter that it uses, or move it to [parameters]."
        raise refuse(place, f"'{name}' is not a state or a parameter", remedy)
