"""Threads, local processes and a real Dask cluster on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest
from small_systems import small_run, small_run_file

import detwine
from detwine.core.settings import SolverSettings
from detwine.solvers.base import SolverPlan
from detwine.workflows import system
from detwine.workflows.executors import chosen_executor

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these tests send signals")


@pytest.fixture(scope="module")
def processes():
    with chosen_executor(2, None) as executor:
        yield executor


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "memory_limit": "2GB"}
    with distributed.LocalCluster(n_workers=2, **options) as local, chosen_executor(None, local.scheduler_address) as e:
        yield e


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def everything(folder, executor):
    run = small_run(pixels=700).replace(data={"ranges": [[5000, 5022], [5023, 5046]]}, output={"errors": True})
    result = detwine.fit(run, folder, executor=executor)
    return {
        "orbit": result.orbit,
        "spectra": [[s.flux, s.error] for s in result.spectra.values()],
        "scan": detwine.scan(run, folder, x=("k_a", 39, 41, 3), y=("k_b", 49, 51, 3), executor=executor).delta_chi2,
        "bootstrap": detwine.bootstrap(run, folder, samples=3, executor=executor).replicates,
    }


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return everything(tmp_path_factory.mktemp("serial"), None)


@pytest.fixture(autouse=True)
def no_scan_figure(monkeypatch):
    monkeypatch.setattr("detwine.report.scan_figure.write_scan_figure", lambda scan, path: None)


@pytest.mark.parametrize("kind", ["threads", "processes", "cluster"])
def test_every_executor_gives_the_serial_bits(kind, request, serial, tmp_path):
    np.testing.assert_equal(everything(tmp_path, request.getfixturevalue(kind)), serial)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


def kill_the_worker_in(folder):
    def holder():
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                if any(file.path == str(folder / "run.log") for file in child.open_files()):
                    return child

    wait_for((folder / "checkpoint.h5").exists)
    wait_for(holder).kill()


@pytest.fixture(scope="module")
def systems(tmp_path_factory):
    folder = tmp_path_factory.mktemp("systems")
    slow = small_run_file(folder / "slow", fit={"method": "simplex"}, orbit={"fixed": ["period", "e", "omega"]})
    bad = small_run_file(folder / "bad", data={"ranges": [[6000, 6010]]})
    runs = [slow, bad, small_run_file(folder / "quick", seed=1)]
    return runs, detwine.batch(runs, folder / "serial")


@pytest.mark.parametrize("kind", ["processes", "cluster"])
def test_a_batch_survives_a_killed_worker_and_a_bad_system_and_resumes(kind, request, systems, threads, tmp_path):
    executor, (runs, expected) = request.getfixturevalue(kind), systems
    killing = threads.submit(kill_the_worker_in, tmp_path.resolve() / "slow")
    entries = detwine.batch(runs, tmp_path, executor=executor)
    killing.result()
    assert (tmp_path / "slow" / "run.log").read_text().count("from iteration") == 2
    assert [entry.state for entry in entries] == ["done", "failed", "done"]
    assert [(e.orbit, e.message) for e in entries] == [(e.orbit, e.message) for e in expected]
    assert "6000" in entries[1].message and "Error" not in entries[1].message
    assert [entry.skipped for entry in detwine.batch(runs, tmp_path, executor=executor)] == [True, False, True]


@pytest.mark.parametrize("kind", ["processes", "cluster"])
def test_a_worker_without_a_budget_takes_only_its_share(kind, request):
    executor, run = request.getfixturevalue(kind), detwine.Run()
    most = 2e9 if kind == "cluster" else system.default_budget() / 2
    assert 1e8 < executor.submit(getattr, run, "solver").result().memory < most
    assert 0 < executor.submit(getattr, SolverPlan(room=10**15), "room").result() < most
    assert executor.submit(getattr, run.replace(solver={"memory": 10**15}), "solver").result().memory == 10**15
    assert executor.submit(getattr, SolverPlan(SolverSettings(memory=1), room=10**15), "room").result() == 10**15


@pytest.mark.parametrize("kind", ["processes", "cluster"])
def test_bad_input_comes_back_as_it_was_raised(kind, request):
    with pytest.raises(detwine.InputError, match=r"^\[model\] stars must be at most 4, not 7.$"):
        request.getfixturevalue(kind).submit(detwine.Run, model={"stars": 7}).result()


def test_a_task_that_kills_every_worker_gives_a_message(processes):
    with pytest.raises(ChildProcessError, match="want of memory"):
        processes.submit(os._exit, 1).result()


def test_workers_ignore_stop_signals_and_go_with_a_killed_parent():
    script = """if True:
        import os, signal, time
        from detwine.workflows.executors import chosen_executor
        with chosen_executor(1, None) as executor:
            worker = executor.submit(os.getpid).result()
            os.kill(worker, signal.SIGINT), os.kill(worker, signal.SIGTERM)
            assert executor.submit(os.getpid).result() == worker
            executor.submit(exec, "import os, time; print(os.getpid(), flush=True); time.sleep(600)").result()
    """
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as parent:
        worker = psutil.Process(int(parent.stderr.readline()))
        parent.send_signal(signal.SIGKILL)

    def gone():
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    assert wait_for(gone)


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://:", "127.0.0.1:0", "127.0.0.1:99999", "ftp://127.0.0.1:x"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(detwine.InputError, match="tcp://HOST:PORT"), chosen_executor(None, address):
        pass


@pytest.fixture(params=["closed", "open"])
def silent_address(request):
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if request.param == "open":
            own.listen()
        yield f"tcp://127.0.0.1:{own.getsockname()[1]}"


def test_an_address_without_a_scheduler_is_refused(silent_address, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("detwine.workflows.executors._CONNECT_SECONDS", 0.3)
    with pytest.raises(detwine.InputError, match="No Dask scheduler answers"), chosen_executor(None, silent_address):
        pass


def test_without_dask_the_message_says_how_to_install_it(silent_address, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(detwine.InputError, match=r'pip install ".\[cluster\]"'), chosen_executor(None, silent_address):
        pass


def test_a_cluster_that_loses_all_its_workers_says_so_and_goes_on_with_new_ones(monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("detwine.workflows.executors._WATCH_SECONDS", 0.05)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as local, chosen_executor(None, local.scheduler_address) as e:
        local.scale(0)
        for _ in range(600):
            if "lost all its workers" in caplog.text:
                break
            time.sleep(0.05)
        waiting = e.submit(abs, -3)
        local.scale(1)
        assert waiting.result(60) == 3 and "lost all its workers" in caplog.text
