"""Studies and models around one table, and the advice that messages give about it."""

import re
import tomllib
from pathlib import Path

from tests.support import checked_study
from uq.formats.language.document import given
from uq.model.reader import read_model

SIR = {
    "equations": "dS/dt = -beta*S*I\ndI/dt = beta*S*I - gamma*I\nseen = p_report*I",
    "parameters": {"beta": 0.3, "gamma": 0.1, "p_report": 0.4},
    "initial": {"S": 0.99, "I": 0.01},
}


def write(text, name="t.csv"):
    """In the working folder. // parts the rows."""
    Path(name).write_text(text.replace(" // ", "\n"), encoding="utf-8")
    return name


def advised(message):
    """The keys that each piece of advice in a message tells the user to write."""
    lines = re.findall(r"write (\w+ = .*?)(?: beside its file)?$", message, re.MULTILINE)
    assert lines
    return list(map(tomllib.loads, lines))


def study_of(parameter_table, model=SIR, **more):
    study = {"model": model, "parameter_table": parameter_table, **more}
    return checked_study(given(study, "study"), to_run=False)


def ranges(study):
    return {name: own.written("{:.6g}".format) for name, own in study.varied.items()}


def with_array(axes, names=None, **keys):
    entry = {"axes": names or list(axes), "file": "t.csv", **keys}
    return read_model(given({"equations": "y = 1", "axes": axes, "parameters": {"C": entry}}, "m"))


def elements(model):
    return [model.baseline[name] for name in model.arrays["C"]]


def with_series(top, **keys):
    series = {"x": {"file": "t.csv", "outside": "hold", **keys}}
    return read_model(
        given({"equations": "dy/dt = x", "initial": {"y": 0}, "series": series, **top}, "m")
    )
