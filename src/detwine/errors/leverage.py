"""How much a bootstrap over few epochs understates the errors, and the matrix that makes up for it.

The orbit bends towards the epochs that constrain it, such as a lone one at periastron, so their residuals are small and
weighing them anew moves little. How little follows from the linear fit of a velocity curve at the same epochs.
"""

import numpy as np

from detwine import solvers
from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.errors.finished_objective import HeldFit
from detwine.fitting.objective import Objective
from detwine.solvers.base import SolverPlan
from detwine.solvers.machine import Machine
from detwine.solvers.projection import epoch_terms, motion_basis

_DRAWS = 2000
_MOST_STRETCH = 30.0
# Of the Dirichlet weights. With 1, the odd replicate that all but loses a key epoch would make up most of the variance.
_CONCENTRATION = 4.0


def epoch_weights(generator: np.random.Generator, epochs: int) -> Array:
    return epochs * generator.dirichlet(np.full(epochs, _CONCENTRATION))


def stretch_matrix(slopes: Array, information: Array) -> Array:
    """What turns the replicates' deviations into ones with the fit's own covariance, if the epochs scatter as weighed.

    `slopes` is d velocity / d parameter as [epoch, star, parameter], `information` the weight of each velocity.
    """
    epochs, stars, size = slopes.shape
    design = np.concatenate([slopes, np.broadcast_to(np.eye(stars), (epochs, stars, stars))], axis=2)
    design = (design * np.sqrt(information)[..., None]).reshape(epochs * stars, -1)
    # In the basis `left` the fit's covariance is the identity.
    left, strengths, right = np.linalg.svd(design, full_matrices=False)
    seen = strengths > 1e-9 * strengths[0]
    left, to_parameters = left[:, seen], (right[seen].T / strengths[seen])[:size]
    generator, scatter = np.random.default_rng(0), np.zeros((left.shape[1],) * 2)
    for _ in range(_DRAWS):
        weighed = left.T * np.repeat(epoch_weights(generator, epochs), stars)
        response = np.linalg.solve(weighed @ left, weighed) - left.T
        scatter += response @ response.T / _DRAWS
    # This drops the zero points. Directions that the data do not constrain are not scaled.
    axes, errors, turn = np.linalg.svd(to_parameters, full_matrices=False)
    variances, directions = np.linalg.eigh(turn @ scatter @ turn.T)
    if variances.min(initial=1) < _MOST_STRETCH**-2:
        raise InputError(
            "One epoch alone holds part of the orbit, so resampling epochs cannot tell its error. "
            "Fix elements in [orbit], or use --over ranges."
        )
    excess = directions * (variances**-0.5 - 1) @ directions.T
    return np.eye(size) + (axes * errors) @ excess @ np.linalg.pinv(axes * errors, rcond=1e-12)


def velocity_information(held: HeldFit, plan: SolverPlan) -> Array:
    """[epoch, star]: the weight that the fit gives to each velocity, on any scale."""
    objective, total = Objective(held.run, held.data, held.parameters(), held.mixtures, Machine(plan)), np.zeros(())
    for problem in objective.problems(held.best):
        x = solvers.solve(problem, plan).x
        terms = epoch_terms(problem, x, motion_basis(problem, x, held.data.timetable.stars))
        total = total + np.einsum("eii->ei", terms.curvature)
    total[:, list(held.absent)] = 0
    return total
