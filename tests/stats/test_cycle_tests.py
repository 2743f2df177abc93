import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from montecarlo import LIMIT
from scipy import signal
from statsmodels.tsa.stattools import kpss

import bayes_ssm as bs
from bayes_ssm.stats import cycle_test, level_test, seasonal_test, trading_day_test
from bayes_ssm.stats.cycles.bierens import lower_tail
from bayes_ssm.stats.cycles.hypotheses import TESTS
from bayes_ssm.stats.cycles.setup import Options, nonparametric

N = 240
TIME = np.arange(1, N + 1)
WHITE = np.random.default_rng(0).normal(size=N)
RED = signal.lfilter([1], [1, -0.4], WHITE)


def waves(frequencies):
    pairs = [f(2 * np.pi * each * TIME) for each in frequencies for f in (np.cos, np.sin)]
    return np.column_stack([wave for wave in pairs if abs(wave).max() > 1e-6])


def wandering(frequencies, count, rng):
    return sum(x * rng.normal(size=(count, N)).cumsum(axis=1) for x in waves(frequencies).T)


def summed(e, Z):
    return ((e[:, None] * Z).cumsum(axis=0) ** 2).sum() / len(e) ** 2


def test_wald_against_statsmodels():
    design = sm.add_constant(waves([1 / 7.3, 1 / 20]))
    ols, tested = sm.OLS(RED, design), np.eye(5)[1:]
    found = cycle_test(RED, [7.3, 20], against="deterministic", lags=0)
    assert found.pvalue == pytest.approx(ols.fit().f_test(tested).pvalue)
    hac = ols.fit(cov_type="HAC", cov_kwds={"maxlags": 6, "use_correction": False})
    found = cycle_test(RED, [7.3, 20], against="deterministic", lags=6, robust=True)
    assert found.statistic == pytest.approx(
        hac.wald_test(tested, use_f=False, scalar=True).statistic
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("trend", "level"), [(False, 1), (True, 2)])
def test_the_level_test_is_kpss(trend, level):
    found = level_test(RED, trend=trend, lags=7)
    assert found.statistic == pytest.approx(kpss(RED, "ct" if trend else "c", 7)[0])
    assert found.pvalue == pytest.approx(bs.stats.cramer_von_mises(level).sf(found.statistic))


def test_the_statistics_as_the_chapter_writes_them():
    Z, centred = waves([1 / 7.3]), RED - RED.mean()
    e = sm.OLS(RED, sm.add_constant(Z)).fit().resid
    assert cycle_test(RED, 7.3, lags=0).statistic == pytest.approx(2 * summed(e, Z) / e.var())
    lags = np.arange(-5, 6)
    covariances = np.correlate(e, e, "full")[N - 1 + lags] / N
    g = np.sum((1 - abs(lags) / 6) * covariances * np.cos(2 * np.pi * lags / 7.3))
    assert cycle_test(RED, 7.3, lags=5).statistic == pytest.approx(2 * summed(e, Z) / g)
    x, S = e[:, None] * Z, (e[:, None] * Z).cumsum(axis=0)
    omega = x.T @ np.maximum(1 - abs(TIME - TIME[:, None]) / 6, 0) @ x / N
    expected = np.trace(np.linalg.solve(omega, S.T @ S)) / N**2
    assert cycle_test(RED, 7.3, lags=5, robust=True).statistic == pytest.approx(expected)
    found = cycle_test(RED, 7.3, against="permanent", lags=0)
    assert found.statistic == pytest.approx(2 * summed(centred[::-1], Z[::-1]) / RED.var())
    found = cycle_test(RED, 7.3, against="transitory")
    assert found.statistic == pytest.approx(2 * np.sum((centred @ Z) ** 2) / N**2 / RED.var())


