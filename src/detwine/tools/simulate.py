"""Artificial series of composite spectra, with their truth."""

import os
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import SPEED_OF_LIGHT, STAR_NAMES, Array, in_unit
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.settings import MAX_VELOCITY, OUTER_ELEMENTS
from detwine.core.spectrum import Spectrum
from detwine.orbits.eclipse import Geometry, eclipsed_light, uniform_eclipsed_light, visible_strips, whole_strips
from detwine.orbits.kepler import orbit_velocities, required_elements
from detwine.tools.artificial import LIMB_DARKENING, Disc, Flux, Lines, broadened, random_lines
from detwine.tools.checks import numbers, unused_folder
from detwine.tools.simulation import Simulation, write_simulation
from detwine.tools.template import Template, TemplateSource

# Like Mizar A, with a made-up third star.
_ORBIT = {"period": 20.54, "t_peri": 2460000.0, "e": 0.537, "omega": 106.16, "k_a": 68.6, "k_b": 67.6}
_ORBIT |= dict(zip(OUTER_ELEMENTS, (254.0, 2460060.0, 0.3, 40.0, 15.0, 30.0), strict=True))
_GAMMA = -5.6
_LIGHT = {1: (1.0,), 2: (0.6, 0.4), 3: (0.45, 0.35, 0.2)}
_VSINI = (5.0, 20.0, 10.0)
_WAVELENGTHS = (5000.0, 5067.0)
_MOST_VALUES = 10**8
_STRIPS = 400


