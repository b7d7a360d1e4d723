"""Small widgets that the views share."""

from collections.abc import Callable, Sequence
from html import escape

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from detwine.core.errors import Notice
from detwine.core.inherited import Judged
from detwine.gui.failures import message_of
from detwine.report.style import VERDICT_COLOURS


def label(text: str = "", style: str = "", *, wrap: bool = False) -> QLabel:
    """A label that never takes a file's name for markup."""
    made = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    made.setObjectName(style)
    return made


def button(text: str, action: Callable[[], object], style: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setObjectName(style)
    made.clicked.connect(lambda: action())
    return made


def toggle(text: str) -> QPushButton:
    made = QPushButton(text)
    made.setCheckable(True)
    return made


def row(*parts: QWidget | None) -> QWidget:
    """Widgets side by side; None takes up the spare room."""
    made = QWidget()
    layout = QHBoxLayout(made)
    layout.setContentsMargins(10, 6, 10, 6)
    for part in parts:
        if part is None:
            layout.addStretch()
        else:
            layout.addWidget(part)
    return made


def stack_in(parent: QWidget, *parts: QWidget) -> None:
    """Widgets one under another; the last takes up the spare room."""
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(0)
    for part in parts:
        layout.addWidget(part, part is parts[-1])


def mark_wrong(widget: QWidget, wrong: bool) -> None:
    widget.setProperty("wrong", wrong)
    widget.style().polish(widget)


def first_warnings(notices: Sequence[Notice], place: str = "") -> str:
    more = [f"And {len(notices) - 2} more{place}."] if notices[2:] else []
    return "\n".join([notice.message for notice in notices[:2]] + more)


class VerdictBar(QLabel):
    """A result's verdict and its reasons; hidden while there is none."""

    def __init__(self, title: str = "Verdict") -> None:
        super().__init__(textFormat=Qt.TextFormat.RichText, wordWrap=True)
        self._title = title
        self.hide()

    def show_verdict(self, found: Judged | None) -> None:
        self.clear()
        self.setVisible(bool(found and found.verdict))
        if found and found.verdict:
            ink, ground = VERDICT_COLOURS[found.verdict]
            self.setStyleSheet(f"background: {ground}; border-left: 5px solid {ink}; padding: 5px 2px")
            self.setText(f'<b style="color: {ink}">{self._title}: {found.verdict}.</b> {escape(found.reasons)}')


class Banner(QFrame):
    """A message across the window, which leaves the user free to mend what it is about."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.text = label(wrap=True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._remedy: Callable[[], object] = self.hide
        self.offer = button("", self._take_remedy)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(14, 6, 10, 6)
        layout.addWidget(self.text, 1)
        layout.addWidget(self.offer)
        layout.addWidget(button("Dismiss", self.hide))
        self.hide()

    def attempt(self, action: Callable[[], object]) -> bool:
        """Call `action`, show what goes wrong, and say whether nothing did."""
        try:
            action()
        except Exception as error:
            self.show_error(error)
            return False
        return True

    def _take_remedy(self) -> None:
        self.hide()
        self.attempt(self._remedy)

    def show_note(self, text: str) -> None:
        self.text.setText(text)
        self.offer.hide()
        mark_wrong(self, False)
        self.show()

    def add_note(self, text: str) -> None:
        """After any note that is on view."""
        self.show_note(f"{self.text.text()} {text}" if self.isVisible() and not self.property("wrong") else text)

    def show_warnings(self, notices: Sequence[Notice]) -> None:
        if notices:
            self.show_note(first_warnings(notices))

    def show_error(self, error: BaseException) -> None:
        self.show_note(message_of(error))
        mark_wrong(self, True)

    def clear_error(self) -> None:
        if self.property("wrong"):
            self.hide()

    def offer_remedy(self, text: str, remedy: Callable[[], object]) -> None:
        self._remedy = remedy
        self.offer.setText(text)
        self.offer.show()
