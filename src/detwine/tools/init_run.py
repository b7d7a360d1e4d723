"""A first run file and epoch table for a set of spectra."""

import os
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.epoch import Series
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.screened_file import file_table
from detwine.core.spectrum import Spectrum
from detwine.fitting.start import missing_elements
from detwine.io.new_run import EPOCHS_NAME, NewRun, refuse_existing
from detwine.io.paths import relative_name
from detwine.prepare.screening import screen
from detwine.prepare.series import open_series
from detwine.prepare.sources import expand_files
from detwine.prepare.times import NO_TIME
from detwine.tools.first_range import arms_of, first_range, shared_arms

_FEW_FILES = 12  # with fewer, the motion between a file's exposures is needed to tell the orbit's shape
_WIDEST_RATIO = 1.2  # of the wavelengths at the ends, for a first fit to take all that lie between
# The significant digits of a period from an ephemeris. Fewer are a guess, and more come unrounded from a program.
_EPHEMERIS_DIGITS = range(5, 13)
_LARGEST_DRIFT = 1e-3  # cycles over the series, from the rounding of a period that is fixed
_DOUBTFUL_TIMES = ("time-not-barycentric", "time-uncertain", "target-mismatch", "target-uncertain")

_DATA_KEYS = {
    "wavelength_unit": ("nm", "if the files' unit is misread: angstrom, nm, um, log10 or ln"),
    "columns": ({"wavelength": 0, "flux": 1}, "if the wrong ones are read: names, or numbers from 0"),
    "medium": ("air", 'or "vacuum": that of the files that do not say, and of the result'),
    "frame": ("observer", 'the barycentric correction is still to apply; "barycentric" if it has been'),
    "target": ("19:26:14.1 +44:29:17", "RA and Dec, where the headers lack them"),
    "site": ("17.88W 28.76N 2400", "longitude, latitude and height, where the headers lack them"),
}
_ELEMENTS = {
    "t_peri": (2460000.0, "time of periastron, on the zero point of the times"),
    "e": ([0.0, 0.7], ""),
    "omega": (90.0, "degrees, of star a"),
    "k_a": (50.0, "km/s"),
    "k_b": (70.0, "km/s"),
}


def init_run(
    files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str] = ".",
    *,
    period: Any = None,
    stars: int = 2,
    ranges: Sequence[Any] | None = None,
    frame: str | None = None,
    target: str | None = None,
    site: str | None = None,
    wavelength_unit: str = "auto",
    columns: Mapping[str, str | int] | None = None,
    orbit: Mapping[str, Any] | None = None,
    circular: bool = False,
    rough_period: bool = False,
) -> Path:
    """Write run.toml and epochs.csv into `out` for these files or globs, and return the run file.

    The options are the run file's keys of the same names, and `orbit` holds further keys of [orbit], such as
    `fixed`. `circular` fixes e at 0. A period with the digits of an ephemeris is fixed unless it is a `rough_period`.
    What the files leave open is listed under "To do" at the top of the run file. No file is overwritten.
    """
    folder = Path(out)
    refuse_existing(folder)
    patterns = [files] if isinstance(files, str | os.PathLike) else files
    names = [os.fspath(pattern) for pattern in patterns]
    paths = whole = expand_files(names, Path.cwd(), columns)
    if len(whole) < _FEW_FILES:
        paths = expand_files([name if "#" in name else f"{name}#*" for name in names], Path.cwd(), columns)
        paths = paths if len(paths) > len(whole) else whole
    data = {"wavelength_unit": wavelength_unit, "columns": columns, "frame": frame, "target": target, "site": site}
    elements = _given_orbit(period, orbit or {}, circular, rough_period)
    run = Run(data={**data, "files": paths, "ranges": ranges}, model={"stars": stars}, orbit=elements)
    missing_elements(run)  # refuses those of a star that the model lacks
    if len(paths) <= stars:
        raise InputError(f"Too few spectra: give at least {stars + 1}, one more than the stars, not {len(paths)}.")
    new = NewRun()
    new.notes.append(f"{len(paths)} spectra, listed in {EPOCHS_NAME}.")
    if paths is not whole:
        new.notes.append("The files are few, so each exposure in them is an epoch. A name without # is a file's sum.")
    new.epochs["file"] = [relative_name(path, folder) for path in paths]
    series = _open(run, new.notes)
    _add_times(new, series)
    for key, (example, remark) in _DATA_KEYS.items():
        if data.get(key) in (None, "auto"):
            new.offer("data", key, example, remark)
        else:
            new.set("data", key, getattr(run.data, key))
    ranges = _add_ranges(new, run, series)
    screening = screen(series, run.replace(data={"ranges": ranges}).data)
    new.appendix = file_table(screening.files)
    new.notes += [f"Check: {notice.message}" for notice in screening.warnings]
    if len(screening.kept) <= stars:
        new.notes.append(f"To do: too few spectra are left. Give at least {stars + 1}.")
    is_raw = not all(_is_normalised(series.load(index), ranges) for index in screening.kept)
    new.set("data", "normalise", is_raw, f"the continuum is {'not at' if is_raw else 'near'} 1")
    _add_model(new, run)
    _add_orbit(new, run, not rough_period and _is_ephemeris(run, series))
    new.offer("solver", "memory", "2GB", "limit for the whole process")
    return new.write(folder, "init")


