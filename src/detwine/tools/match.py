"""Light fractions, rotation, the systemic velocity and stellar parameters of a result, from templates or a grid."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.errors import InputError, Notice
from detwine.core.inherited import Inherited, inherited_from
from detwine.core.result import Estimate, Result
from detwine.io.result_json import strict_json
from detwine.io.results import MATCH, write_result
from detwine.outcome.unsmoothed import Stretch, unsmoothed, usable_stretches, within
from detwine.tools.afterwards import noted, with_light, with_velocities_moved
from detwine.tools.artificial import LIMB_DARKENING
from detwine.tools.checks import Folder, unused_folder
from detwine.tools.correlation import Pixels, trial_lags
from detwine.tools.eclipses import eclipse_estimates, hidden_light
from detwine.tools.grid_choice import GridSearch, about_place
from detwine.tools.light_bounds import least_light
from detwine.tools.matched_light import light_fractions
from detwine.tools.model_grid import ModelGrid
from detwine.tools.orbit_errors import nudged_results
from detwine.tools.sources import as_result, median_light, medium_of, star_names
from detwine.tools.template import TemplateSource
from detwine.tools.template_choice import best_templates, is_folder
from detwine.tools.template_fit import LABELS, SHIFT, SPIN, Candidate, Star, TemplateFit, fit_templates
from detwine.tools.zero_point import zero_point

_FORMAT_VERSION = 2  # 1 had no labels, misfit or verdict
_SIGNIFICANT = 3.0  # errors
_FEWEST_GROUPS = 4.0
_POOR = 0.35  # of the lines' rms, left over; lines that are each off by a fifth leave 0.2
_USUAL_MEMORY, _MODELS_SHARE = 500_000_000, 0.4
# The codes of a match's warnings. A new match replaces those of an earlier one.
_CODES = (
    *("light-sum", "below-zero", "few-lines", "template-skipped", "poor-template"),
    *("grid-edge", "grid-hole", "eclipse-light"),
)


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
    # What the template leaves beyond the noise, over the rms of the star's lines.
    misfit: float


@dataclass(frozen=True)
class TemplateMatch(Inherited):
    # For each star light_a, vsini_a and a grid's labels such as teff_a; gamma, light_sum and resolution. Empty without
    # templates.
    estimates: dict[str, Estimate]
    stars: dict[str, MatchedStar]
    # By star, the least and the most light with which no line goes below zero.
    light_bounds: dict[str, tuple[float, float]]
    assumptions: list[str]
    # At the measured systemic velocity, and at the measured light fractions unless it has spectra in eclipse.
    result: Result = field(repr=False)

    def to_json(self) -> str:
        rest = {name: value for name, value in vars(self).items() if name not in ("estimates", "result")}
        names = [*(f"{kind}_{star}" for kind in ("light", "vsini") for star in star_names(self.result)), "gamma"]
        estimates = dict.fromkeys(names, Estimate(None)) | self.estimates
        return strict_json({"format_version": _FORMAT_VERSION, **estimates, **rest})


def match(
    result: Result | Folder,
    templates: TemplateSource | Sequence[TemplateSource] = (),
    *,
    grid: Folder | None = None,
    resolution: Any = None,
    wavelengths: Any = None,
    mask: Any = (),
    max_velocity: Any = 300.0,
    out: Folder | None = None,
) -> TemplateMatch:
    """Measure the light fractions, each star's v sin i and gamma; without templates, only bound the light.

    There is a template, or a folder of them, for each star from A on; one folder alone serves all. In their place
    `grid` is the index of a grid of models, whose labels are then measured too. `resolution` is the spectra's
    resolving power, inf if the templates have the instrument's profile already, or None to fit it. `out` gets the
    rescaled result and match.json.
    """
    folder = None if out is None else unused_folder(out)
    result = as_result(result)
    blur = _instrument_width(resolution)
    span = None if wavelengths is None else keys.WAVELENGTH_INTERVAL(wavelengths, "wavelengths")
    masks = keys.list_of(keys.WAVELENGTH_INTERVAL)(mask, "mask")
    names, sources = star_names(result), list(templates) if isinstance(templates, list | tuple) else [templates]
    if sources and grid is not None:
        raise InputError("Give templates or a grid, not both.")
    if len(sources) == 1 and is_folder(sources[0]):
        sources *= len(names)
    if len(sources) > len(names):
        raise InputError(f"There are {len(sources)} templates for {len(names)} stars. Give one for each, from A on.")
    models = None if grid is None else ModelGrid(grid, medium_of(result))
    spectra = {name: within(stretches, span, masks, name) for name, stretches in usable_stretches(result).items()}

    given = {name: median_light(result, name) for name in spectra}
    least = {name: least_light(spectra[name], light) for name, light in given.items()}
    spare = sum(given.values()) - sum(least.values())
    found = TemplateMatch({}, {}, {name: (low, low + spare) for name, low in least.items()}, [], result)
    found.assumptions.extend(
        f"Star {name.upper()} was not detected, and is not matched." for name in names if name not in spectra
    )
    wanted = dict(zip(names, sources, strict=False)) if models is None else dict.fromkeys(names)
    if wanted:
        nudged = [unsmoothed(other, list(spectra)) for other in nudged_results(result)]
        stars = [_star(name, spectra[name], [other[name] for other in nudged]) for name in spectra if name in wanted]
        choices = []
        for star in stars:
            lags = trial_lags(0, max_velocity, star.step)
            if models:
                room = _MODELS_SHARE * (result.settings.get("solver", {}).get("memory") or _USUAL_MEMORY) / len(stars)
                choices.append(GridSearch(models, star, lags, blur, int(room)).candidates())
            else:
                choices.append(best_templates(star, wanted[star.name], lags, blur, medium_of(result), found.warnings))
        found = _measured(found, *_matched_only(stars, choices, found.warnings), blur, given, models)
    found.warnings.extend(_warnings(found, sum(given.values())))
    kept = [notice for notice in found.result.warnings if not (wanted and notice.code in _CODES)]
    found = dataclasses.replace(found, **inherited_from(kept, found.warnings))
    if wanted:  # whatever is made of the matched result has to carry them
        found = dataclasses.replace(found, result=dataclasses.replace(found.result, warnings=list(found.warnings)))
    if folder is not None:
        write_result(found.result, folder)
        (folder / MATCH).write_text(found.to_json() + "\n", encoding="ascii")
    return found


def _matched_only(
    stars: list[Star], choices: list[list[Candidate]], warnings: list[Notice]
) -> tuple[list[Star], list[list[Candidate]]]:
    """Without the stars that are like no model of a grid."""
    if not stars:
        raise InputError("There is no template for a star that was detected. Give one for each, from A on.")
    if not any(choices):
        raise InputError("No star is more like a model than by chance. Try another grid or range, or max_velocity.")
    for star in (star for star, choice in zip(stars, choices, strict=True) if not choice):
        message = f"Star {star.name.upper()} is no more like any model than by chance, and is not matched."
        warnings.append(Notice("poor-template", message))
    return [star for star, choice in zip(stars, choices, strict=True) if choice], [*filter(None, choices)]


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
    colour = max(stretches, key=lambda stretch: stretch.depth.size).colour
    return Star(name, pixels, SPEED_OF_LIGHT * max(stretch.step for stretch in stretches), changes, colour)


def _measured(
    bounded: TemplateMatch,
    stars: list[Star],
    choices: list[list[Candidate]],
    blur: float | None,
    given: dict[str, float],
    grid: ModelGrid | None,
) -> TemplateMatch:
    best = [choice[0] for choice in choices]
    fit = fit_templates(stars, best, blur)
    for index, choice in enumerate(choices):
        others = [fit_templates(stars, [*best[:index], rival, *best[index + 1 :]], blur) for rival in choice[1:]]
        fit = fit.with_rivals(others)

    result, names, each = bounded.result, [star.name for star in stars], np.eye(len(stars))
    given = {name: given[name] for name in names} | given  # those with a template come first
    estimates, alone, covariance = light_fractions(fit, given)
    if grid:
        estimates |= _labels(fit, grid, names)
        points = np.transpose([fit.of(LABELS + index) for index in range(len(grid.names))])
        for name, point in zip(names, points, strict=True):
            bounded.warnings.extend(about_place(grid, name, point))
        bounded.warnings.extend(grid.warnings())
        bounded.assumptions.extend(grid.assumptions)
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
    if hidden_light(result).any():
        bounded.assumptions.append("The result keeps its light fractions, on which its model of the eclipses depends.")
        bounded.warnings.extend(_against_eclipses(estimates, eclipse_estimates(result)))
    elif (fractions > 0).all():
        result = with_light(result, dict(zip(given, fractions.tolist(), strict=True)))
        if covariance.any():
            result.diagnostics["light_covariance"] = {"stars": list(given), "matrix": covariance.tolist()}
        notes.append(f"the spectra were rescaled to the light fractions {fractions.round(4).tolist()}")
    result = with_velocities_moved(result, moves, estimates["gamma"])
    notes.append(f"the spectra and velocities of {', '.join(moves)} were put on the templates' velocity scale")
    note = f"Afterwards, by a match with templates, {', and '.join(notes)}."
    diagnostics: dict[str, Any] = result.diagnostics | {"at_rest": list(moves)}
    known = result.diagnostics.get("instrument", {})
    if blur and not known.get("resolution"):
        diagnostics["instrument"] = known | {"matched": SPEED_OF_LIGHT / blur}
    matched = {
        name: MatchedStar(
            choice[0].template.name,
            [rival.template.name for rival in choice[1:]],
            *(alone[index], offsets[name], gammas.get(name, Estimate(None)), fit.mismatch[index], fit.groups[index]),
            stars[index].misfit(fit.depths[index]),
        )
        for index, (name, choice) in enumerate(zip(names, choices, strict=True))
    }
    return dataclasses.replace(
        bounded,
        estimates=estimates,
        stars=matched,
        assumptions=[*bounded.assumptions, *_assumptions(best, blur, given)],
        result=noted(dataclasses.replace(result, diagnostics=diagnostics), note),
    )


def _against_eclipses(matched: dict[str, Estimate], eclipses: dict[str, Estimate]) -> Iterator[Notice]:
    own, other = (estimates.get("light_a", Estimate(None)) for estimates in (matched, eclipses))
    if own.value is None or other.value is None:
        return
    if abs(own.value - other.value) > max(_SIGNIFICANT * math.hypot(own.error or 0, other.error or 0), 0.01):
        remedy = "Check the templates, and the radii and inclination."
        if not other.error:
            remedy = "The eclipses do not tell the light, so give the templates' as [model] light, and fit again."
        message = f"The templates give star A {own.value:.3f} of the light, and the result has {other.value:.3f}."
        yield Notice("eclipse-light", f"{message} {remedy}")


def _root(square: float, error: float) -> Estimate:
    """The error is half the range of the root, which at zero is an upper limit."""
    low, value, high = np.sqrt(np.maximum(square + error * np.array([-1, 0, 1]), 0)).tolist()
    return Estimate(value, max((high - low) / 2, high - value))


def _resolving_power(width: Estimate) -> Estimate:
    if not width.value or width.error is None or width.value < _SIGNIFICANT * width.error:
        return Estimate(None)
    return Estimate(SPEED_OF_LIGHT / width.value, SPEED_OF_LIGHT * width.error / width.value**2)


def _labels(fit: TemplateFit, grid: ModelGrid, stars: list[str]) -> dict[str, Estimate]:
    return {
        f"{label}_{star}": Estimate(float(step * value), float(step * fit.error(LABELS + index, row)))
        for index, (label, step) in enumerate(zip(grid.names, grid.steps, strict=True))
        for star, value, row in zip(stars, fit.of(LABELS + index), np.eye(len(stars)), strict=True)
    }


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


def _warnings(found: TemplateMatch, total: float) -> Iterator[Notice]:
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
        if star.misfit > _POOR:
            yield Notice(
                "poor-template",
                f"Star {name.upper()} differs from {star.template} by {star.misfit:.0%} of its lines, beyond the "
                "noise. Its light and v sin i may be far off. Try another template, or mask what does not fit.",
            )
        if star.groups < _FEWEST_GROUPS:
            yield Notice(
                "few-lines",
                f"Star {name.upper()} has too few lines to show how well its template matches, so the errors may be "
                "too small. Use a wider range.",
            )
