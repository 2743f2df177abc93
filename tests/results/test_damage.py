"""A damaged file loads unchanged or is refused, and never hangs."""

import faulthandler
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import bayes_ssm as bs
from bayes_ssm.results import integrity, storage

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

SAVED = Path(__file__).parents[1] / "saved"
OLD = ["format-1-estimate-pymc6.nc", "format-2-several-estimate.nc"]
REFUSAL = "is truncated, damaged, or not a saved fit"


@pytest.fixture(autouse=True)
def _hang_guard():
    faulthandler.dump_traceback_later(600, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "fit.nc"
    bs.load(SAVED / "format-2-several.nc").save(path)
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "changed.nc"


def changed(content, at, by):
    content = bytearray(content)
    content[at] ^= by
    return bytes(content)


def loads(path, content, whole):
    """Whether the content loads, which it may do only as the file `whole` does."""
    path.write_bytes(content)
    try:
        found = bs.load(path)
    except ValueError as error:
        if REFUSAL not in str(error):
            raise
        return False
    expected = bs.load(whole)
    assert found.summary().equals(expected.summary())
    assert found.residuals().equals(expected.residuals())
    return True


def test_five_hundred_changed_bytes(new, path):
    content, rng = new.read_bytes(), np.random.default_rng(1)
    changes = zip(rng.integers(len(content), size=500), rng.integers(1, 256, 500), strict=True)
    assert sum(loads(path, changed(content, *change), new) for change in changes) < 5


def test_a_sealed_file_is_judged_with_no_process_and_before_it_is_parsed(new, path, monkeypatch):
    monkeypatch.delattr(subprocess, "run")
    assert loads(path, new.read_bytes(), new)
    monkeypatch.setattr(xr, "open_datatree", lambda *_, **__: pytest.fail("It was parsed."))
    assert not loads(path, changed(new.read_bytes(), 100, 1), new)


@pytest.mark.parametrize("end", [1, 7, 96, 2000, -3000, -27, -26, -1])
def test_a_file_cut_short(new, path, end):
    only_the_seal = -26 <= end < 0
    assert loads(path, new.read_bytes()[:end], new) == only_the_seal


def looping(content):
    """The heap's first object becomes free space of no length, which HDF5 never steps past."""
    at = content.index(b"GCOL") + 16
    return content[:at] + bytes(16) + content[at + 16 :]


@pytest.mark.parametrize("name", [*OLD, "new"])
def test_a_file_on_which_hdf5_loops(new, path, name, monkeypatch):
    monkeypatch.setattr(integrity, "_PATIENCE", 0.5)
    content = changed(new.read_bytes(), -20, 1) if name == "new" else (SAVED / name).read_bytes()
    assert not loads(path, looping(content), None)


def test_labels_are_checked_when_the_seal_is_lost(new, path):
    content = changed(new.read_bytes(), -20, 1)
    assert loads(path, content, new)
    assert not loads(path, content.replace(b"front", b"frost"), new)


@pytest.mark.parametrize("name", OLD)
def test_changed_bytes_in_an_old_file(path, name):
    content, rng = (SAVED / name).read_bytes(), np.random.default_rng(2)
    tree, heap = content.index(b"TREE\x01"), content.index(b"GCOL")
    # The count, filters and position of an array's chunks, the heap's size, and a label.
    for at in (tree + 6, tree + 28, tree + 32, heap + 9, content.rindex(b"_sigma")):
        loads(path, changed(content, at, 1), SAVED / name)
    for at in rng.integers(len(content), size=5):
        loads(path, changed(content, at, 255), SAVED / name)
    assert not loads(path, content[:-1], None)


@pytest.mark.parametrize("part", ["observed_data", "posterior", "posterior/level_sigma"])
def test_an_old_file_that_lacks_a_part(path, part):
    path.write_bytes((SAVED / "format-2-several.nc").read_bytes())
    with h5py.File(path, "r+") as file:
        del file[part]
    assert not loads(path, path.read_bytes(), None)


def test_a_file_that_another_tool_rewrote_loads_if_its_contents_are_intact(new, path, tmp_path):
    with xr.open_datatree(new) as tree:
        tree = tree.load().map_over_datasets(xr.Dataset.drop_encoding)
        tree.attrs = xr.load_dataset(new).attrs | {"history": "compressed"}
    encoding = {"/posterior": {"level_sigma": {"zlib": True, "fletcher32": True}}}
    tree.to_netcdf(other := tmp_path / "other.nc", engine="h5netcdf", encoding=encoding)
    assert loads(path, other.read_bytes(), new)
    with h5py.File(other, "r+") as file:
        file["posterior/noise_sigma"][0, 0] *= 2
    assert not loads(path, other.read_bytes(), new)


@pytest.mark.parametrize("value", [1, "long " * 2000], ids=["short", "long"])
def test_a_file_annotated_in_place_loads(new, path, value):
    path.write_bytes(new.read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs["note"] = value
    assert loads(path, path.read_bytes(), new)


@pytest.mark.parametrize("old", sorted(SAVED.glob("*.nc")), ids=lambda old: old.stem)
def test_every_kind_of_array_keeps_its_checksum(old, path, monkeypatch):
    monkeypatch.setattr(integrity, "survives_reading", lambda _: True)
    monkeypatch.setattr(integrity, "seal", lambda _: None)
    bs.load(old).save(path)
    assert storage.read(path).groups.keys() == storage.read(old).groups.keys()


def test_an_old_file_opens_where_no_process_can_start(monkeypatch, path):
    monkeypatch.setattr(sys, "executable", str(path))
    with pytest.warns(UserWarning, match="without a check for damage"):
        assert isinstance(bs.load(SAVED / OLD[0]), bs.Estimate)
