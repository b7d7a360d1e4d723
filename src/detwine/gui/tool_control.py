"""Running the tools that work on the run or its result."""

from typing import Any

import numpy as np

import detwine
from detwine.core.errors import InputError
from detwine.gui import dialogs
from detwine.gui.afterwards_view import AfterwardsView
from detwine.gui.editor import Editor
from detwine.gui.fit_control import FitControl
from detwine.gui.jobs import Jobs
from detwine.gui.places import new_folder, unused
from detwine.gui.tool_views import CorrelationView, PlanView
from detwine.gui.widgets import Banner
from detwine.orbits.derived import known_values
from detwine.report.tool_summaries import masses_summary, match_summary, periodogram_summary
from detwine.tools.eclipses import hidden_light, is_declared


class ToolControl:
    def __init__(self, editor: Editor, fits: FitControl, jobs: Jobs, banner: Banner) -> None:
        self._editor, self._fits, self._jobs, self._banner = editor, fits, jobs, banner
        self.correlation, self.planning, self.afterwards = CorrelationView(), PlanView(), AfterwardsView()
        self.afterwards.match_asked.connect(lambda: banner.attempt(self.match))
        self.afterwards.export_asked.connect(lambda: banner.attempt(self.export))
        self.afterwards.masses_asked.connect(lambda: banner.attempt(self.masses))
        self.afterwards.periodogram_asked.connect(lambda: banner.attempt(self.periodogram))
        self.correlation.asked.connect(lambda: banner.attempt(self.correlate))
        self.correlation.adopt_asked.connect(lambda: banner.attempt(self.adopt_velocities))
        self.planning.asked.connect(lambda: banner.attempt(self.plan))

    def clear(self) -> None:
        for name in ("Cross-correlating", "Planning", "Matching", "Searching the residuals"):
            self._jobs.forget(name)
        self.correlation.clear()
        self.planning.clear()
        self.afterwards.text.clear()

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
        # A plan needs t_peri, which a run with a time of conjunction does not have.
        by_conjunction = run.orbit.t_conjunction is not None and self._fits.is_own and self._fits.view.loaded
        result = self._fits.loaded.result if by_conjunction or self._fits.fitted_orbit(run) else None

        def work() -> tuple[Any, ...]:
            from detwine.tools.plan import epochs_on_orbit

            plan = detwine.plan(result or run, **options)
            if result:
                velocities = [result.epochs[name] for name in plan.next if name.startswith("rv_")]
                return plan, (known_values(result.orbit), result.epochs["time"], np.transpose(velocities))
            return plan, epochs_on_orbit(run) if plan.next else None

        self._jobs.start("Planning", work, lambda found: self.planning.show_plan(*found))

    def match(self) -> None:
        loaded, view = self._fits.loaded, self.afterwards
        templates, options = view.templates.files(), view.matching.values()
        if templates and "a" not in templates:
            raise InputError("Choose a template for star A too.")
        name = loaded.folder.name.partition("-matched")[0]
        out = new_folder(loaded.folder.parent, f"{name}-matched") if templates else None

        def done(found: Any) -> None:
            view.text.setPlainText(f"Match of {loaded.folder}\n\n{match_summary(found)}")
            if out:
                light = "" if hidden_light(found.result).any() else "these light fractions and "
                self._banner.show_note(f"The result at {light}this gamma is in {out}.")
                self._banner.offer_remedy("Show it", lambda: self._fits.watch(out))

        self._jobs.start(
            "Matching", lambda: detwine.match(loaded.result, [*templates.values()], **options, out=out), done
        )

    def masses(self) -> None:
        loaded, options = self._fits.loaded, self.afterwards.weighing.values()
        if "inclination" not in options and not is_declared(loaded.result):
            raise InputError("Give the inclination in degrees, and after a comma its error.")
        found = detwine.masses(loaded.result, **options)
        self.afterwards.text.setPlainText(f"From {loaded.folder}\n\n{masses_summary(found)}")

    def periodogram(self) -> None:
        loaded, options = self._fits.loaded, self.afterwards.periods.values()
        self._jobs.start(
            "Searching the residuals",
            lambda: periodogram_summary(detwine.periodogram(loaded.result, **options)),
            lambda text: self.afterwards.text.setPlainText(f"Periodogram of {loaded.folder}\n\n{text}"),
        )

    def export(self) -> None:
        loaded, options = self._fits.loaded, self.afterwards.export_options()
        if chosen := dialogs.folder(self.afterwards, "Write the files to"):
            out = unused(chosen / f"for-{options['to']}")
            self._jobs.start(
                "Writing files",
                lambda: detwine.export(loaded.folder, out=out, **options),
                lambda files: self._banner.show_note(f"Wrote {len(files)} files to {out}."),
            )
