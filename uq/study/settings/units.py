"""Bring the rows of a parameter table to the model's unit of time, or refuse them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import permutations

from uq.errors import Problems, listing, refuse
from uq.expr.graph import ONE, Expr, labels, ordered
from uq.formats.language.names import split_element
from uq.formats.tables.notation.words import time_units
from uq.formats.tables.parameters.row import ParameterRow
from uq.formats.tables.source import TableFile
from uq.formats.tables.times import MEAN_SECONDS, Calendar, ratio
from uq.model.model import Model

# A number in the text of a distribution, such as lognormal(mean=1.5, sd=2e-1).
_NUMBER = re.compile(r"(?<=[(\[= ])-?\d[\d.]*(?:e[-+]?\d+)?")
# How near a coefficient must be to the ratio of two units to be taken for it. A fixed ratio may be
# rounded, as 1/7 is to 0.1429. A year may be 365 days or 52 weeks, and a month 30 days or 31.
_FIXED_RATIO_RTOL, _MEAN_RATIO_RTOL = 5e-4, 0.02
# The operations that a factor passes through: 7*(a + b) is 7*a + 7*b.
_HOMOGENEOUS = ("add", "sub", "neg", "mul", "div", "min", "max", "abs", "if")


def in_model_units(
    rows: list[ParameterRow], model: Model | None, file: TableFile
) -> list[ParameterRow]:
    """Convert each row to the unit that the model gives its input, or else to its `time_unit`.

    Where the model gives the input no unit, its equations are searched for signs that they convert
    the input themselves, and then the row is left as it is. Every choice is noted in `file`.
    """
    problems, converted, unchecked = Problems(), [], set[str]()
    for row in rows:
        with problems.gather():
            checked = _in_units(row, model, file) if model and row.time_units else None
            converted.append(checked or row)
            if checked is None:
                unchecked |= {f"{unit}s" for unit, _ in row.time_units}
    problems.check()
    if unchecked:
        sentence = (
            f"its {listing(sorted(unchecked))} are not converted: the model has no time_unit."
        )
        file.note(sentence, is_warning=len(unchecked) > 1)
    return converted


def _in_units(row: ParameterRow, model: Model, file: TableFile) -> ParameterRow | None:
    """The row in the model's unit, or None if the model does not say which unit that is."""
    array = split_element(row.name)[0]
    name = row.name if row.name in model.inputs else model.arrays.get(array, [row.name])[0]
    if name not in model.inputs:
        return row  # It is refused later, with the nearest name.
    declared = time_units(f"({model.inputs[name].unit})")
    units = declared or [Calendar(model.time_unit).unit]
    if not (target := units[0]):
        return None
    foreign = [(unit, power) for unit, power in row.time_units if unit not in units]
    if not foreign:
        return row
    unit, power = foreign[0]
    is_duration = power > 0 and not row.is_inverted
    is_convertible = power != 0 and len(row.time_units) == len(units) == 1
    row_unit, model_unit = (unit, target) if is_duration else (f"1/{unit}", f"1/{target}")
    settle = f'Settle this in the model, by giving it unit = "{row_unit}" or unit = "{model_unit}".'
    doubtful = None  # A coefficient that is not taken for a conversion, and yet may be one.
    if not declared:
        if name not in model.upstream_inputs(model.rates.values()):
            file.note(f"{row.name} stays in {unit}s, as the model seems to take it.")
            return row
        uses = _InputUses(model, set(model.arrays.get(array, [row.name])))
        coefficients = uses.coefficients_near(MEAN_SECONDS[unit] / MEAN_SECONDS[target])
        input_power = -power if row.is_inverted else power
        for coefficient in coefficients:
            if coefficient.converts(unit, target, input_power):
                file.warn(
                    f"{row.name} stays in {unit}s, since the {coefficient.text} in the equations "
                    f"seems to convert it to {target}s. {settle}"
                )
                return row
        if is_duration and not uses.may_be_duration():
            file.warn(
                f"{row.name} stays in {unit}s, since the equations do not use it as a length of "
                f"time. {settle}"
            )
            return row
        doubtful = coefficients[0].text if coefficients else uses.number_beside()
    if is_convertible and (factor := ratio(unit, target)):
        converted = f"{row.name} is converted from {unit}s to {target}s"
        if doubtful:
            file.warn(
                f"{converted}, though the {doubtful} in the equations may convert it already. "
                + settle
            )
        else:
            file.note(f"{converted}.")
        return _scaled(row, factor**power, target, power)
    raise refuse(
        row.place,
        f"{row.name}: the row is in {unit}s, and the model takes it in {target}s",
        f"Give it in {target}s. If the equations do take it in {unit}s, say so where the model "
        f'gives {array} its value: unit = "{row_unit}".',
    )


def described_scales(model: Model) -> dict[str, str]:
    """The unit and description of each input, or "log" for an exponent, as b is in 10^b."""
    known = {split_element(name)[0]: f"{i.unit} {i.about}" for name, i in model.inputs.items()}
    for node in ordered([*model.rates.values(), *(each.formula for each in model.inputs.values())]):
        is_power = node.op == "exp" or (node.op == "pow" and node.args[0].op == "number")
        if is_power and node.args[-1].op == "input":
            known[split_element(node.args[-1].label)[0]] = "log"
    return known


