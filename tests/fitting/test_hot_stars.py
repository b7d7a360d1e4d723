"""Few broad lines, unresolved lines and poor continua, on the independent simulator's systems."""

import json

import numpy as np
import pytest
from small_systems import small_series

import detwine
from detwine.core.spectrum import Spectrum
from detwine.prepare.continuum import normalised


def misses(result, folder):
    truth = json.loads((folder / "truth.json").read_text())
    return np.array([(result.orbit[name].value - truth[name]) / result.orbit[name].error for name in ("k_a", "k_b")])


def depths(result, folder, star, low=0, high=np.inf):
    """Ours and the true ones, away from the ends."""
    wavelength, flux = (values[150:-150] for values in (result.spectra[star].wavelength, result.spectra[star].flux))
    used = (wavelength > low) & (wavelength < high)
    return 1 - flux[used], 1 - np.interp(wavelength[used], *np.loadtxt(folder / f"true_{star}.txt").T)


@pytest.mark.parametrize(
    ("scenario", "options", "largest_errors"),
    [
        ("narrow_and_broad", {}, (0.9, 11)),
        ("low_resolution", {"resolution": 3000}, (1.5, 3)),
        ("one_line", {}, (1.3, 1.3)),
        ("changing_light", {"ellipsoidal": 0.08}, (0.35, 0.55)),
        pytest.param("changing_light", {"eclipse": 0.3, "hot": False}, (0.02, 0.03), marks=pytest.mark.slow),
        ("faint_companion", {"light_b": 0.02, "rms": 0.005}, (0.25, 20)),
    ],
)
def test_the_semi_amplitudes_come_from_the_motion(hard_case, scenario, options, largest_errors):
    run, folder = hard_case(scenario, **options)
    result = detwine.fit(run)
    assert np.abs(misses(result, folder)).max() < 3
    assert (np.array([result.orbit[name].error for name in ("k_a", "k_b")]) < largest_errors).all()
    assert ("light_a_error" in result.epochs) == (scenario == "changing_light")


def test_a_star_that_is_not_seen_to_move_gets_no_mass(hard_case):
    run, folder = hard_case("narrow_and_broad", k_b=4, snr=50)
    result = detwine.fit(run)
    assert np.abs(misses(result, folder)).max() < 3 and "no-motion" in [w.code for w in result.warnings]
    assert "m_sin3i_a" not in result.derived


def test_a_dark_companion_stays_within_the_range_that_is_searched(hard_case):
    amplitudes = []
    result = detwine.fit(
        hard_case("faint_companion", rms=0.005)[0], progress=lambda s: amplitudes.append(s.orbit.get("k_b", 0))
    )
    assert result.orbit["k_b"].value is None and max(amplitudes) <= 500


def test_a_dark_companion_that_soaks_up_continuum_errors_does_not_shrink_the_other_error(hard_case):
    run = hard_case("faint_companion", rms=0.005, seed=106)[0]
    alone = run.replace(model={"stars": 1, "light": None})
    assert detwine.fit(run).orbit["k_a"].error == pytest.approx(detwine.fit(alone).orbit["k_a"].error, rel=0.08)


@pytest.mark.parametrize(
    ("scenario", "options", "margin"),
    [
        ("ob_raw", {}, 0.06),
        ("ob_normalised", {"rms": 0.005}, 0.15),
        ("faint_companion", {"light_b": 0.05, "normalise": True}, 0.25),
    ],
)
def test_h_gamma_stays_with_its_star(hard_case, scenario, options, margin):
    run, folder = hard_case(scenario, **options)
    result = detwine.fit(run)
    for star in "ab":
        ours, true = depths(result, folder, star, 4325, 4356)
        assert ours.sum() / true.sum() == pytest.approx(1, abs=margin)


@pytest.mark.parametrize(("scenario", "star", "largest"), [("echelle", "a", 0.01), ("ripple", "b", 0.028)])
def test_blazes_and_ripples_stay_out_of_the_stars(hard_case, scenario, star, largest):
    run, folder = hard_case(scenario)
    result = detwine.fit(run)
    assert np.sqrt(np.mean(np.subtract(*depths(result, folder, star)) ** 2)) < largest
    assert set(result.terms) <= ({"pattern"} if scenario == "echelle" else set())  # where its orders join


def test_the_continuum_spares_emission_and_can_be_given():
    wavelength = np.linspace(6450, 6680, 4000)
    blaze = 1000 * np.sinc((wavelength - 6560) / 220) ** 2
    flux = 1 + 3 * np.exp(-0.5 * ((wavelength - 6563) / 4) ** 2) + np.random.default_rng(0).normal(0, 0.005, 4000)
    assert np.abs(normalised(Spectrum(wavelength, flux * blaze)).flux / flux - 1).max() < 0.015
    band = flux * (1 - 0.03 * np.exp(-0.5 * ((wavelength - 6620) / 12) ** 2))  # too shallow to know from a continuum
    windows = [(6450, 6540), (6578, 6582), (6660, 6680)]
    assert np.abs(normalised(Spectrum(wavelength, band * blaze), windows).flux / band - 1).max() < 0.006
    with pytest.raises(detwine.InputError, match="normalise = true"):
        detwine.fit(small_series().run.replace(data={"continuum_windows": [[5000, 5001]]}))


@pytest.mark.slow
def test_the_assumed_light_does_not_matter_and_warnings_follow_the_rescaling(shared):
    run = detwine.read_run(shared / "kic8430105" / "run.toml")
    direct, equal = detwine.fit(run), detwine.fit(run.replace(model={"light": None}))
    ours, theirs = direct.spectra["b"], detwine.rescale_light(equal, [0.984, 0.016]).spectra["b"]
    difference = ours.flux - np.interp(ours.wavelength, theirs.wavelength, theirs.flux)
    # The dwarf has an S/N of about 6, so the two may differ by half of its noise.
    assert abs(difference.mean()) < 0.02 and difference.std() < 0.08 and 0.85 < np.median(theirs.flux) < 1.03
    assert "negative-flux" in [warning.code for warning in equal.warnings]
    assert "negative-flux" not in [warning.code for warning in detwine.rescale_light(equal, [0.984, 0.016]).warnings]


def test_stretches_that_disagree_are_named_and_widen_the_error():
    """The red half of the spectrum is that of a binary whose stars move 1% faster."""
    options = {"pixels": 3000, "epochs": 10, "rough_start": False}
    made, faster = small_series(**options), small_series(**options, orbit={"k_a": 40.4, "k_b": 50.5, "e": 0.3})
    spliced = [
        Spectrum(one.wavelength, np.concatenate([one.flux[:1500], other.flux[1500:]]), one.error)
        for one, other in zip(made.spectra, faster.spectra, strict=True)
    ]
    sound, result = detwine.fit(made.run), detwine.fit(detwine.Run(spliced, made.run.epochs, **made.run.to_dict()))
    assert not sound.diagnostics["by_range"]["disagree"] and "k_a" in result.diagnostics["by_range"]["disagree"]
    assert "ranges-disagree" in [warning.code for warning in result.warnings]
    first, *_, last = (row["k_a"]["value"] for row in result.diagnostics["by_range"]["ranges"])
    assert (first, last) == pytest.approx((40, 40.4), abs=0.2)
    assert result.orbit["k_a"].error > 2 * sound.orbit["k_a"].error
