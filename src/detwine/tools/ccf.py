"""Velocities from cross-correlation with templates."""

import copy
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import SPEED_OF_LIGHT, STAR_NAMES, Array
from detwine.core.epoch import Epoch
from detwine.core.errors import InputError, Notice
from detwine.core.inherited import Inherited, inherited_from
from detwine.core.result import Result
from detwine.core.run import Run
from detwine.io.run_file import as_run, move_paths
from detwine.tools.artificial import Flux, broadened
from detwine.tools.checks import numbers, unused_folder
from detwine.tools.correlation import (
    LEAST_SIGNIFICANCE,
    Correlation,
    Match,
    Pixels,
    best_match,
    common_ratio,
    trial_lags,
    usable_pixels,
)
from detwine.tools.cosmic_rays import without_hits, without_peaks
from detwine.tools.sources import as_result, epoch_columns, medium_of, pixel_size, star_names
from detwine.tools.template import Template, TemplateSource
from detwine.tools.zero_point import zero_point

_RATIO_EPOCHS = 9


@dataclass(frozen=True)
class CrossCorrelation:
    # An epoch table: the run's columns, with rv_a, rv_a_error (and _b), barycentric.
    epochs: dict[str, Array]
    # The correlation coefficient at each epoch's peak.
    peaks: Array
    # The trial velocities, and by star the correlation along them through each epoch's peak, a row per epoch.
    velocity: Array
    profiles: dict[str, Array]
    # The whole correlation of the epoch with the highest peak, an axis per star.
    surface: Array
    # Template B over A in the median epoch: the light ratio, if the templates have the true depths.
    light_ratio: float | None
    warnings: list[Notice]
    # Each epoch's pixels that were dropped as cosmic rays.
    rejected: Array


@dataclass(frozen=True)
class SystemicVelocity(Inherited):
    # In km/s. `offset` is that of the separated spectrum from the template; gamma needs an orbit as well.
    gamma: float | None
    offset: float
    # Of gamma, or without one of the offset.
    error: float
    correlation: float


