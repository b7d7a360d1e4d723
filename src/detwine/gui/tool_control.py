"""Running the tools that work on the run: cross-correlation and planning."""

from typing import Any

import numpy as np

import detwine
from detwine.core.errors import InputError
from detwine.gui.editor import Editor
from detwine.gui.fit_control import FitControl
from detwine.gui.jobs import Jobs
from detwine.gui.tool_views import CorrelationView, PlanView
from detwine.gui.widgets import Banner
from detwine.orbits.derived import known_values


class ToolControl:
    def __init__(self, editor: Editor, fits: FitControl, jobs: Jobs, banner: Banner) -> None:
        self._editor, self._fits, self._jobs, self._banner = editor, fits, jobs, banner
        self.correlation, self.planning = CorrelationView(), PlanView()
        self.correlation.asked.connect(lambda: banner.attempt(self.correlate))
        self.correlation.adopt_asked.connect(lambda: banner.attempt(self.adopt_velocities))
        self.planning.asked.connect(lambda: banner.attempt(self.plan))

    def clear(self) -> None:
        for name in ("Cross-correlating", "Planning"):
            self._jobs.forget(name)
        self.correlation.clear()
        self.planning.clear()

    def correlate(self) -> None:
        templates, options = self.correlation.template_files(), self.correlation.form.values()
        run = self._editor.current_run()

        def done(found: Any) -> None:
            self.correlation.show_correlation(found, run.orbit.starts)
            self._banner.show_warnings(found.warnings)

        self._jobs.start("Cross-correlating", lambda: detwine.ccf(run, templates, **options), done)

    def adopt_velocities(self) -> None:
        found, table = self.correlation.found, self._editor.epochs
        if found is None or len(found.peaks) != len(table.columns.get("file", [])):
            raise InputError("The epoch table has changed. Cross-correlate again.")
        velocities = {name: np.round(v, 4) for name, v in found.epochs.items() if name.startswith("rv_")}
        table.adopt({name: v for name, v in table.columns.items() if not name.startswith("rv_")} | velocities)
        self._banner.show_note("The velocities are in the epoch table.")

    def plan(self) -> None:
        options, run = self.planning.form.values(), self._editor.current_run()
        result = self._fits.loaded.result if self._fits.fitted_orbit(run) else None

        def work() -> tuple[Any, ...]:
            from detwine.tools.plan import epochs_on_orbit

            plan = detwine.plan(result or run, **options)
            if result:
                velocities = [result.epochs[name] for name in plan.next if name.startswith("rv_")]
                return plan, (known_values(result.orbit), result.epochs["time"], np.transpose(velocities))
            return plan, epochs_on_orbit(run) if plan.next else None

        self._jobs.start("Planning", work, lambda found: self.planning.show_plan(*found))
