"""The night sky's emission lines, or what their subtraction left."""

from functools import partial

from detwine.fitting.kinds.kind import LINE_LIKE, Kind, Signs, in_bands
from detwine.model.term import OBSERVER

_BANDS = "5572 5583  5885 5901  6295 6306  6359 6369  6825 6980  7200 inf"  # oxygen, sodium, and then hydroxyl


def _claims(signs: Signs) -> bool:
    """A narrow line that emits, or lies in a sky band: what a subtraction leaves can have either sign."""
    if not signs.is_narrow:
        return False
    emits = (signs.depth.sum() * signs.strengths).mean() > LINE_LIKE * abs(signs.depth).sum()
    return bool(emits or signs.mostly(AIRGLOW.expected(signs.wavelength)))


AIRGLOW = Kind("airglow", "airglow", OBSERVER, _claims, 1, partial(in_bands, bands=_BANDS), ("narrow_lines",))
