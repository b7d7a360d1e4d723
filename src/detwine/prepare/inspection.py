"""Reading one spectrum, and showing how it is read."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.data_settings import DataSettings
from detwine.core.keys import build_section
from detwine.core.spectrum import Spectrum
from detwine.io.headers.site import parse_site
from detwine.io.headers.target import parse_target
from detwine.io.spectra import ReadOptions, read_file
from detwine.prepare.frames import computed_correction
from detwine.prepare.record import Record, record_of


def read_spectrum(
    path: str | os.PathLike[str],
    *,
    wavelength_unit: str = "auto",
    columns: Mapping[str, str | int] | None = None,
    target: str | None = None,
    site: str | None = None,
) -> Spectrum:
    """A text or FITS spectrum in Angstrom, in the file's own frame and medium.

    The options are the [data] keys of the same names. `time` is None unless the file gives a BJD or all
    that is needed for one; `inspect_spectrum` tells why.
    """
    spectrum, record, _ = _read(path, wavelength_unit, columns, target, site)
    time, kind, _ = record.mid_exposure()
    spectrum.time = None if kind == "JD" else time
    return spectrum


def inspect_spectrum(
    path: str | os.PathLike[str],
    *,
    wavelength_unit: str = "auto",
    columns: Mapping[str, str | int] | None = None,
    target: str | None = None,
    site: str | None = None,
) -> dict[str, Any]:
    """How a file is read, as plain data. What the file does not tell is None."""
    spectrum, record, sources = _read(path, wavelength_unit, columns, target, site)
    time, kind, time_source = record.mid_exposure()
    correction = computed_correction(record, time)
    sources |= {
        "time": time_source if kind else "",
        "target": record.target.source if record.target else "",
        "site": record.site.source if record.site else "",
        "frame": record.frame.source if record.frame else "",
        "medium": record.medium.source if record.medium else "",
    }
    if correction is None and record.correction:
        correction, sources["v_bary"] = record.correction[:2]
    notes = record.notes + record.exposure.notes + record.exposure.cautions
    if kind == "JD":
        notes.append("the time is UTC at the telescope, since a BJD needs the target's coordinates")
    if record.site and record.site.sign_assumed:
        notes.append(f"the longitude in {record.site.source} is taken as east")
    if not record.frame and not record.is_fits:
        notes.append("a text file is taken as barycentric unless v_bary or frame is given")
    return {
        "format": record.format,
        "time": time,
        "time_kind": kind or None,
        "time_problem": None if kind else time_source,
        "orders": [
            {
                "pixels": order.flux.size,
                "start": float(order.wavelength[0]),
                "end": float(order.wavelength[-1]),
            }
            for order in spectrum.orders
        ],
        "bad_pixels": int(np.isnan(spectrum.flux).sum()),
        "has_errors": spectrum.error is not None,
        "frame": record.frame.value if record.frame else None,
        "medium": record.medium.value if record.medium else None,
        "barycentric_correction": correction,
        "target": {"ra": record.target.ra, "dec": record.target.dec} if record.target else None,
        "site": {key: getattr(record.site, key) for key in ("longitude", "latitude", "height")}
        if record.site
        else None,
        "cards": {what: source for what, source in sources.items() if source},
        "notes": notes,
    }


def _read(
    path: str | os.PathLike[str], unit: str, columns: Any, target: str | None, site: str | None
) -> tuple[Spectrum, Record, dict[str, str]]:
    given = {"wavelength_unit": unit, "columns": columns, "target": target, "site": site}
    data = build_section(DataSettings, "data", given)
    spectrum, contents = read_file(Path(path), ReadOptions(data.wavelength_unit, data.columns or {}))
    record = record_of(spectrum.name, contents)
    record.place(parse_target(data.target) if data.target else None, parse_site(data.site) if data.site else None)
    return spectrum, record, contents.sources
