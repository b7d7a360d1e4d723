"""Binaries that fit in a fraction of a second."""

import os

import detwine

QUICK = {"output": {"report": False, "errors": False}, "orbit": {"fixed": ["period"]}}


def small_series(**options):
    defaults = {"epochs": 10, "pixels": 400, "step": 4, "line_width": 16, "orbit": {"k_a": 40, "k_b": 50, "e": 0.3}}
    return detwine.simulate(**defaults | options)


def small_run(**options):
    return small_series(**options).run.replace(**QUICK)


def small_run_file(folder, seed=0, **sections):
    small_series(seed=seed, out=folder)
    path = folder / "quick.toml"
    detwine.write_run(detwine.read_run(folder / "run.toml").replace(**QUICK).replace(**sections), path)
    return path.replace(folder / "run.toml")


def process_of(half):
    """Here, since another process cannot import a test module."""
    return os.getpid()
