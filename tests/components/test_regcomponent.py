"""Bell's (2004) models, against his tables and the dense Gaussian."""

import functools
import operator

import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acovf

import bayes_ssm as bs
from bayes_ssm.inference.laplace import plain
from bayes_ssm.posterior.transform import ParameterTransform

AIR = np.log(bs.datasets.load("airline").passengers)
ROOT3 = 3**0.5
# Table 12.1: the differencing and alpha of each harmonic.
HARMONICS = [
    ([1, -ROOT3, 1], ROOT3 / 3),
    ([1, -1, 1], 2 - ROOT3),
    ([1, 0, 1], 0.0),
    ([1, 1, 1], ROOT3 - 2),
    ([1, ROOT3, 1], -ROOT3 / 3),
    ([1, 1], 0.0),
]
TABLE_12_2 = [-0.737378, -0.627978, -0.430368, -0.360770, -0.219736]
TABLE_12_2 += [-0.180929, -0.088488, -0.071423, -0.020306, -0.016083]


def after_the_start(seasonal):
    """The likelihood given the first year, which no choice of diffuse states can change."""
    model = bs.StateSpace(seasonal + bs.Level(sigma=0.03), bs.Normal(0.01))
    return model.loglike(AIR, {}) - model.loglike(AIR[:12], {})


def innovation_sds(kappas):
    pairs = zip(kappas[:5], HARMONICS, strict=False)
    return [k * (2 / (1 + alpha**2)) ** 0.5 for k, (_, alpha) in pairs] + [kappas[5]]


def test_table_12_1_is_the_seasonal_with_a_variance_for_each_harmonic():
    kappas = [0.005, 0.003, 0.001, 0.002, 0.0015, 0.0007]
    parts = [
        bs.ARIMA((0, 0, 1), differencing=delta, theta=-alpha, sigma=sigma)
        for (delta, alpha), sigma in zip(HARMONICS, innovation_sds(kappas), strict=True)
    ]
    ours = after_the_start(bs.Seasonal(12, shared=False, sigma=kappas))
    assert after_the_start(functools.reduce(operator.add, parts)) == pytest.approx(ours, abs=1e-8)


def test_table_12_2_is_the_trigonometric_seasonal():
    kappa, theta = 0.003, -np.array(TABLE_12_2)
    variance = sum(
        np.sum((sigma * np.convolve(np.polydiv(np.ones(12), delta)[0], [1, -alpha])) ** 2)
        for (delta, alpha), sigma in zip(HARMONICS, innovation_sds([kappa] * 6), strict=True)
    )
    sigma = (variance / (1 + theta @ theta)) ** 0.5
    table = bs.ARIMA((0, 0, 10), differencing=[1] * 12, theta=theta, sigma=sigma)
    ours = after_the_start(bs.Seasonal(12, sigma=kappa))
    assert after_the_start(table) == pytest.approx(ours, abs=1e-4)  # the table has six decimals


@pytest.mark.parametrize(
    "part",
    [
        bs.ARIMA((0, 1, 1), (0, 1, 1, 12)),
        bs.ARIMA((2, 0, 3), (0, 1, 2, 4), mean=True),
        bs.ARIMA((0, 0, 2), (1, 2, 1, 4)),
        bs.ARIMA((1, 1, 3), differencing=[1, 1, 1, 1], times="z"),
        bs.Level() + bs.SamplingError(phi={3: 0.5}, theta=0.4, times="z", breaks=[1, 20, 21]),
    ],
    ids=repr,
)
def test_the_samplers_compact_form_has_the_same_likelihood_and_gradient(part):
    y = AIR.to_numpy()[:50].copy()
    y[[2, 30]] = np.nan
    model = bs.StateSpace(part)
    X = {"z": 0.1 + np.arange(50) / 500} if model.columns else None
    problem = model._bind(model._prepare(y, X, "auto"))
    assert problem._compact.layout.m < problem.template.layout.m
    transform = ParameterTransform(problem.space, with_prior=False)
    log_density = problem.log_density(plain(transform))
    u = np.random.default_rng(0).normal(0, 0.3, log_density.size)
    value, gradient = log_density(u)

    def full(u):
        return problem.loglike(transform.constrain(u))

    assert value == pytest.approx(full(u), abs=1e-7)
    slopes = [(full(u + h) - full(u - h)) / 2e-5 for h in 1e-5 * np.eye(len(u))]
    assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-4)


