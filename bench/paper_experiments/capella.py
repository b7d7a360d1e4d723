"""Section 4: the paper's samplings of Capella's orbit, on SIMULATED spectra at the velocities of Table 2."""

from pathlib import Path

import numpy as np

from detwine import plan, separate, simulate

from .common import LITHIUM_REGION, PLAIN, Outcome, draw_spectra, panels, spectrum_error

TABLE_2 = np.loadtxt(Path(__file__).parents[2] / "data" / "capella_epochs.csv", delimiter=",", skiprows=2)
AMPLITUDES = {"k_a": 25.96, "k_b": 26.84}
DRAWS = 3
FIRST, SECOND = list(range(1, 16)), list(range(18, 28))
# The spectra, and the paper's N_IS and Q_d where it gives them.
SAMPLINGS = {
    "minimum": ([9, 16, 26], "", ""),
    "two pairs": ([1, 2, 26, 27], "", ""),
    "five spectra": ([1, 9, 16, 26, 27], 3, "0.06"),
    "case 1": (FIRST, 4, "-0.021"),
    "case 2": (FIRST + SECOND, 8, "-0.078"),
    "case 3": ([*FIRST, 16], 5, "-0.018"),
    "case 4": ([*FIRST, 16, *SECOND], 9, "-0.096"),
    "case 5": ([*FIRST, 22], 5, "-0.018"),
    "case 6": ([*FIRST, 16, 22], 6, "-0.013"),
    "even": ([0, 1, 2, 9, 10, 12, 15, 16, 17, 18, 24, 25, 26, 27, 28, 29, 30, 31], "", "0.2"),
}


def capella(numbers, draw):
    return simulate(
        times=TABLE_2[numbers, 0],
        velocities=TABLE_2[numbers, 1:],
        vsini=(4, 35),
        light=(0.5, 0.5),
        shared_lines=True,
        wavelengths=LITHIUM_REGION,
        step=1.0,
        noise_seed=draw,
    )


def run():
    figure, axes = panels(5, 2, sharex=True, sharey=True)
    rows = {}
    for (label, (numbers, independent, quality)), panel in zip(SAMPLINGS.items(), axes.flat, strict=True):
        series = [capella(numbers, draw) for draw in range(DRAWS)]
        rating = plan(series[0].run.replace(orbit=AMPLITUDES), count=0)
        row = rows[label] = {
            "sampling": label,
            "N_S": rating.n_spectra,
            "N_IS": rating.n_independent,
            "paper's N_IS": independent,
            "Q_d": f"{rating.q_d:.3f}",
            "paper's Q_d": quality,
        }
        for method, settings in (("plain", PLAIN), ("default", {})):
            results = [separate(made.run.replace(**settings)) for made in series]
            for name in "ab":
                errors = [spectrum_error(*pair, name) for pair in zip(results, series, strict=True)]
                row[f"{name.upper()}, {method}"] = float(np.mean(errors))
        draw_spectra(panel, results[0], series[0], (6705, 6725), f"{label} (simulated)")

    def error(label):
        return np.hypot(rows[label]["A, default"], rows[label]["B, default"])

    checks = {
        "five spectra are better than three": error("five spectra") < error("minimum"),
        "even coverage is better than one quadrature": error("even") < error("case 1"),
        "a spectrum at conjunction improves one quadrature": error("case 3") < error("case 1"),
    }
    return Outcome({"Simulated Capella: errors in % of the continuum": list(rows.values())}, checks, figure)
