"""The plots of a solution: spectra, trailed residuals, velocities and convergence."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Residuals, Result
from detwine.core.spectrum import Spectrum
from detwine.gui.plots import (
    Canvas,
    Lines,
    LinesItem,
    Trail,
    TrailItem,
    add_long,
    add_note,
    add_plot,
    add_points,
    readout,
    set_label,
    shade,
    value_at,
)
from detwine.report import caveats, decimate
from detwine.report.quantities import convergence_lines
from detwine.report.style import CAVEAT_COLOUR, COLOURS, VELOCITY_LABEL, WAVELENGTH_LABEL, colour_of, component_label
from detwine.report.velocity_curve import VelocityCurve


class DrawableSolution:
    """Spectra and residuals made ready to draw, which for long ones belongs in a job.

    `result` tells what to mark; a fit that is running has none yet.
    """

    def __init__(
        self, spectra: Mapping[str, Spectrum], residuals: Sequence[Residuals], result: Result | None = None
    ) -> None:
        self.spectra = spectra
        self.left_out = caveats.left_out_intervals(result) if result else []
        self.undetected = caveats.undetected_stars(result) if result else []
        self.epoch_notes = caveats.epoch_notes(result) if result else []
        self.lines: dict[str, list[Lines]] = {}
        for name, spectrum in spectra.items():
            self.lines[name] = []
            for order in filter(lambda order: order.flux.size, spectrum.orders):
                rows = [order.flux]
                if order.error is not None:
                    rows += [order.flux + sign * np.minimum(order.error, 10) for sign in (-1, 1)]
                self.lines[name].append(Lines(order.wavelength, np.array(rows, np.float32)))
        self.with_errors = {name for name, spectrum in spectra.items() if spectrum.error is not None}
        self.limits = {name: decimate.flux_limits(spectrum) for name, spectrum in spectra.items()}
        wavelengths = [spectrum.wavelength for spectrum in spectra.values() if spectrum.flux.size]
        self.span = (min(map(np.min, wavelengths)), max(map(np.max, wavelengths)))
        self.trails = [Trail(part.wavelength, part.values) for part in residuals if part.values.size]
        samples = [part.values[:, :: part.values.size // 50_000 + 1] for part in residuals]
        sizes = np.concatenate([np.abs(sample[np.isfinite(sample)]) for sample in samples] or [np.empty(0)])
        self.residual_limit = (float(np.percentile(sizes, 99)) if sizes.size else 0.0) or 1.0


def epoch_at(height: float, order: Array) -> int:
    """In a trail, whose rows are at heights from 1 up."""
    return int(order[min(max(round(height) - 1, 0), len(order) - 1)])


def _about_spectrum(name: str, spectrum: Spectrum, wavelength: float, _height: float) -> str:
    if not spectrum.flux.size or np.isnan(flux := value_at(wavelength, spectrum.wavelength, spectrum.flux)):
        return readout(wavelength)
    error = "" if spectrum.error is None else f" ± {value_at(wavelength, spectrum.wavelength, spectrum.error):.2g}"
    return readout(wavelength, f"{component_label(name)} {flux:.4f}{error}")


def _about_trail(notes: Sequence[str], order: Array, wavelength: float, height: float) -> str:
    epoch = epoch_at(height, order)
    return readout(wavelength, f"epoch {epoch + 1}", *filter(None, notes[epoch : epoch + 1]))


class SpectraPlots(Canvas):
    """Each component on its own scale above the residuals, all on one wavelength axis."""

    clicked = Signal(str, float, float, bool)  # the plot's name, then as WavelengthView's

    def __init__(self) -> None:
        super().__init__()
        self.plots: dict[str, Any] = {}
        self._span = (0.0, 0.0)

    def show_solution(self, solution: DrawableSolution | None, order: Array) -> None:
        names = [*solution.lines, "residuals"] if solution else []
        if names != list(self.plots):
            self._lay_out(names)
        if not solution:
            return
        # While a fit runs, the view stays where the user put it.
        is_new = not np.allclose(self._span, solution.span, atol=0.05 * np.ptp(solution.span), rtol=0)
        self._span = solution.span
        for name, plot in self.plots.items():
            plot.clear()
            plot.vb.set_home(solution.span, solution.limits.get(name, (0.5, len(order) + 0.5)), go=is_new)
        self._mark(solution, order)
        for name, parts in solution.lines.items():
            pale = pg.mkColor(colour_of(name))
            pale.setAlpha(45)
            for lines in parts:
                if name in solution.with_errors:
                    add_long(self.plots[name], LinesItem(lines, pg.mkPen(pale), slice(1, 3)))
                add_long(self.plots[name], LinesItem(lines, pg.mkPen(colour_of(name)), slice(1)))
        self.readouts = {
            self.plots[name]: partial(_about_spectrum, name, one) for name, one in solution.spectra.items()
        }
        self.readouts[self.plots["residuals"]] = partial(_about_trail, solution.epoch_notes, order)
        self.plots["residuals"].getAxis("left").setTicks([decimate.epoch_ticks(order, 28 // len(names))])
        limits = (-solution.residual_limit, solution.residual_limit)
        for trail in solution.trails:
            add_long(self.plots["residuals"], TrailItem(trail, order, limits, ["#2166ac", "#f7f7f7", "#b2182b"]))

    def _mark(self, solution: DrawableSolution, order: Array) -> None:
        for name in solution.undetected:
            add_note(self.plots[name], caveats.UNDETECTED_NOTE)
        for name, ends in product(solution.lines, solution.left_out):
            shade(self.plots[name], ends)
        trail, flagged = self.plots["residuals"], [epoch for epoch, note in enumerate(solution.epoch_notes) if note]
        keys = [f"Shaded: {caveats.LEFT_OUT_LABEL}"] * bool(solution.left_out)
        keys += [f"◀ {caveats.FLAGGED_LABEL}"] * bool(flagged)
        key = f' &nbsp; <span style="color: {CAVEAT_COLOUR}">{" &nbsp; ".join(keys)}</span>' * bool(keys)
        set_label(trail, "bottom", WAVELENGTH_LABEL + key)
        for height in np.flatnonzero(np.isin(order, flagged)) + 1:
            # An unseen line keeps its marker at the edge of any view.
            line = pg.InfiniteLine(height, angle=0, pen=pg.mkPen(None))
            pg.InfLineLabel(line, "◀", position=1, color=CAVEAT_COLOUR, anchors=[(0.8, 0.5)] * 2)
            trail.addItem(line, ignoreBounds=True)

    def _lay_out(self, names: list[str]) -> None:
        self.clear()
        self.plots, self._span = {}, (0.0, 0.0)
        for index, name in enumerate(names):
            titles = ("Residuals", WAVELENGTH_LABEL) if name == "residuals" else (component_label(name), "")
            plot = self.plots[name] = add_plot(self, index, *titles, wavelength=True)
            plot.getAxis("bottom").setStyle(showValues=name == "residuals")
            plot.vb.clicked.connect(partial(self.clicked.emit, name))
            if index:
                plot.setXLink(self.plots[names[0]])


class OrbitPlots(Canvas):
    """The velocity curve of each orbit above the convergence. A plot with nothing to show is left out."""

    def __init__(self) -> None:
        super().__init__()
        self.velocities: list[Any] = []
        self.convergence: Any = None

    def _lay_out(self, curves: int, converging: bool) -> None:
        self.clear()
        self.velocities = [add_plot(self, index, VELOCITY_LABEL) for index in range(curves)]
        self.convergence = add_plot(self, curves, "Objective, log10", "Iteration") if converging else None
        if self.convergence:
            self.convergence.addLegend(offset=(4, -1), verSpacing=-6)
        for index in range(curves + converging):
            self.ci.layout.setRowStretchFactor(index, 3 if index < curves else 2)

    def show_progress(self, curves: Sequence[VelocityCurve], history: Array) -> None:
        curves, lines = [curve for curve in curves if not curve.is_blank], convergence_lines(history)
        if (len(curves), bool(lines)) != (len(self.velocities), self.convergence is not None):
            self._lay_out(len(curves), bool(lines))
        for plot, curve in zip(self.velocities, curves, strict=True):
            plot.clear()
            draw_velocities(plot, curve)
        if self.convergence:
            self.convergence.clear()
        for (name, (x, y)), colour in zip(lines.items(), COLOURS.values(), strict=False):
            dots = {"symbolSize": 5, "symbolBrush": colour, "symbolPen": None} if len(x) < 60 else {}
            self.convergence.plot(x, np.log10(y), pen=colour, name=name, antialias=len(x) < 500, **dots)


def draw_velocities(plot: Any, curve: VelocityCurve) -> None:
    set_label(plot, "bottom", curve.label)
    plot.setTitle(f"○ {caveats.FLAGGED_LABEL}" if curve.flagged else None, color=CAVEAT_COLOUR, size="9pt")
    for index, star in enumerate(STAR_NAMES[: curve.velocities.shape[1]]):
        values, errors = curve.velocities[:, index], curve.errors[:, index]
        if np.isfinite(curve.line[:, index]).any():
            plot.plot(curve.line_x, curve.line[:, index], pen=COLOURS[star], antialias=True)
        if (known := np.isfinite(values + errors)).any():
            bars = {"x": curve.x[known], "y": values[known], "height": 2 * errors[known]}
            plot.addItem(pg.ErrorBarItem(**bars, pen=COLOURS[star]), ignoreBounds=True)
        for chosen, hollow in ((~curve.is_flagged, False), (curve.is_flagged, True)):
            if chosen.any():
                add_points(plot, curve.x[chosen], values[chosen], COLOURS[star], hollow=hollow, symbol="osdt"[index])
