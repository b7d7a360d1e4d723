"""A worker process, and the handle by which its parent gives it calls.

multiprocessing's pools would serve, but one killed worker breaks all of a pool, their workers outlive a killed
parent, and they copy each task's arrays to send them.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from detwine.core.errors import InputError


class WorkerDied(Exception):
    pass


class Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # out of reach of Ctrl-C even while it starts
        )
        assert self._process.stdin and self._process.stdout
        self._calls, self._answers = self._process.stdin, self._process.stdout

    def answer(self, call: Callable[[], Any]) -> tuple[Any, Exception | None]:
        """What the call returned or raised. If this itself raises, the worker is of no more use."""
        try:
            pickle.dump(call, self._calls, protocol=5)
            self._calls.flush()
            return pickle.load(self._answers)
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            raise WorkerDied from error

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        for pipe in (self._calls, self._answers):
            with suppress(OSError):
                pipe.close()


def _serve() -> None:
    # A batch system signals every process of a job. The parent decides, so that a fit can save itself.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not reach the answers
    calls: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()

    def listen() -> None:
        """The pipe ends when the parent does, however that ends, and the worker goes with it even in mid-call."""
        try:
            with open(0, "rb") as pipe:
                while True:
                    calls.put(pickle.load(pipe))
        except (EOFError, pickle.UnpicklingError):
            pass
        except Exception:
            traceback.print_exc()
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            pickle.dump(_outcome(calls.get()), answers, protocol=5)
            answers.flush()
    os._exit(0)


def _outcome(call: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return call(), None
    except Exception as error:
        if not isinstance(error, InputError):
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
        return None, error


if __name__ == "__main__":
    _serve()
