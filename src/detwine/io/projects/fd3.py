"""An fd3 project as a run."""

from functools import partial
from pathlib import Path

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, STAR_NAMES, Array
from detwine.core.errors import InputError
from detwine.io.new_run import NewRun
from detwine.io.projects.fd3_control import Control, read_control
from detwine.io.projects.fd3_orbit import add_orbit, moving_stars
from detwine.io.projects.light import add_light_columns

# log10 of 800 to 100,000 Angstrom. As ln these values would be X-rays.
_LOG10_RANGE = (2.9, 5.0)
_FEWEST_PIXELS = 48
_LARGEST_NOISE = 0.5
_LARGEST_LN = 14.0
_LARGEST_LN_OF_MICRONS = 2.0


def convert_fd3(path: Path) -> NewRun:
    control = read_control(path)
    run = NewRun()
    run.notes += [
        f"Imported from the fd3 control file {path.name}.",
        "Carried over: the spectra and their range, times, rv_corr (as v_bary, with the opposite sign), "
        "noise (as snr = 1 / sigma), light factors and orbit. As in fd3, a step sets no limit: a value "
        "with a small one is a start, and an element with a wide one is searched for.",
        "Not carried over: the output names, and the numbers of restarts and iterations and the stopping "
        "ratio, which belong to fd3's simplex.",
    ]
    step_kms = _add_spectra(run, control)
    _add_epochs(run, control)
    _add_model(run, control)
    add_orbit(run, control, step_kms)
    run.offer("output", "fd3", True, "also write fd3.mod, fd3.res and fd3.rvs")
    return run


def _add_spectra(run: NewRun, control: Control) -> float:
    """Returns the size of a pixel in km/s."""
    axis = _even_axis(control, run.notes)
    is_log10 = _LOG10_RANGE[0] <= axis[0] < _LOG10_RANGE[1]
    to_ln = np.log(10) if is_log10 else 1.0
    remark = f"told from the values, {axis[0]:.4g} to {axis[-1]:.4g}"
    run.set("data", "wavelength_unit", "log10" if is_log10 else "ln", remark)
    if is_log10:
        run.notes.append(
            "Check: the first column is taken as log10 of Angstrom. Stock fd3 takes it for ln, so its velocities "
            "for this file are 2.303 times too small; a fork for log10 gives the same as detwine. If the orbit "
            "comes from stock fd3, multiply its semi-amplitudes by 2.303."
        )
    offset = 0.0
    if abs(axis[0]) < _LARGEST_LN_OF_MICRONS:
        offset = np.log(1e4)
        run.notes.append(
            "Check: the first column cannot be the logarithm of Angstrom. It is taken as the natural "
            "logarithm of micrometres and converted. Another unit would change the wavelengths but not "
            "the velocities."
        )
    elif axis[0] < _LOG10_RANGE[0]:
        raise InputError(
            f"{control.master_path}: the first column starts at {axis[0]:g}, which is neither ln nor log10 "
            "of Angstrom. Convert it to one of them."
        )
    low, high = control.limits
    inside = _inside(control)
    used, fluxes = axis[inside], control.master[:, 1:]
    if len(used) < 2:
        raise InputError(
            f"{control.path}: the range {low:g} to {high:g} selects nothing of {control.master_path.name}, "
            f"which spans {axis[0]:g} to {axis[-1]:g}. Give limits within that."
        )
    step = (axis[-1] - axis[0]) / (len(axis) - 1)
    if len(used) < _FEWEST_PIXELS:
        axis, fluxes = _padded_example(used, fluxes[inside], step, run.notes)
    elif len(used) < len(axis):
        ends = np.exp(offset + to_ln * np.array([used[0] - step / 4, used[-1] + step / 4]))
        run.set("data", "ranges", [[float(f"{end:.10g}") for end in ends]], f"Angstrom; fd3: {low} to {high}")
    shifted = axis + offset
    for number, flux in enumerate(fluxes.T, 1):
        run.files[f"spectra/epoch_{number:03}.txt"] = partial(_write_spectrum, shifted, flux)
    run.epochs["file"] = list(run.files)
    return float(step * to_ln * SPEED_OF_LIGHT)


def _inside(control: Control) -> Array:
    return (control.master[:, 0] >= control.limits[0]) & (control.master[:, 0] <= control.limits[1])


