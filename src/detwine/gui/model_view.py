"""One epoch at a time with its model and terms, beside a list of how well each is fitted."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QCheckBox, QHeaderView, QSizePolicy, QSplitter, QTableWidget, QTableWidgetItem, QWidget

from detwine.core.epoch_model import EpochModel
from detwine.gui.fit_view import LoadedResult
from detwine.gui.jobs import Jobs
from detwine.gui.plots import Canvas, Lines, LinesItem, add_long, add_plot, readout, shade, value_at
from detwine.gui.widgets import button, label, row, stack_in
from detwine.report import caveats, style
from detwine.report.decimate import line_rich_interval

_REBUILDING = "Rebuilding an epoch"
_COLUMNS = {"snr": ("S/N", 0), "reduced_chi2": ("χ²", 2), "weight": ("Weight", 9)}


class DrawableEpoch:
    """Made in a job."""

    def __init__(self, epoch: EpochModel) -> None:
        self.wavelength = epoch.wavelength
        terms = {style.component_label(name): flux for name, flux in epoch.terms.items()}
        sigmas = (epoch.data - epoch.model) / epoch.noise
        self.values = {"Data": epoch.data, **terms, "Model": epoch.model, style.RESIDUAL_LABEL: sigmas}
        self.colours = [style.DATA_COLOUR, *map(style.colour_of, epoch.terms), style.MODEL_COLOUR, style.GREY]
        rows, ends = np.array(list(self.values.values()), np.float32), np.cumsum(epoch.order_sizes)[:-1]
        self.lines = list(map(Lines, np.split(epoch.wavelength, ends), np.split(rows, ends, axis=1)))

    def about(self, wavelength: float, _height: float) -> str:
        found = {name: value_at(wavelength, self.wavelength, values) for name, values in self.values.items()}
        digits = dict.fromkeys(found, 4) | {style.RESIDUAL_LABEL: 1}
        return readout(wavelength, *(f"{k} {v:.{digits[k]}f}" for k, v in found.items() if np.isfinite(v)))


class ModelView(QWidget):
    leave_out_asked = Signal(str)

    def __init__(self, jobs: Jobs) -> None:
        super().__init__()
        self._jobs = jobs
        self._loaded: LoadedResult | None = None
        self._span = (0.0, 0.0)
        self._items: list[tuple[Any, LinesItem]] = []
        self._shades: list[tuple[Any, Any]] = []
        self.shown: DrawableEpoch | None = None
        self.headline = label(style="headline", wrap=True)
        self.headline.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.headline.setMinimumWidth(1)
        self.apart = QCheckBox("Terms apart")
        self.leave_out = button("Leave out this spectrum", lambda: self.leave_out_asked.emit(self._name()))
        self.table = QTableWidget(0, 1 + len(_COLUMNS))
        self.table.setAlternatingRowColors(True)
        self.table.setHorizontalHeaderLabels(["Epoch", *(title for title, _ in _COLUMNS.values())])
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(24)
        self.table.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.canvas = Canvas()
        self.flux = add_plot(self.canvas, 0, "Normalised flux", wavelength=True)
        self.terms = add_plot(self.canvas, 1, "Terms", wavelength=True)
        self.misses = add_plot(self.canvas, 2, style.RESIDUAL_LABEL, style.WAVELENGTH_LABEL, wavelength=True)
        for plot in (self.terms, self.misses):
            plot.setXLink(self.flux)
        for plot in (self.flux, self.terms):
            plot.getAxis("bottom").setStyle(showValues=False)
        self._legend = label()
        self._legend.setTextFormat(Qt.TextFormat.RichText)  # only our own words go into it
        stack_in(plots := QWidget(), row(self._legend, None), self.canvas)
        parts = QSplitter(Qt.Orientation.Horizontal)
        parts.addWidget(self.table)
        parts.addWidget(plots)
        parts.setStretchFactor(1, 1)
        parts.setSizes([240, 780])
        stack_in(self, row(self.headline, self.apart, self.leave_out), parts)
        self.table.itemSelectionChanged.connect(self._choose)
        self.apart.toggled.connect(lambda _: self._draw(self.shown))
        self.flux.vb.sigXRangeChanged.connect(lambda *_: self._fit_heights())
        self.show_result(None)

    @property
    def index(self) -> int:
        chosen = self.table.selectedItems()
        return int(self.table.item(chosen[0].row(), 0).text()) - 1 if chosen else 0  # type: ignore[union-attr]

    def _name(self) -> str:
        return str(self._loaded.result.epochs["file"][self.index]) if self._loaded else ""

    def show_result(self, loaded: LoadedResult | None) -> None:
        self._loaded = None
        self._jobs.forget(_REBUILDING)
        self.table.setRowCount(0)
        self.headline.setText("Separate or fit to see the model over each spectrum here.")
        self._draw(None)
        if not loaded:
            return
        weights = np.array([text or "nan" for text in caveats.weight_texts(loaded.result)], float)
        epochs, notes = loaded.result.epochs | {"weight": weights}, caveats.epoch_notes(loaded.result)
        eclipses = caveats.eclipse_notes(loaded.result)
        self.table.setColumnHidden(len(_COLUMNS), not (any(notes) and "weight" in loaded.result.epochs))
        self.table.setSortingEnabled(False)
        self.table.setRowCount(len(epochs["file"]))
        for line in range(len(epochs["file"])):
            numbers = [round(float(epochs[name][line]), digits) for name, (_, digits) in _COLUMNS.items()]
            for column, number in enumerate([line + 1, *numbers]):
                item = QTableWidgetItem()
                item.setData(Qt.ItemDataRole.DisplayRole, number)  # so that it sorts as a number
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                if notes[line]:
                    item.setBackground(QColor(style.CAVEAT_SHADE).lighter(130))
                    item.setToolTip(notes[line])
                elif eclipses[line]:
                    item.setBackground(QColor(style.ECLIPSE_SHADE))
                    item.setToolTip(eclipses[line])
                self.table.setItem(line, column, item)
        self.table.setSortingEnabled(True)
        self._loaded, ranges = loaded, loaded.result.residuals
        span = (min(part.wavelength[0] for part in ranges), max(part.wavelength[-1] for part in ranges))
        if span != self._span:  # after another fit of the same range, the view stays
            self._span = span
            self.flux.vb.setXRange(*(line_rich_interval(loaded.result) or span), padding=0)
        self.table.selectRow(0)

    def _choose(self) -> None:
        if (loaded := self._loaded) and self.table.selectedItems():
            index = self.index
            self.headline.setText(f"{self._name()}: {style.epoch_captions(loaded.result)[index]}")
            self._jobs.start(_REBUILDING, lambda: DrawableEpoch(loaded.composition.epoch(index)), self._draw)

    def _draw(self, shown: DrawableEpoch | None) -> None:
        self.shown, apart = shown, self.apart.isChecked()
        for plot, item in (*self._items, *self._shades):
            plot.removeItem(item)
        self._items, self._shades = [], []
        self.canvas.setVisible(shown is not None)
        self.terms.setVisible(apart)
        self.terms.setMaximumHeight(10_000 if apart else 0)
        for place, stretch in enumerate((6, 3 * apart, 2)):
            self.canvas.ci.layout.setRowStretchFactor(place, stretch)
        self._legend.clear()
        if not shown:
            return
        homes = [self.flux, *[self.terms if apart else self.flux] * (len(shown.values) - 3), self.flux, self.misses]
        for number, (plot, colour) in enumerate(zip(homes, shown.colours, strict=True)):
            for lines in shown.lines:
                self._items.append((plot, item := LinesItem(lines, pg.mkPen(colour), slice(number, number + 1))))
                add_long(plot, item)
        left_out = caveats.left_out_intervals(self._loaded.result) if self._loaded else []
        self._shades = [(plot, shade(plot, ends)) for plot in dict.fromkeys(homes) for ends in left_out]
        keys = [("━", name, colour) for name, colour in zip(shown.values, shown.colours, strict=True)][:-1]
        keys += [("■", caveats.LEFT_OUT_LABEL, style.CAVEAT_SHADE)] * bool(left_out)
        self._legend.setText(" &nbsp; ".join(f'<b style="color: {c}">{sign}</b> {name}' for sign, name, c in keys))
        self.canvas.readouts = dict.fromkeys(homes, shown.about)
        self._fit_heights()

    def _fit_heights(self) -> None:
        """Each plot's flux axis follows what is in view."""
        for plot in (self.flux, self.terms, self.misses):
            least = (-4, 4) if plot is self.misses else (0.995, 1.005)
            drawn = [item.getData()[1] for home, item in self._items if home is plot]
            heights = np.concatenate([least, *drawn])
            low, high = np.nanmin(heights), np.nanmax(heights)
            plot.vb.set_home(self._span, (low - 0.05 * (high - low), high + 0.05 * (high - low)), go=False)
