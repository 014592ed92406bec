"""Read a range as it is written: [low, high], a percentage, or a distribution."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from uq.errors import listing, refuse, suggest
from uq.formats.language.document import Field
from uq.formats.language.escapes import check_commands
from uq.formats.language.parser import parse_expression
from uq.formats.language.syntax import Call, Keyword, ListOf, Node
from uq.formats.synonyms import argument_named, family_named, positional_names
from uq.model.scope import Scope
from uq.sampling import from_scipy
from uq.sampling.distributions import Arguments
from uq.sampling.families import FAMILIES

_PERCENTAGE = re.compile(r"(1 ?/ ?)?(?:±|\+/?[-−]) ?(\d+(?:\.\d*)?|\.\d+) ?%", re.ASCII)
_CALL = re.compile(r"\s*(1\s*/\s*)?([^\W\d][\w -]*?)\s*\(")
_INTERVAL = re.compile(r"(95 ?% ?CI ?[=:]? ?|ci95 ?[=: ] ?)[(\[]([^()\[\]]*)[)\]]", re.IGNORECASE)
_LIMITS = {"low": "min", "high": "max"}
_LISTS = ("ci95", "values")
FORMS = 'Write [low, high], "±20%", or a distribution such as "lognormal(mean=1, sd=0.2)".'


@dataclass(frozen=True)
class WrittenRange:
    """A distribution as the study gives it, before it is checked and cut to the input's bounds."""

    family: str
    arguments: Arguments
    limits: dict[str, float]
    """The truncation, under the keys min and max."""
    inverted: bool = False
    unused_mean: float | None = None
    """A mean that was given beside an interval, which settles the distribution alone."""
    scipy_object: Any = None


class Percentage(NamedTuple):
    share: float
    """0.2 for "±20%"."""
    inverted: bool
    """Whether 1/ stands before it."""


def match_percentage(entry: Field) -> Percentage | None:
    match = entry.is_text and _PERCENTAGE.fullmatch(" ".join(entry.string().split()))
    return Percentage(float(match[2]) / 100, bool(match[1])) if match else None


def read_percentage(entry: Field) -> float | None:
    """0.2 for "±20%". None for anything else, including "1/±20%"."""
    percentage = match_percentage(entry)
    return percentage.share if percentage and not percentage.inverted else None


def between(low: float, high: float, inverted: bool = False) -> WrittenRange:
    return WrittenRange("uniform", (("low", low), ("high", high)), {}, inverted)


def read_number(entry: Field) -> float:
    """A number, or arithmetic on numbers in quotes, such as "1/14"."""
    return _number(parse_expression(entry.text()), entry) if entry.is_text else entry.number()


def read_interval(entry: Field) -> tuple[float, float]:
    """[low, high], where each end may be arithmetic."""
    if not entry.is_list or len(entry.elements()) != 2:
        return entry.interval()
    low, high = map(read_number, ends := entry.elements())
    if low > high:
        swapped = (f'"{e.string()}"' if e.is_text else f"{e.number():.15g}" for e in ends[::-1])
        raise entry.error(f"the ends of {entry.label} are reversed", f"Write [{listing(swapped)}].")
    return low, high


def read_distribution(entry: Field, baseline: float = math.nan) -> WrittenRange:
    """A call such as gamma(mean=5, sd=1, min=2), perhaps after 1/.

    As in a parameter table, the baseline serves as a mean or a mode that is left out.
    """
    spelling, call, inverted = _parse_call(entry)
    if spelling.startswith(from_scipy.PREFIX):
        return replace(_read_scipy_call(spelling, call, entry), inverted=inverted)
    if (name := family_named(spelling)) not in FAMILIES:
        remedy = suggest(spelling, FAMILIES, f"There are {listing(FAMILIES)}.")
        raise refuse(call.function.place, f"unknown distribution '{spelling}'", remedy)
    family, given = FAMILIES[name], _arguments(name, spelling, call, entry)

    limits = {key: given.pop(key) for key in _LIMITS.values() if key in given and name != "choice"}
    for end, limit in _LIMITS.items():
        # A family with a range takes min and max as its ends. Any other is truncated by its ends.
        if end in family.forms[0] and end not in given and limit in limits:
            given[end] = limits.pop(limit)
        elif end not in family.forms[0] and end in given and limit not in limits:
            limits[limit] = given.pop(end)
    if "variance" in given and "sd" not in given:
        given["sd"] = math.sqrt(max(given.pop("variance"), 0))
    unused_mean = given.pop("mean") if given.keys() == {"mean", "ci95"} else None
    for centre, others in (("mean", {"sd"}), ("mode", {"low", "high"})):
        is_left_out = centre in family.forms[0] and given.keys() == others
        if is_left_out and math.isfinite(baseline) and not inverted:
            given[centre] = baseline

    form = next((form for form in family.forms if set(form) == set(given)), None)
    if form is None:
        raise refuse(call.place, f"{name}() has the wrong arguments", _usage(name))
    return WrittenRange(
        name, tuple((key, given[key]) for key in form), limits, inverted, unused_mean
    )