def test_bierens_distribution():
    assert lower_tail(np.array([0.14]), [2]) == pytest.approx(0.05, abs=0.001)
    walks = np.random.default_rng(1).normal(size=(3, 4000, 200)).cumsum(axis=2)
    top, bottom = walks.mean(axis=2) ** 2, (walks**2).mean(axis=2)
    one, two = top[0] / bottom[0], top[1:].sum(axis=0) / bottom[1:].sum(axis=0)
    for motions, draws in (([1], one), ([2], two), ([1, 2], 1 / (1 / one + 1 / two))):
        q = np.array([0.05, 0.5, 0.9])
        error = lower_tail(np.quantile(draws, q), motions) - q
        assert (abs(error) < LIMIT * np.sqrt(q * (1 - q) / 4000)).all()


@pytest.mark.parametrize(
    ("against", "frequencies", "options"),
    [
        *((name, [0.1], {}) for name in TESTS),
        *(
            (name, [0.25, 0.5], options)
            for name in ("deterministic", "permanent", "nonstationary")
            for options in ({"window": "parzen"}, {"window": "quadratic"}, {"robust": True})
        ),
        ("transitory", [0.5], {}),
        ("stationary", [0.25, 0.5], {}),
        ("stationary", [0.0], {"trend": True}),
        ("nonstationary", np.arange(1, 7) / 12, {}),
        ("nonstationary", [0.0], {"trend": True}),
    ],
)
def test_size_and_power(against, frequencies, options):
    rng, count = np.random.default_rng(2), 1000
    noise, moving = 5 + rng.normal(size=(count, N)), wandering(frequencies, count, rng)
    null, other = noise, noise + moving
    if against == "nonstationary":
        null = noise + waves(frequencies).sum(axis=1)
    if against in ("transitory", "stationary"):
        null, other = other, null
    y, chosen = np.vstack([null, other[:100]]), Options(against, **options)
    rejected = TESTS[against][0](nonparametric(y, np.array(frequencies), chosen))[1] <= 0.05
    assert abs(rejected[:count].mean() - 0.05) < LIMIT * np.sqrt(0.05 * 0.95 / count)
    assert rejected[count:].mean() > (
        0.15 if (against, frequencies[0]) == ("transitory", 0.5) else 0.7
    )


def test_special_cases_and_their_words():
    joint = seasonal_test(RED, 4)
    assert joint.statistic == pytest.approx(cycle_test(RED, [4, 2]).statistic)
    parts = [seasonal_test(RED, 4, harmonics=[j]).statistic for j in (1, 2)]
    assert joint.statistic == pytest.approx(sum(parts))
    assert joint.null == "the seasonal pattern of period 4 is deterministic"
    days = np.arange("2000-01", "2020-02", dtype="datetime64[M]").astype("datetime64[D]")
    y = WHITE + np.tile(10.0 * np.arange(12), 20)
    assert trading_day_test(y).pvalue > 0.05
    found = trading_day_test(y + np.busday_count(days[:-1], days[1:]))
    assert (found.pvalue < 0.001, found.null) == (True, "there is no trading day effect")


def test_units_regressors_and_absent_dates():
    x = np.random.default_rng(3).normal(size=N)
    plain = cycle_test(RED, 10, x, trend=True)
    moved = cycle_test(1e9 * (RED + 7 + 3 * x + TIME), 10, {"x": 1e-6 * x}, trend=True)
    assert moved.statistic == pytest.approx(plain.statistic)
    y = pd.Series(RED + np.cos(TIME * np.pi / 5), pd.period_range("2000", periods=N, freq="M"))
    holed = y.mask(TIME % 37 == 5)
    assert cycle_test(holed.dropna(), 10) == cycle_test(holed.to_numpy(), 10)


