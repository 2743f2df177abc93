"""The files in tests/saved are never rewritten: every later version must go on reading them."""

import os
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_ssm as bs

SAVED = Path(__file__).parents[1] / "saved"
NILE = bs.datasets.load("nile").flow.astype(float)
X, FUTURE = {"£ / x": np.cos(np.arange(100))}, {"£ / x": [1.0, 2.0]}
PRIOR = bs.priors.OnVariance(bs.priors.InverseGamma(3, 3000))
MODEL = bs.StateSpace(bs.Level(sigma=PRIOR) + bs.Regression("£ / x") + bs.Intervention(1899))


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(NILE.drop(NILE.index[50]), pd.DataFrame(X, NILE.index), seed=1, progress=False)


@pytest.mark.parametrize("kind", ["fit", "estimate"])
def test_a_loaded_result_is_the_saved_one(fit, kind, tmp_path):
    saved = fit if kind == "fit" else MODEL.mle(NILE, X)
    saved.save(tmp_path / "first.nc")
    bs.load(tmp_path / "first.nc").save(tmp_path / "first.nc")
    loaded = bs.load(tmp_path / "first.nc")
    assert (type(loaded), loaded.model, repr(loaded)) == (type(saved), MODEL, repr(saved))
    pd.testing.assert_frame_equal(loaded.summary(), saved.summary(), check_exact=True)
    pd.testing.assert_series_equal(loaded.residuals(), saved.residuals(), check_freq=False)
    assert loaded.forecast(2, FUTURE).draws.equals(saved.forecast(2, FUTURE).draws)
    assert loaded.components(draws=8).equals(saved.components(draws=8))


@pytest.mark.parametrize("name", ["fit-pymc5", "fit-pymc6", "estimate-pymc5", "estimate-pymc6"])
def test_format_one_still_loads(name):
    loaded = bs.load(SAVED / f"format-1-{name}.nc")
    forecast = loaded.forecast(3, {"law": [1, 1, 0]})
    for table, suffix in ((loaded.summary(), "summary"), (forecast.summary(), "forecast")):
        expected = pd.read_csv(SAVED / f"format-1-{name}-{suffix}.csv", index_col=0)
        assert list(table.index.astype(str)) == list(expected.index)
        assert_allclose(table[expected.columns], expected, rtol=1e-6)


def test_a_failed_save_keeps_the_old_file(fit, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    path = tmp_path / "fit.nc"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file(fit, tmp_path, share):
    fit.save(path := tmp_path / "fit.nc")
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(ValueError, match="truncated"):
        bs.load(path)


@pytest.mark.parametrize("part", ["draws", "description"])
def test_a_damaged_file(fit, tmp_path, part):
    fit.save(path := tmp_path / "fit.nc")
    draw = fit.idata.posterior["level_sigma"].values[0, 0].tobytes()
    old, new = (draw, bytes(8)) if part == "draws" else (b'"record"', b'"rec\x01rd"')
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(ValueError, match="damaged"):
        bs.load(path)


def test_other_files(fit, tmp_path):
    xr.Dataset({"a": 1}).to_netcdf(path := tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="not one that"):
        bs.load(path)
    fit.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["bayes_ssm_format"] = 99
    with pytest.raises(ValueError, match="Upgrade"):
        bs.load(path)
    with pytest.raises(FileNotFoundError, match="folder"):
        fit.save(tmp_path / "absent" / "fit.nc")
    with pytest.raises(IsADirectoryError, match="file name"):
        fit.save(tmp_path)


def test_two_fits_never_share_data():
    y, x = NILE.to_numpy().copy(), np.cos(np.arange(100))
    model = bs.StateSpace(bs.Level() + bs.Regression("x"))
    first = model.fit(y, {"x": x}, seed=1, progress=False)

    def answers():
        return first.summary(), first.residuals(), first.forecast(1, {"x": [1]}).summary()

    before = answers()
    y *= -3
    x += np.arange(100)
    model.fit(y, {"x": x}, seed=1, progress=False)
    first.idata.observed_data["y"].values[:] = 0
    first.idata.posterior["level_sigma"].values[:] = 0
    assert all(old.equals(new) for old, new in zip(before, answers(), strict=True))
