"""A star that rests, or drifts slowly, beside the pair."""

from detwine.core.errors import Notice
from detwine.fitting.kinds.kind import Kind, Signs
from detwine.model.term import BARYCENTRE

_ALIKE = 0.4  # true ones correlate with the pair by 0.45 to 0.94, and false ones by -0.73 to 0.22
_FAINTEST = 0.02  # of a star's lines: so much of them stays behind at rest, from flaws of any real spectrum
_OWN_LINES = -1.5  # in skewness, for a star of another type than the pair's


def _claims(signs: Signs) -> bool:
    """Its lines correlate with the pair's, or plainly absorb. Anticorrelation means that components trade light."""
    has_lines = signs.likeness > _ALIKE or (signs.skewness < _OWN_LINES and signs.likeness > -_ALIKE / 2)
    return bool(not signs.is_narrow and signs.is_detected and has_lines and signs.contrast > _FAINTEST)


THIRD_STAR = Kind(
    "third_star",
    "a third star at rest",
    BARYCENTRE,
    _claims,
    forms=("rest_spectrum",),
    confined=False,
    remark=" Its share of the light is unknown, so its lines are written as deep as they show in the sum.",
)
MAY_HIDE = Notice(
    "hidden-star",
    "The data do not decide whether broad lines at rest hide in the pair, as a third star's would. The interval of K "
    "covers both. If you know which is true, set [terms] third_star to true or false.",
)
