"""Broad lines get wider pixels, and nothing else does."""

import threading

import numpy as np
import pytest

import detwine
from detwine.io.checkpoint import CHECKPOINT, read_checkpoint, write_checkpoint
from detwine.prepare import binning
from detwine.workflows.finished import finished_fit

STEP = 2.0


@pytest.fixture(autouse=True)
def short_spectra_count(monkeypatch):
    monkeypatch.setattr(binning, "_FEWEST_PIXELS", 400)


def broad_run(**options):
    defaults = {"epochs": 10, "pixels": 2400, "step": STEP, "line_width": 70, "orbit": {"k_a": 70, "k_b": 90, "e": 0}}
    run = detwine.simulate(**defaults | options).run
    return run.replace(output={"report": False}, orbit={"fixed": ["period", "e"]})


def with_flux(run, change):
    for epoch, spectrum in enumerate(run.spectra):
        spectrum.flux = change(spectrum.flux, epoch)
    return run


def step_of(result):
    return round(result.settings["data"]["step"], 1)


def test_binning_changes_the_orbit_by_less_than_a_tenth_of_its_error():
    def with_bad_pixels(flux, epoch):
        flux[np.random.default_rng(epoch).integers(flux.size, size=60)] = flux[1000:1037] = np.nan
        return flux

    run = with_flux(broad_run(pixels=8000, line_width=150), with_bad_pixels)
    wide, fine = detwine.fit(run), detwine.fit(run.replace(data={"step": STEP}))
    assert step_of(wide) >= 4 * STEP and step_of(fine) == STEP
    assert any("binned" in line for line in wide.assumptions) and not any("binned" in s for s in fine.assumptions)
    for name in ("k_a", "k_b", "t_peri"):
        assert wide.orbit[name].value == pytest.approx(fine.orbit[name].value, abs=0.1 * fine.orbit[name].error)
        assert wide.orbit[name].error == pytest.approx(fine.orbit[name].error, rel=0.1)
    assert wide.chi2 / wide.degrees_of_freedom == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("factor", [2, 3, 8])
def test_the_filter_keeps_lines_as_they_are_and_noise_white(factor):
    taps, pixel = binning._low_pass(factor), np.arange(20_000 * factor)
    wave, weight = np.sin(pixel / factor), np.ones(pixel.size)
    depth, total = binning._binned_row(wave, weight, taps)
    np.testing.assert_allclose(depth[5:-5], np.sin(pixel.reshape(-1, factor).mean(axis=1) / factor)[5:-5], atol=0.01)
    noise = binning._binned_row(np.random.default_rng(0).normal(size=pixel.size), weight, taps)[0] * np.sqrt(total)
    assert (noise @ noise / noise.size, noise[1:] @ noise[:-1] / noise.size) == pytest.approx((1, 0), abs=0.03)


@pytest.mark.parametrize("light", [0.3, 0.005])
def test_a_sharp_lined_star_keeps_small_pixels_however_faint(light):
    run = broad_run(line_width=[70, 5], vsini=[5, 1], light=[1 - light, light])
    assert step_of(detwine.fit(run.replace(output={"errors": False}))) == STEP


@pytest.mark.parametrize("heights", [[0] * 10, [0.05] * 10, [0.15, -0.15] * 5, [-0.06] * 10])
def test_one_narrow_line_at_rest_keeps_small_pixels(heights):
    line = np.exp(-0.5 * ((np.arange(2400) - 700) / 1.2) ** 2)
    result = detwine.separate(with_flux(broad_run(), lambda flux, epoch: flux + heights[epoch] * line))
    assert (step_of(result) == STEP) == any(heights)


def test_lines_that_the_pixels_would_only_just_hold_get_smaller_ones():
    assert step_of(detwine.separate(broad_run())) == 2 * STEP  # six times as wide would lose no line


def test_many_gaps_keep_small_pixels():
    result = detwine.separate(
        with_flux(broad_run(), lambda flux, _: np.where(np.arange(2400) % 600 > 590, np.nan, flux))
    )
    assert step_of(result) == STEP


@pytest.mark.parametrize("model", [{"smoothing": 0}, {"smoothing": 1e4}, {"interpolation": "linear"}])
def test_settings_that_count_in_pixels_keep_them(model):
    assert step_of(detwine.separate(broad_run().replace(model=model))) == STEP


@pytest.mark.parametrize("before_binning", [False, True])
def test_a_checkpoint_goes_on_with_its_own_grid(before_binning, tmp_path, monkeypatch):
    run, stop = broad_run(), threading.Event()
    with monkeypatch.context() as then:
        then.setattr(binning, "_FACTORS", () if before_binning else (2,))
        whole = detwine.fit(run)
        detwine.fit(run, tmp_path, stop=stop, progress=lambda status: status.stage == "settle" and stop.set())
    if before_binning:
        tree = read_checkpoint(tmp_path / CHECKPOINT)
        write_checkpoint(tmp_path / CHECKPOINT, {name: value for name, value in tree.items() if name != "binning"})
    resumed = detwine.fit(run, tmp_path)
    assert step_of(resumed) == STEP * (1 if before_binning else 2) and resumed.orbit == whole.orbit
    with finished_fit(run, tmp_path, None) as finished:
        assert finished.fit.data.segments[0].step_kms == resumed.settings["data"]["step"]
