"""Whether the errors and warnings can be trusted, on series made from analytic lines.

python bench/calibration.py [coverage no-companion tilt] [--draws 200] [--workers 2]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from harness import record

import detwine

SETS = {
    f"{name}, {grid} grid": options | {"grid": grid}
    for name, options in {
        "S/N 100": {"snr": 100},
        "S/N 30": {"snr": 30},
        "S/N 30, 10% star": {"snr": 30, "light": (0.9, 0.1)},
    }.items()
    for grid in ("log", "linear")
}
SETS["S/N 30, 10% star, blended"] = {
    "snr": 30,
    "light": (0.9, 0.1),
    "orbit": {"k_a": 20, "k_b": 30},
}
SPECTRUM_DRAWS = 20  # each has thousands of pixels, so few are enough


def without_slow_waves(difference, error):
    position = np.linspace(-1, 1, difference.size)
    return difference - np.polyval(np.polyfit(position, difference, 3, w=1 / error), position)


def one_draw(options, draw):
    series = detwine.simulate(pixels=2000, rough_start=True, noise_seed=10_000 + draw, **options)
    result = detwine.fit(series.run.replace(output={"errors": draw < SPECTRUM_DRAWS}, solver={"threads": 1}))
    orbit = [(result.orbit[name].value - series.orbit[name], result.orbit[name].error) for name in ("k_a", "k_b")]
    inside = [
        np.mean(np.abs(without_slow_waves(s.flux - series.truth[name](s.wavelength), s.error)) < s.error)
        for name, s in result.spectra.items()
        if s.error is not None
    ]
    return orbit, inside, bool(result.warnings), bool(result.terms)


def coverage(pool, draws):
    figures = {}
    for name, options in SETS.items():
        orbits, inside, warned, false_terms = zip(*pool.map(partial(one_draw, options), range(draws)), strict=True)
        misses, errors = np.array(orbits).transpose(2, 0, 1)
        figures[name] = {
            "error": errors.mean(axis=0).round(3).tolist(),
            "covered": (np.abs(misses) < errors).mean(axis=0).tolist(),
            "bias_over_error": (misses.mean(axis=0) / errors.mean(axis=0)).round(2).tolist(),
            "spectra_covered": np.mean(inside[:SPECTRUM_DRAWS], axis=0).round(3).tolist(),
            "with_warnings": sum(warned),
            "with_terms": sum(false_terms),
        }
        print(name, figures[name], flush=True)
    return figures


def one_single_star(draw):
    """Every other system has continuum errors of 1%. Every fourth is searched blind rather than started."""
    generator = np.random.default_rng([3, draw])
    amplitude = generator.uniform(15, 80)
    series = detwine.simulate(
        stars=1,
        orbit={"k_a": amplitude, "e": generator.uniform(0, 0.6), "omega": generator.uniform(0, 360)},
        epochs=int(generator.integers(12, 26)),
        sampling="random",
        snr=generator.uniform(30, 150),
        vsini=generator.uniform(3, 40),
        continuum_error=0.01 * (draw % 2),
        grid=generator.choice(["log", "linear"]).item(),
        pixels=2000,
        rough_start=True,
        seed=20_000 + draw,
    )
    start = {"k_b": amplitude * generator.uniform(1, 2)}
    if draw % 4 == 3:
        start = dict.fromkeys(("t_peri", "e", "omega", "k_a"))
    run = series.run.replace(model={"stars": 2, "light": None}, orbit=start, output={"errors": False})
    result = detwine.fit(run.replace(solver={"threads": 1}))
    return "no-companion" in [w.code for w in result.warnings], min(result.diagnostics["support"].values())


def no_companion(pool, draws):
    warned, support = zip(*pool.map(one_single_star, range(min(draws, 100))), strict=True)
    return {"systems": len(warned), "warned": sum(warned), "highest_supports": np.sort(support)[-5:].round(1).tolist()}


def one_tilt(case):
    """The change of a 10% star's spectrum, in its errors, when one epoch is tilted by 0.5% from end to end."""
    epoch, snr, continuum = case
    spectra = []
    for tilt in (0.0, 0.005):
        series = detwine.simulate(light=(0.9, 0.1), snr=snr, continuum_tilt=tilt * (np.arange(20) == epoch))
        spectra.append(detwine.separate(series.run.replace(model={"continuum": continuum})).spectra["b"])
    return np.abs((spectra[1].flux - spectra[0].flux) / spectra[0].error).max()


def tilt(pool, draws):
    return {
        f"S/N {snr}, continuum {continuum}, largest change over error": max(
            pool.map(one_tilt, [(epoch, snr, continuum) for epoch in range(0, 20, 3)])
        )
        for snr in (30, 100, 300)
        for continuum in ("auto", "none")
    }


def main():
    cases = {"coverage": coverage, "no-companion": no_companion, "tilt": tilt}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(cases))
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        for name in arguments.cases:
            record(name, cases[name](pool, arguments.draws))


if __name__ == "__main__":
    main()
