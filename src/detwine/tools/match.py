"""Light fractions, rotation and the systemic velocity of a result, from templates."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.errors import InputError, Notice
from detwine.core.result import Estimate, Result
from detwine.io.result_json import strict_json
from detwine.io.results import write_result
from detwine.tools.afterwards import with_light, with_velocities_moved
from detwine.tools.artificial import LIMB_DARKENING
from detwine.tools.checks import Folder, unused_folder
from detwine.tools.correlation import Pixels, trial_lags
from detwine.tools.light_bounds import least_light
from detwine.tools.orbit_errors import nudged_results
from detwine.tools.sources import as_result, median_light, medium_of
from detwine.tools.template import TemplateSource
from detwine.tools.template_choice import best_templates, is_folder
from detwine.tools.template_fit import SHIFT, SPIN, STRENGTH, Candidate, Star, TemplateFit, fit_templates
from detwine.tools.unsmoothed import Stretch, unsmoothed, within
from detwine.tools.zero_point import zero_point

RECORD = "match.json"
_FORMAT_VERSION = 1
_SIGNIFICANT = 3.0  # errors
_FEWEST_GROUPS = 4.0


@dataclass(frozen=True)
class MatchedStar:
    template: str
    # Others of the folder that fit nearly as well.
    rivals: list[str]
    # The light fraction that this star's lines give by themselves.
    light: Estimate
    # In km/s: of the separated spectrum from the template, and the systemic velocity that follows.
    offset: Estimate
    gamma: Estimate
    # The rms by which the template's groups of lines are too strong or weak, and how many of them count.
    mismatch: float
    groups: float


@dataclass(frozen=True)
class TemplateMatch:
    # light_a and vsini_a for each star, gamma, light_sum and resolution; empty without templates.
    estimates: dict[str, Estimate]
    stars: dict[str, MatchedStar]
    # By star, the least and the most light with which no line goes below zero.
    light_bounds: dict[str, tuple[float, float]]
    warnings: list[Notice]
    assumptions: list[str]
    # At the measured light fractions and systemic velocity.
    result: Result = field(repr=False)

    def to_json(self) -> str:
        rest = {name: value for name, value in vars(self).items() if name not in ("estimates", "result")}
        names = [*(f"{kind}_{star}" for kind in ("light", "vsini") for star in self.light_bounds), "gamma"]
        estimates = dict.fromkeys(names, Estimate(None)) | self.estimates
        return strict_json({"format_version": _FORMAT_VERSION, **estimates, **rest})


def match(
    result: Result | Folder,
    templates: TemplateSource | Sequence[TemplateSource] = (),
    *,
    resolution: Any = None,
    wavelengths: Any = None,
    mask: Any = (),
    max_velocity: Any = 300.0,
    out: Folder | None = None,
) -> TemplateMatch:
    """Measure the light fractions, each star's v sin i and gamma; without templates, only bound the light.

    There is a template, or a folder of them, for each star from A on; one folder alone serves all. `resolution` is
    the spectra's resolving power, inf if the templates have the instrument's profile already, or None to fit it.
    `out` gets the rescaled result and match.json.
    """
    folder = None if out is None else unused_folder(out)
    result = as_result(result)
    blur = _instrument_width(resolution)
    span = None if wavelengths is None else keys.WAVELENGTH_INTERVAL(wavelengths, "wavelengths")
    masks = keys.list_of(keys.WAVELENGTH_INTERVAL)(mask, "mask")
    spectra = {name: within(stretches, span, masks, name) for name, stretches in unsmoothed(result).items()}
    sources = list(templates) if isinstance(templates, list | tuple) else [templates]
    if len(sources) == 1 and is_folder(sources[0]):
        sources *= len(spectra)
    if len(sources) > len(spectra):
        raise InputError(f"There are {len(sources)} templates for {len(spectra)} stars. Give one for each, from A on.")

    given = {name: median_light(result, name) for name in spectra}
    least = {name: least_light(spectra[name], light) for name, light in given.items()}
    spare = sum(given.values()) - sum(least.values())
    found = TemplateMatch({}, {}, {name: (low, low + spare) for name, low in least.items()}, [], [], result)
    if sources:
        nudged = [unsmoothed(other) for other in nudged_results(result)]
        stars = [
            _star(name, spectra[name], [other[name] for other in nudged]) for name in list(spectra)[: len(sources)]
        ]
        choices = [
            best_templates(
                star, source, trial_lags(0, max_velocity, star.step), blur, medium_of(result), found.warnings
            )
            for star, source in zip(stars, sources, strict=True)
        ]
        found = _measured(found, stars, choices, blur, given)
    found.warnings.extend(_doubts(found, sum(given.values())))
    if folder is not None:
        write_result(found.result, folder)
        (folder / RECORD).write_text(found.to_json() + "\n", encoding="ascii")
    return found


def _instrument_width(resolution: Any) -> float | None:
    """The FWHM in km/s."""
    if resolution is None:
        return None
    return 0.0 if resolution == math.inf else SPEED_OF_LIGHT / keys.number(500)(resolution, "resolution")


def _star(name: str, stretches: list[Stretch], nudged: list[list[Stretch]]) -> Star:
    def joined(parts: list[Stretch], column: str) -> Array:
        return np.concatenate([getattr(part, column) for part in parts])

    pixels = Pixels(*(joined(stretches, column) for column in ("position", "depth", "weight")))
    pixels = pixels.only(pixels.weight > 0)
    changes = [np.interp(pixels.position, joined(n, "position"), joined(n, "depth")) - pixels.depth for n in nudged]
    return Star(name, pixels, SPEED_OF_LIGHT * max(stretch.step for stretch in stretches), changes)


def _measured(
    bounded: TemplateMatch,
    stars: list[Star],
    choices: list[list[Candidate]],
    blur: float | None,
    given: dict[str, float],
) -> TemplateMatch:
    best = [choice[0] for choice in choices]
    fit = fit_templates(stars, best, blur)
    for index, choice in enumerate(choices):
        others = [fit_templates(stars, [*best[:index], rival, *best[index + 1 :]], blur) for rival in choice[1:]]
        fit = fit.with_rivals(others)

    result, names, each = bounded.result, [star.name for star in stars], np.eye(len(stars))
    estimates, alone = _light(fit, given)
    for name, spin, row in zip(names, fit.of(SPIN), each, strict=True):
        estimates[f"vsini_{name}"] = _root(spin, fit.error(SPIN, row))
    offsets = {
        n: Estimate(float(v), fit.error(SHIFT, row)) for n, v, row in zip(names, fit.of(SHIFT), each, strict=True)
    }
    estimates["gamma"], gammas, moves = _systemic_velocity(result, offsets)
    if blur is None:
        width = _root(fit.values[-1], fit.error(-1, np.ones(1)))
        estimates["resolution"] = _resolving_power(width)

    fractions = np.array([estimates[f"light_{name}"].value for name in given], dtype=float)
    notes = []
    if (fractions > 0).all():
        result = with_light(result, fractions)
        notes.append(f"the spectra were rescaled to the light fractions {fractions.round(4).tolist()}")
    result = with_velocities_moved(result, moves, estimates["gamma"])
    notes.append(f"the spectra and velocities of {', '.join(moves)} were put on the templates' velocity scale")
    note = f"Afterwards, by a match with templates, {', and '.join(notes)}."
    diagnostics = result.diagnostics | {"at_rest": list(moves)}
    matched = {
        name: MatchedStar(
            choice[0].template.name,
            [rival.template.name for rival in choice[1:]],
            *(alone[index], offsets[name], gammas.get(name, Estimate(None)), fit.mismatch[index], fit.groups[index]),
        )
        for index, (name, choice) in enumerate(zip(names, choices, strict=True))
    }
    return dataclasses.replace(
        bounded,
        estimates=estimates,
        stars=matched,
        assumptions=list(_assumptions(best, blur, given)),
        result=dataclasses.replace(result, assumptions=[*result.assumptions, note], diagnostics=diagnostics),
    )


def _root(square: float, error: float) -> Estimate:
    """The error is half the range of the root, which at zero is an upper limit."""
    low, value, high = np.sqrt(np.maximum(square + error * np.array([-1, 0, 1]), 0)).tolist()
    return Estimate(value, max((high - low) / 2, high - value))


def _resolving_power(width: Estimate) -> Estimate:
    if not width.value or width.error is None or width.value < _SIGNIFICANT * width.error:
        return Estimate(None)
    return Estimate(SPEED_OF_LIGHT / width.value, SPEED_OF_LIGHT * width.error / width.value**2)


def _light(fit: TemplateFit, given: dict[str, float]) -> tuple[dict[str, Estimate], list[Estimate]]:
    """The fractions of the light that the result gave to its stars, and what each star's lines give by themselves."""
    count, total = len(fit.mismatch), sum(given.values())
    used = np.array(list(given.values()))
    alone = used[:count] * fit.of(STRENGTH)
    # The mean of uneven ratios differs by their variance with which of star and template is divided by the other.
    wholesale = np.array(fit.mismatch) ** 2

    def estimate(value: float, slopes: Array) -> Estimate:
        shared = np.linalg.norm(slopes * alone * wholesale)
        return Estimate(float(value), float(np.hypot(fit.error(STRENGTH, slopes * used[:count]), shared)))

    each, ones = np.eye(count), np.ones(count)
    singles = [estimate(value, row) for value, row in zip(alone, each, strict=True)]
    if count < len(given):  # the stars without a template share what is left
        shares = used[count:] / used[count:].sum()
        rest = [estimate(share * (total - alone.sum()), share * ones) for share in shares]
        return {f"light_{name}": value for name, value in zip(given, singles + rest, strict=True)}, singles
    light_sum = estimate(alone.sum(), ones)
    # A sum that is off shows that whole templates are too strong or weak, which their scatter cannot.
    excess = max((alone.sum() - total) ** 2 - (light_sum.error or 0) ** 2, 0)
    wholesale = np.sqrt(wholesale**2 + excess / (alone @ alone))
    shares = alone / alone.sum()
    estimates = {
        f"light_{name}": estimate(total * share, total * (row - share) / alone.sum()) if count > 1 else Estimate(total)
        for name, share, row in zip(given, shares, each, strict=True)
    }
    return estimates | {"light_sum": light_sum}, singles


