import numpy as np
import pytest
from astropy.time import Time
from made_results import ORBIT, made_result
from small_systems import small_run

import detwine
from detwine.core.result import Estimate
from detwine.core.settings import OUTER_ELEMENTS


def test_a_result_gives_its_own_velocities_at_its_epochs_and_repeats_them():
    result = detwine.fit(small_run())
    times = result.epochs["time"]
    for cycles in (0, 1000):
        found = result.velocities(times + cycles * result.orbit["period"].value)
        assert list(found) == ["a", "b"]
        for star, values in found.items():
            np.testing.assert_allclose(values, result.epochs[f"rv_{star}"], atol=1e-5)


def test_the_drift_of_a_distant_third_star_is_in_them():
    run = small_run(stars=3, orbit={"k_a": 40, "k_b": 50, "outer_period": 20_000})
    result = detwine.fit(run.replace(orbit=dict.fromkeys(OUTER_ELEMENTS)))
    assert abs(result.diagnostics["trends"]["drift_c"]["value"]) > 1e-4
    for star, values in result.velocities(result.epochs["time"]).items():
        np.testing.assert_allclose(values, result.epochs[f"rv_{star}"], atol=1e-6)


def test_times_in_any_shape_and_a_star_without_a_semi_amplitude():
    result, periastron = made_result(orbit=ORBIT | {"k_b": Estimate(None)}), ORBIT["t_peri"].value
    expected = -5.6 + 68.6137 * (1 + 0.53712) * np.cos(np.radians(106.163))
    assert result.velocities(periastron)["a"] == pytest.approx(expected)
    assert result.velocities(Time([periastron], format="jd", scale="tdb"))["a"] == pytest.approx([expected])
    found = result.velocities(np.full((2, 3), periastron))
    assert found["a"].shape == (2, 3) and np.isnan(found["b"]).all()
    assert result.velocities([])["a"].size == 0


@pytest.mark.parametrize(
    ("orbit", "times", "cause"),
    [
        ({}, 2459000, "has no orbit"),
        (ORBIT | {"e": Estimate(None)}, 2459000, "does not tell e"),
        (ORBIT, [59000.0], "different zero points"),
        (ORBIT, [np.nan], "finite"),
        (ORBIT, "tonight", "must be numbers"),
    ],
)
def test_what_cannot_be_predicted_is_refused(orbit, times, cause):
    with pytest.raises(detwine.InputError, match=cause):
        made_result(orbit=orbit).velocities(times)
