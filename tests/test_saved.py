"""Files of format 2 open for ever, and give the numbers that they gave when they were written.

To add a kind, give it a line in `results` and run this file. No file is ever written again.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs

SAVED = Path(__file__).with_name("saved")
NUMBERS = SAVED / "format-2.csv"
KINDS = ["several", "several-updated", "several-estimate", "vasicek", "factor-arch"]
KINDS += ["hidden-markov", "mixture-sv", "realised-variance", "official", "trend-cycle"]


def numbers(result):
    """The draws as they were read, the filter at them, and a seeded forecast from them."""
    tables = {
        "summary": result.summary().iloc[:, :2],
        "residual": pd.DataFrame(result.residuals()).tail(2),
        "forecast": result.forecast(2, draws=20).summary()[["mean", "sd"]],
    }
    if getattr(result, "updated_by", None):  # it goes on from its weights
        later = pd.DataFrame({"rear": [0.0]}, result.forecast(1).draws.indexes["time"])
        tables["updated"] = result.update(later, progress=False).summary()[["mean"]]
    return pd.Series(
        {
            f"{name} {row} {column}": value
            for name, table in tables.items()
            for row, cells in enumerate(table.to_dict("records"))
            for column, value in cells.items()
        }
    ).dropna()


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_file_gives_its_numbers(kind):
    found = numbers(bs.load(SAVED / f"format-2-{kind}.nc"))
    expected = pd.read_csv(NUMBERS, index_col=[0, 1]).loc[kind, "value"]
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


def results():
    def fit(model, y, draws=20):
        return model.fit(y, draws=draws, tune=300, chains=2, seed=1, progress=False)

    seats = np.log(bs.datasets.load("seatbelts")[["drivers", "front", "rear"]])
    yearly = seats.diff(12)[12:72]
    returns = 100 * np.log(bs.datasets.load("usd_rates")).diff()[1:121]
    returns -= returns.mean()
    macro = 100 * np.log(bs.datasets.load("us_macro"))[:80]

    levels = bs.Each(bs.Level(), correlated=True) + bs.Each(bs.AR(1, phi=0.5), pooled="sigma")
    yield fit(bs.StateSpace(levels, bs.Each(bs.Normal(), shared=True)), seats[:48])
    ragged = yearly.assign(front=yearly.front.rolling(3).mean().where(yearly.index.month % 3 == 0))
    factor = bs.StateSpace(bs.Common(bs.AR(1)) + bs.Intercept(), aggregate={"front": "mean"})
    early = ragged[:-1].copy()
    early.iloc[-1, 0] = np.nan
    updated = fit(factor, early, 50).update(ragged[["drivers"]][-2:])
    assert updated.updated_by == "reweighting"
    yield updated
    yield bs.StateSpace(bs.VAR(1, mean=True), bs.Normal(sigma=0)).mle(macro.diff()[1:])
    yields = bs.datasets.load("us_yields").iloc[:48, :2]
    yield fit(bs.StateSpace(bs.Vasicek([1 / 12, 1 / 4], percent=True)), yields)
    yield fit(bs.FactorARCH(bs.GARCH(), bs.StudentT()), returns.iloc[:, :3])
    yield fit(bs.HiddenMarkov(3, switching=["scale", "location"]), returns.bp)
    yield fit(bs.MixtureSV(), returns.bp)
    realised = bs.RealisedVariance(48)
    true = {"spot_mean": 1.0, "spot_sigma": [0.4, 0.6], "spot_rate": 0.05, "spot_ratio": [20]}
    yield fit(realised, realised.simulate(100, true, seed=1).y)
    parts = bs.ARIMA((0, 1, 1), differencing=[1, 1]) + bs.Seasonal(12, harmonics=2, shared=False)
    parts += bs.TradingDay() + bs.LengthOfMonth() + bs.Easter() + bs.SeasonalNoise([1, 2])
    parts += bs.Holiday("last monday of may", after=4)
    parts += bs.SamplingError(phi=0.6, sigma=0.01, breaks="1972-01")
    yield fit(bs.StateSpace(parts), seats.drivers[:72])
    yield fit(bs.StateSpace(bs.TrendCycle(), bs.Normal(sigma=0)), macro.gdp)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.FitWarning)
    for kind, result in zip(KINDS, results(), strict=True):
        if not (path := SAVED / f"format-2-{kind}.nc").exists():
            result.save(path)
            rows = pd.concat({kind: numbers(result)}, names=["kind", "number"]).rename("value")
            rows.to_csv(NUMBERS, mode="a", header=not NUMBERS.exists(), float_format="%.10g")
