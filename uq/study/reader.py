"""Read and check a study, from a file or a dict. Nothing is compiled or solved."""

import os
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from uq.algebra.graph import ZERO, input_symbol, ordered
from uq.errors import Place, listing, refuse
from uq.evaluation.outputs import RESERVED, OutputScope
from uq.evaluation.settings import read_t_end, read_tolerances
from uq.language.document import Field, given, read_document
from uq.language.names import ascii_name, is_name
from uq.model.changes import changed
from uq.model.checks import negative_starts
from uq.model.library import find_model
from uq.model.model import Model
from uq.model.reader import read_model
from uq.study.grids import read_sweep, read_trajectories
from uq.study.published import read_claims
from uq.study.study import Output, Prcc, Study
from uq.study.theory import read_bifurcation, read_one_at_a_time, read_threshold
from uq.study.vary import Variation, read_variation
from uq.threshold.baseline import r0_warnings
from uq.threshold.next_generation import next_generation

MAX_DRAWS = 20_000_000
MAX_SEED = 2**63 - 1

_SETTINGS = ("model", "seed", "t_end", "rtol", "atol", "solver", "max_failed")
_ANALYSES = (
    "prcc",
    "sweep",
    "trajectories",
    "one_at_a_time",
    "threshold",
    "bifurcation",
    "published",
)
_KEYS = (*_SETTINGS, "set", "vary", "outputs", *_ANALYSES)
_PLANNED = (
    *("correlations", "parameter_table", "keep", "start", "summary", "scenarios"),
    *("sobol", "morris", "efast"),
)
_SECTION_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.\-]{0,99}")
Part = TypeVar("Part")


