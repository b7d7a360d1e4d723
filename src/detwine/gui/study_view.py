"""The bootstrap and the scan of the fit on view."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from contourpy import contour_generator
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtWidgets import QSplitter, QWidget

from detwine.core import keys
from detwine.core.settings import ELEMENTS
from detwine.core.studies import CONTOUR_LEVELS, Scan
from detwine.gui.fit_view import LoadedResult, SummaryView
from detwine.gui.plots import Canvas, add_plot, add_points
from detwine.gui.theme import INK
from detwine.gui.tool_views import Form, Options
from detwine.gui.widgets import button, label, row, stack_in
from detwine.report.study_summaries import bootstrap_summary, scan_summary
from detwine.report.style import COLOURS
from detwine.report.typeset import label as paper_label

_ELEMENT = keys.choice("auto", *(name for name in ELEMENTS if name != "gamma"))
_LIMITS = keys.list_of(keys.number())
_ABOUT = "A bootstrap checks the errors by resampling; a scan maps chi-square over two elements."
_STROKES = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine)


class StudyView(QWidget):
    asked = Signal(str)  # "bootstrap" or "scan"

    def __init__(self) -> None:
        super().__init__()
        bootstrap: Options = {
            "samples": ("Replicates", keys.integer(2), 200),
            "over": ("Resample", keys.choice("epochs", "ranges"), "epochs"),
            "seed": ("Seed", keys.integer(0), "0"),
        }
        scan: Options = {
            "x": ("Across", _ELEMENT, "auto"),
            "x_limits": ("From, to, points", _LIMITS, "round the fit"),
            "refit": ("Refit all else", keys.flag, False),
            "y": ("Up", _ELEMENT, "auto"),
            "y_limits": ("From, to, points", _LIMITS, "round the fit"),
        }
        self.forms = {"bootstrap": Form(bootstrap, 3), "scan": Form(scan, 3)}
        self.buttons = {job: button(job.title(), lambda job=job: self.asked.emit(job), "primary") for job in self.forms}  # type: ignore[misc]
        self.note, self.text, self.canvas = label(_ABOUT, "hint"), SummaryView(), Canvas()
        self.text.setPlaceholderText("")
        self.text.setLineWrapMode(SummaryView.LineWrapMode.NoWrap)
        self._has_result = False
        parts = QSplitter(Qt.Orientation.Vertical)
        parts.addWidget(self.text)
        parts.addWidget(self.canvas)
        for one in self.buttons.values():
            one.setMinimumWidth(110)
        stack_in(self, row(self.note), *(row(self.forms[job], self.buttons[job]) for job in self.forms), parts)
        self.show_result(None)

    def options(self, job: str) -> dict[str, Any]:
        given = self.forms[job].values()
        for axis in ("x", "y") if job == "scan" else ():
            name, limits = given.pop(axis, "auto"), given.pop(f"{axis}_limits", ())
            points = [int(number) if number.is_integer() else number for number in limits[2:]]
            if name != "auto" or limits:
                given[axis] = [{"x": "k_a", "y": "k_b"}[axis] if name == "auto" else name, *limits[:2], *points]
        return given

    def set_busy(self, busy: bool) -> None:
        for one in self.buttons.values():
            one.setEnabled(self._has_result and not busy)
        if not busy:
            self.note.setText(_ABOUT)

    def show_progress(self, done: int, total: int) -> None:
        self.note.setText(f"{done:,} of {total:,} done.")

    def show_result(self, loaded: LoadedResult | None) -> None:
        self._has_result = loaded is not None
        bootstrap, scan = (loaded.studies.bootstrap, loaded.studies.scan) if loaded else (None, None)
        texts = [bootstrap_summary(bootstrap) if bootstrap else "", scan_summary(scan) if scan else ""]
        self.text.setPlainText("\n\n".join(filter(None, [*texts, *(loaded.studies.left_out if loaded else [])])))
        self.canvas.clear()
        self.canvas.readouts = {}
        self.canvas.setVisible(scan is not None)
        if scan:
            self._draw(scan)
            self.canvas.setMinimumHeight(280)

    def _draw(self, scan: Scan) -> None:
        plot = add_plot(self.canvas, 0, *(paper_label(name).html for name in reversed(scan.names)))
        # A map that dips below the fit is drawn from its own lowest point.
        rise, (dx, dy) = scan.delta_chi2 - min(scan.delta_chi2.min(), 0), (scan.x[1] - scan.x[0], scan.y[1] - scan.y[0])
        image = pg.ImageItem(np.log10(1 + rise), axisOrder="row-major")
        image.setLookupTable(pg.ColorMap(None, ["#f7fbff", "#4a90c4"]).getLookupTable(nPts=256))
        image.setRect(QRectF(scan.x[0] - dx / 2, scan.y[0] - dy / 2, dx * scan.x.size, dy * scan.y.size))
        plot.addItem(image)
        contours = contour_generator(scan.x, scan.y, rise)
        for level, stroke in zip(CONTOUR_LEVELS, _STROKES, strict=True):
            for line in contours.lines(level):
                plot.plot(*np.transpose(line), pen=pg.mkPen(INK, style=stroke), antialias=True)  # type: ignore[arg-type]
        across, up = (np.array([estimate.value], dtype=float) for estimate in scan.fitted)
        add_points(plot, across, up, COLOURS["b"])

        def about(x: float, y: float) -> str:
            column, line = np.abs(scan.x - x).argmin(), np.abs(scan.y - y).argmin()
            at = f"{scan.names[0]} {scan.x[column]:.10g}    {scan.names[1]} {scan.y[line]:.10g}"
            return f"{at}    Δχ² {scan.delta_chi2[line, column]:.2f}"

        self.canvas.readouts[plot] = about
