import pandas as pd

from tests.support import ROOT, output_of, start_python


def test_the_benchmark_runs_and_every_solver_meets_its_error_bound(tmp_path):
    script = ROOT / "experiments" / "benchmarks" / "w1.py"
    output_of(start_python(script, "--smoke", "--out", tmp_path / "w1.csv"))
    table = pd.read_csv(tmp_path / "w1.csv")
    assert {"uq.evaluate", "SciPy solve_ivp, RK45"} < set(table["solver"])
    assert (table["error"] <= 1e-6).all()
