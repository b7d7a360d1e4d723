"""Stopping, killing and resuming a fit."""

import errno
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import detwine
from detwine.cli.main import main
from detwine.workflows import watch

FIXTURE = Path(__file__).parents[1] / "fixtures" / "fit_v1"
needs_signals = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs POSIX signals")


@pytest.fixture(scope="module")
def run():
    """Small and with two free elements, so that whole simplex fits take a moment."""
    return detwine.read_run(FIXTURE / "run.toml")


@pytest.fixture(scope="module")
def uninterrupted(run):
    return detwine.fit(run)


def outcome(result):
    return result.orbit, result.iterations, result.evaluations, result.history.tolist(), result.chi2


def fit_until(run, folder, evaluations, **options):
    stop = threading.Event()

    def progress(status):
        if status.evaluations >= evaluations:
            stop.set()

    return detwine.fit(run, folder, progress=progress, stop=stop, **options)


def was_interrupted(result):
    return "interrupted" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize("method", ["simplex", "gauss-newton"])
def test_stopping_after_every_evaluation_changes_nothing(run, method, tmp_path, monkeypatch):
    monkeypatch.setattr("detwine.workflows.disentangle.write_outputs", lambda *arguments: None)
    run = run.replace(fit={"method": method})
    expected = detwine.fit(run)
    counts = [0]
    while was_interrupted(partial := fit_until(run, tmp_path, counts[-1] + 1)):
        counts.append(partial.evaluations)
    assert len(counts) > expected.iterations and counts == sorted(set(counts))
    assert outcome(detwine.fit(run, tmp_path)) == outcome(expected)


# Forks a fit for each line of input, so that twenty kills do not cost twenty start-ups. Each fit saves after
# every evaluation, which makes it likely that a kill lands in a write, and speaks up once it has done new work.
_FORKER = """
import os, sys
import detwine
from detwine.workflows import disentangle, watch
watch._MOST_LOST = 0
for _ in sys.stdin:
    if os.fork() == 0:
        seen = []
        def progress(status):
            if status.evaluations not in seen:
                seen.append(status.evaluations)
                if len(seen) == 2:
                    print("pid", os.getpid(), flush=True)
        try:
            detwine.fit(sys.argv[1], sys.argv[2], progress=progress)
        finally:
            os._exit(0)
    print("ended", os.wait()[1], flush=True)
"""


@needs_signals
def test_sigkill_at_random_moments_changes_nothing(run, tmp_path):
    run = run.replace(orbit={"fixed": ["period"]}, fit={"tolerance": 1e-4})  # long enough for twenty kills
    detwine.write_run(run, tmp_path / "run.toml")
    folder, moments, reached = tmp_path / "out", random.Random(0), []
    words = [sys.executable, "-c", _FORKER, tmp_path / "run.toml", folder]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as forker:
        for _ in range(20):
            print(file=forker.stdin, flush=True)
            word, fitting = forker.stdout.readline().split()
            assert word == "pid"
            time.sleep(moments.uniform(0, 0.04))
            os.kill(int(fitting), signal.SIGKILL)
            assert os.WTERMSIG(int(forker.stdout.readline().split()[1])) == signal.SIGKILL
            status = detwine.status(folder)
            assert status.state == "stopped"
            reached.append(status.evaluations)
    assert reached == sorted(set(reached))
    assert outcome(detwine.fit(run, folder)) == outcome(detwine.fit(run))


@needs_signals
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_save_and_write_the_best_result(number, tmp_path):
    simulation = detwine.simulate(pixels=600, epochs=12, rough_start=True, out=tmp_path / "data")
    detwine.write_run(
        detwine.read_run(tmp_path / "data/run.toml").replace(fit={"vary": "velocities"}), tmp_path / "run.toml"
    )
    folder = tmp_path / "out"
    words = ["fit", str(tmp_path / "run.toml"), "--method", "simplex", "--out", str(folder)]
    with subprocess.Popen([sys.executable, "-m", "detwine", *words], stdout=subprocess.DEVNULL) as process:
        while not (folder / "checkpoint.h5").exists():
            assert process.poll() is None
            time.sleep(0.05)
        assert detwine.status(folder).state == "running"
        assert main(words) == 2  # a second fit is refused
        with h5py.File(folder / "checkpoint.h5") as reader:
            process.send_signal(number)
            assert process.wait(120) == 128 + number
            assert reader["fit/initial_vertices"].shape == (2 * len(simulation.times) + 1, 2 * len(simulation.times))
    result = detwine.read_result(folder)
    assert was_interrupted(result) and not result.converged
    assert detwine.status(folder).evaluations == result.evaluations