def _given_orbit(period: Any, orbit: Mapping[str, Any], circular: bool, rough_period: bool) -> dict[str, Any]:
    fixed = orbit.get("fixed") or ()
    fixed = [fixed] if isinstance(fixed, str) else list(fixed)
    if period is not None and orbit.get("period") is not None:
        raise InputError("The period is given twice, by itself and among the orbit's keys. Give one.")
    if rough_period and "period" in fixed:
        raise InputError("The period cannot be both rough and fixed. Leave out one of the two.")
    if circular and np.any(orbit.get("e")):
        raise InputError("A circular orbit has e = 0. Leave out one of the two.")
    fixed += ["e"] * (circular and "e" not in fixed)
    given = {**orbit, "fixed": fixed or None} | ({"e": 0.0} if circular else {})
    return given if period is None else given | {"period": period}


def _is_ephemeris(run: Run, series: Series) -> bool:
    """Whether the period has so many digits that it must be known better than the spectra could tell it."""
    period = run.orbit.period
    if not isinstance(period, float) or "period" in (run.orbit.errors or {}):
        return False
    _, digits, exponent = Decimal(repr(period)).normalize().as_tuple()
    span = np.ptp([epoch.time for epoch in series.epochs if epoch.time is not None] or [0.0])
    return len(digits) in _EPHEMERIS_DIGITS and span * 10.0 ** int(exponent) / 2 < _LARGEST_DRIFT * period**2


def _open(run: Run, notes: list[str]) -> Series:
    """A frame or medium that the files leave open is for the user to set, and no reason to write nothing."""
    try:
        series = open_series(run)
    except InputError as error:
        series = open_series(run.replace(data={"frame": "barycentric", "medium": "air"}))
        notes.append(f"To do: {error}")
        notes += [f"Check: {notice.message}" for notice in series.warnings if notice.code in _DOUBTFUL_TIMES]
        notes += [sentence for sentence in series.assumptions if NO_TIME in sentence.lower()]
    else:
        notes += [f"Check: {notice.message}" for notice in series.warnings]
        notes += series.assumptions
    return series


def _add_times(new: NewRun, series: Series) -> None:
    times = [epoch.time for epoch in series.epochs]
    if None in times:
        new.notes.append(f"To do: {times.count(None)} spectra have no time. Enter mid-exposure BJDs in {EPOCHS_NAME}.")
    # A blank cell leaves the time to the header, so that setting the target later still corrects it.
    is_doubtful = any(notice.code in _DOUBTFUL_TIMES for notice in series.warnings)
    new.epochs["time"] = [None if time is None or is_doubtful else round(time, 7) for time in times]


