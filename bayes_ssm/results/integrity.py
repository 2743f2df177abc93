"""Whether a saved file is whole. HDF5 can loop for ever or crash on one that is not."""

import json
import os
import re
import subprocess
import sys
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
import xarray as xr

from bayes_ssm.data.layout import warn_user

_SEAL = b"\nbayes_ssm crc32 %08x\n"
_SEAL_SIZE = len(_SEAL % 0)
_PROBE = Path(__file__).with_name("probe.py")
_PATIENCE = 4.0  # seconds for one step of reading a small file
_SLOWEST_DISK = 2e6  # bytes a second
_SLOWEST_START = 120.0  # seconds


def _crc(file: BinaryIO, size: int) -> int:
    file.seek(0)
    crc = 0
    while block := file.read(min(1 << 20, size - file.tell())):
        crc = zlib.crc32(block, crc)
    return crc


def seal(path: Path) -> None:
    """Append the checksum of the file. HDF5 ignores what follows its own end."""
    with path.open("rb+") as file:
        crc = _crc(file, file.seek(0, os.SEEK_END))
        file.seek(0, os.SEEK_END)
        file.write(_SEAL % crc)


def seal_of(path: Path) -> Literal["whole", "broken", "absent"]:
    with path.open("rb") as file:
        size = file.seek(max(0, file.seek(0, os.SEEK_END) - _SEAL_SIZE))
        if not re.fullmatch(_SEAL.replace(b"%08x", b"[0-9a-f]{8}"), last := file.read()):
            return "absent"
        return "whole" if last == _SEAL % _crc(file, size) else "broken"


def survives_reading(path: Path) -> bool:
    """Whether another process, which has a time limit, can read all of the file."""
    patience = _PATIENCE + path.stat().st_size / _SLOWEST_DISK
    try:
        if getattr(sys, "frozen", False) or not sys.executable:
            raise OSError("this program has no Python to start")
        done = subprocess.run(
            [sys.executable, "-P", str(_PROBE), str(path), str(patience)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
            timeout=_SLOWEST_START + patience,
        )
        if b"started" not in done.stdout:
            raise OSError(f"{sys.executable} could not import h5py")
    except subprocess.TimeoutExpired:
        return False
    except OSError as error:
        warn_user(
            f"{path} is read without a check for damage, since {error}. Save the fit again, so "
            "that it needs no such check."
        )
        return True
    return done.returncode == 0


def _array_checksum(x: xr.Variable) -> int:
    """Of what the array means, so that another tool's choice of type or layout does not count."""
    crc = zlib.crc32(json.dumps([x.dims, x.shape, x.dtype == bool]).encode())
    if x.dtype.kind not in "biuf":
        return zlib.crc32(json.dumps([str(label) for label in x.values.flat]).encode(), crc)
    values = np.array(x.values, "<f8", order="C").reshape(-1)
    values[np.isnan(values)] = np.nan  # there are many NaNs
    return zlib.crc32(values.data, crc)


def checksums(groups: Mapping[str, xr.Dataset]) -> dict[str, int]:
    return {
        f"{group}/{name}": _array_checksum(x)
        for group, arrays in groups.items()
        for name, x in arrays.variables.items()
    }
