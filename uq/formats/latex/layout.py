"""Reduce mathematics to what a reader sees of it.

Spacing, sizes, labels and the braces that only group for TeX are dropped. A fraction, a root, a
script, an accent or a piecewise value becomes one token, with its arguments as parts. What is not
understood stays as it is, and is refused only if it turns out to be in the model.
"""

import itertools
import re

from uq.formats.language.names import GREEK
from uq.formats.language.source import Source
from uq.formats.latex.functions import FUNCTIONS
from uq.formats.latex.tokens import (
    CLOSINGS,
    MAX_NESTING,
    OPENINGS,
    Token,
    Tokens,
    joined,
    split_at,
    take_argument,
    take_option,
    too_deep,
)


def _commands(names: str) -> set[str]:
    return {f"\\{name}" for name in names.split()}


_PLAIN_ENVIRONMENTS = (
    "equation align aligned flalign eqnarray gather gathered multline multlined split displaymath "
    "dmath dgroup matrix cases dcases rcases drcases"
)
_WITH_AN_ARGUMENT = "array alignat alignedat IEEEeqnarray numcases subnumcases empheq"
ENVIRONMENTS = dict.fromkeys(_PLAIN_ENVIRONMENTS.split(), 0)
ENVIRONMENTS |= dict.fromkeys(_WITH_AN_ARGUMENT.split(), 1)
"""The number of arguments of each environment that holds mathematics."""
ROW, COLUMN, GAP, CASES = "\\\\", "&", "\\quad", "\\cases"
UNPRINTED = "unprinted"
"""The font of a bracket that stands for a group which the page shows with none."""
ACCENTS = {f"\\{name}": name for name in ("hat", "bar", "tilde", "check", "vec", "dot", "ddot")}
ACCENTS |= {"\\langle": "mean"}
ACCENTS |= {"\\widehat": "hat", "\\overline": "bar", "\\widetilde": "tilde", "\\underline": "under"}
_UNSEEN = {"\\,", "\\;", "\\:", "\\!", "\\ ", "\\\n", "\\>", "\\/", "~", "$"} | _commands(
    "displaystyle textstyle scriptstyle nonumber notag limits nolimits thinspace medspace "
    "thickspace enspace enskip negthinspace hfill allowbreak xspace small footnotesize scriptsize "
    "normalsize mathstrut strut relax protect hline it mathnormal boxed mathop mathord mathbin "
    "mathrel smash lefteqn mathclap mathllap mathrlap shoveleft shoveright MoveEqLeft noindent "
    "IEEEnonumber IEEEyesnumber IEEEyessubnumber displaybreak centering scriptscriptstyle tiny"
)
_UNSEEN_WITH_ARGUMENT = _commands(
    "label tag vspace phantom hphantom vphantom color textcolor mspace noalign eqref ref cite "
    "footnote"
)
_GAPS = _commands("quad qquad hspace")
_SIZES = re.compile(r"\\(?:m?left|m?right|middle|qty|[bB]igg?[lrm]?)")
_TEXTS = _commands("text textrm textit textbf textsf textnormal textup textsc mbox hbox emph")
_FONTS = dict.fromkeys(_commands("mathrm mathit mathsf mathtt operatorname rm"), "")
_FONTS |= dict.fromkeys(_commands("mathbf boldsymbol bm pmb bf"), "bold")
_FONTS |= {"\\mathcal": "cal", "\\cal": "cal", "\\mathscr": "scr", "\\mathbb": "bb"}
_FONTS |= {"\\mathfrak": "frak"}
_BREAKS = _commands("implies Rightarrow Longrightarrow iff Leftrightarrow therefore")
_LOGIC = {"\\land": "and", "\\wedge": "and", "\\lor": "or", "\\vee": "or"}
_KEYWORDS = {"where", "with", "and", "or", "in"}
_KEYWORDS |= {"if", "for", "when", "otherwise", "else", "elsewhere"}
_KEYWORD = re.compile(
    rf"(?<![A-Za-z])(?:(?:{'|'.join(sorted(_KEYWORDS))})(?=[\s.,]|\\[,; ]|\Z)"
    r"|(?:is|are|being|denotes?|represents?) (?:the|an?)(?: [A-Za-z]{2,30}\b){1,20})"
)
_GREEK = re.compile(rf"\\(?:up)?((?:var)?(?:{'|'.join(GREEK)})|ell)")


