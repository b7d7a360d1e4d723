"""Templates fitted to the stars of a result: their strengths, rotation and shifts, and the instrument's profile."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.errors import InputError
from detwine.tools.artificial import Flux, broadened
from detwine.tools.correlation import Correlation, Pixels
from detwine.tools.line_groups import Groups, Mismatch, cuts
from detwine.tools.model_grid import Blend
from detwine.tools.template import Template

# A star's parameters are its template's strength, its shift in km/s, the square of v sin i, and any labels in steps of
# their grid. The last parameter of all is the square of the instrument's FWHM. Squares, because a profile depends on
# them smoothly down to zero.
STRENGTH, SHIFT, SPIN, LABELS = range(4)
_FASTEST = 600.0  # km/s
_ROUGH_GROUP = 1000.0  # km/s
_ROUNDS = 3
_USUAL_MISMATCH = 0.1
_FEWEST_PIXELS = 30
_MOST_POWER = 0.95
_NOISE_UNCERTAINTY = 0.15  # of its variance


@dataclass(frozen=True)
class Comparison:
    # The model's best strength, and the chi-square that it then leaves beyond the noise.
    strength: float
    misfit: float
    # Its correlation with the star, over the rms of that with the residuals at all shifts.
    significance: float


@dataclass(frozen=True)
class Candidate:
    """A template with a first guess at its parameters."""

    template: Template | Blend
    start: Array
    comparison: Comparison
    at_edge: bool


@dataclass(frozen=True)
class Star:
    """One star's usable pixels, which are `step` km/s apart."""

    name: str
    pixels: Pixels
    step: float
    # What each of the orbit's independent errors does to the depths.
    changes: list[Array]
    # The noise's power in each Fourier mode, as a `Stretch` has it.
    colour: Array

    def groups(self, kept: Array, model: Array | None = None) -> Groups:
        pixels = self.pixels.only(kept)
        starts = cuts(pixels.position, self.step / SPEED_OF_LIGHT, model, int(_ROUGH_GROUP / self.step))
        return Groups(pixels.position, pixels.depth, pixels.weight, starts)

    @cached_property
    def _whole(self) -> Groups:
        return self.groups(np.ones(self.pixels.depth.size, dtype=bool))

    def compare(self, depth: Array) -> Comparison:
        """With a model's depths, in groups that are the same for every model."""
        groups = self._whole
        lines = groups.lines(np.nan_to_num(depth))
        along = max(float(lines @ groups.data), 0.0)
        strength = along / float(lines @ lines + 1e-300)
        residual = groups.data - strength * lines
        chance = np.sqrt(np.mean(np.abs(np.fft.rfft(lines) * np.fft.rfft(residual)) ** 2) / lines.size)
        return Comparison(strength, float(residual @ residual - groups.freedom.sum()), along / (chance + 1e-300))

    def misfit(self, depth: Array) -> float:
        """The rms that a model leaves beyond the noise, over that of the star's lines.

        Only the Fourier modes that hold the model's lines count, and what noise might add to them by chance does not.
        """
        groups = self.groups(np.isfinite(depth))
        lines = groups.lines(depth[np.isfinite(depth)])
        lines *= max(float(lines @ groups.data), 0.0) / (lines @ lines + 1e-300)
        model, left = (np.abs(np.fft.rfft(values, norm="ortho")) ** 2 for values in (lines, groups.data - lines))
        count = int(np.searchsorted(np.cumsum(model), _MOST_POWER * model.sum())) + 1
        noise = np.interp(np.linspace(0, 1, model.size), np.linspace(0, 1, self.colour.size), self.colour)[:count]
        excess = max(left[:count].sum() - (1 + _NOISE_UNCERTAINTY) * noise.sum() - 3 * np.linalg.norm(noise), 0)
        return float(np.sqrt(excess / (excess + model.sum() + 1e-300)))


def margin(reach: float) -> float:
    """In ln(wavelength), how far beyond a star's pixels a template is needed if it may be shifted by `reach` km/s."""
    return (reach + 4 * _FASTEST) / SPEED_OF_LIGHT


class Model:
    """A template's depths at a star's pixels; NaN beyond its ends."""

    def __init__(self, star: Star, template: Template | Blend, reach: float) -> None:
        low = max(template.low, float(np.exp(star.pixels.position[0] - margin(reach))))
        high = min(template.high, float(np.exp(star.pixels.position[-1] + margin(reach))))
        self.position = star.pixels.position
        if np.count_nonzero((self.position > np.log(low)) & (self.position < np.log(high))) < _FEWEST_PIXELS:
            ends = np.exp(self.position[[0, -1]])
            raise InputError(
                f"{template.name} runs from {template.low:.1f} to {template.high:.1f} A, where star "
                f"{star.name.upper()} ({ends[0]:.1f} to {ends[1]:.1f} A) has too few pixels. Check its wavelengths."
            )
        spacing = min(template.spacing, star.step / 2)
        self._template, self._axis, self.limits = template, (low, high, spacing), template.limits
        self.flux = lru_cache(2)(
            lambda spin, blur, *labels: broadened(template.at(np.array(labels)), *self._axis, spin**0.5, blur**0.5)
        )

    def __call__(self, own: Array, blur: float) -> Array:
        """At a star's parameters, but for the strength."""
        return self._depths(self.flux(own[SPIN], blur, *own[LABELS:]), own)

    def errors(self, own: Array, blur: float) -> list[Array]:
        """Those of the depths that come from interpolating between models."""
        errors = self._template.errors_at(own[LABELS:])
        return [self._depths(broadened(error, *self._axis, own[SPIN] ** 0.5, blur**0.5), own) for error in errors]

    def _depths(self, flux: Flux, own: Array) -> Array:
        return flux(np.exp(self.position) / (1 + own[SHIFT] / SPEED_OF_LIGHT)) - 1


