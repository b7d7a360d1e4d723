"""Where the star is, from header cards or the run file."""

import math
import re
from dataclasses import dataclass, replace

from detwine.core.errors import InputError
from detwine.io.cells import parse_number
from detwine.io.headers.cards import Cards

# Right ascension, declination and equinox; the object's own position goes before the telescope's.
_CARDS = (
    ("PLUG_RA", "PLUG_DEC", ""),
    ("RAOBJ", "DECOBJ", ""),
    ("OBJRA", "OBJDEC", "OBJEQUIN"),
    ("OBJ_RA", "OBJ_DEC", "EQUINOX"),
    ("RA_TARG", "DEC_TARG", ""),
    ("QRA", "QDEC", ""),
    ("RA BARY", "DEC BARY", ""),
    ("RA2000", "DE2000", ""),
    ("RA", "DEC", "EQUINOX"),
    ("RA-DEG", "DEC-DEG", "EQUINOX"),
    ("RA_DEG", "DEC_DEG", "EQUINOX"),
    ("RA-OBS", "DEC-OBS", "EQUINOX"),
    ("RA_OBS", "DEC_OBS", "EQUINOX"),
    ("MEANRA", "MEANDEC", "EQUINOX"),
    ("OBJCTRA", "OBJCTDEC", ""),
    ("CAT-RA", "CAT-DEC", "CAT-EQUI"),
    ("TARGRA", "TARGDEC", "EQUINOX"),
    ("TELRA", "TELDEC", "EQUINOX"),
    ("ALPHA", "DELTA", "EQUINOX"),
    ("ESO TEL TARG ALPHA", "ESO TEL TARG DELTA", "ESO TEL TARG EQUINOX"),
    ("TNG TEL TARG ALPHA", "TNG TEL TARG DELTA", ""),
    ("OHP TARG ALPHA", "OHP TARG DELTA", ""),
)
# Degrees by which a star may lie from where its telescope points.
_FIELD = 3.0
_DEGREES = r"\bdeg(s|rees?)?\b"
_MARKS = "[\\s:hdms\u00b0'\"\u2032\u2033]"
_SEXAGESIMAL = re.compile(rf"([+-]?)\s*(\d+){_MARKS}+(\d+\.?\d*)(?:{_MARKS}+(\d+\.?\d*))?{_MARKS}*")


@dataclass(frozen=True)
class Target:
    # Degrees, J2000.
    ra: float
    dec: float
    source: str
    # The other reading, where the RA is a bare number below 24.
    in_hours: "Target | None" = None

    def degrees_from(self, other: "Target") -> float:
        a, b, turn = map(math.radians, (self.dec, other.dec, self.ra - other.ra))
        cosine = math.sin(a) * math.sin(b) + math.cos(a) * math.cos(b) * math.cos(turn)
        return math.degrees(math.acos(max(-1.0, min(cosine, 1.0))))


def parse_sexagesimal(text: str) -> float | None:
    match = _SEXAGESIMAL.fullmatch(text.strip().lower().replace("\u2212", "-"))
    if not match or float(match[3]) >= 60 or float(match[4] or 0) > 60:
        return None
    return float(f"{match[1]}1") * (int(match[2]) + float(match[3]) / 60 + float(match[4] or 0) / 3600)


def parse_target(text: str) -> Target:
    """'19:26:14.1 +44:29:17' in hours and degrees, or '291.559 44.488' in degrees."""
    words = re.sub(r"[,;]", " ", text.replace("\u2212", "-")).split()
    half = len(words) // 2
    halves = " ".join(words[:half]), " ".join(words[half:])
    hours, dec = map(parse_sexagesimal, halves)
    ra = None if hours is None else 15 * hours
    if len(words) == 2 and hours is None and dec is None:
        ra, dec = (parse_number(re.sub("(deg|d|\u00b0)$", "", word)) for word in words)
    if len(words) % 2 or ra is None or dec is None or not (0 <= ra <= 360 and abs(dec) <= 90):
        raise InputError(
            f'[data] target = "{text}" is not a position. Give RA and Dec for J2000, as '
            '"19:26:14.1 +44:29:17" or in degrees as "291.559 44.488". Names are not looked up.'
        )
    return Target(ra, dec, "[data] target")


