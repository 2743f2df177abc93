import errno
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

REFERENCE_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def reference():
    """Read a reference series by name, or skip the test where the folder is absent."""

    def read(name):
        if not REFERENCE_DATA.is_dir():
            pytest.skip("the reference series (../shared/data) are not here")
        table = pd.read_csv(REFERENCE_DATA / f"{name}.csv")
        return table.set_index(pd.to_datetime(table.pop("date"))) if "date" in table else table

    return read


@pytest.fixture
def windows(monkeypatch):
    """Windows' rules for files, on Linux. It gives the clock on which a rename waits."""
    if sys.platform != "linux":
        pytest.skip("open files are found through /proc")
    import fcntl

    from bayes_ssm.results import drafts, locks

    def is_open(path):
        path = Path(path).resolve()
        held = (Path(os.path.realpath(link)) for link in Path("/proc/self/fd").iterdir())
        return any(file.is_relative_to(path) for file in held)

    def refuse(name, condition, code=errno.EACCES):
        usual = getattr(os, name)

        def call(*args, **options):
            if condition(*args):
                raise OSError(code, os.strerror(code))
            return usual(*args, **options)

        monkeypatch.setattr(os, name, call)

    refuse("replace", lambda old, new: is_open(old) or is_open(new) or os.path.isdir(new))
    refuse("rename", lambda old, new: os.path.exists(new), errno.EEXIST)
    refuse("unlink", is_open)
    refuse("fsync", lambda fd: not fcntl.fcntl(fd, fcntl.F_GETFL) & os.O_ACCMODE, errno.EBADF)

    def locking(descriptor, mode, size):
        fcntl.flock(descriptor, mode)

    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK=fcntl.LOCK_EX | fcntl.LOCK_NB)
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    for module in (drafts, locks):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(drafts, "time", clock := SimpleNamespace(sleep=lambda _: None))
    return clock