def laid_out(source: Source, tokens: Tokens, is_bare: bool) -> list[Token]:
    """In bare text, the end of a line also ends a row."""
    return _Layout(source).sequence(tokens, 0, is_bare)


class _Layout:
    def __init__(self, source: Source) -> None:
        self.source = source

    def sequence(self, tokens: Tokens, depth: int, is_bare: bool = False) -> list[Token]:
        if tokens and depth > MAX_NESTING:
            raise too_deep(self.source, tokens[0])
        pending, seen = list(reversed(tokens)), list[Token]()
        is_spaced = False
        while pending:
            token = pending.pop()
            if token.is_mark("\\over"):
                below = self.sequence(pending[::-1], depth + 1)
                return [token._replace(value="\\frac", parts=(seen, below))]
            found: Tokens
            if token.is_mark("\n"):
                found = [token._replace(value=ROW)] if is_bare else []
            elif keyword := self.keyword(token, pending):
                found = [keyword]
            elif token.kind == "mark":
                found = self.command(token, pending, seen, depth + 1)
            else:
                found = [token]
            is_spaced |= token.is_spaced
            if found:
                seen += [found[0]._replace(is_spaced=is_spaced), *found[1:]]
            is_spaced = not found
        return seen

    def keyword(self, token: Token, pending: list[Token]) -> Token | None:
        r"""Words such as "where" or "is the total" that were typed with no \text round them."""
        match = token.kind == "letter" and _KEYWORD.match(self.source.content, token.start)
        letters = match[0].replace(" ", "") if match else ""
        if not match or joined([token, *pending[: -len(letters) : -1]]) != letters:
            return None
        del pending[len(pending) + 1 - len(letters) :]
        return token._replace(kind="prose", value=match[0], end=match.end())

    def command(self, token: Token, pending: list[Token], seen: list[Token], depth: int) -> Tokens:
        """What a command shows. Its arguments are taken from `pending`."""
        value = token.value
        if value in _UNSEEN_WITH_ARGUMENT or value in (ROW, "\\hspace", "\\operatorname"):
            if pending and pending[-1].is_mark("*") and not pending[-1].is_spaced:
                pending.pop()
            if value == ROW and re.match(r"\[[-\d.]+[a-z]{2}\]", joined(pending[:-12:-1])):
                take_option(pending)
            elif value not in (ROW, "\\operatorname"):
                take_argument(pending)
        if value in _UNSEEN or value in _UNSEEN_WITH_ARGUMENT:
            return []
        if value in ("\\eqno", "\\leqno"):
            while pending and not pending[-1].value.startswith((ROW, "\n", "\\end ")):
                pending.pop()
            return []
        if value in ("\\underbrace", "\\overbrace"):
            inner = self.sequence(self.argument(token, pending, depth), depth)
            if pending and pending[-1].is_mark("_", "^"):
                self.argument(pending.pop(), pending, depth)
            return _braced(token, inner, seen)
        if value in ("\\underset", "\\overset"):
            note = self.sequence(self.argument(token, pending, depth), depth)
            inner = self.sequence(self.argument(token, pending, depth), depth)
            # Anything but words may be an accent, which tells two symbols apart.
            is_caption = sum(len(t.value) for t in note if t.kind not in ("mark", "greek")) > 2
            return _braced(token, inner, seen) if is_caption else [token, *inner]
        if value == "\\langle":
            return self.mean(token, pending, depth)
        if value in _GAPS:
            return [token._replace(value=GAP)]
        if _SIZES.fullmatch(value):
            return self.delimiter(token, pending)
        if greek := _GREEK.fullmatch(value):
            return [token._replace(kind="greek", value=re.sub("^var(?=[A-Z])", "", greek[1]))]
        if value in _BREAKS or value in _LOGIC:
            return [token._replace(kind="prose", value=_LOGIC.get(value, "so"))]
        if value.startswith(("\\begin ", "\\end ")) and value.split()[1] in ENVIRONMENTS:
            return self.environment(token, pending, seen, depth)
        if value in _TEXTS or value == "\\intertext":
            return self.text(token, take_argument(pending), depth)
        if value in _FONTS:
            is_switch = value in ("\\rm", "\\bf", "\\cal")  # It holds to the end of its group.
            rest = [pending.pop() for _ in range(len(pending))] if is_switch else None
            styled = self.sequence(rest or self.argument(token, pending, depth), depth)
            return _in_font(styled, _FONTS[value])
        if value == "{":
            pending.append(token)
            inner = self.sequence(self.argument(token, pending, depth), depth)
            return _ungrouped(token, inner, seen, pending)
        return self.construct(token, pending, depth)

    def construct(self, token: Token, pending: list[Token], depth: int) -> Tokens:
        value, last = token.value, pending[0] if pending else token
        arguments: list[Tokens] = [take_option(pending) or []] if value == "\\sqrt" else []
        count = 2 if value == "\\frac" else int(value in ("_", "^", "\\sqrt", *ACCENTS))
        arguments += [self.argument(token, pending, depth) for _ in range(count)]
        parts = tuple(self.sequence(argument, depth) for argument in arguments)
        if not parts:
            return [token]
        end = min(pending[-1].start if pending else last.end, last.end)
        return [token._replace(parts=parts, end=max(token.end, end))]

    def mean(self, opening: Token, pending: list[Token], depth: int) -> Tokens:
        r"""\langle k \rangle, as an accent on k. With no closing bracket, it is on nothing."""
        ahead = pending[:-20:-1]
        length = next((i for i, token in enumerate(ahead) if token.is_mark("\\rangle")), 0)
        if not length:
            return [opening._replace(parts=([],))]
        del pending[-length - 1 :]
        inner = self.sequence(ahead[:length], depth)
        return [opening._replace(parts=(inner,), end=ahead[length].end)]

    def argument(self, command: Token, pending: list[Token], depth: int) -> Tokens:
        r"""A command's argument. In x_\text{a}, that is a command with one of its own."""
        if depth > MAX_NESTING:
            raise too_deep(self.source, command)
        first = next((token for token in reversed(pending) if token.value != "\n"), command)
        bottom, taken = pending[0] if pending else None, take_argument(pending)
        if first.is_mark("{") and not pending and [first, *taken][-1] is bottom:
            return [first._replace(value="\\unclosed"), *taken]
        count = 2 if first.is_mark("\\frac") else int(first.is_mark(*_TEXTS, *_FONTS))
        for _ in range(count):
            inner = self.argument(first, pending, depth + 1)
            taken += [first._replace(value="{"), *inner, first._replace(value="}")]
        return taken

    def delimiter(self, size: Token, pending: list[Token]) -> Tokens:
        if pending and pending[-1].is_mark("."):
            pending.pop()
        elif pending and pending[-1].is_mark("|") and size.value in ("\\left", "\\right"):
            return [pending.pop()._replace(value=f"\\{size.value[1]}vert")]
        return []

    def environment(
        self, token: Token, pending: list[Token], seen: list[Token], depth: int
    ) -> Tokens:
        """An environment only arranges rows, unless it is a piecewise value."""
        side, name = token.value.split()
        if side == "\\end":
            closing = [t.value for t in pending[:-6:-1] if t.value != "\n"][:2]
            if closing == ["\\right", "\\}"]:  # It is the brace round a system.
                while not pending.pop().is_mark("\\}"):
                    pass
            return [token._replace(value=GAP)]
        if ENVIRONMENTS[name] or re.match(r"\[[tbc]\]", joined(pending[:-4:-1])):
            take_option(pending)
        if ENVIRONMENTS[name]:
            take_argument(pending)
        if has_brace := bool(seen) and seen[-1].is_mark("\\{"):
            seen.pop()
        if (has_brace or name in ("cases", "dcases")) and _is_value(seen, pending):
            body, level = [], 0
            while pending and not (pending[-1].is_mark(f"\\end {name}") and level == 0):
                body.append(pending.pop())
                level += body[-1].is_mark(token.value) - body[-1].is_mark(f"\\end {name}")
            end = pending.pop().end if pending else token.end
            return [token._replace(value=CASES, end=end, parts=(self.sequence(body, depth),))]
        return [token._replace(value=GAP)]

    def text(self, command: Token, tokens: Tokens, depth: int) -> Tokens:
        """One word is a name. Anything else is prose, between any pieces of mathematics."""
        dollars = [i for i, token in enumerate(tokens) if token.is_mark("$", "\\(", "\\)")]
        found: list[Token] = []
        for k, (a, b) in enumerate(zip([-1, *dollars], [*dollars, len(tokens)], strict=True)):
            piece = self.sequence(tokens[a + 1 : b], depth)
            words = "".join(" " * token.is_spaced + token.value for token in piece).strip()
            is_name = re.fullmatch(r"\w+", words) and words.lower() not in _KEYWORDS
            if k % 2 or (is_name and command.value != "\\intertext"):
                found += piece if k % 2 else _in_font(piece, "")
            elif re.fullmatch(r"[-+,.;*/=]", words):
                found += piece
            elif piece:
                found.append(Token("prose", words, piece[0].start, piece[-1].end))
        return found