def read_target(cards: Cards) -> Target | None:
    """The first pair of cards that holds a position. If its RA has no unit, the other pairs may show which it is."""
    found = [target for keys in _CARDS if (target := _from_cards(cards, *keys))]
    if not found or not found[0].in_hours:
        return found[0] if found else None
    readings = (replace(found[0], in_hours=None), found[0].in_hours)
    for other in found[1:]:
        nearest = min(readings, key=other.degrees_from)
        if not other.in_hours and other.degrees_from(nearest) < _FIELD:
            return nearest
    return found[0]


def _from_cards(cards: Cards, ra_key: str, dec_key: str, equinox_key: str) -> Target | None:
    ra, dec = _angle(cards, ra_key, is_ra=True), _angle(cards, dec_key, is_ra=False)
    # 0, 0 is a placeholder.
    if ra is None or dec is None or not (0 <= ra <= 360 and abs(dec) <= 90) or ra == dec == 0:
        return None
    # IRAF keeps the equinox in EPOCH.
    key = cards.first(equinox_key, "EQUINOX", "EPOCH") if equinox_key else None
    equinox = parse_number(cards.text(key or "").lstrip("JB")) or 2000.0

    def target(degrees: float, unit: str = "") -> Target:
        if equinox != 2000 and 1850 < equinox < 2100:
            return Target(*_precessed(degrees, dec, equinox), f"{ra_key}{unit}, {dec_key}, {key}")
        return Target(degrees, dec, f"{ra_key}{unit}, {dec_key}")

    if ra >= 24 or ra_key == "RA BARY" or cards.number(ra_key) != ra:
        return target(ra)
    # ESO repeats the RA as hh:mm:ss in the comment, which stays right if a program changes the value's unit.
    spelled = re.search(r"\d\d?:\d\d:\d\d\.?\d*", cards.comment(ra_key))
    hours = parse_sexagesimal(spelled[0]) if spelled else None
    if hours is not None and abs(hours - ra) < 0.01 < ra:
        return target(15 * ra, " (in hours)")
    if re.search(_DEGREES, cards.comment(ra_key)) or (hours is not None and abs(15 * hours - ra) < 0.15):
        return target(ra)
    return replace(target(ra, " (taken as degrees)"), in_hours=target(15 * ra, " (in hours)"))


def _angle(cards: Cards, key: str, *, is_ra: bool) -> float | None:
    value, per_hour = parse_sexagesimal(cards.text(key)), 15 if is_ra else 1
    if value is not None:
        return value * per_hour if value < 24 else value
    value, comment = cards.number(key), cards.comment(key)
    if value is None:
        return None
    if key.endswith((" ALPHA", " DELTA")):  # packed as DDMMSS.ss
        size = abs(value)
        return math.copysign(size // 10000 + size // 100 % 100 / 60 + size % 100 / 3600, value) * per_hour
    if re.search(_DEGREES, comment):
        return value
    if re.search(r"\brad(ians?)?\b", comment):
        return math.degrees(value)
    in_hours = re.search(r"\b(hours?|hrs?|h)\b", comment) or (key == "OBJRA" and cards.text("TELESCOP") == "NOT")
    return value * per_hour if in_hours and value < 24 else value


def _precessed(ra: float, dec: float, equinox: float) -> tuple[float, float]:
    """To J2000. Taking B1950 as J1950 is wrong by an arcsecond, or 0.2 m/s."""
    import erfa

    direction = erfa.pmat06(*erfa.epj2jd(equinox)).T @ erfa.s2c(math.radians(ra), math.radians(dec))
    longitude, latitude = erfa.c2s(direction)
    return math.degrees(longitude) % 360, math.degrees(latitude)
