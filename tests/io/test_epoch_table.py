import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from detwine.core.errors import InputError
from detwine.io.epoch_table import check_epoch_columns, read_epoch_table, write_epoch_table

CLEAN = {"file": ["a.txt", "b c.txt"], "time": [2450000.5, 2450001.25], "rv_a": [-3.5, None]}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "epochs.csv").write_bytes(text.encode(encoding))
        return read_epoch_table(tmp_path / "epochs.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "file,time,rv_a\na.txt,2450000.5,-3.5\nb c.txt,2450001.25,\n",
        "sep=;\nTime series\n;;\nFILE; Time ;RV A;\na.txt;2450000,5;\u22123,5;\n;;;\nb c.txt;2450001,25;;\n",
        '# a file and time\n# file time rv_a\na.txt 2450000.5 -3.5 # good\n"b c.txt"  2450001.25 nan\n',
        'file,time (BJD),rv_a [m/s],Note\na.txt,"2450000,5",-3.5D3,"a, b"\nb c.txt,"2450001,25",N/A,\n',
        ",file,time,rv_a\n0,a.txt,2450000.5,-3.5\n#1,x.txt,1,1\n2,b c.txt,2450001.25,\n",
        "| file | time | rv_a |\n|---|---|---|\n| a.txt | 2450000.5 | -3.5 |\n| b c.txt | 2450001.25 | |\n",
    ],
)
def test_ways_of_saving_a_table(read, text):
    assert read(text) == CLEAN


def test_a_table_of_only_file_names(read):
    assert read("file\nnight 1.fits\n2.fits\n") == {"file": ["night 1.fits", "2.fits"]}


