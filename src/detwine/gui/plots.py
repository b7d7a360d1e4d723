"""Plots that pan and zoom in wavelength, and the items that draw long spectra in them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, Signal

from detwine.core.arrays import Array
from detwine.gui.pyramid import Pyramid, mean_of_two
from detwine.report.decimate import Span
from detwine.report.style import CAVEAT_COLOUR, CAVEAT_SHADE, WAVELENGTH_LABEL

_MOST_POINTS = 30_000  # in one frame, over all rows


class WavelengthView(pg.ViewBox):
    """The mouse moves the wavelength axis; on the other axis itself it moves that. A double click resets."""

    clicked = Signal(float, float, bool)  # where, and whether with the right button
    dragged = Signal(float, float, bool)  # while `selecting`: from, to, and whether it is finished

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.selecting = False
        self._home: dict[str, Span] = {}
        self.disableAutoRange()

    def set_home(self, x: Span, y: Span, *, go: bool = True) -> None:
        self._home = {"xRange": x, "yRange": y}
        self.setRange(**(self._home if go else {"yRange": y}), padding=0)

    def linkedViewChanged(self, view: Any, axis: int) -> None:
        """pyqtgraph lines views up by their places on the screen, which cuts the range before they are laid out."""
        if view is not None and not self.linksBlocked:
            view.blockLink(True)
            self.setXRange(*view.viewRange()[0], padding=0)
            view.blockLink(False)

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        super().wheelEvent(event, axis or 0)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if not self.selecting or axis is not None or event.button() != Qt.MouseButton.LeftButton:
            super().mouseDragEvent(event, axis or 0)
            return
        event.accept()
        ends = sorted(self.mapToView(place).x() for place in (event.buttonDownPos(), event.pos()))
        self.dragged.emit(*ends, event.isFinish())

    def mouseClickEvent(self, event: Any) -> None:
        event.accept()
        if event.double() and self._home:
            self.setRange(**self._home, padding=0)
        else:
            place = self.mapToView(event.pos())
            self.clicked.emit(place.x(), place.y(), event.button() == Qt.MouseButton.RightButton)


class Canvas(pg.GraphicsLayoutWidget):
    """Plots that say what is under the cursor: their axes' values, or what `readouts` makes of those."""

    pointed = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.readouts: dict[Any, Callable[[float, float], str]] = {}
        self.scene().sigMouseMoved.connect(self._point)

    def _point(self, place: QPointF) -> None:
        plots = (item for item in self.scene().items(place) if isinstance(item, pg.PlotItem))
        plot = next((plot for plot in plots if plot.vb.sceneBoundingRect().contains(place)), None)
        if plot is None:
            self.pointed.emit("")
            return
        point = plot.vb.mapSceneToView(place)
        titles = [plot.getAxis(side).labelText for side in ("bottom", "left")]
        usual = f"{titles[0] or WAVELENGTH_LABEL} {point.x():.3f}    {titles[1]} {point.y():.4g}"
        self.pointed.emit(self.readouts[plot](point.x(), point.y()) if plot in self.readouts else usual)

    def leaveEvent(self, event: QEvent) -> None:
        super().leaveEvent(event)
        self.pointed.emit("")


def readout(wavelength: float, *parts: str) -> str:
    return "    ".join([f"{wavelength:.3f} Å", *parts])


def add_plot(layout: Any, row: int, left: str, bottom: str = "", *, wavelength: bool = False) -> Any:
    plot = layout.addPlot(row, 0, viewBox=WavelengthView() if wavelength else None, enableMenu=False)
    for side, text in (("left", left), ("bottom", bottom)):
        plot.getAxis(side).enableAutoSIPrefix(False)
        if text:
            plot.setLabel(side, text)
    plot.getAxis("left").setWidth(58)
    if wavelength:
        plot.hideButtons()
    return plot


def set_label(plot: Any, side: str, text: str) -> None:
    plot.setLabel(side, text)
    plot.getAxis(side).resizeEvent()  # centres it


def add_points(plot: Any, x: Array, y: Array, colour: str, *, hollow: bool = False, **look: Any) -> None:
    shown = np.isfinite(x) & np.isfinite(y)
    brush, outline = ("w", colour) if hollow else (colour, None)
    plot.plot(x[shown], y[shown], pen=None, symbolBrush=brush, symbolPen=outline, symbolSize=7, **look)