def test_a_model_of_white_noise_gives_the_test_with_no_lags():
    fit = bs.StateSpace(bs.Intercept() + bs.Seasonal(4)).mle(WHITE)
    for against in ("deterministic", "permanent", "nonstationary"):
        plain = seasonal_test(WHITE, 4, against=against, lags=0)
        assert seasonal_test(fit, 4, against=against).pvalue == pytest.approx(plain.pvalue)
    for part, trend in ((bs.Level(), False), (bs.Level(True), True), (bs.Trend(), True)):
        plain = level_test(RED, trend=trend, lags=0)
        assert level_test(bs.StateSpace(part).mle(RED)).pvalue == pytest.approx(plain.pvalue)


def test_the_parametric_wald_test_is_generalised_least_squares():
    y = WHITE + 0.3 * np.random.default_rng(4).normal(size=N).cumsum()
    y[[30, 31, 100]] = np.nan
    fit, seen = bs.StateSpace(bs.Level() + bs.Seasonal(10, harmonics=1)).mle(y), ~np.isnan(y)
    level, noise = fit.params["level_sigma"], fit.params["noise_sigma"]
    covariance = level**2 * np.minimum.outer(TIME, TIME) + noise**2 * np.eye(N)
    gls = sm.GLS(y[seen], sm.add_constant(waves([0.1]))[seen], covariance[seen][:, seen]).fit()
    found = cycle_test(fit, 10, against="deterministic")
    assert found.pvalue == pytest.approx(gls.f_test(np.eye(3)[1:]).pvalue)


def test_the_parametric_unit_root_test_reads_the_fits_own_errors():
    y = WHITE + wandering([0.1], 1, np.random.default_rng(5))[0]
    fit = bs.StateSpace(bs.Seasonal(10, harmonics=1)).mle(y)
    v = fit.residuals().to_numpy()[2:]
    found = cycle_test(fit, 10, against="stationary")
    assert found.statistic == pytest.approx(2 * summed(v, waves([0.1])[2:]) / np.mean(v * v))
    assert found.pvalue == pytest.approx(bs.stats.cramer_von_mises(0, 2).cdf(found.statistic))
    assert cycle_test(fit, 10).pvalue < 1e-6
    walk = RED.cumsum()
    found = level_test(bs.StateSpace(bs.Level(True)).mle(walk), against="stationary")
    assert found.pvalue == pytest.approx(bs.stats.cramer_von_mises(1).cdf(found.statistic))
    with pytest.warns(UserWarning, match="about zero"):
        level_test(bs.StateSpace(bs.Level()).mle(np.diff(WHITE)), against="stationary")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cycle_test(RED, 0.1), "period should"),
        (lambda: cycle_test(RED, [5, 5]), "twice"),
        (lambda: cycle_test(RED, [10, 10.01]), "too short for these periods"),
        (lambda: cycle_test(RED, 500), "too short for these periods"),
        (lambda: cycle_test(RED, 5, against="cycle"), "against should"),
        (lambda: cycle_test(RED, 5, lags=-1), "lags should"),
        (lambda: cycle_test(RED, 5, window="hann"), "window should"),
        (lambda: cycle_test(RED, 5, against="transitory", lags=3), "Drop lags"),
        (lambda: cycle_test(RED, 5, waves([0.2])), "collinear"),
        (lambda: cycle_test(waves([0.2])[:, 0], 5), "exact pattern"),
        (lambda: cycle_test(np.insert(RED, 9, np.nan), 5, against="stationary"), "allows gaps"),
        (lambda: trading_day_test(bs.datasets.load("nile").flow), "monthly"),
        (lambda: seasonal_test(RED[:20], 12), "too short"),
        (lambda: seasonal_test(RED, 12, harmonics=[7]), "1 to 6"),
        (lambda: level_test(bs.StateSpace(bs.Level()).mle(RED), lags=3), "Drop X"),
        (lambda: level_test(bs.StateSpace(bs.ARIMA((0, 1, 0)), bs.Normal(0)).mle(RED)), "root at"),
        (
            lambda: level_test(bs.StateSpace(bs.Intercept()).mle(RED), against="stationary"),
            "no unit",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
