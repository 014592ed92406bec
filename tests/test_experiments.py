"""The batch script, and the committed results of the studies in experiments/."""

import json
import subprocess
import tomllib

import pandas as pd
import pytest

import uq
from tests.support import ROOT, output_of, start_python
from uq.api.studies import load_study
from uq.study.identity import study_fingerprint
from uq.study.record import opening_manifest

STUDIES = sorted((ROOT / "experiments").glob("*.toml"))
MAX_BYTES = 4_000_000


def test_the_batch_script_collects_one_table(tmp_path):
    script = ROOT / "experiments" / "batch.py"
    output_of(start_python(script, "--n", "200", "--out", tmp_path / "table.csv"))
    medians = pd.read_csv(tmp_path / "table.csv").pivot(
        index="model", columns="scenario", values="median"
    )
    assert len(medians) == 4
    # Each model's R0 is proportional to its contact rate.
    assert (medians["contact_50"] / medians["baseline"]).tolist() == pytest.approx([0.5] * 4, 1e-3)


def outdated_keys(study, manifest):
    """The keys in which a study differs from the one that made some results."""
    checked = load_study(study)
    now = opening_manifest(checked, checked.seed, study_fingerprint(checked, checked.seed))
    written = json.loads(json.dumps(now.study))
    keys = {
        key
        for key in {*written, *manifest["study"]}
        if written.get(key) != manifest["study"].get(key)
    }
    return keys if now.fingerprint == manifest["fingerprint"] else keys | {"fingerprint"}


@pytest.mark.parametrize("study", STUDIES, ids=lambda path: path.stem)
def test_the_committed_results_are_of_the_study_as_it_stands(study):
    results = uq.load_results(ROOT / "results" / study.stem)
    assert outdated_keys(study, results.manifest) == set(), "Run `make results`."
    assert results.complete
    assert results.errors == []


@pytest.mark.parametrize(
    ("change", "keys"),
    [
        (lambda study: study["sobol"].update(n=64), {"sobol"}),
        (lambda study: study.pop("morris"), {"morris"}),
        (lambda study: study.update(threshold={}), {"threshold"}),
        (lambda study: study.update(t_end=7), {"t_end", "fingerprint"}),
    ],
)
def test_any_change_to_a_study_outdates_its_results(change, keys):
    study = tomllib.loads((ROOT / "experiments" / "hpv_sobol.toml").read_text(encoding="utf-8"))
    change(study)
    assert outdated_keys(study, uq.load_results(ROOT / "results" / "hpv_sobol").manifest) == keys


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="only git knows what is committed")
def test_the_committed_results_stay_small():
    listed = subprocess.check_output(["git", "ls-files", "-z", "results"], cwd=ROOT, text=True)
    assert 0 < sum((ROOT / name).stat().st_size for name in listed.split("\0") if name) <= MAX_BYTES
