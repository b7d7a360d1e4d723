import tracemalloc

import numpy as np
import pytest

import detwine
from detwine.core.arrays import SPEED_OF_LIGHT
from detwine.core.segment import Segment
from detwine.search import search_orbit

TRUTH = {"period": 9.3, "t_peri": 2460002.0, "e": 0.45, "omega": 130.0, "k_a": 55.0, "k_b": 90.0}
OUTER = {"outer_period": 140.0, "outer_t_peri": 2460030.0, "outer_e": 0.3, "outer_omega": 60.0, "k_ab": 20.0}
KNOWN = {"period": 9.3, "fixed": ["period"]}


def simulated(orbit=TRUTH, **options):
    usual = {"epochs": 14, "sampling": "random", "baseline": 120, "snr": 60, "pixels": 1200, "step": 3}
    return detwine.simulate(orbit=orbit, **usual | options)


def segment_of(simulation):
    start, second = np.log(simulation.spectra[0].wavelength[:2])
    depth = np.array([spectrum.flux - 1 for spectrum in simulation.spectra])
    return Segment(start, second - start, depth, np.array([s.error**-2.0 for s in simulation.spectra]))


def search(simulation, orbit, *, segments=None, light=None, **options):
    v_bary = simulation.run.epochs.get("v_bary", 0 * simulation.times)
    light = simulation.light if light is None else np.tile(light, (v_bary.size, 1))
    options = {"known": [], "seed": 0, "memo": {}, "save": lambda: None} | options
    settings = detwine.Run(orbit=orbit).orbit
    return search_orbit(segments or [segment_of(simulation)], simulation.times, v_bary, light, settings, **options)


def assert_found(outcome, truth, names=("period", "k_a", "k_b")):
    best = outcome.candidates[0]
    assert best.delta_chi2 == 0
    assert [best.elements[name] for name in names] == pytest.approx([truth[n] for n in names], rel=0.03)
    assert best.elements["e"] == pytest.approx(truth["e"], abs=0.03)


@pytest.mark.parametrize("shared_lines", [False, True])
def test_finds_the_orbit_from_a_range_of_periods(shared_lines):
    simulation = simulated(shared_lines=shared_lines, light=[0.88, 0.12], continuum_error=0.01, v_bary="annual")
    assert_found(search(simulation, {"period": [3, 30]}), TRUTH, ("period", "k_a", "k_b", "omega"))


@pytest.mark.parametrize("vsini", [8, 50])
def test_twins(vsini):
    twins = TRUTH | {"k_a": 60.0, "k_b": 60.0}
    simulation = simulated(twins, shared_lines=True, light=[0.5, 0.5], vsini=vsini, snr=150)
    outcome = search(simulation, KNOWN)
    assert_found(outcome, twins)
    assert outcome.naming.toss_up


@pytest.mark.parametrize(
    ("given", "light", "swap"),
    [
        ({}, [0.5, 0.5], False),
        ({}, [0.3, 0.7], True),
        ({"omega": [280, 340]}, [0.7, 0.3], True),
        ({"k_a": 80, "k_b": 60}, [0.7, 0.3], True),
        ({"k_b": [70, 120]}, [0.3, 0.7], False),
    ],
)
def test_labelling(given, light, swap):
    # A's lines are the stronger although rotation makes them the shallower.
    outcome = search(simulated(light=[0.7, 0.3], vsini=[40, 4]), KNOWN | given, light=light)
    expected = TRUTH | ({"k_a": 90.0, "k_b": 55.0, "omega": 310.0} if swap else {})
    assert_found(outcome, expected, ("k_a", "k_b", "omega"))
    assert ("stronger lines" in " ".join(outcome.naming.sentences)) == (not given)
    assert not outcome.naming.toss_up


def test_a_circular_orbit_takes_its_labels_from_t_peri():
    circular = TRUTH | {"e": 0.0, "omega": 0.0}
    given = {"period": 9.3, "e": 0, "t_peri": 2460002.3 + 9.3 / 2, "fixed": ["period", "e"]}
    assert_found(search(simulated(circular), given), circular | {"k_a": 90.0, "k_b": 55.0})


def test_one_star_under_stronger_telluric_lines():
    strength = np.linspace(0.7, 1.4, 14)
    options = {"static": "telluric", "static_strength": strength, "v_bary": "annual", "light": [0.3]}
    single = {name: value for name, value in TRUTH.items() if name != "k_b"}
    made = simulated(single, stars=1, vsini=30, **options)
    observer = made.run.epochs["v_bary"]
    outcome = search(made, KNOWN, known=[(observer, strength)])
    assert_found(outcome, TRUTH, ("k_a", "omega"))


