"""Velocities from several tables and instruments, and the tables that detwine writes."""

import csv
import dataclasses
import json

import numpy as np
import pytest
from astropy.table import Table
from made_results import ORBIT, made_result

import detwine
from detwine import InputError, fit_orbit, periodogram
from detwine.cli.main import main
from detwine.core.epoch import PublishedVelocities
from detwine.core.settings import OrbitSettings
from detwine.core.studies import BatchEntry
from detwine.io.batch_files import write_batch_table
from detwine.io.epoch_table import read_epoch_table, write_epoch_table
from detwine.io.results import write_result
from detwine.io.velocity_table import read_velocities
from detwine.orbits.kepler import orbit_velocities
from detwine.orbits.outside import TableFit
from detwine.orbits.velocity_orbit import orbit_through_published

TRUTH = {"period": 13.37, "t_peri": 2459003.0, "e": 0.3, "omega": 250.0, "k_a": 40.0, "k_b": 65.0, "gamma": 9.0}
TIMES = 2459000 + np.sort(np.random.default_rng(1).uniform(0, 900, 30))
IS_NEW = np.arange(30) >= 18


def table(step=3.0, redshift=0.0, seed=0, pull=0.0):
    velocities = orbit_velocities(TRUTH, TIMES, 2) + np.random.default_rng(seed).normal(0, [0.2, 0.5], (30, 2))
    a, b = velocities.T + step * IS_NEW + pull * np.sin(2 * np.pi * TIMES / 130)
    errors = {"rv_a_error": np.full(30, 0.2), "rv_b_error": np.full(30, 0.5)}
    return {"time": TIMES, "rv_a": a, "rv_b": b + redshift, "instrument": np.where(IS_NEW, "new", "old")} | errors


def part(columns, rows, without=()):
    return {name: values[rows] for name, values in columns.items() if name not in without}


def zero_points(fit):
    return [[own.value for own in instrument["zero_points"].values()] for instrument in fit.instruments]


@pytest.mark.parametrize("without", [(), ("rv_a_error", "rv_b_error")])
def test_a_column_of_instruments_is_a_table_for_each(without):
    columns = part(table(step=60, redshift=30), slice(None), without)
    one, two = (
        fit_orbit(own, orbit={"period": [5, 50]}) for own in (columns, [part(columns, r) for r in (~IS_NEW, IS_NEW)])
    )
    assert one.elements == pytest.approx(two.elements, abs=1e-6)
    assert one.elements | {"t_peri": TRUTH["t_peri"]} == pytest.approx(TRUTH, abs=0.6)
    np.testing.assert_allclose(zero_points(one), [[9, 39], [69, 99]], atol=0.5)


def test_zero_points_have_true_errors_and_stars_are_seldom_parted_by_chance():
    fits = [fit_orbit(table(seed=seed), orbit=TRUTH) for seed in range(40)]
    for index, truth in enumerate((9, 12)):
        found = [fit.instruments[index]["zero_points"]["a"] for fit in fits]
        assert np.sqrt(np.mean([((own.value - truth) / own.error) ** 2 for own in found])) == pytest.approx(1, abs=0.3)
    assert sum(a != b for fit in fits for a, b in zero_points(fit)) <= 1


def published(columns, rows=slice(None)):
    values, errors = (np.column_stack([columns[f"rv_{star}{end}"][rows] for star in "ab"]) for end in ("", "_error"))
    return PublishedVelocities("", TIMES[rows], values, errors)


def test_a_fit_parts_the_stars_only_where_they_need_it():
    chance, real = (
        sum(TableFit.of(published(table(0, redshift, seed)), TRUTH).is_split for seed in range(200))
        for redshift in (0, 0.8)
    )
    assert chance <= 2 and real == 200


def test_short_instruments_give_a_start_together():
    tables = [published(table(), slice(first, first + 3)) for first in range(0, 30, 3)]
    found = orbit_through_published(tables, OrbitSettings(period=13.37)).elements
    assert (found["k_a"], found["k_b"], found["e"]) == pytest.approx((40, 65, 0.3), rel=0.02)


def test_a_fixed_gamma_holds_for_the_first_instrument_only():
    fit = fit_orbit(table(), orbit=TRUTH | {"fixed": ["gamma"]})
    assert zero_points(fit) == [[9, 9], pytest.approx([12, 12], abs=0.2)]


