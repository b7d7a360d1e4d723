import json
import shlex

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits

from detwine import InputError, Spectrum, fit, init_run, read_run
from detwine.cli.main import main
from detwine.io.epoch_table import read_epoch_table
from detwine.io.spectra import write_text_spectrum
from detwine.prepare.series import open_series


def write_spectra(folder, level=1.0, start=5000.0, step=0.05, **cards):
    wavelength = start + step * np.arange(400)
    flux = level * (1 - 0.5 * np.exp(-(((np.arange(400) - 200) / 9) ** 2)))
    for night in (1, 2, 10):
        if not cards:
            np.savetxt(folder / f"night{night}.txt", np.column_stack([wavelength, flux]))
            continue
        header = {"CRVAL1": start, "CDELT1": step, "CRPIX1": 1, "EXPTIME": 600, **cards}
        header["DATE-OBS"] = f"2020-03-{night:02}T01:00:00"
        fits.writeto(folder / f"night{night}.fits", flux, fits.Header(header))
    return folder / "night*"


def test_fits_files_give_a_run_with_their_times(tmp_path):
    files = write_spectra(tmp_path, 3e4, 4000, 8, SPECSYS="BARYCENT")
    path = init_run(files, tmp_path / "run", period=48 * u.hour, target="18:00:00 +66:33:39")
    run, epochs = read_run(path), read_epoch_table(tmp_path / "run" / "epochs.csv")
    assert (run.orbit.period, run.data.normalise, run.data.ranges) == (2, True, ((5100, 5500),))
    assert epochs["file"] == [f"../night{night}.fits" for night in (1, 2, 10)]
    # At the ecliptic pole the BJD is the time of mid-exposure plus TDB - UTC.
    assert epochs["time"][0] == pytest.approx(2458909.5 + (3900 + 69.2) / 86400, abs=2e-6)
    assert len(open_series(run).epochs) == 3
    assert "To do" not in path.read_text()


def test_an_unknown_frame_is_left_to_the_user(tmp_path, capsys):
    assert main(["init", str(write_spectra(tmp_path, OBJECT="x")), "--out", str(tmp_path), "--period", "1", "9"]) == 0
    assert "To do: The header of" in capsys.readouterr().out
    run = read_run(tmp_path / "run.toml")
    assert (run.data.frame, run.data.normalise, run.orbit.period) == ("auto", False, (1, 9))
    # Times that are not yet barycentric stay out of the table, where they would pass for BJD.
    assert read_epoch_table(tmp_path / "epochs.csv")["time"] == [None] * 3


