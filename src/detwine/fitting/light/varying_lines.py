"""Looking for lines that vary, on a range that is being tuned."""

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.fitting.light import bad_epochs
from detwine.fitting.light.residuals import Trail, gathered, runs
from detwine.fitting.light.varying_profiles import varying_profile
from detwine.fitting.light.varying_stretches import restless_pixels, varying_stretches
from detwine.fitting.tuning.workbench import Workbench
from detwine.model.kinds import BARYCENTRE
from detwine.model.term import Term
from detwine.model.variation import Variation
from detwine.solvers.projection import motion_basis

_FEWEST_EPOCHS = 6
_GLARING, _PLAIN = 10.0, 2.5  # the power of the residuals, over that of the noise
_SLOW_KMS = 900.0
_MOST_TURNS = 2
_SPILL = 0.35  # of one star's variation may seem to be the other's, where their lines overlap
_BROAD_KMS = 120.0
_LEAST_EMISSION = 0.1  # above the continuum
_HORN = 0.4
_RESTLESS = 0.03  # rms, of the equivalent width


def _may_vary(bench: Workbench) -> bool:
    run = bench.run
    allowed = run.terms.varying_lines is not False and run.model.smoothing == "auto"
    allowed &= run.model.interpolation == "cubic"  # the others blur each epoch by its own fraction of a pixel
    return allowed and int(bench.segment.weight.any(axis=1).sum()) >= _FEWEST_EPOCHS


def restless_emission(trail: Trail) -> tuple[Variation, ...]:
    """Before there is an orbit: broad emission whose strength changes, which no motion can do. It counts little."""
    weight, size = trail.segment.weight, int(_BROAD_KMS / trail.segment.step_kms) | 1
    if len(weight) < _FEWEST_EPOCHS:
        return ()
    stack, found = trail.stacks[BARYCENTRE], []
    high = ndimage.minimum_filter1d(stack.mean, size) > _LEAST_EMISSION
    for low, end in runs(ndimage.maximum_filter1d(high, 7 * size)) if high.any() else ():
        pixels, shifts = np.arange(low, end) + stack.first, np.rint(trail.shifts(BARYCENTRE))
        rows = np.array([gathered(row, pixels, shift) for row, shift in zip(trail.values, shifts, strict=True)])
        if rows.sum(axis=1).std() > _RESTLESS * np.maximum(rows, 0).sum(axis=1).mean():
            still, doubt = np.zeros(len(rows)), ndimage.uniform_filter1d(rows.var(axis=0), size) * len(rows)
            found.append(
                Variation(0, still, int(pixels[0]), np.empty((0, doubt.size)), still[:, None][:, :0], doubt, False)
            )
    return tuple(found)


def take_glaring_variation(bench: Workbench) -> None:
    """That which would otherwise pass for other light, bad epochs and outliers."""
    if not _may_vary(bench):
        return
    terms = bench.terms
    sure = [term for term in terms if term.kind != "nebula" or term.prior or term.lines.profile.any()]
    if len(sure) == len(terms):
        return _take_stretches(bench, _unexplained(bench), _GLARING)
    # What was guessed to be a nebula may be a horn of a star's emission. If so, there is more that varies beside it.
    beside = restless_pixels(_unexplained(bench), bench.problem, bench.run.model.stars, _PLAIN)
    if beside.size:
        bench.change_terms(sure)
        _take_stretches(bench, _unexplained(bench), _GLARING)
        bench.change(False, variations=tuple(v for v in bench.tuning.variations if np.isin(v.pixels, beside).any()))
        bench.change_terms(
            [term for term in terms if any(term is own for own in sure) or not _is_horn(term, bench.tuning.variations)]
        )


def _is_horn(guess: Term, variations: tuple[Variation, ...]) -> bool:
    """Whether the lines beside it vary about as much as it does."""
    for own in variations:
        power, under = (own.patterns**2).sum(axis=0), np.isin(own.pixels, guess.lines.pixels)
        if under.sum() == guess.lines.pixels.size and power[~under].max(initial=0) > _HORN**2 * power[under].max():
            return True
    return False


