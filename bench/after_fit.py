"""`match` and `deconvolve` against the independent simulator in the folder that --cases names."""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import find_peaks

import detwine

GAMMA = 17.0
LINE_FWHM = 7.4  # km/s, of a weak line of a cool star at v sin i = 2
UNBLURRED = 3e6  # a resolving power that leaves the lines as they are


def pairs(systems, seed):
    """By name: the stars, light, orbit, range, epochs, S/N, resolving power and pixels."""
    cool, hot, orbit, green = systems.cool_star, systems.hot_star, systems.Orbit, systems.GREEN
    wide, close = orbit(17.3, 45, 58, 0.25, 130), orbit(6.3, 110, 170, 0.15, 60)

    def cool_pair(*vsini):
        return [cool(2 * seed + i, v, line_list=seed) for i, v in enumerate(vsini)]

    return {
        "cool": (cool_pair(12, 8), [0.7, 0.3], wide, green, 16, 100, 45_000, 2800),
        "hot": ([hot("O", 150), hot("B", 110)], [0.7, 0.3], close, systems.BLUE, 16, 200, 20_000, 3000),
        "faint": (cool_pair(12, 20), [0.95, 0.05], wide, green, 16, 100, 45_000, 2800),
        "blended": (cool_pair(80, 64), [0.65, 0.35], orbit(60.3, 20, 28, 0.25, 130), green, 16, 100, 45_000, 2800),
    }


def fitted(series, **model):
    with tempfile.TemporaryDirectory() as folder:
        series.write(Path(folder))
        return detwine.fit(detwine.read_run(Path(folder) / "run.toml").replace(model=model))


def template(systems, star, span, mismatch, random):
    """Without rotation or instrument; each line's optical depth is off by `mismatch` rms."""
    factors = np.maximum(random.normal(1, mismatch, len(star.lines)), 0)
    lines = [
        replace(line, tau=f * line.tau, stark_tau=f * line.stark_tau)
        for line, f in zip(star.lines, factors, strict=True)
    ]
    profile = systems.Profile(systems.Star(tuple(lines), 0), span)
    return detwine.Spectrum(np.exp(profile.grid[::2]), profile.flux(UNBLURRED)[::2])


def bench_match(systems, seeds, names):
    print("pair, mismatch, resolving power; then rms miss / worst miss / rms of miss over error / share within 1 error")
    for name in names:
        rows = {}
        for seed in seeds:
            series = systems.Series(*pairs(systems, seed)[name], seed)
            series.velocities += GAMMA * (1 + series.velocities / systems.C)
            result, random = fitted(series, light=[0.5, 0.5]), np.random.default_rng(seed)
            truth = {"light_b": series.light[1], "gamma": GAMMA}
            truth |= {f"vsini_{star}": s.vsini for star, s in zip("ab", series.stars, strict=True)}
            for mismatch in (0.0, 0.2):
                templates = [template(systems, star, series.span, mismatch, random) for star in series.stars]
                for resolution in (series.resolution, None):
                    found = detwine.match(result, templates, resolution=resolution)
                    row = [
                        (found.estimates[key].value - value, found.estimates[key].error) for key, value in truth.items()
                    ]
                    rows.setdefault((mismatch, resolution), []).append((row, [w.code for w in found.warnings]))
                    assert found.light_bounds["b"][0] < series.light[1] < found.light_bounds["b"][1]
        for (mismatch, resolution), draws in rows.items():
            misses, errors = np.array([row for row, _ in draws]).T
            cells = []
            for (key, value), miss, error in zip(truth.items(), misses, errors, strict=True):
                scale, unit = (100 / value, "%") if key.startswith("vsini") else (1, "")
                rms, worst, pull = np.mean(miss**2) ** 0.5, np.abs(miss).max(), np.mean((miss / error) ** 2) ** 0.5
                covered = np.mean(np.abs(miss) < error)
                cells.append(f"{key} {scale * rms:.2g}{unit} / {scale * worst:.2g}{unit} / {pull:.2f} / {covered:.0%}")
            codes = [code for _, warned in draws for code in warned]
            print(
                f"{name:8}{mismatch:4.0%} {resolution or 'fitted':>6}",
                *cells,
                {c: codes.count(c) for c in codes} or "",
                sep="  ",
                flush=True,
            )


def bench_deconvolve(systems, seeds):
    print("lines' FWHM over the instrument's: cores' rms miss before / after; pixels covered, cores' miss over error")
    for resolution, pixels in ((35_000, 2800), (25_000, 2000), (15_000, 1200)):
        rows = []
        for seed in seeds:
            _, light, orbit, span, epochs, *_ = pairs(systems, seed)["cool"]
            stars = [systems.cool_star(2 * seed + i, 2, line_list=seed) for i in range(2)]
            series = systems.Series(stars, light, orbit, span, epochs, 100, resolution, pixels, seed)
            result = fitted(series)
            sharp = detwine.deconvolve(result, resolution)
            rows.append(
                [core_errors(result.spectra[s], sharp[s], p, span) for s, p in zip("ab", series.profiles, strict=True)]
            )
        for star, draws in zip("AB", np.transpose(rows, (1, 0, 2)), strict=True):
            before, after, covered, cores = draws.mean(axis=0)
            ratios = draws[:, 1] / draws[:, 0]
            print(
                f"{LINE_FWHM * resolution / systems.C:.2f} star {star}: {before:.3f} / {after:.3f} "
                f"(ratio {ratios.mean():.2f}, worst {ratios.max():.2f}); {covered:.0%}, {cores:.1f}",
                flush=True,
            )


def core_errors(blurred, sharp, profile, span):
    """The cores are the minima of the truth that are over 10% deep."""
    inside = (sharp.wavelength > span[0] + 1) & (sharp.wavelength < span[1] - 1)
    wavelength = sharp.wavelength[inside]
    truth = profile.seen(profile.flux(UNBLURRED), wavelength, 0.0)
    cores = find_peaks(1 - truth, height=0.1, prominence=0.05)[0]
    before, after = np.interp(wavelength, blurred.wavelength, blurred.flux) - truth, sharp.flux[inside] - truth
    covered = np.abs(after) < sharp.error[inside]
    return (
        *(np.mean(miss[cores] ** 2) ** 0.5 for miss in (before, after)),
        covered.mean(),
        np.linalg.norm(after[cores]) / np.linalg.norm(sharp.error[inside][cores]),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, required=True, help="the folder that holds systems.py")
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--only", nargs="+", default=["cool", "hot", "faint", "blended", "deconvolve"])
    arguments = parser.parse_args()
    sys.path.insert(0, str(arguments.cases))
    import systems

    seeds = range(arguments.first_seed, arguments.first_seed + arguments.draws)
    bench_match(systems, seeds, [name for name in arguments.only if name != "deconvolve"])
    if "deconvolve" in arguments.only:
        bench_deconvolve(systems, seeds)


if __name__ == "__main__":
    main()
