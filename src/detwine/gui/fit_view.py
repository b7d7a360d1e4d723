"""A fit as it runs, and the result that it leaves."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QPlainTextEdit, QSplitter, QWidget

import detwine
from detwine.core.epoch_model import Composition
from detwine.core.residual_noise import ResidualNoise
from detwine.core.result import Residuals, Status
from detwine.gui.solution_plots import DrawableSolution, OrbitPlots, SpectraPlots
from detwine.gui.theme import INK
from detwine.gui.widgets import VerdictBar, button, first_warnings, label, row, stack_in, toggle
from detwine.orbits.derived import known_values
from detwine.report.quantities import Row, counted, eclipse_rows, error_text, orbit_rows, running_rows
from detwine.report.studies import read_studies
from detwine.report.summary import summary
from detwine.report.velocity_curve import result_curves, velocity_curves
from detwine.tools.eclipses import separated_spectra

_STAGES = {
    "search": "Searching for the orbit",
    "tune": "Choosing the smoothing",
    "look-again": "Looking for a better minimum",
    "errors": "Finding the errors",
}
_PICKING_HINT = "Click on the continuum of a spectrum; right-click removes a point."


def _element_text(element: Row) -> str:
    if not element.value:
        return f"{element.name} {element.note}"
    return (
        f"{element.name} = {element.value} {error_text(element, '±') or '(fixed)' * (element.note == 'fixed')}".strip()
    )


def _eclipse_text(row: Row) -> str:
    words = [row.name, "=", row.value, error_text(row, "±"), row.unit.text, row.note and f"({row.note})"]
    return " ".join(filter(None, words))


class LoadedResult:
    """A result from its folder, ready to draw. Made in a job."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.result = folder, detwine.read_result(folder)
        noise = ResidualNoise(self.result)
        scaled = [
            Residuals(part.wavelength, np.array([noise.scaled(row, number) for row in range(len(part.values))]))
            for number, part in enumerate(self.result.residuals)
        ]
        self.drawable = DrawableSolution(separated_spectra(self.result), scaled, self.result)
        self.composition, self.studies = Composition(self.result), read_studies(folder, self.result)


class SummaryView(QPlainTextEdit):
    def __init__(self) -> None:
        super().__init__(readOnly=True, placeholderText="Separate or fit to get a result.")
        self.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.document().setDocumentMargin(14)


