"""A correction to each epoch's continuum, as flexible as its residuals call for, fitted together with the spectra.

It is a polynomial and a series of cosines. Both are slow, so they are fitted on coarse bins, where the spectra's
own freedom costs next to nothing to solve for.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import fft, linalg
from scipy.sparse.linalg import LinearOperator, cg

from detwine.core.arrays import Array, Epochs
from detwine.core.segment import Segment
from detwine.fitting.evaluator import RangeFit
from detwine.model.mixture import Mixture
from detwine.model.normal_band import NormalBand
from detwine.model.prior import Prior
from detwine.model.problem import Problem
from detwine.model.shifts import ShiftOperator
from detwine.model.term import Term, Work
from detwine.solvers.projection import Basis

_SMALLEST, _LARGEST = 1e-5, 0.1  # bounds on the expected size of an epoch's polynomial
_BIN_KMS, _FEWEST_BINS = 60.0, 64
_SHORTEST_RIPPLE_KMS = 600.0
_FINE, _ROUGH = 3e-3, 2e-2  # tolerances for the corrections, and for a curvature, whose error is the square of it
_SIGNIFICANCE = 4.0  # of the excess of power in a band of ripples


@dataclass(frozen=True, kw_only=True, eq=False)
class Continuum(Term):
    """By how much each epoch's continuum is too high. Each array has a row per epoch."""

    form = "continuum"
    polynomial: Array  # Legendre coefficients
    ripples: Array  # amplitudes of cos(pi n x), for x from 0 to 1 along the range
    sizes: Array  # the rms that is expected of both

    @property
    def layer(self) -> int:
        return 5

    def remove(self, work: Work) -> None:
        blocks = work.segment.blocks
        for epoch, curve in zip(blocks, self.curves(work.segment.pixels, blocks), strict=True):
            factor = np.maximum(1 + curve, _LARGEST)
            work.segment.divide(epoch, factor)
            work.log_variance += 2 * work.total(epoch, np.log(factor))  # the weights stay, so the errors grow with it

    def curve(self, epoch: int, pixels: int) -> Array:
        return next(self.curves(pixels, [epoch]))

    def curves(self, pixels: int, blocks: Iterable[Epochs]) -> Iterator[Array]:
        powers = legendre.legvander(np.linspace(-1, 1, pixels), self.polynomial.shape[1] - 1).T
        if not (size := fft.next_fast_len(16 * self.ripples.shape[1])):
            yield from (self.polynomial[epoch] @ powers for epoch in blocks)
            return
        share, knot = np.modf(np.clip((np.arange(pixels) + 0.5) * size / pixels - 0.5, 0, size - 1 - 1e-9))
        below = knot.astype(int)
        for epoch in blocks:
            waves = _cosines(self.ripples[epoch], size)
            yield self.polynomial[epoch] @ powers + waves.take(below, -1) + share * np.diff(waves).take(below, -1)

    def unmatched(self, spectra: Array) -> Array:
        """What is left of these rows without the waves that are as slow as the corrections."""
        polynomials = _polynomials(spectra.shape[1], self.polynomial.shape[1] - 1)
        waves = fft.dct(spectra - np.linalg.lstsq(polynomials.T, spectra.T)[0].T @ polynomials)
        waves[:, : self.ripples.shape[1]] = 0
        return fft.idct(waves)


def _cosines(amplitudes: Array, size: int) -> Array:
    """The sum of amplitude[n] cos(pi n x) at the middles of `size` cells, for amplitude[0] = 0."""
    return fft.dct(amplitudes, 3, size) / 2


def _cosine_sums(values: Array, count: int) -> Array:
    """The transpose of that."""
    return fft.dct(values, 2)[..., :count] / 2 * (np.arange(count) > 0)


