"""Section 3.2: a single-lined binary under telluric lines of alternating strength, and in a nebula."""

import numpy as np

from detwine import Run, fit, simulate

from .common import Outcome, draw_spectra, finish, panels, spectrum_error

SNR = 100
STRENGTHS = np.array([1.0, 0.5] * 10)
C = 299792.458


def gaussians(lines, fwhm):
    """A template with lines {wavelength: height} of one FWHM in km/s."""

    def flux(at):
        return 1 + sum(height * 0.5 ** (2 * C * np.log(at / line) / fwhm) ** 2 for line, height in lines.items())

    return flux


def cases():
    """The label, simulation, run and plotted span of each case."""
    common = {"stars": 1, "snr": SNR, "step": 1.17, "rough_start": True}
    oxygen = dict.fromkeys((7695.8, 7696.9, 7698.7, 7699.8, 7701.1, 7702.2), -0.35)
    star, air = {"a": gaussians({7698.96: -0.6}, 20)}, gaussians(oxygen, 7)
    red = common | {"wavelengths": (7690, 7708)}
    made = simulate(templates=star | {"static": air}, static="telluric", static_strength=STRENGTHS, **red)
    for label, column in (("given", {"static": STRENGTHS}), ("ignored", {"static": np.ones(20)}), ("fitted", {})):
        start = Run(made.spectra, {"time": made.times} | column, **made.run.to_dict())
        yield f"telluric, strengths {label}", made, start, (7694, 7704)
    for label, width in (("broad", 120), ("narrow", 15)):
        made = simulate(
            templates={"a": gaussians({6562.8: -0.6}, 45), "static": gaussians({6562.8: 1.0}, width)},
            static="nebular",
            wavelengths=(6552, 6574),
            **common,
        )
        yield f"{label} nebular emission", made, made.run, (6557, 6569)


def run():
    figure, axes = panels(5, 2)
    rows, results = [], []
    for (label, made, start, span), (left, right) in zip(cases(), axes, strict=True):
        result = fit(start.replace(orbit={"fixed": "period"}))
        results.append(result)
        residuals, amplitude = result.residuals[0], result.orbit["k_a"]
        rows.append(
            {
                "case": label,
                "residual rms / noise": SNR * np.sqrt(np.nanmean(residuals.values**2)),
                "star's error (%)": spectrum_error(result, made, "a"),
                "K - true (km/s)": amplitude.value - made.orbit["k_a"],
                "error of K": amplitude.error,
            }
        )
        draw_spectra(left, result, made, span, f"{label}: star and static lines")
        right.plot(residuals.wavelength, residuals.values.T, color="grey", lw=0.3)
        right.set_ylim(-0.13, 0.13)
        finish(right, span, "residuals of all 20 spectra")
    fitted = results[2].epochs["static"]
    ratio = fitted[1::2].mean() / fitted[::2].mean()
    excess = [row["residual rms / noise"] for row in rows]
    checks = {
        "residuals are noise wherever the strengths are modelled": max(excess[:1] + excess[2:]) < 1.05,
        "ignored strengths show in the residuals": excess[1] > 1.5,
        "the star's spectrum is better than one observation in every case": all(
            row["star's error (%)"] < 100 / SNR for row in rows
        ),
        f"the fitted strengths alternate by 0.5 within 0.01 (found {ratio:.3f})": abs(ratio - 0.5) < 0.01,
    }
    return Outcome({"Static lines": rows}, checks, figure)
