import ast

import uq
from tests.support import ROOT

STAGES = ["version", "errors", "files", "processes", "formats", "appearance", "expr", "numerics"]
STAGES += [
    "model",
    "kernel",
    "simulation",
    "sampling",
    "runs",
    "output",
    "study",
    "analyses",
    "api",
]
STAGES += ["cli"]


def nodes():
    for path in (ROOT / "uq").rglob("*.py"):
        stage = path.relative_to(ROOT / "uq").parts[0].removesuffix(".py")
        yield from ((stage, node) for node in ast.walk(ast.parse(path.read_bytes())))


def imports():
    return {
        (stage, node.module.split(".")[1])
        for stage, node in nodes()
        if isinstance(node, ast.ImportFrom) and node.module.startswith("uq.") and "__" not in stage
    }


def test_imports_run_one_way():
    assert ("pipeline", "figures") in imports()
    assert [(a, b) for a, b in imports() if STAGES.index(a) < STAGES.index(b)] == []


def test_estimates_results_and_figures_need_no_model_or_solver():
    used = {b for a, b in imports() if a in ("estimate", "results", "figures")}
    assert not used & {"model", "threshold", "kernel", "evaluation", "study"}


def test_no_text_is_ever_executed():
    names = {node.id for _, node in nodes() if isinstance(node, ast.Name)}
    assert "float" in names
    assert not names & {"eval", "exec", "compile", "__import__", "sympify"}


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in uq.__all__:
        assert getattr(uq, name).__doc__
        assert f"uq.{name}" in manual
