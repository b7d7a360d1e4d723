"""What this machine and process have to offer."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from detwine.core.heap import release_freed_memory

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
_LEAST_MAPPED, _MOST_MAPPED = 2**17, 2**25  # bytes: where its own threshold begins and ends
_kept: list[int] = []  # the thresholds of the `reusing_freed_memory` blocks that are open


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


@contextmanager
def reusing_freed_memory(size: int = 0, largest: int = _MOST_MAPPED) -> Iterator[None]:
    """Have glibc keep `size` freed bytes, or else as many as it would by itself. Pages that are asked of the system
    anew can add half to a fit's time: for each large factor, and in Dask's workers for every array.

    Blocks over `largest` are given back at once. Otherwise they would leave holes in the heap, which stay resident.
    If that is given, no more than one such block is kept.
    """
    option = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    given, usual = os.environ.get("MALLOC_TRIM_THRESHOLD_", ""), 2 * _MOST_MAPPED
    if not option or not (given.isdecimal() or size > usual or largest < _MOST_MAPPED):
        yield
        return
    # Each thread's heap may keep that much, and no trimming reaches its end. A tight budget cannot afford it.
    _kept.append(largest if largest < _MOST_MAPPED and not size else min(max(size, usual), 2**31 - 1))
    option(_M_TRIM_THRESHOLD, _kept[-1])
    option(_M_MMAP_THRESHOLD, min(largest, _MOST_MAPPED))
    try:
        yield
    finally:
        _kept.pop()
        option(_M_TRIM_THRESHOLD, max(_kept, default=int(given) if given.isdecimal() else usual))
        if not _kept:
            option(_M_MMAP_THRESHOLD, _LEAST_MAPPED if given.isdecimal() else _MOST_MAPPED)
            release_freed_memory()
