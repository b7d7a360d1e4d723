"""The short cuts of the search's objective, against its full evaluation."""

import numpy as np
import pytest

from detwine.search.modes import Modes, doppler_phase
from detwine.search.objective import FourierObjective

EPOCHS, MODES = 9, 80


def made(stars):
    generator = np.random.default_rng(1)
    wavenumber = np.linspace(0.005, 0.2, MODES, dtype=np.float32)
    velocities = generator.normal(0, 30, (EPOCHS, stars))
    lines = generator.normal(size=(stars, MODES, 2)) @ [1, 1j] * np.geomspace(10, 0.5, stars)[:, None]
    data = (doppler_phase(wavenumber, velocities) * lines).sum(axis=1)
    data += generator.normal(size=(EPOCHS, MODES, 2)) @ [1, 1j]
    gain, power = np.ones((EPOCHS, MODES), np.float32), np.full(MODES, 200, np.float32)
    known = [(generator.normal(0, 10, EPOCHS), generator.uniform(1, 2, EPOCHS))]
    modes = Modes(wavenumber, data.astype(np.complex64), gain, power)
    return FourierObjective(modes, generator.uniform(0.3, 0.5, (EPOCHS, stars)), known), velocities


@pytest.mark.parametrize("moving", [(0, 1, 0), (1, -1, 0), (1, 1, -1)])
def test_a_scan_gives_the_chi2_of_each_trial(moving):
    objective, velocities = made(3)
    change, amounts = velocities * moving, np.linspace(-1, 1, 9)
    expected = [objective(velocities + amount * change)[0] for amount in amounts]
    assert objective.scan(velocities, change, amounts) == pytest.approx(expected, rel=1e-3)


def test_the_surprise_at_a_share_is_that_of_the_objective_that_expects_it():
    objective, velocities = made(2)
    faintest, surprise = objective.surprises(velocities)
    assert faintest == 1
    for share in (1 / 6, 1 / 216):
        expected = objective.expecting(faintest, share).surprises(velocities)[1](1.0)
        assert surprise(share) == pytest.approx(expected, abs=0.02)
