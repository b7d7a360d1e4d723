"""A form for every key of the run file, made from the sections' own definitions."""

import dataclasses
import re
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QGridLayout, QScrollArea, QTabWidget, QWidget

from detwine.core.run import SECTIONS, Run
from detwine.core.settings import CONJUNCTION, DEFAULT_LIMB_DARKENING, ELEMENTS, INNER_ELEMENTS, OUTER_ELEMENTS
from detwine.gui.fields import Field, as_text
from detwine.gui.key_help import HELP
from detwine.gui.widgets import label
from detwine.report.quantities import unit_of

# A section that is not named here gets a tab of its own.
_TAB_OF = {"terms": "model", "eclipse": "orbit", "simplex": "fit", "output": "solver"}
# The epoch table and the locks edit these.
_ELSEWHERE = {("data", "files"), ("data", "epochs"), ("orbit", "fixed")}
_LOCKABLE = (*ELEMENTS, CONJUNCTION)
_ORBIT_HINT = "Give a number to start from, a range such as 20 to 40 to search, or nothing. Tick to fix."
_BLANKS = {"gamma": "0", "apsidal_advance": "0", "light": "equal", "ranges": "all that is shared"}
_BLANKS |= dict.fromkeys(("mask", "window", "velocities", "temperatures", "light_table", "errors", CONJUNCTION), "none")
_BLANKS |= dict.fromkeys(("radii", "inclination", "radii_error", "inclination_error", "limb_darkening_error"), "none")
_BLANKS |= {"limb_darkening": as_text(DEFAULT_LIMB_DARKENING)}


class SettingsPanel(QTabWidget):
    edited = Signal()

    def __init__(self) -> None:
        super().__init__(documentMode=True, usesScrollButtons=False)
        self.fields: dict[tuple[str, str], Field] = {}
        self.locks: dict[str, QCheckBox] = {}
        # Those of the elements of an outer orbit or a second pair.
        self._further: dict[str, list[QWidget]] = {}
        self._shown: dict[str, dict[str, Any]] = {}
        grids: dict[str, QGridLayout] = {}
        for section, kind in SECTIONS.items():
            tab = _TAB_OF.get(section, section)
            if tab not in grids:
                grids[tab] = self._add_tab(tab)
            grid = grids[tab]
            if tab != section:
                grid.addWidget(label(section.title(), "heading"), grid.rowCount(), 0, 1, 4)
            if section == "orbit":
                grid.addWidget(label(_ORBIT_HINT, "hint", wrap=True), grid.rowCount(), 0, 1, 4)
            for key in dataclasses.fields(kind):
                if (section, key.name) not in _ELSEWHERE:
                    self._add_key(grid, section, key)
        for grid in grids.values():
            grid.setRowStretch(grid.rowCount(), 1)
        self.setCurrentIndex(list(grids).index("orbit"))

    def _add_tab(self, name: str) -> QGridLayout:
        page, scroller = QWidget(), QScrollArea(widgetResizable=True)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        grid = QGridLayout(page)
        grid.setColumnStretch(1, 1)
        scroller.setWidget(page)
        self.addTab(scroller, name.title())
        return grid

    def _add_key(self, grid: QGridLayout, section: str, key: dataclasses.Field[Any]) -> None:
        name, is_element = key.name, section == "orbit" and key.name in _LOCKABLE
        field = Field(f"[{section}] {name}", key.metadata["check"], key.default, self.edited.emit)
        self.fields[section, name] = field
        widgets = [label(name), field.widget, label(unit_of(name).text if is_element else field.unit, "hint")]
        if field.line and (is_element or name in _BLANKS):
            field.line.setPlaceholderText(_BLANKS.get(name, "search"))
        if is_element and name != "gamma":
            widgets.append(lock := QCheckBox())
            lock.setToolTip(f"Keep {name} fixed")
            lock.setAccessibleName(f"fix {name}")
            lock.clicked.connect(lambda: self.edited.emit())
            self.locks[name] = lock
        for widget in widgets[:2]:
            widget.setToolTip(HELP.get(section, {}).get(name, ""))
        if is_element and name not in (*INNER_ELEMENTS, CONJUNCTION):
            self._further[name] = widgets
        line = grid.rowCount()
        for column, widget in enumerate(widgets):
            grid.addWidget(widget, line, column)
        grid.addWidget(field.reason, line + 1, 0, 1, 4)

    def show_run(self, run: Run, *, keep_edits: bool = False) -> None:
        """With `keep_edits`, what the user has typed stays unless the run's own value has changed."""
        earlier, self._shown = self._shown, run.to_dict()
        if "memory" in self._shown.get("solver", {}):
            self._shown["solver"]["memory"] = f"{self._shown['solver']['memory'] / 1e6:.12g}MB"
        for (section, name), field in self.fields.items():
            value = self._shown.get(section, {}).get(name)
            if not (keep_edits and value == earlier.get(section, {}).get(name)):
                is_range = section == "orbit" and isinstance(value, list)
                field.show(" to ".join(map(as_text, value or [])) if is_range else value)
        for name, lock in self.locks.items():
            lock.setChecked(name in run.orbit.fixed)
        given = run.orbit.starts | run.orbit.ranges
        has_outer = run.model.stars == 3 or any(name in given for name in OUTER_ELEMENTS if name != "k_c")
        for name, widgets in self._further.items():
            in_second_pair = name == "k_c" or name not in OUTER_ELEMENTS
            is_used = (name in OUTER_ELEMENTS and has_outer) or (in_second_pair and run.model.stars == 4)
            for widget in widgets:
                widget.setVisible(is_used or name in given)

    def point_to(self, message: str, *, bring_up: bool = True) -> None:
        """Put a message at the first setting that it names."""
        named = [field for field in self.fields.values() if re.search(rf"{re.escape(field.name)}\b", message)]
        if field := min(named, key=lambda one: message.index(one.name), default=None):
            field.refuse(message)
        if field and bring_up:
            self.setCurrentWidget(next(tab for tab in self.findChildren(QScrollArea) if tab.isAncestorOf(field.widget)))
            field.widget.setFocus()

    def changes(self) -> dict[str, dict[str, Any]]:
        """What differs from the run that is shown. Keys that depend on each other arrive together."""
        sections: dict[str, dict[str, Any]] = {}
        for (section, name), field in self.fields.items():
            if field.is_edited:
                sections.setdefault(section, {})[name] = field.value()
        was_fixed = self._shown.get("orbit", {}).get("fixed", [])
        fixed = [n for n in _LOCKABLE if (self.locks[n].isChecked() if n in self.locks else n in was_fixed)]
        if set(fixed) != set(was_fixed):
            sections.setdefault("orbit", {})["fixed"] = fixed or None
        return sections
