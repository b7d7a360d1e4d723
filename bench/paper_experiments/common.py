"""What the experiments share: the paper's settings, the measure of a spectrum's error, and drawing."""

from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

from detwine.report.style import COLOURS, WAVELENGTH_LABEL

# The paper's method: unweighted least squares and nothing else.
PLAIN = {"data": {"weights": "equal"}, "model": {"smoothing": 0, "continuum": "none", "reject": "none"}}
LITHIUM_REGION = (6696.0, 6749.0)
EDGE = 2.0  # Angstrom at each end, which not every epoch sees


@dataclass(frozen=True)
class Outcome:
    tables: dict[str, list[dict]]
    checks: dict[str, bool]
    figure: Figure
    # Comparisons that ask more than the paper does. They are reported, and do not set the exit status.
    stricter: dict[str, bool] = field(default_factory=dict)


def deviation(result, made, name, window=None):
    """Separated minus true flux, in a window or away from the edges."""
    observed, spectrum = made.spectra[0].wavelength, result.spectra[name]
    low, high = window or (observed[0] + EDGE, observed[-1] - EDGE)
    inside = (spectrum.wavelength > low) & (spectrum.wavelength < high)
    return spectrum.flux[inside] - made.truth[name](spectrum.wavelength[inside])


def spectrum_error(result, made, name):
    """The rms deviation in per cent of the continuum, about its mean, which constant light cannot tell."""
    return 100 * float(np.std(deviation(result, made, name)))


def panels(rows, columns, **shared):
    figure = Figure(figsize=(10, 0.4 + 1.7 * rows), dpi=90, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def draw_spectra(axes, result, made, span, title, spacing=0.5):
    """The separated components in colour under the truth in black, each moved to the truth's level."""
    for place, (name, spectrum) in enumerate(result.spectra.items()):
        inside = (spectrum.wavelength > span[0]) & (spectrum.wavelength < span[1])
        wavelength, lift = spectrum.wavelength[inside], -spacing * place
        flux = spectrum.flux[inside] - deviation(result, made, name).mean()
        axes.plot(wavelength, flux + lift, color=COLOURS[name], lw=1.4)
        axes.plot(wavelength, made.truth[name](wavelength) + lift, color="black", lw=0.5)
    finish(axes, span, title)


def finish(axes, span, title):
    axes.set_xlim(span)
    axes.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    axes.set_title(title, loc="left", size=9)
    axes.ticklabel_format(axis="x", useOffset=False)
    if axes.get_subplotspec().is_last_row():
        axes.set_xlabel(WAVELENGTH_LABEL)
