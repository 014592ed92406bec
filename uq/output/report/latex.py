"""Tables as LaTeX, for the package booktabs."""

import unicodedata
from collections.abc import Iterable, Sequence

import pandas as pd

from uq.formats.language.names import LATEX_LETTERS, latex_symbol, split_element

_SPECIAL = (
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"−": "$-$", "×": r"$\times$", "±": r"$\pm$", "≤": r"$\leq$", "≥": r"$\geq$"}
    | {letter: f"${command}$" for letter, command in LATEX_LETTERS.items()}
)


def escaped(text: str) -> str:
    """Any text, so that it prints and can never be a command. Latin accents are kept."""
    plain = " ".join(unicodedata.normalize("NFKC", text).split())
    return "".join(_SPECIAL.get(c, c if " " <= c < "ſ" or c in "–—‘’“”" else "?") for c in plain)


def latex_name(name: str) -> str:
    """The name of an input or an output, as mathematics if it reads as a symbol."""
    array, labels = split_element(name)
    if not (symbol := latex_symbol(array)):
        return escaped(name)
    return f"${symbol}$" + escaped(f"[{', '.join(labels)}]") if labels else f"${symbol}$"


def tabular(alignments: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A whole table, from cells that are LaTeX already."""
    lines = [" & ".join(row) + r" \\" for row in [headings, *rows]]
    top = [rf"\begin{{tabular}}{{{alignments}}}", r"\toprule", lines[0], r"\midrule"]
    return "\n".join(
        [r"% Needs \usepackage{booktabs}", *top, *lines[1:], r"\bottomrule", r"\end{tabular}", ""]
    )


def parameter_latex(table: pd.DataFrame) -> str:
    rows = ([latex_name(name), *map(escaped, rest)] for name, *rest in table.to_numpy().tolist())
    return tabular("lr" + "l" * (table.shape[1] - 2), list(map(str.title, table.columns)), rows)
