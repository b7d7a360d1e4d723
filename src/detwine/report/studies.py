"""What was found out about a result afterwards, as its folder has it, and the tables that say so."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.errors import Notice
from detwine.core.result import Estimate, Result
from detwine.core.studies import Bootstrap, Limit, Scan
from detwine.io import bootstrap_files, limit_files, scan_files
from detwine.io.results import MATCH
from detwine.report import limit_words
from detwine.report.quantities import fitted_rows, range_findings, rounded
from detwine.report.typeset import Table, Text, estimate_rows, formula, label, marked, number, plain


@dataclass
class Studies:
    scan: Scan | None = None
    bootstrap: Bootstrap | None = None
    limit: Limit | None = None
    match: Table | None = None
    # Why a file in the folder is not shown.
    left_out: list[str] = field(default_factory=list)

    def tables(self, result: Result) -> list[Table]:
        """The studies' tables and that of K by range, without the warnings that the result itself has."""
        made = [
            _range_table(result),
            self.bootstrap and _bootstrap_table(self.bootstrap),
            self.scan and _scan_table(self.scan),
            self.limit and _limit_table(self.limit),
            self.match,
        ]
        known = _messages(result.warnings)
        return [table._replace(warnings=[w for w in table.warnings if w not in known]) for table in made if table]


def read_studies(folder: Path, result: Result) -> Studies:
    """The studies in `folder`. A file that is damaged or belongs to another fit is named in `left_out`."""
    found = Studies()

    def read(name: str, reader: Callable[[], Any], values: Callable[[Any], Iterable[tuple[str, Any]]]) -> Any:
        if not (folder / name).is_file():
            return None
        try:
            study = reader()
            if all(result.orbit.get(element, Estimate(None)).value == value for element, value in values(study)):
                return study
            found.left_out.append(f"{name} belongs to another fit, and is not shown.")
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            found.left_out.append(f"{name} cannot be read, and is not shown.")
        return None

    found.scan = read(
        scan_files.SCAN_TABLE,
        lambda: scan_files.read_scan(folder, result.orbit),
        lambda scan: zip(scan.names, (estimate.value for estimate in scan.fitted), strict=True),
    )
    found.bootstrap = read(
        bootstrap_files.SUMMARY,
        lambda: bootstrap_files.read_bootstrap(folder),
        lambda bootstrap: ((name, spread.value) for name, spread in bootstrap.orbit.items()),
    )
    found.limit = read(
        limit_files.LIMIT_RECORD, lambda: limit_files.read_limit(folder), lambda limit: [("k_a", limit.k_a)]
    )
    found.match = read(MATCH, lambda: _match_table(json.loads((folder / MATCH).read_bytes())), lambda _: ())
    return found


def _messages(notices: Iterable[Notice]) -> list[str]:
    return [f"{notice.message} [{notice.code}]" for notice in notices]


def _bootstrap_table(bootstrap: Bootstrap) -> Table:
    rows = []
    for name, spread in (bootstrap.orbit | bootstrap.derived).items():
        finest = min(spread.formal_error, spread.error or spread.formal_error)
        numbers = (spread.value, spread.formal_error, spread.error, spread.percentiles[1], spread.percentiles[3])
        rows.append([label(name), *(number(rounded(one, finest)[0]) for one in numbers)])
    units = f"{bootstrap.units} {'epochs' if bootstrap.over == 'epochs' else 'blocks of wavelength'}"
    caption = f"Bootstrap over {units}: {bootstrap.samples} replicates, of which {bootstrap.failed} failed."
    head = ("Quantity", "Fit", "Formal error", "Scatter", "16%", "84%")
    return Table("Bootstrap", plain(caption), [*map(plain, head)], rows, _messages(bootstrap.warnings))


def _scan_table(scan: Scan) -> Table:
    row, column = np.unravel_index(scan.delta_chi2.argmin(), scan.delta_chi2.shape)
    rows = []
    for name, values, index in zip(scan.names, (scan.x, scan.y), (column, row), strict=True):
        cells = [number(rounded(values[i], values[1] - values[0])[0]) for i in (0, -1, index)]
        rows.append([label(name), *cells, number(str(values.size))])
    others = "refitted at each point" if scan.refit else "held, so that the map understates the errors"
    low, high = (number(f"{end:z.1f}") for end in (scan.delta_chi2.min(), scan.delta_chi2.max()))
    caption = formula(r"\Delta\chi^2").then(
        plain("runs from"), low, plain("to"), high, plain(f"with all else {others}.")
    )
    head = ("Element", "From", "To", "Lowest at", "Points")
    return Table("Scan", caption, [*map(plain, head)], rows, _messages(scan.warnings))


def _limit_table(limit: Limit) -> Table:
    caption = plain(
        " ".join([f"{limit_words.headline(limit)}, by its v sin i in km/s.", *limit_words.sentences(limit)])
    )
    rows = [[plain(cell) if cell.isalpha() else number(cell) for cell in row] for row in limit_words.cells(limit)]
    head = [*map(plain, limit_words.mass_headings(limit)), label("k_b")]
    head += [formula(rf"v\sin i = {vsini:g}") for vsini in limit.vsini]
    return Table("Limit", caption, head, rows, _messages(limit.warnings))


def _match_table(record: dict[str, Any]) -> Table:
    estimates = {
        name: Estimate(entry["value"], entry["error"])
        for name, entry in record.items()
        if isinstance(entry, dict) and "value" in entry
    }
    if not estimates:
        raise ValueError("no values")
    rows = estimate_rows(fitted_rows(estimates))
    for star, ends in record.get("light_bounds", {}).items():
        low, high = (number(f"{end:.3f}") for end in ends)
        rows.append([label(f"light_{star}").then(plain("with no line below zero")), low.then(plain("to"), high)])
    notices = [Notice(notice["code"], notice["message"]) for notice in record.get("warnings", [])]
    caption = plain("From matching templates to the separated spectra.")
    head = [plain("Quantity"), plain("Value")]
    return Table("Template match", caption, head, rows, _messages(notices))


def _range_table(result: Result) -> Table | None:
    by_range = result.diagnostics.get("by_range")
    if not by_range:
        return None
    names = list(by_range["chi2"])

    def cells(row: dict[str, Any]) -> list[Text]:
        low, high = (number(f"{end:.1f}") for end in row["wavelengths"])
        amplitudes = [number(*rounded(row[name]["value"], row[name]["error"])) for name in names]
        return [low.then(plain("to"), high), *amplitudes, marked("left out") if row["left_out"] else plain("")]

    findings = range_findings(result)
    caption = plain(f"Semi-amplitudes by interval of wavelength, with the other elements held. The {findings}.")
    head = [plain("Wavelength (Å)"), *map(label, names), plain("Note")]
    columns = len(head) - (not any(row["left_out"] for row in by_range["ranges"]))
    return Table("Ranges", caption, head[:columns], [cells(row)[:columns] for row in by_range["ranges"]])
