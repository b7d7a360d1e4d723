import numpy as np
import pytest
from astropy.table import Table
from made_results import ORBIT, made_result

import detwine
from detwine import InputError, periodogram
from detwine.cli.main import main
from detwine.core.result import Estimate


@pytest.mark.parametrize("stars", [1, 2])
def test_a_third_body_shows_in_a_fit_that_lacks_it(stars, tmp_path, capsys):
    times = 2460000 + np.sort(np.random.default_rng(2).uniform(0, 900, 22))
    made = detwine.simulate(stars=stars, times=times, pixels=40)
    pull = 0.8 * np.sin(2 * np.pi * times / 260)
    spectra = detwine.simulate(stars=stars, times=times, pixels=500, velocities=made.velocities + pull[:, None]).spectra
    run = detwine.Run(spectra, model={"stars": stars}, orbit=made.orbit, output={"report": False})
    peak = periodogram(detwine.fit(run, tmp_path / "fit")).peaks[0]
    assert (peak.period, peak.amplitude.value) == pytest.approx((260, 0.8), rel=0.1) and peak.false_alarm < 0.01
    assert main(["periodogram", str(tmp_path / "fit"), "--out", str(tmp_path / "out")]) == 0
    assert "Noise does not explain" in capsys.readouterr().out and (tmp_path / "out/periodogram.png").exists()
    assert Table.read(tmp_path / "out/periodogram.ecsv")["power"].max() == pytest.approx(peak.power)


def test_noise_gives_even_false_alarms_whatever_its_errors_say():
    result, random, chances = made_result(count=18), np.random.default_rng(5), []
    result.epochs["rv_a_error"] = result.epochs["rv_b_error"] = errors = random.uniform(0.02, 0.3, 18)
    for _ in range(40):
        drift = random.normal(0, 0.5, 18)
        for star in "ab":
            result.epochs[f"rv_{star}_measured"] = result.epochs[f"rv_{star}"] + drift + random.normal(0, errors)
        chances.append(periodogram(result).peaks[0].false_alarm)
    assert np.mean(chances) == pytest.approx(0.5, abs=0.13) and np.mean(np.array(chances) < 0.05) < 0.15


def test_errors_of_the_orbit_are_no_signal():
    result = made_result(count=30)
    wrong = made_result(count=30, orbit=ORBIT | {"k_b": Estimate(96.0, 1.26), "e": Estimate(0.533, 0.004)})
    assert periodogram(wrong).power == pytest.approx(periodogram(result).power, abs=0.03)


def test_bad_input_is_named():
    for result, periods, message in [
        (made_result(orbit={}), None, "no orbit"),
        (made_result(count=4), None, "needs 6 epochs, not 4"),
        (made_result(), (1e-4, 10), "start higher"),
    ]:
        with pytest.raises(InputError, match=message):
            periodogram(result, periods=periods)
