import io
import json
import os
import re
import sys

import numpy as np
import pandas as pd
import pytest

from tests.support import CASES, ROOT, model_text, output_of, start_python
from uq.cli.main import main

STUDY = """model = "../models/root.toml"
seed = 1
t_end = 1
[vary]
a = [{low}, 2]
b = "±50%"
[outputs]
end = "final(y)"
[prcc]
n = 400
"""


@pytest.fixture
def uq(tmp_path, monkeypatch, capsys):
    """Run the command in a folder that holds a model and three studies."""
    monkeypatch.chdir(tmp_path)
    for folder in ("models", "studies"):
        (tmp_path / folder).mkdir()
    (tmp_path / "models/root.toml").write_text(model_text("y' = -b*sqrt(a)*y", a=1, b=1, y=1))
    for name, low in {"sound": 0.1, "failing": -1, "reversed": 3}.items():
        (tmp_path / f"studies/{name}.toml").write_text(STUDY.format(low=low), encoding="utf-8")
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_run_ends_with_the_drivers_the_failures_and_the_folder(uq, tmp_path):
    code, out, errors = uq("run studies/sound.toml --jobs 2")
    assert (code, errors) == (0, "")
    assert re.search(r"end  [ab] -0\.9\d, [ab] -0\.9\d\n", out)
    assert "400 runs, 0 failed" in out
    assert os.path.join("results", "sound", "report.html") in out.splitlines()[-1]  # noqa: PTH118
    assert (tmp_path / "results/sound/figures/tornado_end.pdf").exists()
    assert uq("run studies/sound.toml --quiet") == (0, "", "")


def test_too_many_failures_exit_with_1_and_keep_the_runs(uq, tmp_path):
    code, out, errors = uq("run studies/failing.toml --out here")
    assert code == 1
    assert "not_finite)" in out
    assert "error: end has no PRCC" in errors
    assert len(pd.read_parquet(tmp_path / "here/runs/prcc")) == 400


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run studies/reversed.toml", "reversed.toml:5: the ends of 'a' are reversed"),
        ("check studies/reversed.toml", "Write [2, 3]."),
        ("run missing.toml", "cannot read the file"),
        ("run models/root.toml", "a model file, not a study"),
        ("run studies/sound.toml --out models/root.toml", "cannot write"),
        ("run studies/sound.toml --jobs 0", "out of range"),
        ("check studies/soud.toml", "Did you mean"),
        ("simulate hpv_vaccination --t-end nan", "finite"),
        ("simulate hpv_vaccination --t-end 1 --set beta", "NAME=VALUE"),
        ("simulate hpv_vaccination --t-end 1 --set epsilon=2", "outside its bounds"),
        ("simulate hpv_vaccination --t-end 1 --out models", "cannot write"),
        ("simulate models/root.toml --t-end 1 --out models/root.toml", "would overwrite"),
    ],
)
def test_bad_input_exits_with_2(uq, tmp_path, line, message):
    code, out, errors = uq(line)
    assert (code, out) == (2, "")
    assert message in errors
    assert not (tmp_path / "results").exists()


def test_simulate_writes_csv(uq, tmp_path):
    line = "simulate models/root.toml --t-end 2 --set a=4 y(0)=1/2 --set b=1.5"
    code, out, _ = uq(line)
    table = pd.read_csv(io.StringIO(out))
    assert (code, list(table), table["time"].max()) == (0, ["time", "y"], 2)
    np.testing.assert_allclose(table["y"], np.exp(-3 * table["time"]) / 2, rtol=1e-6)
    assert uq(f"{line} --out y.csv") == (0, "", "")
    assert (tmp_path / "y.csv").read_text() == out
    assert uq("simulate models/root.toml --t-end 2 --set a=-1")[0] == 1


