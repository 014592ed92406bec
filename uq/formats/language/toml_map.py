"""Find where each key and value of a TOML file stands, which tomllib does not tell.

The scan decides no value and checks no syntax: it stops where it is lost, and tomllib then
reports the fault. It also repairs the text where tomllib would stop needlessly: it quotes keys with
Greek letters or indices, makes typographic spaces plain, and renames keys that are given twice.
"""

import json
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field

from uq.errors import Problems, refuse
from uq.formats.language.source import Source

MAX_DEPTH = 16
# Marks a key that was given twice. No real key starts with it: a NUL is not text.
REPEATED = "\0"

KeyPath = tuple[str | int, ...]
Span = tuple[int, int]

_SPACE = re.compile(r"(?:[^\S\n]|[\u200b\ufeff])*")
_COMMENT = re.compile(r"(?:#[^\n]*)?\n?")
_BARE_KEY = re.compile(r"(?:[\w\-]|∆)+(?:\(0\))?(?:\[[^\[\]\n=]*\](?:\(0\))?)?|\*")
_STRING = re.compile(
    r'"""(?:[^\\"]|\\.|"(?!""))*+"{3,5}'
    r"|'''.*?'{3,5}"
    r'|"(?:[^\\"\n]|\\.)*+"'
    r"|'[^'\n]*'",
    re.DOTALL,
)
_SCALAR = re.compile(r"[^,\]}#\n]*[^,\]}#\s]")
_CHARACTER = re.compile(r"(\\[ \t]*\n[ \t\n]*)|\\u.{4}|\\U.{8}|\\.|.", re.DOTALL)


class _NotToml(Exception):
    """The text is not TOML from here on."""


@dataclass
class TomlMap:
    """The offsets in the file of each key and of each value."""

    keys: dict[KeyPath, Span] = field(default_factory=dict)
    values: dict[KeyPath, Span] = field(default_factory=dict)
    repaired: str = ""
    """The text to give to tomllib."""


def map_toml(source: Source, problems: Problems) -> TomlMap:
    """Scan a file. Keys that are given twice go to `problems`."""
    return _Scanner(source, problems).scan()


def string_offsets(content: str, span: Span) -> Sequence[int]:
    """The offset in the file of each character of the string at `span`, and of its end."""
    start, end = span
    quotes = 3 if content[start : start + 3] in ('"""', "'''") else 1
    escapes = content[start] == '"' and "\\" in content[start:end]
    start, end = start + quotes, end - quotes
    if quotes == 3 and content[start] == "\n":
        start += 1
    if not escapes:
        return range(start, end + 1)
    return [m.start() for m in _CHARACTER.finditer(content, start, end) if not m[1]] + [end]


class _Scanner:
    def __init__(self, source: Source, problems: Problems) -> None:
        self.source, self.problems = source, problems
        self.text, self.at = source.content, 0
        self.found = TomlMap()
        self.edits: list[tuple[int, int, str]] = []
        self.defined: dict[KeyPath, int] = {}
        self.array_lengths: dict[KeyPath, int] = {}

    def scan(self) -> TomlMap:
        table: KeyPath = ()
        try:
            while self.skip_blank() < len(self.text):
                if self.take("["):
                    table = self.header()
                else:
                    self.pair(table)
        except _NotToml:
            pass
        pieces, done = [], 0
        for start, end, new in sorted(self.edits):
            pieces += [self.text[done:start], new]
            done = end
        self.found.repaired = "".join([*pieces, self.text[done:]])
        return self.found

    def match(self, pattern: re.Pattern[str]) -> Span:
        match = pattern.match(self.text, self.at)
        if match is None:
            raise _NotToml
        self.at = match.end()
        return match.span()

    def skip_space(self) -> None:
        start, end = self.match(_SPACE)
        if self.text[start:end].strip(" \t"):
            self.edits.append((start, end, " " * (end - start)))

    def skip_blank(self) -> int:
        before = -1
        while before != self.at:
            before = self.at
            self.skip_space()
            self.match(_COMMENT)
        return self.at

    def take(self, mark: str) -> bool:
        self.skip_space()
        found = self.text.startswith(mark, self.at)
        if found:
            self.at += len(mark)
        return found

    def check_depth(self, path: KeyPath) -> None:
        if len(path) > MAX_DEPTH:
            raise refuse(
                self.source.place(self.at, self.at + 1),
                f"tables and lists are nested over the limit of {MAX_DEPTH} deep",
                "No key of a model or study needs more than a few levels.",
            )

    def key(self, path: KeyPath, repeatable: bool = False) -> KeyPath:
        """Scan a dotted key under `path`. Only that of an array of tables is `repeatable`."""
        while True:
            self.skip_space()
            quoted = self.text.startswith(('"', "'"), self.at)
            start, end = self.match(_STRING if quoted else _BARE_KEY)
            name = self.text[start:end]
            plain = quoted or re.fullmatch(r"[\w\-]+", name, re.ASCII)
            spelling = name if plain else json.dumps(name, ensure_ascii=False)
            if quoted:
                try:
                    name = tomllib.loads(f"key = {name}")["key"]
                except tomllib.TOMLDecodeError:
                    raise _NotToml from None
            last = not self.take(".")
            if last and not repeatable and (*path, name) in self.defined:
                first = self.source.place(self.defined[(*path, name)], 0)
                self.problems.add(
                    self.source.place(start, end),
                    f"duplicate key '{name}': it is already given on line {first.line}",
                    "Keep one of the two.",
                )
                name, spelling = f"{REPEATED}{start}", f'"\\u0000{start}"'
            self.edits.append((start, end, spelling))
            path = (*path, name)
            self.check_depth(path)
            self.found.keys.setdefault(path, (start, end))
            if last:
                self.defined[path] = start
                return path

    def header(self) -> KeyPath:
        is_array = self.take("[")
        path = self.key((), repeatable=is_array)
        if not self.take("]]" if is_array else "]"):
            raise _NotToml
        if not is_array:
            return path
        self.array_lengths[path] = self.array_lengths.get(path, -1) + 1
        return (*path, self.array_lengths[path])

    def pair(self, table: KeyPath) -> None:
        path = self.key(table)
        if not self.take("="):
            raise _NotToml
        self.value(path)

    def value(self, path: KeyPath) -> None:
        self.check_depth(path)
        self.skip_space()
        start = self.at
        if self.take("["):
            self.members(path, "]")
        elif self.take("{"):
            self.members(path, "}")
        elif self.text.startswith(('"', "'"), self.at):
            self.match(_STRING)
        else:
            self.match(_SCALAR)
            if "−" in (scalar := self.text[start : self.at]):
                self.edits.append((start, self.at, scalar.replace("−", "-")))
        self.found.values[path] = (start, self.at)

    def members(self, path: KeyPath, closing: str) -> None:
        count = 0
        while self.skip_blank() and not self.take(closing):
            if closing == "]":
                self.value((*path, count))
            else:
                self.pair(path)
            count += 1
            self.skip_blank()
            self.take(",")
