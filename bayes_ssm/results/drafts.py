"""Drafts that take their target's place whole, and that are cleared if their process dies.

A draft has a lock file beside it, which is made before it and removed after it.
"""

import contextlib
import os
import re
import sys
import time
import uuid
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Literal

from bayes_ssm.results import locks

Kind = Literal["file", "folder"]
_WAITS = (0.01, 0.05, 0.2, 0.5, 1.0)  # seconds


@contextlib.contextmanager
def reserved(folder: Path, kind: Kind) -> Iterator[Path]:
    """A path for a draft, which no other run touches until the block ends."""
    draft = folder / f".bayes-ssm-{kind}-{uuid.uuid4().hex}"
    with locks.held(folder / f"{draft.name}.lock", draft):
        yield draft


def abandoned(folder: Path, kind: Kind) -> Generator[Path, None, None]:
    """The drafts of dead runs, each reserved until the next is asked for."""
    try:
        names = sorted(os.listdir(folder))
    except OSError:
        return
    pattern = re.compile(rf"(\.bayes-ssm-{kind}-[0-9a-f]{{32}})\.lock")
    for found in filter(None, map(pattern.fullmatch, names)):
        with locks.orphaned(folder / found[0], draft := folder / found[1]) as dead:
            if dead:
                yield draft


def clear_files(folder: Path) -> None:
    for draft in abandoned(folder, "file"):
        with contextlib.suppress(OSError):
            draft.unlink()


def flush(path: Path) -> None:
    """Put a file, or a folder's list of names, on the disk."""
    if not path.is_dir():
        with path.open("rb+") as file:  # Windows flushes only what is open for writing
            os.fsync(file.fileno())
        return
    with contextlib.suppress(OSError):  # Windows and some network disks cannot do it
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def move(source: Path, target: Path, shown: Path | None = None) -> None:
    """Rename a file over any at `target`. An error names `shown`, or else the target."""
    if sys.platform != "win32":
        return os.replace(source, target)
    # Windows renames neither an open file nor onto one, and virus scanners open new files briefly.
    for wait in _WAITS:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(wait)
    try:
        os.replace(source, target)
    except PermissionError as error:
        raise PermissionError(
            f"{shown or target} cannot be replaced: it is open in another program, or read-only. "
            "Close it and try again."
        ) from error


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path to write, which becomes `target` if the block ends well."""
    with reserved(target.parent, "file") as draft:
        try:
            yield draft
            flush(draft)
            move(draft, target)
            flush(target.parent)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
