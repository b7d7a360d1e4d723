"""What follows a fit: matching templates to its spectra, masses, a third body, and files for other programs."""

from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from detwine.core import keys
from detwine.gui.fit_view import SummaryView
from detwine.gui.tool_views import Form, Options, Templates
from detwine.gui.widgets import button, label, row, stack_in
from detwine.tools.export import FORMATS

_POSITIVE = keys.number(0, above=True)
_MEASURED = keys.list_of(keys.number(0), or_one=True)


class AfterwardsView(QWidget):
    match_asked = Signal()
    export_asked = Signal()
    masses_asked = Signal()
    periodogram_asked = Signal()

    def __init__(self) -> None:
        super().__init__()
        matching: Options = {
            "resolution": ("Resolving power", _POSITIVE, "fitted"),
            "wavelengths": ("Wavelengths (Å)", keys.WAVELENGTH_INTERVAL, "all"),
        }
        exporting: Options = {
            "to": ("For", keys.choice(*FORMATS), FORMATS[0]),
            "step": ("Step (Å)", _POSITIVE, None),
            "deconvolve": ("Deconvolve from R", _POSITIVE, "no"),
            "at_resolution": ("True depths at R", _POSITIVE, "no"),
            "resolution": ("Instrument's R", _POSITIVE, "as the result has it"),
        }
        weighing: Options = {
            "inclination": ("Inclination (deg)", _MEASURED, "value, error"),
            "mass_a": ("Mass of A (Msun)", _MEASURED, "if only A is seen"),
        }
        self.weighing = Form(weighing, 2)
        self.periods = Form({"periods": ("Third body's period (d)", keys.interval(_POSITIVE), "from, to")}, 1)
        self.templates = Templates("a file or folder; none only bounds the light")
        self.matching, self.exporting, self.text = Form(matching, 2), Form(exporting, 3), SummaryView()
        self.text.setPlaceholderText("A match measures the light fractions, each star's v sin i, and gamma.")
        stack_in(
            self,
            row(label("Files for another program", "heading")),
            row(self.exporting, button("Write…", self.export_asked.emit, "primary")),
            row(label("Match templates", "heading")),
            self.templates,
            row(self.matching, button("Match", self.match_asked.emit, "primary")),
            row(label("From the orbit", "heading")),
            row(self.weighing, button("Masses", self.masses_asked.emit, "primary")),
            row(self.periods, button("Periodogram", self.periodogram_asked.emit, "primary")),
            self.text,
        )

    def export_options(self) -> dict[str, Any]:
        given = self.exporting.values()
        return {"to": FORMATS[0], **given, **({"grid": "linear"} if "step" in given else {})}
