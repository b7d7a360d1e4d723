"""Results made up from analytic lines, for tests of what stores and shows them."""

import dataclasses

import numpy as np

from detwine.core.errors import Notice
from detwine.core.result import Covariance, Estimate, Residuals, Result, Strengths
from detwine.core.spectrum import Spectrum
from detwine.orbits.kepler import orbit_velocities

ORBIT = {
    "period": Estimate(20.54),
    "t_peri": Estimate(2458997.01234, 0.00312),
    "e": Estimate(0.53712, 0.00048),
    "omega": Estimate(106.163, 0.21),
    "k_a": Estimate(68.6137, 0.0234),
    "k_b": Estimate(97.58, 1.26),
    "gamma": Estimate(-5.6),
}


def made_result(*, components=("a", "b"), pixels=600, count=8, starts=(5100.0,), **changes):
    random = np.random.default_rng(1)
    grids = [start * np.exp(5e-6 * np.arange(pixels)) for start in starts]
    wavelength = np.concatenate(grids)
    spectra = {}
    for index, name in enumerate(components):
        phase = np.arange(wavelength.size) / (17 + 5 * index)
        flux = 1 - 0.5 * np.sin(phase) ** 40 * np.sin(phase / 7.3) ** 2
        error = np.full(wavelength.size, 0.003 * 4**index)
        flux += random.normal(0, error)
        spectra[name] = Spectrum(wavelength, flux, error, name=name, order_sizes=[pixels] * len(starts))
    times = 2459000 + np.sort(random.uniform(0, 60, count))
    velocities = orbit_velocities({name: estimate.value for name, estimate in ORBIT.items()}, times, 2)
    epochs = {
        "file": np.array([f"night {index}.fits" for index in range(count)]),
        "time": times,
        "v_bary": random.uniform(-20, 20, count),
        "snr": np.full(count, 80.0),
        "reduced_chi2": random.normal(1, 0.03, count),
        "rejected": np.arange(count),
    }
    for index, name in enumerate(name for name in components if name != "static"):
        epochs[f"rv_{name}"] = velocities[:, index] if index < 2 else np.zeros(count)
        epochs[f"rv_{name}_measured"] = epochs[f"rv_{name}"] + random.normal(0, 0.4, count)
        epochs[f"rv_{name}_error"] = np.full(count, 0.4)
        epochs[f"light_{name}"] = np.full(count, 0.6 / 2**index)
    if "static" in components:
        epochs |= {"rv_static": epochs["v_bary"], "static": np.linspace(0.5, 1.5, count)}
    residuals = [Residuals(grid, random.standard_normal((count, pixels), np.float32)) for grid in grids]
    for part in residuals:
        part.values[:] *= 0.01
        part.values[2, 10:40] = np.nan
    steps = np.arange(9.0)
    result = Result(
        spectra=spectra,
        orbit=dict(ORBIT),
        derived={"m_sin3i_a": Estimate(2.4312, 0.0712), "mass_ratio": Estimate(0.70315, 0.0091)},
        covariance=Covariance(("k_a", "k_b"), np.array([[0.0234**2, 1e-3 / 3], [1e-3 / 3, 1.26**2]])),
        epochs=epochs,
        residuals=residuals,
        residual_norm=2.60641,
        chi2=25410.2,
        degrees_of_freedom=25000.5,
        converged=True,
        iterations=9,
        evaluations=14,
        solver="lsqr",
        method="gauss-newton",
        seconds=0.41,
        peak_memory=123_000_000,
        history=np.column_stack([steps, steps + 1, *[25410.2 + 4e3 * 0.2**steps] * 2, 0 * steps]),
        warnings=[Notice("poor-coverage", "The epochs miss one quadrature.")],
        assumptions=["The text files were taken as barycentric."],
        settings={"orbit": {"fixed": ["period"]}, "fit": {"vary": ["orbit"]}},
        diagnostics={
            "coverage": {"n_spectra": count, "n_independent": 7, "n_max": 26.84, "q_d": 0.228},
            "rivals": [{"delta_chi2": 31.2, "orbit": {"period": 10.27, "k_a": 55.0}}],
        },
    )
    return dataclasses.replace(result, **changes)


def doubtful_result(**options):
    """Epoch 2 is down-weighted, 5 moonlit and 7 both; star B is not detected; an interval is left out of K."""
    result = made_result(**options)
    epochs, (low, high) = result.epochs, result.residuals[0].wavelength[[0, -1]]
    epochs["weight"], epochs["moonlight"] = np.ones(len(epochs["time"])), np.zeros(len(epochs["time"]))
    epochs["weight"][[1, 6]], epochs["reduced_chi2"][[1, 6]] = (0.25, 0.998), (4.2, 1.3)
    epochs["moonlight"][[4, 6]] = 0.3, 1
    epochs["rv_b_measured"][:] = epochs["rv_b_error"][:] = np.nan
    result.warnings.append(Notice("no-companion", "The data do not support star B."))
    edges = np.linspace(low, high, 4).tolist()
    rows = [
        {"wavelengths": edges[i : i + 2], "left_out": i == 1, "k_a": {"value": k, "error": 0.05}}
        for i, k in enumerate((68.6, 61.0, 68.65))
    ]
    result.diagnostics["by_range"] = {"ranges": rows, "chi2": {"k_a": 0.5}, "freedom": 1, "disagree": []}
    return result


def add_other_light(result):
    """Two sky lines that vary apart, a telluric line on top of one, and a drifting instrument.

    Returns the true transmission and sky of an epoch, as a function of its index and the wavelengths.
    """
    count, grid = len(result.epochs["time"]), result.residuals[-1].wavelength
    centres, drift = grid[[150, 400]], np.linspace(-2, 3, count)
    strengths = np.random.default_rng(2).uniform(0.3, 2, (count, 3))

    def line(wavelength, number):
        return np.exp(-(((wavelength - centres[number]) / 0.15) ** 2))

    sky, near = np.concatenate([grid[110:190], grid[360:440]]), grid[360:440]
    result.spectra["airglow"] = Spectrum(sky, 1 + 2 * line(sky, 0) + line(sky, 1), order_sizes=[80, 80])
    result.spectra["tellurics"] = Spectrum(near, 1 - 0.6 * line(near, 1))
    lines = centres[:, None] + [-1, 1]
    result.terms = {
        "airglow": Strengths(
            multiplies=False, lines=lines[::-1], values=strengths[:, 1::-1], summary="Sky.", unabsorbed=True
        ),
        "tellurics": Strengths(multiplies=True, lines=lines[1:], values=strengths[:, 2:], summary="Air."),
    }
    result.epochs["v_instrument"] = drift
    for name in result.terms:
        result.epochs |= {f"rv_{name}": result.epochs["v_bary"], name: np.ones(count)}

    def truth(index, wavelength):
        rest, (first, second, air) = wavelength / (1 + drift[index] / 299792.458), strengths[index]
        return (1 - 0.6 * line(rest, 1)) ** air, 2 * first * line(rest, 0) + second * line(rest, 1)

    return truth
