"""The batch script, and the committed results of the studies that are not a paper's."""

import pandas as pd
import pytest

import uq
from tests.support import ROOT, output_of, start_python
from uq.api.studies import load_study
from uq.study.identity import study_fingerprint

STUDIES = sorted((ROOT / "experiments").glob("*.toml"))


def test_the_batch_script_collects_one_table(tmp_path):
    script = ROOT / "experiments" / "batch.py"
    output_of(start_python(script, "--n", "200", "--out", tmp_path / "table.csv"))
    medians = pd.read_csv(tmp_path / "table.csv").pivot(
        index="model", columns="scenario", values="median"
    )
    assert len(medians) == 4
    # Each model's R0 is proportional to its contact rate.
    assert (medians["contact_50"] / medians["baseline"]).tolist() == pytest.approx([0.5] * 4, 1e-3)


@pytest.mark.parametrize("study", STUDIES, ids=lambda path: path.stem)
def test_the_committed_results_are_of_the_study_as_it_stands(study):
    results = uq.load_results(ROOT / "results" / study.stem)
    assert results.manifest["fingerprint"] == study_fingerprint(load_study(study), 1)
    assert results.errors == []
    absent = {name for name in results.manifest["files"] if not (results.folder / name).exists()}
    assert absent <= {"report.html"}  # It repeats the figures, so git ignores it.
