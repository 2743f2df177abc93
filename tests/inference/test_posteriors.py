"""Every sampler and form explores one posterior."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from dense import Dense
from montecarlo import assert_same_means
from scipy import linalg, stats

import bayes_ssm as bs
from bayes_ssm.linear_gaussian.forms import FORMS

P = bs.priors
METHODS = [(sampler, form) for sampler in ("gibbs", "nuts") for form in ("marginal", *FORMS)]
METHODS += [("gibbs", "random"), ("gibbs", "interweave")]


def fit(model, y, X, sampler, form, **options):
    options = {"draws": 1000 if sampler == "nuts" else 5000, "tune": 500, "chains": 2} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.FitWarning)  # the tolerance allows for slow mixing
        done = model.fit(
            y, X, sampler=sampler, parameterisation=form, seed=1, progress=False, **options
        )
    assert done.sampler == sampler
    assert done.summary().ess_bulk.min() > 40
    return done


def moments(done):
    posterior = done.idata.posterior
    return {(name, k): posterior[name].values ** k for name in posterior for k in (1, 2)}


def exact_moments(names, axes, log_density):
    grids = np.meshgrid(*axes, indexing="ij")
    weights = np.exp(log_density - log_density.max())
    pairs = zip(names, grids, strict=True)
    return {(name, k): np.average(x**k, weights=weights) for name, x in pairs for k in (1, 2)}


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def flat(found):
    return {f"{name}^{k}": value for (name, k), value in found.items()}


@pytest.fixture(scope="module")
def chapter():
    """The chapter's model, small, with its posterior by quadrature of the dense Gaussian."""
    n, rng = 30, np.random.default_rng(5)
    X = pd.DataFrame({"z": rng.integers(-1, 2, n).astype(float)})
    phi, sigma = P.Stretched(P.Beta(6, 4)), P.Gamma(6, 10)
    model = bs.StateSpace(
        bs.AR(1, P.Normal(0.5, 1), phi=phi, sigma=sigma, times="z"), bs.Normal(0.7)
    )
    y = model.simulate(n, {"ar_phi": 0.4, "ar_mean": 1, "ar_sigma": 0.6}, X, seed=5).y
    y[[0, 11]] = np.nan
    seen, z = y.notna().to_numpy(), X.z.to_numpy()
    axes = midpoints(-1, 1, 50), midpoints(-3, 5, 120), midpoints(0, 2.2, 50)
    log_density = np.zeros([len(axis) for axis in axes])
    for i, f in enumerate(axes[0]):
        for k, s in enumerate(axes[2]):
            V = np.outer(z, z) * linalg.toeplitz(f ** np.arange(n)) * s**2 / (1 - f**2)
            law = stats.multivariate_normal(cov=(V + 0.49 * np.eye(n))[seen][:, seen])
            log_density[i, :, k] = law.logpdf((y.to_numpy() - axes[1][:, None] * z)[:, seen])
    log_density += stats.beta.logpdf((axes[0] + 1) / 2, 6, 4)[:, None, None]
    log_density += stats.norm.logpdf(axes[1], 0.5)[:, None] + stats.gamma.logpdf(axes[2], 6, 0, 0.1)
    return model, y, X, flat(exact_moments(["ar_phi", "ar_mean", "ar_sigma"], axes, log_density))


@pytest.mark.parametrize(("sampler", "form"), METHODS)
def test_time_varying_coefficient_against_quadrature(chapter, sampler, form):
    model, y, X, exact = chapter
    assert_same_means(flat(moments(fit(model, y, X, sampler, form))), exact)


@pytest.mark.parametrize("coordinates", ["conditional", "unconditional"])
@pytest.mark.parametrize(
    ("sampler", "form"), [("nuts", "marginal"), ("nuts", "noncentred"), ("gibbs", "interweave")]
)
def test_other_coordinates_against_quadrature(chapter, sampler, form, coordinates):
    model, y, X, exact = chapter
    assert_same_means(
        flat(moments(fit(model, y, X, sampler, form, coordinates=coordinates))), exact
    )


@pytest.fixture(scope="module")
def structural():
    """A smooth trend and a dummy seasonal, with conjugate priors on their sigmas."""
    n = 24
    model = bs.StateSpace(
        bs.Trend(smooth=True, slope_sigma=P.OnVariance(P.InverseGamma(4, 0.3)))
        + bs.Seasonal(3, "dummy", sigma=P.HalfNormal(1)),
        bs.Normal(0.6),
    )
    y = model.simulate(n, {"slope_sigma": 0.3, "seasonal_sigma": 1.2}, seed=2).y
    T = linalg.block_diag([[1, 1], [0, 1]], [[-1, -1], [1, 0]])
    fixed = {
        "Z": np.array([[1.0, 0, 1, 0]]),
        "T": T,
        "H": np.array([[0.36]]),
        "R": np.eye(4)[:, 1:3],
    }
    fixed |= {"d": 0.0, "c": 0.0, "a1": np.zeros(4), "P1": np.zeros((4, 4)), "diffuse": [1] * 4}
    axes = midpoints(0.05, 1.1, 30), midpoints(0, 3, 30)
    log_density = np.array(
        [[Dense(n, Q=np.diag([a, b]) ** 2, **fixed).loglike(y) for b in axes[1]] for a in axes[0]]
    )
    log_density += (stats.invgamma.logpdf(axes[0] ** 2, 4, 0, 0.3) + np.log(axes[0]))[:, None]
    log_density += stats.halfnorm.logpdf(axes[1])
    return model, y, flat(exact_moments(["slope_sigma", "seasonal_sigma"], axes, log_density))


