"""The band's kernels, where scipy's Cython interface cannot be reached."""

import numpy as np
import pytest
from small_systems import small_series

import detwine
from detwine.solvers import band_kernels


def test_the_plain_wrappers_give_the_same_bits(monkeypatch):
    run = small_series(rough_start=False).run
    direct = detwine.separate(run)
    for name in ("_DPBTRF", "_DTBSV"):
        monkeypatch.setattr(band_kernels, name, band_kernels._routine(object(), name[1:].lower(), 0))
    assert band_kernels._DPBTRF is None
    assert np.array_equal(detwine.separate(run).spectra["b"].flux, direct.spectra["b"].flux)
    with pytest.raises(np.linalg.LinAlgError):
        band_kernels.factor_in_place(-np.ones((5, 2)))
