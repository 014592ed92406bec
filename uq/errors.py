"""uq's exceptions and warnings, and the parts of a message about bad input.

Such a message is a `Problem`: the place in the input, the cause, and the remedy. `refuse` makes an
error of one problem, and `Problems` collects many so that a user can mend them all at once.
"""

import difflib
import logging
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

LOGGER = logging.getLogger("uq")
"""Progress and notes go to it, at the level INFO."""
MAX_PROBLEMS = 50
_SHOWN_WIDTH = 100


def printable(text: str) -> str:
    """Blank the control characters, so that a file's text cannot drive the terminal."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


@dataclass(frozen=True)
class Place:
    """The columns `start` to `end` of `text`, which is one line of the input `source`.

    Input that was given through Python, and not in a file, has no line number.
    """

    source: str
    line: int | None = None
    text: str = ""
    start: int = 0
    end: int = 0

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}:{self.line}"

    def excerpt(self) -> list[str]:
        """The line, cut to the part that matters, and a marker under it."""
        if not self.text.strip():
            return []
        left = len(self.text) - len(self.text.lstrip())
        if len(self.text) - left > _SHOWN_WIDTH:
            left = max(left, self.start - _SHOWN_WIDTH // 2)
        shown = self.text[left : left + _SHOWN_WIDTH]
        start = max(0, self.start - left)
        width = max(1, min(self.end - left, len(shown)) - start)
        return [shown.rstrip(), " " * start + "^" * width]


@dataclass(frozen=True)
class Problem:
    """One fault in the input. The cause is a clause in lower case, and the remedy is sentences."""

    place: Place | None
    cause: str
    remedy: str = ""

    def __str__(self) -> str:
        head = f"{self.place}: {self.cause}" if self.place else self.cause
        body = (self.place.excerpt() if self.place else []) + self.remedy.splitlines()
        return "\n    ".join(printable(line) for line in [head, *body])


class InputError(ValueError):
    """Input that uq cannot use. The message lists every problem that was found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.problems))


class Stopped(RuntimeError):
    """The input was valid, but the runs could not be finished."""


class FolderTakenOver(Stopped):
    """Another run has taken over the result folder that this run was writing to."""


class UqWarning(UserWarning):
    """A result was given, but it may be wrong or may not mean what it seems to."""


def refuse(place: Place | None, cause: str, remedy: str = "") -> InputError:
    """An InputError with one problem, for the caller to raise."""
    return InputError(Problem(place, cause, remedy))


def warn(messages: Iterable[str]) -> None:
    """Issue warnings on behalf of a public function, at the line that called it."""
    for message in messages:
        warnings.warn(message, UqWarning, stacklevel=3)


def log_notes(notes: Iterable[str]) -> None:
    for note in notes:
        LOGGER.info("%s", note)


class Problems:
    """Collects problems, so that all those of a file are reported at once."""

    def __init__(self) -> None:
        self._found: dict[Problem, None] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    def add(self, place: Place | None, cause: str, remedy: str = "") -> None:
        """Record a problem, once. On reaching `MAX_PROBLEMS` this raises them all."""
        self._found[Problem(place, cause, remedy)] = None
        if len(self._found) >= MAX_PROBLEMS:
            self.check()

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Record an InputError raised in the block, and go on after the block."""
        try:
            yield
        except InputError as error:
            if len(self._found) >= MAX_PROBLEMS:
                raise
            for problem in error.problems:
                self.add(problem.place, problem.cause, problem.remedy)

    def check(self) -> None:
        """Raise an InputError if any problem is recorded, sorted by file and by line."""
        if not self._found:
            return
        sources = list(dict.fromkeys(p.place.source for p in self._found if p.place))
        ordered = sorted(
            self._found,
            key=lambda p: (sources.index(p.place.source), p.place.line or 0) if p.place else (0, 0),
        )
        if len(ordered) >= MAX_PROBLEMS:
            ordered.append(Problem(None, f"stopped after {MAX_PROBLEMS} errors"))
        raise InputError(*ordered)


def suggest(word: str, choices: Iterable[str], otherwise: str = "") -> str:
    """A remedy that names the nearest choice, or `otherwise` if none is near."""
    choices = list(choices)
    near = [c for c in choices if c.lower() == word.lower()]
    near = near or difflib.get_close_matches(word[:100], choices, n=1, cutoff=0.7)
    return f"Did you mean '{near[0]}'?" if near else otherwise


def clipped(text: str, most: int) -> str:
    """The text cut to `most` characters, with "..." to show where it was cut."""
    return text if len(text) <= most else f"{text[:most]} ..."


def listing(names: Iterable[str], most: int = 20) -> str:
    """Up to `most` names separated by commas, and a count of the rest."""
    names = list(names)
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown
