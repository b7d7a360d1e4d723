"""The light, the spins and the geometry of an eclipsing pair, fitted to the spectra together with the orbit.

The unknown spectra are those without rotation, which each epoch sees through the strips of the discs that it shows.
The equations are those of the motion: patterns of the smoothed spectra, sought in the residuals of nearly free ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from detwine import solvers
from detwine.core.arrays import Array, Epochs
from detwine.core.errors import InputError
from detwine.fitting.evaluator import Evaluator
from detwine.fitting.evidence import Modes
from detwine.fitting.hypothesis import MARGIN, Hypothesis
from detwine.fitting.motion import freed
from detwine.fitting.parameters import Parameters, Point
from detwine.fitting.terms.continuum import continuum_of
from detwine.fitting.terms.eclipse import (
    DARKENING,
    PAIR,
    RADII,
    SHARE,
    VSINI,
    Eclipse,
    geometry_of,
)
from detwine.model.mixture import Mixture
from detwine.model.occam import OccamTerm
from detwine.model.prior import WEAKENING
from detwine.model.problem import Problem
from detwine.optimisers.gauss_newton import with_secants
from detwine.optimisers.interface import inverted
from detwine.orbits.eclipse import eclipsed_light, visible_strips, whole_strips
from detwine.orbits.kepler import orbit_velocities
from detwine.solvers.projection import epoch_terms, reduced_equations, tabled

_MOST_STEPS, _SECANTS, _TOLERANCE = 20, 3, 0.2  # the last in chi-square
_STRIDES = 4  # a step is at most a prior's width over this: beyond, a profile is not linear in the change
_MEASURED = 6.0  # a value is fitted if its prior is this many errors wide: 0.05 in light, 25% in v sin i
_ANY_VSINI = 1.5  # the width of the prior on v sin i, over its expected value
_DIFFERENCE = 1e-4  # the step of finite differences, in natural steps
_STRIPS = (24, 200)  # the fewest and most; between these, three for every two pixels
_MOMENTS = 5  # quadrature nodes in an exposure
_RESTARTS, _FACTORS = 3, (0.6, 1.5, 2.0, 2.6)  # on v sin i, whose false minima lie mostly below the true one
_COLOURS = 65  # places along a range
_LEAST = 0.001  # of the light, of a radius, and in km/s


@dataclass(frozen=True)
class _View:
    """What the epochs see at one vector. The last three are [epoch, star, strip of each moment]."""

    point: Point
    outside: Array  # the stars' light out of eclipse
    hidden: Array
    speeds: Array
    shares: Array
    whole: Array


@dataclass
class _Model:
    """Its vector is that of the orbit's `parameters`, followed by the eclipse's values."""

    evaluator: Evaluator
    parameters: Parameters
    mixtures: list[Mixture]
    absent: list[int]

    def view(self, vector: Array, strips: int) -> _View:
        timetable, values = self.evaluator.data.timetable, vector[self.parameters.size :]
        point, geometry = self.parameters.point(vector[: self.parameters.size]), geometry_of(values)
        exposures, stars = point.exposures(timetable), timetable.stars
        # Within an exposure, the velocities and what is hidden change together.
        nodes, weights = legendre.leggauss(_MOMENTS if exposures.any() else 1)
        times = (timetable.times[:, None] + np.outer(exposures, nodes / 2)).ravel()
        whole = whole_strips(geometry, strips)[[0, 1, 0][:stars]] + np.zeros((times.size, 1, 1))
        visible = np.hstack([visible_strips(geometry, point.elements, times, 0, strips), whole[:, 2:]])
        spins = np.outer([*values[VSINI], 0][:stars], (2 * np.arange(strips) + 1) / strips - 1)
        moves = orbit_velocities(point.elements, times, stars).reshape(-1, nodes.size, stars, 1)
        speeds, whole, visible = (
            own.reshape(-1, nodes.size, stars, strips).swapaxes(1, 2).reshape(-1, stars, nodes.size * strips)
            for own in (moves - moves[:, [nodes.size // 2]] + spins, whole, visible)
        )
        whole, visible = (own * np.repeat(weights / 2, strips) for own in (whole, visible))
        seen = visible.sum(axis=2, keepdims=True)
        hidden = np.where(seen[..., 0] > 0, (whole - visible).sum(axis=2), 1)[:, :2]
        outside = np.append(values[PAIR] * np.array([values[SHARE], 1 - values[SHARE]]), timetable.light[0, 2:stars])
        light = np.hstack([eclipsed_light(outside, 1 - hidden), point.light[:, stars:]])
        shares = np.where(seen > 0, visible / (seen + 1e-300), whole)
        return _View(replace(point, light=light), outside, hidden, speeds, shares, whole)

    def strips(self, vector: Array) -> int:
        return int(np.clip(3 * vector[self.parameters.size :][VSINI].max() / self.parameters.step_kms, *_STRIPS))

    def problem(self, index: int, view: _View) -> Problem:
        data, mixture = self.evaluator.data, self.mixtures[index]
        self.evaluator.apply_range(index, mixture)
        motion = (view.point.velocities, view.point.light, "cubic", view.speeds, view.shares)
        return mixture.problem(data.segments[index], data.timetable, *motion)

    def solved(self, problem: Problem) -> Array:
        self.evaluator.solves += 1
        return solvers.solve(problem, self.evaluator.plan).x

    def choose_priors(self, vector: Array) -> None:
        """Lines without rotation are sharper than those that the stars' own priors expect."""
        view, stars = self.view(vector, self.strips(vector)), self.evaluator.data.timetable.stars
        for index, mixture in enumerate(self.mixtures):
            x = self.solved(problem := self.problem(index, view))
            modes = Modes(problem, x, mixture.generic_prior, len(x), self.absent)
            chosen = modes.best_prior(range(len(x))).of(range(stars))
            self.mixtures[index] = replace(mixture, stars=chosen, noise_scale=modes.noise_scale)

    def misfit(self, vector: Array) -> float:
        """Chi-square and penalty, of spectra too free to prefer the rotation for which their prior was chosen."""
        view, total = self.view(vector, self.strips(vector)), 0.0
        for index, mixture in enumerate(self.mixtures):
            problem = self.problem(index, view)
            x, segment = (
                self.solved(problem := replace(problem, prior=problem.prior.scaled(WEAKENING))),
                problem.segment,
            )
            chi2 = sum(segment.samples(epoch)[1] @ problem.residual(x, epoch) ** 2 for epoch in segment.epochs)
            total += (chi2 + problem.penalty(x).sum()) / mixture.noise_scale
        return total

    def other_spin(self, vector: Array, widths: Array) -> Array | None:
        """A vector with one star spinning much faster or slower, if that fits better."""
        places = [self.parameters.size + index for index in VSINI if widths[index]]
        trials = [np.where(np.arange(vector.size) == i, factor, 1) * vector for i in places for factor in _FACTORS]
        gains = self.misfit(vector) - np.array([self.misfit(trial) for trial in trials])
        return trials[gains.argmax()] if gains.max(initial=0) > MARGIN else None

    def freedom(self, index: int, view: _View) -> float:
        """How many more parameters the spectra have than they would without the distortions."""
        problems = (self.problem(index, own) for own in (view, replace(view, shares=view.whole)))
        eclipsed, plain = (OccamTerm.around(problem, 1.0).leverage(problem, [0, 1])[1] for problem in problems)
        return float(self.evaluator.counts[index] @ (eclipsed - plain))

    def equations(self, vector: Array, steps: Array) -> tuple[Array, Array, list[tuple[Array, Array]]]:
        """The gradient and information along the columns of `steps`, in units of the noise. Also each range's first
        pixels and spectra."""
        strips, count, spectra = self.strips(vector), steps.shape[1], []
        view, *moved = (self.view(vector + _DIFFERENCE * step, strips) for step in (0, *steps.T))
        pull, curvature = np.zeros(count), np.zeros((count, count))
        for index, mixture in enumerate(self.mixtures):
            x = self.solved(problem := self.problem(index, view))
            spectra.append((problem.operator.origin[:2], x[:2]))
            continuum = continuum_of(mixture)
            lines = continuum.unmatched(x) if continuum else x  # slower waves are the continuum's
            # A star's spectrum takes up any change of its light outside eclipse, so that is left out of the pattern.
            models = [_regridded(lines, problem, self.problem(index, own), view.outside / own.outside) for own in moved]
            basis = tabled(partial(_differences, [(problem, lines), *models]), problem.segment)
            # Where rotation erases a mode, even a weak prior would seem to measure v sin i without any eclipse.
            free, factor, x = freed(problem, x, self.absent, self.evaluator.plan, WEAKENING**2)
            mixing = np.broadcast_to(np.eye(count), (len(view.hidden), count, count))
            own = reduced_equations(free, factor, basis, epoch_terms(free, x, basis), mixing)
            pull, curvature = pull + own[0] / mixture.noise_scale, curvature + own[1] / mixture.noise_scale
            del factor
        if self.parameters.orbit and self.parameters.outside:
            size = self.parameters.orbit_size
            _, more_pull, more = self.parameters.outside.equations(self.parameters.orbit, vector[:size])
            pull, curvature = pull + more_pull @ steps[:size], curvature + steps[:size].T @ more @ steps[:size]
        return pull, curvature, spectra

    def clip(self, vector: Array) -> Array:
        values = vector[self.parameters.size :].copy()
        values[[SHARE, PAIR]] = values[[SHARE, PAIR]].clip(_LEAST, [1 - _LEAST, np.inf])
        values[VSINI + RADII], values[DARKENING] = (
            np.maximum(values[VSINI + RADII], _LEAST),
            values[DARKENING].clip(0, 1),
        )
        return np.append(self.parameters.clip(vector[: self.parameters.size]), values)


