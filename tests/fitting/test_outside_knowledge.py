"""Ephemerides, elements with errors, published velocities, held velocities and the stars' colours."""

import sys

import numpy as np
import pytest
from small_systems import QUICK, small_run, small_series

import detwine
from detwine.orbits.kepler import orbit_velocities


def codes(result):
    return [warning.code for warning in result.warnings]


def conjunction_of(orbit):
    """Where star A is furthest away, by integrating the independent simulator's velocities."""
    times = orbit.t_peri + orbit.period * np.linspace(0, 1, 400_001)
    velocity = orbit.velocities(times)[:, 0] - orbit.k_a * orbit.e * np.cos(np.radians(orbit.omega))
    return float(times[np.flatnonzero((velocity[:-1] > 0) & (velocity[1:] <= 0))[0]])


@pytest.mark.parametrize("knowledge", [{"fixed": ["period", "t_conjunction"]}, {"errors": {"t_conjunction": 0.001}}])
@pytest.mark.parametrize("blind", [False, True])
def test_four_epochs_and_an_ephemeris_give_the_orbit(hard_case, knowledge, blind):
    run, _ = hard_case("few_epochs", epochs=4)
    conjunction = conjunction_of(sys.modules["systems"].Orbit(17.3, 45, 58, 0.25, 130)) - 40 * 17.3
    unknown = dict.fromkeys(("t_peri", "e", "omega", "k_a", "k_b") if blind else ("t_peri",))
    result = detwine.fit(run.replace(orbit=unknown | {"t_conjunction": conjunction} | knowledge))
    for name, true in (("k_a", 45), ("k_b", 58)):
        assert abs(result.orbit[name].value - true) < 3 * result.orbit[name].error < 3
    assert abs(np.remainder(result.derived["t_conjunction"].value - conjunction + 1, 17.3) - 1) < 0.002


def test_an_element_with_an_error_is_weighed_against_the_spectra():
    alone = detwine.fit(small_run()).orbit["k_a"]
    given = {"k_a": alone.value + 2 * alone.error, "errors": {"k_a": alone.error}}
    result = detwine.fit(small_run().replace(orbit=given))
    assert result.orbit["k_a"].value == pytest.approx(alone.value + alone.error, abs=0.2 * alone.error)
    assert result.orbit["k_a"].error == pytest.approx(alone.error / np.sqrt(2), rel=0.05) and not result.warnings
    far = given | {"k_a": alone.value + 10 * alone.error}
    assert "outside-conflict" in codes(detwine.fit(small_run().replace(orbit=far)))


def published(path, elements, zero_point, jitter, errors, seed):
    generator = np.random.default_rng(seed)
    times = elements["t_peri"] + generator.uniform(-30, 0, 60) * elements["period"]
    values = orbit_velocities(elements, times, 2) + zero_point
    values += np.hypot(jitter, errors) * generator.normal(size=values.shape)
    columns, names = [times, *values.T], "time,rv_a,rv_b"
    if errors:
        columns, names = [*columns, *np.full((2, 60), errors)], f"{names},rv_a_error,rv_b_error"
    np.savetxt(path, np.transpose(columns), delimiter=",", header=names, comments="")
    return str(path)


def test_published_tables_give_gamma_and_their_own_zero_points_and_jitter(tmp_path):
    made = small_series(orbit={"k_a": 40, "k_b": 50, "e": 0.3, "gamma": 0})
    true = made.orbit
    tables = [published(tmp_path / "a.csv", true, 12, 0.5, 0.2, 1), published(tmp_path / "b.csv", true, 15, 2, 0, 2)]
    alone = detwine.fit(made.run.replace(output=QUICK["output"]))
    result = detwine.fit(made.run.replace(output=QUICK["output"], data={"velocities": tables}))
    gamma, (first, second) = result.orbit["gamma"], result.diagnostics["published"]
    assert abs(gamma.value - 12) < 3 * gamma.error < 0.2 and second["zero_point"]["value"] == pytest.approx(15, abs=0.5)
    assert (first["jitter"]["a"], second["jitter"]["b"]) == pytest.approx((0.5, 2), rel=0.3)
    period = result.orbit["period"]
    assert abs(period.value - true["period"]) < 3 * period.error < alone.orbit["period"].error
    # The spectra go to the rest frame, and the velocities gain what they lose.
    assert (result.epochs["rv_a"] - alone.epochs["rv_a"]).mean() == pytest.approx(12, abs=0.3)
    assert np.nanstd(result.epoch(0).data - alone.epoch(0).data) < 2e-3


def test_tres_spectra_and_the_authors_velocities_give_one_orbit(shared):
    run = detwine.read_run(shared / "kic6778289" / "tres.toml").replace(output={"errors": False})
    spectra, both = detwine.fit(run), detwine.fit(run.replace(data={"velocities": "velocities.csv"}))
    table = detwine.fit_orbit(run.folder / "velocities.csv", orbit={"period": 30.13015, "fixed": ["period"]})
    for name in ("k_a", "k_b", "e"):
        assert both.orbit[name].error <= min(spectra.orbit[name].error, table.orbit[name].error)
        assert both.orbit[name].value == pytest.approx(table.orbit[name].value, abs=2 * table.orbit[name].error)
    assert both.orbit["gamma"].value == pytest.approx(table.orbit["gamma"].value, abs=0.5)


