"""Priors that shrink, against enumeration and against weighted draws from the prior."""

import itertools

import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_same_means
from scipy import special, stats

import bayes_ssm as bs
from bayes_ssm.workflow.mixing.runs import bind

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
P, N, RNG = bs.priors, 40, np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(N, 4)) + 3, columns=list("abcd"))
X["b"] = X.a + 0.3 * RNG.normal(size=N)  # so that each can stand in for the other
Y = 0.8 * X.a + 0.3 * X.c + RNG.normal(size=N) + RNG.normal(0, 0.2, N).cumsum()
SIZES = pytest.mark.parametrize("draws", [700, pytest.param(15_000, marks=pytest.mark.slow)])
SHORT = {"draws": 30, "tune": 30, "chains": 1, "seed": 1, "progress": False}


def sampled(model, draws, y=Y):
    return model.fit(y, X, draws=draws, tune=200, chains=2, seed=1, progress=False)


def given_variances(variances, noise):
    """The log likelihood, and beta's mean and sd, from the differences, which have no level."""
    D, x, y = np.diff(np.eye(N), axis=0), np.diff(X, axis=0), np.diff(Y)
    W = np.linalg.inv(noise**2 * D @ D.T + 0.2**2 * np.eye(N - 1))
    V = np.linalg.inv(x.T @ W @ x + np.eye(4) / variances[:, None])
    mean = V @ (x.T @ W @ y)
    logs = np.linalg.slogdet(W)[1] + np.linalg.slogdet(V)[1] - np.log(variances).sum(axis=1)
    return (logs - y @ W @ y + mean @ (x.T @ W @ y)) / 2, mean, np.sqrt(V.diagonal(0, 1, 2))


def weighted(log_weights, features):
    weights = special.softmax(log_weights)
    assert 1 / (weights @ weights) > 3000
    rows = {
        k: (weights @ x, np.linalg.norm(weights * (x - weights @ x))) for k, x in features.items()
    }
    return pd.DataFrame(rows, ["mean", "mcse_mean"]).T


@SIZES
def test_a_spike_and_slab_is_the_sum_over_every_model(draws):
    part = bs.Regression(list(X), shrink="spike_slab", expected=1, beta=P.Normal(0, 1))
    fit = sampled(bs.StateSpace(bs.Level(sigma=0.2) + part, bs.Normal(P.HalfNormal(2))), draws)
    models, noises = (
        np.array(list(itertools.product([0, 1], repeat=4))),
        np.arange(0.405, 2.2, 0.01),
    )
    logs, means, sds = map(
        np.array,
        zip(*(given_variances(np.where(models, 1.0, 1e-8), x) for x in noises), strict=True),
    )
    logs += np.log(np.where(models, 0.25, 0.75)).sum(axis=1) - noises[:, None] ** 2 / 8
    weights, posterior = special.softmax(logs), fit.idata.posterior
    beta, noise, is_in = (
        posterior.regression_beta,
        posterior.noise_sigma,
        posterior.regression_local < 0.25,
    )
    exact = {f"in {j}": weights.sum(axis=0) @ models[:, j] for j in (1, 2, 3)}
    found = {f"in {j}": is_in[..., j] for j in (1, 2, 3)}
    for edge in (0.02, 0.5, 1.3):
        exact[edge] = (weights * stats.norm.cdf(edge, means[..., 0], sds[..., 0])).sum()
        found[edge] = beta[..., 0] < edge
    for edge in (0.8, 1.25):
        exact[f"noise {edge}"], found[f"noise {edge}"] = weights[noises < edge].sum(), noise < edge
    assert_same_means(found, exact)
    np.testing.assert_array_equal(fit.inclusion(), is_in.mean(("chain", "draw")))
    assert list(fit.inclusion().index) == list(X)


@SIZES
def test_a_horseshoe_has_the_posterior_of_weighted_prior_draws(draws):
    part = bs.Regression(list(X), shrink="horseshoe", beta=P.Normal(0, 1))
    model, rng = bs.StateSpace(bs.Level(sigma=0.2) + part, bs.Normal(1)), np.random.default_rng(1)
    prior = next(p.priors[0] for p in bind(model, Y, X).space.free if p.keyword == "global")
    overall = prior.beta * np.abs(rng.standard_cauchy(200_000))
    scales = overall[:, None] * np.abs(rng.standard_cauchy((len(overall), 4)))
    logs, mean, sd = given_variances(scales**2 / (1 + scales**2) + 1e-8, 1.0)

    def features(beta, overall):
        found = {(j, x): beta[..., j] < x for j in (0, 2, 3) for x in (-0.15, 0.01, 0.5)}
        return {str(k): x for k, x in (found | {x: overall < x for x in (0.02, 0.2, 1.5)}).items()}

    posterior = sampled(model, draws).idata.posterior
    found = features(posterior.regression_beta.values, posterior.regression_global.values)
    exact = weighted(logs, features(rng.normal(mean, sd), overall))
    common = [k for k in found if 10 / draws < exact["mean"][k] < 1 - 10 / draws]
    assert len(common) > 6
    assert_same_means({k: found[k] for k in common}, exact.loc[common])


