import json
import shutil

import pandas as pd
import pytest

import uq
from tests.support import QUICK_FIGURES, complaint, model, run
from uq.cli.main import main
from uq.output.figures import gallery

STUDY = QUICK_FIGURES | {
    "model": model("y = a*b + a", a=1, b=2),
    "vary": {"*": "±50%"},
    "outputs": {"y": "y"},
    "prcc": {"n": 50},
    "sweep": {"s": {"a": [1, 2]}},
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return run(STUDY, tmp_path_factory.mktemp("original"), jobs=1)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "out")


def saved(name, change=lambda table: table, **options):
    return lambda out: change(pd.read_csv(out / name)).to_csv(out / name, index=False, **options)


def edited(**changes):
    def edit(out):
        path = out / "manifest.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | changes))

    return edit


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (saved("prcc.csv", sep=";"), "prcc.csv:1: this table was saved again with semicolons"),
        (saved("prcc.csv", sep=";", decimal=","), "prcc.csv:1: "),
        (saved("sweep_s.csv", sep="\t", encoding="utf-16"), "sweep_s.csv:1: "),
        (saved("uncertainty.csv", decimal=","), "uncertainty.csv:2: '"),
        (saved("prcc.csv", lambda t: t.drop(columns="ci_low")), "one column 'ci_low'"),
        (saved("prcc.csv", lambda t: t.assign(prcc=[1, "#REF!", 0])), "prcc.csv:3: '#REF!'"),
        (saved("sweep_s.csv", lambda t: t.drop(columns="a")), "not as uq wrote it"),
        (lambda out: (out / "prcc.csv").write_bytes(b""), "prcc.csv: cannot read"),
        (lambda out: (out / "prcc.csv").unlink(), "prcc.csv: cannot read"),
        (edited(model={}), "manifest.json: this manifest is damaged"),
        (edited(counts_by_analysis=1), "manifest.json: this manifest is damaged"),
        (edited(grids=None), "not as uq wrote it"),
    ],
)
def test_an_edited_folder_is_refused_and_running_again_mends_it(
    damage, message, folder, original, capsys, monkeypatch
):
    damage(folder)
    before = sorted(folder.rglob("*"))
    assert main(["report", str(folder)]) == 2
    assert message in capsys.readouterr().err
    assert sorted(folder.rglob("*")) == before
    monkeypatch.setattr(gallery, "plan_figures", lambda *_: [])
    run(STUDY, folder, jobs=1)
    assert main(["report", str(folder)]) == 0
    pd.testing.assert_frame_equal(uq.load_results(folder).prcc, original.prcc)


def test_the_advice_on_a_manifest_that_is_cut_short_can_be_followed(folder, monkeypatch):
    (path := folder / "manifest.json").write_text("{")
    assert "move the file away, and run the study again" in complaint(uq.redraw, folder)
    path.rename(folder / "old.json")
    monkeypatch.setattr(gallery, "plan_figures", lambda *_: [])
    assert run(STUDY, folder, jobs=1).complete
