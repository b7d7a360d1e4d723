"""In which frame a star's lines add up best."""

import numpy as np

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.search.modes import chosen_epochs, doppler_phase, fourier_modes

_MODES = 1000
_REACH = 100.0  # km/s; it only sets what counts as continuum


def sharpest(segments: list[Segment], times: Array, v_bary: Array, velocities: Array) -> int:
    """The index of the best of the star's trial velocities, which are [trial, epoch]."""
    epochs = chosen_epochs(segments, times)
    modes = fourier_modes(segments, epochs, v_bary[epochs], _REACH).strongest(_MODES)
    weighed = modes.data * modes.gain * modes.sharpening
    sums = ((weighed * doppler_phase(modes.wavenumber, -own[epochs])).sum(axis=0) for own in velocities)
    return int(np.argmax([np.vdot(own, own).real for own in sums]))
