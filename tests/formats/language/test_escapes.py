"""A LaTeX name must not pass for what its escape leaves of it."""

import json

import pandas as pd
import pytest

import uq
from tests.support import complaint, from_text, model, model_text, run

SIS = "S' = -(1 - u)*b*S*I + NAME*I; I' = (1 - u)*b*S*I - NAME*I"
COMMANDS = ["nu", "nu_1", "beta", "tau", "tau2", "theta", "rho", "frac", "times", "bar", "right"]


def sis(command, written):
    """It has both the name and what the escape leaves of it."""
    values = {"b": 0.5, command[1:]: 0.4, "u": 0.4, command: 0.1, "S": 0.99, "I": 0.01}
    return model_text(SIS.replace("NAME", written), "I", **values)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_in_the_equations_is_refused_and_the_remedy_gives_the_right_r0(command):
    message = complaint(from_text, sis(command, "\\" + command))
    assert message.startswith(f"m.toml:3: '\\{command.rstrip('_12')}' is not read as LaTeX")
    assert len(message.split("\n\n")) == 2
    assert uq.r0(from_text(sis(command, command))) == pytest.approx(3)


@pytest.mark.parametrize("command", ["gamma", "upsilon", "Lambda"])
def test_a_command_that_is_no_escape_is_refused_as_latex(command):
    assert "not as LaTeX" in complaint(model, f"y' = -\\{command}*y", y=1)


@pytest.mark.parametrize("name", ["nu", "tau", "rho"])
@pytest.mark.parametrize(
    "part",
    [
        '[outputs]\nx = "2*NAME"',
        '[set]\nb = "NAME"',
        '[set]\n"NAME" = 0.2',
        '[scenarios.a]\nb = "b + NAME"',
        '[vary]\n"NAME" = [0.1, 0.2]',
        '[sweep.s]\n"NAME" = [0.1, 0.2]',
        '[trajectories.s]\nshow = ["NAME*I"]',
        '[bifurcation.s]\nparameter = "NAME"\nrange = [0.1, 1]',
        '[one_at_a_time.s]\nby = "±10%"\nparameters = ["NAME"]',
    ],
)
def test_a_command_anywhere_in_a_study_is_refused(tmp_path, part, name):
    (tmp_path / "m.toml").write_text(sis(name, name))
    text = 'model = "m.toml"\nt_end = 1\n' + part.replace("NAME", "\\" + name)
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    assert f"'\\{name}'" in complaint(uq.run, tmp_path / "s.toml")


@pytest.mark.parametrize("text", ["\nu", "b*\nu", "b + \tau", "\beta", "\alpha", "\varphi", "\rho"])
def test_a_command_in_a_python_string_is_refused(text):
    of = from_text(sis("nu", "nu"))
    assert "Python makes it" in complaint(uq.evaluate, of, pd.DataFrame({"b": [1]}), {"x": text})


def test_a_command_in_a_comment_is_refused_only_where_it_ends_the_comment():
    assert model("y' = -y  # \\beta and \\tau", y=1).states == ["y"]
    assert "a line break" in complaint(model, "y' = -y  # with \\nu = 2", y=1)


@pytest.mark.parametrize(
    "equations",
    [
        json.dumps("y' = -u*y\nu = 2"),
        json.dumps("\nu = 2\n\ty' = -u*y\n"),
        '"""\nu = 2\ny\' = 0 -\nu*y\n"""',
    ],
)
def test_a_line_break_that_is_meant_still_parts_lines(equations):
    of = from_text(f"equations = {equations}\ninitial.y = 1")
    study = {"model": of, "t_end": 1, "trajectories": {"a": {"show": "log(y)", "points": 2}}}
    again = run(run(study).manifest["study"])
    assert again.trajectories["a"]["log(y)"].tolist() == pytest.approx([0, -2], abs=1e-5)
