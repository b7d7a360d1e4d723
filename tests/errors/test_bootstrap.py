import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from small_systems import small_run, small_run_file

import detwine
from detwine.cli.main import main
from detwine.core.result import Estimate
from detwine.errors import resampling
from detwine.errors.leverage import epoch_weights, stretch_matrix
from detwine.errors.replicates import replicate_columns
from detwine.io.checkpoint import write_checkpoint
from detwine.io.row_store import RowStore
from detwine.model.occam import OccamTerm
from detwine.workflows.finished import finished_fit

FIXTURE = Path(__file__).parents[1] / "fixtures" / "bootstrap_v1.h5"


@pytest.fixture(scope="module")
def fit_folder(tmp_path_factory):
    run, folder = small_run(), tmp_path_factory.mktemp("fit")
    detwine.fit(run, folder)
    return run, folder


@pytest.fixture
def fitted(fit_folder, tmp_path):
    return fit_folder[0], shutil.copytree(fit_folder[1], tmp_path / "fit")


def mean_ratio(found):
    return np.exp(np.mean([np.log(spread.error / spread.formal_error) for spread in found.orbit.values()]))


@pytest.mark.parametrize(
    ("over", "pixels"), [("epochs", "grid"), ("ranges", "grid"), ("epochs", "own"), ("ranges", "own")]
)
def test_clean_data_give_about_the_formal_errors(over, pixels, tmp_path):
    run = small_run(epochs=12, grid="linear" if pixels == "own" else "log").replace(data={"pixels": pixels})
    found = detwine.bootstrap(run, tmp_path, samples=10, over=over)
    assert found.failed == 0 and list(found.orbit) == ["t_peri", "e", "omega", "k_a", "k_b"]
    assert 0.55 < mean_ratio(found) < 1.8


def test_epochs_see_a_jitter_that_ranges_cannot(tmp_path):
    run, slips = small_run(epochs=12), np.resize([0.2, -0.2], 12)  # too small to be fitted
    run = detwine.Run(run.spectra, run.epochs | {"v_bary": slips}, **run.replace(data={"frame": "observer"}).to_dict())
    by_epochs, by_ranges = (detwine.bootstrap(run, tmp_path, samples=10, over=over) for over in ("epochs", "ranges"))
    expected = 0.2 * np.sqrt(2 / 12)  # for the amplitude of a sine through evenly spread points
    assert 0.5 * expected < by_epochs.orbit["k_a"].error < 2.5 * expected
    assert by_ranges.orbit["k_a"].error < 0.5 * expected


@pytest.mark.parametrize("last", [1, 20])
def test_the_stretch_restores_the_error_of_a_slope_through_few_points(last):
    generator, x = np.random.default_rng(1), np.append(np.linspace(-1, 1, 5), last)
    stretch = stretch_matrix(x[:, None, None], np.ones((6, 1)))[0, 0]
    moves = [
        np.polyfit(x, y, 1, w=np.sqrt(epoch_weights(generator, 6)))[0] - np.polyfit(x, y, 1)[0]
        for y in generator.normal(size=(2000, 6))
    ]
    assert stretch > 2
    assert stretch * np.std(moves) == pytest.approx(1 / np.sqrt(6 * x.var()), rel=0.12)


def test_an_element_that_rests_on_one_epoch_is_refused():
    with pytest.raises(detwine.InputError, match="One epoch alone"):
        stretch_matrix(np.eye(8)[0][:, None, None], np.array([[1e-3] + [1] * 7]).T)


def test_the_occam_term_charges_for_the_noise_that_reweighed_epochs_share(fitted):
    with finished_fit(*fitted, None) as finished:
        objective = finished.fit.objective()
        problem = objective.problems(objective.parameters.base)[0]
    weights, plain = epoch_weights(np.random.default_rng(2), 10), OccamTerm.around(problem, 1.0)
    transfer = problem.operator.transfer(plain.frequencies, problem.operator.taps) * plain.root_weights
    normal, excess = (np.einsum("e,eik,ejk->kij", w, transfer.conj(), transfer) for w in (weights**0, weights - 1))
    normal += problem.prior.spectrum(plain.frequencies).T[:, :, None] * np.eye(2)
    expected = plain.shares @ np.einsum("kii->k", np.linalg.solve(normal, excess)).real
    found = resampling.ReweighedOccam(**vars(plain), weights=weights).evaluate(problem, False)[0]
    assert found - plain.evaluate(problem, False)[0] == pytest.approx(expected, abs=0.01) and abs(expected) > 0.1


