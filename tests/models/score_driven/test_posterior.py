"""One posterior, whichever the form, the units or the driver."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from montecarlo import assert_same_means
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs

P = bs.priors
GROWTH = 100 * np.log(bs.datasets.load("us_macro").gdp).diff().dropna()
Y = GROWTH[:60].where(np.arange(60) % 19 > 0)
# phi stays short of one, where the centred form has a funnel that NUTS cannot enter.
AR = bs.AR(1, mean=P.Normal(0, 2), phi=P.Uniform(-0.8, 0.8), kappa=P.HalfNormal(0.5))
MODEL = bs.ScoreDriven(AR, bs.StudentT(5, sigma=0.8))
FORMS = ["centred", "noncentred"]


def log_posterior(phi, mean, kappa):
    total, mu = stats.norm.logpdf(mean, 0, 2) + stats.halfnorm.logpdf(kappa, 0, 0.5), mean
    for y in Y:
        error = 0.0 if np.isnan(y) else y - mu
        total = total + (0.0 if np.isnan(y) else stats.t.logpdf(error, 5, scale=0.8))
        mu = mean + phi * (mu - mean) + kappa * error / (1 + error**2 / (5 * 0.64))
    return total - np.log(1.6)


@pytest.fixture(scope="module")
def exact():
    x, w = np.polynomial.legendre.leggauss(48)
    grid = np.meshgrid(0.8 * x, 1 + 1.5 * x, 1 + x, indexing="ij")
    weights = np.exp(log_posterior(*grid)) * w[:, None, None] * w[:, None] * w
    names = ("ar_phi", "ar_mean", "ar_kappa")
    return with_squares(dict(zip(names, grid, strict=True)), lambda x: np.average(x, None, weights))


def with_squares(draws, reduce=np.asarray):
    names = ("ar_phi", "ar_mean", "ar_kappa")
    return {f"{name}^{k}": reduce(draws[name] ** k) for name in names for k in (1, 2)}


@pytest.mark.parametrize("form", FORMS)
def test_the_posterior_is_that_of_quadrature(exact, form):
    fit = MODEL.fit(Y, parameterisation=form, seed=1, progress=False)
    assert fit.parameterisation == form
    assert_same_means(with_squares(fit.idata.posterior), exact)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
@pytest.mark.parametrize("form", FORMS)
def test_the_graph_has_that_density_and_its_gradient(form, mode):
    graph = MODEL.build(Y, parameterisation=form)
    logp, inputs = graph.logp(jacobian=False), graph.value_vars
    theta = graph.replace_rvs_by_values([graph[f"ar_{key}"] for key in ("phi", "mean", "kappa")])
    function = pytensor.function(inputs, [logp, *theta, *pt.grad(logp, inputs)], mode=mode)
    point = np.array([0.7, 0.4, -0.6])
    value, phi, mean, kappa, *gradient = function(*point)
    stretch = 1 - phi if form == "centred" else 1  # delta is the mean times this
    assert value == pytest.approx(log_posterior(phi, mean, kappa) - np.log(stretch), rel=1e-7)
    slopes = [function(*point + h)[0] - function(*point - h)[0] for h in 1e-6 * np.eye(3)]
    assert_allclose(gradient, np.array(slopes) / 2e-6, rtol=1e-5)


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("centred", {"nuts_sampler": "nutpie"}),
        ("noncentred", {"nuts_sampler": "pymc", "cores": 2, "mp_ctx": "spawn"}),
    ],
    ids=["nutpie", "spawned"],
)
def test_pymc_samples_it(exact, form, options):
    with MODEL.build(Y, parameterisation=form):
        idata = pm.sample(600, tune=500, chains=2, random_seed=1, progressbar=False, **options)
    assert_same_means(with_squares(idata.posterior), exact)


@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_predictive_draws_run_through_the_filter():
    with pm.Model():
        kappa = pm.Uniform("kappa", 0.0999, 0.1001)
        scale = bs.AR(1, mean=0.5, phi=0.9, kappa=kappa)
        bs.ScoreDriven(scale=scale, family=bs.StudentT(4)).build(Y)
        prior = pm.sample_prior_predictive(300, random_seed=1)
        again = pm.sample_posterior_predictive(prior.prior, random_seed=2, progressbar=False)
    for y in (prior.prior_predictive["y"], again.posterior_predictive["y"]):
        assert y.dims == ("chain", "draw", "time")
        log_scale, errors = 0.5, []
        for row in y.values[0].T:
            errors.append(z := row * np.exp(-log_scale))
            log_scale = 0.05 + 0.9 * log_scale + 0.1 * (5 * z**2 / (4 + z**2) - 1)
        assert stats.kstest(np.ravel(errors), stats.t(4).cdf).pvalue > 1e-4


def test_the_mixing_of_the_two_forms_is_compared():
    model = bs.ScoreDriven(bs.AR(1, mean=True, phi=P.Beta(5, 5)), bs.StudentT())
    mixing = bs.compare_mixing(model, GROWTH, draws=1000, seed=1, progress=False)
    assert set(mixing.summary().form) == set(FORMS)
    assert mixing.agree


def test_other_units_give_the_same_fit():
    model = bs.ScoreDriven(bs.Level(), bs.EGB2(True), scale=bs.AR(1, mean=True))
    first = model.fit(GROWTH, seed=1, chains=2, progress=False).idata.posterior
    second = model.fit(1e-6 * GROWTH + 3, seed=2, chains=2, progress=False).idata.posterior
    back = {"level_start": 1e6 * (second["level_start"] - 3)}
    back["scale_ar_mean"] = second["scale_ar_mean"] + np.log(1e6)
    assert_same_means(dict(first.data_vars), dict(second.data_vars) | back)
    one, other = model.mle(GROWTH), model.mle(1e6 * GROWTH)
    assert other.loglike + len(GROWTH) * np.log(1e6) == pytest.approx(one.loglike, abs=1e-6)
    assert_allclose(other.stability(), one.stability(), rtol=1e-4)
    assert_allclose(other.weights(), one.weights(), rtol=1e-4)


def test_an_update_is_the_fit_to_all_the_data(exact):
    updated = MODEL.fit(Y[:-2], seed=1, progress=False).update(Y[-2:], progress=False)
    assert updated.updated_by == "reweighting"
    assert_same_means(with_squares(updated.idata.posterior), exact)
    assert len(updated.weights()) == len(Y)


def test_a_backtest_scores_the_one_step_density():
    fixed = bs.ScoreDriven(bs.AR(1, mean=0.8, phi=0.5, kappa=0.4), bs.StudentT(5, sigma=0.8))
    scores = bs.backtest(fixed, GROWTH, horizon=1, origins=3, seed=1, workers=1, progress=False)
    found = scores.scores.query("model != 'naive'")["log_score"].to_numpy()[:3]
    assert_allclose(-found, fixed.mle(GROWTH).log_likelihood()[0, 0, -3:])
