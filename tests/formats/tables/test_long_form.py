import itertools

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.formats.tables.support import advised, elements, with_array, write
from tests.support import complaint, said

pytestmark = pytest.mark.usefixtures("folder")
COUNTS, BANDS, TWICE = {"age": 2, "risk": 2}, {"age": ["0-19", "20+"]}, ["age", "age"]


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.permutations(range(6)), st.permutations(range(8)))
def test_headings_place_the_axes_in_any_order_of_rows_and_columns(columns, rows):
    head = ["Age group", "risk", "sex", "n", "country", "source"]
    cells = itertools.product((1, 2), repeat=3)
    body = [[*at, i + 10, "Ghana", f"survey {i % 3}"] for i, at in enumerate(cells)]
    table = [head, *(body[i] for i in rows)]
    write("\n".join(",".join(str(row[i]) for i in columns) for row in table))
    assert elements(with_array(COUNTS | {"sex": 2})) == list(range(10, 18))


@pytest.mark.parametrize(
    ("axes", "names", "text"),
    [
        (COUNTS, None, "risk,1,2 // 1,1,3 // 2,2,4"),
        (COUNTS, None, ",age1,age2 // risk1,1,3 // risk2,2,4"),
        (COUNTS, None, "age\\risk,1,2 // 1,1,2 // 2,3,4"),
        (COUNTS, None, "risk,age,n // low,0-4,1 // high,0-4,2 // low,5+,3 // high,5+,4"),
        (COUNTS, None, "risk,age,0 // 1,1,1 // 2,1,2 // 1,2,3 // 2,2,4"),
        (COUNTS, None, "a,b,n // 0,1,1 // 0,2,2 // 5,1,3 // 5,2,4"),
        (
            BANDS,
            ["age", "b in age"],
            "b,age,n // 0-19,0-19,1 // 20+,0-19,2 // 0-19,20+,3 // 20+,20+,4",
        ),
        (
            BANDS,
            TWICE,
            "year,i,j,n // 2020,0 to 19,0–19 years,1 // 2020,0 to 19,20 plus,2"
            " // 2020,20+,0–19 years,3 // 2020,20+,20 plus,4",
        ),
        (BANDS, TWICE, "country,age,0-19,20+ // GH,0-19,1,2 // GH,20+,3,4"),
        (BANDS, TWICE, "0-19,20+,age // 3,4,20+ // 1,2,0-19"),
        ({"age": 4}, None, "age,other,C // 1,9,1 // 2,9,2 // 3,9,3 // 4,8,4"),
    ],
)
def test_forms(axes, names, text):
    write(text)
    assert elements(with_array(axes, names)) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("setting,age,n // home,0-19,1 // home,20+,2 // work,0-19,3 // work,20+,4", [1, 2]),
        ("age,mean,sd // 0-19,1,8 // 20+,2,9", [1, 2]),
        ("age,log10 n // 0-19,1 // 20+,2", [10, 100]),
    ],
)
def test_the_advice_of_a_refusal_works(text, outcome):
    write(text)
    keys = advised(complaint(with_array, BANDS))[0]
    assert elements(with_array(BANDS, **keys)) == outcome


def test_like_axes_come_in_the_files_order_unless_columns_says_otherwise():
    write("to,from,n // 0-19,0-19,1 // 0-19,20+,2 // 20+,0-19,3 // 20+,20+,4")
    model = with_array(BANDS, TWICE)
    assert elements(model) == [1, 2, 3, 4]
    (keys,) = advised(said(model.file_warnings, "the other order"))
    model = with_array(BANDS, TWICE, **keys)
    assert (elements(model), model.file_warnings) == ([1, 3, 2, 4], ())


def test_where_picks_one_of_several_wide_tables():
    write("year,age,0-19,20+ // 2010,0-19,9,9 // 2010,20+,9,9 // 2020,0-19,1,2 // 2020,20+,3,4")
    model = with_array(BANDS, TWICE, where={"year": 2020})
    assert model.written["parameters"]["C"] == {"axes": TWICE, "value": [[1, 2], [3, 4]]}
    assert "no column of the kind 'sex'" in complaint(with_array, BANDS, columns={"sex": "age"})


@pytest.mark.parametrize(
    ("text", "outcomes"),
    [
        ("mean,sd // 2.2,0.1 // 2.5,0.2", [[0.1, 0.2]]),
        (",n,Total // 0,332,900 // 1,560,901", [[900, 901]]),
        ("0,5 // 1,3", [[5, 3], [1, 3]]),
    ],
)
def test_numbers_that_may_be_labels_or_values_are_refused_until_columns_says(text, outcomes):
    write(text)
    options = advised(complaint(with_array, {"age": 2}))
    assert [elements(with_array({"age": 2}, **keys)) for keys in options] == outcomes


@pytest.mark.parametrize(
    ("labels", "text"),
    [
        (["0", "5"], "0,5 // 1,3"),
        (["0-4", "5-9"], "0-4,5-9 // 1,3"),
        (2, "lower,n // 18,1 // 65,3"),
    ],
)
def test_the_labels_of_two_elements_may_be_a_row_or_a_column(labels, text):
    write(text)
    assert elements(with_array({"age": labels})) == [1, 3]


def test_a_column_of_totals_is_never_taken_for_a_stratum():
    write("0,5,Total // 1,3,4 // 2,3,5")
    assert "not a label" in complaint(with_array, {"age": 2}, TWICE)