def test_it_resumes_to_the_same_numbers_and_keeps_every_series(fitted, fit_folder):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        detwine.bootstrap(*fitted, samples=3, progress=interrupt)
    other, done = detwine.bootstrap(*fitted, samples=2, seed=1), []
    resumed = detwine.bootstrap(*fitted, samples=4, progress=lambda count, total: done.append(count))
    assert done == [3, 4]
    whole = detwine.bootstrap(fitted[0], shutil.copytree(fit_folder[1], fitted[1].with_name("whole")), samples=4)
    np.testing.assert_equal(resumed.replicates, whole.replicates)
    assert not np.isin(other.replicates["k_a"], whole.replicates["k_a"]).any()
    assert detwine.bootstrap(*fitted, samples=2, progress=pytest.fail).replicates["e"].size == 2


def test_failed_replicates_are_counted(fitted, monkeypatch):
    verdicts, descend = iter([True, True, False, True, True]), resampling.descend  # the first is of the data themselves
    monkeypatch.setattr(resampling, "descend", lambda objective: (descend(objective)[0], next(verdicts)))
    found = detwine.bootstrap(*fitted, samples=4)
    assert found.failed == 1 and "failed-replicates" in [notice.code for notice in found.warnings]
    assert np.isnan(found.replicates["m_sin3i_a"]).tolist() == [False, True, False, False]
    assert found.orbit["e"].error == pytest.approx(np.nanstd(found.replicates["e"], ddof=1))


def test_angles_and_conjunctions_stay_on_the_fits_cycle():
    best = {"period": 10.0, "t_peri": 0.0, "e": 0.1, "omega": 359.0, "k_a": 40.0}
    rows = np.array([list((best | {"omega": omega}).values()) for omega in (358, 2)])
    assert replicate_columns(rows, best, {}, 1)["omega"].tolist() == [358, 362]
    # With periastron opposite conjunction, the next one is half a period ahead or behind.
    rows[:, 3] = 269.9, 270.1
    times = replicate_columns(rows, best | {"omega": 270}, {"t_conjunction": Estimate(5.0, 0.1)}, 1)["t_conjunction"]
    np.testing.assert_allclose(times, 5, atol=0.01)


def test_the_command_fits_first_and_writes_what_it_prints(tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["bootstrap", str(small_run_file(tmp_path / "star")), "--out", str(out), "--samples", "4"]) == 0
    assert "10 epochs: 4 replicates, 0 failed" in capsys.readouterr().out
    record, table = json.loads((out / "bootstrap.json").read_text()), Table.read(out / "bootstrap.ecsv")
    assert record["orbit"]["k_a"]["formal_error"] == detwine.read_result(out).orbit["k_a"].error
    assert record["derived"]["mass_ratio"]["percentiles"][2] == pytest.approx(np.median(table["k_a"] / table["k_b"]))


def test_a_store_of_format_1_is_read(tmp_path):
    shutil.copy(FIXTURE, tmp_path / "bootstrap.h5")
    rows = RowStore(tmp_path, "bootstrap", "fixture").series["epochs-0"]
    assert rows[0].tolist() == [20.54, 2460000.0, 0.3, 106.16, 40.0, 50.0, -5.6] and np.isnan(rows[1]).all()


@pytest.mark.parametrize("cause", ["another fit", "truncated", "newer format"])
def test_a_store_that_does_not_serve_is_left_alone(fitted, cause):
    path = fitted[1] / "bootstrap.h5"
    path.write_bytes(FIXTURE.read_bytes()[: 900 if cause == "truncated" else None])
    if cause == "newer format":
        write_checkpoint(path, {"bootstrap_version": 2})
    before = path.read_bytes()
    with pytest.raises(detwine.InputError, match=cause):
        detwine.bootstrap(*fitted, samples=2)
    assert path.read_bytes() == before


def test_too_little_to_resample_is_refused(tmp_path):
    run = small_run(epochs=5, pixels=250, orbit={"k_a": 40, "k_b": 50, "e": 0.1})
    with pytest.raises(detwine.InputError, match="One epoch alone holds part of the orbit"):
        detwine.bootstrap(run, tmp_path)
    with pytest.raises(detwine.InputError, match="only 3 blocks"):
        detwine.bootstrap(run, tmp_path, over="ranges")
    with pytest.raises(detwine.InputError, match="needs derivatives"):
        detwine.bootstrap(run.replace(model={"interpolation": "nearest"}), tmp_path)
