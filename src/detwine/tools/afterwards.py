"""Adjustments to a finished result. Each returns something new and leaves the result as it was."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import SPEED_OF_LIGHT, STAR_NAMES, Array, in_unit
from detwine.core.colours import Colours
from detwine.core.epoch_model import ABSORBING, SKY, Composition
from detwine.core.errors import InputError
from detwine.core.result import Estimate, Result
from detwine.core.settings import ECLIPSE_NAMES
from detwine.core.spectrum import Spectrum
from detwine.errors.depths import NEGATIVE_FLUX, about_depths
from detwine.io import exports
from detwine.outcome.quality import with_new_errors
from detwine.prepare.continuum import envelope
from detwine.tools.checks import Folder, numbers, unused_folder
from detwine.tools.eclipses import hidden_light, separated_spectra
from detwine.tools.sources import as_result, lit_stars, median_light, star_names, write_series

_POINT_HALF_WIDTH = 5  # pixels


def renormalise(
    result: Result | Folder,
    *,
    star: str | None = None,
    points: Any = None,
    additive: bool = False,
    out: Folder | None = None,
) -> Result:
    """Bring the continuum of one component, or of every star, to 1.

    The continuum is the upper envelope, or a curve through `points`: pairs of wavelength and flux, or only
    wavelengths, where the spectrum's median is taken. It is divided out, or with `additive` subtracted.
    """
    result = as_result(result)
    names = star_names(result) if star is None else [keys.choice(*separated_spectra(result))(star, "star")]
    spectra, divisors = dict(result.spectra), dict(result.diagnostics.get("divided_by", {}))
    for name in names:
        spectrum = spectra[name]
        if points is None:
            continuum = np.concatenate([envelope(order.wavelength, order.flux) for order in spectrum.orders])
        else:
            continuum = _through(points, spectrum, len(names))
        if additive:
            spectra[name] = _changed(spectrum, spectrum.flux - continuum + 1, 1.0)
        elif (continuum <= 0).any():
            raise InputError(f"The continuum of '{name}' falls to zero. Subtract it instead, with additive.")
        else:
            spectra[name] = _changed(spectrum, spectrum.flux / continuum, 1 / continuum)
            divisors[name] = divisors.get(name, 1.0) * float(np.nanmedian(continuum))
    note = (
        f"Afterwards, {'its upper envelope' if points is None else 'a curve through given points'} was "
        f"{'subtracted from' if additive else 'divided out of'} the spectrum of each of: {', '.join(names)}."
    )
    return _finished(result, note, out, spectra=spectra, diagnostics=result.diagnostics | {"divided_by": divisors})


def rescale_light(result: Result | Folder, light: Any, *, out: Folder | None = None) -> Result:
    """The result for other light fractions, one per star. Where they vary, these are their medians."""
    result = as_result(result)
    if hidden_light(result).any():
        raise InputError(
            "This result has spectra in eclipse, whose model depends on the light fractions, so they cannot be "
            "rescaled. The fit measures them if it can. To adopt others, fit again with [model] light, and without "
            "the spectra in eclipse."
        )
    names, fractions = star_names(result), numbers(light, "light", low=0, high=1)
    lit = lit_stars(result)
    if len(fractions) not in (len(names), len(lit)) or not fractions.all() or fractions.sum() > 1.01:
        raise InputError(f"light needs {len(names)} fractions above 0 that add up to 1 at most.")
    note = f"Afterwards, the spectra were rescaled to the light fractions {fractions.tolist()}."
    given = dict(zip(names if len(fractions) == len(names) else lit, fractions.tolist(), strict=True))
    return _finished(with_light(result, {name: given[name] for name in lit}), note, out)


def with_light(result: Result, light: Mapping[str, float]) -> Result:
    """The stars that `light` does not name stay as they are."""
    spectra, epochs, names, lit = dict(result.spectra), dict(result.epochs), star_names(result), lit_stars(result)
    before, recolour = np.array([median_light(result, name) if name in lit else 0.0 for name in names]), None
    fractions = np.array([light.get(name, own) for name, own in zip(names, before, strict=True)])
    diagnostics = {key: value for key, value in result.diagnostics.items() if key != "light_covariance"}
    if record := diagnostics.get("colours"):
        old = Colours.from_dict(record)
        new = old.for_light(fractions, before)
        recolour, diagnostics["colours"] = (old.wavelength, old.factors[0] / new.factors[0]), new.to_dict()
    if eclipse := diagnostics.get("eclipse"):  # a geometry was given, and no spectrum is in eclipse
        held = {f"light_{name}": vars(Estimate(light[name])) for name in light.keys() & ECLIPSE_NAMES.keys()}
        diagnostics["eclipse"] = eclipse | held
    for name in lit:
        deepening = before[names.index(name)] / fractions[names.index(name)]
        along = deepening * (np.interp(spectra[name].wavelength, *recolour) if recolour else 1)
        spectra[name] = _changed(spectra[name], 1 + along * (spectra[name].flux - 1), along)
        for column in epochs.keys() & {f"light_{name}", f"light_{name}_error"}:
            epochs[column] = epochs[column] / deepening
    settings = result.settings
    if fractions.all():  # a run cannot give a star no light
        settings = settings | {"model": settings.get("model", {}) | {"light": fractions.tolist()}}
    warnings = [notice for notice in result.warnings if notice.code != NEGATIVE_FLUX]
    warnings += about_depths([spectra[name] for name in names])
    changes: dict[str, Any] = {"settings": settings, "warnings": warnings, "diagnostics": diagnostics}
    return with_new_errors(dataclasses.replace(result, spectra=spectra, epochs=epochs, **changes))


def with_velocities_moved(result: Result, moves: Mapping[str, float], gamma: Estimate) -> Result:
    """Each named star's velocities gain some km/s and its spectrum loses them, so the model stays as it is."""
    spectra, epochs = dict(result.spectra), dict(result.epochs)
    distortions = {term: moves[star] for star, term in ECLIPSE_NAMES.items() if star in moves and term in spectra}
    for name, move in {**moves, **distortions}.items():
        factor = 1 + move / SPEED_OF_LIGHT
        spectra[name] = copy.copy(spectra[name])
        spectra[name].wavelength = spectra[name].wavelength / factor
        for column in epochs.keys() & {f"rv_{name}", f"rv_{name}_measured"}:
            epochs[column] = epochs[column] * factor + move
    result = dataclasses.replace(result, spectra=spectra, epochs=epochs)
    if gamma.value is None:
        return result
    settings = result.settings | {"orbit": result.settings.get("orbit", {}) | {"gamma": gamma.value}}
    return dataclasses.replace(result, orbit=result.orbit | {"gamma": gamma}, settings=settings)


