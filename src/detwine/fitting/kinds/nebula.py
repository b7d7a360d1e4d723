"""Emission of gas round the stars, or along the line of sight."""

from functools import partial

import numpy as np

from detwine.fitting.kinds.kind import LINE_LIKE, Kind, Signs, near_lines
from detwine.model.term import BARYCENTRE

# Forbidden lines of O, Ne, N, S and Ar; helium; hydrogen.
_LINES = """
    3726.0 3728.8 3868.8 3967.5 4363.2 4958.9 5006.8 6300.3 6312.1 6363.8
    6548.1 6583.5 6716.4 6730.8 7135.8 7319.9 7330.2 7751.1 9068.6 9530.6
    3888.6 4026.2 4387.9 4471.5 4685.7 4921.9 5015.7 5875.6 6678.2 7065.2 10830.3 20581.3
    3797.9 3835.4 3970.1 4101.7 4340.5 4861.3 6562.8 10049.4 10938.1 12818.1 18751.0 21655.3
"""
_LEAST_HEIGHT = 0.02  # of the continuum: the core of a star's own Balmer line may be misfitted by as much


def _claims(signs: Signs) -> bool:
    """It emits in nearly every epoch, at nebular wavelengths."""
    emission = signs.depth * np.sign(signs.strengths.mean())
    emits = emission.max() > max(_LEAST_HEIGHT, -2 * emission.min()) and (signs.is_narrow or signs.skewness > LINE_LIKE)
    steady = abs(signs.strengths.mean()) > 0.9
    return bool(emits and steady and signs.mostly(NEBULA.expected(signs.wavelength)))


_EXPECTED, _FORMS = partial(near_lines, lines=_LINES), ("narrow_lines", "rest_spectrum")
NEBULA = Kind("nebula", "nebular emission", BARYCENTRE, _claims, 1, _EXPECTED, _FORMS, static="nebular")
