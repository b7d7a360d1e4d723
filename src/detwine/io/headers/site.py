"""Where the telescope is, from header cards or the run file."""

import math
import re
from dataclasses import dataclass

from detwine.core.errors import InputError, suggestion
from detwine.io.cells import parse_number
from detwine.io.headers.cards import Cards
from detwine.io.headers.target import parse_sexagesimal

# Names, east longitude, latitude and height. A tenth of a degree changes a velocity by under 1 m/s.
_OBSERVATORIES = (
    ("apo, apache point, sdss 2.5-m, apo25m, apo1m", -105.82, 32.78, 2798),
    ("calar alto, caha", -2.55, 37.22, 2168),
    ("cerro pachon, gemini-south, soar", -70.74, -30.24, 2722),
    ("cerro tololo, ctio", -70.82, -30.17, 2215),
    ("dao", -123.42, 48.52, 229),
    ("haute provence, ohp", 5.71, 43.93, 650),
    ("kitt peak, kpno, wiyn", -111.60, 31.96, 2120),
    ("la palma, roque de los muchachos, orm, not, tng, wht, mercator", -17.88, 28.76, 2327),
    ("la silla, eso-3p6, mpi-2.2", -70.73, -29.26, 2347),
    ("las campanas, magellan, lco25m", -70.70, -29.01, 2282),
    ("lick", -121.64, 37.34, 1290),
    ("mauna kea, keck, cfht, cfht 3.6m, subaru, gemini-north", -155.47, 19.83, 4160),
    ("mcdonald, het", -104.02, 30.67, 2075),
    ("mount graham, lbt", -109.89, 32.70, 3191),
    ("mount hopkins, flwo, mmt", -110.88, 31.68, 2320),
    ("mount john, mjuo", 170.46, -43.99, 1029),
    ("ondrejov", 14.78, 49.91, 528),
    ("palomar", -116.86, 33.36, 1706),
    ("paranal, vlt, eso-vlt-u1, eso-vlt-u2, eso-vlt-u3, eso-vlt-u4", -70.40, -24.63, 2648),
    ("pic du midi, tbl", 0.14, 42.94, 2877),
    ("siding spring, sso, aao, aat", 149.07, -31.27, 1149),
    ("sutherland, saao, salt", 20.81, -32.38, 1798),
    ("tautenburg, tls", 11.71, 50.98, 341),
    ("teide, izana, stella", -16.51, 28.30, 2390),
    ("xinglong, lamost", 117.58, 40.39, 950),
)
_BY_NAME = {name: row[1:] for row in _OBSERVATORIES for name in row[0].split(", ")}
_EAST_POSITIVE = (
    ("OBSGEO-L", "OBSGEO-B", "OBSGEO-H"),
    *((f"{site} TEL GEOLON", f"{site} TEL GEOLAT", f"{site} TEL GEOELEV") for site in ("ESO", "OHP", "CAHA")),
    *((f"ESO TEL{n} GEOLON", f"ESO TEL{n} GEOLAT", f"ESO TEL{n} GEOELEV") for n in range(1, 5)),
    ("GEO_LONG", "GEO_LAT", "GEO_ELEV"),
    ("BSS_LONG", "BSS_LAT", "BSS_ELEV"),
    ("LON-OBS", "LAT-OBS", "ALT-OBS"),
    ("LONG_OBS", "LAT_OBS", "ALT_OBS"),
)
# Observatories count these longitudes east or west as they please.
_EITHER_WAY = (
    ("LONGITUD", "LATITUDE", "ALTITUDE"),
    ("SITELONG", "SITELAT", "SITEELEV"),
    ("LONG-OBS", "LAT-OBS", "ALT-OBS"),
    ("OBS-LONG", "OBS-LAT", "OBS-ELEV"),
    ("OBS LONGITUDE", "OBS LATITUDE", "OBS ALTITUDE"),
    ("GEOLON", "GEOLAT", "GEOELEV"),
)


@dataclass(frozen=True)
class Site:
    # Degrees east and north, and metres.
    longitude: float
    latitude: float
    height: float
    source: str
    sign_assumed: bool = False


def parse_site(text: str) -> Site:
    """An observatory's name, or 'longitude latitude [height]'. With N, S, E, W the order is free."""
    if place := _named(text):
        return Site(*place, "[data] site")
    words = re.sub(r"\s+(?=[NSEWM]\b)", "", re.sub("[,;\u00b0]", " ", text.upper())).split()
    if len(words) in (2, 3):
        if words[0].endswith(("N", "S")):
            words[:2] = words[1], words[0]
        longitude, latitude = _degrees(words[0], "EW"), _degrees(words[1], "NS")
        height = parse_number(words[2].removesuffix("M")) if words[2:] else 0.0
        if site := _checked(longitude, latitude, height, "[data] site"):
            return site
    hint = "" if re.search(r"\d", text) else f" {suggestion(text, _BY_NAME)}"
    raise InputError(
        f'[data] site = "{text}" is not a known observatory or a place. Give longitude, latitude and height '
        f'in metres, as "17.88W 28.76N 2400".{hint}'
    )


def read_site(cards: Cards) -> Site | None:
    x, y, z = (cards.number_or(f"OBSGEO-{axis}", 0) for axis in "XYZ")
    if 6.3e6 < math.hypot(x, y, z) < 6.4e6:
        import erfa

        longitude, latitude, height = erfa.gc2gd(1, [x, y, z])
        return Site(math.degrees(longitude), math.degrees(latitude), float(height), "OBSGEO-X/Y/Z")
    stated = (_from_cards(cards, *keys) for keys in _EAST_POSITIVE)
    named = (Site(*place, key) for key in ("OBSERVAT", "SITE", "TELESCOP") if (place := _named(cards.text(key))))
    loose = (_from_cards(cards, *keys, sign_known=False) for keys in _EITHER_WAY)
    return next((site for sites in (stated, named, loose) for site in sites if site), None)


def _named(text: str) -> tuple[float, float, float] | None:
    def letters(name: str) -> str:
        return re.sub(r"observatory|[\W_]", "", name.lower())

    if not text:
        return None
    return next((place for name, place in _BY_NAME.items() if letters(name) == letters(text)), None)


def _degrees(text: str, hemispheres: str) -> float | None:
    bare = text.strip(hemispheres + " ")
    value = parse_sexagesimal(bare)
    value = parse_number(bare) if value is None else value
    return -abs(value) if value is not None and hemispheres[1] in text else value


def _from_cards(cards: Cards, east: str, north: str, up: str, *, sign_known: bool = True) -> Site | None:
    longitude, latitude = _degrees(cards.text(east), "EW"), _degrees(cards.text(north), "NS")
    if longitude is None or longitude == latitude == 0:
        return None
    comment = cards.comment(east)
    is_lettered = bool(re.search("[EW]", cards.text(east)))
    if not sign_known and not is_lettered and "west" in comment and not re.search("east|neg|-", comment):
        longitude = -longitude
    sign_known = sign_known or is_lettered or bool(re.search("east|west", comment))
    height = cards.number_or(up, 0)
    return _checked(longitude, latitude, height if abs(height) < 9000 else 0, f"{east}, {north}", not sign_known)


def _checked(
    longitude: float | None, latitude: float | None, height: float | None, source: str, assumed: bool = False
) -> Site | None:
    if longitude is None or latitude is None or height is None:
        return None
    is_on_earth = abs(longitude) <= 360 and abs(latitude) <= 90 and abs(height) < 20000
    return Site(longitude, latitude, height, source, assumed) if is_on_earth else None
