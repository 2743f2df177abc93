"""Components in a likelihood of the user's own."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_ssm as bs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 16
DATES = pd.date_range("2001", periods=N + 4, freq="QS")
X = pd.DataFrame({"x": 1 + np.sin(np.arange(N + 4))}, DATES)
FORMS = ["centred", "noncentred", "disturbance", "partial"]
KNOWN = (
    bs.Trend(level_sigma=0.3, slope_sigma=0.05)
    + bs.Seasonal(4, sigma=0.1)
    + bs.AR(1, phi=0.7, sigma=0.4)
    + bs.Regression("x", beta=0.5)
)


@pytest.mark.usefixtures("_uncompiled")
@pytest.mark.parametrize("form", FORMS)
def test_the_draws_have_the_density_that_is_sampled(form):
    """Fixed parameters make the paths jointly normal, and the log density gives its precision."""
    with pm.Model() as graph:
        KNOWN.latent("f", DATES[:6], X, parameterisation=form, mean=3.0, scale=2.0)
    logp, names = graph.compile_logp(), [x.name for x in graph.free_RVs]
    drawn = pm.draw(graph.free_RVs, 400, random_seed=1)
    values = np.array(
        [logp(dict(zip(names, row, strict=True))) for row in zip(*drawn, strict=True)]
    )
    top, size = logp(graph.initial_point()), sum(x.shape[1] for x in drawn)
    assert np.abs(graph.compile_dlogp()(graph.initial_point())).max() < 1e-8
    assert stats.kstest(2 * (top - values), stats.chi2(size).cdf).pvalue > 0.001


@pytest.mark.usefixtures("_uncompiled")
@pytest.mark.parametrize("form", FORMS)
def test_a_forecast_goes_on_as_a_longer_latent_would(form):
    with pm.Model():
        past = KNOWN.latent("f", DATES[:N], X, parameterisation=form)
        future = KNOWN.latent_forecast("f", 4, X)
        whole = KNOWN.latent("g", DATES, X)
    past, future, whole = pm.draw([past, future, whole], 600, random_seed=2)
    # The second difference at the season's lag is free of the start, and spans the join.
    joined, whole = (
        x[:, 8:] - 2 * x[:, 4:-4] + x[:, :-8] for x in (np.hstack([past, future]), whole)
    )
    for t in range(-5, 0):
        assert stats.ks_2samp(joined[:, t], whole[:, t]).pvalue > 0.001


@pytest.mark.usefixtures("_uncompiled")
def test_scale_and_mean_set_the_priors():
    parts = bs.Trend() + bs.Seasonal(4) + bs.Regression("x", varying=True)
    with pm.Model():
        small = parts.latent("small", DATES, X)
    with pm.Model():
        large = parts.latent("small", DATES, X, scale=100, mean=500)
    small, large = (pm.draw(x, 20, random_seed=1) for x in (small, large))
    assert_allclose(large, 500 + 100 * small)
    assert 1 < small.std() < 15


@pytest.mark.usefixtures("_uncompiled")
def test_there_is_a_value_for_each_label_in_its_order():
    labels = DATES[[9, 0, 1, 2, 3, 5, 6, 7, 8]]
    line = bs.Trend(level_sigma=0, slope_sigma=0) + bs.Intercept(0.0, name="zero")
    with pm.Model() as graph:
        f = pm.draw(line.latent("f", labels), random_seed=1)
    assert_allclose((f - f[1]) / (f[2] - f[1]), [9, 0, 1, 2, 3, 5, 6, 7, 8])
    assert list(graph.coords[graph.named_vars_to_dims["f"][0]]) == list(labels)


@pytest.mark.usefixtures("_uncompiled")
def test_parameters_and_columns_may_be_variables():
    with pm.Model() as graph:
        size = pm.HalfNormal("size")
        parts = bs.Intercept() + bs.Regression("x", beta=2.0) + bs.AR(1, sigma=size)
        f = parts.latent("f", N, {"x": size * np.arange(N)})
        ahead = parts.latent_forecast("f", 2, {"x": [0, 0]})
    size, f, mean, ar, ahead = pm.draw([size, f, graph["f::intercept"], graph["f::ar"], ahead])
    assert_allclose(f, mean + ar + 2 * size * np.arange(N))
    assert np.isfinite(ahead).all()


def test_what_is_refused():
    with pytest.raises(TypeError, match=r"with pm\.Model"):
        bs.Level().latent("f", N)
    refused = {
        "one of the forms": lambda: bs.Level().latent("f", N, parameterisation="marginal"),
        "normal shocks": lambda: bs.Level(nu=True).latent("f", N),
        "scale should be positive": lambda: bs.Level().latent("f", N, scale=0),
        "no X was given": lambda: bs.Regression("x").latent("f", N),
        "no latent 'g'": lambda: bs.Level().latent_forecast("g", 2),
    }
    for message, call in refused.items():
        with pm.Model() as graph, pytest.raises(ValueError, match=message):
            call()
        assert not graph.named_vars


@pytest.mark.parametrize("form", ["centred", pytest.param("disturbance", marks=pytest.mark.slow)])
def test_under_normal_noise_its_posterior_is_the_marginal_models(form):
    y = np.random.default_rng(1).normal(size=(2, 60))
    y, level = y[0].cumsum() + y[1] / 2, bs.Level(sigma=bs.priors.HalfNormal(1))
    with pm.Model():
        f = level.latent("f", 60, parameterisation=form, scale=100)
        pm.Normal("y", f, 0.5, observed=y)
        found = pm.sample(2000, chains=2, cores=1, random_seed=1, progressbar=False)["posterior"]
    exact = bs.StateSpace(level, bs.Normal(0.5)).fit(y, draws=5000, seed=1, progress=False)
    pairs = (
        (found["f::level_sigma"], exact.idata["posterior"]["level_sigma"]),
        (found["f"][:, :, 0], exact.signal()[:, :, 0]),
    )
    for ours, theirs in pairs:
        for q in (0.025, 0.5, 0.975):
            below = (ours.values < np.quantile(theirs, q)).astype(float)
            assert abs(below.mean() - q) < 4.5 * np.sqrt(q * (1 - q) / az.ess(below))