def test_saves_come_by_the_clock(run, tmp_path, monkeypatch):
    clock = [time.perf_counter()]
    monkeypatch.setattr(watch, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    behind = []
    tick = watch.Watch.tick

    def slow_tick(self, urgent):
        clock[0] += 0.125
        tick(self, urgent)
        if self.state.evaluations > 3:
            behind.append(self.state.evaluations - detwine.status(tmp_path).evaluations)

    monkeypatch.setattr(watch.Watch, "tick", slow_tick)
    detwine.fit(run.replace(fit={"max_iterations": 15}), tmp_path)
    assert 3 <= max(behind) < 8  # with the next evaluation, at most a second


def test_iteration_limit_is_a_total_that_can_be_raised(run, uninterrupted, tmp_path):
    for limit in (0, 4, 4, 9):
        assert detwine.fit(run.replace(fit={"max_iterations": limit}), tmp_path).iterations == limit
    assert detwine.status(tmp_path).state == "stopped"
    assert outcome(detwine.fit(run, tmp_path)) == outcome(uninterrupted)
    assert detwine.status(tmp_path).state == "finished"
    assert outcome(detwine.fit(run, tmp_path)) == outcome(uninterrupted)


def test_restarts_keep_the_earlier_result(run, uninterrupted, tmp_path):
    detwine.fit(run, tmp_path)
    again = detwine.fit(run, tmp_path, start="initial")
    assert again.orbit == uninterrupted.orbit and again.evaluations == uninterrupted.evaluations - 3
    assert outcome(detwine.fit(run, tmp_path, start="fresh")) == outcome(uninterrupted)
    detwine.separate(run, tmp_path)
    for number in (1, 2, 3):
        assert detwine.read_result(tmp_path / f"earlier-{number}").orbit == uninterrupted.orbit
        assert detwine.status(tmp_path / f"earlier-{number}").state == "finished"


def test_initial_simplex_takes_the_users_steps(run, tmp_path):
    fit_until(run.replace(simplex={"steps": {"k_a": 0.7, "k_b": 2.5}}), tmp_path, 2)
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        vertices, values = file["fit/initial_vertices"][()], file["fit/initial_values"][()]
    np.testing.assert_allclose(vertices[1:] - vertices[0], [[0.7, 0], [0, 2.5]], atol=1e-12)
    assert len(values) == 2


def truncate(path):
    path.write_bytes(path.read_bytes()[:3000])


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


def flip_a_value(path):
    with h5py.File(path, "r+") as file:
        file["fit/initial_values"][0] += 1


@pytest.mark.parametrize(
    ("spoil", "change", "message"),
    [
        (truncate, {}, "truncated"),
        (make_newer, {}, "newer format 99"),
        (flip_a_value, {}, "checksum"),
        (None, {"model": {"interpolation": "linear"}}, r"other settings: \[model\] interpolation"),
        (None, {"orbit": {"k_a": 20}}, r"other settings: \[orbit\] k_a"),
        (lambda path: scale_line(path.parent.parent / "epochs.csv", 1, 1.0000001), {}, "other data: the times"),
        (lambda path: scale_line(next(path.parent.parent.glob("spectra/*")), 1, 1.01), {}, "other data: the spectra"),
    ],
)
def test_unusable_checkpoints_are_named_and_untouched(spoil, change, message, tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    path = tmp_path / "stopped" / "checkpoint.h5"
    if spoil:
        spoil(path)
    before = path.read_bytes()
    with pytest.raises(detwine.InputError, match=message):
        detwine.fit(detwine.read_run(tmp_path / "run.toml").replace(**change), path.parent)
    assert path.read_bytes() == before


def scale_line(path, column, factor):
    *lines, last = path.read_text().splitlines()
    separator = "," if "," in last else " "
    cells = last.replace(",", " ").split()
    cells[column] = repr(float(cells[column]) * factor)
    path.write_text("\n".join([*lines, separator.join(cells)]))


def test_failed_saves_lose_neither_the_fit_nor_the_previous_checkpoint(run, uninterrupted, tmp_path, monkeypatch):
    fit_until(run, tmp_path, 6)
    before = (tmp_path / "checkpoint.h5").read_bytes()

    def half_written(path, content):
        with open(path, "wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", half_written)
        assert outcome(detwine.fit(run, tmp_path)) == outcome(uninterrupted)
    assert (tmp_path / "run.log").read_text().count("could not be saved (No space") == 1
    assert (tmp_path / "checkpoint.h5").read_bytes() == before
    assert outcome(detwine.fit(run, tmp_path)) == outcome(uninterrupted)


def test_format_1_checkpoint_goes_on(run, uninterrupted, tmp_path, capsys):
    shutil.copy(FIXTURE / "stopped" / "checkpoint.h5", tmp_path)
    assert main(["status", str(tmp_path), "--json"]) == 0
    status = json.loads(capsys.readouterr().out)
    assert (status["state"], status["evaluations"]) == ("stopped", 40)
    result = detwine.fit(run, tmp_path)
    assert (
        result.converged
        and result.history[: status["iterations"]].tolist() == detwine.status(FIXTURE / "stopped").history.tolist()
    )
    assert result.orbit["k_b"].value == pytest.approx(uninterrupted.orbit["k_b"].value, abs=0.05)
    assert any("values renewed" in sentence for sentence in result.assumptions)


def test_a_renewed_checkpoint_keeps_its_points(run, tmp_path):
    shutil.copy(FIXTURE / "stopped" / "checkpoint.h5", tmp_path)
    fit_until(run, tmp_path, 41)
    with h5py.File(FIXTURE / "stopped" / "checkpoint.h5") as old, h5py.File(tmp_path / "checkpoint.h5") as new:
        assert (old.attrs["format_version"], new.attrs["format_version"]) == (1, 3)
        for name in ("optimiser/vertices", "initial_vertices", "history"):
            assert np.array_equal(old["fit"][name], new["fit"][name]), name
        np.testing.assert_allclose(old["fit/best/velocities"], new["fit/best/velocities"], atol=0.05)


def test_a_finished_fit_of_format_1_keeps_its_minimum_and_its_bootstrap(run, tmp_path):
    run = run.replace(fit={"method": None})
    shutil.copytree(FIXTURE / "finished", tmp_path, dirs_exist_ok=True)
    before = json.loads((tmp_path / "result.json").read_text())["orbit"]["k_b"]
    with h5py.File(tmp_path / "bootstrap.h5") as file:
        stored = file["replicates/epochs-0"][()]
    result = detwine.fit(run, tmp_path)
    assert result.orbit["k_b"].value == before["value"] and "earlier-model" in [w.code for w in result.warnings]
    assert result.orbit["k_b"].error == pytest.approx(before["error"], rel=0.01)
    replicates = detwine.bootstrap(run, tmp_path, samples=8).replicates["k_b"]
    assert replicates[:4].tolist() == stored[:, 5].tolist() and np.abs(replicates - 20).max() < 0.2


@pytest.mark.parametrize(
    ("scenario", "options", "ranges", "term"),
    [("tellurics", {"static": ""}, [[6860, 6885]], "tellurics"), ("third_star", {}, [[5300, 5330]], "third_star")],
)
def test_resuming_is_exact_from_every_stage(hard_case, scenario, options, ranges, term, tmp_path, monkeypatch):
    monkeypatch.setattr("detwine.workflows.disentangle.write_outputs", lambda *arguments: None)
    monkeypatch.setattr(watch, "_MOST_LOST", 0)
    run, images = hard_case(scenario, **options)[0].replace(data={"ranges": ranges}, output={"errors": False}), {}

    def keep(status):
        if (tmp_path / "checkpoint.h5").exists():
            images[status.stage] = (tmp_path / "checkpoint.h5").read_bytes()

    expected = detwine.fit(run, tmp_path, progress=keep)
    assert term in expected.terms and {"search", "optimise", "settle", "tune", "look-again", "errors"} <= set(images)
    monkeypatch.setattr(watch, "_MOST_LOST", 1e9)
    for image in images.values():
        (tmp_path / "checkpoint.h5").write_bytes(image)
        result = detwine.fit(run, tmp_path)
        assert outcome(result) == outcome(expected) and result.diagnostics["trials"] == expected.diagnostics["trials"]
        assert np.array_equal(result.spectra[term].flux, expected.spectra[term].flux)


def test_a_lower_tolerance_reopens_a_finished_fit(run, uninterrupted, tmp_path):
    loose = detwine.fit(run.replace(fit={"tolerance": 1e6}), tmp_path)
    assert loose.converged and loose.iterations == 0
    assert detwine.fit(run, tmp_path).orbit["k_b"].value == pytest.approx(uninterrupted.orbit["k_b"].value, abs=0.05)


def test_resuming_is_exact_across_refits_and_trials(tmp_path, monkeypatch):
    monkeypatch.setattr("detwine.workflows.disentangle.write_outputs", lambda *arguments: None)
    single = detwine.simulate(stars=1, epochs=12, pixels=400, step=3.0, continuum_error=0.01, orbit={"k_a": 30})
    single.spectra[2].flux[200] -= 0.2
    run = detwine.Run(
        [detwine.Spectrum(s.wavelength, s.flux, time=s.time) for s in single.spectra],
        orbit=single.orbit | {"k_a": 25.0, "k_b": 40.0},
        data={"pixels": "own"},
    )
    stages = set()
    expected = detwine.fit(run, progress=lambda status: stages.add(status.stage))
    assert "look-again" in stages and expected.epochs["rejected"][2]
    count = 0
    while was_interrupted(partial := fit_until(run, tmp_path, count + 1)):
        count = partial.evaluations
    for _ in range(2):  # the second time it is finished already
        assert outcome(detwine.fit(run, tmp_path)) == outcome(expected)


@pytest.mark.parametrize("version", ["fit_v2", "fit_v3"])
def test_later_formats_go_on(run, version, tmp_path):
    stored, run = FIXTURE.with_name(version) / "stopped", run.replace(fit={"method": None})
    shutil.copy(stored / "checkpoint.h5", tmp_path)
    result, history = detwine.fit(run, tmp_path), detwine.status(stored).history
    assert result.converged and len(history) > 1 and result.history[: len(history)].tolist() == history.tolist()
    assert result.orbit["k_b"].value == pytest.approx(20, abs=3 * result.orbit["k_b"].error)


@pytest.mark.parametrize("version", ["fit_v2", "fit_v3"])
def test_a_finished_fit_keeps_its_minimum_and_its_terms(version, tmp_path):
    stored = FIXTURE.with_name(version) / "other_light"
    shutil.copy(stored / "checkpoint.h5", tmp_path)
    before = json.loads((stored / "result.json").read_text())
    result = detwine.fit(FIXTURE.with_name("fit_v2") / "other_light" / "run.toml", tmp_path)
    assert (
        set(result.terms) == {"airglow", "tellurics"} and result.orbit["k_b"].value == before["orbit"]["k_b"]["value"]
    )
    assert result.chi2 == pytest.approx(before["chi2"], rel=0.01)
    assert ("earlier-model" in [warning.code for warning in result.warnings]) == (version == "fit_v2")


def test_a_changed_light_table_is_refused_though_its_middle_is_the_same(run, tmp_path):
    table = tmp_path / "light.csv"
    run = run.replace(model={"light_table": str(table)}, output={"errors": False})
    table.write_text("wavelength,light_a,light_b\n4000,0.7,0.3\n7000,0.5,0.5\n")
    detwine.fit(run, tmp_path / "out")
    table.write_text("wavelength,light_a,light_b\n4000,0.5,0.5\n7000,0.7,0.3\n")
    with pytest.raises(detwine.InputError, match="fractions in the light table differ"):
        detwine.fit(run, tmp_path / "out")
