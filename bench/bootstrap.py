"""Bootstrap and formal errors against the true scatter of many simulated fits.

python bench/bootstrap.py [--draws 120] [--bootstrapped 30] [--samples 20] [CASE ...]
"""

import argparse
import tempfile

import numpy as np

import detwine

ELEMENTS = ("k_a", "k_b", "e")
SERIES = {"epochs": 14, "pixels": 1000, "step": 4, "line_width": 16, "snr": 100}
ORBIT = {"k_a": 40, "k_b": 50, "e": 0.3}
# The simulation's options, and the km/s by which each epoch's wavelength scale is off.
CASES = {
    "clean": ({}, 0.0),
    "faint": ({"snr": 30, "light": [0.85, 0.15]}, 0.0),
    "eccentric": ({"orbit": ORBIT | {"e": 0.55}}, 0.0),
    "jitter": ({}, 0.2),
}


def simulated_run(case: str, draw: int) -> detwine.Run:
    options, jitter = CASES[case]
    series = detwine.simulate(**SERIES | {"orbit": ORBIT} | options, noise_seed=draw)
    # A false barycentric correction moves all of an epoch's lines and leaves its noise alone.
    slips = np.random.default_rng([1, draw]).normal(0, jitter, len(series.spectra))
    run = detwine.Run(series.spectra, series.run.epochs | {"v_bary": slips}, **series.run.to_dict())
    return run.replace(
        data={"frame": "observer"}, orbit={"fixed": ["period"]}, output={"report": False, "errors": False}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--draws", type=int, default=120)
    parser.add_argument("--bootstrapped", type=int, default=30)
    parser.add_argument("--samples", type=int, default=20)
    arguments = parser.parse_args()
    print(f"rms error over true scatter, for {', '.join(ELEMENTS)}")
    for case in arguments.cases:
        values, errors, failed = [], {"formal": [], "epochs": [], "ranges": []}, 0
        for draw in range(arguments.draws):
            with tempfile.TemporaryDirectory() as folder:
                run, resampled = simulated_run(case, draw), draw < arguments.bootstrapped
                orbit = detwine.fit(run, folder if resampled else None).orbit
                values.append([orbit[name].value for name in ELEMENTS])
                errors["formal"].append([orbit[name].error for name in ELEMENTS])
                for over in ("epochs", "ranges") if resampled else ():
                    found = detwine.bootstrap(run, folder, samples=arguments.samples, over=over, seed=draw)
                    errors[over].append([found.orbit[name].error for name in ELEMENTS])
                    failed += found.failed
        scatter = np.std(values, axis=0, ddof=1)
        ratios = {kind: np.sqrt(np.mean(np.square(rows), axis=0)) / scatter for kind, rows in errors.items()}
        print(f"{case:<10}", *(f"{kind} {r.round(2)}" for kind, r in ratios.items()), f"failed {failed}", flush=True)


if __name__ == "__main__":
    main()
