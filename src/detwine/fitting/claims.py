"""Naming the terms of a finished hypothesis. It steers nothing, and what lacks the evidence for a name is a pattern."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.core.run import Run
from detwine.fitting.evaluator import Evaluator, RangeFit
from detwine.fitting.hypothesis import Hypothesis
from detwine.fitting.kinds import varying_lines
from detwine.fitting.kinds.choices import KINDS, Choices
from detwine.fitting.kinds.kind import Kind, Signs
from detwine.fitting.kinds.pattern import PATTERN
from detwine.fitting.terms.narrow_lines import NarrowLines
from detwine.fitting.terms.residuals import SLOW_KMS
from detwine.fitting.terms.rest_spectrum import RestSpectrum
from detwine.fitting.terms.shared_lines import SharedLines
from detwine.fitting.terms.variation import Variation
from detwine.model.mixture import Mixture
from detwine.model.term import AtRest, Term, frames_differ

AT_REST = {kind.name for kind in KINDS}
_SHARP_KMS = 250.0  # spectra are compared without longer waves, which any two components trade
_MAX_LAG_KMS = 100.0  # the largest offset in velocity that is tried between a third star and the pair


def named(evaluator: Evaluator, hypothesis: Hypothesis, margin: float) -> tuple[Hypothesis, bool]:
    """Name the terms and drop those that the run forbids. Also returns whether any were dropped."""
    run, timetable, segments = evaluator.run, evaluator.data.timetable, evaluator.data.segments
    choices, is_sure = Choices.of(run, timetable), any(frames_differ(timetable, segment) for segment in segments)
    evaluator.apply(hypothesis)
    # A spectrum that is not confined is one claim for all ranges.
    seen: dict[tuple[str, int], list[tuple[RestSpectrum, Signs, Array]]] = {}
    for index, mixture in enumerate(hypothesis.mixtures):
        if mixture.solved:
            fit = evaluator.solve(index, hypothesis.point, mixture)
            for component, term in enumerate(mixture.of(RestSpectrum), timetable.stars):
                own = (term, *_signs(fit, component, term, hypothesis.absent))
                seen.setdefault((term.frame, index * term.confined - (not term.confined)), []).append(own)
    kinds: dict[Term, Kind] = {}
    is_detected = sum(mixture.hint for mixture in hypothesis.mixtures) > margin
    for parts in seen.values():
        terms, signs, overlaps = zip(*parts, strict=True)
        pooled = replace(_pooled(signs, np.sum(overlaps, axis=0), is_sure), is_detected=is_detected)
        kinds |= dict.fromkeys(terms, _kind(pooled, terms[0], choices))
    forbidden: list[Kind] = []

    def with_names(index: int, mixture: Mixture) -> Mixture:
        found: list[tuple[AtRest, Kind]] = [(term, kinds[term]) for term in mixture.solved]
        for term in mixture.of(NarrowLines):
            wavelength = segments[index].wavelength_at(term.pixels)
            lines = [
                _kind(Signs(term.frame * is_sure, True, wavelength[own], term.profile[own], strengths), term, choices)
                for line, strengths in enumerate(term.strengths.T)
                for own in [term.group == line]
            ]
            found += [(term.only(np.array(lines) == kind), kind) for kind in dict.fromkeys(lines)]
        for shared in mixture.of(SharedLines):
            wavelength = segments[index].wavelength_at(shared.pixels)
            signs = Signs(shared.frame, False, wavelength, shared.profile, shared.mean_strengths)
            found.append((shared, _kind(signs, shared, choices)))
        allowed = (*choices.allowed, *choices.declared)
        forbidden.extend(kind for _, kind in found if kind not in allowed)
        terms: list[Term] = [replace(term, name=kind.name) for term, kind in found if kind in allowed]
        terms += [replace(term, name=varying_lines.name_of(term)) for term in mixture.of(Variation)]
        return mixture.with_terms((AtRest, Variation), terms)

    return hypothesis.changed(with_names), bool(forbidden)


def _kind(signs: Signs, term: AtRest, choices: Choices) -> Kind:
    """The kind that a term is named as. A declared kind needs no evidence, but its frame and form must match."""
    possible = [kind for kind in KINDS if (kind.frame == signs.frame or not signs.frame) and term.form in kind.forms]
    declared = [kind for kind in choices.declared if kind in possible]
    if isinstance(term, RestSpectrum) and term.declared:
        return choices.static if term.given and choices.static else next(k for k in declared if not k.confined)
    possible = [kind for kind in possible if kind.confined or not getattr(term, "multiplies", False)]
    claiming, declared = [kind for kind in possible if kind.claims(signs)], [kind for kind in declared if kind.confined]
    # Lines at the known wavelengths of one kind are no evidence for another kind of the same sign.
    claiming = [kind for kind in claiming if kind.is_expected(signs) or not _matches_known_lines(kind, signs)]
    both = [kind for kind in declared if kind in claiming]
    return (*both, *(() if signs.frame else declared), *claiming, *declared, PATTERN)[0]


def _matches_known_lines(kind: Kind, signs: Signs) -> bool:
    return any(other.sign == kind.sign != 0 and other.is_expected(signs) for other in KINDS)


def _signs(fit: RangeFit, component: int, term: RestSpectrum, absent: list[int]) -> tuple[Signs, Array]:
    """Its signs, and a row per star: the cross-correlation by lag, the term's power, and the star's power."""
    problem, step = fit.problem, fit.problem.segment.step_kms
    pixels, light = problem.rest_pixels(component), problem.operator.light.mean(axis=0)

    def lines(own: int, kms: float) -> Array:
        depth = light[own] * np.interp(pixels, problem.rest_pixels(own), fit.x[own], 0, 0)
        return depth - ndimage.uniform_filter1d(depth, max(int(kms / step), 2) | 1)

    own, lags, rows = lines(component, _SHARP_KMS), np.arange(-_MAX_LAG_KMS, _MAX_LAG_KMS) / step, []
    reach = min(int(_MAX_LAG_KMS / step) + 1, pixels.size // 2 - 1)
    for star in (star for star in range(fit.point.velocities.shape[1]) if star not in absent or not star):
        theirs = lines(star, _SHARP_KMS)
        products = np.correlate(np.pad(theirs, reach), own)
        rows.append([*np.interp(lags, np.arange(-reach, reach + 1), products), own @ own, theirs @ theirs])
    wavelength = problem.segment.wavelength_at(pixels)
    return Signs(term.frame, False, wavelength, lines(component, SLOW_KMS / 2), term.mean_strengths), np.array(rows)


def _pooled(signs: tuple[Signs, ...], overlaps: Array, is_sure: bool) -> Signs:
    own, theirs = overlaps[0, -2] + 1e-300, overlaps[:, -1:] + 1e-300
    correlations = (overlaps[:, :-2] / np.sqrt(own * theirs)).ravel()
    wavelength, depth = np.hstack([[part.wavelength, part.depth] for part in signs])
    likeness, contrast = correlations[np.abs(correlations).argmax()], np.sqrt(own / theirs.max())
    return Signs(signs[0].frame * is_sure, False, wavelength, depth, signs[0].strengths, likeness, contrast)


def names_in(hypothesis: Hypothesis) -> list[str]:
    """The names that the fit claims. `pattern` counts only for an unconfined spectrum, which trades with the stars."""
    terms: list[AtRest | Variation] = [*hypothesis.of(AtRest), *hypothesis.of(Variation)]
    given = {term.name for term in hypothesis.of(RestSpectrum) if term.given}
    return sorted({t.name for t in terms if t.name != PATTERN.name or is_unclaimed_spectrum(t)} - given - {""})


def is_unclaimed_spectrum(term: Term) -> bool:
    return isinstance(term, RestSpectrum) and term.name == PATTERN.name and not term.confined


def words(name: str) -> str:
    return next((kind.words for kind in KINDS if kind.name == name), f"varying lines of star {name[-1].upper()}")


def key(name: str) -> str:
    return f"without {name}"


def without(hypothesis: Hypothesis, name: str) -> Hypothesis:
    def rest(index: int, mixture: Mixture) -> Mixture:
        terms = [term for term in mixture.terms if getattr(term, "name", None) == name]
        mixture = replace(mixture, may_vary=mixture.may_vary and name in AT_REST)
        return mixture.without(*(term for term in terms if name != PATTERN.name or is_unclaimed_spectrum(term)))

    return hypothesis.changed(rest)


def is_declared(name: str, run: Run) -> bool:
    return vars(run.terms).get(name) is True or any(k.name == name and k.static == run.model.static for k in KINDS)


def unnamed(hypothesis: Hypothesis, name: str, run: Run) -> Hypothesis:
    """Rename as `pattern` the terms of a name that gains too little in score, unless the run declares it."""
    if is_declared(name, run):
        return hypothesis

    def renamed(index: int, mixture: Mixture) -> Mixture:
        own = [term for term in mixture.of(AtRest) if term.name == name]
        return replace(mixture, terms=tuple(replace(t, name=PATTERN.name) if t in own else t for t in mixture.terms))

    return hypothesis.changed(renamed)
