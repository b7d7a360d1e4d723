"""The last steps on the stars' spectra: the light at which they are written, and what is said of them."""

from dataclasses import replace

from detwine.core.arrays import STAR_NAMES
from detwine.core.result import Result
from detwine.errors.depths import about_depths
from detwine.outcome.quality import with_quality
from detwine.outcome.undetected import with_all_light
from detwine.prepare.observations import Observations


def with_written_stars(result: Result, data: Observations, absent: list[int], hurried: bool) -> Result:
    """`absent` are the stars that the data do not show. In a hurry nothing is judged or measured."""
    instrument = {"resolution": data.resolution, "pixel": data.pixel_kms}
    result.diagnostics |= {"undetected": [STAR_NAMES[star] for star in absent], "instrument": instrument}
    is_measured = result.diagnostics.get("eclipse", {}).get("light_a", {}).get("error")
    if not (data.light_is_given or is_measured):
        result = with_all_light(result)
    if hurried:
        return result
    stars = [result.spectra[star] for star in STAR_NAMES[: data.timetable.stars]]
    return with_quality(replace(result, warnings=[*result.warnings, *about_depths(stars)]))
