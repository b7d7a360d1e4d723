"""Stars that a result does not show, and the light that the fit had set aside for them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from detwine.core.arrays import SPEED_OF_LIGHT, STAR_NAMES, Array, log_shift
from detwine.core.colours import Colours
from detwine.core.result import Result
from detwine.core.spectrum import Spectrum
from detwine.fitting.hypothesis import needed_detection
from detwine.fitting.terms.residuals import SLOW_KMS


def detected_stars(result: Result) -> list[str]:
    """Results of earlier releases do not list the others, but have the statistic that decided."""
    missing = result.diagnostics.get("undetected")
    if missing is None and {"no-companion", "no-lines"} & {notice.code for notice in result.warnings}:
        needed = needed_detection(len(result.residuals))
        missing = [star for star, support in result.diagnostics.get("support", {}).items() if support < needed]
    return [star for star in STAR_NAMES if star in result.spectra and star not in (missing or ())]


def colour_of(result: Result, star: str, wavelength: Array) -> Array:
    """A star's light fraction at these wavelengths, over that in the table of epochs."""
    if record := result.diagnostics.get("colours"):
        return Colours.from_dict(record).of_star(STAR_NAMES.index(star), wavelength)
    return np.ones(wavelength.size)


def log_shifts(result: Result, star: str) -> Array:
    """By epoch, from a star's rest frame to the frame of the files."""
    epochs = result.epochs
    return log_shift(epochs[f"rv_{star}"]) + log_shift(epochs.get("v_instrument", 0.0)) - log_shift(epochs["v_bary"])


def slow_part(wavelength: Array, depth: Array) -> Array:
    """What a star's depths hold of the continuum, along the last axis."""
    step = SPEED_OF_LIGHT * float(np.median(np.diff(np.log(wavelength))))
    return ndimage.uniform_filter1d(depth, int(SLOW_KMS / step) | 1, mode="nearest")


def with_all_light(result: Result) -> Result:
    """The detected stars share the light of the others, and take back the continuum that they traded with them.

    The spectra of the others stay, without light. What they added to the model is moved into the residuals, in place.
    """
    stars, shown = [star for star in STAR_NAMES if star in result.spectra], detected_stars(result)
    if not shown or shown == stars:
        return result
    light = {star: float(np.median(result.epochs[f"light_{star}"])) for star in stars}
    gain, total = sum(light.values()) / sum(light[star] for star in shown), sum(light.values())

    def depth(star: str, wavelength: Array) -> Array:
        return (result.spectra[star].flux - 1) * colour_of(result, star, wavelength)

    depths = {star: depth(star, result.spectra[star].wavelength) for star in stars}
    spectra, epochs = dict(result.spectra), dict(result.epochs)
    changes = {star: -depths[star] for star in stars}  # of the model, at each star's earlier light
    colours = result.diagnostics.get("colours") and _shared_colours(result, light, shown)
    after = replace(result, diagnostics=result.diagnostics | {"colours": colours})
    for star in shown:
        own, changes[star] = spectra[star], 0 * depths[star]
        for other in (other for other in stars if other not in shown):
            at = spectra[other].wavelength
            changes[star] += gain * light[other] / total * np.interp(own.wavelength, at, slow_part(at, depths[other]))
        scale = 1 / (gain * colour_of(after, star, own.wavelength))
        error = None if own.error is None else own.error * scale * colour_of(result, star, own.wavelength)
        flux = 1 + scale * (depths[star] + changes[star])
        spectra[star] = Spectrum(own.wavelength, flux, error, name=own.name, order_sizes=own.order_sizes)
    for star in stars:
        position, shifts = np.log(spectra[star].wavelength), log_shifts(result, star)
        for part in result.residuals:
            seen = np.log(part.wavelength)
            for row, own_light, shift in zip(part.values, epochs[f"light_{star}"], shifts, strict=True):
                row -= own_light * np.interp(seen - shift, position, changes[star])
        for column in epochs.keys() & {f"light_{star}", f"light_{star}_error"}:
            epochs[column] = epochs[column] * gain * (star in shown)
    names = " and ".join(star.upper() for star in shown)
    note = (
        f"No other star shows, so all of the light is given to {names}. If an unseen star has a share, the lines are "
        "too shallow by that share: give it in [model] light, or with `detwine adjust --light`."
    )
    return replace(after, spectra=spectra, epochs=epochs, assumptions=[*result.assumptions, note])


def _shared_colours(result: Result, light: dict[str, float], shown: list[str]) -> dict:
    before = np.array(list(light.values()))
    now = before * np.isin(list(light), shown)
    return Colours.from_dict(result.diagnostics["colours"]).for_light(now, before).to_dict()
