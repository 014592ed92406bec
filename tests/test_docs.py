import re

import pytest

import uq
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("ignore:.*is not monotone")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "toml")], ids=lambda p: p.name)
def test_the_models_and_studies_in_the_docs_run(page, tmp_path):
    for block in blocks(page, "toml"):
        path = tmp_path / block.splitlines()[0].removeprefix("# ")
        path.write_text(block, encoding="utf-8")
        if "equations" in block:
            assert uq.r0(path) > 0
        else:
            results = uq.run(path)
            assert results.tables
            assert results.errors == []


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = blocks(ROOT / "docs" / "python.md", "python")
    exec(example, {})
    assert (tmp_path / "results" / "hpv" / "prcc.csv").exists()


def test_links_lead_somewhere():
    links = [
        (page.parent / target).resolve()
        for page in PAGES
        for target in re.findall(r'(?:\]\(|src=")([^)#"]+)', page.read_text(encoding="utf-8"))
    ]
    assert set(PAGES[1:]) <= set(links)
    assert [link for link in links if not link.exists()] == []