def subtract_star(result: Result | Folder, star: str, *, out: Folder | None = None) -> list[Spectrum]:
    """The observations without one component, normalised to the light that is left, in the files' frame.

    They are on the result's grid, NaN where a pixel was not used, and left out where no light remains.
    `out` gets them as text files with an epoch table.
    """
    folder = None if out is None else unused_folder(out)
    result = as_result(result)
    star = keys.choice(*result.spectra)(star, "star")
    epochs = result.epochs
    remaining = 1 - epochs[f"light_{star}"] if star in STAR_NAMES else np.ones(len(epochs["file"]))
    kept = np.flatnonzero(remaining > 1e-6)
    if not kept.size:
        raise InputError(f"Star {star.upper()} gives all the light, so nothing remains. See residuals.fits.")
    composition = Composition(result)
    spectra = [_without(composition, star, index, remaining[index], epochs["snr"][index]) for index in kept.tolist()]
    if folder is not None:
        columns, sections = _run_without(result, star, remaining)
        write_series(spectra, {name: values[kept] for name, values in columns.items()}, sections, folder)
        lines = [f"The observations without '{star}'", *exports.fact_lines(exports.verdict_facts(result.warnings))]
        (folder / exports.ABOUT).write_text("\n".join(lines) + "\n", encoding="ascii")
    return spectra


