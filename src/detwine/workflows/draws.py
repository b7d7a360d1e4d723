"""Joint draws of a fit's orbit and spectra, from its folder to draws.fits."""

import hashlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import STAR_NAMES, Array, log_shift
from detwine.core.draws import Draws
from detwine.core.errors import InputError, Notice
from detwine.core.inherited import inherited_from
from detwine.core.result import Result
from detwine.core.run import Run
from detwine.core.spectrum import Spectrum
from detwine.errors.finished_objective import HeldFit
from detwine.errors.orbit_draws import covariance_root
from detwine.errors.replicates import replicate_columns
from detwine.errors.spectrum_draws import Draw, RangeDraws, spectrum_changes
from detwine.fitting.driver import Fit
from detwine.fitting.parameters import Point
from detwine.io.draws_file import stored_fluxes, write_draws
from detwine.io.results import read_result
from detwine.io.run_file import RunSource
from detwine.outcome.eclipse import DIMENSIONS
from detwine.outcome.other_light import written_names
from detwine.outcome.undetected import colour_of, slow_part
from detwine.solvers.machine import Machine
from detwine.tools.eclipses import eclipse_estimates, outside_eclipse, separated_spectra
from detwine.tools.sources import lit_stars, median_light
from detwine.workflows.finished import FinishedFit, finished_fit, run_and_folder
from detwine.workflows.given_result import takes_results

_MOST_SAMPLES = 100_000
_DRAWS_PER_TASK = 50  # enough to outweigh the factorisations


@takes_results
def draws(
    run: RunSource,
    out: str | os.PathLike[str] | None = None,
    *,
    samples: int = 200,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    executor: Executor | None = None,
) -> Draws:
    """Joint random draws of the orbit and all spectra within their errors, at the light fractions of the result.

    `run` is a Result or the folder of one, as a fit, a match or an adjustment gives it; or a run, whose fit in `out`
    is made if there is none. The folder receives draws.fits, which is read back if the same draws are asked for again.
    """
    return checked_draws(*run_and_folder(run, out), samples, seed, progress, executor, lambda result: None)


def checked_draws(
    run: Run,
    folder: Path,
    samples: int,
    seed: int,
    progress: Callable[[int, int], None] | None,
    executor: Executor | None,
    check: Callable[[Result], None],
) -> Draws:
    """`check` sees the result, with only the components that will be drawn, before the work begins."""
    samples, seed = keys.integer(2, _MOST_SAMPLES)(samples, "samples"), keys.integer(0)(seed, "seed")
    with finished_fit(run, folder, executor) as finished:
        result = _detected_only(read_result(folder), finished.fit)
        check(result)
        finished.fit.machine = _with_room(finished, result, samples)
        motions, elements = _motions(finished.fit, result, seed, samples)
        fingerprint, light = _fingerprint(finished, result), _light(result, motions)
        stored = stored_fluxes(folder, fingerprint, seed, samples)
        stored = stored if stored and stored.keys() == result.spectra.keys() else None
        orbit, derived = _with_errors(result, elements, finished.fit, seed)
        if "gamma" in orbit and result.diagnostics.get("at_rest"):  # the templates measured it, and not the fit
            gamma, generator = result.orbit["gamma"], np.random.default_rng([seed, *b"gamma"])
            orbit["gamma"] = (gamma.value or 0.0) + (gamma.error or 0.0) * generator.standard_normal(len(motions))
        found = Draws(
            seed=seed,
            orbit=orbit,
            derived=derived,
            spectra=result.spectra,
            flux=stored or _at_light(_fluxes(finished.fit, result, motions, progress), result, light),
            **inherited_from(result.warnings, _warnings(result, orbit)),
            light=light,
        )
        if not stored:
            write_draws(found, folder, fingerprint)
    return found


def _fingerprint(finished: FinishedFit, result: Result) -> str:
    """Adjustments, and the light of a star that does not show, change the spectra and leave the fit as it is."""
    if not (result.diagnostics.get("adjusted") or finished.fit.hypothesis.absent):
        return finished.fingerprint
    arrays = [values for own in result.spectra.values() for values in (own.wavelength, own.flux)]
    arrays.append(np.ravel(result.diagnostics.get("light_covariance", {}).get("matrix", [])))
    return hashlib.sha256(b"".join([finished.fingerprint.encode(), *(a.tobytes() for a in arrays)])).hexdigest()


