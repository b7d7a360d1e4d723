"""A hierarchical triple, which the paper leaves to future work."""

import numpy as np

from detwine import fit, simulate
from detwine.report.style import COLOURS, VELOCITY_LABEL

from .common import Outcome, draw_spectra, panels

DRAWS = 5
AMPLITUDES = ("k_a", "k_b", "k_ab", "k_c")


def run():
    values, errors = np.empty((2, DRAWS, len(AMPLITUDES)))
    for draw in range(DRAWS):
        made = simulate(stars=3, epochs=40, sampling="random", baseline=500, rough_start=True, seed=draw)
        result = fit(made.run.replace(orbit={"fixed": ["period"]}))
        for column, name in enumerate(AMPLITUDES):
            values[draw, column], errors[draw, column] = result.orbit[name].value, result.orbit[name].error
    truth = np.array([made.orbit[name] for name in AMPLITUDES])
    pulls = np.abs(values - truth) / errors
    rows = [
        {
            "km/s": name,
            "true": truth[column],
            "first system": f"{values[0, column]:.3f} ± {errors[0, column]:.3f}",
            f"largest miss in {DRAWS}, in errors": pulls[:, column].max(),
        }
        for column, name in enumerate(AMPLITUDES)
    ]
    figure, ((left, right),) = panels(1, 2)
    figure.set_figheight(3)
    draw_spectra(left, result, made, (5020, 5040), "Stars A, B and C")
    days = made.times - made.orbit["t_peri"]
    for name in "abc":
        right.plot(days, result.epochs[f"rv_{name}"], "o", color=COLOURS[name], ms=5)
    right.plot(days, made.velocities, "+", color="black", ms=4, mew=0.6)
    right.set(xlabel="Days", ylabel=VELOCITY_LABEL)
    right.set_title("Fitted (dots) and true (crosses) velocities", loc="left", size=9)
    return Outcome({"Triple": rows}, {"all semi-amplitudes are within three errors": pulls.max() < 3}, figure)