def test_names_from_another_system_find_their_files(read, tmp_path):
    (tmp_path / "spectra").mkdir()
    (tmp_path / "spectra" / "Ondřejov.txt").touch()
    assert read("file\nspectra\\Ondřejov.txt\n", "cp1250") == {"file": ["spectra/Ondřejov.txt"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,tme\na,1\n", "line 1: there is no column 'tme'. Did you mean 'time'.*'note'"),
        ("file,BERV\na,1\n", "Did you mean 'v_bary'"),
        ("file,time,Time\na,1,1\n", "twice"),
        ("file,time\na,1\n\nb,x\n", "line 4: time must be a number"),
        ("file,snr\na,-1\n", "line 2: snr must be above 0"),
        ("file,time\na,inf\n", "line 2: time must be a finite"),
        ("file,time\na,2020-01-02T03:04:05\n", "calendar dates.*BJD"),
        ("file,time (BJD)\na,2020-01-02\n", "line 2: .*not an exact time"),
        ("file,time\na,1\nMean,1\n", "line 3: .*not an epoch"),
        ("file,time\na,01/02/2020\n", "calendar date"),
        ("file,time (MJD)\na,1\n", "headed 'MJD'"),
        ("file,time\na,2450000,5\n", "line 2: 3 cells.*decimal comma"),
        ("file;time;resolution\na;1.5;48,000\n", "thousands"),
        ("file,time\na,1\n./a,2\n", "rows 1 and 2 both"),
        ("file,time\n,1\n", "file name is blank"),
        ("time,rv_a\n1,2\n", "no column 'file'"),
        ("a.txt,1\n", "no header"),
        ("file,time\n", "no rows"),
        ("# %ECSV 1.0\n# ---\n# [\n", "not valid ECSV"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_iso_dates_are_used_with_a_warning_or_on_the_users_word(read):
    rows, notices = "\na,2000-01-02 00:00:00\nb,2000-01-01T20:00+02:00\n", []
    assert read("file,time" + rows, notices=notices)["time"] == [2451545.5, 2451545.25]
    assert [notice.code for notice in notices] == ["clock-times"]
    assert read("file,time (BJD)" + rows)["time"] == [2451545.5, 2451545.25]


def test_a_short_first_velocity_row_is_not_taken_for_a_title(read):
    with pytest.raises(InputError, match="unlike the rows"):
        read("1.5 10\n2.5 11 0.1\n3.5 12 0.1\n", require_file=False)


def test_velocities_need_no_header(read):
    columns = read("# Thomsen\n5.8e4 10.5 0.05\n5.9e4 -7.5 0.04\n", require_file=False)
    assert columns == {"time": [58000, 59000], "rv_a": [10.5, -7.5], "rv_a_error": [0.05, 0.04]}
    with pytest.raises(InputError, match="not an error"):
        read("1 10 -12\n2 -10 12\n", require_file=False)


def test_a_result_gives_its_measured_velocities(tmp_path):
    result = {"file": ["a"], "time": [1.0], "rv_a": [5.0], "rv_a_measured": [5.5], "reduced_chi2": [1.0]}
    Table(result).write(tmp_path / "velocities.ecsv")
    assert read_epoch_table(tmp_path / "velocities.ecsv", require_file=False)["rv_a"] == [5.5]


def test_a_result_without_measurements_never_gives_the_model_as_data(tmp_path):
    result = {"time": [1.0], "rv_a": [5.0], "rv_a_measured": [np.nan], "reduced_chi2": [1.0]}
    Table(result).write(tmp_path / "velocities.ecsv")
    assert read_epoch_table(tmp_path / "velocities.ecsv", require_file=False)["rv_a"] == [None]


def test_columns_in_memory_take_quantities():
    table = QTable({"time": Time([2450000.5, 2450001.5], format="jd", scale="tdb"), "RV_A": [500, 0] * u.m / u.s})
    table["snr"] = MaskedColumn([30, 1], mask=[False, True])
    expected = {"time": [2450000.5, 2450001.5], "rv_a": [0.5, 0], "snr": [30, None]}
    assert check_epoch_columns(table, "epochs") == expected


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": [1, 2], "snr": [1]}, "differ in length"),
        ({"rv_a": [1] * u.kg}, "km/s"),
        ({"time": 3.0}, "one value per epoch"),
        ({"time": np.array(["2020-01-01"], "datetime64[D]")}, "calendar"),
        ([1, 2], "dict of columns"),
    ],
)
def test_bad_columns_in_memory(columns, message):
    with pytest.raises(InputError, match=message):
        check_epoch_columns(columns, "epochs")


@given(
    names=st.lists(st.text("ab ,;\"'#=-|é星\t", max_size=6), min_size=1, max_size=4),
    value=st.none() | st.floats(-3e4, 3e4),
    suffix=st.sampled_from([".csv", ".csv", ".ecsv"]),
)
def test_what_is_written_reads_back(tmp_path_factory, names, value, suffix):
    path = tmp_path_factory.getbasetemp() / f"round_trip{suffix}"
    files = [f"{name}{row}.txt" for row, name in enumerate(names)]
    write_epoch_table(path, {"file": files, "rv_a": [value] * len(files)})
    columns = read_epoch_table(path)
    assert [name.removeprefix("./") for name in columns["file"]] == files
    assert columns["rv_a"] == [value] * len(files)
    assert not any(name.startswith(("=", "-")) for name in columns["file"])


def test_rows_sorted_above_the_header_are_not_lost(tmp_path):
    (tmp_path / "e").write_text("a.txt,1.5\nfile,time\ns.txt,2.5\n")
    with pytest.raises(InputError, match=r"line 1 looks like an epoch.*line 2"):
        read_epoch_table(tmp_path / "e")
    (tmp_path / "e").write_text("HD 1234,spring\n# a.txt,1.5\nfile,time\ns.txt,2.5\n")
    assert read_epoch_table(tmp_path / "e") == {"file": ["s.txt"], "time": [2.5]}


def test_a_name_that_is_not_unicode_is_refused(tmp_path):
    with pytest.raises(InputError, match="Rename"):
        write_epoch_table(tmp_path / "e.csv", {"file": ["\udce9toile.fits"]})
