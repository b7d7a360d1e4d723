"""The bootstrap, the scan, the limit and the draws of the fit on view."""

from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from contourpy import contour_generator
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtWidgets import QSizePolicy, QSplitter, QTabWidget, QWidget

from detwine.core import keys
from detwine.core.arrays import STAR_NAMES
from detwine.core.settings import ELEMENTS
from detwine.core.studies import CONTOUR_LEVELS, Limit, Scan
from detwine.gui.fit_view import LoadedResult, SummaryView
from detwine.gui.plots import Canvas, add_plot, add_points
from detwine.gui.theme import INK
from detwine.gui.tool_views import Form, Options
from detwine.gui.widgets import button, label, row, stack_in
from detwine.report import limit_words
from detwine.report.studies import Studies
from detwine.report.study_summaries import bootstrap_summary, limit_summary, range_summary, scan_summary
from detwine.report.style import COLOURS
from detwine.report.typeset import label as paper_label

_ELEMENT = keys.choice("auto", *(name for name in ELEMENTS if name != "gamma"))
_LIMITS = keys.list_of(keys.number())
_SPEEDS = keys.list_of(keys.number(0), or_one=True)
# By the function of detwine, what the app says while it runs.
STUDIES = {"bootstrap": "Bootstrapping", "scan": "Scanning", "limit": "Injecting companions", "draws": "Drawing"}
_ABOUT = (
    "A bootstrap checks the errors, a scan maps chi-square, a limit bounds an unseen companion's light, and draws "
    "give equivalent widths."
)
_STROKES = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine)


class StudyView(QWidget):
    asked = Signal(str)  # one of STUDIES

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
        limit: Options = {
            "k": ("K of B (km/s)", _SPEEDS, "11 values"),
            "vsini": ("v sin i (km/s)", _SPEEDS, "10, 50, 150, 300"),
            "confidence": ("Confidence", keys.number(0.5, 0.999), 0.95),
            "template": ("Template file", keys.text, "star A's lines"),
            "resolution": ("Seen at resolution", keys.number(100), "for a template"),
            "own_vsini": ("Its own v sin i", keys.number(0), "unknown"),
        }
        draws: Options = {
            "samples": ("Draws", keys.integer(2), 200),
            "seed": ("Seed", keys.integer(0), "0"),
            "component": ("Widths of star", keys.choice(*STAR_NAMES), "a"),
            "intervals": ("Between (Å)", keys.list_of(keys.WAVELENGTH_INTERVAL), "none"),
        }
        self.forms = {
            "bootstrap": Form(bootstrap, 3),
            "scan": Form(scan, 3),
            "limit": Form(limit, 3),
            "draws": Form(draws, 2),
        }
        self.buttons = {job: button(job.title(), lambda job=job: self.asked.emit(job), "primary") for job in self.forms}  # type: ignore[misc]
        self.note, self.text, self.canvas = label(_ABOUT, "hint"), SummaryView(), Canvas()
        self.text.setPlaceholderText("")
        self.text.setLineWrapMode(SummaryView.LineWrapMode.NoWrap)
        self._has_result = False
        self._findings: dict[Path, str] = {}
        parts = QSplitter(Qt.Orientation.Vertical)
        parts.addWidget(self.text)
        parts.addWidget(self.canvas)
        tabs = QTabWidget(documentMode=True)
        tabs.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        for job, one in self.buttons.items():
            one.setMinimumWidth(110)
            stack_in(page := QWidget(), row(self.forms[job], one))
            tabs.addTab(page, job.title())
        self.note.setMinimumWidth(1)
        stack_in(self, row(self.note), tabs, parts)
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

    def keep_findings(self, text: str, folder: Path) -> None:
        """To be shown with the result in that folder."""
        self._findings[folder] = text

    def show_result(self, loaded: LoadedResult | None) -> None:
        self._has_result = loaded is not None
        found = loaded.studies if loaded else Studies()
        texts = [
            self._findings.get(loaded.folder, "") if loaded else "",
            bootstrap_summary(found.bootstrap) if found.bootstrap else "",
            scan_summary(found.scan) if found.scan else "",
            limit_summary(found.limit) if found.limit else "",
            range_summary(loaded.result) if loaded else "",
        ]
        self.text.setPlainText("\n\n".join(filter(None, [*texts, *found.left_out])))
        self.canvas.clear()
        self.canvas.readouts = {}
        self.canvas.setVisible(bool(found.scan or found.limit))
        self.canvas.setMinimumHeight(280)
        if found.scan:
            self._draw_scan(found.scan)
        if found.limit:
            self._draw_limit(found.limit, self.canvas.addLayout(0, int(bool(found.scan))))

    def _draw_limit(self, limit: Limit, layout: Any) -> None:
        upper = add_plot(layout, 0, limit_words.LIGHT_LABEL)
        upper.setLogMode(y=True)
        ticks = np.outer(10.0 ** np.arange(-2, 3), (1, 2, 5)).ravel()
        upper.getAxis("left").setTicks([[(np.log10(tick), f"{tick:g}") for tick in ticks]])
        upper.addLegend(offset=(-1, 1), labelTextColor=INK, verSpacing=-6)
        for name, colour, percent in limit_words.curves(limit):
            upper.plot(limit.k, percent, pen=pg.mkPen(colour, width=1.5), name=name, connect="finite", antialias=True)
            add_points(upper, limit.k, percent, colour)
        lower = add_plot(layout, 1, "Detection", paper_label("k_b").html)
        lower.plot(limit.searched_k, limit.support, pen=pg.mkPen(INK), antialias=True)
        lower.plot(limit.searched_k[[0, -1]], [limit.threshold] * 2, pen=pg.mkPen(INK, style=_STROKES[1]))
        upper.setXLink(lower)
        lower.setXRange(min(limit.searched_k[0], limit.k.min()), max(limit.searched_k[-1], limit.k.max()))
        if (exponents := np.log10(100 * limit.light[np.isfinite(limit.light) & (limit.light > 0)])).size:
            upper.setYRange(exponents.min() - 0.3, exponents.max() + 0.3)  # a narrower axis might hold no tick
        layout.layout.setRowStretchFactor(0, 2)
        self.canvas.readouts[upper] = lambda k, exponent: f"K {k:.1f} km/s    light {10**exponent:.3g}%"

    def _draw_scan(self, scan: Scan) -> None:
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