def test_a_step_between_instruments_is_no_third_body(tmp_path, capsys):
    assert periodogram(table(redshift=30), orbit=TRUTH).peaks[0].false_alarm > 0.01
    columns, paths = table(redshift=30, pull=1.0), [str(tmp_path / name) for name in ("old.csv", "new.csv")]
    for path, rows in zip(paths, (~IS_NEW, IS_NEW), strict=True):
        write_epoch_table(path, part(columns, rows, ["instrument"]))
    assert main(["periodogram", *paths, "--period", "13.37", "--json"]) == 0
    peak = json.loads(capsys.readouterr().out)["peaks"][0]
    assert (peak["period"], peak["amplitude"]["value"]) == pytest.approx((130, 1), rel=0.1)
    assert main(["orbit", *paths, "--period", "13.37"]) == 0
    assert "The stars in new.csv need different zero points" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("time,rv_a\n9000.5,1", "not on the zero point of the times in"),
        ("time,rv_a,instrument\n2459000,1,X\n2459001,2,", "line 3: instrument is blank"),
        ("time,rv_a,rv_b_error\n2459000,1,1", "has rv_b_error but no rv_b"),
        ("MJD,RV\n59000.5,1", "different zero points: 'JD-2400000' in"),
        (None, "given twice"),
    ],
)
def test_tables_that_do_not_go_together(tmp_path, second, message):
    first = "JD-2400000,RV\n59001,1" if "MJD" in str(second) else "time,rv_a\n2459000,1"
    for name, text in (("a", first), ("b", second or "")):
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        fit_orbit([tmp_path / "a", tmp_path / ("b" if second else "a")])


@pytest.mark.parametrize("to", ["text", "phoebe", "jktebop", "result"])
def test_exported_velocities_are_read_back(tmp_path, to):
    result = made_result(count=20)
    if to == "result":
        write_result(result, tmp_path)
    else:
        detwine.export(result, to, tmp_path)
    found = read_velocities([tmp_path] if to == "result" else sorted(tmp_path.glob("rv_*")))
    for index, star in enumerate("ab"):
        rows = found.seen[:, index]
        expected = [result.epochs[name] for name in ("time", f"rv_{star}_measured", f"rv_{star}_error")]
        np.testing.assert_allclose(
            [found.times[rows], found.values[rows, index], found.errors[rows, index]], expected, atol=1e-5, rtol=0
        )
    if to != "result":
        alone = fit_orbit(tmp_path / "rv_b.dat", orbit={"period": ORBIT["period"].value})
        assert alone.orbit["k_a"].value == pytest.approx(ORBIT["k_b"].value, abs=1)


@pytest.mark.parametrize("to", ["text", "ispec", "gssp", "iraf", "result"])
def test_exported_spectra_are_read_back(tmp_path, to):
    result = made_result()
    if to == "result":
        write_result(result, tmp_path)
    else:
        detwine.export(result, to, tmp_path)
    paths = [path for path in tmp_path.glob("spectrum_a*") if "error" not in path.name]
    assert paths
    for found in map(detwine.read_spectrum, paths):
        truth = result.spectra["a"]
        np.testing.assert_allclose(found.flux, np.interp(found.wavelength, truth.wavelength, truth.flux), atol=0.01)


NAMES = ["=2+2", "+1", "-x", "@SUM(A1)", "#1", "'=x", "a,=2+2", "plain"]


def is_text_in_a_spreadsheet(path, delimiter):
    lines = [line for line in path.read_text(encoding="utf-8").splitlines() if not line.startswith("# ")]
    cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]
    return not any(cell.startswith(("=", "+", "@", "-x")) for cell in cells)


@pytest.mark.parametrize(("name", "delimiter"), [("a.csv", ","), ("a.ecsv", " ")])
def test_names_stay_text_in_an_epoch_table(tmp_path, name, delimiter):
    write_epoch_table(tmp_path / name, {"file": NAMES, "instrument": NAMES})
    found = read_epoch_table(tmp_path / name)
    assert is_text_in_a_spreadsheet(tmp_path / name, delimiter) and found["instrument"] == NAMES
    assert [tmp_path / file for file in found["file"]] == [tmp_path / file for file in NAMES]


def test_names_stay_text_in_results_and_batches(tmp_path):
    result = made_result()
    epochs = result.epochs | {"file": np.array(NAMES), "instrument": np.array(NAMES)}
    write_result(dataclasses.replace(result, epochs=epochs), tmp_path)
    assert detwine.read_result(tmp_path).epochs["file"].tolist() == NAMES
    assert read_epoch_table(tmp_path / "velocities.ecsv")["instrument"] == NAMES
    write_batch_table(tmp_path, [BatchEntry(name=name, run=name, state="failed", message=name) for name in NAMES])
    assert Table.read(tmp_path / "batch.ecsv")["name"][0] == "'=2+2"
    assert all(is_text_in_a_spreadsheet(tmp_path / name, " ") for name in ("velocities.ecsv", "batch.ecsv"))
