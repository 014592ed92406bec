"""Read [vary]: the distribution of each input that is drawn."""

import re
from dataclasses import dataclass, field

from uq.errors import Place, listing, refuse, suggest
from uq.evaluation.outputs import RESERVED
from uq.language.document import Field
from uq.language.names import input_name
from uq.language.parser import parse_expression
from uq.language.syntax import Call
from uq.model.changes import not_an_input
from uq.model.model import Model
from uq.model.scope import Scope
from uq.study.distributions import DISTRIBUTIONS, Distribution, Uniform

_PERCENTAGE = re.compile(r"(?:±|\+/?[-−])\s*(\d+(?:\.\d*)?|\.\d+)\s*%", re.ASCII)
_PLANNED = re.compile(r"(?:1\s*/\s*\w+|triangular|pert|normal|lognormal|gamma|beta|choice)\s*\(")
_FORMS = 'Write [low, high], "±20%", "uniform(low, high)" or "loguniform(low, high)".'


@dataclass
class Variation:
    inputs: dict[str, Distribution] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_input(
    model: Model, name: str, entry: Field, taken: tuple[str, ...] = (), place: Place | None = None
) -> None:
    """Refuse a key that cannot be a column of draws."""
    if name not in model.inputs:
        raise not_an_input(model, name, place or entry.key_place)
    if name in RESERVED + taken:
        cause = f"'{name}' cannot be varied: a column of the results has that name"
        raise refuse(place or entry.key_place, cause, "Rename the parameter in the model file.")


def check_bounds(model: Model, name: str, low: float, high: float, entry: Field) -> None:
    limits = model.inputs[name]
    if low < limits.bounds[0] or high > limits.bounds[1]:
        raise entry.error(
            f"the values of '{name}', {low:g} to {high:g}, leave its bounds {limits.bounds_text}",
            "Narrow them, or change the bounds in the model file.",
        )


def read_variation(model: Model, section: Field) -> Variation:
    found, entries = Variation(), section.entries(input_name)
    rest = entries.pop("*", None)
    for name, entry in entries.items():
        with section.problems.gather():
            check_input(model, name, entry)
            found.inputs[name] = _distribution(model, name, entry, found)
    if rest is not None:
        _vary_the_rest(model, rest, set(entries), found)
    return found


def _vary_the_rest(model: Model, entry: Field, named: set[str], found: Variation) -> None:
    if read_percentage(entry) is None:
        raise entry.error('"*" takes a percentage', 'Write "*" = "±50%".')
    skipped: dict[str, list[str]] = {"derived": [], "fixed": [], "zero": [], "held by bounds": []}
    for name, baseline in model.parameters.items():
        limits = model.inputs[name]
        reasons = [limits.derived, limits.fixed, baseline == 0, len(set(limits.bounds)) == 1]
        if name in named:
            continue
        if any(reasons):
            list(skipped.values())[reasons.index(True)].append(name)
        else:
            check_input(model, name, entry)
            found.inputs[name] = _distribution(model, name, entry, found)
    if any(skipped.values()):
        parts = [f"{listing(names, 1000)} ({why})" for why, names in skipped.items() if names]
        found.notes.append(f'"*" does not vary {"; ".join(parts)}.')


def read_percentage(entry: Field) -> float | None:
    """0.2 for "±20%". None if the field is no percentage."""
    match = entry.is_text and _PERCENTAGE.fullmatch(" ".join(entry.string().split()))
    return float(match[1]) / 100 if match else None


def _distribution(model: Model, name: str, entry: Field, found: Variation) -> Distribution:
    baseline, (least, most) = model.baseline[name], model.inputs[name].bounds
    kind: type[Distribution] = Uniform
    if (share := read_percentage(entry)) is not None:
        if baseline == 0:
            cause = f"a percentage of '{name}' is nothing, since its baseline is 0"
            raise entry.error(cause, "Give it a range: [low, high].")
        wide = sorted(baseline * (1 + sign * share) for sign in (-1, 1))
        low, high = max(wide[0], least), min(wide[1], most)
        if [low, high] != wide:
            found.notes.append(f"The range of {name} is cut to its bounds: {low:g} to {high:g}.")
        if low < 0 < high:
            found.warnings.append(f"The range of {name}, {low:g} to {high:g}, changes its sign.")
    elif entry.is_list:
        low, high = entry.interval()
        check_bounds(model, name, low, high, entry)
    elif entry.is_text:
        kind, low, high = _named(model, entry)
        if low < high and (low >= most or high <= least):
            check_bounds(model, name, low, high, entry)
        if kind is Uniform:
            check_bounds(model, name, low, high, entry)
        elif low < high and (low < least or high > most):
            low, high = max(low, least), min(high, most)
            found.notes.append(f"{name} is truncated to its bounds: {low:g} to {high:g}.")
    else:
        raise entry.error(f"'{name}' has no range", f"{_FORMS} A fixed value goes under [set].")

    try:
        distribution = kind(low, high)
    except ValueError as error:
        remedy = "Give the low end first. A fixed value goes under [set]."
        remedy = "Raise its low end." if low < high else remedy
        raise entry.error(f"cannot vary '{name}': {error}", remedy) from None
    if not low <= baseline <= high:
        found.warnings.append(
            f"The baseline of {name}, {baseline:g}, lies outside its range, {low:g} to {high:g}."
        )
    if kind is Uniform and 0 < 1000 * low <= high * (1 + 1e-12):
        found.warnings.append(
            f"{name} is uniform over three decades or more, so nine draws in ten fall in the top "
            f'one. To sample every decade, write "loguniform({low:g}, {high:g})".'
        )
    return distribution


def _named(model: Model, entry: Field) -> tuple[type[Distribution], float, float]:
    """A distribution written as a call, such as loguniform(0.01, 1)."""
    written = entry.string().strip()
    if _PLANNED.match(written):
        raise entry.error("this distribution is not supported in this version of uq", _FORMS)
    call = parse_expression(entry.text()) if re.match(r"\w+\s*\(", written) else None
    if not isinstance(call, Call):
        raise entry.error("cannot read this range", _FORMS)
    name = call.function.name
    if name not in DISTRIBUTIONS:
        remedy = suggest(name, DISTRIBUTIONS, _FORMS)
        raise refuse(call.function.place, f"unknown distribution '{name}'", remedy)
    ends = list(map(Scope(model.symbols, entry.problems).lower, call.operands))
    if len(ends) != 2 or any(end.op != "number" for end in ends):
        raise entry.error(f"{name}() takes two numbers", f"Write {name}(low, high).")
    return DISTRIBUTIONS[name], ends[0].value, ends[1].value
