"""Forms and plots for cross-correlating, simulating and planning."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QGridLayout, QHeaderView, QLineEdit, QTableWidget, QTableWidgetItem, QWidget

from detwine.core import keys
from detwine.core.errors import InputError
from detwine.gui import dialogs
from detwine.gui.fields import Field
from detwine.gui.plots import Canvas, Trail, TrailItem, add_long, add_plot, add_points
from detwine.gui.solution_plots import draw_velocities
from detwine.gui.theme import GLOW
from detwine.gui.widgets import VerdictBar, button, label, row, stack_in
from detwine.report.style import COLOURS, VELOCITY_LABEL, component_label
from detwine.report.tool_summaries import plan_cells
from detwine.report.velocity_curve import velocity_curves

if TYPE_CHECKING:
    from detwine.tools.ccf import CrossCorrelation
    from detwine.tools.plan import Plan

_NUMBER = keys.number()
_NUMBERS = keys.list_of(_NUMBER, or_one=True)

# By keyword of the tool's function: the label, the check, and what a blank stands for.
Options = Mapping[str, tuple[str, keys.Check, Any]]


def _caption(text: str) -> QWidget:
    made = label(text)
    made.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    made.setMinimumWidth(120)
    return made


class Form(QWidget):
    def __init__(self, options: Options, across: int) -> None:
        super().__init__()
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        self.fields = {}
        for index, (name, (title, check, default)) in enumerate(options.items()):
            field = self.fields[name] = Field(title, check, default, lambda: None)
            line, column = divmod(index, across)
            grid.addWidget(_caption(title), 2 * line, 2 * column)
            grid.addWidget(field.widget, 2 * line, 2 * column + 1)
            grid.addWidget(field.reason, 2 * line + 1, 2 * column, 1, 2)

    def values(self) -> dict[str, Any]:
        """What the user gave; the function has the defaults for the rest."""
        values = {name: field.value() for name, field in self.fields.items() if field.is_edited}
        return {name: value for name, value in values.items() if value is not None}


class SimulationView(QWidget):
    asked = Signal()

    def __init__(self) -> None:
        super().__init__()
        options: Options = {
            "stars": ("Stars", keys.integer(1, 3), 2),
            "light": ("Light fractions", _NUMBERS, None),
            "epochs": ("Spectra", keys.integer(1), 20),
            "sampling": ("Times", keys.choice("even", "random"), "even"),
            "snr": ("Signal to noise", _NUMBERS, 100),
            "vsini": ("v sin i (km/s)", _NUMBERS, None),
            "wavelengths": ("Wavelengths (Å)", keys.WAVELENGTH_INTERVAL, "5000, 5067"),
            "step": ("Pixel (km/s)", _NUMBER, 2),
            "static": ("Static lines", keys.choice("none", "telluric", "nebular"), "none"),
            "continuum_error": ("Continuum error", _NUMBER, "0"),
            "eclipse": ("Eclipse: radii / a", _NUMBERS, "none"),
            "seed": ("Seed", keys.integer(0), "0"),
        }
        self.form = Form(options, 2)
        titles = {"period": "period (d)", "e": "e", "omega": "omega (deg)", "gamma": "gamma (km/s)"}
        titles |= {name: f"{name} (km/s)" for name in ("k_a", "k_b")}
        self.orbit = Form({name: (title, _NUMBER, None) for name, title in titles.items()}, 2)
        self.templates = Templates("built-in lines")
        about = "Make a series whose truth is known, and open it to fit. Blanks give a binary like Mizar A."
        stack_in(
            self,
            row(label(about, "hint")),
            *(row(label("Observations", "heading")), row(self.form)),
            *(row(label("Orbit", "heading")), row(self.orbit)),
            *(row(label("Spectra of the stars", "heading")), self.templates),
            row(button("Simulate", self.asked.emit, "primary"), None),
            QWidget(),
        )

    def options(self) -> dict[str, Any]:
        return {**self.form.values(), "orbit": self.orbit.values(), "templates": self.templates.files()}


class Templates(QWidget):
    def __init__(self, blank: str) -> None:
        super().__init__()
        self.lines = {star: QLineEdit(placeholderText=blank) for star in "ab"}
        parts: list[QWidget] = []
        for star, line in self.lines.items():
            parts += [_caption(f"Template {star.upper()}"), line, button("Browse…", self._browser(line))]
        stack_in(self, row(*parts))

    def _browser(self, line: QLineEdit) -> Any:
        return lambda: line.setText(str(dialogs.file_to_open(self, "Choose a template") or line.text()))

    def files(self) -> dict[str, str]:
        return {star: line.text().strip() for star, line in self.lines.items() if line.text().strip()}


class CorrelationView(QWidget):
    asked = Signal()
    adopt_asked = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.found: CrossCorrelation | None = None
        self.templates = Templates("a normalised spectrum at rest")
        options: Options = {
            "vsini": ("v sin i (km/s)", _NUMBERS, "0"),
            "max_velocity": ("Search to (km/s)", _NUMBER, 300),
        }
        self.form = Form(options, 2)
        self.adopt = button("Use these velocities", self.adopt_asked.emit)
        self.canvas = Canvas()
        controls = row(self.form, None, button("Cross-correlate", self.asked.emit, "primary"), self.adopt)
        stack_in(self, self.templates, controls, self.canvas)
        self.clear()

    def template_files(self) -> list[str]:
        if "a" not in (files := self.templates.files()):
            raise InputError("Choose a template for star A, and for a double-lined binary one for B too.")
        return list(files.values())

    def clear(self) -> None:
        self.found = None
        self.canvas.clear()
        self.adopt.setEnabled(False)

    def show_correlation(self, found: "CrossCorrelation", elements: Mapping[str, float]) -> None:
        self.clear()
        self.found = found
        self.adopt.setEnabled(True)
        velocities = np.column_stack([found.epochs[f"rv_{star}"] for star in found.profiles])
        errors = np.column_stack([found.epochs[f"rv_{star}_error"] for star in found.profiles])
        times = found.epochs.get("time", np.full(len(velocities), np.nan))
        curve = velocity_curves(elements, times, velocities, errors)[0]
        order, heights = np.argsort(curve.x), np.arange(1.0, len(velocities) + 1)
        maps = self.canvas.addLayout(0, 0)
        for index, (star, profiles) in enumerate(found.profiles.items()):
            cell = maps.addLayout(0, index)
            plot = add_plot(cell, 0, f"{component_label(star)}, by epoch", VELOCITY_LABEL, wavelength=True)
            plot.getAxis("left").setStyle(showValues=False)
            plot.getAxis("left").setWidth(24)
            plot.vb.set_home(found.velocity[[0, -1]], (0.5, len(order) + 0.5))
            limits = (np.nanpercentile(profiles, 5), np.nanmax(profiles))
            add_long(plot, TrailItem(Trail(found.velocity, profiles), order, limits, GLOW))
            add_points(plot, velocities[order, index], heights, COLOURS[star])
        draw_velocities(add_plot(self.canvas.addLayout(1, 0), 0, VELOCITY_LABEL), curve)


class PlanView(QWidget):
    asked = Signal()

    def __init__(self) -> None:
        super().__init__()
        options: Options = {
            "count": ("New spectra", keys.integer(0), 5),
            "after": ("After (JD)", _NUMBER, "now"),
            "within": ("Within (d)", _NUMBER, "one period"),
        }
        self.form = Form(options, 3)
        self.rating, self.verdict = label(style="headline"), VerdictBar("Verdict of the result")
        self.table = QTableWidget()
        self.table.setAlternatingRowColors(True)
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.setMaximumHeight(190)
        self.canvas = Canvas()
        self.plot = add_plot(self.canvas, 0, VELOCITY_LABEL)
        controls = row(self.form, None, button("Plan", self.asked.emit, "primary"))
        stack_in(self, controls, self.verdict, row(self.rating), self.table, self.canvas)
        self.clear()

    def clear(self) -> None:
        self.rating.setText("Rate the phase coverage and find the best times to observe next.")
        self.verdict.show_verdict(None)
        self.table.hide()
        self.plot.clear()

    def show_plan(self, plan: "Plan", observed: tuple[Mapping[str, float], Any, Any] | None) -> None:
        """`observed` has the elements, and the times and velocities of the epochs in hand."""
        self.clear()
        self.verdict.show_verdict(plan)
        cells = plan_cells(plan)
        self.rating.setText(
            f"Q_d = {plan.q_d:.3g}: {plan.n_independent} of {plan.n_spectra} spectra are independent, "
            f"of {plan.n_max:.1f} possible." + " Rings mark the best next times." * bool(cells)
        )
        self.table.setColumnCount(len(plan.next))
        self.table.setRowCount(len(cells))
        self.table.setHorizontalHeaderLabels(list(plan.next))
        for line, texts in enumerate(cells):
            for column, text in enumerate(texts):
                item = QTableWidgetItem(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.table.setItem(line, column, item)
        self.table.setVisible(bool(cells))
        if cells and observed:
            draw_velocities(self.plot, velocity_curves(*observed)[0])
            planned = np.column_stack([values for name, values in plan.next.items() if name.startswith("rv_")])
            curve = velocity_curves(observed[0], plan.next["time"], planned)[0]
            for values, colour in zip(curve.velocities.T, COLOURS.values(), strict=False):
                ring = {"symbolBrush": None, "symbolPen": pg.mkPen(colour, width=2), "symbolSize": 15}
                self.plot.plot(curve.x, values, pen=None, **ring)
