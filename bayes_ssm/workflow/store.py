"""The results of many series on disk, each written whole, so that a stopped run can resume."""

import hashlib
import json
import os
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from bayes_ssm.results import drafts

_RUN = "bayes-ssm-run.json"


def _write(path: Path, content: bytes) -> None:
    with drafts.replacing(path) as draft:
        draft.write_bytes(content)


def _read(path: Path) -> dict[str, Any]:
    """A file that is absent or damaged only means that there is work to do."""
    try:
        found = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


class Store:
    """A series has a saved fit, and a record of its tables that is written last."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{path} is a file, not a folder. Choose another place for results.")

    def last_seed(self) -> int | None:
        return _read(self.path / _RUN).get("seed")

    def begin(self, seed: int) -> None:
        (self.path / "series").mkdir(parents=True, exist_ok=True)
        for folder in (self.path, self.path / "series"):
            drafts.clear_files(folder)
        _write(self.path / _RUN, json.dumps({"seed": seed}).encode())

    def fit_path(self, name: Hashable) -> Path:
        """A name may be any text, so a digest tells apart those that look alike as file names."""
        readable = re.sub(r"[^A-Za-z0-9]+", "_", str(name)).strip("_")[:40] or "series"
        digest = hashlib.sha256(str(name).encode()).hexdigest()[:12]
        return self.path / "series" / f"{readable}-{digest}.nc"

    def get(self, name: Hashable, fingerprint: str) -> dict[str, Any] | None:
        """The record of this very job, if it was finished."""
        path = self.fit_path(name)
        record = _read(path.with_suffix(".json"))
        whole = path.is_file() and path.stat().st_size == record.get("bytes")
        return record if whole and record.get("fingerprint") == fingerprint else None

    def put(
        self, name: Hashable, fingerprint: str, record: Mapping[str, object], fit: bytes
    ) -> None:
        path = self.fit_path(name)
        path.with_suffix(".json").unlink(missing_ok=True)
        _write(path, fit)
        record = {**record, "series": str(name), "fingerprint": fingerprint, "bytes": len(fit)}
        _write(path.with_suffix(".json"), json.dumps(record).encode())
