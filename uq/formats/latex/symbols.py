"""Symbols as a paper prints them, and their names in the model."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from uq.formats.language.names import GREEK, KEYWORDS, MAX_NAME_LENGTH
from uq.formats.latex.layout import ACCENTS
from uq.formats.latex.tokens import Token, Tokens

_SIGNS = {"*": "star", "+": "plus", "-": "minus", "'": "prime", "\\dagger": "dagger"}
_SIGNS |= {"\\infty": "inf", "\\circ": "circ"}
_IN_LABELS = {",": ",", "\\to": "to", "\\rightarrow": "to", "\\max": "max", "\\min": "min"}


@dataclass(frozen=True)
class Symbol:
    """A letter or a word, with the labels below and above it. `accent` is "hat", say."""

    base: str
    font: str = ""
    accent: str = ""
    below: str = ""
    above: str = ""
    primes: int = 0

    @property
    def is_greek(self) -> bool:
        return self.base.removeprefix("var") in GREEK

    @property
    def name(self) -> str:
        """The plainest name. A subscript of digits joins on, so that gamma1 is γ₁ as elsewhere."""
        base = self.base.removeprefix("var") if self.is_greek else self.base
        below = self.below.replace(",", "_")
        stem = base + below if below.isdigit() and not base[-1].isdigit() else f"{base}_{below}"
        labels = (self.above.replace(",", "_"), self.accent, *["prime"] * self.primes)
        name = "_".join(filter(None, (stem.rstrip("_"), *labels)))
        return f"{name}_" if name in KEYWORDS else name

    @property
    def full_name(self) -> str:
        """A name that shows more of how it is printed, for two symbols with one plain name."""
        name = replace(self, above=self.above and f"sup_{self.above}").name
        name = f"var{name}" if self.is_greek and self.base.startswith("var") else name
        return f"{name}_{self.font}" if self.font else name


TIME = Symbol("t")
PI = Symbol("pi")


def distinct_names(symbols: Iterable[Symbol]) -> dict[Symbol, str]:
    """A name for each. Of those that would share one, the plainest symbol keeps it."""
    ordered = sorted(symbols, key=lambda symbol: symbol.full_name != symbol.name)
    owners = {"t": TIME}
    for symbol in ordered:
        owners.setdefault(symbol.name, symbol)
    names = {symbol: name for name, symbol in owners.items()}
    for symbol in (symbol for symbol in ordered if symbol not in names):
        name = symbol.full_name
        while name in owners:
            name += "_"
        owners[name], names[symbol] = symbol, name
    return names


def label(tokens: Tokens, has_sign: bool = False) -> str | None:
    """A script as a part of a name. None if it is arithmetic. `has_sign` allows k_{-1}."""
    if len(tokens) > MAX_NAME_LENGTH:
        return None
    parts = []
    for i, token in enumerate(tokens):
        if token.is_mark("_", "^"):
            parts.append(label(token.parts[0]))
        elif is_sign(tokens[i:]) or (has_sign and i == 0 and token.is_mark("+", "-")):
            parts.append(_SIGNS[token.value])
        elif token.kind == "mark":
            parts.append(_IN_LABELS.get(token.value))
        else:
            font = "" if token.font == "bold" else token.font
            parts.append(re.sub(r"[^A-Za-z0-9]+", "_", token.value).strip("_") + font)
    return None if None in parts else "".join(filter(None, parts)) or None


def is_sign(tokens: Tokens) -> bool:
    """Whether a superscript is only stars and the like, which can be no power."""
    return bool(tokens) and all(token.is_mark(*_SIGNS) for token in tokens)


def is_atom(token: Token) -> bool:
    return token.kind in ("letter", "greek", "word") or token.is_mark(*ACCENTS)


def atom(token: Token) -> Symbol | None:
    """The symbol of one token, which may be an accent over a whole symbol."""
    if not token.is_mark(*ACCENTS):
        return Symbol(token.value, token.font) if is_atom(token) else None
    inner = whole_symbol(token.parts[0])
    return inner and replace(
        inner, accent="_".join(filter(None, (inner.accent, ACCENTS[token.value])))
    )


def with_script(symbol: Symbol, script: Token) -> Symbol | None:
    """The symbol with a script or a prime taken as a label. None if it cannot be one."""
    content = script.parts[0] if script.parts else [script]
    if content and not script.is_mark("_") and all(token.is_mark("'") for token in content):
        return replace(symbol, primes=symbol.primes + len(content))
    if len(content) > 2 and content[0].is_mark("(") and content[-1].is_mark(")"):
        content = content[1:-1]
    if not (text := label(content, has_sign=script.is_mark("_"))):
        return None
    if script.is_mark("_"):
        return replace(symbol, below=symbol.below + text)
    return None if symbol.above else replace(symbol, above=text)


def whole_symbol(tokens: Tokens) -> Symbol | None:
    """The tokens as one symbol, as on the left of an equation: S_h, IL6, [ES] or S^{*}."""
    end = next((i for i, t in enumerate(tokens) if t.is_mark("_", "^", "'", "]")), len(tokens))
    head, scripts = tokens[:end], tokens[end:]
    if head and head[0].is_mark("["):  # It is a concentration.
        closing = next((i for i, token in enumerate(tokens) if token.is_mark("]")), 0)
        is_plain = closing and not tokens[1].is_mark("[")
        symbol = whole_symbol(tokens[1:closing]) if is_plain else None
        scripts = tokens[closing + 1 :]
    elif len(head) > 1:
        is_word = all(t.kind in ("letter", "digit") and not t.is_spaced for t in head[1:])
        is_word &= head[0].kind == "letter"
        symbol = Symbol("".join(token.value for token in head), head[0].font) if is_word else None
    else:
        symbol = atom(head[0]) if head else None
    for script in scripts:
        symbol = symbol and (with_script(symbol, script) if script.is_mark("_", "^", "'") else None)
    return symbol


def mentioned(tokens: Tokens) -> set[Symbol]:
    """The symbols of one letter each that the tokens hold, with their subscripts."""
    found: set[Symbol | None] = set()
    for at, token in enumerate(tokens):
        if is_atom(token):
            has_subscript = any(after.is_mark("_") for after in tokens[at + 1 : at + 2])
            found.add(whole_symbol(tokens[at : at + 1 + has_subscript]))
        elif not token.is_mark("_"):
            found.update(*map(mentioned, token.parts))
    return set(filter(None, found))