class _CoarseProblem:
    """The residuals on bins, and how much of a slow change to them the spectra would take up."""

    def __init__(self, problem: Problem, x: Array) -> None:
        segment, operator = problem.segment, problem.operator
        bins = min(max(round(segment.pixels * segment.step_kms / _BIN_KMS), _FEWEST_BINS), segment.pixels)
        starts, size = np.linspace(0, segment.pixels, bins, endpoint=False).round().astype(int), segment.pixels / bins
        self.starts = starts
        self.weight, self.pull = np.empty((2, operator.epochs, bins))
        for epoch in segment.blocks:
            flux = 1 + operator.forward(x, epoch)
            self.weight[epoch] = np.add.reduceat(segment.weight[epoch] * flux**2, starts, axis=-1)
            self.pull[epoch] = np.add.reduceat(problem.weighted_residual(x, epoch) * flux, starts, axis=-1)
        self.step_kms = segment.step_kms * size
        prior = Prior(problem.prior.smoothing / size**3, problem.prior.damping * size)
        self._operator = ShiftOperator(operator.shifts / size, operator.light, bins, "cubic")
        confinement = None
        if problem.confinement is not None:
            confinement = np.empty((operator.components, self._operator.length))
            for component, row in enumerate(problem.confinement):
                edges = (self._operator.origin[component] + np.arange(self._operator.length + 1)) * size
                total = np.interp(edges, problem.rest_pixels(component) + 1, np.cumsum(row))
                confinement[component] = np.maximum(np.diff(total), 0)
        coarse = Segment(segment.start, segment.step * size, self.pull, self.weight)
        self._problem = Problem(coarse, self._operator, prior, confinement).damped()
        normal = NormalBand(self._problem)
        normal.fill(band := np.empty((self._problem.unknowns, normal.width + 1)), 0)
        self._factor, self._matrix = linalg.cholesky_banded(band.T, True, True), self._operator.matrix(slice(None))

    def resisted(self, curves: Array) -> Array:
        """The weights times what the spectra cannot mimic of these curves, [..., epoch, bin]."""
        pull = self._matrix.T @ (self.weight * curves).reshape(-1, self.weight.size).T
        mimic = self._matrix @ linalg.cho_solve_banded((self._factor, True), pull, check_finite=False)
        return self.weight * (curves - mimic.T.reshape(curves.shape))


class _Correction:
    """The corrections as a vector of unit variance, and what the data and the spectra make of it.

    An error common to all epochs cannot be told from the stars' own continua, so the corrections average
    to zero. Where the light varies, the part that follows it is left to the stars as well: it is what an
    eclipse tells about them.
    """

    def __init__(self, coarse: _CoarseProblem, light: Array, degree: int, sizes: Array, variance: float) -> None:
        self._coarse, self._sizes, self._variance = coarse, sizes, variance
        self._polynomials = _polynomials(coarse.weight.shape[1], degree)
        self._patterns = _free_patterns(light, coarse.weight)
        # Of the normal matrix, roughly.
        self.diagonal = (1 + sizes**2 * coarse.weight.sum(axis=1, keepdims=True) / variance / 2).ravel()

    def coefficients(self, vector: Array) -> tuple[Array, Array]:
        both = self._patterns @ (self._sizes * vector.reshape(*vector.shape[:-1], *self._sizes.shape))
        return both[..., : len(self._polynomials)], both[..., len(self._polynomials) :]

    def curves(self, polynomial: Array, ripples: Array) -> Array:
        return _curves(self._polynomials, polynomial, ripples)

    def pull(self, weighted: Array) -> Array:
        """On the vector, from weighted residuals in the bins."""
        both = weighted @ self._polynomials.T
        if ripples := self._sizes.shape[1] - len(self._polynomials):
            both = np.concatenate([both, _cosine_sums(weighted, ripples)], axis=-1)
        return (self._sizes * (self._patterns @ both)).reshape(*both.shape[:-2], -1) / self._variance

    def _curved(self, vectors: Array) -> Array:
        return vectors + self.pull(self._coarse.resisted(self.curves(*self.coefficients(vectors))))

    def response(self, pulls: Array, tolerance: float) -> Array:
        """Solve the normal equations for each row. A last projection on the span of all solutions keeps an
        unconverged one from overrating what the corrections can absorb."""
        units, diagonal = (
            pulls / (np.linalg.norm(pulls, axis=1, keepdims=True) + 1e-300),
            np.tile(self.diagonal, len(pulls)),
        )
        products = (lambda vector: self._curved(vector.reshape(pulls.shape)).ravel(), lambda vector: vector / diagonal)
        operator, scaling = (LinearOperator((pulls.size,) * 2, product, dtype=float) for product in products)
        found = cg(operator, units.ravel(), rtol=tolerance, maxiter=60, M=scaling)[0].reshape(pulls.shape)
        return pulls @ found.T @ np.linalg.pinv(found @ self._curved(found).T, hermitian=True) @ found


