"""What the name of a column or extension says that it holds."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.headers.frame import Statement

_FLUX = r"(flux|flx|spec|sci|data)"
_ERROR = r"(e|err|errs|error|errors|errorbar|sig|sigma|unc|uncert|uncertainty|noise|std|stddev)"
# By role, patterns for the name in lower case without punctuation. Earlier ones are preferred.
_PATTERNS = {
    "wavelength": (
        r"(sci|opt)?(wave|wavelengths?|lambda|lam|wl|wav|wvl|awav|spectralaxis)",
        r"wavedatavac\w*",
        r"(log|log10|ln)(lam|lambda|wave|wavelength|wl)",
        r"(wave|wavelength|lambda|wl)(data)?(air|vac|vacuum)?(a|aa|ang|angstroms?|nm|um|microns?|bary|obs|helio)?",
        r"(air|vac|vacuum)(wave|wavelength)|w|angstroms?|nm",
    ),
    "flux": (
        r"flux",
        r"fluxreduced",
        r"(sci|opt)(flux|data|counts)?|spec|spectrum|intensity|counts|flx|flam|fluxdensity|(e2ds|s1d)a?",
        r"(norm|normali[sz]ed|rel|relative)(flux|intensity)|flux(norm|normali[sz]ed)|nflux|data|f|i",
    ),
    "error": (rf"{_FLUX}?{_ERROR}|{_ERROR}{_FLUX}|staterr(or)?|optcountssig|dflux", r"errreduced"),
    "variance": (rf"{_FLUX}?(var|variance|stat)|var{_FLUX}",),
    "inverse variance": (rf"{_FLUX}?(ivar|invvar|inversevariance)|ivar{_FLUX}",),
    "quality": (r"qual|quality|qualdata|dq|mask|badpix|bpm|pixmask",),
}
ERROR_ROLES = ("error", "variance", "inverse variance")


def _letters(name: str) -> str:
    return re.sub(r"[(\[].*|/.*|[^a-z0-9]", "", name.lower())


def find(names: Sequence[str], role: str) -> int | None:
    words = [_letters(name) for name in names]
    matches = (i for pattern in _PATTERNS[role] for i, word in enumerate(words) if re.fullmatch(pattern, word))
    return next(matches, None)


@functools.lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    return next((role for role in _PATTERNS if find([name], role) is not None), None)


def find_error(names: Sequence[str], flux: str) -> int | None:
    """The error of the flux called `flux`: the one named after it, else the plain one of a plain flux."""
    own = _letters(flux)
    suffix = own.removeprefix("flux")
    for index, name in enumerate(names):
        if own and re.fullmatch(rf"{_ERROR}({own}|{suffix})|{own}{_ERROR}", _letters(name)):
            return index
    # The errors of the raw flux do not suit a normalised or calibrated one beside it.
    plain = find(names, "flux")
    if plain is not None and names[plain] != flux:
        return None
    return next((found for role in ERROR_ROLES if (found := find(names, role)) is not None), None)


def as_error(values: Array, name: str) -> Array:
    """Standard deviations from errors, variances or inverse variances, whichever `name` says."""
    role = role_of(name)
    values = np.asarray(values, dtype=float)
    with np.errstate(all="ignore"):
        if role == "inverse variance" or "ivar" in name.lower():
            return 1 / np.sqrt(values)
        return np.sqrt(values) if role == "variance" or "variance" in name.lower() else values


def chosen(names: Sequence[str], wanted: str | int, key: str) -> int:
    """The index of what [data] columns names, or counts from 0."""
    if isinstance(wanted, int):
        if wanted < len(names):
            return wanted
    else:
        for spelling in (str.strip, _letters):
            for index, name in enumerate(names):
                if name and spelling(name) == spelling(wanted):
                    return index
    listing = ", ".join(f"{index} {name}".strip() for index, name in enumerate(names[:30]))
    raise InputError(f"[data] columns.{key} = {wanted!r} is not in it. Counting from 0, it has: {listing}.")


def medium_in(name: str, others: Sequence[str] = ()) -> Statement | None:
    """What a name says of air or vacuum. WAVE beside WAVE_AIR is in vacuum."""
    if re.search(r"air(?!m)|awav", name.lower()):
        return Statement("air", name)
    if "vac" in name.lower():
        return Statement("vacuum", name)
    for other in others:
        if role_of(other) == "wavelength" and (stated := medium_in(other)):
            return Statement("vacuum" if stated.value == "air" else "air", f"{name} beside {other}")
    return None
