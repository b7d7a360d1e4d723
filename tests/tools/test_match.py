import dataclasses
import json

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import gaussian_filter1d

import detwine
from detwine import InputError, Spectrum, match
from detwine.cli.main import main
from detwine.io.spectra import write_text_spectrum
from detwine.prepare.medium import converted

REST = np.geomspace(4985, 5065, 4000)
RESOLUTION = 40_000


def lines(seed, mismatch=0.0, draw=0):
    """A template whose lines are each off by `mismatch` rms."""
    random = np.random.default_rng(seed)
    centres, depths = random.uniform(REST[0], REST[-1], 70), random.uniform(0.05, 0.5, 70)
    depths *= np.random.default_rng([seed, draw]).normal(1, mismatch, 70)
    return Spectrum(REST, np.exp(-depths @ np.exp(-0.5 * ((REST - centres[:, None]) / 0.06) ** 2)))


def scaled(template, factor):
    return Spectrum(template.wavelength, 1 + factor * (template.flux - 1))


def separated(light=(0.7, 0.3), assumed=(0.5, 0.5), **sections):
    templates = {name: lines(seed) for seed, name in enumerate("ab"[: len(light)])}
    made = detwine.simulate(
        **{
            "stars": len(light),
            "epochs": 10,
            "wavelengths": (5000, 5050),
            "step": 2.5,
            "snr": 300,
            "orbit": {"gamma": 21},
        },
        **{"templates": templates, "light": light, "vsini": [14, 25][: len(light)], "resolution": RESOLUTION},
    )
    run = detwine.Run(made.spectra, model={"stars": len(light), "light": assumed}, orbit=made.orbit | {"gamma": 0})
    return detwine.separate(run.replace(output={"report": False}, **sections))


@pytest.fixture(scope="module")
def result():
    return separated(data={"medium": "air"})


def values(found, *names):
    return [found.estimates[name].value for name in names]


def codes(found):
    return [warning.code for warning in found.warnings]


@pytest.mark.parametrize("resolution", [RESOLUTION, None])
def test_true_templates_give_the_truth(result, resolution):
    found = match(result, [lines(0), lines(1)], resolution=resolution)
    assert values(found, "light_a", "light_b", "light_sum") == pytest.approx([0.7, 0.3, 1], abs=0.005)
    assert values(found, "vsini_a", "vsini_b") == pytest.approx([14, 25], rel=0.02)
    assert values(found, "gamma") == pytest.approx([21], abs=0.1)
    assert resolution or values(found, "resolution") == pytest.approx([RESOLUTION], rel=0.1)
    assert not found.warnings


def test_the_answer_does_not_depend_on_the_smoothing(result):
    blunt = separated(model={"smoothing": 1e7, "damping": 3e4})
    assert 1 - blunt.spectra["a"].flux.min() < 0.85 * (1 - result.spectra["a"].flux.min())
    found = match(blunt, [lines(0), lines(1)], resolution=RESOLUTION)
    assert values(found, "light_b", "vsini_a", "vsini_b") == pytest.approx([0.3, 14, 25], rel=0.02)


def test_errors_grow_to_cover_templates_that_are_off(result):
    draws = [match(result, [lines(0, 0.2, n), lines(1, 0.2, n)], resolution=RESOLUTION) for n in range(6)]
    for name, truth in (("light_b", 0.3), ("vsini_a", 14), ("gamma", 21)):
        pulls = [(found.estimates[name].value - truth) / found.estimates[name].error for found in draws]
        assert 0.3 < np.sqrt(np.mean(np.square(pulls))) < 1.7
    assert np.mean([found.stars["a"].mismatch for found in draws]) == pytest.approx(0.15, abs=0.05)


def test_further_light_and_a_template_that_is_too_strong_fail_the_sum():
    found = match(separated((0.56, 0.24)), [lines(0), lines(1)], resolution=RESOLUTION)
    assert values(found, "light_sum", "light_b") == pytest.approx([0.8, 0.3], abs=0.005)
    assert codes(found) == ["light-sum"] and found.stars["b"].light.value == pytest.approx(0.24, abs=0.005)
    found = match(separated(), [scaled(lines(0), 1.3), lines(1)], resolution=RESOLUTION)
    assert (
        codes(found) == ["light-sum"] and abs(*values(found, "light_b")) - 0.3 < 1.5 * found.estimates["light_b"].error
    )


def test_one_template_for_two_stars_and_a_diluted_single_star(result):
    found = match(result, lines(0), resolution=RESOLUTION)
    assert values(found, "light_b") == pytest.approx([0.3], abs=0.005) and "vsini_b" not in found.estimates
    assert found.result.epochs["rv_b"] == pytest.approx(result.epochs["rv_b"] + 21, abs=0.1)
    found = match(separated([0.8], [1]), lines(0), resolution=RESOLUTION)
    assert values(found, "light_sum") == pytest.approx([0.8], abs=0.005) and codes(found) == ["light-sum"]


