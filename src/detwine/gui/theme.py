"""The look of the app, the same on every system."""

import pyqtgraph as pg
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication

from detwine.report.style import COLOURS

ACCENT = COLOURS["a"]
INK = "#1d2733"
GLOW = ["#10233a", "#6f9cbf", "#fffdf5"]  # images, from low to high

_STYLE_SHEET = f"""
QToolBar {{ background: white; border: 0; border-bottom: 1px solid #dde2e8; padding: 5px 8px; spacing: 3px }}
QToolBar::separator {{ background: #dde2e8; width: 1px; margin: 3px 7px }}
QToolBar QToolButton, QPushButton {{ padding: 5px 10px; border: 1px solid transparent; border-radius: 5px }}
QPushButton {{ background: white; border-color: #c5ccd5 }}
QToolBar QToolButton:hover, QPushButton:hover {{ background: #e6eef5 }}
QPushButton:checked {{ background: #d3e6f3; border-color: {ACCENT} }}
#primary {{ background: {ACCENT}; color: white; font-weight: bold }}
QToolButton#primary {{ min-width: 64px }}
#primary:hover {{ background: #005c90 }}
#primary:disabled {{ background: #b9c6d2 }}
QTabWidget::pane {{ border: 0; border-top: 1px solid #dde2e8 }}
QTabBar::tab {{ padding: 8px 12px; border-bottom: 2px solid transparent; color: #5b6572 }}
QTabBar::tab:selected {{ border-color: {ACCENT}; color: {INK} }}
QTabBar::tab:disabled {{ color: #b4bbc4 }}
QLineEdit {{ border: 1px solid #c5ccd5; border-radius: 4px; padding: 3px 4px }}
QLineEdit:focus {{ border-color: {ACCENT} }}
QLineEdit[wrong="true"] {{ border-color: #c0392b; background: #fdf0ee }}
QScrollArea, QTableWidget, QPlainTextEdit {{ border: 0 }}
QHeaderView {{ background: white }}
QStatusBar {{ background: white; border-top: 1px solid #dde2e8 }}
#hint {{ color: #5b6572 }}
#reason {{ color: #b3261e }}
#heading {{ font-weight: bold; padding-top: 6px }}
#headline {{ font-weight: bold }}
#elements {{ padding: 6px 10px 6px 7px }}
#warnings {{ background: #fff8e8; padding: 5px 7px }}
#title {{ font-size: 30px; font-weight: bold }}
#banner {{ background: #e4f0f8 }}
#banner[wrong="true"] {{ background: #fbe6e2 }}
"""


def apply_theme(app: QApplication) -> None:
    app.setStyle("Fusion")
    palette = QPalette(QColor("#f3f5f8"), QColor("#f3f5f8"))
    palette.setColor(QPalette.ColorRole.Highlight, QColor(ACCENT))
    palette.setColor(QPalette.ColorRole.AlternateBase, QColor("#f7f9fb"))
    palette.setColor(QPalette.ColorRole.PlaceholderText, QColor("#8b95a1"))
    for role in (QPalette.ColorRole.WindowText, QPalette.ColorRole.ButtonText, QPalette.ColorRole.Text):
        palette.setColor(role, QColor(INK))
        palette.setColor(QPalette.ColorGroup.Disabled, role, QColor("#a3abb5"))
    app.setPalette(palette)
    app.setStyleSheet(_STYLE_SHEET)
    pg.setConfigOptions(background="w", foreground="#46505c", imageAxisOrder="row-major")
