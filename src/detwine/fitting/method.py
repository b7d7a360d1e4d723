"""Which optimiser a run gets, and for how long."""

from detwine.core.errors import InputError
from detwine.core.run import Run


def choose_method(run: Run) -> str:
    if "static" in run.fit.vary and run.model.static == "none":
        raise InputError("[fit] vary names static, but there are no static lines. Set [model] static.")
    if (run.orbit.constrains or run.data.velocities) and ("orbit" not in run.fit.vary or run.fit.criterion == "peak"):
        raise InputError(
            '[orbit] errors, a fixed t_conjunction and [data] velocities need [fit] vary = "orbit", and chi-square.'
        )
    # Whole-pixel shifts, peaks and windows leave Gauss-Newton no derivatives to follow.
    stepped = run.model.interpolation == "nearest" and bool({"orbit", "velocities"} & set(run.fit.vary))
    if stepped and run.fit.method == "gauss-newton":
        raise InputError('[model] interpolation = "nearest" has no derivatives. Use [fit] method = "simplex".')
    if run.fit.method != "auto":
        return run.fit.method
    return "simplex" if stepped or run.fit.criterion == "peak" or run.fit.window else "gauss-newton"


def iteration_limit(run: Run, epochs: int) -> int:
    if run.fit.max_iterations is not None:
        return run.fit.max_iterations
    if choose_method(run) == "gauss-newton":
        return 500
    return 5000 if run.fit.vary == ("orbit",) else 1000 * epochs * run.model.stars
