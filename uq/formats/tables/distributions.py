"""Distributions as papers write them, put into the words of a study's [vary]."""

import math
import re
from collections.abc import Mapping, Sequence

from uq.errors import listing
from uq.formats.language.names import ascii_name
from uq.formats.tables.numbers import Numbers, TwoWays, Unreadable
from uq.formats.tables.ranges import read_ends

_KINDS = {
    "uniform": "u|unif|uniform|flat",
    "loguniform": "lu|logu|logunif|loguniform",
    "triangular": "tri|triang|triangle|triangular",
    "pert": "pert|betapert",
    "normal": "n|(?:trunc|truncated)?(?:norm|normal|gaussian)",
    "lognormal": "ln|logn|lnorm|lognorm|lognormal",
    "gamma": "gamma",
    "beta": "beta",
    "fixed": "fixed|constant|point|notvaried",
}
_KEYWORDS = {
    "low": "min|minimum|low|lower",
    "high": "max|maximum|high|upper",
    "mode": "mode|peak",
    "mean": "mean",
    "sd": "sd|std|se|stdev",
    "variance": "var|variance",
    "alpha": "alpha|shape1",
    "beta": "beta|shape2",
    **{word: word for word in ("mu", "sigma", "meanlog", "sdlog", "shape", "scale", "rate")},
}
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
RANGED = ("uniform", "loguniform", "triangular", "pert")

# The keys are those of _KEYWORDS, with ci_low and ci_high for a 95% interval.
Arguments = Mapping[str, float]


def kind_named(name: str) -> str:
    """The kind of distribution that a name stands for, or an empty string."""
    word = re.sub(r"[ _-]|distribution", "", ascii_name(name).lower())
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, word)), "")


def kind_of(name: str) -> str:
    if kind := kind_named(name):
        return kind
    raise Unreadable(f"unknown distribution '{name[:40]}'", f"There are {listing(_FORMS)}.")


def read_arguments(name: str, text: str, numbers: Numbers) -> dict[str, float]:
    """The arguments in the brackets of a distribution, by name."""
    kind, named, unnamed = kind_of(name), {}, []
    if interval := re.search(r"(?i)(?:ci95|95 ?% ?CI) ?[=:]? ?(?:[(\[](.*?)[)\]]|(.*))", text):
        if not (ends := read_ends(interval[1] or interval[2] or "", numbers, True)):
            raise Unreadable(f"cannot read the interval in '{text}'", "Write ci95=[low, high].")
        named = {"ci_low": ends[0], "ci_high": ends[1]}
        text = text[: interval.start()] + text[interval.end() :]
    elif kind in RANGED and "," not in text and (ends := read_ends(text, numbers, False)):
        return {"low": ends[0], "high": ends[1]}
    commas = r",(?!\d)" if "," in numbers.marks or ", " in text else ","
    for part in filter(None, map(str.strip, re.split(";" if ";" in text else commas, text))):
        keyword = re.fullmatch(r"([^\W\d]\w*)(?: ?[=:] ?| )(.+)", part)
        if not keyword:
            unnamed.append(numbers.read(part))
            continue
        word = ascii_name(keyword[1]).lower()
        key = next((key for key, known in _KEYWORDS.items() if re.fullmatch(known, word)), None)
        if key is None or key in named:
            cause = f"'{keyword[1]}' is unknown in a distribution, or stands twice"
            raise Unreadable(cause, _remedy(kind))
        named[key] = numbers.read(keyword[2])
    return merged(by_position(name, unnamed), named)


def by_position(name: str, values: Sequence[float]) -> dict[str, float]:
    """Name the arguments, where custom leaves no doubt of what they are."""
    kind = kind_of(name)
    keys: tuple[str, ...] = ()
    if kind in RANGED:
        keys = (
            ("low", "mode", "high") if len(values) == 3 and kind in RANGED[2:] else ("low", "high")
        )
    elif kind == "normal" and name.lower() != "n":  # N(a, b) gives a variance as often as not.
        keys = ("mean", "sd")
    elif kind == "beta" and values and max(values) >= 1:  # Neither a mean nor an sd reaches 1.
        keys = ("alpha", "beta")
    shown = f"{name}({', '.join(f'{value:g}' for value in values)})"
    if values and not keys:
        raise TwoWays(f"{shown} reads two ways: its numbers have no names", _remedy(kind))
    if values and len(values) != len(keys):
        raise Unreadable(f"{shown} has the wrong count of numbers", _remedy(kind))
    return dict(zip(keys, values, strict=False))


def merged(first: Arguments, second: Arguments) -> dict[str, float]:
    for key in first.keys() & second.keys():
        if first[key] != second[key]:
            cause = f"the row gives '{key}' twice, as {first[key]:g} and as {second[key]:g}"
            raise TwoWays(cause, "Keep the one that is right.")
    return {**first, **second}


def _remedy(kind: str) -> str:
    interval = "" if kind in RANGED else f", or {kind}(ci95=[low, high])"
    return f"Write {_FORMS.get(kind, 'a value alone')}{interval}."


