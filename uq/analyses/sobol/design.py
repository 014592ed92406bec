"""Saltelli's design, and reading it from [sobol]."""

import warnings
from dataclasses import dataclass

import numpy as np

from uq.errors import refuse
from uq.expr.operations import Array
from uq.formats.language.document import Field
from uq.formats.language.names import ascii_name, input_name, split_element
from uq.sampling.designs import Points, RandomDesign
from uq.study.sections import read_size, read_varied_name
from uq.study.settings.inputs import elements_matching
from uq.study.study import SharedSettings


@dataclass(frozen=True)
class SaltelliDesign(RandomDesign):
    """The same points as SALib's `sample.sobol`, bit for bit, without its Python loops.

    Each of the n base rows of a Sobol sequence holds two points, A and B. It gives these draws: A;
    A with each group of inputs in turn taken from B; for the second order, B with each group taken
    from A; and B. A design is the start of every longer one, so `layout` leaves out n.
    """

    kind = "Saltelli"

    group_of: tuple[str, ...]
    """The group of each input. An input that is in no group is a group of its own."""
    second_order: bool = False

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(self.group_of))

    @property
    def named_groups(self) -> dict[str, list[str]]:
        """The members of each group that is more than one input under its own name."""
        members: dict[str, list[str]] = {}
        for name, group in zip(self.varied, self.group_of, strict=True):
            members.setdefault(group, []).append(name)
        return {group: names for group, names in members.items() if names != [group]}

    @property
    def stride(self) -> int:
        return len(self.groups) * (2 if self.second_order else 1) + 2

    @property
    def layout(self) -> object:
        return list(map(self.groups.index, self.group_of)), self.second_order

    @property
    def numbers_held(self) -> int:
        return 2 * self.n * len(self.varied)

    def points(self, seed: int) -> Points:
        from scipy.stats import qmc

        k = len(self.varied)
        # SciPy warns of an n that is no power of 2, as the study has done already.
        with warnings.catch_warnings(action="ignore"):
            base = qmc.Sobol(2 * k, seed=seed).random(self.n).T[:, :, None]
        in_group = np.array(self.group_of)[:, None] == np.array(self.groups)
        mixed = [in_group, ~in_group] if self.second_order else [in_group]
        is_from_b = np.hstack([np.zeros((k, 1)), *mixed, np.ones((k, 1))])  # (inputs, stride)

        def points(start: int, stop: int) -> Array:
            rows = base[:, start // self.stride : stop // self.stride]
            return np.where(is_from_b[:, None], rows[k:], rows[:k]).reshape(k, -1)

        return points


def read_design(section: Field, shared: SharedSettings) -> SaltelliDesign:
    keys = section.table(("n", "second_order", "groups"))
    groups = _read_groups(keys["groups"], shared) if "groups" in keys else shared.groups
    for group in groups.values():
        if group in shared.varied and group not in groups:
            remedy = "Rename the group in the table or problem, or put that input in it."
            raise refuse(section.key_place, f"the group '{group}' has an input's name", remedy)
    group_of = tuple(groups.get(name, name) for name in shared.varied)
    if len(set(group_of)) == 1 < len(group_of):
        cause = "one group holds every input, so it explains everything"
        raise refuse(keys.get("groups", section).place, cause, "Make two groups or more.")
    second_order = "second_order" in keys and keys["second_order"].boolean()
    n = read_size(keys, section, 4096, 4, "for Sobol indices")
    return SaltelliDesign(shared.varied, n, group_of, second_order and len(group_of) > 1)


def _read_groups(section: Field, shared: SharedSettings) -> dict[str, str]:
    """The group of each input that is in one."""
    groups: dict[str, str] = {}
    entries = section.entries(ascii_name)
    for group, entry in entries.items():
        if not (members := entry.elements()):
            raise entry.error(f"the group '{group}' is empty", "List its inputs, or remove it.")
        for member in members:
            for name in _read_members(member, shared):
                if name in groups:
                    cause = f"'{name}' is already in the group '{groups[name]}'"
                    raise member.error(cause, "Put each input in one group at most.")
                groups[name] = group
    for group, entry in entries.items():
        # Any printable name will do, since a manifest gives a table's groups back in this key.
        is_printable = bool(group.strip()) and group.isprintable()
        if (group in shared.varied and group not in groups) or not is_printable:
            remedy = "Use printable text, and not the name of an input outside it."
            raise refuse(entry.key_place, f"'{group}' cannot name this group", remedy)
    return groups


def _read_members(member: Field, shared: SharedSettings) -> list[str]:
    """One varied input, or those elements of an array that are varied."""
    name = input_name(member.string())
    if name not in shared.varied and split_element(name)[0] in shared.model.arrays:
        elements = elements_matching(shared.model, name, member.place)
        if varied := [element for element in elements if element in shared.varied]:
            return varied
    return [read_varied_name(member, shared.varied)]
