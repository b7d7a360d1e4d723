"""Absorption by gas and dust along the line of sight."""

from functools import partial

from detwine.fitting.kinds.kind import Kind, Signs, near_lines
from detwine.model.term import BARYCENTRE

# Ca, CH, Na and K; the diffuse bands.
_LINES = """
    3933.7 3968.5 4226.7 4232.5 4300.3 5890.0 5895.9 7664.9 7699.0
    4428.8 5780.5 5797.1 6196.0 6283.8 6379.3 6613.6
"""
_LEAST_DEPTH = 0.03  # the core of a star's own line there may be misfitted by as much


def _claims(signs: Signs) -> bool:
    """It absorbs steadily, and only at those wavelengths, where a star would have other lines too."""
    known, depth = INTERSTELLAR.expected(signs.wavelength), signs.depth * signs.strengths.mean()
    absorbs = -depth.min() > max(_LEAST_DEPTH, 2 * depth.max()) and signs.strengths.std() < 0.3
    return bool(absorbs and depth**2 @ known > 0.9 * depth @ depth and (signs.is_narrow or 2 * known.mean() < 1))


_EXPECTED, _FORMS = partial(near_lines, lines=_LINES), ("narrow_lines", "rest_spectrum")
INTERSTELLAR = Kind("interstellar", "interstellar absorption", BARYCENTRE, _claims, -1, _EXPECTED, _FORMS)
