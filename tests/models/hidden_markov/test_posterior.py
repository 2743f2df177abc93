"""Each sampler against importance sampling from the prior, and the PyMC graphs."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from montecarlo import assert_same_means
from scipy import stats

import bayes_ssm as bs

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")

# So short that the labels switch all the time, and the start matters.
Y = np.array([-1.2, -0.7, -1.5, 0.9, 1.4, np.nan, 0.6, 1.8, 0.1, -0.9, 0.2, 1.1, 0.4])
SAMPLERS = [("nuts", "marginal"), ("gibbs", "centred"), ("gibbs", "marginal")]
MODEL = bs.HiddenMarkov(
    3,
    bs.Normal(bs.priors.LogNormal(-0.5, 0.3)),
    location=bs.priors.Normal(0, 1),
    stay=bs.priors.Beta(3, 2),
)


def features(means, sigma, P):
    found = {f"mean {i}": means[..., i] for i in range(3)} | {"sigma": sigma}
    return found | {f"{i} to {j}": P[..., i, j] for i in range(3) for j in range(3)}


def weighted_prior(size):
    """The posterior means under the order constraint, with no code of the package's."""
    rng = np.random.default_rng(0)
    means, sigma = np.sort(rng.normal(size=(size, 3))), rng.lognormal(-0.5, 0.3, size)
    P = np.stack([rng.dirichlet(1 + 2 * row, size) for row in np.eye(3)], axis=1)
    law = np.linalg.solve(np.eye(3) - P.swapaxes(1, 2) + 1, np.ones((size, 3, 1)))[:, :, 0]
    for y in Y:
        law *= (
            1.0 if np.isnan(y) else np.exp(-(((y - means.T) / sigma) ** 2) / 2).T / sigma[:, None]
        )
        law = np.einsum("di,dij->dj", law, P)
    weights = law.sum(axis=1) / law.sum()
    rows = {
        name: (mean := weights @ x, np.linalg.norm(weights * (x - mean)))
        for name, x in features(means, sigma, P).items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "mcse_mean"])


@pytest.mark.parametrize(("sampler", "form"), SAMPLERS)
@pytest.mark.parametrize("draws", [1000, pytest.param(25_000, marks=pytest.mark.slow)])
def test_the_posterior_is_the_ordered_one(sampler, form, draws):
    options = {"draws": draws, "tune": 300, "chains": 2, "seed": 1, "progress": False}
    fit = MODEL.fit(Y, sampler=sampler, parameterisation=form, **options)
    means, sigma = (fit.idata.posterior[name].values for name in ("regime_location", "noise_sigma"))
    assert (np.diff(means) > 0).all()
    assert_same_means(features(means, sigma, fit.transition().values), weighted_prior(40 * draws))
    assert any("hardly tells" in text for text in fit.warnings)


def test_priors_by_regime_keep_their_labels_through_saving_and_updating(tmp_path):
    flow = bs.datasets.load("nile").flow
    model = bs.HiddenMarkov(2, location=[bs.priors.Normal(1100, 30), bs.priors.Normal(850, 30)])
    fit = model.fit(flow[:-1], draws=500, tune=300, chains=2, seed=1, progress=False)
    assert not fit.warnings
    assert fit.viterbi().segments()["first"].dt.year.tolist() == [1871, 1899]
    assert fit.viterbi().segments()["state"].tolist() == [0, 1]
    fit.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    assert again.components(draws=10).equals(fit.components(draws=10))
    assert again.update(flow[-1:]).updated_by == "reweighting"


def evaluate(outputs, inputs, values, mode="py"):
    mode = pytensor.compile.mode.Mode("py", None) if mode == "py" else mode
    return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")(*values)


@pytest.mark.parametrize("sorts", [False, True])
def test_the_graph_has_the_likelihood_and_keeps_the_order(sorts):
    prior = bs.priors.OnVariance(bs.priors.InverseGamma(3, 2)) if sorts else None
    model = bs.HiddenMarkov(3, bs.Normal(prior), switching="scale")
    graph, rng = model.build(Y), np.random.default_rng(2)
    names = ["regime_location", "noise_sigma", "regime_stay", "regime_move"]
    outputs = graph.replace_rvs_by_values([graph[name] for name in names])
    point = [rng.normal(size=x.type.shape if x.ndim == 0 else 3) for x in graph.value_vars]
    found, *values = evaluate([graph.observedlogp, *outputs], graph.value_vars, point)
    assert (np.diff(values[1]) > 0).all()
    assert found == pytest.approx(model.loglike(Y, dict(zip(names, values, strict=True))))


@pytest.mark.parametrize("mode", ["py", pytest.param("NUMBA", marks=pytest.mark.slow)])
def test_the_likelihood_for_ones_own_model_and_its_gradient(mode):
    def chain(x):
        table = stats.norm(x[:3]).logpdf(Y[:, None])
        laws = np.exp(x[3:]).reshape(4, 3) * mask
        laws /= laws.sum(axis=1, keepdims=True)
        given = bs.stats.HiddenChain(laws[:3], start=laws[3]).loglike(table)
        return given + 2 * bs.stats.HiddenChain(laws[:3]).loglike(table)

    mask, x = 1 - np.eye(4, 3, -1), pt.dvector("x", shape=(15,))
    table = pt.where(
        np.isnan(Y)[:, None], 0, pm.logp(pm.Normal.dist(x[:3]), np.nan_to_num(Y)[:, None])
    )
    laws = pt.exp(x[3:]).reshape((4, 3)) * mask
    laws /= laws.sum(axis=1, keepdims=True)
    total = bs.markov_loglike(table, laws[:3], laws[3]) + 2 * bs.markov_loglike(table, laws[:3])
    point = np.random.default_rng(0).normal(size=15)
    value, gradient = evaluate([total, pt.grad(total, x)], [x], [point], mode)
    assert value == pytest.approx(chain(point), rel=1e-8)
    slopes = [(chain(point + h) - chain(point - h)) / 2e-5 for h in 1e-5 * np.eye(15)]
    np.testing.assert_allclose(gradient, slopes, atol=1e-7)


def test_the_likelihood_for_ones_own_model_refuses_what_is_not_a_chain():
    P, table = pt.dmatrix("P"), np.zeros((5, 2))
    assert evaluate(bs.markov_loglike(table, P, [0.5, 0.5]), [P], [np.ones((2, 2))]) == -np.inf
    with pytest.raises(ValueError, match="should sum to 1"):
        bs.markov_loglike(table, np.ones((2, 2)))
    with pytest.raises(ValueError, match=r"\(n, k\), \(k, k\)"):
        bs.markov_loglike(table, np.full((3, 3), 1 / 3))


@pytest.mark.slow
@pytest.mark.parametrize("sorts", [False, True])
def test_pymc_samples_the_same_posterior(sorts):
    location = bs.priors.Uniform(-2, 2) if sorts else bs.priors.Normal(0, 1)
    model = bs.HiddenMarkov(2, MODEL.family, location=location)
    with model.build(Y):
        theirs = pm.sample(3000, chains=2, cores=1, random_seed=1, progressbar=False)
        assert pm.sample_prior_predictive(3).prior_predictive["y"].shape == (1, 3, len(Y))
    ours = model.fit(Y, draws=5000, seed=1, progress=False).idata

    def named(posterior):
        names = ("regime_location", "regime_stay")
        return {f"{name} {i}": posterior[name].values[..., i] for name in names for i in (0, 1)}

    assert_same_means(named(ours.posterior), named(theirs.posterior))