def test_single_velocities_are_held():
    made = small_series()
    given = made.velocities + np.random.default_rng(0).normal(0, 1, made.velocities.shape)
    given[2] = made.velocities[2] + 3
    columns = {"rv_a": given[:, 0], "rv_b": given[:, 1], "hold": ["", "", "a b", *[""] * 7]}
    run = detwine.Run(made.spectra, made.run.epochs | columns, **made.run.to_dict()).replace(**QUICK)
    result = detwine.fit(run.replace(fit={"vary": "velocities"}))
    found = np.column_stack([result.epochs["rv_a"], result.epochs["rv_b"]])
    assert found[2] == pytest.approx(given[2], abs=1e-9) and found == pytest.approx(made.velocities + 3, abs=1)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"orbit": {"t_conjunction": 1.0}}, "takes the place of t_peri"),
        ({"orbit": {"errors": {"period": 0.1}}}, "do not fix it"),
        ({"orbit": {"errors": {"e": 0.1}}, "fit": {"vary": "velocities"}}, 'vary = "orbit"'),
        ({"fit": {"mass_ratio": "fit"}}, 'vary = "velocities"'),
        ({"model": {"temperatures": [5000]}}, "one for each of 2 stars"),
        ({"model": {"light_wavelength": 5000}}, "no effect"),
    ],
)
def test_contradictions_are_refused(sections, message):
    with pytest.raises(detwine.InputError, match=message):
        detwine.fit(small_run().replace(**sections))


def planck(wavelength, temperature):
    return wavelength**-5 / np.expm1(1.4388e8 / wavelength / temperature)


@pytest.fixture(scope="module")
def hot_and_cool():
    """15,000 and 6,000 K from 4500 to 6500 Angstrom, with the hot star mostly eclipsed in three epochs."""
    wavelength, generator = np.geomspace(4500, 6500, 6000), np.random.default_rng(0)
    centres = generator.uniform(4490, 6510, (2, 60))
    orbit = {"period": 1.0, "t_peri": 0.0, "e": 0.0, "omega": 0.0, "k_a": 150.0, "k_b": 250.0}
    times, dimming = np.arange(12) / 12, np.array([1, 1, 0.6, 0.2, 0.6, *[1] * 7])
    continua = np.array([share * planck(wavelength, t) / planck(5500.0, t) for share, t in ((0.7, 15e3), (0.3, 6e3))])

    def depths(star, rest):
        return -0.4 * np.exp(-0.5 * (np.log(rest[:, None] / centres[star]) * 3e5 / 45) ** 2).sum(axis=1)

    spectra = []
    for velocities, seen in zip(orbit_velocities(orbit, times, 2), dimming, strict=True):
        light = continua * [[seen], [1]]
        own = [depths(star, wavelength / (1 + v / 299792.458)) for star, v in enumerate(velocities)]
        flux = 1 + (light * own).sum(axis=0) / light.sum(axis=0) + generator.normal(0, 0.001, wavelength.size)
        spectra.append(detwine.Spectrum(wavelength, flux, np.full(flux.size, 0.001)))
    epochs = {"time": times, "light_a": 0.7 * dimming / (0.7 * dimming + 0.3)}
    table = np.column_stack([wavelength, *(continua / continua.sum(axis=0))])[[*range(0, 6000, 300), -1]]
    return detwine.Run(spectra, epochs, orbit=orbit, output={"report": False}), depths, table


def depth_ratios(result, depths):
    return [
        np.polyfit(depths(star, spectrum.wavelength[part]), spectrum.flux[part], 1)[0]
        for star, spectrum in enumerate(result.spectra[name] for name in "ab")
        for part in (slice(50, 1000), slice(-1000, -50))
    ]


@pytest.mark.parametrize("source", ["temperatures", "table"])
def test_line_depths_hold_at_both_ends_of_a_wide_range(hot_and_cool, source, tmp_path):
    run, depths, table = hot_and_cool
    np.savetxt(tmp_path / "light.txt", table, header="wavelength light_a light_b")
    model = {"temperatures": [15000, 6000]} if source == "temperatures" else {"light_table": tmp_path / "light.txt"}
    result = detwine.separate(run.replace(model=model | {"light_wavelength": 5500}), tmp_path / "out")
    assert depth_ratios(result, depths) == pytest.approx([1] * 4, abs=0.01)
    assert result.epochs["reduced_chi2"].max() < 1.15 and not result.terms
    model = detwine.read_result(tmp_path / "out").epoch(7)
    assert np.nanstd(model.model - run.spectra[7].flux[: model.model.size]) < 0.002


def test_rescaling_keeps_the_colours(hot_and_cool):
    run, depths, _ = hot_and_cool
    steady = detwine.Run(run.spectra[5:], {"time": run.epochs["time"][5:]}, **run.to_dict())
    assert min(depth_ratios(detwine.separate(steady.replace(model={"light": [0.7, 0.3]})), depths)) < 0.85
    equal = detwine.separate(steady.replace(model={"temperatures": [15000, 6000], "light_wavelength": 5500}))
    assert depth_ratios(detwine.rescale_light(equal, [0.7, 0.3]), depths) == pytest.approx([1] * 4, abs=0.015)
