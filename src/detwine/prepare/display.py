"""A run's spectra for looking at or cross-correlating."""

import numpy as np

from detwine.core.data_settings import DataSettings
from detwine.core.spectrum import Spectrum
from detwine.io.run_file import RunSource, as_run
from detwine.prepare.continuum import normalised
from detwine.prepare.noise import estimate_noise
from detwine.prepare.resample import part_of, stretches
from detwine.prepare.series import open_series


def load_spectra(run: RunSource) -> list[Spectrum]:
    """Each epoch whole, in the files' frame, with ascending orders, and normalised if the run asks for it."""
    run = as_run(run)
    series, spectra = open_series(run), []
    for index, epoch in enumerate(series.epochs):
        spectrum = series.load(index)
        orders = [
            normalised(order, run.data.continuum_windows) if run.data.normalise else order
            for order in stretches(spectrum)
        ]
        columns = [
            np.concatenate([[], *(getattr(order, name) for order in orders)])
            for name in ("wavelength", "flux", "error")[: 2 if spectrum.error is None else 3]
        ]
        sizes = [order.flux.size for order in orders]
        spectra.append(Spectrum(*columns, time=epoch.time, name=epoch.name, order_sizes=sizes))
    return spectra


def signal_to_noise(spectrum: Spectrum, data: DataSettings) -> float:
    """Per pixel in the continuum of a normalised spectrum, within the run's ranges; NaN if it has no pixels there."""
    errors = [np.empty(0)]
    for order in spectrum.orders:
        for ends in data.ranges or [(0, np.inf)]:
            part = part_of(order, *np.searchsorted(order.wavelength, ends))
            if np.isfinite(part.flux).sum() > 1:
                errors.append(estimate_noise(part.flux, 512) if part.error is None else part.error)
    known = np.concatenate(errors)
    known = known[known > 0]
    return float(1 / np.median(known)) if known.size else np.nan
