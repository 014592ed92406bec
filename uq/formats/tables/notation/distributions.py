"""Read distributions as papers write them, and write them as a study's [vary] takes them."""

import math
import re
from collections.abc import Mapping, Sequence

from uq.errors import listing
from uq.formats.language.names import ascii_name
from uq.formats.synonyms import ARGUMENTS_BY_FAMILY, argument_named, family_named, positional_names
from uq.formats.tables.notation.numbers import Ambiguous, NumberReader, Unreadable
from uq.formats.tables.notation.ranges import read_ends

_KEYWORDS = (
    *("low", "high", "mode", "mean", "sd", "variance", "alpha", "beta"),
    *("mu", "sigma", "meanlog", "sdlog", "shape", "scale", "rate"),
)
_FORMS = {
    "uniform": "uniform(low, high)",
    "loguniform": "loguniform(low, high)",
    "triangular": "triangular(low, mode, high)",
    "pert": "pert(low, mode, high)",
    "normal": "normal(mean=, sd=)",
    "lognormal": "lognormal(mean=, sd=) on the natural scale, or lognormal(meanlog=, sdlog=)",
    "gamma": "gamma(mean=, sd=), gamma(shape=, rate=) or gamma(shape=, scale=)",
    "beta": "beta(mean=, sd=) or beta(alpha=, beta=)",
}
_PEAKED = ("triangular", "pert")
# The families that are given by their two ends. The ends of any other only truncate it.
RANGED = ("uniform", "loguniform", *_PEAKED)

# The keys are those of _KEYWORDS, with ci_low and ci_high for a 95% interval.
Arguments = Mapping[str, float]


def family_or_empty(name: str) -> str:
    """The family of distribution that a name stands for, or an empty string."""
    family = family_named(ascii_name(name))
    return family if family in _FORMS or family == "fixed" else ""


def family_of(name: str) -> str:
    """As `family_or_empty`, but an unknown name is refused."""
    if family := family_or_empty(name):
        return family
    raise Unreadable(f"unknown distribution '{name[:40]}'", f"There are {listing(_FORMS)}.")


def read_arguments(name: str, text: str, numbers: NumberReader) -> dict[str, float]:
    """The arguments in the brackets of a distribution, by name."""
    family, named, unnamed = family_of(name), {}, []
    if interval := re.search(r"(?i)(?:ci95|95 ?% ?CI) ?[=:]? ?(?:[(\[](.*?)[)\]]|(.*))", text):
        if not (ends := read_ends(interval[1] or interval[2] or "", numbers, True)):
            raise Unreadable(f"cannot read the interval in '{text}'", "Write ci95=[low, high].")
        named = {"ci_low": ends[0], "ci_high": ends[1]}
        text = text[: interval.start()] + text[interval.end() :]
    elif family in RANGED and "," not in text and (ends := read_ends(text, numbers, False)):
        return {"low": ends[0], "high": ends[1]}
    # Where a comma may be a decimal mark, one before a digit separates nothing.
    commas = r",(?!\d)" if "," in numbers.marks or ", " in text else ","
    for part in filter(None, map(str.strip, re.split(";" if ";" in text else commas, text))):
        keyword = re.fullmatch(r"([^\W\d]\w*)(?: ?[=:] ?| )(.+)", part)
        if not keyword:
            unnamed.append(numbers.read(part))
            continue
        key = argument_named(ascii_name(keyword[1]))
        key = {"min": "low", "max": "high"}.get(key, key)
        if key not in _KEYWORDS or key in named:
            cause = f"'{keyword[1]}' is unknown in a distribution, or stands twice"
            raise Unreadable(cause, _remedy(family))
        named[key] = numbers.read(keyword[2])
    return merge_arguments(name_arguments(name, unnamed), named)


def name_arguments(name: str, values: Sequence[float]) -> dict[str, float]:
    """Name unnamed arguments, for the families in which everyone writes them in one order."""
    family, keys = family_of(name), positional_names(ascii_name(name), values)
    shown = f"{name}({', '.join(f'{value:g}' for value in values)})"
    if values and not keys:
        raise Ambiguous(f"{shown} reads two ways: its numbers have no names", _remedy(family))
    if values and len(values) != len(keys):
        raise Unreadable(f"{shown} has the wrong count of numbers", _remedy(family))
    return dict(zip(keys, values, strict=False))


def merge_arguments(first: Arguments, second: Arguments) -> dict[str, float]:
    """The arguments of both. One that they give different values is refused."""
    for key in first.keys() & second.keys():
        if first[key] != second[key]:
            cause = f"the row gives '{key}' twice, as {first[key]:g} and as {second[key]:g}"
            raise Ambiguous(cause, "Keep the one that is right.")
    return {**first, **second}


def _remedy(family: str) -> str:
    interval = "" if family in RANGED else f", or {family}(ci95=[low, high])"
    return f"Write {_FORMS.get(family, 'a value alone')}{interval}."


