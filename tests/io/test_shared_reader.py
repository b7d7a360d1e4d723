"""Every kind of table has the same rules for headings, units, quotes, separators and comments."""

import numpy as np
import pytest

from detwine import InputError, Run, Spectrum, inspect_spectrum, read_spectrum
from detwine.io.epoch_table import read_epoch_table
from detwine.io.fd3_matrix import read_matrix
from detwine.io.light_table import read_light_fractions
from detwine.io.velocity_table import read_velocities
from detwine.prepare.series import open_series

ROWS = [[5000.5 + n, 0.71 + n / 100, 0.21 - n / 100] for n in range(6)]


def epochs(path):
    columns = read_epoch_table(path, require_file=False)
    return [columns[name] for name in ("time", "rv_a", "rv_a_error")]


def velocities(path):
    found = read_velocities([path])
    return [found.times, found.values[:, 0], found.errors[:, 0]]


def light(path):
    wavelength, fractions, _ = read_light_fractions(path, 2)
    return [wavelength, *fractions]


def spectrum(path):
    found = read_spectrum(path)
    return [found.wavelength, found.flux, found.error]


KINDS = {
    epochs: ["time", "rv_a", "rv_a_error"],
    velocities: ["BJD", "RV1", "e_RV1"],
    light: ["wavelength", "Light_A", "light_b"],
    spectrum: ["wavelength", "flux", "error"],
}
every_kind = pytest.mark.parametrize("read", KINDS)


def lines(names, separator=",", cell=str, order=(0, 2, 1)):
    """The columns are out of their usual order, so that only the names tell them apart."""
    return [separator.join(cell(row[i]) for i in order) for row in (names, *ROWS)]


def saved(tmp_path, rows):
    (tmp_path / "a.txt").write_text("\n".join(rows) + "\n", encoding="utf-8")
    return tmp_path / "a.txt"


SPELLINGS = {
    "commas": lines,
    "blanks": lambda names: lines(names, "  "),
    "tabs": lambda names: lines(names, "\t", order=(2, 1, 0)),
    "decimal commas": lambda names: lines(names, ";", lambda cell: str(cell).replace(".", ",")),
    "quotes": lambda names: lines(names, ",", '"{}"'.format),
    "quoted decimal commas": lambda names: lines(names, ",", lambda cell: f'"{cell}"'.replace(".", ",")),
    "trailing commas": lambda names: [f"{line}," for line in lines(names)],
    "commented header": lambda names: ["# " + lines(names, " ")[0], *lines(names, " ")[1:]],
    "header with its own separator": lambda names: ["# " + lines(names)[0], *lines(names, " ")[1:]],
    "titles": lambda names: ["Mizar, from the archive", "", "# reduced in 2020", *lines(names)],
    "comments among the rows": lambda names: [*lines(names)[:3], "# 1,2,3", "", *lines(names)[3:]],
    "comments after the rows": lambda names: [lines(names)[0], *(f"{line} # good" for line in lines(names)[1:])],
    "first column of text": lambda names: [f"{'note' if not n else 'a b'},{s}" for n, s in enumerate(lines(names))],
    "blank remarks": lambda names: [f"{line},{'note' * (not n)}" for n, line in enumerate(lines(names))],
    "markdown": lambda names: [f"| {line} |" for line in (lines(names, " | ")[0], "-|-|-", *lines(names, " | ")[1:])],
    "code fence": lambda names: ["```", *lines(names), "```"],
    "repeated header": lambda names: [
        "# " + lines(names)[0],
        *lines(names)[1:3],
        "# " + lines(names)[0],
        *lines(names)[3:],
    ],
    "no header": lambda names: lines(names, " ", order=(0, 1, 2))[1:],
    "only a title": lambda names: [f"# {names[0]} of Mizar", *lines(names, " ", order=(0, 1, 2))[1:]],
    "last name left out": lambda names: [f"# {names[0]} {names[1]}", *lines(names, " ", order=(0, 1, 2))[1:]],
}


@every_kind
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_columns_go_by_their_names(tmp_path, read, spelling):
    np.testing.assert_allclose(read(saved(tmp_path, SPELLINGS[spelling](KINDS[read]))), np.transpose(ROWS))


