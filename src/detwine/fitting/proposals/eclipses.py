"""Eclipses that the run does not declare. Their geometry is guessed from the epochs that fit badly, and fitted."""

from collections.abc import Iterator

import numpy as np

from detwine.core.settings import EclipseSettings
from detwine.fitting.proposals.proposal import Candidate, Proposal, afresh
from detwine.fitting.refinement import Refinement
from detwine.fitting.terms import eclipse
from detwine.orbits.eclipse import conjunction_distances

_WIDEST = 0.7  # the sum of the radii of stars in contact, over the semi-major axis
_MOST = 0.8  # the share of the epochs' misfit that is taken to lie well inside the eclipse
_WORSE = 4.0  # times the others' misfit; an orbit that is bent by the eclipses leaves some in all epochs
_BEYOND = 1.3  # the eclipse's reach over that of the misfit, which fades towards its ends
_RADIUS_ERROR = 0.5  # relative, of the guessed radii


def eclipses(fit: Refinement) -> Iterator[Proposal]:
    """If the stars' lines are off their places and strengths near the conjunctions, and hardly elsewhere."""
    best, timetable = fit.best, fit.evaluator.data.timetable
    is_steady = not np.ptp(best.point.light[:, :2], axis=0).any() and "light" not in fit.vary
    is_pair = timetable.stars in (2, 3) and not (best.absent or fit.resting_stars)
    if best.of(eclipse.Eclipse) or not (is_steady and is_pair and fit.follows_motion):
        return
    (distances, behind), misfits = conjunction_distances(best.point.elements, timetable.times), best.hints.by_epoch()
    velocities, epochs = best.point.velocities, np.arange(behind.size)
    outward = best.hints.equations[epochs, behind, 0] * np.sign(
        velocities[epochs, behind] - velocities[epochs, 1 - behind]
    )
    outward = outward[distances.argsort()]
    distances, misfits = np.sort(distances), np.maximum(misfits[distances.argsort()], 0)
    inside = int(np.searchsorted(misfits.cumsum(), _MOST * misfits.sum())) + 1
    reach, misfit = _BEYOND * distances[inside - 1], misfits[:inside].sum()
    if not (inside > 1 and reach < _WIDEST and np.sum(distances > reach) > fit.parameters.orbit_size):
        return
    if misfit / inside < _WORSE * misfits[inside:].mean() or misfit < _WORSE * fit.score().margin:
        return
    # The limb that is hidden first approaches, so the star behind seems faster. Light at rest would slow it.
    if outward[:inside].sum() < 0:
        return
    tilt = float(np.degrees(reach / 4))  # a quarter of the way from a central eclipse to none
    guess = EclipseSettings((reach / 2,) * 2, 90 - tilt, None, (_RADIUS_ERROR * reach / 2,) * 2, 2 * tilt)

    def make() -> Candidate:
        terms = eclipse.first_guess(guess, timetable, declared=False)
        return Candidate(afresh(fit, best.point).changed(lambda _, mixture: mixture.with_terms((), terms)))

    yield Proposal("eclipses", "eclipses", make, "a model without eclipses", needs=_MOST * misfit)
