"""The terms beside the stars as a result gives them: a spectrum, strengths and a sentence for each."""

from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import Strengths
from detwine.core.run import Run
from detwine.core.segment import Segment
from detwine.core.spectrum import Spectrum
from detwine.fitting.final_solve import SolvedRange
from detwine.fitting.light.residuals import runs
from detwine.fitting.light.wishes import Wishes
from detwine.fitting.parameters import Point
from detwine.fitting.separated import Columns, joined
from detwine.model import line_lists
from detwine.model.kinds import BARYCENTRE, KINDS
from detwine.model.mixture import Mixture
from detwine.model.term import Term
from detwine.prepare.observations import Observations
from detwine.prepare.remarks import some

_LISTED = 4  # lines or stretches named in a sentence


@dataclass(frozen=True)
class OtherLight:
    spectrum: Spectrum
    strengths: Strengths
    velocities: Array
    mean_strengths: Array


@dataclass(frozen=True)
class _Piece:
    """A term in one range; `columns` is its solution, if it has one."""

    term: Term
    index: int
    columns: Columns | None


def other_light(
    run: Run, data: Observations, mixtures: list[Mixture], ranges: list[SolvedRange], point: Point
) -> dict[str, OtherLight]:
    """By name. What the run calls static keeps that name, and what it names is there even if nothing was found."""
    wishes, stars = Wishes.of(run, data.timetable), data.timetable.stars

    def name_of(kind: str) -> str:
        at_rest = run.model.static == "nebular" and KINDS[kind].frame == BARYCENTRE and kind not in wishes.named[1:]
        return "static" if at_rest or kind == wishes.static else kind

    pieces: dict[str, list[_Piece]] = {}
    for index, (mixture, part) in enumerate(zip(mixtures, ranges, strict=True)):
        solutions = iter(part.components[stars:])
        for term in mixture.terms:
            pieces.setdefault(name_of(term.kind), []).append(
                _Piece(term, index, next(solutions) if term.prior else None)
            )
    for kind in wishes.named:
        own = pieces.setdefault(name_of(kind), [])
        lacking = sorted(set(range(len(ranges))) - {piece.index for piece in own})
        own += [_Piece(Term.unknown(kind, data.segments[index], None), index, None) for index in lacking]
    return {name: _described(pieces[name], data, point, name, run.output.errors) for name in sorted(pieces)}


def _described(pieces: list[_Piece], data: Observations, point: Point, name: str, errors: bool) -> OtherLight:
    indices, parts, edges, values = sorted({piece.index for piece in pieces}), [], [], []
    for index in indices:
        columns, strengths = _in_range([p for p in pieces if p.index == index], data.segments[index], data, point)
        parts.append(columns)
        starts = np.flatnonzero(np.diff(strengths[0], prepend=-1))
        edges.append(np.column_stack([columns[0, starts], columns[0, np.append(starts[1:], columns.shape[1]) - 1]]))
        values.append(strengths[1][:, strengths[0][starts]])
    rows = min(3 if errors else 2, *map(len, parts))
    lead = max(pieces, key=lambda piece: piece.term.lines.profile @ piece.term.lines.profile).term
    spectrum = joined([part[:rows] for part in parts], [data.segments[index].step for index in indices], name)
    mean = point.light[:, data.timetable.stars] if lead.given else lead.strengths
    summary = _sentence(pieces, lead, mean, data)
    by_line = Strengths(lead.multiplies, np.vstack(edges), np.hstack(values), summary)
    return OtherLight(spectrum, by_line, lead.velocities(data.timetable), mean)


