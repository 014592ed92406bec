"""Draws that share a vector do not affect each other, and the code is really vectorised."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import uq
from tests.support import case, model, output_of, start_python
from uq.kernel.codegen.compiler import compile_kernel
from uq.kernel.methods.programs import build_programs
from uq.kernel.methods.tableau import DORMAND_PRINCE
from uq.simulation import chunks
from uq.simulation.dynamics import Dynamics

OUTPUTS = {
    "R0": "R0",
    "late": "at(C, 10/theta)",
    "peak": "peak(I/N)",
    "when": "peak_time(I)",
    "cases": "total(exp(-t/30)*lambda*S, 10, 20)",
}


@pytest.fixture(scope="module")
def draws():
    rng = np.random.default_rng(1)
    return pd.DataFrame({"beta": rng.uniform(0.1, 9, 1003), "theta": rng.uniform(0.3, 9, 1003)})


@pytest.mark.parametrize(("jobs", "size"), [(1, 1), (1, 17), (2, 100), (5, 333)])
def test_results_are_identical_however_the_work_is_split(draws, monkeypatch, jobs, size):
    expected = uq.evaluate("hpv_vaccination", draws, OUTPUTS, 50, jobs=1)
    monkeypatch.setattr(chunks, "_MOST_DRAWS", size)
    shuffled = draws.sample(frac=1, random_state=size)
    found = uq.evaluate("hpv_vaccination", shuffled, OUTPUTS, 50, jobs=jobs)
    pd.testing.assert_frame_equal(found.sort_index(), expected, check_exact=True)


@pytest.mark.parametrize(
    ("rate", "good", "bad", "status"),
    [
        ("a*y^2", 0.1, 1, "step_too_small"),
        ("sqrt(a)*y", 1, -1, "not_finite"),
        ("sqrt(a - t)", 3, 1, "not_finite"),
        ("max(0, log(a*y))", 2, -1, "not_finite"),
        ("1 if log(a*y) > 0 else 0", 2, -1, "not_finite"),
        ("a*y", 1, np.nan, "not_finite"),
        ("a*y", 1, np.inf, "not_finite"),
        ("a*y", 1, 1000, "not_finite"),
        ("a", 1, 1e308, "not_finite"),
        ("1 if t > a else 0", 1, np.nan, "not_finite"),
        ("-a*y/abs(y)", 0.1, 1, "too_many_steps"),
        ("mod(t, a) < a/2", 1, 1e-9, "too_many_steps"),
    ],
)
def test_a_failing_draw_gets_a_status_and_harms_no_other(rate, good, bad, status):
    of, outputs = model(f"y' = {rate}", a=1, y=1), {"y": "final(y)", "top": "peak(y)"}
    draws = pd.DataFrame({"a": good * np.linspace(1, 1.1, 40)})
    clean = uq.evaluate(of, draws, outputs, 2)
    draws.loc[[3, 20], "a"] = bad
    mixed = uq.evaluate(of, draws, outputs, 2)
    assert set(clean["status"]) == {"ok"}
    assert mixed["status"][[3, 20]].tolist() == [status, status]
    assert mixed.loc[[3, 20], ["y", "top"]].isna().all(axis=None)
    pd.testing.assert_frame_equal(mixed.drop([3, 20]), clean.drop([3, 20]), check_exact=True)


def test_the_compiled_step_is_packed_arithmetic():
    system = Dynamics(case("seasonal_seir")).solver.system
    programs = build_programs(system, DORMAND_PRINCE)
    assembly = compile_kernel(programs, "inspected").get_asm_str()
    # x86 writes packed doubles as ...pd, and Arm as .2d.
    packed = re.findall(r"(?:mul|madd\d+|div)pd|(?:fmul|fmla|fdiv).*\.2?d\b", assembly)
    scalar = re.findall(r"(?:mul|madd\d+|div)sd|(?:fmul|fmadd|fdiv)\s+d\d", assembly)
    assert len(packed) > 100
    assert not scalar


def test_a_system_can_be_described_without_loading_the_compiler():
    script = (
        "import sys, uq.kernel.status, uq.kernel.structure, uq.kernel.system;"
        "print(sorted({'numba', 'llvmlite'} & set(sys.modules)))"
    )
    assert output_of(start_python("-c", script)).strip() == "[]"


def test_a_processor_without_wide_vectors_gets_the_same_answer():
    script = (
        "from tests.support import *; print(value(uq.load_model('hpv_vaccination'), 'peak(I)', 50))"
    )
    plain = start_python("-c", script, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    here = uq.evaluate("hpv_vaccination", pd.DataFrame(index=[0]), {"x": "peak(I)"}, 50)["x"][0]
    assert float(output_of(plain)) == pytest.approx(here, rel=1e-6)


def test_a_processor_with_wider_vectors_gets_the_same_answer(draws, tmp_path):
    # Four blocks of eight lanes fill every bit of a mask.
    draws.to_csv(tmp_path / "draws.csv", index=False)
    script = f"""
import sys, pandas, uq
from uq.kernel.codegen import compiler, loader, objects
compiler.count_lanes, loader.count_blocks = (lambda _: 8), (lambda *_: 4)
objects.cached = lambda _, compile_: compile_()
draws = pandas.read_csv(sys.argv[1])
print(uq.evaluate("hpv_vaccination", draws, {OUTPUTS!r}, 50).to_csv(index=False))
"""
    wide = pd.read_csv(io.StringIO(output_of(start_python("-c", script, tmp_path / "draws.csv"))))
    here = uq.evaluate("hpv_vaccination", draws, OUTPUTS, 50)
    pd.testing.assert_frame_equal(wide, here, check_dtype=False, rtol=1e-6)
