import pytest

import detwine
from detwine.core.settings import OrbitSettings
from detwine.orbits.amplitude_limits import default_amplitudes


def limit(name="k_a", **orbit):
    return default_amplitudes(OrbitSettings(**orbit), name)[1]


@pytest.mark.parametrize(("period", "k"), [(0.17, 710), (0.5, 700), (3.8, 435), (29, 200), (155, 145), (2900, 80)])
def test_the_default_limit_holds_black_holes_and_the_heaviest_stars_and_little_more(period, k):
    assert k < limit(period=float(period)) < 2.5 * k


def test_the_limit_follows_what_is_known():
    assert limit() == 500 and limit(period=(0.3, 300.0)) == limit(period=0.3)
    assert limit(period=300.0) < limit(period=300.0, e=0.97) <= 500
    assert limit("k_c", period=1.0, outer_period=1000.0) == limit(period=1000.0) < 250


def test_a_black_holes_companion_is_found_blind(hard_case):
    result = detwine.fit(hard_case("fast_orbit", k=700.0)[0].replace(output={"errors": False}))
    assert result.verdict == "secure" and result.orbit["k_a"].value == pytest.approx(700, abs=8)
