"""The terms beside the stars as a result gives them: a spectrum, strengths and a sentence for each."""

from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Strengths
from detwine.core.segment import Segment
from detwine.core.settings import PATTERN_NAMES, VARYING_NAMES
from detwine.core.spectrum import Spectrum
from detwine.fitting import claims
from detwine.fitting.driver import Fit
from detwine.fitting.final_solve import SolvedRange
from detwine.fitting.kinds import varying_lines
from detwine.fitting.kinds.choices import KINDS, Choices
from detwine.fitting.kinds.kind import Kind
from detwine.fitting.kinds.pattern import PATTERN
from detwine.fitting.parameters import Point
from detwine.fitting.separated import Columns, joined
from detwine.fitting.terms.narrow_lines import NarrowLines
from detwine.fitting.terms.residuals import runs
from detwine.fitting.terms.rest_spectrum import RestSpectrum
from detwine.fitting.terms.shared_lines import SharedLines
from detwine.fitting.terms.variation import Variation
from detwine.model.term import AtRest, Component
from detwine.prepare.observations import Observations
from detwine.prepare.remarks import listed

_LISTED = 4  # lines named in a sentence
_BY_NAME = {kind.name: kind for kind in KINDS}


@dataclass(frozen=True)
class OtherLight:
    spectrum: Spectrum
    strengths: Strengths
    velocities: Array
    mean_strengths: Array


@dataclass(frozen=True)
class _Piece:
    """A term in one range; `columns` is its solution, if it has one."""

    term: AtRest
    index: int
    columns: Columns | None = None

    @property
    def multiplies(self) -> bool:
        return isinstance(self.term, Component) and self.term.multiplies

    @property
    def is_given(self) -> bool:
        return isinstance(self.term, Component) and self.term.given


def written_names(fit: Fit) -> dict[AtRest, str]:
    """Each term's name in the result; what the run calls static keeps that name. A name stands for one frame and one
    layer, so terms that differ in those get numbered pattern names."""
    choices, sorts = Choices.of(fit.run, fit.data.timetable), dict[str, tuple[str, int]]()
    terms = [term for term in fit.hypothesis.of(AtRest) if term.name]

    def name_of(term: AtRest) -> str:
        kind, static = _BY_NAME.get(term.name), choices.static
        # Static lines in the barycentre have always meant any light at rest.
        is_static = static and static.sign > 0 and term.frame == static.frame and kind not in choices.declared[1:]
        name, sort = "static" if is_static or kind is static else term.name, (term.frame, term.layer)
        own = (name, *PATTERN_NAMES) if name != PATTERN.name else PATTERN_NAMES
        return next(one for one in own if sorts.setdefault(one, sort) == sort)

    return {
        term: name_of(term)
        for term in sorted(terms, key=lambda t: (not isinstance(t, Component), -t.profile @ t.profile))
    }


def other_light(fit: Fit, ranges: list[SolvedRange], point: Point) -> dict[str, OtherLight]:
    """By name. What the run declares is there even if nothing was found."""
    data, names, pieces = fit.data, written_names(fit), dict[str, list[_Piece]]()
    for index, (mixture, part) in enumerate(zip(fit.hypothesis.mixtures, ranges, strict=True)):
        solutions = dict(zip(mixture.solved, part.components[data.timetable.stars :], strict=True))
        for term in (term for term in mixture.of(AtRest) if term in names):
            pieces.setdefault(names[term], []).append(_Piece(term, index, solutions.get(term)))  # type: ignore[call-overload]
    choices = Choices.of(fit.run, data.timetable)
    for kind in choices.declared:
        own = pieces.setdefault("static" if kind is choices.static else kind.name, [])
        for index in sorted(set(range(len(ranges))) - {piece.index for piece in own}):
            blank = RestSpectrum.unknown(kind.frame, data.segments[index], fit.hypothesis.mixtures[index].generic)
            own.append(_Piece(replace(blank, name=kind.name, multiplies=blank.multiplies and kind.sign < 0), index))
    found = {name: _described(pieces[name], fit, point, name) for name in sorted(pieces)}
    return found | _varying(fit)


