"""What Auto decides before it samples anything."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_ssm as bs
from bayes_ssm.data.observations import prepare
from bayes_ssm.workflow.auto import account, combination, fitting, pool, seasons


def data_of(values, freq=None):
    index = freq and pd.date_range("2015-01-05", periods=len(values), freq=freq)
    return prepare(pd.Series(values, index), None, (), allow_constant=True)


def periods(values, freq=None):
    return [part.period for part in seasons.seasonals(data_of(values, freq))]


def names(values, freq=None):
    data = data_of(values, freq)
    return [each.name for each in pool.candidates(data, seasons.seasonals(data))]


def wave(n, period):
    return np.sin(2 * np.pi * np.arange(n) / period)


def swings(rng, n, *phi):
    return lfilter([1], [1, *(-x for x in phi)], rng.normal(size=n))


@pytest.mark.parametrize(
    ("freq", "n", "planted", "found"),
    [
        ("QS", 40, [4], ["year"]),
        ("MS", 72, [12], ["year"]),
        ("W", 200, [52.18], ["year"]),
        ("D", 200, [7], ["week"]),
        ("B", 200, [5], ["week"]),
        ("D", 1100, [7, 365.25], ["week", "year"]),
        ("h", 1000, [24], ["day"]),
        ("h", 1000, [24, 168], ["day", "week"]),
        ("YS", 60, [4], []),
        (None, 100, [12], [12]),
        (None, 100, [5], [5]),
        (None, 300, [24], [24]),
    ],
)
@pytest.mark.parametrize("missing", [0.0, 0.2])
def test_planted_seasons_are_found(freq, n, planted, found, missing):
    rng = np.random.default_rng(1)
    y = sum(4 * wave(n, period) for period in planted) + swings(rng, n, 0.5) + np.arange(n) / 50
    y[1:-1][rng.random(n - 2) < missing] = np.nan
    assert periods(y, freq) == found


@pytest.mark.parametrize(("freq", "most"), [("MS", 0.25), (None, 0.08)])
@pytest.mark.parametrize("phi", [(0.0,), (1.0,), (1.4, -0.7)])
def test_seasons_are_seldom_invented(freq, most, phi):
    rng = np.random.default_rng(2)
    assert np.mean([bool(periods(swings(rng, 120, *phi), freq)) for _ in range(40)]) <= most


def test_a_long_cycle_keeps_the_harmonics_that_it_has():
    y = 5 * wave(260, 52.18) + 3 * wave(260, 52.18 / 4) + np.random.default_rng(3).normal(size=260)
    (part,) = seasons.seasonals(data_of(y, "W"))
    assert {1, 4} <= set(part.kept_harmonics)
    assert len(part.kept_harmonics) < 8


def test_the_pool_follows_the_kind_of_values():
    rng = np.random.default_rng(4)
    walk = rng.normal(size=60).cumsum()
    assert any(name.endswith("in logs") for name in names(100 + walk))
    assert not any(" in " in name for name in names(walk - walk.mean()))
    assert any(name.endswith("square roots") for name in names(np.maximum(walk - walk.mean(), 0)))
    assert not any(name.endswith("in logs") for name in names(np.exp(2 * rng.normal(size=60))))
    assert names(rng.poisson(1, 60)) == names(200 * rng.binomial(1, 0.6, 60)) == [*pool.COUNTS]
    assert {"steady counts", "drift"} <= set(names(rng.poisson(7, 60)))


@pytest.mark.parametrize("multiplies", [False, True])
def test_a_huge_problem_settles_its_scale_first(multiplies):
    rng, n = np.random.default_rng(5), 6000
    z = wave(n, 24) + np.sign(wave(n, 168)) * wave(n, 12) / 2 + swings(rng, n, 0.8) / 20
    found = names(np.exp(z) if multiplies else z + 2.5, "h")
    assert [name.endswith("in logs") for name in found] == [multiplies] * 2


@pytest.mark.parametrize(("n", "evidence"), [(100, 10), (800, 40)])
def test_weights_are_tempered_likelihoods_of_the_shared_values(n, evidence):
    scores = {"a": np.r_[np.nan, np.zeros(n)], "b": np.r_[50, np.full(n, 0.1)]}
    weights = fitting.weigh(scores, {"a": 2.0, "b": 1.0})
    assert list(weights) == ["b", "a"]
    assert weights["b"] / weights["a"] == pytest.approx(np.exp(evidence / 4) / 2)


def test_draws_are_shared_out_by_weight():
    shares = combination.shares({"a": 0.6, "b": 0.395, "c": 0.005}, 199)
    assert shares == {"a": 120, "b": 79, "c": 0}


def test_each_call_makes_its_model():
    rng, given = np.random.default_rng(6), bs.Regression(["Log(it's)"], beta=bs.priors.Normal(0, 1))
    for y in (rng.poisson(7, 60), 100 + 9 * wave(60, 12) + rng.normal(size=60)):
        data = data_of(y, "MS")
        for each in pool.candidates(data, [*seasons.seasonals(data), given]):
            assert eval(account.call(each.model), {"bs": bs}) == each.model