def test_text_files_ask_for_times_and_every_offered_key_is_valid(tmp_path):
    text = init_run(write_spectra(tmp_path), tmp_path).read_text()
    assert "To do: 3 spectra have no time" in text
    sections = text[text.index("\n[data]") :]
    (tmp_path / "all.toml").write_text(sections.replace("\n# ", "\n"))
    assert read_run(tmp_path / "all.toml").orbit.fixed == ("period",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stars": 3}, "Too few"),
        ({"ranges": [[6000, 6100]]}, "no usable pixels"),
        ({"target": "Vega"}, "position"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        init_run(write_spectra(tmp_path), tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_an_epoch_table_is_never_overwritten(tmp_path):
    (tmp_path / "epochs.csv").write_text("mine")
    with pytest.raises(InputError, match="exists"):
        init_run(write_spectra(tmp_path), tmp_path)
    assert (tmp_path / "epochs.csv").read_text() == "mine"


def test_what_init_writes_fits_as_it_stands(tmp_path):
    random = np.random.default_rng(3)
    wavelength, centres = np.arange(5000, 5030, 0.08), random.uniform(5002, 5028, (2, 12, 1))
    for night, time in enumerate(np.linspace(0, 9, 10) + random.uniform(0, 0.5, 10)):
        flux = 1 + random.normal(0, 0.004, wavelength.size)
        for lines, k, depth in zip(centres, (40, -65), (0.25, 0.12), strict=True):
            seen = lines * (1 + k * np.cos(2 * np.pi * time / 10) / 299792.458)
            flux -= depth * np.exp(-(((wavelength - seen) / 0.2) ** 2)).sum(axis=0)
        write_text_spectrum(tmp_path / f"{night}.txt", Spectrum(wavelength, flux, time=time))
    orbit = fit(init_run(tmp_path / "*.txt", tmp_path / "run", period=10)).orbit
    assert (orbit["k_a"].value, orbit["k_b"].value) == pytest.approx((40, 65), abs=0.7)


def test_columns_can_be_chosen_and_the_message_names_the_flag(tmp_path, capsys):
    files = write_spectra(tmp_path)
    for path in tmp_path.glob("night*"):
        np.savetxt(path, np.loadtxt(path)[:, ::-1] + np.outer(np.sin(np.arange(400)), [0.01, 0]))
    command = ["init", str(files), "--out", str(tmp_path)]
    assert main(command) == 2 and "--column ROLE=NAME" in capsys.readouterr().err
    assert main([*command, "--column", "wavelength=1", "--column", "flux=0"]) == 0
    assert open_series(read_run(tmp_path / "run.toml")).load(0).wavelength[0] == 5000


def test_a_doubtful_time_does_not_become_a_sure_one(tmp_path):
    files = write_spectra(tmp_path, SPECSYS="BARYCENT", EXPTIME=0)
    series = open_series(read_run(init_run(files, tmp_path, target="18:00:00 +66:33:39")))
    assert [warning.code for warning in series.warnings] == ["time-uncertain"]


@pytest.mark.parametrize(
    ("words", "period"),
    [
        ("--period 20 night1.txt night2.txt night10.txt --out OUT", 20),
        ("--out OUT --period 2 30 night*", (2, 30)),
        ("--period 20 --out OUT night*", 20),
        ("night* --out OUT --period 20", 20),
    ],
)
def test_the_period_may_precede_the_files_and_the_next_command_finds_the_run(
    tmp_path, monkeypatch, capsys, words, period
):
    write_spectra(tmp_path)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my star" / "result").mkdir(parents=True)
    assert main(["init", *(word.replace("OUT", "my star") for word in words.split())]) == 0
    program, command, run, flag, out = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert (program, command, flag, out) == ("detwine", "fit", "--out", "my star/result-2")
    assert read_run(run).orbit.period == period and len(open_series(read_run(run)).epochs) == 3


def test_inspect_shows_many_files_and_names_those_it_cannot_read(tmp_path, capsys):
    files = str(write_spectra(tmp_path, SPECSYS="BARYCENT"))
    assert main(["inspect", files, "--json"]) == 0
    assert [round(found["time"]) for found in json.loads(capsys.readouterr().out)] == [2458910, 2458911, 2458919]
    assert main(["inspect", str(tmp_path / "gone.fits"), files]) == 2
    output = capsys.readouterr()
    assert output.out.count("barycentric") == 3 and "gone.fits does not exist" in output.err


def noisy_files(folder, wavelength, dark=()):
    """Raw counts on 100 nights."""
    random = np.random.default_rng(1)
    for night in range(5):
        flux = random.normal(0 if night in dark else 800, 20, wavelength.size)
        write_text_spectrum(folder / f"{night}.txt", Spectrum(wavelength, flux, time=25.0 * night))
    return folder / "*.txt"


@pytest.mark.parametrize(
    ("words", "fixed"),
    [
        ("--period 4.3059177", ("period",)),
        ("--period 4.3059177 --rough-period", ()),
        ("--period 4.31", ()),
        ("--period 0.31234", ()),  # its rounding adds up to 0.005 cycles
        ("--period 3.3333333333333335", ()),
        ("--period 4.31 --circular", ("e",)),
        ("--period 4.31 --e 0.2 --t-conjunction 3 --fixed period t-conjunction", ("period", "t_conjunction")),
    ],
)
def test_what_init_fixes(tmp_path, words, fixed):
    files = noisy_files(tmp_path, np.linspace(5000, 5020, 200))
    assert main(["init", "--out", str(tmp_path / "run"), *words.split(), str(files)]) == 0
    orbit = read_run(tmp_path / "run" / "run.toml").orbit
    assert orbit.fixed == fixed and orbit.period == float(words.split()[1])
    assert orbit.e == (0 if "circular" in words else 0.2 if "--e" in words else None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"circular": True, "orbit": {"e": 0.3}}, "circular"),
        ({"orbit": {"fixed": ["omega"]}}, "give omega one number"),
        ({"stars": 1, "orbit": {"k_b": 30}}, "no star"),
        ({"period": 3.0, "rough_period": True, "orbit": {"fixed": "period"}}, "both rough and fixed"),
    ],
)
def test_elements_that_contradict_each_other_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        init_run(write_spectra(tmp_path), tmp_path / "run", **options)


def test_the_range_lies_within_an_arm_and_the_files_are_listed(tmp_path, capsys):
    files = noisy_files(tmp_path, np.r_[np.arange(4900, 5400, 0.5), np.arange(6270, 6850, 0.5)], dark=[3])
    assert main(["init", str(files), "--out", str(tmp_path / "run")]) == 0
    ((low, high),) = read_run(tmp_path / "run" / "run.toml").data.ranges
    assert 4920 < low < 5000 and 5300 < high < 5380
    rows = {words[0]: words[2:] for words in map(str.split, capsys.readouterr().out.splitlines())}
    assert float(*rows["0.txt"]) == pytest.approx(40, abs=6) and " ".join(rows["3.txt"][1:]) == "left out: no starlight"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "period", "amplitudes"), [("kic8098300", 4.3059177, (79, 97)), ("kic4851217", 2.4702836, (114, 130))]
)
def test_real_series_from_their_bare_files_and_period(shared, tmp_path, name, period, amplitudes):
    orbit = fit(init_run(shared / name / "spectra" / "*", tmp_path, period=period)).orbit
    found = sorted((orbit[name].value, orbit[name].error) for name in ("k_a", "k_b"))
    assert all(abs(value - k) < error < 0.1 * k for (value, error), k in zip(found, amplitudes, strict=True))
