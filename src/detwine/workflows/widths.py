"""Equivalent widths of a list of lines, with errors from the draws, as one table."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import Array
from detwine.core.draws import Draws, Width
from detwine.core.errors import InputError, Notice
from detwine.core.inherited import inherited_from
from detwine.core.result import Result
from detwine.core.widths import Widths
from detwine.io.line_list import Line, read_lines
from detwine.io.run_file import RunSource
from detwine.io.widths_file import write_widths
from detwine.outcome.undetected import detected_stars
from detwine.prepare.medium import converted
from detwine.tools.local_widths import LineFinder, Window
from detwine.tools.sources import median_light, medium_of, zero_point_origin
from detwine.workflows.draws import checked_draws, light_covariance
from detwine.workflows.finished import run_and_folder
from detwine.workflows.given_result import takes_results

NOT_COVERED, NO_CONTINUUM = "not covered", "no continuum"
_LEAST_CONTINUUM = 3.0  # errors above zero; a ratio to less has no useful spread
_FEWEST_LINES = 5  # that can show a shift
_FARTHEST_KMS = 400.0
_SIGNIFICANT = 4.0


@takes_results
def widths(
    run: RunSource,
    out: str | os.PathLike[str] | None = None,
    *,
    lines: Any,
    medium: str | None = None,
    samples: int = 200,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    executor: Executor | None = None,
) -> Widths:
    """The equivalent width of each of the `lines` in each star, against the continuum beside it.

    `run` is as for `draws`, and its folder receives widths.ecsv. `lines` is a file or a table, with the column
    wavelength or from and to. `medium` is that of the list, "air" or "vacuum"; by default it is the spectra's.
    """
    run, folder = run_and_folder(run, out)
    listed, assumptions = read_lines(lines)
    medium = None if medium is None else keys.choice("air", "vacuum")(medium, "medium")
    requests: list[tuple[str, Line, Window | None]] = []
    warnings: list[Notice] = []
    results: list[Result] = []

    def plan(result: Result) -> None:
        stars, own = detected_stars(result), _in_medium(listed, medium, medium_of(result))
        for line in (line for line in listed if line.star and line.star not in stars):
            raise InputError(f"The list has {line.wavelength:g} for star {line.star}, which the result does not show.")
        for star in stars:
            finder, mine = LineFinder(result.spectra[star]), [i for i, x in enumerate(own) if x.star in (None, star)]
            windows = [finder.window(own[index]) for index in mine]
            requests.extend((star, listed[index], window) for index, window in zip(mine, windows, strict=True))
            covered = [own[index].wavelength for index, window in zip(mine, windows, strict=True) if window]
            warnings.extend(_about_shift(star, finder, np.array(covered)))
            if any(own[index].limits is None for index in mine):
                assumptions.append(
                    f"Star {star.upper()}'s lines are taken to have a FWHM of {finder.fwhm_kms:.3g} km/s."
                )
        if not any(window for _, _, window in requests):
            low, high = result.spectra[stars[0]].wavelength[[0, -1]]
            raise InputError(
                f"No line of the list lies in the spectra, {low:.1f} to {high:.1f} Angstrom, with margins."
            )
        assumptions.extend(_assumptions(result, medium))
        results.append(result)

    drawn = checked_draws(run, folder, samples, seed, progress, executor, plan)
    rows, values = zip(*(_row(drawn, *request) for request in requests), strict=True)
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    if medium and medium != medium_of(results[0]):
        table |= {name: converted(table[name], medium) for name in ("from", "to")}
    found = Widths(
        table=table,
        draws=np.transpose(values),
        seed=seed,
        assumptions=assumptions,
        **inherited_from(drawn.warnings, warnings),
    )
    write_widths(found, folder)
    return found


def _in_medium(lines: list[Line], medium: str | None, own: str | None) -> list[Line]:
    if medium in (None, own):
        return lines
    if own is None:
        raise InputError("The result does not know if it is in air or vacuum. Set [data] medium, or leave medium out.")

    def moved(values: Any) -> Any:
        return values and tuple(converted(np.array(values), own).tolist())

    return [
        replace(line, wavelength=moved([line.wavelength])[0], limits=moved(line.limits), bands=moved(line.bands))
        for line in lines
    ]


def _row(drawn: Draws, star: str, line: Line, window: Window | None) -> tuple[dict[str, Any], Array]:
    row = {"star": star, "wavelength": line.wavelength, **line.about}
    row |= dict.fromkeys(("from", "to", "width", "error", "lower", "upper", "continuum", "continuum_error"), np.nan)
    if window is None:
        return row | {"flag": NOT_COVERED}, np.full(drawn.samples, np.nan)
    flux, written = drawn.flux[star][:, window.pixels].astype(float), drawn.spectra[star].flux[window.pixels]
    values, levels = window.drawn(written, flux)
    row |= {"from": window.low, "to": window.high, "continuum": levels.mean(), "continuum_error": levels.std(ddof=1)}
    if levels.mean() < _LEAST_CONTINUUM * levels.std():
        return row | {"flag": NO_CONTINUUM}, np.full(drawn.samples, np.nan)
    width = Width(star, window.low, window.high, np.nan, values)
    lower, upper = width.interval
    return row | {"width": width.value, "error": width.error, "lower": lower, "upper": upper, "flag": ""}, values


def _about_shift(star: str, finder: LineFinder, centres: Array) -> Iterator[Notice]:
    if centres.size < _FEWEST_LINES:
        return
    velocities = np.linspace(-_FARTHEST_KMS, _FARTHEST_KMS, 801)
    depth = finder.mean_depth(centres, velocities)
    best = int(depth.argmax())
    stands_out = depth[best] > _SIGNIFICANT * np.std(depth[np.abs(velocities - velocities[best]) > finder.fwhm_kms])
    if stands_out and abs(velocities[best]) > max(finder.fwhm_kms / 3, 1.5):
        yield Notice(
            "lines-shifted",
            f"Star {star.upper()}'s lines lie {velocities[best]:+.0f} km/s from those of the list, so its widths are "
            "wrong. Measure gamma with `detwine match`. At 83 km/s, the list is in the other medium: give --medium.",
        )


def _assumptions(result: Result, medium: str | None) -> Iterator[str]:
    stars, own = detected_stars(result), medium_of(result)
    light = ", ".join(f"{median_light(result, star):.3g} for {star.upper()}" for star in stars)
    light_error = "include that of the light" if light_covariance(result) else "leave out that of the light"
    yield f"The widths scale as 1 / the light, which is {light}. Their errors {light_error}."
    if medium is None:
        yield f"The list is taken to be in {own or 'the same medium'}, as the spectra are."
    if not all(zero_point_origin(result, star) for star in stars):
        yield "gamma is not measured, so the lines are looked for in the rest frame that the run assumed."
