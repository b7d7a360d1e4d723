"""The executors that the command line offers: local processes, or a Dask cluster."""

import logging
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from detwine.core import keys
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.version import VERSION
from detwine.workflows import system
from detwine.workflows.worker import Worker, WorkerDied

_MOST_WORKERS = 1024
_ATTEMPTS = 3
_CONNECT_SECONDS = 3
_WATCH_SECONDS = 2.0
_NO_WORKERS = (
    "The scheduler at %s has lost all its workers; waiting for one. Start some, or stop with Ctrl-C: "
    "the same command goes on from here."
)
_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})/?", re.ASCII)
_KEPT_DYING = (
    "Worker after worker was killed at the same task, most likely for want of memory. "
    "Lower [solver] memory or the number of workers, and run the command again."
)


@contextmanager
def chosen_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """None if neither is given. On leaving, work that is still under way is cancelled."""
    if workers is None and scheduler is None:
        yield None
        return
    if scheduler is None:
        executor: _Relay = _LocalWorkers(keys.integer(1, _MOST_WORKERS)(workers, "--workers"))
    elif workers is None:
        executor = _Cluster(scheduler)
    else:
        raise InputError("Give --workers or --scheduler, not both.")
    try:
        yield executor
    finally:
        executor.close()


class _Relay(ThreadPoolExecutor):
    """Each task has a thread here that waits while it is done elsewhere."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._relay, partial(fn, *args, **kwargs))

    def close(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        self._disconnect()

    def _relay(self, call: partial[Any]) -> Any:
        raise NotImplementedError

    def _disconnect(self) -> None:
        raise NotImplementedError


class _LocalWorkers(_Relay):
    """Processes that start when first needed. One that is killed is replaced, and its task done again."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._memory = system.default_budget() // (count + 1)  # this process holds the data too
        self._cores = max(system.usable_cores() // count, 1)
        self._workers: dict[int, Worker] = {}  # by thread
        self._lock, self._closed = threading.Lock(), False

    def _relay(self, call: partial[Any]) -> Any:
        thread = threading.get_ident()
        for _ in range(_ATTEMPTS):
            with self._lock:
                if self._closed:
                    raise CancelledError
                if thread not in self._workers:
                    self._workers[thread] = Worker()
            try:
                value, error = self._workers[thread].answer(partial(_within_share, call, self._memory, self._cores))
            except Exception as failure:
                with self._lock:
                    self._workers.pop(thread).close()
                if not isinstance(failure, WorkerDied):
                    raise
                continue
            if error:
                raise error
            return value
        raise ChildProcessError(_KEPT_DYING)

    def _disconnect(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        self.shutdown()
        for worker in self._workers.values():
            worker.close()


class _Cluster(_Relay):
    """Dask itself hands a killed worker's task to another."""

    def __init__(self, address: str) -> None:
        match = _ADDRESS.fullmatch(address)
        if not match or not 0 < int(match[1]) < 2**16:
            raise InputError(
                f"--scheduler cannot be {address!r}. Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
            )
        try:
            import dask
            from distributed import Client
        except ImportError:
            raise InputError('--scheduler needs Dask. Install it with: pip install ".[cluster]"') from None
        super().__init__(_MOST_WORKERS)
        self._address = address.rstrip("/")
        try:
            _check_scheduler(self._address)
            self._client = Client(self._address, set_as_default=False)
        except Exception as error:  # whatever else listens there can make Dask's handshake fail in any way
            cause = " TLS needs certificates in Dask's configuration." if address.startswith("tls") else ""
            raise InputError(
                f"No Dask scheduler answers at {address}. Check that it is running, and that this is its own port "
                f"and not its dashboard's.{cause}"
            ) from error
        # A task carries its spectra on purpose: data scattered beforehand would be lost with their worker.
        self._settings = dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})
        if not (has_workers := bool(self._client.nthreads())):
            logging.getLogger("detwine").warning("The scheduler at %s has no workers yet; waiting for one.", address)
        self._ended = threading.Event()
        threading.Thread(target=self._watch_workers, args=[has_workers], daemon=True).start()

    def _watch_workers(self, had_any: bool) -> None:
        """Dask would wait for new ones in silence, and for ever."""
        with suppress(Exception):  # a scheduler that is gone is reported by the tasks
            while not self._ended.wait(_WATCH_SECONDS):
                has_any = bool(self._client.nthreads())
                if had_any and not has_any:
                    logging.getLogger("detwine").warning(_NO_WORKERS, self._address)
                had_any = has_any

    def _relay(self, call: partial[Any]) -> Any:
        from distributed import KilledWorker

        try:
            # Not pure, or Dask would hash every array to name the task.
            return self._client.submit(partial(_on_cluster, call, VERSION), pure=False).result()
        except KilledWorker:
            raise ChildProcessError(_KEPT_DYING) from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ConnectionError(
                f"The scheduler at {self._address} is gone. Run the command again to go on."
            ) from None

    def _disconnect(self) -> None:
        self._ended.set()
        with self._settings:
            self._client.close()


def _check_scheduler(address: str) -> None:
    """Raise unless a scheduler answers soon. A Client waits for ever on a port that is open but silent."""
    import asyncio

    from distributed import Security, rpc

    async def kind() -> str:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as remote:
            return (await asyncio.wait_for(remote.identity(), _CONNECT_SECONDS))["type"]

    if not asyncio.run(kind()).endswith("Scheduler"):
        raise ConnectionError("it is a worker")


def _on_cluster(call: partial[Any], version: str) -> Any:
    from distributed import get_worker

    if version != VERSION:
        raise InputError(f"A worker has detwine {VERSION}, and this is {version}. Install the same on every node.")
    worker = get_worker()
    # Dask pauses a worker at 80% of its limit.
    limit = worker.memory_manager.memory_limit
    memory = int(0.7 * limit) if limit else system.default_budget()
    with system.reusing_freed_memory():
        return _within_share(call, memory // worker.state.nthreads, 1)


def _within_share(call: partial[Any], memory: int, cores: int) -> Any:
    """Make the call. A run or plan without a budget of its own gets the worker's share, not the whole machine."""
    from detwine.solvers.base import SolverPlan  # it loads scipy, for which the command line should not wait

    def confined(argument: Any) -> Any:
        if isinstance(argument, Run):
            solver = argument.solver
            return argument.replace(solver={"memory": solver.memory or memory, "threads": solver.threads or cores})
        if isinstance(argument, SolverPlan) and argument.settings.memory is None:
            room = max(memory - system.resident_bytes(), memory // 4) // 2  # the other half is for scratch
            return replace(argument, room=min(argument.room or room, room))
        return argument

    return call.func(*map(confined, call.args), **call.keywords)