def shade(plot: Any, ends: Span) -> Any:
    """Marks an interval that was left out of K."""
    band = pg.LinearRegionItem(ends, movable=False, brush=f"{CAVEAT_SHADE}40", pen=pg.mkPen(None))
    band.setZValue(-10)
    plot.addItem(band, ignoreBounds=True)
    return band


def add_note(plot: Any, text: str) -> None:
    """In the plot's upper left corner, wherever the view goes."""
    note = pg.TextItem(text, CAVEAT_COLOUR, fill="#ffffffc0")
    note.textItem.document().setDocumentMargin(1)
    plot.addItem(note, ignoreBounds=True)  # so that clearing the plot removes it
    note.setParentItem(plot.vb)
    note.setPos(4, 0)


class Lines:
    """The least and greatest flux of rows of pixels; slow enough to build that it belongs in a job."""

    def __init__(self, wavelength: Array, rows: Array) -> None:
        self.low, self.high = Pyramid(wavelength, rows, np.fmin), Pyramid(wavelength, rows, np.fmax)


class LinesItem(pg.PlotCurveItem):
    """Rows of pixels as lines, each raised by its offset, with only what is in view handed to Qt."""

    def __init__(self, lines: Lines, pen: Any, rows: Any = slice(None), offsets: Any = 0.0) -> None:
        super().__init__(pen=pen, connect="finite")
        self._lines, self._rows, self._offsets = lines, rows, np.reshape(offsets, (-1, 1))
        self.setSegmentedLineMode("on")

    def viewRangeChanged(self) -> None:
        if not isinstance(view := self.getViewBox(), pg.ViewBox):
            return
        span, count = view.viewRange()[0], len(self._lines.low.levels[0][1])
        columns = max(min(int(1.5 * view.width()), 2 * _MOST_POINTS // count), 400)
        level = self._lines.low.level_for(span, columns)
        if level == 1:
            level = 0  # the pixels themselves are no more points than their envelope
        x, y = self._lines.low.cut(span, level)
        y = y[self._rows]
        if level:
            high = self._lines.high.cut(span, level)[1][self._rows]
            x, y = np.repeat(x, 2), np.stack([y, high], axis=-1).reshape(len(y), -1)
        # A NaN after each row lifts the pen.
        y = np.pad(y + self._offsets, ((0, 0), (0, 1)), constant_values=np.nan)
        self.setData(np.tile(np.append(x, x[-1]), len(y)), y.ravel(), connect="finite")


class Trail(Pyramid):
    def __init__(self, wavelength: Array, rows: Array) -> None:
        super().__init__(wavelength, rows, mean_of_two)


class TrailItem(pg.ImageItem):
    """Rows of pixels as an image, in the given order from y = 1 up."""

    def __init__(self, trail: Trail, order: Array, limits: Span, colours: list[str]) -> None:
        super().__init__(axisOrder="row-major")
        self._trail, self._order, self._limits = trail, order, limits
        self.setLookupTable(pg.ColorMap(None, colours).getLookupTable(nPts=256))
        self.setZValue(-20)

    def viewRangeChanged(self) -> None:
        if not isinstance(view := self.getViewBox(), pg.ViewBox):
            return
        pixels, (low, high) = self._trail.levels[0][0], view.viewRange()[0]
        low, high = max(low, pixels[0]), min(high, pixels[-1])
        if low >= high:
            self.clear()
            return
        columns = max(int(view.width()), 400)
        wavelength, rows = self._trail.cut((low, high), self._trail.level_for((low, high), columns))
        # The pixels are even in log wavelength, but an image's columns are even on the screen.
        centres = low + (high - low) * (np.arange(columns) + 0.5) / columns
        nearest = np.rint(np.interp(centres, wavelength, np.arange(wavelength.size))).astype(int)
        self.setImage(rows[np.ix_(self._order, nearest)], levels=self._limits)
        self.setRect(QRectF(low, 0.5, high - low, len(self._order)))


def value_at(wavelength: float, pixels: Array, values: Array) -> float:
    """That of the nearest pixel, or NaN beyond the ends."""
    nearest = int(np.abs(pixels - wavelength).argmin())
    return float(values[nearest]) if pixels.min() <= wavelength <= pixels.max() else np.nan


def add_long(plot: Any, item: LinesItem | TrailItem) -> None:
    plot.addItem(item, ignoreBounds=True)
    item.viewRangeChanged()
