"""Tables with a row per epoch: all that is known for the web page, and the velocities for a paper."""

import math
from collections.abc import Iterator

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Estimate, Result
from detwine.orbits.prediction import FULL_JD
from detwine.report import caveats
from detwine.report.quantities import rounded
from detwine.report.style import component_label, epoch_phases
from detwine.report.typeset import KM_PER_S, Table, Text, formula, marked, number, plain, symbol
from detwine.report.velocity_curve import result_curves
from detwine.tools.eclipses import separated_spectra

_Column = tuple[Text, list[Text]]

_BLANK = Text("", r"\ldots")


def epoch_table(result: Result) -> Table:
    epochs, flags = result.epochs, caveats.epoch_flags(result)
    columns = [
        (plain("Epoch"), [(marked if flag else plain)(str(count)) for count, flag in enumerate(flags, 1)]),
        (plain("File"), _words(epochs["file"])),
        *_weight_columns(result),
        (plain("Reduced").then(formula(r"\chi^2")), _numbers(epochs["reduced_chi2"], 2)),
        (plain("Note"), [marked(flag) if flag else _BLANK for flag in flags]),
        (plain("S/N"), _numbers(epochs["snr"], 1)),
        *_time_columns(result),
        *_eclipse_columns(result),
        *_star_columns(result),
        *_term_columns(result),
        (plain("Instrument"), _words(epochs.get("instrument", []))),
        (_speed("instr"), _numbers(epochs.get("v_instrument", []), 3)),
        (_speed("bary"), _numbers(epochs["v_bary"], 3)),
        (plain("Rejected pixels"), _numbers(epochs["rejected"], 0)),
    ]
    is_lowered = bool((caveats.epoch_weights(result) < 1).any())
    sentences = [plain("Each chi-square is that at full weight, before any down-weighting.")] * is_lowered
    return _table("Epochs", plain("").then(*sentences, *_about_velocities(result)), columns)


def velocity_table(result: Result) -> Table | None:
    """None if no velocity was measured. The model's velocities are not for publication, and are left out."""
    if not (stars := _measured_stars(result)):
        return None
    epochs, moonlit = result.epochs, np.where(caveats.moonlit_epochs(result), "moonlit", "")
    eclipsed = [note and "eclipse" for note in caveats.eclipse_notes(result)]
    columns = [
        (plain("Epoch"), _numbers(np.arange(len(epochs["time"])) + 1, 0)),
        *_time_columns(result),
        *(_measured_column(result, star) for star in stars),
        (plain("Instrument"), _words(epochs.get("instrument", []))),
        *_weight_columns(result),
        (plain("Note"), _words([", ".join(filter(None, pair)) for pair in zip(moonlit, eclipsed, strict=True)])),
    ]
    caption = plain("Barycentric radial velocities, with").then(formula(r"1\sigma"), plain("errors."))
    doubts = map(plain, caveats.doubt_sentences(result))
    return _table("Velocities", caption.then(*_about_velocities(result), *doubts), columns)


def _table(title: str, caption: Text, columns: list[_Column]) -> Table:
    """Without the columns that are blank."""
    heads, cells = zip(*(column for column in columns if any(cell.html for cell in column[1])), strict=True)
    return Table(title, caption, heads, list(zip(*cells, strict=True)))


def _words(values: Array | list[str]) -> list[Text]:
    return [plain(str(value)) for value in values]


def _numbers(values: Array | list[float], decimals: int) -> list[Text]:
    return [number(f"{value:z.{decimals}f}") if math.isfinite(value) else _BLANK for value in values]


def _decimals(errors: Array | None) -> int:
    """Those that show two digits of the median error."""
    known = np.empty(0) if errors is None else errors[(errors > 0) & np.isfinite(errors)]
    return len(rounded(0, float(np.median(known)))[1].partition(".")[2]) if known.size else 3


def _with_errors(values: Array, errors: Array | None) -> list[Text]:
    decimals = _decimals(errors)
    if errors is None:
        return _numbers(values, decimals)
    return [
        number(f"{value:z.{decimals}f}", f"{error:.{decimals}f}" if 0 < error < math.inf else "")
        if math.isfinite(value)
        else _BLANK
        for value, error in zip(values, errors, strict=True)
    ]


