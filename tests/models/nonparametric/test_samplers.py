"""Every sampler against quadrature, Geweke's test or another sampler."""

import functools

import numpy as np
import pandas as pd
import pytest
from dense_curves import chapter, covariance, kriging, truth
from montecarlo import LIMIT, assert_same_means
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_ssm as bs
from bayes_ssm import NonparametricRegression as Smooth
from bayes_ssm.data.calendar import Calendar
from bayes_ssm.data.observations import Observations
from bayes_ssm.inference.chains import Request
from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.method import Method
from bayes_ssm.models.nonparametric.noise import censoring
from bayes_ssm.models.nonparametric.samplers.chains import GIBBS_FORMS, NUTS_FORMS, Gibbs, sweep_for
from bayes_ssm.models.sampling import sample_posterior
from bayes_ssm.posterior.transform import ParameterTransform
from bayes_ssm.priors import Gamma, HalfNormal, LogNormal, Uniform

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")
SMALL = chapter(16, even=False).round({"x": 1}).sort_values("x")
QUIET = {"seed": 1, "progress": False}
INDEPENDENT = Method("independent", "marginal", "natural", None)


def small_model(order):
    return Smooth("x", order, ["z"], bs.Normal(HalfNormal(0.5)), eta=LogNormal(-2, 1), first=(0, 2))


@functools.cache
def by_quadrature(order):
    """Posterior means under `small_model`, from the dense covariance on a grid."""
    y, u = SMALL.y.to_numpy(), ((SMALL.x - SMALL.x.min()) / np.ptp(SMALL.x) * 15).to_numpy()
    B = np.column_stack([SMALL.z] if order == 1 else [SMALL.z, u])
    rows, sigma = [], np.linspace(0.03, 1.5, 200)
    for log_eta in np.linspace(-8, 4, 80):
        K = 2 + np.exp(log_eta) * covariance(u, order)
        value, M = kriging(y, K, B, np.eye(16))
        squares, count = y @ M @ y, 16 - B.shape[1]
        value = value + squares / 2 * (1 - sigma**-2) - count * np.log(sigma)
        weight = np.exp(value) * stats.norm(-2, 1).pdf(log_eta) * stats.halfnorm(0, 0.5).pdf(sigma)
        beta = np.linalg.lstsq(B, y - (K + np.eye(16)) @ M @ y)[0][0]
        beta_variance = np.linalg.inv(B.T @ np.linalg.solve(K + np.eye(16), B))[0, 0] * sigma**2
        curve, spread = (y - M @ y)[5], (1 - M[5, 5]) * sigma**2
        moments = log_eta, log_eta**2, sigma, sigma**2, beta, beta**2 + beta_variance, curve
        rows.append(np.broadcast_arrays(weight, *moments, curve**2 + spread))
    weight, *moments = np.concatenate(rows, axis=1)
    return dict(enumerate(np.average(moments, axis=1, weights=weight)))


def check_against_quadrature(order, sampler, form, draws):
    fit = small_model(order).fit(
        SMALL.y, SMALL, sampler=sampler, parameterisation=form, draws=draws, chains=2, **QUIET
    )
    assert (fit.sampler, fit.parameterisation) == (sampler, form)
    eta, sigma, beta = (
        fit.idata.posterior[k].values for k in ("eta", "noise_sigma", "regression_beta")
    )
    found = np.log(eta), sigma, beta[..., 0], fit.predict(SMALL[5:6]).draws.values[..., 0]
    assert_same_means(dict(enumerate(x**k for x in found for k in (1, 2))), by_quadrature(order))


@pytest.mark.parametrize("order", [1, 2, "cubic"])
@pytest.mark.parametrize(
    ("sampler", "form"),
    [("independent", "marginal"), ("nuts", "marginal"), *(("gibbs", f) for f in GIBBS_FORMS)],
)
def test_against_quadrature(order, sampler, form):
    check_against_quadrature(order, sampler, form, 2000 if sampler == "nuts" else 10_000)


@pytest.mark.slow
@pytest.mark.parametrize("form", NUTS_FORMS)
def test_nuts_with_the_curve_against_quadrature(form):
    check_against_quadrature("cubic" if form == "disturbance" else 2, "nuts", form, 3000)


def test_independent_draws_are_independent():
    data = chapter()
    table = Smooth("x").fit(data.y, data, **QUIET).summary()
    assert table.ess_bulk.min() > 3400


@pytest.mark.parametrize("sampler", ["independent", "gibbs"])
def test_priors_that_are_bounded_or_at_odds_with_the_data(sampler):
    data = chapter()
    model = Smooth("x", family=bs.Normal(LogNormal(1, 0.02)), eta=Uniform(2, 3))
    one = model.fit(data.y, data, sampler=sampler, **QUIET)
    other = model.fit(data.y, data, parameterisation="interweave", **QUIET)
    assert_same_means(one.summary(), other.summary())


