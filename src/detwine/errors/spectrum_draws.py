"""Errors that one range's written spectra might have: they are observed again, and separated as the fit did it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import Array
from detwine.core.run import Run
from detwine.core.segment import Segment
from detwine.errors.fresh_data import Scatter
from detwine.errors.wings import far_wings
from detwine.fitting.parameters import Point
from detwine.fitting.separated import Columns, component_columns, with_flat_continua, with_true_depths
from detwine.fitting.terms.continuum import Continuum, continuum_of, fit_continuum
from detwine.model.mixture import Mixture
from detwine.model.problem import Problem, flatten
from detwine.prepare.continuum import envelope
from detwine.prepare.timetable import Timetable
from detwine.solvers.base import SolverPlan

_WING_ERROR = 0.15  # of the far wings' depth
# Of the logarithm of a star's blanketing over the rms of its lines, which is 0.1 for an F star and 3 for an M dwarf.
_BLANKETING_SPREAD = 1.3
_MOST_BLANKETING, _TRIES = 0.6, 30


@dataclass(frozen=True)
class Draw:
    """What is the same for all ranges."""

    seed: tuple[int, ...]
    point: Point  # the true motion and light
    signs: Array  # by epoch
    # 1, or -1 to mirror the errors, and then the orbit's too. Otherwise smoothing the noise twice would look like bias.
    side: int


@dataclass(frozen=True)
class RangeDraws:
    run: Run
    index: int
    segment: Segment
    timetable: Timetable
    mixture: Mixture
    variance: float  # what a weight of 1 stands for
    best: Point
    absent: list[int]
    draws: list[Draw]

    def problem(self, point: Point, mixture: Mixture) -> Problem:
        motion = (point.velocities, point.light, self.run.model.interpolation, self.best.smear(self.timetable))
        return mixture.problem(self.segment, self.timetable, *motion)

    def levelled(self, problem: Problem, columns: list[Columns], wings: list[Array]) -> list[Columns]:
        """Level the continua as the result does, but keep the `wings` from being taken for continuum."""
        own_continuum = self.run.data.normalise
        if not (own_continuum or (self.run.model.damping == "auto" and problem.prior.damping.any())):
            return columns
        flat = with_flat_continua(problem, _raised(columns, wings), own_continuum)
        return _raised(flat, [-depth for depth in wings])


def spectrum_changes(task: RangeDraws, plan: SolverPlan) -> list[tuple[Array, Array]]:
    """For each component, its wavelengths and a row per draw: the true spectrum less the written one."""
    problem, stars = task.problem(task.best, task.mixture), task.timetable.stars
    if task.run.model.damping == "auto":
        problem = with_true_depths(problem, task.absent)
    solve = _solver(problem, plan)
    x = solve(problem)
    scatter = Scatter.measured(problem, x, continuum_of(task.mixture), solve)
    columns = component_columns(problem, x, None)
    written = task.levelled(problem, columns, [0 * rows[0] for rows in columns])
    wings = [far_wings(rows) if component < stars else 0 * rows[0] for component, rows in enumerate(written)]
    supposed = task.levelled(problem, columns, wings)
    truth = _as_unknowns(problem, x, supposed)

    def observed(draw: Draw) -> Segment:
        moved = task.problem(draw.point, task.mixture)
        spectra = np.array(
            [np.interp(moved.rest_pixels(own), problem.rest_pixels(own), row) for own, row in enumerate(truth)]
        )
        generator = np.random.default_rng([*draw.seed, task.index, 1])
        return scatter.observed(lambda epoch: moved.operator.forward(spectra, epoch), draw.signs, generator)

    corrections: list[Continuum | None] = [None] * len(task.draws)
    if continuum_of(task.mixture):
        del solve  # there may be room for one factor only, so the data are drawn twice
        corrections = [*_corrections(task, observed, plan)]
        solve = _solver(problem, plan)
    true_fluxes = [_flux(problem, truth, component, rows) for component, rows in enumerate(written)]
    blanketing = _Blanketing.of(problem, supposed, wings, task)
    changes = [np.empty((len(task.draws), rows.shape[1]), np.float32) for rows in written]
    for number, (draw, correction) in enumerate(zip(task.draws, corrections, strict=True)):
        segment, generator = observed(draw), np.random.default_rng([*draw.seed, task.index, 2])
        if correction:
            for epoch in segment.epochs:
                segment.divide(epoch, np.maximum(1 + correction.curve(epoch, segment.pixels), 0.1))
        columns = component_columns(problem, solve(replace(problem, segment=segment)), None)
        found = task.levelled(problem, columns, [depth * generator.normal(1, _WING_ERROR) for depth in wings])
        trades = blanketing.drawn(generator) if blanketing else {}
        for component, rows in enumerate(found):
            miss = draw.side * (rows[1] - true_fluxes[component]) + trades.get(component, 0)
            changes[component][number] = supposed[component][1] - written[component][1] - miss
    return [(rows[0], own) for rows, own in zip(written, changes, strict=True)]


@dataclass(frozen=True)
class _Blanketing:
    """Where lines crowd, the stars' sum stays below 1, and nothing tells whose lines do that."""

    stars: list[int]
    # By star: its share of their light, the sum's depression at its pixels, and how many times that it was given.
    light: Array
    depressions: list[Array]
    written: Array
    # The rms of its lines. Times the light, that is the same whatever light was assumed.
    lines: Array

    @classmethod
    def of(cls, problem: Problem, spectra: list[Columns], wings: list[Array], task: RangeDraws) -> "_Blanketing | None":
        light = problem.operator.light[problem.segment.weight.any(axis=1), : task.timetable.stars].mean(axis=0)
        stars = [star for star, own in enumerate(light) if own and star not in task.absent and spectra[star].size]
        if len(stars) < 2 or task.run.data.normalise:
            return None
        light, raised = light[stars] / light[stars].sum(), _raised(spectra, wings)
        wavelength = spectra[stars[0]][0]
        fluxes = np.array([np.interp(wavelength, *raised[star]) for star in stars])
        depression = 1 - envelope(wavelength, light @ fluxes)
        tops = np.array([envelope(wavelength, flux) for flux in fluxes])
        own = np.maximum(1 - tops.mean(axis=1), 0) + 1e-4
        depressions = [np.interp(spectra[star][0], wavelength, depression) for star in stars]
        return cls(stars, light, depressions, own / (light @ own), (fluxes - tops).std(axis=1) + 1e-9)

    def drawn(self, generator: np.random.Generator) -> dict[int, Array]:
        """By star, how much lower it lies if the depression is shared out anew. The sum stays as it is."""
        factors = self.lines * generator.lognormal(0, _BLANKETING_SPREAD, (_TRIES, len(self.stars)))
        factors /= (factors @ self.light)[:, None]
        deepest = factors.max(axis=1) * self.depressions[0].mean()
        chosen = factors[np.maximum(deepest, _MOST_BLANKETING).argmin()]
        return {star: self.depressions[i] * (chosen[i] - self.written[i]) for i, star in enumerate(self.stars)}


