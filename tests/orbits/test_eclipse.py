from dataclasses import replace

import numpy as np
import pytest
from eclipses import eclipsing

from detwine import Run
from detwine.orbits.eclipse import Geometry, eclipsed_light, uniform_eclipsed_light, visible_strips, whole_strips
from detwine.orbits.kepler import orbit_velocities

# Star A is behind at time 0, and star B at time 2.
CIRCLE = {"period": 4.0, "t_peri": 0.0, "e": 0.0, "omega": 90.0}
ECCENTRIC = {"period": 4.0, "t_peri": 0.0, "e": 0.3, "omega": 50.0}
PAIR = Geometry((0.22, 0.13), 86, (0.6, 0.3))


def summed_pixels(x, y, radius, darkening, count):
    across, up = np.meshgrid(*[(np.arange(800) + 0.5) / 400 - 1] * 2)
    mu = np.sqrt(np.maximum(1 - across**2 - up**2, 0))
    light = (mu > 0) * (1 - darkening * (1 - mu))
    return (light * (np.hypot(across - x, up - y) > radius)).sum(axis=0).reshape(count, -1).sum(axis=1) / light.sum()


@pytest.mark.parametrize(
    ("time", "inclination", "spin"),
    [(-0.15, 86, 0), (0.1, 80, 40), (0.02, 88, -70), (0, 90, 0), (1.9, 86, 0), (2.12, 94, 150), (2, 86, 0)],
    ids=["ingress", "grazing", "annular", "central", "of b", "retrograde", "total"],
)
def test_strips_agree_with_a_sum_over_pixels(time, inclination, spin):
    geometry = replace(PAIR, inclination=inclination, spin_angles=(spin, spin))
    star, angle = int(time > 1), np.pi / 2 * (time - 2 * (time > 1))
    place = complex(np.sin(angle), -np.cos(angle) * np.cos(np.radians(inclination))) / PAIR.radii[star]
    place *= np.exp(1j * np.radians(spin))
    radius = PAIR.radii[1 - star] / PAIR.radii[star]
    found = visible_strips(geometry, CIRCLE, np.array([time]), 0, 16)[0]
    assert found[star] == pytest.approx(
        summed_pixels(place.real, place.imag, radius, PAIR.limb_darkening[star], 16), abs=5e-5
    )
    assert (found[1 - star] == whole_strips(geometry, 16)[1 - star]).all()


@pytest.mark.parametrize("exposure", [0, 0.02])
def test_nothing_is_hidden_outside_eclipse_and_everything_in_totality(exposure):
    outside, total = visible_strips(PAIR, CIRCLE, np.array([1.0, 2.0]), np.full(2, exposure), 33)
    assert whole_strips(PAIR, 33).sum(axis=1) == pytest.approx(1, abs=1e-14)
    assert (outside == whole_strips(PAIR, 33)).all() and not total[1].any()


def test_the_visible_shares_are_those_of_batman():
    """From batman-package 2.5.1 (Kreidberg 2015), with 2001 samples in an exposure of 0.04 days."""
    times = np.array([0.1, 0.25, 0.4, 2.5, 2.65, 2.7, 2.9])
    instant = [0.9418987, 0.5997365, 0.9909339, 0.9267256, 0.1654449, 0.0081584, 0.5506465]
    exposed = [0.9393292, 0.6018579, 0.9868320, 0.9231798, 0.1682920, 0.0140859, 0.5500435]
    found = visible_strips(PAIR, ECCENTRIC, np.tile(times, 2), np.repeat([0, 0.04], 7), 64).sum(axis=2)
    behind = found[np.arange(14), np.tile(times > 1, 2).astype(int)]
    assert behind[:7] == pytest.approx(instant, abs=1e-6)
    assert behind[7:] == pytest.approx(exposed, abs=5e-5)


def test_finite_differences_do_not_depend_on_their_step():
    times = np.linspace(0, 4, 157)

    def slope(step):
        ends = [Geometry((0.22 + s, 0.13 - s), 86 + 30 * s, (0.6 + s, 0.3), (20 + 99 * s, 0)) for s in (step, -step)]
        high, low = (visible_strips(geometry, ECCENTRIC, times, 0, 64) for geometry in ends)
        return (high - low) / (2 * step)

    assert np.abs(slope(1e-6)).max() > 0.1
    assert np.abs(slope(1e-9) - slope(1e-6)).max() < 1e-3