def test_a_triple_from_rough_outer_elements():
    truth = TRUTH | OUTER | {"k_c": 35.0}
    rough = {"outer_period": 145, "outer_t_peri": 2460024, "outer_e": 0.2, "outer_omega": [0, 120]}
    given = KNOWN | rough | {"k_ab": 17, "k_c": [10, 60]}
    simulation = simulated(truth, stars=3, epochs=22, baseline=200)
    assert_found(search(simulation, given), truth, ("k_a", "k_b", "k_ab", "k_c", "outer_period"))
    with pytest.raises(detwine.InputError, match="give a start or a range for k_ab, k_c"):
        search(simulation, KNOWN | rough)


def test_evenly_spaced_times_report_their_aliases():
    outcome = search(simulated(sampling="even", baseline=14 * 2.0), {"period": [1.2, 20]})
    assert_found(outcome, TRUTH)
    aliases = sorted(c.elements["period"] for c in outcome.candidates[1:] if c.delta_chi2 < 1)
    assert aliases == pytest.approx([1 / (0.5 + 1 / 9.3), 1 / (0.5 - 1 / 9.3)], rel=0.01)


def test_the_longest_of_many_equal_aliases_leads():
    simulation = simulated(sampling="even", baseline=9.3, epochs=12)
    outcome = search(simulation, {name: TRUTH[name] for name in TRUTH if name != "period"})
    assert_found(outcome, TRUTH)
    assert len(outcome.candidates) > 3


def test_gaps_spikes_and_an_epoch_far_noisier_than_its_weight():
    simulation = simulated()
    segment, generator = segment_of(simulation), np.random.default_rng(0)
    segment.depth[3] += generator.normal(0, 0.5, 1200)
    segment.depth += 3.0 * (generator.random((14, 1200)) < 0.003)
    segment.weight[:, 500:560] = segment.weight[5] = segment.weight[7, :400] = 0
    segment.weight *= generator.random((14, 1200)) > 0.03
    segment.depth *= segment.weight > 0
    assert_found(search(simulation, KNOWN, segments=[segment]), TRUTH)


def test_stopping_after_every_stage_changes_nothing():
    simulation, memo, stops = simulated(epochs=10), {}, 0

    def stop():
        raise KeyboardInterrupt

    while True:
        try:
            resumed = search(simulation, KNOWN, memo=memo, save=stop)
            break
        except KeyboardInterrupt:
            stops += 1
    assert stops == len(memo) > 3
    assert resumed == search(simulation, KNOWN)


def test_memory_is_bounded_for_a_large_input():
    simulation = simulated(epochs=60, pixels=4000, step=1.5)
    part = segment_of(simulation)
    segment = Segment(part.start, part.step, np.tile(part.depth, 25), np.tile(part.weight, 25))
    tracemalloc.start()
    outcome = search(simulation, {**TRUTH, "k_a": None, "k_b": None}, segments=[segment])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_found(outcome, TRUTH)
    assert peak < 80e6


def test_spectra_without_lines_are_refused():
    blank = Segment(8.5, 3 / SPEED_OF_LIGHT, np.zeros((14, 500)), np.ones((14, 500)))
    with pytest.raises(detwine.InputError, match="no lines"):
        search(simulated(), KNOWN, segments=[blank])


def test_v453_cyg_from_its_ranges(shared):
    table = np.loadtxt(shared / "v453cyg" / "V453_Cyg.master.obs")
    epochs = np.loadtxt(shared / "v453cyg" / "V453_Cyg.in", skiprows=2, max_rows=8)
    depth = table[:, 1:].T - 1
    segment = Segment(table[0, 0], table[1, 0] - table[0, 0], depth, np.full(depth.shape, 1e4))
    ranges = {"t_peri": [-2, 2], "e": [0, 0.2], "omega": [0, 360], "k_a": [155, 195], "k_b": [205, 245]}
    settings = detwine.Run(orbit={"period": 3.8898128, "fixed": "period", **ranges}).orbit
    options = {"known": [], "seed": 1, "memo": {}, "save": lambda: None}
    best = search_orbit([segment], epochs[:, 0], epochs[:, 1], epochs[:, 3:], settings, **options).candidates[0]
    assert [best.elements[name] for name in ("k_a", "k_b")] == pytest.approx([174.15, 217.77], abs=1.5)
    assert best.elements["t_peri"] == pytest.approx(1.165, abs=0.1)


@pytest.mark.slow
def test_the_faint_dwarf_of_kic_8430105_from_the_period_alone(shared):
    unknown = dict.fromkeys(("t_peri", "e", "omega", "k_a", "k_b", "gamma"))
    result = detwine.fit(detwine.read_run(shared / "kic8430105" / "run.toml").replace(orbit=unknown))
    assert result.orbit["k_a"].value == pytest.approx(27.68, abs=0.1)
    assert 42.2 < result.orbit["k_b"].value < 44.2
    assert "no-companion" not in [notice.code for notice in result.warnings]