def format_distribution(family: str, given: Arguments, centre: float | None) -> str:
    """The distribution as text for [vary]. The row's `centre` stands in for a mode or a mean."""
    for low, high in (("low", "high"), ("ci_low", "ci_high")):
        if given.get(low, -math.inf) >= given.get(high, math.inf):
            raise Unreadable(
                f"the range is reversed: its lower bound, {given[low]:g}, is not below its upper "
                f"bound, {given[high]:g}",
                "Give the low end first.",
            )
    if family in RANGED:
        return _ranged(family, given, centre)
    limits = {"min": given.get("low"), "max": given.get("high")}
    tail = "".join(f", {key}={value!r}" for key, value in limits.items() if value is not None)
    rest = {key: value for key, value in given.items() if key not in ("low", "high")}
    if rest.keys() - {"mean"} == {"ci_low", "ci_high"}:
        return f"{family}(ci95=[{rest['ci_low']!r}, {rest['ci_high']!r}]{tail})"
    without_interval = {key: value for key, value in rest.items() if not key.startswith("ci_")}
    try:
        mean, sd = _moments(family, without_interval, centre)
    except (ArithmeticError, ValueError):
        mean = sd = math.nan
    if not (0 < sd < math.inf and math.isfinite(mean)):
        raise Unreadable(
            f"these numbers give no {family} distribution", "Its spread must be above 0."
        )
    return f"{family}(mean={mean!r}, sd={sd!r}{tail})"


def _ranged(family: str, given: Arguments, centre: float | None) -> str:
    extra = given.keys() - {"low", "high", "mode", "mean"}
    if extra or not {"low", "high"} <= given.keys():
        cause = f"a {family} distribution needs a min and a max, and takes no interval or sd"
        raise Unreadable(cause, _remedy(family))
    low, high = given["low"], given["high"]
    if family not in _PEAKED:
        if family == "loguniform" and low <= 0:
            raise Unreadable("a log-uniform range must lie above zero", "Raise its low end.")
        return f"{family}({low!r}, {high!r})"
    mode = given.get("mode", centre)
    if mode is None or not low <= mode <= high:
        raise Unreadable(f"a {family} distribution needs a mode between its ends", _remedy(family))
    return f"{family}({low!r}, {mode!r}, {high!r})"


def ends_from_ci95(family: str, low: float, high: float, mode: float | None) -> dict[str, float]:
    """The ends of the distribution in `RANGED` whose 2.5% and 97.5% points are `low` and `high`.

    A peaked family is taken on [0, 1], and Brent's method finds the peak that divides its 95%
    interval as `mode` divides the given one. That interval is then stretched to the given one.
    """
    from scipy import optimize, stats

    def tails(peak: float) -> list[float]:
        if family == "triangular":
            return list(map(float, stats.triang(peak).ppf([0.025, 0.975])))
        return list(map(float, stats.beta(1 + 4 * peak, 5 - 4 * peak).ppf([0.025, 0.975])))

    def mismatch(peak: float) -> float:
        lower, upper = tails(peak)
        return (peak - lower) / (upper - lower) - ((mode or 0) - low) / (high - low)

    _ranged(family, {"low": low, "high": high}, mode)  # Refuses ends or a mode that cannot be.
    lower, upper = tails(optimize.brentq(mismatch, 0, 1)) if family in _PEAKED else (0.025, 0.975)
    if family == "loguniform":
        margin = (high / low) ** (lower / (upper - lower))
        return {"low": low / margin, "high": high * margin}
    width = (high - low) / (upper - lower)
    if low - lower * width < 0 <= low:
        cause = f"a {family} distribution with these 2.5% and 97.5% points would reach below zero"
        raise Unreadable(cause, f"Name another, or give its ends as {_FORMS[family]}.")
    return {"low": low - lower * width, "high": high + (1 - upper) * width}


def _moments(family: str, given: dict[str, float], centre: float | None) -> tuple[float, float]:
    """The mean and the standard deviation, from any parametrisation that the family accepts."""
    if family == "normal":
        given = {ARGUMENTS_BY_FAMILY[family].get(key, key): v for key, v in given.items()}
    if "variance" in given:
        given.setdefault("sd", math.sqrt(given.pop("variance")))
    mean = given.pop("mean", centre)
    if given.keys() == {"sd"} and mean is not None:
        return mean, given["sd"]
    if family == "lognormal" and given.keys() in ({"meanlog", "sdlog"}, {"mu", "sigma"}):
        mu, sigma = (given[key] for key in sorted(given))
        mean = math.exp(mu + sigma**2 / 2)
        return mean, math.copysign(mean * math.sqrt(math.expm1(sigma**2)), sigma)
    if family == "gamma" and given.keys() in ({"shape", "scale"}, {"shape", "rate"}):
        scale = given["scale"] if "scale" in given else 1 / given["rate"]
        return given["shape"] * scale, math.sqrt(given["shape"]) * scale
    if family == "beta" and given.keys() == {"alpha", "beta"}:
        a, b = given["alpha"], given["beta"]
        return a / (a + b), math.sqrt(a) * math.sqrt(b) / (a + b) / math.sqrt(a + b + 1)
    cause = f"the row does not settle which {family} distribution is meant"
    raise Ambiguous(cause, _remedy(family) + " A min and a max only truncate it.")
