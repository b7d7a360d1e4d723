import warnings
from datetime import datetime

import astropy.units as u
import pytest
from astropy.coordinates import FK4, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given
from hypothesis import strategies as st

from detwine import InputError
from detwine.io.headers.cards import Card, Cards
from detwine.io.headers.dates import parse_date
from detwine.io.headers.exposure import read_exposure
from detwine.io.headers.frame import read_dopcor
from detwine.io.headers.site import Site, parse_site, read_site
from detwine.io.headers.target import Target, parse_target, read_target
from detwine.prepare.barycentre import altitude, barycentric_correction, barycentric_time, utc_of
from detwine.prepare.times import check_time_origin

SECOND = 1 / 86400
# A 20-minute exposure from 23:55 UTC.
START, MIDDLE = 2458850.5 - 300 * SECOND, 2458850.5 + 300 * SECOND
ISO = "2020-01-01T23:55:00"


def cards(values):
    return Cards({key: Card(*value) if isinstance(value, tuple) else Card(value) for key, value in values.items()})


@pytest.mark.parametrize(
    "values",
    [
        {"DATE-OBS": ISO},
        {"DATE-OBS": "2020-01-02T01:55:00+02:00"},
        {"DATE-OBS": "2020-01-01", "UT": "23:55:00", "TIME-OBS": "16:55:00"},
        {"DATE-OBS": "2020-01-01T00:00:00", "TIME-OBS": "23:55"},
        {"DATE-OBS": "2020-01-01T00:00:00", "MJD-OBS": START - 2400000.5},
        {"DATE-OBS": "01-Jan-2020", "UT": 23 + 55 / 60},
        {"DATE-OBS": "2020-01-01", "UTC": 86100.0},
        {"UTDATE": "2020:01:01", "UTSTART": "23:55:00"},
        {"DATE-OBS": "2020-01-01T23:55:37", "TIMESYS": "TAI"},
        {"DATE-OBS": "2020-01-01T23:56:09.184", "TIMESYS": "TT"},
        {"DATE-OBS": ("2020-01-02T00:05:00", "median UTC"), "DATE-BEG": ("2020-01-02T07:55:00", "local time")},
        {"DATE-OBS": ("2020-01-02T00:15:00", "end of exposure")},
        {"DATE-OBS": ISO, "DATE-AVG": "2020-01-02T00:05:00", "EXPTIME": 900},
        {"DATE-OBS": ISO, "DATE-END": "2020-01-02T00:15:00", "EXPTIME": 900},
        {"DATE-OBS": ISO, "DATE-END": "2020-01-02T08:15:00"},
        {"DATE-OBS": ISO, "UTMIDDLE": "0:05:00", "EXPTIME": 900},
        {"DATE-OBS": ISO, "EXPTIME": (20, "[min]")},
        {"DATE-OBS": ISO, "JD-MID": 0, "MJD-OBS": 0.0, "MJD": 58849},
        {"MJD-OBS": START - 2400000.5},
        {"MJD-OBS": f"+{START}"},
        {"JD-OBS": (START - 2400000, "JD - 2400000")},
        {"JD": (START, "at start")},
        {"TMID": MIDDLE - 2400000.5},
        {"TAI-BEG": (START - 2400000.5) * 86400 + 37, "TAI-END": (START - 2400000.5) * 86400 + 1237},
    ],
)
def test_every_spelling_gives_mid_exposure(values):
    exposure = read_exposure(cards({"EXPTIME": 1200} | values))
    assert exposure.utc == pytest.approx(MIDDLE, abs=0.01 * SECOND)
    assert not exposure.cautions


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"DATE": ISO}, "no time"),
        ({"DATE-OBS": "2020-01-01"}, "no time of day"),
        ({"DATE-OBS": "01/02/2020 03:00:00"}, "not a clear date"),
        ({"DATE-OBS": (ISO, "local time")}, "local"),
        ({"DATE-OBS": ISO, "TIMESYS": "MST"}, "TIMESYS"),
        ({"MJD-OBS": 0}, "no date"),
        ({"JD": 58849.3}, "MJD or JD - 2400000"),
        ({"OHP DRS BJD": 2458849.0}, "whole day"),
        ({"DATE-OBS": ISO, "MJD-OBS": START - 2400000}, "12.00 hours apart"),
        ({"DATE-OBS": ISO, "JD-MID": MIDDLE - 0.1}, "disagree"),
    ],
)
def test_an_unclear_time_is_not_guessed(values, cause):
    exposure = read_exposure(cards({"EXPTIME": 1200} | values))
    assert exposure.utc is None and exposure.bjd is None
    assert cause in exposure.problem