def _regridded(x: Array, old: Problem, new: Problem, factors: Array) -> tuple[Problem, Array]:
    """The same spectra on another problem's pixels, with the stars' scaled."""
    rows = np.array([np.interp(new.rest_pixels(own), old.rest_pixels(own), row, 0, 0) for own, row in enumerate(x)])
    rows[: factors.size] *= factors[:, None]
    return new, rows


def _differences(models: Sequence[tuple[Problem, Array]], epoch: Epochs, low: int, high: int) -> Array:
    rows = np.array([problem.operator.forward(x, epoch, low, high) for problem, x in models])
    return np.moveaxis((rows[1:] - rows[0]) / _DIFFERENCE, 0, -2)


def _descended(model: _Model, vector: Array, expected: Array, widths: Array) -> tuple[Array, Array, list]:
    """By Newton's method. Also returns the information, with the priors', and the spectra at the last point."""
    size = model.parameters.size
    scale = np.append(model.parameters.scale, widths)
    steps, is_value = np.diag(scale)[:, scale > 0], np.flatnonzero(scale) >= size
    last, secants = None, np.empty((0, 2, steps.shape[1]))
    for count in range(_MOST_STEPS):
        pull, curvature, spectra = model.equations(vector, steps)
        pull[is_value] += (expected - vector[size:])[widths > 0] / widths[widths > 0]
        curvature += np.diag(is_value)
        if last:
            secants = np.append(secants, [[last[0], last[1] - pull]], axis=0)[-_SECANTS:]
        step = inverted(with_secants(curvature, secants)) @ pull
        longest = np.abs(step) * np.where(is_value, _STRIDES, 1 / _STRIDES**2)  # the orbit's steps are 1% of K
        following = model.clip(vector + steps @ step / max(longest.max(), 1))
        last = (following - vector)[scale > 0] / scale[scale > 0], pull
        if last[0] @ pull < _TOLERANCE or count == _MOST_STEPS - 1:
            break
        vector = following
    return vector, curvature, spectra