def take_variation(bench: Workbench, anew: bool, settled: bool) -> bool:
    """All that is left, once the other light and the continua are known. `anew` if those have changed much.

    Unless the orbit is `settled`, its misfit may look like a change of profile. Returns whether one has to wait.
    """
    if not _may_vary(bench):
        return False
    if anew and bench.tuning.variations:
        bench.change(variations=())
        take_glaring_variation(bench)
    trail, before, steady = _unexplained(bench), len(bench.tuning.variations), _steady(bench)
    stars, least = list(range(bench.run.model.stars)), 0.0
    while found := [
        own
        for star in stars
        if (own := varying_profile(trail, bench.problem, bench.x, bench.point.velocities[:, star], star, steady))
        and own.power > least
    ]:
        if not settled:
            return True
        strongest = max(found, key=lambda own: own.power)
        bench.change(variations=(*bench.tuning.variations, strongest))
        stars, least = [own.star for own in found if own is not strongest], _SPILL * strongest.power
        trail = _unexplained(bench)
    _take_stretches(bench, trail, _PLAIN)
    if len(bench.tuning.variations) > before and (bench.tuning.trust < 1).any():
        bench.change(False, trust=np.ones(len(trail.values)))
        bench.change(trust=bad_epochs.epoch_trust(bench.trail()))
    return False


def _take_stretches(bench: Workbench, trail: Trail, least_excess: float) -> None:
    for turn in range(_MOST_TURNS):
        trail = _unexplained(bench) if turn else trail
        known = [own.pixels for own in bench.tuning.variations if not own.everywhere]
        found = varying_stretches(trail, bench.problem, bench.x, bench.point.velocities, least_excess)
        found = [new for new in found if not any(np.intersect1d(new.pixels, pixels).size for pixels in known)]
        if not found:
            return
        bench.change(variations=(*bench.tuning.variations, *found))


def _steady(bench: Workbench) -> Array:
    """The pixels that no varying stretch reaches in any epoch."""
    steady = np.ones(bench.segment.pixels, dtype=bool)
    for own in (own for own in bench.tuning.variations if not own.everywhere):
        shifts = own.shifts(bench.data.timetable, bench.segment.step)
        steady[max(int(own.first + shifts.min()), 0) : max(int(own.pixels[-1] + shifts.max()), 0)] = False
    return steady


def _unexplained(bench: Workbench) -> Trail:
    """The residuals without slow waves, and without what each star's shift and light could do in each epoch."""
    trail, stars = bench.trail(), bench.run.model.stars
    basis, size = motion_basis(bench.problem, bench.x, stars, stars), int(_SLOW_KMS / bench.segment.step_kms) | 1
    # A line that varies far beyond the noise must not decide these for the others.
    power = sum(trail.weight(epoch) * trail.values[epoch] ** 2 for epoch in bench.segment.epochs) / len(trail.values)
    calm = 1 / np.maximum(ndimage.uniform_filter1d(power, size // 4 | 1) / 2, 1) ** 2
    calm *= (steady := _steady(bench))
    for epoch in bench.segment.epochs:
        weight = trail.weight(epoch)
        rows = np.vstack([basis(epoch, 0, weight.size).astype(np.float32), trail.values[epoch]])
        usual = np.maximum(ndimage.uniform_filter1d(weight, size), 1e-3 * weight.max() + 1e-30)
        rows -= ndimage.uniform_filter1d(rows * weight, size) / usual
        rows[:stars] *= np.float32(bench.segment.step)
        products = ((rows * (weight * calm)) @ rows.T).astype(float)
        best = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-7)[0]
        trail.values[epoch] = (rows[-1] - best @ rows[:-1]) * steady
    return trail