def _speed(subscript: str) -> Text:
    return formula(rf"v_\mathrm{{{subscript}}}").then(KM_PER_S)


def _measured_stars(result: Result) -> list[str]:
    return [star for star in STAR_NAMES if np.isfinite(result.epochs.get(f"rv_{star}_measured", np.nan)).any()]


def _measured_column(result: Result, star: str) -> _Column:
    epochs = result.epochs
    return _speed(star.upper()), _with_errors(epochs[f"rv_{star}_measured"], epochs.get(f"rv_{star}_error"))


def _time_columns(result: Result) -> Iterator[_Column]:
    times = result.epochs["time"]
    yield plain("Time (d)" if (times < FULL_JD).any() else "BJD"), _numbers(times, 5)
    yield plain("Phase"), _numbers(epoch_phases(result), 3)


def _weight_columns(result: Result) -> Iterator[_Column]:
    if caveats.flagged_epochs(result).any():
        yield plain("Weight"), [number(text) if text else _BLANK for text in caveats.weight_texts(result)]


def _eclipse_columns(result: Result) -> Iterator[_Column]:
    for star in STAR_NAMES:
        hidden = np.asarray(result.epochs.get(f"hidden_{star}", []))
        yield plain(f"Hidden of {star.upper()}"), _numbers(np.where(hidden > 0, hidden, np.nan), 3)


def _star_columns(result: Result) -> Iterator[_Column]:
    epochs, curves = result.epochs, result_curves(result)
    stars = [star for star in STAR_NAMES if f"rv_{star}" in epochs]
    for index, star in enumerate(stars):
        decimals = _decimals(epochs.get(f"rv_{star}_error"))
        if star in _measured_stars(result):
            yield _measured_column(result, star)
        if curve := next((curve for curve in curves if index in curve.stars_with_misses), None):
            head = formula(rf"(O - C)_\mathrm{{{star.upper()}}}").then(KM_PER_S)
            yield head, _numbers(curve.misses[:, index], decimals)
        if star not in caveats.undetected_stars(result):
            yield plain("Model").then(_speed(star.upper())), _numbers(epochs[f"rv_{star}"], decimals)
    for star in stars:
        yield symbol(f"light_{star}"), _with_errors(epochs[f"light_{star}"], epochs.get(f"light_{star}_error"))


def _term_columns(result: Result) -> Iterator[_Column]:
    for name in separated_spectra(result):
        if name in result.epochs:
            strengths = _with_errors(result.epochs[name], result.epochs.get(f"{name}_error"))
            yield plain(f"{component_label(name)} (strength)"), strengths


def _about_velocities(result: Result) -> Iterator[Text]:
    """What a reader must know before using them."""
    if np.isfinite(epoch_phases(result)).any():
        yield plain("Phases count from").then(symbol("t_peri").ending("."))
    if stars := _measured_stars(result):
        gamma = result.orbit.get("gamma", Estimate(None))
        if gamma.value is None:
            yield plain("The zero point of the velocities was not measured.")
        elif not gamma.error:
            value = number(rounded(gamma.value, None, 6)[0])
            yield plain("The systemic velocity was taken to be").then(value, plain("km/s."))
        if any(caveats.eclipse_notes(result)):
            yield plain("The distortion of the lines in eclipse has been taken out.")
        if "v_instrument" in result.epochs:
            yield plain("The instrument's shifts have been taken out.")
    for star in stars:
        if jitter := (result.diagnostics.get("velocity_jitter") or {}).get(star):
            size = rounded(jitter, jitter)[0]
            yield plain(f"The errors of star {star.upper()} do not include its further scatter of {size} km/s.")
    if any((result.epochs.get(f"rv_{star}_error", np.ones(1)) == 0).any() for star in stars):
        yield plain("A velocity without an error was held at its given value.")
    yield from map(plain, caveats.undetected_sentences(result))
