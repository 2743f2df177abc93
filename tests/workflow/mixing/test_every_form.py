"""Each model's path forms, against the marginal posterior or an answer worked out apart."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from few_draws import sample
from montecarlo import LIMIT, assert_same_means, means
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.metric import Metric
from bayes_ssm.linear_gaussian.augmented import Augmented
from bayes_ssm.posterior.transform import ParameterTransform
from bayes_ssm.priors import Beta, Gamma, LogNormal, Normal, Stretched

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FORMS = ["centred", "noncentred", "disturbance"]
QUIET = {"seed": 1, "progress": False}
NOISE = np.random.default_rng(0).normal(size=(40, 4))
Y = pd.DataFrame(NOISE[:14, :2].cumsum(axis=0) + NOISE[:14, 2:], columns=["a", "b"])
Y.iloc[4, 0] = Y.iloc[0, 1] = np.nan
SIZE, NONE = LogNormal(0, 0.4), bs.Normal(0)
CORRELATED = (
    bs.Each(bs.Level(sigma=SIZE), correlated=True),
    bs.Each(bs.Normal(SIZE), correlated=True),
)
LINEAR = {
    "no noise": (bs.StateSpace(bs.Level(sigma=SIZE) + bs.AR(2, sigma=SIZE), NONE), Y.a),
    "ARIMA": (bs.StateSpace(bs.ARIMA((1, 1, 1)), NONE), Y.a),
    "trends": (bs.StateSpace(bs.Trend(level_sigma=0)), Y),
    "correlated": (bs.StateSpace(*CORRELATED), Y),
    "VAR": (bs.StateSpace(bs.VAR(1), NONE), Y),
    "factor": (bs.StateSpace(bs.Common(bs.AR(1)) + bs.Level(), NONE), Y),
    "aggregated": (bs.StateSpace(bs.Level(), aggregate={"b": [0.5, 0.5]}), Y),
}


def at_a_draw(name, form):
    model, y = LINEAR[name]
    problem, rng = model._bind(model._prepare(y, None, "auto")), np.random.default_rng(1)
    transform, u = ParameterTransform(problem.space), rng.normal(0, 0.3, problem.space.size)
    augmented = Augmented(problem, form, problem.space.guess)
    xs = np.array([augmented.draw(transform.constrain(u), rng)[augmented.free] for _ in range(30)])
    return augmented, plain(transform), u, xs


def assert_gradient(log_density, x):
    steps = 1e-6 * np.eye(len(x))
    slopes = [(log_density(x + e)[0] - log_density(x - e)[0]) / 2e-6 for e in steps]
    assert_allclose(log_density(x)[1], slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("form", [*FORMS, "partial"])
@pytest.mark.parametrize("name", LINEAR)
def test_integrating_the_path_out_leaves_the_kalman_filters_likelihood(name, form):
    """The density is normal in x, so one Newton step integrates it exactly."""
    augmented, coordinates, u, xs = at_a_draw(name, form)
    joint, point, k = augmented.log_density(coordinates), np.r_[u, xs[0]], len(u)
    assert_gradient(joint, point)
    value, slope = joint(point)
    H = np.array([(slope - joint(point + e)[1])[k:] for e in np.eye(len(point))[k:]])
    value += (
        slope[k:] @ np.linalg.solve(H, slope[k:]) / 2 - np.linalg.slogdet(H / (2 * np.pi))[1] / 2
    )
    assert_allclose(value, augmented.problem.log_density(coordinates)(u)[0])


@pytest.mark.parametrize("form", FORMS)
def test_the_mass_matrix_is_a_change_of_coordinates_that_helps(form):
    augmented, coordinates, u, xs = at_a_draw("trends", form)
    joint, k = augmented.log_density(coordinates), len(u)
    metric = Metric(joint, augmented.previous, u, xs)
    z, stretched = metric.whiten(point := np.r_[u, xs[0]]), metric.log_density()
    assert_allclose(metric.missing_data(z[k:]), xs[0])
    assert_allclose(stretched(z)[0], joint(point)[0])
    assert_gradient(stretched, z)
    before, after = (
        np.array([(f(x)[1] - f(x + e)[1])[k:] for e in np.eye(len(x))[k:]])
        for f, x in ((joint, point), (stretched, z))
    )
    sd = xs.std(axis=0)
    assert np.linalg.cond(after) < np.linalg.cond(before * np.outer(sd, sd)) / 3


def statistics(fit, edges):
    """Each parameter, and whether it is in either 5% tail."""
    thetas, (low, high) = fit._draws.thetas, edges
    found = np.concatenate([thetas, thetas < low, thetas > high], axis=2)
    return dict(enumerate(np.moveaxis(found, 2, 0)))


def assert_same_posterior(fit, reference):
    edges = np.quantile(reference._draws.thetas, [0.05, 0.95], axis=(0, 1))
    assert fit.summary().ess_bulk.min() > 200
    assert_same_means(statistics(fit, edges), statistics(reference, edges))


def pairs(forms, quick):
    return [x if x in quick else pytest.param(x, marks=pytest.mark.slow) for x in forms]


@pytest.mark.parametrize("form", pairs([*FORMS, "learnt"], ["centred"]))
@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
@pytest.mark.parametrize("name", pairs(["no noise", "correlated"], ["no noise"]))
def test_a_linear_models_forms_have_the_marginal_posterior(name, sampler, form):
    (model, y), options = LINEAR[name], {"draws": 4000 if form == "centred" else 12_000}
    options |= {"target_accept": 0.99} if sampler == "nuts" else {}
    fit = model.fit(y, sampler=sampler, parameterisation=form, **options, **QUIET)
    assert_same_posterior(fit, model.fit(y, draws=3000, **QUIET))


LEVERAGE = bs.SV(
    mean=Normal(0, 0.5), phi=Stretched(Beta(8, 2)), sigma=LogNormal(-0.5, 0.3), leverage=True
)
RETURNS = pd.Series(NOISE[:, 0] * np.exp(-np.r_[0, NOISE[:-1, 0]] / 2)).mask(np.arange(40) == 7)
MIXTURES = {
    "t shocks": (bs.StateSpace(bs.Level(sigma=SIZE, nu=Gamma(8, 2)), bs.Normal(SIZE)), Y.a),
    "leverage": (bs.StateSpace(family=bs.Normal(variance=LEVERAGE)), RETURNS),
    "and a mean": (bs.StateSpace(bs.Intercept(), bs.Normal(variance=LEVERAGE)), RETURNS),
}


@pytest.mark.parametrize("form", pairs(["marginal", *FORMS, "interweave", "learnt"], ["marginal"]))
@pytest.mark.parametrize("name", MIXTURES)
def test_gibbs_on_a_scale_mixture_agrees_with_nuts_on_the_true_density(name, form):
    model, y = MIXTURES[name]
    draws = 5000 if form == "marginal" else 25_000
    fit = model.fit(
        y, sampler="gibbs", parameterisation=form, draws=draws, tune=300, chains=2, **QUIET
    )
    assert_same_posterior(
        fit, model.fit(y, sampler="nuts", draws=2000, target_accept=0.95, **QUIET)
    )


def assert_weighted(draws, others, logs):
    """`others` are importance draws of the same quantities. Their means and both tails."""
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    for x, other in zip(draws, others, strict=True):
        low, high = np.quantile(x, [0.05, 0.95])
        for f in (lambda v: v, lambda v, at=low: v < at, lambda v, at=high: v > at):
            (mean, error), expected = means({0: f(x)}).iloc[0], weights @ f(other)
            own = np.linalg.norm(weights * (f(other) - expected))
            assert abs(mean - expected) < LIMIT * np.hypot(error, own)


GAPPY = np.array([0.2, 1.1, np.nan, np.nan, 3.9, 3.1, 4.4, np.nan, 2.0, 2.6])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("family", ["normal", "gamma"])
def test_sampled_gaps_have_the_posterior_of_the_model_that_made_the_data(family, form):
    """Draw the missing values as the model would, and weight by the density of the rest."""
    rng, size = np.random.default_rng(1), 400_000
    kappa, level, logs, drawn = rng.beta(3, 3, size), np.zeros(size), np.zeros(size), []
    is_normal = family == "normal"
    for y in GAPPY:
        law = stats.norm(level, 0.7) if is_normal else stats.gamma(1.0, scale=np.exp(level))
        if np.isnan(y):
            drawn.append(y := law.rvs(size, random_state=rng))
        else:
            logs += law.logpdf(y)
        level = level + kappa * (y - level if is_normal else y * np.exp(-level) - 1)
        level = level.clip(-30, 30)
    noise = bs.Normal(0.7) if is_normal else bs.Gamma(shape=1.0)
    model = bs.ScoreDriven(bs.Level(kappa=Beta(3, 3), start=0.0), noise, gaps="sample")
    fit = model.fit(GAPPY, parameterisation=form, draws=2000, target_accept=0.95, **QUIET)
    filled = fit.imputed().values
    ours = [
        fit._draws.thetas[..., 0],
        filled[..., 3],
        fit.forecast(1).components["level"].values[..., 0],
    ]
    assert_weighted(ours, [kappa, drawn[1], level], logs)


@pytest.mark.parametrize("form", [*FORMS, "learnt"])
def test_exact_starch_has_the_posterior_of_the_model_that_made_the_data(form):
    rng, size, y = np.random.default_rng(1), 1_000_000, GAPPY[[0, 1, 2, 4, 5, 6]]
    alpha, level = rng.beta(2, 2, (2, size)), rng.normal(y[0], 2.5, size)
    logs, (noise, shock), levels = -stats.norm.logpdf(level, y[0], 2.5), 0.5 / (1 - alpha), []
    for value in y:
        levels.append(level)
        error = rng.normal(0, noise**0.5) if np.isnan(value) else value - level
        logs += 0 if np.isnan(value) else stats.norm.logpdf(error, 0, noise**0.5)
        noise, step = 0.5 + alpha[0] * error**2, rng.normal(0, shock**0.5)
        level, shock = level + step, 0.5 + alpha[1] * step**2
    arch = bs.ARCH(1, omega=0.5, alpha=Beta(2, 2), exact=True)
    model = bs.StateSpace(bs.Level(variance=arch), bs.Normal(variance=arch))
    fit = model.fit(y, parameterisation=form, draws=2500, target_accept=0.95, **QUIET)
    draws, ahead = fit.idata["posterior"], fit.forecast(1).components
    ours = [draws["noise_arch_alpha"], draws["level_arch_alpha"], fit.signal()[..., 2]]
    ours += [ahead["level"][..., 0], np.log(ahead["noise_variance"][..., 0])]
    assert_weighted([x.values for x in ours], [*alpha, levels[2], level, np.log(noise)], logs)


EXACT = bs.GARCH(1, 1, exact=True)
WHOLE = {
    "gaps": (bs.ScoreDriven(bs.Level(), bs.StudentT(), gaps="sample"), Y.a),
    "STARCH": (bs.StateSpace(bs.Level(variance=EXACT), bs.Normal(variance=EXACT)), Y.a),
}


@pytest.mark.parametrize("name", WHOLE)
def test_such_a_fit_has_the_usual_verbs(name, tmp_path):
    model, y = WHOLE[name]
    fit = model.fit(y, draws=100, tune=200, chains=2, **QUIET)
    fit.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    assert_allclose(again.forecast(2).draws, fit.forecast(2).draws, equal_nan=False)
    assert np.isfinite(again.residuals()).sum() == y.count()
    assert fit.plot().axes
    assert np.isfinite(fit.to_arviz(draws=10)["log_likelihood"]["y"]).all()
    assert len(fit.update([1.0], progress=False).y) == len(y) + 1
    with pytest.raises(ValueError, match="Use `fit`"):
        model.mle(y)


@pytest.mark.parametrize("form", ["centred", "disturbance"])
@pytest.mark.parametrize("name", [*WHOLE, "no noise", "correlated"])
def test_such_a_form_is_a_graph_too_and_leads_back(name, form):
    model, y = (WHOLE | LINEAR)[name]
    with pytensor.config.change_flags(mode="FAST_COMPILE"), model.build(y, parameterisation=form):
        fit = model.from_idata(idata := sample(), y)
        if name == "STARCH":
            assert_allclose(fit.signal(), idata["posterior"]["signal"])
            assert np.isfinite(pm.sample_prior_predictive(3)["prior_predictive"]["y"]).all()
    assert np.isfinite(fit.forecast(1).draws).all()


def test_the_graph_of_exact_starch_has_the_density_that_fit_samples():
    arch = bs.ARCH(1, omega=0.5, alpha=0.4, exact=True)
    model = bs.StateSpace(bs.Level(variance=arch), bs.Normal(variance=arch))
    problem = model._bind(model._prepare(Y.a, None, "auto"))
    own = problem._exact("noncentred").log_density(plain(ParameterTransform(problem.space)))
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        logp = model.build(Y.a, parameterisation="noncentred").compile_logp()
    x = NOISE[:28, 0]
    assert_allclose(logp({"level_path": x[:14], "gap_noise_path": x[14:]}), own(x)[0])
    assert_gradient(own, x)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (bs.StateSpace(bs.Trend(level_sigma=0), NONE), {"parameterisation": "centred"}, "no noise"),
        (WHOLE["STARCH"][0], {"sampler": "gibbs"}, "no smoother"),
        (
            bs.StateSpace(bs.Level(variance=bs.ARCH())),
            {"parameterisation": "centred"},
            "exact=True",
        ),
        (bs.ScoreDriven(bs.Level(), bs.Poisson(), gaps="sample"), {}, "gaps='predict'"),
        (bs.ScoreDriven(bs.Level(), start="first", gaps="sample"), {}, "start='estimate'"),
    ],
)
def test_what_has_no_such_form_says_why(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.fit(np.round(np.abs(GAPPY)), **options)