def test_models_and_check(uq):
    assert "Opoku" in uq("models")[1]
    assert "R0 = 0.828402366864" in uq("check hpv_vaccination")[1]
    assert "uniform(0.5, 1.5)" in uq("check studies/sound.toml")[1]
    assert "at(R0, 0) = " in uq(f"check {CASES / 'seasonal_seir.toml'}")[1]


def test_threshold_as_text_and_as_json(uq):
    code, out, errors = uq("threshold hpv_vaccination --set theta=0.3")
    assert (code, errors) == (0, "")
    assert "Non-negative equilibria: 2 (exact algebra finds no others)" in out
    assert "evidence of global stability, not proof" in out
    facts = json.loads(uq("threshold hpv_vaccination --json")[1])
    assert facts["R0"] == pytest.approx(0.828402366864)
    critical = {entry["parameter"]: entry["value"] for entry in facts["critical_values"]}
    assert (critical["theta"], critical["Pi"]) == (pytest.approx(0.676923077), None)


def test_threshold_gives_a_reason_and_no_number_where_there_is_no_r0(uq):
    code, out, errors = uq("threshold hpv_ghana --json")
    assert (code, json.loads(out)["ngm_R0"]) == (0, None)
    assert "no disease-free equilibrium" in errors
    code, out, errors = uq("threshold hpv_vaccination --set mu=0")
    assert code == 1
    assert "R0 = " not in out
    assert "settles at no equilibrium" in errors


def imported_by(*arguments):
    script = f"""
import sys
from uq.cli.main import main
try:
    main({list(map(str, arguments))})
finally:
    print(*sys.modules)
"""
    return set(output_of(start_python("-c", script)).splitlines()[-1].split())


def test_help_imports_nothing_slow_and_check_no_compiler():
    assert not imported_by("--help") & {"numpy", "pandas", "numba", "scipy"}
    modules = imported_by("check", ROOT / "experiments" / "hpv_vaccination.toml")
    assert "numpy" in modules
    assert not modules & {"numba", "matplotlib"}


def test_a_terminal_gets_a_progress_bar(uq, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    uq("run studies/sound.toml")
    assert "0%|" in terminal.getvalue()


def test_a_new_folder_runs_as_it_is_and_with_every_comment_taken_up(uq, tmp_path):
    assert uq("new start")[0] == 0
    assert "exists already" in uq("new start")[2]
    study = tmp_path / "start" / "study.toml"
    assert uq("check start/study.toml")[::2] == (0, "")
    study.write_text(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", study.read_text("utf-8")), "utf-8")
    code, out, _ = uq("check start/study.toml")
    assert (code, "sobol" in out, "vaccination" in out) == (0, True, True)
    assert re.search(r"\n56,520 runs: about \d+ MB on disk", out)


def test_draws_go_out_to_another_program_and_its_runs_come_back(uq, tmp_path):
    (tmp_path / "s.toml").write_text(
        "seed = 0\nvary = { a = [0, 1], b = [5, 6] }\nprcc = { n = 45 }"
    )
    assert uq("sample s.toml --out draws.csv") == (0, "", "")
    draws = pd.read_csv(tmp_path / "draws.csv")
    assert sorted((45 * draws["a"]).astype(int)) == list(range(45))
    draws.assign(y=draws["a"] - 3 * draws["b"], z=None).to_csv(
        tmp_path / "r.csv", sep=";", decimal=","
    )
    code, out, errors = uq("analyze r.csv --outputs y,z")
    assert (code, "error: z has no PRCC" in errors) == (1, True)
    assert re.search(r"y  b -0\.9\d, a \+0\.[89]\d\n", out)
    assert uq("report results/r --top 1 --label b=second")[0] == 0
    assert "no column 'Y'" in uq("analyze r.csv --outputs Y")[2]


def test_a_shard_says_how_to_finish(uq):
    code, out, _ = uq("run studies/sound.toml --shard 2/2")
    assert (code, "without --shard" in out) == (0, True)
    assert "not finished" in uq("report results/sound")[2]
