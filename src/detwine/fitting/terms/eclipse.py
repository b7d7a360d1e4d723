"""The distortion of a spinning star's lines while a part of its disc is hidden.

With it taken out, a spectrum in eclipse is the usual sum of the stars at other light fractions.
"""

from dataclasses import dataclass, field

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.settings import EclipseSettings
from detwine.model.term import Term, Work, pixel_shifts, spread
from detwine.orbits.eclipse import Geometry
from detwine.prepare.timetable import Timetable

# The share of star A in the pair's light outside eclipse, and that of the pair in all light. Then km/s and degrees.
PARAMETERS = (
    *("share", "pair", "vsini_a", "vsini_b", "spin_angle_a", "spin_angle_b"),
    *("radius_a", "radius_b", "inclination", "limb_darkening_a", "limb_darkening_b"),
)
SHARE, PAIR, VSINI, ANGLES, RADII, INCLINATION, DARKENING = 0, 1, [2, 3], [4, 5], [6, 7], 8, [9, 10]
ANY_LIGHT, ANY_ANGLE = 0.3, 180.0  # widths of priors that only keep the descent steady


def _nothing() -> Array:
    return np.empty((0, 0, 0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Eclipse(Term):
    """All ranges have the same values, in the order of PARAMETERS. A v sin i that is NaN is to be the synchronous."""

    form = "eclipse"
    declared: bool  # whether the run gives the geometry
    # The mean and width of the prior. A width of 0 fixes a value.
    expected: Array
    widths: Array
    values: Array
    errors: Array  # NaN where a value was held
    # What the freedom of the values adds to the covariance of the orbit's coordinates.
    spread: Array = field(default_factory=_nothing)
    hidden: Array = field(default_factory=_nothing)  # [epoch, star]: the share of its light

    # For stars A and B: their velocities when this was measured, and their spectra without rotation from these pixels.
    velocities: Array = field(default_factory=_nothing)
    first: Array = field(default_factory=_nothing)
    profiles: Array = field(default_factory=_nothing)
    # [epoch, star, pixel about the middle]: the light fraction times the change of the broadening.
    kernels: Array = field(default_factory=_nothing)
    # [epoch, place]: the eclipse's change of the continuum's colour, at even places along the range.
    colours: Array = field(default_factory=_nothing)

    @property
    def layer(self) -> int:
        return 6

    @property
    def epochs(self) -> list[int]:
        """Those in eclipse."""
        return np.flatnonzero(self.hidden.any(axis=1)).tolist() if self.hidden.size else []

    def remove(self, work: Work) -> None:
        segment = work.segment
        for epoch in self.epochs if self.colours.size else ():
            places = np.linspace(0, segment.pixels - 1, self.colours.shape[1])
            segment.deepen(epoch, np.interp(np.arange(segment.pixels), places, self.colours[epoch]))
        for star, profile in enumerate(self.profiles):
            shifts = pixel_shifts(self.velocities[:, star], work.timetable, segment.step)
            for epoch in np.flatnonzero(self.kernels[:, star].any(axis=1)).tolist():
                distortion = np.correlate(profile, self.kernels[epoch, star], "same")
                places = self.first[star] + np.arange(profile.size)
                work.take_out(epoch, spread(places, distortion, shifts[epoch], segment.pixels))


def geometry_of(values: Array) -> Geometry:
    radii, darkening, angles = ((values[first], values[second]) for first, second in (RADII, DARKENING, ANGLES))
    return Geometry(radii, values[INCLINATION], darkening, angles)


def first_guess(settings: EclipseSettings, timetable: Timetable, declared: bool = True) -> list[Eclipse]:
    """It takes nothing out until it has been fitted."""
    if not settings.is_given:
        return []
    if np.ptp(timetable.light[:, : timetable.stars], axis=0).any():
        raise InputError("[eclipse] gives each epoch its light fractions. Take light_a and light_b out of the table.")
    geometry, (light_a, light_b) = Geometry.of(settings), timetable.light[0, :2]
    expected = np.hstack(
        [
            (light_a / (light_a + light_b), light_a + light_b),
            settings.vsini or (np.nan, np.nan),
            *(geometry.spin_angles, geometry.radii, geometry.inclination, geometry.limb_darkening),
        ]
    )
    widths = np.zeros(expected.size)
    widths[SHARE], widths[ANGLES] = ANY_LIGHT, [ANY_ANGLE * (star in settings.fit_spin_angle) for star in "ab"]
    widths[RADII], widths[DARKENING] = settings.radii_error or 0, settings.limb_darkening_error or 0
    widths[PAIR] = ANY_LIGHT * (timetable.stars == 2)
    widths[INCLINATION] = settings.inclination_error or 0
    return [Eclipse(declared=declared, expected=expected, widths=widths, values=expected, errors=np.nan * expected)]
