"""The entry point: finds the command, runs it, and turns bad input into one message."""

import argparse
import gc
import importlib
import os
import signal
import sys
import threading
from collections.abc import Sequence
from types import ModuleType

from detwine.core.errors import InputError
from detwine.core.version import VERSION
from detwine.core.words import printable

# Each command's module in this package has add_arguments(parser) and run(arguments) -> exit status.
# Only the chosen one is imported, which keeps `detwine --help` quick.
COMMANDS = {
    "init": ("init", "write a run file and an epoch table for your spectra"),
    "inspect": ("inspect", "show how a spectrum is read"),
    "import": ("import_project", "convert an fd3 or Spectangular project"),
    "separate": ("separate", "separate the spectra at given velocities or a given orbit"),
    "fit": ("fit", "fit the orbit, velocities or light, then separate"),
    "status": ("status", "show the progress of a fit"),
    "scan": ("scan", "map chi-square over two elements"),
    "bootstrap": ("bootstrap", "errors from resampling the epochs or ranges of a fit"),
    "draws": ("draws", "joint draws of the orbit and spectra, and equivalent widths with errors"),
    "widths": ("widths", "equivalent widths of a list of lines, against their local continua"),
    "limit": ("limit", "how bright a companion the data of a single-lined system rule out"),
    "batch": ("batch", "fit many systems"),
    "orbit": ("orbit", "fit an orbit to a table of velocities"),
    "ccf": ("ccf", "measure velocities by cross-correlation with templates"),
    "gamma": ("gamma", "measure the systemic velocity of a result with a template"),
    "match": ("match", "measure light fractions, v sin i and gamma with templates"),
    "masses": ("masses", "masses and sizes at a given inclination"),
    "periodogram": ("periodogram", "look for a third body in the velocity residuals"),
    "export": ("export", "write spectra or velocities for another program"),
    "rebin": ("rebin", "put spectra on one log-wavelength grid"),
    "simulate": ("simulate", "make an artificial series of spectra"),
    "plan": ("plan", "rate the phase coverage and suggest times to observe"),
    "adjust": ("adjust", "renormalise or rescale a result, or subtract a star"),
    "report": ("report", "write the report, figures and LaTeX table of a result"),
    "gui": ("gui", "open the desktop app"),
}


def _imported(name: str) -> ModuleType:
    """Import a command. Ctrl-C exits at once: a library that is loading would print a traceback."""
    # As they load, the threads of OpenBLAS spin for work that never comes, on the core that the helper needs.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    may_handle, collects = threading.current_thread() is threading.main_thread(), gc.isenabled()
    before = signal.signal(signal.SIGINT, lambda *_: os._exit(130)) if may_handle else None
    gc.disable()  # libraries make many objects and no garbage
    try:
        return importlib.import_module(f"detwine.cli.{name}")
    finally:
        if collects:
            gc.enable()
        if may_handle:
            signal.signal(signal.SIGINT, before)


def _print_error(message: str) -> None:
    """A message may quote a file's name or contents, with any control characters in them."""
    print("detwine:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="detwine", description="Separate the spectra of a binary or triple star and find its orbit."
    )
    parser.add_argument("--version", action="version", version=f"detwine {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module_name, job) in COMMANDS.items():
        # Abbreviated flags would turn ambiguous, and break scripts, whenever a flag is added.
        command = commands.add_parser(name, help=job, description=job, allow_abbrev=False)
        if words[:1] == [name]:
            module = _imported(module_name)
            module.add_arguments(command)
            command.set_defaults(handler=module.run)
    arguments = parser.parse_args(words)
    try:
        return arguments.handler(arguments)
    except InputError as error:
        _print_error(str(error))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _print_error(f"{place}{error.strerror or error}")
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 130
    return 2
