"""Barycentric times and velocity corrections, from the ERFA routines that astropy is built on.

Calling them directly needs no tables of the Earth's rotation, which astropy would parse or download:
taking UT1 as UTC and ignoring polar motion changes a velocity by under 0.05 m/s.
"""

import math

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.io.headers.dates import SECONDS_PER_DAY, tt_minus_utc
from detwine.io.headers.site import Site
from detwine.io.headers.target import Target

_AU = 149597870.7  # km
# GM / c^2 in km, and the Earth's radius.
_SUN_LENGTH, _EARTH_LENGTH, _EARTH_RADIUS = 1.476625, 4.435e-6, 6371.0


def barycentric_time(utc: float, target: Target, site: Site | None) -> float:
    """BJD(TDB) for a JD(UTC) at the site, or without one at the Earth's centre."""
    tdb, position, _ = _observer(utc, site)
    return tdb + float(position @ _direction(target)) / SPEED_OF_LIGHT / SECONDS_PER_DAY


def utc_of(bjd: float, target: Target) -> float:
    """The inverse of `barycentric_time`, to a tenth of a second."""
    return bjd - (barycentric_time(bjd, target, None) - bjd)


def barycentric_correction(utc: float, target: Target, site: Site | None) -> float:
    """The v in km/s for which a barycentric wavelength is the measured one times 1 + v / c."""
    _, position, velocity = _observer(utc, site)
    beta = velocity / SPEED_OF_LIGHT
    potential = _SUN_LENGTH / np.linalg.norm(position) + _EARTH_LENGTH / _EARTH_RADIUS
    factor = (1 + beta @ _direction(target)) / math.sqrt(1 - beta @ beta) / (1 - potential)
    return float(factor - 1) * SPEED_OF_LIGHT


def altitude(utc: float, target: Target, site: Site) -> float:
    """Degrees above the horizon, without precession or refraction, so good to a degree."""
    import erfa

    hour_angle = erfa.era00(utc, 0.0) + math.radians(site.longitude - target.ra)
    return math.degrees(erfa.hd2ae(hour_angle, math.radians(target.dec), math.radians(site.latitude))[1])


def _direction(target: Target) -> Array:
    ra, dec = math.radians(target.ra), math.radians(target.dec)
    return np.array([math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)])


def _observer(utc: float, site: Site | None) -> tuple[float, Array, Array]:
    """JD(TDB), and the observer's barycentric position in km and velocity in km/s."""
    import erfa

    to_tt = tt_minus_utc(utc)
    to_tdb = to_tt + erfa.dtdb(utc, to_tt, 0.0, 0.0, 0.0, 0.0) / SECONDS_PER_DAY
    # The bare ufunc does not warn of dates before 1900, where it is still good to 1 m/s.
    earth = erfa.ufunc.epv00(utc, to_tdb)[1]
    position, velocity = earth["p"] * _AU, earth["v"] * _AU / SECONDS_PER_DAY
    if site:
        place = math.radians(site.longitude), math.radians(site.latitude), site.height
        local = erfa.pvtob(*place, 0.0, 0.0, 0.0, erfa.era00(utc, 0.0))
        to_celestial = erfa.c2i00b(utc, to_tt).T / 1000
        position, velocity = position + to_celestial @ local["p"], velocity + to_celestial @ local["v"]
    return float(utc + to_tdb), position, velocity