def _without(composition: Composition, star: str, index: int, remaining: float, snr: float) -> Spectrum:
    epoch, role = composition.epoch(index), composition.terms[star].role
    own, scale = epoch.terms[star], np.full(epoch.data.size, remaining)
    if star in ECLIPSE_NAMES:
        own = own + epoch.terms.get(ECLIPSE_NAMES[star], 1) - 1
    if role == ABSORBING:
        sky = composition.depth(epoch.terms, SKY)
        flux, scale = (epoch.data - sky) / own + sky, own
    else:
        dimming = 1 if role == SKY else composition.transmission(epoch.terms)
        flux = (epoch.data - dimming * (own - remaining)) / remaining
    error = 1 / (snr * scale) if 0 < snr < np.inf else None
    return Spectrum(epoch.wavelength, flux, error, time=epoch.time, name=epoch.name, order_sizes=epoch.order_sizes)


def _run_without(result: Result, star: str, remaining: Array) -> tuple[dict[str, Array], dict[str, Any]]:
    """The epoch table and run-file sections for the other components."""
    epochs, stars = result.epochs, [name for name in lit_stars(result) if name != star]
    columns = {name: epochs[name] for name in ("time", "v_bary") if np.nan_to_num(epochs[name]).any()}
    sections: dict[str, Any] = {"model": {"stars": max(len(stars), 1)}}
    dilution = np.maximum(remaining, 1e-6)
    for new, old in zip(STAR_NAMES, stars, strict=False):
        columns[f"light_{new}"] = np.minimum(1, epochs[f"light_{old}"] / dilution)
        columns[f"rv_{new}"] = epochs[f"rv_{old}"] + epochs.get("v_instrument", 0.0)
    if star != "static" and "static" in result.spectra:
        columns["static"] = epochs["static"] / dilution
        sections["model"]["static"] = result.settings["model"]["static"]
        if "v_bary" not in columns and epochs["rv_static"].any():  # tellurics in barycentric spectra
            columns["v_bary"], sections["data"] = epochs["rv_static"], {"frame": "barycentric"}
    return columns, sections


def _changed(spectrum: Spectrum, flux: Array, error_scale: Any) -> Spectrum:
    error = None if spectrum.error is None else spectrum.error * error_scale
    return Spectrum(spectrum.wavelength, flux, error, name=spectrum.name, order_sizes=spectrum.order_sizes)


def noted(result: Result, note: str) -> Result:
    """With the sentence that says how it was adjusted."""
    diagnostics = result.diagnostics | {"adjusted": True}
    return dataclasses.replace(result, assumptions=[*result.assumptions, note], diagnostics=diagnostics)


def _finished(result: Result, note: str, out: Folder | None, **changes: Any) -> Result:
    from detwine.io.results import write_result

    adjusted = with_new_errors(noted(dataclasses.replace(result, **changes), note))
    if out is not None:
        write_result(adjusted, unused_folder(out))
    return adjusted


def _through(points: Any, spectrum: Spectrum, components: int) -> Array:
    """A curve through the points that does not overshoot them, and is level beyond the outer ones."""
    from scipy.interpolate import PchipInterpolator

    if keys.is_list(points) and len(points) and all(keys.is_list(p) and len(p) == 2 for p in points):
        if components > 1:
            raise InputError("Points with a flux belong to one spectrum. Say which with star.")
        at = numbers([point[0] for point in points], "points", unit="Angstrom")
        levels = numbers([point[1] for point in points], "The fluxes of points")
    else:
        at, levels = numbers(in_unit(points, "Angstrom", "points"), "points"), None
    low, high = spectrum.wavelength.min(), spectrum.wavelength.max()
    if not at.size or at.min() < low or at.max() > high or np.unique(at).size < at.size:
        raise InputError(f"points must be one or more different wavelengths from {low:.2f} to {high:.2f} A.")
    if levels is None:
        nearest = [int(np.abs(spectrum.wavelength - point).argmin()) for point in at]
        windows = [spectrum.flux[max(0, i - _POINT_HALF_WIDTH) : i + _POINT_HALF_WIDTH + 1] for i in nearest]
        levels = numbers([np.nanmedian(window) for window in windows], "The fluxes at points")
    if at.size == 1:
        return np.full(spectrum.flux.size, levels[0])
    return PchipInterpolator(np.sort(at), levels[at.argsort()])(spectrum.wavelength.clip(at.min(), at.max()))