def _described(pieces: list[_Piece], fit: Fit, point: Point, name: str) -> OtherLight:
    data, indices, parts, edges, values = fit.data, sorted({piece.index for piece in pieces}), [], [], []
    for index in indices:
        columns, strengths = _in_range([p for p in pieces if p.index == index], data.segments[index], data, point)
        parts.append(columns)
        starts = np.flatnonzero(np.diff(strengths[0], prepend=-1))
        edges.append(np.column_stack([columns[0, starts], columns[0, np.append(starts[1:], columns.shape[1]) - 1]]))
        values.append(strengths[1][:, strengths[0][starts]])
    rows = min(3 if fit.run.output.errors else 2, *map(len, parts))
    lead = max(pieces, key=lambda piece: piece.term.profile @ piece.term.profile)
    spectrum = joined([part[:rows] for part in parts], [data.segments[index].step for index in indices], name)
    mean = point.light[:, data.timetable.stars] if lead.is_given else lead.term.mean_strengths
    tested = dict.fromkeys(
        p.term.name for p in pieces if p.term.name != PATTERN.name or claims.is_unclaimed_spectrum(p.term)
    )
    summary = _sentence(pieces, lead, mean, data) + "".join(_significance_sentence(fit, own) for own in tested)
    by_line = Strengths(lead.multiplies, np.vstack(edges), np.hstack(values), summary, lead.term.layer == 1)
    return OtherLight(spectrum, by_line, lead.term.velocities(data.timetable), mean)


def _in_range(
    pieces: list[_Piece], segment: Segment, data: Observations, point: Point
) -> tuple[Columns, tuple[Array, Array]]:
    """The spectrum, each of its pixels' group, and the strengths as [epoch, group]."""
    solved = next((piece for piece in pieces if piece.columns is not None), None)
    if solved and solved.columns is not None:
        columns = solved.columns.copy()
        pixels = np.rint((np.log(columns[0]) - segment.start) / segment.step).astype(int)
        if solved.multiplies:
            columns[1] = np.exp(columns[1] - 1)
            columns[2:] *= columns[1]
        common = point.light[:, data.timetable.stars] if solved.is_given else solved.term.mean_strengths
    else:
        shifts = pieces[0].term.shifts(data.timetable, segment.step)
        pixels = np.arange(-int(np.ceil(shifts.max())), segment.pixels - int(np.floor(shifts.min())))
        wavelength = segment.wavelength_at(pixels)
        columns = np.array([wavelength, np.ones(pixels.size), np.zeros(pixels.size)])
        common = pieces[0].term.mean_strengths
    group, values = np.zeros(pixels.size, int), common[:, None]
    for piece in sorted(pieces, key=lambda piece: piece.columns is None):
        term = piece.term
        _, here, there = np.intersect1d(pixels, term.pixels, assume_unique=True, return_indices=True)
        if piece.columns is None:
            columns[1, here] += term.profile[there]
        if isinstance(term, NarrowLines):
            columns[2:, here] = term.error[there]
        if term.strengths.shape[1] > (piece.columns is not None):
            group[here] = values.shape[1] + term.group[there]
            values = np.hstack([values, term.strengths])
    return columns, (group, values)


