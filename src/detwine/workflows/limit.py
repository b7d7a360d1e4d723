"""How bright a companion the data rule out, from a run to its table and figure. It continues where it was stopped."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import Array
from detwine.core.errors import InputError, Notice
from detwine.core.inherited import inherited_from
from detwine.core.studies import Limit
from detwine.errors.companion_search import block_size
from detwine.errors.finished_objective import check_studiable
from detwine.errors.injection import Injection, Search, SingleLined, needed_light, searched
from detwine.fitting.hypothesis import needed_detection
from detwine.fitting.terms.eclipse import Eclipse
from detwine.io.limit_files import LIMIT_FIGURE, write_limit
from detwine.io.results import read_result
from detwine.io.row_store import RowStore
from detwine.io.run_file import RunSource
from detwine.orbits.derived import derived_quantities, known_values
from detwine.orbits.space import DEFAULT_AMPLITUDES
from detwine.solvers.machine import Machine
from detwine.tools.companion_lines import CompanionLines
from detwine.tools.masses import companion_masses, least_companion_mass
from detwine.tools.template import TemplateSource
from detwine.workflows.finished import FinishedFit, finished_fit, run_and_folder
from detwine.workflows.given_result import takes_results
from detwine.workflows.kept_rows import kept_rows

_DEFAULT_POINTS = 11
_AMPLITUDES_PER_TASK = 20
_MOST_AMPLITUDES = 400
_MOST_TRIALS = 20_000
_FEWEST_BEYOND = 4  # trials on the far side of a quantile
_SPARE_EPOCHS = 3  # beyond the components: one for the companion, and the rest for the noise
_SPEEDS = keys.list_of(keys.number(0, 3000, unit="km/s"), or_one=True)


@takes_results
def limit(
    run: RunSource,
    out: str | os.PathLike[str] | None = None,
    *,
    k: float | Sequence[float] | None = None,
    vsini: float | Sequence[float] = (10, 50, 150, 300),
    template: TemplateSource | None = None,
    resolution: float | None = None,
    own_vsini: float | None = None,
    mass_a: float | None = None,
    confidence: float = 0.95,
    false_alarm: float = 0.01,
    trials: int = 500,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    executor: Executor | None = None,
) -> Limit:
    """The light fraction at which a companion of each semi-amplitude `k` and `vsini` would have been detected.

    `run` is as for `draws`. The companion has the lines of star A, or of a `template` seen at `resolution`;
    `own_vsini` is the rotation that those lines have already. With `mass_a`, in solar masses, each `k` is also a mass.
    """
    run, folder = run_and_folder(run, out)
    check_studiable(run, "A limit", refits=False)
    rotations, given = _speeds(vsini, "vsini"), None if k is None else _speeds(k, "k")
    confidence = keys.number(0.5, 0.999)(confidence, "confidence")
    false_alarm = keys.number(0.0005, 0.5)(false_alarm, "false_alarm")
    trials, seed = keys.integer(1, _MOST_TRIALS)(trials, "trials"), keys.integer(0)(seed, "seed")
    if trials < (least := round(_FEWEST_BEYOND / min(false_alarm, 1 - confidence))):
        raise InputError(f"This false-alarm rate and confidence need at least {least} trials. Raise --trials.")
    mass_a = None if mass_a is None else keys.number(0.01, 1000, unit="solMass")(mass_a, "mass_a")
    source = CompanionLines(run, template, resolution, own_vsini)
    with finished_fit(run, folder, executor) as finished:
        fit, segments = finished.fit, finished.fit.data.segments
        tried, amplitudes = _amplitudes(finished, given, mass_a)
        system = SingleLined.of(fit, float(tried[-1]), trials, seed)
        _check_single_lined(system)
        if any(term.epochs for term in fit.hypothesis.of(Eclipse)):
            raise InputError("A limit needs a companion of constant light. Fit again without the spectra in eclipse.")
        reach = max(abs(part).max() for ends in (0, tried[-1]) for part in system.motion(float(ends)))
        result = replace(read_result(finished.home), residuals=[])
        lines, assumptions = source.broadened(result, segments, rotations, 2 * reach)
        if finished.job.binning > 1:
            assumptions.append("The fit binned its pixels. A smaller [data] step lowers the limits for sharp lines.")
        machine, store = (
            _with_room(finished, system, rotations.size + 1),
            RowStore(folder, "limit", finished.fingerprint),
        )

        searches = [Search(system, some) for some in tried.reshape(-1, _AMPLITUDES_PER_TASK)]
        total = len(searches) + amplitudes.size

        def counted(before: int) -> Callable[[int, int], None] | None:
            return progress and (lambda done, _: progress(before + done, total))

        name = _series("search", tried, [trials, seed])
        supports = np.vstack(list(kept_rows(store, name, machine, searched, searches, counted(0))))
        support, chance = supports[:, 0], supports[:, 1:].max(axis=0)
        threshold = max(needed_detection(len(segments)), float(np.sort(chance)[-int(false_alarm * (trials + 1))]))

        # Where the data themselves exceed the threshold, only what would exceed them is ruled out.
        nearest = np.abs(tried - amplitudes[:, None]).argmin(axis=1).tolist()
        injections = [
            Injection(system, lines, own, float(tried[place]), max(threshold, float(support[place])))
            for own, place in zip(amplitudes.tolist(), nearest, strict=True)
        ]
        name = _series("light", tried, [trials, seed, false_alarm], amplitudes, *(own.depths for own in lines))
        needed = kept_rows(store, name, machine, needed_light, injections, counted(len(searches)))
        # Lines like star A's hide best where they move least, so an unbroadened last row covers unknown rotation.
        needed = np.maximum(needed[:, :-1], needed[:, -1:]) if source.rotation_is_unknown else needed
        found = Limit(
            k=amplitudes,
            vsini=rotations,
            light=np.quantile(needed, confidence, axis=2, method="higher").T,
            confidence=confidence,
            threshold=threshold,
            false_alarm=_false_alarm_rate(chance, threshold),
            searched_k=tried,
            support=support,
            peak_chance=_false_alarm_rate(chance, support.max()),
            trials=trials,
            seed=seed,
            k_a=result.orbit["k_a"].value,
            assumptions=assumptions,
            **_masses(finished, mass_a, amplitudes),
        )
        found = replace(found, **inherited_from(finished.record["warnings"], _warnings(found, finished)))
        write_limit(found, folder)
    del finished, fit, segments, system, searches, injections  # frees memory for the figure
    from detwine.report.limit_figure import write_limit_figure

    write_limit_figure(found, folder / LIMIT_FIGURE)
    return found


def _speeds(given: float | Sequence[float], name: str) -> Array:
    if not (values := _SPEEDS(given, name)):
        raise InputError(f"{name} needs at least one value, in km/s.")
    return np.unique(values)


def _amplitudes(finished: FinishedFit, given: Array | None, mass_a: float | None) -> tuple[Array, Array]:
    """Those that are searched, a pixel apart as in the fit, and those that get a limit."""
    fit, k_a = finished.fit, finished.record["orbit"]["k_a"].value
    if k_a is None:
        raise InputError("A limit needs the orbit of star A, and the fit has not found its lines or its K.")
    low, high = fit.run.orbit.ranges.get("k_b", (0.0, max(DEFAULT_AMPLITUDES[1], 2 * k_a)))
    if given is None and mass_a:  # from a companion that is as light as can be, to one ten times as heavy
        fastest = mass_a * k_a / least_companion_mass(_mass_function(finished), mass_a)
        given = np.unique(np.floor(10 * fastest * np.geomspace(0.1, 1, _DEFAULT_POINTS)) / 10)
    elif given is None:
        given = np.unique(np.round(low + (high - low) * np.linspace(0, 1, _DEFAULT_POINTS) ** 2, 1))
    low, high = min(low, given[0]), max(high, given[-1])
    count = min((high - low) / min(segment.step_kms for segment in fit.data.segments) + 1, _MOST_AMPLITUDES)
    return np.linspace(low, high, int(np.ceil(count / _AMPLITUDES_PER_TASK)) * _AMPLITUDES_PER_TASK), given


def _mass_function(finished: FinishedFit) -> float:
    orbit = known_values(finished.record["orbit"])
    if "period" not in orbit or "e" not in orbit:
        raise InputError("mass_a needs the period and eccentricity, and the data do not tell them. Leave it out.")
    return derived_quantities({"omega": 0.0, "t_peri": 0.0} | orbit, None, 1)["mass_function"].value or 0.0


def _masses(finished: FinishedFit, mass_a: float | None, amplitudes: Array) -> dict[str, Any]:
    if mass_a is None:
        return {}
    function = _mass_function(finished)
    mass_b, inclination = companion_masses(function, finished.record["orbit"]["k_a"].value, mass_a, amplitudes)
    least = least_companion_mass(function, mass_a)
    return {"mass_a": mass_a, "mass_b": mass_b, "least_mass_b": least, "inclination": inclination}


def _check_single_lined(system: SingleLined) -> None:
    held = system.held
    if 0 in held.absent:
        raise InputError("A limit needs the orbit of star A, and the fit has not found its lines.")
    others = max(held.data.timetable.stars - 1, 1) + max(len(mixture.solved) for mixture in held.mixtures)
    epochs = min(np.count_nonzero(segment.weight.any(axis=1)) for segment in held.data.segments)
    if epochs < others + _SPARE_EPOCHS:
        raise InputError(f"A limit needs {others + _SPARE_EPOCHS} spectra in every range, and one has {epochs}.")


def _with_room(finished: FinishedFit, system: SingleLined, rotations: int) -> Machine:
    swing, segments = np.ptp(system.motion(system.fastest)[0]), finished.fit.data.segments
    modes = max(min(block_size(swing / segment.step), segment.pixels) for segment in segments) // 2
    copies = 56 * max(segment.depth.size for segment in segments)
    return finished.machine_beside(copies + 8 * (10 + 2 * rotations) * modes * len(system.turns), "This limit")


def _series(stage: str, *settings: Array | list[float]) -> str:
    digest = hashlib.sha256(b"|".join(np.asarray(part, "<f4").tobytes() for part in settings))
    return f"{stage}-{digest.hexdigest()[:16]}"


def _false_alarm_rate(chance: Array, support: float) -> float:
    """The share of searches without a companion that exceed this value. The data count as one, so it is never 0."""
    return float((np.count_nonzero(chance > support) + 1) / (chance.size + 1))


def _warnings(found: Limit, finished: FinishedFit) -> Iterator[Notice]:
    fit, peak = finished.fit, int(found.support.argmax())
    if fit.data.timetable.stars > 1 and 1 not in fit.hypothesis.absent:
        message = "The fit has found star B. It was left out for this search, and no limit rules it out."
        yield Notice("double-lined", message)
    if found.support[peak] > found.threshold:
        message = (
            f"Light that moves with K = {found.searched_k[peak]:.0f} km/s has a detection statistic of "
            f"{found.support[peak]:.0f}, over the threshold of {found.threshold:.0f}. It may be a companion: "
            "fit two stars from that k_b. Limits near it only rule out a brighter one."
        )
        yield Notice("candidate", message)
