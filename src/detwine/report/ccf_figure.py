"""The figure of a cross-correlation."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from detwine.io.atomic import replacing
from detwine.report.drawing import own_style
from detwine.report.style import COLOURS, VELOCITY_LABEL, component_label
from detwine.tools.ccf import CrossCorrelation


def write_ccf_figure(found: CrossCorrelation, target: Path) -> None:
    with own_style(), replacing(target) as path:
        _ccf_figure(found).savefig(path, format="png")


def _ccf_figure(found: CrossCorrelation) -> Figure:
    """The correlation of the best epoch, that of every epoch through its peak, and the velocities."""
    figure = Figure(figsize=(11, 7), dpi=110, layout="constrained")
    panels = figure.subplot_mosaic([["best", *found.profiles], ["curve"] * (len(found.profiles) + 1)])
    _draw_best(panels["best"], found)
    rows = np.arange(1, len(found.peaks) + 1)
    times = found.epochs.get("time", np.array([np.nan]))
    timed = np.isfinite(times).all()
    origin = np.floor(times.min()) if timed else 0
    for name, profiles in found.profiles.items():
        velocities, errors = found.epochs[f"rv_{name}"], found.epochs[f"rv_{name}_error"]
        axes, label = panels[name], component_label(name)
        # The other star lifts each row by a constant, which would hide a faint star's peak.
        relief = profiles - np.median(profiles, axis=1, keepdims=True)
        axes.pcolormesh(found.velocity, rows, relief, cmap="Greys", vmin=0, rasterized=True)
        axes.plot(velocities, rows, ".", color=COLOURS[name], ms=4)
        axes.set(title=f"{label}, through each peak", xlabel=VELOCITY_LABEL, ylabel="Epoch")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        known = errors < np.ptp(found.velocity)
        at = times - origin if timed else rows
        panels["curve"].errorbar(
            at[known], velocities[known], errors[known], fmt="o", ms=4, color=COLOURS[name], label=label
        )
    panels["curve"].set(xlabel=f"BJD - {origin:.0f}" if timed else "Epoch", ylabel=VELOCITY_LABEL)
    panels["curve"].legend()
    return figure


def _draw_best(axes: Axes, found: CrossCorrelation) -> None:
    axes.set_title("Epoch with the highest peak")
    if found.surface.ndim == 2:
        image = axes.pcolormesh(found.velocity, found.velocity, found.surface.T, rasterized=True)
        axes.figure.colorbar(image, label="Correlation")
        axes.set(xlabel="Star A (km/s)", ylabel="Star B (km/s)")
    elif found.surface.size:
        axes.plot(found.velocity, found.surface, color=COLOURS["a"])
        axes.set(xlabel=VELOCITY_LABEL, ylabel="Correlation")
