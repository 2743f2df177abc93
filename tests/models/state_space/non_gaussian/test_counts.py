"""Counts as they come: zeros for good, closed days, constants and millions. Tails included."""

import warnings

import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_same_means
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.signal import lfilter

import bayes_ssm as bs
from bayes_ssm.models.state_space.non_gaussian import independence
from bayes_ssm.models.state_space.non_gaussian.separation import pseudo_counts

QUIET = {"seed": 1, "progress": False}
SHARES = np.array([0.01, 0.05, 0.5, 0.99])
DYING = np.r_[2, 0, 1, np.zeros(37)]
GRID = np.linspace(-110, 10, 1201)


def on_a_grid(y, sigma, logpmf=stats.poisson.logpmf):
    """The log likelihood of a local level with a flat start, and the last level's law."""
    density, total = np.ones(len(GRID)), np.log(0.1)
    step = np.exp(-0.5 * (np.arange(-200, 201) * 0.1 / sigma) ** 2)
    for t, value in enumerate(y):
        density = np.convolve(density, step / step.sum(), "same") if t else density
        density = density * np.exp(logpmf(value, np.exp(GRID)))
        total, density = total + np.log(density.sum()), density / density.sum()
    return total, density


def assert_quantiles(draws, quantiles):
    below = {share: np.asarray(draws) < x for share, x in zip(SHARES, quantiles, strict=True)}
    assert_same_means(below, {share: share for share in SHARES})


@pytest.mark.parametrize("sweeps", [False, True], ids=["independent", "sweeps"])
@pytest.mark.parametrize("shape", [None, 3.0], ids=["Poisson", "NegativeBinomial"])
def test_the_tail_of_a_dying_count(shape, sweeps, monkeypatch):
    def logpmf(y, mean):
        if shape is None:
            return stats.poisson.logpmf(y, mean)
        return y * np.log(mean) - (y + shape) * np.log1p(mean / shape)

    if sweeps:
        monkeypatch.setattr(independence, "tune", lambda *_: None)
    sigmas = np.arange(0.025, 3, 0.05)
    logs, laws = zip(*(on_a_grid(DYING, sigma, logpmf) for sigma in sigmas), strict=True)
    law = special.softmax(np.array(logs) + stats.halfnorm.logpdf(sigmas, scale=0.5)) @ laws
    family = bs.Poisson() if shape is None else bs.NegativeBinomial(shape)
    model = bs.StateSpace(bs.Level(sigma=bs.priors.HalfNormal(0.5)), family)
    fit = model.fit(DYING, draws=1000 if sweeps else 4000, **QUIET)
    assert (fit.sampler, fit.warnings) == ("gibbs", [])
    quantiles = np.interp(SHARES, law.cumsum(), GRID + 0.05)
    assert_quantiles(fit.components()["level"][..., -1], quantiles)


def test_a_closed_day_has_jeffreys_posterior():
    days = pd.date_range("2024-01-01", periods=84)
    y = pd.Series(np.random.default_rng(0).poisson(9, 84) * (days.dayofweek != 2), days)
    model = bs.StateSpace(bs.Level(sigma=0) + bs.Seasonal(7, sigma=0), bs.Poisson())
    fit = model.fit(y, draws=4000, **QUIET)
    assert not fit.warnings
    assert "2024-01-03, 2024-01-10" in repr(fit)
    rates = np.exp(fit.signal())
    assert_quantiles(rates[..., 2], stats.gamma.ppf(SHARES, 0.5) / 12)
    assert_quantiles(rates[..., 0], stats.gamma.ppf(SHARES, y[::7].sum()) / 12)


@pytest.mark.parametrize(("value", "expected"), [(0, (0.5, 99.5)), (5, (99.5, 0.5))])
def test_trials_that_all_go_one_way(value, expected):
    fit = bs.StateSpace(bs.Level(sigma=0), bs.Binomial(5)).fit(np.full(20, value), **QUIET)
    assert_quantiles(special.expit(fit.signal()[..., 0]), stats.beta.ppf(SHARES, *expected))


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
@pytest.mark.parametrize("value", [0, 4])
@pytest.mark.parametrize("family", [bs.Poisson(), bs.NegativeBinomial(), bs.Binomial(9)], ids=repr)
@pytest.mark.parametrize("kind", [bs.StateSpace, bs.ScoreDriven])
def test_a_constant_count_is_forecast_to_go_on(kind, family, value):
    model, y = kind(bs.Level(), family), np.full(50, value)
    for fit in (model.fit(y, draws=200, tune=200, chains=2, **QUIET), model.mle(y)):
        assert_allclose(fit.forecast(2).summary()["mean"], value, rtol=0.15, atol=0.2)


def test_only_counts_that_leave_a_state_unbounded_get_a_share():
    trend = np.column_stack([np.ones(5), np.arange(5)])
    assert not pseudo_counts(trend, np.array([-1, -1, 0, -1, -1.0])).any()
    added = pseudo_counts(trend, np.array([0, -1, np.nan, -1, -1]))
    assert_allclose(added, [0, 1 / 6, 0, 1 / 6, 1 / 6])
    assert not pseudo_counts(trend, np.array([1, -1, 1, -1, 1.0])).any()
    assert_allclose(
        pseudo_counts(trend, np.array([-1, -1, 1, 1, 1.0])), [0.2, 0.2, -0.2, -0.2, -0.2]
    )


