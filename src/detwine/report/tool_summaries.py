"""What the tools found, as plain text for the terminal."""

from typing import TYPE_CHECKING

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Estimate
from detwine.report.quantities import fitted_rows, rival_lines, rounded
from detwine.report.summary import orbit_sections
from detwine.report.text import bullets, paragraphs, table, warning_bullets, with_verdict

if TYPE_CHECKING:
    from detwine.core.widths import Widths
    from detwine.orbits.velocity_orbit import OrbitFit
    from detwine.tools.ccf import CrossCorrelation, SystemicVelocity
    from detwine.tools.masses import Masses
    from detwine.tools.match import TemplateMatch
    from detwine.tools.plan import Plan
    from detwine.tools.third_body import Periodogram


def orbit_summary(fit: "OrbitFit") -> str:
    stars = []
    for star, residuals, offset in zip(STAR_NAMES, fit.residuals.T, fit.zero_points, strict=False):
        count, scatter = np.isfinite(residuals).sum(), np.sqrt(np.nanmean(residuals**2))
        zero_point = f", zero point {offset:.3f} km/s" if offset else ""
        stars.append(f"  Star {star.upper()}: {count} velocities, rms {scatter:.3g} km/s{zero_point}")
    sections = {
        **orbit_sections(fitted_rows(fit.orbit, "fixed"), fitted_rows(fit.derived)),
        "Rival orbits": bullets(rival_lines(fit.rivals)),
        "Residuals": stars,
        "Zero points (km/s)": _zero_point_lines(fit.instruments),
        "Assumptions": bullets(fit.assumptions),
    }
    return with_verdict(fit, sections)


def _zero_point_lines(instruments: list[dict]) -> list[str]:
    """None if there is only gamma."""
    rows = [[own["name"], s.upper(), _shown(value)] for own in instruments for s, value in own["zero_points"].items()]
    return table(rows) if len({row[2] for row in rows}) > 1 else []


def ccf_summary(found: "CrossCorrelation") -> str:
    columns = {name: values for name, values in found.epochs.items() if name.startswith("rv_")} | {"peak": found.peaks}
    rows = [[*columns, "file"]]
    for file, *values in zip(found.epochs["file"], *columns.values(), strict=True):
        rows.append([*(f"{value:.3f}" for value in values), file])
    lines = table(rows, numeric=len(columns))
    if found.light_ratio is not None:
        lines.append(f"Light of B over A, if the templates' lines have the true depths: {found.light_ratio:.3f}")
    if found.rejected.any():
        lines.append(f"Dropped as cosmic rays: {found.rejected.sum():,} pixels")
    return paragraphs({"Velocities": lines, "Warnings": warning_bullets(found.warnings)})


def _shown(estimate: Estimate) -> str:
    if estimate.value is None:
        return "not measured"
    return " +- ".join(filter(None, rounded(estimate.value, estimate.error, 5)))


def gamma_summary(found: "SystemicVelocity", star: str) -> str:
    offset = f"{found.offset:+.3f}" + f" +- {found.error:.3f}" * (found.gamma is None)
    lines = [f"  Star {star.upper()} lies at {offset} km/s from the template (correlation {found.correlation:.3f})."]
    if found.gamma is None:
        lines.append("  The result has no orbit for this star, so no gamma. Add this offset to the star's velocities.")
    else:
        lines.append(f"  gamma = {found.gamma:.3f} +- {found.error:.3f} km/s")
    return with_verdict(found, {"Systemic velocity": lines})


def masses_summary(found: "Masses") -> str:
    rows = [[name, f"{_shown(value)} {'Msun' if name.startswith('mass') else 'Rsun'}"] for name, value in found.items()]
    return with_verdict(found, {"Masses and sizes": table(rows)})


