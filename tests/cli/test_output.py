import contextlib
import errno
import gzip
import io
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uq
from tests.support import ROOT
from uq.analyses.prcc.analysis import Prcc
from uq.cli import output
from uq.cli.main import main
from uq.output.names import file_stem

SAMPLE = ["sample", "s.toml"]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text('seed = 0\nvary = { "β" = [0, 1] }\nprcc = { n = 9 }', "utf-8")


def printed(arguments, encoding):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as console:
        assert main(arguments) == 0
    return console.buffer.getvalue()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no full device here")
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sample s.toml > /dev/full", "No space left"),
        ("--version > /dev/full", "No space left"),
        ("sample s.toml >&-", "Bad file descriptor"),
    ],
)
def test_output_that_cannot_be_written_is_an_error_with_no_traceback(line, cause):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": ""}
    command = ["sh", "-c", f'"$0" -m uq {line}', sys.executable]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 2)
    assert done.stderr.startswith(f"error: cannot write the output: {cause}")


def test_a_full_disk_leaves_the_old_file_whole(monkeypatch, capsys):
    def full(_, path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("d.csv").write_text("old")
    monkeypatch.setattr(output, "write_csv", full)
    assert main([*SAMPLE, "--out", "d.csv"]) == 2
    assert "d.csv: cannot write the file: No space left" in capsys.readouterr().err
    assert Path("d.csv").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["d.csv", "s.toml"]


def test_a_new_folder_that_met_a_full_disk_can_be_tried_again(monkeypatch):
    def full(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        assert main(["new", "start"]) == 2
    assert main(["new", "start"]) == 0


def test_a_file_that_is_replaced_keeps_its_link_mode_and_compression():
    Path("d.csv").touch(0o640)
    Path("link.csv").symlink_to("d.csv")
    for name in ("link.csv", "new/d.csv.gz", os.devnull):
        assert main([*SAMPLE, "--out", name]) == 0
    assert (Path("link.csv").is_symlink(), Path("d.csv").stat().st_mode & 0o777) == (True, 0o640)
    assert gzip.decompress(Path("new/d.csv.gz").read_bytes()) == Path("d.csv").read_bytes()
    assert len(pd.read_csv("d.csv")) == 9
    assert not Path(os.devnull).is_file()


@pytest.mark.parametrize("encoding", ["utf-8", "ascii", "cp932", "cp1252", "utf-16"])
def test_files_that_are_printed_are_sound_in_any_locale(encoding):
    assert printed(SAMPLE, encoding) == printed(SAMPLE, "utf-8")
    building = pytest.importorskip("tests.formats.sbml.building")
    name = "Modèle β 5 µg 北京 𝛾"
    text = building.sbml(
        "parameter k 2; parameter x 1 varies; rate x = k; parameter y ? varies; rule y = x"
    )
    text = text.replace("<model>", f'<model name="{name}">')
    Path("m.xml").write_text(text.replace('id="y"', f'id="y" name="{name}"'), "utf-8")
    Path("m.toml").write_bytes(printed(["import", "m.xml"], encoding))
    assert tomllib.loads(Path("m.toml").read_text("utf-8"))["name"] == name
    assert uq.load_model("m.toml").rates == uq.load_model("m.xml").rates


@pytest.mark.filterwarnings("ignore::uq.UqWarning")
def test_scenarios_keep_their_names_in_file_names(tmp_path, monkeypatch):
    monkeypatch.setattr("uq.api.external.ANALYSES", [Prcc()])
    a, b = np.random.default_rng(0).random((2, 30))
    runs = pd.DataFrame({"a": a, "b": b, "y": a + b})
    table = pd.concat(runs.assign(scenario=name) for name in ("baseline", "北京", "上海"))
    files = uq.analyze(table, "y", tmp_path / "out").manifest["files"]
    for city in ("北京", "上海"):
        assert {f"figures/tornado_y_{city}.png", f"latex/prcc_y_{city}.tex"} <= set(files)
    assert all((tmp_path / "out" / name).is_file() for name in files)


def test_a_file_name_keeps_text_and_nothing_unsafe(monkeypatch):
    assert file_stem("I[0-4]_Sa\u0303o Paulo/../दिल्ली≥65:\u202e") == "I_0-4_São_Paulo_.._दिल्ली≥65__"
    assert file_stem("京" * 100) == "京" * 66
    monkeypatch.setattr(os, "fsencode", lambda text: text.encode("latin-1"))
    assert file_stem("é京") == "éu4eac"


@pytest.mark.parametrize("out", ["data.csv", "./link.csv", "~/data.csv"])
@pytest.mark.parametrize("command", [["sample", "t.toml"], ["simulate", "m.toml", "--t-end", "1"]])
def test_a_file_that_was_read_is_not_overwritten(command, out, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    text = "name,min,max\nb,1,2\n" if command[0] == "sample" else "t,x\n0,1\n1,2\n"
    Path("data.csv").write_text(text)
    Path("link.csv").symlink_to("data.csv")
    Path("t.toml").write_text('parameter_table = "data.csv"\nprcc = { n = 9 }')
    Path("m.toml").write_text('equations = "dy/dt = x"\ninitial.y = 0\nseries.x.file = "data.csv"')
    assert main([*command, "--out", out]) == 2
    assert "would overwrite a file" in capsys.readouterr().err
    assert Path("data.csv").read_text() == text


@pytest.mark.filterwarnings("ignore::uq.UqWarning")
def test_a_tilde_is_the_home_folder_in_every_path(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    assert main(["new", "~/new"]) == 0
    (home / "s.toml").write_text('model = "~/new/model.toml"\n[threshold]\n[figures]\ndpi = 50')
    assert uq.run("~/s.toml", "~/out", quiet=True).folder == home / "out"
    assert uq.load_results("~/out").complete
    assert uq.redraw("~/out") == home / "out" / "report.html"
    assert main(["run", "~/out/manifest.json", "--quiet"]) == 0
    assert main([*SAMPLE, "--out=~/draws.csv"]) == 0
    pd.read_csv(home / "draws.csv").assign(y=range(9)).to_csv(home / "runs.csv", index=False)
    assert uq.analyze("~/runs.csv", "y", "~/given").folder == home / "given"
    assert not Path("~").exists()