def _sentence(pieces: list[_Piece], lead: _Piece, strengths: Array, data: Observations) -> str:
    kinds: list[Kind] = [
        _BY_NAME.get(p.term.name, PATTERN) for p in pieces if p.columns is not None or p.term.pixels.size
    ]
    if not kinds:
        return f"The run names {_BY_NAME[lead.term.name].words}, but none was found."
    words = " and ".join(kind.words for kind in dict.fromkeys(kinds))
    words, kind, times = words[0].upper() + words[1:], _BY_NAME.get(lead.term.name, PATTERN), data.timetable.times
    if isinstance(lead.term, SharedLines):
        return f"{words} in {listed([data.timetable.files[epoch] for epoch in np.flatnonzero(strengths)])}."
    details = [f", at rest for the {lead.term.frame}"] * (kind is PATTERN)
    details += [_places(pieces, data)] if getattr(lead.term, "confined", True) else []
    if lead.is_given:
        details.append(", at the strengths of the run" if np.ptp(strengths) else "")
    elif np.ptp(strengths) > 0.02:
        details.append(f", at {strengths.min():.2f} to {strengths.max():.2f} times its mean strength")
    if lead.multiplies and lead.term.strengths.shape[1] > 1:
        details.append("; its lines do not all vary alike")
    if not kind.confined and np.ptp(lead.term.drift) and np.isfinite(times).all():
        change = np.polyfit(times - times.mean(), lead.term.drift, 1)[0] * np.ptp(times)
        details.append(f", but for a drift of {change:+.2f} km/s over the series")
    return f"{words}{''.join(details)}.{kind.remark}"


def _places(pieces: list[_Piece], data: Observations) -> str:
    lines = []  # rows of height, wavelength and pixels
    for piece in pieces:
        own, segment = piece.term, data.segments[piece.index]
        whole = np.zeros(np.ptp(own.pixels) + 1 if own.pixels.size else 0)
        whole[own.pixels - own.pixels[:1]] = np.abs(own.profile) + 1e-30
        for low, high in runs(whole > 0):
            peak = low + whole[low:high].argmax()
            lines.append((whole[peak], segment.wavelength_at(own.pixels[0] + peak), high - low))
    if not lines:
        return ""
    strongest = sorted(wavelength for _, wavelength, _ in sorted(lines, reverse=True)[:_LISTED])
    listed = ", ".join(f"{wavelength:.1f}" for wavelength in strongest)
    if len(lines) <= _LISTED and all(piece.columns is None for piece in pieces):
        return f" at {listed} Angstrom"
    share = sum(size for *_, size in lines) / sum(segment.pixels for segment in data.segments)
    return f" on {min(share, 1):.0%} of the pixels, strongest at {listed} Angstrom"


def _significance_sentence(fit: Fit, name: str) -> str:
    if not (trial := next((own for own in fit.state.tried if own.key == claims.key(name)), None)):
        return ""
    amplitudes = " and ".join(f"{own} {trial.orbit[own]:.2f}" for own in trial.errors)
    sigmas = np.sqrt(max(-trial.gain, 0))
    return f" Significance {sigmas:.0f} sigma{amplitudes and f'; without it, {amplitudes} km/s'}."


def _varying(fit: Fit) -> dict[str, OtherLight]:
    """A star's first term has the strongest pattern of each range, and so on."""
    found, ranges = {}, list(zip(fit.data.segments, fit.hypothesis.mixtures, strict=True))
    for star, letter in enumerate(STAR_NAMES):
        terms = [(segment, term) for segment, mixture in ranges for term in mixture.of(Variation) if term.star == star]
        own = [(segment.wavelength_at(term.pixels), segment.step, term) for segment, term in terms]
        for mode, name in enumerate(VARYING_NAMES[letter]):
            if not (pieces := sorted((piece for piece in own if mode < len(piece[2].patterns)), key=lambda p: p[0][0])):
                break
            summary = f"A further pattern of star {letter.upper()}'s varying lines."
            if not mode:
                wavelength, rms = np.hstack([[at, np.linalg.norm(term.patterns, axis=0)] for at, _, term in pieces])
                summary = varying_lines.sentence(star, wavelength, rms) + _significance_sentence(fit, name)
            parts = [np.array([wavelength, 1 + term.patterns[mode]]) for wavelength, _, term in pieces]
            amplitudes = np.column_stack([term.amplitudes[:, mode] for *_, term in pieces])
            strongest = int(np.argmax([np.sum((part[1] - 1) ** 2) for part in parts]))
            strengths = Strengths(False, np.array([part[0, [0, -1]] for part in parts]), amplitudes, summary)
            spectrum = joined(parts, [step for _, step, _ in pieces], name)
            found[name] = OtherLight(spectrum, strengths, pieces[strongest][2].velocities, amplitudes[:, strongest])
    return found
