"""The spectra that an export writes, and what its headers say of each."""

from dataclasses import dataclass
from typing import Any

from detwine.core import keys
from detwine.core.errors import InputError, Notice
from detwine.core.quality import quality_cards
from detwine.core.result import Estimate, Result
from detwine.core.spectrum import Spectrum
from detwine.io.exports import Facts
from detwine.outcome.quality import signal_to_noise
from detwine.outcome.undetected import colour_of, detected_stars
from detwine.prepare.medium import converted
from detwine.tools.deconvolve import deconvolve
from detwine.tools.eclipses import separated_spectra
from detwine.tools.one_resolution import RESOLVING_POWER, at_one_resolution, instrument_resolution
from detwine.tools.sources import median_light, medium_of, star_names, zero_point_origin

# Programs that fit atmospheres. They get only the detected stars, and their line lists are in air.
ATMOSPHERES = {"ispec": "iSpec", "gssp": "GSSP"}


@dataclass(frozen=True)
class Treatment:
    """The options of `export` that change a spectrum."""

    medium: str | None = None
    deconvolve: Any = None
    at_resolution: Any = None
    resolution: Any = None
    diluted: bool = False


def exported_spectra(
    result: Result, to: str, treatment: Treatment, notices: list[Notice]
) -> dict[str, tuple[Spectrum, Facts]]:
    """By component. `notices` gets the export's own warnings."""
    own, stars, shown = medium_of(result), star_names(result), detected_stars(result)
    medium, diluted = _medium(own, to, treatment.medium, notices), keys.flag(treatment.diluted, "diluted")
    treated = _treated(result, treatment, notices)
    only_stars = to in ATMOSPHERES or treatment.at_resolution is not None or diluted
    if only_stars and not shown:
        raise InputError("No star is detected in this result, so it has no spectrum to export. See its warnings.")
    found: dict[str, tuple[Spectrum, Facts]] = {}
    for component in shown if only_stars else separated_spectra(result):
        spectrum, quality = treated.get(component, (result.spectra[component], quality_cards(result, component)))
        wavelength, flux, error = spectrum.wavelength, spectrum.flux, spectrum.error
        facts: list[tuple[str, Any, str]] = [("MEDIUM", medium or "unknown, as in the input", "Air or vacuum")]
        if component not in stars:
            facts = [("COMPONEN", component, "Component"), *facts, ("FRAME", "its own rest frame", "Frame")]
        elif component not in shown:
            facts = [("COMPONEN", f"star {component.upper()}, not detected: this is noise", "Component"), *facts]
        else:
            light = median_light(result, component)
            state = "not divided out: the lines are diluted" if diluted else "already divided out"
            facts = [("COMPONEN", f"star {component.upper()}", "Component"), *facts]
            facts += [("FRAME", "the star's rest frame", "Frame"), *zero_point_facts(result, component)]
            facts += [("LIGHT", round(light, 6), f"Light fraction, {state}"), ("DILUTED", diluted, "Diluted")]
            if diluted:
                share = light * colour_of(result, component, wavelength)
                flux, error = 1 + share * (flux - 1), None if error is None else share * error
            facts += [card for card in quality if card[0] != "SNR"]
        wavelength = converted(wavelength, medium) if medium and medium != own else wavelength
        spectrum = Spectrum(wavelength, flux, error, order_sizes=spectrum.order_sizes)
        if component in shown and (snr := signal_to_noise(spectrum)):
            facts.append(("SNR", round(snr, 1), "S/N of a pixel"))
        found[component] = spectrum, facts
    return found


def _medium(own: str | None, to: str, asked: str | None, notices: list[Notice]) -> str | None:
    if own is None and asked is not None:
        raise InputError("The result does not know if it is in air or vacuum. Set [data] medium, and separate again.")
    medium = own and ("air" if to == "ispec" else own)
    medium = medium if asked is None else keys.choice("air", "vacuum")(asked, "medium")
    if to in ATMOSPHERES and medium != "air":
        state = "are in vacuum. Give --medium air" if medium else "may be in vacuum. Set [data] medium"
        message = f"The line lists of {ATMOSPHERES[to]} are usually in air, and these wavelengths {state}"
        notices.append(Notice("not-in-air", f"{message}: the two differ by 83 km/s."))
    return medium


def _treated(result: Result, treatment: Treatment, notices: list[Notice]) -> dict[str, tuple[Spectrum, Facts]]:
    if treatment.at_resolution is None:
        if treatment.resolution is not None:
            raise InputError("resolution is the instrument's, and serves only at_resolution. Give that too.")
        if treatment.deconvolve is None:
            return {}
        sharpened = deconvolve(result, treatment.deconvolve)
        card = ("DECONV", float(treatment.deconvolve), "Resolving power taken out")
        return {star: (spectrum, [card]) for star, spectrum in sharpened.items()}
    if treatment.deconvolve is not None:
        raise InputError("deconvolve takes a profile out, and at_resolution puts one in. Give one of them.")
    wanted = RESOLVING_POWER(treatment.at_resolution, "at_resolution")
    instrument, origin, warnings = instrument_resolution(result, treatment.resolution, wanted)
    notices += warnings
    facts = [
        ("SPEC_RES", round(wanted), "Resolving power in all, Gaussian"),
        ("INST_RES", round(instrument), f"The instrument's, {origin}"),
        ("DEPTH", 1.0, "Share of the line depths that is left"),
    ]
    return {
        star: (spectrum, [*facts, ("NOISELEN", round(length, 2), "km/s over which pixels share their noise")])
        for star, (spectrum, length) in at_one_resolution(result, wanted, instrument).items()
    }


def zero_point_facts(result: Result, star: str) -> Facts:
    origin = zero_point_origin(result, star) or "assumed, not measured"
    gamma = result.orbit.get("gamma", Estimate(None)).value
    return [
        ("ZEROPT", origin, "Velocity zero point"),
        *([] if gamma is None else [("GAMMA", round(gamma, 4), "Gamma, km/s")]),
    ]
