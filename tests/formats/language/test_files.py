import pytest
from hypothesis import given
from hypothesis import strategies as st

import uq
from tests.support import ROOT, complaint, from_text
from uq.formats.language.source import MAX_FILE_BYTES

TEXT = '''name = "Décroissance"
equations = """
dy/dt = −k×y
"""
[parameters]
k = 0.5
[initial]
y = 2
'''
HPV = (ROOT / "models" / "hpv_vaccination.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    text = TEXT.replace("−", "–") if encoding == "cp1252" else TEXT
    (tmp_path / "m.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    model = uq.load_model(tmp_path / "m.toml")
    assert (model.name, model.rates) == ("Décroissance", from_text(TEXT).rates)


def test_keys_and_numbers_may_be_pasted_from_a_paper():
    model = from_text(
        'equations = "y\' = β*γ₁*y"\n[parameters]\n\u00a0β\u00a0= −2\n"γ₁" = 3\n[initial]\ny(0) = 1'
    )
    assert model.baseline == {"beta": -2, "gamma1": 3, "y(0)": 1}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("k = 1/10", "in quotes"),
        ("k = .5", "0.5, not .5"),
        ("k = 0,5", "point for decimals"),
        ("k = “1/10”", "straight quotes"),
        ("k =", "Give a value"),
        ("k 0.5", "name = value"),
        ("k = { value = 1, fixed = True }", "lower case"),
        ("dz/dt = 1", "Equations go inside"),
    ],
)
def test_bad_toml_gets_its_line_and_a_remedy(line, remedy):
    message = complaint(from_text, TEXT.replace("k = 0.5", line))
    assert message.startswith("m.toml:6: not valid TOML")
    assert remedy in message


def test_an_unclosed_block_points_at_its_opening():
    assert complaint(from_text, TEXT.replace('y\n"""', "y")).startswith("m.toml:2:")


@pytest.mark.parametrize(
    ("equations", "line"),
    [
        ('"""\na = 1\ny = a + oops"""', 3),
        ("'''a = 1\ny = a + oops'''", 2),
        ('"a = 1\\ny = \\u03c0 +\\toops"', 1),
        ('"""\na = 1 + \\\n    2\ny = a + oops"""', 4),
    ],
)
def test_the_marker_stands_under_the_fault_in_any_kind_of_string(equations, line):
    head, shown, marker, _ = complaint(from_text, f"equations = {equations}").splitlines()
    assert head == f"m.toml:{line}: unknown name 'oops'"
    assert marker == " " * shown.index("oops") + "^^^^"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"#" * (MAX_FILE_BYTES + 1), "over the limit of 1,000,000 bytes"),
        (b"a = " + b"[" * 100_000, "nested over the limit"),
        (b"a = " + b"{a = " * 100_000, "nested over the limit"),
        (b"a" + b".a" * 100_000 + b" = 1", "nested over the limit"),
        (b"a = " + b"9" * 100_000, "not valid TOML"),
        (b"PK\x03\x04\x00\x00", "not text"),
        (b"", "no equations"),
    ],
    ids=range(7),
)
def test_input_past_a_limit_is_refused(tmp_path, content, cause):
    (tmp_path / "m.toml").write_bytes(content)
    message = complaint(uq.load_model, tmp_path / "m.toml")
    assert cause in message
    assert len(message) < 1000


def test_a_backslash_cannot_hide_a_line_in_a_comment():
    text = TEXT.replace("−k×y", "k  # inflow \\\n - y")
    assert "m.toml:3: this backslash" in complaint(from_text, text)
    assert from_text(TEXT.replace("−k×y", "−k× \\\n y")).rates == from_text(TEXT).rates


def test_control_characters_do_not_reach_the_terminal():
    assert "\x1b" not in complaint(from_text, TEXT + "\x1b[2J = 1")


@given(st.integers(0, len(HPV)), st.integers(0, 12), st.text("\"'[]{}=,.#\n\\aβ0 -", max_size=3))
def test_a_mangled_file_gives_a_model_or_an_input_error(start, cut, put):
    try:
        assert from_text(HPV[:start] + put + HPV[start + cut :]).states
    except uq.InputError as error:
        assert str(error).startswith("m.toml")