@pytest.mark.parametrize("order", [1, 2, 3, "cubic"])
@pytest.mark.parametrize("integrated", [True, False])
def test_the_gradient(order, integrated):
    problem = small_model(order)._bind(
        small_model(1)._prepare(SMALL.y, SMALL), lambda _: integrated
    )
    transform = ParameterTransform(problem.space, with_prior=False)
    log_density, point = (
        problem.log_density(plain(transform)),
        np.linspace(-0.3, 0.4, problem.space.size),
    )
    steps = 1e-6 * np.eye(len(point))
    assert_allclose(log_density(point)[0], problem.loglike(transform.constrain(point)), rtol=1e-12)
    expected = [(log_density(point + h)[0] - log_density(point - h)[0]) / 2e-6 for h in steps]
    assert_allclose(log_density(point)[1], expected, rtol=1e-6, atol=1e-7)


SIGMA = LogNormal(0, 0.4)
FAMILIES = {
    "normal": bs.Normal(SIGMA),
    "t": bs.StudentT(sigma=SIGMA, nu=Gamma(4, 1)),
    "probit": bs.Probit(),
    "tobit": bs.Tobit(lower=-0.5, upper=1.5, sigma=SIGMA),
}


def geweke_scores(name, form, order, repeats):
    """Parameters, curves and data drawn together are a posterior draw, which sweeps must leave so.

    The repeats are independent, so the changes that sweeps make have a known standard error.
    """
    rng, n, family = np.random.default_rng(0), 7, FAMILIES[name]
    X = {"a": rng.random(n).round(1), "b": rng.random(n), "z": rng.standard_normal(n)}
    model = Smooth(["a", "b"], order, ["z"], family, eta=LogNormal(-2, 1))
    problem = model._bind(Observations(np.arange(n) % 2.0, X, Calendar.of_length(n)))
    m, axes = problem.m, problem.axes
    rows = np.diag(np.r_[np.tile(1.5 * 4.0 ** np.arange(m), 2), 2.0])
    rows[0, -1] = rows[0, m] = 1.0  # a proper prior that ties the blocks together
    centre = np.linspace(-0.2, 0.2, len(rows))
    sweep = sweep_for(problem, form)._replace(dummies=np.column_stack([rows, centre]))

    def features(chain, y):
        logs, sigma = np.log(chain.values), chain.values[2]
        scaled, curve = chain.residuals / sigma, chain.states[[0, 4, n + 2, -1]].ravel() / sigma
        fit = np.tanh(y[3]) * curve[m], np.log(chain.weights).sum(), chain.weights @ scaled**2
        return np.r_[logs, logs**2, curve, curve**2, chain.beta, chain.beta**2, fit]

    changes = []
    for _ in range(repeats):
        sigma = 1.0 if name == "probit" else rng.lognormal(0, 0.4)
        nu, etas = rng.gamma(4) if name == "t" else 1.0, rng.lognormal(-2, 1, 2)
        first = np.linalg.solve(rows, centre + sigma * rng.standard_normal(len(rows)))
        signal, states = problem.linear[:, 0] * first[-1], []
        for j, axis in enumerate(axes):
            sizes = sigma * np.sqrt(etas[j] * axis.curve.masses)
            shocks = sizes * rng.standard_normal((axis.curve.root.shape[1], n))
            states.append(np.column_stack(axis.accumulate(first[j * m :], list(shocks))))
            signal[axis.rows] += states[j][:, 0]
        weights = rng.gamma(nu / 2, 2 / nu, n) if name == "t" else np.ones(n)
        latent = signal + sigma * rng.standard_normal(n) / np.sqrt(weights)
        y = {"probit": 1.0 * (latent > 0), "tobit": latent.clip(-0.5, 1.5)}.get(name, latent)
        given = sweep._replace(**dict(zip(("y", "sides"), censoring(family, y), strict=True)))
        chain = Gibbs(given, np.r_[etas, sigma, nu], np.full(6, -1), np.zeros((0, 0, 0)), rng)
        chain.beta, chain.states = first[-1:].copy(), np.vstack(states)
        chain.residuals, chain.weights = latent - signal, weights
        before = features(chain, y)
        assert chain.advance(np.zeros((6, 5)), False)
        changes.append(features(chain, y) - before)
    moved = np.array(changes)[:, np.any(changes, axis=0)]
    assert np.corrcoef(moved[:, 0], moved[:, 1])[0, 1] < 0.5  # each eta makes moves of its own
    return moved.mean(axis=0) / moved.std(axis=0) * repeats**0.5


@pytest.mark.parametrize(
    ("name", "form", "order"),
    [
        ("normal", "marginal", 2),
        ("normal", "noncentred", 3),
        ("t", "marginal", "cubic"),
        ("t", "interweave", 2),
        ("probit", "marginal", 1),
        ("probit", "random", "cubic"),
        ("tobit", "marginal", 2),
        ("tobit", "centred", 1),
    ],
)
def test_geweke(name, form, order):
    assert np.abs(geweke_scores(name, form, order, 2000)).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("form", GIBBS_FORMS)
