"""The name in a row of a parameter table."""

import re

from uq.language.names import ascii_name, input_name

_NAME = re.compile(r"[A-Za-z_]\w*(?:\[[^\[\]]+\])?(?:\(0\))?", re.ASCII)
_INVERSE = re.compile(r"1 ?[/⁄∕] ?\((.+)\)|1 ?[/⁄∕] ?(.+)|(.+?) ?(?:⁻¹|\^\(?[-−–]1\)?|−1)")
# A symbol beside its description: "β (per day)", "Contact rate (β)" and "Contact rate, β".
_BESIDE = (r"(\S+) \([^()]*\)", r".+ \((\S+)\)", r".+, (\S+)", r"(\S+)[:,] .+")


def read_name(cell: str) -> tuple[str, bool] | None:
    """The input that a cell names, and whether the row gives its inverse."""
    # Excel's plain CSV saves β as ß. The marks of LaTeX and Markdown are dropped.
    text = re.sub(r"[$\\{}`†‡]", "", cell[:300].replace("ß", "β").replace("\\var", "")).strip()
    text = re.sub(r"^(\*\*?)(.+)\1$", r"\2", text)
    if found := _symbol(text):
        return found
    parts = [match[1] for pattern in _BESIDE if (match := re.fullmatch(pattern, text))]
    parts = [part for part in parts if _symbol(part)]
    if len(parts) > 1:
        parts = [part for part in parts if ascii_name(part) != part]
    return _symbol(parts[0]) if len(parts) == 1 else None


def _symbol(text: str) -> tuple[str, bool] | None:
    inverse = _INVERSE.fullmatch(text)
    if inverse:
        text = inverse[1] or inverse[2] or inverse[3]
    name = input_name(re.sub(r"(?<=[\[,]) | (?=[\[\],])|\"", "", text))
    return (name, bool(inverse)) if _NAME.fullmatch(name) else None
