"""Geweke's (2004) joint test: a sweep, then new data, must leave the prior as it is.

Diffuse states have no prior to draw from. They start at zero, which the sweeps cannot tell from
any other start, so the test holds for them too.
"""

import numpy as np
import pandas as pd
import pytest
from montecarlo import LIMIT, z_scores
from scipy import stats

import bayes_ssm as bs
from bayes_ssm.data.observations import prepare
from bayes_ssm.inference.collapsed import Collapsed
from bayes_ssm.inference.laplace import plain
from bayes_ssm.inference.paths import Gibbs
from bayes_ssm.inference.schemes import packed_sweep
from bayes_ssm.kernels.gaussian.entries import forward_draws
from bayes_ssm.linear_gaussian.forms import FORMS, HYBRIDS
from bayes_ssm.posterior.transform import Axis, ParameterTransform

P, N = bs.priors, 8
X = pd.DataFrame({"z": [1.0, -1, 0, 1, 1, -1, 0.5, 1], "x": np.cos(np.arange(N))})
ROOT_INVERSE_GAMMA = (
    P.OnVariance(P.InverseGamma(5, 4)),
    lambda s: stats.invgamma.cdf(s**2, 5, 0, 4),
)
HALF_NORMAL = (P.HalfNormal(0.7), stats.halfnorm(0, 0.7).cdf)
GAMMA = (P.Gamma(4, 8), stats.gamma(4, 0, 1 / 8).cdf)
NORMAL = (P.Normal(0.3, 0.5), stats.norm(0.3, 0.5).cdf)
LAPLACE = (P.Laplace(0, 0.4), stats.laplace(0, 0.4).cdf)
BETA = (P.Beta(4, 3), stats.beta(4, 3).cdf)
PERIOD = (P.Uniform(3, 6), stats.uniform(3, 3).cdf)

# Each has its priors in the order of theta, with their distribution functions.
DESIGNS = {
    "chapter": (
        lambda phi, mean, sigma, beta: (
            bs.AR(1, mean, phi=phi, sigma=sigma, times="z") + bs.Regression(["x"], beta=beta)
        ),
        [BETA, NORMAL, HALF_NORMAL, LAPLACE, ROOT_INVERSE_GAMMA],
    ),
    "structural": (
        lambda level, slope, phi, seasonal: (
            bs.Trend(True, level_sigma=level, slope_sigma=slope, slope_phi=phi)
            + bs.Seasonal(3, sigma=seasonal)
        ),
        [
            ROOT_INVERSE_GAMMA,
            GAMMA,
            BETA,
            HALF_NORMAL,
            (P.Gamma(9, 6), stats.gamma(9, 0, 1 / 6).cdf),
        ],
    ),
    "cycle and arima": (
        lambda period, rho, sigma, theta, drift, shock: (
            bs.Cycle(period=period, rho=rho, sigma=sigma)
            + bs.ARIMA((0, 1, 1), mean=drift, theta=theta, sigma=shock)
        ),
        [PERIOD, BETA, GAMMA, BETA, NORMAL, HALF_NORMAL, ROOT_INVERSE_GAMMA],
    ),
}


def geweke(design, form, sweeps):
    """z-scores of the first two moments of each parameter's prior quantile, which is uniform."""
    make, laws = DESIGNS[design]
    *priors, noise = (prior for prior, _ in laws)
    model, rng = bs.StateSpace(make(*priors), bs.Normal(noise)), np.random.default_rng(1)
    problem = model._bind(prepare(rng.normal(size=N), X if model.columns else None, model.columns))
    transform, u = ParameterTransform(problem.space), np.zeros(problem.space.size)
    if form == "marginal":
        chain = Collapsed(problem.log_density(plain(transform)), u, rng)
        y = (
            chain.log_density.data[-N:].view(float).reshape(1, N, 1)
        )  # the packed record ends with y
    else:
        chain = Gibbs(
            packed_sweep(problem, form, transform, problem.space.guess), problem.y, u, rng
        )
        y = problem.y[None]
    thetas, out = np.zeros((sweeps, len(u))), np.zeros((1, len(u)))
    for i in range(sweeps):
        thetas[i] = transform.constrain(u)
        states = np.zeros((1, N, problem.template.layout.width))
        assert forward_draws(problem.packed, y[0, :0], thetas[i : i + 1], states, y, rng)
        assert chain.advance(out, False)
    quantiles = [cdf(x)[None, 100:] for (_, cdf), x in zip(laws, thetas.T, strict=True)]
    found = {
        f"{name}^{k}": q**k
        for name, q in zip(problem.space.names, quantiles, strict=True)
        for k in (1, 2)
    }
    return z_scores(found, {name: 1 / (1 + int(name[-1])) for name in found})


@pytest.mark.parametrize("sweeps", [5000, pytest.param(100_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("form", ["marginal", *FORMS, *HYBRIDS])
@pytest.mark.parametrize("design", DESIGNS)
def test_each_sweep_keeps_the_joint_law(design, form, sweeps):
    z = geweke(design, form, sweeps)
    assert (z.abs() < LIMIT).all(), z


def test_a_wrong_jacobian_is_caught(monkeypatch):
    right = Axis.__call__

    def without_jacobian(self, u):
        value, slope = right(self, u)
        return value, 0.0 if self.high == np.inf else slope

    monkeypatch.setattr(Axis, "__call__", without_jacobian)
    assert geweke("structural", "disturbance", 5000)["slope_sigma^1"] < -LIMIT
