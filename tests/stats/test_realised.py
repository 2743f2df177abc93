import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT
from scipy.linalg import toeplitz

import bayes_ssm as bs
from bayes_ssm.stats import RealisedMeasures, realised_variance

TRUE = {"spot_mean": 1e-4, "spot_sigma": 5e-5, "spot_rate": 0.05}


@pytest.fixture(scope="module")
def simulated():
    model = bs.RealisedVariance(48, processes=1)
    prices = model.simulate_prices(20_000, TRUE, seed=1)
    return realised_variance(prices), model.simulate(20_000, TRUE, seed=1)


@pytest.mark.parametrize(("every", "step"), [(1, 1), ("5min", 5), (30, 30)])
def test_the_measures_of_real_prices(reference, every, step):
    table = reference("one_minute_prices")
    prices = table.stock.set_axis(table.index + pd.to_timedelta(table.time.to_numpy() + ":00"))
    returns = np.diff(np.log(prices.to_numpy().reshape(22, 391)[:, ::step]))
    variance, fourth = (returns**2).sum(axis=1), (returns**4).sum(axis=1)
    found = realised_variance(prices.sample(frac=1, random_state=0), every=every)
    assert found.variance.index.equals(table.index.unique())
    assert (found.intraday == 390 // step).all()
    np.testing.assert_allclose(found.variance, variance)
    np.testing.assert_allclose(found.quarticity, fourth * (390 // step) / 3)
    reach = 1.959964 * np.sqrt(2 / 3 * fourth)
    np.testing.assert_allclose(found.intervals(log=False).upper, variance + reach, rtol=1e-6)
    np.testing.assert_allclose(found.intervals().lower, variance / np.exp(reach / variance), 1e-6)


def test_uneven_trades_take_the_last_price_and_skip_the_night():
    times = ["01 18:50", "01 18:52", "01 18:55", "01 18:55", "01 18:58", "01 19:02", "02 09:00"]
    times += ["03 09:00", "03 09:01", "03 09:02"]
    index = pd.to_datetime([f"2024-02-{t}" for t in times]).tz_localize("America/New_York")
    logs = np.array([0, 9, 9, 1, 3, 6, 20, 30, np.nan, 32]) / 100
    found = realised_variance(pd.Series(np.exp(logs), index), every="5min")
    np.testing.assert_allclose(found.variance, np.array([1 + 4 + 9, np.nan, 4]) / 1e4)
    assert found.intraday.tolist() == [3, 0, 1]


def test_intervals_cover_and_do_better_in_logs(simulated):
    prices = bs.RealisedVariance(288, 1).simulate_prices(4000, TRUE, seed=2)
    fine = bs.RealisedVariance(288, 1).simulate(4000, TRUE, seed=2).actual_variance

    def covered(measures, actual, log):
        table = measures.intervals(log=log)
        return actual.between(table.lower, table.upper).mean()

    error = np.sqrt(0.05 * 0.95 / 4000)
    assert abs(covered(realised_variance(prices), fine, True) - 0.95) < LIMIT * error
    coarse = simulated[0], simulated[1].actual_variance
    assert covered(*coarse, False) < covered(*coarse, True) < 0.95


@pytest.mark.parametrize("log", [False, True])
def test_the_weights_are_the_papers(simulated, log):
    measures = simulated[0]
    x, noise = measures.variance.to_numpy(), 2 * measures.quarticity.to_numpy() / 48
    x, noise = (np.log(x), noise / x**2) if log else (x, noise)
    centred, back = x - x.mean(), np.exp if log else np.asarray
    gamma = [centred[k:] @ centred[: len(x) - k] / len(x) for k in range(5)]

    def matrix(size):
        covariance = toeplitz(gamma[:size])
        return (covariance - noise.mean() * np.eye(size)) @ np.linalg.inv(covariance)

    def close(found, weights, days):
        np.testing.assert_allclose(found, back(x.mean() + weights @ centred[days]))

    np.testing.assert_allclose(measures.weights(lags=1, leads=1, log=log), matrix(3)[1])
    smoothed = measures.smooth(lags=1, leads=1, log=log).estimate
    close(smoothed[7], matrix(3)[1], [6, 7, 8])
    close(smoothed[0], matrix(2)[0], [0, 1])
    close(measures.filter(lags=2, log=log).estimate[7], matrix(3)[2], [5, 6, 7])
    ahead = measures.forecast(3, lags=2, log=log).estimate
    close(ahead[20_002], np.linalg.solve(toeplitz(gamma[:2]), gamma[3:]), [-1, -2])


def test_stated_errors_are_the_true_ones(simulated):
    measures, truth = simulated
    found = []
    for table in (measures.intervals(log=False), measures.filter(), measures.smooth()):
        excess = (table.estimate - truth.actual_variance) ** 2 - table.sd**2
        blocks = excess.to_numpy().reshape(40, -1).mean(axis=1)
        assert abs(blocks.mean()) < LIMIT * blocks.std() / np.sqrt(40)
        found.append(table.sd.pow(2).mean())
    assert found == sorted(found, reverse=True)


def test_daily_figures_with_no_quarticity_and_a_gap(simulated):
    measures = simulated[0]
    daily = RealisedMeasures(measures.variance.mask(measures.variance.index == 9), intraday=48)
    assert daily.quarticity.mean() == pytest.approx(measures.quarticity.mean(), rel=0.02)
    table = daily.smooth()
    assert table.sd[9] > table.sd[8] > table.sd[100]
    assert table.lower[9] < measures.smooth().estimate[9] < table.upper[9]


def test_noise_that_swamps_the_signal_is_reported():
    x = 1 + 0.01 * np.random.default_rng(0).random(100)
    with pytest.warns(UserWarning, match="too large for the variation"):
        assert RealisedMeasures(x, intraday=4).smooth().sd.isna().all()


MINUTES = pd.Series(np.arange(1.0, 9), pd.date_range("2024-01-01", periods=8, freq="min"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: realised_variance(MINUTES - 1), "positive"),
        (lambda: realised_variance(MINUTES, every=0), "every should"),
        (lambda: realised_variance(MINUTES, every="5"), "every should"),
        (lambda: realised_variance(MINUTES.to_numpy()), "indexed by date and time"),
        (lambda: realised_variance(pd.DataFrame({"a": MINUTES, "b": MINUTES})), "Choose one"),
        (lambda: realised_variance(np.ones((3, 4)), every="5min"), "no clock"),
        (lambda: realised_variance(MINUTES[:1]), "No day has two"),
        (lambda: RealisedMeasures([1, -1], intraday=4), "negative"),
        (lambda: RealisedMeasures([1, 2], intraday=0), "1 or more"),
        (lambda: RealisedMeasures([1, 2], intraday=[1, 2, 3]), "one for each day"),
        (lambda: RealisedMeasures([1, 2], intraday=4, quarticity=[1, -1]), "positive"),
        (lambda: RealisedMeasures([1, 2], intraday=4).smooth(), "fewer lags"),
        (lambda: RealisedMeasures([1, 2], intraday=4).intervals(95), "probability"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
