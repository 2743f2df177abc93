"""Lists, arrays, pandas objects and NumPy scalars make the models that tuples and numbers make."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_ssm as bs
from bayes_ssm.parameters.stored import decode, encode

MODELS = [
    lambda a: bs.ARIMA(a((1, 0, 1)), a((0, 1, 1, 12)), differencing=a((1, 1))),
    lambda a: bs.AR(2, phi=a((0.5, 0.25))),
    lambda a: bs.Seasonal(12, harmonics=a((1, 3))),
    lambda a: bs.Regression(a(("x", "z")), beta=a((1.0, 2.0))),
    lambda a: bs.SamplingError(phi=a((0.5, 0.25)), breaks=a((3, 9)), sigma=1),
    lambda a: bs.Holiday(a(("2024-02-10", "2025-01-29"))),
    lambda a: bs.Each(bs.Trend(), series=a(("x", "z")), shared=a(("level_sigma",))),
    lambda a: bs.HiddenMarkov(switching=a(("location", "scale")), stay=a((0.5, 0.75))),
    lambda a: bs.NonparametricRegression(a(("x",)), linear=a(("z",)), first=a((0.0, 10.0))),
]


def assert_same(found, wanted):
    assert (found, hash(found), repr(found)) == (wanted, hash(wanted), repr(wanted))
    assert decode(json.loads(json.dumps(encode(found)))) == wanted


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pd.Index, xr.DataArray])
def test_containers(container):
    for make in MODELS:
        assert_same(make(lambda items: container(list(items))), make(tuple))


def test_ranges_and_scalars():
    assert_same(bs.ARIMA(range(3), mean=np.True_), bs.ARIMA((0, 1, 2), mean=True))
    assert_same(bs.Trend(np.True_, slope_phi=np.array(0.5)), bs.Trend(True, slope_phi=0.5))
    assert_same(bs.VAR(np.int8(2), eta=np.float32(1.5)), bs.VAR(2, eta=1.5))
    assert_same(bs.Binomial(np.int64(3)), bs.Binomial(3))


def test_labels_of_a_series_are_never_ignored():
    given = pd.Series({"z": 2.0, "x": 1.0})
    assert bs.Regression(["x", "z"], beta=given).beta == (1, 2)
    assert bs.SamplingError(phi=pd.Series({2: 0.5}), sigma=1).phi == (0, 0.5)
    with pytest.raises(TypeError, match="to_numpy"):
        bs.VAR(sigma=given)


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_a_fit_with_numpy_options_can_be_saved(tmp_path):
    options = {"draws": np.int32(20), "tune": np.int8(20), "target_accept": np.float32(0.875)}
    fit = bs.StateSpace(bs.Level()).fit(np.sin(np.arange(30)), progress=False, **options)
    fit.save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").summary().equals(fit.summary())
