"""Checks that hold for a model as read, and again after any change to its baseline."""

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from uq.algebra.graph import labels
from uq.errors import Place, Problems, listing
from uq.language.names import initial_name
from uq.model.model import Input, Model


def dependency_order(
    uses: Mapping[str, Iterable[str]], places: Mapping[str, Place], problems: Problems
) -> list[str]:
    """The names, each after those that it uses. Every cycle is reported, and then cut."""
    graph = {name: [other for other in used if other in uses] for name, used in uses.items()}
    position = {name: i for i, name in enumerate(uses)}
    while True:
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            ring = error.args[1][:0:-1]
            first = ring.index(min(ring, key=position.__getitem__))
            ring = ring[first:] + ring[:first]
            shown = ring if len(ring) <= 10 else [*ring[:9], "..."]
            problems.add(
                places[ring[0]],
                f"cycle: {' -> '.join([*shown, ring[0]])}",
                "A value cannot depend on itself. Define one of these without the others.",
            )
            # The elements of an array share a place, and one report serves them all.
            lines = {places[name] for name in ring}
            graph |= {name: [] for name in graph if places[name] in lines}


def check_derivation(inputs: Mapping[str, Input], problems: Problems) -> None:
    uses = {name: labels([entry.formula], "input") for name, entry in inputs.items()}
    dependency_order(uses, {name: entry.place for name, entry in inputs.items()}, problems)


def check_baseline(model: Model, problems: Problems) -> None:
    reported: set[Place] = set()
    for name, value in model.baseline.items():
        entry = model.inputs[name]
        if entry.place in reported:
            continue
        if not math.isfinite(value):
            if all(math.isfinite(model.baseline[other]) for other in model.uses[name]):
                reported.add(entry.place)
                problems.add(
                    entry.place,
                    f"'{name}' works out to {value}",
                    "Look for a division by zero, or the root or logarithm of a negative number.",
                )
        elif not entry.bounds[0] <= value <= entry.bounds[1]:
            reported.add(entry.place)
            problems.add(
                entry.place,
                f"'{name}' is {value:g}, outside its bounds {entry.bounds_text}",
                "Change the value, or the bounds in the model file.",
            )


def negative_starts(model: Model) -> list[str]:
    """Warn of compartments that start below zero. In other models a state may well do so."""
    names = [name for name in map(initial_name, model.rates) if model.baseline[name] < 0]
    return [f"{listing(names)}: a compartment starts below zero."] * bool(names and model.infected)


def model_warnings(model: Model) -> list[str]:
    """What is allowed in a model, but is likely to be a mistake."""
    return negative_starts(model) + [s.warning for s in model.series.values() if s.warning]
