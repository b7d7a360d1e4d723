"""Flags and output that several commands share."""

import argparse
import gc
import importlib.util
import sys
from pathlib import Path
from typing import Any

import numpy as np

import detwine
from detwine.core.run import Run

SOLVERS = ("auto", "cholesky", "lsqr", "svds", "amg", "dense")


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN.toml")
    add_machine_arguments(parser)


def add_machine_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--solver", choices=SOLVERS, help="in place of [solver] method")
    parser.add_argument("--memory", metavar="SIZE", help="in place of [solver] memory, such as 500MB")
    add_executor_arguments(parser)


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--out", type=Path, metavar="DIR", help="the output folder")
    target.add_argument("--dry-run", action="store_true", help="only predict each solver's peak memory")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def add_executor_arguments(parser: argparse.ArgumentParser) -> None:
    place = parser.add_mutually_exclusive_group()
    place.add_argument("--workers", type=int, metavar="N", help="share the work among N local processes")
    place.add_argument("--scheduler", metavar="ADDRESS", help="share the work on a Dask cluster")


def chosen_run(arguments: argparse.Namespace, **sections: dict[str, Any]) -> Run:
    """The run file, with the keys that flags stand in for."""
    return with_flags(detwine.read_run(arguments.run), arguments, **sections)


def with_flags(run: Run, arguments: argparse.Namespace, **sections: dict[str, Any]) -> Run:
    sections["solver"] = {"method": arguments.solver, "memory": arguments.memory}
    given = {name: {k: v for k, v in keys.items() if v is not None} for name, keys in sections.items()}
    return run.replace(**given)


def load_fitting() -> None:
    """The libraries make some 100,000 objects and no garbage, and looking for it takes a tenth of a small fit."""
    if "detwine.workflows.disentangle" not in sys.modules:
        gc.disable()
        for name in ("f2py", "testing"):
            _defer_numpy_part(name)
        importlib.import_module("detwine.workflows.disentangle")
        gc.freeze()
        gc.enable()


def _defer_numpy_part(name: str) -> None:
    """scipy asks numpy for every name that it has, and so takes 0.1 s to load parts that nothing here uses."""
    if f"numpy.{name}" not in sys.modules and (spec := importlib.util.find_spec(f"numpy.{name}")) and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(np, name, module)


def print_memory(run: Run, fitting: bool) -> None:
    estimate = detwine.estimate_memory(run, fitting=fitting)
    print(f"Budget {estimate['budget'] / 1e6:,.0f} MB; this run uses {estimate['solver']}.")
    print(f"{'solver':<10}{'peak (MB)':>14}{'least (MB)':>14}")
    for name, sizes in estimate["solvers"].items():
        verdict = "  over the budget" if sizes["peak"] > estimate["budget"] else ""
        print(f"{name:<10}{sizes['peak'] / 1e6:>14,.0f}{sizes['least'] / 1e6:>14,.0f}{verdict}")
