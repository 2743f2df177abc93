"""The cores that this process may use, which in a container may be fewer than it sees."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from pathlib import Path, PurePosixPath
from typing import TypeVar

Job = TypeVar("Job")
Done = TypeVar("Done")

_LIMIT: ContextVar[int | None] = ContextVar("cores", default=None)


def _limit(group: Path, files: tuple[str, ...]) -> int | None:
    try:
        quota, period = map(int, " ".join((group / name).read_text() for name in files).split())
    except (OSError, ValueError):  # version 2 writes "max" for no limit, and version 1 writes -1
        return None
    return math.ceil(quota / period) if quota > 0 and period > 0 else None


@functools.cache
def cpu_quota(root: Path = Path("/")) -> int | None:
    """In cores, rounded up: the least of its own group's and of those above it. None if none."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return None
    limits, top = [], root / "sys/fs/cgroup"
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        files: tuple[str, ...]
        if not controllers:
            mounts, files = [top], ("cpu.max",)
        elif "cpu" in controllers.split(","):
            mounts = [top / "cpu", top / controllers]
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        else:
            continue
        # A container may see its own group at the top, whatever the path says.
        own = PurePosixPath(path.lstrip("/"))
        limits += [_limit(mount / each, files) for mount in mounts for each in (own, *own.parents)]
    return min(filter(None, limits), default=None)


def cores() -> int:
    """How many threads the work in hand may keep busy."""
    have = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(have, cpu_quota() or have, _LIMIT.get() or have)


@contextlib.contextmanager
def cores_limited(most: int | None) -> Iterator[None]:
    """For this thread alone, since a Dask worker's threads each run a task. None adds no limit."""
    token = _LIMIT.set(min(most, cores()) if most else _LIMIT.get())
    try:
        yield
    finally:
        _LIMIT.reset(token)


def in_parallel(work: Callable[[Job], Done], jobs: Sequence[Job]) -> list[Done]:
    """Each job's result, for work that releases the GIL."""
    if len(jobs) < 3 or cores() == 1:
        return list(map(work, jobs))
    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(work, jobs))
    finally:
        pool.shutdown(cancel_futures=True)
