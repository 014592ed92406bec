"""What each command does. Each gives its exit code."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from uq.cli.describe import aligned, describe_model, describe_study
from uq.cli.summary import summarise_results
from uq.cli.threshold import describe_threshold
from uq.errors import Place, printable, refuse
from uq.evaluation.settings import read_t_end
from uq.kernel.system import Tolerances
from uq.language.document import given, read_document
from uq.model.checks import negative_starts
from uq.model.library import bundled_models, find_model, load_model
from uq.model.model import Model
from uq.model.reader import read_model
from uq.pipeline.calls import simulation, with_overrides
from uq.pipeline.run import run_study
from uq.pipeline.threshold import analyse_threshold
from uq.results.folder import write_csv
from uq.study.reader import is_study, load_study, read_study
from uq.threshold.baseline import r0_warnings

_MAX_POINTS = 10_000_000


def _say(lines: Iterable[str]) -> None:
    print("\n".join(map(printable, lines)))


def _report(warnings: Iterable[str], errors: Iterable[str] = ()) -> None:
    for kind, messages in (("warning", warnings), ("error", errors)):
        for message in messages:
            print(f"{kind}: {printable(message)}", file=sys.stderr)


def _run(options: Namespace) -> int:
    study = load_study(options.study)
    folder = Path(options.out) if options.out else Path("results", Path(options.study).stem)
    results = run_study(study, folder, options.jobs, options.fresh, options.quiet)
    _report(results.warnings, results.errors)
    if not options.quiet:
        _say(summarise_results(results))
    return 1 if results.errors else 0


def _check(options: Namespace) -> int:
    path = find_model(options.file, Path(), None, "model or study")
    root = read_document(path)
    if is_study(root):
        study = read_study(root, path.parent)
        _say(describe_study(study))
        _report(study.warnings)
    else:
        model = read_model(root)
        _say(describe_model(model))
        _report(r0_warnings(model, computed=True, declared=True) + negative_starts(model))
    return 0


def _model(options: Namespace) -> Model:
    overrides = {}
    for setting in options.set:
        name, equals, value = setting.partition("=")
        if not equals or name in overrides:
            cause = f"'{name}' is set twice" if equals else f"cannot read '{setting}'"
            raise refuse(Place("--set"), cause, "Write NAME=VALUE once, with no spaces.")
        overrides[name] = value
    return with_overrides(options.model, overrides, "--set")


def _threshold(options: Namespace) -> int:
    report = analyse_threshold(_model(options), {}, None)
    if options.json:
        print(json.dumps(report.facts, indent=2))
    else:
        _say(describe_threshold(report.facts))
    _report(report.warnings, report.errors)
    return 1 if report.errors else 0


def _simulate(options: Namespace) -> int:
    model = _model(options)
    t_end = read_t_end(given(options.t_end, "--t-end"))
    points = given(options.points, "--points").integer(2, _MAX_POINTS)
    times = np.arange(points) * t_end / (points - 1)
    table, runs = simulation(model, times, options.show or None, Tolerances(rtol=1e-8))
    table = table.reset_index(names="t" if "time" in table else "time", allow_duplicates=True)
    if options.out:
        out = Path(options.out)
        if out.suffix.lower() == ".toml":
            raise refuse(Place(options.out), "this would overwrite a model or study", "Use .csv.")
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            write_csv(table, out)
        except OSError as error:
            cause = f"cannot write the file: {error.strerror}"
            raise refuse(Place(options.out), cause, "Check the path.") from None
    else:
        write_csv(table, sys.stdout)
    _report(runs.warnings(), runs.failures())
    return 1 if runs.failures() else 0


def _models(_: Namespace) -> int:
    models = {name: load_model(name) for name in bundled_models()}
    _say(aligned([(name, model.name, model.source) for name, model in models.items()], indent=0))
    return 0


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "run": _run,
    "check": _check,
    "simulate": _simulate,
    "threshold": _threshold,
    "models": _models,
}