@pytest.mark.parametrize(
    "values",
    [
        {"DATE-OBS": ISO},
        {"JD": START, "EXPTIME": 60},
        {"DATE-OBS": "2020-01-01T00:00:00", "EXPTIME": 60},
        {"DATE-OBS": ISO, "EXPTIME": 60, "HJD": START + 1},
    ],
)
def test_a_doubtful_time_comes_with_a_caution(values):
    exposure = read_exposure(cards(values))
    assert exposure.utc and exposure.cautions


@given(st.datetimes(datetime(1900, 1, 1), datetime(1999, 12, 31)))
def test_dates_agree_with_the_calendar(moment):
    expected = 2451544.5 + (moment - datetime(2000, 1, 1)).total_seconds() * SECOND
    for form in ("%Y-%m-%dT%H:%M:%S.%f", "%Y/%m/%d %H:%M:%S.%fZ", "%d/%m/%y %H:%M:%S.%f"):
        assert sum(parse_date(moment.strftime(form))) == pytest.approx(expected, abs=1e-8)


@given(
    st.dictionaries(
        st.sampled_from(["DATE-OBS", "UT", "JD", "EXPTIME", "UTMIDDLE", "BJD", "MJD-OBS"]),
        st.floats() | st.sampled_from([ISO, ISO[:10], "25:61", "", "1e999", "0", "2020-13-40", START, 600]),
    )
)
def test_any_cards_give_a_time_or_a_reason(values):
    exposure = read_exposure(cards(values))
    assert bool(exposure.utc or exposure.bjd) != bool(exposure.problem)


@pytest.mark.parametrize(
    "values",
    [
        {"RA": 82.5, "DEC": -0.5},
        {"RA": "05:30:00", "DEC": "-00:30:00"},
        {"RA": (5.5, "[h]"), "DEC": -0.5},
        {"RA": 0, "DEC": 0, "OBJCTRA": "05 30 00", "OBJCTDEC": "-00 30 00"},
        {"OBJRA": 5.5, "OBJDEC": -0.5, "TELESCOP": "NOT"},
        {"OHP TARG ALPHA": 53000.0, "OHP TARG DELTA": -3000.0},
    ],
)
def test_target_cards(values):
    target = read_target(cards(values))
    assert (target.ra, target.dec) == pytest.approx((82.5, -0.5))


def test_an_old_equinox_is_precessed():
    target = read_target(cards({"RA": 15.0, "DEC": 13.0, "EQUINOX": "B1950"}))
    expected = SkyCoord(15, 13, unit="deg", frame=FK4).icrs
    assert (target.ra, target.dec) == pytest.approx((expected.ra.deg, expected.dec.deg), abs=1e-3)


def test_target_and_site_in_the_run_file():
    for text in ("05:30:00 -00:30:00", "5h30m00s, \u221200d30m00s", "05 30 00 -00 30 00", "82.5 -0.5"):
        assert (parse_target(text).ra, parse_target(text).dec) == pytest.approx((82.5, -0.5))
    for text in ("Vega", "25:00:00 10:00:00", "10:00:00 95:00:00", "82.5", "05:30:00 -0.5", "nan nan"):
        with pytest.raises(InputError, match="target"):
            parse_target(text)
    for text in ("La Palma", "-17.88 28.76 2400", "28.76 N, 17.88 W, 2400 m", "17:52:48W 28:45:36N"):
        assert (parse_site(text).longitude, parse_site(text).latitude) == pytest.approx((-17.88, 28.76))
    for text in ("La Plama", "28.76 117.88", "1 2 3 4", ""):
        with pytest.raises(InputError, match="site"):
            parse_site(text)


