import itertools
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bayes_ssm.cli.folder import MANIFEST, Folder, recover
from bayes_ssm.cli.inputs import saved_result


def contents(path):
    return {file.name: file.read_text() for file in path.iterdir() if file.name != MANIFEST}


def publish(path, text, names=("a", "b"), then=lambda: None):
    with Folder(path, names, outdated=["b", "notes"]).writing() as draft:
        for name in names:
            (draft / name).write_text(text)
        then()


def disk_full():
    raise OSError("No space left on device")


@pytest.fixture
def used(tmp_path):
    publish(tmp_path, "old")
    (tmp_path / "notes").write_text("mine")
    return tmp_path


def test_a_rerun_removes_its_outdated_files_and_nobody_elses(used):
    publish(used, "new", ["a"])
    assert contents(used) == {"a": "new", "notes": "mine"}


def test_a_file_that_the_user_made_is_never_replaced(used):
    with pytest.raises(ValueError, match="did not write it"):
        Folder(used, ["notes"])


def test_a_failure_while_writing_changes_nothing(used):
    for path in (used, used / "fresh"):
        with pytest.raises(OSError, match="No space"):
            publish(path, "new", then=disk_full)
    assert contents(used) == {"a": "old", "b": "old", "notes": "mine"}


def before_move(monkeypatch, number, action):
    replace, count = os.replace, iter(range(100))
    monkeypatch.setattr(
        os, "replace", lambda *to: (next(count) == number and action(), replace(*to))
    )


@pytest.mark.parametrize("move", range(6))
def test_a_failure_while_moving_files_is_undone(used, monkeypatch, move):
    before_move(monkeypatch, move, disk_full)
    with pytest.raises(OSError, match="No space"):
        publish(used, "new")
    assert contents(used) == {"a": "old", "b": "old", "notes": "mine"}


def test_an_interruption_waits_for_the_last_file(used, monkeypatch):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    before_move(monkeypatch, 3, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        publish(used, "new")
    signal.signal(signal.SIGINT, usual)
    assert contents(used) == {"a": "new", "b": "new", "notes": "mine"}


# It dies at its nth change to the disk. An audit hook sees each before it is made.
KILLED = """
import itertools, os, sys
from bayes_ssm.cli.folder import Folder, recover
from pathlib import Path

path, last, job, count = Path(sys.argv[1]), sys.argv[2], sys.argv[3], itertools.count()

def hook(event, args):
    writes = event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR)
    if writes or event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir"):
        if str(next(count)) == last or (event == "os.rename" and args[1] == str(path / last)):
            os._exit(9)

sys.addaudithook(hook)
if job == "recover":
    recover(path)
else:
    with Folder(path, ["a", job], outdated=["b"]).writing() as draft:
        for name in ("a", job):
            (draft / name).write_text("new")
"""
OLD, NEW = {"a": "old", "b": "old", "notes": "mine"}, {"a": "new", "c": "new", "notes": "mine"}


def killed(path, at, job="c"):
    code = subprocess.run([sys.executable, "-B", "-c", KILLED, path, str(at), job]).returncode
    assert code in (0, 9)
    return code == 9


@pytest.mark.parametrize("job", ["c", "recover"])
def test_a_kill_at_any_point_leaves_one_run_whole(used, tmp_path_factory, job):
    if job == "recover":
        assert killed(used, "a")
    ends = []
    for at in itertools.count():
        path = shutil.copytree(used, tmp_path_factory.mktemp("killed") / "out")
        if not killed(path, at, job):
            break
        assert not {"old", "new"} <= {file.read_text() for file in path.glob("[abc]")}
        Folder(path, ["a", "b", "c"])
        ends.append(contents(path))
        assert ends[-1] in (OLD, NEW)
        assert {*(path / MANIFEST).read_text().split(), "notes"} == set(ends[-1])
    assert (ends[0], ends[-1]) == (OLD if job == "c" else NEW, NEW)


def test_recovery_spares_a_file_that_the_user_made_since(used):
    assert killed(used, "a")
    for name in "ab":
        (used / name).write_text("mine")
    with pytest.raises(ValueError, match="did not write it"):
        recover(used)
    (used / "a").rename(used / "kept")
    recover(used)
    assert contents(used) == NEW | {"b": "mine", "kept": "mine"}


def test_a_command_that_reads_a_fit_recovers_it(used):
    assert killed(used, "fit.nc", "fit.nc")
    old = Path(__file__).parents[1] / "saved" / "format-1-estimate-pymc6.nc"
    shutil.copy(old, next(used.glob(".*/new/fit.nc")))
    assert len(saved_result(used / "fit.nc").summary())


def test_a_move_that_cannot_be_undone_is_finished_later(used, monkeypatch):
    replace, count = os.replace, itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", lambda *to: replace(*to) if next(count) < 3 else disk_full())
        with pytest.raises(OSError, match="No space"):
            publish(used, "new", ["a", "c"])
    recover(used)
    assert contents(used) == NEW


def test_a_live_runs_draft_is_left_alone(used):
    publish(used, "last", ["a", "c"], then=lambda: killed(used, "never"))
    assert contents(used) == {"a": "last", "c": "last", "notes": "mine"}


def test_runs_at_once_take_turns(used):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: publish(used, str(k)), range(24)))
    found = contents(used)
    assert found == {"a": found["a"], "b": found["a"], "notes": "mine"}


def test_by_the_rules_of_windows(used, windows):
    assert killed(used, "a")
    publish(used, "old")
    refusal = pytest.raises(PermissionError, match=f"{used / 'b'} cannot be replaced: it is open")
    with (used / "b").open(), refusal:
        publish(used, "new")
    assert contents(used) == OLD | {"c": "new"}
