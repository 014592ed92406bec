"""Turn a LaTeX file into the text of a model file, with its values left to be filled in."""

from contextlib import suppress
from pathlib import Path

from uq.formats.language.source import Source, is_latex, read_source
from uq.formats.latex.equations import read_system
from uq.formats.latex.macros import expanded
from uq.formats.latex.regions import find_regions
from uq.formats.latex.selection import select
from uq.formats.latex.writing import Translation, Writer


def holds_latex(path: Path) -> bool:
    """Whether `uq import` takes a file for LaTeX. A text file may hold SBML instead."""
    if path.suffix.lower() not in (".txt", ".md"):
        return is_latex(path)
    with suppress(OSError, ValueError), path.open("rb") as file:
        return b"<sbml" not in file.read(10_000)
    return True


def translate_file(path: Path) -> Translation:
    return translate(read_source(path))


def translate(source: Source) -> Translation:
    regions = find_regions(source, expanded(source))
    selection = select(source, regions)
    return Writer(source, selection, read_system(source, selection, regions)).translation()