def test_the_command_chooses_from_a_folder_and_writes_the_result_at_rest(result, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    detwine.write_result(result, "fit")
    (tmp_path / "grid").mkdir()
    (tmp_path / "grid/README").write_text("Four templates.")
    for name, template in {"a": lines(0), "b": lines(1), "near_a": lines(0, 0.2), "other": lines(2)}.items():
        write_text_spectrum(f"grid/{name}.txt", template)
    assert main(["match", "fit", "grid", "--resolution", "40000", "--out", "matched", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record == json.loads((tmp_path / "matched/match.json").read_text())
    assert [(star["template"][-5:], star["rivals"]) for star in record["stars"].values()] == [
        ("a.txt", []),
        ("b.txt", []),
    ]
    assert "near" not in record["stars"]["a"]["template"] and record["warnings"][0]["code"] == "template-skipped"
    assert all(record[name].keys() == {"value", "error"} for name in ("light_b", "vsini_a", "vsini_b", "gamma"))

    matched = detwine.read_result("matched")
    again = match(matched, [lines(0), lines(1)], resolution=RESOLUTION)
    assert again.stars["a"].offset.value == pytest.approx(0, abs=0.05)
    assert values(again, "gamma", "light_b") == pytest.approx(
        [matched.orbit["gamma"].value, matched.epochs["light_b"][0]], abs=2e-3
    )
    before, after = (detwine.subtract_star(each, "b")[3].flux - 1 for each in (result, matched))
    assert after * matched.epochs["light_a"][3] == pytest.approx(before * 0.5, abs=1e-6, nan_ok=True)


def test_templates_that_fit_equally_well_widen_the_errors(result, tmp_path):
    for factor in (0.9, 1.1):
        write_text_spectrum(tmp_path / f"{factor}.txt", scaled(lines(1), factor))
    found = match(result, [lines(0), tmp_path], resolution=RESOLUTION)
    assert len(found.stars["b"].rivals) == 1 and found.estimates["light_b"].error > 0.02


def test_a_template_in_vacuum_is_converted(result, tmp_path):
    template = lines(0)
    columns = np.rec.fromarrays([converted(template.wavelength, "vacuum"), template.flux], names="WAVE_VAC,FLUX")
    fits.BinTableHDU(columns).writeto(tmp_path / "a.fits")
    assert values(match(result, tmp_path / "a.fits"), "gamma") == pytest.approx([21], abs=0.1)
    assert detwine.measure_gamma(result, tmp_path / "a.fits").gamma == pytest.approx(21, abs=0.3)


def test_masks_ranges_and_spectra_that_are_no_stars(result):
    spoilt = Spectrum(REST, np.where(np.abs(REST - 5020) < 6, lines(5).flux, lines(1).flux))
    nebula = dataclasses.replace(result, spectra=result.spectra | {"nebula": result.spectra["a"]})
    for options in ({"mask": [(5012, 5028)]}, {"wavelengths": (5028, 5060)}):
        found = match(nebula, [lines(0), spoilt], resolution=RESOLUTION, **options)
        assert values(found, "light_b") == pytest.approx([0.3], abs=0.005) and list(found.light_bounds) == ["a", "b"]
    assert "few-lines" in codes(match(result, lines(0), wavelengths=(5020, 5026)))


def test_a_template_may_cover_only_a_part(result):
    part = np.abs(REST - 5025) < 7
    found = match(result, Spectrum(REST[part], lines(0).flux[part]), resolution=RESOLUTION)
    assert values(found, "light_a", "vsini_a", "gamma") == pytest.approx([0.7, 14, 21], rel=0.02)


def test_a_black_line_bounds_the_light_without_templates():
    black = Spectrum(REST, 1 - gaussian_filter1d(1.0 * (np.abs(REST - 5020) < 0.5), 4))
    made = detwine.simulate(
        epochs=10, wavelengths=(5000, 5050), templates={"a": lines(0), "b": black}, light=[0.7, 0.3]
    )
    found = match(detwine.separate(detwine.Run(made.spectra, orbit=made.orbit)))
    assert 0.28 < found.light_bounds["b"][0] <= 0.3 and found.light_bounds["a"][1] == pytest.approx(0.71, abs=0.01)
    assert not found.estimates and not found.warnings
    weak = match(found.result, [scaled(lines(0), 0.8)], resolution=np.inf)
    assert "below-zero" in codes(weak)


def test_bad_input_is_named(result, tmp_path):
    for templates, options, message in [
        (lines(7), {}, "no more alike than by chance"),
        ([lines(0)] * 3, {}, "3 templates for 2 stars"),
        (Spectrum(REST + 500, lines(0).flux), {}, "Check its wavelengths"),
        (tmp_path, {}, "holds no template"),
        (lines(0), {"max_velocity": 15}, "edge of the search"),
        (lines(0), {"wavelengths": (6000, 6100)}, "leave nothing"),
        (lines(0), {"resolution": 4.5}, "resolution must be at least"),
    ]:
        with pytest.raises(InputError, match=message):
            match(result, templates, **options)