def _light(result: Result, motions: list[Draw]) -> dict[str, Array]:
    """Drawn in the logarithm, so that a faint star's light stays above zero."""
    if not (known := light_covariance(result)):
        return {}
    light = np.array([median_light(result, star) for star in known["stars"]])
    relative = np.array(known["matrix"]) / np.outer(light, light)
    rows = [np.random.default_rng([*draw.seed, *b"light"]).multivariate_normal(0 * light, relative) for draw in motions]
    drawn = light * np.exp(rows)
    return dict(zip(known["stars"], drawn.T * light.sum() / drawn.sum(axis=1), strict=True))


def light_covariance(result: Result) -> dict[str, Any]:
    """That of a match, or else of the eclipses, in which what one star gains the other loses. It may be empty."""
    if matched := result.diagnostics.get("light_covariance"):
        return dict(matched)
    found = eclipse_estimates(result)
    errors = [found[f"light_{star}"].error or 0.0 for star in "ab"] if found else [0.0]
    return {"stars": ["a", "b"], "matrix": min(errors) ** 2 * np.array([[1, -1], [-1, 1]])} if all(errors) else {}


def _at_light(fluxes: dict[str, Array], result: Result, light: dict[str, Array]) -> dict[str, Array]:
    for star in light.keys() & fluxes.keys():
        for row, own in zip(fluxes[star], light[star] / median_light(result, star), strict=True):
            row[:] = 1 + (row - 1) / own
    return fluxes


def _detected_only(result: Result, fit: Fit) -> Result:
    """Without the undetected stars. They are damped to zero, so their draws would wrongly rule out any line."""
    absent = [STAR_NAMES[star] for star in fit.hypothesis.absent]
    if len(absent) == fit.data.timetable.stars:
        raise InputError("The data support no star, so there is nothing to draw. See the fit's warnings.")
    spectra = {name: own for name, own in separated_spectra(result).items() if name not in absent}
    return replace(result, residuals=[], spectra=spectra, diagnostics=result.diagnostics | {"undetected": absent})


def _with_room(finished: FinishedFit, result: Result, samples: int) -> Machine:
    each = 4 * sum(spectrum.flux.size for spectrum in result.spectra.values())
    copies = 2 * max(size.data for size in finished.job.memory.ranges)
    return finished.machine_beside((samples + min(samples, _DRAWS_PER_TASK)) * each + copies, f"Making {samples} draws")


def _motions(fit: Fit, result: Result, seed: int, samples: int) -> tuple[list[Draw], list[dict[str, float]]]:
    """Each draw's task, and its elements."""
    parameters, vector, epochs = fit.objective().parameters, fit.vector, len(fit.data.timetable.files)
    root, motions, elements = covariance_root(parameters, vector, result.covariance), [], []
    for index in range(samples):
        generator, side = np.random.default_rng([seed, index]), 1 - 2 * (index % 2)
        change = root @ generator.normal(size=root.shape[1])
        point, mirrored = (parameters.point(parameters.clip(vector + sign * change)) for sign in (1, side))
        motions.append(Draw((seed, index), point, generator.choice([-1.0, 1.0], epochs), side))
        elements.append(mirrored.elements)
    return motions, elements