def _is_sum(tokens: Tokens) -> bool:
    terms = split_at(tokens, lambda token: token.is_mark("+", "-"))
    return sum(map(bool, terms)) > 1


def _is_bracketed(tokens: Tokens) -> bool:
    """Whether one pair of brackets holds them all."""
    depths = itertools.accumulate(t.is_mark(*OPENINGS) - t.is_mark(*CLOSINGS) for t in tokens)
    return len(tokens) > 1 and all(depth > 0 for depth in list(depths)[:-1])


def _in_brackets(owner: Token, inner: Tokens, font: str) -> Tokens:
    end = inner[-1] if inner else owner
    return [owner._replace(value="(", font=font), *inner, Token("mark", ")", end.start, end.end)]


def _braced(brace: Token, inner: Tokens, before: Tokens) -> Tokens:
    r"""What stands under an \overbrace or over an \underbrace. A sign inside it begins a term."""
    last = next((t for t in reversed(before) if not t.is_mark(ROW, COLUMN, GAP)), brace)
    if not _is_sum(inner) and not last.is_mark("/"):
        return inner
    plus = [brace._replace(value="+")] if inner and inner[0].is_mark("+", "-") else []
    return [*plus, *_in_brackets(brace, inner, UNPRINTED if last.is_mark("-") else "")]


