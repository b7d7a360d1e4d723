"""An editor for one setting, made from the check that the run file applies to it."""

import contextlib
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from PySide6.QtWidgets import QCheckBox, QComboBox, QLineEdit, QWidget

from detwine.core import keys
from detwine.core.errors import InputError
from detwine.gui.widgets import mark_wrong


def as_text(value: Any, *, outermost: bool = True) -> str:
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


class Field:
    """A tick box, a list of choices or a line of text. `edited` is called when the user has changed it."""

    def __init__(self, name: str, check: keys.Check, default: Any, edited: Callable[[], object]) -> None:
        self.name, self._check, self._default = name, check, default
        self.unit = check.unit if isinstance(check, keys.Number) else ""
        self.widget: QWidget
        self.line: QLineEdit | None = None
        if check is keys.flag:
            self.widget = box = QCheckBox()
            box.clicked.connect(lambda: edited())
        elif isinstance(check, keys.Choice):
            self.widget = choices = QComboBox(editable=check.otherwise is not None)
            choices.addItems(check.words)
            choices.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            choices.wheelEvent = lambda event: event.ignore()  # type: ignore[method-assign]
            choices.activated.connect(lambda _: edited())
            self.line = choices.lineEdit()
        else:
            self.widget = self.line = QLineEdit(placeholderText=as_text(default) or "auto")
        if self.line:
            self.line.editingFinished.connect(edited)
        self.widget.setAccessibleName(name)
        self._shown = ""
        self.show(None)

    @property
    def text(self) -> str:
        if isinstance(self.widget, QCheckBox):
            return str(self.widget.isChecked()).lower()
        if self.line:
            return self.line.text()
        return self.widget.currentText()  # type: ignore[attr-defined]

    @property
    def is_edited(self) -> bool:
        return self.text != self._shown

    def show(self, value: Any) -> None:
        """Show a value of the run, or None for the default."""
        if isinstance(self.widget, QCheckBox):
            self.widget.setChecked(self._default if value is None else value)
        elif isinstance(self.widget, QComboBox):
            self.widget.setCurrentText(as_text(self._default if value is None else value))
        elif self.line:
            self.line.setText(as_text(value))
            self.line.setCursorPosition(0)
        self._shown = self.text
        mark_wrong(self.widget, False)

    def value(self) -> Any:
        try:
            value = parse_text(self.text, self._check, self.name)
        except InputError:
            mark_wrong(self.widget, True)
            raise
        mark_wrong(self.widget, False)
        return value