def _raised(columns: list[Columns], heights: list[Array]) -> list[Columns]:
    return [np.array([rows[0], rows[1] + height]) for rows, height in zip(columns, heights, strict=True)]


def _corrections(task: RangeDraws, observed: Callable[[Draw], Segment], plan: SolverPlan) -> list[Continuum]:
    """Each draw's continuum corrections, under generic priors as in the first refit."""
    model, found = task.run.model, []
    assert model.continuum_degree is not None
    generic = task.problem(task.best, task.mixture.as_set(model))
    solve = _solver(generic, plan)
    for draw in task.draws:
        problem = replace(generic, segment=observed(draw))
        options = (model.stars, model.continuum_degree, model.continuum == "auto", task.variance)
        found.append(fit_continuum(problem, solve(problem), *options)[0])
    return found


def _solver(problem: Problem, plan: SolverPlan) -> Callable[[Problem], Array]:
    """A solver with one factorisation, for problems that differ from this one only in their depths."""
    factor = plan.direct().inverse(problem.damped())
    return lambda other: other.unflatten(factor.solve(flatten(other.data_pull())))


def _places(problem: Problem, component: int, columns: Columns) -> Array:
    """The indices of a written spectrum's pixels among the unknowns."""
    segment = problem.segment
    return np.rint((np.log(columns[0]) - segment.start) / segment.step).astype(int) - problem.operator.origin[component]


def _flux(problem: Problem, x: Array, component: int, columns: Columns) -> Array:
    return 1 + np.convolve(x[component], problem.operator.readout, "same")[_places(problem, component, columns)]


def _as_unknowns(problem: Problem, x: Array, spectra: list[Columns]) -> Array:
    """The solution, with the smooth changes that have made these spectra of it."""
    changed = x.copy()
    for component, rows in enumerate(spectra):
        if rows.size:
            change = rows[1] - _flux(problem, x, component, rows)
            changed[component] += np.interp(np.arange(x.shape[1]), _places(problem, component, rows), change)
    return changed
