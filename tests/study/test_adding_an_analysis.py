"""An analysis needs one file, which docs/architecture.md shows, and one entry in the registry."""

import inspect

import numpy as np
import pandas as pd
import pytest

import uq
from tests.study.added.exceedance import Exceedance
from tests.study.added.matching import Matching
from tests.study.added.spread import Corners, Spread
from tests.support import QUICK_FIGURES, ROOT, complaint, model, run
from uq.analyses.registry import ANALYSES

STUDY = QUICK_FIGURES | {
    "model": model("y = a*a*b", a=1, b=1),
    "vary": {"a": [0, 2]},
    "outputs": {"y": "y"},
    "prcc": {"n": 200},
}


@pytest.fixture
def register():
    before = list(ANALYSES)
    yield ANALYSES.insert
    ANALYSES[:] = before


@pytest.mark.parametrize("jobs", [1, 2])
def test_it_gets_a_table_a_figure_and_a_sentence(jobs, register, tmp_path):
    study = STUDY | {"exceedance": {"level": 2.25}}
    assert "unknown key 'exceedance'" in complaint(run, study)
    register(len(ANALYSES), Exceedance())

    results = run(study, tmp_path, jobs=jobs)
    # a² > 2.25 in the top quarter of a's range, which a Latin hypercube fills exactly.
    assert results.tables["exceedance"].to_numpy().tolist() == [["baseline", "y", 2.25, 0.25]]
    assert (tmp_path / "figures" / "exceedance.png").stat().st_size > 1000
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "y exceeds 2.25 in 25% of the draws." in page
    assert 'id="exceedance"' in page
    assert uq.redraw(tmp_path).read_text(encoding="utf-8") == page


def test_its_section_is_checked_and_its_folder_opens_without_it(register, tmp_path):
    register(len(ANALYSES), added := Exceedance())
    assert "unknown key 'levl'" in complaint(run, STUDY | {"exceedance": {"levl": 2}})
    assert "Add [prcc]." in complaint(run, STUDY | {"exceedance": {}, "prcc": None})
    results = run(STUDY | {"exceedance": {}, "figures": {"draw": False}}, tmp_path, jobs=1)
    assert results.manifest["study"]["exceedance"] == {"level": 1}

    ANALYSES.remove(added)
    opened = uq.load_results(tmp_path)
    pd.testing.assert_frame_equal(opened.tables["exceedance"], results.tables["exceedance"])


def test_the_guide_shows_the_file_as_it_is():
    source = (ROOT / "tests" / "study" / "added" / "exceedance.py").read_text(encoding="utf-8")
    guide = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert source in guide
    assert inspect.getsource(Corners) in guide


def test_an_analysis_can_choose_its_points_and_hand_on_a_baseline_and_draws(register, tmp_path):
    register(0, matching := Matching())
    study = STUDY | {"matching": {"target": 9}, "prcc": {}, "sweep": {"s": {"b": [1, 2]}}}
    study |= {"figures": {"draw": False}, "published": {"y": "9.000"}}

    results = run(study, tmp_path, jobs=1)
    assert results.tables["matched"]["a"][0] == pytest.approx(3)
    assert results.manifest["model"]["inputs"]["a"]["value"] == pytest.approx(3)
    assert results.sweeps["s"]["y"].tolist() == pytest.approx([9, 18])
    assert results.published["agrees"].all()
    runs = results.runs["prcc"]
    assert len(runs) == 60
    assert runs["a"].between(2.7, 3.3).all()
    np.testing.assert_allclose(runs["y"], runs["a"] ** 2 * runs["b"])
    assert results.prcc["parameter"].tolist() == ["a", "b", "dummy"]
    assert "60 draws from [matching]" in (tmp_path / "report.html").read_text(encoding="utf-8")

    # The search is not repeated, and the runs are kept.
    searched, stored = matching.evaluations, chunk_times(tmp_path)
    pd.testing.assert_frame_equal(run(study, tmp_path, jobs=1).prcc, results.prcc)
    assert (matching.evaluations, chunk_times(tmp_path)) == (searched, stored)

    # Another calibration leaves nothing of the first, though the study's fingerprint is the same.
    again = run(study | {"matching": {"target": 4}}, tmp_path, jobs=1)
    assert again.sweeps["s"]["y"].tolist() == pytest.approx([4, 8])
    assert again.published["computed"][0] == pytest.approx(4)
    assert again.runs["prcc"]["a"].between(1.8, 2.2).all()


def chunk_times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("runs/*/part-*")}


def test_an_analysis_can_run_a_design_of_its_own(register):
    register(len(ANALYSES), Spread())
    results = run(STUDY | {"vary": {"a": [0, 4], "b": [0, 8]}, "spread": {}})
    assert results.runs["spread"]["y"].tolist() == [2, 6, 18, 54]
    assert results.tables["spread"].to_numpy().tolist() == [["y", 52]]
