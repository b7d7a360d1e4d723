"""Decoding, numbers and tables of numbers, as people save them."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import detwine
from detwine.core.errors import InputError
from detwine.io.cells import parse_number
from detwine.io.epoch_table import read_epoch_table
from detwine.io.limits import TextLimit
from detwine.io.number_table import parse_numbers
from detwine.io.text import decode_text, read_text
from detwine.prepare.colours import read_light_table

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_encoding_gives_the_same_text(encoding, newline):
    text = "# Ångström\n5000.1 0.9\n"
    assert decode_text(text.replace("\n", newline).encode(encoding), "f") == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04rest", "spreadsheet"),
        (b"BZh91AY&SY", "Unpack it"),
        (b"\x01\x00\x00\x00\x00\x02", "not a text file"),
        (b"\xff\xfea\x00b", "damaged"),
        (gzip.compress(b"1 2\n" * 50)[:-9], "damaged gzip"),
        (gzip.compress(b" " * 5000), "limit"),
    ],
    ids=["zip", "bzip2", "binary", "cut utf-16", "cut gzip", "large once unpacked"],
)
def test_files_that_are_not_text_name_the_cause(tmp_path, content, cause):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", limit=TextLimit(1000, 100))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("3805,39725", 3805.39725),
        ("1.5D+03", 1500),
        ("0.15-101", 0.15e-101),
        ("\u22121.5e\u22122", -0.015),
        ("\u00a0+.5 ", 0.5),
        ("2,448,152.5", 2448152.5),
        ("2.448.152,5", 2448152.5),
        ("2\u202f448\u202f152,5", 2448152.5),
        *[(cell, None) for cell in ("", ".", "1_000", "1 2", "1.2.3", "12,34.5", "2020-01-02", "0x10", "--inf")],
    ],
)
def test_spellings_of_a_number(cell, value):
    assert parse_number(cell) == value


@given(
    rows=st.lists(st.tuples(st.floats(1, 1e5), st.floats(-1e6, 1e6), st.floats(0, 1)), min_size=1, max_size=12),
    style=st.sampled_from(
        [(s, ".") for s in (" ", "   ", "\t", ",", ", ", ";", " | ", "\u00a0")]
        + [(s, ",") for s in (" ", "\t", ";", ", ")]
    ),
    exponent=st.sampled_from("eEDd"),
    above=st.sampled_from(["", "# comment\n\n", "HD 1234, night 2\n", "2024-05-01\n"]),
    between=st.sampled_from(["\n", "\n\n", "\n# 1 2 3\n", "\nOrder 7\n", " # note\n"]),
)
def test_any_table_reads_back_exactly(rows, style, exponent, above, between):
    separator, mark = style
    lines = [separator.join(f"{x:.16e}".replace(".", mark).replace("e", exponent) for x in row) for row in rows]
    table = parse_numbers(above + separator.join(["wave", "flux", "error"]) + "\n" + between.join(lines), "f")
    assert table.values.tolist() == [list(row) for row in rows]
    assert table.names == ["wave", "flux", "error"]


@given(st.text('0123456789.,;|\t \n"#-eDnax', max_size=60))
def test_any_text_is_a_table_or_a_message(text):
    try:
        assert parse_numbers(text, "f").values.size
    except InputError as error:
        assert str(error).startswith("f")


def test_blank_cells_keep_their_columns():
    table = parse_numbers("w\tf\te\n1\t\t3\n4\t5\t6\n7\t8\t\n\t\t\n9\tN/A\t1\n", "f")
    np.testing.assert_array_equal(table.values, [[1, np.nan, 3], [4, 5, 6], [7, 8, np.nan], [9, np.nan, 1]])


def test_a_row_count_above_the_table_is_not_a_row():
    table = parse_numbers("***spectrum of Vega\n 2 2\n486.0 0.7 0.1\n486.1 0.8 0.1\n", "f")
    assert (table.values.shape, table.names) == ((2, 3), [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5 2\n2.5 3\n3.5\n4.5 5\n", "line 3: 1 values"),
        ("1.5 2\n2.5 3x\n4.5 5\n", "line 2: '3x'"),
        ("1.5 2\n2.5 3\n3.5 4 5\n4.5 5\n", "line 3: 3 values"),
        ("5,001\t0.95\n5,002\t0.97\n", "line 1: '5,001' may hold"),
        ("5000,12,0,98\n5000,16,0,97\n", "line 1: commas seem to be both"),
        ("5000.1 0.98* 0.01\n5000.2 0.97* 0.01\n", "line 1: '0.98.' is not"),
        ("words only\n", "no rows"),
    ],
)
def test_a_faulty_table_names_the_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_numbers(text, "f")


def test_lines_are_counted_across_blocks():
    rows = ["5000.12345678901234567890 0.987654321098765432109876543210"] * 40_000
    assert parse_numbers("\n".join(rows), "f").values.shape == (40_000, 2)
    rows[18_500] = "5000 ?"
    with pytest.raises(InputError, match="line 18501"):
        parse_numbers("\n".join(rows), "f")


@pytest.mark.parametrize(
    "text",
    [
        "4500 0.8 0.2\n5500 0.6 0.4",
        "# wavelength light_b light_a\n4500 0.2 0.8\n5500 0.4 0.6",
        "wavelength,ratio,light_a,light_b\n4500,0.25,0.8,0.2\n5500,0.67,0.6,0.4",
    ],
)
def test_a_light_table_is_read_by_its_names(tmp_path, text):
    (tmp_path / "light.txt").write_text(text)
    run = detwine.Run(folder=tmp_path, model={"light_table": "light.txt"})
    assert read_light_table(run)[1] == pytest.approx([0.7, 0.3])


def test_a_broken_row_is_not_passed_over(tmp_path):
    (tmp_path / "light.txt").write_text("wavelength,light_a,light_b\nn/a,0.8,0.2\n5000,0.7,0.3\n5500,0.6,0.4")
    with pytest.raises(detwine.InputError, match="line 2: wavelength is blank"):
        read_light_table(detwine.Run(folder=tmp_path, model={"light_table": "light.txt"}))
    (tmp_path / "rv.csv").write_text("time,rv_a\n#REF!,1\n# a remark\n2460001,2")
    with pytest.raises(detwine.InputError, match="line 2: time must be a number"):
        read_epoch_table(tmp_path / "rv.csv", require_file=False)
