"""Read a range as it is written: [low, high], a percentage, or a distribution."""

import re
from dataclasses import dataclass

from uq.errors import listing, refuse, suggest
from uq.language.document import Field
from uq.language.parser import parse_expression
from uq.language.syntax import Call, Chain, Keyword, ListOf, Node, Number
from uq.model.scope import Scope
from uq.sampling.distributions import Arguments
from uq.sampling.families import FAMILIES

_PERCENTAGE = re.compile(r"(1 ?/ ?)?(?:±|\+/?[-−]) ?(\d+(?:\.\d*)?|\.\d+) ?%", re.ASCII)
_LIMITS = ("min", "max")
_LISTS = ("ci95", "values")
FORMS = 'Write [low, high], "±20%", or a distribution such as "lognormal(mean=1, sd=0.2)".'


@dataclass(frozen=True)
class Written:
    family: str
    arguments: Arguments
    limits: dict[str, float]
    inverted: bool = False


def match_percentage(entry: Field) -> tuple[float, bool] | None:
    """0.2 for "±20%", and whether 1/ stands before it. None if the field is no percentage."""
    match = entry.is_text and _PERCENTAGE.fullmatch(" ".join(entry.string().split()))
    return (float(match[2]) / 100, bool(match[1])) if match else None


def read_percentage(entry: Field) -> float | None:
    found = match_percentage(entry)
    return found[0] if found and not found[1] else None


def between(low: float, high: float, inverted: bool = False) -> Written:
    return Written("uniform", (("low", low), ("high", high)), {}, inverted)


def read_distribution(entry: Field) -> Written:
    """A call such as gamma(mean=5, sd=1, min=2), perhaps after 1/."""
    looks_right = re.match(r"\s*(1\s*/\s*)?\w+\s*\(", entry.string())
    node, inverted = parse_expression(entry.text()) if looks_right else None, False
    if isinstance(node, Chain) and node.operators == ("/",):
        inverted = isinstance(node.operands[0], Number)
        node = node.operands[1] if inverted else None
    if not isinstance(node, Call):
        raise entry.error("cannot read this range", FORMS)
    if (name := node.function.name) not in FAMILIES:
        remedy = suggest(name, FAMILIES, f"There are {listing(FAMILIES)}.")
        raise refuse(node.function.place, f"unknown distribution '{name}'", remedy)

    family, given = FAMILIES[name], {}
    usage = " or ".join(_usage(name, form, len(family.forms) > 1) for form in family.forms)
    unnamed = iter(family.forms[0] if family.positional else ())
    for operand in node.operands:
        key = operand.name.name if isinstance(operand, Keyword) else next(unnamed, None)
        if key is None or key in given:
            cause = f"cannot tell what this argument of {name}() is"
            raise refuse(operand.place, cause, f"Write {usage}.")
        given[key] = operand.operands[0] if isinstance(operand, Keyword) else operand
    limits = {key: given.pop(key) for key in _LIMITS if key in given and name != "choice"}
    form = next((form for form in family.forms if set(form) == set(given)), None)
    if form is None:
        raise refuse(node.place, f"{name}() has the wrong arguments", f"Write {usage}.")
    arguments = tuple(
        (key, _numbers(given[key], key, entry) if key in _LISTS else _number(given[key], entry))
        for key in form
    )
    return Written(name, arguments, {k: _number(v, entry) for k, v in limits.items()}, inverted)


def _usage(name: str, form: tuple[str, ...], named: bool) -> str:
    shown = {"ci95": "ci95=[low, high]", "values": "[a, b, ...]"}
    return f"{name}({', '.join(shown.get(key, key + '=...' * named) for key in form)})"


def _number(node: Node, entry: Field) -> float:
    value = Scope({}, entry.problems).lower(node)
    if value.op != "number" or not abs(value.value) < float("inf"):
        raise refuse(node.place, "a distribution takes finite numbers", "Write the value here.")
    return value.value


def _numbers(node: Node, key: str, entry: Field) -> tuple[float, ...]:
    if not isinstance(node, ListOf) or (key == "ci95" and len(node.operands) != 2):
        form = "ci95=[low, high]" if key == "ci95" else "choice([1, 2, 5])"
        raise refuse(node.place, "a list of numbers belongs here", f"Write {form}.")
    return tuple(_number(operand, entry) for operand in node.operands)