@dataclass(frozen=True)
class _Coefficient:
    """A number or a parameter that multiplies or divides an input in the equations."""

    text: str
    value: float
    exponents: frozenset[int]
    """It acts as a factor value**exponent on the input: 1 for the 7 of I/(7*D), -1 in 7*I/D."""

    def converts(self, unit: str, target: str, power: int) -> bool:
        """Whether it takes an input from unit**power to target**power. Power 0 is either sign."""
        log_ratio = math.log(MEAN_SECONDS[unit] / MEAN_SECONDS[target])
        rtol = _FIXED_RATIO_RTOL if ratio(unit, target) else _MEAN_RATIO_RTOL
        return any(
            abs(exponent * math.log(self.value) - each * log_ratio) < rtol
            for exponent in self.exponents
            for each in ([power] if power != 0 else [1, -1])
        )


class _InputUses:
    """The nodes of a model that depend on some inputs, which hint at the unit that those are in.

    `signs` has each such node, with 1 if it grows in proportion to the inputs and -1 if in inverse
    proportion. It has both if that is unknown, and neither for the outcome of a comparison.
    """

    def __init__(self, model: Model, names: set[str]) -> None:
        self.model, self.names = model, names
        timings = (timing for event in model.events for timing in event.timing)
        self.formulas = [*(model.inputs[name].formula for name in model.uses), *timings]
        self.signs: dict[Expr, set[int]] = {}
        # The formulas come first, each after those that it uses.
        for node in ordered([*self.formulas, *model.rates.values()]):
            if node.op == "input" and node.label in names:
                self.signs[node] = {1}
            elif node.op == "input" and model.inputs[node.label].formula in self.signs:
                self.signs[node] = self.signs[model.inputs[node.label].formula]
            elif any(arg in self.signs for arg in node.args):
                signs = {side * s for arg, side in _sides(node) for s in self.signs.get(arg, ())}
                if node.op in ("lt", "le"):
                    signs = set()
                elif signs and node.op not in _HOMOGENEOUS:
                    signs = {1, -1}
                self.signs[node] = signs

    def _factors(self) -> Iterator[tuple[Expr, frozenset[int]]]:
        """What multiplies, divides or is compared with the inputs, each with its exponents."""
        for node in self.signs:
            if node.op not in ("mul", "div", "lt", "le"):
                continue
            for (user, user_side), other in permutations(_sides(node)):
                pending, seen = [other] if user in self.signs else [], {other}
                for factor, side in pending:
                    if factor.op in ("mul", "div", "neg"):
                        inner = [(arg, side * s) for arg, s in _sides(factor)]
                        pending += [each for each in inner if each not in seen]
                        seen.update(inner)
                    elif factor not in self.signs:
                        yield factor, frozenset(side * user_side * s for s in self.signs[user])

    def coefficients_near(self, unit_ratio: float) -> list[_Coefficient]:
        """The factors that are near a ratio or its inverse, as in L*365, mu/365 or t/7 > D."""
        log_ratio, near = abs(math.log(unit_ratio)), []
        for factor, exponents in self._factors():
            # A parameter may be 7 or 12 by chance, but hardly 365, or with a name such as days.
            if factor.op == "input" and (log_ratio > math.log(300) or time_units(factor.label)):
                text, value = f"factor {factor.label}", self.model.baseline[factor.label]
            elif factor.op == "number":
                text, value = f"{factor.value:g}", abs(factor.value)
            else:
                continue
            if value > 0 and abs(abs(math.log(value)) - log_ratio) < _MEAN_RATIO_RTOL:
                near.append(_Coefficient(text, value, exponents))
        return near

    def number_beside(self) -> str | None:
        """A number other than 1 that multiplies or divides an input itself, as in 3.5*D."""
        for node in self.signs:
            parts = {arg.op: arg for arg in node.args}
            is_scaling = node.op in ("mul", "div") and parts.keys() == {"number", "input"}
            if is_scaling and parts["input"].label in self.names and parts["number"] is not ONE:
                return f"{parts['number'].value:g}"
        return None

    def may_be_duration(self) -> bool:
        """Whether the inputs may be lengths of the model's time, unlike hours of exposure a day.

        A length of time is a divisor, as in I/D, or stands in a power, or is combined with t, as in
        t > D. One that a derived input or the timing of an event uses is also taken for one.
        """
        divides = any(
            node.op == "pow" or (node.op == "div" and node.args[1] in self.signs)
            for node in self.signs
        )
        meets_time = any(node.has_time and not node.has_state for node in self.signs)
        return divides or meets_time or bool(self.names & set(labels(self.formulas, "input")))


def _sides(node: Expr) -> list[tuple[Expr, int]]:
    """Each argument, with -1 for a divisor and else 1. The test a < b is read as a/b < 1."""
    if node.op in ("div", "lt", "le"):
        return [(node.args[0], 1), (node.args[1], -1)]
    return [(arg, 1) for arg in node.args]


def _scaled(row: ParameterRow, factor: Fraction, target: str, power: int) -> ParameterRow:
    """The row with each of its numbers multiplied by `factor`. A percentage stays as it is."""

    def scaled(value: float | str, by: Fraction) -> float:
        return float(Fraction(str(value)) * by)

    spread = row.range and _NUMBER.sub(lambda match: repr(scaled(match[0], factor)), row.range)
    baseline = row.baseline and scaled(row.baseline, 1 / factor if row.is_inverted else factor)
    gives_durations = power > 0
    unit = row.unit and (f"{target}s" if gives_durations else f"1/{target}")
    outcome = listing(str(part) for part in (baseline, spread) if part is not None)
    reading = f"{row.reading}; in {target}s, {outcome}"
    return replace(row, baseline=baseline, range=spread, unit=unit, reading=reading)