def _with_errors(
    result: Result, elements: list[dict[str, float]], fit: Fit, seed: int
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The draws of the elements and of the derived quantities that the result gives errors for."""
    if "orbit" not in fit.vary:
        return {}, {}
    best = fit.objective().parameters.point(fit.vector).elements
    rows = np.array([[own[name] for name in best] for own in elements])
    stars = fit.data.timetable.stars if "a_sini_b" in result.derived else 1
    projected = {name: own for name, own in result.derived.items() if name not in DIMENSIONS}
    columns = replicate_columns(rows, best, projected, stars)
    if len(projected) < len(result.derived):
        columns |= _dimensions(result, columns, seed)
    orbit, derived = (
        {name: columns[name] for name, estimate in group.items() if estimate.error}
        for group in (result.orbit, result.derived)
    )
    return orbit, derived


def _dimensions(result: Result, columns: dict[str, Array], seed: int) -> dict[str, Array]:
    """The masses, the semi-major axis and the radii, with the geometry drawn within its errors."""
    found = eclipse_estimates(result)

    def drawn(name: str) -> Array:
        generator = np.random.default_rng([seed, *name.encode()])
        return generator.normal(found[name].value or 0.0, found[name].error or 0.0, columns["a_sini"].size)

    sine = np.sin(np.radians(drawn("inclination")))
    sizes = {"a": columns["a_sini"] / sine}
    for star in "ab":
        sizes[f"mass_{star}"] = columns[f"m_sin3i_{star}"] / sine**3
        sizes[f"radius_{star}"] = drawn(f"radius_{star}") * sizes["a"]
    return sizes


def _fluxes(
    fit: Fit, result: Result, motions: list[Draw], progress: Callable[[int, int], None] | None
) -> dict[str, Array]:
    held, data = HeldFit.of(fit), fit.data
    best, absent = fit.objective().parameters.point(fit.vector), list(held.absent)
    names, starts = written_names(fit), range(0, len(motions), _DRAWS_PER_TASK)
    tasks = (
        RangeDraws(
            *(held.run, index, segment, data.timetable, part, float(np.median(data.expected_variance[index]))),
            *(best, absent, motions[start : start + _DRAWS_PER_TASK]),
        )
        for start in starts
        for index, (segment, part) in enumerate(zip(data.segments, held.mixtures, strict=True))
    )
    outcomes = fit.machine.map(spectrum_changes, tasks, len(starts) * len(data.segments))
    fluxes = {name: _from_errors(own, motions, name in result.terms) for name, own in result.spectra.items()}
    for start in starts:
        pieces: dict[str, list[tuple[Array, Array]]] = {}
        for mixture in held.mixtures:
            kinds = [names[term] for term in mixture.solved]
            found = next(outcomes)
            stars = _as_written(fit, best, result, found[: data.timetable.stars])
            for name, piece in (*stars.items(), *zip(kinds, found[data.timetable.stars :], strict=True)):
                if name in fluxes and piece[0].size:
                    pieces.setdefault(name, []).append(piece)
        for name, own in pieces.items():
            multiplies = name in result.terms and result.terms[name].multiplies
            _change(fluxes[name][start : start + _DRAWS_PER_TASK], result.spectra[name], own, multiplies)
        if progress:
            progress(min(start + _DRAWS_PER_TASK, len(motions)), len(motions))
    return fluxes


def _as_written(
    fit: Fit, best: Point, result: Result, pieces: list[tuple[Array, Array]]
) -> dict[str, tuple[Array, Array]]:
    """The stars' changes, from the light and rest frame of the fit to those of the result."""
    names, found = STAR_NAMES[: len(pieces)], {}
    light = [float(np.median(own[own > 0])) for own in outside_eclipse(result, best.light).T[: len(pieces)]]
    unlit = [i for i, name in enumerate(names) if not result.epochs[f"light_{name}"].any() and pieces[i][0].size > 1]
    for index, (name, (at, changes)) in enumerate(zip(names, pieces, strict=True)):
        if name not in result.spectra or not at.size:
            continue
        changes = light[index] * changes
        for other in unlit:  # the continuum that is degenerate between the two has gone back to this star
            share = light[other] * median_light(result, name) / sum(median_light(result, k) for k in lit_stars(result))
            changes += share * np.array([np.interp(at, pieces[other][0], row) for row in slow_part(*pieces[other])])
        at = at * np.exp(np.mean(log_shift(best.velocities[:, index]) - log_shift(result.epochs[f"rv_{name}"])))
        divisor = median_light(result, name) * result.diagnostics.get("divided_by", {}).get(name, 1.0)
        found[name] = at, changes / (divisor * colour_of(result, name, at))
    return found


def _from_errors(spectrum: Spectrum, motions: list[Draw], is_term: bool) -> Array:
    """Light that is not solved for with the stars has only its own errors, pixel by pixel."""
    flux = np.tile(spectrum.flux.astype(np.float32), (len(motions), 1))
    if is_term and spectrum.error is not None:
        for row, draw in zip(flux, motions, strict=True):
            generator = np.random.default_rng([*draw.seed, *spectrum.name.encode()])
            row += np.nan_to_num(spectrum.error) * generator.normal(size=row.size)
    return flux


def _change(flux: Array, spectrum: Spectrum, pieces: list[tuple[Array, Array]], multiplies: bool) -> None:
    """Neighbouring ranges meet half way, as in the written spectrum."""
    wavelength = spectrum.wavelength
    middles = [0.0, *((before[0][-1] + after[0][0]) / 2 for before, after in pairwise(pieces)), np.inf]
    for (own, changes), (low, high) in zip(pieces, pairwise(middles), strict=True):
        slack = 1 + 1e-3  # outside knowledge moves the orbit, and the ends with it, after the fit
        used = slice(*np.searchsorted(wavelength, [max(low, own[0] / slack), min(high, own[-1] * slack)]))
        for row, change in zip(flux, changes, strict=True):
            here = np.interp(wavelength[used], own, change)
            row[used] = spectrum.flux[used] * np.exp(here) if multiplies else spectrum.flux[used] + here


def _warnings(result: Result, orbit: dict[str, Array]) -> Iterator[Notice]:
    if not orbit and any(estimate.error for estimate in result.orbit.values()):
        message = "The orbit was put through free velocities. Their errors are in the spectra, but it is not drawn."
        yield Notice("orbit-not-drawn", message)