def _in_range(
    pieces: list[_Piece], segment: Segment, data: Observations, point: Point
) -> tuple[Columns, tuple[Array, Array]]:
    """The spectrum, each of its pixels' group, and the strengths as [epoch, group]."""
    solved = next((piece for piece in pieces if piece.columns is not None), None)
    if solved and solved.columns is not None:
        columns, term = solved.columns.copy(), solved.term
        pixels = np.rint((np.log(columns[0]) - segment.start) / segment.step).astype(int)
        if term.multiplies:
            columns[1] = np.exp(columns[1] - 1)
            columns[2:] *= columns[1]
        common = point.light[:, data.timetable.stars] if term.given else term.strengths
    else:
        shifts = pieces[0].term.shifts(data.timetable, segment.step)
        pixels = np.arange(-int(np.ceil(shifts.max())), segment.pixels - int(np.floor(shifts.min())))
        wavelength = np.exp(segment.start + segment.step * pixels)
        columns, common = np.array([wavelength, np.ones(pixels.size), np.zeros(pixels.size)]), pieces[0].term.strengths
    group, values = np.zeros(pixels.size, int), common[:, None]
    for piece in sorted(pieces, key=lambda piece: piece.columns is None):
        lines = piece.term.lines
        _, here, there = np.intersect1d(pixels, lines.pixels, assume_unique=True, return_indices=True)
        if piece.columns is None:
            columns[1, here] += lines.profile[there]
            columns[2:, here] = lines.error[there]
        if lines.strengths.shape[1] > (piece.columns is not None):
            group[here] = values.shape[1] + lines.group[there]
            values = np.hstack([values, lines.strengths])
    return columns, (group, values)


def _sentence(pieces: list[_Piece], lead: Term, strengths: Array, data: Observations) -> str:
    kinds = dict.fromkeys(piece.term.kind for piece in pieces if piece.term.prior or piece.term.lines.pixels.size)
    if not kinds:
        return f"The run names {KINDS[lead.kind].words}, but none was found."
    words = " and ".join(KINDS[kind].words for kind in kinds)
    words = words[0].upper() + words[1:]
    if lead.kind == "moonlight" and not lead.prior:
        return f"{words} in {some([data.timetable.files[epoch] for epoch in np.flatnonzero(strengths)])}."
    details = [_places(pieces, data)] if KINDS[lead.kind].confined else []
    if lead.given:
        details.append(", at the strengths of the run" if np.ptp(strengths) else "")
    elif np.ptp(strengths) > 0.02:
        details.append(f", at {strengths.min():.2f} to {strengths.max():.2f} times its mean strength")
    # Two sets that merely saturate differently rise and fall together.
    pairs = [piece.term.lines.strengths for piece in pieces if piece.term.lines.strengths.shape[1] == 2]
    if lead.multiplies and any(not pair.std(axis=0).all() or np.corrcoef(pair.T)[0, 1] < 0.95 for pair in pairs):
        wavelength = [np.exp(p.term.start + data.segments[p.index].step * p.term.lines.pixels) for p in pieces]
        has_oxygen = line_lists.in_bands(np.concatenate(wavelength), line_lists.OXYGEN_BANDS).any()
        details.append(f"; two sets of its lines{', as of O2 and H2O,' * bool(has_oxygen)} vary apart")
    if KINDS[lead.kind].drifts and np.ptp(lead.drift):
        change = np.polyfit(data.timetable.times - data.timetable.times.mean(), lead.drift, 1)[0] * np.ptp(
            data.timetable.times
        )
        details.append(f", but for a drift of {change:+.2f} km/s over the series")
    if lead.kind == "third_star":
        details.append(". Its share of the light is unknown, so its lines are written as deep as they show in the sum")
    return f"{words}{''.join(details)}."


def _places(pieces: list[_Piece], data: Observations) -> str:
    lines = []  # rows of height and wavelength
    for piece in pieces:
        own, step = piece.term.lines, data.segments[piece.index].step
        whole = np.zeros(np.ptp(own.pixels) + 1 if own.pixels.size else 0)
        whole[own.pixels - own.pixels[:1]] = np.abs(own.profile) + 1e-30
        for low, high in runs(whole > 0):
            peak = low + whole[low:high].argmax()
            lines.append((whole[peak], np.exp(piece.term.start + step * (own.pixels[0] + peak)), high - low))
    if not lines:
        return ""
    strongest = sorted(wavelength for _, wavelength, _ in sorted(lines, reverse=True)[:_LISTED])
    listed = ", ".join(f"{wavelength:.1f}" for wavelength in strongest)
    if len(lines) <= _LISTED and not any(piece.term.prior for piece in pieces):
        return f" at {listed} Angstrom"
    share = sum(size for *_, size in lines) / sum(segment.pixels for segment in data.segments)
    return f" on {min(share, 1):.0%} of the pixels, strongest at {listed} Angstrom"
