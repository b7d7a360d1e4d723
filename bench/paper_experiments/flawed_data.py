"""Section 3.3: two noisy spectra, unequal continuum levels, and only three spectra."""

import numpy as np

from detwine import separate

from .common import PLAIN, Outcome, deviation, draw_spectra, panels, spectrum_error
from .mizar import DRAWS, EPOCHS, mizar

GOOD, NOISY, UNLEVEL, THREE = "20 good spectra", "two at S/N 10", "three wrong continua", "three spectra"


def flaws():
    """The options of each series."""
    good = mizar()
    snr, levels = np.full(EPOCHS, 100), np.ones(EPOCHS)
    snr[[4, 13]] = 10
    levels[[1, 13, 18]] = 0.98, 1.05, 0.9
    apart = good.velocities[:, 0] - good.velocities[:, 1]
    quadratures_and_conjunction = np.sort([apart.argmin(), apart.argmax(), np.abs(apart).argmin()])
    return {
        GOOD: {},
        NOISY: {"snr": snr},
        UNLEVEL: {"continuum_level": levels},
        THREE: {"times": good.times[quadratures_and_conjunction]},
    }


def run():
    figure, axes = panels(4, 2, sharex=True, sharey="row")
    rows, errors = {}, {}
    for (label, options), pair in zip(flaws().items(), axes, strict=True):
        row = rows[label] = {"series": label}
        series = [mizar(noise_seed=draw, **options) for draw in range(DRAWS)]
        for (method, settings), panel in zip({"plain": PLAIN, "default": {}}.items(), pair, strict=True):
            solved = [(separate(made.run.replace(**settings)), made) for made in series]
            errors[label, method] = np.mean([[spectrum_error(*one, n) for n in "ab"] for one in solved], axis=0)
            row |= dict(zip((f"A, {method}", f"B, {method}"), errors[label, method], strict=True))
            level = np.mean([deviation(*one, name).mean() for one in solved for name in "ab"])
            row[f"level, {method}"] = f"{100 * level:z.2f}"
            draw_spectra(panel, *solved[0], (6705, 6725), f"{label}, {method}")

    def damage(label, method):
        return errors[label, method] / errors[GOOD, method]

    checks = {
        "without weights, two noisy spectra more than double the error": damage(NOISY, "plain").min() > 2,
        "with weights they add under 15%": damage(NOISY, "default").max() < 1.15,
        "wrong continua move the level by under 0.5%": abs(float(rows[UNLEVEL]["level, default"])) < 0.5,
        "three spectra separate the stars, to 3% of the continuum": errors[THREE, "default"].max() < 3,
    }
    stricter = {"wrong continua add under 15% to the error": damage(UNLEVEL, "default").max() < 1.15}
    return Outcome({"Flawed data (% of the continuum)": list(rows.values())}, checks, figure, stricter)
