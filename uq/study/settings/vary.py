"""Read [vary]: the distribution of each input that is drawn."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from uq.errors import InputError, listing, refuse
from uq.formats.language.document import Field
from uq.formats.language.names import element_name, split_element
from uq.model.factors import Limits, limits_of, moved_by, slice_elements
from uq.model.model import Model
from uq.sampling.distributions import Distribution, uniform
from uq.sampling.from_scipy import is_scipy_distribution
from uq.simulation.outputs import RESERVED
from uq.study.settings.inputs import (
    about_factor,
    check_bounds,
    check_drawn,
    check_together,
    elements_matching,
    reads_as_factor,
)
from uq.study.settings.overlaps import Origin, RangeKey, assign_columns
from uq.study.settings.ranges import (
    FORMS,
    WrittenRange,
    between,
    match_percentage,
    read_distribution,
    read_interval,
    read_percentage,
    read_scipy_object,
)

MAX_INPUTS = 5000
# The least probability in a tail that is reported if it is cut off or has the other sign.
_TAIL = 1e-3


@dataclass
class Variation:
    """The distribution of each varied input, with what the user should be told about them."""

    inputs: dict[str, Distribution] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_variation(
    model: Model,
    entries: Mapping[str, Field],
    origins: Mapping[str, Origin],
    fixed: Collection[str],
) -> Variation:
    """Read the entries of [vary], adding any faults to their document's problems.

    Args:
        model: The model whose inputs are varied.
        entries: The range for each key, which is an input, an array, a pattern such as C[*,old],
            or "*" for every other parameter.
        origins: Where each key is written.
        fixed: The inputs to which a parameter table gave a value and no range.
    """
    variation, reader, keys = Variation(), _VaryReader(model, entries, origins, fixed), []
    for name, entry in entries.items():
        with entry.problems.gather():
            if name != "*":
                keys.append(reader.range_key(name, entry, variation))
    assignment = assign_columns(keys)
    owners = assignment.owners
    variation.notes += [*assignment.notes, *_left_by_factors(model, owners)]
    variation.warnings += assignment.warnings
    for key in keys:
        with entries[key.text].problems.gather():
            reader.add(
                variation, [n for n in key.columns if owners.get(n) is key], entries[key.text]
            )
    variation.inputs = {name: variation.inputs[name] for name in owners if name in variation.inputs}
    if rest := entries.get("*"):
        with rest.problems.gather():
            if read_percentage(rest) is None:
                raise rest.error('"*" takes a percentage', 'Write "*" = "±50%".')
            reader.add(variation, reader.scalable('"*"', reader.others(variation), variation), rest)
    if arrays := [entries[name] for name in entries if split_element(name)[0] in model.arrays]:
        with arrays[0].problems.gather():
            check_together(model, variation.inputs, arrays[0].key_place)
    return variation


def _left_by_factors(model: Model, owners: Mapping[str, RangeKey]) -> Iterator[str]:
    """A note on each factor that does not move some elements, whose ranges are given elsewhere."""
    for array, factor in owners.items():
        elements = (name for name in model.arrays.get(array, ()) if name in owners)
        if left := [name for name in elements if owners[name].origin != factor.origin]:
            yield f"The factor {factor} does not move {listing(left, 6)}: each has its own range."


@dataclass(frozen=True)
class _VaryReader:
    model: Model
    entries: Mapping[str, Field]
    origins: Mapping[str, Origin]
    fixed: Collection[str]

    def range_key(self, name: str, entry: Field, variation: Variation) -> RangeKey:
        """The columns of draws that a key asks for, and the inputs that it names."""
        origin = self.origins[name]
        if name in self.model.inputs:
            return RangeKey(name, origin, [name], frozenset([name]))
        if name in self.model.arrays:
            return RangeKey(name, origin, [name], frozenset())
        elements = elements_matching(self.model, name, entry.key_place)
        array, labels = split_element(name)
        is_shared = set(labels) == {":"} and bool(slice_elements(self.model, name))
        if is_shared and match_percentage(entry):
            # A percentage needs one baseline, which elements that differ do not have.
            is_shared = not math.isnan(limits_of(self.model, name).baseline)
        if is_shared:
            variation.notes.append(
                f"{name} gives every element the same value in each draw. To draw each on its "
                f'own, write "{element_name(array, ["*"])}".'
            )
            return RangeKey(name, origin, [name], frozenset(elements))
        names = elements
        if match_percentage(entry):
            # An element with a key of its own must not be reported as one that is left unvaried.
            names = [n for n in elements if n not in self.entries or self.origins[n] < origin]
            names = self.scalable(f'"{name}"', names, variation)
        return RangeKey(name, origin, names, frozenset(elements))

    def others(self, variation: Variation) -> list[str]:
        """The parameters that are not yet varied, with each array as one."""
        array_of = {
            element: name for name, members in self.model.arrays.items() for element in members
        }
        named = {
            *self.entries,
            *(moved for name in variation.inputs for moved in moved_by(self.model, name)),
        }
        rest = (n for n in self.model.parameters if n not in named and array_of.get(n) not in named)
        touched = {
            array_of[name] for name in array_of if name in variation.inputs or name in self.fixed
        }
        names = (
            name if array_of.get(name) in touched else array_of.get(name, name) for name in rest
        )
        return list(dict.fromkeys(names))

    def scalable(self, key: str, names: list[str], variation: Variation) -> list[str]:
        """Those of the names that a percentage can vary. The rest are listed in a note."""
        model, kept = self.model, []
        skipped: dict[str, list[str]] = {}
        for name in names:
            elements = model.arrays.get(name, (name,))
            inputs, limits = [model.inputs[e] for e in elements], limits_of(model, name)
            reasons = {
                "derived": any(each.derived for each in inputs),
                "fixed": name in self.fixed or any(each.fixed for each in inputs),
                "set by an event": any(element in model.event_parameters for element in elements),
                "zero": not any(model.baseline[element] for element in elements),
                "held by bounds": limits.least == limits.most,
            }
            if reason := next((why for why, applies in reasons.items() if applies), None):
                skipped.setdefault(reason, []).append(name)
            else:
                kept.append(name)
        if skipped:
            parts = (f"{listing(group, 200)} ({why})" for why, group in sorted(skipped.items()))
            variation.notes.append(f"{key} does not vary {'; '.join(parts)}.")
        return kept

    def add(self, variation: Variation, names: list[str], entry: Field) -> None:
        if len(variation.inputs) + len(names) > MAX_INPUTS:
            cause = f"the study is over the limit of {MAX_INPUTS:,} varied inputs"
            raise refuse(entry.key_place, cause, "Vary whole arrays, each by one factor.")
        for name in names:
            check_drawn(self.model, name, entry.key_place, RESERVED)
            limits = limits_of(self.model, name)
            try:
                variation.inputs[name] = drawn = self.distribution(name, entry, limits, variation)
            except InputError:
                raise
            except ValueError as error:
                remedy = "Check its numbers, the lowest first. A fixed value goes under [set]."
                if is_scipy_distribution(entry.value):
                    remedy = "Give one frozen distribution, such as scipy.stats.norm(0.3, 0.05)."
                raise entry.error(f"cannot vary '{name}': {error}", remedy) from None
            if name in self.model.arrays:
                if match_percentage(entry) or reads_as_factor(*_usual_range(drawn)):
                    variation.notes.append(about_factor(self.model, name))
                else:
                    variation.warnings.append(about_factor(self.model, name))
            variation.warnings += _warnings(name, drawn, limits.baseline)

    def distribution(
        self, name: str, entry: Field, limits: Limits, variation: Variation
    ) -> Distribution:
        """The distribution that an entry states, truncated to the input's bounds."""
        written = _read_range(name, entry, limits.baseline)
        least, most = written.limits.get("min", -math.inf), written.limits.get("max", math.inf)
        stated = Distribution(
            written.family, written.arguments, least, most, scipy_object=written.scipy_object
        )
        if written.unused_mean is not None:
            variation.notes.append(
                f"The interval of {name} settles its distribution, whose median is "
                f"{stated.quantile(0.5):g}. Its mean={written.unused_mean:g} is not used."
            )
        if written.inverted:
            if stated.low < 0 and (stated.has_ends or stated.quantile(_TAIL) < 0):
                raise ValueError("1/ needs a value that is above zero, so give it a min=")
            stated = replace(stated.within(0, math.inf), inverted=True)
        is_explicit = stated.is_discrete or (
            written.family == "uniform" and not match_percentage(entry)
        )
        if is_explicit or stated.low >= limits.most or stated.high <= limits.least:
            check_bounds(self.model, name, stated.low, stated.high, entry)
        bounded = stated.within(limits.least, limits.most)
        if bounded.family == "uniform" and not bounded.inverted:
            bounded = uniform(bounded.low, bounded.high)
        ends = f"{bounded.low:g} to {bounded.high:g}"
        if match_percentage(entry) and bounded.low < 0 < bounded.high:
            variation.warnings.append(f"The range of {name}, {ends}, changes its sign.")
        if (bounded.low, bounded.high) != (stated.low, stated.high):
            if match_percentage(entry):
                variation.notes.append(f"The range of {name} is cut to its bounds: {ends}.")
            elif bounded.mass_kept < (1 - _TAIL) * stated.mass_kept:
                variation.notes.append(f"{name} is truncated to its bounds: {ends}.")
        return bounded


