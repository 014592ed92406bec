"""Open an SBML file with libSBML, once it is known to be safe to parse."""

import codecs
import contextlib
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.parsers import expat

from uq.errors import InputError, Place, Problems, refuse
from uq.formats.encoding import read_bytes

MAX_BYTES = 20_000_000
MAX_NESTING = 500
MAX_OPERANDS = 5_000

_DECLARATION = re.compile(r"\s*<\?xml[^>]*>")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_MATHML = "http://www.w3.org/1998/Math/MathML"
# Faults in notes, annotations, units and the like, which cannot change a result.
_HARMLESS_CODES = {*range(10307, 10314), *range(10401, 10405), *range(10801, 10806), 20203, 21103}
_HARMLESS = re.compile(r"attribute '(?:constant|reversible|fast)' is missing")
_EXPORT_AGAIN = "Export it again from the program that made it, as SBML Level 2 or 3."


@dataclass(frozen=True)
class SbmlDocument:
    """An SBML file: its path, its text for error messages, and libSBML's tree."""

    source: str
    text: str
    root: Any
    """libSBML's document, which owns every element and must outlive them."""

    @property
    def model(self) -> Any:
        return self.root.getModel()

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    def line(self, number: int) -> Place:
        if not 0 < number <= len(self._lines):
            return Place(self.source)
        text = self._lines[number - 1][:1000]
        return Place(self.source, number, text, len(text) - len(text.lstrip()), len(text))

    def error(self, element: Any, cause: str, remedy: str) -> InputError:
        return refuse(self.line(element.getLine()), cause, remedy)


def open_document(path: Path) -> SbmlDocument:
    source = str(path)
    try:
        import libsbml
    except ImportError:
        remedy = "Install it with: pip install python-libsbml"
        raise refuse(Place(source), "reading SBML needs python-libsbml", remedy) from None
    text = _decode(read_bytes(path, MAX_BYTES), source)
    _XmlCheck(SbmlDocument(source, text, None)).run()
    # libSBML holds an integer in 32 bits, which is too few for the world's population.
    widened = re.sub(r"""(<(?:\w+:)?cn\b[^<>]{0,200}type=["'])integer""", r"\1real", text)
    document = SbmlDocument(source, text, libsbml.readSBMLFromString(widened))
    problems = Problems()
    for error in map(document.root.getError, range(document.root.getNumErrors())):
        message = " ".join(error.getMessage().encode(errors="replace").decode().split())
        harmless = error.getErrorId() in _HARMLESS_CODES or _HARMLESS.search(message)
        if (error.isError() or error.isFatal()) and not harmless:
            detail = re.split(r"Reference: L\dV\d Section [\d.]+", message)[-1].strip() or message
            cause = f"invalid SBML: {error.getShortMessage()}"
            problems.add(document.line(error.getLine()), cause, f"{detail[:400]}\n{_EXPORT_AGAIN}")
    problems.check()
    if document.model is None:
        raise refuse(Place(source), "the SBML file holds no model", _EXPORT_AGAIN)
    return document


def _decode(data: bytes, source: str) -> str:
    """The text, under a declaration of UTF-8, which is the only encoding that libSBML takes."""
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise refuse(Place(source), "the file is an archive", "Unpack it, and give the SBML file.")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=.(iso-8859-\d+|windows-125\d)", data[:200], re.I)
    encodings = ["utf-8-sig", *([declared[1].decode()] if declared else []), "cp1252"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    for encoding in encodings:
        with contextlib.suppress(UnicodeDecodeError, LookupError):
            text = re.sub("\r\n?", "\n", data.decode(encoding)).lstrip("\ufeff").rstrip("\x1a")
            old = match[0] if (match := _DECLARATION.match(text)) else ""
            new = '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * old.count("\n")
            return new + text[len(old) :]
    raise refuse(Place(source), "the file is not text in a known encoding", "Save it as UTF-8.")


class _XmlCheck:
    """A first pass over the XML, which refuses what libSBML would expand, ignore or crash on."""

    def __init__(self, document: SbmlDocument) -> None:
        self.document, self.problems = document, Problems()
        self.children: list[int] = []  # For each open element, its MathML children so far.
        self.characters: list[str] = []
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartDoctypeDeclHandler = self.doctype
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.characters.append

    @property
    def place(self) -> Place:
        return self.document.line(self.parser.CurrentLineNumber)

    def run(self) -> None:
        try:
            self.parser.Parse(self.document.text, True)
        except expat.ExpatError as error:
            cause = f"the file is not well-formed XML: {expat.ErrorString(error.code)}"
            raise refuse(self.document.line(error.lineno), cause, _EXPORT_AGAIN) from None
        self.problems.check()

    def doctype(self, *_: object) -> None:
        cause = "the file has a DOCTYPE, which can define entities and is no part of SBML"
        raise refuse(self.place, cause, "Remove it, and write out any entities.")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        space, _, tag = name.rpartition(" ")
        if not self.children:
            self.check_root(tag, attributes)
        elif space == _MATHML:
            self.children[-1] += 1
        if len(self.children) >= MAX_NESTING:
            cause = f"the elements are nested over the limit of {MAX_NESTING} deep"
            raise refuse(self.place, cause, "Give parts of the formula rules of their own.")
        if self.children and self.children[-1] > MAX_OPERANDS:
            cause = f"a formula is over the limit of {MAX_OPERANDS:,} operands"
            raise refuse(self.place, cause, "Give parts of it rules of their own.")
        if tag == "cn" and attributes.get("base", "10") != "10":
            self.problems.add(
                self.place, "numbers in other bases are not supported", "Use base 10."
            )
        if tag == "species" and {"initialAmount", "initialConcentration"} <= attributes.keys():
            cause = "the species has both an initial amount and an initial concentration"
            self.problems.add(self.place, cause, "Keep one.")
        if tag == "sep":
            self.check_number()
        self.characters.clear()
        self.children.append(0)

    def end(self, name: str) -> None:
        if name == f"{_MATHML} cn":
            self.check_number()
        self.children.pop()

    def check_number(self) -> None:
        """libSBML reads 1,5 as 1."""
        if not _NUMBER.fullmatch(text := "".join(self.characters).strip()[:400]):
            self.problems.add(
                self.place, f"'{text[:40]}' is not a number", "Write one such as 1.5."
            )

    def check_root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            cause = f"the file is not SBML: it begins with <{tag[:40]}>, not <sbml>"
            raise refuse(self.place, cause, "Download or export the model as SBML.")
        for name, value in attributes.items():
            space, _, key = name.rpartition(" ")
            package = match[1] if (match := _PACKAGE.fullmatch(space)) else space
            # A flux balance model does not require its package, yet has no meaning without it.
            if space and key == "required" and (value.strip() in ("true", "1") or package == "fbc"):
                remedy = "Flatten the model first." if package == "comp" else "Use core SBML only."
                self.problems.add(
                    self.place, f"the SBML package '{package}' is not supported", remedy
                )
