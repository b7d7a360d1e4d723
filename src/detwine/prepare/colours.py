"""The stars' colours from a run's temperatures or table, and their effect on eclipses."""

import os

import numpy as np

from detwine.core.arrays import Array
from detwine.core.colours import Colours
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.segment import Segment
from detwine.io.light_table import read_light_fractions

_SLACK = 0.005  # of the wavelength: this far a table may fall short of the data


def read_light_table(run: Run, assumptions: list[str] | None = None) -> tuple[Colours, Array] | None:
    """The colours, and the fractions at their reference."""
    if not run.model.light_table:
        return None
    path = run.folder / os.path.expanduser(run.model.light_table)
    wavelength, light, assumed = read_light_fractions(path, run.model.stars)
    if assumptions is not None:
        assumptions += assumed
    reference = run.model.light_wavelength or float(wavelength[0] + wavelength[-1]) / 2
    if not wavelength[0] <= reference <= wavelength[-1]:
        raise InputError(f"[model] light_wavelength is outside {path}.")
    there = np.array([np.interp(reference, wavelength, own) for own in light])
    return Colours(reference, wavelength, light / there[:, None]), there


def star_colours(run: Run, light: Array, segments: list[Segment]) -> Colours | None:
    """`light` is [epoch, star]."""
    low, high, usual = segments[0].wavelength[0], segments[-1].wavelength[-1], np.median(light, axis=0)
    if run.model.temperatures:
        reference = run.model.light_wavelength or float(low + high) / 2
        return Colours.of_black_bodies(np.array(run.model.temperatures), usual, reference, 0.99 * low, 1.01 * high)
    if table := read_light_table(run):
        colours, there = table
        first, last = colours.wavelength[[0, -1]]
        if first > low * (1 + _SLACK) or last < high * (1 - _SLACK):
            raise InputError(
                f"[model] light_table has {first:g} to {last:g}, and the spectra {low:.0f} to {high:.0f} Angstrom."
            )
        return colours.for_light(usual, there)
    if run.model.light_wavelength:
        raise InputError("[model] light_wavelength has no effect without temperatures or light_table.")
    return None


def even_out_eclipses(colours: Colours, light: Array, segments: list[Segment]) -> None:
    """An eclipse changes the colour of the continuum. With that taken out of its line depths, every epoch is the
    same sum of the stars' spectra, each of which includes its own colour."""
    usual = colours.total(np.median(light, axis=0))
    for epoch, own in enumerate(light):
        if np.ptp(change := colours.total(own) / usual) > 1e-6:
            for segment in segments:
                segment.deepen(epoch, np.interp(segment.wavelength, colours.wavelength, change))


def sentence(colours: Colours, light: Array, segments: list[Segment]) -> str:
    ends = np.array([segments[0].wavelength[0], segments[-1].wavelength[-1]])
    blue, red = np.median(light[:, 0]) * colours.of_star(0, ends)
    return (
        f"The light fractions hold at {colours.reference:.0f} Angstrom. Star A's goes from {blue:.3f} at "
        f"{ends[0]:.0f} to {red:.3f} at {ends[1]:.0f}."
    )
