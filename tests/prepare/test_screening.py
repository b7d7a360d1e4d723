"""The checks of the files before a fit."""

import shutil

import numpy as np
import pytest
from astropy.table import Table
from scipy import ndimage
from small_systems import QUICK, small_run, small_series

import detwine
from detwine import InputError, Run, Spectrum
from detwine.cli.main import main
from detwine.io.checkpoint import CHECKPOINT, read_checkpoint, write_checkpoint
from detwine.prepare.screening import screen
from detwine.prepare.series import open_series
from detwine.report.text import abridged

WAVELENGTH = np.linspace(5000, 5100, 1500)


def spectrum(seed, snr=50.0, factor=1.0, smoothing=0.0, level=1.0, time=None):
    """Dense lines that are barely sampled. `factor` is on the errors."""
    lines = ndimage.gaussian_filter1d(np.random.default_rng(0).exponential(0.15, WAVELENGTH.size), 1.3)
    noise = np.random.default_rng(seed + 1).normal(0, 1 / snr, WAVELENGTH.size)
    flux = level * (1 - np.roll(lines, 3 * seed)) + (
        ndimage.gaussian_filter1d(noise, smoothing) if smoothing else noise
    )
    return Spectrum(WAVELENGTH, flux, np.full(flux.size, factor / snr), time=float(seed if time is None else time))


def screened(spectra, **data):
    run = Run(spectra, data=data)
    return screen(open_series(run), run.data)


@pytest.mark.parametrize("factors", [{2: 1e-3}, {2: 0.25}, {2: 5}, {0: 100, 5: 0.01}, dict.fromkeys(range(5), 0.01)])
def test_false_errors_are_rescaled_even_if_most_files_have_them(factors):
    found = screened([spectrum(n, factor=factors.get(n, 1)) for n in range(8)])
    assert {n for n, file in enumerate(found.files) if file.error_factor != 1} == set(factors)
    assert [file.error_factor * factors.get(n, 1) for n, file in enumerate(found.files)] == pytest.approx([1] * 8, 0.2)
    (warning,) = found.warnings
    assert warning.code == "false-errors" and all(f"spectrum {n + 1} (by" in warning.message for n in factors)


@pytest.mark.parametrize(
    "options",
    [
        lambda n: {"factor": 0.1},
        lambda n: {"factor": 8},
        lambda n: {"smoothing": 1.0},
        lambda n: {"smoothing": 0.6 * (n < 2)},
        lambda n: {"smoothing": 0.6 * (n > 1)},
        lambda n: {"snr": 1000 if n == 3 else 15},
        lambda n: {"snr": 2 if n == 3 else 100},
        lambda n: {"time": 0},
    ],
    ids=["all small", "all large", "rebinned", "some rebinned", "most rebinned", "one deep", "one weak", "one time"],
)
def test_sound_files_are_left_alone(options):
    assert screened([spectrum(n, **options(n)) for n in range(8)]).warnings == []


def test_dark_frames_and_copies_are_left_out_with_their_rows():
    spectra = [spectrum(n, level=0.004 if n == 1 else 1) for n in range(5)]
    other_reduction = Spectrum(WAVELENGTH * 1.00005, np.round(900 * spectra[2].flux), time=2.004)
    spectra += [other_reduction, spectrum(3, time=7)]
    run = Run(spectra, {"v_bary": np.arange(7.0)})
    series = open_series(run)
    found = screen(series, run.data)
    assert {n: file.left_out for n, file in enumerate(found.files) if file.left_out} == {
        1: "no starlight",
        5: "duplicate of spectrum 3",
        6: "duplicate of spectrum 4",
    }
    assert "Check the time of spectrum 4:" in found.warnings[1].message
    used = found.applied(series)
    assert [epoch.v_bary for epoch in used.epochs] == [0, 2, 3, 4]
    assert np.array_equal(used.load(1).flux, spectra[2].flux)
    unscreened = screened(spectra, screen=False)
    assert len(unscreened.kept) == 7 and "used as they are: spectrum 2" in unscreened.warnings[0].message


def test_too_few_files_after_the_checks_says_which_were_left_out():
    with pytest.raises(InputError, match=r"Too few.*duplicates: spectrum 3"):
        detwine.fit(Run([spectrum(0), spectrum(1), spectrum(1)]))


