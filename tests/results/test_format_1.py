"""A folder that the first release wrote. It must open whole in every later one, so never remake it.

The model is x' = -k*x from x = 1, with k from 0.5 to 1.5, and a scenario that doubles k.
"""

import shutil

import numpy as np
import pytest

import uq
from tests.support import ROOT, output_of, start_python

FOLDER = ROOT / "tests" / "results" / "format_1"


def test_every_table_and_run_opens():
    results = uq.load_results(FOLDER)
    assert results.complete
    assert set(results.tables) == {path.stem for path in FOLDER.glob("*.csv")}
    assert set(results.runs) == {path.name for path in FOLDER.glob("runs/*/") if path.is_dir()}
    for design in ("prcc", "sobol"):
        runs, series = results.runs[design], results.runs[f"series_{design}"]
        k = runs["k"] * np.where(runs["scenario"] == "fast", 2, 1)
        np.testing.assert_allclose(runs["left"], np.exp(-k), rtol=1e-5)
        np.testing.assert_allclose(series["path@0.5"], np.exp(-k / 2), rtol=1e-5)
    assert results.prcc.query("output == 'left' and parameter == 'k'")["prcc"].tolist() == [-1, -1]
    assert results.sweeps["k"]["left"][0] == pytest.approx(np.exp(-1))


def test_it_opens_with_no_compiler():
    script = "import sys, uq; uq.load_results(sys.argv[1]).runs['prcc']; print(*sys.modules)"
    loaded = output_of(start_python("-c", script, FOLDER)).split()
    assert "pyarrow" in loaded
    assert not {"numba", "uq.model"} & set(loaded)


@pytest.mark.filterwarnings("ignore::uq.UqWarning")
def test_it_is_drawn_again_and_its_study_finds_every_run_stored(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "copy")
    assert "tornado_left" in uq.redraw(folder).read_text(encoding="utf-8")
    times = {path: path.stat().st_mtime_ns for path in folder.glob("runs/*/part-*")}
    again = uq.run(folder / "manifest.json", folder, shard="1/1", quiet=True)
    assert len(again.runs["prcc"]) == 40
    assert times == {path: path.stat().st_mtime_ns for path in folder.glob("runs/*/part-*")}
