"""The signed posterior, and the Savage-Dickey Bayes factor against quadrature."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT
from scipy import linalg, special, stats

import bayes_ssm as bs

P = bs.priors
N = 60
pytestmark = pytest.mark.filterwarnings("ignore::bayes_ssm.FitWarning")


def fitted(model, y, X=None, **options):
    return model.fit(y, X, **{"seed": 1, "progress": False} | options)


def midpoints(high, count):
    return high * (np.arange(count) + 0.5) / count


def log_normal(y, first, second, a, b):
    """The log density of y under a^2 first + b^2 second, on the grid of a and b."""
    values, vectors = linalg.eigh(first, second)
    variances = np.square(a)[:, None, None] * values + np.square(b)[:, None]
    terms = np.log(2 * np.pi * variances) + (vectors.T @ y) ** 2 / variances
    return -0.5 * (terms.sum(axis=2) + np.linalg.slogdet(second)[1])


def savage_dickey(log_likelihood, sigmas, prior):
    """Log prior over posterior density at zero. `log_likelihood` has the others integrated out."""
    whole = special.logsumexp(log_likelihood(sigmas) + prior.logpdf(sigmas)) + np.log(2 * sigmas[0])
    return whole - log_likelihood(np.zeros(1))[0]


def level_series(sigma):
    truth = {"level_sigma": sigma, "noise_sigma": 1}
    return bs.StateSpace(bs.Level()).simulate(N, truth, seed=3).y


def exact_for_level(y, prior):
    """The differences of a local level are an MA(1)."""
    noise, ma = midpoints(12, 600), linalg.toeplitz(np.r_[2, -1, np.zeros(N - 3)])

    def log_likelihood(sigmas):
        grid = log_normal(np.diff(y), np.eye(N - 1), ma, sigmas, noise)
        return special.logsumexp(grid + stats.halfnorm.logpdf(noise, scale=2), axis=1)

    return savage_dickey(log_likelihood, midpoints(3, 600), prior)


@pytest.mark.parametrize(
    ("sigma", "prior", "law", "verdict"),
    [
        (0, P.HalfNormal(1), stats.halfnorm(), "level_sigma is zero"),
        (0.15, P.Exponential(2), stats.expon(scale=0.5), ""),
        (1, P.OnVariance(P.Gamma(0.5, 0.5)), stats.halfnorm(), "Very strong evidence .* is not"),
    ],
)
def test_a_level_against_quadrature(sigma, prior, law, verdict):
    y = level_series(sigma)
    model = bs.StateSpace(bs.Level(sigma=prior), bs.Normal(P.HalfNormal(2)))
    found = fitted(model, y).variation()
    assert abs(found.log_bayes_factor - exact_for_level(y, law)) < LIMIT * found.mcse < 0.1
    assert re.search(verdict, repr(found))


def test_the_monte_carlo_error_is_honest():
    y, model = (
        level_series(0.1),
        bs.StateSpace(bs.Level(sigma=P.HalfNormal(1)), bs.Normal(P.HalfNormal(2))),
    )
    exact = exact_for_level(y, stats.halfnorm())
    found = [fitted(model, y, seed=k, draws=400, tune=200).variation(draws=1000) for k in range(30)]
    squares = sum(((each.log_bayes_factor - exact) / each.mcse) ** 2 for each in found)
    assert stats.chi2.ppf(1e-4, 30) < squares < stats.chi2.isf(1e-4, 30)


def test_the_chapters_model_against_quadrature():
    """At zero phi is not identified, and the posterior is a funnel."""
    z = np.random.default_rng(0).integers(-1, 2, N).astype(float)
    X, part = pd.DataFrame({"z": z}), bs.AR(1, P.Normal(0, 2), sigma=P.HalfNormal(0.5), times="z")
    model = bs.StateSpace(part, bs.Normal(0.3))
    y = model.simulate(N, {"ar_phi": 0.1, "ar_mean": 1, "ar_sigma": 0.1}, X, seed=1).y
    zz, angles = np.outer(z, z), midpoints(np.pi, 200)  # phi = cos(angle) is dense near the ends

    def log_likelihood(sigmas):
        paths = (zz * linalg.toeplitz(f ** np.arange(N)) / (1 - f * f) for f in np.cos(angles))
        grid = [log_normal(y, V, 4 * zz + 0.09 * np.eye(N), sigmas, [1])[:, 0] for V in paths]
        return special.logsumexp(grid, axis=0, b=np.sin(angles)[:, None])

    exact = savage_dickey(log_likelihood, midpoints(0.6, 600), stats.halfnorm(scale=0.5))
    found = fitted(model, y, X).variation("ar")
    assert abs(found.log_bayes_factor - exact) < LIMIT * found.mcse < 0.15


def test_a_lone_parameter_and_other_units():
    y = level_series(0.15)
    first, second = (
        fitted(bs.StateSpace(bs.Level(), bs.Normal(unit)), unit * y).variation()
        for unit in (1, 1e-9)
    )
    error = np.hypot(first.mcse, second.mcse)
    assert abs(first.log_bayes_factor - second.log_bayes_factor) < LIMIT * error < 0.1


def test_two_routes_to_one_model_give_one_factor():
    """Dropping two sigmas in either order, with an AR(2) and a vector of sigmas to carry."""
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=N)})

    def step(name, **fixed):
        parts = bs.Level(sigma=fixed.get("level")) + bs.AR(2, sigma=0.5)
        parts += bs.Regression(["x"], varying=True, sigma=fixed.get("x"))
        return fitted(bs.StateSpace(parts), level_series(0.2), X).variation(name)

    slope = "regression_sigma[x]"
    steps = [step("level"), step(slope, level=0), step(slope), step("level", x=0)]
    gap = np.dot([1, 1, -1, -1], [each.log_bayes_factor for each in steps])
    assert abs(gap) < LIMIT * np.linalg.norm([each.mcse for each in steps]) < 0.3


def test_the_signs_belong_to_the_view(tmp_path):
    fit = fitted(bs.StateSpace(bs.Level()), level_series(0))
    found, sigma = fit.variation("level_sigma"), fit.idata.posterior["level_sigma"]
    assert (sigma > 0).all()
    np.testing.assert_array_equal(abs(found.draws), sigma)
    assert abs((found.draws > 0).mean() - 0.5) < LIMIT * 0.5 / np.sqrt(sigma.size)
    (ax,) = found.plot().axes
    heights, edges, _ = ax.patches[0].get_data()
    count = heights[len(heights) // 2] * (edges[1] - edges[0]) * sigma.size
    at_zero = ax.lines[-1].get_ydata()[0]
    assert heights[len(heights) // 2] == pytest.approx(at_zero, rel=LIMIT / np.sqrt(count))
    plt.close("all")
    fit.save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").variation().bayes_factor == found.bayes_factor


def test_a_doubtful_fit_gives_a_doubtful_factor():
    fit = fitted(bs.StateSpace(bs.Level()), level_series(0), parameterisation="centred", draws=200)
    assert "Warning: The chains disagree" in repr(fit.variation())


@pytest.mark.parametrize(
    ("part", "name", "message"),
    [
        (bs.Level(sigma=P.OnVariance(P.InverseGamma(2, 1))), None, "has no density at zero"),
        (bs.Level(sigma=P.Gamma(2, 1)), None, "has no density at zero"),
        (bs.Level(sigma=P.Uniform(0.1, 1)), None, "has no density at zero"),
        (bs.Level(sigma=P.Gamma(0.5, 1)), None, "has infinite density at zero"),
        (bs.Level(sigma=0), "level", "level_sigma is fixed"),
        (bs.Trend(), None, "Name one of .*slope_sigma"),
        (bs.Level(), "seasonal", "not 'seasonal'"),
        (bs.Level(), None, "too few distinct draws"),
    ],
)
def test_a_question_with_no_answer_is_refused(part, name, message):
    fit = fitted(bs.StateSpace(part), level_series(0), sampler="gibbs", draws=10, tune=10)
    with pytest.raises(ValueError, match=message):
        fit.variation(name)


def test_counts_can_be_compared_but_have_no_exact_factor():
    model = bs.StateSpace(bs.Level(), bs.Poisson())
    y = model.simulate(30, {"level_sigma": 0.1}, seed=1, start={"level": [2]}).y
    size = {"draws": 50, "tune": 50, "chains": 1, "seed": 1, "progress": False}
    mixing = bs.compare_mixing(model, y, samplers="gibbs", parameterisations="marginal", **size)
    with pytest.raises(ValueError, match="needs an exact likelihood"):
        mixing.fits["gibbs", "marginal"].variation()