@pytest.mark.parametrize(
    "more",
    [
        {"apsidal_advance": 2.0},
        {"outer_period": 3000.0, "outer_t_peri": 0.0, "outer_e": 0.2, "outer_omega": 70.0, "k_ab": 30.0},
    ],
)
def test_eclipses_follow_the_velocities_through_apsidal_motion_and_light_delay(more):
    elements, times = ECCENTRIC | more | {"e": 0.0, "k_a": 1.0, "k_b": 1.0}, 200 + np.linspace(0, 4, 2001)
    deepest = times[visible_strips(PAIR, elements, times, 0, 1)[:, 0, 0].argmin()]
    before, after = -np.diff(orbit_velocities(elements, deepest + np.array([-0.002, 0.002]), 2))[:, 0]
    assert before > 0 > after


def test_uniform_discs_agree_with_the_closed_form():
    times, light = np.linspace(0, 4, 200), np.array([0.5, 0.3, 0.2])
    visible = visible_strips(Geometry(PAIR.radii, 90, (0, 0)), ECCENTRIC, times, 0, 1)[..., 0]
    expected = uniform_eclipsed_light(light, ECCENTRIC, times, np.array(PAIR.radii))
    assert eclipsed_light(light, visible) == pytest.approx(expected, abs=1e-10)


def test_third_light_is_never_hidden():
    visible = np.array([[1, 1], [0.6, 0]])
    expected = np.array([[0.5, 0.3, 0.2], [0.6, 0, 0.4]])
    assert eclipsed_light(expected[0], visible) == pytest.approx(expected)
    assert eclipsed_light(expected[0, :2], visible) == pytest.approx(expected[:, :2])


def test_the_geometry_fills_in_the_defaults():
    settings = Run(eclipse={"radii": [0.2, 0.1], "inclination": 88}).eclipse
    assert settings.limb_darkening is None
    assert Geometry.of(settings) == Geometry((0.2, 0.1), 88, (0.5, 0.5), (0, 0))


def test_the_independent_simulator_hides_the_same_light_at_the_same_velocities(tmp_path):
    options = {"e": 0.25, "spin_angle": 40, "pixels": 300, "snr": 1e9, "inside": 6, "outside": 2}
    truth = eclipsing(tmp_path, **options, third_light=0.1, exposure=900)
    geometry = Geometry(truth["radii"], truth["inclination"], truth["limb_darkening"], truth["spin_angle"])
    strips = visible_strips(geometry, truth, truth["times"], 900 / 86400, 64)
    assert sum(truth["in_eclipse"]) == 6
    assert eclipsed_light(truth["light"], strips.sum(axis=2))[:, 0] == pytest.approx(truth["light_a"], abs=1e-3)

    truth = eclipsing(tmp_path, **options, light=(1.0, 0.0))
    strips = visible_strips(geometry, truth, truth["times"], 0, 64)[:, 0]
    shifts = truth["vsini"][0] * strips @ np.linspace(-63 / 64, 63 / 64, 64) / strips.sum(axis=1)
    epoch = np.abs(shifts).argmax()
    rest, whole = np.loadtxt(tmp_path / "true_a.txt").T
    wavelength, flux, _ = np.loadtxt(tmp_path / f"spectra/{epoch:02d}.txt").T
    flux = np.interp(rest * (1 + truth["velocities"][epoch][0] / 299792.458), wavelength, flux)

    def smeared(depth, weights):
        velocities = truth["vsini"][0] * np.linspace(-63 / 64, 63 / 64, 64)
        return np.average([np.interp(rest / (1 + v / 299792.458), rest, depth) for v in velocities], 0, weights)

    # Each spectrum, broadened by the other's profile, comes to the same.
    miss = smeared(flux, whole_strips(geometry, 64)[0]) - smeared(whole, strips[epoch])
    assert abs(shifts[epoch]) > 5 and np.abs(miss[80:-80]).max() < 1e-3
