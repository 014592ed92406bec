import contextlib
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import uq
from tests.support import ROOT, complaint
from uq.formats.tables import cells
from uq.formats.tables.files import workbook
from uq.formats.tables.matrix import read_matrix
from uq.formats.tables.parameters import read_parameter_table
from uq.formats.tables.runs import read_runs
from uq.formats.tables.series import read_series

TEXTS = [p.read_text("utf-8") for p in sorted((Path(__file__).parent / "samples").glob("*.?[sx]?"))]
TEXTS += [",a,y\na,1,2\ny,3,4\n", "t,y\n0,1\n2,3\n", "1 2\n3 4\n", "a,a,1\na,y,2\ny,a,3\ny,y,4"]
TEXTS += ["name\tvalue\tdist\tsd\n1/a\t5 (95% CI 2–9)\tgamma\t\nb\t1\tTri(0, 1, 2)\t\nc\t1\tN\t2\n"]
PIECES = [*',;\t\n "#()[]-–.%±/=^e0|:\0', "1e999", "NA", "10", "sep=", "min", "Total", "²", "٣"]
READERS = [
    read_parameter_table,
    lambda path: read_matrix(path, [["a", "y"]] * 2),
    lambda path: read_matrix(path, [["1", "2"]]),
    lambda path: read_series(path, "y", None),
    lambda path: read_runs(path, ["y"]),
]
edits = st.lists(st.tuples(st.integers(0, 300), st.integers(0, 9), st.sampled_from(PIECES)))


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(TEXTS), edits)
def test_mangled_text_gives_a_result_or_an_input_error(saved, text, changes):
    for at, length, piece in changes:
        at %= len(text) + 1
        text = text[:at] + piece + text[at + length // 3 :]
    path = saved(text)
    for reader in READERS:
        with contextlib.suppress(uq.InputError):
            found = reader(path)
            assert not isinstance(found, np.ndarray | tuple) or np.isfinite(found).all()


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", ".xls"),
        (b"<table></table>", "HTML"),
        (b"\x89PNG\x81\0", "not text"),
        (b"1," * 3000, "2,000 columns"),
        (b'a,y\n1,"' + b"x" * 200_000, "limit"),
    ],
    ids=range(7),
)
def test_files_that_are_no_tables(reader, content, cause, saved):
    assert cause in complaint(reader, saved(content))


def test_missing_and_oversized_files(saved, tmp_path, monkeypatch):
    assert all("cannot read" in complaint(reader, tmp_path / "none.csv") for reader in READERS)
    with (path := saved("")).open("wb") as file:
        file.truncate(cells.MAX_BYTES + 1)
    assert "limit" in complaint(read_parameter_table, path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 2000)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    assert "unpacks" in complaint(read_parameter_table, path)


def test_importing_the_readers_loads_no_large_library():
    readers = "uq.formats.tables.runs, uq.formats.tables.parameters, uq.formats.sbml.translate"
    code = f"import sys, {readers}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "uq.formats.tables.files.workbook" in loaded
    assert not {"pandas", "openpyxl", "pyarrow", "libsbml"} & set(loaded)


def test_a_number_past_a_last_heading_of_range_is_refused(saved):
    assert "3 cells" in complaint(read_parameter_table, saved("name,range\nx,1,8"))
