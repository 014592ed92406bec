"""Bring the rows of a parameter table to the model's unit of time, or refuse them."""

import math
import re
from dataclasses import replace
from fractions import Fraction

from uq.errors import Problems, listing, refuse
from uq.expr.graph import ONE, Expr, labels, ordered
from uq.formats.language.names import split_element
from uq.formats.tables.notation.words import time_units
from uq.formats.tables.parameters.row import ParameterRow
from uq.formats.tables.source import TableFile
from uq.formats.tables.times import MONTHS, SECONDS, Calendar, ratio
from uq.model.model import Model

# A number in the text of a distribution, such as lognormal(mean=1.5, sd=2e-1).
_NUMBER = re.compile(r"(?<=[(\[= ])-?\d[\d.]*(?:e[-+]?\d+)?")
# The length of each unit, near enough to recognise 365, 365.25 and 52 in an equation.
_MEAN_SECONDS = SECONDS | {unit: 365.25 * 86400 * months / 12 for unit, months in MONTHS.items()}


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
            found = _in_units(row, model, file) if model and row.time_units else None
            converted.append(found or row)
            if found is None:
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
    uses = _InputUses(model, set(model.arrays.get(array, [row.name])))
    if not declared and (
        name not in model.upstream_inputs(model.rates.values())
        or uses.convert_already(unit, target)
    ):
        file.note(f"{row.name} stays in {unit}s, as the model seems to take it.")
        return row
    settle = f'Settle this in the model, by giving it unit = "{unit}" or unit = "{target}".'
    if not declared and power > 0 and not row.is_inverted and not uses.as_duration():
        file.warn(
            f"{row.name} stays in {unit}s, since the equations do not use it as a length of time. "
            + settle
        )
        return row
    if (factor := ratio(unit, target)) and power and len(row.time_units) == len(units) == 1:
        converted = f"{row.name} is converted from {unit}s to {target}s"
        if not declared and uses.are_scaled():
            file.warn(f"{converted}, though a number beside it may convert it already. {settle}")
        else:
            file.note(f"{converted}.")
        return _scaled(row, factor**power, target, power)
    row_unit = unit if power > 0 and not row.is_inverted else f"1/{unit}"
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


class _InputUses:
    """The nodes of a model that depend on some inputs, which hint at the unit that those are in."""

    def __init__(self, model: Model, names: set[str]) -> None:
        self.model, self.names = model, names
        timings = (x for event in model.events for x in (*event.at, event.every, event.when) if x)
        self.formulas = [*(each.formula for each in model.inputs.values()), *timings]
        self.nodes: set[Expr] = set()
        for node in ordered([*model.rates.values(), *self.formulas]):
            if (node.op == "input" and node.label in names) or self.nodes.intersection(node.args):
                self.nodes.add(node)

    def _factors(self) -> list[Expr]:
        """What multiplies, divides or is compared with the inputs, or expressions of them."""
        holders = (node for node in self.nodes if node.op in ("mul", "div", "lt", "le"))
        found = [arg for node in holders for arg in node.args]
        seen = set(found)
        for factor in found:
            if factor.op in ("mul", "div", "neg"):
                found += (inner := [arg for arg in factor.args if arg not in seen])
                seen.update(inner)
        return [factor for factor in found if factor not in self.nodes]

    def convert_already(self, unit: str, target: str) -> bool:
        """Whether a factor is the ratio of two units, as in L*365, (mu + nu)/365 or t/7 > D."""
        wanted = abs(math.log(_MEAN_SECONDS[unit] / _MEAN_SECONDS[target]))
        for factor in self._factors():
            value = factor.value if factor.op == "number" else 0
            # A parameter may be 7 or 12 by chance, but hardly 365, or with a name such as days.
            if factor.op == "input" and (wanted > math.log(300) or time_units(factor.label)):
                value = self.model.baseline[factor.label]
            if value > 0 and abs(abs(math.log(value)) - wanted) < 0.02:
                return True
        return False

    def are_scaled(self) -> bool:
        """Whether a number other than 1 multiplies or divides an input itself, as in 3.5*D."""
        products = (node.args for node in self.nodes if node.op in ("mul", "div"))
        return any(
            {arg.op for arg in args} == {"number", "input"} and ONE not in args for args in products
        )

    def as_duration(self) -> bool:
        """Whether an input divides something, meets t, or reaches the equations by another way."""
        divides = any(
            node.op == "pow" or (node.op == "div" and node.args[1] in self.nodes)
            for node in self.nodes
        )
        meets_time = any(node.has_time and not node.has_state for node in self.nodes)
        return divides or meets_time or bool(self.names & set(labels(self.formulas, "input")))


def _scaled(row: ParameterRow, factor: Fraction, target: str, power: int) -> ParameterRow:
    """The row with each of its numbers multiplied by `factor`. A percentage stays as it is."""

    def scaled(value: float | str, by: Fraction) -> float:
        return float(Fraction(str(value)) * by)

    spread = row.range and _NUMBER.sub(lambda found: repr(scaled(found[0], factor)), row.range)
    baseline = row.baseline and scaled(row.baseline, 1 / factor if row.is_inverted else factor)
    unit = row.unit and (f"{target}s" if power > 0 else f"1/{target}")
    outcome = listing(str(part) for part in (baseline, spread) if part is not None)
    reading = f"{row.reading}; in {target}s, {outcome}"
    return replace(row, baseline=baseline, range=spread, unit=unit, reading=reading)
