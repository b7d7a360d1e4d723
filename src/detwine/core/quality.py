"""What a result states of each star's spectrum, in words and as header cards."""

from typing import Any

from detwine.core.result import Result

_UNEVEN = 1.15  # between the ranges' resolving powers


def _two_digits(value: float) -> int:
    return round(float(f"{value:.2g}"))


def _has_instrument(result: Result) -> bool:
    return bool(result.diagnostics.get("instrument", {}).get("resolution"))


def quality_sentences(result: Result) -> list[str]:
    sentences = []
    for star, own in (result.diagnostics.get("quality") or {}).items():
        low, high = (end(part["resolution"] for part in own["ranges"]) for end in (min, max))
        powers = [low, high] if high > _UNEVEN * low else [own["resolution"]]
        resolution = " to ".join(f"{_two_digits(power):,}" for power in powers) + " by range" * (len(powers) > 1)
        snr = f"S/N {_two_digits(own['snr']) if own['snr'] > 10 else round(own['snr'], 1)}, " if own["snr"] else ""
        sentences.append(
            f"Star {star.upper()}: {snr}resolving power {'at most ' * (not _has_instrument(result))}{resolution}, "
            f"lines at {own['depth']:.2f} of their depth."
        )
    if sentences and not _has_instrument(result):
        sentences.append("The instrument's resolving power is not given, so these are of the smoothing and the pixels.")
    return sentences


def quality_cards(result: Result, star: str) -> list[tuple[str, Any, str]]:
    """FITS keyword, value and meaning; none for a spectrum whose quality is not known."""
    if not (own := (result.diagnostics.get("quality") or {}).get(star)):
        return []
    resolution = (
        ("SPEC_RES", "Effective resolving power")
        if _has_instrument(result)
        else ("MAX_RES", "Resolving power, without the instrument")
    )
    return [
        *([("SNR", round(own["snr"], 1), "S/N of a pixel")] if own["snr"] else []),
        (resolution[0], _two_digits(own["resolution"]), resolution[1]),
        ("DEPTH", round(own["depth"], 3), "Share of the line depths that is left"),
    ]
