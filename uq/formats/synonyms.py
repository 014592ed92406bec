"""The other names that papers and programs give to distributions and to their arguments.

A study's [vary] and the cells of a parameter table both accept them.
"""

import re
from collections.abc import Mapping, Sequence

_FAMILIES = {
    "uniform": "u|unif|flat",
    "loguniform": "lu|logu|logunif",
    "triangular": "tri|triang|triangle",
    "pert": "betapert",
    "normal": "n|(?:trunc|truncated)?(?:norm|normal|gaussian)",
    "lognormal": "ln|logn|lnorm|lognorm",
    "gamma": "γ",
    "beta": "β",
    "exponential": "expon",
    "fixed": "constant|point|notvaried",
}
_ARGUMENTS = {
    "low": "minimum|lower",
    "high": "maximum|upper",
    "mode": "peak",
    "sd": "std|se|stdev",
    "variance": "var",
    "alpha": "shape1",
    "beta": "shape2",
}
_POSITIONS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "cauchy": ("median", "scale"),
    "choice": ("values",),
}
# What these stand for depends on the family.
ARGUMENTS_BY_FAMILY = {
    "normal": {"mu": "mean", "sigma": "sd"},
    "lognormal": {"mu": "meanlog", "sigma": "sdlog"},
    "cauchy": {"loc": "median", "location": "median"},
}


def key_matching(patterns: Mapping[str, str], text: str) -> str:
    """The first key whose regular expression matches the whole text, or an empty string."""
    return next((key for key, pattern in patterns.items() if re.fullmatch(pattern, text)), "")


def family_named(written: str) -> str:
    """The usual name for one such as "Log-normal". The caller checks that the family exists."""
    word = re.sub("[ _-]|distribution", "", written.lower())
    return key_matching(_FAMILIES, word) or word


def argument_named(written: str, family: str = "") -> str:
    """The usual name of an argument. The caller checks that the family takes it."""
    name = key_matching(_ARGUMENTS, written.lower()) or written.lower()
    return ARGUMENTS_BY_FAMILY.get(family, {}).get(name, name)


def positional_names(written: str, values: Sequence[float]) -> tuple[str, ...]:
    """The names of a distribution's unnamed arguments, in order. Empty if programs disagree.

    They disagree on gamma(2, 3), for example, and N(a, b) gives a variance as often as an sd.
    """
    family = family_named(written)
    if family in ("triangular", "pert"):
        return ("low", "high") if len(values) == 2 else ("low", "mode", "high")
    if family == "beta" and max(values, default=0) >= 1:  # Neither a mean nor an sd reaches 1.
        return ("alpha", "beta")
    return () if written.lower() == "n" else _POSITIONS.get(family, ())
