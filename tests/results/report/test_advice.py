"""A planted fault brings the advice that mends it, as a formula that the command line reads."""

import shlex

import numpy as np
import pandas as pd
import pytest

import bayes_ssm as bs
from bayes_ssm import priors
from bayes_ssm.cli import _parser, formula, options
from bayes_ssm.results.report import formulas

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

QUICK = {"draws": 100, "tune": 150, "chains": 2, "seed": 1, "progress": False}
MONTHS = pd.date_range("1990", periods=360, freq="MS")
DAYS = pd.date_range("2018", "2022-12-31")
T = np.arange(360)
LEVEL, FLAT = bs.StateSpace(bs.Level()), bs.StateSpace(bs.Intercept())


def noise(n=360):
    return np.random.default_rng(0).normal(size=n)


def monthly(values):
    return pd.Series(values, MONTHS)


def ar(phi):
    return pd.Series(noise()).ewm(alpha=1 - phi, adjust=False).mean().to_numpy() / (1 - phi)


IS_HOLIDAY = (DAYS.strftime("%m-%d") == "07-04") | (
    (DAYS.month == 9) & (DAYS.day <= 7) & (DAYS.day_of_week == 0)
)
CASES = {
    "a year": (LEVEL, monthly(3.0 * (MONTHS.month == 5) + noise()), "level + seasonal(year)"),
    "a week": (
        FLAT,
        pd.Series(3.0 * (DAYS.day_of_week == 2)[:200] + noise(200), DAYS[:200]),
        "intercept + seasonal(week)",
    ),
    "no dates": (LEVEL, pd.Series(3.0 * (T % 9 == 0) + noise()), "level + seasonal(9)"),
    "a slope": (LEVEL, monthly(np.cumsum(0.5 + noise()) - 50), "trend"),
    "a level": (FLAT, monthly(np.cumsum(noise())), "level"),
    "a mean": (bs.StateSpace([]), monthly(noise() + 1), "intercept"),
    "dynamics": (FLAT, monthly(ar(0.5)), "intercept + ar(1)"),
    "an outlier": (
        FLAT,
        monthly(np.clip(noise(), -2, 2) + 9 * (T == 14)),
        "intercept + intervention('1991-03-01', kind=pulse)",
    ),
    "harmonics": (
        bs.StateSpace(bs.Intercept() + bs.Seasonal(12, harmonics=1, sigma=0)),
        monthly(3 * np.cos(T * np.pi / 3) + noise()),
        "intercept + seasonal(12, harmonics=2, sigma=0)",
    ),
    "holidays": (
        FLAT,
        pd.Series(noise(len(DAYS)) - 9 * IS_HOLIDAY, DAYS),
        "intercept + holiday('07-04') + holiday('first monday of september')",
    ),
}


def advised(model, y):
    advice = model.fit(y, **QUICK).advice()
    args = _parser().parse_args(["fit", "file", *shlex.split(advice.options)])
    assert options.model(args) == advice.model
    assert args.log == advice.log
    return advice, args


@pytest.mark.parametrize("name", CASES)
def test_a_planted_fault_is_named_and_the_advice_mends_it(name):
    model, y, expected = CASES[name]
    advice, args = advised(model, y)
    assert args.model == expected
    assert not set(advice.reasons) & set(advice.model.fit(y, **QUICK).advice().reasons)


def test_errors_that_grow_with_the_level_call_for_logs():
    y = monthly(np.exp(np.cumsum(0.15 * noise())))
    assert advised(LEVEL, y)[0].log
    assert not LEVEL.fit(np.log(y), **QUICK).advice().log


@pytest.mark.parametrize(
    ("model", "values", "family", "scale"),
    [
        (FLAT, np.random.default_rng(0).standard_t(2, 1500), "student_t", None),
        (FLAT, np.random.default_rng(0).poisson(2, 360), "poisson", None),
        (FLAT, noise() * np.where(T // 45 % 2, 1, 3), "normal(variance=sv())", None),
        (
            bs.ScoreDriven(bs.Intercept()),
            noise() * np.where(T // 45 % 2, 1, 3),
            None,
            "ar(1, mean=true)",
        ),
    ],
    ids=range(4),
)
def test_the_noise_is_changed_as_the_kind_of_model_allows(model, values, family, scale):
    args = advised(model, pd.Series(values))[1]
    assert (args.family, args.scale) == (family, scale)


def test_the_right_model_is_mostly_left_alone():
    rng = np.random.default_rng(4)
    series = (
        monthly(np.cumsum(0.3 * rng.normal(size=360)) + rng.normal(size=360)) for _ in range(20)
    )
    reasons = [" ".join(LEVEL.fit(y, **QUICK).advice().reasons) for y in series]
    # About six tests at 1% or 5%. A lone event is put to the user, and is no change of structure.
    assert sum(bool(x) and not x.startswith("Add an intervention") for x in reasons) <= 5


@pytest.mark.parametrize(
    "parts",
    [
        [bs.Trend(True, slope_sigma=priors.OnVariance(priors.InverseGamma(2.5, 0.025)))],
        [bs.Level(drift=True, variance=bs.GARCH(1, 1), name="base"), bs.Level(0.0, sigma=1)],
        [bs.Regression(["log(a b)", "true", "it's", "for", "気温", "$x"], varying=True)],
        [bs.Regression(["a", "b"], beta={"b": priors.Normal(0, 2)})],
        [bs.Seasonal(365.25 / 7, harmonics=[1, 3]), bs.Seasonal("week", "dummy", sigma=0)],
        [bs.ARIMA((0, 1, 1), (0, 1, 1, 12)), bs.AR(2, mean=True, times="z"), bs.Cycle()],
        [bs.Holiday(["2020-01-25", "2021-02-12"], after=2), bs.TradingDay(), bs.Easter(5)],
        [bs.Intervention(1899, "slope"), bs.TrendCycle(), bs.LengthOfMonth()],
        [],
    ],
    ids=range(9),
)
def test_a_written_formula_reads_back_as_the_same_components(parts):
    text = formulas.formula(parts)
    assert formula.components(text) == parts
    assert shlex.split(formulas.quoted(text)) == [text]
