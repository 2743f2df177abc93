"""The CPU time that Linux's control groups allow this process, as in a container."""

import functools
import math
from pathlib import Path, PurePosixPath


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