def refitted(evaluator: Evaluator, hypothesis: Hypothesis, varies_orbit: bool) -> Hypothesis:
    """With its eclipse fitted anew, and the orbit and light that go with that."""
    term, data, point = hypothesis.of(Eclipse)[0], evaluator.data, hypothesis.point
    if not point.elements:
        raise InputError("[eclipse] needs an orbit. Give its elements in [orbit], or fit them.")
    absent = hypothesis.absent if hypothesis.detection.size else []
    step_kms, vary = min(segment.step_kms for segment in data.segments), ("orbit",) * varies_orbit
    parameters = Parameters(evaluator.run, vary, data.timetable, point, step_kms, tuple(absent))
    expected, widths = _priors(term, hypothesis)
    vector, size = np.append(parameters.start, np.where(np.isnan(term.values), expected, term.values)), parameters.size
    undistorted = [[replace(own, profiles=own.profiles[:0]) for own in m.of(Eclipse)] for m in hypothesis.mixtures]
    evaluator.apply(hypothesis)
    mixtures = [mixture.with_terms(Eclipse, own) for mixture, own in zip(hypothesis.mixtures, undistorted, strict=True)]
    model = _Model(evaluator, parameters, mixtures, absent)
    model.choose_priors(vector)
    restarts = 0 if term.profiles.size else _RESTARTS
    while True:
        vector, curvature, spectra = _descended(model, vector, expected, widths)
        if restarts and (other := model.other_spin(vector, widths)) is not None:
            vector, restarts = other, restarts - 1
            model.choose_priors(vector)
            continue
        restarts = 0
        covariance, errors = inverted(curvature), np.full(widths.size, np.nan)
        errors[widths > 0] = np.sqrt(np.diag(covariance)[size:]) * widths[widths > 0]
        untold = (_MEASURED * errors > widths) & (np.arange(widths.size) < RADII[0])
        # Third light shows in that it dilutes the pair the more in eclipse. Without proof there is none.
        third = expected[PAIR] - vector[size + PAIR]
        untold[PAIR] |= widths[PAIR] > 0 and (third**2 < MARGIN * errors[PAIR] ** 2 or vector[size + PAIR] > 1)
        if not untold.any():
            break
        vector[size:][untold], widths = expected[untold], widths * ~untold
    scale, view = parameters.scale, model.view(vector, model.strips(vector))
    spread = (
        (covariance[:size, :size] - inverted(curvature[:size, :size])) * np.outer(scale, scale) if size else term.spread
    )
    found = replace(term, values=vector[size:], errors=errors, spread=spread, hidden=view.hidden)

    def with_distortions(index: int, mixture: Mixture) -> Mixture:
        (first, profiles), segment = spectra[index], data.segments[index]
        kernels = _kernels(view.speeds[:, :2] / segment.step_kms, (view.shares - view.whole)[:, :2])
        kernels *= (view.point.light[:, :2] * (view.hidden > 0))[..., None]
        own = replace(found, velocities=view.point.velocities[:, :2], first=first, profiles=profiles, kernels=kernels)
        own = replace(own, parameters=model.freedom(index, view) + np.count_nonzero(widths) / len(spectra))
        if colours := data.colours:
            wavelength = segment.wavelength_at(np.linspace(0, segment.pixels - 1, _COLOURS))
            changes = [
                colours.total(light) / colours.total(view.outside) for light in view.point.light[:, : view.outside.size]
            ]
            own = replace(own, colours=np.array([np.interp(wavelength, colours.wavelength, row) for row in changes]))
        return mixture.with_terms(Eclipse, [own])

    return hypothesis.changed(with_distortions).at(view.point)


def _priors(term: Eclipse, hypothesis: Hypothesis) -> tuple[Array, Array]:
    """Means and widths. Unless the run says otherwise, the stars are expected to turn once in an orbit."""
    elements, expected, widths = hypothesis.point.elements, term.expected.copy(), term.widths.copy()
    synchronous = expected[RADII] * (elements["k_a"] + elements["k_b"]) * np.sqrt(1 - elements["e"] ** 2)
    expected[VSINI] = np.where(np.isnan(expected[VSINI]), np.maximum(synchronous, _LEAST), expected[VSINI])
    widths[VSINI] = _ANY_VSINI * np.fmax(expected[VSINI], term.values[VSINI])
    return expected, widths


def _kernels(pixels: Array, shares: Array) -> Array:
    """[..., pixel about the middle]: the weights on spline coefficients for light of these shares at these shifts."""
    reach = int(np.abs(pixels).max()) + 2
    apart = np.abs(np.arange(-reach, reach + 1)[:, None] + pixels[..., None, :])
    return ((np.maximum(2 - apart, 0) ** 3 - 4 * np.maximum(1 - apart, 0) ** 3) / 6 * shares[..., None, :]).sum(axis=-1)