def first_guess(star: Star, template: Template, lags: Array, blur: float) -> Candidate:
    """The best of a series of rotations, each at the peak of its correlation. `blur` is a FWHM in km/s."""
    from scipy.ndimage import uniform_filter1d

    model = Model(star, template, SPEED_OF_LIGHT * float(np.abs(lags).max()))
    pixels = star.pixels
    level = uniform_filter1d(pixels.depth, int(3 * _ROUGH_GROUP / star.step) + 1)
    pixels = Pixels(pixels.position, pixels.depth - level, pixels.weight)
    trials = []
    for vsini in np.geomspace(max(star.step / 2, 1), _FASTEST, 14):
        peak = int(Correlation(pixels, [model.flux(vsini**2, blur**2)], lags).surface(np.ones(1)).argmax())
        shift = SPEED_OF_LIGHT * float(np.expm1(lags[peak]))
        comparison = star.compare(model(np.array([1, shift, vsini**2]), blur**2))
        start = np.array([comparison.strength, shift, vsini**2])
        trials.append(Candidate(template, start, comparison, peak in (0, lags.size - 1)))
    return min(trials, key=lambda trial: trial.comparison.misfit)


@dataclass(frozen=True)
class TemplateFit:
    values: Array
    # Of the values: from the noise and the mismatch as they are modelled, and from leaving out each group in turn.
    # Both include what the orbit's errors do.
    covariances: list[Array]
    # By star: the rms error of the template's groups of lines, how many groups count, and the fitted depths.
    mismatch: list[float]
    groups: list[float]
    depths: list[Array]

    def of(self, parameter: int) -> Array:
        return self.values[self._places(parameter)]

    def _places(self, parameter: int) -> Array:
        size = self.values.size // len(self.depths) if len(self.depths) > 1 else self.values.size - 1
        return np.arange(parameter, self.values.size - 1, size) if parameter >= 0 else np.array([-1])

    def covariance(self, parameter: int) -> Array:
        """Between the stars, as the noise and the mismatch are modelled."""
        return self.covariances[0][np.ix_(*[self._places(parameter)] * 2)]

    def with_rivals(self, others: Sequence["TemplateFit"]) -> "TemplateFit":
        """The errors take in how the values differ with other templates."""
        spread = sum(np.outer(*[other.values - self.values] * 2) for other in others) / (len(others) + 1)
        return replace(self, covariances=[matrix + spread for matrix in self.covariances])

    def error(self, parameter: int, slopes: Array) -> float:
        """Of a sum over the stars of one parameter times `slopes`. The last parameter is -1."""
        index = self._places(parameter)
        return max(float(slopes @ matrix[np.ix_(index, index)] @ slopes) for matrix in self.covariances) ** 0.5


def fit_templates(stars: Sequence[Star], candidates: Sequence[Candidate], blur: float | None) -> TemplateFit:
    """All stars at once, since they share the instrument's FWHM; that is `blur` in km/s, or None to fit it."""
    from scipy.linalg import block_diag

    models = [Model(s, c.template, abs(c.start[SHIFT])) for s, c in zip(stars, candidates, strict=True)]
    step = min(star.step for star in stars)
    values = np.append([c.start for c in candidates], step**2 if blur is None else blur**2)
    for _ in range(_ROUNDS):
        parts = [_Part(*each, values[-1]) for each in zip(stars, models, _by_star(values, stars), strict=True)]
        values, jacobian, residuals = _descend(parts, values, blur is None, step)
    starts = np.cumsum([0, *(size for part in parts for size in part.groups.sizes)])[:-1]
    # The orbit's errors move all stars together, and those of the interpolation each by itself.
    together = np.hstack([part.changes(star.changes) for part, star in zip(parts, stars, strict=True)])
    alone = [
        own[STRENGTH] * part.changes(model.errors(own, values[-1]))
        for part, model, own in zip(parts, models, _by_star(values, stars), strict=True)
    ]
    moves = np.linalg.lstsq(jacobian, np.vstack([together, block_diag(*alone)]).T)[0]
    covariances = [
        np.pad(matrix + moves @ moves.T, (0, values.size - len(matrix)))
        for matrix in _covariances(jacobian, residuals, starts)
    ]
    return TemplateFit(
        values,
        covariances,
        [part.mismatch.strengths for part in parts],
        [part.effective_groups() for part in parts],
        [model(own, values[-1]) for model, own in zip(models, _by_star(values, stars), strict=True)],
    )