class TestSamplingError:
    """The model (12.54), with its three samples and a fourth that starts in the forecast."""

    n, steps, starts = 60, 6, (20, 41, 63)
    dates = pd.period_range("1990-01", periods=66, freq="M")
    part = bs.SamplingError(
        phi=[{1: 0.75}, {3: 0.66}, {12: 0.71}], theta=0.13, sigma=0.01, breaks=dates[list(starts)]
    )
    model = bs.StateSpace(part, bs.Normal(0.02))

    @pytest.fixture
    def dense(self):
        ar = np.convolve(np.convolve([1, -0.75], [1, 0, 0, -0.66]), [1, *[0] * 11, -0.71])
        covariance = linalg.toeplitz(arma_acovf(ar, [1, 0.13], 66, sigma2=1e-4))
        sample = np.searchsorted(self.starts, np.arange(66), side="right")
        error = covariance * (sample[:, None] == sample)
        total = error + 0.02**2 * np.eye(66)
        y = np.random.default_rng(1).multivariate_normal(np.zeros(66), total)[: self.n]
        return pd.Series(y, self.dates[: self.n]), error, total[: self.n, : self.n]

    def test_likelihood(self, dense):
        y, _, total = dense
        expected = stats.multivariate_normal(cov=total).logpdf(y)
        assert self.model.loglike(y, {}) == pytest.approx(expected, abs=1e-8)
        assert self.model.mle(y).loglike == pytest.approx(expected, abs=1e-8)

    def test_paths_and_forecasts(self, dense):
        y, error, total = dense
        gain = np.linalg.solve(total, error[: self.n]).T
        mean, sd = gain @ y, np.sqrt(np.diag(error - gain @ error[: self.n]))
        found = self.model.mle(y)
        past = found.components(draws=500).sampling_error[0]
        ours = np.hstack([past, found.forecast(self.steps, draws=500).components.sampling_error[0]])
        assert (abs(ours.mean(axis=0) - mean) < LIMIT * sd / 500**0.5).all()
        assert_allclose(ours.std(axis=0), sd, rtol=LIMIT / 1000**0.5)

    def test_standard_errors_scale_an_error_of_variance_one(self):
        se, y = np.linspace(1, 3, 12), np.sin(np.arange(12))
        correlation = linalg.toeplitz(arma_acovf([1, -0.6], [1, 0, 0.3], 12))
        expected = stats.multivariate_normal(cov=correlation / correlation[0, 0] * np.outer(se, se))
        model = bs.StateSpace(bs.SamplingError(phi=0.6, theta={2: 0.3}, times="se"), bs.Normal(0))
        assert model.loglike(y, {}, {"se": se}) == pytest.approx(expected.logpdf(y))


@pytest.mark.parametrize("shared", [True, False])
def test_seasonal_noise_follows_the_months_and_not_the_rows(shared):
    y = pd.Series(np.cos(np.arange(30)), pd.date_range("1972-08", periods=30, freq="MS"))
    part = bs.SeasonalNoise([1, 2], shared=shared, sigma=2 if shared else [2, 3])
    extra = np.select([y.index.month == 1, y.index.month == 2], [2, 2 if shared else 3])
    expected = stats.norm(0, np.hypot(0.5, extra)).logpdf(y).sum()
    assert bs.StateSpace(part, bs.Normal(0.5)).loglike(y, {}) == pytest.approx(expected)


def test_the_new_components_are_saved_whole(tmp_path):
    parts = bs.ARIMA((0, 1, 0), differencing=[1, 1], sigma=0.1) + bs.TradingDay() + bs.Easter(8)
    parts += bs.Seasonal(12, harmonics=2, shared=False, sigma=[0.01, 0.02]) + bs.LengthOfMonth()
    parts += bs.SeasonalNoise(1, sigma=0.1) + bs.Holiday("first monday of september", before=7)
    parts += bs.SamplingError(phi={2: 0.5}, sigma=0.01, breaks=pd.Timestamp("1955-01-01"))
    found = bs.StateSpace(parts, bs.Normal(0)).mle(AIR)
    found.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert loaded.model == found.model
    assert loaded.forecast(3, draws=5).draws.equals(found.forecast(3, draws=5).draws)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bs.SamplingError(phi=0.5), "needs its size"),
        (lambda: bs.SamplingError(phi=1.0, sigma=1), "is stationary"),
        (lambda: bs.SamplingError(phi=bs.priors.Normal(0, 1), sigma=1), "use ARIMA"),
        (lambda: bs.SamplingError(phi={0: 0.5}, sigma=1), "Give numbers"),
        (lambda: bs.SamplingError(phi={10**9: 0.5}, sigma=1), "the limit is"),
        (lambda: bs.ScoreDriven(bs.SamplingError(sigma=1)).mle(AIR), "needs StateSpace"),
        (lambda: bs.StateSpace(bs.SamplingError(sigma=1, breaks="1940")).mle(AIR), "before the"),
        (lambda: bs.ARIMA((0, 0, 0), differencing=[1, -0.5]), "unit circle"),
        (lambda: bs.ARIMA((0, 0, 0), differencing=[1, -2.5, 1]), "unit circle"),
        (lambda: bs.ARIMA((0, 0, 0), mean=True, differencing=[1, 1]), "Add an Intercept"),
        (lambda: bs.Seasonal(12, "dummy", shared=False), "needs form='trig'"),
        (lambda: bs.SeasonalNoise([1, 13]), "from 1 to 12"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
