"""Section 3.3, Table 1: a Mizar-like SB2 at six noise levels, started from cross-correlation."""

import numpy as np
from matplotlib.ticker import LogLocator

from detwine import Run, Spectrum, ccf, fit, separate, simulate
from detwine.report.style import COLOURS

from .common import LITHIUM_REGION, PLAIN, Outcome, deviation, draw_spectra, panels

DRAWS = 5
WINDOWS = ((6734.2, 6737.0), (6700.0, 6702.5))
LEVELS = (10, 20, 40, 60, 80, 100)
TABLE_1 = {
    "S/N1": (27, 58, 106, 173, 231, 252),
    "S/N2": (28, 61, 115, 136, 200, 273),
    "ccf a": (1.571, 0.807, 0.783, 0.775, 0.745, 0.752),
    "ccf b": (5.930, 2.779, 2.166, 2.146, 2.206, 2.025),
    "free a": (1.540, 0.760, 0.748, 0.680, 0.643, 0.520),
    "free b": (4.146, 1.831, 1.566, 1.514, 1.351, 1.525),
    "k_a": (0.58, 0.31, 0.25, 0.23, 0.21, 0.17),
    "k_b": (1.4, 0.68, 0.47, 0.46, 0.41, 0.45),
    "e": (0.0076, 0.0040, 0.0030, 0.0028, 0.0026, 0.0023),
    "omega": (0.95, 0.51, 0.39, 0.36, 0.34, 0.29),
}
ELEMENTS = ("k_a", "k_b", "e", "omega")
EPOCHS = 20


def mizar(**options):
    usual = {"epochs": EPOCHS, "vsini": (5, 20), "light": (0.5, 0.5), "shared_lines": True, "step": 1.17}
    return simulate(wavelengths=LITHIUM_REGION, **usual | options)