def _curves(polynomials: Array, polynomial: Array, ripples: Array) -> Array:
    return polynomial @ polynomials + (_cosines(ripples, polynomials.shape[1]) if ripples.size else 0)


def _polynomials(bins: int, degree: int) -> Array:
    return legendre.legvander((2 * np.arange(bins) + 1) / bins - 1, degree).T


def continuum_of(mixture: Mixture) -> Continuum | None:
    return next(iter(mixture.of(Continuum)), None)


def refitted(fit: RangeFit) -> tuple[Mixture, float]:
    model, mixture = fit.evaluator.run.model, fit.mixture
    if model.continuum_degree is None:
        return mixture, 0.0
    options = (model.stars, model.continuum_degree, model.continuum == "auto", float(np.median(fit.work.variance)))
    continuum, gain = fit_continuum(fit.problem, fit.x, *options, continuum_of(mixture))
    return mixture.with_terms(Continuum, [continuum]), gain / mixture.redness


def fit_continuum(
    problem: Problem, x: Array, stars: int, degree: int, supple: bool, variance: float, held: Continuum | None = None
) -> tuple[Continuum, float]:
    """New corrections to replace the `held` ones, and what the score gains by the change."""
    coarse = _CoarseProblem(problem, x)
    polynomials = _polynomials(coarse.weight.shape[1], degree)
    applied = _curves(polynomials, held.polynomial, held.ripples) if held else 0 * coarse.pull
    uncorrected = coarse.pull + coarse.resisted(applied) if held else coarse.pull
    weight, pull = coarse.weight / variance, uncorrected / variance
    alone, sizes = _polynomials_alone(polynomials, weight, pull)
    sizes = np.repeat(sizes[:, None], degree + 1, axis=1)
    if supple:
        sizes = np.hstack([sizes, _ripple_sizes(weight, pull - weight * (alone @ polynomials), coarse.step_kms)])
    freedom = _Correction(coarse, problem.operator.light[:, :stars], degree, sizes, variance)
    polynomial, ripples = freedom.coefficients(freedom.response(freedom.pull(uncorrected[None]), _FINE)[0])
    change, parameters = _curves(polynomials, polynomial, ripples) - applied, float(np.sum(1 - 1 / freedom.diagonal))
    gain = np.sum(change * coarse.resisted(change)) / variance - 2 * (parameters - (held.parameters if held else 0))
    return Continuum(polynomial=polynomial, ripples=ripples, sizes=sizes, parameters=parameters), float(gain)