def test_geweke_at_length(name, form):
    order = "cubic" if form in ("marginal", "random") else 2
    assert np.abs(geweke_scores(name, form, order, 10_000)).max() < LIMIT


def latent_data(name, n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((n, 3)), columns=["a", "b", "z"])
    data["signal"] = np.sin(6 * data.a) + 4 * (data.b - 0.5) ** 2 + data.z - 0.8
    noise = {"t": 0.3 * rng.standard_t(2, n), "probit": rng.normal(size=n)}
    y = data.signal + noise.get(name, rng.normal(0, 0.3, n))
    return data.assign(y={"probit": y > 0, "tobit": y.clip(-0.5, 1.5)}.get(name, y))


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_gibbs_agrees_with_nuts_on_the_graph(name):
    data = latent_data(name, 30)
    model = Smooth(["a", "b"], 2, ["z"], FAMILIES[name], eta=LogNormal(-6, 0.7))

    def found(**options):
        fit = model.fit(data.y, data, chains=2, **options, **QUIET)
        curve = fit.predict(data[:2]).draws.values
        draws = {k: fit.idata.posterior[k].values for k in fit.idata.posterior.data_vars}
        columns = [x.reshape(*curve.shape[:2], -1) for x in (*draws.values(), curve, curve**2)]
        return dict(enumerate(np.moveaxis(np.concatenate(columns, axis=2), 2, 0)))

    assert_same_means(found(sampler="gibbs", draws=8000), found(sampler="nuts", tune=500))


@pytest.mark.parametrize("name", FAMILIES)
def test_the_true_curves_are_found(name):
    data = latent_data(name, 400)
    family = {"t": bs.StudentT(), "probit": bs.Probit(), "tobit": bs.Tobit(lower=-0.5, upper=1.5)}
    model = Smooth(["a", "b"], linear=["z"], family=family.get(name))
    fit = model.fit(data.y, data, draws=250, tune=100, chains=2, **QUIET)
    band = fit.predict(data).summary(0.999, simultaneous=True)
    assert ((band.lower.values < data.signal) & (data.signal < band.upper.values)).all()
    assert band.sd.mean() < (1.0 if name == "probit" else 0.3) / 3  # of the noise's scale
    parts = fit.components()
    assert list(parts) == ["smooth_a", "smooth_b", "intercept", "regression"]
    assert_allclose(parts.to_dataarray().sum("variable"), fit.predict(data).draws, atol=1e-9)
    assert_allclose(parts.smooth_a.mean("time"), 0, atol=1e-9)
    assert_allclose(fit.predict(data, term="b").draws, parts.smooth_b, atol=1e-9)
    slope = fit.predict({"a": [0.5]}, of="derivative", term="a").summary().iloc[0]
    assert abs(slope["mean"] - 6 * np.cos(3)) < LIMIT * slope.sd
    new = fit.predict(data, of="observation").draws
    if name == "probit":
        chance = fit.predict(data, of="probability").draws
        assert_allclose(chance, special.ndtr(fit.predict(data).draws))
        assert abs(float((new - chance).mean())) < LIMIT * 0.5 / new.size**0.5
    if name == "tobit":
        assert (new.min(), new.max()) == (-0.5, 1.5)


def test_bands_cover_curves_from_the_prior():
    """With the truth drawn from the priors, 90% bands must cover 90%, of points or of curves."""
    rng, X = np.random.default_rng(0), chapter(40, even=False)
    model = Smooth("x", "cubic", family=bs.Normal(SIGMA), eta=LogNormal(-4, 1))
    covered = []
    for seed in range(150):
        params = {"eta": rng.lognormal(-4, 1), "noise_sigma": rng.lognormal(0, 0.4)}
        data = model.simulate(40, params, X, seed=rng)
        problem = model._bind(model._prepare(data.y, X))
        fit = sample_posterior(model, problem, INDEPENDENT, Request(400, 1, 1, seed, False))
        found = fit.predict(X)
        bands = found.summary(0.9), found.summary(0.9, simultaneous=True)
        inside = [(b.lower.values < data.smooth) & (data.smooth < b.upper.values) for b in bands]
        covered.append([inside[0].mean(), inside[1].all()])
    assert (np.abs(np.mean(covered, axis=0) - 0.9) < LIMIT * stats.sem(covered)).all()


@pytest.mark.parametrize("order", [2, "cubic"])
def test_bands_cover_the_chapters_curve(order):
    """One fixed curve is no draw from the prior, so here the claim is only "about 90%"."""
    covered = []
    for seed in range(100):
        data = chapter(seed=seed)
        band = (
            Smooth("x", order, first=(0, 10))
            .empirical_bayes(data.y, data)
            .predict(data)
            .summary(0.9)
        )
        covered.append(np.mean((band.lower < truth(band.index)) & (truth(band.index) < band.upper)))
    assert 0.85 < np.mean(covered) < 0.95
