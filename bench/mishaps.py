"""Runs in which the user or the reduction has gone wrong: is the fault named, and does the advice mend it?

    python bench/mishaps.py [SCENARIO ...] [--seeds 10] [--first 100] [--clean 100]

Each row must be right or not secure and claim nothing false in every seed, name its cause in nine of ten, and give the
right orbit once its advice is followed. Of the clean systems at most 2% may get a false warning about the input.
"""

import argparse
import csv
import importlib.util
import json
import re
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import detwine
from detwine.core.settings import CONJUNCTION, ELEMENTS
from detwine.orbits.kepler import true_anomaly

SIMULATORS = Path(__file__).parents[1] / "tests" / "simulators"
INPUT_WARNINGS = {
    *("false-errors", "no-starlight", "duplicate-spectra", "missed-periastron", "wrong-period", "other-eclipse"),
    *("barycentric-sign", "barycentric-missing", "apsidal-motion", "wavelength-errors"),
}
WRONG = 4.0  # errors
QUICK = {"output": {"errors": False, "report": False}, "solver": {"threads": 1}}


def simulator(name):
    """By its path, since this file has the name of one of them."""
    if str(SIMULATORS) not in sys.path:
        sys.path.append(str(SIMULATORS))
    spec = importlib.util.spec_from_file_location(f"simulated_{name}", SIMULATORS / f"{name}.py")
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


# Advice: from the run, the message that named the cause, and the truth, to the mended run.


def pasted(run, message, truth):
    """Every `element = number` of the message goes into [orbit]."""
    found = re.findall(r"\b(\w+) = (-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)", message)
    return run.replace(orbit={name: float(value) for name, value in found if name in (*ELEMENTS, CONJUNCTION)})


def known_eccentricity(run, message, truth):
    return run.replace(orbit={"e": truth["e"], "fixed": [*run.orbit.fixed, "e"]})


def headed_in_metres(run, message, truth):
    path = run.folder / run.data.epochs
    path.write_text(path.read_text().replace("v_bary", re.search(r"'(v_bary .*?)'", message)[1]))
    return run


def with_v_bary(run, message, truth):
    """The column as it should be, which a target and a site would give."""
    path = run.folder / run.data.epochs
    rows = list(csv.DictReader(path.read_text().splitlines()))
    right = [26 * np.sin(2 * np.pi * (float(row["time"]) - simulator("systems").T0 - 100) / 365.25) for row in rows]
    lines = (f"{row['file']},{row['time']},{v_bary}\n" for row, v_bary in zip(rows, right, strict=True))
    path.write_text("file,time,v_bary\n" + "".join(lines))
    return run.replace(data={"frame": "observer"})


def without_named_files(run, message, truth):
    path = run.folder / run.data.epochs
    named = set(re.findall(r"\d+\.txt", re.sub(r"\(of .*?\)", "", message)))
    rows = [row for row in csv.reader(path.read_text().splitlines()) if Path(row[0]).name not in named]
    path.write_text("".join(",".join(row) + "\n" for row in rows))
    return run


@dataclass(frozen=True)
class Row:
    scenario: str
    options: dict = field(default_factory=dict)
    # The code of the warning that names the cause, or words of the refusal. None if there is no fault to name.
    cause: str | None = None
    # None if the fit itself must mend the fault, and so be right.
    advice: Callable | None = None
    # The light that is really there. `pattern` claims nothing.
    terms: tuple[str, ...] = ()

    @property
    def name(self):
        return " ".join([self.scenario, *(f"{key}={value!r}" for key, value in self.options.items())])


ROWS = [
    Row("false_errors", {"factor": 1e-3}, "false-errors"),
    Row("false_errors", {"factor": 5, "epochs": (1, 7, 12)}, "false-errors"),
    Row("duplicates", {"copies": 4}, "duplicate-spectra", without_named_files),
    Row("duplicates", {"copies": 2}, "duplicate-spectra", without_named_files),
    Row("empty_frames", {"empty": (2, 5, 9)}, "no-starlight", without_named_files),
    Row("empty_frames", {"empty": (0, 1, 3, 6, 10)}, "no-starlight", without_named_files),
    Row("uncorrected", {"v_bary": 1000}, "in m/s", headed_in_metres),
    Row("uncorrected", {}, "barycentric-missing", with_v_bary),
    Row("uncorrected", {"v_bary": -1}, "barycentric-sign", with_v_bary),
    Row("wrong_period", {"factor": 2.0}, "wrong-period", pasted),
    Row("wrong_period", {"factor": 0.5, "twins": True}, "wrong-period", pasted),
    Row("other_eclipse", {}, "other-eclipse", pasted),
    Row("apsidal", {"degrees_a_year": 3.0}, "apsidal-motion", pasted),
    Row("apsidal", {"degrees_a_year": 1.0}, "apsidal-motion", pasted),
    Row("lamp_shift", {"rms": 12.0}, "wavelength-errors"),
    Row("lamp_shift", {"rms": 6.0}, "wavelength-errors"),
    Row("fast_orbit", {"k": 560.0}),
    Row("fast_orbit", {"k": 700.0}),
    Row("missed_periastron", {"e": 0.9}, "missed-periastron", known_eccentricity),
    Row("missed_periastron", {"e": 0.8}, "missed-periastron", known_eccentricity),
]


def is_right(result, truth):
    """Each star that is there has its K, under its own name, and no other has one."""
    names = ("k_a", "k_b")
    are_twins = abs(truth["k_a"] - truth["k_b"]) < 0.05 * truth["k_a"]  # which may be called either
    return any(
        all(own.error and abs(own.value - k) < WRONG * own.error if k else own.value is None for own, k in found)
        for order in (names, *[names[::-1]] * are_twins)
        for found in [[(result.orbit[own], truth[name]) for own, name in zip(order, names, strict=True)]]
    )


