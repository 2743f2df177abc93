"""A folder of results that is written whole or not at all, and spares what is not its own.

A draft holds `new/`, `old/` and, once the new files are complete, the next manifest. That is moved
last, so a draft that still has it is a move to be finished.
"""

import contextlib
import os
import re
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from bayes_ssm.results import drafts, locks

MANIFEST = ".bayes-ssm"  # the names of the files that commands wrote here, one a line
_TURN = ".bayes-ssm.lock"  # held while files move, so that two runs take turns


def default_path(*words: str) -> Path:
    return Path("out") / "-".join(re.sub(r"\W+", "_", word).strip("_")[:60] for word in words)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a polite kill until the block ends."""
    held: list[int] = []
    main = threading.current_thread() is threading.main_thread()
    kinds = (signal.SIGINT, signal.SIGTERM) if main else ()
    usual = {kind: signal.signal(kind, lambda number, _: held.append(number)) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in usual.items():
            signal.signal(kind, handler)
        for number in held:
            signal.raise_signal(number)


def _listed(folder: Path) -> set[str]:
    manifest = folder / MANIFEST
    return set(manifest.read_text("utf-8").splitlines()) if manifest.is_file() else set()


def _ours(path: Path) -> set[str]:
    return {name for name in _listed(path) if Path(name).name == name and (path / name).is_file()}


def _check(path: Path, names: Iterable[str], ours: set[str]) -> None:
    for name in names:
        if name not in ours and os.path.lexists(path / name):
            raise ValueError(
                f"{path / name} exists, and bayes-ssm did not write it. Move it, or choose "
                "another --out."
            )


def _finish(path: Path, draft: Path) -> None:
    """Make the moves that remain, however many were made before. A failure undoes them."""
    waiting, staying = set(os.listdir(draft / "new")), _listed(draft)
    ours = _ours(path) - set(os.listdir(draft / "old"))
    _check(path, sorted(waiting), ours)
    # All the old files leave before a new one arrives, so two runs are never seen mixed.
    moves = [(path / name, draft / "old" / name) for name in sorted(ours - (staying - waiting))]
    moves += [(draft / "new" / name, path / name) for name in sorted(waiting)]
    moves += [(draft / MANIFEST, path / MANIFEST)]
    done = 0
    try:
        for source, target in moves:
            drafts.move(source, target, shown=path / source.name)
            done += 1
    except OSError:  # on Windows, a spreadsheet may hold a file open
        for source, target in reversed(moves[:done]):
            drafts.move(target, source, shown=path / source.name)
        raise
    drafts.flush(path)


def _discard(draft: Path) -> None:
    if not (draft / MANIFEST).exists():
        shutil.rmtree(draft, ignore_errors=True)


@contextlib.contextmanager
def _turn(path: Path) -> Iterator[None]:
    """The folder, to this run alone and with nothing left of dead ones."""
    with locks.held(path / _TURN), _uninterrupted():
        drafts.clear_files(path)
        with contextlib.closing(drafts.abandoned(path, "folder")) as abandoned:
            for draft in abandoned:
                if (draft / MANIFEST).exists():
                    _finish(path, draft)
                _discard(draft)
        yield


def recover(path: Path) -> None:
    """Finish the move of a run that was killed, before its results are read."""
    if os.access(path, os.W_OK) and any(path.glob(f"{MANIFEST}*.lock")):
        with _turn(path):
            pass


class Folder:
    """Make it before the work starts, so that a folder that cannot serve is refused at once.

    `names` may be written. Those of `outdated` that an earlier command wrote are removed.
    """

    def __init__(self, path: str | Path, names: Sequence[str], outdated: Sequence[str] = ()):
        self.path = Path(path).expanduser()
        self._names, self._outdated = list(names), set(outdated)
        nearest = next(p for p in (self.path, *self.path.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise ValueError(f"{nearest} is a file, not a folder. Choose another --out.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise ValueError(f"You may not write in {nearest}. Choose another --out.")
        if nearest == self.path:
            with _turn(self.path):
                _check(self.path, self._names, _ours(self.path))

    @contextlib.contextmanager
    def writing(self) -> Iterator[Path]:
        """A draft folder to write in. Its files take their places only if all were written."""
        is_new = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            with drafts.reserved(self.path, "folder") as draft:
                try:
                    (draft / "new").mkdir(parents=True)
                    (draft / "old").mkdir()
                    yield draft / "new"
                    for file in (*(draft / "new").iterdir(), draft / "new"):
                        drafts.flush(file)
                    with _turn(self.path):
                        self._publish(draft)
                finally:
                    _discard(draft)
        finally:
            if is_new:
                with contextlib.suppress(OSError):  # it stays unless it is empty
                    self.path.rmdir()

    def _publish(self, draft: Path) -> None:
        new, ours = set(os.listdir(draft / "new")), _ours(self.path)
        self._names = [name for name in self._names if name in new]
        _check(self.path, sorted(new), ours)
        with drafts.replacing(draft / MANIFEST) as manifest:
            manifest.write_text("\n".join(sorted(ours - self._outdated | new)) + "\n", "utf-8")
        try:
            _finish(self.path, draft)
        except (OSError, ValueError):
            # If even the undoing failed, the draft stays for the next run to finish.
            if not os.listdir(draft / "old") and set(os.listdir(draft / "new")) == new:
                (draft / MANIFEST).unlink()
            raise

    def __str__(self) -> str:
        return f"Written to {self.path}{os.sep}: {', '.join(self._names)}"