def test_the_sign_of_a_longitude():
    place = {"LATITUDE": "31:57:00", "LONGITUD": 111.6}
    assert read_site(cards(place)).sign_assumed
    assert read_site(cards(place | {"OBSERVAT": "KPNO"})).longitude == -111.6
    assert read_site(cards(place | {"LONGITUD": (111.6, "[deg west]")})).longitude == -111.6
    assert read_site(cards({"GEO_LONG": 0, "GEO_LAT": 0})) is None


@pytest.mark.parametrize(
    ("given", "computed", "correction", "other"),
    [
        ({"DOPCOR": "-12.5 all", "VHELIO": 12.5}, None, 12.5, 0),
        ({"DOPCOR": "40. all", "VHELIO": 12.5}, None, None, -40),
        ({"DOPCOR01": "40. all", "DOPCOR02": "-12.5 all"}, 12.52, 12.5, -40),
        ({"DOPCOR01": "-4.1696E-5 all", "VHELIO": 12.5}, None, 12.5, 0),
        ({"DOPCOR01": "-12.5 all", "DOPCOR02": "-12.5 all", "VHELIO": 12.5}, None, 12.5, 12.5),
        ({"VHELIO": 12.5}, 12.5, None, 0),
    ],
)
def test_only_a_shift_by_the_correction_makes_iraf_spectra_barycentric(given, computed, correction, other):
    found = read_dopcor(cards(given), computed)
    assert (found.correction and found.correction.velocity, found.other) == pytest.approx((correction, other), abs=1e-3)


@pytest.mark.parametrize(
    ("utc", "ra", "dec", "place"),
    [(2458385.55, 291.56, 44.49, (-17.88, 28.76, 2400)), (2445000.1, 100.0, -20.0, (149.07, -31.27, 1100))],
)
def test_corrections_agree_with_astropy(utc, ra, dec, place):
    star, target, site = SkyCoord(ra, dec, unit="deg"), Target(ra, dec, ""), Site(*place, "")
    time = Time(utc, format="jd", location=EarthLocation.from_geodetic(*place))
    with iers.conf.set_temp("auto_download", False), warnings.catch_warnings(action="ignore"):
        velocity = star.radial_velocity_correction(obstime=time).to_value(u.km / u.s)
        bjd = (time.tdb + time.light_travel_time(star)).jd
    assert barycentric_correction(utc, target, site) == pytest.approx(velocity, abs=1e-4)
    assert barycentric_time(utc, target, site) == pytest.approx(bjd, abs=0.001 * SECOND)
    assert utc_of(bjd, target) == pytest.approx(utc, abs=0.1 * SECOND)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("years", [-135, 75])
def test_dates_beyond_any_table_repeat_the_sidereal_year(years):
    target = Target(100.0, 20.0, "")
    now, then = (barycentric_correction(2458900.0 + n * 365.25636, target, None) for n in (0, years))
    assert then == pytest.approx(now, abs=0.05)


def test_the_sun_stands_high_at_noon_in_june():
    sun, site = Target(90.0, 23.44, ""), Site(90.0, 50.0, 0.0, "")
    assert altitude(2459021.75, sun, site) == pytest.approx(63.44, abs=0.5)


@pytest.mark.parametrize(
    ("start", "t_peri", "is_shared"),
    [
        (2448152, 2436997, True),
        (0.5, -0.3, True),
        (58400, 36997, True),
        (58400, 0, True),
        (2458400, 58405, False),
        (2458400, 8405, False),
        (2458400, 0, False),
        (2458400, 2058405, False),
        (58400, 2458405, False),
        (8400, 58405, False),
        (58400, 8405, False),
    ],
)
def test_t_peri_on_another_zero_point(start, t_peri, is_shared):
    arguments = [start, start + 10], t_peri, 20.0, "[orbit] t_peri"
    if is_shared:
        assert check_time_origin(*arguments) is None
    else:
        with pytest.raises(InputError, match=r"\[orbit\] t_peri.*zero point"):
            check_time_origin(*arguments)


def test_a_whole_mjd_may_lack_the_time_of_day():
    assert "whole day" in read_exposure(cards({"MJD-OBS": 54304.0, "EXPTIME": 600})).cautions[0]
