"""The observed spectra, stacked, trailed or one by one as they were read, with the ranges and masks to drag."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QButtonGroup, QComboBox, QPushButton, QSlider, QWidget

import detwine
from detwine.core.arrays import Array
from detwine.core.epoch import Epoch
from detwine.core.errors import InputError
from detwine.core.result import Result
from detwine.core.run import Run
from detwine.gui.jobs import Jobs
from detwine.gui.plots import Canvas, Lines, LinesItem, Trail, TrailItem, add_long, add_plot, readout, set_label
from detwine.gui.raw_spectrum import RawSpectrum
from detwine.gui.theme import ACCENT, GLOW, INK
from detwine.gui.widgets import label, row, stack_in, toggle
from detwine.report.decimate import Span, epoch_ticks, within
from detwine.report.style import WAVELENGTH_LABEL

_REGION_COLOURS = {"ranges": (0, 158, 115), "mask": (213, 60, 30)}
_RAW = 2
_READING_ONE = "Reading a spectrum"
_HINTS = (
    "Drag, scroll, or double-click to see all. Right-click removes a range or mask.",
    "Drag across the wavelengths to disentangle.",
    "Drag across the wavelengths to leave out.",
)


class LoadedSeries:
    """A run's spectra, ready to draw. Made in a job."""

    def __init__(self, run: Run) -> None:
        from detwine.prepare.display import signal_to_noise
        from detwine.prepare.series import open_series
        from detwine.tools.overview import overview

        # Why a fit would refuse them. They are drawn in the files' own frame, so that need not be known yet.
        self.undecided = ""
        try:
            opened = open_series(run)
        except InputError as error:
            if run.data.frame != "auto" or "[data] frame" not in str(error):
                raise
            self.undecided, run = str(error), run.replace(data={"frame": "barycentric"})
            opened = open_series(run)
        self.load, self.is_raw, self.windows = opened.load, run.data.normalise, run.data.continuum_windows
        spectra, self.warnings = detwine.load_spectra(run), opened.warnings
        measured = (round(signal_to_noise(spectrum, run.data), 1) for spectrum in spectra)
        self.epochs = [
            epoch if epoch.snr or np.isnan(snr) else replace(epoch, snr=snr)
            for epoch, snr in zip(opened.epochs, measured, strict=True)
        ]
        self.times = np.array([np.nan if spectrum.time is None else spectrum.time for spectrum in spectra])
        wavelength, rows = overview(spectra)
        wanted = rows[:, within(wavelength, run.data.ranges[0])] if run.data.ranges else rows
        wanted = wanted if np.isfinite(wanted).any() else rows
        sample = wanted[:, :: wanted.shape[1] // 5000 + 1]
        low, high = np.percentile(sample[np.isfinite(sample)], [1, 99]) if np.isfinite(sample).any() else (0, 1)
        self.limits = (float(low), float(max(high, low + 1e-3)))
        self.span = (float(wavelength[0]), float(wavelength[-1]))
        self.lines, self.trail = Lines(wavelength, rows), Trail(wavelength, rows)


def _title(index: int, epoch: Epoch) -> str:
    return f"{index + 1}: {epoch.name}" + (f", S/N {epoch.snr:.0f}" if epoch.snr else "")


def _switch(*names: str) -> tuple[QButtonGroup, list[QPushButton]]:
    group, buttons = QButtonGroup(), [toggle(name) for name in names]
    for index, made in enumerate(buttons):
        group.addButton(made, index)
    buttons[0].setChecked(True)
    return group, buttons


class SeriesView(QWidget):
    intervals_edited = Signal(str, list)  # the [data] key and its new value

    def __init__(self, jobs: Jobs) -> None:
        super().__init__()
        self._jobs = jobs
        self._result: Result | None = None
        self.series: LoadedSeries | None = None
        self._run = Run()
        self._drawn: list[Any] = []
        self.regions: dict[str, list[Any]] = {key: [] for key in _REGION_COLOURS}
        self.styles, style_buttons = _switch("Stacked", "Trailed", "Raw")
        self.tools, tool_buttons = _switch("Pan", "Add range", "Add mask")
        self.sorting = QComboBox()
        self.sorting.addItems(["By phase", "As listed"])
        self.sorting.hide()  # until there are phases
        self.chooser = QComboBox(minimumContentsLength=18)
        self.chooser.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.chooser.hide()
        self._spacing = QSlider(Qt.Orientation.Horizontal)
        self._spacing.setRange(0, 40)
        self._spacing.setValue(16)
        self._spacing.setFixedWidth(110)
        self._spacing.setToolTip("Spacing")
        self._hint = label(_HINTS[0], "hint")
        self.canvas = Canvas()
        self.plot = add_plot(self.canvas, 0, "", WAVELENGTH_LABEL, wavelength=True)
        self.view = self.plot.vb
        self._draft = pg.LinearRegionItem(movable=False, brush=(0, 0, 0, 30), pen=pg.mkPen(None))
        self._draft.hide()
        self.plot.addItem(self._draft, ignoreBounds=True)
        controls = row(*style_buttons, self.chooser, self.sorting, self._spacing, None, *tool_buttons)
        self.legend = label(style="hint")
        stack_in(self, controls, row(self._hint, None, self.legend), self.canvas)
        for signal in (
            self.styles.idClicked,
            self.sorting.activated,
            self.chooser.activated,
            self._spacing.valueChanged,
        ):
            signal.connect(lambda _: self._draw())
        self.tools.idToggled.connect(self._choose_tool)
        self.view.dragged.connect(self._dragged)
        self.view.clicked.connect(self._clicked)

    def show_series(self, series: LoadedSeries | None) -> None:
        is_new = series is not None and (self.series is None or self.series.span != series.span)
        self.series, chosen = series, self.chooser.currentIndex()
        self.chooser.clear()
        self.chooser.addItems([_title(index, epoch) for index, epoch in enumerate(series.epochs if series else [])])
        self.chooser.setCurrentIndex(min(max(chosen, 0), self.chooser.count() - 1))
        self._draw()
        if series and is_new:
            low, high = np.ravel(sorted(self._run.data.ranges) or series.span)[[0, -1]]
            self.view.setXRange(low, high, padding=0.03)

    def show_run(self, run: Run) -> None:
        earlier, self._run = self._run, run
        for key in _REGION_COLOURS:
            if getattr(earlier.data, key) != getattr(run.data, key):
                self.show_regions(key)
        if earlier.orbit != run.orbit:
            self._draw()

    def show_result(self, result: Result | None) -> None:
        """The run's own result, which tells the continuum that was fitted."""
        earlier, self._result = self._result, result
        if result is not earlier and self.styles.checkedId() == _RAW:
            self._draw()

    def _order(self, times: Array) -> tuple[Array, str]:
        starts = self._run.orbit.starts
        has_phases = "period" in starts and bool(np.isfinite(times).all())
        self.sorting.setVisible(has_phases)
        if not has_phases or self.sorting.currentIndex():
            return np.arange(len(times)), "Epoch"
        phases = (times - starts.get("t_peri", self._run.orbit.t_conjunction or times[0])) / starts["period"] % 1
        return np.argsort(phases, kind="stable"), "Epoch, in order of phase"

    def _draw(self) -> None:
        for item in self._drawn:
            self.plot.removeItem(item)
        self._drawn = []
        self._jobs.forget(_READING_ONE)
        self.legend.clear()
        for side in ("left", "bottom"):
            self.plot.showAxis(side, self.series is not None)
        if not (series := self.series):
            return
        order, title = self._order(series.times)
        (low, high), trailed = series.limits, self.styles.checkedId() == 1
        self._spacing.setVisible(self.styles.checkedId() == 0)
        self.chooser.setVisible(self.styles.checkedId() == _RAW)
        if self.styles.checkedId() == _RAW:
            self.sorting.hide()
            index, result = self.chooser.currentIndex(), self._result
            self._jobs.start(
                _READING_ONE,
                lambda: RawSpectrum(series.load(index), series.is_raw, series.windows, result),
                self._draw_raw,
            )
            return
        if trailed:
            heights, limits = np.arange(1.0, len(order) + 1), (0.5, len(order) + 0.5)
            self._drawn = [TrailItem(series.trail, order, series.limits, GLOW)]
        else:
            heights = 1 + (high - low) * self._spacing.value() / 11 * np.arange(len(order))
            limits = (low - 0.3 * (high - low), heights[-1] - 1 + high + 0.3 * (high - low))
            self._drawn = [
                LinesItem(series.lines, pg.mkPen(colour), order[first::2], heights[first::2] - 1)
                for first, colour in enumerate((INK, ACCENT)[: len(order)])
            ]
        ticks = [(heights[line - 1], text) for line, text in epoch_ticks(order, 30)]
        spread = heights[-1] > heights[0]
        self.plot.getAxis("left").setTicks([ticks] if spread else None)
        set_label(self.plot, "left", title if spread else "Flux")

        def about(wavelength: float, height: float) -> str:
            epoch = order[np.abs(heights - height).argmin()]
            pixels, rows = series.trail.levels[0]
            flux = np.interp(wavelength, pixels, rows[epoch], np.nan, np.nan)
            return readout(wavelength, _title(int(epoch), series.epochs[epoch]), f"flux {flux:.4f}")

        self._add_drawn(limits, about)

    def _draw_raw(self, raw: RawSpectrum) -> None:
        self._drawn = raw.items()
        self.plot.getAxis("left").setTicks(None)
        set_label(self.plot, "left", "Flux")
        self.legend.setText(raw.legend)
        self._add_drawn(raw.limits(self.view.viewRange()[0]), raw.about)

    def _add_drawn(self, limits: Span, about: Callable[[float, float], str]) -> None:
        assert self.series is not None
        self.canvas.readouts[self.plot] = about
        self.view.set_home(self.series.span, limits, go=False)
        for item in self._drawn:
            add_long(self.plot, item)

    def show_regions(self, key: str) -> None:
        for region in self.regions[key]:
            self.plot.removeItem(region)
        colour = _REGION_COLOURS[key]
        look = {"brush": (*colour, 22 if key == "ranges" else 70), "pen": pg.mkPen(colour, width=2)}
        self.regions[key] = [pg.LinearRegionItem(ends, movable=False, **look) for ends in getattr(self._run.data, key)]
        for region in self.regions[key]:
            for edge in region.lines:  # only the edges move, so that a drag inside a range pans
                edge.setMovable(True)
                edge.setCursor(Qt.CursorShape.SizeHorCursor)
            region.sigRegionChangeFinished.connect(lambda _: self._report(key, self._intervals(key)))
            self.plot.addItem(region, ignoreBounds=True)

    def _intervals(self, key: str) -> list[Span]:
        return [region.getRegion() for region in self.regions[key]]

    def _report(self, key: str, intervals: list[Span]) -> None:
        """Pass the intervals on in order, with those that overlap joined."""
        given = set(np.ravel(getattr(self._run.data, key)))
        joined: list[list[float]] = []
        for ends in sorted(intervals):
            low, high = (float(end if end in given else round(end, 2)) for end in ends)
            if joined and low < joined[-1][1]:
                joined[-1][1] = max(joined[-1][1], high)
            elif low < high:
                joined.append([low, high])
        self.intervals_edited.emit(key, joined)

    def _choose_tool(self) -> None:
        self.view.selecting = self.tools.checkedId() > 0
        self._hint.setText(_HINTS[self.tools.checkedId()])
        self.canvas.setCursor(Qt.CursorShape.CrossCursor if self.view.selecting else Qt.CursorShape.ArrowCursor)

    def _dragged(self, low: float, high: float, finished: bool) -> None:
        self._draft.setRegion((low, high))
        self._draft.setVisible(not finished)
        if finished:
            key = list(_REGION_COLOURS)[self.tools.checkedId() - 1]
            self.tools.button(0).setChecked(True)
            self._report(key, [*self._intervals(key), (low, high)])

    def _clicked(self, wavelength: float, _flux: float, right: bool) -> None:
        for key in ("mask", "ranges") if right else ():
            others = [(low, high) for low, high in self._intervals(key) if not low <= wavelength <= high]
            if len(others) < len(self.regions[key]):
                self._report(key, others)
                return