def _systemic_velocity(
    result: Result, offsets: dict[str, Estimate]
) -> tuple[Estimate, dict[str, Estimate], dict[str, float]]:
    """Gamma, what each star on the orbit gives for it, and by star the velocity that is to be added to it."""
    zeros = {name: zero for name in result.spectra if (zero := zero_point(result, name))}
    moves = {name: offset.value or 0.0 for name, offset in offsets.items()}
    names = [name for name in offsets if name in zeros]
    if not names:
        return Estimate(None), {}, moves
    zero, orbit_errors = np.array([zeros[name] for name in names]).T
    shifts, errors = np.array([(moves[name], offsets[name].error) for name in names]).T
    values, weights = zero + shifts + zero * shifts / SPEED_OF_LIGHT, errors**-2 / np.sum(errors**-2)
    gamma = float(weights @ values)
    chi2 = np.sum((values - gamma) ** 2 / (errors**2 + orbit_errors**2)) / max(len(names) - 1, 1)
    error = math.hypot(math.sqrt(max(chi2, 1) / np.sum(errors**-2)), weights @ orbit_errors)
    own = {
        n: Estimate(float(v), math.hypot(e, o)) for n, v, e, o in zip(names, values, errors, orbit_errors, strict=True)
    }
    moves |= {name: (gamma - old) / (1 + old / SPEED_OF_LIGHT) for name, (old, _) in zeros.items()}
    return Estimate(gamma, error), own, moves