class FitView(QWidget):
    renormalise_asked = Signal(object)  # by component, pairs of wavelength and flux
    adopt_asked = Signal()
    result_changed = Signal(object)  # the LoadedResult or None

    def __init__(self) -> None:
        super().__init__()
        self.loaded: LoadedResult | None = None
        self.points: dict[str, list[tuple[float, float]]] = {}
        self._markers: dict[str, Any] = {}
        self.summary = SummaryView()
        self.headline, self.elements = label(style="headline"), label(style="elements", wrap=True)
        self.verdict = VerdictBar()
        self.warnings = label(style="warnings", wrap=True)
        self.spectra, self.orbit = SpectraPlots(), OrbitPlots()
        self.spectra.clicked.connect(self._pick)
        self.picking = toggle("Pick continuum")
        self.picking.toggled.connect(self._start_picking)
        self.apply = button("Renormalise", lambda: self.renormalise_asked.emit(self.points), "primary")
        self.adopt = button("Use this orbit", self.adopt_asked.emit)
        self.adopt.setToolTip("Copy the fitted elements into the settings")
        self._hint = label(_PICKING_HINT, "hint")
        plots = QSplitter(Qt.Orientation.Horizontal)
        plots.addWidget(self.spectra)
        plots.addWidget(self.orbit)
        plots.setStretchFactor(0, 1)
        plots.setSizes([640, 380])
        top = row(self.headline, None, self._hint, self.apply, self.picking, self.adopt)
        stack_in(self, top, self.verdict, self.elements, self.warnings, plots)
        self.clear()

    def clear(self) -> None:
        self._set_result(None)
        self.headline.setText("Separate or fit to see the stars' spectra here.")
        self._show_elements([])
        self.spectra.show_solution(None, np.empty(0))
        self.orbit.show_progress([], np.empty(0))

    def _set_result(self, loaded: LoadedResult | None) -> None:
        earlier, self.loaded = self.loaded, loaded
        if loaded is not earlier:
            self.result_changed.emit(loaded)
        self.picking.setChecked(False)
        self._start_picking(False)
        self.picking.setEnabled(loaded is not None)
        self.adopt.setEnabled(bool(loaded and "period" in known_values(loaded.result.orbit)))
        self.verdict.show_verdict(loaded.result if loaded else None)
        self.warnings.setText(first_warnings(loaded.result.warnings, " in Summary") if loaded else "")
        self.warnings.setVisible(bool(self.warnings.text()))
        self.summary.setPlainText(summary(loaded.result) if loaded else "")

    def show_start(self, headline: str) -> None:
        self._set_result(None)
        self.headline.setText(headline)

    def show_status(self, status: Status) -> None:
        self._set_result(None)
        doing = _STAGES.get(status.stage, "Fitting") if status.state == "running" else status.state.title()
        if status.objective is not None:
            doing += f": iteration {status.iterations}, {status.evaluations} evaluations"
            doing += f", objective {status.objective:.8g}"
        self.headline.setText(doing)
        self._show_elements(running_rows(status.orbit))
        curves = velocity_curves(status.orbit, status.times, status.velocities) if status.velocities.size else []
        self.orbit.show_progress(curves, status.history)
        if preview := status.preview:
            order = np.argsort(curves[0].x) if curves else np.arange(len(preview.residuals.values))
            self.spectra.show_solution(DrawableSolution(preview.spectra, [preview.residuals]), order)

    def show_result(self, loaded: LoadedResult) -> None:
        self._set_result(loaded)
        result = loaded.result
        outcome = "Separated" if result.method == "none" else "Converged"
        effort = "" if result.method == "none" else f" after {counted(result.iterations, 'iteration')}"
        self.headline.setText(
            f"{outcome if result.converged else 'Not converged'}{effort}: r = {result.residual_norm:.6g}"
        )
        measured = [own for own in eclipse_rows(result) if own.name.startswith(("light", "vsini", "spin"))]
        self._show_elements(orbit_rows(result), measured)
        curves = result_curves(result)
        self.orbit.show_progress(curves, result.history)
        self.spectra.show_solution(loaded.drawable, np.argsort(curves[0].x))

    def _show_elements(self, rows: list[Row], eclipses: Sequence[Row] = ()) -> None:
        # Lines break between the elements, never inside one.
        texts = [*map(_element_text, rows), *map(_eclipse_text, eclipses)]
        self.elements.setText("    ".join(text.replace(" ", "\u00a0") for text in texts))
        self.elements.setVisible(bool(rows))

    def _start_picking(self, picking: bool) -> None:
        self.points = {}
        self._draw_points({})
        self.headline.setVisible(not picking)
        for widget in (self._hint, self.apply):
            widget.setVisible(picking)

    def _pick(self, component: str, wavelength: float, flux: float, remove: bool) -> None:
        if not (self.loaded and self.picking.isChecked() and component in self.loaded.result.spectra):
            return
        points = self.points.pop(component, [])
        if remove and points:
            points.remove(min(points, key=lambda point: abs(point[0] - wavelength)))
        elif not remove:
            pixels = self.loaded.result.spectra[component].wavelength
            wavelength = float(np.clip(wavelength, pixels.min(), pixels.max()))
            points = sorted({**dict(points), wavelength: flux}.items())
        if points:
            self.points[component] = points
        self._draw_points(self.points)

    def _draw_points(self, points: Mapping[str, list[tuple[float, float]]]) -> None:
        for marker in self._markers.values():
            if view := marker.getViewBox():
                view.removeItem(marker)
        pen = pg.mkPen(INK, style=Qt.PenStyle.DashLine)
        self._markers = {
            name: self.spectra.plots[name].plot(*np.transpose(pairs), pen=pen, symbolBrush="w", symbolPen=INK)
            for name, pairs in points.items()
        }
        self.apply.setEnabled(bool(points))
