"""The parameter, elasticity and PRCC tables as LaTeX, for the package booktabs."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from uq.formats.language.names import LATEX_LETTERS, latex_symbol, split_element
from uq.report.tables import parameter_table
from uq.results.names import file_stem
from uq.results.results import Results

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


def _name(name: str) -> str:
    array, labels = split_element(name)
    if not (symbol := latex_symbol(array)):
        return escaped(name)
    return f"${symbol}$" + escaped(f"[{', '.join(labels)}]") * bool(labels)


def _tabular(columns: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [" & ".join(row) + r" \\" for row in [headings, *rows]]
    top = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", lines[0], r"\midrule"]
    return "\n".join(
        [r"% Needs \usepackage{booktabs}", *top, *lines[1:], r"\bottomrule", r"\end{tabular}", ""]
    )


def latex_tables(results: Results) -> Iterator[tuple[str, str]]:
    """The stem of each file, and its text."""
    if len(table := parameter_table(results.manifest)):
        rows = ([_name(name), *map(escaped, rest)] for name, *rest in table.to_numpy().tolist())
        yield (
            "parameters",
            _tabular("lr" + "l" * (table.shape[1] - 2), list(map(str.title, table.columns)), rows),
        )
    for case, table in results.named("elasticities").items():
        wide = table.pivot_table("elasticity", "parameter", "output", sort=False, dropna=False)
        rows = (
            [_name(str(name)), *(f"${x:+.4f}$" if x == x else "" for x in row)]
            for name, row in wide.iterrows()
        )
        headings = ["Parameter", *map(_name, wide.columns)]
        yield f"elasticities{case}", _tabular("l" + "r" * wide.shape[1], headings, rows)
    if results.prcc is not None:
        scalars = results.prcc[results.prcc["time"].isna()].dropna(subset="prcc")
        for (scenario, output), own in scalars.groupby(["scenario", "output"], sort=False):
            ranked = own.sort_values("prcc", key=abs, ascending=False)
            columns = ranked[["parameter", "prcc", "ci_low", "ci_high", "p_value", "p_adjusted"]]
            rows = (
                [_name(name), f"${r:+.3f}$", f"$({low:+.3f}, {high:+.3f})$", _p(p), _p(adjusted)]
                for name, r, low, high, p, adjusted in columns.itertuples(index=False)
            )
            stem = f"prcc_{output}" + f"_{scenario}" * (scenario != "baseline")
            headings = ["Parameter", "PRCC", r"95\% interval", "$p$", "Adjusted $p$"]
            yield (
                file_stem(stem),
                _tabular("lrcrr", headings, rows),
            )


def _p(value: float) -> str:
    return "$<0.001$" if value < 0.001 else f"${value:.3f}$"
