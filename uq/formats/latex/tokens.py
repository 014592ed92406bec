"""Cut LaTeX into tokens as TeX does: a command or one character each, with no comments."""

import itertools
import re
import string
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

from uq.errors import InputError, refuse
from uq.formats.language.names import spell
from uq.formats.language.source import Source

MAX_NESTING = 30
OPENINGS, CLOSINGS = ("(", "[", "\\{"), (")", "]", "\\}")

Kind = Literal["letter", "digit", "mark", "greek", "word", "prose"]

_TOKEN = re.compile(
    r"(?P<skipped>%[^\n]*|\\begin\{(?P<name>comment|verbatim|lstlisting)\}.*?(?:\\end\{(?P=name)\}|\Z)"
    r"|\\iffalse\b.*?(?:\\fi\b|\Z)|\\verb(?P<end>[^A-Za-z\s])[^\n]{0,200}?(?P=end)"
    r"|\\end\{document\}.*|(?:[^\S\n]|[\u200b\u2061\u2062\ufeff])+)"
    r"|\\(?P<side>begin|end)\s*\{(?P<environment>\w+)\*?\}"
    r"|\\[A-Za-z]+|\\.|\$\$|:=|[<>]=|.",
    re.DOTALL,
)
_SYNONYMS = {
    synonym: mark
    for mark, synonyms in {
        "-": "− – ‐ ‑",
        "*": r"\cdot \times \ast \star \cdotp \bullet × · ⋅ ∙ ∗",
        "/": r"\div ÷ ∕ ⁄",
        "'": r"\prime ′ ’",
        "=": r":= \coloneqq \equiv \triangleq ≡ ≔",
        "<": r"\lt",
        ">": r"\gt",
        "<=": r"\le \leq \leqslant \leqq ≤ ⩽",
        ">=": r"\ge \geq \geqslant \geqq ≥ ⩾",
        "!=": r"\ne \neq ≠",
        "[": r"\lbrack",
        "]": r"\rbrack",
        "|": r"\vert",
        "\\{": r"\lbrace",
        "\\}": r"\rbrace",
        "\\\\": r"\cr \newline",
        "\\in": "∈",
        "\\partial": "∂",
        "\\frac": r"\dfrac \tfrac \cfrac \nicefrac \sfrac",
        "\\dots": r"\ldots \cdots \vdots \dotsc \dotsb …",
    }.items()
    for synonym in synonyms.split()
}
_PLAIN: dict[str, Kind] = {
    c: "letter" if c.isalpha() else "digit" if c.isdigit() else "mark"
    for c in string.ascii_letters + string.digits + "+-=(){}_^,.$"
}
_SCRIPTS = {"<sub>": "_", "<super>": "^"}
_VARIANTS = {"ε": "varepsilon", "φ": "varphi", "ϑ": "vartheta", "ϱ": "varrho"}


class Token(NamedTuple):
    """The characters `start` to `end` of the file. It is a tuple, since a paper has very many.

    Attributes:
        kind: A "mark" is a command or punctuation. A "word" is a name in upright type.
        value: An environment's two ends have values such as "\\begin align", with no star.
        is_spaced: Whether white space comes before it.
        font: That of a letter, such as "cal", if it may tell two symbols apart.
        parts: The arguments of a fraction, a script or the like, once `layout` has found them.
    """

    kind: Kind
    value: str
    start: int
    end: int
    is_spaced: bool = False
    font: str = ""
    parts: tuple[Sequence["Token"], ...] = ()

    def is_mark(self, *marks: str) -> bool:
        return self.kind == "mark" and self.value in marks


Tokens = Sequence[Token]


class Stack(list[Token]):
    """Tokens with the next on top. Asking whether it is empty reads more of them, if need be.

    A file is thus read only as far as the first limit that it passes.
    """

    def __init__(self, tokens: Iterator[Token]) -> None:
        self._unread = tokens

    def __bool__(self) -> bool:
        if not len(self):
            self.extend(reversed(list(itertools.islice(self._unread, 1000))))
        return len(self) > 0

    def popped(self) -> Iterator[Token]:
        """Take the tokens one by one, with any that are put back meanwhile."""
        while len(self) or self:
            yield self.pop()


def tokenize(text: str) -> Iterator[Token]:
    is_spaced, script = False, ""
    for match in _TOKEN.finditer(text):
        if not script and (known := _PLAIN.get(match[0])):  # Most of a paper is such letters.
            yield Token(known, match[0], *match.span(), is_spaced)
            is_spaced = False
            continue
        if match["skipped"]:
            is_spaced = True
            continue
        value = f"\\{match['side']} {match['environment']}" if match["side"] else match[0]
        kind: Kind = "mark"
        # A run of characters such as ₁₂ becomes _{12}.
        own = "" if value.isascii() else unicodedata.decomposition(value[-1]).partition(" ")[0]
        if (own := _SCRIPTS.get(own, "")) != script:
            marks = ("}" if script else "") + (own + "{" if own else "")
            yield from (Token("mark", mark, *match.span()) for mark in marks)
            script = own
        if script:
            value = unicodedata.normalize("NFKC", value)
        if len(value) == 1 and value != "_" and (spelled := spell(value)):
            kind = "digit" if spelled.isdigit() else "letter" if len(spelled) == 1 else "greek"
            value = _VARIANTS.get(value, spelled)
        yield Token(kind, _SYNONYMS.get(value, value), *match.span(), is_spaced)
        is_spaced = value == "\n"
    if script:
        yield Token("mark", "}", len(text) - 1, len(text))


def take_argument(pending: list[Token], opening: str = "{") -> list[Token]:
    """Take a group or else one token from a stack, whose top is its end. The braces are dropped."""
    while pending and pending[-1].is_mark("\n"):
        pending.pop()
    if not pending or not pending[-1].is_mark(opening):
        return [pending.pop()] if pending else []
    pending.pop()
    closing, depth, taken = "}" if opening == "{" else "]", 0, []
    while pending and not ((token := pending.pop()).is_mark(closing) and depth == 0):
        depth += token.is_mark("{") - token.is_mark("}")
        taken.append(token)
    return taken


def take_option(pending: list[Token]) -> list[Token] | None:
    """Take an argument in square brackets, if there is one."""
    return take_argument(pending, "[") if pending and pending[-1].is_mark("[") else None


def split_at(tokens: Tokens, is_separator: Callable[[Token], bool]) -> list[list[Token]]:
    """Split at the separators that are outside all brackets."""
    parts, depth = [list[Token]()], 0
    for token in tokens:
        depth += token.is_mark(*OPENINGS) - token.is_mark(*CLOSINGS)
        if depth <= 0 and is_separator(token):
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def flattened(tokens: Tokens) -> Iterator[Token]:
    for token in tokens:
        yield token
        for part in token.parts:
            yield from flattened(part)


def joined(tokens: Tokens) -> str:
    """A spelling that is the same for what looks the same, for comparing and matching."""
    return "".join(t.value + "".join(f"{{{joined(p)}}}" for p in t.parts) for t in tokens)


def fault(source: Source, tokens: Tokens, cause: str, remedy: str) -> InputError:
    return refuse(source.place(tokens[0].start, tokens[-1].end), cause, remedy)


def too_deep(source: Source, token: Token) -> InputError:
    cause = f"the mathematics is nested over the limit of {MAX_NESTING} deep"
    return fault(source, [token], cause, "Give its parts names, in equations of their own.")
