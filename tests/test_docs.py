import re
import shlex

import pytest

import uq
from tests.support import ROOT
from uq.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


def write_files(page, folder):
    for block in blocks(page, "toml"):
        path = folder / block.splitlines()[0].removeprefix("# ")
        path.write_text(block, encoding="utf-8")
        yield path, block


@pages_with("toml")
@pytest.mark.filterwarnings("ignore::uq.UqWarning")
def test_the_models_and_studies_in_the_docs_run(page, tmp_path):
    for path, text in write_files(page, tmp_path):
        if "infected = [" in text:
            assert uq.r0(path) > 0
        elif "equations" not in text:
            results = uq.run(path, quiet=True)
            assert results.tables
            assert results.errors == []


@pages_with("python")
@pytest.mark.filterwarnings("ignore:Some PRCCs")
def test_the_python_examples_run_and_their_assertions_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example in blocks(page, "python"):
        assert "assert " in example
        exec(example, {})


@pytest.mark.parametrize(
    ("name", "claims"),
    [
        ("first-study", ["R0 = 1.515", "averted in clean_water is not monotone in r"]),
        ("other-models", ["draws.csv"]),
    ],
)
def test_the_commands_in_the_docs_run(name, claims, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / f"{name}.md"
    assert list(write_files(page, tmp_path))
    for line in "".join(blocks(page, "sh")).splitlines():
        assert main(shlex.split(line)[1:]) == 0
    shown = "".join(capsys.readouterr()) + str(list(tmp_path.iterdir()))
    assert [claim for claim in claims if claim not in shown] == []


def headings(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_links_lead_somewhere():
    links = [
        ((page.parent / target).resolve() if target else page, heading)
        for page in PAGES
        for target, heading in re.findall(
            r'(?:\]\(|src=")([\w./-]*[./][\w./-]*|(?=#))#?([^)"]*)',
            page.read_text(encoding="utf-8"),
        )
    ]
    assert set(PAGES[1:]) <= {path for path, _ in links}
    assert [path for path, _ in links if not path.exists()] == []
    assert [(p.name, part) for p, part in links if part and part not in headings(p)] == []
