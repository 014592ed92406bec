"""Read the sections that draw at random: [prcc], [sobol], [morris] and [efast]."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from uq.errors import listing, refuse, suggest
from uq.formats.language.document import Field
from uq.formats.language.names import ascii_name, input_name, split_element
from uq.model.model import Model
from uq.sampling.designs import Fourier, Hypercube, Morris, Saltelli, Sampled
from uq.sampling.distributions import Distribution
from uq.sampling.hypercube import is_correlation_matrix
from uq.study.inputs import elements_matching

MAX_DRAWS = 2**30
_MAX_LEVELS = 100


@dataclass(frozen=True)
class Inputs:
    """What the methods need to know of the rest of the study."""

    model: Model
    varied: dict[str, Distribution]
    correlations: Field | None = None
    groups: Mapping[str, str] = field(default_factory=dict)
    """The group of each input that a table or a SALib problem put in one."""

    def name(self, element: Field) -> str:
        written = element.string()
        if (name := written if written in self.varied else input_name(written)) not in self.varied:
            remedy = suggest(name, self.varied, f"The varied inputs are {listing(self.varied)}.")
            raise element.error(f"'{name}' is not a varied input", remedy)
        return name

    def names(self, element: Field) -> list[str]:
        """The same, where an array stands for those of its elements that are varied."""
        name = input_name(element.string())
        if name not in self.varied and split_element(name)[0] in self.model.arrays:
            elements = elements_matching(self.model, name, element.place)
            if found := [own for own in elements if own in self.varied]:
                return found
        return [self.name(element)]


def _size(keys: Mapping[str, Field], section: Field, default: int, least: int, why: str) -> int:
    n = keys["n"].integer(1, MAX_DRAWS) if "n" in keys else max(default, least)
    if n < least:
        cause = f"n = {n} is too few {why}"
        raise keys.get("n", section).error(cause, f"Raise n to at least {least:,}.")
    return n


def _prcc(section: Field, inputs: Inputs) -> Hypercube:
    keys = section.table(("n", "dummy"))
    dummy = keys["dummy"].boolean() if "dummy" in keys else True
    k = len(inputs.varied) + dummy
    n = _size(keys, section, 1000, k + 3, f"for the PRCC of {k} inputs")
    if inputs.correlations is None:
        return Hypercube(inputs.varied, n, dummy)
    return Hypercube(inputs.varied, n, dummy, *_correlations(inputs.correlations, inputs))


def _correlations(
    section: Field, inputs: Inputs
) -> tuple[tuple[str, ...], tuple[tuple[float, ...], ...]]:
    pairs: dict[frozenset[str], float] = {}
    for entry in section.elements():
        if not entry.is_list or len(parts := entry.elements()) != 3:
            remedy = 'Write correlations = [["beta", "sigma", 0.6]].'
            raise entry.error("a correlation is two names and a number", remedy)
        pair = frozenset(map(inputs.name, parts[:2]))
        if len(pair) < 2 or pair in pairs:
            raise entry.error("this pair is one input, or is given twice", "Remove it.")
        if not -1 < (value := parts[2].number()) < 1:
            remedy = "If one input decides the other, derive it under [set]."
            raise parts[2].error("a correlation must lie between -1 and 1", remedy)
        pairs[pair] = value
    names = tuple(name for name in inputs.varied if any(name in pair for pair in pairs))
    matrix = [[pairs.get(frozenset((a, b)), float(a == b)) for b in names] for a in names]
    if names and not is_correlation_matrix(np.array(matrix)):
        remedy = "Weaken them, or give the pairs that are left out, which count as 0."
        raise section.error("no inputs can have these correlations together", remedy)
    return names, tuple(map(tuple, matrix))


def _sobol(section: Field, inputs: Inputs) -> Saltelli:
    keys = section.table(("n", "second_order", "groups"))
    groups = _groups(keys["groups"], inputs) if "groups" in keys else inputs.groups
    for group in (own for own in groups.values() if own in inputs.varied and own not in groups):
        remedy = "Rename the group in the table or problem, or put that input in it."
        raise refuse(section.key_place, f"the group '{group}' has an input's name", remedy)
    group_of = tuple(groups.get(name, name) for name in inputs.varied)
    if len(set(group_of)) == 1 < len(group_of):
        cause = "one group holds every input, so it explains everything"
        raise refuse(keys.get("groups", section).place, cause, "Make two groups or more.")
    second_order = "second_order" in keys and keys["second_order"].boolean()
    n = _size(keys, section, 4096, 4, "for Sobol indices")
    return Saltelli(inputs.varied, n, group_of, second_order and len(group_of) > 1)


def _groups(section: Field, inputs: Inputs) -> dict[str, str]:
    groups: dict[str, str] = {}
    entries = section.entries(ascii_name)
    for group, entry in entries.items():
        if not (members := entry.elements()):
            raise entry.error(f"the group '{group}' is empty", "List its inputs, or remove it.")
        for element in members:
            for name in inputs.names(element):
                if name in groups:
                    cause = f"'{name}' is already in the group '{groups[name]}'"
                    raise element.error(cause, "Put each input in one group at most.")
                groups[name] = group
    for group, entry in entries.items():
        if (group in inputs.varied and group not in groups) or not _is_label(group):
            remedy = "Use printable text, and not the name of an input outside it."
            raise refuse(entry.key_place, f"'{group}' cannot name this group", remedy)
    return groups


def _is_label(text: str) -> bool:
    """As loose as the groups of a table or a SALib problem, which a manifest gives back here."""
    return bool(text.strip()) and text.isprintable()


def _morris(section: Field, inputs: Inputs) -> Morris:
    keys = section.table(("n", "levels"))
    levels = keys["levels"].integer(2, _MAX_LEVELS) if "levels" in keys else Morris.levels
    if levels % 2:
        raise keys["levels"].error("levels must be even", "An odd number biases the design.")
    return Morris(inputs.varied, _size(keys, section, 100, 2, "for Morris's method"), levels)


def _efast(section: Field, inputs: Inputs) -> Fourier:
    k = len(inputs.varied)
    why = f"for eFAST with {k} inputs: its frequencies would repeat, and its indices be wrong"
    n = _size(section.table(("n",)), section, 1025, 64 * max(k - 1, 1) + 1, why)
    return Fourier(inputs.varied, n)


METHODS: dict[str, Callable[[Field, Inputs], Sampled]] = {
    "prcc": _prcc,
    "sobol": _sobol,
    "morris": _morris,
    "efast": _efast,
}
