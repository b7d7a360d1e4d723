"""What the name of a column or extension says that it holds. Names match as whole words."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.headers.frame import Statement

_FLUX = r"(flux|flx|spec|sci|data)"
_ERROR = r"(e|err|errs|error|errors|errorbar|sig|sigma|unc|uncert|uncertainty|noise|std|stddev)"
_NORMALISED = r"(norm|normed|normali[sz]ed|rel|relative|rectified)"
_STATE = r"(air|vac|vacuum|obs|observed|bary|barycentric|helio|heliocentric|rest)"
# By role, patterns for the name in lower case without punctuation. Earlier ones are preferred.
_PATTERNS = {
    "wavelength": (
        r"(sci|opt)?(wave|wavelengths?|lambda|lam|wl|wav|wavl|wvl|awav|spectralaxis)",
        r"wavedatavac\w*",
        r"(log|log10|ln)(lam|lambda|wave|wavelength|wl)",
        rf"(wave|wavelength|lambda|wl)(data)?{_STATE}?(a|aa|ang|angstroms?|nm|um|microns?|bary|obs|helio)?",
        rf"{_STATE}(wave|wavelength)|boxwave|w|angstroms?|nm",
    ),
    "flux": (
        r"flux",
        r"fluxreduced",
        r"(sci|opt)(flux|data|counts)?|spec|spectrum|intensity|counts|flx|flam|fluxdensity|(e2ds|s1d)a?",
        rf"{_NORMALISED}(flux|intensity)|(flux|sci){_NORMALISED}|nflux|boxcounts|data|f|i",
    ),
    "error": (rf"{_FLUX}?{_ERROR}|{_ERROR}{_FLUX}|staterr(or)?|dflux", r"errreduced"),
    "variance": (rf"{_FLUX}?(var|variance|stat)|var{_FLUX}",),
    "inverse variance": (rf"{_FLUX}?(ivar|invvar|inversevariance)|ivar{_FLUX}",),
    "quality": (r"qual|quality|qualdata|dq|bad|badpix|bpm|pixmask|gpm|good|goodpix", r"mask"),
}
ERROR_ROLES = ("error", "variance", "inverse variance")
# Words that only describe the name after them, as in "normalized flux".
ADJECTIVE = re.compile(
    rf"{_NORMALISED}|{_STATE}|log|log10|ln|inverse|calibrated|reduced|corrected|combined|merged|stellar|mean",
    re.IGNORECASE,
)


def _bare(name: str) -> str:
    """Without a unit."""
    return re.sub(r"[(\[/].*", "", name)


def _letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", _bare(name).lower())


def words(name: str) -> list[str]:
    """'SciFlux_2' is sci, flux and 2."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)]


def find(names: Sequence[str], role: str) -> int | None:
    spelled = [_letters(name) for name in names]
    matches = (i for pattern in _PATTERNS[role] for i, word in enumerate(spelled) if re.fullmatch(pattern, word))
    return next(matches, None)


@functools.lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    return next((role for role in _PATTERNS if find([name], role) is not None), None)


@functools.lru_cache(maxsize=4096)
def error_kind(name: str) -> str | None:
    """Which of ERROR_ROLES a word of the name says, as in NORM_ERR or OPT_COUNTS_IVAR."""
    parts = words(_bare(name))
    roles = {role_of(word) for word in parts if len(word) > 1 or word == parts[0]}
    if "variance" in roles and {"inv", "inverse"} & set(parts):
        return "inverse variance"
    return next((role for role in ("inverse variance", "error", "variance") if role in roles), None) or (
        role if (role := role_of(name)) in ERROR_ROLES else None
    )


def find_error(names: Sequence[str], flux: str) -> int | None:
    """The error of the flux called `flux`: the one named after it, else the plain one of a plain flux."""
    own = _letters(flux)
    suffix = own.removeprefix("flux")
    for index, name in enumerate(names):
        if own and re.fullmatch(rf"{_ERROR}({own}|{suffix})|{own}{_ERROR}", _letters(name)):
            return index
    for kind in ERROR_ROLES:
        for index, name in enumerate(names):
            if name != flux and error_kind(name) == kind and _is_named_after(name, flux):
                return index
    # The errors of the raw flux do not suit a normalised or calibrated one beside it.
    plain = find(names, "flux")
    if plain is not None and names[plain] != flux:
        return None
    return next((found for role in ERROR_ROLES if (found := find(names, role)) is not None), None)


def _is_named_after(error: str, flux: str) -> bool:
    """As NORM_ERR is after NORM_FLUX, and SCI_NORM_ERR after SCI_NORM."""
    rest = {word for word in words(_bare(error)) if role_of(word) not in ERROR_ROLES}
    return bool(rest) and rest in (own := set(words(_bare(flux))), own - {"flux"})


def find_quality(names: Sequence[str], flux: str) -> int | None:
    """OPT_MASK for OPT_COUNTS, else the plain one."""
    prefix = words(flux)[:1]
    named = (i for i, name in enumerate(names) if prefix and words(name) == [*prefix, "mask"])
    return next(named, find(names, "quality"))


def as_error(values: Array, name: str) -> Array:
    """Standard deviations from errors, variances or inverse variances, whichever `name` says."""
    kind, values = error_kind(name), np.asarray(values, dtype=float)
    with np.errstate(all="ignore"):
        if kind == "inverse variance":
            return 1 / np.sqrt(values)
        return np.sqrt(values) if kind == "variance" else values


def looks_like_errors(values: Array, flux: Array) -> bool:
    """Positive and well below the flux, unlike a continuum, a second flux, a flag or an order number."""
    known = np.isfinite(values) & np.isfinite(flux)
    values, flux = values[known], flux[known]
    if not values.size or (values > 0).mean() < 0.5 or (values < 0).mean() > 0.05:
        return False
    is_count = (values == np.round(values)).all() and np.unique(values).size < 200
    return not is_count and bool(np.median(values) < 0.5 * np.median(np.abs(flux)))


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
    stem = "(wave|wavelength|lambda|wl|wavedata)?"
    for word in words(name):
        if re.fullmatch(f"awav|{stem}air{stem}", word):
            return Statement("air", name)
        if re.fullmatch(f"{stem}vac(uum)?{stem}", word):
            return Statement("vacuum", name)
    for other in others:
        if role_of(other) == "wavelength" and (stated := medium_in(other)):
            return Statement("vacuum" if stated.value == "air" else "air", f"{name} beside {other}")
    return None
