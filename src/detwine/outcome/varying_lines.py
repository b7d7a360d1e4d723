"""The stars' varying lines as a result gives them: a spectrum and amplitudes for each pattern."""

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Strengths
from detwine.core.segment import Segment
from detwine.core.settings import VARYING_NAMES
from detwine.fitting.separated import joined
from detwine.fitting.tuning.tuning import Tuning
from detwine.model.variation import Variation
from detwine.outcome.other_light import OtherLight

# A pattern of one range: the variation, and which of its modes.
_Piece = tuple[Segment, Variation, int]


def varying_lines(segments: list[Segment], tuning: Tuning) -> dict[str, OtherLight]:
    """A star's first pattern has the strongest mode of each stretch, and so on; changes of all lines come first."""
    found = {}
    for star, letter in enumerate(STAR_NAMES):
        own = [
            (segment, variation)
            for segment, part in zip(segments, tuning.ranges, strict=True)
            for variation in sorted(part.variations, key=lambda variation: variation.first)
            if variation.star == star
        ]
        skipped = max((len(variation.patterns) for _, variation in own if variation.everywhere), default=0)
        for layer, name in enumerate(VARYING_NAMES[letter]):
            modes = [(segment, v, layer - skipped * (not v.everywhere)) for segment, v in own]
            if pieces := [(segment, v, mode) for segment, v, mode in modes if 0 <= mode < len(v.patterns)]:
                further = f"A further pattern of star {letter.upper()}'s varying lines."
                found[name] = _pattern(pieces, name, further if layer else _sentence(own, letter.upper()))
    return found


def _wavelength(segment: Segment, variation: Variation) -> Array:
    return np.exp(segment.start + segment.step * variation.pixels)


def _pattern(pieces: list[_Piece], name: str, summary: str) -> OtherLight:
    parts = [np.array([_wavelength(segment, v), 1 + v.patterns[mode]]) for segment, v, mode in pieces]
    amplitudes = np.column_stack([variation.amplitudes[:, mode] for _, variation, mode in pieces])
    strongest = int(np.argmax([np.sum((part[1] - 1) ** 2) for part in parts]))
    strengths = Strengths(False, np.array([part[0, [0, -1]] for part in parts]), amplitudes, summary)
    spectrum = joined(parts, [segment.step for segment, *_ in pieces], name)
    return OtherLight(spectrum, strengths, pieces[strongest][1].velocities, amplitudes[:, strongest])


def _sentence(own: list[tuple[Segment, Variation]], star: str) -> str:
    places, peak = [], 0.0
    for segment, variation in own:
        rms = np.linalg.norm(variation.patterns, axis=0)
        peak = max(peak, rms.max())
        low, high = _wavelength(segment, variation)[np.flatnonzero(rms >= 0.2 * rms.max())[[0, -1]]]
        places.append((not variation.everywhere, f"{low:.1f} to {high:.1f}"))
    shared, apart = (", ".join(text for local, text in places if local == wanted) for wanted in (False, True))
    where = [f"all alike in {shared} Angstrom, as with pulsation, spots or a changing resolution"] * bool(shared)
    where += [f"at {apart} Angstrom"] * bool(apart)
    percent = float(f"{100 * peak:.2g}")
    return f"Star {star}'s lines vary {', and '.join(where)}, by up to {percent:g}% of the continuum (rms)."