@SIZES
def test_the_triple_gamma_has_the_posterior_of_weighted_prior_draws(draws):
    rng, y = np.random.default_rng(1), Y + X.c * np.linspace(0, 1.5, N)
    part = bs.Regression(["a", "c"], varying=True, shrink="triple_gamma", sigma=P.HalfNormal(0.5))
    overall = np.abs(rng.standard_cauchy(100_000)) / N**0.5
    odds = rng.gamma(1 / 6, size=(len(overall), 2)) / rng.gamma(1 / 6, size=(len(overall), 2))
    sigma = np.abs(rng.normal(0, 0.5 * overall[:, None] * np.sqrt(odds)))
    plain = bind(bs.StateSpace(part.for_likelihood(), bs.Normal(1)), y, X)
    logs = np.array([plain.loglike(x) if x.max() < 100 else -np.inf for x in sigma])

    def features(sigma, overall):
        found = {(j, x): sigma[..., j] < x for j in (0, 1) for x in (1e-4, 0.02, 0.1)}
        return {str(k): x for k, x in (found | {x: overall < x for x in (0.01, 0.1, 1.0)}).items()}

    posterior = sampled(bs.StateSpace(part, bs.Normal(1)), draws, y).idata.posterior
    found = features(posterior.regression_sigma.values, posterior.regression_global.values)
    assert_same_means(found, weighted(logs, features(sigma, overall)))


def test_more_columns_than_rows_leave_the_true_ones_and_no_warning():
    rng = np.random.default_rng(2)
    wide = pd.DataFrame(rng.normal(size=(40, 60))).add_prefix("x")
    y = 5 + 2 * wide.x3 - 2 * wide.x40 + 0.5 * rng.normal(size=40)
    model = bs.StateSpace(bs.Intercept() + bs.Regression(list(wide), shrink="spike_slab"))
    fit = model.fit(y, wide, draws=200, tune=100, chains=2, seed=1, progress=False)
    assert list(fit.inclusion().index[fit.inclusion() > 0.5]) == ["x3", "x40"]
    assert not fit._model_doubts
    assert "Likeliest to be included: x3 1.00, x40 1.00" in repr(fit)
    assert len(fit.residual_tests()) == 3
    assert [x.get_text() for x in fit.plot_inclusion().axes[0].get_yticklabels()[-2:]] in (
        ["x3", "x40"],
        ["x40", "x3"],
    )


@pytest.mark.parametrize(
    "options",
    [
        {"shrink": "spike_slab"},
        {"shrink": "horseshoe"},
        {"shrink": "triple_gamma", "varying": True},
    ],
    ids=lambda x: x["shrink"],
)
def test_it_has_the_usual_verbs(options, tmp_path):
    model = bs.StateSpace(bs.Level() + bs.Regression(["a", "c"], **options))
    fit = model.fit(Y[:-1], X, **SHORT)
    fit.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.forecast(1, X[-1:]).draws, fit.forecast(1, X[-1:]).draws)
    assert len(fit.update(Y[-1:], X[-1:], progress=False).y) == N
    assert np.isfinite(fit.to_arviz()["log_prior"]["regression_local"]).all()
    assert "<html" in fit.report()
    plain = bs.StateSpace(bs.Level() + bs.Regression(["a", "c"], varying="varying" in options))
    assert model.mle(Y, X).loglike == plain.mle(Y, X).loglike
    assert "regression_local" in model.build(Y, X).named_vars


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (lambda part: bs.ScoreDriven(part, scale=part), Y),
        (lambda part: bs.StateSpace(part, bs.Poisson()), Y.abs().round()),
        (bs.StateSpace, pd.DataFrame({"u": Y, "v": -Y})),
    ],
)
def test_other_models_take_the_horseshoe_and_refuse_the_spike(model, y):
    fit = model(bs.Regression(["a", "c"], shrink="horseshoe")).fit(y, X, **SHORT)
    assert fit.sampler == "nuts"
    assert fit.summary()["sd"].filter(like="regression_beta").min() > 0
    with pytest.raises(ValueError, match="Only a spike and slab"):
        fit.inclusion()
    with pytest.raises(ValueError, match="shrink='horseshoe'"):
        model(bs.Regression(["a", "c"], shrink="spike_slab")).fit(y, X, **SHORT)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shrink": "lasso"}, "should be one of"),
        ({"expected": 2}, "Add shrink"),
        ({"shrink": "horseshoe", "expected": 0}, "cannot be 0"),
        ({"shrink": "horseshoe", "varying": True}, "take shrink='triple_gamma'"),
        ({"shrink": "triple_gamma"}, "Add varying=True"),
        ({"shrink": "spike_slab", "beta": P.Normal(1, 1)}, "a Regression of its own"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        bs.StateSpace(bs.Regression(["a", "c"], **options)).fit(Y, X)
