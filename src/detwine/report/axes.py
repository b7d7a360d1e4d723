"""A result on matplotlib axes of the user's own."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from detwine.core import keys
from detwine.core.errors import InputError
from detwine.core.residual_noise import ResidualNoise
from detwine.core.result import Result
from detwine.report import decimate, figures
from detwine.report.style import DATA_COLOUR, MODEL_COLOUR, VELOCITY_LABEL, WAVELENGTH_LABEL, colour_of, component_label
from detwine.report.velocity_curve import result_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLUX_LABEL = "Normalised flux"


def plot_spectrum(result: Result, name: str = "a", *, wavelengths: Any = None, ax: "Axes | None" = None) -> "Axes":
    """One separated spectrum with its errors, in its rest frame. `wavelengths` is a pair, from and to."""
    name = keys.choice(*result.spectra)(name, "name")
    spectrum = result.spectra[name]
    span, ax = _span(wavelengths, spectrum.wavelength), _axes(ax)
    for number, order in enumerate(spectrum.orders):
        part = decimate.within(order.wavelength, span)
        x, flux, colour = order.wavelength[part], order.flux[part], colour_of(name)
        if order.error is not None:
            ax.fill_between(x, flux - order.error[part], flux + order.error[part], color=colour, alpha=0.25, lw=0)
        ax.plot(x, flux, color=colour, lw=0.9, label=None if number else component_label(name))
    ax.set(xlim=span, ylim=decimate.flux_limits(spectrum, span), xlabel=WAVELENGTH_LABEL, ylabel=_FLUX_LABEL)
    figures.shade_left_out(ax, result)
    figures.note_undetected(ax, result, name)
    return ax


def plot_epoch(result: Result, epoch: int | str = 0, *, wavelengths: Any = None, ax: "Axes | None" = None) -> "Axes":
    """One observation, by its index or its file's name, with the model and each term."""
    shown = result.epoch(epoch)
    span, ax = _span(wavelengths, shown.wavelength), _axes(ax)
    inside = np.flatnonzero((shown.wavelength >= span[0]) & (shown.wavelength <= span[1]))
    breaks = np.flatnonzero(np.diff(np.searchsorted(np.cumsum(shown.order_sizes), inside, "right"))) + 1
    lines = [("Data", shown.data, DATA_COLOUR)]
    lines += [(component_label(name), flux, colour_of(name)) for name, flux in shown.terms.items()]
    for label, flux, colour in [*lines, ("Model", shown.model, MODEL_COLOUR)]:
        x, y = (np.insert(values[inside], breaks, np.nan) for values in (shown.wavelength, flux))
        ax.plot(x, y, color=colour, lw=0.9, label=label)
    ax.set(xlim=span, xlabel=WAVELENGTH_LABEL, ylabel=_FLUX_LABEL)
    figures.shade_left_out(ax, result)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, borderaxespad=0)
    return ax


def plot_velocities(result: Result, *, orbit: int = 0, ax: "Axes | None" = None) -> "Axes":
    """The measured velocities and the orbit. Where there are several orbits, `orbit` counts from the inner one, 0."""
    curves = result_curves(result)
    curve, ax = curves[keys.integer(0, len(curves) - 1)(orbit, "orbit")], _axes(ax)
    figures.draw_velocities(ax, curve)
    ax.set(xlabel=curve.label, ylabel=VELOCITY_LABEL)
    if curve.stars:
        ax.legend(frameon=False)
    return ax


def plot_residuals(result: Result, *, wavelengths: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Every epoch's residuals in order of phase, in units of their noise."""
    wavelength = np.concatenate([part.wavelength for part in result.residuals])
    span, ax = _span(wavelengths, wavelength), _axes(ax)
    block = math.ceil(np.count_nonzero((wavelength >= span[0]) & (wavelength <= span[1])) / ax.bbox.width)
    ax.set(xlim=span, xlabel=WAVELENGTH_LABEL)
    limit = figures.draw_trail([ax], result, ResidualNoise(result), span, block)
    ax.set_title(f"Blue \u2212{limit} to red +{limit} times the noise", loc="right", size="small")
    return ax


def _axes(given: "Axes | None") -> "Axes":
    if given is not None:
        return given
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(9, 3.4), layout="constrained")[1]


def _span(given: Any, wavelength: Any) -> decimate.Span:
    whole = (float(wavelength.min()), float(wavelength.max()))
    span = whole if given is None else keys.WAVELENGTH_INTERVAL(given, "wavelengths")
    if not ((wavelength >= span[0]) & (wavelength <= span[1])).any():
        raise InputError(f"No pixel lies within wavelengths. The result runs from {whole[0]:.1f} to {whole[1]:.1f} A.")
    return span
