"""The stored format: one netCDF file, described in docs/format.md."""

import contextlib
import json
import os
import zlib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.observations import Observations
from bayes_ssm.parameters.stored import Stored, decode, encode
from bayes_ssm.results import drafts, integrity
from bayes_ssm.results.draws import Record

FORMAT_VERSION = 3


class Saved(NamedTuple):
    model: Stored
    data: Observations
    record: Record
    groups: dict[str, xr.Dataset]


def data_groups(data: Observations) -> dict[str, xr.Dataset]:
    """ArviZ's groups for the data. Column names are labels, since they may be any text."""
    data = data.as_given
    labels = {"series": list(data.series)} if data.series else {}
    groups = {"observed_data": xr.Dataset({"y": (("time", *labels), data.y)}, labels)}
    if data.columns:
        X = ("time", "column"), np.column_stack(list(data.columns.values()))
        groups["constant_data"] = xr.Dataset({"X": X}, {"column": list(data.columns)})
    return groups


def _checksum(text: object) -> int:
    return zlib.crc32(str(text).encode(errors="replace"))


def write(path: str | PathLike[str], saved: Saved) -> None:
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist. Make it first.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save to {path}: it is a folder. Add a file name.")
    groups = saved.groups | data_groups(saved.data)
    tree = xr.DataTree.from_dict(groups)
    description = {
        "model": encode(saved.model),
        "series": saved.data.name,
        "calendar": saved.data.calendar.to_dict(),
        "record": saved.record,
        "checksums": integrity.checksums(groups),
    }
    text = json.dumps(description)
    # The text and the arrays have checksums of their own, for when another tool drops the seal.
    tree.attrs = {"bayes_ssm_format": FORMAT_VERSION, "bayes_ssm": text, "crc32": _checksum(text)}
    encoding = {
        node.path: {name: {"fletcher32": True} for name, x in node.data_vars.items() if x.size}
        for node in tree.children.values()
    }
    drafts.clear_files(target.parent)
    with drafts.replacing(target) as draft:
        tree.to_netcdf(draft, engine="h5netcdf", encoding=encoding)
        integrity.seal(draft)


def _damaged(path: str | PathLike[str]) -> ValueError:
    return ValueError(
        f"{path} is truncated, damaged, or not a saved fit. Copy it again from its source, or "
        "refit the model."
    )


@contextlib.contextmanager
def blaming_damage(path: str | PathLike[str]) -> Iterator[None]:
    """Damage to a file with no seal can surface as any error, when its parts do not match."""
    try:
        yield
    except (MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        if integrity.seal_of(Path(path).expanduser()) == "whole":
            raise
        raise _damaged(path) from error


def read(path: str | PathLike[str]) -> Saved:
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"There is no saved fit at {path}.")
    seal = integrity.seal_of(source)
    if seal == "broken" or (seal == "absent" and not integrity.survives_reading(source)):
        raise _damaged(path)
    with blaming_damage(path), xr.open_datatree(source, engine="h5netcdf") as tree:
        attrs = dict(tree.attrs)
        groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        version = int(attrs.get("bayes_ssm_format", 0))
    if not version:
        raise ValueError(f"{path} is a netCDF file, but not one that `fit.save` wrote.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {version}, and this bayes_ssm reads up to "
            f"{FORMAT_VERSION}. Upgrade bayes_ssm."
        )
    if attrs.get("crc32") != _checksum(attrs.get("bayes_ssm")):
        raise _damaged(path)
    description = json.loads(attrs["bayes_ssm"])
    expected = description.get("checksums", {}) if seal == "absent" else {}
    if expected and not expected.items() <= integrity.checksums(groups).items():
        raise _damaged(path)
    with blaming_damage(path):
        columns = {}
        if "constant_data" in groups:
            X = groups.pop("constant_data")["X"]
            columns = {str(x): X.values[:, j].copy() for j, x in enumerate(X["column"].values)}
        y, calendar = groups.pop("observed_data")["y"], Calendar.from_dict(description["calendar"])
        series = tuple(map(str, y["series"].values)) if y.ndim > 1 else ()
        data = Observations(y.values.copy(), columns, calendar, description["series"], series)
    groups = {name: group.drop_encoding() for name, group in groups.items()}
    return Saved(decode(description["model"]), data, description["record"], groups)
