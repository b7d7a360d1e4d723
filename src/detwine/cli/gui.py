"""detwine gui"""

import argparse
import os
import sys
from pathlib import Path

from detwine.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run", metavar="RUN.toml|RESULT", type=Path, nargs="?", help="a run file, or the folder of a result"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="the folder of a fit to watch or continue")


def run(arguments: argparse.Namespace) -> int:
    try:
        import PySide6.QtWidgets  # noqa: F401

        from detwine.gui.app import run_app
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError):
            raise InputError(
                f'The desktop app needs the gui extra ({error}). In the checkout of detwine, run: pip install ".[gui]"'
            ) from error
        raise InputError(f"Qt does not load: {error}. Install that library for your system.") from error
    # Without a screen Qt aborts the process.
    if sys.platform == "linux" and not any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise InputError("The desktop app needs a screen, and DISPLAY is not set. Log in with ssh -X.")
    return run_app(arguments.run, arguments.out)
