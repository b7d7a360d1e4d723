"""What this machine and process have to offer."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
_LEAST_MAPPED, _MOST_MAPPED = 2**17, 2**25  # bytes: where its own threshold begins and ends


def resident_bytes() -> int:
    return int(psutil.Process().memory_info().rss)


def peak_bytes() -> int:
    with suppress(OSError, IndexError):  # on Linux getrusage would report the parent's peak if that is higher
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def default_budget() -> int:
    """Most of what this process could have: the free memory, or its control group's limit."""
    return int(0.8 * min([psutil.virtual_memory().available + resident_bytes(), *cgroup_limits()]))


def cgroup_limits(own: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """The limits of this process's groups and their parents, as SLURM and containers set them."""
    limits = []
    for line in own.read_text().splitlines() if own.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        base, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(int((base / folder / name).read_text()))
    return limits


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def release_freed_memory() -> None:
    """glibc keeps freed blocks resident, where they would count against the budget of the next stage."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextmanager
def reusing_freed_memory() -> Iterator[None]:
    """Dask starts its workers with MALLOC_TRIM_THRESHOLD_, under which glibc asks the system anew for every array.
    That adds half to the time of a small fit, so meanwhile it gets the thresholds that it would reach by itself."""
    given = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    option = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" and given.isdecimal() else None
    if option:
        option(_M_TRIM_THRESHOLD, 2 * _MOST_MAPPED)
        option(_M_MMAP_THRESHOLD, _MOST_MAPPED)
    try:
        yield
    finally:
        if option:
            option(_M_TRIM_THRESHOLD, int(given))
            option(_M_MMAP_THRESHOLD, _LEAST_MAPPED)
            release_freed_memory()
