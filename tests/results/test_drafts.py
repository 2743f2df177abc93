import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_ssm as bs
from bayes_ssm.results import drafts, locks
from bayes_ssm.workflow.store import Store

USERS = [".bayes-ssm-file-mine", ".bayes-ssm-file-mine.lock", f".{'0' * 32}.tmp", "notes"]


@pytest.fixture(scope="module")
def result():
    return bs.load(Path(__file__).parents[1] / "saved" / "format-1-estimate-pymc6.nc")


def names(folder):
    return sorted(os.listdir(folder))


def die_writing(folder):
    script = """
import os, pathlib, sys
from bayes_ssm.results import drafts
with drafts.replacing(pathlib.Path(sys.argv[1], "notes")) as draft:
    draft.write_text("half")
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script, folder]).returncode == 9


@pytest.mark.parametrize("writer", ["save", "store"])
def test_only_the_drafts_of_the_dead_are_cleared(tmp_path, result, writer):
    (folder := tmp_path / "series").mkdir()
    for name in USERS:
        (folder / name).write_text("mine")
    with drafts.replacing(folder / "live") as live:
        live.write_text("live")
        before = names(folder)
        die_writing(folder)
        assert len(names(folder)) == len(before) + 2
        result.save(folder / "fit.nc") if writer == "save" else Store(tmp_path).begin(1)
        assert [name for name in names(folder) if name != "fit.nc"] == before
    assert (folder / "live").read_text() == "live"
    assert {(folder / name).read_text() for name in USERS} == {"mine"}


def test_on_a_disk_with_no_locks_age_tells_the_dead(tmp_path, monkeypatch):
    def unsupported(descriptor):
        raise OSError(errno.ENOLCK, "No locks available")

    die_writing(tmp_path)
    monkeypatch.setattr(locks, "_acquire", unsupported)
    Store(tmp_path).begin(1)
    left = list(tmp_path.glob(".*"))
    assert len(left) == 2
    for file in left:
        os.utime(file, (0, 0))
    Store(tmp_path).begin(1)
    assert not list(tmp_path.glob(".*"))


def test_the_longest_name_can_be_saved(tmp_path, result):
    result.save(path := tmp_path / ("a" * 250 + ".nc"))
    assert names(tmp_path) == [path.name]


def test_saving_by_the_rules_of_windows(tmp_path, result, windows):
    die_writing(tmp_path)
    for _ in range(2):
        result.save(tmp_path / "fit.nc")
        bs.load(tmp_path / "fit.nc")
        (store := Store(tmp_path)).begin(1)
        store.put("a", "job", {}, b"fit")
    assert store.get("a", "job")
    assert not list(tmp_path.rglob(".*"))


def test_windows_waits_for_a_reader_and_then_names_the_file(tmp_path, result, windows):
    (path := tmp_path / "fit.nc").write_bytes(b"old")
    with path.open("rb") as reader:
        with pytest.raises(PermissionError, match=r"fit\.nc cannot be replaced: it is open"):
            result.save(path)
        assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
        windows.sleep = lambda _: reader.close()
        result.save(path)
    assert bs.load(path).model == result.model
