"""An editor for one setting, made from the check that the run file applies to it."""

import contextlib
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from PySide6.QtCore import QEvent
from PySide6.QtGui import QKeyEvent, QKeySequence
from PySide6.QtWidgets import QCheckBox, QComboBox, QGridLayout, QLineEdit, QWidget

from detwine.core import keys
from detwine.core.errors import InputError
from detwine.gui.widgets import label, mark_wrong


def as_text(value: Any, *, outermost: bool = True) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {item!r}" for name, item in value.items())
    if isinstance(value, list | tuple):
        items = ", ".join(as_text(item, outermost=False) for item in value)
        return items if outermost else f"[{items}]"
    return "" if value is None else repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _readings(text: str) -> Iterator[Any]:
    """What typed text may mean: TOML with or without its outer brackets, else words."""
    numbers = re.sub(r"(?<![\w.])\.(?=\d)", "0.", text.replace("\u2212", "-").replace(" to ", ", "))
    for pattern in ("v = %s", "v = [%s]", "v = {%s}", "v = [[%s]]"):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            yield tomllib.loads(pattern % numbers)["v"]
    if "," in text:
        yield [word.strip() for word in text.split(",")]
    yield text


def parse_text(text: str, check: keys.Check, name: str) -> Any:
    """The first reading of `text` that passes `check`; None if it is blank."""
    if not (text := text.strip()) or check is keys.text:
        return text or None
    if re.search(r"\d,\d", text) and not re.search(r"[\[.]", text):
        raise InputError(f"{name}: '{text}' is ambiguous. Write a decimal point, or a space after the comma.")
    faults = []
    for reading in _readings(text):
        try:
            return check(reading, name)
        except InputError as fault:
            faults.append(fault)
    raise faults[0]


class _Line(QLineEdit):
    def event(self, event: QEvent) -> bool:
        """Unless something is being typed, Undo and Redo are the window's."""
        keys = QKeySequence.StandardKey
        is_offered = isinstance(event, QKeyEvent) and event.type() == QEvent.Type.ShortcutOverride
        if is_offered and not self.isModified() and any(map(event.matches, (keys.Undo, keys.Redo))):  # type: ignore[attr-defined]
            return False
        return super().event(event)


class Field:
    """A tick box, several, a list of choices or a line of text. `edited` is called when the user has changed it.

    `reason` says why its value is refused, and is for the owner to place beside `widget`.
    """

    def __init__(self, name: str, check: keys.Check, default: Any, edited: Callable[[], object]) -> None:
        self.name, self._check, self._default, self._edited = name, check, default, edited
        number = check.item if isinstance(check, keys.Pair) else check
        self.unit = number.unit if isinstance(number, keys.Number) else ""
        self.widget: QWidget
        self.line: QLineEdit | None = None
        self.ticks: dict[str, QCheckBox] = {}
        self.reason = label(style="reason", wrap=True)
        if check is keys.flag:
            self.widget = box = QCheckBox()
            box.clicked.connect(self._finished)
        elif isinstance(check, keys.ListOf) and isinstance(check.item, keys.Choice):
            self.widget = QWidget()
            grid = QGridLayout(self.widget)
            grid.setContentsMargins(0, 0, 0, 0)
            for index, word in enumerate(check.item.words):
                grid.addWidget(self.ticks.setdefault(word, QCheckBox(word)), *divmod(index, 2))
                self.ticks[word].clicked.connect(self._finished)
        elif isinstance(check, keys.Choice):
            self.widget = choices = QComboBox()
            choices.addItems([*check.words, *(("true", "false") if check.otherwise is keys.flag else ())])
            if check.otherwise not in (None, keys.flag):
                choices.setLineEdit(line := _Line())
                self.line = line
            choices.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            choices.wheelEvent = lambda event: event.ignore()  # type: ignore[method-assign]
            choices.activated.connect(self._finished)
        else:
            self.widget = self.line = _Line(placeholderText=as_text(default) or "auto")
        if self.line:
            self.line.editingFinished.connect(self._finished)
        self.widget.setAccessibleName(name)
        self._shown = ""
        self.show(None)

    def _finished(self, *_: object) -> None:
        with contextlib.suppress(InputError):
            self.value() if self.is_edited else self.refuse("")
        self._edited()

    @property
    def text(self) -> str:
        if isinstance(self.widget, QCheckBox):
            return as_text(self.widget.isChecked())
        if self.ticks:
            return str([word for word, tick in self.ticks.items() if tick.isChecked()])
        if self.line:
            return self.line.text()
        return self.widget.currentText()  # type: ignore[attr-defined]

    @property
    def is_edited(self) -> bool:
        return self.text != self._shown

    def show(self, value: Any) -> None:
        """Show a value of the run, or None for the default."""
        settled = self._default if value is None else value
        if isinstance(self.widget, QCheckBox):
            self.widget.setChecked(settled)
        elif isinstance(self.widget, QComboBox):
            self.widget.setCurrentText(as_text(settled))
        elif self.line:
            self.line.setText(as_text(value))
            self.line.setCursorPosition(0)
        for word, tick in self.ticks.items():
            tick.setChecked(word in settled)
        self._shown = self.text
        self.refuse("")

    def refuse(self, reason: str) -> None:
        """An empty reason takes the refusal back."""
        mark_wrong(self.widget, bool(reason))
        self.reason.setText(reason)
        self.reason.setHidden(not reason)

    def value(self) -> Any:
        try:
            value = parse_text(self.text, self._check, self.name)
        except InputError as error:
            self.refuse(str(error))
            raise
        self.refuse("")
        return value
