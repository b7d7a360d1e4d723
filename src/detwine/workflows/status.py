"""The progress of a fit, read from its folder."""

import os
from pathlib import Path

import numpy as np

from detwine.core.errors import InputError
from detwine.core.result import Status
from detwine.fitting.state import FitState
from detwine.io.checkpoint import CHECKPOINT, read_checkpoint
from detwine.io.results import RECORD
from detwine.workflows.folder import is_claimed
from detwine.workflows.watch import status_of


def status(folder: str | os.PathLike[str]) -> Status:
    """How far the fit in `folder` has come. It does not disturb one that is running."""
    folder = Path(folder)
    running = is_claimed(folder)
    if not (folder / CHECKPOINT).is_file():
        if running:
            return status_of(FitState(method="none"), "running", np.empty(0), 0)
        raise InputError(f"{folder} holds no {CHECKPOINT}. Give the --out folder of `detwine fit`.")
    tree = read_checkpoint(folder / CHECKPOINT)
    state = FitState.from_tree(tree["fit"])
    finished = state.stage == "done" and (folder / RECORD).exists()
    condition = "running" if running else "finished" if finished else "stopped"
    return status_of(state, condition, tree["fingerprint"]["epochs"]["times"], tree["max_iterations"])
