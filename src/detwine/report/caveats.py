"""What every view of a result marks: doubtful epochs, undetected stars, and intervals that were left out of K."""

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Result
from detwine.core.settings import LEAST_NAMED
from detwine.core.verdict import doubts_of
from detwine.tools.eclipses import hidden_light, is_declared

FLAGGED_LABEL = "Down-weighted or moonlit"
LEFT_OUT_LABEL = "left out of K"
UNDETECTED_NOTE = "Not detected: the spectrum is noise, and there are no velocities"


def epoch_weights(result: Result) -> Array:
    """Results of earlier releases have no such column."""
    return np.asarray(result.epochs.get("weight", np.ones(len(result.epochs["time"]))), float)


def moonlit_epochs(result: Result) -> Array:
    return np.abs(result.epochs.get("moonlight", np.zeros(len(result.epochs["time"])))) > 0


def flagged_epochs(result: Result) -> Array:
    return (epoch_weights(result) < 1) | moonlit_epochs(result)


def epoch_flags(result: Result) -> list[str]:
    """For each epoch, why it is flagged; empty for a sound one."""
    return [
        " and ".join(["down-weighted"] * int(weight < 1) + ["moonlit"] * int(is_moonlit))
        for weight, is_moonlit in zip(epoch_weights(result), moonlit_epochs(result), strict=True)
    ]


def eclipse_notes(result: Result) -> list[str]:
    """For each epoch, what is hidden; empty outside eclipse."""
    least = 0 if is_declared(result) else LEAST_NAMED

    def note(shares: Array) -> str:
        parts = [f"{share:.1%} of star {star}" for star, share in zip("AB", shares, strict=True) if share > least]
        return f"in eclipse, with {' and '.join(parts)} hidden" if parts else ""

    return list(map(note, hidden_light(result)))


def weight_texts(result: Result) -> list[str]:
    """Empty if the result does not state its weights: an earlier release may have lowered them all the same."""

    def text(weight: float) -> str:
        if 0 < weight < 0.01:
            return np.format_float_positional(weight, precision=1, fractional=False, trim="-")
        return f"{min(weight, 0.99) if weight < 1 else weight:.2f}"  # never rounded up to 1

    return [text(weight) if "weight" in result.epochs else "" for weight in epoch_weights(result)]


def epoch_notes(result: Result) -> list[str]:
    """For each epoch, its flag with its weight and chi-square; empty for a sound one."""
    columns = (epoch_flags(result), weight_texts(result), result.epochs["reduced_chi2"], epoch_weights(result) < 1)
    return [
        flag and f"{flag}: {weight and f'weight {weight}, '}reduced χ² {chi2:.2f}{' at full weight' * int(is_lowered)}"
        for flag, weight, chi2, is_lowered in zip(*columns, strict=True)
    ]


def undetected_stars(result: Result) -> list[str]:
    """A star that is only too faint for single epochs has no measured velocities either. Each such star has a
    too-faint warning of its own, and a higher detection statistic than any that was not detected."""
    codes = [notice.code for notice in result.warnings]
    if not {"no-companion", "no-lines"} & set(codes):
        return []
    unmeasured = [star for star in STAR_NAMES if np.isnan(result.epochs.get(f"rv_{star}_measured", 0.0)).all()]
    support = result.diagnostics.get("support") or {}
    return sorted(sorted(unmeasured, key=lambda star: -(support.get(star) or 0.0))[codes.count("too-faint") :])


def undetected_sentences(result: Result) -> list[str]:
    return [f"Star {star.upper()} was not detected, and has no velocities." for star in undetected_stars(result)]


def doubt_sentences(result: Result) -> list[str]:
    """For a table that travels without the report. A secure result needs no remark in print."""
    doubts = doubts_of(result.warnings)
    sentences = [f"The verdict on this solution is {result.verdict}: {doubts}."] if doubts else []
    is_told = result.converged or any(notice.code == "no-convergence" for notice in result.warnings)
    return sentences if is_told else [*sentences, "The solution has not converged."]


def left_out_intervals(result: Result) -> list[tuple[float, float]]:
    """In Angstrom, in the frame of the files."""
    rows = (result.diagnostics.get("by_range") or {}).get("ranges", [])
    return [tuple(row["wavelengths"]) for row in rows if row["left_out"]]
