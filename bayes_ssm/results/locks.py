"""Lock files. The system frees a lock when its process dies, which a process id cannot show
across containers and shared disks.
"""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_TAKEN = (errno.EAGAIN, errno.EACCES)
_LONGEST_RUN = 24 * 3600  # seconds; on a disk that has no locks, only age tells the dead


def _acquire(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _take(path: Path, descriptor: int, without_locks: bool) -> bool:
    try:
        _acquire(descriptor)
    except OSError as error:
        if error.errno in _TAKEN or not without_locks:
            return False
    try:  # its last holder may have removed it since it was opened
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


@contextlib.contextmanager
def _releasing(path: Path, descriptor: int, guards: Path | None) -> Iterator[None]:
    def remove() -> None:
        if guards is None or not os.path.lexists(guards):
            with contextlib.suppress(OSError):
                path.unlink()

    try:
        yield
    finally:
        if sys.platform == "win32":  # it removes no open file, and so none that another holds
            os.close(descriptor)
            remove()
        else:
            remove()
            os.close(descriptor)


@contextlib.contextmanager
def held(path: Path, guards: Path | None = None) -> Iterator[None]:
    """Wait for the lock. Its file is removed afterwards, unless what it `guards` is still there."""
    while not _take(path, descriptor := os.open(path, os.O_RDWR | os.O_CREAT, 0o666), True):
        os.close(descriptor)
        time.sleep(0.02)
    with _releasing(path, descriptor, guards):
        yield


@contextlib.contextmanager
def orphaned(path: Path, guards: Path) -> Iterator[bool]:
    """Whether the lock's holder is dead. If so, the lock is now held here."""
    try:
        descriptor = os.open(path, os.O_RDWR)
    except OSError:  # gone by now, or another user's
        yield False
        return
    if _take(path, descriptor, time.time() - os.fstat(descriptor).st_mtime > _LONGEST_RUN):
        with _releasing(path, descriptor, guards):
            yield True
    else:
        os.close(descriptor)
        yield False