def _by_star(values: Array, stars: Sized) -> Array:
    return values[:-1].reshape(len(stars), -1)


class _Part:
    """One star's residuals, with the groups and the mismatch that its present parameters show."""

    def __init__(self, star: Star, model: Model, own: Array, blur: float) -> None:
        self._model, self.limits = model, model.limits
        # The template must reach past the pixels by its broadening.
        reach = (own[SPIN] ** 0.5 + 2 * blur**0.5 + 2 * star.step) * np.array([-1, 1])
        self._kept = np.isfinite(sum(model(own + side * np.eye(own.size)[SHIFT], blur) for side in reach))
        if self._kept.sum() < _FEWEST_PIXELS:
            raise InputError(f"The template of star {star.name.upper()} is too short for lines as broad as these.")
        self.groups = star.groups(self._kept, model(own, blur)[self._kept])
        self._pattern = self._lines(own, blur)
        self.mismatch = Mismatch.measured(self.groups, self._pattern)

    def _lines(self, own: Array, blur: float) -> Array:
        return own[STRENGTH] * self.groups.lines(np.nan_to_num(self._model(own, blur)[self._kept]))

    def residuals(self, own: Array, blur: float) -> Array:
        return self.mismatch.whitened(self.groups, self.groups.data - self._lines(own, blur), self._pattern)

    def changes(self, depths: list[Array]) -> Array:
        """Of the residuals, a row for each of these changes of the depths."""
        changes = [self.groups.lines(np.nan_to_num(change[self._kept])) for change in depths]
        rows = [self.mismatch.whitened(self.groups, change, self._pattern) for change in changes]
        return np.reshape(rows, (len(rows), self._pattern.size))

    def effective_groups(self) -> float:
        """How many groups could show a mismatch of the usual size."""
        signal = self.groups.sums(self._pattern**2) + 1e-300
        weights = 1 / (self.mismatch.variances / signal + _USUAL_MISMATCH**2)
        return float(weights.sum() ** 2 / (weights @ weights + 1e-300))


def _descend(parts: Sequence[_Part], start: Array, free_blur: bool, step: float) -> tuple[Array, Array, Array]:
    """The best values, with the derivatives by the free ones and the residuals there."""
    from scipy.optimize import least_squares

    free = start.size - (not free_blur)

    size = (start.size - 1) // len(parts)

    def pieces(varied: Array, which: Sequence[int]) -> list[Array]:
        values = np.append(varied, start[free:])
        return [parts[index].residuals(_by_star(values, parts)[index], values[-1]) for index in which]

    def residuals(varied: Array) -> Array:
        return np.concatenate(pieces(varied, range(len(parts))))

    first = _by_star(start, parts)
    widths = first[:, SPIN] + start[-1] + step**2
    scales = np.column_stack([first[:, STRENGTH] + 1e-6, widths**0.5, widths, np.ones_like(first[:, LABELS:])])
    scales = np.append(scales, widths.min())[:free]

    def jacobian(varied: Array) -> Array:
        here, columns = pieces(varied, range(len(parts))), []
        for index, nudge in enumerate(np.diag(1e-4 * scales)):
            moved = [index // size] if index < size * len(parts) else range(len(parts))
            changed = dict(enumerate(here)) | dict(zip(moved, pieces(varied + nudge, moved), strict=True))
            columns.append((np.concatenate([*changed.values()]) - np.concatenate(here)) / nudge.sum())
        return np.column_stack(columns)

    low = np.append([[0, -np.inf, 0, *part.limits[0]] for part in parts], 0)[:free]
    high = np.append([[np.inf, np.inf, (2 * _FASTEST) ** 2, *part.limits[1]] for part in parts], _FASTEST**2)[:free]
    found = least_squares(
        residuals, start[:free], jacobian, (low, high), "dogbox", x_scale=scales, ftol=1e-7, xtol=1e-5, max_nfev=30
    )
    return np.append(found.x, start[free:]), found.jac, found.fun


def _covariances(jacobian: Array, residuals: Array, starts: Array) -> tuple[Array, Array]:
    """From the curvature, and by the jackknife over groups, to first order."""
    norms = np.linalg.norm(jacobian, axis=0) + 1e-150
    blocks = np.split(jacobian / norms, starts[1:])
    curvatures = np.array([block.T @ block for block in blocks])
    gradients = np.array([block.T @ part for block, part in zip(blocks, np.split(residuals, starts[1:]), strict=True)])
    total = curvatures.sum(axis=0) + 1e-12 * np.eye(len(norms))
    # At a bound the gradients do not sum to zero. Their mean is no scatter, so it is removed.
    gradients -= curvatures @ np.linalg.solve(total, gradients.sum(axis=0))
    moves = np.linalg.solve(total - 0.999 * curvatures, gradients[..., None])[..., 0]
    scale = np.outer(norms, norms)
    return np.linalg.inv(total) / scale, moves.T @ moves / scale
