# What editors and type checkers see. At run time these names are imported on first use.

from detwine.core.errors import InputError as InputError
from detwine.core.result import Result as Result
from detwine.core.result import Status as Status
from detwine.core.run import Run as Run
from detwine.core.spectrum import Spectrum as Spectrum
from detwine.io.projects import import_project as import_project
from detwine.io.results import read_result as read_result
from detwine.io.results import write_result as write_result
from detwine.io.run_file import read_run as read_run
from detwine.io.run_file import write_run as write_run
from detwine.orbits.velocity_orbit import fit_orbit as fit_orbit
from detwine.prepare.display import load_spectra as load_spectra
from detwine.prepare.inspection import inspect_spectrum as inspect_spectrum
from detwine.prepare.inspection import read_spectrum as read_spectrum
from detwine.report.axes import plot_epoch as plot_epoch
from detwine.report.axes import plot_residuals as plot_residuals
from detwine.report.axes import plot_spectrum as plot_spectrum
from detwine.report.axes import plot_velocities as plot_velocities
from detwine.report.write import write_report as write_report
from detwine.tools.afterwards import renormalise as renormalise
from detwine.tools.afterwards import rescale_light as rescale_light
from detwine.tools.afterwards import subtract_star as subtract_star
from detwine.tools.ccf import ccf as ccf
from detwine.tools.ccf import measure_gamma as measure_gamma
from detwine.tools.deconvolve import deconvolve as deconvolve
from detwine.tools.export import export as export
from detwine.tools.init_run import init_run as init_run
from detwine.tools.masses import masses as masses
from detwine.tools.match import match as match
from detwine.tools.plan import plan as plan
from detwine.tools.rebin import rebin as rebin
from detwine.tools.simulate import simulate as simulate
from detwine.tools.third_body import periodogram as periodogram
from detwine.workflows.batch import batch as batch
from detwine.workflows.bootstrap import bootstrap as bootstrap
from detwine.workflows.disentangle import estimate_memory as estimate_memory
from detwine.workflows.disentangle import fit as fit
from detwine.workflows.disentangle import separate as separate
from detwine.workflows.draws import draws as draws
from detwine.workflows.limit import limit as limit
from detwine.workflows.scan import scan as scan
from detwine.workflows.status import status as status

__version__: str
from detwine.workflows.widths import widths as widths
