"""A folder of results that is written whole or not at all, and spares what is not its own."""

import contextlib
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

MANIFEST = ".bayes-ssm"  # the names of the files that commands wrote here, one a line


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


class Folder:
    """Make it before the work starts, so that a folder that cannot serve is refused at once.

    `names` will be written. Those of `outdated` that an earlier command wrote are removed.
    """

    def __init__(self, path: str | Path, names: Sequence[str], outdated: Sequence[str] = ()):
        self.path = Path(path).expanduser()
        self._names, self._outdated = list(names), set(outdated)
        nearest = next(p for p in (self.path, *self.path.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise ValueError(f"{nearest} is a file, not a folder. Choose another --out.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise ValueError(f"You may not write in {nearest}. Choose another --out.")
        self._check(self._names)

    def _ours(self) -> set[str]:
        manifest = self.path / MANIFEST
        listed = manifest.read_text("utf-8").splitlines() if manifest.is_file() else []
        return {name for name in listed if (self.path / name).is_file()}

    def _check(self, names: Sequence[str]) -> None:
        ours = self._ours()
        for name in names:
            if name not in ours and os.path.lexists(self.path / name):
                raise ValueError(
                    f"{self.path / name} exists, and bayes-ssm did not write it. Move it, or "
                    "choose another --out."
                )

    @contextlib.contextmanager
    def writing(self) -> Iterator[Path]:
        """A draft folder to write in. Its files take their places only if all were written."""
        is_new = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".draft-", dir=self.path))
        try:
            (draft := scratch / "new").mkdir()
            (old := scratch / "old").mkdir()
            yield draft
            with _uninterrupted():
                self._publish(draft, old)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            if is_new and not any(self.path.iterdir()):
                self.path.rmdir()

    def _publish(self, draft: Path, old: Path) -> None:
        new, ours = sorted(file.name for file in draft.iterdir()), self._ours()
        self._check(new)
        leaving = sorted(ours & (self._outdated | set(new)))
        (draft / MANIFEST).write_text("\n".join(sorted({*ours, *new})) + "\n", "utf-8")
        # All the old files leave before a new one arrives, so two runs are never seen mixed.
        moves = [(self.path / name, old / name) for name in leaving]
        moves += [(draft / name, self.path / name) for name in new]
        os.replace(draft / MANIFEST, self.path / MANIFEST)
        done = 0
        try:
            for source, target in moves:
                os.replace(source, target)
                done += 1
        except OSError:  # on Windows, a spreadsheet may hold a file open
            for source, target in reversed(moves[:done]):
                os.replace(target, source)
            raise
        finally:
            (self.path / MANIFEST).write_text("\n".join(sorted(self._ours())) + "\n", "utf-8")

    def __str__(self) -> str:
        return f"Written to {self.path}{os.sep}: {', '.join(self._names)}"
