import os
import signal

import pytest

from bayes_ssm.cli.folder import MANIFEST, Folder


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


@pytest.mark.parametrize("move", range(5))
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
