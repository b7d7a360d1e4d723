"""Whether wavelengths are barycentric or the observer's, and in air or vacuum."""

import re
from typing import NamedTuple

from detwine.io.headers.cards import Cards

# Pipelines' barycentric corrections in km/s, with the factor that makes each one to add to a velocity.
# HELIO_RV (SDSS, LAMOST) is left out because its sign has changed between releases.
_CORRECTIONS = {
    **{f"{site} {stage} BERV": 1 for site in ("ESO", "TNG", "OHP") for stage in ("DRS", "QC")},
    **dict.fromkeys(("ESO DRS BARYCORR", "ESO QC VRAD BARYCOR", "CARACAL BERV", "BVCOR", "BERV"), 1),
    "BSS_RQVH": -1,
}
_SYSTEMS = {"TOPO": "observer", "BARY": "barycentric", "HELI": "barycentric"}
_AIR_INSTRUMENTS = ("HARPS", "HARPN", "SOPHIE", "HERMES", "FEROS", "UVES", "FIES", "XSHOOTER", "CORALIE")


class Statement(NamedTuple):
    """What a file says, and the card or convention that says it."""

    value: str
    source: str


# So the standard says, but many programs write WAVE for any wavelength.
LOOSE_VACUUM = Statement("vacuum", "CTYPE1 = WAVE")


class Correction(NamedTuple):
    velocity: float
    card: str


def read_frame(cards: Cards) -> Statement | None:
    """'observer' or 'barycentric'. Heliocentric counts as barycentric: they differ by under 16 m/s."""
    if system := cards.text("SPECSYS").upper():
        frame = _SYSTEMS.get(system[:4])
        return Statement(frame, f"SPECSYS = {system}") if frame else None
    if cards.text("HELIO") in ("T", "F"):
        return Statement("barycentric" if cards.text("HELIO") == "T" else "observer", "HELIO")
    if (shift := iraf_shift(cards)) is not None:
        is_correction = abs(shift + cards.number_or("VHELIO", 1e9)) < 0.05
        return Statement("barycentric", "DOPCOR = -VHELIO") if is_correction else None
    if (applied := cards.number("BSS_VHEL")) is not None:
        return Statement("barycentric" if applied else "observer", "BSS_VHEL")
    if cards.is_survey:
        return Statement("barycentric", "the survey's convention")
    if cards.instrument == "FEROS" and ("ESO DRS BARYCORR" in cards or "BARY_CORR" in cards.history()):
        return Statement("barycentric", "the FEROS pipeline's convention")
    return None


def iraf_shift(cards: Cards) -> float | None:
    """The velocity that IRAF's dopcor has removed."""
    key = cards.first("DOPCOR", "DOPCOR01")
    match = re.match(r"[+-]?\d+\.?\d*", cards.text(key)) if key else None
    return float(match[0]) if match else None


def read_correction(cards: Cards) -> Correction | None:
    """The pipeline's barycentric correction, applied or not."""
    factors = dict(_CORRECTIONS)
    # Elsewhere VHELIO is often the star's own velocity.
    if cards.instrument == "FIES" or cards.number("VOBS") == 0:
        factors["VHELIO"] = 1
    if "MJD5" in cards:  # APOGEE
        factors["BC"] = 1
    for key, factor in factors.items():
        if 0 < abs(value := cards.number_or(key, 0)) < 31:
            return Correction(factor * value, key)
    return None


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
    if cards.instrument in _AIR_INSTRUMENTS or "BSS_VHEL" in cards:
        return Statement("air", "the pipeline's convention")
    return LOOSE_VACUUM if axis == "WAVE" else None
