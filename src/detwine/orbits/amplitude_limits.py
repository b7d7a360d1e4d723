"""The largest semi-amplitude that is searched by default: what plausible masses give at the period."""

import math

from detwine.core.settings import OrbitSettings
from detwine.orbits.coordinates import INNER, OUTER, SECOND

USUAL_LIMIT = 500.0  # km/s, where the period is not known
_LEAST, _MOST = 100.0, 1500.0
_ONE_SUN_ONE_DAY = 212.9  # km/s: K of a circular orbit with a mass function of one solar mass
# Mass functions in solar masses: of a black hole with a close dwarf, and of the heaviest pairs of stars.
_BLACK_HOLE, _HEAVY_STARS = 25.0, 60.0
# Days. Such stars come no closer at periastron than on a circle of this period, which limits their eccentricity.
_CLOSEST_PERIOD, _MOST_ECCENTRIC = 5.0, 0.9


def default_amplitudes(settings: OrbitSettings, name: str) -> tuple[float, float]:
    """In km/s, for the semi-amplitude `name`."""
    orbit = INNER if name in ("k_a", "k_b") else OUTER if settings.cd_period is None else SECOND
    periods, eccentricities = getattr(settings, orbit.period), getattr(settings, orbit.e)
    if periods is None:
        return 0.0, USUAL_LIMIT
    period = min(periods) if isinstance(periods, tuple) else periods
    given = max(eccentricities) if isinstance(eccentricities, tuple) else eccentricities or 0.0
    e = max(given, min(1 - (_CLOSEST_PERIOD / period) ** (2 / 3), _MOST_ECCENTRIC))
    fastest = max(_amplitude(_BLACK_HOLE, period, 0.0), min(_amplitude(_HEAVY_STARS, period, e), USUAL_LIMIT))
    return 0.0, 10.0 * math.ceil(min(max(fastest, _LEAST), _MOST) / 10)


def _amplitude(mass_function: float, period: float, e: float) -> float:
    return float(_ONE_SUN_ONE_DAY * (mass_function / period) ** (1 / 3) / math.sqrt(1 - e**2))
