"""A study as plain data that stands alone: with its model, its table and its ranges worked out."""

from collections.abc import Mapping
from typing import Any

from uq.formats.language.document import Field
from uq.formats.language.names import input_name
from uq.sampling.designs import Hypercube, Saltelli, Sampled
from uq.study.study import Study
from uq.study.subject import Subject

_WORKED_OUT = ("model", "parameter_table", "problem", "vary", "start_date")


def as_written(study: Study, subject: Subject, fields: Mapping[str, Field]) -> dict[str, Any]:
    model = study.model
    written = {key: _plain(field) for key, field in fields.items() if key not in _WORKED_OUT}
    written = {"model": dict(model.written) or model.name, **written}
    written |= {"rtol": study.plan.tolerances.rtol, "max_failed": study.max_failed}
    written["vary"] = {name: own.written() for name, own in study.varied.items()}
    if subject.function:
        written["set"] = model.parameters
    elif subject.baselines:
        own = {input_name(key): value for key, value in written.get("set", {}).items()}
        # A value such as "1.5*theta" built on the table's, which it now replaces.
        both = (name for name in own if name in subject.baselines and name in model.independent)
        written["set"] = subject.baselines | own | {name: model.baseline[name] for name in both}
    for name, design in study.designs.items():
        if isinstance(design, Sampled):
            written[name]["n"] = design.n
        if isinstance(design, Hypercube):
            written[name]["dummy"] = design.dummy
        if isinstance(design, Saltelli):
            pairs = list(zip(design.varied, design.group_of, strict=True))
            groups = {group: [n for n, own in pairs if own == group] for group in design.groups}
            written[name]["groups"] = {g: names for g, names in groups.items() if names != [g]}
    return written


def _plain(field: Field) -> Any:
    """A checked field in the types that JSON has."""
    if field.is_table:
        return {key: _plain(entry) for key, entry in field.entries().items()}
    if field.is_list:
        return list(map(_plain, field.elements()))
    if hasattr(value := field.value, "item"):
        value = value.item()
    return value if isinstance(value, str | int | None) else field.number()