def _padded_example(axis: Array, fluxes: Array, step: float, notes: list[str]) -> tuple[Array, Array]:
    """fd3's own examples are a dozen pixels long, too few to shift, with lines of one pixel, which look like noise."""
    from scipy.ndimage import convolve1d

    notes.append(
        f"Changed: the range has only {len(axis)} pixels, so {_FEWEST_PIXELS} pixels of each spectrum's median "
        "were added at either end."
    )
    beyond, level = step * np.arange(1, _FEWEST_PIXELS + 1), np.median(fluxes, axis=0)
    lines = np.pad(fluxes - level, ((_FEWEST_PIXELS, _FEWEST_PIXELS), (0, 0)))
    if (lines[1:] * lines[:-1]).sum() < 0.2 * (lines**2).sum():
        lines = convolve1d(lines, np.array([1, 4, 6, 4, 1]) / 16, axis=0)
        notes.append("Changed: the lines are one pixel wide, and were blurred by one pixel. The velocities stay.")
    return np.concatenate([axis[0] - beyond[::-1], axis, axis[-1] + beyond]), lines + level


def _even_axis(control: Control, notes: list[str]) -> Array:
    """The grid that fd3 assumes, which is free of the rounding of the file's first column."""
    stated = control.master[:, 0]
    if len(stated) < 2 or not (np.diff(stated) > 0).all() or np.abs(stated).max() > _LARGEST_LN:
        raise InputError(f"{control.master_path}: the first column must be the log of wavelength, ascending.")
    even = np.linspace(stated[0], stated[-1], len(stated))
    worst = np.abs(stated - even).max() / (even[1] - even[0])
    if worst < 0.1:
        return even
    notes.append(
        f"Check: the wavelengths are up to {worst:.1f} pixels off an even grid. fd3 takes them as even; here "
        "they are used as they stand."
    )
    return stated


def _write_spectrum(axis: Array, flux: Array, path: Path) -> None:
    with open(path, "w", encoding="ascii") as file:
        file.writelines(f"{x!r} {y!r}\n" for x, y in zip(axis.tolist(), flux.tolist(), strict=True))


def _add_epochs(run: NewRun, control: Control) -> None:
    time, correction, sigma = control.epochs.T[:3]
    if (sigma <= 0).any():
        raise InputError(f"{control.path}: the noise of spectrum {np.argmin(sigma) + 1} must be above 0.")
    run.epochs["time"] = time.tolist()
    if correction.any():
        run.epochs["v_bary"] = (0.0 - correction).tolist()
        run.set("data", "frame", "observer", "v_bary is still to apply")
    else:
        run.set("data", "frame", "barycentric", "rv_corr is 0 throughout")
    run.epochs["snr"] = (1 / _as_noise(sigma, control.master[:, 1:], run.notes)).tolist()


def _as_noise(sigma: Array, fluxes: Array, notes: list[str]) -> Array:
    """To fd3 sigma is only a weight, so many files have 1. As noise, that would drown every line."""
    if np.median(sigma) < _LARGEST_NOISE or len(fluxes) < 5:
        return sigma
    # DER_SNR (Stoehr et al. 2008). Made spectra have no noise, and get a little.
    noise = 0.6052 * float(np.nanmedian(np.abs(2 * fluxes[2:-2] - fluxes[:-4] - fluxes[4:]))) or 0.01
    if not noise < np.median(sigma):
        return sigma
    notes.append(f"Changed: sigma is far above the spectra's noise, and was scaled to a median of {noise:.2g}.")
    return sigma * noise / np.median(sigma)


def _add_model(run: NewRun, control: Control) -> None:
    stars, light = moving_stars(control), control.epochs[:, 3:]
    names = ", ".join(f"{ours} is fd3's {theirs}" for ours, theirs in zip(STAR_NAMES, stars, strict=False))
    run.set("model", "stars", len(stars), names)
    add_light_columns(run, light[:, : len(stars)])
    if stars != control.components:
        run.set("model", "static", "nebular", "fd3's C, which is at rest; its light factors are the column static")
        run.epochs["static"] = light[:, -1].tolist()
    run.set("model", "continuum", "none", "fd3 has no continuum corrections")
    # fd3's tiny examples have no noise from which to choose a smoothing.
    add = run.set if _inside(control).sum() < _FEWEST_PIXELS else run.offer
    add("model", "smoothing", 0, "plain least squares as in fd3; the default gives truer errors")
    add("model", "interpolation", "linear", "as in fd3; the default, cubic, blurs less")
