import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayes_ssm as bs
from bayes_ssm.linear_gaussian.problem import GaussianProblem

DATA = bs.datasets.load("seatbelts").astype(float)
Y, LEVEL, LAW = np.log(DATA.drivers), bs.Level(), bs.Level() + bs.Regression("law")
MARCH = Y.index == "1975-03-01"
DAILY = pd.Series(np.sin(np.arange(1500.0) ** 2), pd.date_range("2020-01-01", periods=1500))


@pytest.fixture
def no_kernels(monkeypatch):
    """Every compiled kernel is reached through one of these."""
    for name in ("log_density", "packed"):
        monkeypatch.setattr(GaussianProblem, name, property(lambda _: pytest.fail("compiled")))


CASES = {
    "too short": (bs.Trend() + bs.Seasonal(12), Y[:15], None, "too short.*15.*at least 18"),
    "constant": (LEVEL, 0 * Y + 3, None, "constant"),
    "all missing": (LEVEL, Y * np.nan, None, "all missing"),
    "infinite": (LEVEL, Y.mask(MARCH, -np.inf), None, "infinite at .*1975-03"),
    "nan in x": (LAW, Y, DATA.assign(law=DATA.law.mask(MARCH)), "'law'.*1975-03"),
    "x ends early": (LAW, Y, DATA[:-2], "does not line up.*1984-11"),
    "x is short": (LAW, Y, {"law": np.arange(100.0)}, "100 rows and y has 192"),
    "x is absent": (LAW, Y, None, "law"),
    "x is unused": (LEVEL, Y, DATA, "X"),
    "repeated dates": (LEVEL, pd.concat([Y, Y[MARCH]]), None, "1975-03"),
    "constant x": (LEVEL + bs.Regression("x"), Y, {"x": np.ones(192)}, r"beta\[x\].*the level"),
    "x is a trend": (bs.Trend() + bs.Regression("x"), Y, {"x": np.arange(192)}, "collinear.*slope"),
    "x is a drift": (bs.Level(True) + bs.Regression("x"), Y, {"x": np.arange(192)}, "collinear"),
    "x is a month": (
        LEVEL + bs.Seasonal(12) + bs.Regression("x"), Y, {"x": Y.index.month == 12}, "the seasonal"
    ),
    "x is zero": (LAW, Y[:100], DATA, r"nothing about regression_beta\[law\]"),
    "x is an event": (LAW + bs.Intervention("1983-02"), Y, DATA, "intervention_beta.*law"),
    "two means": (LEVEL + bs.Intercept(), Y, None, "intercept is collinear with the level"),
    "nested seasons": (bs.Seasonal(12) + bs.Seasonal(4), Y, None, "different harmonics"),
    "early event": (LEVEL + bs.Intervention("1950-01"), Y, None, "before the series"),
    "late event": (LEVEL + bs.Intervention("1990-01"), Y, None, "nothing about intervention"),
    "negative prior": (bs.Level(sigma=pm.Normal.dist(0, 1)), Y, None, "level_sigma.*HalfNormal"),
    "wide prior": (bs.AR(phi=bs.priors.Uniform(0, 2)), Y, None, r"ar_phi.*\[-1, 1\]"),
    "negative value": (bs.Level(sigma=-1), Y, None, "level_sigma should lie in"),
    "unit root": (bs.AR(2, phi=[0.5, 0.5]), Y, None, "not stationary"),
    "too large": (bs.Seasonal(365, "dummy"), DAILY, None, r"1\.59 GB.*Seasonal\(365, harmonics"),
    "far too large": (bs.Seasonal(10**7, "dummy"), DAILY, None, "too large.*harmonics"),
}  # fmt: skip
# The likelihood alone cannot settle these, and the priors can.
LEFT_TO_PRIORS = {
    "too short": "too short to inform level_sigma",
    "constant x": r"beta\[x\].*the level",
    "x is a trend": "collinear.*slope",
    "x is a drift": r"combinations of level_drift, regression_beta\[x\]",
    "x is a month": "the seasonal",
    "x is zero": r"nothing about regression_beta\[law\]",
    "x is an event": r"combinations of regression_beta\[law\], intervention_beta",
    "two means": "intercept, which .* is collinear with the level",
    "late event": "nothing about intervention",
}
REFUSED = [(case, "mle") for case in CASES]
REFUSED += [(x, verb) for x in CASES if x not in LEFT_TO_PRIORS for verb in ("fit", "build")]


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
@pytest.mark.parametrize("case", LEFT_TO_PRIORS)
def test_a_fit_says_what_it_left_to_the_priors(case):
    parts, y, X, _ = CASES[case]
    with pytest.warns(bs.FitWarning, match=LEFT_TO_PRIORS[case]):
        bs.StateSpace(parts).fit(y, X, draws=20, tune=20, chains=1, seed=1, progress=False)


@pytest.mark.usefixtures("no_kernels")
@pytest.mark.parametrize(("case", "verb"), REFUSED)
def test_it_is_refused_before_compiling(case, verb):
    parts, y, X, message = CASES[case]
    with pytest.raises(ValueError, match=message):
        getattr(bs.StateSpace(parts), verb)(y, X)


@pytest.mark.usefixtures("no_kernels")
@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"level_sigam": 1, "noise_sigma": 1}, "'level_sigam'. Did you mean 'level_sigma'"),
        ({"noise_sigma": 1}, "lacks.*level_sigma"),
        ({"level_sigma": -1, "noise_sigma": 1}, "should lie in"),
        ({"level_sigma": [1, 2], "noise_sigma": 1}, "needs 1 values"),
        ({"level_sigma": "big", "noise_sigma": 1}, "level_sigma should be numbers"),
        ([1, 2], "by name"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        bs.StateSpace(LEVEL).loglike(Y, params)
    with pytest.raises(ValueError, match=message):
        bs.StateSpace(LEVEL).simulate(10, params)


@pytest.mark.usefixtures("no_kernels")
@pytest.mark.parametrize(
    "option", [{"draws": 0}, {"chains": 1.5}, {"seed": -1}, {"sampler": "hmc"}, {"absent": "x"}]
)
def test_bad_options(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        bs.StateSpace(LEVEL).fit(Y, **option)


def test_a_series_with_nothing_random_in_it():
    with pytest.warns(bs.FitWarning, match="no clear peak"):
        bs.StateSpace(bs.Trend()).mle(3 + np.arange(40) / 7)


def test_a_forecast_needs_its_regressors():
    fit = bs.StateSpace(bs.Regression("law", beta=1), bs.Normal(1)).fit(Y, DATA, draws=2)
    with pytest.raises(ValueError, match=r"future values of 'law'.*1985-01"):
        fit.forecast(3)
    with pytest.raises(ValueError, match="does not cover"):
        fit.forecast(3, DATA)
