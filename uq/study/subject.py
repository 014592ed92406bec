"""Read what a study is about: its model, the baseline and the ranges, from wherever they come."""

import contextlib
import datetime
import inspect
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from uq.errors import InputError, Place, refuse
from uq.expr.graph import number
from uq.formats.language.document import Document, Field
from uq.formats.language.names import input_name, split_element
from uq.formats.language.source import Source
from uq.formats.tables.parameters import read_parameter_table
from uq.formats.tables.source import KEYS, TableFile
from uq.formats.tables.times import Calendar
from uq.model.changes import changed
from uq.model.library import find_model, open_model
from uq.model.model import Input, Model
from uq.model.reader import read_model, starting_on
from uq.simulation.function import ModelFunction
from uq.study.inputs import check_bounds, elements_matching
from uq.study.problem import is_problem, read_problem
from uq.study.units import described_scales, in_model_units
from uq.study.vary import Variation, read_variation


@dataclass(frozen=True)
class Subject:
    model: Model
    function: ModelFunction | None
    variation: Variation
    groups: dict[str, str]
    baselines: dict[str, float]
    """Those that the table gave."""
    readings: dict[str, str]
    notes: list[str]
    """What was passed over or matched in the files of the model and in the parameter table."""
    warnings: list[str]


@dataclass
class _Ranges:
    entries: dict[str, Field] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)
    baselines: dict[str, Field] = field(default_factory=dict)
    readings: dict[str, str] = field(default_factory=dict)
    words: dict[str, tuple[str, str]] = field(default_factory=dict)
    """What a table says an input is, and its unit."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_subject(root: Field, fields: Mapping[str, Field], needs_model: bool) -> Subject:
    """Raises at once if the model cannot be read. Other problems go to the document."""
    problems, ranges, source = root.problems, _Ranges(), fields.get("model")
    function = source.value if source and callable(source.value) else None
    is_external = bool(function) or not (source or needs_model)
    start_date = fields["start_date"].date() if "start_date" in fields else None
    own_model = None if is_external else _model(root, source, start_date)
    with problems.gather():
        if "parameter_table" in fields:
            _add_table(fields["parameter_table"], ranges, own_model)
    fixed = [name for name in ranges.baselines if name not in ranges.entries]
    for key in (key for key in ("problem", "vary") if key in fields):
        with problems.gather():
            _add_ranges(fields[key], key == "problem", ranges, is_external)

    model = own_model or _stand_in(function, ranges, fields.get("set"))
    model = _described(model, ranges.words) if ranges.words else model
    baselines = _checked_baselines(model, ranges.baselines)
    model = (
        changed(model, _placed(baselines, Place("parameter_table"), root)) if baselines else model
    )
    if "set" in fields and not is_external:
        model = changed(model, fields["set"])
    variation = read_variation(model, ranges.entries, fixed)
    if is_external:  # Whatever is not drawn, as in a sweep, then stays at its median.
        medians = {
            name: replace(model.inputs[name], formula=number(own.quantile(0.5)))
            for name, own in variation.inputs.items()
            if math.isnan(model.baseline[name])
        }
        model = replace(model, inputs={**model.inputs, **medians})
    groups = _grouped(model, ranges, variation)
    notes, warnings = [*model.file_notes, *ranges.notes], [*model.file_warnings, *ranges.warnings]
    if (start_date or model.start_date) and not Calendar(model.time_unit).unit:
        notes.append("start_date has no effect without a time_unit such as day, week or year.")
    return Subject(model, function, variation, groups, baselines, ranges.readings, notes, warnings)


def _grouped(model: Model, ranges: _Ranges, variation: Variation) -> dict[str, str]:
    """The group of each varied input. A row such as c[*] gives its group to every element."""
    groups = {name: group for name, group in ranges.groups.items() if name in variation.inputs}
    for key, entry in ranges.entries.items():
        if key in ranges.groups and key not in groups and split_element(key)[0] in model.arrays:
            with contextlib.suppress(InputError):  # Reading the ranges has reported it.
                elements = filter(variation.inputs.get, elements_matching(model, key, entry.place))
                groups = dict.fromkeys(elements, ranges.groups[key]) | groups
    return groups


def _model(root: Field, source: Field | None, start_date: datetime.date | None) -> Model:
    with root.problems.gather():
        if source is None:
            remedy = 'Add model = "FILE.toml", or a bundled name, above the first [section].'
            raise refuse(Place(root.document.source.name), "the study names no model", remedy)
        if isinstance(source.value, Model):
            return starting_on(source.value, start_date) if start_date else source.value
        if source.is_table:
            return read_model(source, start_date)
        name = replace(source, value=_path(source.value)).string()
        path = find_model(name, replace(source, value="").file(), source.place)
        return open_model(path, start_date)
    root.problems.check()
    raise AssertionError("a model that cannot be read is a problem")


def _described(model: Model, words: Mapping[str, tuple[str, str]]) -> Model:
    """With a table's words for each input, where the model has none."""
    inputs = dict(model.inputs)
    for name, (about, unit) in words.items():
        if own := inputs.get(name):
            inputs[name] = replace(own, about=own.about or about, unit=own.unit or unit)
    return replace(model, inputs=inputs)


