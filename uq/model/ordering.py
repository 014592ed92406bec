"""Sort names topologically by what they depend on, and report any cycle as the user's error."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from uq.errors import Place, Problems


def dependency_order(
    uses: Mapping[str, Iterable[str]],
    places: Mapping[str, Place],
    problems: Problems,
    remedy: str = "A value cannot depend on itself. Define one of these without the others.",
) -> list[str]:
    """The names, each after those that it uses. Every cycle is reported, and then broken."""
    graph = {name: [other for other in used if other in uses] for name, used in uses.items()}
    position = {name: i for i, name in enumerate(uses)}
    while True:
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            cycle = error.args[1][:0:-1]
            first = cycle.index(min(cycle, key=position.__getitem__))
            cycle = cycle[first:] + cycle[:first]
            shown = cycle if len(cycle) <= 10 else [*cycle[:9], "..."]
            problems.add(places[cycle[0]], f"cycle: {' -> '.join([*shown, cycle[0]])}", remedy)
            # The elements of an array share a place, and one report serves them all.
            lines = {places[name] for name in cycle}
            graph |= {name: [] for name in graph if places[name] in lines}
