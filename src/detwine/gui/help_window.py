"""The window that the Help menu opens. The manual is not installed with the package, so this must stand alone."""

from collections.abc import Iterable
from html import escape

from PySide6.QtCore import qVersion
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QDialog, QTabWidget, QTextBrowser, QWidget

from detwine.core.version import VERSION
from detwine.gui.key_help import HELP
from detwine.gui.widgets import stack_in

_GUIDE = """
<h3>From spectra to a result</h3>
<ol>
<li><b>Open spectra</b> makes a run from the spectra of one star, and <b>Open run</b> opens a run file. For a first
look, make a binary in the <b>Simulate</b> tab, or press <b>Try a simulated binary</b> on the opening page.</li>
<li>In <b>Spectra</b>, press <b>Add range</b> or <b>Add mask</b> and drag across the wavelengths to use or to
leave out.</li>
<li>In <b>Orbit</b>, give each element a starting value, a range such as <i>20 to 40</i>, or nothing to have it
searched for. Tick an element to fix it.</li>
<li>Press <b>Fit</b> to find the orbit and the stars' spectra, or <b>Separate</b> to keep the orbit as given.</li>
<li>Read the verdict in <b>Solution</b>: it is <i>secure</i>, <i>doubtful</i> or <i>failed</i>. Read the warnings in
<b>Summary</b>, and compare each spectrum with its model in <b>Data and model</b>.
<b>Report</b> opens the result as a web page, and <b>Export</b> copies it to a folder.</li>
</ol>
<h3>Fitting again</h3>
<p><b>Stop</b> saves a fit, and <b>Continue</b> goes on from there. If you leave out a spectrum or change the model,
<b>Fit</b> starts afresh and keeps the earlier result in a subfolder: <i>earlier-1</i>, <i>earlier-2</i> and so on.</p>
"""
_MOUSE = {
    "Drag": "Move along a plot",
    "Scroll": "Zoom in or out",
    "Double-click": "See the whole plot",
    "Right-click": "Remove a range, a mask or a continuum point",
}
_ABOUT = f"""
<h3>detwine {escape(VERSION)}</h3>
<p>detwine recovers each star's spectrum and the orbit from a series of spectra of a binary or multiple star. It
builds on the method of D. P. Sablowski and M. Weber (2017), “Spectral disentangling with Spectangular”.</p>
<p>The full manual is the folder <i>docs</i> of detwine's source, and begins with <i>tutorial.md</i>.</p>
<p>detwine is free under the Apache License 2.0. This window uses Qt {qVersion()}.</p>
"""


def _table(title: str, rows: Iterable[tuple[str, str]]) -> str:
    lines = (f'<tr><td width="170"><b>{escape(name)}</b></td><td>{escape(text)}</td></tr>' for name, text in rows)
    return f'<h3>{escape(title)}</h3><table cellpadding="3">{"".join(lines)}</table>'


class HelpWindow(QDialog):
    def __init__(self, parent: QWidget, commands: Iterable[QAction]) -> None:
        super().__init__(parent)
        self.setWindowTitle("detwine help")
        keys = [(c.shortcut().toString(QKeySequence.SequenceFormat.NativeText), c.iconText()) for c in commands]
        pages = {
            "guide": ("Getting started", _GUIDE),
            "settings": ("Settings", "".join(_table(name.title(), rows.items()) for name, rows in HELP.items())),
            "keys": ("Mouse and keys", _table("Mouse", _MOUSE.items()) + _table("Keys", (k for k in keys if k[0]))),
            "about": ("About", _ABOUT),
        }
        self.tabs = QTabWidget(documentMode=True)
        self._pages: dict[str, QTextBrowser] = {}
        for name, (title, html) in pages.items():
            page = self._pages[name] = QTextBrowser()
            page.document().setDocumentMargin(14)
            page.setHtml(html)
            self.tabs.addTab(page, title)
        stack_in(self, self.tabs)
        self.resize(680, 520)

    def show_page(self, name: str) -> None:
        self.tabs.setCurrentWidget(self._pages[name])
        self.show()
        self.raise_()