def _path(value: object) -> object:
    return os.fspath(value) if isinstance(value, Path) else value


def _stand_in(function: Any, ranges: _Ranges, settings: Field | None) -> Model:
    """A model of inputs alone, for a Python function or for another program."""
    values = dict.fromkeys([*ranges.entries, *ranges.baselines], math.nan)
    values.pop("*", None)
    if settings:
        with settings.problems.gather():
            given = {name: entry.number() for name, entry in settings.entries().items()}
            ranges.baselines = {n: e for n, e in ranges.baselines.items() if n not in given}
            values |= given
    values |= {name: entry.number() for name, entry in ranges.baselines.items()}
    ranges.baselines = {}
    name = function.__name__ if inspect.isroutine(function) else "function" if function else "study"
    place = Place(f"the function {name}" if function else name)
    return Model(name, place, "", {}, {}, {n: Input(number(v), place) for n, v in values.items()})


def _placed(value: object, place: Place, beside: Field) -> Field:
    """A value from another file, whose problems are reported with the study's."""
    source = Source(str(place), "", numbered=False)
    return Field(Document(source, problems=beside.problems), (), value)


def _add_table(entry: Field, ranges: _Ranges, model: Model | None) -> None:
    file = TableFile.named_by({"file": entry}, (*KEYS, "limits"))
    ranges.notes, ranges.warnings = file.notes, file.warnings
    rows = read_parameter_table(file, described_scales(model) if model else {})
    for row in in_model_units(rows, model, file):
        ranges.readings[row.name], ranges.words[row.name] = row.reading, (row.about, row.unit)
        if row.baseline is not None:
            ranges.baselines[row.name] = _placed(row.baseline, row.place, entry)
        if row.range is not None:
            ranges.entries[row.name] = _placed(row.range, row.place, entry)
        if row.group:
            ranges.groups[row.name] = row.group


def _add_ranges(section: Field, must_be_problem: bool, ranges: _Ranges, is_external: bool) -> None:
    spelling = str if is_external else input_name  # A function gets the names that it was given.
    if must_be_problem or is_problem(section):
        entries, groups = read_problem(section, spelling)
        ranges.groups |= groups
    else:
        entries = section.entries(spelling)
    ranges.entries |= entries


def _checked_baselines(model: Model, entries: Mapping[str, Field]) -> dict[str, float]:
    """Checked one by one, so that an error names its row."""
    found = {}
    for name, entry in entries.items():
        with entry.problems.gather():
            for element in elements_matching(model, name, entry.place):
                check_bounds(model, element, entry.number(), entry.number(), entry)
            found[name] = entry.number()
    return found
