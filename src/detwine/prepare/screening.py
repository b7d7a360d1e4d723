"""Before a fit: leave out the files without starlight and the duplicates, and rescale false errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import Array
from detwine.core.data_settings import DataSettings
from detwine.core.epoch import Epoch, Series
from detwine.core.errors import Notice
from detwine.core.screened_file import ScreenedFile
from detwine.core.spectrum import Spectrum
from detwine.core.words import listed
from detwine.prepare.file_quality import FileQuality, file_quality
from detwine.prepare.stated_errors import error_factors, refuse_impossible_errors

NO_STARLIGHT, DUPLICATE, FALSE_ERRORS = "no-starlight", "duplicate-spectra", "false-errors"
# A file has no starlight if its S/N is below 1 and below this share of the best files': 4% of their weight.
_DARK = 0.2
_SAME_TIME = 0.01  # days: a JD and a BJD of one exposure differ by up to 0.006
_SAME_NOISE = 0.8  # the correlation of the signs of the noise; chance gives 0.1 rms


@dataclass(frozen=True)
class Screening:
    """A row for each file of the run."""

    files: list[ScreenedFile]
    warnings: list[Notice]

    @property
    def kept(self) -> list[int]:
        return [index for index, file in enumerate(self.files) if not file.left_out]

    def applied(self, series: Series) -> Series:
        if not self.warnings:
            return series
        load = _Loader(series.load, self.kept, [self.files[index].error_factor for index in self.kept])
        epochs = [series.epochs[index] for index in self.kept]
        return replace(series, epochs=epochs, load=load, warnings=series.warnings + self.warnings)

    def waived(self, reason: str) -> "Screening":
        """Every file is used as it is, and the warnings say so."""
        found = {
            NO_STARLIGHT: ("have no starlight", lambda file: file.left_out == "no starlight"),
            DUPLICATE: ("repeat other files", lambda file: file.left_out.startswith("duplicate")),
            FALSE_ERRORS: ("have errors that do not match their noise", lambda file: file.error_factor != 1),
        }
        warnings = [
            Notice(code, f"These files {fault}, but are used as they are: {listed(names)}. {reason}")
            for code, (fault, has_it) in found.items()
            if (names := [file.name for file in self.files if has_it(file)])
        ]
        return Screening([replace(file, left_out="", error_factor=1.0) for file in self.files], warnings)


@dataclass(frozen=True)
class _Loader:
    load: Callable[[int], Spectrum]
    kept: list[int]
    factors: list[float]

    def __call__(self, index: int) -> Spectrum:
        own, factor = self.load(self.kept[index]), self.factors[index]
        if own.error is None or factor == 1:
            return own
        error = own.error * factor
        return Spectrum(own.wavelength, own.flux, error, time=own.time, name=own.name, order_sizes=own.order_sizes)


def screen(series: Series, data: DataSettings) -> Screening:
    epochs, names = series.epochs, [epoch.name for epoch in series.epochs]
    files = [file_quality(series.load(index), data) for index in range(len(epochs))]
    dark = _without_starlight(files)
    originals = _originals(files, epochs, [index for index in range(len(files)) if index not in dark])
    left_out = dict.fromkeys(dark, "no starlight")
    left_out |= {copy: f"duplicate of {names[original]}" for copy, original in originals.items()}
    kept, factors = [index for index in range(len(files)) if index not in left_out], np.ones(len(files))
    if data.weights != "equal":
        sound = [files[index] for index in kept]
        factors[kept] = error_factors(sound)
        refuse_impossible_errors(sound, factors[kept] if data.screen else np.ones(len(kept)), [names[i] for i in kept])
    rows = [
        ScreenedFile(epoch.name, epoch.time, _snr(file), left_out.get(index, ""), float(factors[index]))
        for index, (epoch, file) in enumerate(zip(epochs, files, strict=True))
    ]
    warnings = _about_dark([names[index] for index in dark]) + _about_copies(originals, epochs)
    found = Screening(rows, warnings + _about_errors(factors, names))
    return found if data.screen else found.waived("[data] screen is false.")


def _snr(file: FileQuality) -> float | None:
    return float(f"{max(file.measured_snr, 0):.3g}") if np.isfinite(file.measured_snr) else None


def _without_starlight(files: Sequence[FileQuality]) -> list[int]:
    snr = np.array([file.measured_snr for file in files])
    best = np.nanquantile(snr, 0.9, method="higher") if np.isfinite(snr).any() else 0.0
    # If no file has a continuum, as in a nebula's or a subtracted spectrum, its lack is no fault.
    return np.flatnonzero(snr < min(1.0, _DARK * best)).tolist() if best > 1 else []


def _originals(files: Sequence[FileQuality], epochs: Sequence[Epoch], candidates: list[int]) -> dict[int, int]:
    """For each copy, the first file with the same pixels, or with the same time and the same noise."""
    originals: dict[int, int] = {}
    by_digest: dict[bytes, int] = {}
    by_time: dict[int, list[int]] = {}
    for index in (index for index in candidates if files[index].digest):
        time = epochs[index].time
        slot = 0 if time is None else round(time / _SAME_TIME)
        near = [] if time is None else [other for step in (-1, 0, 1) for other in by_time.get(slot + step, [])]
        alike = (other for other in sorted(near) if _share_noise(files[index].pattern, files[other].pattern))
        if (original := by_digest.get(files[index].digest, next(alike, None))) is not None:
            originals[index] = original
        else:
            by_digest[files[index].digest] = index
            by_time.setdefault(slot, []).append(index)
    return originals


def _share_noise(one: Array | None, other: Array | None) -> bool:
    return one is not None and other is not None and one.size == other.size and (one * other).mean() > _SAME_NOISE


def _about_dark(names: list[str]) -> list[Notice]:
    if not names:
        return []
    return [Notice("no-starlight", f"Left out for lack of starlight, at an S/N below 1: {listed(names)}.")]


def _about_copies(originals: dict[int, int], epochs: Sequence[Epoch]) -> list[Notice]:
    if not originals:
        return []
    pairs = [(epochs[copy], epochs[original]) for copy, original in originals.items()]
    message = f"Left out as duplicates: {listed([f'{copy.name} (of {first.name})' for copy, first in pairs])}."
    if apart := [first.name for copy, first in pairs if abs((copy.time or 0) - (first.time or 0)) > 2 * _SAME_TIME]:
        message += f" Check the time of {listed(list(dict.fromkeys(apart)))}: its duplicate has another."
    return [Notice("duplicate-spectra", message)]


def _about_errors(factors: Array, names: Sequence[str]) -> list[Notice]:
    scaled = [f"{names[index]} (by {factors[index]:g})" for index in np.flatnonzero(factors != 1).tolist()]
    if not scaled:
        return []
    message = (
        f"The errors of some files do not match their noise as those of the others do, and were multiplied: "
        f"{listed(scaled)}. Check their unit, and the column that is read."
    )
    return [Notice("false-errors", message)]
