from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_results import ORBIT, made_result

from detwine import InputError, Run, plan, separate, simulate, write_run
from detwine.cli.main import main
from detwine.core.result import Estimate
from detwine.orbits.coverage import coverage, quality_factor

TABLE_2 = np.loadtxt(Path(__file__).parents[2] / "data/capella_epochs.csv", delimiter=",", skiprows=2)[:, 1:]
CAPELLA = {"k_a": 25.96, "k_b": 26.84}
FIRST, SECOND = list(range(1, 16)), list(range(18, 28))
CIRCLE = {"period": 10.0, "t_peri": 0.0, "e": 0.0, "omega": 0.0, "k_a": 10.0, "k_b": 20.0}


@pytest.mark.parametrize(
    ("spectra", "independent", "q_d"),
    [(15, 4, -0.021), (24, 8, -0.078), (16, 5, -0.018), (26, 9, -0.096), (17, 6, -0.013)],
)
def test_table_3_follows_from_its_counts(spectra, independent, q_d):
    """Case 2 has 25 spectra, but its printed value needs 24. Cases 3 and 5 have the same counts."""
    assert quality_factor(spectra, independent, 26.84) == pytest.approx(q_d, abs=5e-4)


@pytest.mark.parametrize(
    ("rows", "independent", "q_d"),
    [
        (FIRST, 4, -0.021),
        ([*FIRST, 16], 5, -0.018),
        ([*FIRST, 22], 5, -0.018),
        ([*FIRST, 16, 22], 6, -0.013),
        ([1, 9, 16, 26, 27], 3, 0.059),  # the 6% of section 4.2
        ([2, 9, 16, 26, 27], 3, 0.059),
    ],
)
def test_the_papers_figures_follow_from_the_velocities_of_table_2(rows, independent, q_d):
    expected = {"n_spectra": len(rows), "n_independent": independent, "n_max": 26.84, "q_d": q_d}
    assert coverage(TABLE_2[rows], 1.0, CAPELLA) == pytest.approx(expected, abs=5e-4)


def test_the_second_quadrature_holds_one_independent_spectrum_fewer_than_table_3_says():
    assert np.ptp(TABLE_2[SECOND], axis=0).max() < 6  # what four spectra 2 km/s apart would span
    assert coverage(TABLE_2[FIRST + SECOND], 1.0, CAPELLA)["n_independent"] == 7
    assert coverage(TABLE_2[[*FIRST, 16, *SECOND]], 1.0, CAPELLA)["n_independent"] == 8


@given(st.lists(st.integers(-8, 8), min_size=1, max_size=7))
def test_the_count_is_that_of_the_largest_independent_subset(values):
    subsets = (subset for size in range(1, 8) for subset in combinations(sorted(values), size))
    largest = max(len(subset) for subset in subsets if (np.diff(subset) >= 3).all())
    found = coverage(np.array(values, dtype=float)[:, None], 1.5)
    assert found["n_independent"] == largest
    assert found["q_d"] <= 1


def test_suggestions_fill_the_widest_gaps_in_velocity():
    found = plan(Run(orbit=CIRCLE), times=[0.0, 10.01], step=1, count=4)
    assert (found.n_spectra, found.n_independent, found.n_max) == (2, 1, 20)
    assert found.next["rv_b"][:2] == pytest.approx([20, 0], abs=0.02)
    assert sorted(found.next["rv_b"][2:]) == pytest.approx([-10, 10], abs=0.02)
    assert found.next["rv_b"] == pytest.approx(-20 * np.cos(2 * np.pi * found.next["time"] / 10))
    assert (found.next["time"] >= 10.01).all()
    assert list(found.next["n_independent"]) == [2, 3, 4, 5]
    assert found.next["q_d"][-1] == pytest.approx(5 / 20 * (1 - 1 / 6 - 1 / 20))


def test_candidates_are_used_once_and_a_series_can_be_planned_from_nothing():
    found = plan(Run(orbit=CIRCLE), step=1, candidates=[10.0, 10.1, 12.5], count=9)
    assert (found.n_spectra, found.q_d) == (0, 0)
    assert list(found.next["time"]) == [10.0, 12.5, 10.1]


def test_a_run_its_files_and_its_result_are_rated_alike(tmp_path, capsys):
    made = simulate(epochs=6, pixels=300, step=2.5, out=tmp_path)
    assert main(["plan", str(tmp_path / "run.toml"), "--after", "2460100", "--count", "1"]) == 0
    printed = capsys.readouterr().out
    for source in (made.run, separate(made.run)):
        found = plan(source, after=2460100, count=1)
        assert found.n_max == pytest.approx(2 * 68.6 / 5)
        assert f"N_IS = {found.n_independent}, N_max = 27.4, Q_d = {found.q_d:.3f}" in printed
        assert f"{found.next['time'][0]:.3f}" in printed


@pytest.mark.parametrize(
    ("orbit", "options", "cause"),
    [
        (CIRCLE, {}, "Give step"),
        (CIRCLE | {"k_b": [10, 30]}, {"step": 1}, "k_b"),
        (CIRCLE, {"step": 1, "after": 2460000}, "zero points"),
        (CIRCLE, {"step": 1, "times": [2460000]}, "zero points"),
        (CIRCLE, {"step": 1, "within": 0}, "within"),
    ],
)
def test_what_is_missing_is_named(orbit, options, cause):
    with pytest.raises(InputError, match=cause):
        plan(Run(orbit=orbit), **options)


def test_a_result_without_a_companion_is_planned_for_its_one_star():
    found = plan(made_result(orbit={**ORBIT, "k_b": Estimate(None)}), after=2459100, count=1)
    assert [name for name in found.next if name.startswith("rv_")] == ["rv_a"]
    assert found.n_max == pytest.approx(68.6137 / found.step)


def test_times_in_eclipse_are_named(tmp_path, capsys):
    run = Run(orbit=CIRCLE, eclipse={"radii": [0.2, 0.1], "inclination": 90, "limb_darkening": 0}, folder=tmp_path)
    found = plan(run, times=[0, 2.5, 7.5], step=1, after=10, within=10)
    assert found.in_eclipse["time"].tolist() == [2.5, 7.5]
    assert found.in_eclipse["hidden_a"] == pytest.approx([0.25, 0])
    assert found.eclipses["behind"].tolist() == ["a", "b"] and found.eclipses["hidden"] == pytest.approx([0.25, 1])
    half = np.arcsin(0.3) / (2 * np.pi) * 10
    assert found.eclipses["first"] == pytest.approx([12.5 - half, 17.5 - half], abs=1e-3)
    sparse = plan(run, times=[0], step=1, candidates=[12.5, 22.4, 22.5], count=3)
    assert sparse.eclipses["last"].tolist() == [12.5, 22.5] and sparse.next["hidden_a"].all()
    write_run(run, tmp_path / "run.toml")
    assert main(["plan", str(tmp_path / "run.toml"), *["--times", "7.5", "--step", "1", "--candidates", "10"]]) == 0
    printed = capsys.readouterr().out
    assert "7.500     0.000     1.000" in printed and "There are none." in printed


def test_a_result_keeps_its_eclipses_for_planning():
    plain = made_result()
    eclipsing = made_result(settings=plain.settings | {"eclipse": {"radii": [0.1, 0.1], "inclination": 90}})
    assert set(plan(eclipsing, count=0).eclipses["behind"]) == {"a", "b"}
    assert plan(plain).eclipses == {} and "hidden_a" not in plan(plain).next
