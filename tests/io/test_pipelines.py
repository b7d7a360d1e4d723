import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

from detwine import inspect_spectrum, read_run, read_spectrum
from detwine.prepare.series import open_series


def test_apogee_visits_open_with_their_flags(shared):
    folder = shared / "kic6778289"
    series = open_series(read_run(folder / "apogee.toml"))
    assert len(series.epochs) == 25 and not series.warnings
    for index, epoch in enumerate(series.epochs):
        with fits.open(folder / "apogee" / epoch.name) as hdus:
            spectrum, flags = series.load(index), hdus[3].data.ravel()
            bad = np.any([flags >> bit & 1 for bit in (0, 1, 2, 3, 4, 5, 6, 7, 14)], axis=0)
            near_sky = (flags >> 12 & 1 == 1) & ~bad
            assert bad.any() and np.isnan(spectrum.flux[bad]).all()
            assert_array_equal(spectrum.error[near_sky], hdus[2].data.ravel()[near_sky])
            assert epoch.v_bary == pytest.approx(hdus[0].header["BC"], abs=0.03)
            assert epoch.time == pytest.approx(hdus[0].header["HJD"] + 2400000, abs=1e-3)
            assert epoch.exposure == pytest.approx(500 * hdus[0].header["NCOMBINE"], rel=0.3)


def test_flames_files_give_an_ra_in_hours_and_their_errors(shared):
    path = shared / "bbc009" / "spectra" / "BBC_009_OB01.fits"
    found = inspect_spectrum(path)
    assert found["target"]["ra"] == pytest.approx(84.675, abs=1e-3)
    assert found["barycentric_correction"] == pytest.approx(fits.getval(path, "VHELIO"), abs=0.03)
    assert_array_equal(read_spectrum(path).error, fits.getdata(path, 1))
