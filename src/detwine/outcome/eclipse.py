"""What a result says of its eclipses."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from detwine.core.colours import Colours
from detwine.core.errors import Notice
from detwine.core.result import Estimate, Result, Strengths
from detwine.core.segment import Segment
from detwine.core.settings import ECLIPSE_NAMES, LEAST_NAMED
from detwine.fitting.separated import joined
from detwine.fitting.terms.eclipse import ANGLES, INCLINATION, PAIR, PARAMETERS, RADII, SHARE, VSINI, Eclipse
from detwine.orbits.derived import deprojected
from detwine.prepare.colours import sentence
from detwine.prepare.remarks import listed

DIMENSIONS = ("mass_a", "mass_b", "a", "radius_a", "radius_b")  # the derived quantities that need the geometry
# The first words of the assumptions that no longer hold once the eclipses have measured the light.
_EQUAL_LIGHT, _COLOURED_LIGHT = "The stars are taken as equally bright", "The light fractions hold at"
_DECIMALS = 7  # of the kernels, far below any noise


def with_eclipses(result: Result, terms: list[Eclipse], segments: list[Segment]) -> Result:
    """`terms` has one for each range, or none."""
    if not (terms and terms[0].profiles.size):
        return result
    term, files = terms[0], result.epochs["file"]
    found, summary = _estimates(term), _summary(term)
    if result.orbit["k_b"].value is None and not found["vsini_b"].error:  # the synchronous value needs its K
        found["vsini_b"] = Estimate(None)
    finest = terms[int(np.argmin([segment.step for segment in segments]))]
    spectra, strengths, epochs, kernels = dict(result.spectra), dict(result.terms), dict(result.epochs), {}
    for star, (letter, name) in enumerate(ECLIPSE_NAMES.items()):
        epochs[f"hidden_{letter}"] = term.hidden[:, star]
        if not (shown := np.sign(np.abs(finest.kernels[:, star]).max(axis=1))).any():
            continue
        parts = [
            np.array(
                [segment.wavelength_at(own.first[star] + np.arange(own.profiles.shape[1])), 1 + own.profiles[star]]
            )
            for own, segment in zip(terms, segments, strict=True)
        ]
        spectra[name] = joined(parts, [segment.step for segment in segments], name)
        strengths[name] = Strengths(False, spectra[name].wavelength[None, [0, -1]], shown[:, None], summary)
        epochs[f"rv_{name}"], epochs[name] = epochs[f"rv_{letter}"], shown
        kernels[name] = [row.round(_DECIMALS).tolist() if row.any() else [0.0] for row in finest.kernels[:, star]]
    record: dict[str, Any] = {name: vars(estimate) for name, estimate in found.items()}
    eclipsed = files[term.hidden.max(axis=1) > LEAST_NAMED].tolist()
    light = [found["light_a"].value, found["light_b"].value, *result.settings["model"]["light"][2:]]
    return replace(
        result,
        spectra=spectra,
        terms=strengths,
        epochs=epochs,
        derived=result.derived | (_dimensions(result.derived, found) if term.declared else {}),
        diagnostics=result.diagnostics | {"eclipse": record, "distortions": kernels},
        settings=result.settings | {"model": result.settings["model"] | {"light": light}},
        assumptions=[*_still_assumed(result, found["light_a"], segments), *_held(term)],
        warnings=[*result.warnings, *([] if term.declared else [_advice(eclipsed)])],
    )


def _estimates(term: Eclipse) -> dict[str, Estimate]:
    values, errors = term.values.tolist(), np.nan_to_num(term.errors).tolist()
    found = {
        f"light_{letter}": Estimate(
            values[PAIR] * share, float(np.hypot(values[PAIR] * errors[SHARE], share * errors[PAIR])) or None
        )
        for letter, share in zip("ab", (values[SHARE], 1 - values[SHARE]), strict=True)
    }
    return found | {PARAMETERS[i]: Estimate(values[i], errors[i] or None) for i in range(VSINI[0], len(PARAMETERS))}


def _dimensions(derived: dict[str, Estimate], found: dict[str, Estimate]) -> dict[str, Estimate]:
    """Masses, the semi-major axis and the radii, in solar units."""
    inclination = found[PARAMETERS[INCLINATION]]
    known = deprojected(derived, inclination.value or 0.0, inclination.error or 0.0)
    if not (axis := known.get("a")) or not axis.value:
        return {}
    for name in (PARAMETERS[index] for index in RADII):
        share = found[name].value or 0.0
        error = float(np.hypot(share * (axis.error or 0), axis.value * (found[name].error or 0)))
        known[name] = Estimate(share * axis.value, error or None)
    return {name: known[name] for name in DIMENSIONS if name in known}


def _summary(term: Eclipse) -> str:
    counts = np.count_nonzero(term.hidden, axis=0)
    return f"Eclipses hide a part of star A in {counts[0]} spectra, and of star B in {counts[1]}."


def _still_assumed(result: Result, light: Estimate, segments: list[Segment]) -> Iterator[str]:
    for own in result.assumptions:
        if light.error and own.startswith(_COLOURED_LIGHT):
            yield sentence(Colours.from_dict(result.diagnostics["colours"]), np.array([[light.value]]), segments)
        elif not (light.error and own.startswith(_EQUAL_LIGHT)):
            yield own


def _held(term: Eclipse) -> list[str]:
    if not term.epochs:
        return ["No spectrum falls in eclipse, so the light fractions are held as given."]
    words = {SHARE: "the light fractions, which are held as given"}
    for star, letter in enumerate("AB"):
        source = "the synchronous value" if np.isnan(term.expected[VSINI[star]]) else "the given value"
        words[VSINI[star]] = f"star {letter}'s v sin i, which is held at {source}"
        if term.widths[ANGLES[star]]:
            words[ANGLES[star]] = f"star {letter}'s spin angle, which is held as given"
    return [f"The eclipses do not tell {own}." for index, own in words.items() if np.isnan(term.errors[index])]


def _advice(files: list[str]) -> Notice:
    return Notice(
        "undeclared-eclipse",
        f"The stars eclipse each other in {listed(files)}. The model follows that with radii and an inclination that "
        "it fitted, and the errors allow for them. Give those of the light curve in [eclipse], for surer light "
        "fractions and v sin i, and for masses and radii.",
    )
