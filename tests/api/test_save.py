import numpy as np
import pandas as pd
import pytest

import uq
from tests.support import QUICK_FIGURES, SMALL_SAMPLES, complaint, run

STUDY = QUICK_FIGURES | {
    "model": {"equations": "x' = -k*x", "parameters": {"k": 1}, "initial": {"x": 1}},
    "t_end": 2,
    "chunk_size": 30,
    "vary": {"k": [1, 2], "x(0)": [1, 3]},
    "outputs": {"end": "final(x)", "path": "series(x, 3)"},
    "prcc": {"n": 100},
}


def files_of(folder):
    files = (p for p in folder.rglob("*") if p.is_file() and "checkpoint" not in p.name)
    return {p.relative_to(folder).as_posix(): p for p in files}


def times_of_runs(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("runs/*/*")}


def test_a_saved_folder_is_the_one_that_a_run_would_have_written(tmp_path):
    direct, saved = tmp_path / "direct", tmp_path / "saved"
    run(STUDY, direct)
    results = run(STUDY)
    assert results.save(saved) == saved / "report.html"
    assert files_of(saved).keys() == files_of(direct).keys()
    for name, path in files_of(direct).items():
        if path.suffix in (".csv", ".png", ".parquet"):
            assert (saved / name).read_bytes() == path.read_bytes(), name

    stored = times_of_runs(saved)
    results.save(saved)
    run(STUDY, saved)
    assert times_of_runs(saved) == stored

    uq.load_results(saved).save(tmp_path / "copy")
    for name, table in uq.load_results(tmp_path / "copy").runs.items():
        pd.testing.assert_frame_equal(table, results.runs[name])


def test_other_results_are_replaced_only_on_request(tmp_path):
    study = STUDY | {"figures": {"draw": False}}
    earlier, other = run(study, tmp_path), run(study | {"seed": 2, "prcc": {"n": 40}})
    assert "fresh=True" in complaint(other.save, tmp_path)
    pd.testing.assert_frame_equal(uq.load_results(tmp_path).prcc, earlier.prcc)
    other.save(tmp_path, fresh=True)
    pd.testing.assert_frame_equal(uq.load_results(tmp_path).runs["prcc"], other.runs["prcc"])


def test_results_whose_runs_have_been_replaced_are_not_saved(tmp_path):
    study = STUDY | {"figures": {"draw": False}}
    earlier = run(study, tmp_path / "a")
    later = run(study | {"seed": 2}, tmp_path / "a", fresh=True)
    for name in ("a", "b"):
        assert "no longer" in complaint(earlier.save, tmp_path / name, fresh=True)
    assert len(later.runs["prcc"]) == 100
    assert not (tmp_path / "b" / "manifest.json").exists()


def test_a_shard_has_nothing_to_save(tmp_path):
    results = run(STUDY, tmp_path / "a", shard="1/2")
    assert "not finished" in complaint(results.save, tmp_path / "b")


@SMALL_SAMPLES
def test_the_analysis_of_a_table_is_saved(tmp_path):
    table = pd.DataFrame(np.random.default_rng(1).random((50, 2)), columns=["a", "b"])
    results = uq.analyze(table.assign(y=table["a"] + table["b"] / 3), "y")
    results.save(tmp_path)
    pd.testing.assert_frame_equal(uq.load_results(tmp_path).prcc, results.prcc)
    assert results.prcc["prcc"].max() == pytest.approx(1, abs=0.05)
