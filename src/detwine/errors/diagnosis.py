"""Warnings about a result, in plain words."""

from collections.abc import Iterator

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, STAR_NAMES, Array
from detwine.core.errors import Notice
from detwine.core.segment import Segment
from detwine.errors.offsets import Jitter, Offsets
from detwine.fitting.parameters import Point
from detwine.fitting.start import CLOSE_RIVAL
from detwine.prepare.noise import MAD_TO_SIGMA
from detwine.prepare.remarks import listed
from detwine.prepare.timetable import Timetable

POOR_CHI2 = 2.0
_MOST_REJECTED = 0.01  # separate places, per pixel
_BAD_WEIGHT = 0.5


def about_stars(absent: list[int], faint: list[int], stars: int) -> Iterator[Notice]:
    for star in sorted(set(faint) - set(absent)):
        yield Notice(
            "too-faint",
            f"Star {STAR_NAMES[star].upper()} shows in the series as a whole but not in single epochs, so its "
            'velocities were held at their start. Measure its orbit with vary = "orbit".',
        )
    if len(absent) == stars:
        yield Notice("no-lines", "No star's lines stand out of the noise. Check the ranges, the times and the orbit.")
    if absent and stars > 1:
        names = [STAR_NAMES[star] for star in absent]
        yield Notice(
            "no-companion",
            f"The data do not support star {' or '.join(map(str.upper, names))}: its spectrum is noise and its motion "
            f"unknown. Try a longer range, or leave k_{' and k_'.join(names)} out to have it searched. `detwine "
            "limit` says how bright a star could hide.",
        )


def about_misfit(
    files: list[str], reduced_chi2: Array, weight: Array, rejected: float, offsets: Offsets, varying: set[int]
) -> Iterator[Notice]:
    """`varying` are the stars whose lines all change shape, so that odd velocities are no fault of an epoch."""
    typical = float(np.median(reduced_chi2))
    significance = np.nan_to_num(np.abs(offsets.values / offsets.errors))
    significance[:, list(varying)] = 0
    usual = np.maximum(MAD_TO_SIGMA * np.median(significance, axis=0), 1)
    if typical > POOR_CHI2:
        yield Notice(
            "poor-fit",
            f"The residuals are {np.sqrt(typical):.1f} times the noise. The orbit may be wrong or incomplete, the "
            "lines may vary, or the noise is understated. Look at the trailed residuals.",
        )
    elif rejected > _MOST_REJECTED:
        yield Notice("poor-fit", f"There is an outlier every {1 / rejected:.0f} pixels. Look at the trailed residuals.")
    findings: dict[str, list[str]] = {}
    for epoch, name in enumerate(files):
        star = int((significance[epoch] / usual).argmax())
        if significance[epoch, star] > 6 * usual[star]:
            finding = f"star {STAR_NAMES[star].upper()} is far off the model"
            name += f" ({offsets.values[epoch, star]:+.2g} km/s)"
        elif weight[epoch] < _BAD_WEIGHT or reduced_chi2[epoch] > max(2.5 * typical, 1.5):
            finding = (
                "the fit is much worse than in the others" + bool(weight[epoch] < 1) * ", so the weight was lowered"
            )
        else:
            continue
        findings.setdefault(finding, []).append(name)
    if sentences := [f"In {listed(names)} {finding}." for finding, names in findings.items()]:
        yield Notice("bad-epoch", f"{' '.join(sentences)} Check the time, frame and continuum, or leave it out.")


def about_jitter(jitter: Jitter, varying: set[int]) -> Iterator[Notice]:
    if not jitter.total.any():
        return
    amounts = " and ".join(
        f"{value:.2g} km/s ({STAR_NAMES[k].upper()})" for k, value in enumerate(jitter.total) if value
    )
    names = " and ".join(STAR_NAMES[star].upper() for star in sorted(varying))
    cause = f", since the lines of star {names} vary" if varying else ""
    if jitter.locked.any():
        cause += ". The scatter repeats with the orbit, as from a spot, a distorted star or a wrong eccentricity"
    yield Notice(
        "velocity-scatter",
        f"The epochs scatter about the model by {amounts} more than their noise allows{cause}. The errors of fitted "
        "elements include this.",
    )


