"""Where the atmosphere and the interstellar medium have lines, in Angstrom. They only serve to name what is found."""

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array

OXYGEN_BANDS = ((5785, 5840), (6275, 6330), (6865, 6945), (7590, 7720), (12520, 12860))
# With the water bands. Beyond 10,900 Angstrom no stretch is free of water, methane or carbon dioxide.
TELLURIC_BANDS = ((5410, 5480), (5665, 6010), (6270, 6620), (6860, 7460), (7590, 8480), (8880, 10280), (10900, np.inf))
# Shortward of the green oxygen line the night sky's lines are few and weak.
AIRGLOW_FROM = 5570.0
AIRGLOW_EVERYWHERE = 7200.0  # the hydroxyl bands

NEBULAR_LINES = (
    *(3726.0, 3728.8, 3868.8, 3967.5, 4363.2, 4958.9, 5006.8, 6300.3, 6312.1, 6363.8),  # O, Ne, S: forbidden
    *(6548.1, 6583.5, 6716.4, 6730.8, 7135.8, 7319.9, 7330.2, 7751.1, 9068.6, 9530.6),  # N, S, Ar, O: forbidden
    *(3888.6, 4026.2, 4387.9, 4471.5, 4685.7, 4921.9, 5015.7, 5875.6, 6678.2, 7065.2, 10830.3, 20581.3),  # He
    *(3797.9, 3835.4, 3970.1, 4101.7, 4340.5, 4861.3, 6562.8, 10049.4, 10938.1, 12818.1, 18751.0, 21655.3),  # H
)
INTERSTELLAR_LINES = (
    *(3933.7, 3968.5, 4226.7, 4232.5, 4300.3, 5890.0, 5895.9, 7664.9, 7699.0),  # Ca, CH, Na, K
    *(4428.8, 5780.5, 5797.1, 6196.0, 6283.8, 6379.3, 6613.6),  # diffuse bands
)
_NEAR_KMS = 450.0  # takes in the Magellanic Clouds, and the step from air to vacuum


def in_bands(wavelength: Array, bands: tuple[tuple[float, float], ...]) -> Array:
    return np.searchsorted(np.ravel(bands), wavelength) % 2 == 1


def near_lines(wavelength: Array, lines: tuple[float, ...]) -> Array:
    lows, highs = np.outer(np.exp(np.array([-1, 1]) * _NEAR_KMS / SPEED_OF_LIGHT), sorted(lines))
    return np.searchsorted(lows, wavelength) > np.searchsorted(highs, wavelength, "right")
