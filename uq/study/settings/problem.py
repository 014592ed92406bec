"""Convert a study's varied inputs to and from a SALib `problem` dict."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from uq.errors import listing, refuse
from uq.formats.language.document import Field
from uq.sampling.distributions import Distribution
from uq.sampling.families import Z_975


def _lognormal(meanlog: float, sdlog: float) -> str:
    mean = math.exp(meanlog + sdlog**2 / 2)
    return f"lognormal(mean={mean!r}, sd={mean * math.expm1(sdlog**2) ** 0.5!r})"


def _triangular(*bounds: float) -> str:
    """The peak is given as a share of the base. With two numbers, the base begins at 0."""
    low, high, peak = (0.0, *bounds) if len(bounds) == 2 else bounds
    return f"triangular({low!r}, {low + peak * (high - low)!r}, {high!r})"


# SALib gives a lognormal on the log scale.
_FROM_SALIB: dict[str, Callable[..., str]] = {
    "unif": lambda low, high: f"uniform({low!r}, {high!r})",
    "logunif": lambda low, high: f"loguniform({low!r}, {high!r})",
    "triang": _triangular,
    "norm": lambda mean, sd: f"normal(mean={mean!r}, sd={sd!r})",
    "truncnorm": lambda a, b, mean, sd: f"normal(mean={mean!r}, sd={sd!r}, min={a!r}, max={b!r})",
    "lognorm": _lognormal,
}


def is_problem(section: Field) -> bool:
    entries = section.entries()
    return "bounds" in entries and "names" in entries and entries["names"].is_list


def read_problem(
    section: Field, spelling: Callable[[str], str]
) -> tuple[dict[str, Field], dict[str, str]]:
    """Each input's range as [vary] would give it, and its group."""
    if not is_problem(section):
        raise section.error("this is not a SALib problem", "Give it 'names' and 'bounds'.")
    keys = {key: entry for key, entry in section.entries().items() if entry.value is not None}
    names = [spelling(element.string()) for element in keys["names"].elements()]
    lists = {key: keys[key].elements() for key in ("bounds", "dists", "groups") if key in keys}
    for key, elements in lists.items():
        if len(elements) != len(set(names)) or len(elements) != len(names):
            remedy = "Give one for each name, and each name once."
            raise keys[key].error(f"'{key}' does not match the {len(names)} names", remedy)
    ranges = {}
    for i, (name, bounds) in enumerate(zip(names, lists["bounds"], strict=True)):
        kind = lists["dists"][i].string() if "dists" in lists else "unif"
        if kind not in _FROM_SALIB:
            cause = f"uq has no distribution like SALib's '{kind}'"
            raise lists["dists"][i].error(cause, f"It reads {listing(_FROM_SALIB)}.")
        numbers = [element.number() for element in bounds.elements()]
        try:
            ranges[name] = Field(bounds.document, bounds.path, _FROM_SALIB[kind](*numbers))
        except (TypeError, ValueError, OverflowError):
            remedy = "See SALib's manual. 'triang' takes its start, its end, and its peak's share."
            raise bounds.error(f"these are not the bounds of '{kind}'", remedy) from None
    groups = (element.string() for element in lists.get("groups", []))
    return ranges, dict(zip(names, groups, strict=False))


def _to_salib(distribution: Distribution) -> tuple[str, list[float]] | None:
    """SALib's name and bounds for a distribution, or None if it has no equivalent."""
    given: dict[str, Any] = dict(distribution.arguments)
    is_untruncated = distribution.mass_kept > 1 - 1e-12
    if distribution.inverted:
        return None
    if distribution.family in ("uniform", "loguniform"):
        return "unif" if distribution.family == "uniform" else "logunif", [
            distribution.low,
            distribution.high,
        ]
    if distribution.family == "triangular" and is_untruncated:
        peak = (given["mode"] - distribution.low) / (distribution.high - distribution.low)
        return "triang", [distribution.low, distribution.high, min(peak, 1 - 1e-16)]
    if distribution.family in ("normal", "lognormal"):
        untruncated = Distribution(distribution.family, distribution.arguments)
        scale = math.log if distribution.family == "lognormal" else float
        mean, upper = scale(untruncated.quantile(0.5)), scale(untruncated.quantile(0.975))
        sd = (
            given["sd"]
            if "sd" in given and distribution.family == "normal"
            else (upper - mean) / Z_975
        )
        if is_untruncated:
            return "norm" if distribution.family == "normal" else "lognorm", [mean, sd]
        if distribution.family == "normal":
            ends = max(distribution.low, mean - 40 * sd), min(distribution.high, mean + 40 * sd)
            return "truncnorm", [*ends, mean, sd]
    return None


def as_problem(varied: Mapping[str, Distribution], groups: Mapping[str, str]) -> dict[str, Any]:
    """The SALib problem for these inputs. A distribution that SALib lacks is refused."""
    found = {name: _to_salib(distribution) for name, distribution in varied.items()}
    if lacking := [f"{name} = {varied[name].written()}" for name in found if not found[name]]:
        cause = f"SALib has no distribution like {listing(lacking, 5)}"
        raise refuse(None, cause, "Use uq.sample for the draws, or choose another distribution.")
    kinds, bounds = zip(*filter(None, found.values()), strict=True)
    problem = {"num_vars": len(varied), "names": list(varied), "bounds": list(bounds)}
    if set(kinds) != {"unif"}:
        problem["dists"] = list(kinds)
    if any(groups.get(name, name) != name for name in varied):
        problem["groups"] = [groups.get(name, name) for name in varied]
    return problem
