"""A paragraph for a paper on how a result was made. Each sentence rests on the result's own settings and numbers."""

from collections.abc import Iterator, Sequence

import numpy as np

from detwine.core.arrays import STAR_NAMES
from detwine.core.result import Estimate, Result
from detwine.core.settings import CONJUNCTION, ELEMENTS, PATTERN_NAMES, VARYING_NAMES
from detwine.core.verdict import doubts_of
from detwine.core.words import listed
from detwine.report import caveats
from detwine.report.quantities import counted, rounded, unit_of
from detwine.report.style import component_label
from detwine.report.typeset import Text, formula, plain, symbol
from detwine.tools.eclipses import eclipse_estimates, hidden_light, is_declared, outside_eclipse, separated_spectra
from detwine.tools.sources import star_names

_OPTIMISERS = {"gauss-newton": "Gauss-Newton iteration", "simplex": "the downhill simplex method"}
_TRENDS = {
    "zero_point": "the differences between the instruments' velocity zero points",
    "drift_ab": "a linear drift of the pair's velocity",
    "drift_c": "a linear drift of the velocity of star C",
}
_LISTED_RANGES = 3
_TERMS = {"nebula": "a nebula", "third_star": "a third star"}
_TERMS |= dict.fromkeys(PATTERN_NAMES, "a pattern of unknown cause")
_TERMS |= {name: f"variable lines in star {star.upper()}" for star, names in VARYING_NAMES.items() for name in names}


def methods_sentences(result: Result) -> list[Text]:
    parts = (_data, _spectra, _eclipses, _light, _motion, _errors, _outcome)
    return [plain(one) if isinstance(one, str) else one for part in parts for one in part(result)]


def _symbols(names: Sequence[str]) -> Text:
    return Text(*map(listed, zip(*map(symbol, names), strict=True)))


def _was(count: int) -> str:
    return "was" if count == 1 else "were"


def _varied(result: Result) -> Sequence[str]:
    return () if result.method == "none" else result.settings.get("fit", {}).get("vary", ["orbit"])


def _data(result: Result) -> Iterator[str]:
    count, snr, data = len(result.epochs["time"]), result.epochs["snr"], result.settings.get("data", {})
    ends = sorted(data.get("ranges") or [part.wavelength[[0, -1]].tolist() for part in result.residuals])
    where = listed([f"from {low:.0f} to {high:.0f}" for low, high in ends])
    if len(ends) > _LISTED_RANGES:
        where = f"in {len(ends)} ranges between {ends[0][0]:.0f} and {ends[-1][1]:.0f}"
    yield (
        f"We disentangled {count} {'spectrum' if count == 1 else 'spectra'} {where} Å with detwine {result.version}, "
        "which builds on the method of Sablowski & Weber (2017)."
    )
    if np.isfinite(snr).any():
        yield f"The median signal-to-noise ratio per pixel is {np.median(snr[np.isfinite(snr)]):.0f}."
    if data.get("normalise"):
        how = "a curve through chosen continuum windows" if data.get("continuum_windows") else "its upper envelope"
        yield f"Each spectrum was first divided by {how}."
    if masks := len(data.get("mask") or ()):
        yield f"We masked {counted(masks, 'interval')} of wavelength."


def _spectra(result: Result) -> Iterator[str]:
    model, step = result.settings.get("model", {}), result.settings.get("data", {}).get("step")
    stars, smoothing = len(star_names(result)), model.get("smoothing")
    unknown = "spectrum of one star" if stars == 1 else f"spectra of {('two', 'three', 'four')[stars - 2]} stars"
    grid = f" on a logarithmic wavelength grid with pixels of {step:.3g} km/s" if step else ""
    yield f"We solved for the {unknown} by least squares{grid}."
    is_plain = smoothing is not None and smoothing != "auto" and not np.any(smoothing)
    # A stopped fit may not have come as far as choosing the smoothing and the continua.
    is_tuned = "interrupted" not in {notice.code for notice in result.warnings}
    if is_plain:
        yield "No smoothing was applied."
    elif smoothing is not None:
        chosen = "chosen for each star by marginal likelihood" if smoothing == "auto" and is_tuned else "set beforehand"
        yield f"A penalty on second differences keeps noise out of the solution, and its strength was {chosen}."
    continuum = model.get("continuum", "none")
    if is_tuned and continuum != "none" and not (is_plain and continuum == "auto"):
        yield "The continuum of each observation was corrected as a part of the solution."
    others = [name for name in separated_spectra(result) if name not in STAR_NAMES]
    if words := list(dict.fromkeys(_TERMS.get(name, component_label(name).lower()) for name in others)):
        yield f"The model also allows for {listed(words)}."
    if rejected := int(np.sum(result.epochs["rejected"])):
        yield f"We rejected {counted(rejected, 'outlying pixel')}."
    if lowered := int(np.sum(caveats.epoch_weights(result) < 1)):
        yield f"Of the observations, {lowered} {_was(lowered)} given a lower weight."