def periodogram_summary(found: "Periodogram") -> str:
    rows = [["period (d)", "amplitude (km/s)", "power", "false alarm"]]
    rows += [[f"{p.period:.5g}", _shown(p.amplitude), f"{p.power:.3f}", f"{p.false_alarm:.3f}"] for p in found.peaks]
    finding = "No peak stands out from the noise."
    if found.peaks[0].power > found.threshold:
        finding = "Noise does not explain the highest peak. Beside a third body, suspect the spectrograph's drift."
    title = f"Peaks in {found.times.size} residuals of {found.body}"
    return with_verdict(found, {title: [*table(rows, numeric=4), finding], "Assumptions": bullets(found.assumptions)})


def match_summary(found: "TemplateMatch") -> str:
    speeds = ("vsini", "gamma")
    measured = [
        [name, _shown(estimate) + " km/s" * (name.startswith(speeds) and estimate.value is not None)]
        for name, estimate in found.estimates.items()
    ]
    stars = [["star", "light", "offset (km/s)", "mismatch", "misfit", "template"]]
    for name, star in found.stars.items():
        rivals = f" (nearly as good: {', '.join(star.rivals)})" * bool(star.rivals)
        shares = (f"{share:.0%}" for share in (star.mismatch, star.misfit))
        stars.append([name.upper(), _shown(star.light), _shown(star.offset), *shares, star.template + rivals])
    bounds = [[f"light_{name}", f"{low:.3f} to {high:.3f}"] for name, (low, high) in found.light_bounds.items()]
    sections = {
        "Measured": table(measured),
        "Each star by itself": table(stars) if found.stars else [],
        "Light that keeps every line above zero": table(bounds),
        "Assumptions": bullets(found.assumptions),
    }
    return with_verdict(found, sections)


def widths_summary(found: "Widths") -> str:
    rows = [["star", "wavelength", "species", "from", "to", "width", "continuum", ""]]
    measured = [row for row in found.rows() if np.isfinite(row["from"])]
    for row in measured:
        width = "" if row["flag"] else _shown(Estimate(row["width"], row["error"]))
        ends, level = (f"{row[end]:.2f}" for end in ("from", "to")), Estimate(row["continuum"], row["continuum_error"])
        line = [row["star"].upper(), f"{row['wavelength']:.3f}", row.get("species", "")]
        rows.append([*line, *ends, width, _shown(level), row["flag"]])
    if "species" not in found.table:
        rows = [row[:2] + row[3:] for row in rows]
    left = len(found.table["star"]) - len(measured)
    notes = [f"Rows whose line the spectra do not cover: {left}."] * bool(left) + found.assumptions
    title = f"Equivalent widths in Angstrom, from {len(found.draws)} draws"
    return with_verdict(found, {title: table(rows), "Assumptions": bullets(notes)})


def plan_cells(plan: "Plan") -> list[list[str]]:
    """A row for each suggested time, under the headings that `plan.next` has."""
    rows = zip(*(values.tolist() for values in plan.next.values()), strict=True)
    return [[f"{value:.3f}" if isinstance(value, float) else str(value) for value in row] for row in rows]


def plan_summary(plan: "Plan") -> str:
    rating = (
        f"  N_S = {plan.n_spectra}, N_IS = {plan.n_independent}, N_max = {plan.n_max:.1f}, "
        f"Q_d = {plan.q_d:.3f}, at {plan.step:.3g} km/s per pixel"
    )
    cells = plan_cells(plan)
    times = table([list(plan.next), *cells], numeric=len(plan.next)) if cells else []
    sections = {"Coverage": [rating], "Next times, best first": times}
    if plan.eclipses:
        sections["Epochs in eclipse"] = _eclipse_lines(plan.in_eclipse)
        sections["Eclipses among the times on offer"] = _eclipse_lines(plan.eclipses)
    return with_verdict(plan, sections)


def _eclipse_lines(columns: dict[str, Array]) -> list[str]:
    rows = zip(*columns.values(), strict=True)
    cells = [[value if isinstance(value, str) else f"{value:.3f}" for value in row] for row in rows]
    return table([list(columns), *cells], numeric=len(columns)) if cells else ["  There are none."]