def ccf(
    run: Run | str | os.PathLike[str],
    templates: TemplateSource | Sequence[TemplateSource],
    *,
    vsini: Any = 0.0,
    max_velocity: Any = 300.0,
    out: str | os.PathLike[str] | None = None,
) -> CrossCorrelation:
    """Each epoch's velocities from one template, or two at once, within `max_velocity` km/s of gamma.

    The templates are broadened by `vsini`. `out` gets the table, velocities.csv, and a run.toml that uses it.
    """
    from detwine.prepare.display import load_spectra
    from detwine.prepare.series import open_series

    folder = None if out is None else unused_folder(out)
    run = as_run(run)
    sources = list(templates) if isinstance(templates, list | tuple) else [templates]
    if len(sources) not in (1, 2):
        raise InputError(f"Cross-correlation takes one template or two, not {len(sources)}.")
    names = STAR_NAMES[: len(sources)]
    models, low, high = _templates(sources, vsini)
    epochs, spectra = open_series(run).epochs, load_spectra(run)
    step = run.data.step or float(np.median([pixel_size(spectrum) for spectrum in spectra]))
    lags = trial_lags(run.orbit.gamma or 0.0, max_velocity, step)

    def pixels_of(index: int) -> Pixels:
        return usable_pixels(spectra[index], low, high, run.data, epochs[index].v_bary)

    sigmas = run.model.rejection_sigmas or np.inf
    strengths = _strengths(epochs, names)
    both = np.flatnonzero(np.count_nonzero(strengths, axis=1) == 2).tolist()
    if both:
        # One ratio for the series keeps the stars apart at conjunction, where one epoch cannot tell it.
        sample = both[:: -(-len(both) // _RATIO_EPOCHS)]
        clipped = [without_peaks(pixels_of(index), models, sigmas) for index in sample]
        strengths[:, 1] *= common_ratio(clipped, models, strengths[sample], lags)

    velocity = SPEED_OF_LIGHT * np.expm1(lags)
    found, errors = np.empty((2, len(epochs), len(names)))
    peaks, profiles = np.full(len(epochs), -1.0), np.zeros((len(names), len(epochs), len(lags)))
    warnings, best_surface, rejected = [], np.empty(0), np.zeros(len(epochs), dtype=int)
    for index, epoch in enumerate(epochs):
        pixels, shining = pixels_of(index), np.flatnonzero(strengths[index]).tolist()
        seen = [models[star] for star in shining]
        surface, match, rejected[index] = _peak(pixels, seen, strengths[index, shining], lags, sigmas)
        # An eclipsed star is behind the other, so their velocities are alike.
        found[index], errors[index] = SPEED_OF_LIGHT * np.expm1(match.shifts), np.ptp(velocity)
        errors[index, shining] = np.minimum(SPEED_OF_LIGHT * match.errors, np.ptp(velocity))
        nearest = np.abs(lags - match.shifts[:, None]).argmin(axis=1)
        for axis, star in enumerate(shining):
            profiles[star, index] = surface if surface.ndim == 1 else surface.take(nearest[1 - axis], 1 - axis)
        if surface.ndim == len(names) and match.correlation > peaks.max():
            best_surface = surface
        peaks[index] = match.correlation
        if len(shining) < len(names):
            warnings.append(Notice("eclipsed", f"{epoch.name}: a star without light has no measured velocity."))
        if warning := _peak_warning(match, nearest, len(lags)):
            warnings.append(Notice(warning.code, f"{epoch.name}: {warning.message}"))

    table = {"file": np.array([epoch.name for epoch in epochs]), **epoch_columns(epochs)}
    table = {name: values for name, values in table.items() if not name.startswith("rv_")}
    for star, name in enumerate(names):
        table |= {f"rv_{name}": found[:, star], f"rv_{name}_error": errors[:, star]}
    if folder is not None:
        _write(table, run, folder)
    ratio = float(np.median(strengths[both, 1] / strengths[both, 0])) if both else None
    return CrossCorrelation(
        table, peaks, velocity, dict(zip(names, profiles, strict=True)), best_surface, ratio, warnings, rejected
    )


def measure_gamma(
    result: Result | str | os.PathLike[str],
    template: TemplateSource,
    *,
    star: str = "a",
    vsini: Any = 0.0,
    max_velocity: Any = 300.0,
) -> SystemicVelocity:
    """The systemic velocity that puts one separated spectrum of a result at rest against a template."""
    result = as_result(result)
    star = keys.choice(*star_names(result))(star, "star")
    models, low, high = _templates([template], vsini, medium_of(result))
    spectrum = copy.copy(result.spectra[star])
    spectrum.name = f"Star {star.upper()}"  # for messages
    pixels = usable_pixels(spectrum, low, high)
    lags, strength = trial_lags(0.0, max_velocity, pixel_size(spectrum)), np.ones(1)
    match = best_match(pixels, models, strength, lags, Correlation(pixels, models, lags).surface(strength))
    nearest = np.abs(lags - match.shifts[0]).argmin(keepdims=True)
    if warning := _peak_warning(match, nearest, len(lags)):
        raise InputError(f"Star {star.upper()}: {warning.message}")
    offset = float(SPEED_OF_LIGHT * np.expm1(match.shifts[0]))
    gamma, error = None, float(SPEED_OF_LIGHT * match.errors[0])
    if found := zero_point(result, star):
        gamma, error = found[0] + offset + found[0] * offset / SPEED_OF_LIGHT, float(np.hypot(error, found[1]))
    return SystemicVelocity(gamma, offset, error, match.correlation, **inherited_from(result.warnings))


def _peak(
    pixels: Pixels, templates: Sequence[Flux], strengths: Array, lags: Array, sigmas: float
) -> tuple[Array, Match, int]:
    """One epoch's correlation and its best peak without cosmic rays, and the number of pixels that they cost."""
    clipped = without_peaks(pixels, templates, sigmas)
    surface = Correlation(clipped, templates, lags).surface(strengths)
    match = best_match(clipped, templates, strengths, lags, surface)
    clean = without_hits(pixels, templates, match.gains * strengths, match.shifts, sigmas)
    if not np.array_equal(clean.position, clipped.position):
        match = best_match(clean, templates, strengths, lags, surface)
    return surface, match, pixels.depth.size - clean.depth.size


def _templates(sources: Sequence[Any], vsini: Any, medium: str | None = None) -> tuple[list[Flux], float, float]:
    """The broadened templates and the wavelengths that they share."""
    templates = [Template(source, medium) for source in sources]
    spins = numbers(vsini, "vsini", len(templates), unit="km/s", low=0, high=1000)
    models: list[Flux] = [
        broadened(template, template.low, template.high, template.spacing, spin, 0.0) if spin else template
        for template, spin in zip(templates, spins, strict=True)
    ]
    return models, max(template.low for template in templates), min(template.high for template in templates)


def _strengths(epochs: Sequence[Epoch], names: Sequence[str]) -> Array:
    """Each template's weight by epoch, up to a factor per star."""
    strengths = np.ones((len(epochs), len(names)))
    for row, epoch in zip(strengths, epochs, strict=True):
        if epoch.light and len(names) == 2:
            rest = max(0.0, 1 - sum(epoch.light.values()))
            row[:] = [epoch.light.get(name, rest) for name in names]
        if not row.any():
            raise InputError(f"{epoch.name}: neither star has any light. Leave this spectrum out.")
    return strengths


def _peak_warning(match: Match, nearest: Array, lags: int) -> Notice | None:
    if match.significance < LEAST_SIGNIFICANCE:
        return Notice("weak-peak", "the peak is no higher than chance makes it. Try another template or range.")
    if nearest.min() == 0 or nearest.max() == lags - 1:
        return Notice("peak-at-edge", "the peak is at the edge of the search. Raise max_velocity.")
    return None


def _write(table: dict[str, Any], run: Run, folder: Path) -> None:
    from detwine.io.epoch_table import write_epoch_table
    from detwine.io.paths import relative_name
    from detwine.io.run_file import write_run
    from detwine.prepare.sources import find_sources

    folder.mkdir(parents=True, exist_ok=True)
    sources, given = find_sources(run)
    if "v_bary" in given:  # in barycentric spectra it is the correction that they hold, which tellurics need
        table = {**table, "v_bary": given["v_bary"]}
    if run.spectra is not None:
        write_epoch_table(folder / "velocities.csv", table)
        return
    files = [relative_name(path, folder) for path in sources if isinstance(path, Path)]
    write_epoch_table(folder / "velocities.csv", {**table, "file": files})
    sections = run.replace(data={"files": None, "epochs": None}).to_dict()
    move_paths(sections, run.folder, folder)
    sections["data"]["epochs"] = "velocities.csv"
    write_run(Run(None, None, folder=folder, **sections), folder / "run.toml")
