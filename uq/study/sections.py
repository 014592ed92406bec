"""Helpers with which analyses read their sections."""

import re
from collections.abc import Container, Iterator, Mapping

from uq.errors import listing, refuse, suggest
from uq.formats.language.document import Field
from uq.formats.language.names import ascii_name, input_name
from uq.model.changes import changed
from uq.model.model import Model

MAX_DRAWS = 2**30
MAX_SECTIONS = 1000
_SECTION_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.\-]{0,99}")


def named_sections(parent: Field, skipped: Container[str] = ()) -> Iterator[tuple[str, Field]]:
    """The sections [key.NAME] under [key]. One with a bad name is reported, and left out."""
    key, names = parent.path[-1], set[str]()
    for name, field in parent.entries(ascii_name).items():
        if name in skipped:
            continue
        if not field.is_table or "from" in field.entries():
            remedy = f"Put these lines under a heading such as [{key}.first]."
            parent.problems.add(field.key_place, f"[{key}] needs a name", remedy)
        elif not _SECTION_NAME.fullmatch(name):
            cause = f"{field.label} cannot name a section, since it names a file"
            parent.problems.add(field.key_place, cause, "Use letters, digits, _ and -.")
        elif name.lower() in names:
            cause = f"'{name}' differs from another section's name only by case"
            parent.problems.add(field.key_place, cause, "Rename it: their files would collide.")
        elif len(names) == MAX_SECTIONS:
            cause = f"[{key}] is over the limit of {MAX_SECTIONS:,} sections"
            raise refuse(parent.key_place, cause, "Use a sweep.")
        else:
            names.add(name.lower())
            yield name, field


def read_size(keys: Mapping[str, Field], section: Field, default: int, least: int, why: str) -> int:
    """A section's `n`. `why` ends the message "n = 3 is too few ..."."""
    n = keys["n"].integer(1, MAX_DRAWS) if "n" in keys else max(default, least)
    if n < least:
        cause = f"n = {n} is too few {why}"
        raise keys.get("n", section).error(cause, f"Raise n to at least {least:,}.")
    return n


def read_varied_name(element: Field, varied: Mapping[str, object]) -> str:
    """The name of a varied input. A function's inputs keep their names as they were written."""
    written = element.string()
    name = written if written in varied else input_name(written)
    if name not in varied:
        remedy = suggest(name, varied, f"The varied inputs are {listing(varied)}.")
        raise element.error(f"'{name}' is not a varied input", remedy)
    return name


def with_set(model: Model, keys: Mapping[str, Field]) -> Model:
    """The model for a section that may have a `set` of its own."""
    return changed(model, keys["set"]) if "set" in keys else model
