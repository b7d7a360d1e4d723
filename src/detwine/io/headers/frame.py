"""Whether wavelengths are barycentric or the observer's, and in air or vacuum."""

from typing import NamedTuple

from detwine.core.arrays import SPEED_OF_LIGHT
from detwine.io.cells import parse_number
from detwine.io.headers.cards import Cards

# Pipelines' barycentric corrections in km/s, with the factor that makes each one to add to a velocity.
# HELIO_RV (SDSS, LAMOST) is left out because its sign has changed between releases.
_CORRECTIONS: dict[str, float] = {
    **{f"{site} {stage} BERV": 1 for site in ("ESO", "TNG", "OHP") for stage in ("DRS", "QC")},
    **dict.fromkeys(("ESO DRS BARYCORR", "ESO QC VRAD BARYCOR", "CARACAL BERV", "BVCOR", "BERV"), 1),
    **dict.fromkeys(("BARYEFF", "SSBRV100", "BARYCENTRIC CORRECTION (KM/S)"), 1),
    "BRVCORR": 1e-3,
}
# km/s. Two values of the same correction differ by less, so a smaller shift counts as zero.
_SAME_SHIFT = 0.05
# A DOPCOR below this may be a redshift: as a velocity it would be under 1 m/s. Above, a redshift is over 300 km/s.
_LARGEST_REDSHIFT = 1e-3
_SYSTEMS = {"TOPO": "observer", "BARY": "barycentric", "HELI": "barycentric", "SOUR": "rest"}
_AIR_INSTRUMENTS = ("HARPS", "HARPN", "SOPHIE", "HERMES", "FEROS", "UVES", "FIES", "GIRAFFE", "XSHOOTER", "CORALIE")


class Statement(NamedTuple):
    """What a file says, and the card or convention that says it."""

    value: str
    source: str


# By the FITS standard WAVE means vacuum, but many programs write it for any wavelength.
LOOSE_VACUUM = Statement("vacuum", "CTYPE1 = WAVE")


class Correction(NamedTuple):
    velocity: float
    card: str
    # What a file that has been corrected by `velocity` still lacks.
    remaining: float = 0.0


class Dopcor(NamedTuple):
    """In km/s, what IRAF's dopcor has added to the velocities: a barycentric correction, and anything else."""

    correction: Correction | None
    other: float


def read_frame(cards: Cards) -> Statement | None:
    """'observer', 'barycentric' or 'rest'. Heliocentric counts as barycentric: they differ by under 16 m/s."""
    if system := cards.text("SPECSYS").upper():
        frame = _SYSTEMS.get(system[:4])
        return Statement(frame, f"SPECSYS = {system}") if frame else None
    if cards.text("HELIO") in ("T", "F"):
        return Statement("barycentric" if cards.text("HELIO") == "T" else "observer", "HELIO")
    if (applied := cards.number("BSS_VHEL")) is not None:
        return Statement("barycentric" if applied else "observer", "BSS_VHEL")
    if cards.is_survey:
        return Statement("barycentric", "the survey's convention")
    if cards.instrument == "FEROS" and ("ESO DRS BARYCORR" in cards or "BARY_CORR" in cards.history()):
        return Statement("barycentric", "the FEROS pipeline's convention")
    return None


def read_dopcor(cards: Cards, computed: float | None) -> Dopcor:
    """Each run of dopcor adds a card, with the velocity or the redshift that it removed."""
    keys = ("DOPCOR", *(f"DOPCOR{number:02}" for number in range(1, 100)))
    values = [parse_number(cards.text(key).split()[0]) for key in keys if key in cards]
    stated = {key: cards.number(key) for key in ("VHELIO", "BARYEFF", "BVCOR", "BERV")}
    known = {f"-{key}": value for key, value in stated.items() if value is not None}
    known |= {} if computed is None else {"minus the computed correction": computed}
    correction, other = None, 0.0
    for value in values:
        if value is None or not abs(value) < SPEED_OF_LIGHT:
            continue
        readings = (-value * SPEED_OF_LIGHT, -value) if abs(value) < _LARGEST_REDSHIFT else (-value,)
        matches = (Correction(v, f"DOPCOR = {key}") for v in readings for key in known if _is_same(v, known[key]))
        if not correction and (match := next(matches, None)):
            correction = match
        else:
            other += readings[0]
    return Dopcor(correction, 0.0 if _is_same(other, 0) else other)


def _is_same(velocity: float, other: float) -> bool:
    return abs(velocity - other) < _SAME_SHIFT


def read_correction(cards: Cards) -> Correction | None:
    """The pipeline's barycentric correction, applied or not."""
    # BeSS has what was applied, and what is still required, both as the observer's velocity away from the star.
    applied, required = (-cards.number_or(key, 0) for key in ("BSS_VHEL", "BSS_RQVH"))
    if plausible(applied, "BSS_VHEL"):
        return Correction(applied, "BSS_VHEL", required if _SAME_SHIFT < abs(required) < 62 else 0.0)
    factors = _CORRECTIONS | {"BSS_RQVH": -1}
    # Elsewhere these names often hold the star's own velocity, or have the other sign.
    if cards.instrument == "FIES" or cards.number("VOBS") == 0:
        factors["VHELIO"] = 1
    if "MJD5" in cards:  # APOGEE
        factors["BC"] = 1
    if cards.instrument in ("STIS", "COS"):
        factors["V_HELIO"] = -1
    found = (plausible(factor * cards.number_or(key, 0), key) for key, factor in factors.items())
    return next(filter(None, found), None)


def plausible(velocity: float, card: str) -> Correction | None:
    """A zero is a placeholder, and the Earth is no faster than 31 km/s."""
    return Correction(velocity, card) if 0 < abs(velocity) < 31 else None


def read_medium(cards: Cards) -> Statement | None:
    """'air' or 'vacuum'."""
    for key in ("VACUUM", "AIRORVAC", "VACUUM_W", "MEDIUM"):
        word = cards.text(key).lower()
        if word in ("t", "true", "yes", "1", "vac", "vacuum", "f", "false", "no", "0", "air"):
            return Statement("vacuum" if word[0] in "ty1v" else "air", key)
    axis = cards.text("CTYPE1").upper().split("-")[0]
    if axis == "AWAV":
        return Statement("air", "CTYPE1 = AWAV")
    if cards.is_survey or cards.instrument in ("ESPRESSO", "NIRPS", "CARMENES"):
        return Statement("vacuum", "the pipeline's convention")
    # X-shooter's pipeline corrects nothing. Surveys that did, such as XQ-100, may also have gone over to vacuum.
    if cards.instrument == "XSHOOTER" and not cards.text("SPECSYS").upper().startswith("TOPO") and "SPECSYS" in cards:
        return None
    if cards.instrument in _AIR_INSTRUMENTS or "BSS_VHEL" in cards:
        return Statement("air", "the pipeline's convention")
    return LOOSE_VACUUM if axis == "WAVE" else None