@pytest.mark.parametrize(
    ("factor", "likely"), [(50**3, "inverse variances"), (50**2, "signal-to-noise"), (1e-200, "another unit")]
)
def test_impossible_errors_are_refused_with_their_likely_unit(factor, likely):
    with pytest.raises(InputError, match=likely):
        screened([spectrum(n, factor=factor) for n in range(4)])


@pytest.mark.parametrize(
    ("name", "value", "likely"),
    [("v_bary", -25833.0, r"v_bary \(m/s\)"), ("snr", 1e200, "fill value"), ("snr", 1e-200, "the noise")],
)
def test_impossible_columns_are_refused(name, value, likely):
    with pytest.raises(InputError, match=likely):
        open_series(Run([spectrum(0), spectrum(1)], {name: [20.0, value]}))


def with_copies(run, copies):
    rows = [*range(len(run.spectra)), *copies]
    spectra = [Spectrum(s.wavelength, s.flux, s.error, time=s.time) for s in run.spectra]
    return Run([spectra[row] for row in rows], {k: np.asarray(v)[rows] for k, v in run.epochs.items()}, **run.to_dict())


def test_a_fit_is_that_of_the_sound_files(tmp_path):
    clean = detwine.fit(with_copies(small_run(), []))
    result = detwine.fit(with_copies(small_run(), [4, 4]), tmp_path)
    assert result.orbit == clean.orbit and result.verdict == "secure"
    table = Table.read(tmp_path / "velocities.ecsv")
    assert list(table["file"]) == list(clean.epochs["file"]) and list(table["weight"]) == [1] * 10
    assert [bool(row["left_out"]) for row in detwine.read_result(tmp_path).diagnostics["files"]][9:] == [0, 1, 1]
    assert detwine.fit(with_copies(small_run(), [4, 4]), tmp_path).orbit == clean.orbit


def test_a_checkpoint_from_before_the_checks_goes_on_with_all_its_files(tmp_path):
    run = with_copies(small_run(), [4])
    begun = detwine.fit(run.replace(data={"screen": False}), tmp_path)
    tree = read_checkpoint(tmp_path / CHECKPOINT)
    del tree["fingerprint"]["screened"]
    tree["fingerprint"]["settings"] = tree["fingerprint"]["settings"].replace('"[data] screen": false, ', "")
    write_checkpoint(tmp_path / CHECKPOINT, tree)
    for _ in range(2):
        result = detwine.fit(run, tmp_path)
        assert result.orbit == begun.orbit and len(result.epochs["file"]) == 11
        assert "`--fresh`" in result.warnings[0].message
    assert len(detwine.fit(run, tmp_path, start="fresh").epochs["file"]) == 10


def test_only_the_terminal_cuts_a_list_of_files_short(tmp_path, capsys):
    small_series(out=tmp_path)
    detwine.write_run(detwine.read_run(tmp_path / "run.toml").replace(**QUICK), tmp_path / "quick.toml")
    table = tmp_path / "epochs.csv"
    lines = table.read_text().splitlines()
    for path in list(tmp_path.glob("spectra/*")):
        shutil.copy(path, path.with_name(path.name.replace("spectrum", "copy")))
    table.write_text("\n".join(lines + [line.replace("spectrum", "copy") for line in lines[-8:]]) + "\n")
    assert main(["fit", str(tmp_path / "quick.toml"), "--out", str(tmp_path / "out")]) == 0
    shown = capsys.readouterr()
    assert "and 4 more." in " ".join(shown.out.split()) and shown.err.count("left out: duplicate of") == 8
    assert detwine.read_result(tmp_path / "out").warnings[0].message.count("(of ") == 8
    others = "The data do not tell period, t_peri, e, omega, k_a, k_b, k_c and k_ab."
    assert abridged(others) == others


def test_the_dark_exposures_of_a_real_series(shared):
    run = detwine.read_run(shared / "kic8098300" / "run.toml")
    found = screen(open_series(run), run.data)
    assert found.kept == list(range(14, 32)) and [notice.code for notice in found.warnings] == ["no-starlight"]
