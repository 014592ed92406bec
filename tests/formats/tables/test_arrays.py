import numpy as np
import pandas as pd
import pytest

from tests.support import complaint
from uq.formats.tables.matrix import read_matrix
from uq.formats.tables.series import read_series

AGES, BANDS, COUNT = ["child", "old"], ["0-4", "5+"], ["1", "2"]
MATRIX = [[7, 0.5], [3, 9]]


def lines(text):
    return text.replace(" // ", "\n")


@pytest.mark.parametrize(
    ("labels", "text"),
    [
        (AGES, "7,0.5 // 3,9"),
        (AGES, "7;0,5 // 3;9"),
        (AGES, "7.0e+00 5.0e-01 // 3.0e+00 9.0e+00"),
        (AGES, "child,old // 7,0.5 // 3,9"),
        (AGES, "child,7,0.5 // old,3,9"),
        (AGES, "age,old,child // Old,9,3 // Child,0.5,7"),
        (
            AGES,
            "Contacts, 2020 //  // ,child,old // child,7,0.5 // old,3,9 //  // Source: a survey",
        ),
        (AGES, ",child,old,Total // child,7,0.5,7.5 // old,3,9,12 // Total,10,9.5,19.5"),
        (AGES, '"","V1","V2" // "1",7,0.5 // "2",3,9'),
        (AGES, '"child" "old" // "child" 7 0.5 // "old" 3 9'),
        (AGES, '"","age","child","old" // "1","child",7,0.5 // "2","old",3,9'),
        (AGES, "child,old,age,note // 7,0.5,child,a // 3,9,old,b"),
        (AGES, ",0,1 // 0,7,0.5 // 1,3,9"),
        (AGES, "0,1 // 7,0.5 // 3,9"),
        (AGES, "from,to,n // old,old,9 // old,child,3 // child,old,0.5 // child,child,7"),
        (AGES, "old old 9 // old child 3 // child old 0.5 // child child 7"),
        (BANDS, '"","X0.4","X5." // "0-4",7,0.5 // "5+",3,9'),
        (BANDS, "age,5+,0–4 // 5+,9,3 // 0–4,0.5,7"),
        (BANDS, "0-4,5+ // 7,0.5 // 3,9"),
        (COUNT, ",0-4,5-9 // 0-4,7,0.5 // 5-9,3,9"),
        (COUNT, "age,0,5 // 0,7,0.5 // 5,3,9"),
        (COUNT, ",2,1 // 2,9,3 // 1,0.5,7"),
        (COUNT, "2,2,9 // 2,1,3 // 1,2,0.5 // 1,1,7"),
    ],
)
def test_forms_of_a_matrix(labels, text, saved):
    assert read_matrix(saved(lines(text)), [labels, labels]).tolist() == MATRIX


@pytest.mark.parametrize(
    "text",
    [
        "7 // 0.5",
        "7 // 0,5",
        "7,0.5",
        "size // 7 // 0.5",
        "old,0.5 // child,7",
        "age,size // old,0.5 // child,7",
        "old,child // 0.5,7",
        ",old,child // size,0.5,7",
        '"","x" // "1",7 // "2",0.5',
        ",0 // child,7 // old,0.5",
        ",age,size // 0,old,0.5 // 1,child,7",
    ],
)
def test_forms_of_a_vector(text, saved):
    assert read_matrix(saved(lines(text)), [AGES]).tolist() == [7, 0.5]


def test_rows_are_the_first_axis_and_long_form_takes_more(saved, workbook):
    sexes, expected = ["f", "m", "x"], np.arange(12.0).reshape(2, 3, 2)
    path = workbook(S=[[None, *sexes], ["old", 6, 8, 10], ["child", 0, 2, 4]])
    assert (read_matrix(path, [AGES, sexes]) == expected[..., 0]).all()
    assert "wrong shape" in complaint(read_matrix, path, [sexes, AGES])
    index = pd.MultiIndex.from_product([AGES, sexes, BANDS], names=["age", "sex", "band"])
    table = pd.Series(expected.ravel(), index, name="n").swaplevel(0, 1).iloc[::-1]
    assert (read_matrix(saved(table.to_csv()), [AGES, sexes, BANDS]) == expected).all()


@pytest.mark.parametrize(
    ("labels", "text", "cause"),
    [
        (AGES, "7,0.5,1 // 3,9,1", "wrong shape"),
        (AGES, "7,0.5 // 3,9 // 1,4", "wrong shape"),
        (AGES, "7,0.5,1 // 3,9,1 // 4,4,4", "wrong shape"),
        (AGES, "7,0.5 // 3", "t.csv:2: the cell is empty"),
        (AGES, ",child,odl // child,7,0.5 // old,3,9", "'odl' is not a label"),
        (AGES, ",a,b // a,7,0.5 // b,3,9", "not a label"),
        (AGES, "old,7,0.5 // old,3,9", "twice"),
        (AGES, "old,child // 9,3 // 0.5,7", "Label both"),
        (AGES, "old,old,9 // old,child,3 // child,old,0.5", "[child,child]"),
        (BANDS, ",0-4,09-May // 0-4,7,0.5 // 09-May,3,9", "date"),
        (COUNT, ",5-9,0-4 // 5-9,7,0.5 // 0-4,3,9", "out of order"),
        (COUNT, ",a,b // b,7,0.5 // a,3,9", "different orders"),
    ],
)
def test_matrices_refused(labels, text, cause, saved):
    assert cause in complaint(read_matrix, saved(lines(text)), [labels, labels])


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5 // 7,0.25",
        "0 1,5 // 7 0,25",
        "# t value // 0 1.5 // 7 0.25",
        "Rainfall //  // day;mm // 0;1,5 //  // 7;25% // Source: a gauge",
        "Seed,42 // time,x // 0,1.5 // 7,0.25",
        "time,x // days,mm // 0,1.5 // 7,0.25",
        "x,time // 1.5,0 // 0.25,7",
        "week,T // 0,1.5 // 7,0.25",
        '"","t","x" // "1",0,1.5 // "2",7,0.25',
        "date,Time (days),other,Season // 2024-01-01,0,9,1.5 // 2024-01-08,7,9,0.25",
        "t,x,note // 0,1.5,dry // 7,0.25,",
    ],
)
def test_forms_of_a_series(text, saved):
    times, values = read_series(saved(lines(text)), "season", None)
    assert (times.tolist(), values.tolist()) == ([0, 7], [1.5, 0.25])


def test_a_named_column_wins(saved):
    path = saved("t,season,rain\n0,1,2\n1,3,4\n")
    assert read_series(path, "season", "rain")[1].tolist() == [2, 4]
    assert "Did you mean 'rain'" in complaint(read_series, path, "season", "rian")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,a,b // 0,1,2", 'column = "a"'),
        ("0,1,2 // 1,1,2", "no header"),
        ("t,x // 0,1 // 2,1 // 2,3", "t.csv:4: the times do not ascend"),
        ("t,x // 0, // 2,1", "t.csv:2: the series has a gap"),
        ("t,x // 0,1 // 2,NA", "t.csv:3: the series has a gap"),
        ("t,x // NA,1 // 2,1", "t.csv:2: the number is missing"),
        ("t,x // 0,1 // two,1", "not a number"),
        ("date,x // 2024-01-01,1", "is a date"),
        ('"","x","season" // 1,0,5 // 2,7,6', "row numbers"),
        ("t,x // 0,1,5 // 7,0,25", "cells"),
    ],
)
def test_series_refused(text, cause, saved):
    assert cause in complaint(read_series, saved(lines(text)), "season", None)
