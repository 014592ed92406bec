"""Read and check a study, from a file or a dict. Nothing is compiled or solved."""

import os
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from uq.appearance import read_appearance
from uq.errors import Place, listing, refuse
from uq.expr.graph import input_symbol
from uq.formats.language.document import Field, given, read_document
from uq.formats.language.names import ascii_name, is_name
from uq.model.checks import unused_remarks, value_warnings
from uq.model.factors import with_factors
from uq.model.r0.baseline import r0_warnings
from uq.model.series import unmet_series
from uq.sampling.designs import Design
from uq.simulation.named import NamedScope
from uq.simulation.outputs import RESERVED
from uq.simulation.plan import Plan
from uq.simulation.settings import read_t_end, read_tolerances
from uq.study.cautions import study_cautions, used_by
from uq.study.grids import read_sweep, read_trajectories
from uq.study.methods import MAX_DRAWS, METHODS, Inputs
from uq.study.published import read_claims
from uq.study.scenarios import read_scenario, read_start, scenario_cautions, start_cautions
from uq.study.study import Study
from uq.study.subject import read_subject
from uq.study.summary import read_summary
from uq.study.theory import read_bifurcation, read_one_at_a_time, read_threshold
from uq.study.written import as_written

MAX_SEED = 2**63 - 1
MAX_SECTIONS = 1000
StudyLike = str | os.PathLike[str] | Mapping[str, Any]

_SETTINGS = (
    *("model", "seed", "t_end", "rtol", "atol", "solver", "max_failed", "chunk_size"),
    *("parameter_table", "correlations", "keep", "audit", "start_date"),
)
NEED_EQUATIONS = ("trajectories", "one_at_a_time", "threshold", "bifurcation", "published")
_ANALYSES = (*METHODS, "sweep", *NEED_EQUATIONS)
_PARTS = ("set", "vary", "problem", "outputs", "summary", "scenarios", "start", "figures")
_KEYS = (*_SETTINGS, *_PARTS, *_ANALYSES)
_SECTION_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.\-]{0,99}")
Part = TypeVar("Part")


def study_document(study: StudyLike) -> Field:
    if isinstance(study, Mapping):
        return given(study, "study")
    if not isinstance(study, str | os.PathLike):
        raise refuse(None, f"a {type(study).__name__} is not a study", "Give a path or a dict.")
    return read_document(Path(study))


def is_study(root: Field) -> bool:
    """Whether a file reads as a study rather than as a model."""
    keys = set(root.entries())
    return "model" in keys or ("equations" not in keys and bool(keys & set(_KEYS)))


def read_study(root: Field, runs: bool = True) -> Study:
    """A study that is not to be run needs no model, outputs or analysis."""
    return _Reader(root, runs).read()


