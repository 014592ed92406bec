import tracemalloc

import pytest

import uq
from tests.support import complaint, run
from uq.api.studies import load_study
from uq.runs import resources
from uq.study import resources as study_resources

SLURM = ["MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE", "JOB_CPUS_PER_NODE", "CPUS_PER_TASK"]


def wide(k, n):
    vary = {f"x{i}": [0, 1] for i in range(k)}
    return {"model": lambda d: d["x0"].to_numpy(), "seed": 1, "vary": vary, "prcc": {"n": n}}


@pytest.mark.parametrize(
    ("given", "megabytes"),
    [
        ({"MEM_PER_NODE": 70}, 70),
        ({"MEM_PER_CPU": 10}, 10),
        ({"MEM_PER_CPU": 10, "CPUS_PER_TASK": 4}, 40),
        ({"MEM_PER_CPU": 10, "CPUS_PER_TASK": 4, "CPUS_ON_NODE": 8}, 80),
        ({"MEM_PER_CPU": 10, "CPUS_PER_TASK": 4, "JOB_CPUS_PER_NODE": "4(x2)"}, 40),
    ],
)
def test_the_memory_of_a_slurm_job(given, megabytes, monkeypatch):
    for name in SLURM:
        monkeypatch.setenv(f"SLURM_{name}", str(given.get(name, "")))
    assert resources.memory_granted() == megabytes * 2**20


def test_the_estimate_covers_the_arrays_of_a_study_with_many_inputs():
    study = wide(300, 320)
    run(wide(2, 20))  # So that no library is first loaded while memory is traced.
    tracemalloc.start()
    try:
        run(study, jobs=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (
        peak
        < study_resources.requirements(load_study(study)).memory - study_resources._PROGRAM
        < 3 * peak
    )


def test_a_folder_is_advised_only_where_it_makes_the_study_fit(tmp_path, monkeypatch):
    study = wide(2, 1000) | {"figures": {"draw": False}}
    needed = study_resources.requirements(load_study(study)).memory
    monkeypatch.setattr(study_resources, "memory_granted", lambda: needed + 1)
    assert "give `out`" in complaint(run, study)
    assert run(study, tmp_path, jobs=1).complete
    monkeypatch.setattr(study_resources, "memory_granted", lambda: 1e6)
    for call in (run, uq.sample):
        assert "`out`" not in complaint(call, study)