def written(kind: str, given: Arguments, centre: float | None) -> str:
    """The distribution in full. `centre` is the row's value, which serves as a mode or a mean."""
    for low, high in (("low", "high"), ("ci_low", "ci_high")):
        if given.get(low, -math.inf) >= given.get(high, math.inf):
            raise Unreadable(
                f"the range is reversed: its lower bound, {given[low]:g}, is not below its upper "
                f"bound, {given[high]:g}",
                "Give the low end first.",
            )
    if kind in RANGED:
        return _ranged(kind, given, centre)
    limits = {"min": given.get("low"), "max": given.get("high")}
    tail = "".join(f", {key}={value!r}" for key, value in limits.items() if value is not None)
    rest = {key: value for key, value in given.items() if key not in ("low", "high")}
    if rest.keys() - {"mean"} == {"ci_low", "ci_high"}:
        return f"{kind}(ci95=[{rest['ci_low']!r}, {rest['ci_high']!r}]{tail})"
    try:
        mean, sd = _moments(kind, {k: v for k, v in rest.items() if k[:3] != "ci_"}, centre)
    except (ArithmeticError, ValueError):
        mean = sd = math.nan
    if not (0 < sd < math.inf and math.isfinite(mean)):
        raise Unreadable(
            f"these numbers give no {kind} distribution", "Its spread must be above 0."
        )
    return f"{kind}(mean={mean!r}, sd={sd!r}{tail})"


def _ranged(kind: str, given: Arguments, centre: float | None) -> str:
    extra = given.keys() - {"low", "high", "mode", "mean"}
    if extra or not {"low", "high"} <= given.keys():
        cause = f"a {kind} distribution needs a min and a max, and takes no interval or sd"
        raise Unreadable(cause, _remedy(kind))
    low, high = given["low"], given["high"]
    if kind in RANGED[:2]:
        if kind == "loguniform" and low <= 0:
            raise Unreadable("a log-uniform range must lie above zero", "Raise its low end.")
        return f"{kind}({low!r}, {high!r})"
    mode = given.get("mode", centre)
    if mode is None or not low <= mode <= high:
        raise Unreadable(f"a {kind} distribution needs a mode between its ends", _remedy(kind))
    return f"{kind}({low!r}, {mode!r}, {high!r})"


def ends_around(kind: str, low: float, high: float, mode: float | None) -> dict[str, float]:
    """The ends of the distribution, of a kind that has them, whose 95% interval is low to high."""
    from scipy import optimize, stats

    def tails(peak: float) -> list[float]:
        law = stats.triang(peak) if kind == "triangular" else stats.beta(1 + 4 * peak, 5 - 4 * peak)
        return list(map(float, law.ppf([0.025, 0.975])))

    def excess(peak: float) -> float:
        lower, upper = tails(peak)
        return (peak - lower) / (upper - lower) - ((mode or 0) - low) / (high - low)

    _ranged(kind, {"low": low, "high": high}, mode)
    lower, upper = (0.025, 0.975) if kind in RANGED[:2] else tails(optimize.brentq(excess, 0, 1))
    if kind == "loguniform":
        margin = (high / low) ** (lower / (upper - lower))
        return {"low": low / margin, "high": high * margin}
    width = (high - low) / (upper - lower)
    if low - lower * width < 0 <= low:
        cause = f"a {kind} distribution with these 2.5% and 97.5% points would reach below zero"
        raise Unreadable(cause, f"Name another, or give its ends as {_FORMS[kind]}.")
    return {"low": low - lower * width, "high": high + (1 - upper) * width}


def _moments(kind: str, given: dict[str, float], centre: float | None) -> tuple[float, float]:
    if kind == "normal":
        given = {{"mu": "mean", "sigma": "sd"}.get(key, key): v for key, v in given.items()}
    if "variance" in given:
        given.setdefault("sd", math.sqrt(given.pop("variance")))
    mean = given.pop("mean", centre)
    if given.keys() == {"sd"} and mean is not None:
        return mean, given["sd"]
    if kind == "lognormal" and given.keys() in ({"meanlog", "sdlog"}, {"mu", "sigma"}):
        mu, sigma = (given[key] for key in sorted(given))
        mean = math.exp(mu + sigma**2 / 2)
        return mean, math.copysign(mean * math.sqrt(math.expm1(sigma**2)), sigma)
    if kind == "gamma" and given.keys() in ({"shape", "scale"}, {"shape", "rate"}):
        scale = given["scale"] if "scale" in given else 1 / given["rate"]
        return given["shape"] * scale, math.sqrt(given["shape"]) * scale
    if kind == "beta" and given.keys() == {"alpha", "beta"}:
        a, b = given["alpha"], given["beta"]
        return a / (a + b), math.sqrt(a) * math.sqrt(b) / (a + b) / math.sqrt(a + b + 1)
    cause = f"the row does not settle which {kind} distribution is meant"
    raise TwoWays(cause, _remedy(kind) + " A min and a max only truncate it.")