def load_study(study: str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    if isinstance(study, Mapping):
        return read_study(given(study, "study"), Path())
    if not isinstance(study, str | os.PathLike):
        raise refuse(None, f"a {type(study).__name__} is not a study", "Give a path or a dict.")
    return read_study(read_document(Path(study)), Path(study).parent)


def is_study(root: Field) -> bool:
    """Whether a file reads as a study rather than as a model."""
    keys = set(root.entries())
    return "model" in keys or ("equations" not in keys and bool(keys & set(_KEYS)))


def read_study(root: Field, folder: Path) -> Study:
    """`folder` is where a model's path starts from."""
    return _Reader(root, folder).read()


class _Reader:
    def __init__(self, root: Field, folder: Path) -> None:
        self.root, self.folder, self.problems = root, folder, root.problems
        self.place = Place(root.document.source.name)
        if "equations" in root.entries() and not is_study(root):
            remedy = 'A study file names it, as model = "FILE.toml", and says what to vary.'
            raise refuse(self.place, "this is a model file, not a study", remedy)
        self.fields = root.table(_KEYS, _PLANNED)

    def optional(self, key: str, read: Callable[[Field], Part], default: Part) -> Part:
        with self.problems.gather():
            if key in self.fields and self.fields[key].value is not None:
                return read(self.fields[key])
        return default

    def named(self, key: str) -> dict[str, Field]:
        """The entries of a section whose keys the user chooses."""
        return self.optional(key, lambda field: field.entries(ascii_name), None) or {}

    def read(self) -> Study:
        seed = self.optional("seed", lambda field: field.integer(0, MAX_SEED), None)
        t_end = self.optional("t_end", read_t_end, None)
        if t_end is None and "t_end" in self.fields and self.problems:
            t_end = 1e100  # Reported already. This keeps each output from reporting it again.
        tolerances = read_tolerances(self.fields)
        max_failed = self.optional("max_failed", _read_share, 0.05)
        self.optional("solver", _read_solver, "auto")
        prcc = self.optional("prcc", _read_prcc, None)

        original = self.model()
        model = self.optional("set", lambda field: changed(original, field), original)
        variation = self.optional("vary", lambda field: read_variation(model, field), Variation())
        scope = OutputScope(model, t_end, self.problems)
        outputs = _read_outputs(self.named("outputs"), scope)
        study = Study(
            place=self.place,
            model=model,
            seed=seed,
            t_end=t_end,
            tolerances=tolerances,
            max_failed=max_failed,
            varied=variation.inputs,
            outputs=outputs,
            prcc=prcc,
            sweeps=self.sections("sweep", lambda field: read_sweep(model, field)),
            trajectories=self.sections(
                "trajectories", lambda f: read_trajectories(model, f, t_end)
            ),
            one_at_a_time=self.sections(
                "one_at_a_time", lambda f: read_one_at_a_time(model, f, t_end)
            ),
            thresholds=self.thresholds(lambda f: read_threshold(model, f, outputs)),
            bifurcations=self.sections("bifurcation", lambda f: read_bifurcation(model, f)),
            published=self.optional(
                "published", lambda f: read_claims(model, f, outputs, t_end), []
            ),
            written={},
            computes_r0=any(
                node.op == "ngm" for node in ordered(o.value for o in outputs.values())
            ),
            notes=variation.notes,
        )
        self.check_names(study)
        self.problems.check()
        self.check_analyses(study)
        self.problems.check()
        warnings = variation.warnings + negative_starts(model) + _idle_inputs(study)
        warnings += r0_warnings(model, study.computes_r0, "R0" in scope.names_used)
        return replace(study, written=self.written(study), warnings=warnings)

    def model(self) -> Model:
        with self.problems.gather():
            if (field := self.fields.get("model")) is None:
                remedy = 'Add model = "FILE.toml", or a bundled name, above the first [section].'
                raise refuse(self.place, "the study names no model", remedy)
            if isinstance(field.value, Model):
                return field.value
            if callable(field.value):
                cause = "a function as the model is not supported in this version of uq"
                raise field.error(cause, "Write its equations in a model file.")
            name = os.fspath(field.value) if isinstance(field.value, Path) else field.string()
            return read_model(read_document(find_model(name, self.folder, field.place)))
        self.problems.check()
        raise AssertionError("a model that cannot be read is a problem")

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
                found[name] = read(field)
        return found

    def check_names(self, study: Study) -> None:
        drawn = {*study.varied, *(name for grid in study.sweeps.values() for name in grid.axes)}
        for name in drawn & set(study.outputs):
            if study.outputs[name].value is not input_symbol(name):
                self.problems.add(
                    self.named("outputs")[name].key_place,
                    f"the output '{name}' has the name of a varied input",
                    "Rename the output.",
                )

    def check_analyses(self, study: Study) -> None:
        if not (study.size or study.thresholds or study.bifurcations or study.published):
            remedy = f"Add a section for one of {listing(_ANALYSES)}."
            self.problems.add(self.place, "the study asks for no analysis", remedy)
        if (study.prcc or study.sweeps) and not study.outputs:
            place = self.fields["prcc" if study.prcc else "sweep"].key_place
            remedy = 'Add [outputs], with lines such as R0 = "R0" or peak = "peak(I)".'
            self.problems.add(place, "the study has no outputs", remedy)
        if study.prcc:
            field, inputs = self.fields["prcc"], len(study.varied) + study.prcc.dummy
            if not study.varied:
                remedy = 'Add [vary], with lines such as beta = [0.4, 1.2] or "*" = "±20%".'
                self.problems.add(field.key_place, "PRCC needs inputs that vary", remedy)
            elif study.prcc.n < inputs + 3:
                self.problems.add(
                    field.entries().get("n", field).place,
                    f"{study.prcc.n} draws are too few for the PRCC of {inputs} inputs",
                    f"Raise n to at least {inputs + 3}. 1,000 is usual.",
                )

    def written(self, study: Study) -> dict[str, Any]:
        written = {key: _plain(field) for key, field in self.fields.items() if key != "model"}
        written = {key: value for key, value in written.items() if value is not None}
        model = self.fields["model"].value
        written["model"] = model.place.source if isinstance(model, Model) else str(model)
        written |= {"rtol": study.tolerances.rtol, "max_failed": study.max_failed}
        written["vary"] = {name: str(distribution) for name, distribution in study.varied.items()}
        written["outputs"] = {name: output.written for name, output in study.outputs.items()}
        if study.prcc:
            written["prcc"] = {"n": study.prcc.n, "dummy": study.prcc.dummy}
        return written


def _plain(field: Field) -> Any:
    """A checked field in the types that JSON has."""
    if field.is_table:
        return {key: _plain(entry) for key, entry in field.entries().items()}
    if field.is_list:
        return list(map(_plain, field.elements()))
    return field.value if isinstance(field.value, str | int | None) else field.number()


def _read_share(field: Field) -> float:
    if not 0 <= field.number() <= 1:
        raise field.error("max_failed is a share, from 0 to 1", "Write 0.05 for 5%.")
    return field.number()


def _read_solver(field: Field) -> str:
    if field.string() not in ("auto", "rk45"):
        raise field.error(f"unknown solver '{field.string()}'", 'Write "auto" or "rk45".')
    return field.string()


def _read_prcc(section: Field) -> Prcc:
    keys = section.table(("n", "dummy"))
    n = keys["n"].integer(1, MAX_DRAWS) if "n" in keys else Prcc.n
    return Prcc(n, keys["dummy"].boolean() if "dummy" in keys else Prcc.dummy)


def _read_outputs(entries: Mapping[str, Field], scope: OutputScope) -> dict[str, Output]:
    outputs, scope.other_outputs = {}, set(entries)
    for name, field in entries.items():
        with field.problems.gather():
            if name in RESERVED:
                cause = f"'{name}' cannot name an output: a column of the results has that name"
                raise refuse(field.key_place, cause, "Choose another name.")
            if not is_name(name):
                remedy = "Use letters, digits and underscores, with a letter first."
                raise refuse(field.key_place, f"{field.label} cannot name an output", remedy)
            if name in _SETTINGS and not field.is_text:
                remedy = "Move it above the first [section]."
                raise refuse(field.key_place, f"'{name}' stands under [outputs]", remedy)
            outputs[name] = Output(field.string(), scope.output(field))
    return outputs


def _idle_inputs(study: Study) -> list[str]:
    """Warn of drawn inputs that, by the form of the equations, cannot affect an output."""
    if study.varied and not study.prcc:
        return ["[vary] has no effect, since the study has no [prcc]."]
    if not study.prcc:
        return []
    # An input that is drawn no longer follows its formula.
    inputs = study.model.inputs
    plain = {name: replace(inputs[name], formula=ZERO) for name in study.varied}
    model, warnings = replace(study.model, inputs={**inputs, **plain}), []
    for name, output in study.outputs.items():
        roots = [output.value]
        if any(node.op == "ngm" for node in ordered(roots)):
            roots += next_generation(study.model).inputs
        reached = model.reach(roots)
        if idle := [drawn for drawn in study.varied if drawn not in reached]:
            warnings.append(f"{listing(idle)} cannot reach the output {name}: any PRCC is noise.")
    return warnings