def share_of_continuum(
    problem: Problem, x: Array, stars: int, held: Continuum, variance: float, basis: Basis, mixing: Array
) -> tuple[Array, Array]:
    """What parameters lose of their gradient and information when the corrections, already applied, are free again.

    The parameters move the model by basis' @ mixing[epoch].
    """
    coarse, segment = _CoarseProblem(problem, x), problem.segment
    freedom = _Correction(coarse, problem.operator.light[:, :stars], held.polynomial.shape[1] - 1, held.sizes, variance)
    changes = np.empty((mixing.shape[2], *coarse.weight.shape))
    for epoch in segment.blocks:
        sums = np.add.reduceat(segment.weight[epoch, None] * basis(epoch, 0, segment.pixels), coarse.starts, axis=-1)
        changes.swapaxes(0, 1)[epoch] = mixing[epoch].mT @ sums / (coarse.weight[epoch, None] + 1e-30)
    resisted = coarse.resisted(changes)
    responses = freedom.response(pulls := freedom.pull(resisted), _ROUGH)
    applied = freedom.curves(held.polynomial, held.ripples)
    uncorrected = freedom.pull(coarse.pull + coarse.resisted(applied))
    curvature = responses @ pulls.T * variance
    return responses @ uncorrected * variance - np.tensordot(resisted, applied), (curvature + curvature.T) / 2


def _free_patterns(light: Array, weight: Array) -> Array:
    present, share = weight.any(axis=1), np.sqrt(weight.mean(axis=1))  # between equal shares and full weights
    left_to_stars = share[:, None] * np.column_stack([present, light])
    patterns = linalg.null_space(np.column_stack([left_to_stars, np.diag(~present) * share.max()]).T, rcond=0.02)
    return patterns @ patterns.T


def _polynomials_alone(polynomials: Array, weight: Array, pull: Array) -> tuple[Array, Array]:
    """Each epoch's coefficients with the spectra held, and their expected size, by MacKay's updates.

    Corrections that are not needed would only add slow waves to the spectra. This way a sound epoch gets
    almost none, and a tilted one its own.
    """
    curvature, side = np.einsum("ib,eb,jb->eij", polynomials, weight, polynomials), pull @ polynomials.T
    variance = np.full(len(weight), _LARGEST**2)
    for _ in range(20):
        covariance = np.linalg.inv(curvature + np.eye(len(polynomials)) / variance[:, None, None])
        step = np.einsum("eij,ej->ei", covariance, side)
        determined = len(polynomials) - np.einsum("eii->e", covariance) / variance
        variance = np.clip((step**2).sum(axis=1) / np.maximum(determined, 1e-9), _SMALLEST**2, _LARGEST**2)
    return step, np.sqrt(variance)


def _ripple_sizes(weight: Array, pull: Array, step_kms: float) -> Array:
    """[epoch, cosine]: the rms amplitude in each band where the residuals have more power than faster waves do."""
    bins, present = weight.shape[1], weight.any(axis=1)
    filled = np.maximum(np.count_nonzero(weight, axis=1), 1)[:, None] / bins
    power = fft.dct(pull / np.sqrt(weight + 1e-30), norm="ortho") ** 2 / filled
    count = min(int(2 * bins * step_kms / _SHORTEST_RIPPLE_KMS), bins // 4)
    if count < 4:
        return np.empty((len(weight), 0))
    noise = power[:, count : 3 * count].mean(axis=1, keepdims=True) + 1e-30
    ratio, unit = power[:, :count] / noise - 1, noise * 2 / np.maximum(weight.sum(axis=1, keepdims=True), 1e-30)
    variance = np.zeros((len(weight), count))
    for low, high in pairwise(np.unique(np.geomspace(2, count, int(2.5 * np.log2(count))).round().astype(int))):
        excess, chance = ratio[present, low:high].mean(axis=1), np.sqrt(2 / (high - low))
        if excess.mean() > _SIGNIFICANCE * chance / np.sqrt(present.sum()):
            own = np.maximum(excess, 0) * unit[present, 0]
            # An epoch gets what most have, and more if it alone plainly needs it.
            usual = np.mean(np.minimum(own, 5 * np.median(own) + np.median(unit[present])))
            variance[present, low:high] = np.maximum(usual, own * (excess > _SIGNIFICANCE * chance))[:, None]
    return np.sqrt(variance[:, : np.flatnonzero(variance.any(axis=0)).max(initial=-1) + 1])