def _eclipses(result: Result) -> Iterator[str | Text]:
    if not (count := sum(map(bool, caveats.eclipse_notes(result)))):
        return
    found = eclipse_estimates(result)
    yield (
        f"Of the spectra, {count} {_was(count)} taken in eclipse. We computed the light fractions and the distorted "
        "line profiles in eclipse for spherical, rigidly rotating stars with linear limb darkening, and give the "
        "separated spectra as they are outside eclipse."
    )
    if not is_declared(result):
        yield "The radii and the inclination were fitted to the spectra, without a light curve."
    else:
        geometry = {"radius": "the fractional radii", "inclination": "the inclination", "limb": "the limb darkening"}
        unsure = [
            words for start, words in geometry.items() if any(e.error for k, e in found.items() if k.startswith(start))
        ]
        if unsure:
            yield f"The given values of {listed(unsure)} entered the fit with their errors."
        if exact := [words for words in geometry.values() if words not in unsure]:
            yield f"We held {listed(exact)} fixed."
    spins = [name for name in found if name.startswith(("vsini", "spin_angle"))]
    if fitted := [name for name in spins if found[name].error]:
        yield plain("From the eclipses we measured").then(_symbols(fitted).ending("."))
    if held := [name for name in spins if not found[name].error]:
        values = [symbol(name).then(plain(f"at {found[name].value:.3g} {unit_of(name).text}")) for name in held]
        yield plain("We held").then(Text(*map(listed, zip(*values, strict=True))).ending("."))


def _light(result: Result) -> Iterator[str]:
    stars = star_names(result)
    light = np.array([result.epochs[f"light_{star}"] for star in stars])
    if len(stars) == 1 and (light == 1).all():
        return
    subject = "light fraction" + "s" * (len(stars) > 1)
    values = listed([f"{value:.3g}" for value in np.median(light, axis=1)])
    if hidden_light(result).any():
        values = listed([f"{value:.3g}" for value in np.median(outside_eclipse(result, light.T), axis=0)])
        how = "The eclipses give" if eclipse_estimates(result)["light_a"].error else "We adopted"
        yield f"{how} {subject} of {values} outside eclipse."
    elif any(f"light_{star}_error" in result.epochs for star in stars) or "light" in _varied(result):
        yield f"We fitted the changes of the {subject} from one observation to the next; the median is {values}."
    elif np.ptp(light, axis=1).any():
        yield f"We adopted the {subject} of each observation, with a median of {values}."
    else:
        yield f"We adopted {'a ' * (len(stars) == 1)}{subject} of {values}, on which the depths of the lines depend."
    if colours := result.diagnostics.get("colours"):
        yield f"These hold at {colours['reference']:.0f} Å, and change with wavelength."


def _motion(result: Result) -> Iterator[str | Text]:
    orbit, varied = result.settings.get("orbit", {}), _varied(result)
    optimiser = _OPTIMISERS.get(result.method, result.method)
    orbits = "Keplerian orbits were" if {"outer_period", "cd_period"} & set(result.orbit) else "A Keplerian orbit was"
    if "orbit" in varied:
        published = " and to published velocities" * bool(result.diagnostics.get("published"))
        yield f"{orbits} fitted directly to the spectra{published}, by {optimiser}."
    elif "velocities" in varied:
        tied = result.settings.get("fit", {}).get("mass_ratio", "none") != "none"
        how = ", with those of stars A and B tied by a mass ratio" * tied
        yield f"The velocities in each observation were fitted by {optimiser}{how}."
        yield from [f"{orbits} then fitted through them."] * bool(result.orbit)
    else:
        yield f"The {'orbit was' if result.orbit else 'velocities were'} given, and not fitted."
        return
    if result.diagnostics.get("conditional_score"):
        yield (
            "The values that we report are a conditional-score estimate, which rests on the motion of the lines and "
            "not on the smoothing of the spectra."
        )
    named = [name for name in (*ELEMENTS, CONJUNCTION) if result.orbit and name != "gamma"]
    if fixed := [name for name in named if name in orbit.get("fixed", ())]:
        yield plain("We held").then(_symbols(fixed), plain("fixed."))
    if known := [name for name in named if name in (orbit.get("errors") or ())]:
        yield plain("Earlier measurements of").then(_symbols(known), plain("entered the fit with their errors."))
    trends = result.diagnostics.get("trends") or {}
    if extras := [words for start, words in _TRENDS.items() if any(name.startswith(start) for name in trends)]:
        yield f"We also fitted {listed(extras)}."
    if result.orbit and not result.orbit.get("gamma", Estimate(None)).error:
        yield "The systemic velocity was not measured."


def _errors(result: Result) -> Iterator[str | Text]:
    if not any(estimate.error for estimate in result.orbit.values()) or not _varied(result):
        return
    source = "the scatter of the velocities about the orbit"
    if "orbit" in _varied(result):
        source = "the covariance of the fit, scaled to the noise of the residuals"
    yield plain("The errors of the elements are").then(formula(r"1\sigma").ending(","), plain(f"from {source}."))
    jitter = (result.diagnostics.get("velocity_jitter") or {}).items()
    if sizes := [f"{rounded(size, size)[0]} km/s for star {star.upper()}" for star, size in jitter if size]:
        yield f"They include a further scatter of the velocities of {listed(sizes)}."
    if disagree := (result.diagnostics.get("by_range") or {}).get("disagree"):
        cause = plain("differ between intervals of wavelength, and we widened the errors to match.")
        yield plain("The values of").then(_symbols(disagree), cause)
    if left_out := [f"{low:.1f} to {high:.1f}" for low, high in caveats.left_out_intervals(result)]:
        yield f"The semi-amplitudes leave out {listed(left_out)} Å, where they differ from the rest."
    rivals = result.diagnostics.get("rivals") or []
    if models := list(dict.fromkeys(rival["model"] for rival in rivals if rival.get("model"))):
        yield f"The errors of the semi-amplitudes also cover what the data do not rule out: {listed(models)}."


def _outcome(result: Result) -> Iterator[str]:
    for star in caveats.undetected_stars(result):
        yield f"Star {star.upper()} was not detected."
    doubts = doubts_of(result.warnings)
    yield f"The program's own checks give the verdict {result.verdict}{doubts and f': {doubts}'}."
