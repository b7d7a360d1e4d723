"""Windows, macOS and cluster file systems, as far as Linux can imitate them."""

import errno
import os
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

from detwine import InputError
from detwine.io.atomic import replacing
from detwine.solvers import machine
from detwine.workflows import lease
from detwine.workflows.folder import claimed, is_claimed


def test_a_file_that_is_being_read_is_replaced_a_moment_later(tmp_path, monkeypatch):
    replace, refusals = os.replace, [PermissionError(errno.EACCES, "Access is denied")] * 3

    def as_on_windows(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with replacing(tmp_path / "file") as partial:
        partial.write_text("new")
    assert (tmp_path / "file").read_text() == "new" and not refusals


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def lockless(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    monkeypatch.setattr(lease, "BEAT", 0.02)


def test_without_locks_a_living_job_keeps_its_folder(tmp_path, lockless):
    with claimed(tmp_path):
        assert is_claimed(tmp_path)
        with pytest.raises(InputError, match="Another detwine"), claimed(tmp_path):
            pass
    assert not is_claimed(tmp_path)


@pytest.mark.parametrize("left", ["another-host 1 token 57", ""])
def test_without_locks_a_job_killed_elsewhere_gives_way(tmp_path, lockless, monkeypatch, left):
    monkeypatch.setattr(lease, "PATIENCE", 0.2)
    (tmp_path / ".lease").write_text(left)
    with claimed(tmp_path):
        assert (tmp_path / ".lease").read_text().startswith(f"{socket.gethostname()} {os.getpid()} ")


def test_without_locks_a_job_killed_here_is_not_waited_for(tmp_path, lockless, monkeypatch):
    monkeypatch.setattr(lease, "PATIENCE", 1e9)
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as dead:
        pass
    (tmp_path / ".lease").write_text(f"{socket.gethostname()} {dead.pid} token 57")
    assert not is_claimed(tmp_path)
    with claimed(tmp_path):
        assert is_claimed(tmp_path)


def test_accelerate_is_held_to_one_thread_and_released(monkeypatch):
    states = [0]
    library = SimpleNamespace(BLASGetThreading=lambda: states[-1], BLASSetThreading=states.append)
    monkeypatch.setattr(machine, "_accelerate", lambda: library)
    with machine.single_threaded_blas():
        assert states[-1] == 1
    assert states[-1] == 0
