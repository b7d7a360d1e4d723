import numpy as np
import pytest
from astropy import units
from astropy.nddata import InverseVariance, VarianceUncertainty
from astropy.table import Table
from made_results import made_result

import detwine
from detwine import InputError, Spectrum

specutils = pytest.importorskip("specutils")


@pytest.mark.parametrize("kind", ["fits", "ecsv"])
def test_specutils_opens_the_spectra_of_a_result(tmp_path, kind):
    result = made_result(starts=(5100.0, 6500.0))
    detwine.write_result(result, tmp_path)
    ours, theirs = result.spectra["b"], specutils.Spectrum.read(str(tmp_path / f"spectrum_b.{kind}"))
    assert theirs.spectral_axis.to_value("Angstrom") == pytest.approx(ours.wavelength, rel=1e-12)
    assert theirs.flux.value == pytest.approx(ours.flux) and theirs.uncertainty.array == pytest.approx(ours.error)
    assert detwine.read_spectrum(tmp_path / f"spectrum_b.{kind}").error == pytest.approx(ours.error)


def test_the_velocity_table_says_which_column_is_the_model(tmp_path):
    detwine.write_result(made_result(), tmp_path)
    table = Table.read(tmp_path / "velocities.ecsv")
    assert table["rv_b"].description.startswith("MODEL") and "rv_b_measured" in table["rv_b_error"].description


@pytest.mark.parametrize("uncertainty", [VarianceUncertainty([4.0] * 3), InverseVariance([0.25] * 3)])
def test_units_masks_and_kinds_of_error_are_converted(uncertainty):
    axis = ([500, 501, 502] * units.nm).to("THz", units.spectral())
    theirs = specutils.Spectrum([7, 8, 9] * units.Jy, axis, uncertainty=uncertainty, mask=np.array([0, 4, 0]))
    ours = Spectrum.from_specutils(theirs)
    assert ours.wavelength == pytest.approx([5000, 5010, 5020]) and ours.error == pytest.approx([2, 2, 2])
    assert ours.flux == pytest.approx([7, np.nan, 9], nan_ok=True) and theirs.flux[1].value == 8


def test_a_collection_is_a_spectrum_of_orders():
    axis = np.array([[5000, 5001, 5002], [5001, 5002, 5003]]) * units.AA
    ours = Spectrum.from_specutils(specutils.SpectrumCollection(np.ones((2, 3)) * units.one, axis))
    assert ours.order_sizes == (3, 3)
    with pytest.raises(InputError, match="each of `orders`"):
        ours.to_specutils()
    with pytest.raises(InputError, match="needs wavelengths"):
        Spectrum.from_specutils(specutils.Spectrum(np.ones(3) * units.one, np.arange(3) * units.pix))


def test_the_api_takes_specutils_spectra():
    made = detwine.simulate(epochs=6, pixels=400)
    theirs = [spectrum.to_specutils() for spectrum in made.spectra]
    result, expected = (detwine.separate(detwine.Run(s, **made.run.to_dict())) for s in (theirs, made.spectra))
    assert np.array_equal(result.spectra["a"].flux, expected.spectra["a"].flux)
    assert detwine.measure_gamma(result, expected.spectra["a"].to_specutils()).offset == pytest.approx(0, abs=1e-3)
    assert detwine.rebin(theirs)[2].flux == pytest.approx(detwine.rebin(made.spectra)[2].flux)