def _ungrouped(brace: Token, inner: Tokens, before: Tokens, pending: list[Token]) -> Tokens:
    r"""What a group shows. Braces are not printed, so a/{b + c} is not what it seems to be."""
    last = before[-1] if before else brace._replace(value="(")
    is_function = last.kind == "mark" and last.value[1:] in FUNCTIONS and not last.parts
    if is_function and not _is_bracketed(inner):
        return _in_brackets(brace, inner, UNPRINTED)
    if not _is_sum(inner) or any(token.is_mark("=") for token in inner):
        return inner
    is_free = last.is_mark("+", "=", ",", ROW, COLUMN, GAP, *OPENINGS) or (
        inner[0].is_mark("+", "-") and not last.is_mark("/", "*", "-")
    )
    after = pending[-1] if pending else brace._replace(value=")")
    is_followed = (
        after.kind != "mark"
        or after.is_mark("^", "*", "/", "\\frac", "{", *OPENINGS)
        or _GREEK.fullmatch(after.value)
    )
    return inner if is_free and not is_followed else [brace._replace(value="\\group"), *inner]


def _is_value(before: Tokens, pending: list[Token]) -> bool:
    """Whether a brace opens a piecewise value, and not a system of equations."""
    shown = (t for t in reversed(before[-20:]) if not t.is_mark(GAP, COLUMN, ROW))
    last = next(shown, None)
    if last is None or last.kind == "prose" or last.is_mark(",", ":", ";", "."):
        return False
    # The first row of a system has an equals sign before any condition.
    for token, following in itertools.pairwise(pending[:-100:-1]):
        if token.is_mark("="):
            return False
        if token.is_mark(ROW, ",", *_TEXTS, *_GAPS):
            return True
        if token.is_mark(COLUMN) and not following.is_mark("=") and token is not pending[-1]:
            return True
    return True


def _in_font(tokens: Tokens, font: str) -> list[Token]:
    """In upright type, letters that touch are one word."""
    found: list[Token] = []
    for token in tokens:
        follows = found and found[-1].kind in ("letter", "word") and not token.is_spaced
        if follows and token.kind in ("letter", "digit") and font in ("", "bold"):
            found[-1] = found[-1]._replace(
                kind="word", value=found[-1].value + token.value, end=token.end
            )
        elif token.kind == "letter" and not font:
            found.append(token._replace(kind="word"))
        else:
            found.append(token._replace(font=font or token.font))
    return [
        t._replace(kind="prose") if t.kind == "word" and t.value in _KEYWORDS else t for t in found
    ]