@every_kind
@pytest.mark.parametrize("separator", [",", " ", ";"])
@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "#BEZUG!", "#GETTING_DATA"])
@pytest.mark.parametrize(("row", "has_header"), [(0, True), (0, False), (3, True), (5, False)])
def test_a_broken_cell_begins_no_comment(tmp_path, read, separator, cell, row, has_header):
    header, *rows = lines(KINDS[read], separator, order=(0, 1, 2))
    rows[row] = rows[row].replace(str(ROWS[row][0]), cell)
    with pytest.raises(InputError, match=f"line {row + 1 + has_header}: .*{cell}"):
        read(saved(tmp_path, [header] * has_header + rows))


@every_kind
@pytest.mark.parametrize("header", ["one,two,three", "# x,second,first", "{0},second,first", "# {0} second first"])
def test_unknown_headings_are_not_read_by_position(tmp_path, read, header):
    with pytest.raises(InputError, match=r"no column|none of its headings"):
        read(saved(tmp_path, [header.format(*KINDS[read]), *lines(KINDS[read])[1:]]))


@pytest.mark.parametrize(
    ("read", "header", "message"),
    [
        (velocities, "# day secondary primary", "no column 'day'"),
        (light, "# x B A", "no column 'x'"),
        (light, "# secondary primary", "no column 'secondary'"),
        (spectrum, "wavelength error mask", "none of its headings .* is known as the flux"),
        (spectrum, "# x sky object", "none of its headings"),
        (spectrum, "flux wavelength error sky", "4 names .* for 3 columns"),
        (velocities, "# BJD RV2", "3 cells under a header of 2"),
        (velocities, "BJD RV1(m/s) RV2", "rv_a is in m/s, but rv_b has no unit"),
    ],
)
def test_headers_that_leave_doubt_are_refused(tmp_path, read, header, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, [header, *lines(KINDS[read], " ")[1:]]))


@pytest.mark.parametrize(
    ("read", "header", "factors"),
    [
        (epochs, "time [d],rv_a (m/s),rv_a_error", [1, 1e-3, 1e-3]),
        (velocities, "BJD,RV,error\nd,km/s,m/s", [1, 1, 1e-3]),
        (velocities, "# BJD,RV,error\n# d km/s m/s", [1, 1, 1e-3]),
        (light, "# lambda light_a light_b\n# nm - -", [10, 1, 1]),
        (light, "lambda [nm],light_a (%),light_b (%)", [10, 0.01, 0.01]),
        (spectrum, "wavelength,flux,error\nnm,counts,counts", [10, 1, 1]),
        (spectrum, "wavelength,flux,error (%)", [1, 1, np.array(ROWS)[:, 1] / 100]),
        (spectrum, "wavelength,rel_flux,rel_flux_err", [1, 1, 1]),
    ],
)
def test_units_are_followed(tmp_path, read, header, factors):
    found = read(saved(tmp_path, [header, *lines(KINDS[read], order=(0, 1, 2))[1:]]))
    np.testing.assert_allclose(found, [f * column for f, column in zip(factors, np.transpose(ROWS), strict=True)])


def test_a_relative_error_is_a_share_of_the_flux(tmp_path):
    found = read_spectrum(saved(tmp_path, lines(["wave", "flux", "rel_err"])), columns={"error": "rel_err"})
    np.testing.assert_allclose(found.error, [flux * share for _, flux, share in ROWS])


def test_a_remark_may_come_late(tmp_path):
    rows = [f"{5000 + n},0.02,1.0,{'cosmic ray' * (n == 90)}" for n in range(100)]
    assert spectrum(saved(tmp_path, ["wave,err,flux,note", *rows]))[1].tolist() == [1] * 100


def test_what_is_not_used_is_named(tmp_path):
    def with_column(read, name):
        return saved(tmp_path, [f"{line},{0.05 if n else name}" for n, line in enumerate(lines(KINDS[read]))])

    assert "these columns are not used: sky" in inspect_spectrum(with_column(spectrum, "sky"))["notes"]
    assert "without its v_bary" in read_velocities([with_column(velocities, "v_bary")]).assumptions[0]
    run = Run([Spectrum(*np.transpose(ROWS))], model={"light_table": str(with_column(light, "light_c"))})
    assert "These columns of a.txt are not used: light_c." in open_series(run).assumptions
    path = saved(tmp_path, ["time,rv_a", "1,2", "2,", "3,4"])
    assert read_velocities([path]).assumptions == ["a.txt has no measured velocity in 1 of its 3 rows."]


def test_a_row_is_not_taken_for_a_title(tmp_path):
    path = saved(tmp_path, ["about 4999.5 0.7 0.2", *lines(KINDS[light], " ", order=(0, 1, 2))[1:]])
    assert any("left out: 'about 4999.5" in note for note in inspect_spectrum(path)["notes"])
    for read in (epochs, velocities, light, read_matrix):
        with pytest.raises(InputError, match="is unlike the rows"):
            read(path)


