"""Spectral disentangling: each star's spectrum and the orbit from a series of composite spectra."""

import importlib
import os
import sys
from functools import partial
from typing import Any

from detwine.core.services import SERVICES
from detwine.core.version import VERSION

__version__ = VERSION

# Imported on first use, so that the command line starts without loading scipy and astropy.
_HOMES = {
    "InputError": "core.errors",
    "Result": "core.result",
    "Run": "core.run",
    "Spectrum": "core.spectrum",
    "Status": "core.result",
    "batch": "workflows.batch",
    "bootstrap": "workflows.bootstrap",
    "ccf": "tools.ccf",
    "deconvolve": "tools.deconvolve",
    "draws": "workflows.draws",
    "estimate_memory": "workflows.disentangle",
    "export": "tools.export",
    "fit": "workflows.disentangle",
    "fit_orbit": "orbits.velocity_orbit",
    "import_project": "io.projects",
    "init_run": "tools.init_run",
    "inspect_spectrum": "prepare.inspection",
    "limit": "workflows.limit",
    "load_spectra": "prepare.display",
    "masses": "tools.masses",
    "match": "tools.match",
    "measure_gamma": "tools.ccf",
    "periodogram": "tools.third_body",
    "plan": "tools.plan",
    "plot_epoch": "report.axes",
    "plot_residuals": "report.axes",
    "plot_spectrum": "report.axes",
    "plot_velocities": "report.axes",
    "read_result": "io.results",
    "read_run": "io.run_file",
    "read_spectrum": "prepare.inspection",
    "rebin": "tools.rebin",
    "renormalise": "tools.afterwards",
    "rescale_light": "tools.afterwards",
    "scan": "workflows.scan",
    "separate": "workflows.disentangle",
    "simulate": "tools.simulate",
    "status": "workflows.status",
    "subtract_star": "tools.afterwards",
    "widths": "workflows.widths",
    "write_report": "report.write",
    "write_result": "io.results",
    "write_run": "io.run_file",
}
__all__ = ["__version__", *sorted(_HOMES)]

if sys.platform == "darwin":
    # Apple's BLAS reads this when it starts, and on several threads a fit would not repeat bit for bit.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")


def _served(home: str, name: str, *arguments: Any) -> Any:
    return getattr(importlib.import_module(f"detwine.{home}"), name)(*arguments)


SERVICES["notebook_summary"] = partial(_served, "report.markup", "notebook_summary")
SERVICES["summary"] = partial(_served, "report.summary", "summary")
SERVICES["velocities"] = partial(_served, "orbits.prediction", "predicted_velocities")


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'detwine' has no attribute '{name}'")
    return getattr(importlib.import_module(f"detwine.{_HOMES[name]}"), name)