def judged(row, seed, mishaps):
    """Whether one draw meets each target, and its result or its refusal."""
    with tempfile.TemporaryDirectory() as name:
        getattr(mishaps, row.scenario)(folder := Path(name), seed, **row.options)
        truth, run = json.loads((folder / "truth.json").read_text()), detwine.read_run(folder / "run.toml")
        run = run.replace(**QUICK)
        try:
            outcome = detwine.fit(run)
        except detwine.InputError as refusal:
            outcome, right, secure, claims = refusal, False, False, set()
            message = str(refusal) if row.cause and row.cause in str(refusal) else None
        else:
            right, secure = is_right(outcome, truth), outcome.verdict == "secure"
            claims = {term for term in outcome.terms if not term.startswith("pattern")} - set(row.terms)
            claims |= {notice.code for notice in outcome.warnings} & INPUT_WARNINGS - {row.cause}
            message = next((notice.message for notice in outcome.warnings if notice.code == row.cause), None)
        mended = right
        if row.advice:
            mended = message is not None and is_right(detwine.fit(row.advice(run, message, truth)), truth)
    met = {
        "right": right,
        "right or not secure": right or not secure,
        "cause named": row.cause is None or message is not None,
        "no false claim": not claims,
        "right after advice": mended,
    }
    return met, outcome


def clean_system(systems, folder, seed):
    """A random pair on random nights, with only its period known. Every other one has no errors in its files.

    Returns whether the nights miss half the angle of its orbit round periastron.
    """
    random = np.random.default_rng([seed, 23])
    e, k_a = random.uniform(0, 0.6) * (random.random() < 0.65), random.uniform(20, 90)
    orbit = systems.Orbit(10 ** random.uniform(0.3, 1.9), k_a, k_a / random.uniform(0.5, 1), e, random.uniform(0, 360))
    stars = [systems.cool_star(2 * seed + star, random.uniform(4, 50)) for star in range(2)]
    light, epochs, resolution = random.uniform(0.5, 0.85), int(random.integers(9, 26)), random.uniform(15e3, 40e3)
    pixels = int(random.uniform(2.2, 3.5) * resolution * np.log(systems.GREEN[1] / systems.GREEN[0]))
    snr = random.uniform(25, 150)
    series = systems.Series(stars, [light, 1 - light], orbit, systems.GREEN, epochs, snr, resolution, pixels, seed)
    series.times = np.sort(systems.T0 + random.integers(0, 700, epochs) + random.uniform(0, 0.3, epochs))
    series.velocities, series.start = orbit.velocities(series.times), orbit.blind()
    spectra = []
    for epoch, factor in enumerate(random.lognormal(0, 0.4, epochs)):
        series.snr = snr * factor
        spectra.append(series.observe(series.composite(epoch)))
    series.write(folder, spectra)
    if seed % 2:
        for path in (folder / "spectra").iterdir():
            np.savetxt(path, np.loadtxt(path)[:, :2])
    anomalies = true_anomaly(2 * np.pi * (series.times - orbit.t_peri) / orbit.period, e)
    return np.mod(anomalies, 2 * np.pi).min() + np.mod(-anomalies, 2 * np.pi).min() > np.pi


def clean_warnings(seeds):
    """The shares of clean systems that get a warning about their input, and of those for which it is false.

    Random nights do miss periastron at times, and to say so is then no false warning.
    """
    systems, warned, falsely = simulator("systems"), 0, 0
    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            has_gap = clean_system(systems, Path(name), seed)
            result = detwine.fit(detwine.read_run(Path(name, "run.toml")).replace(**QUICK))
        if codes := {notice.code for notice in result.warnings} & INPUT_WARNINGS:
            warned += 1
            falsely += not (has_gap and codes == {"missed-periastron"})
            print(f"  clean seed {seed}: {result!r}", flush=True)
    return warned / len(seeds), falsely / len(seeds)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", help="default: all; `clean` for the clean systems alone")
    parser.add_argument("--seeds", type=int, default=10, help="draws of each row")
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--clean", type=int, default=100, help="the number of clean systems")
    arguments, mishaps, missed = parser.parse_args(), simulator("mishaps"), []
    if unknown := set(arguments.scenarios) - {"clean", *(row.scenario for row in ROWS)}:
        parser.error(f"there is no row for {', '.join(sorted(unknown))}")
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    for row in (row for row in ROWS if row.scenario in arguments.scenarios or not arguments.scenarios):
        began, draws = time.process_time(), []
        for seed in seeds:
            met, outcome = judged(row, seed, mishaps)
            draws.append(met)
            if not all(ok for target, ok in met.items() if target != "right"):
                print(f"  seed {seed}: {outcome!r}")
        counts = {target: sum(bool(met[target]) for met in draws) for target in draws[0]}
        shown = ", ".join(f"{target} {count}" for target, count in counts.items())
        print(f"{row.name}: of {len(seeds)}, {shown}; {(time.process_time() - began) / len(seeds):.1f} s", flush=True)
        least = dict.fromkeys(counts, len(seeds)) | {"right": 0, "cause named": 0.9 * len(seeds)}
        least["right after advice"] = counts["cause named"]
        missed += [f"{row.name}: {target}" for target, count in counts.items() if count < least[target]]
    if arguments.clean and ("clean" in arguments.scenarios or not arguments.scenarios):
        share, false_share = clean_warnings(range(arguments.first, arguments.first + arguments.clean))
        print(f"clean: {share:.0%} of {arguments.clean} get a warning about their input, {false_share:.0%} a false one")
        missed += ["clean"] * (false_share > 0.02)
    print(f"Missed: {'; '.join(missed)}" if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