def _read_range(name: str, entry: Field, baseline: float) -> WrittenRange:
    if percentage := match_percentage(entry):
        share, inverted = percentage
        if baseline == 0 or math.isnan(baseline):
            cause = f"a percentage of '{name}' gives no range, since its baseline is 0"
            if math.isnan(baseline):
                cause = f"a percentage of '{name}' needs a baseline"
            raise entry.error(cause, "Give it a range, as [low, high], or a value under [set].")
        centre = 1 / baseline if inverted else baseline
        low, high = sorted(centre * (1 + sign * share) for sign in (-1, 1))
        return between(low, high, inverted)
    if entry.is_list:
        return between(*read_interval(entry))
    if is_scipy_distribution(entry.value):
        return read_scipy_object(entry.value)
    if not entry.is_text:
        raise entry.error(f"'{name}' has no range", f"{FORMS} A fixed value goes under [set].")
    return read_distribution(entry, baseline)


def _usual_range(distribution: Distribution) -> tuple[float, float]:
    """The two ends, or the 0.1% and 99.9% points of a distribution that has tails."""
    if distribution.has_ends:
        return distribution.low, distribution.high
    return distribution.quantile(_TAIL), distribution.quantile(1 - _TAIL)


def _warnings(name: str, distribution: Distribution, baseline: float) -> list[str]:
    warnings, (low, high) = [], _usual_range(distribution)
    if baseline < low - 1e-12 * abs(low) or baseline > high + 1e-12 * abs(high):
        warnings.append(
            f"The baseline of {name}, {baseline:g}, lies outside its range, {low:g} to {high:g}."
        )
    if (
        distribution.family in ("normal", "cauchy")
        and low < 0 < distribution.quantile(0.2)
        and baseline > 0
    ):
        warnings.append(f"Some draws of {name} will be below zero. If they must not be, add min=0.")
    if (
        distribution.family == "uniform"
        and not distribution.inverted
        and 0 < 1000 * low <= high * (1 + 1e-12)
    ):
        warnings.append(
            f"{name} is uniform over three decades or more, so nine draws in ten fall in the top "
            f'one. To sample every decade, write "loguniform({low:.15g}, {high:.15g})".'
        )
    return warnings
