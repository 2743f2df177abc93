"""The stored format: one netCDF file, described in docs/format.md."""

import json
import os
import uuid
import zlib
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.observations import Observations
from bayes_ssm.parameters.stored import Stored, decode, encode
from bayes_ssm.results.draws import Record

FORMAT_VERSION = 3


class Saved(NamedTuple):
    model: Stored
    data: Observations
    record: Record
    groups: dict[str, xr.Dataset]


def data_groups(data: Observations) -> dict[str, xr.Dataset]:
    """ArviZ's groups for the data. Column names are labels, since they may be any text."""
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
    tree = xr.DataTree.from_dict(saved.groups | data_groups(saved.data))
    description = {
        "model": encode(saved.model),
        "series": saved.data.name,
        "calendar": saved.data.calendar.to_dict(),
        "record": saved.record,
    }
    text = json.dumps(description)
    # Checksums on the text and on each array turn damage into an error instead of a wrong number.
    tree.attrs = {"bayes_ssm_format": FORMAT_VERSION, "bayes_ssm": text, "crc32": _checksum(text)}
    encoding = {
        node.path: {name: {"fletcher32": True} for name, x in node.data_vars.items() if x.size}
        for node in tree.children.values()
    }
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        tree.to_netcdf(draft, engine="h5netcdf", encoding=encoding)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | PathLike[str]) -> Saved:
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"There is no saved fit at {path}.")
    damaged = (
        f"{path} is truncated, damaged, or not a saved fit. Copy it again from its source, or "
        "refit the model."
    )
    try:
        with xr.open_datatree(source, engine="h5netcdf") as tree:
            attrs = dict(tree.attrs)
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(damaged) from error
    if "bayes_ssm_format" not in attrs:
        raise ValueError(f"{path} is a netCDF file, but not one that `fit.save` wrote.")
    if attrs["bayes_ssm_format"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {attrs['bayes_ssm_format']}, and this bayes_ssm reads up to "
            f"{FORMAT_VERSION}. Upgrade bayes_ssm."
        )
    if attrs.get("crc32") != _checksum(attrs.get("bayes_ssm")):
        raise ValueError(damaged)
    description = json.loads(attrs["bayes_ssm"])
    columns = {}
    if "constant_data" in groups:
        X = groups.pop("constant_data")["X"]
        columns = {str(name): X.values[:, j].copy() for j, name in enumerate(X["column"].values)}
    y, calendar = groups.pop("observed_data")["y"], Calendar.from_dict(description["calendar"])
    series = tuple(map(str, y["series"].values)) if y.ndim > 1 else ()
    data = Observations(y.values.copy(), columns, calendar, description["series"], series)
    groups = {name: group.drop_encoding() for name, group in groups.items()}
    return Saved(decode(description["model"]), data, description["record"], groups)