def about_coverage(point: Point, timetable: Timetable, step_kms: float, independent: int) -> Iterator[Notice]:
    finding = None
    if point.elements:
        phases = np.sort((timetable.times - point.elements["t_peri"]) / point.elements["period"] % 1)
        gap = np.diff(phases, append=phases[0] + 1).max()
        amplitude = point.elements["k_a"]
        swing = np.ptp(point.velocities[:, 0]) / (2 * amplitude) if amplitude > step_kms else 1.0
        if gap > 0.6:
            finding = f"No spectrum falls in {gap:.0%} of the orbit"
        elif swing < 0.6:
            finding = f"The spectra span only {swing:.0%} of the velocity curve"
    if len(timetable.components) > 1 and independent <= len(timetable.components):
        finding = f"Only {independent} of the spectra differ by two pixels or more in velocity"
    if finding:
        yield Notice("poor-coverage", f"{finding}, so the result is weakly held. `detwine plan` suggests times.")


def about_windows(segments: list[Segment], point: Point, timetable: Timetable) -> Iterator[Notice]:
    shifts = timetable.log_shifts(point.velocities)
    swing = np.ptp(shifts[:, :, None] - shifts[:, None, :], axis=0).max()
    widths = []
    for segment in segments:
        seen = np.flatnonzero(segment.weight.any(axis=0)) * segment.step
        widths += [
            np.ptp(run)
            for run in np.split(seen, np.flatnonzero(np.diff(seen) > max(0.2 * swing, 2 * segment.step)) + 1)
        ]
    if (typical := np.average(widths, weights=np.add(widths, 1e-12))) < 1.5 * swing:
        yield Notice(
            "narrow-windows",
            f"The intervals left by the ranges and mask are {typical * SPEED_OF_LIGHT:.0f} km/s wide, and the stars "
            f"move by {swing * SPEED_OF_LIGHT:.0f} km/s against each other. Lines leave the data, so the result may be "
            "off by several errors. Use wider ranges.",
        )


def about_ranges(by_range: dict | None) -> Iterator[Notice]:
    if not by_range:
        return
    odd = " and ".join(
        f"{low:.0f}-{high:.0f}" for row in by_range["ranges"] if row["left_out"] for low, high in [row["wavelengths"]]
    )
    findings = [f"{odd} Angstrom, far off the rest, was left out of K"] * bool(odd)
    findings += [
        f"{name} has chi-square {by_range['chi2'][name]:.0f} for {by_range['freedom']} between them, and its error "
        "has grown to match"
        for name in by_range["disagree"]
    ]
    if findings:
        yield Notice(
            "ranges-disagree",
            f"The intervals of wavelength disagree: {'; '.join(findings)}. Lines there may vary, hold other light or "
            "form in a wind. The table by range shows which; mask those that you distrust.",
        )


def about_intervals(ends: dict[str, tuple[float, float]]) -> Iterator[Notice]:
    if ends:
        spans = " and ".join(f"{name} from {low:.4g} to {high:.4g} km/s" for name, (low, high) in ends.items())
        yield Notice(
            "skewed-errors",
            f"The epochs hold the orbit's shape loosely, and the 68% interval is unequal: {spans}. The error is its "
            "longer arm. Give elements that you know in [orbit], or observe near periastron.",
        )


def about_rivals(rivals: list[dict], shapes: list[dict], elements: dict[str, float]) -> Iterator[Notice]:
    """`rivals` are the search's, and `shapes` those that few epochs allow."""

    def differs(orbit: dict[str, float]) -> bool:
        """In more than a faint star's semi-amplitude, which the fit has since judged better than the search could."""
        amplitudes = [abs(orbit[k] - elements[k]) > 0.1 * elements[k] + 1 for k in ("k_a", "k_b") if k in orbit]
        return (
            abs(orbit["period"] / elements["period"] - 1) > 1e-4
            or abs(orbit["e"] - elements["e"]) > 0.05
            or all(amplitudes)
        )

    close = [rival["orbit"] for rival in rivals if rival["delta_chi2"] < CLOSE_RIVAL and differs(rival["orbit"])]
    if close := (close + [rival["orbit"] for rival in shapes])[:5]:
        orbits = "; ".join(f"period {o['period']:.6g} d, e {o['e']:.2f}, k_a {o['k_a']:.3g} km/s" for o in close)
        yield Notice(
            "alias",
            f"Other orbits fit about as well ({orbits}). The errors allow only for those that fit equally well. "
            "Narrow the ranges in [orbit], or add epochs.",
        )


def barycentric_notice(better_sign: int) -> Notice:
    if better_sign:
        cause = "reversed. v_bary is the correction to add to a measured velocity: check its sign"
    else:
        cause = 'left out. The spectra seem to be corrected already: set frame = "barycentric"'
    return Notice("barycentric-sign", f"The fit is much better with the barycentric correction {cause}.")
