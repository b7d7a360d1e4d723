"""An eclipsing pair, simulated independently of detwine.

Each star is a grid of pixels on the sky. A pixel has its own brightness and velocity, and is either hidden or not.
The sky's axes are x along the line of nodes, y, and z away from the observer.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from systems import FINE_KMS, Array, Orbit, Profile, blurred, cool_star, hot_star, instrument_kernel

_ACROSS = 200  # pixels over a star's diameter
_MOMENTS = 11  # in an exposure


def _b_from_a(orbit: Orbit, inclination: float, times: Array) -> Array:
    """[time, axis], in semi-major axes."""
    mean = 2 * np.pi * (times - orbit.t_peri) / orbit.period
    anomaly = mean + orbit.e * np.sin(mean)
    for _ in range(30):
        anomaly -= (anomaly - orbit.e * np.sin(anomaly) - mean) / (1 - orbit.e * np.cos(anomaly))
    a = (np.cos(anomaly) - orbit.e + 1j * np.sqrt(1 - orbit.e**2) * np.sin(anomaly)) * np.exp(
        1j * np.radians(orbit.omega)
    )
    tilt = np.radians(inclination)
    return -np.column_stack([a.real, a.imag * np.cos(tilt), a.imag * np.sin(tilt)])


def _conjunction(orbit: Orbit) -> float:
    """When star A is behind."""
    true = np.radians(90 - orbit.omega)
    anomaly = np.arctan2(np.sqrt(1 - orbit.e**2) * np.sin(true), orbit.e + np.cos(true))
    return float(orbit.t_peri + orbit.period * (anomaly - orbit.e * np.sin(anomaly)) / (2 * np.pi))


def _times(orbit: Orbit, inclination: float, reach: float, inside: int, outside: int, exposure: float) -> Array:
    """Spread evenly over each eclipse and over the rest of the orbit, in scattered cycles."""
    rng = np.random.default_rng(5)
    cycle = _conjunction(orbit) + orbit.period * (np.arange(4000) / 4000 - 0.25)
    places = [_b_from_a(orbit, inclination, cycle + part * exposure) for part in (-0.5, 0, 0.5)]
    apart = np.array([np.hypot(place[:, 0], place[:, 1]) for place in places])
    covered = [(apart[1] < 0.9 * reach) & (side * places[1][:, 2] > 0) for side in (-1, 1)]
    covered = [mask for mask in covered if mask.any()]
    if inside and not covered:
        raise ValueError("This pair does not eclipse.")
    counts = [(inside + len(covered) - 1 - index) // len(covered) for index in range(len(covered))]
    times = []
    for mask, count in zip([*covered, apart.min(axis=0) > 1.02 * reach], [*counts, outside], strict=True):
        shares = (np.arange(count) + rng.uniform(0.2, 0.8, count)) / max(count, 1)
        times += list(cycle[mask][(shares * mask.sum()).astype(int)])
    return np.sort(np.array(times) + orbit.period * rng.integers(0, 12, len(times)))


class _Disc:
    def __init__(self, radius: float, darkening: float, vsini: float, spin_angle: float) -> None:
        x, y = np.meshgrid(*[(np.arange(_ACROSS) + 0.5) * 2 / _ACROSS - 1] * 2)
        x, y = x[np.hypot(x, y) < 1], y[np.hypot(x, y) < 1]
        self.radius, self.x, self.y = radius, radius * x, radius * y
        self.light = 1 - darkening * (1 - np.sqrt(1 - x**2 - y**2))
        self.light /= self.light.sum()
        # On the sky, the orbit's angular momentum points along -y.
        spin = np.array([-np.sin(np.radians(spin_angle)), -np.cos(np.radians(spin_angle))])
        self.velocity = vsini * (spin[0] * y - spin[1] * x)

    def seen(self, other: Array, other_radius: float) -> Array:
        """The light of each pixel, with the other star at `other`."""
        if other[2] > 0 or np.hypot(*other[:2]) > self.radius + other_radius:
            return self.light
        return self.light * ((self.x - other[0]) ** 2 + (self.y - other[1]) ** 2 > other_radius**2)


def _binned(velocity: Array, light: Array, half: int) -> Array:
    """On the fine grid, from -`half` to `half` steps."""
    place = velocity / FINE_KMS + half
    low = place.astype(int)
    above = light * (place - low)
    return np.bincount(low, light - above, 2 * half + 1) + np.bincount(low + 1, above, 2 * half + 1)


def eclipsing(
    folder: Path,
    seed: int = 0,
    e: float = 0.0,
    omega: float = 60.0,
    inclination: float = 87.0,
    radii: tuple[float, float] = (0.16, 0.12),
    spin_angle: float | tuple[float, float] = 0.0,
    light: tuple[float, float] = (0.7, 0.3),
    third_light: float = 0.0,
    exposure: float = 0.0,
    inside: int = 10,
    outside: int = 12,
    pixels: int = 1500,
    limb_darkening: tuple[float, float] = (0.6, 0.6),
    vsini: tuple[float, float] | None = None,
    snr: float = 200.0,
    hot: bool = False,
    colour: float = 0.0,
) -> dict[str, Any]:
    """Write the series and return what truth.json holds. `seed` draws only the noise.

    One `spin_angle` is star A's. `exposure` is in seconds. `third_light` is a share of the total that has no lines,
    and `light` divides the rest. Without `vsini`, the stars turn once in an orbit. Over the range, star B's
    continuum goes from 1 - `colour` to 1 + `colour` times its mean, and light.csv then has the fractions.
    """
    orbit = Orbit(3.9, 140, 210, e, omega) if hot else Orbit(2.6, 95, 115, e, omega)
    start, resolution = (4375.0, 15_000) if hot else (5300.0, 30_000)
    wavelength = start * (1 + np.arange(pixels) / (3 * resolution))
    span = (wavelength[0], wavelength[-1])
    speeds = vsini or [radius * (orbit.k_a + orbit.k_b) * np.sqrt(1 - e**2) for radius in radii]
    angles = np.append(spin_angle, 0.0)[:2].tolist()
    discs = [_Disc(*values) for values in zip(radii, limb_darkening, speeds, angles, strict=True)]
    stars = [hot_star(kind, 0) for kind in ("B", "giant")] if hot else [cool_star(n, 0, span) for n in (1, 2)]
    profiles = [Profile(star, span) for star in stars]
    sharp = [blurred(profile._local, instrument_kernel(resolution)) for profile in profiles]
    shares = (1 - third_light) * np.array(light)
    continua = shares[:, None] * (1 + np.outer([0, colour], np.linspace(-1, 1, pixels)))

    times = _times(orbit, inclination, sum(radii), inside, outside, exposure / 86400)
    offsets = exposure / 86400 * ((np.arange(_MOMENTS) + 0.5) / _MOMENTS - 0.5) if exposure else np.zeros(1)
    velocities, visible = orbit.velocities(times), np.zeros((times.size, 2))
    rng = np.random.default_rng([seed, 26])
    (folder / "spectra").mkdir(parents=True, exist_ok=True)
    rows = ["file,time,exposure"]
    for epoch, time in enumerate(times):
        places, drifts = _b_from_a(orbit, inclination, time + offsets), orbit.velocities(time + offsets)
        drifts -= velocities[epoch]
        depth = np.zeros(pixels)
        for star, disc in enumerate(discs):
            half = int((speeds[star] + np.abs(drifts).max()) / FINE_KMS) + 2
            kernel = sum(
                _binned(disc.velocity + drift, disc.seen((1 - 2 * star) * place, radii[1 - star]), half)
                for place, drift in zip(places, drifts[:, star], strict=True)
            )
            visible[epoch, star] = kernel.sum() / offsets.size
            if kernel.any():
                lines = profiles[star].seen(blurred(sharp[star], kernel), wavelength, velocities[epoch, star])
                depth += continua[star] * visible[epoch, star] * lines
        flux = 1 + depth / (visible[epoch] @ continua + third_light)
        error = np.sqrt(flux) / snr
        columns = np.column_stack([wavelength, flux + error * rng.normal(size=pixels), error])
        np.savetxt(folder / f"spectra/{epoch:02d}.txt", columns, "%.6f", header="wavelength flux error")
        rows.append(f"spectra/{epoch:02d}.txt,{time},{exposure}")

    (folder / "epochs.csv").write_text("\n".join(rows) + "\n")
    if colour:
        table = np.column_stack([wavelength, (continua / (continua.sum(axis=0) + third_light)).T])
        np.savetxt(folder / "light.csv", table, "%.6f", ",", header="wavelength,light_a,light_b", comments="")
    (folder / "run.toml").write_text(
        f'[data]\nepochs = "epochs.csv"\n\n[orbit]\nperiod = {orbit.period}\nt_conjunction = {_conjunction(orbit)}\n\n'
        "[output]\nreport = false\n"
    )
    for name, profile, disc, lines, speed in zip("ab", profiles, discs, sharp, speeds, strict=True):
        whole = blurred(lines, _binned(disc.velocity, disc.light, int(speed / FINE_KMS) + 2))
        true = np.column_stack([wavelength, 1 + profile.seen(whole, wavelength, 0.0)])
        np.savetxt(folder / f"true_{name}.txt", true, "%.6f")
    fractions = shares * visible / (visible @ shares + third_light)[:, None]
    truth = vars(orbit) | {
        "t_conjunction": _conjunction(orbit),
        "radii": list(radii),
        "inclination": inclination,
        "limb_darkening": list(limb_darkening),
        "vsini": list(speeds),
        "spin_angle": angles,
        "light": shares.tolist(),
        "third_light": third_light,
        "times": times.tolist(),
        "velocities": velocities.tolist(),
        "visible": visible.tolist(),
        "in_eclipse": (visible.min(axis=1) < 1 - 1e-9).tolist(),
        "light_a": fractions[:, 0].tolist(),
        "light_b": fractions[:, 1].tolist(),
    }
    (folder / "truth.json").write_text(json.dumps(truth))
    return truth
