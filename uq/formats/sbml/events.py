"""SBML's events as the [[events]] of a model file."""

from dataclasses import dataclass, replace
from typing import Any

from uq.formats.sbml.infix import ONE, ZERO, Infix, chain
from uq.formats.sbml.mathml import children, kind, walk
from uq.formats.sbml.scopes import EventScope, RunScope


@dataclass(frozen=True)
class EventEntry:
    """One entry of [[events]], with its keys of the same names. `changes` is its `do`."""

    label: str
    when: Infix | None
    at: list[Infix]
    changes: dict[str, Infix]
    at_start: bool
    together: bool
    is_helper: bool = False
    """Whether it sets only parameters that the SBML file lacks."""


def translate_event(event: Any, run: RunScope, earlier: set[str]) -> list[EventEntry]:
    """The entries for one SBML event, if it can act. `earlier` is what the events above it set."""
    trigger = event.getTrigger()
    changes = _changes(event, run)
    if trigger is None or not trigger.isSetMath() or not changes:
        return []
    # Before Level 3 a trigger that holds at t = 0 has not turned true, and does not fire.
    at_start = event.getLevel() > 2 and not trigger.getInitialValue()
    instants = _instants(trigger, run)
    at = [time for time in instants if time.value is None or time.value > 0]
    if at_start and any(time.value == 0 for time in instants):
        at.append(ZERO)
    if instants and not at:
        return []
    found = EventEntry(
        label=event.getName() or event.getId(),
        when=None if at else run.formula(trigger),
        at=list({time.text: time for time in at}.values()),
        changes=changes,
        at_start=at_start,
        together=event.getUseValuesFromTriggerTime(),
    )
    sources = run.symbols.dependencies(run.symbols.uses(trigger.getMath()))
    is_cancellable = event.getLevel() > 2 and not trigger.getPersistent()
    if is_cancellable and found.when and any(symbol.stored in earlier for symbol in sources):
        return _cancellable(found, found.when, run)
    return [found]


def _cancellable(event: EventEntry, test: Infix, run: RunScope) -> list[EventEntry]:
    """An event that is called off if an earlier one of the same instant undoes its trigger.

    In a model file an event that is due always runs. So a first one only raises a flag, and keeps
    the new values. A second acts if the test still holds, and a third lowers the flag.
    """
    flag = run.symbols.fresh("event_due")
    kept = {n: run.symbols.fresh(f"{n}_next") for n in event.changes if event.together}
    saved = {flag: ONE} | {helper: event.changes[name] for name, helper in kept.items()}
    changes = event.changes | {name: Infix(helper) for name, helper in kept.items()}
    due = chain("==", [Infix(flag), ONE])
    return [
        replace(event, changes=saved, is_helper=True),
        EventEntry(
            event.label, chain("and", [due, test]), [], changes, at_start=True, together=False
        ),
        EventEntry(event.label, due, [], {flag: ZERO}, at_start=True, together=False),
    ]


def _changes(event: Any, run: RunScope) -> dict[str, Infix]:
    """The new value of each state or parameter that the event sets."""
    changes = {}
    for assignment in event.getListOfEventAssignments():
        if assignment.isSetMath():
            symbol, value = run.find(assignment.getVariable()), run.formula(assignment)
            if symbol.stored in changes:
                cause = f"the event sets '{symbol.id}' twice"
                raise run.document.error(assignment, cause, "Keep one assignment.")
            scaled = symbol.amount and symbol.size
            changes[symbol.stored] = value * run.text_of(scaled) if scaled else value
    # A jump in a compartment's size leaves amounts as they are, also where a rate rule makes the
    # concentration the state.
    after = EventScope(run, dict(changes))
    for species in run.symbols.of("species"):
        if species.rate_rule and species.size:
            old, new = run.text_of(species.size), after.text_of(species.size)
            if new != old:
                changes[species.name] = changes.get(species.name, run.text_of(species)) * old / new
    return changes


def _instants(trigger: Any, run: RunScope) -> list[Infix]:
    """The times of a trigger such as time == 10 or time == 20, which holds for an instant only."""

    def is_instant(node: Any) -> bool:
        return kind(node) == "eq" and "name_time" in map(kind, children(node))

    root = trigger.getMath()
    tests = children(root) if kind(root) == "or" else [root]
    if not any(map(is_instant, walk(root))):
        return []
    times = [side for test in tests for side in children(test) if kind(side) != "name_time"]
    varies = any(s.changes or s.is_state for s in run.symbols.dependencies(run.symbols.uses(root)))
    if varies or len(times) != len(tests) or not all(map(is_instant, tests)):
        cause = "a trigger that tests time for equality, and more besides, is not supported"
        raise run.document.error(trigger, cause, "Compare time with <geq/>.")
    return [run.write(trigger, time, {}) for time in times]
