import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font

from tests.formats.tables.support import SIR, ranges, study_of, with_series
from tests.support import complaint, said
from uq.formats.tables.runs import read_runs

pytestmark = pytest.mark.usefixtures("folder")
ROWS = [["name", "value", "min", "max"], ["beta", 2, 1, 3], ["gamma", 5, 4, 6]]


def sheet_of(rows=ROWS):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(row)
    return sheet


def save(sheet):
    sheet.parent.save("t.xlsx")
    return "t.xlsx"


def rich(plain, marked, **font):
    return CellRichText(plain, TextBlock(InlineFont(**font), marked))


def beta(cell, name="beta"):
    return study_of(save(sheet_of([["name", "value"], [name, cell]]))).model.baseline["beta"]


@pytest.mark.parametrize(
    ("formula", "result"),
    [
        ("=-2^2", 4),
        ("=2^3^2", 64),
        ("=2*-3^2", 18),
        ("=2^-1^2", 0.25),
        ("=50%^2", 0.25),
        ("=1/4*2", 0.5),
        ("=-(2^2)", -4),
        ("=1.5*104", 156),
    ],
)
def test_a_formula_with_no_stored_value_is_worked_out_as_excel_does(formula, result):
    assert beta(formula) == result


def test_a_zero_that_only_stands_in_for_a_result_is_not_believed():
    save(sheet_of([["name", "value"], ["beta", "=1/4"]]))
    with zipfile.ZipFile("t.xlsx") as old, zipfile.ZipFile("u.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>")
            )
        assert b"<v>0</v>" in new.read("xl/worksheets/sheet1.xml")
    assert study_of("u.xlsx").model.baseline["beta"] == 0.25


def test_raised_and_lowered_text_does_not_join_the_digits():
    assert beta(rich("2 × 10", "-3", vertAlign="superscript")) == 0.002
    assert beta(rich("0.5", "a", vertAlign="superscript")) == 0.5
    assert beta(4, rich("β", "-1", vertAlign="superscript")) == 0.25
    assert "footnote" in complaint(beta, rich("0.5", "12", vertAlign="superscript"))
    assert "cannot read" in complaint(beta, rich("0.5", "12", vertAlign="subscript"))
    assert beta(rich("0.5", "0.4", strike=True)) == 0.5


def test_what_is_hidden_is_read_with_a_note():
    sheet = sheet_of()
    sheet.row_dimensions[3].hidden = True
    sheet.column_dimensions.group("C", "D", hidden=True)
    sheet.parent.create_sheet("Old").sheet_state = "hidden"
    study = study_of(save(sheet))
    assert list(study.varied) == ["beta", "gamma"]
    assert said(study.notes, "hidden", "row 3, column C, column D")
    assert said(study.notes, "only 'Sheet' is read")
    assert said(read_runs(Path("t.xlsx"), ["max"]).notes, "hidden")


def test_what_is_struck_out_is_passed_over_with_a_note():
    sheet = sheet_of()
    for cell in sheet[3]:
        cell.font = Font(strike=True)
    study = study_of(save(sheet))
    assert (list(study.varied), study.model.baseline["gamma"]) == (["beta"], 0.1)
    assert said(study.notes, "struck out", "A3, B3, C3, D3")


@pytest.mark.parametrize(
    ("form", "spread"),
    [
        ("0.0%", "uniform(7, 14)"),
        ('"$"#,##0', "uniform(7, 14)"),
        ('0.0,"thousand"', "uniform(7, 14)"),
        ('0"%"', "uniform(0.07, 0.14)"),
        ('0.0"E-3"', "uniform(0.007, 0.014)"),
        ('0 "per week"', "uniform(1, 2)"),
    ],
)
def test_the_words_of_a_number_format_count(form, spread):
    sheet = sheet_of([["name", "min", "max"], ["beta", 7, 14]])
    sheet["B2"].number_format = sheet["C2"].number_format = form
    assert ranges(study_of(save(sheet), SIR | {"time_unit": "day"})) == {"beta": spread}


def test_a_format_gives_the_unit_of_times():
    sheet = sheet_of([["time", "x"], [1, 5], [2, 6]])
    sheet["A2"].number_format = sheet["A3"].number_format = '0 "weeks"'
    assert with_series({"time_unit": "day"}, file=save(sheet)).series["x"].end == 14