def one_draw(snr, draw):
    """The scatter of the spectrum and the velocities about the truth, and the errors of the elements."""
    made = mizar(snr=snr, noise_seed=1000 * draw + snr)
    rest = np.arange(6685, 6760, 0.01)
    table = ccf(made.run, [Spectrum(rest, flux(rest)) for flux in made.truth.values()]).epochs
    known = {"period": made.orbit["period"], "fixed": "period"}
    start = Run(made.spectra, table, model={"light": (0.5, 0.5)}, orbit=known, fit={"vary": "velocities"})
    free = fit(start)
    elements = {name: found.value for name, found in free.orbit.items()}
    bound = fit(made.run.replace(orbit=elements | known))
    given = Run(made.spectra, {name: free.epochs[name] for name in ("rv_a", "rv_b")})
    plain, uncorrected = (separate(given.replace(**keys)) for keys in (PLAIN, {"model": {"continuum": "none"}}))
    found = {name: free.orbit[name].error for name in ELEMENTS}
    found |= {f"S/N{n}": np.std(deviation(free, made, "a", window)) for n, window in enumerate(WINDOWS, 1)}
    for name, result in {"whole": free, "uncorrected": uncorrected, "plain": plain}.items():
        found[name] = np.std(deviation(result, made, "a"))
    for stage, columns in (("ccf", table), ("free", free.epochs), ("orbit", bound.epochs)):
        for name, truth in zip("ab", made.velocities.T, strict=True):
            found[f"{stage} {name}"] = rms(columns[f"rv_{name}"] - truth)
    return found, free, made


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def run():
    figure, axes = panels(3, 2)
    ours = {}
    for snr in LEVELS:
        draws = [one_draw(snr, draw) for draw in range(DRAWS)]
        for name in draws[0][0]:
            ours.setdefault(name, []).append(rms([found[name] for found, _, _ in draws]))
        if snr in (10, 100):
            draw_spectra(axes[0, int(snr == 100)], *draws[0][1:], (6705, 6725), f"S/N {snr}")
    ours = {name: np.array(values) for name, values in ours.items()}
    ours |= {name: 1 / ours[name] for name in ("S/N1", "S/N2", "whole", "uncorrected", "plain")}
    summed = {name: np.sqrt(EPOCHS) * values for name, values in ours.items()}
    paper = {name: np.array(values) for name, values in TABLE_1.items()}

    def row(label, values):
        return {"S/N of the data": label, **dict(zip(map(str, LEVELS), values.tolist(), strict=True))}

    gain = [row(f"{n}, {who}", of[n]) for n in ("S/N1", "S/N2") for who, of in (("paper", paper), ("ours", ours))]
    gain += [row("whole range, ours", ours["whole"])]
    gain += [row('same, continuum = "none"', ours["uncorrected"]), row("same, plain", ours["plain"])]
    velocities = []
    for name in "ab":
        for stage in ("ccf", "free", "orbit"):
            key, label = f"{stage} {name}", f"{name.upper()}, {stage}"
            if key in paper:
                velocities.append(row(f"{label}, paper", paper[key]))
            if stage != "orbit":
                velocities.append(row(f"{label}, our rms", ours[key]))
            velocities.append(row(f"{label}, our root sum", summed[key]))
    errors = [row(f"{n}, {who}", of[n]) for n in ELEMENTS for who, of in (("paper", paper), ("ours", ours))]

    def below(values, key):
        return all((values[f"{key} {name}"] <= paper[f"free {name}"]).all() for name in "ab")

    best = np.maximum(paper["S/N1"], paper["S/N2"])
    squares = {name: values**2 for name, values in summed.items()}
    checks = {
        "S/N1 and S/N2 reach the table's": all((ours[n] >= paper[n]).all() for n in ("S/N1", "S/N2")),
        "free velocities are as good as the table's, read as rms": below(ours, "free"),
        "the errors of the elements are no larger": all((ours[n] <= paper[n]).all() for n in ELEMENTS),
    }
    stricter = {
        "the S/N over the whole range reaches the better window's": (ours["whole"] >= best).all(),
        "likewise without continuum corrections": (ours["uncorrected"] >= best).all(),
        "free velocities are as good, read as the root of the sum": below(summed, "free"),
        "free velocities are as good, read as the sum": below(squares, "free"),
        "velocities on a fitted orbit are as good on both readings": below(summed, "orbit") and below(squares, "orbit"),
    }
    draw_comparison(axes[1:], ours, summed, paper)
    tables = {"S/N of star A": gain, "Velocity errors (km/s)": velocities, "Errors of the elements": errors}
    return Outcome(tables, checks, figure, stricter)


def draw_comparison(axes, ours, summed, paper):
    comparisons = {
        "S/N of star A": ("a", paper["S/N1"], {"S/N1": ours["S/N1"], "whole range": ours["whole"]}),
        "Error of K of star B (km/s)": ("b", paper["k_b"], {"ours": ours["k_b"]}),
    }
    for name in "ab":
        key = f"free {name}"
        curves = {"rms": ours[key], "root sum": summed[key]}
        comparisons[f"Free velocities of star {name.upper()} (km/s)"] = (name, paper[key], curves)
    for panel, (title, (name, theirs, curves)) in zip(axes.flat, comparisons.items(), strict=True):
        panel.loglog(LEVELS, theirs, "s", color="black", ms=4, label="paper")
        for style, (label, values) in zip(("-", "--"), curves.items(), strict=False):
            panel.plot(LEVELS, values, style, color=COLOURS[name], label=label)
        panel.set_xticks(LEVELS, map(str, LEVELS))
        panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.tick_params(which="minor", labelbottom=False, labelleft=False)
        panel.set_title(title, loc="left", size=9)
        panel.legend(fontsize=8, frameon=False, ncols=3, loc="upper left" if title.startswith("S/N") else "lower left")
    for panel in axes[-1]:
        panel.set_xlabel("S/N of the data")