def test_a_zero_tail_has_one_estimate_whatever_the_seed():
    y, model = np.r_[5, 3, 4, 1, 2, np.zeros(35)], bs.StateSpace(bs.Level(), bs.Poisson())
    sigmas = np.arange(0.4, 2.5, 0.01)
    logs = [on_a_grid(y, sigma)[0] for sigma in sigmas]
    for seed in range(3):
        found = model.mle(y, seed=seed)
        assert not found.warnings
        assert abs(found.loglike - max(logs)) < 0.08  # four times the error that it aims at
        error = found.params["level_sigma"] - sigmas[np.argmax(logs)]
        assert abs(error) < 0.1 * found.se["level_sigma"]


def test_the_shape_of_large_counts_mixes_without_a_second_run():
    rng = np.random.default_rng(0)
    y = rng.poisson(1e6 * np.exp(rng.normal(0, 0.02, 80).cumsum()) * rng.gamma(1e4, 1e-4, 80))
    fit = bs.StateSpace(bs.Level(), bs.NegativeBinomial()).fit(y, chains=2, **QUIET)
    assert (fit.sampler, fit.warnings) == ("gibbs", [])
    # The log of such a count is normal, with the variance 1 / shape + 1 / mean.
    level, shape = np.linspace(0.005, 0.04, 36), np.geomspace(500, 1e8, 60)
    normal, (step, _) = bs.StateSpace(bs.Level()), fit._problem.space.free
    logs = [
        [
            normal.loglike(
                np.log(y), {"level_sigma": a, "noise_sigma": (1 / b + 1 / y.mean()) ** 0.5}
            )
            + step.priors[0].logpdf(a)
            for b in shape
        ]
        for a in level
    ]
    weights = special.softmax(logs + stats.norm.logpdf(np.log(shape), np.log(10), 2))
    expected = {"level": weights.sum(axis=1) @ level, "shape": weights.sum(axis=0) @ np.log(shape)}
    found = fit.idata.posterior
    drawn = {"level": found["level_sigma"], "shape": np.log(found["noise_shape"])}
    assert_same_means(drawn, expected)


@pytest.mark.parametrize(
    ("family", "signal", "law"),
    [
        (bs.Poisson(), 14.0, stats.poisson(np.exp(14))),
        (bs.Binomial(10**7), -2.0, stats.binom(10**7, special.expit(-2))),
    ],
)
def test_large_counts_are_drawn_from_their_law(family, signal, law):
    y = bs.StateSpace(bs.Intercept(signal), family).simulate(20_000, {}, seed=1).y
    assert (y % 1 == 0).all()
    assert stats.kstest(y, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("family", [bs.Poisson(), bs.NegativeBinomial(5.0)], ids=repr)
def test_a_vast_count_does_not_overflow(family):
    model = bs.StateSpace(bs.Level(sigma=0, drift=10.0), family)
    with np.errstate(over="ignore"):
        y = model.simulate(80, {}, seed=1).y.to_numpy()
    assert (np.diff(np.log(y[1:70])) > 5).all()
    assert np.isposinf(y[-1])


@pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
def test_zero_inflated_counts_have_the_posterior_of_weighted_prior_draws():
    y, rng = np.array([0, 4, 0, 0, 6, 3, 0, 1.0]), np.random.default_rng(0)
    part = bs.AR(1, mean=1.0, phi=0.5, sigma=0.6)
    zeros, shocks = rng.beta(1, 2, 200_000), rng.normal(0, 0.6, (len(y), 200_000))
    shocks[0] /= 0.75**0.5
    signal = 1 + lfilter([1], [1, -0.5], shocks, axis=0)
    counted = stats.poisson.pmf(y[:, None], np.exp(signal))
    weights = (zeros * (y[:, None] == 0) + (1 - zeros) * counted).prod(axis=0)
    fit = bs.StateSpace(part, bs.ZeroInflatedPoisson()).fit(
        y, draws=500, tune=200, chains=2, seed=1, progress=False
    )

    def features(zeros, x):
        return {"zeros": zeros, "few": zeros < 0.15, "at a zero": x, "high": x > 2}

    weights /= weights.sum()
    exact = {
        key: (weights @ x, np.linalg.norm(weights * (x - weights @ x)))
        for key, x in features(zeros, signal[2]).items()
    }
    found = features(fit.idata.posterior.noise_zeros.values, fit.components()["ar"].values[..., 2])
    assert_same_means(found, pd.DataFrame(exact, ["mean", "mcse_mean"]).T)


def test_the_mode_is_found_where_the_log_density_has_straight_tails():
    y = np.exp(np.random.default_rng(0).standard_t(3, 100))
    model = bs.StateSpace(bs.AR(1, mean=0.0, phi=0.9, sigma=1.0), bs.Burr(zeta=1.0))
    with warnings.catch_warnings(action="ignore", category=bs.FitWarning):
        assert np.isfinite(model.loglike(y, {"noise_shape": 6.0}, draws=10))