def _add_ranges(new: NewRun, run: Run, series: Series) -> list[list[float]]:
    # Each pass loads one spectrum at a time.
    spectra = map(series.load, range(len(series.epochs)))
    extents = ((np.nanmin(s.wavelength), np.nanmax(s.wavelength), arms_of(s)) for s in spectra)
    starts, ends, arms = zip(*extents, strict=True)
    low, high = float(max(starts)), float(min(ends))
    shared = f"the spectra share {low:.1f} to {high:.1f}"
    ranges = [list(limits) for limits in run.data.ranges]
    if ranges:
        new.set("data", "ranges", ranges, "Angstrom")
    elif low >= high:
        raise InputError(
            f"The spectra have no wavelength range in common: {series.epochs[ends.index(high)].name} ends at "
            f"{high:.1f} Angstrom and {series.epochs[starts.index(low)].name} starts at {low:.1f}. "
            "Leave one out, or give the ranges."
        )
    elif high / low > _WIDEST_RATIO:
        ranges = [first_range(shared_arms(filter(None, arms)) or [(low, high)])]
        new.set("data", "ranges", ranges, f"Angstrom, for a quick first fit; {shared}")
        new.notes.append(f"Only {ranges[0][0]:g} to {ranges[0][1]:g} Angstrom is used for now; {shared}.")
    else:
        ranges = [[low, high]]
        new.offer(
            "data",
            "ranges",
            [[round(low, 1), round(high, 1)]],
            "Angstrom; default: all that the spectra share",
        )
    new.offer("data", "mask", [[5888.0, 5898.0]], "Angstrom to ignore, such as interstellar lines")
    return ranges


def _is_normalised(spectrum: Spectrum, ranges: list[list[float]]) -> bool:
    inside = np.any([(spectrum.wavelength >= low) & (spectrum.wavelength <= high) for low, high in ranges], 0)
    flux = spectrum.flux[inside & np.isfinite(spectrum.flux) & (spectrum.flux != 0)]
    if not flux.size:
        raise InputError(
            f"{spectrum.name} has no usable pixels in {ranges} Angstrom. Leave it out or give other ranges."
        )
    # Absorption lines leave the upper pixels at the continuum; with emission lines or noise, the middle ones.
    middle, upper = np.percentile(flux, [50, 90])
    return bool(abs(upper - 1) < 0.07 or (middle < 1.05 and upper > 1 and middle > 0.9))


def _add_model(new: NewRun, run: Run) -> None:
    stars = run.model.stars
    new.set("model", "stars", stars)
    if stars > 1:
        light = ([0.6, 0.4], [0.5, 0.3, 0.2], [0.4, 0.3, 0.2, 0.1])[stars - 2]
        new.offer("model", "light", light, "default: equal; sets the depths of the lines, not the orbit")
    new.offer("terms", "third_star", False, "other light is looked for; true names a kind, false forbids it")


def _add_orbit(new: NewRun, run: Run, fixes_period: bool) -> None:
    stars, given, fixed = run.model.stars, run.to_dict().get("orbit", {}), list(run.orbit.fixed)
    given.pop("fixed", None)

    def offer(name: str, example: Any, remark: str) -> None:
        if name not in given and not (name == "t_peri" and "t_conjunction" in given):
            new.offer("orbit", name, example, remark)

    if fixes_period and "period" not in fixed:
        fixed.insert(0, "period")
        new.notes.append("The period has the digits of an ephemeris, so it is fixed. To fit it, take it out of fixed.")
    elif isinstance(run.orbit.period, float) and "period" not in fixed:
        new.notes.append("The period is taken as a start, and is fitted. If it is known well, name it in fixed.")
    rule = "days. A number is a start, [low, high] a range; left out, it is searched"
    if "period" in given:
        new.set("orbit", "period", given.pop("period"), rule)
    else:
        new.offer("orbit", "period", 10.0, rule)
        new.notes.append("Check: no period is given. The search is quicker and surer with one, or with a range.")
    for name, value in given.items():
        new.set("orbit", name, value)
    for name, (example, remark) in _ELEMENTS.items():
        if name != "k_b" or stars > 1:
            offer(name, example, remark)
    if stars == 3 and "outer_period" not in given:
        offer("outer_period", 1000.0, "also outer_t_peri, outer_e, outer_omega, k_ab and k_c")
        new.notes.append("Check: without an outer orbit the third star is taken to rest, or to drift steadily.")
    if stars == 4:
        offer("cd_period", 5.0, "of the second pair; also cd_t_peri, cd_e, cd_omega, k_c and k_d")
    offer("gamma", 0.0, "km/s; the spectra cannot tell it")
    (new.set if fixed else new.offer)("orbit", "fixed", fixed or ["period"], "elements to hold at their given values")
