"""Small models and short calls for the tests."""

import json
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

import uq
from uq.analyses.registry import ANALYSES
from uq.formats.language.document import parse_document
from uq.formats.language.source import Source
from uq.model.reader import read_model
from uq.output.contents import Contents
from uq.output.manifest import Manifest
from uq.study.reader import read_study

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
ONE_DRAW = pd.DataFrame(index=[0])
SMALL_SAMPLES = pytest.mark.filterwarnings(
    "ignore:.*(has not converged|Some PRCCs|has a negative S1):uq.UqWarning"
)
"""For tests of something else, whose samples are too small to escape these warnings."""
QUICK_FIGURES = {"figures": {"format": "png", "dpi": 50}}


def run(study, *args, **options):
    """A study whose warnings the test reads from the results."""
    with warnings.catch_warnings(action="ignore", category=uq.UqWarning):
        return uq.run({"seed": 1, **study}, *args, quiet=True, **options)


def said(lines, *parts):
    """The one line that holds all the parts."""
    (line,) = (line for line in lines if all(part in line for part in parts))
    return line


def from_text(text):
    return read_model(parse_document(Source("m.toml", text)))


def model_text(equations, infected=(), more="", **values):
    """Names that have a rate in `equations` go under [initial], and the rest are parameters."""
    lines = [line.strip() for line in equations.replace(";", "\n").splitlines()]
    states = {line.split("'")[0] for line in lines if re.match(r"\w+' ?=", line)}
    sections = {"parameters": [], "initial": []}
    for name, value in values.items():
        written = value if str(value).startswith("{") else json.dumps(value)
        sections["initial" if name in states else "parameters"].append(f"{name} = {written}")
    return "\n".join(
        [
            f"infected = {json.dumps(list(infected))}",
            'equations = """',
            *lines,
            '"""',
            *(line for name, part in sections.items() for line in [f"[{name}]", *part]),
            more,
        ]
    )


def model(equations, infected=(), more="", **values):
    return from_text(model_text(equations, infected, more, **values))


SIR = "N = S + I + R; S' = -beta*S*I/N; I' = beta*S*I/N - gamma*I; R' = gamma*I"


def closed_sir():
    return model(SIR, ["I"], beta=0.3, gamma=0.1, S=990, I=10, R=0)


def case(name):
    return uq.load_model(CASES / f"{name}.toml")


def value(of, output, t_end=None, **options):
    """One output at the baseline."""
    result = uq.evaluate(of, ONE_DRAW, {"x": output}, t_end, **options)
    assert result["status"][0] == "ok"
    return result["x"][0]


def complaint(function, *args, **options):
    """The message of the InputError that the call raises."""
    with pytest.raises(uq.InputError) as caught:
        function(*args, **options)
    return str(caught.value)


def start_python(*args, cwd=None, **environment):
    return subprocess.Popen(
        [sys.executable, *map(str, args)],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": str(ROOT), **{k: str(v) for k, v in environment.items()}},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output_of(process):
    out, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    return out


def checked_study(document, to_run=True):
    return read_study(document, ANALYSES, to_run)


def contents_of(results):
    return Contents(Manifest.from_json(results.manifest), results.tables)
