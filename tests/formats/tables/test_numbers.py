import pytest
from hypothesis import given
from hypothesis import strategies as st

from uq.formats.tables.notation.numbers import NumberReader, Unreadable


def read(text, *others, delimiter="\t"):
    return NumberReader.for_cells([text, *others], delimiter).read(text)


@pytest.mark.parametrize(
    ("value", "texts"),
    [
        (0.0125, ["0,0125", ".0125", "1.25E-02", "1,25e-2", "1.25d-2", "1.25%", "1,25 %", "12.5‰"]),
        (0.0125, ["1.25 × 10−2", "1.25×10⁻²", "1.25 x 10^-2", "1.25*10^(-2)", "1.25·10^-2"]),
        (
            0.0125,
            ["1/80", "=1/80", "1/80 = 0.013", "0.01 ≈ 1/80", "1/(8*10)", "1/8/10.0", "0·0125"],
        ),
        (0.0125, ["$1.25\\times10^{-2}$", "'0.0125", "0.012 5", "+0.0125", "~0.0125"]),
        (14000, ["14 000", "14'000", "14,000.0", "14.000,0", "1.4 × 10⁴", "1.4e+4", "$14000"]),
        (1400000, ["1,400,000", "1.400.000", "14,00,000"]),
        (-0.5, ["−0.5", "–0,5", "-½", "- 0.5"]),
        (0.001, ["10−3", "10^-3", "10⁻³", "0.001", "0,001"]),
    ],
)
def test_each_spelling_gives_the_same_bits(value, texts):
    assert {text: read(text) for text in texts} == dict.fromkeys(texts, value)


def test_the_rest_of_the_file_settles_three_digits_after_a_mark():
    assert [read("1,200", "0.5"), read("1,200", "0,5")] == [1200, 1.2]
    assert [read("1.200", "0.5"), read("1.200", "0,5"), read("1.200")] == [1.2, 1200, 1.2]


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (["1,200"], ","),
        (["1,200", "0.5", "0,5"], ";"),
        (["1.200"], ";"),
        (["1,200", "(0,1)"], "\t"),
    ],
)
def test_three_digits_are_refused_where_nothing_settles_them(cells, delimiter):
    with pytest.raises(Unreadable, match="two ways"):
        read(*cells, delimiter=delimiter)


@pytest.mark.parametrize(
    ("cause", "texts"),
    [
        ("date", ["14-Jan", "Jan-14", "14. Okt", "1/14/2024", "2024-01-14", "14.01.24", "01/14"]),
        ("two ways", ["1.4 × 104", "1/70*365"]),
        ("differ", ["1/10 = 0.5"]),
        (
            "not a number",
            ["5-9", "1 2", "1 1/2", "5k", "1.4 million", "<0.1", "(5)", "1_0", "0x10"],
        ),
        ("not a number", ["1.2.3", "1,23,4", "inf", "1e", "9" * 300 + "%", "(-8)^(1/3)"]),
        ("too large", ["1e999", "9^9^9", "1e99999999%"]),
        ("zero", ["1/0"]),
        ("no stored value", ["=B2*2"]),
    ],
)
def test_refusals(cause, texts):
    for text in texts:
        with pytest.raises(Unreadable, match=cause):
            read(text)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_comes_back_with_either_mark(value):
    assert read(repr(value), "0.5") == read(repr(value).replace(".", ","), "0,5") == value