class _Reader:
    def __init__(self, root: Field, runs: bool) -> None:
        self.root, self.runs, self.problems = root, runs, root.problems
        self.place = Place(root.document.source.name)
        if "equations" in root.entries() and not is_study(root):
            remedy = 'A study file names it, as model = "FILE.toml", and says what to vary.'
            raise refuse(self.place, "this is a model file, not a study", remedy)
        self.fields = {k: f for k, f in root.table(_KEYS).items() if f.value is not None}

    def optional(self, key: str, read: Callable[[Field], Part], default: Part) -> Part:
        with self.problems.gather():
            if key in self.fields:
                return read(self.fields[key])
        return default

    def named(self, key: str) -> dict[str, Field]:
        """The entries of a section whose keys the user chooses."""
        return self.optional(key, lambda field: field.entries(ascii_name), None) or {}

    def read(self) -> Study:
        seed = self.optional("seed", lambda field: field.integer(0, MAX_SEED), None)
        t_end = self.optional("t_end", read_t_end, None)
        if t_end is None and "t_end" in self.fields:
            t_end = 1e100  # Reported already. This keeps each output from reporting it again.
        tolerances = read_tolerances(self.fields)
        max_failed = self.optional("max_failed", _read_share, 0.05)
        chunk_size = self.optional("chunk_size", lambda field: field.integer(1, MAX_DRAWS), None)

        self.optional("figures", read_appearance, None)

        subject = read_subject(self.root, self.fields, needs_model=self.runs)
        model, varied = subject.model, subject.variation.inputs
        scope = NamedScope(model, t_end, self.problems, returns=not model.written)
        outputs = scope.read_outputs(self.output_entries())
        start = self.optional("start", lambda field: read_start(model, field), None)
        scenarios = self.sections("scenarios", lambda field: read_scenario(model, field, start))
        designs = self.designs(
            Inputs(model, varied, self.fields.get("correlations"), subject.groups)
        )
        trajectories = self.sections("trajectories", lambda f: read_trajectories(model, f, t_end))
        grids = [*designs.values(), *(part.grid for part in trajectories.values())]
        drawn = dict.fromkeys([*varied, *(name for grid in grids for name in grid.inputs)])
        factored = with_factors(model, drawn)
        study = Study(
            place=self.place,
            model=model,
            plan=Plan(factored, outputs, t_end, tolerances, scenarios, start, subject.function),
            seed=seed,
            max_failed=max_failed,
            chunk_size=chunk_size,
            audit=self.optional("audit", Field.boolean, True),
            varied=varied,
            groups=subject.groups,
            designs=designs,
            keep=self.optional("keep", scope.output, None),
            summary=self.optional("summary", lambda f: read_summary(f, scope, varied), {}),
            trajectories=trajectories,
            one_at_a_time=self.sections(
                "one_at_a_time", lambda f: read_one_at_a_time(model, f, t_end)
            ),
            thresholds=self.thresholds(lambda f: read_threshold(model, f, outputs)),
            bifurcations=self.sections("bifurcation", lambda f: read_bifurcation(model, f)),
            published=self.optional("published", lambda f: read_claims(model, f, scope), []),
            readings=subject.readings,
        )
        self.check_names(
            study.plan, {name for design in designs.values() for name in design.inputs}
        )
        self.check_companions(study)
        self.problems.check()
        if self.runs:
            self.check_analyses(study)
        self.problems.check()

        notes, warnings = start_cautions(model, start)
        own_notes, own_warnings = study_cautions(study)
        notes += own_notes + unused_remarks(model, used_by(study))
        warnings += subject.variation.warnings + value_warnings(model) + own_warnings
        warnings += scenario_cautions(model, scenarios, varied)
        warnings += r0_warnings(model, study.computes_r0, "R0" in scope.names_used)
        warnings = subject.warnings + warnings + unmet_series(model, t_end)
        notes = subject.notes + subject.variation.notes + notes
        written = as_written(study, subject, self.fields)
        return replace(study, written=written, notes=notes, warnings=warnings)

    def output_entries(self) -> dict[str, Field]:
        entries = {}
        for name, field in self.named("outputs").items():
            with self.problems.gather():
                if name in RESERVED:
                    cause = f"'{name}' cannot name an output: a column of the results has that name"
                    raise refuse(field.key_place, cause, "Choose another name.")
                if not is_name(name):
                    remedy = "Use letters, digits and underscores, with a letter first."
                    raise refuse(field.key_place, f"{field.label} cannot name an output", remedy)
                if name == "keep" or (name in _SETTINGS and not field.is_text):
                    remedy = "Move it above the first [section]."
                    raise refuse(field.key_place, f"'{name}' stands under [outputs]", remedy)
                field.string()
                entries[name] = field
        return entries

    def designs(self, inputs: Inputs) -> dict[str, Design]:
        found: dict[str, Design] = {}
        for name in (name for name in METHODS if name in self.fields):
            with self.problems.gather():
                if inputs.varied:
                    found[name] = METHODS[name](self.fields[name], inputs)
                elif not self.problems:
                    remedy = 'Add [vary], with lines such as beta = [0.4, 1.2] or "*" = "±20%".'
                    raise refuse(
                        self.fields[name].key_place, f"[{name}] needs inputs that vary", remedy
                    )
        sweeps = self.sections("sweep", lambda field: read_sweep(inputs.model, field))
        return found | {f"sweep_{name}": grid for name, grid in sweeps.items()}

    def thresholds(self, read: Callable[[Field], Part]) -> dict[str, Part]:
        """[threshold], and any [threshold.NAME] beside it."""
        own = {
            k: f.value for k, f in self.named("threshold").items() if k == "set" or not f.is_table
        }
        plain = self.optional(
            "threshold", lambda field: {"": read(replace(field, value=own))}, None
        )
        return (plain or {}) | self.sections("threshold", read, skipped=own)

    def sections(
        self, key: str, read: Callable[[Field], Part], skipped: Container[str] = ()
    ) -> dict[str, Part]:
        """The sections [key.NAME], by name."""
        found: dict[str, Part] = {}
        for name, field in self.named(key).items():
            if name in skipped:
                continue
            with self.problems.gather():
                if not field.is_table or "from" in field.entries():
                    remedy = f"Put these lines under a heading such as [{key}.first]."
                    raise refuse(field.key_place, f"[{key}] needs a name", remedy)
                if not _SECTION_NAME.fullmatch(name):
                    cause = f"{field.label} cannot name a section, since it names a file"
                    raise refuse(field.key_place, cause, "Use letters, digits, _ and -.")
                if name.lower() in map(str.lower, found):
                    cause = f"'{name}' differs from another section's name only by case"
                    raise refuse(field.key_place, cause, "Rename it: their files would collide.")
                if len(found) == MAX_SECTIONS:
                    cause = f"[{key}] is over the limit of {MAX_SECTIONS:,} sections"
                    raise refuse(self.fields[key].key_place, cause, "Use a sweep.")
                found[name] = read(field)
        return found

    def check_names(self, plan: Plan, drawn: set[str]) -> None:
        """An output that is a varied input shares its column, so no scenario may change it."""
        for name in drawn & set(plan.outputs):
            is_changed = any(name in changes for changes in plan.scenarios.values())
            if is_changed or plan.outputs[name] is not input_symbol(name):
                self.problems.add(
                    self.named("outputs")[name.split("[")[0]].key_place,
                    f"the output '{name}' has the name of a varied input",
                    "Rename the output.",
                )

    def check_companions(self, study: Study) -> None:
        """Refuse parts that need another, or that would make another's answer wrong."""
        fields = self.fields
        strict = listing(f"[{name}]" for name in METHODS if name != "prcc" and name in fields)
        harms = {
            "correlations": "which need independent inputs",
            "keep": "whose designs break if draws are left out",
        }
        for key in (key for key in ("correlations", "keep", "summary") if key in fields):
            if key in harms and strict and fields[key].value != []:
                cause = f"'{key}' cannot be used with {strict}, {harms[key]}"
                self.problems.add(fields[key].key_place, cause, "Give each a study of its own.")
            elif "prcc" not in fields:
                cause = f"'{key}' applies to the [prcc] draws, and the study has none"
                self.problems.add(fields[key].key_place, cause, "Add [prcc].")
        for name in (name for name in NEED_EQUATIONS if name in fields and study.plan.function):
            cause = f"[{name}] needs equations, and this model is a function"
            self.problems.add(fields[name].key_place, cause, "Remove it.")

    def check_analyses(self, study: Study) -> None:
        if not (study.size or study.thresholds or study.bifurcations or study.published):
            remedy = f"Add a section for one of {listing(_ANALYSES)}."
            self.problems.add(self.place, "the study asks for no analysis", remedy)
        if study.designs and not (study.plan.outputs or study.plan.function):
            place = self.fields[next(iter(study.designs)).split("_")[0]].key_place
            remedy = 'Add [outputs], with lines such as R0 = "R0" or peak = "peak(I)".'
            self.problems.add(place, "the study has no outputs", remedy)


def _read_share(field: Field) -> float:
    if not 0 <= field.number() <= 1:
        raise field.error("max_failed is a share, from 0 to 1", "Write 0.05 for 5%.")
    return field.number()