@pytest.mark.parametrize(
    ("sampler", "form"),
    [
        *(pair for pair in METHODS if pair[0] == "gibbs"),
        ("nuts", "centred"),
        ("nuts", {"level": "centred", "seasonal": "noncentred"}),
        ("gibbs", {"level": "centred", "seasonal": "noncentered"}),
        (
            "gibbs",
            {"level": bs.Partial(0.3, 0.2), "seasonal": bs.Partial(np.linspace(0, 1, 24), 0)},
        ),
    ],
    ids=str,
)
def test_trend_and_seasonal_against_quadrature(structural, sampler, form):
    model, y, exact = structural
    draws = 1000 if sampler == "nuts" else 15_000
    assert_same_means(flat(moments(fit(model, y, None, sampler, form, draws=draws))), exact)


def test_gibbs_takes_a_prior_that_only_pymc_knows():
    y = bs.datasets.load("nile").flow[:40]
    general, known = (
        fit(bs.StateSpace(bs.Level(sigma=prior)), y, None, "gibbs", form, draws=draws).summary()
        for prior, form, draws in [
            (pm.Weibull.dist(1, 40), "interweave", 600),
            (P.Exponential(1 / 40), "marginal", 5000),
        ]
    )
    assert_same_means(general, known)


@pytest.mark.parametrize("form", ["marginal", "interweave"])
def test_gibbs_is_reproducible_and_free_of_units(form):
    y, model = bs.datasets.load("nile").flow, bs.StateSpace(bs.Level())
    first, again, scaled = (
        fit(model, x, None, "gibbs", form, draws=1000).summary()["mean"]
        for x in (y, y, 1e-6 * y + 3)
    )
    assert first.equals(again)
    np.testing.assert_allclose(scaled * 1e6, first, rtol=1e-4)


def test_auto_says_what_it_picked():
    y = bs.datasets.load("nile").flow
    model = bs.StateSpace(bs.Level())
    picked = model.fit(y, seed=1, progress=False)
    assert (picked.sampler, picked.parameterisation) == ("gibbs", "marginal")
    assert "gibbs, marginal" in str(picked)
    assert model.fit(y, seed=1, progress=False, target_accept=0.9).sampler == "nuts"


@pytest.mark.parametrize("kind", [bs.StateSpace, bs.ScoreDriven])
def test_auto_turns_to_nuts_when_the_collapsed_sampler_mixes_badly(kind, monkeypatch):
    from bayes_ssm.inference import mixture
    from bayes_ssm.inference.collapsed import Collapsed
    from bayes_ssm.inference.proposal import Peaks

    def spoil(self, draws):
        self.jumps, self.steps[:] = 0, 1e-3

    monkeypatch.setattr(Collapsed, "learn", spoil)
    vague = Peaks.standard(2)._replace(roots=300 * np.eye(2)[None])
    monkeypatch.setattr(mixture, "_fitted", lambda *_: vague)
    done = kind(bs.Level()).fit(bs.datasets.load("nile").flow, seed=1, progress=False)
    assert (done.sampler, done.warnings) == ("nuts", [])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (bs.StateSpace(bs.Level()), {"sampler": "nuts", "parameterisation": "random"}, "'gibbs'"),
        (bs.StateSpace(bs.Level()), {"parameterisation": "sideways"}, "should be one of"),
        (bs.StateSpace(bs.Level()), {"parameterisation": {"ar": "centred"}}, r"are \['level'\]"),
        (
            bs.StateSpace(bs.Level()),
            {"parameterisation": {"level": "marginal"}},
            "component's form",
        ),
        (bs.StateSpace(bs.Level()), {"parameterisation": bs.Partial([0, 1])}, "one weight or 100"),
        (
            bs.StateSpace(bs.Trend(smooth=True), bs.Normal(0)),
            {"parameterisation": "centred"},
            "no noise",
        ),
        (bs.StateSpace(bs.AR(1, sigma=0)), {"parameterisation": "centred"}, "no shocks"),
    ],
)
def test_methods_that_cannot_serve(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.fit(bs.datasets.load("nile").flow, **options)
