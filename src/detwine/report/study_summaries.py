"""Studies of a fit, and a batch, as plain text for the terminal."""

from collections.abc import Sequence

import numpy as np

from detwine.core.draws import Draws, Width
from detwine.core.result import Result
from detwine.core.studies import BatchEntry, Bootstrap, Limit, Scan
from detwine.core.verdict import DOUBTFUL, FAILED
from detwine.report import limit_words
from detwine.report.quantities import range_findings, rounded, unit_of
from detwine.report.text import bullets, paragraphs, table, with_verdict


def range_summary(result: Result) -> str:
    if not (by_range := result.diagnostics.get("by_range")):
        return ""
    rows = [["from", "to", *by_range["chi2"], ""]]
    for row in by_range["ranges"]:
        amplitudes = (" +- ".join(rounded(row[name]["value"], row[name]["error"])) for name in by_range["chi2"])
        rows.append([*(f"{end:.1f}" for end in row["wavelengths"]), *amplitudes, "left out" * row["left_out"]])
    return paragraphs({f"K in km/s by wavelength: {range_findings(result)}": table(rows)})


def scan_summary(scan: Scan) -> str:
    row, column = np.unravel_index(scan.delta_chi2.argmin(), scan.delta_chi2.shape)
    rows = [["", "from", "to", "points", "lowest at", ""]]
    for name, values, index in zip(scan.names, (scan.x, scan.y), (column, row), strict=True):
        low, high, lowest = (rounded(values[i], values[1] - values[0])[0] for i in (0, -1, index))
        rows.append([name, low, high, str(values.size), lowest, unit_of(name).text])
    others = "refitted" if scan.refit else "held"
    title = f"Scan with all else {others}: chi-square {scan.delta_chi2.min():+z.1f} to {scan.delta_chi2.max():+.1f}"
    return with_verdict(scan, {title: table(rows)})


def bootstrap_summary(bootstrap: Bootstrap) -> str:
    rows = [["", "fit", "formal", "bootstrap", "16%", "84%", "2.3%", "97.7%", ""]]
    for name, spread in (bootstrap.orbit | bootstrap.derived).items():
        numbers = (spread.value, spread.formal_error, spread.error, *(spread.percentiles[i] for i in (1, 3, 0, 4)))
        finest = min(spread.formal_error, spread.error or spread.formal_error)
        rows.append([name, *(rounded(number, finest)[0] for number in numbers), unit_of(name).text])
    units = f"{bootstrap.units} {'epochs' if bootstrap.over == 'epochs' else 'blocks of wavelength'}"
    title = f"Bootstrap over {units}: {bootstrap.samples} replicates, {bootstrap.failed} failed"
    return with_verdict(bootstrap, {title: table(rows)})


def limit_summary(limit: Limit) -> str:
    rows = [
        [*limit_words.mass_headings(limit), "K \\ v sin i", *(f"{vsini:g}" for vsini in limit.vsini)],
        *limit_words.cells(limit),
    ]
    lines = [*table(rows, numeric=len(rows[0])), *bullets(limit_words.sentences(limit))]
    return with_verdict(limit, {limit_words.headline(limit): lines})


def draws_summary(draws: Draws, widths: Sequence[Width]) -> str:
    rows = [["", "from", "to", "width", "error", "16%", "84%"]]
    for width in widths:
        numbers = (rounded(number, width.error)[0] for number in (width.value, width.error, *width.interval))
        rows.append([width.component, f"{width.low:g}", f"{width.high:g}", *numbers])
    about = [
        f"Spectra: {', '.join(draws.flux)}. Elements: {', '.join(draws.orbit) or 'none'}.",
        "They include the error of the light fractions."
        if draws.light
        else "They hold at the result's light fractions: a star's widths scale as 1 / its light.",
    ]
    sections = {
        f"{draws.samples} joint draws": bullets(about),
        "Equivalent widths (Angstrom)": table(rows) * bool(widths),
    }
    return with_verdict(draws, sections)


def batch_summary(entries: Sequence[BatchEntry]) -> str:
    rows = [["system", "state", "verdict", "k_a (km/s)", "k_b (km/s)", "warnings"]]
    for entry in entries:
        estimates = [entry.orbit.get(name) for name in ("k_a", "k_b")]
        cells = [
            " +- ".join(filter(None, rounded(e.value, e.error, 6))) if e and e.value is not None else ""
            for e in estimates
        ]
        state = entry.state + " earlier" * entry.skipped
        rows.append([entry.name, state, entry.verdict, *cells, " ".join(dict.fromkeys(w.code for w in entry.warnings))])
    reasons = {
        verdict.title(): bullets(f"{entry.name}: {entry.reasons}" for entry in entries if entry.verdict == verdict)
        for verdict in (DOUBTFUL, FAILED)
    }
    return paragraphs({"Systems": table(rows), **reasons})
