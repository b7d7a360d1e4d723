"""Opening a run's spectra: what is known of each epoch, and a way to read its pixels."""

import dataclasses
import statistics
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from detwine.core.arrays import STAR_NAMES
from detwine.core.epoch import Epoch, Series
from detwine.core.errors import Notice
from detwine.core.run import Run
from detwine.core.spectrum import Spectrum
from detwine.io.headers.site import parse_site
from detwine.io.headers.target import parse_target
from detwine.io.paths import relative_name
from detwine.io.spectra import ReadOptions, from_arrays, preview_file, read_file
from detwine.io.spectra.contents import Contents
from detwine.prepare.colours import read_light_table
from detwine.prepare.frames import settle_frames
from detwine.prepare.medium import check_medium, converted, settle_medium
from detwine.prepare.published import read_published
from detwine.prepare.record import Record, record_of
from detwine.prepare.remarks import Remarks
from detwine.prepare.sources import Source, find_sources
from detwine.prepare.spectrum_cache import SpectrumCache
from detwine.prepare.times import settle_times

# Degrees. A position that is wrong by this much changes the correction by up to 0.1 km/s.
_SAME_STAR = 0.2


def open_series(run: Run, each: Callable[..., Iterator[tuple[Spectrum, Contents]]] | None = None) -> Series:
    """With `each`, which works as `map` does, the files are read whole and once. Otherwise only as they are needed."""
    notices: list[Notice] = []
    about_tables: list[str] = []
    sources, columns = find_sources(run, notices, about_tables)
    options = ReadOptions(run.data.wavelength_unit, run.data.columns or {})
    remarks = Remarks(len(sources))
    names, cache = _names(sources, run), SpectrumCache() if each else None
    if each and cache:
        records = []
        for index, (spectrum, contents) in enumerate(each(partial(_read, options=options), sources)):
            records.append(record_of(names[index], contents))
            if isinstance(sources[index], Path):
                cache.put(index, spectrum)
    else:
        records = [record_of(name, _preview(source, options)) for source, name in zip(sources, names, strict=True)]
    for record in records:
        if record.format != "arrays":
            remarks.assume(f"the files are read as {record.format}", record.name)
        for note in record.notes:
            remarks.assume(note, record.name)
    _place(run, records, remarks)

    def column(name: str) -> list[Any]:
        return columns.get(name, [None] * len(records))

    times = settle_times(records, column("time"), remarks)
    corrections = settle_frames(run, records, times, column("v_bary"), remarks)
    conversions = settle_medium(records, run.data.medium, remarks)
    exposures = column("exposure")
    table = read_light_table(run, about_tables)
    usual_light = dict(zip(STAR_NAMES, table[1].tolist(), strict=False)) if table and run.model.light is None else {}
    epochs = [
        Epoch(
            name=record.name,
            time=times[i],
            v_bary=corrections[i][0],
            v_applied=corrections[i][1],
            velocities={star: columns[f"rv_{star}"][i] for star in STAR_NAMES if f"rv_{star}" in columns},
            light={star: columns[f"light_{star}"][i] for star in STAR_NAMES if f"light_{star}" in columns}
            or usual_light,
            static=column("static")[i],
            snr=column("snr")[i],
            resolution=column("resolution")[i],
            exposure=(record.exposure.seconds if exposures[i] is None else exposures[i]) or None,
            instrument=column("instrument")[i],
            held=column("hold")[i] or "",
        )
        for i, record in enumerate(records)
    ]
    load = _Loader(sources, options, epochs, conversions, cache)
    check_medium(records, epochs, load, run.data.medium, remarks)
    published = read_published(run, times, about_tables)
    return Series(epochs, load, remarks.assumptions + about_tables, notices + remarks.warnings, published)


@dataclass(frozen=True)
class _Loader:
    """Holds no pixels in memory. Without a cache it can be pickled."""

    sources: Sequence[Source]
    options: ReadOptions
    epochs: list[Epoch]
    conversions: list[str | None]
    cache: SpectrumCache | None

    def __call__(self, index: int) -> Spectrum:
        source, epoch, medium = self.sources[index], self.epochs[index], self.conversions[index]
        kept = self.cache.get(index) if self.cache else None
        spectrum = _read(source, self.options)[0] if kept is None else kept
        return Spectrum(
            converted(spectrum.wavelength, medium) if medium else spectrum.wavelength,
            spectrum.flux,
            spectrum.error,
            time=epoch.time,
            name=epoch.name,
            order_sizes=spectrum.order_sizes,
        )


def _names(sources: Sequence[Source], run: Run) -> list[str]:
    """File names, with their folders where the names alone would repeat."""
    counts = Counter(source.name for source in sources)
    return [
        relative_name(source, run.folder)
        if isinstance(source, Path) and counts[source.name] > 1
        else source.name or f"spectrum {number}"
        for number, source in enumerate(sources, 1)
    ]


def _read(source: Source, options: ReadOptions) -> tuple[Spectrum, Contents]:
    return read_file(source, options) if isinstance(source, Path) else from_arrays(source)


def _preview(source: Source, options: ReadOptions) -> Contents:
    return preview_file(source, options) if isinstance(source, Path) else from_arrays(source)[1]


def _place(run: Run, records: list[Record], remarks: Remarks) -> None:
    """Give every record a target and a site, as far as the run or the other headers know them."""
    target = parse_target(run.data.target) if run.data.target else None
    site = parse_site(run.data.site) if run.data.site else None
    for record in records:
        record.place(None, site)
    if sure := next((record.target for record in records if record.target and not record.target.in_hours), target):
        for record in records:
            if record.target and (other := record.target.in_hours):
                readings = (other, dataclasses.replace(record.target, in_hours=None))
                record.target = next((one for one in readings if one.degrees_from(sure) < _SAME_STAR), record.target)
    stated = [record.target for record in records if record.target]
    usual = target
    if stated and not usual:
        sample = stated[:25]
        central = min(sample, key=lambda one: statistics.median(one.degrees_from(other) for other in sample))
        usual = dataclasses.replace(central, source="the other spectra's headers")
    for record in records:
        if usual and record.target and record.target.degrees_from(usual) > _SAME_STAR:
            action = "which is used" if target else "so check the file or set [data] target"
            text = f"the position in {record.target.source} is far from that in {usual.source}, {action}"
            remarks.warn("target-mismatch", text, record.name)
        record.target = target or record.target or usual
        # A pipeline's correction would show the mistake.
        if record.target and record.target.in_hours and not record.correction:
            text = "the header's RA has no unit and is taken as degrees. If it is in hours, set [data] target"
            remarks.warn("target-uncertain", text, record.name)