def read_scipy_object(value: Any) -> WrittenRange:
    """A distribution from scipy.stats. Raises ValueError, with the cause, if it cannot serve."""
    if (name := getattr(value, "name", "")) and from_scipy.scipy_family(name) is value:
        raise ValueError(f"scipy.stats.{name} is a whole family, so call it with its parameters")
    if (named := from_scipy.named_parameters(value)) is None:
        identity = tuple(from_scipy.identifying_arguments(value).items())
        return WrittenRange(f"{from_scipy.PREFIX}object", identity, {}, scipy_object=value)
    name, given = named
    family, given = from_scipy.in_own_family(name, given) or (from_scipy.PREFIX + name, given)
    limits = {key: given.pop(key) for key in _LIMITS.values() if key in given}
    return WrittenRange(family, tuple(given.items()), limits)


def _read_scipy_call(spelling: str, call: Call, entry: Field) -> WrittenRange:
    """As a manifest gives one of SciPy's distributions: scipy_weibull_min(c=2, loc=0, scale=3)."""
    name = spelling.removeprefix(from_scipy.PREFIX)
    if (family := from_scipy.scipy_family(name)) is None:
        remedy = "Run the study from Python, with the distribution itself in vary."
        raise refuse(call.function.place, f"scipy.stats has no distribution '{name}'", remedy)
    keywords = [operand for operand in call.operands if isinstance(operand, Keyword)]
    given = {each.name.name: _number(each.operands[0], entry) for each in keywords}
    limits = {key: given.pop(key) for key in _LIMITS.values() if key in given}
    names = from_scipy.parameter_names(family)
    if given.keys() != set(names) or len(given) + len(limits) != len(call.operands):
        remedy = f"Write {spelling}({', '.join(f'{key}=...' for key in names)})."
        raise refuse(call.place, f"{spelling}() has the wrong arguments", remedy)
    return WrittenRange(spelling, tuple((key, given[key]) for key in names), limits)


def _parse_call(entry: Field) -> tuple[str, Call, bool]:
    """The family's name as it is written, the call, and whether 1/ stands before it."""
    check_commands(text := entry.text())
    if match := _CALL.match(text.value):
        # Each rewriting keeps the length, so that an error still points at its column.
        head = " " * match.start(2) + "f" * len(match[2])
        tail = _INTERVAL.sub(_plain_interval, text.value[match.end(2) :])
        tail = tail.replace(";", ",").replace(":", "=")
        if isinstance(node := parse_expression(replace(text, value=head + tail)), Call):
            return match[2], node, bool(match[1])
    raise entry.error("cannot read this range", FORMS)


def _plain_interval(match: re.Match[str]) -> str:
    return f"{'ci95='.ljust(len(match[1]))}[{match[2]}]"


def _arguments(name: str, spelling: str, call: Call, entry: Field) -> dict[str, Any]:
    """The value of each argument, by its usual name."""
    given: dict[str, Any] = {}
    unnamed = iter(_positions(name, spelling, call, entry))
    for operand in call.operands:
        if isinstance(operand, Keyword):
            key, node = argument_named(operand.name.name, name), operand.operands[0]
        else:
            key, node = next(unnamed, ""), operand
        if not key or key in given:
            cause = f"cannot tell what this argument of {name}() is"
            raise refuse(operand.place, cause, _usage(name))
        given[key] = _numbers(node, key, entry) if key in _LISTS else _number(node, entry)
    return given


def _positions(name: str, spelling: str, call: Call, entry: Field) -> tuple[str, ...]:
    """The names of the unnamed arguments, in order."""
    unnamed = [n for n in call.operands if not isinstance(n, Keyword | ListOf)]
    named = {argument_named(n.name.name, name) for n in call.operands if isinstance(n, Keyword)}
    if "mode" in FAMILIES[name].forms[0] and "high" in named:
        return ("low", "mode")
    return positional_names(spelling, [_number(node, entry) for node in unnamed])


def _usage(name: str) -> str:
    family, shown = FAMILIES[name], {"ci95": "ci95=[low, high]", "values": "[a, b, ...]"}
    forms = (
        ", ".join(shown.get(key, f"{key}=..." if family.named else key) for key in form)
        for form in family.forms
    )
    return f"Write {' or '.join(f'{name}({form})' for form in forms)}."


def _number(node: Node, entry: Field) -> float:
    value = Scope({}, entry.problems).lower(node)
    if value.op != "number" or not math.isfinite(value.value):
        remedy = 'Write a number, or arithmetic on numbers alone, such as "1/14".'
        raise refuse(node.place, "a range takes finite numbers", remedy)
    return value.value


def _numbers(node: Node, key: str, entry: Field) -> tuple[float, ...]:
    if not isinstance(node, ListOf) or (key == "ci95" and len(node.operands) != 2):
        form = "ci95=[low, high]" if key == "ci95" else "choice([1, 2, 5])"
        raise refuse(node.place, "a list of numbers belongs here", f"Write {form}.")
    return tuple(_number(operand, entry) for operand in node.operands)