def test_words_are_not_taken_for_errors(tmp_path):
    with pytest.raises(InputError, match="column 3 holds words"):
        velocities(saved(tmp_path, ["1.5 2 FIES", "2.5 4 HERMES"]))


@every_kind
def test_a_number_too_wide_for_its_cell_begins_no_comment(tmp_path, read):
    rows = lines(KINDS[read])
    with pytest.raises(InputError, match=r"line 4: .*########"):
        read(saved(tmp_path, [*rows[:3], rows[3].replace(str(ROWS[2][0]), "########"), *rows[4:]]))
    np.testing.assert_allclose(read(saved(tmp_path, ["#" * 8, *rows, "#### 2020"])), np.transpose(ROWS))


@every_kind
def test_a_second_header_may_not_change_the_order(tmp_path, read):
    one, other = lines(KINDS[read], " "), lines(KINDS[read], " ", order=(0, 1, 2))
    with pytest.raises(InputError, match="Give all rows one header"):
        read(saved(tmp_path, [f"# {one[0]}", *one[1:4], f"# {other[0]}", *other[4:]]))


@pytest.mark.parametrize("mark", ["", "# "])
@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("HJD RV2", "2.5 20", [np.nan, 20]),
        ("HJD RV2 error", "2.5 20 1", [np.nan, 20]),
        ("HJD RV1[m/s]", "2.5 20", [0.02, np.nan]),
    ],
)
def test_two_tables_need_two_files(tmp_path, mark, header, row, expected):
    first, second = f"{mark}HJD RV1\n1.5 10\n", f"{mark}{header}\n{row}\n"
    with pytest.raises(InputError, match=r"lines 1 and 3 name other columns.*each table a file"):
        read_velocities([saved(tmp_path, [first + second])])
    for name, text in (("a", first), ("b", second)):
        (tmp_path / name).write_text(text)
    np.testing.assert_allclose(
        read_velocities([tmp_path / "a", tmp_path / "b"]).values[:, :2], [[10, np.nan], expected]
    )


@pytest.mark.parametrize("mark", ["", "# "])
def test_a_star_belongs_to_the_word_before_it(tmp_path, mark):
    rows = lines(KINDS[light], " ")[1:]
    np.testing.assert_allclose(light(saved(tmp_path, [f"{mark}wavelength light B light A", *rows])), np.transpose(ROWS))
    found = read_velocities([saved(tmp_path, [f"{mark}HJD RV B RV A", *rows])])
    np.testing.assert_allclose(found.values[:, :2], np.array(ROWS)[:, 1:])


def test_rows_that_begin_as_comments_are_named(tmp_path):
    path = saved(tmp_path, ["instrument,time,rv_a", "#1,1.5,10", "# a remark", "X,2.5,20", "#X,3.5,30"])
    note = "Rows of a.txt that begin as comments are left out: line 2, 5."
    assert read_velocities([path]).assumptions == [note]
    assert note in open_series(Run([Spectrum(*np.transpose(ROWS))], data={"epochs": str(path)})).assumptions


def test_a_light_table_without_a_header_is_announced(tmp_path):
    assumed = read_light_fractions(saved(tmp_path, SPELLINGS["no header"](KINDS[light])), 2)[2]
    assert assumed == ["a.txt has no header, so its columns are taken as wavelength, light_a, light_b."]


@pytest.mark.parametrize(
    ("column", "value", "settings"),
    [
        ("rv_c", 1.0, {"model": {"stars": 3}}),
        ("static", 1.0, {"model": {"static": "nebular"}}),
        ("hold", "a", {"fit": {"vary": ["velocities"]}}),
    ],
)
def test_an_epoch_table_names_what_the_run_does_not_use(column, value, settings):
    def is_named(name, **sections):
        run = Run([Spectrum(*np.transpose(ROWS))], {column: [value], "rv_a_error": [1.0]}, **sections)
        return any(f"without its {name}," in text for text in open_series(run).assumptions)

    assert is_named(column) and not is_named(column, **settings) and is_named("rv_a_error", **settings)


def test_a_label_with_a_full_stop_is_no_other_instrument(tmp_path):
    path = saved(tmp_path, ["time,rv_a,instrument", "1,2,FIES", "2,3,fies.", "3,4,FIES+"])
    assert read_velocities([path]).instrument.tolist() == [0, 0, 1]
