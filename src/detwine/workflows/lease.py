"""A lock for file systems that have none, as Lustre and NFS often do not.

Its holder rewrites a file every second. One that has stopped changing was left by a job that is dead,
on whichever host. That needs no agreement between the hosts' clocks.
"""

import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil

# Seconds between beats, and without one before the holder counts as dead.
BEAT, PATIENCE = 1.0, 20.0


class Lease:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._owner = f"{socket.gethostname()} {os.getpid()} {uuid.uuid4().hex}"
        self._released = threading.Event()
        self._heartbeat = threading.Thread(target=self._beat, daemon=True)

    def acquire(self) -> bool:
        if self._path.exists():
            if self._is_alive():
                return False
            self._path.unlink(missing_ok=True)
        try:
            with open(self._path, "x", encoding="utf-8") as file:
                file.write(f"{self._owner} 0")
        except FileExistsError:
            return False
        # Two jobs may have waited out the same dead one, and the later has removed the earlier's file.
        time.sleep(BEAT / 5)
        if not self._is_mine():
            return False
        self._heartbeat.start()
        return True

    def release(self) -> None:
        self._released.set()
        self._heartbeat.join()
        if self._is_mine():
            self._path.unlink(missing_ok=True)

    def seems_held(self) -> bool:
        """At a glance, by this host's clock."""
        with suppress(OSError):
            return not _is_dead_here(self._read()) and time.time() - self._path.stat().st_mtime < PATIENCE
        return False

    def _is_alive(self) -> bool:
        first, deadline = self._read(), time.monotonic() + PATIENCE
        while not _is_dead_here(first) and time.monotonic() < deadline:
            time.sleep(BEAT / 4)
            if self._read() != first:
                return self._path.exists()
        return False

    def _beat(self) -> None:
        count = 0
        while not self._released.wait(BEAT):
            count += 1
            # In place, so that the file is never empty, and never one that another job has taken over.
            with suppress(OSError), open(self._path, "r+", encoding="utf-8", errors="replace") as file:
                if file.read().startswith(self._owner):
                    file.seek(0)
                    file.write(f"{self._owner} {count}")

    def _is_mine(self) -> bool:
        return self._read().startswith(self._owner)

    def _read(self) -> str:
        """NFS caches a file's times, but fetches its contents whenever it is opened."""
        with suppress(OSError):
            return self._path.read_text(encoding="utf-8", errors="replace")
        return ""


def _is_dead_here(text: str) -> bool:
    host, process, *_ = (*text.split(), "", "")
    is_local = host == socket.gethostname() and process.isdecimal() and len(process) < 10
    return is_local and not psutil.pid_exists(int(process))