def _assumptions(best: Sequence[Candidate], blur: float | None, given: dict[str, float]) -> Iterator[str]:
    yield (
        f"v sin i is for linear limb darkening of {LIMB_DARKENING}, and includes turbulence that the templates lack."
    )
    if blur is None:
        yield "No resolving power is given, so a Gaussian profile that all stars share was fitted."
    if not all(candidate.template.has_medium for candidate in best):
        yield "Templates and spectra are taken to be both in air, or both in vacuum. If not, gamma is off by 83 km/s."
    if len(best) < len(given):
        yield "Not every star has a template, so the sum of the light fractions is not checked."
    elif abs(sum(given.values()) - 1) > 0.01:
        yield f"The stars together give {sum(given.values()):.3g} of the light, as in the result."


def _doubts(found: TemplateMatch, total: float) -> Iterator[Notice]:
    light_sum = found.estimates.get("light_sum", Estimate(None))
    if light_sum.value and light_sum.error and abs(light_sum.value - total) > max(_SIGNIFICANT * light_sum.error, 0.01):
        cause = "too strong, or there is further light" if light_sum.value < total else "too weak"
        yield Notice(
            "light-sum",
            f"The stars' lines make up {light_sum.value:.3f} +- {light_sum.error:.3f} of the light, not {total:.3g}. "
            f"The spectra's continuum is off, or the templates' lines are {cause}.",
        )
    for name, (least, most) in found.light_bounds.items():
        light = found.estimates.get(f"light_{name}", Estimate(most))
        if light.value is not None and light.value + 2 * (light.error or 0) < least:
            yield Notice(
                "below-zero",
                f"Star {name.upper()} needs {least:.3f} of the light for its lines to stay above zero, and is left "
                f"{light.value:.3f}. Check the templates, and the spectra's normalisation.",
            )
    for name, star in found.stars.items():
        if star.groups < _FEWEST_GROUPS:
            yield Notice(
                "few-lines",
                f"Star {name.upper()} has too few lines to show how well its template matches, so the errors may be "
                "too small. Use a wider range.",
            )