def simulate(
    *,
    stars: int = 2,
    orbit: Mapping[str, Any] | None = None,
    velocities: Any = None,
    epochs: int = 20,
    sampling: str = "even",
    baseline: Any = None,
    times: Any = None,
    snr: Any = 100.0,
    light: Any = None,
    eclipse: Any = None,
    inclination: Any = None,
    limb_darkening: Any = None,
    spin_angle: Any = None,
    templates: Mapping[str, TemplateSource | Flux] | None = None,
    vsini: Any = None,
    line_width: Any = 8.0,
    shared_lines: bool = False,
    resolution: Any = None,
    wavelengths: Any = None,
    pixels: int | None = None,
    step: Any = 2.0,
    grid: str = "log",
    static: str = "none",
    static_strength: Any = 1.0,
    static_width: Any = None,
    emission: bool | None = None,
    v_bary: Any = None,
    continuum_level: Any = 1.0,
    continuum_tilt: Any = 0.0,
    continuum_error: float = 0.0,
    rough_start: bool = False,
    seed: int = 0,
    noise_seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Simulation:
    """Make a series of spectra; with `out`, write it there with a run file and the truth.

    Motion: `orbit` changes [orbit] keys of a Mizar-like default, or `velocities` (epochs x stars) replace it.
    The `times` are given, or `epochs` of them are "even" or "random" over `baseline` days (one period).
    Light: `light` per star, or epochs x stars; `eclipse` gives two radii over the semi-major axis. With an
    `inclination`, `limb_darkening` or `spin_angle`, eclipses distort the lines too, and the run has [eclipse].
    Lines: random ones of FWHM `line_width` km/s, at the same places in all stars if `shared_lines`, or
    `templates` by component ("a", "b", "c", "static"): files, spectra or functions of wavelength.
    Pixels: `step` km/s on a "log" or "linear" `grid` over `wavelengths`, or `pixels` from its first.
    Static lines: "telluric" (absorption) or "nebular" (emission) unless `emission` says otherwise.
    One value, or one per epoch: `snr` (None for no noise), `resolution`, `static_strength`, `v_bary` (or
    "annual"), `continuum_level` and `continuum_tilt` (end to end). `continuum_error` is the rms of a random
    cubic in each epoch. `seed` draws the lines and times, `noise_seed` the noise and continuum errors.
    """
    folder = None if out is None else unused_folder(out)
    names = STAR_NAMES[: keys.integer(1, 3)(stars, "stars")]
    seed = keys.integer(0)(seed, "seed")
    noise_seed = seed if noise_seed is None else keys.integer(0)(noise_seed, "noise_seed")
    static = keys.choice("none", "telluric", "nebular")(static, "static")
    elements = _elements(orbit or {}, stars)
    if velocities is None:
        times = _times(times, epochs, sampling, baseline, elements, seed)
        velocities = orbit_velocities(elements, times, stars)
    else:
        if orbit or eclipse is not None:
            raise InputError("velocities take the place of an orbit, so leave out orbit and eclipse.")
        velocities = _table(velocities, "velocities", stars, None, "km/s", -MAX_VELOCITY, MAX_VELOCITY)
        times = _times(times, len(velocities), sampling, baseline, elements, seed)
        if len(times) != len(velocities):
            raise InputError(f"There are {len(times)} times for {len(velocities)} rows of velocities.")
        elements = {}
    count = len(times)
    light = uneclipsed = _light(_LIGHT[stars] if light is None else light, stars, count)
    radii = None if eclipse is None else _radii(eclipse, light, elements)
    section = _eclipse_section(radii, inclination, limb_darkening, spin_angle)
    darkening: dict[str, float] = {}
    covered: dict[tuple[int, str], Array] = {}
    if section:
        geometry = Geometry.of(Run(eclipse=section).eclipse)
        darkening = dict(zip(names, geometry.limb_darkening, strict=False))
        light, covered = _eclipses(geometry, light, elements, times)
    elif radii is not None:
        light = uniform_eclipsed_light(light, elements, times, radii)

    columns: dict[str, Array] = {"time": times}
    if isinstance(v_bary, str):
        keys.choice("annual")(v_bary, "v_bary")
        v_bary = 25 * np.cos(2 * np.pi * (times - times[0]) / 365.25 + 1)
    if v_bary is not None:
        columns["v_bary"] = numbers(v_bary, "v_bary", count, unit="km/s", low=-100, high=100)
    if snr is not None:
        columns["snr"] = numbers(snr, "snr", count, low=0.01)
    blurs = np.zeros(count)
    if resolution is not None:
        blurs = SPEED_OF_LIGHT / numbers(resolution, "resolution", count, low=100)
        if np.ptp(blurs):
            columns["resolution"] = SPEED_OF_LIGHT / blurs

    # Observed over rest wavelength, and the weight in the composite, by component and epoch.
    observer = 1 + columns.get("v_bary", np.zeros(count)) / SPEED_OF_LIGHT
    doppler = dict(zip(names, (1 + velocities.T / SPEED_OF_LIGHT) / observer, strict=True))
    weights = dict(zip(names, light.T, strict=True))
    if static != "none":
        doppler["static"] = np.ones(count) if static == "telluric" else 1 / observer
        weights["static"] = columns["static"] = numbers(static_strength, "static_strength", count, low=0)

    given = keys.table_of(dict.fromkeys(doppler, _template))(templates or {}, "templates")
    step = keys.number(0.01, 3000, unit="km/s")(step, "step")
    wavelength = _grid(_range(wavelengths, given, doppler), pixels, step, grid, count)
    if vsini is None:
        vsini = [0.0 if name in given else default for name, default in zip(names, _VSINI, strict=False)]
    rotation = dict(zip(names, numbers(vsini, "vsini", stars, unit="km/s", low=0, high=1000), strict=True))
    widths = dict(zip(names, numbers(line_width, "line_width", stars, unit="km/s", low=1, high=3000), strict=True))
    if static_width is None:
        static_width = 6.0 if static == "telluric" else 25.0
    widths["static"] = keys.number(1, 3000, unit="km/s")(static_width, "static_width")
    emits = static == "nebular" if emission is None else keys.flag(emission, "emission")

    @cache
    def line_list(name: str) -> tuple[Array, Array]:
        stream = ("a", "b", "c", "static").index(name)
        return random_lines(
            wavelength[0],
            wavelength[-1],
            widths[name],
            seed=seed,
            stream=stream,
            position_stream=0 if shared_lines and name != "static" else stream,
            spacing=5 if name == "static" else 1,
        )

    def component(name: str, blur: float, strips: Array | None = None) -> Flux:
        spin, disc = rotation.get(name, 0.0), darkening.get(name, LIMB_DARKENING) if strips is None else strips
        if name in given:
            return _from_template(given[name], wavelength, doppler[name], step, spin, blur, disc)
        centres, depths = line_list(name)
        return Lines(centres, -depths if name == "static" and emits else depths, widths[name], spin, blur, disc)

    by_blur = {blur: {name: component(name, blur) for name in doppler} for blur in set(blurs)}
    continua = _continua(continuum_level, continuum_tilt, continuum_error, count, noise_seed)
    across = 2 * (wavelength - wavelength[0]) / np.ptp(wavelength) - 1
    errors = {ratio: _read_only(np.full(wavelength.size, 1 / ratio)) for ratio in set(columns.get("snr", ()))}
    spectra = []
    for epoch in range(count):
        flux = np.ones_like(wavelength)
        for name, whole in by_blur[blurs[epoch]].items():
            rest_flux = component(name, blurs[epoch], covered[epoch, name]) if (epoch, name) in covered else whole
            own, weight = rest_flux(wavelength / doppler[name][epoch]), weights[name][epoch]
            if name == "static" and static == "telluric" and not emits:
                flux *= np.maximum(own, 0) ** weight  # it comes last, and dims all the light
            else:
                flux += weight * (own - 1)
        if not np.isfinite(flux).all():
            raise InputError("A template gives values that are not finite over these wavelengths.")
        flux *= np.polynomial.legendre.legval(across, np.polynomial.legendre.legtrim(continua[epoch]))
        error = errors[columns["snr"][epoch]] if errors else None
        if error is not None:
            flux += error * np.random.default_rng([noise_seed, 3, epoch]).standard_normal(flux.size)
        label = f"spectrum_{epoch + 1:0{len(str(count))}d}.txt"
        spectra.append(Spectrum(wavelength, flux, error, time=times[epoch], name=label))

    model: dict[str, Any] = {"stars": stars, "static": None if static == "none" else static}
    if section:
        model["light"] = uneclipsed[0].tolist()
    elif np.ptp(light, axis=0).any() or not light.all():
        columns |= {f"light_{name}": weights[name] for name in names}
    else:
        model["light"] = light[0].tolist()
    if not elements:
        columns |= {f"rv_{name}": velocities[:, star] for star, name in enumerate(names)}
    run = Run(
        spectra,
        columns,
        data={"frame": "barycentric" if v_bary is None else "observer"},
        model=model,
        orbit=_roughened(elements) if rough_start and elements else elements,
        eclipse=section,
    )
    simulation = Simulation(run, spectra, elements, times, velocities, light, by_blur[blurs.min()])
    if folder is not None:
        write_simulation(simulation, folder)
    return simulation


def _elements(orbit: Mapping[str, Any], stars: int) -> dict[str, float]:
    settings = Run(orbit=orbit).orbit
    for name in settings.ranges:
        raise InputError(f"orbit: a simulation needs one number for {name}, not a range.")
    hierarchical = stars == 3 or any(name in settings.starts for name in OUTER_ELEMENTS)
    names = required_elements(stars, hierarchical)
    for name in settings.starts.keys() - {*names, "gamma", "apsidal_advance"}:
        raise InputError(f"{name} belongs to a star that is not there. Raise stars from {stars}.")
    return {name: _ORBIT[name] for name in names} | {"gamma": _GAMMA} | settings.starts


def _times(times: Any, count: int, sampling: str, baseline: Any, orbit: dict[str, float], seed: int) -> Array:
    if times is not None:
        times = numbers(times, "times", unit="d")
        keys.integer(1, 100_000)(len(times), "The number of times")
        return times
    count = keys.integer(1, 100_000)(count, "epochs")
    if baseline is None:
        baseline = orbit.get("outer_period", orbit["period"])
    fractions = np.arange(count) / count
    if keys.choice("even", "random")(sampling, "sampling") == "random":
        fractions = np.sort(np.random.default_rng([seed, 2]).random(count))
    return orbit["t_peri"] + keys.number(0, unit="d", above=True)(baseline, "baseline") * fractions


def _table(value: Any, name: str, stars: int, rows: int | None, unit: str, low: float, high: float) -> Array:
    table = in_unit(value, unit, name)
    if table.ndim < 2:
        table = table.reshape((-1, 1) if stars == 1 else (1, -1))
    if table.shape[1:] != (stars,) or (rows is not None and len(table) not in (1, rows)):
        raise InputError(f"{name} needs {stars} values per epoch, one for each star, not shape {table.shape}.")
    numbers(table.ravel(), name, low=low, high=high)
    return np.broadcast_to(table, (rows or len(table), stars)).copy()


def _light(light: Any, stars: int, count: int) -> Array:
    table = _table(light, "light", stars, count, "", 0, 1)
    if table.sum(axis=1).max() > 1.01:
        raise InputError("light adds up to more than 1. Give fractions of the total light.")
    return table


def _radii(eclipse: Any, light: Array, orbit: dict[str, float]) -> Array:
    radii = numbers(eclipse, "eclipse", 2, low=1e-6, high=1)
    if light.shape[1] == 1 or not light[:, :2].all() or radii.sum() >= 1 - orbit["e"]:
        raise InputError("eclipse needs two shining stars whose radii add up to less than 1 - e.")
    return radii


def _eclipse_section(radii: Array | None, inclination: Any, limb_darkening: Any, spin_angle: Any) -> dict[str, Any]:
    """The keys of [eclipse], or none if no more than the radii is asked for."""
    asked = {"inclination": inclination, "limb_darkening": limb_darkening, "spin_angle": spin_angle}
    asked = {name: value for name, value in asked.items() if value is not None}
    if not asked:
        return {}
    if radii is None:
        raise InputError(f"{next(iter(asked))} needs eclipse: the radii of stars A and B over the semi-major axis.")
    return {"radii": radii, "inclination": 90.0, "limb_darkening": LIMB_DARKENING} | asked


def _eclipses(
    geometry: Geometry, light: Array, orbit: dict[str, float], times: Array
) -> tuple[Array, dict[tuple[int, str], Array]]:
    """The light fractions, and by epoch and name the strips of each star that is partly hidden."""
    if np.ptp(light, axis=0).any() or not light.all():
        raise InputError("With the geometry of an eclipse, light needs one fraction above 0 for each star.")
    whole, visible, covered = whole_strips(geometry, _STRIPS), np.ones((len(times), 2)), {}
    for epoch in range(len(times)):
        strips = visible_strips(geometry, orbit, times[[epoch]], 0.0, _STRIPS)[0]
        for star in np.flatnonzero((strips != whole).any(axis=1)):
            visible[epoch, star] = strips[star].sum()
            if strips[star].any():
                covered[epoch, STAR_NAMES[star]] = strips[star]
    return eclipsed_light(light, visible), covered


def _template(source: Any, name: str) -> Flux:
    return source if callable(source) else Template(source)


def _range(wavelengths: Any, templates: Mapping[str, Flux], doppler: Mapping[str, Array]) -> Sequence[float]:
    if wavelengths is not None:
        return keys.WAVELENGTH_INTERVAL(wavelengths, "wavelengths")
    ends = [
        (template.low * doppler[name].max(), template.high * doppler[name].min())
        for name, template in templates.items()
        if isinstance(template, Template)
    ]
    if not ends:
        return _WAVELENGTHS
    low, high = max(end[0] for end in ends) * (1 + 1e-9), min(end[1] for end in ends) * (1 - 1e-9)
    if low >= high:
        raise InputError("The templates share no wavelengths once they are shifted. Give longer ones.")
    return low, high


def _grid(ends: Sequence[float], pixels: int | None, step: float, grid: str, epochs: int) -> Array:
    linear = keys.choice("log", "linear")(grid, "grid") == "linear"
    fraction = step / SPEED_OF_LIGHT
    if pixels is None:
        pixels = int((ends[1] / ends[0] - 1 if linear else np.log(ends[1] / ends[0])) / fraction) + 1
    pixels = keys.integer(8, min(_MOST_VALUES // epochs, int(100 / fraction)))(pixels, "The number of pixels")
    offsets = fraction * np.arange(pixels)
    return _read_only(ends[0] * (1 + offsets if linear else np.exp(offsets)))


def _read_only(shared: Array) -> Array:
    """Epochs share their wavelengths and errors to save memory, so none may change them."""
    shared.flags.writeable = False
    return shared


def _from_template(
    template: Flux, wavelength: Array, doppler: Array, step: float, vsini: float, blur: float, disc: Disc
) -> Flux:
    low, high = wavelength[0] / doppler.max(), wavelength[-1] / doppler.min()
    margin = 1 + (vsini + 3 * blur + step) / SPEED_OF_LIGHT
    ends, spacing = (low / margin, high * margin), min(step / 4, 0.5)
    if isinstance(template, Template):
        if template.low > low or template.high < high:
            raise InputError(
                f"{template.name} covers {template.low:.2f} to {template.high:.2f} A, but the shifted spectra"
                f" need {low:.2f} to {high:.2f} A. Narrow the wavelengths."
            )
        ends, spacing = (max(ends[0], template.low), min(ends[1], template.high)), template.spacing / 2
    return broadened(template, *ends, spacing, vsini, blur, disc) if vsini or blur else template


def _continua(level: Any, tilt: Any, error: float, count: int, noise_seed: int) -> Array:
    """Legendre coefficients, a row per epoch."""
    scatter = keys.number(0, 0.2)(error, "continuum_error") * np.sqrt((2 * np.arange(4) + 1) / 4)
    coefficients = scatter * np.random.default_rng([noise_seed, 4]).standard_normal((count, 4))
    coefficients[:, 0] += numbers(level, "continuum_level", count, low=1e-6)
    coefficients[:, 1] += numbers(tilt, "continuum_tilt", count) / 2
    return coefficients


def _roughened(orbit: dict[str, float]) -> dict[str, float]:
    """The orbit as a few measured velocities might give it."""
    rough = orbit | {name: round(orbit[name] * 0.95) for name in ("k_a", "k_ab") if orbit.get(name, 0) > 10}
    rough |= {name: round(orbit[name] * 1.06) for name in ("k_b", "k_c") if orbit.get(name, 0) > 10}
    rough["t_peri"] = round(orbit["t_peri"] + 0.01 * orbit["period"] * (1 - orbit["e"]), 4)
    return rough | {"e": round(orbit["e"] * 0.95, 2), "omega": round(orbit["omega"] + 4)}
